"""Checked rows: their inputs as numbers, what is wrong with the bad ones, and the columns to pass through."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import InputError
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, INPUTS, label
from formulations.item import checked_curve
from runners.tables.cells import Cells, Column, as_list, quoted, take
from runners.tables.formulas import unescape
from runners.tables.grid import grid_columns, grid_size
from runners.tables.layout import Layout
from runners.tables.number_text import Numbers, means_empty, parse_numbers, plain_number
from runners.tables.survey import OTHER_STYLE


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
    inputs, numbers = {}, {}
    for name, position in layout.inputs.items():
        if name == CURVE_INPUT:
            inputs[name], wrong = _check_curves(as_list(column(position)))
        else:
            numbers[position] = parse_numbers(column(position), layout.style, position in layout.hundredths)
            inputs[name] = numbers[position].values
            wrong = _check_numbers(name, numbers[position], layout.header[position], layout.style)
        for row, complaint in wrong.items():
            complaints[row].append(complaint)

    shown: dict[str, Column] = {}
    for position, heading in layout.kept.items():
        shown[heading] = numbers.get(position) or column(position)
        if layout.is_escaped and position not in numbers:
            shown[heading] = list(map(unescape, shown[heading]))
    for axis, values in zip(layout.axes, grid_columns(layout.axes, crossed % points), strict=True):
        inputs[axis.name] = values
        shown[axis.heading] = values.tolist() if axis.name == CURVE_INPUT else Numbers(values)

    places = take(list(cells.places), sources)
    faults = {row: cells.faults[at] for row, at in enumerate(sources.tolist()) if at in cells.faults}
    reasons = {row: "; ".join(texts) for row, texts in complaints.items()} | faults
    problems = {row: f"{layout.place} {places[row]!r}: {reason}" for row, reason in reasons.items()}
    return Rows(layout.place, places, inputs, problems, shown)


def _check_curves(cells: list[Any]) -> tuple[np.ndarray, dict[int, str]]:
    curves = np.full(len(cells), DEFAULT_CURVE, dtype=object)
    wrong = {}
    for row, cell in enumerate(cells):
        try:
            if not means_empty(cell):
                curves[row] = checked_curve(cell[:60] if isinstance(cell, str) else cell)
        except InputError as error:
            wrong[row] = str(error)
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
    return wrong
