"""Reading .xls, .xlsb and .ods workbooks. Their cells come without a number format."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from formulations import InputError
from runners.extras import require
from runners.tables.cells import ReadOptions, Table, Warn, quoted
from runners.tables.headers import sought_headings
from runners.tables.sheets import choose_sheet, sheet_table, trimmed


def read_other_workbook(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    calamine = require("python_calamine", "excel", "An .xls or .ods workbook")
    sought = sought_headings(options)
    try:
        # From the open file, so that its content and not its name tells the format.
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)

        def rows_of(title: str) -> Iterator[list[Any]]:
            for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
                yield trimmed(list(map(_value, row)), name)

        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        hidden = [sheet.name for sheet in sheets if sheet.visible != calamine.SheetVisibleEnum.Visible]
        tops = {sheet.name: rows_of(sheet.name) for sheet in sheets}
        title = choose_sheet(tops, hidden, name, options.sheet, sought, warn)
        rows = {number: row for number, row in enumerate(rows_of(title), 1) if row}
    except (InputError, PermissionError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A panic in the reader's Rust code is no Exception.
        raise InputError(
            f"{name} is a damaged or password-protected workbook ({quoted(error)}); save it as .xlsx or CSV"
        ) from error
    return sheet_table(name, title, rows, sought)


def _value(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    return None if cell == "" else cell
