"""Reading .ods workbooks, a row at a time.

The libraries for them either build a sheet's whole grid, which one far cell makes huge, or drop error cells.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, iterparse, parse

from formulations import InputError
from runners.io.tables import sizes
from runners.io.tables.cells import Percentage, ReadOptions, Table, Warn, is_blank
from runners.io.tables.formats.sheets import (
    GENERAL,
    NumberedRows,
    as_shown,
    labelled_kind,
    whole_if_whole,
    workbook_table,
)

CONTENT = "content.xml"
_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
#: LibreOffice's own attribute, which alone tells an error from a formula that gives an empty text.
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_SPACES = {_TEXT + "s": " ", _TEXT + "tab": "\t", _TEXT + "line-break": "\n"}


@dataclass
class _Styles:
    """What a document's styles say of number formats and of hidden sheets."""

    #: By the name of a data style: the nearest of Excel's number formats.
    formats: dict[str, str] = field(default_factory=dict)
    #: By the name of a cell style: that of its data style, or else of its parent.
    sources: dict[str, str] = field(default_factory=dict)
    hidden_tables: set[str] = field(default_factory=set)

    def add(self, root: Element) -> None:
        for style in root.iter():
            name = style.get(_STYLE + "name", "")
            if style.tag.startswith(_NUMBER) and style.tag.endswith("-style"):
                self.formats[name] = _number_format(style)
            elif style.tag == _STYLE + "style":
                self.sources[name] = style.get(_STYLE + "data-style-name") or style.get(
                    _STYLE + "parent-style-name", ""
                )
                if any(each.get(_TABLE + "display") == "false" for each in style):
                    self.hidden_tables.add(name)

    def format_of(self, name: str) -> str:
        """Return the number format of a cell style, which it may inherit."""
        for _ in range(len(self.sources) + 1):  # In a damaged file, the parents may form a ring.
            if name in self.formats or name not in self.sources:
                break
            name = self.sources[name]
        return self.formats.get(name, GENERAL)


@dataclass
class _Sheet:
    is_hidden: bool
    #: Each row that is not empty: its number, how often it is repeated, and its runs of equal cells.
    rows: list[tuple[int, int, list[tuple[int, int, Any]]]] = field(default_factory=list)
    #: The style of each column's cells, unless they have their own.
    column_styles: list[str] = field(default_factory=list)
    next_row: int = 1


