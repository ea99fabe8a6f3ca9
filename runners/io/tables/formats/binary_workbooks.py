"""Reading Excel's binary workbooks, .xls and .xlsb."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from formulations import InputError
from runners.extras import require
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table, Warn, quoted
from runners.io.tables.formats.sheets import NumberedRows, trimmed, workbook_table
from runners.io.tables.formats.workbook_cells import GENERAL, as_shown, labelled_kind, whole_if_whole


def read_xls(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    xlrd = require("xlrd", "excel", "An .xls workbook")
    sizes.check_workbook(path.stat().st_size, name)
    labelled = labelled_kind(options)
    with _damage_as_input_error(name):
        # Ragged, so that one far cell does not fill the sheet up to it.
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
    calamine = require("python_calamine", "excel", "An .xlsb workbook")
    warn(
        f"{name}: in an .xlsb workbook, an error such as #N/A reads as an empty cell, and a percent sign is not "
        "seen; if it has either, save it as .xlsx"
    )
    with _damage_as_input_error(name):
        # From the open file, so that its content and not its name tells the format.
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
        # A panic in calamine's Rust code is no Exception.
        raise InputError(
            f"{name} is a damaged or password-protected workbook ({quoted(error)}); save it as .xlsx or CSV"
        ) from error
