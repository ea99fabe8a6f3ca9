"""The same cells give the same table in .xlsx, .xls and .ods, and as far as they can in .xlsb."""

# ruff: noqa: E501
import re
import struct
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
import xlwt

from formulations import InputError
from runners.io.tables import sizes
from runners.io.tables.cells import LabelledPercent, Percentage, ReadOptions
from runners.io.tables.sources import open_table
from tests.read_back import read_items
from tests.table_samples import HEADER, ROWS

#: Each has its value and number format in Excel, its XML in an .ods file, and what must be read.
CELLS = {
    "error": ("#N/A", "General", 'office:value-type="string" office:string-value="" table:formula="of:=NA()"', "#N/A"),
    "division": ("#DIV/0!", "General", 'office:value-type="float" office:value="0" table:formula="of:=1/0"', "#DIV/0!"),
    "share": (0.08, "0.0%", 'office:value-type="percentage" office:value="0.08"', Percentage(0.08)),
    "label": (0.5, '0.0"%"', 'table:style-name="label" office:value-type="float" office:value="0.5"', LabelledPercent(0.5)),
    "code": (123, "00000", 'table:style-name="code" office:value-type="float" office:value="123"', "00123"),
    "whole": (12, "General", 'office:value-type="float" office:value="12"', 12),
    "money": (2.5, "$0.00", 'office:value-type="currency" office:value="2.5"', 2.5),
    "yes": (True, "General", 'office:value-type="boolean" office:boolean-value="true"', True),
    "no": (False, "General", 'office:value-type="float" office:value="0" table:formula="of:=FALSE()"', False),
    "day": (date(2026, 3, 2), "yyyy-mm-dd", 'office:value-type="date" office:date-value="2026-03-02"', date(2026, 3, 2)),
    "moment": (datetime(2026, 3, 2, 9, 30), "yyyy-mm-dd hh:mm", 'office:value-type="date" office:date-value="2026-03-02T09:30:00"', datetime(2026, 3, 2, 9, 30)),
    "hour": (time(9, 30), "hh:mm", 'office:value-type="time" office:time-value="PT09H30M00S"', time(9, 30)),
    "text": ("Käse,  reif", "General", 'office:value-type="string"', "Käse,  reif"),
}  # fmt: skip
ODS_STYLES = """
<number:number-style style:name="N1"><number:number/><number:text>%</number:text></number:number-style>
<number:number-style style:name="N2"><number:number number:min-integer-digits="5"/></number:number-style>
<style:style style:name="label" style:data-style-name="N1"/>
<style:style style:name="code" style:data-style-name="N2"/>
<style:style style:name="hidden"><style:table-properties table:display="false"/></style:style>
"""


def save_xlsx(path, header, cells):
    book = openpyxl.Workbook()
    book.active.append(header)
    for at, (value, shown, *_) in enumerate(cells, 1):
        book.active.cell(2, at, value).number_format = shown
    book.save(path)


def save_xls(path, header, cells):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Items")
    for at, (heading, (value, shown, *_)) in enumerate(zip(header, cells, strict=True)):
        sheet.write(0, at, heading)
        if str(value).startswith("#"):
            sheet.row(1).set_cell_error(at, {"#N/A": 0x2A, "#DIV/0!": 0x07}[value])
        else:
            sheet.write(1, at, value, xlwt.easyxf(num_format_str=shown))
    book.save(path)


def ods_row(cells, attributes=""):
    texts = [(kind, str(value).replace("  ", " <text:s/>")) for value, _, kind, *_ in cells]
    xml = "".join(
        f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>" for kind, text in texts
    )
    return f"<table:table-row {attributes}>{xml}</table:table-row>"


def as_texts(row):
    return [(text, "General", 'office:value-type="string"') for text in row]


def save_ods(path, header, cells, below="", other_sheets=""):
    names = {"office": "office", "table": "table", "text": "text", "style": "style", "number": "datastyle"}
    spaces = " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in names.items())
    items = (
        f'<table:table table:name="Items">{ods_row(as_texts(header))}{ods_row(cells)}{below}</table:table>'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>{ODS_STYLES}</office:automatic-styles>"
            f"<office:body><office:spreadsheet>{other_sheets}{items}</office:spreadsheet></office:body>"
            "</office:document-content>",
        )


def xlsb_record(kind, content=b""):
    assert len(content) < 128
    return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(content)]) + content


def xlsb_text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_cell(column, value):
    place = struct.pack("<II", column, 0)
    if value == "#N/A":
        return xlsb_record(3, place + b"\x2a")
    if isinstance(value, str):
        return xlsb_record(6, place + xlsb_text(value))
    return xlsb_record(5, place + struct.pack("<d", value))


