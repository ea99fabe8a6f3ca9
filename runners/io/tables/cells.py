"""A table as it was saved, whatever its format: a header, and blocks of cells."""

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
    """A `LabelledPercent` that the user has said to mean what it shows, so that 8 is 0.08."""


@dataclass(frozen=True)
class ReadOptions:
    """The flags that settle how a file is read. None leaves a choice to be detected."""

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
    #: The headings, besides the inputs' names, that tell the header from a title above it.
    headings: tuple[str, ...] = ()
    #: The inputs, those of the user's variations among them.
    schema: Schema = BUILT_IN_SCHEMA

    def warn_without_table(self, warn: Warn) -> None:
        """Warn of each of these flags that was given to a run which reads no table."""
        for name in ("rename", "decimal", "percent", "delimiter", "encoding", "sheet"):
            if getattr(self, name):
                warn(f"--{name} has no effect, as no table is read")


@dataclass(frozen=True)
class Cells:
    """Consecutive rows of a table, held column by column."""

    #: Each row's line number, row number or index label.
    places: Sequence[Any]
    columns: list[Column]
    #: By row: what is wrong with it as a whole, such as too many cells.
    faults: dict[int, str] = field(default_factory=dict)
    may_hold_commas = True

    @property
    def size(self) -> int:
        return len(self.places)

    def cells(self) -> Self:
        return self

    def take(self, rows: np.ndarray) -> "Cells":
        """Return the rows at these positions, which may repeat."""
        faults = {row: self.faults[at] for row, at in enumerate(rows.tolist()) if at in self.faults}
        return Cells(take(list(self.places), rows), [take(column, rows) for column in self.columns], faults)


class CellBlock(Protocol):
    """Consecutive rows that may not be split into cells yet, so that a worker can do that."""

    @property
    def size(self) -> int:
        """The number of rows, including the empty ones that `cells` will drop."""

    @property
    def may_hold_commas(self) -> bool:
        """Whether a number may have a comma. It is false only if that is sure without splitting the rows."""

    def cells(self) -> Cells: ...


@dataclass(frozen=True)
class Joined:
    """Several consecutive blocks, presented as one."""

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
        columns = [_concatenate(pieces) for pieces in zip(*(part.columns for part in parts), strict=True)]
        places = [place for part in parts for place in part.places]
        return Cells(places, columns, faults)


def _concatenate(pieces: Sequence[Column]) -> Column:
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    if isinstance(pieces[0], list | tuple):
        return list(chain.from_iterable(pieces))
    from pyarrow import concat_arrays

    return concat_arrays(pieces)


@dataclass(frozen=True)
class Table:
    """An open table: its header, and a way to go through its rows."""

    name: str
    header: list[str]
    #: Each call goes through the rows again from the top.
    blocks: Callable[[], Iterator[CellBlock]]
    #: What messages call a row.
    place: str = "line"
    #: Whether the format makes 1.250 a decimal when nothing else in the file tells.
    implies_point: bool = True
    #: Whether it is delimited text, in which a file that we wrote has an apostrophe before each would-be formula.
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
        """Return the first block that has a row, or None if the table has none."""
        return next((cells for block in self.blocks() if (cells := block.cells()).size), None)

    def heading(self, position: int) -> str:
        """Return a column's heading as the user typed it, for messages."""
        return self._with_unit(self.typed.get(position, self.header[position]), position)

    def full_heading(self, position: int) -> str:
        """Return a column's heading after any renaming, with all that the table says of its unit."""
        return self._with_unit(self.header[position], position)

    def _with_unit(self, heading: str, position: int) -> str:
        return f"{heading} ({self.units[position]})" if position in self.units else heading


def is_floats(column: Column) -> bool:
    """Tell whether a column is a NumPy array of floats."""
    return isinstance(column, np.ndarray) and column.dtype.kind == "f"


def as_list(column: Column) -> list[Any]:
    """Return a column of any kind as a list of Python values."""
    try:
        return column if isinstance(column, list) else column.tolist()
    except (OverflowError, ValueError):
        return [_arrow_cell(column.slice(row, 1)) for row in range(len(column))]


def _arrow_cell(alone: Any) -> Any:
    """Return an Arrow array's only cell, as text if Python cannot hold it, such as a date past the year 9999."""
    with suppress(OverflowError, ValueError):
        return alone.tolist()[0]
    with suppress(NotImplementedError, ValueError):
        return alone.cast("string").tolist()[0]
    return " ".join(alone.to_string()[1:-1].split())


def take(column: Column, positions: np.ndarray) -> Column:
    """Return the cells at these positions of a column of any kind."""
    if isinstance(column, list):
        return [column[position] for position in positions.tolist()]
    try:
        return column.take(positions)
    except NotImplementedError:  # Arrow has no `take` for its view types
        from pyarrow import concat_arrays

        return concat_arrays([column.slice(0, 0), *(column.slice(row, 1) for row in positions.tolist())])


def as_text(cell: Any) -> str:
    """Return a cell as text, with "" for None."""
    if cell is None:
        return ""
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def as_texts(column: Column) -> list[str]:
    """Return every cell of a column as text."""
    cells = as_list(column)
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return cells
    return list(map(str if kinds == {int} else as_text, cells))


def is_blank(cell: Any) -> bool:
    """Tell whether a cell holds nothing but white space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def quoted(cell: Any) -> str:
    """Put a cell in quotes for a message of one line, shortened if it is long."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
