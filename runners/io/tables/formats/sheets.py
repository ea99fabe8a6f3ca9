"""What all kinds of workbook share: choosing the sheet, finding its table, and reading a cell as it is shown."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time
from itertools import islice, takewhile, zip_longest
from typing import Any

from formulations import InputError
from runners.io.tables import sizes
from runners.io.tables.cells import (
    Cells,
    Hundredths,
    LabelledPercent,
    Percentage,
    ReadOptions,
    Table,
    Warn,
    as_text,
    is_blank,
    quoted,
)
from runners.io.tables.headers import find_header, header_score, is_figure, known_name, sought_headings

Row = Sequence[Any]
#: A sheet's rows, each with its number.
NumberedRows = Iterator[tuple[int, list[Any]]]
#: With fewer names than this, a column may just be a list of inputs.
_FEWEST_NAMES = 3
_ROWS_SEARCHED = 2_000

GENERAL = "General"
_LITERALS = re.compile(r'"[^"]*"|\\.')


def workbook_table(
    name: str,
    titles: Sequence[str],
    hidden: Collection[str],
    rows_of: Callable[[str], NumberedRows],
    options: ReadOptions,
    warn: Warn,
) -> Table:
    """Return the sheet with the items as a table in memory. `rows_of` may leave a sheet's empty rows out."""

    def top(title: str) -> Iterator[Row]:
        numbered = takewhile(lambda each: each[0] <= sizes.MAX_ROWS_ABOVE_HEADER + 1, rows_of(title))
        return (row for _, row in numbered if row)

    sought = sought_headings(options)
    title = _choose_sheet({title: top(title) for title in titles}, hidden, name, options.sheet, sought, warn)
    rows = {number: row for number, row in rows_of(title) if row}
    return replace(_sheet_table(name, title, rows, sought), has_formats=True)


def _choose_sheet(
    tops: Mapping[str, Iterable[Row]],
    hidden: Collection[str],
    name: str,
    wanted: str | None,
    sought: Collection[str],
    warn: Warn,
) -> str:
    """Return the `wanted` sheet, or the visible one that looks most like items. `tops` has each sheet's first rows."""
    if wanted is not None:
        for title in tops:
            if title.casefold() == wanted.casefold():
                return title
        raise InputError(f"{name} has no sheet {quoted(wanted)}; it has {', '.join(map(quoted, tops))}")
    visible = [title for title in tops if title not in hidden] or tops
    scores = {title: _rate_sheet(list(tops[title]), sought) for title in visible}
    if not scores:
        raise InputError(f"{name} has no sheet of cells")
    best = max(scores, key=scores.__getitem__)
    others = [quoted(title) for title, score in scores.items() if title != best and score[-1] > 0]
    if others:
        warn(f"{name}: sheet {quoted(best)} was read, and not {', '.join(others)}; choose with --sheet")
    return best


def _rate_sheet(top: list[Row], sought: Collection[str]) -> tuple[bool, bool, int]:
    """Rate how much a sheet looks like a table of items. A higher rating compares as greater.

    A glossary names inputs too, but has sentences beside them. So the rating says first whether most lines
    have a figure under the known headings, then whether any has, and only then how well the header scores.
    """
    column = column_of_names(top, sought)
    lines: Sequence[Row] = top if column is None else list(zip_longest(*top))[column:]
    position = find_header(lines, sought) if column is None else 0
    if position is None:
        return False, False, -1
    header, below = lines[position], lines[position + 1 :]
    named = [at for at, cell in enumerate(header) if known_name(cell, sought)]
    with_figures = sum(any(is_figure(line[at]) for at in named if at < len(line)) for line in below)
    score = header_score(header, sought)
    return bool(score and 2 * with_figures > len(below)), bool(score and with_figures), score


def trimmed(values: list[Any], name: str) -> list[Any]:
    """Remove the empty cells at the end of a row, and refuse a row that is still too wide."""
    while values and is_blank(values[-1]):
        values.pop()
    sizes.check_width(len(values), name)
    return values


def _sheet_table(name: str, title: str, rows: dict[int, list[Any]], sought: Collection[str]) -> Table:
    """Make a table of a sheet's filled rows, which are given by their numbers."""
    top = list(islice(rows.values(), sizes.MAX_ROWS_ABOVE_HEADER + 1))
    if (column := column_of_names(top, sought)) is not None:
        return transposed(name, list(rows.values()), column, sought, implies_point=False)
    position = find_header(top, sought)
    if position is None:
        raise InputError(f"{name}: sheet {quoted(title)} is empty")
    if not header_score(top[position], sought):
        refuse_late_header(name, "row", rows.items(), sought)
    below = dict(islice(rows.items(), position + 1, None))
    above = top[position - 1] if position else ()
    return _table(name, top[position], below, place="row", implies_point=False, above=above)


