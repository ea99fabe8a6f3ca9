"""The command `perishopt report`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from formulations import InputError
from runners.cli.flags import ItemFlags, output_path, with_item_flags, with_reading_flags
from runners.cli.variation_files import CustomizeFlag, load_customize

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions

_RESULTS = typer.Argument(
    metavar="[RESULTS]", help="A file that `perishopt batch` wrote; - for standard input."
)
_OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="FILE.html",
    help="The page to write; - for standard output. A .tex file gets the scenarios' tables, as LaTeX.",
)
_AGAINST = typer.Option(metavar="NAME", help="Plot the results' profit against this input; may be repeated.")


@with_item_flags
@with_reading_flags
def report(
    item_flags: ItemFlags,
    reading: "ReadOptions",
    output: Annotated[str, _OUTPUT],
    results: Annotated[str | None, _RESULTS] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    against: Annotated[list[str] | None, _AGAINST] = None,
    customize: CustomizeFlag = None,
) -> None:
    """Write one self-contained HTML page about an item, or about a results file."""
    if (results is not None) == (item_flags.example or bool(item_flags.values)):
        raise InputError("give either a results file or an item, such as --example")

    from runners.analysis.report import write_report
    from runners.io.tables.files import is_stream, open_output, refuse_same_file

    source = item_flags.item() if results is None else results
    path = output_path(output)
    if results is not None:
        refuse_same_file(results, path)
    # A slip such as `-o items.csv` must not turn someone's data into a web page.
    if path and not is_stream(path) and path.suffix.lower() not in (".html", ".htm", ".tex"):
        raise InputError(f"a report is a web page, so end its name in .html (or .tex), not as in {output!r}")
    if path and results is None and path.suffix.lower() == ".tex":
        raise InputError("an item's report is a web page; for LaTeX, use `equations` or `sensitivity`")
    reading = replace(reading, schema=item_flags.schema)
    page = write_report(source, path, title, against or (), reading, load_customize(customize))
    if path is None:
        with open_output(None) as file:
            file.write(page.encode(errors="replace"))
