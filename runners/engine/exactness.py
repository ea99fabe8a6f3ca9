"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.checks.integration import find_inexact as inexact

NODE_FACTORS = (1, 2, 4)
