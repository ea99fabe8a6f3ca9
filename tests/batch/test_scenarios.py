"""`--scenarios`, and relative changes in `--vary`: each copy of a row is solved as if it had been typed so."""

import pandas as pd
import pytest

from formulations import InputError, Item
from runners import solve, solve_table
from runners.io.batch.chunks import Work
from runners.io.tables import sizes
from tests.table_samples import numbered_items, save

EXAMPLE = Item.example()
ITEMS = pd.DataFrame([EXAMPLE.to_dict()] * 2, index=["cod", "kale"]).assign(category=["Fish", "veg"], room=60)
SCENARIOS = """scenario,probability,where,unit_cost_factor,theta_factor,t_d_change,max_stock,room_factor,note
usual,0.5,,,,,,,as today
fish shock,20%,category == 'fish',1.3,,,,,
heat,0.3,,,2,,40,0.5,
Heat ,,category != 'fish',,1.5,0.1,,,
"""
#: What those scenarios make of the two rows.
CHANGED = [
    {}, {"c": 26}, {"theta": 0.16, "max_stock": 40},
    {}, {}, {"theta": 0.24, "t_d": 0.18, "max_stock": 40},
]  # fmt: skip


def scenarios(**columns):
    return pd.DataFrame({"scenario": ["first", "second"], **columns})


def profits(changes):
    return pytest.approx([solve(EXAMPLE, **each).profit for each in changes], rel=1e-9)


@pytest.fixture
def files(tmp_path):
    return save(tmp_path, ITEMS.to_csv(index=False)), save(tmp_path, SCENARIOS, "scenarios.csv")


def test_every_row_is_solved_in_every_scenario_and_no_total_mixes_two(batch, files):
    rows, summary = batch(files[0], "--scenarios", files[1])
    assert [row["scenario"] for row in rows] == ["usual", "fish shock", "heat"] * 2
    assert [float(row["profit"]) for row in rows] == profits(CHANGED)
    assert [rows[5][name] for name in ("decay_rate", "max_stock", "room", "probability")] == [
        "0.24",
        "40",
        "30",
        "0.3",
    ]
    totals = [float(rows[at]["profit"]) + float(rows[at + 3]["profit"]) for at in range(3)]
    assert f"scenario 'fish shock': total profit {totals[1]:,.7g}; 2 of 2 optimal" in summary
    assert f"profit {0.5 * totals[0] + 0.2 * totals[1] + 0.3 * totals[2]:,.7g}\n" in summary
    assert "changing the column 'room' has no effect" in summary and "column 'category'" not in summary


def test_the_results_give_the_same_answers_when_they_are_read_again(batch, files):
    batch(files[0], "--scenarios", files[1], "--vary", "k_factor=1,2", "-o", "first.parquet")
    rows, summary = batch("first.parquet")
    assert [row["profit"] for row in rows] == [row["input_profit"] for row in rows]
    assert rows[3]["scenario"] == "fish shock, order_cost_factor=2" and "warning" not in summary


def test_a_frame_gets_each_row_once_for_each_scenario_under_its_own_label(files):
    seen = []
    with pytest.warns(UserWarning, match="totals"):
        frame = pd.concat([ITEMS, pd.DataFrame({"category": "Total"}, index=["sum"])])
        results = solve_table(frame, scenarios=files[1], customize=lambda m: seen.append(m.row["room"]))
    assert results.index.tolist() == ["cod"] * 3 + ["kale"] * 3 + ["sum"]
    assert results.profit[:6].tolist() == profits(CHANGED)
    assert results.unit_cost[:6].tolist() == [20, 26, 20, 20, 20, 20] and set(seen) == {30, 60}


@pytest.mark.parametrize(
    ("curve", "b"), [("linear", 4), ("quadratic", 0.1), ("exponential", 0.03), ("isoelastic", 1.2)]
)
def test_demand_factor_multiplies_demand_at_every_price(curve, b):
    items = ITEMS.assign(demand_curve=curve, price_sensitivity=b, fixed_price=[30, 40], order_cost=10)
    rates = solve_table(items, scenarios=scenarios(demand_factor=[None, 1.15])).demand_rate.to_numpy()
    assert rates[1::2] == pytest.approx(1.15 * rates[::2], rel=1e-12)


