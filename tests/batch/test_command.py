"""`perishopt batch` and `perishopt template`, from file to file."""

import datetime
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from runners import solve_table
from runners.cli.main import run
from runners.io.tables import sizes
from runners.io.tables.writers import Format
from tests.read_back import read_back, read_items
from tests.table_samples import (
    EXAMPLE_PRICE,
    HEADER,
    ROWS,
    as_csv,
    numbered_items,
    parse_csv,
    save,
    usual_results,
    with_cells,
)

REFERENCE = Path(__file__).parents[1] / "reference"
FORMATS = ["csv", "tsv", "xlsx", "parquet", "jsonl"]
TEXTS = [
    "=1+1",
    "+A1",
    "-A$1",
    "@SUM(1)",
    " =2",
    "a;=3",
    "-5",
    "-1.50",
    "00123",
    "1e5",
    "#N/A",
    'a,"b"\nc',
    "_x0009_ _x005F_",
    "\x01",
]


def with_names(names):
    return [HEADER, *([ROWS[0][0], name, *ROWS[0][2:]] for name in names)]


def test_rows_come_through_as_typed_with_their_results(batch, tmp_path):
    rows, summary = batch(save(tmp_path, [HEADER, *ROWS]))
    assert list(rows[0]) == HEADER + usual_results()
    assert [[row[name] for name in HEADER] for row in rows] == ROWS
    assert (rows[0]["status"], rows[0]["regime"]) == ("optimal", "1")
    assert float(rows[0]["price"]) == pytest.approx(EXAMPLE_PRICE, abs=1e-4)
    assert "2 optimal" in summary and "2 agree, 0 disagree; worst gap" in summary


def test_a_bad_row_is_invalid_and_the_others_are_solved(batch, tmp_path):
    rows, summary = batch(save(tmp_path, with_cells(c="cheap", h="-1")), status=1)
    assert [row["status"] for row in rows] == ["invalid", "optimal"]
    assert (rows[0]["c"], rows[0]["price"]) == ("cheap", "")
    for named in ("line 2", "unit_cost", "'cheap'", "holding_cost", "'-1'"):
        assert named in rows[0]["message"] and named in summary


def test_a_file_of_only_bad_rows_is_still_written(batch, tmp_path):
    rows, _ = batch(save(tmp_path, with_cells(c="")[:2]), status=1)
    assert [row["status"] for row in rows] == ["invalid"]


def test_standard_input_is_read(batch, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(as_csv([HEADER, *ROWS], ";").encode("utf-16")))
    )
    assert [row["name"] for row in batch("-")[0]] == [row[1] for row in ROWS]


def test_flags_fill_missing_columns_and_nothing_comes_silently_from_the_example(batch, tmp_path):
    path = save(tmp_path, [row[:-1] for row in (HEADER, ROWS[0])])
    assert "no column for fresh_time" in batch(path, status=2)[1]
    (row,), messages = batch(path, "--t-d", "0.08", "--c", "30")
    assert (row["fresh_time"], row["c"]) == ("0.08", "20")
    assert float(row["price"]) == pytest.approx(EXAMPLE_PRICE, abs=1e-4)
    assert "unit_cost (c) is ignored" in messages
    (row,), _ = batch(save(tmp_path, "Plan\nsku,grade\n7,A\n"), "--example")
    assert float(row["price"]) == pytest.approx(EXAMPLE_PRICE, abs=1e-4)


def test_a_grid_crosses_every_row_whatever_the_chunks(batch, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 25)
    rows, _ = batch(save(tmp_path, [HEADER, *ROWS]), "--vary", "unit_cost=15,20", "--vary", "t_d=0:0.5:11")
    times = ["0", "0.05", "0.1", "0.15", "0.2", "0.25", "0.3", "0.35", "0.4", "0.45", "0.5"]
    expected = [(row[0], row[6], cost, time) for row in ROWS for cost in ("15", "20") for time in times]
    assert [(row["sku"], row["input_c"], row["unit_cost"], row["t_d"]) for row in rows] == expected
    assert float(rows[11]["profit"]) == pytest.approx(633.6486364, rel=1e-7)  # the paper's t_d = 0


