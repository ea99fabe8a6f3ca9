"""`backtest`: what weekly plans would have earned on a history's own sales."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.schema import BUILT_IN_SCHEMA
from runners.io.tables.cells import Warn, quoted
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import Source, read_options
from runners.phrases import counted
from runners.shop.backtesting.plans import daily_sales, key_of, week_plans
from runners.shop.backtesting.replay import (
    BOUGHT,
    DEMANDED,
    FROM_PRICES,
    PROFIT,
    SERVED,
    WASTED,
    Weeks,
    realised,
    stated,
)
from runners.shop.fitting.catalogue import matching_rows
from runners.shop.fitting.fit import Sources, read_sources
from runners.shop.fitting.labels import listed

#: The ledgers of an item: as its plans stated, as they came out, and ordering what sold a week ago.
ACCOUNTS = ("stated", "realised", "last_week")
DEFAULT_WEEKS = 26
#: The first fit has at least so many weeks. One more week, which is not counted, then fills the shelf.
_WEEKS_TO_FIT = 4
HIDDEN_DEMAND = "Sales stand for demand here, and they hide the demand that met an empty shelf."


class Figures(NamedTuple):
    profit: float
    fill_rate: float
    waste_share: float


class ProfitGap(NamedTuple):
    """The realised profit less the stated one, by its cause."""

    #: The days' prices and unit costs were not the plan's.
    prices: float
    #: At the plan's prices, in the weeks in which the item was off sale for a day or more.
    off_sale: float
    #: At the plan's prices, in the other weeks.
    demand: float


@dataclass(frozen=True)
class ItemBacktest:
    """One item in one store."""

    weeks: Weeks
    #: By account, with a row for each counted week. Empty if the item could never be planned.
    ledgers: dict[str, np.ndarray]
    message: str

    @property
    def stockout_days(self) -> int:
        return int(self.weeks.sales.ran_out[self.weeks.start + 7 :].sum())

    @property
    def gap(self) -> ProfitGap:
        stated, realised = self.ledgers["stated"], self.ledgers["realised"]
        rest = realised[:, PROFIT] - realised[:, FROM_PRICES] - stated[:, PROFIT]
        is_off = self.weeks.sales.is_off_sale[self.weeks.start + 7 :].reshape(-1, 7).any(axis=1)
        return ProfitGap(realised[:, FROM_PRICES].sum(), rest[is_off].sum(), rest[~is_off].sum())


@dataclass(frozen=True)
class Backtest:
    name: str
    items: list[ItemBacktest]
    #: The first day of each counted week.
    starts: np.ndarray
    marks_stockouts: bool
    #: The days that were assumed for rows without their own.
    delivery_days: str | None

    def ledger(self, account: str) -> np.ndarray:
        """Of all items together."""
        return np.asarray(sum(each.ledgers[account] for each in self.items if each.ledgers))

    @property
    def gap(self) -> ProfitGap:
        return ProfitGap(*np.sum([each.gap for each in self.items if each.ledgers], axis=0).tolist())

    def columns(self) -> dict[str, Any]:
        labels = [each.weeks.sales.labels for each in self.items]
        columns: dict[str, Any] = {name: [own[name] for own in labels] for name in labels[0]}
        for at, figure in enumerate(Figures._fields):
            for account in ACCOUNTS:
                values = [
                    figures(each.ledgers[account])[at] if each.ledgers else np.nan for each in self.items
                ]
                columns[f"{account}_{figure}"] = np.array(values)
        days = [each.stockout_days if self.marks_stockouts else None for each in self.items]
        return columns | {"stockout_days": days, "message": [each.message for each in self.items]}


def figures(ledger: np.ndarray) -> Figures:
    """Over all its weeks."""
    total = ledger.sum(axis=0)
    with np.errstate(invalid="ignore"):
        return Figures(
            float(total[PROFIT]),
            float(total[SERVED] / total[DEMANDED]),
            float(total[WASTED] / total[BOUGHT]),
        )


def backtest(
    sales: Source,
    *,
    items: Source,
    weeks: int = DEFAULT_WEEKS,
    delivery_days: str | None = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Replay the last `weeks` of a daily history, each under plans fitted to the days before it.

    Returns each item's profit, fill rate and waste: as stated, as realised, and ordering what sold a week ago.
    The arguments are those of `fit`. `delivery_days` serves the items for which the catalogue has none.
    See docs/reference/order.md.

    The shop orders nothing for its closed days, and follows last week's rule on a day that its plan took for
    closed. That rule orders what sold on the latest such weekdays on which the store was open.

    >>> days = pd.date_range("2025-01-06", periods=42)
    >>> sales = pd.DataFrame({"date": days, "item": "rolls", "units": 40, "price": 1.0})
    >>> catalogue = pd.DataFrame({"item": ["rolls"], "unit_cost": 0.4, "shelf_life": 1})
    >>> float(backtest(sales, items=catalogue, weeks=1).last_week_profit[0])
    168.0
    """

    def warn(text: str) -> None:
        warnings.warn(text, stacklevel=2)

    check_request(weeks, delivery_days)
    sources = read_sources(sales, items, read_options(rename), date_order, warn, progress=False)
    return pd.DataFrame(run_backtest(sources, weeks, delivery_days, warn).columns())


