"""Prepare what a back-test replays: each item's daily sales, and each week's plans from the days before it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.variations.week import BEST, LEVELS, SCHEDULES
from runners.io.batch.chunks import Work, cut
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.headers import input_of
from runners.io.tables.inspection import lay_out
from runners.io.tables.rows import CheckedRows
from runners.io.tables.sources import frame_table
from runners.options import Options
from runners.shop.calendar import parse_events
from runners.shop.fitting.caveats import EVENTS
from runners.shop.fitting.fit import Sources, fit_totals, items_frame
from runners.shop.fitting.labels import Key, key_of
from runners.shop.fitting.opening import off_sale
from runners.shop.fitting.series import erase_typos, stores_of
from runners.shop.fitting.totals import SalesTotals, ran_out, sum_lines
from runners.shop.simulation.daily_rule import DailyRule, daily_rules

#: The history shows sales at its own prices alone, so the inputs that would move a price are left out.
_PRICING = (
    "demand_curve", "elasticity", "min_price", "max_price", "fixed_price", "price_step", "price_ending",
    "min_margin",
)  # fmt: skip


@dataclass(frozen=True)
class DailySales:
    """What one item sold in one store on every day of the history. A back-test takes this for its demand."""

    labels: dict[str, Any]
    units: np.ndarray
    #: The latest that was known on each day, or NaN before the first.
    price: np.ndarray
    cost: np.ndarray
    #: False where the store was closed, and where the day's figure is mistyped.
    is_open: np.ndarray
    is_mistyped: np.ndarray
    ran_out: np.ndarray

    @cached_property
    def is_off_sale(self) -> np.ndarray:
        """The open days without a sale that `fit` does not take for demand."""
        days = np.zeros(len(self.units), bool)
        days[self.is_open] = off_sale(self.units[self.is_open], np.flatnonzero(self.is_open), period_days=1)
        return days


def daily_sales(totals: SalesTotals, labels: list[dict[str, Any]], since: int) -> dict[Key, DailySales]:
    """Spread out the sales of the items that sold in the last `since` days. Typos are erased from `totals`."""
    is_typo = ~np.isnan(totals.units)
    erase_typos(totals)
    is_typo &= np.isnan(totals.units)
    stores, days = stores_of(totals, Counter()), int(totals.period.max()) + 1

    def by_day(values: np.ndarray, entries: slice, absent: float) -> np.ndarray:
        spread = np.full(days, absent, values.dtype)
        spread[totals.period[entries]] = values[entries]
        return spread

    sales, stockouts = {}, ran_out(totals.stocked, totals.censored)
    for own, store, entries in zip(labels, totals.stores, totals.entries, strict=True):
        units = np.nan_to_num(by_day(totals.units, entries, 0))
        if units[-since:].any():
            price, cost = (
                pd.Series(by_day(values, entries, np.nan)).ffill().to_numpy()
                for values in (totals.price, totals.cost)
            )
            is_mistyped = by_day(is_typo, entries, False)
            is_open = np.isin(np.arange(days), stores[store].periods) & ~is_mistyped
            sold_out = by_day(stockouts, entries, False) & is_open
            sales[key_of(own)] = DailySales(own, units, price, cost, is_open, is_mistyped, sold_out)
    return sales


@dataclass(frozen=True)
class WeekPlan:
    """One item's plan for one week."""

    status: str
    message: str
    #: None where nothing is to be ordered.
    rule: DailyRule | None
    #: The same shelf and delivery days with levels of 0, for any other way to order. None without valid inputs.
    shelf: DailyRule | None
    unit_cost: float
    #: What the plan states: its demand on each weekday from Monday, and its means for a day.
    demand: np.ndarray
    profit: float = 0.0
    bought: float = 0.0
    fill_rate: float = 0.0
    waste_share: float = 0.0
    #: The factors that the fit estimated for the calendar's events.
    events: Mapping[str, float] = field(default_factory=dict)


class OwnRecords(NamedTuple):
    """What a replayed shop's till and orders show of one item, by day. NaN leaves a day as the history has it."""

    sold: np.ndarray
    delivered: np.ndarray