def test_a_grid_on_the_example_may_vary_curves_and_limits(batch):
    rows, _ = batch("--example", "--vary", "demand_curve=linear,Quadratic", "--vary", "max_stock=40,1000")
    assert [row["demand_curve"] for row in rows] == ["linear", "linear", "quadratic", "quadratic"]
    assert float(rows[0]["peak_stock"]) == pytest.approx(40)
    assert float(rows[1]["price"]) == pytest.approx(EXAMPLE_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a file"),
        ("--a 200", "missing price_sensitivity (b), order_cost"),
        ("items.csv --scheduler nonsense://x", "unknown address scheme"),
        ("absent.csv", "absent.csv: no such file"),
        (".", "is a folder"),
        ("items.csv -o ./items.csv", "is the input"),
        ("items.csv -o link.csv", "is the input"),
        ("items.csv -o absent/out.csv", "no folder absent"),
        ("items.csv -o out.xls", "cannot tell the format"),
        ("items.csv --solver nonsense", "nonsense"),
        ("items.csv --encoding nonsense", "nonsense"),
        ("items.csv --delimiter ab", "one character"),
        ("items.csv --jobs 0", "--jobs"),
        ("items.csv --resume", "give it with -o"),
        ("items.csv --shared-space 9 --resume -o out.csv", "--resume cannot"),
        ("items.csv --shared-budget 9 --prove", "--prove cannot"),
        ("items.csv --max-stock many", "max_stock must be"),
        ("items.csv --vary colour=1", "'colour' is not an input"),
        ("items.csv --vary c=1,-2", "not '-2'"),
        ("items.csv --vary c=1:2", "START:STOP:COUNT"),
        ("items.csv --vary c=1 --vary unit_cost=2", "varied twice"),
        ("items.csv --vary c=1 --c 2", "both as a flag"),
        ("items.csv --vary c=1:2:2000 --vary k=1:2:2000", "limit is 1,000,000"),
        ("items.csv --vary c=1:2:1000 --vary k=1:2:1000 -o out.xlsx", "a sheet holds"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_in_one_line(
    batch, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr("runners.io.batch.chunks.Work.solve", lambda *_: pytest.fail("solving started"))
    save(tmp_path, [HEADER, *ROWS])
    (tmp_path / "link.csv").symlink_to("items.csv")
    rows, error = batch(*arguments.split(), status=2)
    assert message in error and error.count("\n") == 1 and not rows
    assert sorted(os.listdir()) == ["items.csv", "link.csv"]
    assert Path("items.csv").read_text(encoding="utf-8") == as_csv([HEADER, *ROWS])


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt, 130)]
)
def test_a_failure_while_writing_leaves_the_earlier_output(batch, tmp_path, monkeypatch, error, status):
    def write_some(self, file, names, payloads):
        file.write(next(payloads))
        raise error

    monkeypatch.setattr(Format, "write", write_some)
    earlier = Path(save(tmp_path, "earlier", "out.csv"))
    _, message = batch("--example", "-o", "out.csv", status=status)
    assert status == 130 or "cannot write out.csv: No space left" in message
    assert earlier.read_text() == "earlier" and os.listdir() == ["out.csv"]


def test_a_replaced_output_keeps_its_link_and_its_permissions(batch, tmp_path):
    private = Path(save(tmp_path, "earlier", "private.csv"))
    private.chmod(0o600)
    Path("out.csv").symlink_to(private)
    batch("--example", "-o", "out.csv")
    assert "optimal" in private.read_text() and private.stat().st_mode & 0o777 == 0o600