def check_request(weeks: int, delivery_days: str | None) -> None:
    if isinstance(weeks, bool) or not isinstance(weeks, int | np.integer) or weeks < 1:
        raise InputError(f"the number of weeks must be a whole number, 1 or more, not {quoted(weeks)}")
    entry = BUILT_IN_SCHEMA.inputs["delivery_days"]
    if delivery_days is not None and entry.word(delivery_days) is None:
        raise InputError(f"delivery_days must be {entry.requirement}, not {quoted(delivery_days)}")


def run_backtest(
    sources: Sources, weeks: int, delivery_days: str | None, warn: Warn, progress: bool = False
) -> Backtest:
    if sources.catalogue is None:
        raise InputError("a back-test needs a catalogue of items, with their shelf lives and costs")
    clock, sold = daily_sales(sources.lines, 7 * weeks, sources.name, warn)
    labels = _labels_of(sources)
    keys = (key_of(dict(zip(labels, own, strict=True))) for own in zip(*labels.values(), strict=True))
    rows = dict(zip(keys, matching_rows(labels, sources.catalogue, warn), strict=True))
    length = int(sources.lines.values["date"].max()) - clock.start + 1
    if weeks > (most := length // 7 - _WEEKS_TO_FIT - 1):
        remedy = f"give --weeks {most} or fewer" if most > 0 else f"it needs {7 * (_WEEKS_TO_FIT + 2)}"
        raise InputError(
            f"{sources.name} has {counted(length, 'day')}, too few to replay {counted(weeks, 'week')} after "
            f"{_WEEKS_TO_FIT + 1} to fit and to fill the shelf; {remedy}"
        )
    if not sold:
        raise InputError(f"nothing sold in the last {counted(weeks, 'week')} of {sources.name}")

    start, plans, warned = length - 7 * (weeks + 1), [], dict[str, None]()
    with progress_bar(weeks + 1, progress, "Planning each week") as advance:
        for first in range(start, length, 7):
            advance(0)
            found = week_plans(sources, clock.start + first - 1, delivery_days or "daily", warned.setdefault)
            plans.append({key: plan for key, plan in found.items() if key in sold and rows[key] is not None})
            advance(1)
    for warning in warned:
        warn(warning)
    weekday = int(clock.weekdays(np.array(start)))
    items = [
        _replayed(Weeks(each, [week.get(key) for week in plans], start, weekday), rows[key] is not None)
        for key, each in sold.items()
    ]
    if not any(each.ledgers for each in items):
        raise InputError(f"no item could be planned: {items[0].message}")
    _warn_of_items(dict(zip(map(" in ".join, sold), items, strict=True)), warn)
    starts = clock.dates(np.arange(start + 7, length, 7))
    assumed = None if sources.catalogue.fills("delivery_days") else delivery_days or "daily"
    return Backtest(sources.name, items, starts, "stockout" in sources.used, assumed)


def _warn_of_items(items: dict[str, ItemBacktest], warn: Warn) -> None:
    if left_out := [name for name, each in items.items() if not each.ledgers]:
        warn(f"left out of the totals, as they could not be planned: {listed(left_out)}")
    shops = {name: each.weeks.nearest(0)[0].shop for name, each in items.items() if each.ledgers}
    if lasting := [name for name, shop in shops.items() if np.isinf(shop.shelf_life) and not shop.decays]:
        warn(f"these have no shelf_life or decay_rate, and so never spoil: {listed(lasting)}")


def _labels_of(sources: Sources) -> dict[str, list[Any]]:
    """Every item and store of the history."""
    lines = sources.lines
    codes = pd.DataFrame({name: lines.values[name] for name in lines.labels}).drop_duplicates()
    return {name: [typed[code] for code in codes[name]] for name, typed in lines.labels.items()}


def _replayed(weeks: Weeks, is_in_catalogue: bool) -> ItemBacktest:
    if not is_in_catalogue:
        return ItemBacktest(weeks, {}, "the catalogue has no row for it")
    plans = weeks.plans
    if not any(plan and plan.shelf for plan in plans):
        faults = [plan.message for plan in plans if plan and plan.status == "invalid"]
        return ItemBacktest(weeks, {}, faults[-1] if faults else "it was not on sale before the last week")
    ledgers = (stated(weeks), realised(weeks), realised(weeks, by_last_week=True))
    idle = [plan for plan in plans[1:] if not (plan and plan.rule)]
    message = ""
    if idle:
        reasons = [f"{plan.status}, as {plan.message}" for plan in idle if plan and plan.message]
        message = f"no plan in {len(idle)} of the weeks: {reasons[-1] if reasons else 'it had not sold yet'}"
    return ItemBacktest(
        weeks, {account: ledger[1:] for account, ledger in zip(ACCOUNTS, ledgers, strict=True)}, message
    )