def test_a_shops_row_is_changed_from_what_it_assumes():
    shop = pd.DataFrame(
        [{"current_price": 2, "current_demand": 50, "c": 1, "k": 5, "h": 0.01, "demand_sd": 8}]
    )
    results = solve_table(
        shop, scenarios=scenarios(demand_factor=[1, 4], decay_rate_change=[0, 0.1]), simulation=False
    )
    assert results[["current_demand", "demand_sd", "decay_rate"]].values.tolist() == [
        [50, 8, 0],
        [200, 16, 0.1],
    ]


def test_a_change_that_makes_one_row_impossible_marks_that_row_in_that_scenario():
    results = solve_table(ITEMS.assign(unit_cost=[20, 2]), scenarios=scenarios(c_change=[0, -5]))
    assert results.status.tolist() == ["optimal", "optimal", "optimal", "invalid"]
    assert results.message.iloc[3].startswith("row 'kale', scenario 'second': unit_cost (c) must be")


def test_a_change_of_an_empty_cell_is_reported():
    with pytest.warns(UserWarning, match="max_stock_factor is not used, as max_stock is empty"):
        results = solve_table(
            ITEMS.assign(max_stock=[80, None]), scenarios=scenarios(max_stock_factor=[1, 0.5])
        )
    assert results.profit.tolist() == profits([{}, {"max_stock": 40}, {}, {}])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"unit_cots_factor": 2}, "did you mean unit_cost_factor"),
        ({"price": 30}, "did you mean fixed_price"),
        ({"prob": 0.5}, "head 'prob' as probability"),
        ({"where": "category == 'meat'", "c": 3}, "picks no row"),
        ({"where": "categry == 'fish'", "c": 3}, "the nearest name is category"),
        ({"probability": [0.5, 0.4]}, "sum to 0.9"),
        ({"probability": [1, None]}, "'second' has no probability"),
        ({"scenario": ["a", "a"], "probability": [0.5, 1]}, "the probabilities 0.5 and 1"),
        ({"scenario": ["a", None], "c": 3}, "row 1 has no scenario"),
        ({"theta": "+10%"}, "decay_rate_factor=1.1"),
        ({"c_factor": "10%"}, "a factor of 1.1"),
        ({"c_change (%)": 10}, "a factor of 1.1"),
        ({"c_factor": [1, -1]}, "row 1: unit_cost_factor must be"),
        ({"c": [1, "dear"]}, "not 'dear'"),
        ({"c": 1, "unit_cost": 2}, "two columns for unit_cost"),
        ({"scenario": ["c_factor", "k_factor"], "A": 1, "B": 2}, "a column for each scenario"),
        ({"shelf_life (hours)": 3}, "goes by the hour"),
        ({"max_stock_factor": 2}, "has nothing to change"),
        ({"category_factor": 2}, "must hold numbers, not 'Fish'"),
    ],
)
@pytest.mark.filterwarnings("ignore:changing the column")
def test_a_mistake_in_the_scenarios_is_named(columns, message):
    with pytest.raises(InputError, match=message):
        solve_table(ITEMS, scenarios=scenarios(**columns))


@pytest.mark.parametrize(
    "text",
    [
        "scenario;probability;c_factor\nA;0,333;1\nB;0,333;1,1\nC;0,333;1,2\n",
        "Our plans\n\nScenario,Probability (%),Unit cost factor\nA,33.3,\nB,33.3,1.1\nC,33.3,1.2\n",
        "scenario\tc_change\nA\t\nB\t+2\nC\t$4\n",
    ],
)
def test_the_scenarios_are_read_however_they_were_saved(tmp_path, text):
    results = solve_table(ITEMS[:1], scenarios=save(tmp_path, text))
    assert results[["scenario", "unit_cost"]].values.tolist() == [["A", 20], ["B", 22], ["C", 24]]
    assert results.probability.tolist() == pytest.approx([1 / 3] * 3)


def test_vary_takes_the_same_names(batch):
    rows, _ = batch("--example", "--vary", "theta_factor=1,1.1", "--vary", "c_change=-2:+2:2")
    changes = [{"theta": theta, "c": c} for theta in (0.08, 0.088) for c in (18, 22)]
    assert [float(row["profit"]) for row in rows] == profits(changes)
    assert (rows[3]["scenario"], rows[3]["decay_rate"]) == (
        "decay_rate_factor=1.1, unit_cost_change=2",
        "0.088",
    )


