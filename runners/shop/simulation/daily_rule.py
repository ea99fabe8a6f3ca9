"""A plan applied day by day: one morning's order from a given stock, and a replay of given daily demands."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formulations.schema import schema_for
from runners.shop.simulation import shelf
from runners.shop.simulation.ledger import Ledger
from runners.shop.simulation.shelf import FLOWS, Goods, Timetable, advance
from runners.shop.simulation.shop import Shop, ShopPlan, priced, shops_of
from runners.shop.simulation.timetables import week_timetable

_ONLY_RANK, _FIRST = np.zeros(1, np.uint16), np.zeros(1, np.int64)


class OnHand(NamedTuple):
    #: By the days since it came.
    stock: Sequence[float] | np.ndarray = ()
    #: By the days until it comes; the first is this morning's delivery, if that is not yet on the shelf.
    due: Sequence[float] | np.ndarray = ()
    waiting: float = 0.0


class MorningOrder(NamedTuple):
    level: float
    projected_stock: float
    units: float


class Replayed(NamedTuple):
    """Units by day. `ordered` is NaN on a day without an order, and `held` is the day's mean stock."""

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
    #: On the morning after.
    on_hand: OnHand


class DailyRule:
    """A plan without delivery days orders every day, up to its level of the stock position."""

    def __init__(self, shop: Shop, plan: ShopPlan) -> None:
        self.shop, self.plan = shop, plan
        self.lead = math.ceil(shop.lead_time - 1e-9)
        #: By the weekday of the arrival, from Monday; NaN where nothing arrives.
        self.levels = np.full(7, np.nan)
        self.levels[list(plan.days or range(7))] = plan.levels

    @cached_property
    def _table(self) -> Timetable:
        shop, plan = self.shop, self.plan
        table = week_timetable(
            shop, shop.demand_rate(plan.price, plan.cycle_length), plan.days or tuple(range(7))
        )
        return table if plan.days else table._replace(counting=shelf.POSITION)

    def level_ordered_on(self, weekday: int) -> float:
        """NaN if no order is placed on this day."""
        return float(self.levels[(weekday + self.lead) % 7])

    def order(self, weekday: int, on_hand: OnHand) -> MorningOrder | None:
        """None if no order is placed on this day."""
        level = self.level_ordered_on(weekday)
        if math.isnan(level):
            return None
        flows = _day(self._table, self.levels, self._goods(on_hand), weekday, 0.0)
        return MorningOrder(level, float(flows[shelf.COUNTED]), float(flows[shelf.ORDERED]))

    def replay(
        self, weekday: int, on_hand: OnHand, demand: Sequence[float] | np.ndarray,
        orders: Sequence[float] | np.ndarray | None = None,
    ) -> Replayed:  # fmt: skip
        """Run days of this `demand`, from a `weekday` on. `orders` are placed in place of the rule's; NaN is none."""
        goods, table, levels = self._goods(on_hand), self._table, self.levels
        if orders is not None:
            table = table._replace(counting=shelf.NOTHING, covers=np.ones(7, np.int64))
        flows, waiting = np.zeros((len(demand), FLOWS)), np.full(len(demand) + 1, on_hand.waiting)
        for day, units in enumerate(demand):
            if orders is not None:
                levels = np.full(7, np.nan_to_num(orders[day]), dtype=float)
            flows[day], waiting[day + 1] = (
                _day(table, levels, goods, (weekday + day) % 7, units),
                goods.waiting[0],
            )
        arrivals = (weekday + self.lead + np.arange(len(demand))) % 7
        is_placed = ~np.isnan(self.levels[arrivals] if orders is None else orders)
        ledger = Ledger(self.shop, replace(self.plan, cycle_length=1.0))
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
        """Stock that is older than any can be is taken to be on its last day."""
        ages = self._table.kept.shape[2]
        stock, due = np.zeros((ages, 1)), np.zeros((max(self.lead + 1, len(on_hand.due)), 1))
        stock[: len(on_hand.stock), 0] = on_hand.stock[:ages]
        stock[-1] += sum(on_hand.stock[ages:])
        due[: len(on_hand.due), 0] = on_hand.due
        return Goods(stock, due, np.full(1, float(on_hand.waiting)))


def _day(table: Timetable, levels: np.ndarray, goods: Goods, weekday: int, units: float) -> np.ndarray:
    flows, demand = np.zeros((FLOWS, 1)), np.empty((2, 7, 1))
    demand[0], demand[1] = units * (1 - table.lifo_share), units * table.lifo_share
    advance(table, levels, goods, flows, demand, _ONLY_RANK, _FIRST, int(weekday), int(weekday) + 1)
    return flows[:, 0]


def daily_rules(
    columns: Mapping[str, np.ndarray], plan: Mapping[str, Any], variations: Iterable[Any] = ()
) -> list[DailyRule | None]:
    """For input columns and the result columns of their plans. None where a row is no shop, or has no plan."""
    schema = schema_for(variations)
    values = schema.completed(columns)
    plan = priced({"cycle_length": np.ones(values.size), **plan}, values)
    plans = [ShopPlan.of(plan, row) for row in range(values.size)]
    rules: list[DailyRule | None] = [None] * values.size
    with np.errstate(all="ignore"):
        for row, shop in shops_of(
            schema, values, plan, np.array([each is not None for each in plans], dtype=bool)
        ):
            rules[row] = DailyRule(shop, plans[row])  # type: ignore[arg-type]
    return rules
