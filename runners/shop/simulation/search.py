"""From the model's plan to the best one in the simulation, valued on draws that the search has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from formulations import InputError
from runners.shop.simulation.decisions import DecisionRange, schedules
from runners.shop.simulation.draws import Demand
from runners.shop.simulation.ledger import Means
from runners.shop.simulation.levels import LevelScale, LevelSearch, TriedPlan, merit_of
from runners.shop.simulation.line_search import line_search
from runners.shop.simulation.shop import Shop, ShopPlan, delivery_gaps
from runners.shop.simulation.trials import Sampling, Trial
from runners.shop.simulation.valuation import first_sample, profit_scale, valuing_trial

#: As shares of the `profit_scale`: a gain too small to seek, and the error of the sample on which plans are compared.
_TOLERANCE, _SEARCH_ERROR = 3e-4, 5e-3
_PILOT_RUNS, _MOST_SEARCH_SAMPLES = 4, 8
_FINALISTS = 3
_SEARCH_SEED = (1, 0)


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
