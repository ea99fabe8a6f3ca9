"""A file gives the clean file's items however it was saved, or a message where it is ambiguous."""

import bz2
import gzip
import json
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from formulations import InputError
from formulations.inputs import input_named
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions
from runners.io.tables.sources import open_table
from tests.read_back import read_items
from tests.table_samples import HEADER, ROWS, as_csv, save, with_cells

TABLE = [HEADER, *ROWS]
CLEAN = as_csv(TABLE)
NAMES = [input_named(symbol) for symbol in HEADER[2:]]
EXPECTED = pd.DataFrame([[float(cell) for cell in row[2:]] for row in ROWS], columns=NAMES)
COMMAS = [HEADER, *([cell.replace(".", ",") for cell in row] for row in ROWS)]
OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
GREEK = [*HEADER[:4], "μ", *HEADER[5:11], "θ", "δ", "T-D"]

SAVED = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": as_csv(TABLE, line_end="\r\n"),
    "cr": as_csv(TABLE, line_end="\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "semicolons": as_csv(TABLE, ";"),
    "tabs": as_csv(TABLE, "\t"),
    "bars": as_csv(TABLE, "|"),
    "sep line": "sep=^\r\n" + as_csv(TABLE, "^"),
    "decimal commas": as_csv(COMMAS, ";"),
    "quoted decimal commas": as_csv(COMMAS),
    "title rows": 'Spring plan, "draft"\nShop:,A\n,,,\n\n' + CLEAN,
    "empty rows": as_csv([HEADER, [], ROWS[0], [""] * 14, [" "], ROWS[1], [], []]),
    "empty columns": as_csv([["", *row[:5], "", *row[5:], "", ""] for row in TABLE]),
    "delimiter after each row": as_csv([HEADER, *([*row, ""] for row in ROWS)]),
    "spaces": as_csv([[f" {cell} " for cell in row] for row in TABLE], ";"),
    "spaces before quotes": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in TABLE),
    "full names": as_csv([[*HEADER[:2], *(name.replace("_", " ").title() for name in NAMES)], *ROWS]),
    "units": as_csv([[*HEADER[:5], "Order Cost ($)", "C [€/kg]", "Holding\ncost", *HEADER[8:]], *ROWS]),
    "greek": as_csv([GREEK, *ROWS]),
    "greek code page": as_csv([row[2:] for row in (GREEK, *ROWS)]).encode("cp1253"),
    "line end in a cell": as_csv(with_cells(name='two\n"lines"')),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "transposed": as_csv(zip(*TABLE, strict=True)),
    "transposed under a title": "Spring plan\n\n" + as_csv(zip([""] * 14, *COMMAS, strict=True), ";"),
    "json array": json.dumps(OBJECTS),
    "indented json in utf-16": json.dumps(OBJECTS, indent=2).encode("utf-16"),
    "wrapped json": json.dumps({"shop": "A", "items": OBJECTS}),
    "inch mark": CLEAN.replace("Crème fraîche", '12" pizza'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_gives_the_clean_items(tmp_path, form):
    pd.testing.assert_frame_equal(read_items(save(tmp_path, SAVED[form])), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Crème brûlée"), ("cp1251", "Молоко пастеризованное, свежее"), ("utf-16", "牛乳")],
)
def test_text_is_decoded_and_a_guess_is_announced(tmp_path, encoding, name):
    save(tmp_path, as_csv(with_cells(name=name)[:2]).encode(encoding))
    warnings = []
    table = open_table(tmp_path / "items.csv", "items.csv", ReadOptions(), warnings.append)
    assert next(table.blocks()).cells().columns[1] == [name]
    assert ["--encoding" in warning for warning in warnings] == ([] if encoding == "utf-16" else [True])


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("$20.50", 20.5), ("20.50 €", 20.5), ("USD 20", 20), ("1e-3", 0.001),
        ("1.5E+3", 1500), (" 7 ", 7), (".5", 0.5), ("5.", 5), ("+3", 3), ("007", 7), ("1,250", 1250),
        ("1.250", 1.25), ("1,234,567.5", 1234567.5), ("12,34,567", 1234567), ("1\u202f250", 1250),
        ("1'250.5", 1250.5), ("−2", -2), ("(2.50)", -2.5), ("-$2", -2), ("$-2", -2), ("'20", 20),
        ("2.5-", -2.5), ("２５０．５", 250.5),
        ("0.30000000000000004", 0.1 + 0.2), ("123456789012345678901234567890", 1.2345678901234568e29),
    ],
)  # fmt: skip
def test_a_typed_number_has_its_value(tmp_path, typed, value):
    assert read_items(save(tmp_path, with_cells(mu=typed))).noise_mean[0] == value


