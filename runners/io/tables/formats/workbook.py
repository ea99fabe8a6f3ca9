"""Reading Excel's workbooks: .xlsx, .xls and .xlsb. A zipped file that is an .ods is handed to its own reader."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import cache, partial
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from formulations import InputError
from runners.extras import require
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table, Warn, quoted
from runners.io.tables.formats.open_document import CONTENT, read_open_document
from runners.io.tables.formats.sheets import (
    GENERAL,
    NumberedRows,
    as_shown,
    labelled_kind,
    trimmed,
    whole_if_whole,
    workbook_table,
)

_CONTROL_CODE = re.compile(r"_x(00[01][0-9A-F]|FFF[EF]|005[Ff])_")
_STRINGS = "xl/sharedStrings.xml"
_LAST_ROW = 1_048_576


def excel() -> ModuleType:
    """Import openpyxl, or say which extra brings it."""
    return require("openpyxl", "excel", "An .xlsx workbook")


def read_workbook(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open the sheet with the items in a zipped workbook of any kind."""
    kind = ".xlsx"
    try:
        kind = _detect_kind(path, name)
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
    """Open the sheet with the items in an .xlsx workbook."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on every style and extension that it skips.

        @cache
        def book(computed: bool) -> Any:
            file = stack.enter_context(_open_mended(path))
            return excel().load_workbook(file, read_only=True, data_only=computed, keep_links=False)

        sheets = book(False).worksheets
        hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
        rows_of = partial(_read_rows, book, name, labelled_kind(options))
        return workbook_table(name, [sheet.title for sheet in sheets], hidden, rows_of, options, warn)


def _detect_kind(path: Path, name: str) -> str:
    """Return the usual extension of a zipped workbook, judged by its content. Refuse an archive that is not a
    workbook.
    """
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        members = set(archive.namelist())
    if not members & {"[Content_Types].xml", CONTENT}:
        raise InputError(f"{name} is an archive but not a workbook; unpack it, or save it as .xlsx or CSV")
    sizes.check_workbook(unpacked, name)
    return ".ods" if CONTENT in members else ".xlsb" if "xl/workbook.bin" in members else ".xlsx"


def _open_mended(path: Path) -> BinaryIO:
    """Open an .xlsx file, mended so that openpyxl keeps a text such as `_x0009_` as it was typed.

    The file protects such a text with a code that openpyxl drops, unless that code is spelled in lower case.
    """
    with zipfile.ZipFile(path) as archive:
        if _STRINGS not in archive.namelist() or b"_x005F_" not in archive.read(_STRINGS):
            return path.open("rb")
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
            for member in archive.namelist():
                new.writestr(member, archive.read(member).replace(b"_x005F_", b"_x005f_"))
        return copy


def _read_rows(book: Callable[[bool], Any], name: str, labelled: type[float], title: str) -> NumberedRows:
    """Yield the numbered rows of an .xlsx sheet, with each formula's saved result in its place."""

    def cells(computed: bool) -> Iterator[Any]:
        sheet = book(computed)[title]
        sheet.reset_dimensions()  # Some programs record a wrong size.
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
        yield number + 1, trimmed([_read_value(cell, labelled) for cell in row], name)


def _read_value(cell: Any, labelled: type[float]) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _CONTROL_CODE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
    return value if value is None else as_shown(value, cell.number_format, labelled)


def read_xls(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open the sheet with the items in an .xls workbook."""
    xlrd = require("xlrd", "excel", "An .xls workbook")
    sizes.check_workbook(path.stat().st_size, name)
    labelled = labelled_kind(options)
    with _damage_as_input_error(name):
        # The rows stay ragged, so that one far cell does not fill the sheet up to it.
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            formatting_info=True,
            ragged_rows=True,
            on_demand=True,
            logfile=io.StringIO(),
        )
        formats = [getattr(book.format_map.get(xf.format_key), "format_str", None) for xf in book.xf_list]

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#N/A")
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                return cell.value or None
            number = whole_if_whole(cell.value)
            if cell.ctype == xlrd.XL_CELL_DATE:
                try:
                    moment: datetime = xlrd.xldate_as_datetime(cell.value, book.datemode)
                except OverflowError:
                    return "#VALUE!"
                number = moment.time() if 0 <= cell.value < 1 else moment
            return as_shown(number, formats[cell.xf_index] or GENERAL, labelled)

        def rows_of(title: str) -> NumberedRows:
            for number, row in enumerate(book.sheet_by_name(title).get_rows(), 1):
                yield number, trimmed(list(map(value, row)), name)

        titles = book.sheet_names()
        hidden = [title for title in titles if book.sheet_by_name(title).visibility]
        return workbook_table(name, titles, hidden, rows_of, options, warn)


def read_xlsb(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open the sheet with the items in an .xlsb workbook."""
    calamine = require("python_calamine", "excel", "An .xlsb workbook")
    warn(
        f"{name}: in an .xlsb workbook, an error such as #N/A reads as an empty cell, and a percent sign is not "
        "seen; if it has either, save it as .xlsx"
    )
    with _damage_as_input_error(name):
        # It is given the open file, so that its content and not its name tells the format.
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)

        def rows_of(title: str) -> NumberedRows:
            for number, row in enumerate(book.get_sheet_by_name(title).to_python(skip_empty_area=False), 1):
                yield number, trimmed([None if cell == "" else whole_if_whole(cell) for cell in row], name)

        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        hidden = [sheet.name for sheet in sheets if sheet.visible != calamine.SheetVisibleEnum.Visible]
        return workbook_table(name, [sheet.name for sheet in sheets], hidden, rows_of, options, warn)


@contextmanager
def _damage_as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A panic in calamine's Rust code is not an Exception.
        raise InputError(
            f"{name} is a damaged or password-protected workbook ({quoted(error)}); save it as .xlsx or CSV"
        ) from error
