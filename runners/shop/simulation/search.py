"""From the model's plan to the best one in the simulation, valued on draws that the search has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from formulations import InputError
from formulations.values import Values
from formulations.variations.week import BEST, SCHEDULES, allows_cycle
from runners.shop.simulation.draws import Demand
from runners.shop.simulation.levels import LevelScale, LevelSearch, TriedPlan, line_search, merit_of
from runners.shop.simulation.shop import Shop, ShopPlan, delivery_gaps
from runners.shop.simulation.trials import Means, Sampling, Trial
from runners.shop.simulation.valuation import first_sample, profit_scale, valuing_trial

#: As shares of the `profit_scale`: a gain too small to seek, and the error of the sample on which plans are compared.
_TOLERANCE, _SEARCH_ERROR = 3e-4, 5e-3
_PILOT_RUNS, _MOST_SEARCH_SAMPLES = 4, 8
_FINALISTS = 3
_SEARCH_SEED = (1, 0)
#: The first steps, as shares of the margin and of the cycle.
_PRICE_STEP, _CYCLE_STEP = 0.05, 0.15
#: One line search stays within this factor of its start.
_MAX_FACTOR = 4


class DecisionRange(NamedTuple):
    """The price or the cycle, around its present value `start`: on its grid, and within its limits."""

    start: float
    low: float
    high: float
    usual_step: float
    #: The grid's step, or 0; and a point of it.
    grid: float
    origin: float

    @classmethod
    def of_price(cls, shop: Shop, price: float) -> Self:
        given, cost = shop.inputs, shop.inputs["unit_cost"]
        low = given.get(
            "fixed_price", max(given.get("min_price", 0.0), min(cost, price), price / _MAX_FACTOR)
        )
        high = given.get("fixed_price", min(given.get("max_price", math.inf), price * _MAX_FACTOR))
        step = _PRICE_STEP * max(price - cost, 0.1 * price)
        return cls(price, low, high, step, given.get("price_step", 0.0), given.get("price_ending", 0.0))

    @classmethod
    def of_cycle(cls, shop: Shop, cycle: float) -> Self:
        given = shop.inputs
        low = given.get("fixed_cycle", max(given.get("min_cycle", 0.0), cycle / _MAX_FACTOR))
        high = given.get("fixed_cycle", min(given.get("max_cycle", math.inf), cycle * _MAX_FACTOR))
        return cls(cycle, low, high, _CYCLE_STEP * cycle, given.get("cycle_step", 0.0), 0.0)

    @property
    def step(self) -> float:
        if not self.grid:
            return self.usual_step
        return self.grid * 2 ** max(round(math.log2(self.usual_step / self.grid)), 0)

    @property
    def finest(self) -> float:
        return self.grid or self.usual_step / 16

    def allows(self, value: float) -> bool:
        is_on_grid = not self.grid or math.isclose(self.at(value - self.start), value, rel_tol=1e-9)
        return self.low <= value <= self.high and is_on_grid

    def at(self, x: float) -> float:
        """The allowed value nearest to `start + x`."""
        if self.low >= self.high:
            return self.high
        if not self.grid:
            # Further digits would be noise.
            decimals = -math.floor(math.log10(self.usual_step / 5))
            return min(max(round(self.start + x, decimals), self.low), self.high)
        first, here, last = (
            (each - self.origin) / self.grid for each in (self.low, self.start + x, self.high)
        )
        steps = min(max(round(here), math.ceil(first - 1e-9)), math.floor(last + 1e-9))
        return float(f"{self.origin + self.grid * steps:.12g}")


def schedules(shop: Shop) -> list[tuple[int, ...]]:
    """The days that were named; or every choice of open days that keeps the limits on the cycle."""
    if shop.inputs["delivery_days"] != BEST:
        return [SCHEDULES[shop.inputs["delivery_days"]]]
    limits = Values(
        {name: np.array([cell]) for name, cell in shop.inputs.items() if name.endswith("_cycle")}, {}
    )
    counts = [count for count in range(1, 8) if allows_cycle(limits, 7 / count)[0]]
    allowed = [days for days in SCHEDULES.values() if len(days) in counts]
    return [days for days in allowed if shop.weekdays[list(days)].all()] or allowed


class Planned(NamedTuple):
    plan: ShopPlan
    means: Means
    #: The limits that even this plan breaks.
    broken: tuple[str, ...] = ()
    #: Its orders oscillate and depend on the starting stock, so its means are those from an empty shelf.
    swings: bool = False


def model_plan(shop: Shop, price: float, cycle: float, level: float) -> ShopPlan:
    """The model's plan, rounded. In a week, each day's level gets the model's safety factor."""
    price, cycle = DecisionRange.of_price(shop, price).at(0), DecisionRange.of_cycle(shop, cycle).at(0)
    scale = LevelScale.of(shop, price, cycle, ())
    factor = round(scale.factors([level])[0], 2)
    if "delivery_days" not in shop.inputs:
        return ShopPlan(price, cycle, scale.levels([factor]))
    days = min(schedules(shop), key=lambda days: (abs(7 / len(days) - cycle), max(delivery_gaps(days))))
    scale = LevelScale.of(shop, price, 7 / len(days), days)
    levels = [
        max(level, shop.case_size / 2 + scale.resolution) for level in scale.levels([factor] * len(days))
    ]
    return ShopPlan(price, 7 / len(days), scale.rounded(levels), days)