def week_plans(
    sources: Sources, eve: int, own_records: Mapping[Key, OwnRecords], delivery_days: str, warn: Warn
) -> dict[Key, WeekPlan]:
    """Fit and plan every item from the days up to `eve`, which counts as `date.toordinal` does.

    `own_records` take the place of the history's sales. `delivery_days` serves the rows without their own.
    """
    known = sources.lines.where(sources.lines.values["date"] <= eve)
    totals = sum_lines(known, Counter(), _ignore)
    orders = _rewrite_history(totals, list(map(key_of, totals.labels(known.labels))), own_records)
    fit = fit_totals(replace(sources, orders=orders), totals, Counter(), _ignore, must_match=False)
    items = items_frame(fit)
    # The user's own columns go too, since one of them may be named like the delivery days.
    own = (
        {column.heading for column in sources.catalogue.columns if not column.name}
        if sources.catalogue
        else ()
    )
    items = items.drop(columns=[name for name in items if name in own or input_of(name) in _PRICING])
    heading = next((name for name in items if input_of(name) == "delivery_days"), "delivery_days")
    given = items.get(heading, [None] * len(items))
    items[heading] = [days if isinstance(days, str) and days.strip() else delivery_days for days in given]

    table, options = frame_table(items, "the fitted items", ReadOptions()), Options()
    layout = replace(lay_out(table, ReadOptions(), warn), kept={})
    work = Work(layout, options, _plans_of)
    plans = [plan for chunk in cut(table, layout, options) for plan in work.solve(chunk)]
    # The events are read from the written cell, as `order` reads them.
    events = map(parse_events, fit.columns.get(EVENTS, [None] * len(plans)))
    return {
        key_of(fitted.labels): replace(plan, events=factors)
        for fitted, plan, factors in zip(fit.fits, plans, events, strict=True)
    }


def _ignore(_warning: str) -> None:
    """Drop a week's warning about the history, as the whole history has had its warnings once."""


def _rewrite_history(
    totals: SalesTotals, keys: list[Key], own_records: Mapping[Key, OwnRecords]
) -> dict[Key, dict[int, float]]:
    """Put the replayed shop's sales into `totals`, and return its deliveries as `fit --orders` would get them.

    The fit is not told which days sold out. It works that out from the deliveries, as it does in the routine.
    """
    orders = {}
    for key, entries in zip(keys, totals.entries, strict=True):
        if key not in own_records:
            continue
        sold, delivered = own_records[key]
        lived = entries.start + np.flatnonzero(~np.isnan(sold[totals.period[entries]]))
        totals.units[lived] = sold[totals.period[lived]]
        totals.stocked[lived], totals.censored[lived], totals.cleared[lived] = 1, False, 0
        for figures in totals.goods_moved.values():
            figures[lived] = np.nan
        days = np.flatnonzero(~np.isnan(delivered))
        orders[key] = dict(zip((totals.clock.start + days).tolist(), delivered[days].tolist(), strict=True))
    return orders


def _plans_of(rows: CheckedRows, results: dict[str, np.ndarray]) -> list[WeekPlan]:
    valid = np.flatnonzero(results["status"] != "invalid")
    inputs = {name: column[valid] for name, column in rows.inputs.items()}
    if "yes" in inputs.get("cost_only", ()):
        raise InputError(
            "a back-test compares profits, which a plan with cost_only ignores; remove that column"
        )
    planned = {name: column[valid] for name, column in results.items()}
    chosen = planned.get("chosen_days", [None] * len(valid))
    schedules = [
        SCHEDULES[(best or "daily") if days == BEST else days]
        for days, best in zip(inputs["delivery_days"], chosen, strict=True)
    ]
    zero_levels: dict[str, Any] = {
        name: np.array([0.0 if day in days else np.nan for days in schedules])
        for day, name in enumerate(LEVELS)
    }
    rules, shelves = (
        dict(zip(valid.tolist(), daily_rules(inputs, plan) if len(valid) else (), strict=True))
        for plan in (planned, planned | zero_levels | {"price": inputs["current_price"]})
    )

    def plan_of(row: int) -> WeekPlan:
        rule, shelf = rules.get(row) if results["status"][row] == "optimal" else None, shelves.get(row)
        stated: dict[str, Any] = {
            name: float(results[name][row]) for name in ("profit", "fill_rate", "waste_share")
        }
        stated["bought"] = float(results["order_quantity"][row] / results["cycle_length"][row])
        demand = rows.inputs["current_demand"][row] * shelf.shop.weekdays if shelf else np.zeros(7)
        message = (results["message"][row] or "").removeprefix(f"{rows.name_row(row)}: ")
        cost = float(rows.inputs["unit_cost"][row])
        return WeekPlan(results["status"][row], message, rule, shelf, cost, demand, **stated if rule else {})

    return list(map(plan_of, range(rows.size)))
