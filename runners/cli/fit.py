"""`perishopt fit`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formulations import InputError
from runners.cli.flags import output_path
from runners.cli.reading import DateOrderFlag, with_reading_flags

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
_REPORT = typer.Option(metavar="PAGE.html", help="Draw each item's sales against price and over time.")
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
    items: Annotated[str | None, _ITEMS] = None,
    output: Annotated[str | None, _OUTPUT] = None,
    report: Annotated[str | None, _REPORT] = None,
    date_order: DateOrderFlag = None,
) -> None:
    """Estimate each item's demand, and what price does to it, from a sales history."""
    from runners.io.tables.sources import print_warning
    from runners.shop.fitting.fit import run_fit
    from runners.shop.fitting.summary import summary_lines

    def page() -> str:
        from runners.shop.fitting.page import fit_page

        return fit_page(found)

    with history_outputs(reading, sales, items, output, report) as write:
        found = run_fit(sales, items, reading, date_order and date_order.value, print_warning, progress=True)
        write(found.columns, page)
    print("\n".join(summary_lines(found)), file=sys.stderr)


@contextmanager
def history_outputs(
    reading: "ReadOptions", sales: str, items: str | None, output: str | None, report: str | None
) -> Iterator[Callable[[dict[str, Any], Callable[[], str]], None]]:
    """Refuse what cannot work before a long history is read. Gives a function that writes the table and the page."""
    from runners.extras import require
    from runners.io.tables.output import open_output, refuse_same_file
    from runners.io.tables.writers import format_of

    path, page = output_path(output), None if report is None else Path(report)
    output_format = format_of(path)
    if reading.time_unit:
        raise InputError(
            "a history counts time in days, or in rows where there are no dates; give --time-unit to batch"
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

        def write(columns: dict[str, Any], make_page: Callable[[], str]) -> None:
            if page_file:
                page_file.write(make_page().encode(errors="replace"))
            output_format.write_columns(file, columns)

        yield write
