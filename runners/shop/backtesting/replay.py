"""One item's weeks, on the simulated shop's own shelf: under its plans, or ordering what sold a week ago."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from runners.shop.backtesting.plans import DailySales, WeekPlan
from runners.shop.simulation.daily_rule import DailyRule, OnHand

#: The columns of a ledger, which has a row for each week. The last is the part of the profit that came from
#: prices and unit costs other than the plan's.
PROFIT, DEMANDED, SERVED, BOUGHT, WASTED, FROM_PRICES = _COLUMNS = range(6)
_NOT_AT_ALL, _BY_PLAN, _BY_LAST_WEEK = range(3)


@dataclass(frozen=True)
class Weeks:
    """An item's plans, the first of which starts on the history's day `start`, a `weekday`."""

    sales: DailySales
    #: None before the item first sold.
    plans: Sequence[WeekPlan | None]
    start: int
    weekday: int

    def days(self, week: int) -> np.ndarray:
        return self.start + 7 * week + np.arange(7)

    def nearest(self, week: int) -> tuple[DailyRule, float]:
        """The shelf and the unit cost. An item that is out of season keeps those of the nearest week."""
        stocked = [(abs(at - week), at, plan) for at, plan in enumerate(self.plans) if plan and plan.shelf]
        plan = min(stocked)[2]
        assert plan.shelf
        return plan.shelf, plan.unit_cost


def stated(weeks: Weeks) -> np.ndarray:
    """The ledger that the plans expected, less the days on which the store was closed."""
    ledger = np.zeros((len(weeks.plans), len(_COLUMNS)))
    for week, plan in enumerate(weeks.plans):
        if plan and plan.demand.any():
            demand = np.roll(plan.demand, -weeks.weekday) @ weeks.sales.is_open[weeks.days(week)]
            profit, bought = (each * demand / plan.demand.mean() for each in (plan.profit, plan.bought))
            ledger[week] = profit, demand, demand * plan.fill_rate, bought, bought * plan.waste_share, 0
    return ledger


def realised(weeks: Weeks, by_last_week: bool = False) -> np.ndarray:
    """The ledger of the plans, or of ordering what sold a week ago. The shelf carries over."""
    sales, on_hand, ledger = weeks.sales, _at_the_start(weeks), np.zeros((len(weeks.plans), len(_COLUMNS)))
    for week, plan in enumerate(weeks.plans):
        shelf, unit_cost = weeks.nearest(week)
        rule = plan.rule if plan and not by_last_week else None
        covers = {day: _covered(weeks, shelf, day) for day in weeks.days(week).tolist()}
        ways = {day: _way_to_order(weeks, plan, covered, by_last_week) for day, covered in covers.items()}
        for way, run in groupby(ways, ways.get):
            days = np.array(list(run))
            orders = None if way == _BY_PLAN else np.full(len(days), np.nan)
            if way == _BY_LAST_WEEK:
                orders = np.array([_sold_a_week_before(sales, covers[day], day) for day in days])
            demand = sales.units[days]
            done = (rule or shelf).replay(
                (weeks.weekday + days[0] - weeks.start) % 7, on_hand, demand, orders
            )
            on_hand = done.on_hand
            # Goods are charged as they leave, so that what is left at the end is no loss.
            gone = done.sold + done.wasted
            cost = np.where(np.isnan(sales.cost[days]), unit_cost, sales.cost[days])
            margin = np.nan_to_num(sales.price[days]) @ done.sold - cost @ gone
            from_prices = margin - (rule.plan.price * done.sold - unit_cost * gone).sum() if rule else 0.0
            totals = (each.sum() for each in (demand, demand - done.short, gone, done.wasted))
            ledger[week] += margin - done.costs.sum(), *totals, from_prices
    return ledger


def _way_to_order(weeks: Weeks, plan: WeekPlan | None, covered: list[int], by_last_week: bool) -> int:
    """A shop knows its own opening days, whichever way it orders, and a fit learns of a change only afterwards."""
    if not _is_open(weeks.sales, covered):
        return _NOT_AT_ALL
    if by_last_week:
        return _BY_LAST_WEEK
    if not (plan and plan.rule):
        return _NOT_AT_ALL
    is_foreseen = plan.demand[(weeks.weekday + np.array(covered) - weeks.start) % 7].any()
    return _BY_PLAN if is_foreseen else _BY_LAST_WEEK


def _at_the_start(weeks: Weeks) -> OnHand:
    """An empty shelf, with what sold a week ago on order for the days of the lead time."""
    shelf, start = weeks.nearest(0)[0], weeks.start
    orders = (_covered(weeks, shelf, day) for day in range(start - shelf.lead, start))
    return OnHand(due=np.nan_to_num([_sold_a_week_before(weeks.sales, days, start) for days in orders]))


def _covered(weeks: Weeks, shelf: DailyRule, day: int) -> list[int]:
    """The days from the arrival of an order placed on `day` up to the next delivery; none if none is placed."""
    arrival = day + shelf.lead
    comes = ~np.isnan(np.roll(shelf.levels, -(weeks.weekday + arrival - weeks.start)))
    return list(range(arrival, arrival + 1 + int(np.argmax([*comes[1:], True])))) if comes[0] else []


def _is_open(sales: DailySales, days: list[int]) -> bool:
    return any(day >= len(sales.is_open) or sales.is_open[day] for day in days)


def _sold_a_week_before(sales: DailySales, days: list[int], today: int) -> float:
    """For each of `days`, the sales of the latest such weekday before `today` on which the store was open."""
    total = 0.0
    for day in days:
        earlier = (then for then in range(day - 7, -1, -7) if then < today and sales.is_open[then])
        total += next((sales.units[then] for then in earlier), 0.0) * _is_open(sales, [day])
    return total or np.nan
