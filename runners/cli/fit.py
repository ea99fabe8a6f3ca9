"""The command `perishopt fit`, and the handling of outputs that it shares with `backtest`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formulations import InputError
from runners.cli.flags import DateOrderFlag, output_path, with_reading_flags

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions


_SALES = typer.Argument(
    metavar="SALES",
    help="A row per sale, hour, day or week, with units and price or revenue; - for standard input.",
)
_ITEMS = typer.Option(metavar="CATALOGUE", help="A row per item, with costs, shelf lives and limits to join.")
_OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="ITEMS",
    help="A .csv, .tsv, .xlsx, .parquet or .jsonl file; else CSV is printed.",
)
_REPORT = typer.Option(
    metavar="PAGE.html", help="Show each item's weekdays, and its sales over time and by price."
)
_ORDERS = typer.Option(
    metavar="FILES",
    help="The files that order wrote, or their folder. They show on which days an item sold out.",
)
#: A shell turns --orders orders/*.csv into one value and further arguments.
_MORE_ORDERS = typer.Argument(metavar="[FILES]...", help="More files for --orders, as in orders/*.csv.")
CalendarFlag = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="Closed days, holidays and promotions: a date, and a factor on demand or the name of an event.",
    ),
]


@with_reading_flags
def fit(
    reading: "ReadOptions",
    sales: Annotated[str, _SALES],
    more_orders: Annotated[list[str] | None, _MORE_ORDERS] = None,
    items: Annotated[str | None, _ITEMS] = None,
    calendar: CalendarFlag = None,
    orders: Annotated[list[str] | None, _ORDERS] = None,
    output: Annotated[str | None, _OUTPUT] = None,
    report: Annotated[str | None, _REPORT] = None,
    date_order: DateOrderFlag = None,
) -> None:
    """Estimate each item's demand, and what price does to it, from a sales history."""
    from runners.io.tables.sources import print_warning
    from runners.shop.fitting.fit import fit_sources, read_sources
    from runners.shop.fitting.sell_outs import order_files
    from runners.shop.fitting.summary import summary_lines

    def page() -> str:
        from runners.shop.fitting.page import fit_page

        return fit_page(fitted)

    if more_orders and not orders:
        raise InputError(f"fit reads one history, so it cannot also take {more_orders[0]!r}")
    files = order_files([*(orders or []), *(more_orders or [])], print_warning)
    with history_outputs(reading, [sales, items, calendar, *map(str, files)], output, report) as write:
        order = date_order and date_order.value
        sources = read_sources(
            sales, items, reading, order, print_warning, progress=True, calendar=calendar, orders=files
        )
        fitted = fit_sources(sources, print_warning, progress=True)
        write(fitted.columns, page)
    print("\n".join(summary_lines(fitted)), file=sys.stderr)


@contextmanager
def history_outputs(
    reading: "ReadOptions", sources: list[str | None], output: str | None, report: str | None
) -> Iterator[Callable[[dict[str, Any], Callable[[], str]], None]]:
    """Open the outputs before a long history is read, and yield a function that writes the table and the page."""
    from runners.extras import require
    from runners.io.tables.files import open_output, refuse_same_file
    from runners.io.tables.writers import format_of

    path, page = output_path(output), None if report is None else Path(report)
    output_format = format_of(path)
    if reading.time_unit:
        raise InputError(
            "a history counts time in days, or in rows where there are no dates; give --time-unit to batch"
        )
    if sources.count("-") > 1:
        raise InputError("only one of the files can come from standard input")
    for source in filter(None, sources):
        for target in [path, page] if page else [path]:
            refuse_same_file(source, target)
    if page:
        if page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"a report is a web page, so end its name in .html, not as in {report!r}")
        for module in ("matplotlib", "jinja2"):
            require(module, "plots", "a report")

    with ExitStack() as stack:
        page_file = stack.enter_context(open_output(page)) if page else None
        file = stack.enter_context(open_output(path))

        def write(columns: dict[str, Any], make_page: Callable[[], str]) -> None:
            if page_file:
                page_file.write(make_page().encode(errors="replace"))
            output_format.write_columns(file, columns)

        yield write
