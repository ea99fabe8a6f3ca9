"""Checked rows: their inputs as numbers, what is wrong with the bad ones, and the columns to pass through."""

from collections import ChainMap, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, Input, advice, label
from formulations.limits import LIMITS
from formulations.values import Values
from formulations.variations.week import UNUSED_WEEK
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, as_list, quoted
from runners.io.tables.conversion import CASE_SIZE, SENSITIVITY
from runners.io.tables.formulas import unescape
from runners.io.tables.grid import grid_columns, grid_size
from runners.io.tables.layout import Layout
from runners.io.tables.needs import DELIVERY_DAYS, assumptions, lacking, unmet_needs
from runners.io.tables.number_text import Numbers, means_empty, no_percentage, parse_numbers, plain_number
from runners.io.tables.survey import OTHER_STYLE
from runners.io.tables.time_column import TIME_UNIT
from runners.io.tables.unit_text import unit_text

#: Many programs write 0 for no limit. These two limits may be 0.
_ZERO_STOCKS_NOTHING = ("max_stock", "shelf_life")
_NO_LIMIT = "for no limit, leave the cell empty"


@dataclass(frozen=True)
class CheckedRows:
    place: str
    places: list[Any]
    #: By input, as the engine takes them.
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

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def valid(self) -> np.ndarray:
        """The positions of the rows without a problem."""
        return np.delete(np.arange(self.size), list(self.problems))

    @property
    def warnings(self) -> dict[str, str]:
        """For a caller that prints no summary: the cautions, and a week that is given but not planned."""
        return self.cautions | {reason: reason for reason in self.unused if reason == UNUSED_WEEK}

    def name_row(self, position: int) -> str:
        return f"{self.place} {self.places[position]!r}"

    @property
    def first_problem(self) -> str:
        return self.problems[min(self.problems)]


def first_of_each(warnings: Iterable[dict[str, str]]) -> list[str]:
    """From the `warnings` of each piece of a table."""
    return list(ChainMap(*warnings).values())


def check_rows(cells: Cells, layout: Layout, start: int = 0, stop: int | None = None) -> CheckedRows:
    """Rows `start` to `stop` of these cells, counted after crossing them with the grid."""
    cells, grid = _crossed(cells, layout, start, stop)
    inputs, numbers, wrong = _read_inputs(cells, layout, grid)
    complaints: defaultdict[int, list[str]] = defaultdict(list)
    for column in wrong.values():
        for row, complaint in column.items():
            complaints[row].append(complaint)
    subjects = {name: _subject(name, layout) for name in layout.inputs}
    for row, needs in unmet_needs(_with_placeholders(inputs, wrong), layout.schema, subjects).items():
        # Beside a wrong value, only an empty cell is sure to be a fault of its own.
        complaints[row] += (
            [need for need in needs if need.endswith("not empty")] if complaints[row] else needs
        )

    units = layout.units
    if units.period and units.period.days != 1 and DELIVERY_DAYS in layout.filled_inputs:
        for row in np.flatnonzero(Values(inputs, layout.schema.inputs).given(DELIVERY_DAYS)).tolist():
            complaints[row].append(
                f"{DELIVERY_DAYS} needs time in days, but it is in {units.period.name.removesuffix('s')}s; "
                "give --time-unit day, and the columns are converted"
            )

    places = list(cells.places)
    reasons = {row: "; ".join(texts) for row, texts in complaints.items()} | cells.faults
    problems = {row: f"{layout.place} {places[row]!r}: {reason}" for row, reason in reasons.items()}
    cautions = {
        name: f"{layout.place} {places[zeros[0]]!r}: {name} is 0, so nothing is ever stocked; {_NO_LIMIT}"
        for name in _ZERO_STOCKS_NOTHING
        if name in layout.inputs and (zeros := np.flatnonzero(inputs[name] == 0)).size
    }
    assumed, unused = assumptions(inputs, layout.schema), layout.schema.unused_inputs(inputs)
    shown = _shown(cells, numbers, grid, layout)
    return CheckedRows(layout.place, places, inputs, problems, shown, cautions, assumed, unused)


def _shown(
    cells: Cells, numbers: dict[int, Numbers], grid: dict[str, np.ndarray], layout: Layout
) -> dict[str, Column]:
    """The columns of `layout.output_names`, in their order."""
    shown: dict[str, Column] = {}
    for position, heading in layout.kept.items():
        shown[heading] = numbers.get(position) or cells.columns[position]
        if layout.is_escaped and position not in numbers:
            shown[heading] = list(map(unescape, shown[heading]))
    for axis in layout.axes:
        values = grid[axis.name]
        shown[axis.heading] = values.tolist() if values.dtype == object else Numbers(values)
    units = layout.units
    if units.period and units.is_restated:
        heading = layout.kept.get(units.time_column.position, TIME_UNIT) if units.time_column else TIME_UNIT
        shown[heading] = [units.period.name] * cells.size
    return shown


