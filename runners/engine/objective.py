"""What a user's own objective needs that profit does not: a weight, and a word where it leaves the policy open.

A return on cost may be 0.6 and emissions 5e7, while the search and its tolerances expect the size of money. So each
row's objective is multiplied by a power of two, by which it can be divided afterwards without losing a digit.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from formulations.columns import Items
from runners.engine.answers import Answers
from runners.engine.compiled import MAXIMAND, evaluate, regimes_of, with_settings
from runners.engine.grids import grids_of
from runners.engine.instance import PROFIT, instance_of
from runners.engine.search.box import search_box
from runners.nlp.compile.compiled_regime import CompiledRegime

#: The parameter that multiplies the maximand.
_WEIGHT = "objective weight"
#: The objective is probed at this share of each unknown's usual size from a usual policy.
_PROBE = 0.1
#: The weighted objective is at most 1 / this times the revenue. The search takes much more for a sign of divergence.
_LEAST_SHARE_OF_LEVEL = 0.01
#: A policy is moved by this share to see whether it ties. At a unique optimum, the objective then falls by about
#: the square of that, which is far more than the share `_TIE` that we put down to rounding.
_NUDGE, _TIE = 0.01, 1e-12


def weigh_objective(items: Items) -> tuple[Items, np.ndarray]:
    """Return the items with their maximand multiplied by a weight, and that weight. For profit it is 1."""
    weight = np.ones(len(items))
    if items.formulation.objective is None or _WEIGHT in items.values:
        return items, weight
    ratios = [_revenue_per_objective(items, number) for number in range(1, len(regimes_of(items)) + 1)]
    ratio = np.fmin.reduce(ratios)
    weight = np.where(np.isnan(ratio), weight, 2.0 ** np.round(np.log2(ratio)))
    weighted = with_settings(items, restated=tuple(map(_with_weight, regimes_of(items))))
    return weighted.replace(**{_WEIGHT: weight}), weight


def find_ties(items: Items, answers: Answers) -> np.ndarray:
    """Return which policies can move along some unknown, within all limits, and reach the same objective."""
    ties = np.zeros(len(items), dtype=bool)
    for regime in sorted(set(answers.regime.tolist()) - {0}):
        rows = np.flatnonzero(answers.regime == regime)
        compiled = regimes_of(items)[regime - 1]
        on_grids = tuple(grid.quantity for grid in grids_of(items) if grid.quantity in compiled.positions)
        block = instance_of(items[rows], regime, on_grids).block
        x = answers.point[rows, : len(compiled.axes)].T
        here, held = block.values(x), [PROFIT, *range(-len(on_grids), 0)]
        for step in _NUDGE * np.concatenate([np.eye(len(x)), -np.eye(len(x))]):
            moved = np.clip(x * (1 + step[:, None]), block.lower, block.upper)
            there = block.values(moved)
            is_same = (np.abs(there - here) <= _TIE * np.abs(here))[held].all(axis=0)
            is_allowed = ((there[1:] >= block.floor) & (there[1:] <= block.ceiling)).all(axis=0)
            ties[rows] |= is_same & is_allowed & (moved != x).any(axis=0)
    return ties


def _revenue_per_objective(items: Items, regime: int) -> np.ndarray:
    """Return the revenue of a usual policy, over the range of the objective near it. NaN if that is not known."""
    instance, box = search_box(instance_of(items, regime, objective="profit"))
    steps = _PROBE * np.eye(len(box.centre))[:, :, None] * box.size
    points = [box.centre, *(box.centre + steps), *(box.centre - steps)]
    level, *nearby = (
        evaluate(items, regime, np.array(instance.clipped(x)), (MAXIMAND,))[MAXIMAND] for x in points
    )
    changes = np.abs(np.array(nearby) - level)
    spread = changes.max(axis=0, where=np.isfinite(changes), initial=0) / _PROBE
    ratio = box.revenue / np.maximum(spread, _LEAST_SHARE_OF_LEVEL * np.abs(level))
    return np.where(np.isfinite(ratio) & (ratio > 0) & ~instance.empty, ratio, np.nan)


@lru_cache(maxsize=64)
def _with_weight(regime: CompiledRegime) -> CompiledRegime:
    tape, position = regime.tape, regime.positions[MAXIMAND]
    weight, outputs = len(tape.steps), list(tape.outputs)
    steps = (*tape.steps, ("parameter", tape.parameter_count), ("product", (weight, outputs[position])))
    outputs[position] = weight + 1
    tape = replace(tape, steps=steps, outputs=tuple(outputs), parameter_count=tape.parameter_count + 1)
    return replace(regime, tape=tape, parameters=(*regime.parameters, _WEIGHT))
