"""A search along one line, by steps that double while they gain and halve when they do not."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

#: Where both neighbours lie lower by more than this many tolerances, a parabola is not trusted to fit.
_STEEP = 16
_MOST_STEPS = 60
Found = TypeVar("Found")


class Merit(NamedTuple):
    #: By how much the limits are broken; 0 if they hold.
    violation: float
    profit: float

    def beats(self, other: "Merit", margin: float = 0.0) -> bool:
        if self.violation != other.violation:
            return self.violation < other.violation
        return self.profit > other.profit + margin


def line_search(
    at: Callable[[float], Found], merit: Callable[[Found], Merit], step: float, finest: float, tolerance: float,
    incumbent: float = -math.inf,
) -> Found:  # fmt: skip
    """The best that `at(x)` gives, from x = 0.

    It ends when a shorter step could gain less than the `tolerance`, or too little to beat the `incumbent` profit.
    """
    found: dict[float, tuple[Merit, Found]] = {}

    def merit_at(x: float) -> Merit:
        if x not in found:
            each = at(x)
            found[x] = merit(each), each
        return found[x][0]

    best, streak = 0.0, 0
    direction = 1 if merit_at(step).beats(merit_at(-step)) else -1
    for _ in range(_MOST_STEPS):
        centre = merit_at(best)
        for side in (direction, -direction):
            if merit_at(best + side * step).beats(centre, tolerance / 2):
                best, direction, streak = best + side * step, side, streak + 1
                step *= 2 if streak > 2 else 1
                break
        else:
            sides = merit_at(best - step), merit_at(best + step)
            # Between the two, a concave profit can rise by no more than it differs from either.
            ceiling = centre.profit + max(abs(centre.profit - side.profit) for side in sides)
            if step < 1.5 * finest or ceiling < incumbent or _has_converged(centre, *sides, tolerance):
                break
            step, streak = step / 2, -_MOST_STEPS
    return found[best][1]


def _has_converged(centre: Merit, left: Merit, right: Merit, tolerance: float) -> bool:
    """Whether the peak of the parabola through the three lies within the `tolerance` of the centre."""
    if centre.violation:
        return left.violation == centre.violation == right.violation
    drops = [centre.profit - side.profit for side in (left, right)]
    if min(drops) < -tolerance or sum(drops) > 2 * _STEEP * tolerance:
        return False
    return (drops[0] - drops[1]) ** 2 <= 8 * tolerance * max(sum(drops), tolerance)
