"""Checking rows: their inputs as numbers, what is wrong with the bad ones, and the columns that pass through."""

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, Input, advice, label
from formulations.limits import LIMITS
from formulations.schema import Schema
from formulations.values import Values
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, as_list, as_texts, quoted, take
from runners.io.tables.changes import SET, ChangedRows, grid_columns, grid_size
from runners.io.tables.conversion import CASE_SIZE, SENSITIVITY, TIME_UNIT
from runners.io.tables.formats.delimited import unescape
from runners.io.tables.layout import Layout
from runners.io.tables.needs import DELIVERY_DAYS, assumptions, lacking, unmet_needs
from runners.io.tables.number_text import Numbers, means_empty, no_percentage, parse_numbers, plain_number
from runners.io.tables.own_columns import typed_cells
from runners.io.tables.scenarios import SCENARIO, ScenarioLine
from runners.io.tables.survey import OTHER_STYLE
from runners.io.tables.unit_text import unit_text

if TYPE_CHECKING:
    from runners.rules.columns import ItemColumns
    from runners.rules.single_rows import RowRules

#: Many programs write 0 for no limit. These two limits allow 0, so it gets a warning and not an error.
_ZERO_STOCKS_NOTHING = ("max_stock", "shelf_life")
_NO_LIMIT = "for no limit, leave the cell empty"


@dataclass(frozen=True)
class CheckedRows:
    """Consecutive rows after they were crossed with the scenarios and the grid, changed and checked."""

    #: What messages call a row, such as "line", and each row's number or label.
    place: str
    places: list[Any]
    #: By input: its column, as the engine takes it.
    inputs: dict[str, np.ndarray]
    #: By position: why a row is invalid.
    problems: dict[int, str]
    #: By output name: `Numbers` for an input, and the user's own columns as they came.
    shown: dict[str, Column]
    #: By input: a warning about the first row with a value that is allowed, but seldom meant.
    cautions: dict[str, str]
    #: On how many rows each thing is assumed.
    assumed: dict[str, int]
    #: By a sentence that says why: on how many rows an input is not used.
    unused: dict[str, int]
    #: By heading: the cells of `Layout.own_columns` after the changes, as rules see them.
    own: dict[str, Any] = field(default_factory=dict)
    #: Each row's scenario and point of the grid, in words. It is empty where the run has no scenarios.
    scenarios: list[str] = field(default_factory=list)
    #: The cells of a column `scenario` that the user made, if there is one.
    own_scenarios: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def valid(self) -> np.ndarray:
        """The positions of the rows that have no problem."""
        return np.delete(np.arange(self.size), list(self.problems))

    @property
    def warnings(self) -> dict[str, str]:
        """What a caller that prints no summary must warn of: the cautions, and most inputs that are not used."""
        # `fit` writes both measures of variance, so that one of them goes unused is no cause for a warning.
        return self.cautions | {reason: reason for reason in self.unused if "not used" in reason}

    def name_row(self, position: int) -> str:
        """Say which row this is, as in "line 7, scenario 'heat'"."""
        name = f"{self.place} {self.places[position]!r}"
        return f"{name}, scenario {quoted(self.scenarios[position])}" if self.scenarios else name

    def item_columns(self, schema: Schema) -> "ItemColumns":
        """Return the columns as a rule or a `where` sees them."""
        from runners.rules.columns import ItemColumns

        return ItemColumns(self.own, self.inputs, schema, self.name_row)

    def take(self, rows: np.ndarray) -> "CheckedRows":
        """Return some of the valid rows, with only what is needed to solve them and to name them."""
        return replace(
            self,
            places=take(self.places, rows),
            inputs={name: column[rows] for name, column in self.inputs.items()},
            problems={},
            shown={},
            own={heading: take(column, rows) for heading, column in self.own.items()},
            scenarios=self.scenarios and take(self.scenarios, rows),
        )

    @property
    def first_problem(self) -> str:
        return self.problems[min(self.problems)]


def first_of_each(warnings: Iterable[dict[str, str]]) -> list[str]:
    """Merge the `warnings` of a table's pieces, keeping the first of each kind."""
    return list(ChainMap(*warnings).values())


