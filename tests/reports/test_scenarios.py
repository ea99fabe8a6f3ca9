"""The pages of linked plans and of scenarios, from the results alone."""

import numpy as np
import pandas as pd
import pytest

from formulations import InputError, Item
from runners import figures, report, solve_table
from runners.analysis.pages.page import Notice, TextTable
from runners.analysis.results_report.page import ResultsReport
from runners.cli.main import run
from runners.io.tables import results_reader


def results(before, **after):
    columns = {"status": "optimal", "price": 2.0, "cycle_length": 1.0, "order_quantity": 10.0, "profit": 1.0}
    return pd.DataFrame(before).assign(**columns | after).assign(message=after.get("message", ""))


def blocks_in(title, rows, kind=TextTable):
    (section,) = (each for each in ResultsReport.read(rows).sections() if each.title == title)
    return [block for block in section.blocks if isinstance(block, kind)]


def lines(table):
    return [list(row) for row in (table.header, *table.rows)]


CHAIN = results(
    {"item": ["Milk", "Brie", "Milk", "Eel"], "store": ["N", "N", "S", "S"]},
    status=["optimal"] * 3 + ["unprofitable"],
    binding=["room", "room;cash", "", ""],
    shadow_room=[2.5, 2.5, 0, None],
    use_room=[100, 100, 60, 60],
    limit_room=[100, 100, 80, 80],
    group_room=["store N", "store N", "store S", "store S"],
    shadow_cash=[0, 0.4, 0, None],
    left_out_by=["", "", "", "room"],
    message=["", "", "", "it is not worth its room"],
)


@pytest.mark.parametrize("chunk_rows", [1, 100])
def test_each_rule_shows_its_use_limit_and_shadow_price(chunk_rows, tmp_path, monkeypatch):
    monkeypatch.setattr(results_reader, "_CHUNK_ROWS", chunk_rows)
    CHAIN.to_csv(tmp_path / "plan.csv", index=False)
    room, alone = blocks_in("The rules", tmp_path / "plan.csv")
    assert room.rows == [["store N", "100", "100", "2.5", "at its limit"], ["store S", "60", "80", "0", ""]]
    assert alone.rows == [["cash", "1 of 3 rows", "Brie – N", "0.4"]]


@pytest.mark.parametrize(
    "saved",
    [
        CHAIN.rename(columns=lambda name: name.replace("_", " ").title()),
        CHAIN.iloc[:, ::-1],
        CHAIN.assign(group_room=["store N", "Store\xa0n ", "store S", "store S"]),
    ],
)
def test_the_rules_are_found_however_the_results_were_saved(saved):
    assert blocks_in("The rules", saved)[0] == blocks_in("The rules", CHAIN)[0]


def test_a_group_whose_rows_differ_in_their_shadow_prices_shows_none():
    rows = results({"item": list("ab")}, shadow_one=[1.5, -1.5], use_one=2, limit_one=2, group_one="all")
    assert blocks_in("The rules", rows)[0].rows == [["all", "2", "2", "-", "at its limit"]]


def test_a_row_that_was_left_out_names_its_rule():
    assert blocks_in("Left out", CHAIN)[0].rows == [["Eel – S", "room", "it is not worth its room"]]
    assert blocks_in("Store S", CHAIN)[0].rows[1] == ["Eel", "left out: not worth its share of room"]


def test_a_timetable_runs_until_its_pattern_repeats():
    rows = results(
        {"item": list("abc"), "delivery_group": "dairy"},
        order_quantity=[10, 20, 5],
        base_cycle=2.0,
        cycle_multiple=[1, 2, 3],
    )
    (table,) = blocks_in("Joint deliveries", rows)
    assert table.header == ["item", "at 0", "at 2", "at 4", "at 6", "at 8", "at 10"]
    assert table.rows[2] == ["c\none delivery in 3", "5", "", "", "5", "", ""]
    assert table.footer[1:] == ["35", "10", "30", "15", "30", "10"]


SCENARIOS = results(
    {"Scenario": ["usual", "heat & 5%"] * 3, "item": list("aabbcc"), "k": [1, 2, 1, 2, 1, 2]},
    status=["optimal"] * 5 + ["unprofitable"],
    price=[2, 2.2, 3, 3, 4, None],
    profit=[10, 8, 20, 20, 10, None],
    money_revenue=[30, 29, 50, 50, 20, None],
    money_purchasing=[20, 21, 30, 30, 10, None],
    money_holding=0.0,
)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 2, 4, 5, 3, 1]])
def test_scenarios_stand_side_by_side_and_are_never_added_up(order):
    rows = SCENARIOS.iloc[order].reset_index(drop=True)
    totals, money, movers = blocks_in("Scenarios side by side", rows)
    assert lines(totals) == [
        ["scenario", "stocked", "profit", "change", "change, %"],
        ["usual", "3 of 3", "40.00", "", ""],
        ["heat & 5%", "2 of 3", "28.00", "-12.00", "-30.0%"],
    ]
    assert lines(money) == [
        ["scenario", "revenue", "purchasing"],
        ["usual", "100.00", "60.00"],
        ["heat & 5%", "-21.00", "-9.00"],
    ]
    assert [row[:3] for row in movers.rows] == [
        ["c", "heat & 5%", "4.00 → none"],
        ["a", "heat & 5%", "2.00 → 2.20"],
    ]
    assert "68.00" not in report(rows)