def save_xlsb(path, rows):
    """No library writes this format, so these are the few BIFF12 records that a reader needs."""
    listing, listing_end, book_end, size, cells_start, cells_end = 156, 144, 132, 148, 145, 146
    book = xlsb_record(listing, struct.pack("<II", 0, 1) + xlsb_text("rId1") + xlsb_text("Items"))
    sheet = xlsb_record(size, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    sheet += xlsb_record(cells_start)
    for number, row in enumerate(rows):
        sheet += xlsb_record(0, struct.pack("<I13x", number))
        sheet += b"".join(xlsb_cell(*each) for each in enumerate(row))
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/workbook.bin", book + xlsb_record(listing_end) + xlsb_record(book_end))
        archive.writestr("xl/worksheets/sheet1.bin", sheet + xlsb_record(cells_end))


every_kind = pytest.mark.parametrize("write", [save_xlsx, save_xls, save_ods])


@every_kind
def test_every_kind_of_cell_is_read_as_it_is_shown(tmp_path, write):
    write(tmp_path / "book", list(CELLS), CELLS.values())
    (block,) = open_table(tmp_path / "book", "book", ReadOptions(), pytest.fail).blocks()
    read = [(cell, type(cell)) for (cell,) in block.cells().columns]
    assert read == [(cell[-1], type(cell[-1])) for cell in CELLS.values()]


@every_kind
@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("max_stock", "error", "row 2: max_stock must be .*, not '#N/A'"),
        ("max_waste", "label", "is shown as 0.5%, but holds 0.5; give --percent"),
        ("max_stock", "share", "max_stock does not accept a percentage such as '8%'"),
    ],
)
def test_a_misleading_cell_is_refused(tmp_path, write, name, cell, message):
    write(tmp_path / "book", [*HEADER, name], [*as_texts(ROWS[0]), CELLS[cell]])
    with pytest.raises(InputError, match=message):
        read_items(tmp_path / "book")


@every_kind
def test_a_workbook_that_is_too_large_or_cut_short_is_refused(tmp_path, monkeypatch, write):
    write(tmp_path / "book", HEADER, as_texts(ROWS[0]))
    (tmp_path / "half").write_bytes((tmp_path / "book").read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_items(tmp_path / "half")
    monkeypatch.setattr(sizes, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read_items(tmp_path / "book")


def test_a_far_cell_and_a_hidden_sheet_do_not_disturb_an_ods_workbook(tmp_path):
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    far = f'<table:table-row table:number-rows-repeated="1048000">{gap}</table:table-row>' + ods_row(
        as_texts("x")
    )
    old = ods_row(as_texts([*HEADER, "max_stock"])) + ods_row(as_texts(ROWS[1]))
    sheets = f'<table:table table:name="Notes">{far}</table:table>'
    sheets += f'<table:table table:name="Old" table:style-name="hidden">{old}</table:table>'
    twice = ods_row(as_texts(ROWS[1]), 'table:number-rows-repeated="2"')
    save_ods(tmp_path / "book", HEADER, as_texts(ROWS[0]), twice, sheets)
    assert read_items(tmp_path / "book", warn=pytest.fail).order_cost.tolist() == [250, 1250.5, 1250.5]


def test_an_ods_row_that_repeats_without_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_WORKBOOK_CELLS", 10_000)
    endless = ods_row(as_texts(ROWS[1]), f'table:number-rows-repeated="{10**15}"')
    save_ods(tmp_path / "book", HEADER, as_texts(ROWS[0]), endless)
    with pytest.raises(InputError, match="over 10,000 cells"):
        read_items(tmp_path / "book")


def test_an_ods_formula_that_was_never_calculated_is_no_empty_cell(tmp_path):
    formula = re.sub(
        "</table:table-row>", '<table:table-cell table:formula="of:=20*2"/>\\g<0>', ods_row(as_texts(ROWS[1]))
    )
    save_ods(tmp_path / "book", [*HEADER, "max_stock"], as_texts(ROWS[0]), formula)
    with pytest.raises(InputError, match=r"row 3: max_stock .* '=20\*2'"):
        read_items(tmp_path / "book")


def test_an_xlsb_workbook_is_read_with_a_warning_that_its_errors_are_not_seen(tmp_path):
    row = [*ROWS[0][:2], *map(float, ROWS[0][2:])]
    save_xlsb(tmp_path / "book", [[*HEADER, "max_stock"], [*row, 40], [*row, "#N/A"]])
    warnings = []
    items = read_items(tmp_path / "book", warn=warnings.append)
    assert items.decay_rate.tolist() == [0.08, 0.08]
    assert items.max_stock[0] == 40 and items.max_stock.isna()[1]
    assert len(warnings) == 1 and "#N/A reads as an empty cell" in warnings[0]

    save_xlsb(tmp_path / "book", [HEADER, [*row[:6], "#N/A", *row[7:]]])
    with pytest.raises(InputError, match=r"row 2: unit_cost \(c\) must be .*, not empty"):
        read_items(tmp_path / "book", warn=warnings.append)
