"""Reading CSV and its relatives, in blocks that a worker can split into cells by itself.

The escaping that keeps a written text from becoming a spreadsheet's formula is here too.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

from formulations import InputError
from formulations.inputs import INPUTS
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, quoted
from runners.io.tables.formats.encoding import detect_encoding
from runners.io.tables.formats.sheets import column_of_names, refuse_late_header, transposed, trimmed
from runners.io.tables.headers import find_header, header_score, input_of, sought_headings
from runners.io.tables.number_text import MARKS, plain_number

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\s*', re.IGNORECASE)
_COMMA = re.compile(r",\d")
_QUOTED_COMMA = re.compile(r'"[^",\n]*\d,\d')
_MARKUP = re.compile(r"\s*(?:<(?:!|\?xml|html|table|head|body|meta|div|style)|MIME-Version:)", re.IGNORECASE)
_LINES_AT_ONCE = 128
_PADDING = " \t\r\n\xa0\x1a"  # Old Windows programs end a file with \x1a.

_START = r"(?:[\t\r]|\s*[-=+@])"
_FORMULA = re.compile(_START)
_ANY_FORMULA = re.compile("\0" + _START)


@dataclass(frozen=True)
class Dialect:
    """How the lines of one file are split into cells."""

    delimiter: str
    #: Whether a space follows each delimiter.
    spaced: bool = False
    width: int = 0
    #: The most cells that a row may have, if those beyond the header are empty.
    padded_width: int = 0

    def reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=self.spaced, strict=strict)


@dataclass(frozen=True)
class TextBlock:
    """Consecutive rows as the file's own text, which is cheap to send to a worker."""

    text: str
    first_line: int
    size: int
    dialect: Dialect

    @property
    def may_hold_commas(self) -> bool:
        pattern = _QUOTED_COMMA if self.dialect.delimiter == "," else _COMMA
        return pattern.pattern[0] in self.text and bool(pattern.search(self.text))

    def has_numbers_at(self, position: int) -> bool:
        """Tell, without splitting the rows, whether each has a first cell and bare digits in this column.

        It may return False for a block that has them in an unusual form.
        """
        mark = re.escape(self.dialect.delimiter)
        cell = rf'(?:"[^"\n]*+"|[^{mark}\n]*+){mark}'
        number = rf'"?[-+\d][\d.eE+-]*+(?:"|(?![^{mark}\r\n])|,\d)'
        return not re.search(rf"\n(?!(?!{mark})(?:{cell}){{{position}}}{number}|\Z)", "\n" + self.text)

    def cells(self) -> Cells:
        return self._split_plain() or self._parse()

    def _split_plain(self) -> Cells | None:
        """Split full rows that have no quotes, faster than the csv module does. Return None for any other block."""
        delimiter, width = self.dialect.delimiter, self.dialect.width
        text = self.text.replace("\r\n", "\n") if "\r" in self.text else self.text
        if '"' in text or "\r" in text or self.dialect.spaced:
            return None
        # Each line end becomes a cell, and these stand in one column only if every row is full.
        flat = (text.removesuffix("\n") + "\n").replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        *columns, ends = (flat[position : -1 : width + 1] for position in range(width + 1))
        if ends != ["\n"] * self.size or not all(map(str.strip, columns[0], repeat(_PADDING))):
            return None
        return Cells(range(self.first_line, self.first_line + self.size), columns)

    def _parse(self) -> Cells:
        """Split any rows by the csv module. Drop the empty ones, pad the short ones and mark those that are too
        long.
        """
        width = self.dialect.width
        places: list[int] = []
        flat, faults = [], {}
        reader = self.dialect.reader(io.StringIO(self.text, newline=""))
        line = self.first_line
        for row in reader:
            if row and (row[0].strip(_PADDING) or "".join(row).strip(_PADDING)):
                if len(row) != width:
                    if len(row) > self.dialect.padded_width or "".join(row[width:]).strip():
                        faults[len(places)] = self._too_many(row)
                    row = row[:width] + [""] * (width - len(row))
                places.append(line)
                flat += row
            line = self.first_line + reader.line_num
        return Cells(places, [flat[position::width] for position in range(width)], faults)

    def _too_many(self, row: list[str]) -> str:
        delimiter, width = self.dialect.delimiter, self.dialect.width
        return (
            f"{len(row)} cells under {width} headings, ending in {quoted(delimiter.join(row[width - 1 :]))}; "
            f"put quotes around a value that contains {delimiter!r}"
        )


