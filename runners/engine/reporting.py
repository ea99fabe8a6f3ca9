"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.problem import TableProblem
from runners.engine.table import add_reports as reported


def at_current_price(schema, values):
    problem = TableProblem.__new__(TableProblem)
    problem.schema, problem.values, problem._included = schema, values, values.everywhere
    return problem.at_current_price()
