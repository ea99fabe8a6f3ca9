"""Writing .xlsx workbooks, in which text is never a formula and numbers keep every digit."""

import datetime
import io
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any, BinaryIO

import orjson

from formulations import InputError
from runners.io.tables.cells import Column, LabelledPercent, Percentage, as_text, quoted
from runners.io.tables.files import using_temporary_folder
from runners.io.tables.formats.workbook import excel
from runners.io.tables.number_text import python_values

MAX_SHEET_ROWS = 1_048_575
_MAX_CELL_CHARACTERS = 32_767
#: Text that a spreadsheet can hold as a number and still show as typed. Longer digits are codes.
_NUMBER = re.compile(r"(?!-0$)-?(?:0|[1-9][0-9]{0,10})(?:\.([0-9]{1,17}))?")
#: What XML cannot hold, and an underscore that would be taken for the start of such a character's code.
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_TIMES: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def encode_workbook(columns: dict[str, Column]) -> bytes:
    """Turn some rows into JSON, in which a cell is a number, a text, or a list of its kind, text and format."""
    cells = [[_encode(cell, name) for cell in python_values(column)] for name, column in columns.items()]
    return orjson.dumps(list(zip(*cells, strict=True)))


def _encode(cell: Any, name: str) -> Any:
    """Encode one cell of the column `name`. Text that a spreadsheet can show unchanged as a number becomes one."""
    if cell is None or isinstance(cell, bool):
        return cell
    if isinstance(cell, Percentage):
        return ["number", repr(cell), "0.00%"]
    if isinstance(cell, LabelledPercent):
        return ["number", repr(cell), 'General"%"']
    if (isinstance(cell, float) and math.isfinite(cell)) or (isinstance(cell, int) and abs(cell) < 10**15):
        return cell
    for kind, time in _TIMES.items():
        if isinstance(cell, time) and getattr(cell, "tzinfo", None) is None:
            return [kind, cell.isoformat(), None]
    text = as_text(cell)
    number = _NUMBER.fullmatch(text)
    if number and Decimal(repr(float(text))) == Decimal(text):
        return ["number", text, "0." + "0" * len(number[1]) if text.endswith("0") and number[1] else None]
    text = _escape_for_xml(text)
    if len(text) > _MAX_CELL_CHARACTERS:
        limit = f"{_MAX_CELL_CHARACTERS:,} characters"
        raise InputError(
            f"column {quoted(name)} has a cell over the {limit} of a workbook; write CSV instead"
        )
    return text or None


def _escape_for_xml(text: str) -> str:
    """Replace the characters that XML cannot hold by Excel's codes for them."""
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def write_workbook(file: BinaryIO, names: list[str], payloads: Iterable[bytes]) -> None:
    """Write the encoded pieces as one sheet, under a frozen header."""
    openpyxl = excel()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("perishopt")
    sheet.freeze_panes = "A2"
    for position, name in enumerate(names, 1):
        letter = openpyxl.utils.get_column_letter(position)
        sheet.column_dimensions[letter].width = min(max(len(name) + 2, 12), 40)

    def typed(text: str, data_type: str, shown: str | None = None) -> Any:
        # Left to itself, openpyxl takes "=..." for a formula and rounds numbers to 16 digits.
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type = data_type
        if shown:
            cell.number_format = shown
        return cell

    def decode(cell: Any) -> Any:
        if isinstance(cell, str):
            return typed(cell, "s")
        if isinstance(cell, float):
            return typed(repr(cell).removesuffix(".0"), "n")
        if isinstance(cell, list):
            kind, text, shown = cell
            return typed(text, "n", shown) if kind == "number" else _TIMES[kind].fromisoformat(text)
        return cell

    packed = io.BytesIO()
    try:
        # openpyxl gathers the sheet in a temporary file.
        with using_temporary_folder():
            sheet.append([typed(_escape_for_xml(name), "s") for name in names])
        for payload in payloads:
            with using_temporary_folder():
                for row in orjson.loads(payload):
                    sheet.append([decode(cell) for cell in row])
    except BaseException:
        with suppress(Exception):
            sheet.close()
        raise
    # An XML stream or a zip file that a full disk leaves open prints a traceback when it is collected.
    with using_temporary_folder():
        sheet.close()
        book.save(packed)
    file.write(packed.getbuffer())
