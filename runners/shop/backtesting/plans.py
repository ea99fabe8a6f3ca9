"""One week's plans, from the lines up to its eve and from nothing later."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.variations.week import BEST, LEVELS, SCHEDULES
from runners.io.batch.chunks import Work, cut
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.data_frames import frame_table
from runners.io.tables.headers import input_of
from runners.io.tables.inspection import lay_out
from runners.io.tables.rows import CheckedRows
from runners.options import Options
from runners.shop.fitting.fit import Sources, fit_sources, items_frame
from runners.shop.fitting.labels import label_key
from runners.shop.fitting.lines import Lines
from runners.shop.fitting.opening import off_sale
from runners.shop.fitting.series import erase_typos, stores_of
from runners.shop.fitting.totals import Clock, ran_out, sum_lines
from runners.shop.simulation.daily_rule import DailyRule, daily_rules

#: An item in a store.
Key = tuple[str, ...]


@dataclass(frozen=True)
class DailySales:
    """One item in one store, with an entry for every day of the history."""

    labels: dict[str, Any]
    units: np.ndarray
    #: The latest known on each day; NaN before the first.
    price: np.ndarray
    cost: np.ndarray
    #: False where the store was closed, or the day's figure is mistyped.
    is_open: np.ndarray
    ran_out: np.ndarray

    @cached_property
    def is_off_sale(self) -> np.ndarray:
        """The open days without a sale that `fit` does not take for demand."""
        days = np.zeros(len(self.units), bool)
        days[self.is_open] = off_sale(self.units[self.is_open], period_days=1)
        return days


def key_of(labels: dict[str, Any]) -> Key:
    return tuple(map(label_key, labels.values()))


def daily_sales(lines: Lines, since: int, name: str, warn: Warn) -> tuple[Clock, dict[Key, DailySales]]:
    """Of the items that sold in the last `since` days. It leaves `lines` as they are."""
    if "date" not in lines.values:
        raise InputError(f"{name} has no dates, and a back-test replays days")
    totals = sum_lines(Lines(dict(lines.values), lines.labels), Counter(), warn)
    if not totals.clock.is_daily:
        raise InputError(f"{name} has totals by the {totals.clock.noun}, and a back-test replays days")
    is_typo = ~np.isnan(totals.units)
    erase_typos(totals)
    is_typo &= np.isnan(totals.units)
    stores, days = stores_of(totals, Counter()), int(totals.period.max()) + 1

    def by_day(values: np.ndarray, entries: slice, absent: float) -> np.ndarray:
        spread = np.full(days, absent, values.dtype)
        spread[totals.period[entries]] = values[entries]
        return spread

    found, stockouts = {}, ran_out(totals.stocked, totals.censored)
    for item, store, entries in zip(totals.items, totals.stores, totals.entries, strict=True):
        units = np.nan_to_num(by_day(totals.units, entries, 0))
        if units[-since:].any():
            codes = {"item": item, "store": store}
            labels = {label: typed[codes[label]] for label, typed in lines.labels.items()}
            price, cost = (
                pd.Series(by_day(values, entries, np.nan)).ffill().to_numpy()
                for values in (totals.price, totals.cost)
            )
            is_open = np.isin(np.arange(days), stores[store].periods) & ~by_day(is_typo, entries, False)
            found[key_of(labels)] = DailySales(
                labels, units, price, cost, is_open, by_day(stockouts, entries, False)
            )
    return totals.clock, found


#: The history shows sales at its own prices alone, so whatever would move a price is left out.
_PRICING = (
    "demand_curve", "elasticity", "min_price", "max_price", "fixed_price", "price_step", "price_ending",
    "min_margin",
)  # fmt: skip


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


def week_plans(sources: Sources, eve: int, delivery_days: str, warn: Warn) -> dict[Key, WeekPlan]:
    """`eve` is the last day that is known, as `date.toordinal` counts. `delivery_days` serves rows without any."""
    known = sources.lines.where(sources.lines.values["date"] <= eve)
    found = fit_sources(replace(sources, lines=known), lambda _: None, must_match=False)
    items = items_frame(found)
    items = items.drop(columns=[name for name in items if input_of(name) in _PRICING])
    heading = next((name for name in items if input_of(name) == "delivery_days"), "delivery_days")
    given = items.get(heading, [None] * len(items))
    items[heading] = [days if isinstance(days, str) and days.strip() else delivery_days for days in given]

    table, options = frame_table(items, "the fitted items", ReadOptions()), Options()
    layout = replace(lay_out(table, ReadOptions(), warn), kept={})
    work = Work(layout, options, _plans)
    plans = [plan for chunk in cut(table, layout, options) for plan in work.solve(chunk)]
    return {key_of(fitted.labels): plan for fitted, plan in zip(found.fits, plans, strict=True)}


def _plans(rows: CheckedRows, results: dict[str, np.ndarray]) -> list[WeekPlan]:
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

    def plan(row: int) -> WeekPlan:
        rule, shelf = rules.get(row) if results["status"][row] == "optimal" else None, shelves.get(row)
        stated = {name: float(results[name][row]) for name in ("profit", "fill_rate", "waste_share")}
        stated["bought"] = float(results["order_quantity"][row] / results["cycle_length"][row])
        demand = rows.inputs["current_demand"][row] * shelf.shop.weekdays if shelf else np.zeros(7)
        message = (results["message"][row] or "").removeprefix(f"{rows.name_row(row)}: ")
        cost = float(rows.inputs["unit_cost"][row])
        return WeekPlan(results["status"][row], message, rule, shelf, cost, demand, **stated if rule else {})

    return list(map(plan, range(rows.size)))
