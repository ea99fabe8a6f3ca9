"""One self-contained HTML page, or its figures, about an item or about a table of results."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from formulations import InputError, Item
from formulations.schema import schema_for
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Section, render_page, require_pages
from runners.analysis.results_report.page import results_sections
from runners.analysis.results_report.results_figures import results_figures
from runners.analysis.results_report.summary import summarise
from runners.io.tables.cells import ReadOptions
from runners.io.tables.output import open_output, refuse_same_file
from runners.io.tables.results_reader import ResultsSource
from runners.io.tables.sources import read_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """The page's HTML, which is also written to `path` if one is given.

    `source` is an Item, a file that `perishopt batch` wrote, or a frame from `solve_table`.
    For results, `against` names the inputs to plot profit against, in place of those that were swept.
    `variations` are the user's own. `customize` and other keywords change an item, as for `solve`.

    >>> "Charge 36.3812" in report(Item.example())
    True
    """
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    return write_report(_changed(source, reading, changes), path, title, against, reading, customize)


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
    """The plots of `report`, by name, as Matplotlib figures. One with nothing to show is left out.

    `over` names the two decisions of an item's `surface`; by default, the first two that are free.

    Where the cycle varies on that surface, times keep their share of it. `cycle` is for steady demand, and is
    left out if `customize` edits the flows, and not just the inputs or the demand rate. With `price_changes`
    it takes the place of `price`.

    >>> list(figures(Item.example()))
    ['stock', 'price', 'money', 'tornado', 'spread', 'cycle', 'surface']
    """
    reading = read_options(rename, schema=schema_for(variations))
    source = _changed(source, reading, changes)
    if isinstance(source, Item):
        from runners.analysis.item_report.item_figures import item_figures
        from runners.analysis.item_report.item_study import ItemStudy

        if against or rename:
            warnings.warn("against and rename are not used, as they are for a table of results", stacklevel=2)
        return item_figures(ItemStudy.of(source, customize, over))
    if over:
        raise InputError("over is for an item; for a table of results, see against")
    _refuse_for_results(customize)
    return results_figures(summarise(source, against, reading))


def write_report(
    source: Item | ResultsSource,
    path: str | os.PathLike[str] | None,
    title: str | None,
    against: Sequence[str],
    reading: ReadOptions,
    customize: Callable[[Any], object] | None = None,
) -> str:
    # Whatever can be refused is refused before a long file is read.
    require_pages("a report")
    if isinstance(source, Item) and against:
        raise InputError("against is for a table of results; for one item, see its sensitivity")
    if isinstance(source, Item) and reading != ReadOptions(
        time_unit=reading.time_unit, schema=reading.schema
    ):
        raise InputError(
            "rename and the other options for reading are for a table of results, not for an item"
        )
    if not isinstance(source, Item):
        _refuse_for_results(customize)
    file_name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if file_name is not None and path is not None:
        refuse_same_file(file_name, Path(path))

    with nullcontext() if path is None else open_output(Path(path)) as file:
        if isinstance(source, Item):
            heading = "Restocking plan" if source.cost_only == "yes" else "Price and restocking plan"
            sections = _item_sections(source, reading.time_unit, customize)
        else:
            heading = "Results" if file_name in (None, "-") else f"Results: {Path(str(file_name)).name}"
            sections = results_sections(summarise(source, against, reading))
        page = render_page(shorten(title or heading, 200), sections)
        if file:
            file.write(page.encode(errors="replace"))
    return page


def _changed(
    source: Item | ResultsSource, reading: ReadOptions, changes: Mapping[str, Any]
) -> Item | ResultsSource:
    if isinstance(source, Item):
        return source.replace(variations=reading.schema.own or None, **changes)
    if changes:
        raise InputError(f"{', '.join(changes)} would change an item, and these are results")
    return source


def _refuse_for_results(customize: Callable[[Any], object] | None) -> None:
    if customize:
        raise InputError("customize would change an item's model, and these are results; give it to batch")


def _item_sections(
    item: Item, time_unit: str | None, customize: Callable[[Any], object] | None
) -> list[Section]:
    # A page of results solves nothing, and should not wait for the solver to load.
    from runners.analysis.item_report.item_page import item_sections
    from runners.analysis.item_report.item_study import ItemStudy

    return item_sections(ItemStudy.of(item, customize), time_unit)
