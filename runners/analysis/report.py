"""Write one self-contained HTML page, or draw its figures, about an item or about a table of results."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from formulations import InputError, Item
from formulations.schema import schema_for
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import render_page, require_pages
from runners.analysis.results_report.page import ResultsReport
from runners.io.tables.cells import ReadOptions
from runners.io.tables.files import open_output, refuse_same_file
from runners.io.tables.results_reader import ResultsSource
from runners.io.tables.sources import read_options
from runners.results import goal_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_TITLE = 200


def report(
    source: Item | ResultsSource,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    against: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    **changes: Any,
) -> str:
    """Write one HTML page about an item or a table of results. The page has no scripts, and loads nothing.

    Args:
        source: An `Item`, a file that `perishopt batch` wrote, or a frame from `solve_table`.
        path: The file to write, if any. For results with scenarios, a name that ends in `.tex` gets the tables
            that set them side by side, as LaTeX.
        title: The page's heading.
        against: For results, the inputs to plot profit against. By default, those that were swept.
        rename: For results, the input that each of the user's own headings stands for.
        time_unit: The unit in which the times are counted, such as "day".
        customize: For an item, a function that edits its Pyomo model, as for `solve`.
        variations: The user's own variations.
        **changes: For an item, the inputs to change, as in `Item.replace`.

    Returns:
        The page's HTML, or the LaTeX.

    Examples:
        >>> from runners import solve_table
        >>> import pandas as pd
        >>> results = solve_table(pd.DataFrame([Item.example().to_dict()]))
        >>> "Expect a profit of 643.91" in report(results)
        True
    """
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    return write_report(_apply_changes(source, reading, changes), path, title, against, reading, customize)


def figures(
    source: Item | ResultsSource,
    *,
    against: Sequence[str] = (),
    over: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    **changes: Any,
) -> dict[str, "Figure"]:
    """Draw the plots of `report` as Matplotlib figures. A plot with nothing to show is left out.

    Where the cycle varies on the `surface`, other times keep their share of it. The figure `cycle` is for steady
    demand, and is left out if `customize` edits the flows of stock. With `price_changes` it replaces `price`.

    Args:
        source: An `Item`, a file that `perishopt batch` wrote, or a frame from `solve_table`.
        against: For results, the inputs to plot profit against. By default, those that were swept.
        over: For an item, the two decisions of the figure `surface`. By default, the first two that are free.
        rename: For results, the input that each of the user's own headings stands for.
        customize: For an item, a function that edits its Pyomo model, as for `solve`.
        variations: The user's own variations.
        **changes: For an item, the inputs to change, as in `Item.replace`.

    Returns:
        The figures, by name.

    Examples:
        >>> list(figures(Item.example()))
        ['stock', 'price', 'money', 'tornado', 'spread', 'cycle', 'surface']
    """
    reading = read_options(rename, schema=schema_for(variations))
    source = _apply_changes(source, reading, changes)
    if isinstance(source, Item):
        from runners.analysis.item_report.figures import draw_item
        from runners.analysis.item_report.study import ItemStudy

        if against or rename:
            warnings.warn("against and rename are not used, as they are for a table of results", stacklevel=2)
        return draw_item(ItemStudy(source, customize, over))
    if over:
        raise InputError("over is for an item; for a table of results, see against")
    _refuse_customize(customize)
    return ResultsReport.read(source, against, reading).figures()


def write_report(
    source: Item | ResultsSource,
    path: str | os.PathLike[str] | None,
    title: str | None,
    against: Sequence[str],
    reading: ReadOptions,
    customize: Callable[[Any], object] | None = None,
) -> str:
    """Do the work of `report`, with all the options for reading that the command line has."""
    # Whatever can be refused is refused before a long file is read.
    as_latex = not isinstance(source, Item) and path is not None and Path(path).suffix.lower() == ".tex"
    if not as_latex:
        require_pages("a report")
    elif title or against:
        raise InputError("title and against are for a page; LaTeX has only the tables of the scenarios")
    if not isinstance(source, Item):
        _refuse_customize(customize)
    elif against:
        raise InputError("against is for a table of results; for one item, see its sensitivity")
    elif reading != ReadOptions(time_unit=reading.time_unit, schema=reading.schema):
        raise InputError(
            "rename and the other options for reading are for a table of results, not for an item"
        )
    file_name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if file_name is not None and path is not None:
        refuse_same_file(file_name, Path(path))

    with nullcontext() if path is None else open_output(Path(path)) as file:
        if isinstance(source, Item):
            text = _render_item(source, title, reading.time_unit, customize)
        elif as_latex:
            text = ResultsReport.read(source, against, reading).to_latex()
        else:
            heading = "Results" if file_name in (None, "-") else f"Results: {Path(str(file_name)).name}"
            sections = ResultsReport.read(source, against, reading).sections()
            text = render_page(shorten(title or heading, _LONGEST_TITLE), sections)
        if file:
            file.write(text.encode(errors="replace"))
    return text


def _apply_changes(
    source: Item | ResultsSource, reading: ReadOptions, changes: Mapping[str, Any]
) -> Item | ResultsSource:
    if isinstance(source, Item):
        return source.replace(variations=reading.schema.own or None, **changes)
    if changes:
        raise InputError(f"{', '.join(changes)} would change an item, and these are results")
    return source


def _refuse_customize(customize: Callable[[Any], object] | None) -> None:
    if customize:
        raise InputError("customize would change an item's model, and these are results; give it to batch")


def _render_item(
    item: Item, title: str | None, time_unit: str | None, customize: Callable[[Any], object] | None
) -> str:
    # A page of results solves nothing, and should not wait for the solver to load.
    from runners.analysis.item_report.page import item_sections
    from runners.analysis.item_report.study import ItemStudy

    heading = "Price and restocking plan" if goal_of(item).has_price else "Restocking plan"
    sections = item_sections(ItemStudy(item, customize), time_unit)
    return render_page(shorten(title or heading, _LONGEST_TITLE), sections)
