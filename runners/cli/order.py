"""The command `perishopt order`."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from formulations import InputError
from runners.cli.fit import CalendarFlag
from runners.cli.flags import DateOrderFlag, VariationFlag, output_path, with_reading_flags
from runners.cli.variation_files import load_schema

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions

_PLAN = typer.Argument(metavar="PLAN", help="A shop's plan, which `perishopt batch` wrote.")
_STOCK = typer.Option(
    "--stock",
    metavar="STOCK",
    help="Lines with item, perhaps store, units, and the date on which they expire (expires) or come (arrives).",
)
_DATE = typer.Option(
    "--date", metavar="DATE", help="The morning of the order, such as 2026-03-02; else today."
)
_OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="OUT",
    help="A .csv, .tsv, .xlsx, .parquet or .jsonl file, or an .html sheet to print; else CSV is printed. "
    "Repeat it to get both.",
)


@with_reading_flags
def order(
    reading: "ReadOptions",
    plan: Annotated[str, _PLAN],
    stock: Annotated[str | None, _STOCK] = None,
    date: Annotated[str | None, _DATE] = None,
    calendar: CalendarFlag = None,
    output: Annotated[list[str] | None, _OUTPUT] = None,
    date_order: DateOrderFlag = None,
    variation: VariationFlag = None,
) -> None:
    """Work out this morning's orders from a plan and a count of the stock."""
    from runners.extras import require
    from runners.io.tables.files import open_output, refuse_same_file
    from runners.io.tables.sources import print_warning
    from runners.io.tables.writers import format_of
    from runners.shop.ordering.order import run_order

    paths = list(dict.fromkeys(map(output_path, output or ["-"])))
    formats = {path: format_of(path) for path in paths if not _is_page(path)}
    if len(formats) < len(paths):
        require("jinja2", "plots", "writing a page")
    reading = replace(reading, schema=load_schema(variation))
    sources = [source for source in (plan, stock, calendar) if source is not None]
    if sources.count("-") > 1:
        raise InputError("only one of the plan, the stock and the calendar can come from standard input")
    with ExitStack() as stack:
        files = {}
        for path in paths:
            for source in sources:
                refuse_same_file(source, path)
            files[path] = stack.enter_context(open_output(path))
        order_of_dates = date_order and date_order.value
        orders = run_order(plan, stock, calendar, date, reading, order_of_dates, print_warning, progress=True)
        for path, file in files.items():
            if path in formats:
                formats[path].write_columns(file, orders.columns)
            else:
                from runners.shop.ordering.sheet import order_sheet

                file.write(order_sheet(orders).encode())
    print(orders.summary, file=sys.stderr)
    if orders.unanswered:
        raise typer.Exit(1)


def _is_page(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (".html", ".htm")
