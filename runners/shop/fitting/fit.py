"""`fit`: a sales history in, a table of items out."""

import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.variations.week import WEEKDAY_DEMANDS
from runners.io.tables.cells import ReadOptions, Warn, quoted
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import Numbers
from runners.io.tables.renaming import renamed_in_each
from runners.io.tables.sources import Source, open_source, read_options
from runners.io.tables.values import python_values
from runners.shop.fitting.catalogue import Catalogue, join, read_catalogue
from runners.shop.fitting.caveats import PRICED
from runners.shop.fitting.columns import HEADINGS, LABELS, NUMBER_COLUMNS, locate_columns, unused_headings
from runners.shop.fitting.dates import check_order
from runners.shop.fitting.history import Fitted, fit_history
from runners.shop.fitting.lines import Lines, read_lines
from runners.shop.fitting.regression import statsmodels
from runners.shop.fitting.totals import Clock, sum_lines


@dataclass(frozen=True)
class Sources:
    """A history and its catalogue, as read."""

    name: str
    lines: Lines
    catalogue: Catalogue | None
    #: By our name: the heading of each column that was used.
    used: dict[str, str]
    unused: list[str]


@dataclass(frozen=True)
class Fit:
    """All that a run found."""

    name: str
    fits: list[Fitted]
    #: The items file.
    columns: dict[str, Any]
    #: By our name: the heading of each column that was used.
    used: dict[str, str]
    unused: list[str]
    clock: Clock
    periods: int
    #: How many lines, returns, closed periods and so on there were.
    counts: Counter[str]


