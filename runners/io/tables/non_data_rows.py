"""Finding the rows of a table that are not items: totals, notes, comments, units and repeated headers.

A row of totals is told from an item by its label, by the cells that it lacks, and by its arithmetic.
"""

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
from runners.io.tables.unit_text import bare_spelling, read_unit

TOTALS, NOTE, COMMENT, UNITS, HEADER = "a row of totals", "a note", "a comment", "a row of units", "a header"
#: "#1 Russet potatoes" is a name, and "#N/A" an error.
_COMMENT = re.compile(r"//|#(?!\d\d? +\w|N/A|[A-Z/0]+[!?])")
_NOTE = re.compile(
    r"[*©†(]|[-=_`]{3}|(?:sources?|notes?|nb|quelle|exported|generated|printed|prepared|updated|page \d|end of)\b"
    r"|\d+ (?:rows|records|items)\b|[^:]*:(?:\s|$)",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r"(?:\S+\s+){5}\S|\S+\s.*\w\w\w[.!]$")
_CODE = re.compile(r"\S*\d\S*")
_NO_UNIT = ("", "-", "–", "1")
_ROWS_NAMED = 3

#: Every label holds one of these, so a text without them needs no closer look.
STEMS = ("tota", "sum", "gesamt", "average", "avg", "mean", "того", "合计", "总计", "小计", "合計")
_SUBTOTAL = r"(?:grand|sub|sous)[ -]?tota+l[es]?|zwischensumme|gesamtsumme"
_TOTAL = rf"{_SUBTOTAL}|tota+l[es]?|sum|summ[ae]|(?:ins)?gesamt|итого|合计|总计|小计|合計"
_AVERAGE = "average|avg|mean"
_LABEL = re.compile(rf"(?<!\w)(?:{_TOTAL}|{_AVERAGE})(?!\w)", re.IGNORECASE)
_SUM_LABEL = re.compile(rf"(?<!\w)(?:{_TOTAL})(?!\w)", re.IGNORECASE)
#: A sheet shows its sums rounded, so a total may differ from the true sum by this share.
_SUM_TOLERANCE = 2e-3
#: Where more rows than this might be totals, only those that exceed a neighbour are tested, and each is compared
#: with at most this many rows. That keeps the search linear in the table's length.
_MOST_ROWS_COMPARED = 64


@dataclass
class NonDataRows:
    """The rows of a table that are not items."""

    #: By block and row: what kind of row it is.
    kinds: dict[int, dict[int, str]] = field(default_factory=dict)
    #: By kind: the first few, as messages name them.
    named: dict[str, list[str]] = field(default_factory=dict)
    #: By position: what a row of units says of a column.
    units: dict[int, str] = field(default_factory=dict)
    #: The first row that looks like totals, but is kept.
    doubtful: str | None = None

    def warnings(self) -> Iterator[str]:
        """Say which rows are skipped, and which one is kept although it looks like a total."""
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
    """A block from which some rows are dropped."""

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
    """Return a table without the rows that are not items. Its numbers are in the columns at `positions`.

    Without `needs_numbers`, a row that has no number may well be an item.
    """
    return drop(table, find_non_data_rows(table, positions, needs_numbers), warn)


def drop(table: Table, non_data: NonDataRows, warn: Warn) -> Table:
    """Return a table without the rows that were found not to be items, and warn of them."""
    for warning in non_data.warnings():
        warn(f"{table.name}: {warning}")

    def blocks() -> Iterator[CellBlock]:
        for number, block in enumerate(table.blocks()):
            yield _WithoutRows(block, list(non_data.kinds[number])) if number in non_data.kinds else block

    return replace(table, blocks=blocks, units=non_data.units)


def find_non_data_rows(
    table: Table, positions: Sequence[int], needs_numbers: bool = True, has_averages: bool = True
) -> NonDataRows:
    """Search a table whose numbers are in the columns at `positions` for the rows that are not items.

    Without `has_averages`, a row is never skipped for being the mean of others.
    """
    finder = _Finder(table, list(positions), needs_numbers, has_averages)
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
    """Tell by a quick look whether a block needs a full search. Nearly every block of a large table does not."""
    if isinstance(block, TextBlock):
        if not (positions and block.has_numbers_at(positions[0])):
            return True
        text = block.text
    else:
        cells = block.cells()
        if not positions or np.isnan(_read_numbers(cells.columns[positions[0]])).any():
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
    """Return the labels of a DataFrame's index, where they may say more than a row's number."""
    return (
        []
        if isinstance(cells.places, range)
        else [place for place in cells.places if not isinstance(place, int)]
    )


