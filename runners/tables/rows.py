"""Checked rows: their inputs as numbers, what is wrong with the bad ones, and the columns to pass through."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, INPUTS, label
from formulations.item import checked_curve
from formulations.limits import LIMITS
from runners.tables.cells import Cells, Column, as_list, quoted, take
from runners.tables.conversion import CASE_SIZE, SENSITIVITY
from runners.tables.formulas import unescape
from runners.tables.grid import grid_columns, grid_size
from runners.tables.layout import Layout
from runners.tables.number_text import Numbers, means_empty, parse_numbers, plain_number
from runners.tables.survey import OTHER_STYLE
from runners.tables.unit_text import unit_text

#: Many programs write 0 for no limit. These two limits may be 0.
_EMPTY_SHELF = ("max_stock", "shelf_life")
_NO_LIMIT = "for no limit, leave the cell empty"


@dataclass(frozen=True)
class Rows:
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

    @property
    def size(self) -> int:
        return len(self.places)

    def name_row(self, position: int) -> str:
        return f"{self.place} {self.places[position]!r}"

    def require_valid(self, table_name: str) -> None:
        if self.problems:
            raise InputError(f"{table_name}, {self.problems[min(self.problems)]}")


def check_rows(cells: Cells, layout: Layout, start: int = 0, stop: int | None = None) -> Rows:
    """Rows `start` to `stop` of these cells, counted after crossing them with the grid."""
    points = grid_size(layout.axes)
    crossed = np.arange(start, cells.size * points if stop is None else min(stop, cells.size * points))
    sources = crossed // points
    is_whole = points == 1 and len(crossed) == cells.size

    def column(position: int) -> Column:
        return cells.columns[position] if is_whole else take(cells.columns[position], sources)

    complaints: defaultdict[int, list[str]] = defaultdict(list)

    def complain(wrong: dict[int, str]) -> None:
        for row, complaint in wrong.items():
            complaints[row].append(complaint)

    inputs, numbers = {}, {}
    for name, position in layout.inputs.items():
        if name == CURVE_INPUT:
            inputs[name], wrong = _check_curves(as_list(column(position)))
            complain(wrong)
        else:
            numbers[position] = parse_numbers(column(position), layout.style, position in layout.hundredths)
            inputs[name] = numbers[position].values
    grid = dict(
        zip((axis.name for axis in layout.axes), grid_columns(layout.axes, crossed % points), strict=True)
    )
    inputs |= grid
    for name, position in layout.inputs.items():
        if name in layout.units.conversions:
            numbers[position], wrong = _converted(name, numbers[position], inputs, layout)
            inputs[name] = numbers[position].values
            complain(_check_numbers(name, numbers[position], layout.header[position], layout.style) | wrong)
        elif position in numbers:
            complain(_check_numbers(name, numbers[position], layout.header[position], layout.style))

    shown: dict[str, Column] = {}
    for position, heading in layout.kept.items():
        shown[heading] = numbers.get(position) or column(position)
        if layout.is_escaped and position not in numbers:
            shown[heading] = list(map(unescape, shown[heading]))
    for axis in layout.axes:
        shown[axis.heading] = (
            grid[axis.name].tolist() if axis.name == CURVE_INPUT else Numbers(grid[axis.name])
        )

    places = list(cells.places) if is_whole else take(list(cells.places), sources)
    faults = {
        row: fault for at, fault in cells.faults.items() for row in np.flatnonzero(sources == at).tolist()
    }
    reasons = {row: "; ".join(texts) for row, texts in complaints.items()} | faults
    problems = {row: f"{layout.place} {places[row]!r}: {reason}" for row, reason in reasons.items()}
    cautions = {
        name: f"{layout.place} {places[zeros[0]]!r}: {name} is 0, so nothing is ever stocked; {_NO_LIMIT}"
        for name in _EMPTY_SHELF
        if name in layout.inputs and (zeros := np.flatnonzero(inputs[name] == 0)).size
    }
    return Rows(layout.place, places, inputs, problems, shown, cautions)


def _converted(
    name: str, numbers: Numbers, inputs: dict[str, np.ndarray], layout: Layout
) -> tuple[Numbers, dict[int, str]]:
    """A column in the run's units, and what keeps some of its rows from them."""
    unit, reason = INPUTS[name].unit, f"{CASE_SIZE} is needed to convert it"
    if name == SENSITIVITY and CURVE_INPUT in inputs:
        powers = [
            CURVES[curve].sensitivity_unit.time if curve in CURVES else np.nan
            for curve in inputs[CURVE_INPUT]
        ]
        unit, reason = (
            replace(unit, time=np.array(powers)),
            "your own demand curve does not say how to convert it",
        )  # type: ignore[arg-type]
    with np.errstate(all="ignore"):
        values = layout.units.conversions[name].apply(numbers.values, unit, inputs.get(CASE_SIZE))
    lost = np.flatnonzero(~np.isfinite(values) & np.isfinite(numbers.values)).tolist()
    values[lost] = np.nan
    heading = layout.header[layout.inputs[name]]
    # With its unit, the cell cannot pass for a converted one when the results are read again.
    typed = {row: f"{numbers.values[row]:g} ({unit_text(heading)})" for row in lost}
    wrong = dict.fromkeys(lost, f"column {quoted(heading)} has a unit of its own, and {reason}")
    return Numbers(values, None, numbers.unreadable | typed), wrong


def _check_curves(cells: list[Any]) -> tuple[np.ndarray, dict[int, str]]:
    def checked(cell: Any) -> Any:
        try:
            return (
                DEFAULT_CURVE
                if means_empty(cell)
                else checked_curve(cell[:60] if isinstance(cell, str) else cell)
            )
        except InputError as error:
            return error

    try:
        found = list(map({cell: checked(cell) for cell in set(cells)}.__getitem__, cells))
    except (TypeError, KeyError):  # a cell that is a list, or is not equal to itself
        found = list(map(checked, cells))
    curves = np.fromiter(found, dtype=object, count=len(found))
    wrong = {}
    if InputError in map(type, found):
        wrong = {row: str(each) for row, each in enumerate(found) if isinstance(each, InputError)}
        curves[list(wrong)] = DEFAULT_CURVE
    return curves, wrong


def _check_numbers(name: str, numbers: Numbers, heading: str, style: str) -> dict[int, str]:
    entry = INPUTS[name]
    is_wrong = ~entry.allows(numbers.values)
    if not entry.required:
        is_wrong &= ~np.isnan(numbers.values)
    is_wrong[list(numbers.unreadable)] = True
    if not is_wrong.any():
        return {}
    column = label(name) if heading in (name, entry.symbol) else f"{label(name)}, column {quoted(heading)},"
    texts = numbers.texts()
    wrong = {}
    for row in np.flatnonzero(is_wrong).tolist():
        typed = numbers.unreadable.get(row, texts[row])
        wrong[row] = f"{column} must be {entry.requirement}, not {quoted(typed) if typed else 'empty'}"
        if row in numbers.unreadable and plain_number(typed, OTHER_STYLE[style]):
            wrong[row] += f" (this table is read with a decimal {style})"
        if name in LIMITS and numbers.values[row] == 0:
            wrong[row] += f" ({_NO_LIMIT})"
    return wrong
