"""The rows of a table that are no items: totals, notes, comments, units and repeated headers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from formulations import InputError
from runners.io.tables.cells import CellBlock, Cells, Column, Table, Warn, as_text, as_texts, quoted, take
from runners.io.tables.formats.delimited import TextBlock
from runners.io.tables.headers import input_of
from runners.io.tables.number_text import is_numeric, means_empty, parse_numbers
from runners.io.tables.totals import STEMS, Window, find_totals
from runners.io.tables.unit_text import bare_spelling, read_unit

TOTALS, NOTE, COMMENT, UNITS, HEADER = "a row of totals", "a note", "a comment", "a row of units", "a header"
#: "#1 Russet potatoes" is a name, and "#N/A" an error.
_COMMENT = re.compile(r"//|#(?!\d\d? +\w|N/A|[A-Z/0]+[!?])")
_NOTE = re.compile(
    r"[*©†(]|[-=_]{3}|(?:sources?|notes?|nb|quelle|exported|generated|printed|prepared|updated|page \d|end of)\b"
    r"|\d+ (?:rows|records|items)\b|[^:]*:(?:\s|$)",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r"(?:\S+\s+){5}\S|\S+\s.*\w\w\w[.!]$")
_CODE = re.compile(r"\S*\d\S*")
_NO_UNIT = ("", "-", "–", "1")
_ROWS_NAMED = 3


@dataclass
class NonDataRows:
    #: By block and row: what kind of row it is.
    kinds: dict[int, dict[int, str]] = field(default_factory=dict)
    #: By kind: the first few, as messages name them.
    named: dict[str, list[str]] = field(default_factory=dict)
    #: By position: what a row of units says of a column.
    units: dict[int, str] = field(default_factory=dict)
    #: The first row that looks like totals, but is kept.
    doubtful: str | None = None

    def warnings(self) -> Iterator[str]:
        kinds = [kind for rows in self.kinds.values() for kind in rows.values()]
        for kind, named in self.named.items():
            more = kinds.count(kind) - len(named)
            rows = ", ".join(named) + (f" and {more:,} more" if more else "")
            yield f"skipped as {kind}: {rows}" + (
                "; they count as the headings' units" if kind == UNITS else ""
            )
        if self.doubtful:
            yield f"{self.doubtful} looks like a row of totals, but adds up nothing, so it is taken for an item"


@dataclass(frozen=True)
class _WithoutRows:
    block: CellBlock
    dropped: list[int]

    @property
    def size(self) -> int:
        return self.block.size - len(self.dropped)

    @property
    def may_hold_commas(self) -> bool:
        return self.block.may_hold_commas

    def cells(self) -> Cells:
        cells = self.block.cells()
        return cells.take(np.delete(np.arange(cells.size), self.dropped))


def data_rows_only(table: Table, positions: Sequence[int], warn: Warn, needs_numbers: bool = True) -> Table:
    """The table's items. Its numbers are in the columns at `positions`.

    Without `needs_numbers`, a row that has none may well be an item.
    """
    return drop(table, find_non_data_rows(table, positions, needs_numbers), warn)


def drop(table: Table, non_data: NonDataRows, warn: Warn) -> Table:
    for warning in non_data.warnings():
        warn(f"{table.name}: {warning}")

    def blocks() -> Iterator[CellBlock]:
        for number, block in enumerate(table.blocks()):
            yield _WithoutRows(block, list(non_data.kinds[number])) if number in non_data.kinds else block

    return replace(table, blocks=blocks, units=non_data.units)


def find_non_data_rows(table: Table, positions: Sequence[int], needs_numbers: bool = True) -> NonDataRows:
    finder = _Finder(table, list(positions), needs_numbers)
    above = [as_text(cell).strip() for cell in table.above] + [""] * len(table.header)
    if len([at for at in positions if above[at]]) > 1 and finder.holds_units(above):
        finder.record_units(above, "the row above the header")
    before: CellBlock | None = None
    for number, block in enumerate(table.blocks()):
        if number == 0 or _may_hold_non_data(block, finder.positions):
            finder.search(number, block, before)
        before = block
    return finder.found


def _may_hold_non_data(block: CellBlock, positions: list[int]) -> bool:
    """A quick look, which clears nearly every block of a large table."""
    if isinstance(block, TextBlock):
        if not (positions and block.has_numbers_at(positions[0])):
            return True
        text = block.text
    else:
        cells = block.cells()
        if not positions or np.isnan(_numbers(cells.columns[positions[0]])).any():
            return True
        others = [column for at, column in enumerate(cells.columns) if at not in positions]
        text = "\n".join(
            text
            for column in [*others, _index_labels(cells)]
            if _is_text(column)
            for text in {*as_texts(column)}
        )
    letters = text.encode(errors="replace").translate(None, b"0123456789.").lower()
    return any(stem.encode() in letters for stem in ("#", "//", *STEMS))


def _is_text(column: Column) -> bool:
    return isinstance(column, list) or "string" in str(getattr(column, "type", ""))


def _index_labels(cells: Cells) -> list[Any]:
    """A DataFrame's index, where it may say more than a row's number."""
    return (
        []
        if isinstance(cells.places, range)
        else [place for place in cells.places if not isinstance(place, int)]
    )


def _numbers(column: Column) -> np.ndarray:
    """In either style, since the table's own is decided by its items alone."""
    point = parse_numbers(column, "point")
    if not point.unreadable:
        return point.values
    comma = parse_numbers(column, "comma").values
    return np.where(np.isnan(comma), point.values, comma)