def _read_numbers(column: Column) -> np.ndarray:
    """Read a column with either decimal mark, since the table's own is decided later, from its items alone."""
    point = parse_numbers(column, "point")
    if not point.unreadable:
        return point.values
    comma = parse_numbers(column, "comma").values
    return np.where(np.isnan(comma), point.values, comma)


class _Finder:
    """The search of one table, which keeps what its earlier blocks have shown."""

    def __init__(self, table: Table, positions: list[int], needs_numbers: bool, has_averages: bool) -> None:
        self.table, self.positions, self.needs_numbers = table, positions, needs_numbers
        self.label = _LABEL if has_averages else _SUM_LABEL
        self.found = NonDataRows()
        #: Whether the items' own codes start with a comment's mark.
        self.marks_are_codes = False

    def search(self, number: int, block: CellBlock, before: CellBlock | None) -> None:
        """Record the rows of block `number` that are not items. `before` is the block above it, if any."""
        cells = block.cells()
        if not (cells.size and cells.columns):
            return
        numbers, texts = self._split(cells)
        has_numbers = ~np.isnan(numbers).all(axis=1) if self.positions else np.ones(cells.size, bool)
        firsts = [text.strip() for text in as_texts(cells.columns[0])]
        is_marked = np.array([bool(_COMMENT.match(text)) for text in firsts])
        if number == 0:
            # If nine items in ten begin with a comment's mark, the mark belongs to their codes.
            self.marks_are_codes = (is_marked & has_numbers).sum() > 0.9 * has_numbers.sum()
        is_comment = is_marked & ~(has_numbers & self.marks_are_codes)
        kinds = dict.fromkeys(np.flatnonzero(is_comment).tolist(), COMMENT)
        item_firsts = [text for text, is_item in zip(firsts, has_numbers, strict=True) if is_item]
        starts_with_codes = 2 * sum(bool(_CODE.fullmatch(text)) for text in item_firsts[:100]) > len(
            item_firsts[:100]
        )
        # A row of units may write 1 for none.
        without_figures = np.flatnonzero((np.isnan(numbers) | (numbers == 1)).all(axis=1) & ~is_comment)
        for row, line in zip(without_figures.tolist(), _rows_as_texts(cells, without_figures), strict=True):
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
                Window(numbers, texts, is_item, has_rows_above=number > 1), earlier, self.label
            )
        kinds |= {row - earlier: TOTALS for row in totals}
        if doubtful and not self.found.doubtful:
            self.found.doubtful = self._name(cells, doubtful[0] - earlier)
        for row, kind in sorted(kinds.items()):
            self.found.kinds.setdefault(number, {})[row] = kind
            if len(named := self.found.named.setdefault(kind, [])) < _ROWS_NAMED:
                named.append(self._name(cells, row))

    def _split(self, cells: Cells) -> tuple[np.ndarray, list[list[str]]]:
        """Return a block's numbers, by row and column, and its columns of text."""
        numbers = (
            np.array([_read_numbers(cells.columns[at]) for at in self.positions]).reshape(-1, cells.size).T
        )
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
        """Return what a row without figures is: a header, a row of units or a note. Return None for an item."""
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
        """Tell whether a row repeats the header. Refuse a second header with other columns or units."""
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
        """Tell whether a row states the units of the columns of numbers."""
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
        """Note the units that a row states, and refuse one that differs from an earlier row's."""
        for at in self.positions:
            if cells[at] not in _NO_UNIT and self.found.units.setdefault(at, cells[at]) != cells[at]:
                both = f"{quoted(self.found.units[at])} to {quoted(cells[at])}"
                raise InputError(
                    f"{self.table.name}, {where}: the unit of {quoted(self.table.heading(at))} changes from "
                    f"{both}; give each table a file of its own"
                )

    def _name(self, cells: Cells, row: int) -> str:
        (line,) = _rows_as_texts(cells, np.array([row]))
        place = cells.places[row]
        words = next((text.strip() for text in line if re.search(r"[^\W\d]|#", text)), "")
        return f"{self.table.place} {place!r}" + (f" ({quoted(words)})" if words else "")


@lru_cache(maxsize=4096)  # A table full of ones asks for every heading on every row.
def _heading_key(heading: str) -> str:
    return input_of(heading) or bare_spelling(heading)


