"""`backtest`: find what the weekly routine of fitting, planning and ordering would have earned on a history."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.schema import BUILT_IN_SCHEMA
from runners.io.tables.cells import Warn, quoted
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import Source, read_options
from runners.phrases import counted
from runners.shop.backtesting.plans import daily_sales, week_plans
from runners.shop.backtesting.replay import (
    BOUGHT,
    DEMANDED,
    FROM_PRICES,
    PROFIT,
    SERVED,
    WASTED,
    Replay,
    Weeks,
    stated,
)
from runners.shop.fitting.catalogue import matching_rows
from runners.shop.fitting.caveats import UNKNOWN
from runners.shop.fitting.fit import Sources, read_sources
from runners.shop.fitting.labels import key_of, listed, named
from runners.shop.fitting.lines import Lines
from runners.shop.fitting.sell_outs import mark_sell_outs
from runners.shop.fitting.totals import SalesTotals, sum_lines

#: An item has three ledgers: as its plans stated, as they came out, and ordering what sold a week ago.
ACCOUNTS = ("stated", "realised", "last_week")
#: Each week is fitted on the sales that the replayed shop's own orders allowed, or on those of the history.
LIVED, HISTORY = FIT_ON = ("lived", "history")
DEFAULT_WEEKS = 26
#: The first fit has at least so many weeks. One more week, which is not counted, then fills the shelf.
_WEEKS_TO_FIT = 4
#: A smaller sum of money than this is a rounding error, which must not turn a profit of 0 into a loss.
_LEAST_MONEY = 1e-8


class Figures(NamedTuple):
    profit: float
    fill_rate: float
    waste_share: float


class ProfitGap(NamedTuple):
    """The realised profit less the stated one, by its cause."""

    #: The part that arose because the days' prices and unit costs were not the plan's.
    prices: float
    #: The rest, in the weeks in which the item was off sale for a day or more.
    off_sale: float
    #: The rest, in the other weeks.
    demand: float


@dataclass(frozen=True)
class ItemBacktest:
    """The back-test of one item in one store."""

    weeks: Weeks
    #: By account, with a row for each counted week. It is empty if the item could never be planned.
    ledgers: dict[str, np.ndarray]
    message: str

    @property
    def stockout_days(self) -> int:
        """The counted days on which the real shop's shelf ran empty."""
        return int(self.weeks.sales.ran_out[self.weeks.start + 7 :].sum())

    @property
    def gap(self) -> ProfitGap:
        stated, realised = self.ledgers["stated"], self.ledgers["realised"]
        rest = realised[:, PROFIT] - realised[:, FROM_PRICES] - stated[:, PROFIT]
        is_off = self.weeks.sales.is_off_sale[self.weeks.start + 7 :].reshape(-1, 7).any(axis=1)
        return ProfitGap(realised[:, FROM_PRICES].sum(), rest[is_off].sum(), rest[~is_off].sum())


@dataclass(frozen=True)
class Backtest:
    """The back-test of all items."""

    name: str
    items: list[ItemBacktest]
    #: The first day of each counted week.
    starts: np.ndarray
    #: Whether the history tells on which days the real shop's shelves ran empty.
    marks_stockouts: bool
    #: The days that were assumed for rows without their own.
    delivery_days: str | None
    fit_on: str
    has_calendar: bool

    def ledger(self, account: str) -> np.ndarray:
        """Add up all items' ledgers of one account."""
        return np.asarray(sum(each.ledgers[account] for each in self.items if each.ledgers))

    @property
    def gap(self) -> ProfitGap:
        gaps = np.sum([each.gap for each in self.items if each.ledgers], axis=0)
        return ProfitGap(*map(_money, gaps))

    def columns(self) -> dict[str, Any]:
        """Return the table of results, with a row for each item."""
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
    """Sum a ledger up over all its weeks."""
    total = ledger.sum(axis=0)
    with np.errstate(invalid="ignore"):
        fill_rate, waste_share = total[SERVED] / total[DEMANDED], total[WASTED] / total[BOUGHT]
    return Figures(_money(total[PROFIT]), float(fill_rate), float(waste_share))