def test_formulas_are_escaped_in_csv_and_numbers_are_not(batch, tmp_path):
    table = with_names(TEXTS)
    table[0] = ["=sku", *HEADER[1:]]
    rows, _ = batch(save(tmp_path, table))
    assert [row["name"] for row in rows] == ["'" + text for text in TEXTS[:5]] + TEXTS[5:]
    assert "'=sku" in rows[0]


def test_a_workbook_holds_text_as_text_and_numbers_as_numbers(batch, tmp_path):
    batch(save(tmp_path, with_names(TEXTS[:-2])), "-o", "out.xlsx")
    columns = {cells[0].value: cells[1:] for cells in openpyxl.load_workbook("out.xlsx").active.columns}
    assert [cell.value for cell in columns["name"]] == [*TEXTS[:6], -5, -1.5, *TEXTS[8:-2]]
    assert {cell.data_type for cell in columns["name"]} == {"s", "n"}
    assert (columns["name"][7].number_format, columns["theta"][0].value) == ("0.00", 0.08)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_holds_the_same_results_to_the_last_digit(batch, tmp_path, kind):
    names = [text for text in TEXTS if text != "-1.50"]
    path = save(tmp_path, with_names(names))
    batch(path, "-o", f"out.{kind}")
    written = read_back(f"out.{kind}")
    expected = solve_table(read_items(path)).astype({"regime": float})
    pd.testing.assert_frame_equal(written[expected.columns], expected, check_exact=True, check_dtype=False)
    assert written["name"].tolist() == names and set(written.sku) == {"00123"}


@pytest.mark.parametrize("kind", FORMATS)
def test_results_can_be_fed_in_again_and_again(batch, tmp_path, kind):
    table = with_cells(name="=1+1", price="3.10x", k="1.250", **{"Max waste (%)": "50"})
    table[2][-1] = "lots"
    source = save(tmp_path, as_csv([[cell.replace(".", ",") for cell in row] for row in table], ";"))
    flags = ["--percent", "hundredths"]
    for generation in range(3):
        _, messages = batch(source, "-o", f"{generation}.{kind}", *flags, status=1)
        source, flags = f"{generation}.{kind}", []
        results = read_back(source)
        assert "warning" not in messages
        assert results.columns.is_unique and results.status.tolist() == ["optimal", "invalid"]
        assert results.loc[0, ["name", "input_price", "order_cost", "max_waste"]].tolist() == [
            "=1+1",
            "3,10x",
            1.25,
            0.5,
        ]


def test_infinite_and_empty_results_survive_every_format(tmp_path):
    columns = {name: np.array([np.inf, np.nan]) for name in ("price", "profit")} | {
        "status": ["a", "b"],
        "message": ["", ""],
    }
    for kind in FORMATS:
        with open(tmp_path / kind, "wb") as file:
            Format(kind).write(file, list(columns), [Format(kind).encode(columns)])
        np.testing.assert_array_equal(read_back(tmp_path / kind).price, [np.inf, np.nan])


def test_columns_without_a_name_of_their_own_get_one(batch, tmp_path):
    path = save(tmp_path, [[*HEADER, "name", "", ""], [*ROWS[0], "second", "", "note"]])
    batch(path, "-o", "out.jsonl")
    row = json.loads(Path("out.jsonl").read_text(encoding="utf-8"))
    assert list(row.items())[14:17] == [("name_15", "second"), ("column_17", "note"), ("status", "optimal")]


def test_parquet_columns_keep_their_types_across_chunks(batch, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 2)
    own = {"id": [2**62 + n for n in range(19)], "day": [None] * 18 + [datetime.date(2025, 1, 2)]}
    table = pa.table(own | read_items(save(tmp_path, numbered_items(19))).to_dict("list"))
    pq.write_table(table, "items.parquet")
    batch("items.parquet", "-o", "out.parquet")
    assert pq.read_table("out.parquet").select(table.column_names).equals(table)
    assert batch("items.parquet")[0][-1]["id"] == str(2**62 + 18)
    batch("items.parquet", "-o", "out.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[20][:2]] == [
        str(2**62 + 18),
        datetime.datetime(2025, 1, 2),
    ]