def _rows_as_texts(cells: Cells, rows: np.ndarray) -> list[list[str]]:
    """Return some rows of a block as lists of texts."""
    columns = [
        [text if text != "nan" else "" for text in as_texts(take(column, rows))] for column in cells.columns
    ]
    return [list(line) for line in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Window:
    """Consecutive rows of a table, among which a row of totals is sought."""

    #: The numbers by row and column, with NaN for what is not a number.
    numbers: np.ndarray
    #: The other columns, as text.
    texts: list[list[str]]
    #: False for the rows already known not to be items. `find_totals` adds its own.
    is_item: np.ndarray
    #: Whether the table has rows above these.
    has_rows_above: bool


def find_totals(window: Window, first: int, words: re.Pattern[str]) -> tuple[list[int], list[int]]:
    """Return the rows of totals from row `first` on, and the rows that only look like one."""
    numbers, is_item = window.numbers, window.is_item
    blank = np.array([[not text for text in column] for column in window.texts]).reshape(-1, len(numbers))
    # A column that most rows fill, such as a code, is left empty by a row that sums them.
    lacks_name = blank[2 * (~blank & is_item).sum(axis=1) >= is_item.sum()].any(axis=0)
    labels = _find_total_labels(window.texts, words)
    rows = [row for row in sorted({*labels, *np.flatnonzero(lacks_name).tolist()}) if row >= first]
    has_many = len(rows) > _MOST_ROWS_COMPARED
    larger = (numbers > np.roll(numbers, 1, axis=0)) | (numbers > np.roll(numbers, -1, axis=0))
    exceeds_neighbour = 4 * larger.sum(axis=1) >= 3 * (numbers > 0).sum(axis=1)
    totals, doubtful, repeats = [], [], []
    for row in rows:
        label = labels.get(row, "").strip(" :*=-")
        is_just_total = bool(re.fullmatch(_TOTAL, label, re.IGNORECASE))
        if not is_item[row] or (has_many and not is_just_total and not exceeds_neighbour[row]):
            continue
        is_only_text = (~blank[:, row]).sum() == 1
        if (
            re.fullmatch(_SUBTOTAL, label, re.IGNORECASE)
            or (is_just_total and (is_only_text or lacks_name[row]))
            or _adds_up(
                window, row, label, lacks_name[row], _MOST_ROWS_COMPARED if has_many else len(numbers)
            )
        ):
            totals.append(row)
            is_item[row] = False
        elif label and is_only_text and lacks_name[row] and _repeats_row_above(numbers, row):
            repeats.append(row)
        elif is_just_total or (label and lacks_name[row]):
            doubtful.append(row)
    # The total of a single item is a copy of it, and so passes for one only among other totals.
    is_item[repeats] = not totals
    return (sorted(totals + repeats), doubtful) if totals else ([], sorted(doubtful + repeats))


def _find_total_labels(texts: list[list[str]], words: re.Pattern[str]) -> dict[int, str]:
    """Return, by row, the text that has a word such as "total" or "average" in it."""
    labels: dict[int, str] = {}
    for column in texts:
        found = {text for text in set(column) if words.search(text)}
        labels = {row: text for row, text in enumerate(column) if text in found} | labels
    return labels


def _repeats_row_above(numbers: np.ndarray, row: int) -> bool:
    """Tell whether a row's numbers are those of the row above it."""
    return row > 0 and bool(np.all((numbers[row] == numbers[row - 1]) | np.isnan(numbers[row])))


def _adds_up(window: Window, row: int, label: str, lacks_name: bool, most_rows: int) -> bool:
    """Tell whether a row sums or averages two or more items that stand together above or below it."""
    used = np.nan_to_num(window.numbers[row]) != 0
    target, filled = window.numbers[row, used], used.sum()
    items = np.flatnonzero(window.is_item)
    above, below = items[items < row][::-1][:most_rows], items[items > row][:most_rows]
    for run in (above, below):
        if len(run) < 2 or not filled:
            continue
        cells = np.nan_to_num(window.numbers[run][:, used])
        sums = cells.cumsum(axis=0)[1:]
        means = sums / np.arange(2, len(run) + 1)[:, None]
        is_sum, is_mean = (np.isclose(target, each, rtol=_SUM_TOLERANCE, atol=0) for each in (sums, means))
        if run is above and window.has_rows_above and len(run) > _MOST_ROWS_COMPARED:
            is_sum[-1] |= (target > sums[-1]) & (sums[-1] > 0)
        summed, averaged = is_sum.sum(axis=1), is_mean.sum(axis=1)
        is_sparse = 2 * filled < (np.nan_to_num(window.numbers[run[0]]) != 0).sum()
        # The less that a row's label and empty cells say, the more of its numbers must add up.
        if not label:
            fits = summed >= max(3, 0.75 * filled)
        elif re.search(_AVERAGE, label, re.IGNORECASE):
            # A scenario may be called Average, and equal the rows around it in most columns.
            differs = (is_mean & (target != cells[0])).any(axis=1)
            fits = (averaged == filled) & (lacks_name or (run is above) & differs)
        elif lacks_name or is_sparse:
            fits = (summed >= 1) & (2 * (summed + averaged) >= filled)
        else:
            fits = summed >= max(2, filled / 2)
        if fits.any():
            return True
    return False