@pytest.mark.parametrize(
    "typed",
    ["abc", "nan", "inf", "1e999", "1_000", "10²", "1,2,3", "1.2.3", "12 34", "20,5", "-", "#N/A", "--2",
     "5 kg", "0x10", "TRUE", "1/2", "50¢", "1;2", "2024-01-02", "-2-"],
)  # fmt: skip
def test_what_is_no_number_is_named_even_in_an_optional_column(tmp_path, typed):
    with pytest.raises(InputError, match="line 3: max_stock must be") as error:
        read_items(save(tmp_path, with_cells(1, max_stock=typed)))
    assert repr(typed) in str(error.value)


@pytest.mark.parametrize("typed", ["", "  ", "NA", "n/a", "NULL"])
def test_an_optional_cell_may_be_empty_but_not_a_required_one(tmp_path, typed):
    assert np.isnan(read_items(save(tmp_path, with_cells(max_stock=typed))).max_stock[0])
    with pytest.raises(InputError, match=r"line 2: unit_cost \(c\) must be .* not empty"):
        read_items(save(tmp_path, with_cells(c=typed)))


def whole_numbers(order_cost, delimiter, last_decay="1"):
    """A table in which only these two cells can show the number style."""
    rows = [[200, 4, 2, order_cost, 20, 1, 5, 25, 23, 1, 1, 1]] + [[1] * 12] * sizes.CHUNK_ROWS
    return as_csv([HEADER[2:], *rows, [*[1] * 9, last_decay, 1, 1]], delimiter)


@pytest.mark.parametrize(
    ("typed", "delimiter", "last_decay", "value"),
    [
        ("1.250", ",", "1", 1.25),
        ("1,250", ",", "0.125", 1250),
        ("1,250", ",", "0,125", 1.25),
        ("1.250", ";", "0,5", 1250),
        ("1.250", ";", "0.5", 1.25),
        ("1.250,5 €", ";", "1", 1250.5),
    ],
)
def test_the_last_row_can_settle_the_style_of_the_first(tmp_path, typed, delimiter, last_decay, value):
    assert read_items(save(tmp_path, whole_numbers(typed, delimiter, last_decay))).order_cost[0] == value


@pytest.mark.parametrize(
    ("typed", "delimiter", "point", "comma"),
    [("1,250", ",", 1250, 1.25), ("1,250", ";", 1250, 1.25), ("1.250", ";", 1.25, 1250)],
)
def test_an_ambiguous_number_needs_the_flag(tmp_path, typed, delimiter, point, comma):
    path = save(tmp_path, whole_numbers(typed, delimiter))
    with pytest.raises(InputError, match=rf"'{typed}' \(line 2, column 'k'\) is ambiguous.*--decimal"):
        read_items(path)
    assert read_items(path, ReadOptions(decimal="point")).order_cost[0] == point
    assert read_items(path, ReadOptions(decimal="comma")).order_cost[0] == comma


def test_a_mark_is_not_taken_for_thousands_where_another_cell_uses_it_for_decimals(tmp_path):
    with pytest.raises(InputError, match="'1,250'.*both decimal marks"):
        read_items(save(tmp_path, with_cells(k="1,250", c="20,5")))


def test_a_users_own_column_says_nothing_about_the_style(tmp_path):
    assert read_items(save(tmp_path, with_cells(weight="0,5", k="1,250"))).order_cost[0] == 1250


