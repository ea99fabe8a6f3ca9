"""Values that come from the command line: the grid of `--vary`, and flags that fill a column."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from formulations import InputError
from formulations.inputs import Input, advice, label
from formulations.schema import BUILT_IN_SCHEMA, Schema
from runners.io.tables.cells import quoted
from runners.io.tables.changes import SET, Change, Targets, percentage_problem
from runners.io.tables.number_text import typed_number
from runners.io.tables.sizes import MAX_GRID_POINTS

VARY = "--vary"
_INPUTS_ALONE = Targets(BUILT_IN_SCHEMA)


@dataclass(frozen=True)
class GridAxis:
    """The amounts that one change takes. A flag is an axis that sets its input to one value."""

    change: Change
    heading: str
    values: np.ndarray
    #: Where it came from, as the summary says it.
    origin: str = VARY

    @property
    def name(self) -> str:
        return self.change.name


def grid_size(axes: Sequence[GridAxis]) -> int:
    """Count the combinations of the axes' values."""
    return math.prod(len(axis.values) for axis in axes)


def grid_columns(axes: Sequence[GridAxis], points: np.ndarray) -> list[np.ndarray]:
    """Return each axis's value at the numbered points of the grid. The last axis changes fastest."""
    return [
        axis.values[points // grid_size(axes[position + 1 :]) % len(axis.values)]
        for position, axis in enumerate(axes)
    ]


def describe_points(axes: Sequence[GridAxis], points: np.ndarray) -> list[str]:
    """Put the numbered points of the grid into words, such as "unit_cost_factor=1.1, room_size=300"."""
    settings = [
        [f"{axis.heading}={value if isinstance(value, str) else format(value, '.15g')}" for value in values]
        for axis, values in zip(axes, grid_columns(axes, points), strict=True)
    ]
    return [", ".join(each) for each in zip(*settings, strict=True)]


def flag_axes(values: Mapping[str, object], schema: Schema, origin: str = "flags") -> list[GridAxis]:
    """Check the values of some input flags, and return an axis for each."""
    return [
        GridAxis(Change(name), name, _parse_values(Change(name), schema.inputs[name], [str(value)]), origin)
        for name, value in values.items()
    ]


def parse_vary(specifications: Sequence[str], targets: Targets = _INPUTS_ALONE) -> list[GridAxis]:
    """Parse texts of the forms NAME=A,B,C and NAME=START:STOP:COUNT."""
    axes: list[GridAxis] = []
    for specification in specifications:
        heading, equals, text = (part.strip() for part in specification.partition("="))
        if not (equals and text):
            raise InputError(f"--vary takes NAME=A,B,C or NAME=START:STOP:COUNT, not {quoted(specification)}")
        change = targets.change_named(heading)
        if change is None:
            raise InputError(f"--vary: {targets.explain_unknown(heading)}")
        if any(axis.change == change for axis in axes):
            raise InputError(f"--vary: {label(change.name)} is varied twice")
        entry = change.entry(targets.schema)
        if ":" in text and not entry.choices:
            values = _parse_range(change, entry, text, grid_size(axes))
        else:
            values = _parse_values(change, entry, text.split(","))
        if change.kind == SET and entry.lower >= 0 and text.startswith("+"):
            raise InputError(
                f"--vary: {quoted(text)} looks like a change of {label(entry.name)}, but would be read as its "
                f"value; to add to it, give {entry.name}_change={text}"
            )
        axes.append(
            GridAxis(change, heading if change.name in targets.schema.inputs else change.name, values)
        )
        _check_size(grid_size(axes))
    return axes


def refuse_percentage(entry: Input, text: str, change: Change | None = None) -> None:
    """Refuse a percentage that this input cannot be, and one with a sign, which reads as a relative change."""
    share = typed_number(text) if "%" in text else None
    if share and (problem := percentage_problem(change or Change(entry.name), entry, text, float(share))):
        raise InputError(problem)


def _check_size(points: int) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(f"--vary: the grid has at least {points:,} points; the limit is {MAX_GRID_POINTS:,}")


def _parse_range(change: Change, entry: Input, text: str, points_so_far: int) -> np.ndarray:
    *ends, count_text = (part.strip() for part in text.split(":"))
    # Python refuses to convert a text of thousands of digits, and any count that long is too large anyway.
    count = int(count_text) if count_text.isdecimal() and len(count_text) < 30 else 0
    if len(ends) != 2 or count < 2:
        raise InputError(f"--vary: a range is START:STOP:COUNT with a count of 2 or more, not {quoted(text)}")
    _check_size(points_so_far * count)
    # The steps are taken in decimals, so that 0:0.5:11 holds 0.15 and not 0.15000000000000002.
    start, stop = (Decimal(repr(end)) for end in _parse_values(change, entry, ends).tolist())
    return np.array([float(start + (stop - start) * step / (count - 1)) for step in range(count)])


def _parse_values(change: Change, entry: Input, texts: Sequence[str]) -> np.ndarray:
    values = [
        entry.word(text) if entry.choices else float(typed_number(text) or "nan") + 0.0 for text in texts
    ]
    for text, value in zip(texts, values, strict=True):
        if not entry.choices:
            refuse_percentage(entry, text, change)
        if value is None or not (entry.choices or entry.allows(value)):
            raise InputError(
                f"{label(entry.name)} must be {entry.requirement}, not {quoted(text)}"
                + advice(entry.name, value)
            )
    return np.array(values, dtype=object if entry.choices else float)
