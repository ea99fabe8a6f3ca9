"""Search from the model's plan for the best one in the simulation, and value that on fresh draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist, fmean
from typing import NamedTuple, Self

import numpy as np

from formulations import InputError
from formulations.values import Values
from formulations.variations.week import BEST, SCHEDULES, allows_cycle, delivery_gaps
from runners.shop.simulation.draws import Demand
from runners.shop.simulation.levels import LevelScale, LevelSearch, TriedPlan, line_search, merit_of
from runners.shop.simulation.shop import Shop, ShopPlan
from runners.shop.simulation.trials import Means, Sampling, Trial
from runners.shop.simulation.valuation import FIRST_STEPS, first_sample, profit_scale, valuing_trial

#: A gain below this share of the `profit_scale` is not sought.
_TOLERANCE = 3e-4
#: Plans are compared on a sample with about this standard error, as a share of the `profit_scale`. Their common
#: random numbers make the error of a difference far smaller.
_SEARCH_ERROR = 5e-3
#: A pilot of so many runs shows how long that sample must be, which is at most so many times one of them.
_PILOT_RUNS, _MOST_SEARCH_SAMPLES = 4, 8
#: Of all choices of delivery days, so many get a search of each level.
_FINALISTS = 3
_SEARCH_SEED = (1, 0)
#: The first steps of the price and of the cycle, as shares of the margin and of the cycle.
_PRICE_STEP, _CYCLE_STEP = 0.05, 0.15
#: One line search stays within this factor of its start.
_MAX_FACTOR = 4
#: Stock beyond so many deviations above the mean demand hardly ever sells.
_LARGEST_USEFUL_FACTOR = 3.0


class DecisionRange(NamedTuple):
    """The values that the price or the cycle may take, around its present value `start`."""

    start: float
    low: float
    high: float
    usual_step: float
    #: The step of the decision's grid, or 0 if it has none; and one point of that grid.
    grid: float
    origin: float

    @classmethod
    def of_price(cls, shop: Shop, price: float) -> Self:
        given, cost = shop.inputs, shop.inputs["unit_cost"]
        lowest = max(given.get("min_price", 0.0), min(cost, price), price / _MAX_FACTOR)
        highest = min(given.get("max_price", math.inf), price * _MAX_FACTOR)
        low, high = given.get("fixed_price", lowest), given.get("fixed_price", highest)
        # A margin counts as at least a tenth of the price, or a price near its cost could hardly move.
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
        """The first step of a line search. On a grid it is a power of two of the grid's, so that halves stay on it."""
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
        """Return the allowed value that is nearest to `start + x`."""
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
    """List the delivery days that were named, or every choice of open days that keeps the limits on the cycle."""
    if shop.inputs["delivery_days"] != BEST:
        return [SCHEDULES[shop.inputs["delivery_days"]]]
    limits = Values(
        {name: np.array([cell]) for name, cell in shop.inputs.items() if name.endswith("_cycle")}, {}
    )
    counts = [count for count in range(1, 8) if allows_cycle(limits, 7 / count)[0]]
    allowed = [days for days in SCHEDULES.values() if len(days) in counts]
    return [days for days in allowed if shop.weekdays[list(days)].all()] or allowed


def model_plan(shop: Shop, modelled: Mapping[str, float]) -> ShopPlan:
    """Turn the model's results for one row into a plan with round numbers.

    In a week, every day's level gets the model's safety factor. What `max_stock` then cuts from one day's level goes
    to the other days.
    """
    price = DecisionRange.of_price(shop, modelled["price"]).at(0)
    cycle = DecisionRange.of_cycle(shop, modelled["cycle_length"]).at(0)
    scale, level = LevelScale.of(shop, price, cycle, ()), modelled["order_up_to"]
    if "delivery_days" not in shop.inputs:
        return ShopPlan(price, cycle, scale.levels([round(scale.factors([level])[0], 2)]))

    # The model's level holds only what sells during the lead time, but the scale takes all of its demand off.
    unmet_rate = modelled["demand_rate"] - modelled["order_quantity"] / modelled["cycle_length"]
    factor = round(scale.factors([level + shop.lead_time * max(unmet_rate, 0.0)])[0], 2)
    days = min(schedules(shop), key=lambda days: (abs(7 / len(days) - cycle), max(delivery_gaps(days))))
    scale = LevelScale.of(shop, price, 7 / len(days), days)
    levels = _within_stock_limit(scale, factor, shop.inputs.get("max_stock", math.inf))
    lowest = shop.case_size / 2 + scale.resolution
    return ShopPlan(price, 7 / len(days), scale.rounded([max(level, lowest) for level in levels]), days)