def missing_inputs(first: Cells, layout: Layout) -> list[str]:
    """The inputs that have no column or flag, although all of the first rows need them."""
    cells, grid = _crossed(first, layout, 0, sizes.CHUNK_ROWS)
    inputs, _, wrong = _read_inputs(cells, layout, grid)
    # An input with a default is there to give the number of rows.
    columns = {"unit_volume": np.ones(cells.size)} | _with_placeholders(inputs, wrong)
    return [
        name for name, rows in lacking(columns, layout.schema).items() if name not in inputs and rows.all()
    ]


def _crossed(
    cells: Cells, layout: Layout, start: int, stop: int | None
) -> tuple[Cells, dict[str, np.ndarray]]:
    """The cells of each crossed row, and the values of the grid."""
    points = grid_size(layout.axes)
    crossed = np.arange(start, cells.size * points if stop is None else min(stop, cells.size * points))
    names = [axis.name for axis in layout.axes]
    grid = dict(zip(names, grid_columns(layout.axes, crossed % points), strict=True))
    is_whole = points == 1 and len(crossed) == cells.size
    return cells if is_whole else cells.take(crossed // points), grid


class _Parsed(NamedTuple):
    #: As the engine takes them.
    inputs: dict[str, np.ndarray]
    #: By position.
    numbers: dict[int, Numbers]
    #: By input and row: what is wrong with the cell.
    wrong: dict[str, dict[int, str]]


def _read_inputs(cells: Cells, layout: Layout, grid: dict[str, np.ndarray]) -> _Parsed:
    inputs, numbers, wrong = {}, {}, {}
    for name, position in layout.inputs.items():
        entry = layout.schema.inputs[name]
        if entry.choices:
            inputs[name], wrong[name] = _check_words(entry, as_list(cells.columns[position]), layout)
        else:
            numbers[position] = parse_numbers(
                cells.columns[position], layout.style, position in layout.hundredths
            )
            inputs[name], wrong[name] = numbers[position].values, {}
    inputs |= grid
    for name, position in layout.numbers.items():
        numbers[position], percentages = _without_percentages(name, numbers[position], inputs, layout)
        if name in layout.units.conversions:
            numbers[position], wrong[name] = _converted(name, numbers[position], cells, inputs, layout)
        inputs[name] = numbers[position].values
        out_of_range = _check_numbers(layout.schema.inputs[name], numbers[position], layout)
        wrong[name] = out_of_range | wrong[name] | percentages
    return _Parsed(inputs, numbers, wrong)


def _with_placeholders(
    inputs: dict[str, np.ndarray], wrong: dict[str, dict[int, str]]
) -> dict[str, np.ndarray]:
    """With a placeholder for each wrong number, so that it does not count as an empty cell too."""
    mended = dict(inputs)
    for name, rows in wrong.items():
        if rows and inputs[name].dtype != object:
            mended[name] = inputs[name].copy()
            mended[name][list(rows)] = 1.0
    return mended


def _without_percentages(
    name: str, numbers: Numbers, inputs: dict[str, np.ndarray], layout: Layout
) -> tuple[Numbers, dict[int, str]]:
    """A column without the percentages that its input cannot be, and the complaint about each."""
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


def _converted(
    name: str, numbers: Numbers, cells: Cells, inputs: dict[str, np.ndarray], layout: Layout
) -> tuple[Numbers, dict[int, str]]:
    """A column in the run's units, and what keeps some of its rows from them."""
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
    """An input's column, to begin a sentence."""
    heading = layout.header[layout.inputs[name]]
    is_plain = heading in (name, layout.schema.inputs[name].symbol)
    return label(name) if is_plain else f"{label(name)}, column {quoted(heading)},"


def _check_words(entry: Input, cells: list[Any], layout: Layout) -> tuple[np.ndarray, dict[int, str]]:
    empty = entry.default if entry.name == CURVE_INPUT else ""

    def word(cell: Any) -> Any:
        if entry.name == CURVE_INPUT and callable(cell):
            return cell
        # In this order, since "none" is a choice of waiting_curve.
        return (cell is not None and entry.word(cell)) or (empty if means_empty(cell) else None)

    try:
        found = list(map({cell: word(cell) for cell in set(cells)}.__getitem__, cells))
    except (TypeError, KeyError):  # a cell that is a list, or is not equal to itself
        found = list(map(word, cells))
    words = np.fromiter(found, dtype=object, count=len(found))
    rows = [row for row, each in enumerate(found) if each is None] if None in found else []
    words[rows] = empty
    must = f"{_subject(entry.name, layout)} must be {entry.requirement}"
    return words, {row: f"{must}, not {quoted(cells[row])}" for row in rows}


def _check_numbers(entry: Input, numbers: Numbers, layout: Layout) -> dict[int, str]:
    """Whether a cell may be empty depends on the rest of its row, and is not judged here."""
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