def test_a_bare_number_under_a_percent_heading_needs_the_flag(tmp_path):
    path = save(tmp_path, with_cells(**{"Max waste (%)": "0.7"}))
    with pytest.raises(InputError, match="'0.7'.*--percent"):
        read_items(path)
    assert read_items(path, ReadOptions(percent="hundredths")).max_waste[0] == 0.007
    assert read_items(path, ReadOptions(percent="as-is")).max_waste[0] == 0.7
    assert read_items(save(tmp_path, with_cells(**{"Max waste (%)": "7%"}))).max_waste[0] == 0.07


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (as_csv([HEADER]), "no rows"),
        (CLEAN.replace(",k,", ",order_cots,"), r"no column for order_cost \(k\) \(is it 'order_cots'\?\)"),
        (as_csv(with_cells(Unit_Cost="1")), r"two columns for unit_cost \(c\): 'c' and 'Unit_Cost'"),
        (CLEAN.replace("Crème", '"Crème'), "line 2: a quote is not closed"),
        (CLEAN + '"', "line 4: a quote is not closed"),
        (CLEAN.replace("1250.5", "1,250.5"), "line 3: 15 cells under 14 headings"),
        (as_csv(with_cells(max_stock="")).replace("1250.5", "1,250.5"), "line 3: 16 cells under 15 headings"),
        (as_csv(with_cells(1, c="-1", name="x")).replace("Crème fraîche", '"a\nb"'), "line 4: unit_cost"),
        (as_csv(with_cells(demand_curve="wavy")), "line 2: demand_curve must be one of .* not 'wavy'"),
        (as_csv(with_cells(name="x" * (sizes.MAX_CELL_CHARACTERS + 1))), "line 2: .*131,072 characters"),
        ("x" * (sizes.MAX_LINE_CHARACTERS + 1), "line 1: .*at most 4,000,000"),
        (as_csv([HEADER + ["x"] * sizes.MAX_COLUMNS]), "5,014 columns"),
        (bytes(range(256)) * 4, "is not a table"),
        (CLEAN.encode("utf-8-sig").replace("ä".encode(), b"\xe4"), "line 3: this is not utf-8.*--encoding"),
        (b"\xd0\xcf\x11\xe0rest", "save it as .xlsx"),
        (b"PK\x03\x04rest", "not a readable .xlsx"),
        (b"PAR1rest", "not a readable Parquet"),
        ('{"a": 1}\n[2]\n', "line 2: JSON Lines"),
        ('[{"a": 1},\n{"a": }]', "line 2: this is not JSON"),
        ("[[1, 2]]", "an array of objects"),
        ("<html><table><tr><td>a</td></tr></table></html>", "is an HTML or XML page"),
        ("<table>\n<tr><td>a".encode("utf-16"), "is an HTML or XML page"),
        ('// exported\n[\n {"a": 200}]', "line above its JSON"),
        ('```jsonl\n{"a": 200}\n```', "line above its JSON"),
        ("Title\n" * 120 + CLEAN, "header is in line 121, but at most 100 rows"),
        ("Title\n" * 320 + CLEAN, "header is in line 321"),
        (gzip.compress(CLEAN.encode())[:-20], "compressed, but damaged"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gets_a_message_that_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_items(save(tmp_path, content))


@pytest.mark.parametrize(
    ("heading", "meant"),
    [("max_stok", "max_stock"), ("Maximum Stock", "max_stock"), ("shelf_life_in_days", "shelf_life"),
     ("peak_stock", None), ("fill_rate", None), ("list_price", None), ("MOQ", "min_order"),
     ("Pack size", "case_size"), ("Case pack", "case_size"), ("Units per case", "case_size"),
     ("Units/case", "case_size"), ("Shelf capacity", "max_stock"), ("Service level", "min_fill_rate"),
     ("Min. order qty (kg)", "min_order"), ("Days to expiry", "shelf_life"), ("Units", None), ("Price", None),
     ("shadow_max_stock", None)],
)  # fmt: skip
def test_a_heading_that_may_mean_a_limit_is_offered_a_rename(tmp_path, heading, meant):
    warnings = []
    read_items(save(tmp_path, with_cells(**{heading: "40"})), warn=warnings.append)
    assert [warning.split("give ")[-1] for warning in warnings] == [f'--rename "{heading}={meant}"'] * bool(
        meant
    )


def workbook():
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Items")
    for row in (["Spring plan"], [], HEADER, *([*row[:2], *map(float, row[2:])] for row in ROWS)):
        sheet.append([None, *row])
    return book, sheet


def test_a_workbook_is_read_from_the_sheet_with_the_items(tmp_path):
    book, sheet = workbook()
    sheet["G4"] = "$250.00"
    sheet["M3"] = "theta (%)"
    sheet["M4"].number_format = sheet["M5"].number_format = "0.0%"
    book.save(tmp_path / "items.xlsx")
    pd.testing.assert_frame_equal(read_items(tmp_path / "items.xlsx"), EXPECTED, check_exact=True)
    with pytest.raises(InputError, match="no column for"):
        read_items(tmp_path / "items.xlsx", ReadOptions(sheet="notes"))
    with pytest.raises(InputError, match="no sheet 'Other'; it has 'Notes', 'Items'"):
        read_items(tmp_path / "items.xlsx", ReadOptions(sheet="Other"))


def test_a_formula_gives_its_result_and_never_passes_for_an_empty_cell(tmp_path):
    book, sheet = workbook()
    sheet["P3"], sheet["P5"] = "max_stock", "=20*2"
    book.save(tmp_path / "fresh.xlsx")
    with pytest.raises(InputError, match=r"row 5: max_stock .* '=20\*2'"):
        read_items(tmp_path / "fresh.xlsx")
    with zipfile.ZipFile(tmp_path / "fresh.xlsx") as old, zipfile.ZipFile(tmp_path / "done.xlsx", "w") as new:
        for member in old.namelist():
            new.writestr(member, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>40</v>", old.read(member)))
    assert read_items(tmp_path / "done.xlsx").max_stock[1] == 40


def test_a_parquet_null_is_an_empty_cell(tmp_path):
    EXPECTED.assign(max_stock=pd.array([None, 40], dtype="Int64")).to_parquet(tmp_path / "items.parquet")
    np.testing.assert_array_equal(read_items(tmp_path / "items.parquet").max_stock, [np.nan, 40])


def test_parquet_and_json_lines_are_read_whatever_their_column_types(tmp_path):
    types = {"decay_rate": "float32", "demand_scale": "int64", "unit_cost": str, "backlog_cost": "category"}
    EXPECTED.astype(types).to_parquet(tmp_path / "items.parquet")
    EXPECTED.to_json(tmp_path / "items.jsonl", orient="records", lines=True)
    for name in ("items.parquet", "items.jsonl"):
        pd.testing.assert_frame_equal(read_items(tmp_path / name), EXPECTED, check_exact=True)


def save_xls(path, rows):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Read me")
    sheet = book.add_sheet("Items")
    for number, row in enumerate(rows):
        for position, cell in enumerate(row):
            sheet.write(number, position, cell)
    book.save(path)


def save_ods(path, rows):
    pd.DataFrame(rows).to_excel(path, engine="odf", header=False, index=False)


def save_xlsx(path, rows):
    pd.DataFrame(rows).to_excel(path, engine="openpyxl", header=False, index=False)


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(("kind", "write"), [("xls", save_xls), ("ods", save_ods), ("xlsx", save_xlsx)])
def test_every_kind_of_workbook_is_read_whatever_its_name(tmp_path, kind, write, is_transposed):
    rows = [HEADER, *([*row[:2], *map(float, row[2:])] for row in ROWS)]
    rows = list(zip(*rows, strict=True)) if is_transposed else rows
    write(tmp_path / f"items.{kind}", [["Spring plan"] + [None] * (len(rows[0]) - 1), *rows])
    path = (tmp_path / f"items.{kind}").rename(tmp_path / "items.csv")
    pd.testing.assert_frame_equal(read_items(path), EXPECTED, check_exact=True)


def test_a_percent_sign_that_is_only_a_label_needs_the_flag(tmp_path):
    book, sheet = workbook()
    sheet["M4"], sheet["M4"].number_format = 8, '0"%"'
    book.save(path := tmp_path / "items.xlsx")
    with pytest.raises(InputError, match="row 4, column 'theta'. is shown as 8%.*--percent"):
        read_items(path)
    assert read_items(path, ReadOptions(percent="hundredths")).decay_rate.tolist() == [0.08, 0.125]
    assert read_items(path, ReadOptions(percent="as-is")).decay_rate.tolist() == [8, 0.125]


def test_what_stands_beside_a_json_files_list_is_named(tmp_path):
    warnings = []
    read_items(save(tmp_path, json.dumps({"time_unit": "week", "items": OBJECTS})), warn=warnings.append)
    assert len(warnings) == 1 and "only the list 'items' was read, and not 'time_unit'" in warnings[0]


@pytest.mark.parametrize("layout", ["[{}]", "{0}\n{0}\n"])
def test_a_json_key_that_is_given_twice_is_named(tmp_path, layout):
    twice, warnings = json.dumps(OBJECTS[0]).replace("{", '{"h": 99, ', 1), []
    read_items(save(tmp_path, layout.format(twice)), warn=warnings.append)
    assert len(warnings) == 1 and "gives 'h' twice, and the last value was read" in warnings[0]