def read_open_document(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open the sheet of an .ods workbook that holds the items."""
    with zipfile.ZipFile(path) as archive:
        sheets = dict(_read_sheets(archive, labelled_kind(options)))

    def rows_of(title: str) -> NumberedRows:
        cells = 0
        for first, repeats, runs in sheets[title].rows:
            sizes.check_width(runs[-1][1], name)
            row: list[Any] = []
            for start, stop, value in runs:
                row += [None] * (start - len(row)) + [value] * (stop - start)
            for number in range(first, first + repeats):
                # A few bytes can repeat a row any number of times.
                if (cells := cells + len(row)) > sizes.MAX_WORKBOOK_CELLS:
                    raise InputError(f"{name} has over {sizes.MAX_WORKBOOK_CELLS:,} cells, so save it as CSV")
                yield number, row

    hidden = [title for title, sheet in sheets.items() if sheet.is_hidden]
    return workbook_table(name, list(sheets), hidden, rows_of, options, warn)


def _read_sheets(archive: zipfile.ZipFile, labelled: type[float]) -> Iterator[tuple[str, _Sheet]]:
    """Yield each sheet with its title. A sheet is filled as the iteration goes on."""
    styles, sheet = _Styles(), _Sheet(is_hidden=True)
    if "styles.xml" in archive.namelist():
        with archive.open("styles.xml") as file:
            styles.add(parse(file).getroot())
    with archive.open(CONTENT) as file:
        for event, element in iterparse(file, ("start", "end")):
            if event == "start":
                if element.tag == _TABLE + "table":
                    sheet = _Sheet(element.get(_TABLE + "style-name") in styles.hidden_tables)
                    # A table without a name is the cache of a link to another file.
                    if title := element.get(_TABLE + "name"):
                        yield title, sheet
            elif element.tag == _TABLE + "table-row":
                repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
                if runs := list(_read_runs(element, sheet, styles, labelled)):
                    sheet.rows.append((sheet.next_row, repeats, runs))
                sheet.next_row += repeats
                element.clear()
            elif element.tag == _TABLE + "table-column":
                repeats = min(_count_repeats(element), sizes.MAX_COLUMNS - len(sheet.column_styles))
                sheet.column_styles += [element.get(_TABLE + "default-cell-style-name", "")] * repeats
            elif element.tag == _OFFICE + "automatic-styles":
                styles.add(element)


def _count_repeats(element: Element) -> int:
    return int(element.get(_TABLE + "number-columns-repeated", 1))


def _read_runs(
    row: Element, sheet: _Sheet, styles: _Styles, labelled: type[float]
) -> Iterator[tuple[int, int, Any]]:
    """Yield the columns at which each value of a row starts and stops, and the value. Empty cells are left out."""
    stop = 0
    for cell in row:
        start, stop = stop, stop + _count_repeats(cell)
        # What a merged cell covers is not shown.
        if cell.tag != _TABLE + "table-cell" or is_blank(value := _read_value(cell)):
            continue
        own = cell.get(_TABLE + "style-name") or row.get(_TABLE + "default-cell-style-name")
        styled = [] if own else sheet.column_styles[start:stop]
        for at, style in enumerate(styled, start):
            yield at, at + 1, as_shown(value, styles.format_of(style), labelled)
        if start + len(styled) < stop:
            yield start + len(styled), stop, as_shown(value, styles.format_of(own or ""), labelled)


def _read_value(cell: Element) -> Any:
    """Return a cell's value as a Python object. An error or an uncalculated formula gives its text."""
    kind, formula = cell.get(_OFFICE + "value-type"), cell.get(_TABLE + "formula")
    text = "\n".join(map(_read_text, cell.findall(_TEXT + "p")))
    # Some programs store an error as the number 0.
    if cell.get(_CALC_TYPE) == "error" or (formula and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)):
        return text or "#N/A"
    # In a workbook that came from Excel, LibreOffice stores these as numbers. It shows them in its own language.
    if kind == "float" and (formula in ("of:=TRUE()", "of:=FALSE()") or text in ("TRUE", "FALSE")):
        return bool(float(cell.attrib[_OFFICE + "value"]))
    if kind in ("float", "currency", "percentage"):
        number = float(cell.attrib[_OFFICE + "value"])
        return Percentage(number) if kind == "percentage" else whole_if_whole(number)
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value", "").lower() == "true"
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[_OFFICE + "date-value"]).replace(tzinfo=None)
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        length = timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if parts[1] else 1)
        return length if length.days else (datetime.min + length).time()
    if formula and kind is None and cell.find(_TEXT + "p") is None:
        return "=" + formula.partition("=")[2]  # It was never calculated, and must not pass for empty.
    return cell.get(_OFFICE + "string-value") or text


def _read_text(element: Element) -> str:
    if element.tag in _SPACES:
        return _SPACES[element.tag] * min(int(element.get(_TEXT + "c", 1)), 100)
    return (element.text or "") + "".join(_read_text(child) + (child.tail or "") for child in element)


def _number_format(style: Element) -> str:
    """Translate a data style into Excel's notation, only as far as `as_shown` looks at it."""
    if style.tag == _NUMBER + "percentage-style":
        return "0%"
    if style.find(_NUMBER + "hours") is not None:
        return "h"
    if any("%" in (each.text or "") for each in style.findall(_NUMBER + "text")):
        return '0"%"'
    number = style.find(_NUMBER + "number")
    if number is None or len(style) > 1 or number.get(_NUMBER + "decimal-places", "0") != "0":
        return GENERAL
    return "0" * min(int(number.get(_NUMBER + "min-integer-digits", 1)), 100)
