"""One week's plans, from the lines up to its eve and from nothing later."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.variations.week import BEST, LEVELS, SCHEDULES
from runners.io.batch.chunks import Work, cut
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.data_frames import frame_table
from runners.io.tables.headers import input_of
from runners.io.tables.inspection import lay_out
from runners.io.tables.rows import CheckedRows
from runners.options import Options
from runners.shop.backtesting.sales import Key, key_of
from runners.shop.fitting.fit import Sources, fit_sources, items_frame
from runners.shop.simulation.daily_rule import DailyRule, daily_rules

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
