"""`batch --customize`."""

import pandas as pd
import pytest

from runners.io.item_lists import item_list
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions
from runners.solvers.ipopt import Ipopt
from tests.table_samples import EXAMPLE_PRICE, save, with_cells

RULES = """
import pyomo.environ as pyo

def cap(model):
    if model.row["sku"] == "00456":
        model.ceiling = pyo.Constraint(expr=model.price <= model.row["Top price"] + model.row["unit_cost"])
"""
SPARE = """
import pyomo.environ as pyo

def spare(model):
    model.spare = pyo.Var()
    model.extra_cost.expr += (model.spare - 2) ** 2
"""
ITEMS = with_cells(1, **{"Top price": "$79.50"})


@pytest.mark.parametrize("flags", [[], ["--jobs", "2"], ["--shared-space", "1e6"]])
def test_a_function_reads_the_files_row_and_a_late_row_may_add_a_column(batch, tmp_path, monkeypatch, flags):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 1)
    rows, _ = batch(save(tmp_path, ITEMS), "--customize", save(tmp_path, RULES, "rules.py"), *flags)
    assert [float(row["price"]) for row in rows] == pytest.approx([EXAMPLE_PRICE, 100], abs=1e-4)
    assert float(rows[1]["shadow_ceiling"]) > 0


def test_its_results_can_be_fed_in_again(batch, tmp_path):
    flags = "--customize", save(tmp_path, RULES, "rules.py")
    batch(save(tmp_path, ITEMS), *flags, "-o", "first.csv")
    (_, row), _ = batch("first.csv", *flags)
    assert row["input_shadow_ceiling"] == row["shadow_ceiling"] != ""


def test_listed_rows_are_the_same_from_a_file_and_from_a_frame(tmp_path):
    for source in (save(tmp_path, ITEMS), pd.DataFrame(ITEMS[1:], columns=ITEMS[0])):
        items, (_, row) = item_list(source, ReadOptions(), pytest.fail, with_rows=True)
        assert (items[1].c, row["c"], row["unit_cost"]) == (20.5, 20.5, 20.5)
        assert (row["sku"], row["name"], row["Top price"]) == ("00456", "Käse, reif", 79.5)


@pytest.mark.parametrize("flags", [[], ["--shared-space", "30"]])
def test_a_column_named_like_a_new_variable_is_kept_beside_it(batch, tmp_path, flags):
    save(tmp_path, SPARE, "spare.py")
    rows, _ = batch(save(tmp_path, with_cells(value_spare="mine")[:2]), "--customize", "spare.py", *flags)
    assert rows[0]["input_value_spare"] == "mine"
    assert float(rows[0]["value_spare"]) == pytest.approx(2, abs=1e-5)
    assert (rows[0]["status"], rows[0]["solver"]) == ("optimal", Ipopt.name)
