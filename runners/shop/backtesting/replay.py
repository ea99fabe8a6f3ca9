"""Replay one item's weeks on the simulated shelf, under its plans or ordering what sold a week ago."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from runners.shop.backtesting.plans import DailySales, OwnRecords, WeekPlan
from runners.shop.calendar import Calendar
from runners.shop.fitting.labels import key_of
from runners.shop.simulation.daily_rule import DailyRule, OnHand

#: The columns of a ledger, which has a row for each week. The last is the part of the profit that came from
#: prices and unit costs other than the plan's.
PROFIT, DEMANDED, SERVED, BOUGHT, WASTED, FROM_PRICES = _COLUMNS = range(6)


@dataclass(frozen=True)
class Weeks:
    """One item's sales and plans. Days are counted from `first_date`, and the first plan starts on day `start`."""

    sales: DailySales
    #: One for each week that has been planned so far. It is None before the item first sold.
    plans: list[WeekPlan | None]
    first_date: date
    start: int
    calendar: Calendar
    #: Whether the shop knows of its closed days even where the calendar does not list them.
    knows_closures: bool

    def days(self, week: int) -> np.ndarray:
        return self.start + 7 * week + np.arange(7)

    def weekday(self, day: int) -> int:
        return (self.first_date.weekday() + day) % 7

    @property
    def has_shelf(self) -> bool:
        """Whether any week so far had valid inputs."""
        return any(plan and plan.shelf for plan in self.plans)

    def nearest(self, week: int) -> tuple[DailyRule, float]:
        """Return a week's shelf and unit cost. An item that is out of season keeps those of the nearest week."""
        stocked = [(abs(at - week), at, plan) for at, plan in enumerate(self.plans) if plan and plan.shelf]
        plan = min(stocked)[2]
        assert plan.shelf
        return plan.shelf, plan.unit_cost

    def factors(self, first: int, days: int, plan: WeekPlan | None) -> np.ndarray:
        """Return the calendar's factors from day `first` on, with the events as this plan knows them."""
        when, events = self.first_date + timedelta(first), plan.events if plan else {}
        return self.calendar.outlook(*key_of(self.sales.labels), when, days, events).factors

    @cached_property
    def _expects_to_open(self) -> np.ndarray:
        # A mistyped day has no demand to replay, so it is no one's fault and nothing is bought for it.
        is_known_open = self.sales.is_open if self.knows_closures else ~self.sales.is_mistyped
        return is_known_open & (self.factors(0, len(is_known_open), None) > 0)

    def expects_to_open(self, day: int) -> bool:
        return day >= len(self._expects_to_open) or bool(self._expects_to_open[day])


def stated(weeks: Weeks) -> np.ndarray:
    """Return the ledger that the plans expected, given what the shop knew of the days ahead."""
    ledger = np.zeros((len(weeks.plans), len(_COLUMNS)))
    for week, plan in enumerate(weeks.plans):
        if plan and plan.demand.any():
            days = weeks.days(week).tolist()
            factors = weeks.factors(days[0], 7, plan) * list(map(weeks.expects_to_open, days))
            demand = np.roll(plan.demand, -weeks.weekday(days[0])) @ factors
            profit, bought = (each * demand / plan.demand.mean() for each in (plan.profit, plan.bought))
            ledger[week] = profit, demand, demand * plan.fill_rate, bought, bought * plan.waste_share, 0
    return ledger


