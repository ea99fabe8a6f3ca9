"""Bring a user's own objective to the size of money, which is the size that the search and its tolerances expect.

A return on cost may be 0.6 and emissions 5e7. Each row's objective is multiplied by a power of two, so that dividing
by that weight afterwards loses no digit.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from formulations.columns import Items
from runners.engine.compiled import MAXIMAND, evaluate, regimes_of, with_settings
from runners.engine.instance import instance_of
from runners.engine.search.box import search_box
from runners.nlp.compile.compiled_regime import CompiledRegime

#: The parameter that multiplies the maximand.
_WEIGHT = "objective weight"
#: The objective is probed at this share of each unknown's usual size from a usual policy.
_PROBE = 0.1
#: The weighted objective is at most 1 / this times the revenue. The search takes much more for a sign of divergence.
_LEAST_SHARE_OF_LEVEL = 0.01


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
