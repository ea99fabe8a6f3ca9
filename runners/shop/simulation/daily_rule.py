"""Apply a plan day by day: work out one morning's order from a given stock, or replay given daily demands."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formulations.schema import schema_for
from runners.shop.simulation import shelf
from runners.shop.simulation.shelf import FLOWS, Goods, Timetable, advance
from runners.shop.simulation.shop import Shop, ShopPlan, priced, shops_of
from runners.shop.simulation.timetables import week_timetable
from runners.shop.simulation.trials import Ledger

Amounts = Sequence[float] | np.ndarray
#: A delivery covers at most so many days. That bridges three weekly deliveries that closed days cancel.
_LONGEST_COVER = 28
#: A day with a known demand is a draw from a list of one amount.
_ONLY_RANK, _FIRST_START = np.zeros(1, np.uint16), np.zeros(1, np.int64)


class AgedDelivery(NamedTuple):
    """Goods on order that will have used up a part of their shelf life when they come."""

    days_until: int
    age: int
    units: float


class OnHand(NamedTuple):
    """An item's goods on one morning."""

    #: The units on the shelf, by the days since they came.
    stock: Amounts = ()
    #: The units on order, by the days until they come. The first is this morning's delivery, if it is not yet shelved.
    due: Amounts = ()
    waiting: float = 0.0
    #: These come in addition to `due`. Only `DailyRule.order` reads them.
    due_aged: Sequence[AgedDelivery] = ()


class MorningOrder(NamedTuple):
    level: float
    projected_stock: float
    units: float


class Replayed(NamedTuple):
    """The units of each replayed day. `ordered` is NaN on a day without an order, and `held` is the mean stock."""

    ordered: np.ndarray
    delivered: np.ndarray
    sold: np.ndarray
    lost: np.ndarray
    #: The demand that found the shelf empty, whether it was lost or waited.
    short: np.ndarray
    wasted: np.ndarray
    held: np.ndarray
    #: Each day's costs, except its purchases.
    costs: np.ndarray
    #: The goods on the morning after the last day.
    on_hand: OnHand


