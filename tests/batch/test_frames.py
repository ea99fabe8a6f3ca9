"""`solve_table`."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from formulations import InputError, Item
from runners import solve_table
from runners.io.tables import sizes
from tests.table_samples import EXAMPLE_PRICE, usual_results


def items(count=3, **columns):
    return pd.DataFrame([Item.example().to_dict()] * count).assign(**columns)


@pytest.mark.parametrize(
    "index",
    [pd.Index(["x", "x", "y"], name="sku"), pd.MultiIndex.from_tuples([("a", 1), ("a", 1), ("b", 2)])],
)
def test_the_index_and_the_users_columns_are_kept_and_the_frame_is_untouched(index):
    frame = items(price=[1, 2, 3], day=pd.Timestamp("2025-01-02"), unit_cost=[20, "$20.00", -1]).set_axis(
        index
    )
    frame = frame.rename(columns={"order_cost": "Order Cost ($)", "decay_rate": "θ"})
    before = frame.copy()
    results = solve_table(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(
        results.drop(columns=usual_results()), frame.rename(columns={"price": "input_price"})
    )
    assert results.price.tolist()[:2] == pytest.approx([EXAMPLE_PRICE] * 2, abs=1e-4)
    assert results.regime.dtype == "Int64" and results.regime.tolist() == [1, 1, pd.NA]
    assert results.message.iloc[2].startswith(f"row {index.tolist()[2]!r}: unit_cost")
    results.iloc[0, 1] = 0
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("bad", [None, np.nan, pd.NA, True, np.inf, "x", [20], 20j, 10**400, pd.Timestamp(0)])
def test_a_cell_that_is_no_allowed_number_makes_its_row_invalid(bad):
    frame = items(2, unit_cost=pd.Series([20, bad], dtype=object))
    assert solve_table(frame).status.tolist() == ["optimal", "invalid"]


def test_empty_optional_cells_mean_their_default():
    frame = items(2, max_stock=pd.array([None, 40], dtype="Int64"), demand_curve=[None, " Linear "])
    results = solve_table(frame)
    assert results.price[0] == pytest.approx(EXAMPLE_PRICE, abs=1e-4)
    assert results.peak_stock[1] == pytest.approx(40)


def test_an_empty_frame_gives_an_empty_result():
    results = solve_table(items().iloc[:0])
    assert results.empty and list(results.columns) == [*items().columns, *usual_results()]


def test_an_empty_frame_has_no_shared_plan():
    with pytest.raises(InputError, match="has no rows"):
        solve_table(items().iloc[:0], shared_space=100)


def test_an_input_in_the_index_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="the index 'max_stock' only labels the rows"):
        solve_table(items(max_stock=40).set_index("max_stock"))


def test_a_local_function_reaches_other_processes_with_its_own_rows(monkeypatch):
    def cap(model):
        model.cap = pyo.Constraint(expr=model.price <= model.row["cap"])

    monkeypatch.setattr(sizes, "CHUNK_ROWS", 2)
    with ProcessPoolExecutor(1) as pool:
        results = solve_table(items(cap=[33, 34, 35]), customize=cap, executor=pool)
    assert results.price.tolist() == pytest.approx([33, 34, 35])


def test_headers_follow_the_rules_for_files():
    with pytest.raises(InputError, match="no column for order_cost"):
        solve_table(items().drop(columns="order_cost"))
    with pytest.raises(InputError, match="two columns for order_cost"):
        solve_table(items(k=1))
    with pytest.raises(InputError, match="'1,250'.*plain numbers"):
        solve_table(items(order_cost="1,250"))
    with pytest.warns(UserWarning, match="did you mean max_stock"):
        solve_table(items(max_stok=1))


def test_a_curve_may_be_a_function():
    frame = items(2, demand_curve=["linear", lambda price, a, b: a - b * price])
    assert solve_table(frame).price.tolist() == pytest.approx([EXAMPLE_PRICE] * 2, abs=1e-4)
    with ProcessPoolExecutor(1) as pool, pytest.raises(InputError, match="top of a module"):
        solve_table(frame, executor=pool)


def test_customize_sees_its_own_row_and_may_add_columns_in_some_chunks_only(monkeypatch):
    def cap_price(model):
        if model.row["cap"] < 99:
            model.cap = pyo.Constraint(expr=model.price <= model.row["cap"])

    monkeypatch.setattr(sizes, "CHUNK_ROWS", 2)
    results = solve_table(items(4, cap=[99, 99, 30, 35], unit_cost=[20, 20, -1, 20]), customize=cap_price)
    assert results.price.tolist() == pytest.approx([EXAMPLE_PRICE] * 2 + [np.nan, 35], abs=1e-4, nan_ok=True)
    assert results.shadow_cap.notna().tolist() == [False, False, False, True]
    assert list(results.columns[-2:]) == ["solver", "message"]


def test_an_executor_gives_the_same_frame_and_stays_open(monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 3)
    frame = items(10, order_cost=np.arange(200, 210))
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(solve_table(frame, executor=pool), solve_table(frame), check_exact=True)
        assert pool.submit(int, "1").result() == 1


def test_a_shared_limit_comes_with_a_summary_and_refuses_a_bad_row():
    frame = pd.read_csv(Path(__file__).parents[1] / "reference/shared_room.csv", index_col="case")
    results = solve_table(frame, shared_space=frame.room.iloc[0])
    assert results.attrs["shared"]["total_profit"] == pytest.approx(frame.expected_profit.sum(), rel=1e-7)
    assert results.shadow_shared_space.iloc[0] == results.attrs["shared"]["shadow_prices"]["shared_space"]
    frame.loc["item_1", "c"] = -1
    with pytest.raises(InputError, match="row 'item_1': unit_cost"):
        solve_table(frame, shared_budget=1000)


def test_customize_sees_its_own_row_in_a_shared_plan():
    def cap(model):
        model.cap = pyo.Constraint(expr=model.order_quantity <= model.row["Max qty"])

    with pytest.warns(UserWarning, match="no effect, unless customize reads it"):
        results = solve_table(items(2, **{"Max qty": [40, 400]}), customize=cap, shared_space=100)
    expected = solve_table(items(2, max_order=[40, 400]), shared_space=100)
    assert results.profit.tolist() == pytest.approx(expected.profit.tolist(), rel=1e-7)