class _Finder:
    def __init__(self, table: Table, positions: list[int], needs_numbers: bool) -> None:
        self.table, self.positions, self.needs_numbers = table, positions, needs_numbers
        self.found = NonDataRows()
        #: Whether the items' own codes start with a comment's mark.
        self.marks_are_codes = False

    def search(self, number: int, block: CellBlock, before: CellBlock | None) -> None:
        cells = block.cells()
        if not (cells.size and cells.columns):
            return
        numbers, texts = self._split(cells)
        has_numbers = ~np.isnan(numbers).all(axis=1) if self.positions else np.ones(cells.size, bool)
        firsts = [text.strip() for text in as_texts(cells.columns[0])]
        is_marked = np.array([bool(_COMMENT.match(text)) for text in firsts])
        if number == 0:
            self.marks_are_codes = (is_marked & has_numbers).sum() > 0.9 * has_numbers.sum()
        is_comment = is_marked & ~(has_numbers & self.marks_are_codes)
        kinds = dict.fromkeys(np.flatnonzero(is_comment).tolist(), COMMENT)
        item_firsts = [text for text, is_item in zip(firsts, has_numbers, strict=True) if is_item]
        starts_with_codes = 2 * sum(bool(_CODE.fullmatch(text)) for text in item_firsts[:100]) > len(
            item_firsts[:100]
        )
        # A row of units may write 1 for none.
        without_figures = np.flatnonzero((np.isnan(numbers) | (numbers == 1)).all(axis=1) & ~is_comment)
        for row, line in zip(without_figures.tolist(), _lines(cells, without_figures), strict=True):
            if kind := self._kind_of(line, cells.places[row], starts_with_codes, has_numbers[row]):
                kinds[row] = kind

        is_item = np.ones(cells.size, bool)
        is_item[list(kinds)] = False
        # A total may sum rows of the block before.
        earlier = 0
        if before is not None:
            earlier_numbers, earlier_texts = self._split(before.cells())
            earlier = len(earlier_numbers)
            were_items = np.ones(earlier, bool)
            were_items[list(self.found.kinds.get(number - 1, ()))] = False
            numbers, is_item = np.vstack([earlier_numbers, numbers]), np.concatenate([were_items, is_item])
            texts = [old + new for old, new in zip(earlier_texts, texts, strict=True)]
        with np.errstate(all="ignore"):
            totals, doubtful = find_totals(
                Window(numbers, texts, is_item, has_rows_above=number > 1), earlier
            )
        kinds |= {row - earlier: TOTALS for row in totals}
        if doubtful and not self.found.doubtful:
            self.found.doubtful = self._name(cells, doubtful[0] - earlier)
        for row, kind in sorted(kinds.items()):
            self.found.kinds.setdefault(number, {})[row] = kind
            if len(named := self.found.named.setdefault(kind, [])) < _ROWS_NAMED:
                named.append(self._name(cells, row))

    def _split(self, cells: Cells) -> tuple[np.ndarray, list[list[str]]]:
        """The numbers by row and column, and the columns of text."""
        numbers = np.array([_numbers(cells.columns[at]) for at in self.positions]).reshape(-1, cells.size).T
        texts = [
            [text.strip() for text in as_texts(column)]
            for at, column in enumerate(cells.columns)
            if at not in self.positions and not is_numeric(column)
        ]
        # A label may stand where the table has a number, as its first column.
        labels = ["" if isinstance(place, int) else as_text(place) for place in cells.places]
        if 0 in self.positions and not is_numeric(cells.columns[0]):
            is_text = np.isnan(numbers[:, self.positions.index(0)])
            labels = np.where(is_text, as_texts(cells.columns[0]), labels).tolist()
        return numbers, [*texts, labels]

    def _kind_of(self, line: list[str], place: Any, starts_with_codes: bool, has_numbers: bool) -> str | None:
        where = f"{self.table.place} {place!r}"
        cells = [text.strip() for text in line]
        filled = [at for at, text in enumerate(cells) if not means_empty(text)]
        if not filled:
            return None
        if self._is_header(cells, where):
            return HEADER
        if self.holds_units(cells):
            self.record_units(cells, where)
            return UNITS
        if has_numbers and self.positions:
            return None
        # Commas cut a sentence into cells, all but the first of which start with a space.
        is_one_text = all(line[at].startswith(" ") for at in filled[1:]) and not line[0].startswith(" ")
        first, text = filled[0], ", ".join(cells[at] for at in filled)
        in_numbers = [at for at in filled if at in self.positions]
        if _NOTE.match(cells[first]) and (self.needs_numbers or is_one_text):
            return NOTE
        if not self.needs_numbers or len(self.positions) < 2:
            return None
        is_out_of_place = first == 0 and starts_with_codes and not _CODE.fullmatch(cells[0])
        if is_one_text and (is_out_of_place or _SENTENCE.match(text)):
            return NOTE
        describes_columns = in_numbers == filled and len(set(cells)) > 3 and not re.search(r"\d", text)
        return NOTE if describes_columns else None

    def _is_header(self, cells: list[str], where: str) -> bool:
        table = self.table
        headings = {
            at: {_heading_key(table.header[at]), _heading_key(table.heading(at))} for at in self.positions
        }
        known = set().union(*headings.values())
        naming = [at for at in self.positions if _heading_key(cells[at]) in known]
        if 2 * len(naming) <= len(self.positions):
            return False
        for at in naming:
            if _heading_key(cells[at]) not in headings[at]:
                raise InputError(
                    f"{table.name}, {where}: a second header has {quoted(cells[at])} under "
                    f"{quoted(table.heading(at))}; give each table a file of its own"
                )
            units = [read_unit(text.partition("(")[2]) for text in (cells[at], table.heading(at))]
            if units[0].is_stated and units[0] != units[1]:
                raise InputError(f"{table.name}, {where}: {quoted(cells[at])} changes the unit of its column")
        return True

    def holds_units(self, cells: list[str]) -> bool:
        texts = [cells[at] for at in self.positions if cells[at] not in _NO_UNIT]
        units = [
            read_unit(text)
            for text in texts
            if len(text) < 60 and not re.search(r"(?<!\w)\d(?!\s*/)", re.sub(r"\^?-1|\^2", "", text))
        ]
        stated = sum(unit.is_stated and unit.is_complete for unit in units)
        # Most cells must state a unit. Half will do where all are short and hold no number.
        return 2 * stated > len(texts) or (2 * stated == len(texts) and len(units) == len(texts) > 0)

    def record_units(self, cells: list[str], where: str) -> None:
        for at in self.positions:
            if cells[at] not in _NO_UNIT and self.found.units.setdefault(at, cells[at]) != cells[at]:
                both = f"{quoted(self.found.units[at])} to {quoted(cells[at])}"
                raise InputError(
                    f"{self.table.name}, {where}: the unit of {quoted(self.table.heading(at))} changes from "
                    f"{both}; give each table a file of its own"
                )

    def _name(self, cells: Cells, row: int) -> str:
        (line,) = _lines(cells, np.array([row]))
        place = cells.places[row]
        words = next((text.strip() for text in line if re.search(r"[^\W\d]|#", text)), "")
        return f"{self.table.place} {place!r}" + (f" ({quoted(words)})" if words else "")


@lru_cache(maxsize=4096)  # a table of ones asks for every heading on every row
def _heading_key(heading: str) -> str:
    return input_of(heading) or bare_spelling(heading)


def _lines(cells: Cells, rows: np.ndarray) -> list[list[str]]:
    columns = [
        [text if text != "nan" else "" for text in as_texts(take(column, rows))] for column in cells.columns
    ]
    return [list(line) for line in zip(*columns, strict=True)]