def check_rows(cells: Cells, layout: Layout, start: int = 0, stop: int | None = None) -> CheckedRows:
    """Check the rows `start` to `stop` of these cells, counted after crossing them with the scenarios and grid."""
    read = _RowReader(cells, layout, start, stop)
    inputs, schema = read.inputs, layout.schema
    complaints: defaultdict[int, list[str]] = defaultdict(list)
    for column in read.wrong.values():
        for row, complaint in column.items():
            complaints[row].append(complaint)
    subjects = {name: _subject(name, layout) for name in layout.inputs}
    for row, needs in unmet_needs(_with_placeholders(inputs, read.wrong), schema, subjects).items():
        # Beside a wrong value, only an empty cell is sure to be a fault of its own.
        complaints[row] += (
            [need for need in needs if need.endswith("not empty")] if complaints[row] else needs
        )
    period = layout.units.period
    if period and period.days != 1 and DELIVERY_DAYS in layout.filled_inputs:
        for row in np.flatnonzero(Values(inputs, schema.inputs).given(DELIVERY_DAYS)).tolist():
            complaints[row].append(
                f"{DELIVERY_DAYS} needs time in days, but it is in {period.name.removesuffix('s')}s; "
                "give --time-unit day, and the columns are converted"
            )

    own_scenarios = [] if layout.own_scenarios is None else as_texts(read.cells.columns[layout.own_scenarios])
    labels = (
        layout.describe_copies(read.scenario, read.point, own_scenarios) if layout.scenario_headings else []
    )
    rows = CheckedRows(
        layout.place,
        list(read.cells.places),
        inputs,
        problems={},
        shown=read.shown_columns(labels),
        cautions={},
        assumed=assumptions(inputs, schema),
        unused=schema.unused_inputs(inputs, layout.is_linked) | read.unused,
        own=(read.own | {SCENARIO: labels}) if labels else read.own,
        own_scenarios=own_scenarios,
        scenarios=labels,
    )
    reasons = {row: "; ".join(texts) for row, texts in complaints.items()} | read.cells.faults
    rows.problems.update({row: f"{rows.name_row(row)}: {reason}" for row, reason in reasons.items()})
    for name in _ZERO_STOCKS_NOTHING:
        if name in layout.inputs and (zeros := np.flatnonzero(inputs[name] == 0)).size:
            first = rows.name_row(zeros[0])
            rows.cautions[name] = f"{first}: {name} is 0, so nothing is ever stocked; {_NO_LIMIT}"
    if layout.row_rules:
        _add_row_rules(rows, layout.row_rules, schema)
    return rows


def _add_row_rules(rows: CheckedRows, rules: "RowRules", schema: Schema) -> None:
    """Give the valid rows the inputs of the rules that hold for each row alone."""
    valid = rows.valid
    columns = (rows.take(valid) if rows.problems else rows).item_columns(schema)
    added, problems = rules.inputs(columns), rules.problems(columns)
    for name, values in added.items():
        rows.inputs[name] = np.full(rows.size, np.nan)
        rows.inputs[name][valid] = values
    rows.problems.update({int(valid[at]): f"{columns.name_row(at)}: {text}" for at, text in problems.items()})


