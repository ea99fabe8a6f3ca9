"""From a table's header, the flags and the grid to the columns of a run."""

from collections.abc import Sequence
from dataclasses import dataclass

from formulations import InputError
from formulations.inputs import label
from runners.tables import headers
from runners.tables.cells import ReadOptions, Table, Warn
from runners.tables.formulas import unescape
from runners.tables.grid import Axis, grid_size
from runners.tables.sizes import MAX_CROSSED_ROWS
from runners.tables.survey import survey


@dataclass(frozen=True)
class Layout:
    """All that a worker needs to turn a block of cells into checked rows."""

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
    #: The rows after crossing. An upper bound, since empty rows count.
    rows: int

    @property
    def input_names(self) -> list[str]:
        return [*self.inputs, *(axis.name for axis in self.axes)]

    @property
    def output_names(self) -> list[str]:
        """The columns that come before the results."""
        return [*self.kept.values(), *(axis.heading for axis in self.axes)]


def lay_out(
    table: Table, options: ReadOptions, warn: Warn, fill: Sequence[Axis] = (), vary: Sequence[Axis] = ()
) -> Layout:
    """Check a table as a whole. `fill` supplies inputs that it lacks; `vary` also overrides those it has."""
    located = headers.locate_inputs(table.header, table.name)
    varied = {axis.name for axis in vary}
    inputs = {name: position for name, position in located.items() if name not in varied}
    axes = [*(axis for axis in fill if axis.name not in located and axis.name not in varied), *vary]
    headers.check_header(table.header, {*inputs, *(axis.name for axis in axes)}, table.name, warn)

    numbers = headers.number_inputs(inputs)
    found = survey(table, list(numbers.values()), options)
    if found.total_label:
        # Not dropped, because a product may have that name.
        warn(
            f"{found.total_label} looks like a row of totals, but is treated as an item; remove it if it is none"
        )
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
    in_percent = {at: name for name, at in numbers.items() if headers.is_in_percent(table.header[at])}
    kept = headers.output_names(headings | in_percent, [located[name] for name in varied & located.keys()])
    hundredths = frozenset(in_percent if options.percent == "hundredths" else ())
    return Layout(table.header, inputs, kept, axes, found.style, hundredths, table.place, is_escaped, rows)