def test_a_workbooks_codes_and_dates_come_through_as_shown(batch):
    book = openpyxl.Workbook()
    book.active.append(["sku", "day", "unit_cost"])
    book.active.append([123, datetime.date(2025, 1, 2), 20])
    book.active["A2"].number_format = "00000"
    book.save("items.xlsx")
    (row,), _ = batch("items.xlsx", "--example")
    assert (row["sku"], row["day"], row["status"]) == ("00123", "2025-01-02", "optimal")


@pytest.mark.parametrize("kind", FORMATS)
def test_the_template_is_a_valid_input_and_never_overwrites(batch, kind):
    assert run(["template", "-o", f"items.{kind}"]) == 0
    (row,), _ = batch(f"items.{kind}")
    assert float(row["price"]) == pytest.approx(EXAMPLE_PRICE, abs=1e-4) and row["max_stock"] == ""
    assert run(["template", "-o", f"items.{kind}"]) == 2


def test_shared_space_gives_the_reference_plan(batch, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 5)
    room = parse_csv((REFERENCE / "shared_room.csv").read_text())[0]["room"]
    rows, summary = batch(REFERENCE / "shared_room.csv", "--shared-space", room)
    for row in rows:
        assert float(row["price"]) == pytest.approx(float(row["expected_price"]), rel=1e-4)
    assert f"{room} of {room} used; shadow price {float(rows[0]['shadow_shared_space']):.6g}" in summary


def test_a_bad_row_stops_a_shared_plan(batch, tmp_path):
    assert (
        "line 3: unit_cost" in batch(save(tmp_path, with_cells(1, c="x")), "--shared-space", 99, status=2)[1]
    )
    unbounded = save(tmp_path, with_cells(1, demand_curve="isoelastic", b="0.5", mu="2"))
    assert "items.csv, line 3: " in batch(unbounded, "--shared-space", 99, status=2)[1]


def test_a_row_that_mentions_an_input_is_not_the_header(tmp_path, capsys):
    notes = tmp_path / "notes.csv"
    notes.write_text("studied,low,high\ntheta,0.04,0.12\nt_d,0,0.24\n")
    assert run(["batch", str(notes), "--example"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["studied", "theta", "t_d"]


@pytest.mark.parametrize("kind", FORMATS)
def test_parquet_that_python_has_no_type_for_is_solved(batch, kind):
    own = {
        "name": pa.array(["Brie"], pa.string_view()),
        "c": pa.array(["20"], pa.string_view()),
        "until": pa.array([3_000_000], pa.date32()),
        "at": pa.array([[2**62]], pa.list_(pa.timestamp("us"))),
    }
    pq.write_table(pa.table(own), "items.parquet")
    batch("items.parquet", "--example", "--vary", "k=250,300", "-o", f"out.{kind}")
    results = read_back(f"out.{kind}")
    assert results.price[0] == pytest.approx(EXAMPLE_PRICE, abs=1e-4)
    assert results.name.tolist() == ["Brie"] * 2 and results.until[1] == "10183-09-21"


def test_a_flag_takes_a_number_as_a_file_does(batch):
    (row,), _ = batch(
        "--example", "--max-waste", "8%", "--k", "$250", "--h", "1,5", "--shared-budget", "$9 000"
    )
    assert (row["max_waste"], row["order_cost"], row["holding_cost"]) == ("0.08", "250", "1.5")
    assert "order_cost (k) must be" in batch("--example", "--k", "1,250", status=2)[1]


def test_a_flag_for_reading_that_has_no_effect_is_named(batch, tmp_path):
    assert "--sheet has no effect, as no table is read" in batch("--example", "--sheet", "Items")[1]
    assert run(["template", "-o", "items.parquet"]) == 0
    _, messages = batch("items.parquet", "--delimiter", ";", "--encoding", "cp1250")
    assert "--delimiter has no effect on" in messages and "--encoding has no effect on" in messages
