"""Variations from a file to its results: the built-in ones, and a user's own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import samples
from runners import solve_table
from runners.cli.main import run
from runners.io.tables import sizes
from tests.table_samples import HEADER, OWN_VARIATIONS, save, with_cells

REFERENCE = Path(__file__).parents[1] / "reference/variations.csv"


@pytest.fixture
def own(tmp_path):
    return save(tmp_path, OWN_VARIATIONS, "own.py")


def numbers(rows, name="profit"):
    return [float(row[name] or "nan") for row in rows]


def assert_same_plan(rows, expected):
    assert [row["status"] for row in rows] == [row["status"] for row in expected]
    for name, tolerance in (("profit", 1e-7), ("price", 1e-4), ("order_quantity", 1e-4)):
        assert numbers(rows, name) == pytest.approx(numbers(expected, name), rel=tolerance, nan_ok=True)


def test_built_in_variations_mix_row_by_row_in_one_file(batch, tmp_path):
    items = pd.read_csv(REFERENCE, dtype=str)
    items = items.loc[
        [items[name].first_valid_index() for name in ("promotion_cost", "discount_1_from", "waiting_curve")]
    ]
    rows, messages = batch(save(tmp_path, items.to_csv(index=False)))
    assert "warning" not in messages
    for name, tolerance in (("profit", 1e-6), ("promotion_lift", 1e-3), ("unit_cost_paid", 1e-9)):
        assert numbers(rows, name) == pytest.approx(numbers(rows, f"expected_{name}"), rel=tolerance)


def test_an_empty_column_adds_no_result_and_a_flag_does(batch, tmp_path):
    items = save(tmp_path, with_cells(promotion_cost="", cost_only="no"))
    assert not {"promotion_lift", "running_cost"} & set(batch(items)[0][0])
    rows, _ = batch("--example", "--vary", "promotion_cost=2000,4000")
    assert numbers(rows, "promotion_lift")[0] > numbers(rows, "promotion_lift")[1] > 0


def test_a_row_needs_only_what_it_can_use(batch, tmp_path):
    items = "a,k,c,h,theta,max_wait\n800,25,2,1,0,0\n800,25,2,1,0,1\n"
    rows, _ = batch(save(tmp_path, items), "--cost-only", status=1)
    assert float(rows[0]["order_quantity"]) == pytest.approx((2 * 25 * 800) ** 0.5)
    assert "line 3: this row needs backlog_cost (s)" in rows[1]["message"]


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ({"decay_shape": "0.5"}, "decay_shape must be"),
        ({"discount_1_from": "100"}, "discount_1_cost"),
        ({"discount_1_from": "100", "discount_1_cost": "21"}, "discount_1_cost"),
        ({"waiting_curve": "linear"}, "waiting_curve must be one of"),
    ],
)
def test_a_bad_variation_makes_only_its_row_invalid(batch, tmp_path, cells, named):
    table = with_cells(**{"decay_shape": "", "waiting_curve": ""} | cells)
    # One cell that fits shows that each column is meant as the input.
    table[2][len(HEADER) : len(HEADER) + 2] = ["2", "exponential"]
    rows, _ = batch(save(tmp_path, table), status=1)
    assert [row["status"] for row in rows] == ["invalid", "optimal"] and named in rows[0]["message"]


@pytest.mark.parametrize("shared", [[], ["--shared-space", 300]])
def test_a_users_inputs_are_columns(batch, tmp_path, own, shared):
    rows, messages = batch(
        save(tmp_path, with_cells(**{"Levy rate ($)": "2"})), "--variation", f"{own}:Levy", *shared
    )
    assert "'Levy rate ($)'" in messages.partition("used: ")[2].splitlines()[0]
    assert_same_plan(rows, batch(save(tmp_path, with_cells(c="22")), *shared)[0])


def test_a_users_inputs_are_flags_and_their_decisions_results(batch, own, capsys):
    flags = ["--example", "--variation", f"{own}:Posters", "--poster-cost", "2000"]
    (row,), (built_in,) = batch(*flags)[0], batch("--example", "--promotion-cost", 2000)[0]
    assert float(row["poster_lift"]) == pytest.approx(float(built_in["promotion_lift"]), rel=1e-5)
    assert run(["solve", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["poster_lift"] == pytest.approx(float(row["poster_lift"]))


def test_a_constraint_that_only_a_later_chunk_has_gets_its_column(batch, tmp_path, own, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 1)
    rows, _ = batch(save(tmp_path, with_cells(1, quota="300")), "--variation", f"{own}:Quota")
    limited, _ = batch(save(tmp_path, with_cells(1, max_order="300")))
    assert_same_plan(rows, limited)
    assert rows[0]["quota_left"] == "" and float(rows[1]["quota_left"]) == pytest.approx(0, abs=1e-4)
    assert numbers(rows, "shadow_order_quota")[1] == pytest.approx(
        numbers(limited, "shadow_max_order")[1], rel=1e-4
    )


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (OWN_VARIATIONS, ":Levy", "the variation Levy needs levy_rate"),
        (OWN_VARIATIONS, ":Levi", "no Variation called Levi; it has Levy, Posters, Quota"),
        (OWN_VARIATIONS, "", "no single Variation"),
        ("\n\n1 / 0", ":Levy", "line 3: ZeroDivisionError"),
        (OWN_VARIATIONS.replace('"levy_rate"', '"theta"'), ":Levy", "theta, which is taken"),
    ],
)
def test_a_variation_that_cannot_be_used_is_refused(batch, tmp_path, source, name, message):
    assert message in batch("--example", "--variation", save(tmp_path, source, "own.py") + name, status=2)[1]


def test_an_earlier_runs_results_never_pass_for_new_ones(batch):
    batch("--example", "--promotion-cost", 2000, "-o", "plan.csv")
    pd.read_csv("plan.csv").drop(columns="promotion_cost").to_csv("plan.csv", index=False)
    (row,), _ = batch("plan.csv")
    assert float(row["input_promotion_lift"]) > 0 and "promotion_lift" not in row


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".jsonl"])
def test_the_longer_chunks_of_a_mixed_table_keep_each_row_in_its_place(tmp_path, monkeypatch, suffix):
    items = samples.typical(11).assign(
        cost_only=None, demand_fade=np.nan, decay_shape=np.nan, promotion_cost=np.nan
    )
    items.loc[[1, 6], "promotion_cost"], items.loc[5, "k"] = 2000, -1
    expected, path = solve_table(items), tmp_path / f"items{suffix}"
    if suffix == ".jsonl":
        items.to_json(path, orient="records", lines=True, double_precision=15)
    else:
        getattr(items, f"to_{suffix[1:]}")(path, index=False)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 2)
    assert run(["batch", str(path), "-o", str(tmp_path / "out.csv"), "--jobs", "1"]) == 1
    for found in (pd.read_csv(tmp_path / "out.csv"), solve_table(items)):
        assert list(found.status) == list(expected.status)
        np.testing.assert_allclose(found.profit, expected.profit, rtol=1e-10)
