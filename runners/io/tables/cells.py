"""A table as it was saved, whatever its format: a header and blocks of cells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import Any, Protocol, Self

import numpy as np

from formulations.schema import BUILT_IN_SCHEMA, Schema

#: A list of Python values, a NumPy array or an Arrow array.
Column = Any
Warn = Callable[[str], None]
#: Pairs of their heading and our name.
Renames = tuple[tuple[str, str], ...]


class Percentage(float):
    """A number that its workbook shows with a percent sign: 0.08 for 8%."""


class LabelledPercent(float):
    """A number to which its workbook only adds a percent sign: 8 for 8%, or 0.08 for 0.08%."""

    def __repr__(self) -> str:
        return super().__repr__().removesuffix(".0")


class Hundredths(LabelledPercent):
    """A `LabelledPercent` that is known to mean what it shows."""


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that can be read in more than one way. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    #: "point" or "comma".
    decimal: str | None = None
    #: What a bare number means under a header with a % in it: "hundredths" or "as-is".
    percent: str | None = None
    sheet: str | None = None
    rename: Renames = ()
    #: The unit of the results, and of the columns that state none.
    time_unit: str | None = None
    #: The headings, besides the inputs, by which to tell the header from a title.
    headings: tuple[str, ...] = ()
    #: The inputs, those of the user's variations among them.
    schema: Schema = BUILT_IN_SCHEMA

    def warn_without_table(self, warn: Warn) -> None:
        """For a run whose items come from no table."""
        for name in ("rename", "decimal", "percent", "delimiter", "encoding", "sheet"):
            if getattr(self, name):
                warn(f"--{name} has no effect, as no table is read")


@dataclass(frozen=True)
class Cells:
    """Consecutive rows, column by column."""

    #: Each row's line number, row number or index label.
    places: Sequence[Any]
    columns: list[Column]
    #: By position: what is wrong with a row as a whole.
    faults: dict[int, str] = field(default_factory=dict)
    may_hold_commas = True

    @property
    def size(self) -> int:
        return len(self.places)

    def cells(self) -> Self:
        return self

    def take(self, rows: np.ndarray) -> "Cells":
        faults = {row: self.faults[at] for row, at in enumerate(rows.tolist()) if at in self.faults}
        return Cells(take(list(self.places), rows), [take(column, rows) for column in self.columns], faults)


class CellBlock(Protocol):
    """Consecutive rows, which may be left for a worker to split into cells."""

    @property
    def size(self) -> int:
        """The number of rows, counting empty ones that `cells` will drop."""

    @property
    def may_hold_commas(self) -> bool:
        """False only if it is sure, without splitting the rows, that no number has a comma."""

    def cells(self) -> Cells: ...


@dataclass(frozen=True)
class Joined:
    """Consecutive blocks, as one."""

    blocks: Sequence[CellBlock]

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def may_hold_commas(self) -> bool:
        return any(block.may_hold_commas for block in self.blocks)

    def cells(self) -> Cells:
        parts = [block.cells() for block in self.blocks]
        starts = accumulate((part.size for part in parts), initial=0)
        faults = {
            start + row: fault
            for start, part in zip(starts, parts, strict=False)
            for row, fault in part.faults.items()
        }
        columns = [_end_to_end(pieces) for pieces in zip(*(part.columns for part in parts), strict=True)]
        places = [place for part in parts for place in part.places]
        return Cells(places, columns, faults)


def _end_to_end(pieces: Sequence[Column]) -> Column:
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    if isinstance(pieces[0], list | tuple):
        return list(chain.from_iterable(pieces))
    from pyarrow import concat_arrays

    return concat_arrays(pieces)


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    #: Goes through the rows from the top, on every call.
    blocks: Callable[[], Iterator[CellBlock]]
    #: What messages call a row.
    place: str = "line"
    #: Whether the format makes 1.250 a decimal when nothing else in the file tells.
    implies_point: bool = True
    #: Whether formulas were escaped with an apostrophe, if we wrote this file.
    is_delimited: bool = False
    #: Whether cells may be a `LabelledPercent`.
    has_formats: bool = False
    #: By position: the heading in the file, where `header` differs from it.
    typed: dict[int, str] = field(default_factory=dict)
    #: The row above the header, which may hold units.
    above: Sequence[Any] = ()
    #: By position: what a row of units says of a column.
    units: dict[int, str] = field(default_factory=dict)

    def first_cells(self) -> Cells | None:
        """The first block that has a row."""
        return next((cells for block in self.blocks() if (cells := block.cells()).size), None)

    def heading(self, position: int) -> str:
        """A heading as the user knows it."""
        return self._with_unit(self.typed.get(position, self.header[position]), position)

    def full_heading(self, position: int) -> str:
        """A heading under our name, with all that the table says of its unit."""
        return self._with_unit(self.header[position], position)

    def _with_unit(self, heading: str, position: int) -> str:
        return f"{heading} ({self.units[position]})" if position in self.units else heading


def is_floats(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "f"


def as_list(column: Column) -> list[Any]:
    try:
        return column if isinstance(column, list) else column.tolist()
    except (OverflowError, ValueError):
        return [_arrow_cell(column.slice(row, 1)) for row in range(len(column))]


def _arrow_cell(alone: Any) -> Any:
    """Text for what Arrow can hold and Python cannot, such as a date past the year 9999."""
    with suppress(OverflowError, ValueError):
        return alone.tolist()[0]
    with suppress(NotImplementedError, ValueError):
        return alone.cast("string").tolist()[0]
    return " ".join(alone.to_string()[1:-1].split())


def take(column: Column, positions: np.ndarray) -> Column:
    if isinstance(column, list):
        return [column[position] for position in positions.tolist()]
    try:
        return column.take(positions)
    except NotImplementedError:  # Arrow has no `take` for its view types
        from pyarrow import concat_arrays

        return concat_arrays([column.slice(0, 0), *(column.slice(row, 1) for row in positions.tolist())])


def as_text(cell: Any) -> str:
    if cell is None:
        return ""
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def as_texts(column: Column) -> list[str]:
    cells = as_list(column)
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return cells
    return list(map(str if kinds == {int} else as_text, cells))


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def quoted(cell: Any) -> str:
    """A cell as a one-line message shows it."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
