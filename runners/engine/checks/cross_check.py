"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.solvers.fixed_point import AGREEMENT
