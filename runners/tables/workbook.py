"""Reading .xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime, time
from functools import cache
from itertools import islice, zip_longest
from pathlib import Path
from types import ModuleType
from typing import Any

from formulations import InputError
from runners.extras import require
from runners.tables import sizes
from runners.tables.cells import Cells, Percentage, ReadOptions, Table, Warn, as_text, is_blank, quoted
from runners.tables.headers import find_header, header_score, sought_headings

_LITERALS = re.compile(r'"[^"]*"|\\.')
_CONTROL_CODE = re.compile(r"_x(00[01][0-9A-F]|FFF[EF])_")
_LAST_ROW = 1_048_576


def excel() -> ModuleType:
    return require("openpyxl", "excel", "An .xlsx workbook")


def read_workbook(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """One sheet, held in memory: parsing its XML costs too much to do twice."""
    openpyxl = excel()
    sought = sought_headings(options)
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on every style and extension that it skips
            _check_archive(path, name)

            @cache
            def book(computed: bool) -> Any:
                file = stack.enter_context(path.open("rb"))
                return openpyxl.load_workbook(file, read_only=True, data_only=computed, keep_links=False)

            title = _choose_sheet(book, name, options.sheet, sought, warn)
            rows = {number: row for number, row in enumerate(_rows(book, title, name), 1) if row}
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook can fail in the zip, XML or any openpyxl layer, with no common base class.
        raise InputError(f"{name} is not a readable .xlsx workbook ({quoted(error)})") from error

    position = find_header(list(islice(rows.values(), sizes.MAX_ROWS_ABOVE_HEADER + 1)), sought)
    if position is None:
        raise InputError(f"{name}: sheet {quoted(title)} is empty")
    header_number, *numbers = list(rows)[position:]
    width = max(len(rows[number]) for number in (header_number, *numbers))
    header = [as_text(cell) for cell in rows[header_number]]
    header += [""] * (width - len(header))

    def blocks() -> Iterator[Cells]:
        step = sizes.block_rows(width)
        for start in range(0, len(numbers), step):
            places = numbers[start : start + step]
            columns = zip_longest(header, *(rows[number] for number in places))
            yield Cells(places, [list(column[1:]) for column in columns])

    return Table(name, header, blocks, place="row", implies_point=False)


def _check_archive(path: Path, name: str) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{name} is an archive but not an .xlsx workbook; save it as .xlsx or CSV")
    if unpacked > sizes.MAX_WORKBOOK_BYTES:
        size, limit = unpacked // 2**20, sizes.MAX_WORKBOOK_BYTES // 2**20
        raise InputError(f"{name} unpacks to {size:,} MiB; the limit is {limit} MiB, so save it as CSV")


def _choose_sheet(
    book: Callable[[bool], Any], name: str, wanted: str | None, sought: frozenset[str], warn: Warn
) -> str:
    sheets = book(False).worksheets
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet.title
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise InputError(f"{name} has no sheet {quoted(wanted)}; it has {titles}")
    scores = {}
    for sheet in [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets:
        top = [row for row in islice(_rows(book, sheet.title, name), sizes.MAX_ROWS_ABOVE_HEADER + 1) if row]
        scores[sheet.title] = max((header_score(row, sought) for row in top), default=-1)
    best = max(scores, key=scores.__getitem__)
    others = [quoted(title) for title, score in scores.items() if title != best and score > 0]
    if others:
        warn(f"{name}: sheet {quoted(best)} was read, and not {', '.join(others)}; choose with --sheet")
    return best


def _rows(book: Callable[[bool], Any], title: str, name: str) -> Iterator[list[Any]]:
    """Every row's values, without the empty cells at its end."""

    def cells(computed: bool) -> Iterator[Any]:
        sheet = book(computed)[title]
        sheet.reset_dimensions()  # some programs record a wrong size
        return islice(sheet.iter_rows(), _LAST_ROW)

    # Only a sheet with formulas is read a second time, for their results.
    results: Iterator[tuple[int, Any]] | None = None
    for number, row in enumerate(cells(False)):
        if any(cell.data_type == "f" for cell in row):
            results = results or enumerate(cells(True))
            computed = next(found for at, found in results if at == number)
            # A formula that was never calculated stays as its text, so that it cannot pass for an empty cell.
            row = [
                result if result.value is not None or result.data_type == "str" else cell
                for cell, result in zip(row, computed, strict=True)
            ]
        values = [_value(cell) for cell in row]
        while values and is_blank(values[-1]):
            values.pop()
        sizes.check_width(len(values), name)
        yield values


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _CONTROL_CODE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date()
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)  # too long for the integers of other formats
    if type(value) in (int, float) and (shown := cell.number_format) != "General":
        if "%" in _LITERALS.sub("", shown):
            return Percentage(value)
        if isinstance(value, int) and value >= 0 and len(shown) > 1 and not shown.strip("0"):
            return str(value).zfill(len(shown))  # a code such as 00123
    return value
