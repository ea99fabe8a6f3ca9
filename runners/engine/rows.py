"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.problem import build_problem
from runners.results import write_rows as place


def solve_rows(columns, options, records=None, *, in_detail=False):
    return build_problem(columns, options, records).solve(in_detail)