def records_of(
    rows: CheckedRows, layout: Layout, frame_rows: Sequence[Mapping[Any, Any]] | None = None
) -> Sequence[Mapping[Any, Any]]:
    """Return each row with every column under its heading, and each input under its full name too.

    An empty cell is NaN. `frame_rows` are a DataFrame's own rows, which stay as they are unless a scenario
    changes them.
    """
    if frame_rows is not None:
        if not layout.scenarios:
            return frame_rows
        return [{**own, **changed} for own, changed in zip(frame_rows, records_of(rows, layout), strict=True)]
    columns = {heading: _as_cells(column, layout.style) for heading, column in rows.shown.items()}
    # A column that was moved out of a result's way, such as `price`, is still the user's under that name.
    columns |= {
        layout.header[at]: columns[name]
        for at, name in layout.kept.items()
        if layout.header[at] not in layout.added_names
    }
    columns |= {name: values.tolist() for name, values in rows.inputs.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_cells(column: Column, style: str) -> list[Any]:
    return column.values.tolist() if isinstance(column, Numbers) else typed_cells(column, style)


def missing_inputs(first: Cells, layout: Layout) -> list[str]:
    """List the inputs that have no column or flag, although all of the first rows need them."""
    read = _RowReader(first, layout, 0, sizes.CHUNK_ROWS, with_changes=False)
    # An input with a default is added so that there is a column to give the number of rows.
    columns = {"unit_volume": np.ones(read.cells.size)} | _with_placeholders(read.inputs, read.wrong)
    lacks = lacking(columns, layout.schema)
    return [name for name, rows in lacks.items() if name not in read.inputs and rows.all()]


class _RowReader:
    """Some rows of a block, crossed with the scenarios and the grid, with their cells read and then changed."""

    def __init__(
        self, cells: Cells, layout: Layout, start: int, stop: int | None, with_changes: bool = True
    ) -> None:
        self.layout, copies = layout, layout.copies
        crossed = np.arange(start, cells.size * copies if stop is None else min(stop, cells.size * copies))
        self.cells = cells if copies == 1 and len(crossed) == cells.size else cells.take(crossed // copies)
        self.scenario, self.point = np.divmod(crossed % copies, grid_size(layout.axes))
        #: By axis: its value on each row.
        self.grid = dict(
            zip((axis.name for axis in layout.axes), grid_columns(layout.axes, self.point), strict=True)
        )
        #: By input: its column, as the engine takes it.
        self.inputs: dict[str, np.ndarray] = {}
        #: By position: the columns that the output shows otherwise than as they came.
        self.rewritten: dict[int, Column] = {}
        #: By input and row: what is wrong with the value.
        self.wrong: dict[str, dict[int, str]] = {}
        self.unused: dict[str, int] = {}
        self._read_inputs()
        self.own: dict[str, Any] = {
            heading: typed_cells(self.cells.columns[at], layout.style, keeps_words=True)
            for heading, at in layout.own_columns.items()
        }
        self.own |= {
            axis.name: self.grid[axis.name]
            for axis in layout.axes
            if axis.change.kind == SET and axis.name not in self.inputs
        }
        if with_changes and layout.changes:
            self._apply_changes()

    def _read_inputs(self) -> None:
        """Parse each input's cells, convert them to the run's units, and note those that are not allowed."""
        layout, inputs, wrong = self.layout, self.inputs, self.wrong
        parsed = {}
        for name, position in layout.inputs.items():
            entry, column = layout.schema.inputs[name], self.cells.columns[position]
            if entry.choices:
                inputs[name], wrong[name] = _check_words(entry, as_list(column), layout)
            else:
                parsed[name] = parse_numbers(column, layout.style, position in layout.hundredths)
                inputs[name], wrong[name] = parsed[name].values, {}
        inputs |= {name: values for name, values in self.grid.items() if name in layout.schema.inputs}
        for name, numbers in parsed.items():
            numbers, percentages = _without_percentages(name, numbers, inputs, layout)
            if name in layout.units.conversions:
                numbers, wrong[name] = _convert_units(name, numbers, self.cells, inputs, layout)
            inputs[name], self.rewritten[layout.inputs[name]] = numbers.values, numbers
            wrong[name] = (
                _check_numbers(layout.schema.inputs[name], numbers, layout) | wrong[name] | percentages
            )

    def _apply_changes(self) -> None:
        """Make each row's scenario's changes, line by line, and then the relative changes of the grid."""
        layout = self.layout
        changed = ChangedRows(self.inputs, self.own, layout.schema)
        with np.errstate(all="ignore"):
            for line, rows in self._scenario_lines():
                for change, amount in line.amounts.items():
                    changed.apply(change, rows, amount)
            for axis in layout.axes:
                if axis.change.kind != SET:
                    changed.apply(axis.change, np.arange(self.cells.size), self.grid[axis.name])
        for name, values in changed.columns().items():
            self._replace_column(name, values)
        self.unused = changed.unused
        self.wrong["changes"] = changed.problems
        for row, entry, value in changed.out_of_range():
            complaint = f"{label(entry.name)} must be {entry.requirement}, but the change makes it {value:g}"
            self.wrong.setdefault(entry.name, {}).setdefault(row, complaint)

    def _scenario_lines(self) -> Iterator[tuple[ScenarioLine, np.ndarray]]:
        """Yield each line of the scenarios with the rows that it changes. A `where` sees the unchanged rows."""
        if not self.layout.scenarios:
            return
        from runners.rules.columns import ItemColumns

        def name_row(row: int) -> str:
            return f"{self.layout.place} {self.cells.places[row]!r}"

        columns = ItemColumns(self.own, self.inputs, self.layout.schema, name_row)
        order = np.argsort(self.scenario, kind="stable")
        scenarios, starts = np.unique(self.scenario[order], return_index=True)
        for scenario, rows in zip(scenarios.tolist(), np.split(order, starts[1:]), strict=False):
            for line in self.layout.scenarios.lines[scenario]:
                yield line, rows[line.where.picks(columns)[rows]] if line.where else rows

    def _replace_column(self, name: str, values: np.ndarray) -> None:
        """Put a changed column in place of an input's or of the user's own, also in the output."""
        is_input = name in self.inputs
        columns: dict[str, Any] = self.inputs if is_input else self.own
        before, columns[name] = columns[name], values
        if name in self.grid:
            self.grid[name] = values
            return
        position = (self.layout.inputs if is_input else self.layout.own_columns)[name]
        if values.dtype == object:
            self.rewritten[position] = [
                cell if new == old else new
                for cell, new, old in zip(as_list(self.cells.columns[position]), values, before, strict=True)
            ]
        else:
            self.rewritten[position] = Numbers(
                values, None, self.rewritten[position].unreadable if is_input else {}
            )

    def shown_columns(self, labels: list[str]) -> dict[str, Column]:
        """Return the columns of `layout.output_names`, in their order."""
        layout = self.layout
        shown: dict[str, Column] = {}
        for position, heading in layout.kept.items():
            shown[heading] = self.rewritten.get(position, self.cells.columns[position])
            if layout.is_escaped and position not in self.rewritten:
                shown[heading] = list(map(unescape, shown[heading]))
        probabilities = np.array(layout.scenarios.probabilities)[self.scenario] if layout.scenarios else None
        shown.update(zip(layout.scenario_headings, (labels, probabilities), strict=False))
        for axis in layout.axes:
            values = self.grid[axis.name]
            shown[axis.heading] = values.tolist() if values.dtype == object else Numbers(values)
        units = layout.units
        if units.period and units.is_restated:
            heading = (
                layout.kept.get(units.time_column.position, TIME_UNIT) if units.time_column else TIME_UNIT
            )
            shown[heading] = [units.period.name] * self.cells.size
        return shown


def _with_placeholders(
    inputs: dict[str, np.ndarray], wrong: dict[str, dict[int, str]]
) -> dict[str, np.ndarray]:
    """Return the inputs with 1 for each wrong number, so that it is not also reported as an empty cell."""
    mended = dict(inputs)
    for name, rows in wrong.items():
        if rows and name in inputs and inputs[name].dtype != object:
            mended[name] = inputs[name].copy()
            mended[name][list(rows)] = 1.0
    return mended


def _without_percentages(
    name: str, numbers: Numbers, inputs: dict[str, np.ndarray], layout: Layout
) -> tuple[Numbers, dict[int, str]]:
    """Blank the percentages that a column's input does not accept. Return the column and a complaint about each."""
    entry, typed = layout.schema.inputs[name], numbers.percentages
    if not typed or entry.may_be_percentage:
        return numbers, {}
    if name == SENSITIVITY and CURVE_INPUT in inputs:
        # Where a curve's b is no rate of sales, it may be the share of demand lost.
        curves = {row: CURVES.get(inputs[CURVE_INPUT][row]) for row in typed}
        typed = {row: typed[row] for row, curve in curves.items() if curve and curve.sensitivity_unit.time}
    values = numbers.values.copy()
    values[list(typed)] = np.nan
    wrong = {row: no_percentage(_subject(name, layout), text) for row, text in typed.items()}
    return Numbers(values, numbers.digits, numbers.unreadable | typed), wrong


def _convert_units(
    name: str, numbers: Numbers, cells: Cells, inputs: dict[str, np.ndarray], layout: Layout
) -> tuple[Numbers, dict[int, str]]:
    """Convert a column to the run's units. Return it, and a complaint about each cell that cannot be converted."""
    unit, reason = layout.schema.inputs[name].unit, f"{CASE_SIZE} is needed to convert it"
    if name == SENSITIVITY and CURVE_INPUT in inputs:
        powers = [
            CURVES[curve].sensitivity_unit.time if curve in CURVES else np.nan
            for curve in inputs[CURVE_INPUT]
        ]
        unit = replace(unit, time=np.array(powers))  # type: ignore[arg-type]
        reason = "your own demand curve does not say how to convert it"
    with np.errstate(all="ignore"):
        values = layout.units.convert(name, numbers.values, unit, cells, inputs.get(CASE_SIZE))
    lost = np.flatnonzero(~np.isfinite(values) & np.isfinite(numbers.values)).tolist()
    values[lost] = np.nan
    heading = layout.header[layout.inputs[name]]
    # With its unit, the cell cannot pass for a converted one when the results are read again.
    typed = {row: f"{numbers.values[row]:g} ({unit_text(heading)})" for row in lost}
    wrong = dict.fromkeys(lost, f"column {quoted(heading)} has a unit of its own, and {reason}")
    return Numbers(values, None, numbers.unreadable | typed), wrong


def _subject(name: str, layout: Layout) -> str:
    """Name an input and its column, as the subject of a sentence."""
    heading = layout.header[layout.inputs[name]]
    is_plain = heading in (name, layout.schema.inputs[name].symbol)
    return label(name) if is_plain else f"{label(name)}, column {quoted(heading)},"


def _check_words(entry: Input, cells: list[Any], layout: Layout) -> tuple[np.ndarray, dict[int, str]]:
    """Read the column of an input that is a word. Return the words, and a complaint about each cell that is not
    one.
    """
    empty = entry.default if entry.name == CURVE_INPUT else ""

    def word(cell: Any) -> Any:
        if entry.name == CURVE_INPUT and callable(cell):
            return cell
        # A choice comes before an empty cell, since "none" is a choice of waiting_curve.
        return (cell is not None and entry.word(cell)) or (empty if means_empty(cell) else None)

    try:
        found = list(map({cell: word(cell) for cell in set(cells)}.__getitem__, cells))
    except (TypeError, KeyError):  # Some cell is a list, or is not equal to itself.
        found = list(map(word, cells))
    words = np.fromiter(found, dtype=object, count=len(found))
    rows = [row for row, each in enumerate(found) if each is None] if None in found else []
    words[rows] = empty
    must = f"{_subject(entry.name, layout)} must be {entry.requirement}"
    return words, {row: f"{must}, not {quoted(cells[row])}" for row in rows}


def _check_numbers(entry: Input, numbers: Numbers, layout: Layout) -> dict[int, str]:
    """Return a complaint about each cell that is not an allowed number.

    Whether a cell may be empty depends on the rest of its row, and is not judged here.
    """
    is_wrong = ~entry.allows(numbers.values) & ~np.isnan(numbers.values)
    is_wrong[list(numbers.unreadable)] = True
    if not is_wrong.any():
        return {}
    texts = numbers.texts()
    wrong = {}
    for row in np.flatnonzero(is_wrong).tolist():
        typed = numbers.unreadable.get(row, texts[row])
        wrong[row] = f"{_subject(entry.name, layout)} must be {entry.requirement}, not {quoted(typed)}"
        if row in numbers.unreadable and plain_number(typed, OTHER_STYLE[layout.style]):
            wrong[row] += f" (this table is read with a decimal {layout.style})"
        if entry.name in LIMITS and numbers.values[row] == 0:
            wrong[row] += f" ({_NO_LIMIT})"
        wrong[row] += advice(entry.name, numbers.values[row])
    return wrong