class _Header(NamedTuple):
    """The header that one candidate delimiter gives."""

    cells: list[str]
    #: The number of lines up to its end.
    lines: int
    dialect: Dialect
    row_above: list[str]


def read_delimited(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open a text file as a table, with the delimiter that gives the most convincing header."""
    encoding = detect_encoding(path, name, options.encoding, warn)
    with path.open(encoding=encoding, newline="") as file:
        top = list(islice(file, 2 * sizes.MAX_ROWS_ABOVE_HEADER))
    if _MARKUP.match("".join(top[:10])):
        raise InputError(
            f"{name} is an HTML or XML page, whatever its name; open it in a spreadsheet, and save it as .xlsx or CSV"
        )
    declared = _SEP_LINE.fullmatch(top[0]) if top else None
    if declared:
        top[0] = "\n"
    delimiters = _check_delimiter(options.delimiter or (declared[1] if declared else None)) or _DELIMITERS
    sought = sought_headings(options)
    for delimiter in delimiters:
        spaced = Dialect(delimiter, spaced=True)
        with suppress(csv.Error):
            if (column := column_of_names(list(spaced.reader(top)), sought)) is not None:
                with path.open(encoding=encoding, newline="") as file:
                    lines = islice(file, 1 if declared else 0, sizes.MAX_COLUMNS + 2)
                    rows = [trimmed(row, name) for row in spaced.reader(lines)]
                return transposed(name, rows, column, sought, implies_point=delimiter == ",")
    candidates = [found for delimiter in delimiters if (found := _read_top(top, delimiter, name, sought))]
    if not candidates:
        raise InputError(f"{name} is empty")
    header, skipped, dialect, above = max(
        candidates, key=lambda found: (header_score(found.cells, sought), len(found.cells))
    )
    sizes.check_width(len(header), name)
    if not header_score(header, sought):
        with path.open(encoding=encoding, newline="") as file:
            split = (re.split(f'[{re.escape(delimiters)}"]', line) for line in file)
            refuse_late_header(name, "line", enumerate(split, 1), sought)

    # A table is gone through several times, but only the first pass has to look at each line.
    # It notes each block's characters, first line and rows.
    cuts: list[tuple[int, int, int]] = []

    def blocks() -> Iterator[TextBlock]:
        with path.open(encoding=encoding, newline="") as file:
            list(islice(file, skipped))
            if cuts:
                yield from (TextBlock(file.read(length), line, size, dialect) for length, line, size in cuts)
                return
            found = []
            for block in _cut_into_blocks(file, skipped + 1, dialect, name):
                found.append((len(block.text), block.first_line, block.size))
                yield block
            cuts[:] = found

    return Table(name, header, blocks, implies_point=dialect.delimiter == ",", is_delimited=True, above=above)


def _check_delimiter(delimiter: str | None) -> str | None:
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"the delimiter must be one character or the word tab, not {quoted(delimiter)}")
    return delimiter


def _read_top(top: list[str], delimiter: str, name: str, sought: frozenset[str]) -> _Header | None:
    """Find the header among a file's first lines, split by this delimiter. Return None if they are all empty."""
    dialect = Dialect(delimiter, spaced=True)
    reader = dialect.reader(top)
    rows: list[list[str]] = []
    ends = [0]
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        if not rows and delimiter in top[0]:
            raise _broken_cell_error(name, 1) from error
    position = find_header(
        [row[: sizes.MAX_COLUMNS] for row in rows[: sizes.MAX_ROWS_ABOVE_HEADER + 1]], sought
    )
    if position is None:
        return None
    header = rows[position]
    widths = Counter(len(row) for row in rows[position + 1 :] if any(row))
    # A stray delimiter pushes a row's cells to the right. Where the last cell may be empty, only the
    # row's length shows it, so empty cells beyond the header pass only if most rows have them.
    last = INPUTS.get(input_of(header[-1]) or "")
    usual = max(widths, key=lambda width: (widths[width], -width), default=0)
    padded_width = sizes.MAX_COLUMNS if last and last.required else max(len(header), usual)
    typed = "".join(top[ends[position] : ends[position + 1]])
    spaced = typed.count(delimiter + " ") >= max(len(header) // 2, 1) or delimiter == " "
    dialect = replace(dialect, spaced=spaced, width=len(header), padded_width=padded_width)
    return _Header(header, ends[position + 1], dialect, rows[position - 1] if position else [])


def _cut_into_blocks(
    lines: Iterator[str], first_line: int, dialect: Dialect, name: str
) -> Iterator[TextBlock]:
    """Cut lines into blocks of whole rows."""
    most_rows = sizes.block_rows(dialect.width)
    while True:
        taken: list[str] = []
        rows = characters = 0
        while characters < sizes.BLOCK_CHARACTERS:
            some = list(islice(lines, min(_LINES_AT_ONCE, most_rows - rows)))
            if not some:
                break
            characters += sum(map(len, some))
            if _is_a_row_each(some, dialect):
                taken += some
                rows += len(some)
                continue
            starts = iter(some)
            for line in starts:
                taken += _whole_record(line, chain(starts, lines), dialect, name, first_line + len(taken))
                rows += 1
        if not taken:
            return
        yield TextBlock("".join(taken), first_line, rows, dialect)
        first_line += len(taken)


def _is_a_row_each(lines: list[str], dialect: Dialect) -> bool:
    """Tell whether each of these lines is one whole row, with no quoted cell that runs on to the next."""
    text = "".join(lines)
    if '"' not in text and len(text) <= sizes.MAX_CELL_CHARACTERS:
        return True
    try:
        return len(list(dialect.reader(lines, strict=True))) == len(lines)
    except csv.Error:
        return False


def _whole_record(first: str, rest: Iterator[str], dialect: Dialect, name: str, number: int) -> list[str]:
    """Return the lines of the row that begins with `first`, whose quoted cells may hold line ends."""
    record = [first]
    is_open = False

    def lines() -> Iterator[str]:
        nonlocal is_open
        yield first
        is_open = True
        for line in rest:
            record.append(line)
            yield line

    try:
        next(dialect.reader(lines()))
        if is_open:
            # A quote that was never closed would swallow the rows below it.
            next(dialect.reader(record, strict=True))
    except csv.Error as error:
        raise _broken_cell_error(name, number) from error
    return record


def _broken_cell_error(name: str, line: int) -> InputError:
    limit = f"{sizes.MAX_CELL_CHARACTERS:,}"
    return InputError(f"{name}, line {line}: a quote is not closed, or a cell has over {limit} characters")


def escape(text: str) -> str:
    """Put an apostrophe before a would-be formula. Escaping twice changes nothing more."""
    return "'" + text if _FORMULA.match(text) and not _is_plain_amount(text) else text


def _is_plain_amount(text: str) -> bool:
    # With letters, an amount such as -A$1 is also a reference to a cell.
    return not re.search("[A-DF-Za-df-z]|[Ee]\\$", text) and any(plain_number(text, style) for style in MARKS)


def escape_all(texts: list[str]) -> list[str]:
    """Escape each text that needs it. One search of them all usually shows that none does."""
    return list(map(escape, texts)) if _ANY_FORMULA.search("\0" + "\0".join(texts)) else texts


def unescape(text: str) -> str:
    """Remove the apostrophe that `escape` put before a text."""
    return text[1:] if text.startswith("'") and escape(text[1:]) == text else text
