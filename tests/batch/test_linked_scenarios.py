"""Scenarios and grids on rows that are planned together: each is a plan of its own, unless a commitment joins them."""

import pandas as pd
import pytest

from formulations import InputError, Item
from runners import solve, solve_table
from runners.io.item_lists import read_linked_table
from runners.io.tables.cells import ReadOptions
from runners.options import Options
from runners.plans import Linking
from tests.table_samples import save

EXAMPLE = Item.example()
ITEMS = pd.DataFrame([EXAMPLE.to_dict()] * 2).assign(store=["north", "south"])
ROOM = "room: sum(peak_stock) <= room_size"
TWO = pd.DataFrame({"scenario": ["wide", "tight"]})


def peaks(rows):
    return pytest.approx([float(row["peak_stock"]) for row in rows], rel=1e-6)


@pytest.fixture
def items(tmp_path):
    return save(tmp_path, ITEMS.to_csv(index=False))


def test_varying_a_rules_limit_gives_a_curve_whose_slope_is_the_shadow_price(batch, items):
    rows, summary = batch(items, "--rule", ROOM, "--vary", "room_size=79,80,81")
    assert peaks(rows) == [39.5, 40, 40.5] * 2 and rows[1]["scenario"] == "room_size=80"
    slope = float(rows[2]["profit"]) - float(rows[0]["profit"])
    assert float(rows[1]["shadow_room"]) == pytest.approx(slope, rel=1e-3)
    assert "room_size=80: total profit 1,248.0" in summary


def test_the_shared_space_may_be_varied_or_changed_by_a_scenario(batch, items):
    assert peaks(batch(items, "--vary", "shared_space=80,100")[0]) == [40, 50] * 2
    results = solve_table(ITEMS, shared_space=100, scenarios=TWO.assign(shared_space_factor=[None, 0.8]))
    assert results.peak_stock.tolist() == pytest.approx([50, 40] * 2)
    assert list(results.attrs["plan"]["scenarios"]) == ["wide", "tight"]
    results = solve_table(ITEMS, scenarios=TWO.assign(shared_space=[None, 80]))
    assert results.peak_stock.tolist() == pytest.approx([solve(EXAMPLE).peak_stock, 40] * 2)


def test_each_value_of_an_input_or_of_a_hand_made_scenario_is_its_own_plan(batch, items):
    assert peaks(batch(items, "--shared-space", "80", "--vary", "h=1,1.1")[0]) == [40] * 4
    by_hand = pd.concat([ITEMS.assign(scenario="a", room_size=80), ITEMS.assign(scenario="b", room_size=100)])
    assert solve_table(by_hand, rules=ROOM).peak_stock.tolist() == pytest.approx([40, 40, 50, 50])
    with pytest.warns(UserWarning, match="for all rows together"):
        assert solve_table(by_hand, shared_space=160).peak_stock.tolist() == pytest.approx([40] * 4)


def test_an_impossible_row_costs_only_the_plan_that_holds_it():
    futures = TWO.assign(where=[None, "store == 'south'"], c_change=[None, -30])
    results = solve_table(ITEMS, shared_space=80, scenarios=futures)
    assert results.status.tolist() == ["optimal", "invalid"] * 2
    assert results.message.iloc[1].startswith("not planned, because its plan has an invalid row (row 1,")
    committed = solve_table(ITEMS, scenarios=futures, commit="price")
    assert committed.status.tolist() == ["optimal", "optimal", "invalid", "invalid"]
    with pytest.raises(InputError, match="needs every row to be valid"):
        solve_table(ITEMS.assign(unit_cost=[20, -1]), shared_space=80, scenarios=TWO)


@pytest.mark.parametrize(("criterion", "value"), [("mean", 590.6868), ("worst", 221.6746)])
def test_one_policy_for_a_fuzzy_item(batch, tmp_path, criterion, value):
    futures = "scenario,probability,a,theta\nlow,0.25,170,0.30\nmid,0.5,200,0.08\nhigh,0.25,215,0.04\n"
    rows, _ = batch(
        *("--example", "--mu", "0", "--m", "3", "--scenarios", save(tmp_path, futures), "--money"),
        *("--commit", "all", "--criterion", criterion),
    )
    assert float(rows[0]["criterion_value"]) == pytest.approx(value, abs=1e-4)
    assert len({row["price"] for row in rows}) == 1
    assert float(rows[0]["money_revenue"]) > 0


def test_a_link_is_loaded_from_a_file_and_sees_the_table(batch, items, tmp_path):
    code = (
        "from pyomo.environ import Constraint\n"
        "def cap(m):\n"
        "    north = m.table.index[m.table.store == 'north']\n"
        "    m.cap = Constraint(expr=sum(m.item[row].peak_stock for row in north) <= 40)\n"
    )
    rows, _ = batch(items, "--link", save(tmp_path, code, "cap.py"))
    assert peaks(rows) == [40, solve(EXAMPLE).peak_stock]


def test_a_linked_table_is_read_from_a_file_a_frame_or_items(items):
    for source in (items, ITEMS, [EXAMPLE] * 2):
        rules = ["sum(peak_stock) <= 80", "price <= 50"]
        table = read_linked_table(source, ReadOptions(), Options(), Linking(), pytest.fail, rules=rules)
        assert (
            table.problem.size == len(table.linking.rules) == 2 and len(table.problem.options.variations) == 1
        )