def refuse_late_header(
    name: str, place: str, rows: Iterable[tuple[int, Row]], sought: Collection[str]
) -> None:
    """Say so if a table whose top rows name no input has a header further down than we look."""
    for number, row in islice(rows, _ROWS_SEARCHED):
        if header_score(row[: sizes.MAX_COLUMNS], sought) >= 2 * _FEWEST_NAMES:
            raise InputError(
                f"{name}: the header is in {place} {number}, but at most {sizes.MAX_ROWS_ABOVE_HEADER} rows "
                "may stand above it; remove the title rows"
            )


def column_of_names(top: Sequence[Row], sought: Collection[str]) -> int | None:
    """Return the position of the column down which the inputs' names run, if the table is transposed."""
    for position in range(3):
        names = [known_name(cell, sought) for cell in _column(top, position)]
        names = [name for name in names if name]
        if len(set(names)) == len(names) >= _FEWEST_NAMES:
            if _has_header_above_letters(top, position, sought):
                return None
            along = (
                len({known_name(cell, sought) for cell in row[position : position + 100]} - {None})
                for row in top
            )
            return position if max(along) < _FEWEST_NAMES else None
    return None


def _has_header_above_letters(top: Sequence[Row], position: int, sought: Collection[str]) -> bool:
    """Tell whether a column's names are only items called A, B and C, below a row of known headings."""
    spelled_out = [cell for cell in _column(top, position) if len(as_text(cell).strip()) > 1]
    if [name in sought for cell in spelled_out if (name := known_name(cell, sought))] == [True]:
        return True  # The column's only full name is the heading that the command looks for.
    for row in top:
        names = {known_name(cell, sought) for cell in row[:100] if len(as_text(cell).strip()) > 1} - {None}
        if len(names) >= 2:
            return True
        if len(row) > position and known_name(row[position], sought):
            break
    return False


def transposed(name: str, rows: list[Any], column: int, sought: Collection[str], **traits: Any) -> Table:
    """Make a table of a sheet whose headings run down `column`, and which has an item in each column to the right."""
    sizes.check_width(len(rows), name)
    # A title, or the heading of a group of inputs, has no value beside it.
    rows = [row[column:] for row in rows]
    rows = [row for row in rows if row and (known_name(row[0], sought) or not all(map(is_blank, row[1:])))]
    header, *items = map(list, zip_longest(*rows))
    filled = {number: item for number, item in enumerate(items, column + 2) if not all(map(is_blank, item))}
    return _table(name, header, filled, place="column", **traits)


def _column(rows: Sequence[Row], position: int) -> list[Any]:
    return [row[position] for row in rows if len(row) > position]


def _table(name: str, headings: Row, rows: dict[int, list[Any]], **traits: Any) -> Table:
    """Make a table of headings and numbered rows, which are padded to one width."""
    width = max(map(len, (headings, *rows.values())))
    header = [as_text(cell) for cell in headings] + [""] * (width - len(headings))
    numbers = list(rows)

    def blocks() -> Iterator[Cells]:
        step = sizes.block_rows(width)
        for start in range(0, len(numbers), step):
            places = numbers[start : start + step]
            columns = zip_longest(header, *(rows[number] for number in places))
            yield Cells(places, [list(column[1:]) for column in columns])

    return Table(name, header, blocks, **traits)


def labelled_kind(options: ReadOptions) -> type[float]:
    """Return the type for a number whose format only adds a percent sign to it, as `--percent` decides."""
    return {None: LabelledPercent, "hundredths": Hundredths}.get(options.percent, float)


def as_shown(value: Any, number_format: str, labelled: type[float]) -> Any:
    """Return a cell's value as its format shows it: a date, a percentage or a code with leading zeros.

    `number_format` is in Excel's notation, such as 0.0%.
    """
    if isinstance(value, datetime) and value.time() == time() and "h" not in number_format.lower():
        return value.date()
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)  # It is too long for the integers of other formats.
    if type(value) in (int, float) and number_format != GENERAL:
        if "%" in _LITERALS.sub("", number_format):
            return Percentage(value)
        if "%" in number_format:
            return labelled(value)
        if isinstance(value, int) and value >= 0 and len(number_format) > 1 and not number_format.strip("0"):
            return str(value).zfill(len(number_format))  # It is a code, such as 00123.
    return value


def whole_if_whole(number: Any) -> Any:
    """Turn a float into an integer if it is one, for the formats that hold every number as a float."""
    return int(number) if isinstance(number, float) and number.is_integer() and abs(number) < 1e16 else number
