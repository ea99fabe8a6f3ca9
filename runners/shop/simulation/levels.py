"""The best levels for one price and schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from formulations.limits import LIMITS
from runners.shop.simulation.shop import Shop, ShopPlan, delivery_gaps
from runners.shop.simulation.trials import Means, Trial

#: The search never leaves the limits on these decisions.
_DECISIONS = ("price", "cycle_length")
#: The simulated shop obeys these itself.
_SHOP_RULES = ("shelf_life", "case_size")
_ORDER_BAND = 0.01
_MOST_SWEEPS, _MOST_LOWERINGS = 4, 20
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


@dataclass(frozen=True)
class LevelScale:
    """What makes a level comparable between prices and schedules: level = mean + safety factor × deviation."""

    means: tuple[float, ...]
    deviations: tuple[float, ...]
    #: Levels are multiples of this, and at least `lowest`.
    resolution: float
    lowest: float

    @classmethod
    def of(cls, shop: Shop, price: float, cycle: float, days: tuple[int, ...]) -> "LevelScale":
        d, life = shop.demand_rate(price, cycle), shop.shelf_life
        if days:
            weights = 2 * shop.weekdays.tolist()
            means = covered = [
                d * sum(weights[day : day + int(min(gap, life))])
                for day, gap in zip(days, delivery_gaps(days), strict=True)
            ]
            # What sells while the order is on its way is uncertain too, if stock lasts until it comes.
            at_risk = [each + d * min(shop.lead_time, life - 1) for each in covered]
        else:
            covered = [d * min(cycle, life)]
            means = at_risk = [covered[0] + d * shop.lead_time]
        deviations = [
            math.sqrt(shop.dispersion(d) * risk + (0.1 * cover) ** 2 + shop.case_size**2 / 12) or d
            for risk, cover in zip(at_risk, covered, strict=True)
        ]
        resolution = 10.0 ** math.floor(math.log10(max(deviations) / 30))
        if shop.is_whole:
            # Projected stock comes in fractions, so then a small level need not be whole.
            resolution = max(resolution, 0.25 if days and max(deviations) < 8 else 1.0)
        lowest = 0.0 if days else resolution * max(math.ceil(shop.case_size / 2 / resolution), 1)
        return cls(tuple(means), tuple(deviations), resolution, lowest)

    def rounded(self, levels: Sequence[float]) -> tuple[float, ...]:
        return tuple(
            float(f"{max(round(level / self.resolution) * self.resolution, self.lowest):.12g}")
            for level in levels
        )

    def levels(self, factors: Sequence[float]) -> tuple[float, ...]:
        return self.rounded([m + z * w for m, z, w in zip(self.means, factors, self.deviations, strict=True)])

    def factors(self, levels: Sequence[float]) -> list[float]:
        return [(level - m) / w for m, level, w in zip(self.means, levels, self.deviations, strict=True)]


class TriedPlan(NamedTuple):
    """A plan and how it did in a trial."""

    plan: ShopPlan
    means: Means
    #: By limit: the share by which it is broken, or below 0 its slack.
    excess: dict[str, float]
    search: "LevelSearch"

    @property
    def merit(self) -> Merit:
        # A plan that never orders counts as infeasible.
        idle = 0.0 if self.means.results["units_ordered"] else 1e6
        return Merit(idle + sum(max(each, 0.0) for each in self.excess.values()), self.means.profit)

    @property
    def factors(self) -> list[float]:
        return self.search.scale.factors(self.plan.levels)


def merit_of(candidate: TriedPlan) -> Merit:
    return candidate.merit


def _with_order_band(inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    """A simulated mean cannot equal a number, so limits that pin the order are widened to a narrow band."""
    low, high = inputs.get("min_order", 0.0), inputs.get("max_order", math.inf)
    if not low <= high < low * (1 + _ORDER_BAND):
        return inputs
    middle = (low + high) / 2
    return {
        **inputs,
        "min_order": middle * (1 - _ORDER_BAND / 2),
        "max_order": middle * (1 + _ORDER_BAND / 2),
    }


class LevelSearch:
    """Line searches over the levels in one trial. A gain in profit below the `tolerance` is not sought."""

    def __init__(self, trial: Trial, scale: LevelScale, tolerance: float) -> None:
        self.trial, self.scale, self._tolerance = trial, scale, tolerance
        inputs = _with_order_band(trial.shop.inputs)
        self._limits = [
            (limit, inputs[name])
            for name, limit in LIMITS.items()
            if name in inputs and name not in _SHOP_RULES and limit.quantity not in _DECISIONS
        ]

    def evaluate(self, levels: Sequence[float]) -> TriedPlan:
        levels = self.scale.rounded(levels)
        means, excess = self.trial.means(levels), {}
        for limit, bound in self._limits:
            size = (1 - bound if limit.quantity == "fill_rate" else bound) or 1.0
            excess[limit.name] = (
                (means.results[limit.quantity] - bound) / size * (1 if limit.sense == "max" else -1)
            )
        return TriedPlan(replace(self.trial.plan, levels=levels), means, excess, self)

    def shift_all(
        self, levels: Sequence[float], fraction: float = 1.0, incumbent: float = -math.inf
    ) -> TriedPlan:
        """Raise or lower all levels, in proportion to their deviations. `fraction` scales the first step."""
        largest = max(self.scale.deviations)
        return self._along(
            levels,
            [deviation / largest for deviation in self.scale.deviations],
            merit_of,
            fraction,
            self._tolerance,
            incumbent,
        )

    def coordinate_search(self, start: TriedPlan) -> TriedPlan:
        """Move one level at a time. A binding limit would block every such move, so the Lagrangian goes first."""
        if len(start.plan.levels) == 1:
            return start
        best = start
        for _ in range(_MOST_SWEEPS):
            if not (lagrangian := self._lagrangian(best)):
                break
            moved = self.shift_all(self._sweep(best, lagrangian, 0.5).plan.levels, 0.25)
            if not moved.merit.beats(best.merit, self._tolerance):
                break
            best = moved
        for sweep in range(_MOST_SWEEPS):
            before, best = best, self._sweep(best, merit_of, 0.5 if sweep else 1.0)
            if not best.merit.beats(before.merit, self._tolerance):
                break
        return best

    def polished(self, best: TriedPlan) -> TriedPlan:
        """Round the levels to whole cases, or else to whole units, if that costs less than the tolerance.

        Without a holding cost many levels earn the same, and low ones are taken.
        """
        if len(best.plan.levels) == 1 and not self.trial.table.case_size:
            # One level is quick to refine, and a user may well check it against the newsvendor's formula.
            best = self._along(best.plan.levels, [1.0], merit_of, 0.25, self._tolerance / 100)
        for _ in range(0 if self.trial.shop.inputs["holding_cost"] else _MOST_LOWERINGS):
            # A rare shortage may be missing from the sample, so the levels stay a step above the first.
            lower, lowest = (
                self.evaluate(self.scale.levels([z - less for z in best.factors])) for less in (0.3, 0.6)
            )
            if lowest.means.results["fill_rate"] < 1 or best.merit.beats(lower.merit, self._tolerance / 100):
                break
            best = lower
        for size in filter(None, (self.trial.table.case_size, float(self.trial.shop.is_whole))):
            rounded = self.evaluate([size * math.floor(level / size + 0.5) for level in best.plan.levels])
            if not best.merit.beats(rounded.merit, self._tolerance / 2):
                return rounded
        return best

    def _sweep(self, best: TriedPlan, merit: Callable[[TriedPlan], Merit], fraction: float) -> TriedPlan:
        count = len(best.plan.levels)
        for day in range(count):
            direction = [float(other == day) for other in range(count)]
            best = self._along(best.plan.levels, direction, merit, fraction, self._tolerance / 4)
        return best

    def _lagrangian(self, best: TriedPlan) -> Callable[[TriedPlan], Merit] | None:
        """Profit, less the limit that binds at its multiplier; None if none binds."""
        steps = [max(deviation / 8, self.scale.resolution) for deviation in self.scale.deviations]
        for sign in (1, -1) if self._limits else ():
            other = self.evaluate(
                [level + sign * step for level, step in zip(best.plan.levels, steps, strict=True)]
            )
            name = max(other.excess, key=other.excess.__getitem__)
            gain, broken = other.means.profit - best.means.profit, other.excess[name] - best.excess[name]
            if other.excess[name] > 0 and gain > 0 and broken > 0:
                multiplier = gain / broken
                return lambda each: Merit(0.0, each.means.profit - multiplier * each.excess[name])  # noqa: B023
        return None

    def _along(
        self, levels: Sequence[float], direction: list[float], merit: Callable[[TriedPlan], Merit], fraction: float,
        tolerance: float, incumbent: float = -math.inf,
    ) -> TriedPlan:  # fmt: skip
        resolution = self.scale.resolution
        deviation = max(each * share for each, share in zip(self.scale.deviations, direction, strict=True))
        # A step of less than a case may change no order at all.
        wanted = max(fraction * deviation / 4, self.trial.table.case_size, resolution)
        step = resolution * 2 ** math.ceil(math.log2(wanted / resolution) - 1e-9)

        def at(x: float) -> TriedPlan:
            return self.evaluate([level + x * share for level, share in zip(levels, direction, strict=True)])

        return line_search(at, merit, step, resolution, tolerance, incumbent)
