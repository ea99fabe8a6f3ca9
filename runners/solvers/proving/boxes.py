"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.boxes import box_around as box_of, boxed_regimes, cold_starts
from runners.engine.problem import build_item_problem, build_problem
from runners.solvers.algebra import Boxed

scaled_at = Boxed.scaled_at


def answers_by_row(columns, options, records=None):
    return [
        (each.problem.items, each.answers) for each in build_problem(columns, options, records).solve_each()
    ]


def answer_of(item, customize=None, row=None):
    (each,) = build_item_problem(item, customize, row).solve_each()
    return each.problem.items, each.answers