def best_plan(shop: Shop, start: ShopPlan) -> Planned:
    """A plan whose profit depends on the starting stock is searched again, with every run from an empty shelf."""
    found = _Search(shop, start, from_empty=False).run()
    if found.search.trial.sample.from_empty:
        found = _Search(shop, found.plan, from_empty=True).run()
    return Planned(found.plan, found.means, _broken(found), found.search.trial.sample.from_empty)


def beside_current_price(shop: Shop, found: Planned) -> tuple[Planned, float]:
    """The best profit at today's price, or NaN; and the plan, which keeps that price if it is allowed and no worse."""
    plan, today = found.plan, shop.inputs["current_price"]
    if plan.price == today:
        return found, found.means.profit
    try:
        old, new = (LevelScale.of(shop, price, plan.cycle_length, plan.days) for price in (plan.price, today))
        start = replace(plan, price=today, levels=new.levels(old.factors(plan.levels)))
        held = best_plan(shop.with_inputs({"fixed_price": today}), start)
    except InputError:
        return found, math.nan
    if held.broken:
        return found, math.nan
    is_kept = DecisionRange.of_price(shop, plan.price).allows(today) and (
        found.broken or held.means.profit >= found.means.profit
    )
    return held if is_kept else found, held.means.profit


def _broken(candidate: TriedPlan) -> tuple[str, ...]:
    return tuple(name for name, excess in candidate.excess.items() if excess > 0)


