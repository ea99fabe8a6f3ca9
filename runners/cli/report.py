"""`perishopt report`."""

from pathlib import Path
from typing import Annotated

import typer

from formulations import InputError
from runners.cli.flags import ItemFlags, with_item_flags
from runners.cli.reading import DecimalFlag, DelimiterFlag, EncodingFlag, SheetFlag

_RESULTS = typer.Argument(
    metavar="[RESULTS]", help="A file that `perishopt batch` wrote; - for standard input."
)
_OUTPUT = typer.Option(
    "--output", "-o", metavar="FILE.html", help="The page to write; - for standard output."
)
_AGAINST = typer.Option(metavar="NAME", help="Plot the results' profit against this input; may be repeated.")


@with_item_flags
def report(
    item_flags: ItemFlags,
    output: Annotated[str, _OUTPUT],
    results: Annotated[str | None, _RESULTS] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    against: Annotated[list[str] | None, _AGAINST] = None,
    decimal: DecimalFlag = None,
    delimiter: DelimiterFlag = None,
    encoding: EncodingFlag = None,
    sheet: SheetFlag = None,
) -> None:
    """Write one self-contained HTML page about an item, or about a results file."""
    if (results is not None) == (item_flags.example or bool(item_flags.values)):
        raise InputError("give either a results file or an item, such as --example")

    from runners.reports.report import report as write_report
    from runners.studies.results_summary import ResultsFile
    from runners.tables.cells import ReadOptions
    from runners.tables.output import is_stream, open_output, refuse_same_file

    reading = ReadOptions(encoding, delimiter, decimal, sheet=sheet)
    source = item_flags.item() if results is None else ResultsFile(results, reading)
    path = None if output == "-" else Path(output)
    if results is not None:
        refuse_same_file(results, path)
    # A slip such as `-o items.csv` must not turn someone's data into a web page.
    if path and not is_stream(path) and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is a web page, so end its name in .html, not as in {output!r}")
    page = write_report(source, path, title=title, against=against or ())
    if path is None:
        with open_output(None) as file:
            file.write(page.encode(errors="replace"))