def _money(amount: float) -> float:
    return 0.0 if abs(amount) < _LEAST_MONEY else float(amount)


def backtest(
    sales: Source,
    *,
    items: Source,
    weeks: int = DEFAULT_WEEKS,
    delivery_days: str | None = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
    calendar: "Source | None" = None,
    fit_on: str = LIVED,
) -> pd.DataFrame:
    """Replay the last weeks of a daily history under the routine of `fit`, `solve_table` and `order`.

    Each week is fitted and planned from the days before it, and its sales then become the demand on a simulated
    shelf. See docs/reference/backtest.md.

    Args:
        sales: The history, as for `fit`. It must have dates, and be by the day or finer.
        items: The catalogue, with each item's shelf life, lead time and costs.
        weeks: How many of the history's last weeks to replay.
        delivery_days: The delivery days of the items for which the catalogue has none. The default is daily.
        rename: A mapping from the files' headings to our names.
        date_order: "dmy", "mdy" or "ymd", for dates that do not show their order.
        calendar: A frame or file of closed days and events, as for `fit` and `order`.
        fit_on: "lived" refits on what the plans' own orders let the shop sell, and knows only what `order` could
            know. "history" refits on the original sales, and knows every closed day in advance.

    Returns:
        A row for each item and store, with its profit, fill rate and waste three times: as the plans stated
        them, as they were realised, and as ordering last week's sales would have given them.

    Examples:
        >>> days = pd.date_range("2025-01-06", periods=42)
        >>> sales = pd.DataFrame({"date": days, "item": "rolls", "units": 40, "price": 1.0})
        >>> catalogue = pd.DataFrame({"item": ["rolls"], "unit_cost": 0.4, "shelf_life": 1})
        >>> float(backtest(sales, items=catalogue, weeks=1).last_week_profit[0])
        168.0
    """

    def warn(text: str) -> None:
        warnings.warn(text, stacklevel=2)

    check_request(weeks, delivery_days, fit_on)
    sources = read_sources(sales, items, read_options(rename), date_order, warn, calendar=calendar)
    return pd.DataFrame(run_backtest(sources, weeks, delivery_days, warn, fit_on).columns())


def check_request(weeks: int, delivery_days: str | None, fit_on: str) -> None:
    """Refuse arguments that cannot work, before a long history is read."""
    if isinstance(weeks, bool) or not isinstance(weeks, int | np.integer) or weeks < 1:
        raise InputError(f"the number of weeks must be an integer, 1 or more, not {quoted(weeks)}")
    entry = BUILT_IN_SCHEMA.inputs["delivery_days"]
    if delivery_days is not None and entry.word(delivery_days) is None:
        raise InputError(f"delivery_days must be {entry.requirement}, not {quoted(delivery_days)}")
    if fit_on not in FIT_ON:
        raise InputError(f"fit_on must be {' or '.join(FIT_ON)}, not {quoted(fit_on)}")


def run_backtest(
    sources: Sources,
    weeks: int,
    delivery_days: str | None,
    warn: Warn,
    fit_on: str = LIVED,
    progress: bool = False,
) -> Backtest:
    """Back-test a history that has been read."""
    if sources.catalogue is None:
        raise InputError("a back-test needs a catalogue of items, with their shelf lives and costs")
    totals = _daily_totals(sources, weeks, warn)
    clock, length, labels = totals.clock, int(totals.period.max()) + 1, totals.labels(sources.lines.labels)
    keys = list(map(key_of, labels))
    rows = matching_rows(keys, sources.catalogue, warn)
    in_catalogue = {key for key, row in zip(keys, rows, strict=True) if row is not None}
    sources.calendar.check_names(keys, warn)
    totals, evidence = mark_sell_outs(totals, keys, sources.catalogue.goods(rows, warn), {}, warn)
    start, first_date = length - 7 * (weeks + 1), date.fromordinal(clock.start)
    replays = {
        key: Replay(Weeks(sales, [], first_date, start, sources.calendar, knows_closures=fit_on == HISTORY))
        for key, sales in daily_sales(totals, labels, 7 * weeks).items()
    }
    if not replays:
        raise InputError(f"nothing sold in the last {counted(weeks, 'week')} of {sources.name}")

    own_records = {key: replay.records for key, replay in replays.items()} if fit_on == LIVED else {}
    # Each week would repeat the same warnings, so they are gathered and given once.
    warned: dict[str, None] = {}
    with progress_bar(weeks + 1, progress, "Planning each week") as advance:
        for first in range(start, length, 7):
            advance(0)
            eve = clock.start + first - 1
            plans = week_plans(sources, eve, own_records, delivery_days or "daily", warned.setdefault)
            for key, replay in replays.items():
                replay.weeks.plans.append(plans.get(key) if key in in_catalogue else None)
                if fit_on == LIVED and replay.weeks.has_shelf:
                    replay.catch_up()
            advance(1)
    for warning in warned:
        warn(warning)

    items = {named(key): _item_backtest(replay, key in in_catalogue) for key, replay in replays.items()}
    _check_items(items, warn)
    return Backtest(
        name=sources.name,
        items=list(items.values()),
        starts=clock.dates(np.arange(start + 7, length, 7)),
        marks_stockouts=set(evidence) != {UNKNOWN},
        delivery_days=None if sources.catalogue.fills("delivery_days") else delivery_days or "daily",
        fit_on=fit_on,
        has_calendar=bool(sources.calendar),
    )


