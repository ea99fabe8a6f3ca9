"""`fit`: turn a sales history into a table of items that can be planned."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.variations.week import DAYS, WEEKDAY_DEMANDS
from runners.io.tables.cells import ReadOptions, Table, Warn, quoted
from runners.io.tables.headers import renamed_in_each
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import Numbers, python_values
from runners.io.tables.sources import Source, open_source, read_options
from runners.shop.calendar import CALENDAR_HEADINGS, NO_CALENDAR, Calendar, format_events, read_calendar
from runners.shop.fitting.catalogue import Catalogue, CatalogueEntry, join, matching_rows, read_catalogue
from runners.shop.fitting.caveats import (
    EVENTS,
    LAST_DATE,
    PRICED,
    SELL_OUT_CAUTION,
    STOCKOUTS,
    hides_sell_outs,
)
from runners.shop.fitting.columns import HEADINGS, LABELS, NUMBER_COLUMNS, locate_columns, unused_headings
from runners.shop.fitting.dates import check_order
from runners.shop.fitting.history import Fitted, fit_history
from runners.shop.fitting.labels import Key, key_of, listed, named
from runners.shop.fitting.lines import Lines, read_lines
from runners.shop.fitting.regression import statsmodels
from runners.shop.fitting.sell_outs import (
    ORDER_HEADINGS,
    Orders,
    OrderSources,
    mark_sell_outs,
    match_orders,
    order_files,
    read_orders,
)
from runners.shop.fitting.series import split_series
from runners.shop.fitting.totals import Clock, SalesTotals, sum_lines

#: This is the regression's own curve, whose elasticity is the same at every price.
CURVE = "isoelastic"
#: An item gets a warning of its absence for so many days after its last sale. After that its season is over.
_RECENT_DAYS = 28


@dataclass(frozen=True)
class Sources:
    """A history and the files that go with it, as they were read."""

    name: str
    lines: Lines
    catalogue: Catalogue | None
    calendar: Calendar
    orders: Orders
    #: The heading of each column that was used, by our name for it.
    used: dict[str, str]
    unused: list[str]


@dataclass(frozen=True)
class Fit:
    """Everything that the fit of a history found."""

    name: str
    fits: list[Fitted]
    #: The table of items.
    columns: dict[str, Any]
    #: The heading of each column that was used, by our name for it.
    used: dict[str, str]
    unused: list[str]
    clock: Clock
    periods: int
    #: How many lines, returns, closed periods and so on there were.
    counts: Counter[str]
    #: What could make the next orders wrong, with the remedy.
    cautions: list[str]


def fit(
    sales: Source,
    *,
    items: "Source | None" = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
    calendar: "Source | None" = None,
    orders: "OrderSources | None" = None,
) -> pd.DataFrame:
    """Estimate each item's demand, its spread and its response to price from a sales history.

    docs/reference/fit.md describes the files, and the rules by which a history is read.

    Args:
        sales: The history, as a frame or a file. It needs `units`, and `price` or `revenue`. It may have `date`,
            `item`, `store`, `promotion`, `unit_cost`, and `delivered`, `wasted` or `stockout`.
        items: A catalogue with a row for each `item`, whose columns are joined to the result. Its `on_sale`
            brings back an item that has stopped selling.
        rename: A mapping from the files' headings to our names.
        date_order: "dmy", "mdy" or "ymd", for dates that do not show their order.
        calendar: A frame or file of closed days and events, with a `date` and a `factor` or an `event`. Those days
            stay out of the usual demand, and each event's factor is estimated.
        orders: What `order` gave on the days of the history: a frame, a file, a folder, or a list of them. They
            show on which days an item sold out.

    Returns:
        A row for each item and store, which `solve_table` takes.

    Examples:
        >>> prices = [2.5, 2.2, 1.8, 2.0] * 10
        >>> sales = pd.DataFrame({"price": prices, "units": [400 * price**-2 for price in prices]})
        >>> fit(sales)[["current_price", "current_demand", "elasticity", "fit_status"]].round(1)
           current_price  current_demand  elasticity fit_status
        0            2.0           100.0         2.0     priced
    """

    def warn(text: str) -> None:
        warnings.warn(text, stacklevel=2)

    sources = read_sources(
        sales, items, read_options(rename), date_order, warn, calendar=calendar, orders=orders
    )
    return items_frame(fit_sources(sources, warn))


def items_frame(fit: Fit) -> pd.DataFrame:
    """Return the table of items as a frame."""
    return pd.DataFrame({name: _values(column) for name, column in fit.columns.items()})


def _values(column: Any) -> Any:
    if isinstance(column, Numbers):
        return python_values(column) if column.unreadable else column.values
    return column


def read_sources(
    sales: Source,
    items: "Source | None",
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool = False,
    *,
    calendar: "Source | None" = None,
    orders: "OrderSources | None" = None,
) -> Sources:
    """Read a history and the files that go with it. The short files come first, so that their errors come early."""
    check_order(date_order)
    statsmodels()
    with ExitStack() as stack:

        def open_each(sources: list[Any], role: str, headings: tuple[str, ...]) -> list[Table]:
            # --sheet describes the history, and --delimiter the history and its catalogue.
            own = replace(options, sheet=None, headings=headings)
            if headings != HEADINGS:
                own = replace(own, delimiter=None)
            return [open_source(each, role, own, warn, stack) for each in sources if each is not None]

        groups = [
            [open_source(sales, "the history", replace(options, headings=HEADINGS), warn, stack)],
            open_each([items], "the catalogue", HEADINGS),
            open_each([calendar], "the calendar", CALENDAR_HEADINGS),
            open_each(order_files(orders, warn), "the orders", ORDER_HEADINGS),
        ]
        renamed = iter(renamed_in_each([table for group in groups for table in group], options.rename))
        (table,), catalogues, calendars, order_tables = ([next(renamed) for _ in group] for group in groups)
        table, columns = locate_columns(table, warn)
        if calendars and "date" not in columns:
            raise InputError(f"{table.name} has no dates, so a calendar cannot apply to it")
        labels = {name: quoted(table.heading(columns[name])) for name in LABELS if name in columns}
        catalogue = read_catalogue(catalogues[0], labels, options, warn) if catalogues else None
        days = read_calendar(calendars[0], options, date_order, warn) if calendars else NO_CALENDAR
        ordered = read_orders(order_tables, options, date_order, warn)
        numbers = [columns[name] for name in NUMBER_COLUMNS if name in columns]
        lines = read_lines(data_rows_only(table, numbers, warn), columns, options, date_order, warn, progress)
    used = {name: table.heading(at) for name, at in columns.items()}
    return Sources(
        table.name, lines, catalogue, days, ordered, used, unused_headings(table, columns.values())
    )


def fit_sources(sources: Sources, warn: Warn, progress: bool = False) -> Fit:
    """Fit a history that has been read. Its lines are emptied on the way, to save memory."""
    lines = sources.lines
    counts = Counter(lines=len(lines.values["units"]) + lines.voided, voided=lines.voided)
    return fit_totals(sources, sum_lines(lines, counts, warn), counts, warn, progress)


def fit_totals(
    sources: Sources,
    totals: SalesTotals,
    counts: Counter[str],
    warn: Warn,
    progress: bool = False,
    must_match: bool = True,
) -> Fit:
    """Fit these totals in place of the lines of `sources`. With `must_match`, some item must be in the catalogue."""
    catalogue, labels = sources.catalogue, totals.labels(sources.lines.labels)
    keys = list(map(key_of, labels))
    rows = matching_rows(keys, catalogue, warn, must_match) if catalogue else []
    goods = catalogue.goods(rows, warn) if catalogue else [CatalogueEntry()] * len(keys)
    sources.calendar.check_names(keys, warn)
    totals, evidence = mark_sell_outs(totals, keys, goods, match_orders(sources.orders, keys, warn), warn)
    all_series = split_series(totals, keys, [each.on_sale for each in goods], sources.calendar, counts)
    fits = fit_history(all_series, labels, totals.items, progress)
    for key, fitted in zip(keys, fits, strict=True):
        own_events = sources.calendar.events_of(*key)
        fitted.events = {event: factor for event, factor in fitted.events.items() if event in own_events}

    periods = int(totals.period.max()) + 1
    columns = _item_columns(fits)
    if totals.clock.days:
        last_day = totals.clock.dates(np.array(periods)) - np.timedelta64(1, "D")
        columns |= {LAST_DATE: [str(last_day)] * len(fits), STOCKOUTS: evidence}
    if sources.calendar:
        columns[EVENTS] = [format_events(each.events) or None for each in fits]
    if catalogue:
        columns = join(columns, catalogue, rows, totals.clock.days is not None, warn)
    at_risk = [
        key
        for key, fitted, own, source in zip(keys, fits, goods, evidence, strict=True)
        if fitted.level and hides_sell_outs(source, own.shelf_life)
    ]
    cautions = [*_sell_out_caution(at_risk), *_absence_cautions(keys, fits, periods - 1)]
    cautions += _calendar_cautions(sources.calendar, fits, totals.clock)
    for caution in cautions:
        warn(caution)
    return Fit(
        sources.name, fits, columns, sources.used, sources.unused, totals.clock, periods, counts, cautions
    )


def _sell_out_caution(keys: list[Key]) -> list[str]:
    return [f"{SELL_OUT_CAUTION} This concerns {listed(map(named, keys))}."] if keys else []


def _absence_cautions(keys: list[Key], fits: list[Fitted], last_period: int) -> list[str]:
    """Name the items whose demand has just fallen to 0, since a missed delivery looks like a withdrawal."""
    gone, dropped = [], []
    for key, fitted in zip(keys, fits, strict=True):
        series, name = fitted.series, named(key) or "the item"
        if series.is_gone and series.on_sale is None:
            if (last_period - (series.absent_since or 0)) * (series.clock.days or 1) <= _RECENT_DAYS:
                gone.append(name)
        elif fitted.level and series.dropped_days.any():
            dropped.append(
                f"{name} ({' '.join(DAYS[day].title() for day in np.flatnonzero(series.dropped_days))})"
            )
    remedy = "If they were only missing from the shelf, set on_sale to yes in the catalogue."
    causes = {"These have lately stopped selling": gone, "These have stopped selling on a weekday": dropped}
    return [
        f"{cause}, so that demand is taken to be 0: {listed(names)}. {remedy}"
        for cause, names in causes.items()
        if names
    ]


def _calendar_cautions(calendar: Calendar, fits: list[Fitted], clock: Clock) -> list[str]:
    estimated = {event for fitted in fits for event in fitted.events}
    needed = dict.fromkeys(entry.event for entry in calendar.entries if math.isnan(entry.factor))
    if unknown := [event for event in needed if event not in estimated]:
        lack = "has no sales on these events beside usual days" if clock.is_daily else "is not by the day"
        return [
            f"The history {lack}, so there is no estimate for {listed(unknown)}. Until the calendar gives a "
            "factor, an order takes their days for usual ones."
        ]
    return []


def _item_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Lay the estimates out as columns. Numbers are arrays of floats, and the rest are lists."""

    def prices(values: Any) -> np.ndarray:
        # Revenue over units gives 3.9899999999999998 for 3.99.
        return np.array([float(f"{value:.12g}") for value in values])

    elasticity, low, high = map(_rounded, zip(*(each.interval for each in fits), strict=True))
    columns: dict[str, Any] = {name: [each.labels[name] for each in fits] for name in fits[0].labels}
    columns |= {
        "current_price": prices(each.prices.current for each in fits),
        "current_demand": _rounded(each.demand_rate for each in fits),
        "demand_sd": _rounded(each.demand_sd for each in fits),
        "demand_curve": [CURVE if each.status == PRICED else None for each in fits],
        "elasticity": elasticity,
        "elasticity_low": low,
        "elasticity_high": high,
        "min_price": prices(each.prices.least for each in fits),
        "max_price": prices(each.prices.most for each in fits),
        "unit_cost": prices(each.series.cost for each in fits),
        **_week_columns(fits),
        "fit_status": [each.status for each in fits],
        "fit_message": [each.message for each in fits],
    }
    if np.isnan(columns["unit_cost"]).all():
        # Without the column, `batch --unit-cost` can fill it.
        del columns["unit_cost"]
    return columns


def _week_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Return the columns that need dates. The weekdays also need a history by the day."""
    clock = fits[0].series.clock
    if not clock.days:
        return {}
    weeks = np.array([each.week for each in fits]).round(3)
    return {
        "time_unit": ["day"] * len(fits),
        **(dict(zip(WEEKDAY_DEMANDS, weeks.T.copy(), strict=True)) if clock.is_daily else {}),
        "dispersion": _rounded(each.dispersion for each in fits),
        "whole_units": [("yes" if each.series.is_whole else "no") if each.level else None for each in fits],
    }


def _rounded(values: Any) -> np.ndarray:
    """Round estimates to four digits, which is more than a history can tell."""
    return np.array([float(f"{value:.4g}") for value in values])