def _within_stock_limit(scale: LevelScale, factor: float, max_stock: float) -> list[float]:
    """Return the levels of a safety factor, which is raised until they have their old sum within `max_stock`."""
    levels = scale.levels([factor] * len(scale.means))
    if max(levels) <= max_stock:
        return list(levels)
    ceiling = scale.resolution * math.floor(max_stock / scale.resolution + 1e-4)
    factors = np.linspace(factor, max(factor, _LARGEST_USEFUL_FACTOR), 200)
    capped = np.minimum(np.array(scale.means) + np.outer(factors, scale.deviations), ceiling)
    return list(capped[np.abs(capped.sum(axis=1) - sum(levels)).argmin()])


def shortfall_of_week(shop: Shop, plan: ShopPlan, fill_rate: float) -> float:
    """Estimate the share by which a week's levels sell less than the model's `fill_rate` says, for normal demand."""
    demand_rate, normal = shop.demand_rate(plan.price, plan.cycle_length), NormalDist()
    scale, sold = LevelScale.of(shop, plan.price, plan.cycle_length, plan.days), 0.0
    for level, mean in zip(plan.levels, scale.means, strict=True):
        if deviation := math.sqrt(shop.dispersion(demand_rate) * mean):
            z = (level - mean) / deviation
            sold += mean - deviation * (normal.pdf(z) - z * normal.cdf(-z))
    return 1 - sold / (7 * demand_rate * fill_rate) if fill_rate > 0 else 0.0


class Planned(NamedTuple):
    """The best plan that was found, with its means in the trial that valued it."""

    plan: ShopPlan
    means: Means
    trial: Trial
    #: The shop's own limits that even this plan breaks.
    broken: tuple[str, ...]
    #: Whether it needs more than its share of a linked plan's sum.
    exceeds_share: bool

    def neighbours(self) -> list[Means]:
        """Value the plan with all levels one deviation lower, and one higher."""
        plan = self.plan
        scale = LevelScale.of(self.trial.shop, plan.price, plan.cycle_length, plan.days)
        factors = scale.factors(plan.levels)
        return [self.trial.means(scale.levels([z + shift for z in factors])) for shift in (-1, 1)]


def best_plan(shop: Shop, start: ShopPlan) -> Planned:
    """Search from `start`. The search is repeated if its sample turns out too crude for the plan that it found.

    That is so where the profit depends on the starting stock, and where stock decays too fast for its steps.
    """
    best = _Search(shop, start).run()
    needed = best.search.trial.sample
    steps = needed.steps // 2 if needed.steps and needed.steps > FIRST_STEPS else None
    if needed.from_empty or steps:
        best = _Search(shop, best.plan, needed.from_empty, steps).run()
    return Planned(best.plan, best.means, best.search.trial, best.broken_limits, best.exceeds_share)


def beside_current_price(shop: Shop, planned: Planned) -> tuple[Planned, float]:
    """Return the plan to keep, and the best profit at today's price, which is NaN if no plan there keeps the limits.

    The plan at today's price is the one to keep if that price is allowed and earns no less.
    """
    plan, today = planned.plan, shop.inputs["current_price"]
    if plan.price == today:
        return planned, planned.means.profit
    try:
        old, new = (LevelScale.of(shop, price, plan.cycle_length, plan.days) for price in (plan.price, today))
        start = replace(plan, price=today, levels=new.levels(old.factors(plan.levels)))
        held = best_plan(shop.with_limits({"fixed_price": today}), start)
    except InputError:
        return planned, math.nan
    if held.broken or held.exceeds_share:
        return planned, math.nan
    is_no_worse = planned.broken or planned.exceeds_share or held.means.profit >= planned.means.profit
    is_kept = is_no_worse and DecisionRange.of_price(shop, plan.price).allows(today)
    return held if is_kept else planned, held.means.profit


