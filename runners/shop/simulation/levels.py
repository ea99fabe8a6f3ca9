"""Find the best levels for one price and schedule, by line searches on common random numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from formulations.limits import LIMITS
from formulations.variations.week import covered_days
from runners.shop.simulation.shop import Shop, ShopPlan
from runners.shop.simulation.trials import Means, Trial

#: The search never leaves the limits on these decisions, so a plan cannot break them.
_DECISIONS = ("price", "cycle_length")
#: The simulated shop obeys these limits itself.
_SHOP_RULES = ("shelf_life", "case_size")
#: Limits that pin the order are widened to a band of this share, as a simulated mean cannot equal a number.
_ORDER_BAND = 0.01
#: An excess over a share of a linked plan counts this much less than one over the shop's own limits, which come first.
_SHARE_WEIGHT = 1e-4
#: The violation of a plan that never orders, which is more than any plan that does can have.
_IDLE = 1e6
_MOST_SWEEPS, _MOST_LOWERINGS, _MOST_LINE_STEPS = 4, 20, 60
#: Where both neighbours of a point lie lower by more than so many tolerances, a parabola is not trusted to fit.
_STEEP = 16
#: Levels are rounded to a power of ten that is at most this share of demand's deviation.
_RESOLUTION = 1 / 30
#: Below this deviation, a week's levels for whole units come in quarters, as projected stock comes in fractions.
_FEW_UNITS = 8
Point = TypeVar("Point")


class Merit(NamedTuple):
    """How good a plan is. Keeping the limits comes before any profit."""

    #: By how much the limits are broken, or 0 if they hold.
    violation: float
    profit: float

    def beats(self, other: "Merit", margin: float = 0.0) -> bool:
        if self.violation != other.violation:
            return self.violation < other.violation
        return self.profit > other.profit + margin


def line_search(
    at: Callable[[float], Point], merit: Callable[[Point], Merit], step: float, finest: float, tolerance: float,
    incumbent: float = -math.inf,
) -> Point:  # fmt: skip
    """Return the best point that `at(x)` gives, by steps from x = 0 that double while they gain, and then halve.

    The search ends when a shorter step could gain less than the `tolerance`, or too little to beat the `incumbent`
    profit, or when the step is the `finest`.
    """
    tried: dict[float, tuple[Merit, Point]] = {}

    def merit_at(x: float) -> Merit:
        if x not in tried:
            point = at(x)
            tried[x] = merit(point), point
        return tried[x][0]

    best, gains_in_a_row = 0.0, 0
    direction = 1 if merit_at(step).beats(merit_at(-step)) else -1
    for _ in range(_MOST_LINE_STEPS):
        centre = merit_at(best)
        for side in (direction, -direction):
            if merit_at(best + side * step).beats(centre, tolerance / 2):
                best, direction, gains_in_a_row = best + side * step, side, gains_in_a_row + 1
                step *= 2 if gains_in_a_row > 2 else 1
                break
        else:
            sides = merit_at(best - step), merit_at(best + step)
            # Between the two, a concave profit can rise by no more than it differs from either.
            ceiling = centre.profit + max(abs(centre.profit - side.profit) for side in sides)
            if step < 1.5 * finest or ceiling < incumbent or _has_converged(centre, *sides, tolerance):
                break
            # Once the peak is enclosed, the step never doubles again.
            step, gains_in_a_row = step / 2, -_MOST_LINE_STEPS
    return tried[best][1]


def _has_converged(centre: Merit, left: Merit, right: Merit, tolerance: float) -> bool:
    """Tell whether the peak of the parabola through the three points is within the `tolerance` of the centre."""
    if centre.violation:
        return left.violation == centre.violation == right.violation
    drops = [centre.profit - side.profit for side in (left, right)]
    if min(drops) < -tolerance or sum(drops) > 2 * _STEEP * tolerance:
        return False
    return (drops[0] - drops[1]) ** 2 <= 8 * tolerance * max(sum(drops), tolerance)


@dataclass(frozen=True)
class LevelScale:
    """Writes a level as a mean plus a safety factor times a deviation, to compare it across prices and schedules."""

    means: tuple[float, ...]
    deviations: tuple[float, ...]
    #: Levels are multiples of this, and at least `lowest`.
    resolution: float
    lowest: float

    @classmethod
    def of(cls, shop: Shop, price: float, cycle: float, days: tuple[int, ...]) -> "LevelScale":
        d, life = shop.demand_rate(price, cycle), shop.shelf_life
        if days:
            means = covered = [d * each for each in covered_days(shop.weekdays.tolist(), days, life)]
            # What sells while the order is on its way is uncertain too, if stock lasts until it comes.
            at_risk = [each + d * min(shop.lead_time, life - 1) for each in covered]
        else:
            covered = [d * min(cycle, life)]
            means = at_risk = [covered[0] + d * shop.lead_time]
        # A tenth of the cover is added, so that the levels can also move where demand is nearly steady.
        deviations = [
            math.sqrt(shop.dispersion(d) * risk + (0.1 * cover) ** 2 + shop.case_size**2 / 12) or d
            for risk, cover in zip(at_risk, covered, strict=True)
        ]
        resolution = 10.0 ** math.floor(math.log10(max(deviations) * _RESOLUTION))
        if shop.is_whole:
            resolution = max(resolution, 0.25 if days and max(deviations) < _FEW_UNITS else 1.0)
        lowest = 0.0 if days else resolution * max(math.ceil(shop.case_size / 2 / resolution), 1)
        return cls(tuple(means), tuple(deviations), resolution, lowest)

    def rounded(self, levels: Sequence[float]) -> tuple[float, ...]:
        return tuple(
            float(f"{max(round(level / self.resolution) * self.resolution, self.lowest):.12g}")
            for level in levels
        )

    def levels(self, factors: Sequence[float]) -> tuple[float, ...]:
        terms = zip(self.means, factors, self.deviations, strict=True)
        return self.rounded([mean + factor * deviation for mean, factor, deviation in terms])

    def factors(self, levels: Sequence[float]) -> list[float]:
        terms = zip(self.means, levels, self.deviations, strict=True)
        return [(level - mean) / deviation for mean, level, deviation in terms]


class TriedPlan(NamedTuple):
    """A plan, and how it did in a trial."""

    plan: ShopPlan
    means: Means
    #: The relative amount by which each limit is broken, which is negative if it holds. The shop's own limits are
    #: listed by name, and its shares of a linked plan by position.
    excess: dict[str | int, float]
    search: "LevelSearch"

    @property
    def merit(self) -> Merit:
        idle = 0.0 if self.means.results["units_ordered"] else _IDLE
        return Merit(idle + sum(max(each, 0.0) for each in self.excess.values()), self.means.profit)

    @property
    def factors(self) -> list[float]:
        return self.search.scale.factors(self.plan.levels)

    @property
    def broken_limits(self) -> tuple[str, ...]:
        return tuple(name for name, excess in self.excess.items() if excess > 0 and isinstance(name, str))

    @property
    def exceeds_share(self) -> bool:
        return any(excess > 0 for name, excess in self.excess.items() if isinstance(name, int))

    @property
    def keeps_limits(self) -> bool:
        return not (self.broken_limits or self.exceeds_share)


def merit_of(candidate: TriedPlan) -> Merit:
    return candidate.merit


def _with_order_band(inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    """Widen a `min_order` and a `max_order` that are all but equal to the `_ORDER_BAND`."""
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
        """Round the levels, and simulate them."""
        levels = self.scale.rounded(levels)
        means = self.trial.means(levels)
        excess: dict[str | int, float] = {}
        for limit, bound in self._limits:
            size = (1 - bound if limit.quantity == "fill_rate" else bound) or 1.0
            above = (means.results[limit.quantity] - bound) / size
            excess[limit.name] = above if limit.sense == "max" else -above
        for rule in self.trial.shop.rules:
            excess[rule.label] = self.trial.shop.excess_over(rule, means.parts)
        for position, share in enumerate(self.trial.shop.shares):
            excess[position] = _SHARE_WEIGHT * (share.amount(means.parts) - share.limit) / share.scale
        return TriedPlan(replace(self.trial.plan, levels=levels), means, excess, self)

    def shift_all(
        self, levels: Sequence[float], fraction: float = 1.0, incumbent: float = -math.inf
    ) -> TriedPlan:
        """Raise or lower all levels, in proportion to their deviations. `fraction` scales the first step."""
        direction = [deviation / max(self.scale.deviations) for deviation in self.scale.deviations]
        return self._along(levels, direction, merit_of, fraction, self._tolerance, incumbent)

    def sweep(
        self, best: TriedPlan, merit: Callable[[TriedPlan], Merit] = merit_of, fraction: float = 0.5
    ) -> TriedPlan:
        """Move each level in turn."""
        days = range(len(best.plan.levels))
        for day in days:
            direction = [float(other == day) for other in days]
            best = self._along(best.plan.levels, direction, merit, fraction, self._tolerance / 4)
        return best

    def coordinate_search(self, start: TriedPlan) -> TriedPlan:
        """Sweep until that gains no more. A binding limit would block such moves, so the Lagrangian goes first."""
        if len(start.plan.levels) == 1:
            return start
        best = start
        for _ in range(_MOST_SWEEPS):
            if not (lagrangian := self._lagrangian(best)):
                break
            moved = self.shift_all(self.sweep(best, lagrangian).plan.levels, 0.25)
            if not moved.merit.beats(best.merit, self._tolerance):
                break
            best = moved
        for turn in range(_MOST_SWEEPS):
            before, best = best, self.sweep(best, fraction=0.5 if turn else 1.0)
            if not best.merit.beats(before.merit, self._tolerance):
                break
        return best

    def repair(self, broken: TriedPlan) -> TriedPlan:
        """Move the levels of a plan that breaks a limit slightly until the limit holds, at the least loss.

        Lowering all of a week's levels by one unit may be far more than is needed. So two other ways are tried too:
        to give back what is possible afterwards, day by day, and to move stock from one day to the next.
        """
        shifted = self.shift_all(broken.plan.levels, 0.25)
        if len(broken.plan.levels) == 1:
            return shifted
        days, exchanged = range(len(broken.plan.levels)), broken
        for first, second in pairwise(days):
            direction = [float(day == first) - float(day == second) for day in days]
            exchanged = self._along(exchanged.plan.levels, direction, merit_of, 1.0, self._tolerance / 4)
        refilled = self.sweep(shifted, fraction=0.25)
        return exchanged if exchanged.merit.beats(refilled.merit) else refilled

    def is_held_back(self, best: TriedPlan) -> bool:
        """Tell whether a limit keeps a week's levels from moving together to where they would earn more."""
        return len(best.plan.levels) > 1 and self._lagrangian(best) is not None

    def polish(self, best: TriedPlan) -> TriedPlan:
        """Round the levels to whole cases, or else to whole units, if that costs less than the tolerance.

        Without a holding cost many levels earn the same, and low ones are taken.
        """
        if len(best.plan.levels) == 1 and not self.trial.table.case_size:
            # One level is quick to refine, and a user may well check it against the newsvendor's formula.
            best = self._along(best.plan.levels, [1.0], merit_of, 0.25, self._tolerance / 100)
        for _ in range(0 if self.trial.shop.inputs["holding_cost"] else _MOST_LOWERINGS):
            # A rare shortage may be missing from the sample, so the levels stay a step above the first one.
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

    def _lagrangian(self, best: TriedPlan) -> Callable[[TriedPlan], Merit] | None:
        """Return the profit less the binding limit at its multiplier, as a merit; or None if no limit binds."""
        steps = [max(deviation / 8, self.scale.resolution) for deviation in self.scale.deviations]
        for sign in (1, -1) if best.excess else ():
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
        """Search along a `direction`. The first step is `fraction` times a quarter of a deviation."""
        resolution = self.scale.resolution
        deviation = max(each * share for each, share in zip(self.scale.deviations, direction, strict=True))
        # A step of less than a case may change no order at all.
        wanted = max(fraction * deviation / 4, self.trial.table.case_size, resolution)
        step = resolution * 2 ** math.ceil(math.log2(wanted / resolution) - 1e-9)

        def at(x: float) -> TriedPlan:
            return self.evaluate([level + x * share for level, share in zip(levels, direction, strict=True)])

        return line_search(at, merit, step, resolution, tolerance, incumbent)
