"""`perishopt order`."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from formulations import InputError
from runners.cli.flags import OutputFlag, VariationFlag, output_path
from runners.cli.reading import DateOrderFlag, with_reading_flags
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


@with_reading_flags
def order(
    reading: "ReadOptions",
    plan: Annotated[str, _PLAN],
    stock: Annotated[str, _STOCK],
    date: Annotated[str | None, _DATE] = None,
    output: OutputFlag = None,
    date_order: DateOrderFlag = None,
    variation: VariationFlag = None,
) -> None:
    """Work out this morning's orders from a plan and a count of the stock."""
    from runners.io.tables.output import open_output, refuse_same_file
    from runners.io.tables.sources import print_warning
    from runners.io.tables.writers import format_of
    from runners.shop.ordering.order import run_order

    path = output_path(output)
    output_format, reading = format_of(path), replace(reading, schema=load_schema(variation))
    if plan == stock == "-":
        raise InputError("the plan and the stock cannot both come from standard input")
    for source in (plan, stock):
        refuse_same_file(source, path)
    with open_output(path) as file:
        order_of_dates = date_order and date_order.value
        orders = run_order(plan, stock, date, reading, order_of_dates, print_warning, progress=True)
        output_format.write_columns(file, orders.columns)
    print(orders.summary, file=sys.stderr)
    if orders.unanswered:
        raise typer.Exit(1)