class DailyRule:
    """The ordering rule of one shop's plan. Weekdays count from Monday, which is 0.

    A plan without delivery days orders every day, up to its level of the stock position.
    """

    def __init__(self, shop: Shop, plan: ShopPlan) -> None:
        self.shop, self.plan = shop, plan
        self.lead = math.ceil(shop.lead_time - 1e-9)
        #: The number of days, from the morning of an order, on whose demand that order can depend.
        self.days_ahead = self.lead + _LONGEST_COVER
        #: The levels by the weekday of the arrival, with NaN where nothing arrives.
        self.levels = np.full(7, np.nan)
        self.levels[list(plan.days or range(7))] = plan.levels

    @cached_property
    def _table(self) -> Timetable:
        shop, plan = self.shop, self.plan
        demand_rate = shop.demand_rate(plan.price, plan.cycle_length)
        table = week_timetable(shop, demand_rate, plan.days or tuple(range(7)))
        return table if plan.days else table._replace(counting=shelf.POSITION)

    def level_ordered_on(self, weekday: int) -> float:
        """Return the usual level of the order that is placed on this weekday, or NaN if none is."""
        return float(self.levels[(weekday + self.lead) % 7])

    def is_standing_order(self, weekday: int) -> bool:
        """Tell whether all earlier deliveries will have expired when this weekday's order comes."""
        if not self.plan.days:
            return False
        days_since = min((weekday + self.lead - day - 1) % 7 + 1 for day in self.plan.days)
        return days_since >= self.shop.shelf_life

    def days_that_matter(self, weekday: int, factors: Amounts | None = None) -> range:
        """Return the days, counted from the morning of an order, whose demand that order depends on."""
        _, end = self._covered_span(weekday, self._padded(factors))
        return range(self.lead if self.is_standing_order(weekday) else 0, math.ceil(end - 1e-9))

    def order(self, weekday: int, on_hand: OnHand, factors: Amounts | None = None) -> MorningOrder | None:
        """Work out this morning's order, or return None if none is placed on this weekday.

        `factors` multiply the demand of today and of each day after it; the days beyond them are usual ones. A
        factor of 0 is a closed day, on which nothing is delivered, so the delivery before it must last longer.
        """
        if math.isnan(self.level_ordered_on(weekday)):
            return None
        factors = self._padded(factors)
        if factors[self.lead] == 0:
            return MorningOrder(0.0, math.nan, 0.0)
        level, goods = self.level(weekday, factors), self._goods(on_hand)
        if self.plan.days:
            table = self._run_to_arrival(goods, on_hand.due_aged, weekday, factors)
        else:
            table = self._table
            for days_until, _, units in on_hand.due_aged:
                goods.due[days_until] += units
        flows = _run_day(table, np.full(len(table.covers), level), goods, 0, 0.0)
        return MorningOrder(level, float(flows[shelf.COUNTED]), float(flows[shelf.ORDERED]))

    def level(self, weekday: int, factors: Amounts | None = None) -> float:
        """Return the level of this weekday's order, for the demand of the very days that it covers.

        The level keeps the plan's safety factor. As in the simulation, the variance of demand is in proportion to
        its mean, so the safety stock grows with the square root of the demand.
        """
        usual_level, factors = self.level_ordered_on(weekday), self._padded(factors)
        if (factors == 1).all():
            return usual_level
        usual_mean, usual_variance = self._demand_to_cover(weekday, self._padded(None))
        mean, variance = self._demand_to_cover(weekday, factors)
        if (mean, variance) == (usual_mean, usual_variance):
            return usual_level
        safety_stock = (usual_level - usual_mean) * math.sqrt(variance / (usual_variance or math.inf))
        level = max(mean + safety_stock, 0.0) if mean else 0.0
        # Further digits would be noise, and a level in whole units stays whole.
        return float(round(level) if self.shop.is_whole and usual_level % 1 == 0 else f"{level:.4g}")

    def days_to_next_delivery(self, weekday: int, factors: Amounts | None = None) -> int:
        """Count the days from the arrival of this weekday's order to the next delivery on an open day."""
        factors = self._padded(factors)
        for later in range(1, _LONGEST_COVER):
            if not math.isnan(self.level_ordered_on(weekday + later)) and factors[self.lead + later] > 0:
                return later
        return _LONGEST_COVER

    def _padded(self, factors: Amounts | None) -> np.ndarray:
        """Return exactly `days_ahead` factors."""
        padded = np.ones(self.days_ahead)
        if factors is not None:
            padded[: len(factors)] = factors[: self.days_ahead]
        return padded

    def _mean_demands(self, weekday: int, factors: np.ndarray) -> np.ndarray:
        """Return the mean demand of each day from this weekday on. Only a week has a pattern of weekdays."""
        usual = self._table.mean_demand
        return factors * (usual[(weekday + np.arange(len(factors))) % 7] if self.plan.days else usual.mean())

    def _covered_span(self, weekday: int, factors: np.ndarray) -> tuple[float, float]:
        """Return the start and the end, in days from this morning, of the demand that the level must meet."""
        if self.plan.days:
            lasts = min(self.days_to_next_delivery(weekday, factors), self.shop.shelf_life)
            return self.lead, self.lead + lasts
        # A level of the stock position also holds what sells while the order is on its way.
        lasts = min(self.plan.cycle_length, self.shop.shelf_life)
        return 0, min(self.shop.lead_time + lasts, self.days_ahead)

    def _demand_to_cover(self, weekday: int, factors: np.ndarray) -> tuple[float, float]:
        """Return the mean of the demand that the level must meet, and the variance that its safety stock meets."""
        shop, demands = self.shop, self._mean_demands(weekday, factors)
        start, end = self._covered_span(weekday, factors)
        days = np.arange(len(demands))
        within = np.clip(end - days, 0, 1) * (days >= start)
        mean = at_risk = float(demands @ within)
        if not self.plan.days:
            # A cycle may outlast the days ahead, and its later days are usual ones.
            beyond = max(shop.lead_time + min(self.plan.cycle_length, shop.shelf_life) - end, 0)
            mean = at_risk = mean + beyond * float(self._table.mean_demand.mean())
        elif not self.is_standing_order(weekday):
            # What is left on the morning of the arrival is uncertain too.
            at_risk += float(demands[int(max(self.lead - shop.shelf_life + 1, 0)) : self.lead].sum())
        dispersion = shop.dispersion(shop.demand_rate(self.plan.price, self.plan.cycle_length))
        return mean, dispersion * at_risk + shop.case_size**2 / 12

    def _run_to_arrival(
        self, goods: Goods, due_aged: Sequence[AgedDelivery], weekday: int, factors: np.ndarray
    ) -> Timetable:
        """Move the goods, at each day's mean demand, to the morning on which this weekday's order comes.

        Return the timetable of the days that the delivery covers, in which an order comes at once.
        """
        demands = self._mean_demands(weekday, factors)
        without_orders = self._table._replace(covers=np.zeros(7, np.int64))
        for day in range(self.lead + 1):
            for days_until, age, units in due_aged:
                if days_until == day:
                    goods.shelf[min(age, len(goods.shelf) - 1)] += units
            if day < self.lead:
                _run_day(without_orders, self.levels, goods, (weekday + day) % 7, demands[day])
        cover = self.days_to_next_delivery(weekday, factors)
        return self._table._replace(
            lead=0,
            mean_demand=demands[self.lead : self.lead + cover],
            staying=self._table.staying[(weekday + self.lead + np.arange(cover)) % 7],
            covers=np.full(cover, cover, np.int64),
        )

    def replay(
        self, weekday: int, on_hand: OnHand, demand: Amounts, orders: Amounts | None = None
    ) -> Replayed:
        """Run days with this `demand`, starting on a `weekday`.

        Given `orders`, those are placed instead of the rule's own, and NaN stands for a day without one.
        """
        goods, table, levels = self._goods(on_hand), self._table, self.levels
        if orders is not None:
            table = table._replace(counting=shelf.NOTHING, covers=np.ones(7, np.int64))
        flows, waiting = np.zeros((len(demand), FLOWS)), np.full(len(demand) + 1, on_hand.waiting)
        for day, units in enumerate(demand):
            if orders is not None:
                levels = np.full(7, np.nan_to_num(orders[day]), dtype=float)
            flows[day] = _run_day(table, levels, goods, (weekday + day) % 7, units)
            waiting[day + 1] = goods.waiting[0]
        arrivals = (weekday + self.lead + np.arange(len(demand))) % 7
        is_placed = ~np.isnan(self.levels[arrivals] if orders is None else orders)
        ledger = Ledger(self.shop, replace(self.plan, cycle_length=1.0, days=()))
        costs = np.zeros(len(demand))
        for day, placed in enumerate(is_placed.tolist()):
            money = ledger.means(flows[day], self.plan.levels, as_drawn=True).money
            left_out = {"revenue", "purchasing"} if placed else {"revenue", "purchasing", "ordering"}
            costs[day] = sum(amount for name, amount in money.items() if name not in left_out)
        return Replayed(
            np.where(is_placed, flows[:, shelf.ORDERED], np.nan),
            flows[:, shelf.DELIVERED],
            flows[:, shelf.DEMANDED] - flows[:, shelf.LOST] - np.diff(waiting),
            flows[:, shelf.LOST],
            flows[:, shelf.SHORT],
            flows[:, shelf.SPOILED],
            flows[:, shelf.STOCK_TIME],
            costs,
            OnHand(goods.shelf[:, 0], goods.due[:, 0], float(goods.waiting[0])),
        )

    def _goods(self, on_hand: OnHand) -> Goods:
        """Put the goods into one lane. Stock that is older than any can be is taken to be on its last day."""
        ages = self._table.kept.shape[2]
        stock, due = np.zeros((ages, 1)), np.zeros((max(self.lead + 1, len(on_hand.due)), 1))
        stock[: len(on_hand.stock), 0] = on_hand.stock[:ages]
        stock[-1] += sum(on_hand.stock[ages:])
        due[: len(on_hand.due), 0] = on_hand.due
        return Goods(stock, due, np.full(1, float(on_hand.waiting)))


