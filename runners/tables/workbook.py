"""Reading .xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, time
from functools import cache
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from formulations import InputError
from runners.extras import require
from runners.tables import sizes
from runners.tables.cells import (
    Hundredths,
    LabelledPercent,
    Percentage,
    ReadOptions,
    Table,
    Warn,
    quoted,
)
from runners.tables.headers import sought_headings
from runners.tables.other_workbooks import read_other_workbook
from runners.tables.sheets import choose_sheet, sheet_table, trimmed

_LITERALS = re.compile(r'"[^"]*"|\\.')
_CONTROL_CODE = re.compile(r"_x(00[01][0-9A-F]|FFF[EF]|005[Ff])_")
_STRINGS = "xl/sharedStrings.xml"
_LAST_ROW = 1_048_576


def excel() -> ModuleType:
    return require("openpyxl", "excel", "An .xlsx workbook")


def read_workbook(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """One sheet, held in memory: parsing its XML costs too much to do twice."""
    sought = sought_headings(options)
    labelled = {None: LabelledPercent, "hundredths": Hundredths}.get(options.percent, float)
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on every style and extension that it skips
            if not _is_xlsx(path, name):
                return read_other_workbook(path, name, options, warn)

            @cache
            def book(computed: bool) -> Any:
                file = stack.enter_context(_opened(path))
                return excel().load_workbook(file, read_only=True, data_only=computed, keep_links=False)

            sheets = book(False).worksheets
            tops = {sheet.title: _rows(book, sheet.title, name, labelled) for sheet in sheets}
            hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
            title = choose_sheet(tops, hidden, name, options.sheet, sought, warn)
            rows = {number: row for number, row in enumerate(_rows(book, title, name, labelled), 1) if row}
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook can fail in the zip, XML or any openpyxl layer, with no common base class.
        raise InputError(f"{name} is not a readable .xlsx workbook ({quoted(error)})") from error
    return replace(sheet_table(name, title, rows, sought), has_formats=True)


def _is_xlsx(path: Path, name: str) -> bool:
    """False for another kind of zipped workbook. Any other archive is refused."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        members = set(archive.namelist())
    if not members & {"[Content_Types].xml", "content.xml"}:
        raise InputError(f"{name} is an archive but not a workbook; unpack it, or save it as .xlsx or CSV")
    if unpacked > sizes.MAX_WORKBOOK_BYTES:
        size, limit = unpacked // 2**20, sizes.MAX_WORKBOOK_BYTES // 2**20
        raise InputError(f"{name} unpacks to {size:,} MiB; the limit is {limit} MiB, so save it as CSV")
    return not members & {"content.xml", "xl/workbook.bin"}


def _opened(path: Path) -> BinaryIO:
    """openpyxl drops the code that protects a text's own `_x0009_`, unless it is spelled in lower case."""
    with zipfile.ZipFile(path) as archive:
        if _STRINGS not in archive.namelist() or b"_x005F_" not in archive.read(_STRINGS):
            return path.open("rb")
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
            for member in archive.namelist():
                new.writestr(member, archive.read(member).replace(b"_x005F_", b"_x005f_"))
        return copy


def _rows(book: Callable[[bool], Any], title: str, name: str, labelled: type[float]) -> Iterator[list[Any]]:
    """Every row's values. A number with a percent sign as a mere label becomes a `labelled`."""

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
        yield trimmed([_value(cell, labelled) for cell in row], name)


def _value(cell: Any, labelled: type[float]) -> Any:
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
        if "%" in shown:
            return labelled(value)
        if isinstance(value, int) and value >= 0 and len(shown) > 1 and not shown.strip("0"):
            return str(value).zfill(len(shown))  # a code such as 00123
    return value
