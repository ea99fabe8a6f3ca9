"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.instance import limited_quantities, linear_outputs