class _Search:
    """Line searches along the cycle and the price. Each point on them gets its own best levels."""

    def __init__(self, shop: Shop, start: ShopPlan, from_empty: bool) -> None:
        self._shop, self._start = shop, start
        pilot = Trial(
            shop, start, replace(first_sample(shop, start), runs=_PILOT_RUNS, from_empty=from_empty)
        )
        means = pilot.means(start.levels)
        self._tolerance = _TOLERANCE * profit_scale(shop, means)
        # A week's levels each move only a part of the profit, so they need more draws.
        needed = (
            _PILOT_RUNS
            * (1 + 2 * bool(start.days))
            * (means.error / (_SEARCH_ERROR * profit_scale(shop, means))) ** 2
        )
        blocks = pilot.sample.blocks * min(max(math.ceil(needed), 1), _MOST_SEARCH_SAMPLES)
        self._use(Sampling(_SEARCH_SEED, 1, blocks, from_empty))

    def run(self) -> TriedPlan:
        found = self._on_fresh_draws(self._best_from(self._start))
        if _broken(found):
            # The limits are so tight that sampling error decides them, so search on the final sample itself.
            self._use(found.search.trial.sample)
            found = self._best_from(found.plan)
        return found

    def _use(self, sample: Sampling) -> None:
        self._sample = sample
        #: The greatest profit so far that keeps the limits.
        self._incumbent = -math.inf
        self._found: dict[tuple[float, float, tuple[int, ...]], TriedPlan] = {}

    def _on_fresh_draws(self, best: TriedPlan) -> TriedPlan:
        """On fresh draws, with the levels moved if a limit does not hold there."""
        best = best.search.polished(best)
        search = LevelSearch(valuing_trial(self._shop, best.plan), best.search.scale, self._tolerance)
        found = search.evaluate(best.plan.levels)
        return search.shift_all(found.plan.levels, 0.25) if _broken(found) else found

    def _best_from(self, start: ShopPlan) -> TriedPlan:
        factors = LevelScale.of(self._shop, start.price, start.cycle_length, start.days).factors(start.levels)
        self._best = self._best_levels(start.price, start.cycle_length, start.days, factors)
        if start.days:
            return self._best_week()
        if "cycle_step" in self._shop.inputs:
            # A whole step of the cycle is long, so the price is set anew at each.
            return self._along_cycle(self._along_price)
        before = self._along_cycle(self._at_cycle)
        after = self._along_price(before.plan.cycle_length)
        return after if after is before else self._along_cycle(self._at_cycle)

    def _best_week(self) -> TriedPlan:
        """Every schedule is tried with one safety factor for all days, and the best few with one for each."""
        price, demand, factor = self._best.plan.price, self._best.search.trial.demand, self._best.factors
        candidates = [
            self._best_levels(price, 7 / len(days), days, [sum(factor) / len(factor)] * len(days), demand)
            for days in schedules(self._shop)
        ]
        finalists = [
            each.search.coordinate_search(each) for each in sorted(candidates, key=_rank)[:_FINALISTS]
        ]
        self._best = best = min(finalists, key=_rank)
        self._found[price, best.plan.cycle_length, best.plan.days] = best
        moved = self._along_price(best.plan.cycle_length)
        return moved if moved is best else moved.search.coordinate_search(moved)

    def _along_cycle(self, best_at: Callable[[float], TriedPlan]) -> TriedPlan:
        return self._along(DecisionRange.of_cycle(self._shop, self._best.plan.cycle_length), best_at)

    def _along_price(self, cycle: float) -> TriedPlan:
        return self._along(
            DecisionRange.of_price(self._shop, self._best.plan.price), lambda price: self._at(price, cycle)
        )

    def _along(self, decision: DecisionRange, best_at: Callable[[float], TriedPlan]) -> TriedPlan:
        before = self._best
        found = line_search(
            lambda x: best_at(decision.at(x)), merit_of, decision.step, decision.finest, self._tolerance
        )
        self._best = before if before.merit.beats(found.merit) else found
        return found

    def _at_cycle(self, cycle: float) -> TriedPlan:
        return self._at(self._best.plan.price, cycle)

    def _at(self, price: float, cycle: float) -> TriedPlan:
        try:
            return self._best_levels(price, cycle, self._best.plan.days, self._best.factors)
        except InputError:
            # Nobody buys at that price, or the cycle is too short to simulate.
            return self._best._replace(excess={"": math.inf})

    def _best_levels(
        self,
        price: float,
        cycle: float,
        days: tuple[int, ...],
        factors: Sequence[float],
        demand: Demand | None = None,
    ) -> TriedPlan:
        if (price, cycle, days) not in self._found:
            scale = LevelScale.of(self._shop, price, cycle, days)
            plan = ShopPlan(price, cycle, scale.levels(factors), days)
            search = LevelSearch(Trial(self._shop, plan, self._sample, demand), scale, self._tolerance)
            # A week's levels gain more later, one by one, so none is given up early.
            found = search.shift_all(plan.levels, incumbent=-math.inf if days else self._incumbent)
            self._found[price, cycle, days] = found
            self._incumbent = max(self._incumbent, -math.inf if found.merit.violation else found.means.profit)
        return self._found[price, cycle, days]


def _rank(candidate: TriedPlan) -> tuple[float, float]:
    return candidate.merit.violation, -candidate.merit.profit
