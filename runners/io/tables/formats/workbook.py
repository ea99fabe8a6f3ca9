"""Reading zipped workbooks: .xlsx here, and the other kinds by their own readers."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from formulations import InputError
from runners.extras import require
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table, Warn, quoted
from runners.io.tables.formats.binary_workbooks import read_xlsb
from runners.io.tables.formats.open_document import CONTENT, read_open_document
from runners.io.tables.formats.sheets import NumberedRows, trimmed, workbook_table
from runners.io.tables.formats.workbook_cells import as_shown, labelled_kind

_CONTROL_CODE = re.compile(r"_x(00[01][0-9A-F]|FFF[EF]|005[Ff])_")
_STRINGS = "xl/sharedStrings.xml"
_LAST_ROW = 1_048_576


def excel() -> ModuleType:
    return require("openpyxl", "excel", "An .xlsx workbook")


def read_workbook(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    kind = ".xlsx"
    try:
        kind = _kind(path, name)
        return {".xlsx": _read_xlsx, ".xlsb": read_xlsb, ".ods": read_open_document}[kind](
            path, name, options, warn
        )
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook can fail in the zip, XML or any openpyxl layer, with no common base class.
        raise InputError(
            f"{name} is not a readable {kind} workbook ({quoted(error)}); it may be damaged, or have a password"
        ) from error


def _read_xlsx(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on every style and extension that it skips

        @cache
        def book(computed: bool) -> Any:
            file = stack.enter_context(_opened(path))
            return excel().load_workbook(file, read_only=True, data_only=computed, keep_links=False)

        sheets = book(False).worksheets
        hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
        rows_of = partial(_rows, book, name, labelled_kind(options))
        return workbook_table(name, [sheet.title for sheet in sheets], hidden, rows_of, options, warn)


def _kind(path: Path, name: str) -> str:
    """An archive that is no workbook is refused."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        members = set(archive.namelist())
    if not members & {"[Content_Types].xml", CONTENT}:
        raise InputError(f"{name} is an archive but not a workbook; unpack it, or save it as .xlsx or CSV")
    sizes.check_workbook(unpacked, name)
    return ".ods" if CONTENT in members else ".xlsb" if "xl/workbook.bin" in members else ".xlsx"


def _opened(path: Path) -> BinaryIO:
    """openpyxl drops the code that protects a text's own `_x0009_`, unless it is spelled in lower case."""
    with zipfile.ZipFile(path) as archive:
        if _STRINGS not in archive.namelist() or b"_x005F_" not in archive.read(_STRINGS):
            return path.open("rb")
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
            for member in archive.namelist():
                new.writestr(member, archive.read(member).replace(b"_x005F_", b"_x005f_"))
        return copy


def _rows(book: Callable[[bool], Any], name: str, labelled: type[float], title: str) -> NumberedRows:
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
        yield number + 1, trimmed([_value(cell, labelled) for cell in row], name)


def _value(cell: Any, labelled: type[float]) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _CONTROL_CODE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
    return value if value is None else as_shown(value, cell.number_format, labelled)
