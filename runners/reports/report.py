"""One self-contained HTML page, about an item or about a table of results."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from formulations import InputError, Item
from runners.extras import require
from runners.reports.figures import shorten
from runners.reports.item_page import item_sections
from runners.reports.page import render_page
from runners.reports.results_page import results_sections
from runners.studies.item_study import ItemStudy
from runners.studies.results_summary import ResultsSource, summarise
from runners.tables.output import open_output, refuse_same_file


def report(
    source: Item | ResultsSource,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    against: Sequence[str] = (),
) -> str:
    """The page's HTML, which is also written to `path` if one is given.

    `source` is an Item, a file that `perishopt batch` wrote, or a frame from `solve_table`.
    For results, `against` names the inputs to plot profit against, in place of the automatic choice.

    >>> "Charge 36.3812" in report(Item.example())
    True
    """
    # Whatever can be refused is refused before a long file is read.
    for module in ("matplotlib", "jinja2"):
        require(module, "plots", "a report")
    if isinstance(source, Item) and against:
        raise InputError("against is for a table of results; for one item, see its sensitivity")
    file_name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if file_name is not None and path is not None:
        refuse_same_file(file_name, Path(path))

    with nullcontext() if path is None else open_output(Path(path)) as file:
        if isinstance(source, Item):
            heading, sections = "Price and restocking plan", item_sections(ItemStudy.of(source))
        else:
            heading = "Results" if file_name in (None, "-") else f"Results: {Path(str(file_name)).name}"
            sections = results_sections(summarise(source, against))
        page = render_page(shorten(title or heading, 200), sections)
        if file:
            file.write(page.encode(errors="replace"))
    return page