class Replay:
    """One way of ordering, followed day by day. The shelf carries over from week to week."""

    def __init__(self, weeks: Weeks, by_last_week: bool = False) -> None:
        self.weeks, self.by_last_week = weeks, by_last_week
        self.records = OwnRecords(*np.full((2, len(weeks.sales.units)), np.nan))
        self._ledger: list[np.ndarray] = []
        self._on_hand = OnHand()
        self._is_whole = bool((weeks.sales.units == np.rint(weeks.sales.units)).all())

    def catch_up(self) -> np.ndarray:
        """Replay the weeks that have been planned since the last call, and return the ledger of all weeks."""
        if not self._ledger:
            self._on_hand = _stock_at_the_start(self.weeks)
        for week in range(len(self._ledger), len(self.weeks.plans)):
            self._ledger.append(self._replay_week(week))
        return np.array(self._ledger)

    def _replay_week(self, week: int) -> np.ndarray:
        weeks, sales, plan = self.weeks, self.weeks.sales, self.weeks.plans[week]
        shelf, unit_cost = weeks.nearest(week)
        rule = plan.rule if plan and not self.by_last_week else None
        totals = np.zeros(len(_COLUMNS))
        for day in weeks.days(week).tolist():
            demand, units = sales.units[day], self._order(day, plan, shelf)
            done = (rule or shelf).replay(weeks.weekday(day), self._on_hand, [demand], [units])
            self._on_hand, sold, wasted = done.on_hand, done.sold[0], done.wasted[0]
            # Goods are charged as they leave, so that what is left at the end is no loss.
            gone = sold + wasted
            cost = unit_cost if math.isnan(sales.cost[day]) else sales.cost[day]
            margin = np.nan_to_num(sales.price[day]) * sold - cost * gone
            from_prices = margin - (rule.plan.price * sold - unit_cost * gone) if rule else 0.0
            totals += margin - done.costs[0], demand, demand - done.short[0], gone, wasted, from_prices
            # A day for which the plan has no demand stays as the history has it, as if it was stocked by hand.
            # Otherwise no new item, new season or new opening day could ever enter a fit.
            if plan and plan.demand[weeks.weekday(day)] > 0 and not sales.is_mistyped[day]:
                self.records.sold[day] = round(sold, 0 if self._is_whole else 9)
                self.records.delivered[day] = done.delivered[0]
        return totals

    def _order(self, day: int, plan: WeekPlan | None, shelf: DailyRule) -> float:
        """Decide the units to order on this day. NaN means that no order is placed."""
        weeks = self.weeks
        covered = _covered_days(weeks, shelf, day)
        if not any(map(weeks.expects_to_open, covered)):
            return math.nan
        if self.by_last_week:
            return _sold_a_week_before(weeks, covered, day)
        if not (plan and plan.rule):
            return math.nan
        # A shop that knows its opening days also knows when it opens on a day that its plan took for closed.
        if weeks.knows_closures and not plan.demand[list(map(weeks.weekday, covered))].any():
            return _sold_a_week_before(weeks, covered, day)
        factors = weeks.factors(day, plan.rule.days_ahead, plan)
        order = plan.rule.order(weeks.weekday(day), self._on_hand, factors)
        return order.units if order and factors[plan.rule.lead] > 0 else math.nan


def _stock_at_the_start(weeks: Weeks) -> OnHand:
    """Return an empty shelf, with what sold a week ago on order for the days of the lead time."""
    shelf, start = weeks.nearest(0)[0], weeks.start
    orders = (_covered_days(weeks, shelf, day) for day in range(start - shelf.lead, start))
    return OnHand(due=np.nan_to_num([_sold_a_week_before(weeks, days, start) for days in orders]))


def _covered_days(weeks: Weeks, shelf: DailyRule, day: int) -> list[int]:
    """List the days from the arrival of an order placed on `day` up to the next delivery, if one is placed."""
    arrival = day + shelf.lead
    comes = ~np.isnan(np.roll(shelf.levels, -weeks.weekday(arrival)))
    return list(range(arrival, arrival + 1 + int(np.argmax([*comes[1:], True])))) if comes[0] else []


def _sold_a_week_before(weeks: Weeks, days: list[int], today: int) -> float:
    """Add up, for each of `days`, the history's sales on the latest such weekday on which the store was open."""
    sales, total = weeks.sales, 0.0
    for day in filter(weeks.expects_to_open, days):
        earlier = (then for then in range(day - 7, -1, -7) if then < today and sales.is_open[then])
        total += next((sales.units[then] for then in earlier), 0.0)
    return total or math.nan
