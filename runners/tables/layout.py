"""From a table's header, the flags and the grid to the columns of a run."""

from collections.abc import Sequence
from dataclasses import dataclass

from formulations import InputError
from formulations.inputs import INPUTS, SPELLINGS, label
from runners.tables import headers
from runners.tables.asides import Asides, drop, find_asides
from runners.tables.cells import ReadOptions, Table, Warn, quoted
from runners.tables.conversion import Units, read_units, stated_unit
from runners.tables.formulas import unescape
from runners.tables.grid import Axis, grid_size
from runners.tables.sizes import MAX_CROSSED_ROWS
from runners.tables.suggestions import suggest
from runners.tables.survey import survey


@dataclass(frozen=True)
class Layout:
    """All that a worker needs to turn a block of cells into checked rows."""

    #: The headings as messages name them.
    header: list[str]
    #: By input: the position of its column.
    inputs: dict[str, int]
    #: By position: the name of each column that goes to the output.
    kept: dict[int, str]
    #: The columns that the command line adds. Every row is crossed with their grid.
    axes: list[Axis]
    style: str
    #: The positions of the columns in which 8 means 8%.
    hundredths: frozenset[int]
    place: str
    #: Whether this is a delimited file of ours, with its formulas escaped.
    is_escaped: bool
    units: Units
    #: The rows after crossing. An upper bound, since empty rows count.
    rows: int

    @property
    def input_names(self) -> list[str]:
        return [*self.inputs, *(axis.name for axis in self.axes)]

    @property
    def output_names(self) -> list[str]:
        """The columns that come before the results."""
        return [*self.kept.values(), *(axis.heading for axis in self.axes)]


def find_non_items(table: Table) -> Asides:
    numbers = headers.number_inputs(headers.locate_inputs(table.header, table.name))
    return find_asides(table, list(numbers.values()), any(INPUTS[name].required for name in numbers))


def items_only(table: Table, warn: Warn) -> Table:
    return drop(table, find_non_items(table), warn)


def lay_out(
    table: Table, options: ReadOptions, warn: Warn, fill: Sequence[Axis] = (), vary: Sequence[Axis] = ()
) -> Layout:
    """Check a table as a whole. `fill` supplies inputs that it lacks; `vary` also overrides those it has."""
    located = headers.locate_inputs(table.header, table.name)
    varied = {axis.name for axis in vary}
    inputs = {name: position for name, position in located.items() if name not in varied}
    axes = [*(axis for axis in fill if axis.name not in located and axis.name not in varied), *vary]
    given = {*inputs, *(axis.name for axis in axes)}
    _check_header(table, located, given, warn)

    numbers = headers.number_inputs(inputs)
    units = read_units(
        table, {at: INPUTS[name] for name, at in numbers.items()}, given, options.time_unit, warn
    )
    found = survey(table, list(numbers.values()), options)
    rows = found.rows * grid_size(axes)
    if vary and rows > MAX_CROSSED_ROWS:
        names = ", ".join(label(axis.name) for axis in vary)
        raise InputError(f"varying {names} gives {rows:,} rows; the limit is {MAX_CROSSED_ROWS:,}")

    is_escaped = table.is_delimited and headers.is_results_header(table.header)
    headings = {
        position: unescape(heading) if is_escaped else heading
        for position, heading in enumerate(table.header)
        if position not in found.empty_columns
    }
    # These are written as fractions, which a % in their heading would belie.
    in_percent = {at: name for name, at in numbers.items() if headers.is_in_percent(table.full_heading(at))}
    restated = {
        at: units.heading(INPUTS[name]) if stated_unit(table, at, INPUTS[name]).period else name
        for name, at in numbers.items()
        if name in units.conversions or at in in_percent or at in table.typed
    }
    kept = headers.output_names(headings | restated, [located[name] for name in varied & located.keys()])
    hundredths = frozenset(in_percent if options.percent == "hundredths" else ())
    header = [table.heading(position) for position in range(len(table.header))]
    return Layout(header, inputs, kept, axes, found.style, hundredths, table.place, is_escaped, units, rows)


def _check_header(table: Table, located: dict[str, int], given: set[str], warn: Warn) -> None:
    """Stop if a required input is not `given`, and warn of each heading that may have been meant as an input."""
    missing = [name for name, entry in INPUTS.items() if entry.required and name not in given]
    unused = [position for position in range(len(table.header)) if position not in located.values()]
    suggestions = suggest(table, unused, SPELLINGS, located, missing)
    if missing:
        meant = {each.name: f" (is it {quoted(each.heading)}?)" for each in suggestions}
        flags = " ".join(each.flag for each in suggestions if each.name)
        named = ", ".join(label(name) + meant.get(name, "") for name in missing)
        raise InputError(f"{table.name} has no column for {named}" + (f"; try {flags}" if flags else ""))
    for each in suggestions:
        warn(each.warning)