def fit(
    sales: Source,
    *,
    items: "Source | None" = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """From a sales history to a row for each item and store, which `solve_table` takes (docs/reference/fit.md).

    `sales` and the catalogue `items` are frames or files. `rename` maps their headings to our names.
    `date_order` is "dmy", "mdy" or "ymd", for dates that do not show it.

    Dates may be 2024-03-25, 25.03.24, 3/25/2024 2:05 PM, 25 March 2024 (in seven languages), 20240325,
    2024-W13, a spreadsheet's day number, or Unix time. Time zones are dropped. A date may also stand on a row
    of its own, above its lines. The catalogue's names match despite case and leading zeros, and a figure of
    it that the history overrides gets the prefix `input_`.

    How the history is read:
    - A period's price is the median over its units.
    - A day on which the store sold nothing is closed, unless such days are ordinary there.
    - A weekday that was closed, or without the item, three weeks running has a demand of 0, until it has sold
      two weeks running.
    - A day without a line for an item sold nothing. It is unknown if the file writes that item's zeros out.
    - More zeros in succession than chance explains mean that the item was not on sale, and after a week that
      it is out of season.
    - Sales during a stock-out are a lower bound. With hours, the empty hours' usual sales are added.
    - A return cancels an equal sale of that period, or else is left out.
    - A period is left out if it has a bar code as a quantity, or a price without its decimal mark.
    - A price or cost that grows with the quantity, or a revenue that does not, is taken for what the figures
      show, with a warning.
    - Lines a fifth or more below that day's shelf price are clearance, which is not demand, unless they are
      marked as a promotion. A day's mean price that dips below a steady shelf price shows clearance too,
      which is taken to be at half price.
    - Several prices side by side, day after day, are several products. The item is `price_kept`, at their
      mean.
    - A jump of a fifth in the latest price or cost is not today's until it has lasted three days with a sale.
    - One period that sold out of all proportion counts as high as the next highest.
    - A line with a date far from the rest, or one that cannot be read, is skipped with a warning. Over 2% of
      unreadable lines stop the run, as do codes that a spreadsheet rounded, such as 7E+17.
    - Lines that look copied, and names such as Figs and figs, are taken as given, with a warning.

    For whole units, `demand_sd` is at least the square root of `current_demand`.

    >>> prices = [2.5, 2.2, 1.8, 2.0] * 10
    >>> sales = pd.DataFrame({"price": prices, "units": [400 * price**-2 for price in prices]})
    >>> fit(sales)[["current_price", "current_demand", "elasticity", "fit_status"]].round(1)
       current_price  current_demand  elasticity fit_status
    0            2.0           100.0         2.0     priced
    """
    found = run_fit(
        sales, items, read_options(rename), date_order, lambda text: warnings.warn(text, stacklevel=2)
    )
    return items_frame(found)


def items_frame(found: Fit) -> pd.DataFrame:
    return pd.DataFrame({name: _values(column) for name, column in found.columns.items()})


def _values(column: Any) -> Any:
    if isinstance(column, Numbers):
        return python_values(column) if column.unreadable else column.values
    return column


def run_fit(
    sales: Source,
    items: "Source | None",
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool = False,
) -> Fit:
    return fit_sources(read_sources(sales, items, options, date_order, warn, progress), warn, progress)


def read_sources(
    sales: Source,
    items: "Source | None",
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool,
) -> Sources:
    # Whatever can be refused is refused before a long file is read.
    check_order(date_order)
    statsmodels()
    options = replace(options, headings=HEADINGS)
    with ExitStack() as stack:
        tables = [open_source(sales, "the history", options, warn, stack)]
        if items is not None:
            tables.append(open_source(items, "the catalogue", replace(options, sheet=None), warn, stack))
        table, *others = renamed_in_each(tables, options.rename)
        table, columns = locate_columns(table, warn)
        labels = {name: quoted(table.heading(columns[name])) for name in LABELS if name in columns}
        catalogue = read_catalogue(others[0], labels, options, warn) if others else None
        numbers = [columns[name] for name in NUMBER_COLUMNS if name in columns]
        lines = read_lines(data_rows_only(table, numbers, warn), columns, options, date_order, warn, progress)
    used = {name: table.heading(at) for name, at in columns.items()}
    return Sources(table.name, lines, catalogue, used, unused_headings(table, columns.values()))


def fit_sources(sources: Sources, warn: Warn, progress: bool = False, must_match: bool = True) -> Fit:
    """Empties the lines of `sources`, to save memory. With `must_match`, some item must be in the catalogue."""
    lines = sources.lines
    counts = Counter(lines=len(lines.values["units"]) + lines.voided, voided=lines.voided)
    totals = sum_lines(lines, counts, warn)
    fits = fit_history(totals, lines.labels, counts, progress)
    written = item_columns(fits)
    if sources.catalogue:
        written = join(written, sources.catalogue, totals.clock.days is not None, warn, must_match)
    periods = int(totals.period.max()) + 1
    return Fit(sources.name, fits, written, sources.used, sources.unused, totals.clock, periods, counts)


#: The regression's own curve: the elasticity is the same at every price.
CURVE = "isoelastic"


def item_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Numbers come as arrays of floats, and the rest as lists."""

    def prices(values: Any) -> np.ndarray:
        # Revenue over units gives 3.9899999999999998 for 3.99.
        return np.array([float(f"{value:.12g}") for value in values])

    elasticity, low, high = map(_estimates, zip(*(each.interval for each in fits), strict=True))
    columns: dict[str, Any] = {name: [each.labels[name] for each in fits] for name in fits[0].labels}
    columns |= {
        "current_price": prices(each.prices.current for each in fits),
        "current_demand": _estimates(each.demand_rate for each in fits),
        "demand_sd": _estimates(each.demand_sd for each in fits),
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
        del columns["unit_cost"]  # so that `batch --unit-cost` can fill it
    return columns


def _week_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Totals of longer periods tell nothing of the weekdays, and rows without dates nothing of days."""
    clock = fits[0].series.clock
    if not clock.days:
        return {}
    weeks = np.array([each.week for each in fits]).round(3)
    return {
        "time_unit": ["day"] * len(fits),
        **(dict(zip(WEEKDAY_DEMANDS, weeks.T.copy(), strict=True)) if clock.is_daily else {}),
        "dispersion": _estimates(each.dispersion for each in fits),
        "whole_units": [("yes" if each.series.is_whole else "no") if each.level else None for each in fits],
    }


def _estimates(values: Any) -> np.ndarray:
    return np.array([float(f"{value:.4g}") for value in values])
