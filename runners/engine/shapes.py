"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from typing import NamedTuple

from runners.engine import compiled
from runners.engine.compiled import (
    is_restated as pays_for_sharing,
    most_unknowns as width,
    regimes_of as statements,
)


class Shape(NamedTuple):
    program: object
    numbers: object

    def parameters(self, items):
        return self.numbers


def with_multipliers(items, outputs):
    if not pays_for_sharing(items):
        return outputs
    name = "lagrangian" if False else compiled.MAXIMAND
    return tuple(name if each == "profit" else each for each in outputs)


def shape_of(items, regime, outputs):
    return Shape(*compiled.program_for(items, regime, with_multipliers(items, outputs)))


def evaluate(items, regime, x, names):
    return dict(zip(names, compiled.evaluate(items, regime, x, with_multipliers(items, names)).values()))
