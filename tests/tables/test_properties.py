"""Seeded property tests of the parts of the reader and the writer that are our own."""

import csv
import io
from contextlib import suppress
from random import Random
from unittest.mock import patch

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from formulations import InputError
from formulations.inputs import INPUTS
from formulations.schema import BUILT_IN_SCHEMA
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions
from runners.io.tables.changes import Targets, parse_vary
from runners.io.tables.formats.delimited import Dialect, TextBlock, escape, unescape
from runners.io.tables.number_text import format_floats, parse_numbers
from runners.io.tables.sources import open_table
from runners.io.tables.writers import Format
from tests.read_back import read_items
from tests.table_samples import HEADER, ROWS, as_csv, save

seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
CLEAN = as_csv([HEADER, *ROWS]).encode()
awkward_text = st.text("a é'\",;\t\r\n=+-@1.%", max_size=8)
numberish = st.text("0123456789.,eE+-%$() ';:", max_size=10)


@settings(seeded, max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 12),
            st.binary(max_size=4) | (awkward_text | numberish).map(str.encode),
        ),
        max_size=4,
    )
)
def test_a_damaged_file_gives_allowed_items_or_a_one_line_message(tmp_path, edits):
    content = CLEAN
    for start, length, insert in edits:
        content = content[:start] + insert + content[start + length :]
    try:
        items = read_items(save(tmp_path, content), warn=lambda message: None)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert all(INPUTS[name].allows(items[name].dropna()).all() for name in items)


@seeded
@given(st.lists(st.floats(allow_infinity=False), min_size=1), st.booleans())
def test_numbers_are_written_and_read_back_exactly(values, trim):
    texts = format_floats(np.array(values), trim)
    np.testing.assert_array_equal([float(text or "nan") for text in texts], values)
    np.testing.assert_array_equal(parse_numbers(texts, "point").values, values)


@settings(seeded, max_examples=300)
@given(st.lists(numberish | st.floats().map(repr), max_size=3), st.sampled_from(["point", "comma"]))
def test_a_cell_is_read_the_same_whatever_its_neighbours(cells, style):
    all_at_once = parse_numbers(cells, style)
    one_by_one = parse_numbers([*cells, "not plain"], style)
    np.testing.assert_array_equal(all_at_once.values, one_by_one.values[:-1])
    assert {*all_at_once.unreadable, len(cells)} == {*one_by_one.unreadable}


@seeded
@given(st.integers(-(10**13), 10**13), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_grouped_amounts_keep_their_value(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_numbers([text], "point" if marks[1] == "." else "comma").values[0] == cents / 100


@seeded
@given(st.lists(awkward_text, min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_any_text_survives_being_cut_into_blocks(tmp_path, names, delimiter):
    save(
        tmp_path, as_csv([HEADER, *([*ROWS[0][:1], name, *ROWS[0][2:]] for name in names)], delimiter, "\r\n")
    )
    with patch.object(sizes, "CHUNK_ROWS", 2):
        table = open_table(tmp_path / "items.csv", "items.csv", ReadOptions(), print)
        assert [name for block in table.blocks() for name in block.cells().columns[1]] == names


@seeded
@given(st.lists(awkward_text, min_size=1, max_size=6))
def test_written_text_is_escaped_once_and_can_be_restored(texts):
    written = Format("csv").encode({"text": texts, "other": texts}).decode()
    cells = [row[0] for row in csv.reader(io.StringIO(written, newline=""))]
    for cell, text in zip(cells, texts, strict=True):
        assert not cell.lstrip().startswith(("=", "@"))
        assert escape(cell) == cell
        assert unescape(cell) == text or (cell == text and text.startswith("'"))


@seeded
@given(numberish)
def test_any_grid_gives_allowed_values_or_a_message(text):
    with suppress(InputError):
        assert INPUTS["unit_cost"].allows(parse_vary([f"c={text}"], Targets(BUILT_IN_SCHEMA))[0].values).all()


def test_the_quick_split_gives_the_cells_of_the_csv_module():
    random, taken = Random(0), 0
    for _ in range(5_000):
        delimiter, width = random.choice(",;\t"), random.randint(1, 3)
        lines = [
            delimiter.join(random.choices(["1", "x y", "", " "], k=width + random.choice([0, 0, 0, -1, 1])))
            + random.choice(["\n", "\r\n"])
            for _ in range(random.randint(1, 3))
        ]
        block = TextBlock("".join(lines), 2, len(lines), Dialect(delimiter, width=width, padded_width=width))
        if quick := block._split_plain():
            slow, taken = block._parse(), taken + 1
            assert (list(quick.places), quick.columns, quick.faults) == (
                slow.places,
                slow.columns,
                slow.faults,
            )
    assert taken > 500