def _daily_totals(sources: Sources, weeks: int, warn: Warn) -> SalesTotals:
    """Sum the whole history by day, and refuse one that cannot be replayed for so many weeks."""
    name, lines = sources.name, sources.lines
    if "date" not in lines.values:
        raise InputError(f"{name} has no dates, and a back-test replays days")
    totals = sum_lines(Lines(dict(lines.values), lines.labels), Counter(), warn)
    if not totals.clock.is_daily:
        raise InputError(f"{name} has totals by the {totals.clock.noun}, and a back-test replays days")
    length = int(totals.period.max()) + 1
    if weeks > (most := length // 7 - _WEEKS_TO_FIT - 1):
        remedy = f"give --weeks {most} or fewer" if most > 0 else f"it needs {7 * (_WEEKS_TO_FIT + 2)}"
        raise InputError(
            f"{name} has {counted(length, 'day')}, too few to replay {counted(weeks, 'week')} after "
            f"{_WEEKS_TO_FIT + 1} to fit and to fill the shelf; {remedy}"
        )
    return totals


def _item_backtest(replay: Replay, is_in_catalogue: bool) -> ItemBacktest:
    weeks, plans = replay.weeks, replay.weeks.plans
    if not is_in_catalogue:
        return ItemBacktest(weeks, {}, "the catalogue has no row for it")
    if not weeks.has_shelf:
        faults = [plan.message for plan in plans if plan and plan.status == "invalid"]
        return ItemBacktest(weeks, {}, faults[-1] if faults else "it was not on sale before the last week")
    ledgers = (stated(weeks), replay.catch_up(), Replay(weeks, by_last_week=True).catch_up())
    message = ""
    if idle := [plan for plan in plans[1:] if not (plan and plan.rule)]:
        reasons = [f"{plan.status}, as {plan.message}" for plan in idle if plan and plan.message]
        message = f"no plan in {len(idle)} of the weeks: {reasons[-1] if reasons else 'it had not sold yet'}"
    # The first week only fills the shelf.
    return ItemBacktest(
        weeks, {account: ledger[1:] for account, ledger in zip(ACCOUNTS, ledgers, strict=True)}, message
    )


def _check_items(items: dict[str, ItemBacktest], warn: Warn) -> None:
    """Refuse a back-test in which nothing was planned, and warn of the items whose figures may mislead."""
    left_out = [name for name, each in items.items() if not each.ledgers]
    if len(left_out) == len(items):
        raise InputError(f"no item could be planned: {items[left_out[0]].message}")
    if left_out:
        warn(f"these are left out of the totals, as they could not be planned: {listed(left_out)}")
    shops = {name: each.weeks.nearest(0)[0].shop for name, each in items.items() if each.ledgers}
    if lasting := [name for name, shop in shops.items() if np.isinf(shop.shelf_life) and not shop.decays]:
        warn(f"these have no shelf_life or decay_rate, and so never spoil: {listed(lasting)}")
