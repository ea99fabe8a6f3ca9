"""A tape without its conditionals, for solvers that read formulas and know none."""

from dataclasses import replace
from typing import Any

import numpy as np

from formulations.closed_forms.integrals import SERIES_BELOW
from formulations.tape import LEAVES, ON_ARRAYS, Tape


def every_step(tape: Tape, points: np.ndarray, parameters: np.ndarray) -> list[Any]:
    """The value of each step at the points, which have a row for each variable."""
    with np.errstate(all="ignore"):
        whole = replace(tape, outputs=tuple(range(len(tape.steps))))
        return whole.replay(ON_ARRAYS, list(points), list(parameters))


def sample(low: np.ndarray, high: np.ndarray, count: int = 128) -> np.ndarray:
    """Points of a box: its two extreme corners, and others of which most lie on its faces."""
    shares = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (len(low), count)), 0, 1)
    shares[:, :2] = 0, 1
    return low[:, None] + shares * (high - low)[:, None]


def without_conditionals(tape: Tape, parameters: np.ndarray, points: np.ndarray) -> tuple[Tape, np.ndarray]:
    """The tape for these parameters, and those of them that it still needs.

    A series stays only if it holds at all the points. A minimum or maximum is written with abs.
    """
    levels, steps = every_step(tape, points, parameters), list(tape.steps)
    renumbered = list(range(len(steps)))

    def add(name: str, operands: Any) -> int:
        steps.append((name, operands))
        return len(steps) - 1

    for index, (name, operands) in enumerate(tape.steps):
        if name in LEAVES:
            continue
        if name != "if":
            renumbered[index] = add(name, tuple(renumbered[each] for each in operands))
            continue
        test, then, otherwise = operands
        kind, sides = tape.steps[test]
        is_order = kind in ("below", "at_most")
        if not tape.dependence[test].variables or (
            is_order and tape.steps[sides[1]] == ("constant", SERIES_BELOW)
        ):
            renumbered[index] = renumbered[then if np.all(levels[test]) else otherwise]
        elif is_order and (slope := _slope(levels, *sides, then, otherwise)):
            difference = add("sum", (renumbered[otherwise], add("negation", (renumbered[then],))))
            # max(a, b) = a + (d + |d|)/2 with d = b − a, and min likewise with −|d|.
            size = add("abs", (difference,))
            both = add("sum", (difference, size if slope > 0 else add("negation", (size,))))
            renumbered[index] = add("sum", (renumbered[then], add("product", (add("constant", 0.5), both))))
        else:
            raise NotImplementedError("the model has a conditional that a decision switches")
    # `select` puts the steps in order, and drops those that no output needs.
    rewritten = replace(tape, steps=tuple(steps), outputs=tuple(renumbered[each] for each in tape.outputs))
    plain, kept = rewritten.select(range(len(tape.outputs)))
    return plain, parameters[kept]


def _slope(levels: list[Any], *steps: int) -> float:
    """For `then if left ≤ right else otherwise`: the k with otherwise − then = k·(left − right) throughout, or 0.

    Its sign tells the greater of the two from the lesser.
    """
    if steps[2:] in (steps[:2], steps[1::-1]):
        return -1.0 if steps[2] == steps[0] else 1.0
    left, right, then, otherwise = (levels[step] for step in steps)
    excess, difference = np.broadcast_arrays(left - right, otherwise - then)
    sizes = np.broadcast_to(np.abs(then) + np.abs(otherwise), difference.shape)
    known = np.isfinite(excess) & np.isfinite(difference) & (excess != 0)
    slope = float(np.median(difference[known] / excess[known])) if known.any() else 0.0
    return slope if (np.abs(difference - slope * excess) <= 1e-9 * sizes)[known].all() else 0.0
