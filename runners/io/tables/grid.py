"""Values that come from the command line: a grid of scenarios, and flags that fill a column."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from formulations import InputError
from formulations.inputs import Input, advice, label
from formulations.schema import BUILT_IN_SCHEMA, Schema
from runners.io.tables.cells import quoted
from runners.io.tables.number_text import no_percentage, typed_number
from runners.io.tables.sizes import MAX_GRID_POINTS


@dataclass(frozen=True)
class GridAxis:
    """The values that one input takes. A flag is an axis with one value."""

    name: str
    heading: str
    values: np.ndarray
    #: As the summary names it.
    origin: str = "--vary"


def grid_size(axes: Sequence[GridAxis]) -> int:
    return math.prod(len(axis.values) for axis in axes)


def grid_columns(axes: Sequence[GridAxis], points: np.ndarray) -> list[np.ndarray]:
    """Each axis's value at the numbered points. The last axis changes fastest."""
    return [
        axis.values[points // grid_size(axes[position + 1 :]) % len(axis.values)]
        for position, axis in enumerate(axes)
    ]


def flag_axes(values: Mapping[str, object], schema: Schema, origin: str = "flags") -> list[GridAxis]:
    return [
        GridAxis(name, name, _checked(schema.inputs[name], [str(value)]), origin)
        for name, value in values.items()
    ]


def parse_vary(specifications: Sequence[str], schema: Schema = BUILT_IN_SCHEMA) -> list[GridAxis]:
    """Read NAME=A,B,C and NAME=START:STOP:COUNT."""
    axes: list[GridAxis] = []
    for specification in specifications:
        heading, equals, text = (part.strip() for part in specification.partition("="))
        if not (equals and text):
            raise InputError(f"--vary takes NAME=A,B,C or NAME=START:STOP:COUNT, not {quoted(specification)}")
        name = schema.named(heading)
        if name is None:
            raise InputError(
                f"--vary: {quoted(heading)} is not an input; `perishopt batch --help all` lists them"
            )
        if any(axis.name == name for axis in axes):
            raise InputError(f"--vary: {label(name)} is varied twice")
        entry = schema.inputs[name]
        is_range = ":" in text and not entry.choices
        values = _range(entry, text, grid_size(axes)) if is_range else _checked(entry, text.split(","))
        axes.append(GridAxis(name, heading, values))
        _check_size(grid_size(axes))
    return axes


def _check_size(points: int) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(f"--vary: the grid has at least {points:,} points; the limit is {MAX_GRID_POINTS:,}")


def _range(entry: Input, text: str, points_so_far: int) -> np.ndarray:
    *ends, count_text = (part.strip() for part in text.split(":"))
    count = int(count_text) if count_text.isdecimal() and len(count_text) < 30 else 0
    if len(ends) != 2 or count < 2:
        raise InputError(f"--vary: a range is START:STOP:COUNT with a count of 2 or more, not {quoted(text)}")
    _check_size(points_so_far * count)
    # In decimals, so that 0:0.5:11 holds 0.15 and not 0.15000000000000002.
    start, stop = (Decimal(repr(end)) for end in _checked(entry, ends).tolist())
    return np.array([float(start + (stop - start) * step / (count - 1)) for step in range(count)])


def refuse_percentage(entry: Input, text: str) -> None:
    """Refuse a percentage that this input cannot be, and one with a sign, which reads as a relative change."""
    if "%" in text and text.strip()[0] in "+-−" and (share := typed_number(text)):
        raise InputError(
            f"{quoted(text)} looks like a change of {label(entry.name)}, but would be read as its value; for "
            f"that change, give batch --vary {entry.name}_factor={1 + float(share):g}"
        )
    if "%" in text and not entry.may_be_percentage and float(typed_number(text) or 0):
        raise InputError(no_percentage(label(entry.name), text))


def _checked(entry: Input, texts: Sequence[str]) -> np.ndarray:
    values = [
        entry.word(text) if entry.choices else float(typed_number(text) or "nan") + 0.0 for text in texts
    ]
    for text, value in zip(texts, values, strict=True):
        if not entry.choices:
            refuse_percentage(entry, text)
        if value is None or not (entry.choices or entry.allows(value)):
            raise InputError(
                f"{label(entry.name)} must be {entry.requirement}, not {quoted(text)}"
                + advice(entry.name, value)
            )
    return np.array(values, dtype=object if entry.choices else float)