def test_a_rule_on_each_row_reads_what_the_scenarios_and_the_grid_supply(batch, files):
    rules = ["--rule", "shelf: peak_stock <= room * share"]
    rows, summary = batch(files[0], *rules, "--vary", "share=0.5,2", "--vary", "room_change=0,20")
    assert [float(row["profit"]) for row in rows[:4]] == profits(
        [{"max_stock": 30}, {"max_stock": 40}, {}, {}]
    )
    assert rows[0]["binding"] == "shelf" and float(rows[0]["shadow_shelf"]) > 0 and "warning" not in summary
    results = solve_table(ITEMS.assign(room=[40, "small"]), rules="peak_stock <= room")
    assert results.status.tolist() == ["optimal", "invalid"] and results.peak_stock.iloc[0] == pytest.approx(
        40
    )


def test_chunks_and_workers_change_nothing(batch, files, tmp_path, monkeypatch):
    items = save(
        tmp_path,
        [
            [*row, ("fish", "veg")[at % 2] if at else "category", 60 if at else "room"]
            for at, row in enumerate(numbered_items(5))
        ],
    )
    arguments = items, "--scenarios", files[1], "--rule", "peak_stock <= room"
    whole, _ = batch(*arguments)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 4)
    in_chunks, _ = batch(*arguments, "--jobs", "2")
    for name in ("sku", "scenario", "room", "status"):
        assert [row[name] for row in in_chunks] == [row[name] for row in whole]
    assert [float(row["profit"]) for row in in_chunks] == pytest.approx(
        [float(row["profit"]) for row in whole]
    )


@pytest.mark.parametrize("flags", [[], ["--promotion-cost", "1500"]])
def test_the_money_adds_up_to_the_profit(batch, files, flags):
    rows, _ = batch(files[0], "--scenarios", files[1], "--money", *flags)
    for row in rows:
        money = {name: float(cell) for name, cell in row.items() if name.startswith("money_") and cell}
        assert 2 * money["money_revenue"] - sum(money.values()) == pytest.approx(float(row["profit"]))
    assert list(rows[0])[-2:] == ["solver", "message"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--commit price", "--commit needs --scenarios"),
        ("--criterion worst", "no effect without --commit"),
        ("--vary c=+2,+4", "give unit_cost_change=+2,+4"),
        ("--vary c_factor=110%", "a factor of 1.1"),
        ("--rule cap:price<=30 --vary cap=30,40", "write a name in place of the number"),
        ("--vary demand_facter=1,2", "did you mean demand_factor"),
    ],
)
def test_a_flag_that_cannot_work_is_refused(batch, flags, message):
    assert message in batch("--example", *flags.split(), status=2)[1]


def test_a_scenario_may_be_called_average_and_a_stray_line_is_not_taken_for_one_silently(tmp_path):
    text = "scenario,c_factor\nusual,\nLow,0.9\nHigh,1.1\nAverage,1\nask Pat,\n"
    with pytest.warns(UserWarning, match="'ask Pat' changes nothing"):
        results = solve_table(ITEMS[:1], scenarios=save(tmp_path, text))
    assert results.scenario[:4].tolist() == ["usual", "Low", "High", "Average"]


def test_a_run_with_scenarios_is_resumed_only_while_they_are_unchanged(batch, files, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 2)
    arguments = files[0], "--scenarios", files[1], "-o", "out.csv"
    _, summary = batch(*arguments)
    whole, solve_chunk = (tmp_path / "out.csv").read_text(), Work.solve
    with monkeypatch.context() as patch:
        patch.setattr(Work, "solve", lambda work, chunk: 1 / 0 if chunk.start else solve_chunk(work, chunk))
        batch(*arguments, status=2)
    save(tmp_path, SCENARIOS.replace("1.3", "1.4"), "scenarios.csv")
    assert "the scenarios changed" in batch(*arguments, "--resume", status=2)[1]
    save(tmp_path, SCENARIOS, "scenarios.csv")
    _, resumed = batch(*arguments, "--resume")
    assert "resuming after 2" in resumed and (tmp_path / "out.csv").read_text() == whole
    assert resumed.partition("evidence")[2] == summary.partition("evidence")[2]