class _Search:
    """Line searches along the cycle and the price. Each point on them gets its own best levels."""

    def __init__(
        self, shop: Shop, start: ShopPlan, from_empty: bool = False, steps: int | None = None
    ) -> None:
        self._shop, self._start = shop, start
        sample = replace(first_sample(shop, start), runs=_PILOT_RUNS, from_empty=from_empty, steps=steps)
        means = Trial(shop, start, sample).means(start.levels)
        self._tolerance = _TOLERANCE * profit_scale(shop, means)
        runs = _PILOT_RUNS * (means.error / (_SEARCH_ERROR * profit_scale(shop, means))) ** 2
        if start.days:
            # Each of a week's levels moves only a part of the profit, so they need more draws.
            runs *= 3
        blocks = sample.blocks * min(max(math.ceil(runs), 1), _MOST_SEARCH_SAMPLES)
        self._use(Sampling(_SEARCH_SEED, 1, blocks, from_empty, steps))

    def run(self) -> TriedPlan:
        best = self._value_on_fresh_draws(self._best_from(self._start))
        if not best.keeps_limits:
            # The limits are so tight that sampling error decides them, so search on the final sample itself.
            self._use(best.search.trial.sample)
            best = self._best_from(best.plan)
        return best

    def _use(self, sample: Sampling) -> None:
        """Start afresh on this sample."""
        self._sample = sample
        #: The greatest profit so far of a plan that keeps the limits.
        self._incumbent = -math.inf
        self._tried: dict[tuple[float, float, tuple[int, ...]], TriedPlan] = {}

    def _value_on_fresh_draws(self, best: TriedPlan) -> TriedPlan:
        """Value the plan in its final trial, and move its levels if a limit does not hold there."""
        best = best.search.polish(best)
        search = LevelSearch(valuing_trial(self._shop, best.plan), best.search.scale, self._tolerance)
        valued = search.evaluate(best.plan.levels)
        return valued if valued.keeps_limits else search.repair(valued)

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
        """Try every schedule with one safety factor for all days, and the best few with a factor for each day."""
        price, demand, factor = (
            self._best.plan.price,
            self._best.search.trial.demand,
            fmean(self._best.factors),
        )
        candidates = [
            self._best_levels(price, 7 / len(days), days, [factor] * len(days), demand)
            for days in schedules(self._shop)
        ]
        finalists = [
            each.search.coordinate_search(each) for each in sorted(candidates, key=_rank)[:_FINALISTS]
        ]
        self._best = best = min(finalists, key=_rank)
        self._tried[price, best.plan.cycle_length, best.plan.days] = best
        moved = self._along_price(best.plan.cycle_length)
        return moved if moved is best else moved.search.coordinate_search(moved)

    def _along_cycle(self, best_at: Callable[[float], TriedPlan]) -> TriedPlan:
        return self._along(DecisionRange.of_cycle(self._shop, self._best.plan.cycle_length), best_at)

    def _along_price(self, cycle: float) -> TriedPlan:
        prices = DecisionRange.of_price(self._shop, self._best.plan.price)
        return self._along(prices, lambda price: self._at(price, cycle))

    def _along(self, decision: DecisionRange, best_at: Callable[[float], TriedPlan]) -> TriedPlan:
        before = self._best
        after = line_search(
            lambda x: best_at(decision.at(x)), merit_of, decision.step, decision.finest, self._tolerance
        )
        self._best = before if before.merit.beats(after.merit) else after
        return after

    def _at_cycle(self, cycle: float) -> TriedPlan:
        return self._at(self._best.plan.price, cycle)

    def _at(self, price: float, cycle: float) -> TriedPlan:
        """Return the best levels at another price or cycle, starting from the safety factors of the best plan."""
        key = price, cycle, self._best.plan.days
        is_new = key not in self._tried
        try:
            tried = self._best_levels(*key, self._best.factors)
        except InputError:
            # Nobody buys at that price, or the cycle is too short to simulate.
            return self._best._replace(excess={"": math.inf})
        if is_new and tried.search.is_held_back(tried):
            # A limit on the busiest day holds back all levels that move together, which would misjudge this price.
            tried = self._tried[key] = tried.search.sweep(tried)
        return tried

    def _best_levels(
        self, price: float, cycle: float, days: tuple[int, ...], factors: Sequence[float], demand: Demand | None = None
    ) -> TriedPlan:  # fmt: skip
        """Move all levels together from these safety factors. `demand` may be reused from a trial at this price."""
        if (price, cycle, days) not in self._tried:
            scale = LevelScale.of(self._shop, price, cycle, days)
            plan = ShopPlan(price, cycle, scale.levels(factors), days)
            search = LevelSearch(Trial(self._shop, plan, self._sample, demand), scale, self._tolerance)
            # A week's levels gain more later, one by one, so none is given up early.
            tried = search.shift_all(plan.levels, incumbent=-math.inf if days else self._incumbent)
            self._tried[price, cycle, days] = tried
            if not tried.merit.violation:
                self._incumbent = max(self._incumbent, tried.means.profit)
        return self._tried[price, cycle, days]


def _rank(candidate: TriedPlan) -> tuple[float, float]:
    return candidate.merit.violation, -candidate.merit.profit