def test_a_sweep_within_scenarios_keeps_its_points_apart():
    rows = results({"item": "a", "k": [1, 1, 2, 2], "scenario": ["dry", "wet"] * 2}, profit=[4, 3, 2, 1])
    (totals,) = blocks_in("Scenarios side by side", rows)
    assert [row[0] for row in totals.rows] == [
        f"{name}, order_cost={k}" for k in (1, 2) for name in ("dry", "wet")
    ]


def test_an_item_that_the_first_scenario_lacks_is_counted():
    notes = blocks_in("Scenarios side by side", SCENARIOS.assign(item=list("aabBcc")), str)
    assert "no item of the same name for 1 row." in notes[-1]


def test_a_total_that_lacks_rows_says_so():
    (notice,) = blocks_in("Scenarios side by side", SCENARIOS.replace("unprofitable", "failed"), Notice)
    assert "no answer in heat & 5%" in notice.text


def test_a_commitment_shows_its_criterion_and_regret():
    rows = SCENARIOS.head(4).assign(
        regret=[1, 0.5, 2, 0], criterion="worst", committed="price", criterion_value=[8, 8, 20, 20]
    )
    totals = blocks_in("Scenarios side by side", rows)[0]
    assert [row[-1] for row in lines(totals)] == ["regret", "3.00", "0.50"]
    assert (
        "any scenario. Summed over the items or linked plans, it is 28.00"
        in blocks_in("Scenarios side by side", rows, str)[0]
    )


def test_the_slope_of_a_trade_off_sums_the_groups_whose_limit_moves():
    size = np.repeat([10.0, 20, 40], 2)
    rows = results(
        {"store": ["N", "S"] * 3, "scenario": [f"size={each:g}" for each in size]},
        profit=np.log(size) * np.tile([1, 3], 3),
        shadow_room=np.tile([1, 3], 3) / (2 * size),
        limit_room=2 * size,
        group_room=["N", "S"] * 3,
        # The right side of a ladder moves with the plan, and is no limit that was varied.
        shadow_ladder=5.0,
        limit_ladder=np.sqrt(size),
        group_ladder="all",
    )
    ((curve,),) = ResultsReport.read(rows).trade_offs.values()
    np.testing.assert_allclose([curve.earned, curve.slopes], [4 * np.log(curve.values), 4 / curve.values])
    assert "trade_off_size" in figures(rows)


def test_a_rule_on_single_rows_has_a_trade_off_too():
    rows = results(
        {"item": list("aaabbb"), "scenario": ["cap=0", "cap=1", "cap=3"] * 2},
        status=["optimal"] * 3 + ["unprofitable"] + ["optimal"] * 2,
        limit_waste=[0, 1, 3, None, 2, 6],
        shadow_waste=[5, 4, 3, None, 0.5, 0],
    )
    ((curve,),) = ResultsReport.read(rows).trade_offs.values()
    assert curve.slopes.tolist() == pytest.approx([5, 5, 3])


@pytest.mark.parametrize("rule", ["sum(peak_stock) <= room", "2 * peak_stock <= room"])
def test_the_columns_that_batch_writes_are_those_that_the_page_reads(rule, tmp_path):
    pd.DataFrame([Item.example().to_dict() | {"room": 1}] * 2).to_csv(tmp_path / "in.csv", index=False)
    flags = ["--rule", rule, "--vary", "room=79,80,81", "--money"]
    assert run(["batch", str(tmp_path / "in.csv"), *flags, "-o", str(tmp_path / "out.csv")]) == 0
    ((curve,),) = ResultsReport.read(tmp_path / "out.csv").trade_offs.values()
    assert curve.slopes[1] == pytest.approx((curve.earned[2] - curve.earned[0]) / 2, rel=1e-3)
    assert "revenue" in blocks_in("Scenarios side by side", tmp_path / "out.csv")[1].header
    rules = blocks_in("The rules", tmp_path / "out.csv")[0]
    assert [rules.rows[0][rules.header.index(name)] for name in ("use", "limit")] == ["79", "79"]


def test_the_shadow_price_of_an_own_objective_is_not_drawn_as_a_slope_of_profit():
    rows = results(
        {"max_stock": [1, 2]},
        objective=1.0,
        objective_name="co2",
        objective_sense="minimize",
        shadow_max_stock=-3.0,
    )
    ((curve,),) = ResultsReport.read(rows).trade_offs.values()
    assert np.isnan(curve.slopes).all() and "No slope is drawn" in report(rows)


@pytest.mark.parametrize(
    "item",
    [Item.example(), Item(cost_only="yes", current_demand=20, demand_sd=0, c=2, h=0.1, k=10, o=50)],
)
def test_the_trade_off_over_an_items_limit_has_the_slope_of_its_earnings(item):
    items = pd.DataFrame([item.to_dict() | {"max_stock": stock} for stock in (39.9, 40, 40.1)])
    ((curve,),) = ResultsReport.read(solve_table(items)).trade_offs.values()
    assert curve.slopes[1] == pytest.approx((curve.earned[2] - curve.earned[0]) / 0.2, rel=1e-4)


def test_the_tables_are_written_as_latex(tmp_path):
    SCENARIOS.to_csv(tmp_path / "runs.csv", index=False)
    assert run(["report", str(tmp_path / "runs.csv"), "-o", str(tmp_path / "runs.tex")]) == 0
    assert r"heat \& 5\% & 2 of 3 & $28.00$ & $-12.00$ & $-30.0\%$ \\" in (tmp_path / "runs.tex").read_text()
    with pytest.raises(InputError, match="hold no scenarios"):
        report(CHAIN, tmp_path / "plan.tex")
    assert not (tmp_path / "plan.tex").exists()
