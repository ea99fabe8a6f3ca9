"""`perishopt fit`."""

import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from formulations import InputError
from runners.cli.reading import with_reading_flags

if TYPE_CHECKING:
    from runners.tables.cells import ReadOptions


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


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
_REPORT = typer.Option(metavar="PAGE.html", help="Draw each item's sales against price and over time.")
_DATE_ORDER = typer.Option(
    help="The order of day, month and year, if the dates do not show it.", rich_help_panel="Reading the file"
)


@with_reading_flags
def fit(
    reading: "ReadOptions",
    sales: Annotated[str, _SALES],
    items: Annotated[str | None, _ITEMS] = None,
    output: Annotated[str | None, _OUTPUT] = None,
    report: Annotated[str | None, _REPORT] = None,
    date_order: Annotated[DateOrder | None, _DATE_ORDER] = None,
) -> None:
    """Estimate each item's demand, and what price does to it, from a sales history."""
    from runners.extras import require
    from runners.fitting.fit import run_fit
    from runners.reports.fit_summary import summary_lines
    from runners.tables.output import open_output, refuse_same_file
    from runners.tables.sources import print_warning
    from runners.tables.writers import format_of

    path, page = None if output in (None, "-") else Path(output), None if report is None else Path(report)
    output_format = format_of(path)
    if reading.time_unit:
        raise InputError(
            "fit counts time in days, or in rows where there are no dates; give --time-unit to batch"
        )
    if sales == items == "-":
        raise InputError("the history and the catalogue cannot both come from standard input")
    for source in filter(None, (sales, items)):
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
        found = run_fit(sales, items, reading, date_order and date_order.value, print_warning, progress=True)
        if page_file:
            from runners.reports.fit_page import fit_page

            page_file.write(fit_page(found).encode(errors="replace"))
        texts = frozenset(
            name for name, column in found.columns.items() if getattr(column, "unreadable", None)
        )
        output_format = type(output_format)(output_format.kind, texts)
        output_format.write(file, list(found.columns), [output_format.encode(found.columns)])
    print("\n".join(summary_lines(found)), file=sys.stderr)