def _run_day(table: Timetable, levels: np.ndarray, goods: Goods, day: int, units: float) -> np.ndarray:
    """Run one day of the timetable with a demand of so many units, and return its flows."""
    flows, demand = np.zeros((FLOWS, 1)), np.empty((2, 7, 1))
    demand[0], demand[1] = units * (1 - table.lifo_share), units * table.lifo_share
    advance(table, levels, goods, flows, demand, _ONLY_RANK, _FIRST_START, int(day), int(day) + 1)
    return flows[:, 0]


def daily_rules(
    columns: Mapping[str, np.ndarray], plan: Mapping[str, Any], variations: Iterable[Any] = ()
) -> list[DailyRule | None]:
    """Return each row's rule, from its input columns and its result columns.

    The rule is None where a row is not a shop, or has no plan.
    """
    schema = schema_for(variations)
    values = schema.completed(columns)
    plan = priced({"cycle_length": np.ones(values.size), **plan}, values)
    plans = {row: each for row in range(values.size) if (each := ShopPlan.of(plan, row))}
    rules: list[DailyRule | None] = [None] * values.size
    with np.errstate(all="ignore"):
        for row, shop in shops_of(schema, values, plan, np.isin(np.arange(values.size), list(plans))):
            rules[row] = DailyRule(shop, plans[row])
    return rules
