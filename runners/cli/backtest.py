"""The command `perishopt backtest`."""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from runners.cli.fit import CalendarFlag, history_outputs
from runners.cli.flags import DateOrderFlag, with_reading_flags

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions


class FitOn(StrEnum):
    LIVED = "lived"
    HISTORY = "history"


_FIT_ON = typer.Option(
    help="Refit each week on what the plans' own orders let the shop sell, or on the history's original sales."
)
_SALES = typer.Argument(metavar="SALES", help="A history as for fit, with dates and by the day or finer.")
_ITEMS = typer.Option(metavar="CATALOGUE", help="A row per item, with its shelf life, lead time and costs.")
_WEEKS = typer.Option(help="How many of the history's last weeks to replay.")
_DELIVERY_DAYS = typer.Option(
    metavar="DAYS", help="For items without their own: such as 'Mon Wed Fri', or best. By default, daily."
)
_OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="RESULTS",
    help="A .csv, .tsv, .xlsx, .parquet or .jsonl file; else CSV is printed.",
)
_REPORT = typer.Option(metavar="PAGE.html", help="Show the profit, fill rate and waste by week and by item.")


@with_reading_flags
def backtest(
    reading: "ReadOptions",
    sales: Annotated[str, _SALES],
    items: Annotated[str, _ITEMS],
    weeks: Annotated[int, _WEEKS] = 26,
    delivery_days: Annotated[str | None, _DELIVERY_DAYS] = None,
    calendar: CalendarFlag = None,
    fit_on: Annotated[FitOn, _FIT_ON] = FitOn.LIVED,
    output: Annotated[str | None, _OUTPUT] = None,
    report: Annotated[str | None, _REPORT] = None,
    date_order: DateOrderFlag = None,
) -> None:
    """Show what weekly plans would have earned on a sales history, beside ordering last week's sales."""
    from runners.io.tables.sources import print_warning
    from runners.shop.backtesting.backtest import check_request, run_backtest
    from runners.shop.backtesting.page import backtest_page, backtest_summary
    from runners.shop.fitting.fit import read_sources

    check_request(weeks, delivery_days, fit_on.value)
    with history_outputs(reading, [sales, items, calendar], output, report) as write:
        order = date_order and date_order.value
        sources = read_sources(sales, items, reading, order, print_warning, progress=True, calendar=calendar)
        results = run_backtest(sources, weeks, delivery_days, print_warning, fit_on.value, progress=True)
        write(results.columns(), lambda: backtest_page(results))
    print(backtest_summary(results), file=sys.stderr)
