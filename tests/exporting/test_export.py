"""Exported instances are read back by other solvers, which reach the profit that the index states."""

import io
import math
import re

import pandas as pd
import pytest
from pyomo.core import Constraint, Var, acosh, asinh, atanh, cosh, sin, sinh, tanh, value

from formulations import InputError, Item
from runners import export, solve, solve_table
from runners.cli.main import run
from runners.engine.problem import build_item_problem
from runners.solvers.exporting.models import single_model
from tests.engine.test_results import least_emissions

EXAMPLE = Item.example()
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def read_by_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def profit_in_file(path, sense="maximize", **levels):
    """By SCIP, with these variables held."""
    model = read_by_scip(path)
    for variable in model.getVars():
        if variable.name in levels:
            model.fixVar(variable, levels.pop(variable.name))
    assert not levels and model.getObjectiveSense() == sense
    model.setParams({"limits/gap": 1e-7, "limits/time": 60})
    model.optimize()
    return model.getObjVal() if model.getNSols() else None


def test_the_index_and_the_files(tmp_path):
    items = [
        EXAMPLE,
        EXAMPLE.replace(discount_1_from=150, discount_1_cost=19),
        EXAMPLE.replace(shelf_life=0.05),
    ]
    table = export(items, tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "instances.csv"), table, check_dtype=False)
    assert table[["row", "regime"]].values.tolist() == [
        [1, 1],
        [1, 2],
        [2, 1],
        [2, 2],
        [2, 3],
        [2, 4],
        [3, 2],
    ]
    assert table.groupby("row").best_known_profit.max().tolist() == pytest.approx(
        [solve(x).profit for x in items]
    )
    assert table.best_known_profit[1] == pytest.approx(solve(EXAMPLE).scenarios[1].profit)
    for line in table.itertuples():
        model = read_by_scip(tmp_path / line.file)
        bounds = {x.name: (x.getLbOriginal(), x.getUbOriginal()) for x in model.getVars()}
        assert bounds["cycle_length"] == (line.cycle_length_low, line.cycle_length_high)
        assert all(abs(end) < 100 for name in ("price", "stocked", "shortage") for end in bounds[name])


def test_an_instance_states_the_profit_and_the_grid(tmp_path):
    item = EXAMPLE.replace(case_size=25, max_waste=0.03)
    best, path = solve(item), tmp_path / export(item, tmp_path).file[0]
    policy = {"price": best.price, "shortage": best.cycle_length - best.stockout_time}
    assert profit_in_file(path, **policy) == pytest.approx(best.profit, rel=1e-5)
    assert profit_in_file(path, **policy, stocked=0.9 * (best.stockout_time - item.t_d)) is None


def test_a_shops_corners_and_long_terms_keep_its_profit():
    (solution,) = build_item_problem(EXAMPLE.replace(demand_sd=10, shelf_life=2)).solve_each()
    item, answers = solution.problem, solution.answers
    model = single_model(item, 1, item.boxed_regimes(item.box_around(answers))[1], "gms")
    for variable, level in zip(model.component_objects(Var), answers.point[0], strict=False):
        variable.set_value(level)
    for term, definition in zip(model.term.values(), model.definitions.values(), strict=True):
        term.value = value(definition.expr.args[1])
        assert -math.inf < term.lb < term.value < term.ub < math.inf
    assert len(model.term) > 0 and value(model.profit) == pytest.approx(answers.profit[0], rel=1e-10)


def test_a_joint_plan_is_one_instance_that_may_leave_items_out(tmp_path):
    frame = pd.DataFrame([EXAMPLE.to_dict(), EXAMPLE.replace(k=1500, unit_volume=30).to_dict()])
    plan = solve_table(frame, shared_budget=900)
    (line,) = export(frame, tmp_path, shared_budget=900).itertuples()
    assert plan.status.tolist() == ["optimal", "unprofitable"]
    assert (line.file, line.best_known_profit) == ("joint.nl", pytest.approx(plan.profit[0]))
    kept = plan.iloc[0]
    held = {"price": kept.price, "stocked": kept.stockout_time - EXAMPLE.t_d, "chosen": 1}
    held["shortage"] = kept.cycle_length - kept.stockout_time

    def total(**changes):
        levels = {f"row_1_regime_1.{name}": level for name, level in (held | changes).items()}
        others = {f"row_2_regime_{regime}.chosen": 0 for regime in (1, 2)}
        return profit_in_file(tmp_path / line.file, **levels, **others)

    assert total() == pytest.approx(line.best_known_profit, rel=1e-6)
    assert total(price=kept.price - 1) is None


@pytest.mark.parametrize(
    ("file_format", "words"), [("gms", "USING nlp maximizing"), ("bar", "OBJ: maximize")]
)
def test_the_command_writes_each_format_and_clears_old_instances(file_format, words, tmp_path):
    stale, own = tmp_path / f"row-7-regime-1.{file_format}", tmp_path / f"mine.{file_format}"
    stale.touch(), own.touch()
    assert (
        run(["export", "--example", "--max-stock", "40", "--format", file_format, "-o", str(tmp_path)]) == 0
    )
    text = (tmp_path / f"row-1-regime-1.{file_format}").read_text()
    assert words in text and re.search(r"(=l=|<=) 40 ?;", text)
    assert own.exists() and not stale.exists()


def test_rows_without_an_instance_are_named(tmp_path, capsys):
    items = [
        EXAMPLE,
        EXAMPLE.replace(h=0, theta=0),
        EXAMPLE.replace(min_order=9, max_order=3),
        EXAMPLE,
    ]
    frame = pd.DataFrame(item.to_dict() for item in items).assign(wavy=[0, 0, 0, 1])
    frame.to_csv(tmp_path / "items.csv", index=False)
    (tmp_path / "wavy.py").write_text(
        "from pyomo.core import sin\n"
        "def wavy(m):\n    if m.row['wavy']:\n        m.extra_cost.expr = sin(m.price)\n"
    )
    flags = ["--format", "bar", "--customize", str(tmp_path / "wavy.py"), "-o", str(tmp_path)]
    assert run(["export", str(tmp_path / "items.csv"), *flags]) == 1
    assert re.search(
        "row 2.*unbounded.*row 3.*infeasible.*row 4.*BARON has no sin", capsys.readouterr().err, re.DOTALL
    )
    assert set(pd.read_csv(tmp_path / "instances.csv").row) == {1}


def test_a_flag_fills_a_column_or_is_said_to_be_ignored(tmp_path, capsys):
    pd.DataFrame([EXAMPLE.to_dict()]).to_csv(tmp_path / "items.csv", index=False)
    assert (
        run(["export", str(tmp_path / "items.csv"), "--k", "5", "--max-stock", "40", "-o", str(tmp_path)])
        == 0
    )
    assert re.findall(r"flag for (\w+)", capsys.readouterr().err) == ["order_cost"]
    best = pd.read_csv(tmp_path / "instances.csv").best_known_profit.max()
    assert best == pytest.approx(solve(EXAMPLE, max_stock=40).profit)


@pytest.mark.parametrize(
    ("items", "choices", "words"),
    [
        (EXAMPLE, {"format": "lp"}, "one of nl, gms, bar"),
        (EXAMPLE, {"shared_space": -1}, "shared_space must be"),
        ([], {}, "no items"),
        (3, {}, "items must be"),
        (pd.DataFrame([EXAMPLE.to_dict() | {"unit_cost": -1}]), {}, "unit_cost"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(items, choices, words, tmp_path):
    (tmp_path / "row-1-regime-1.nl").touch()
    with pytest.raises(InputError, match=words):
        export(items, tmp_path, **choices)
    assert [path.name for path in tmp_path.iterdir()] == ["row-1-regime-1.nl"]


def awkward(m):
    """Every smooth function but the inverse circular ones, and names that the files or our own parts have."""
    for name in ("definitions", "limits", "free", "a_decision_with_a_long_name"):
        m.add_component(name, level := Var(bounds=(0.1, 0.9)))
        m.extra_cost.expr += (level - 0.5) ** 2
    x = m.price / 100
    m.extra_cost.expr += cosh(x) + sinh(x) + tanh(x) + asinh(x) + acosh(1 + x) + atanh(x) + 1.01**m.price
    m.extra_cost.expr += m.row["order_cost"] / 250 * m.free**m.limits


@pytest.mark.parametrize("file_format", ["nl", "gms", "bar"])
def test_any_function_and_any_name_is_written(file_format, tmp_path):
    table = export(EXAMPLE, tmp_path, format=file_format, customize=awkward)
    path, best = tmp_path / table.file[0], solve(EXAMPLE, customize=awkward)
    assert table.best_known_profit[0] == pytest.approx(best.profit)
    if file_format == "nl":
        policy = {"price": best.price, "shortage": best.cycle_length - best.stockout_time}
        policy["stocked"] = best.stockout_time - EXAMPLE.t_d
        assert profit_in_file(path, **policy, **best.variables) == pytest.approx(best.profit, rel=1e-6)
        return
    lines = (line.split("\t") for line in path.with_name(f"{path.name}.names").read_text().splitlines())
    labels, words = {name: label for label, name in lines}, set(re.findall(r"\w+", path.read_text()))
    assert {labels[name] for name in ("price", *best.variables)} <= words
    assert labels["price"] == "price" and not words & {"free", "asinh", "acosh", "atanh"}


@pytest.mark.parametrize("changes", [{}, {"shelf_life": 2, "lead_time": 0.3, "case_size": 6}])
def test_scip_reads_a_shop(changes, tmp_path):
    item = EXAMPLE.replace(demand_sd=10, **changes)
    (line,), answers = export(item, tmp_path).itertuples(), build_item_problem(item).solve_each()[0].answers
    policy = dict(zip(("price", "cycle", "cover_ratio"), answers.point[0], strict=True))
    assert profit_in_file(tmp_path / line.file, **policy) == pytest.approx(line.best_known_profit, rel=1e-6)


def test_an_own_objective_is_exported_in_its_own_sense(tmp_path):
    item = EXAMPLE.replace(mu=0, m=3)
    line = export(item, tmp_path, customize=least_emissions()).iloc[0]
    assert line.best_known_objective == pytest.approx(49.630889) and math.isnan(line.best_known_profit)
    best = solve(item, customize=least_emissions())
    policy = {
        "price": best.price,
        "stocked": best.stockout_time - item.t_d,
        "cycle_length": best.cycle_length,
    }
    assert profit_in_file(tmp_path / line.file, "minimize", **policy) == pytest.approx(
        best.objective, rel=1e-6
    )


STORES = pd.DataFrame(
    [EXAMPLE.to_dict() | {"store": "north"}, EXAMPLE.replace(k=300).to_dict() | {"store": "south"}]
)


def test_a_plan_with_rules_is_one_instance_that_starts_at_our_plan(tmp_path):
    rules = ["room: sum(peak_stock) <= 90", "same(price)"]
    plan = solve_table(STORES, rules=rules)
    (line,) = export(STORES, tmp_path, rules=rules).itertuples()
    assert (line.file, line.best_known_profit) == ("joint.nl", pytest.approx(plan.profit.sum()))
    decisions = ("price", "stockout_time", "cycle_length")
    held = {f"item[{row}].{name}": plan[name][row] for row in range(2) for name in decisions}
    assert profit_in_file(tmp_path / line.file, **held) == pytest.approx(line.best_known_profit, rel=1e-6)
    held["item[0].stockout_time"] *= 1.1
    assert profit_in_file(tmp_path / line.file, **held) is None


def test_a_plan_of_unlike_rows_is_written_for_gams(tmp_path):
    items = [EXAMPLE.replace(preservation_effect=0.1), EXAMPLE.replace(max_stock=50), EXAMPLE]
    export(items, tmp_path, format="gms", rules="same(price)")
    names = (tmp_path / "joint.gms.names").read_text(encoding="utf-8")
    assert (
        all(f"item[{row}].price" in names for row in range(3))
        and "nan" not in (tmp_path / "joint.gms").read_text()
    )


def test_a_rule_on_single_rows_is_part_of_each_rows_instances(tmp_path):
    index = export(STORES, tmp_path, rules={"rule": "peak_stock <= 40", "where": "store == 'north'"})
    best = index.groupby("row").best_known_profit.max().tolist()
    assert best == pytest.approx([solve(EXAMPLE, max_stock=40).profit, solve(EXAMPLE, k=300).profit])


def test_a_link_is_written_in_the_functions_that_the_format_has(tmp_path):
    def paying_for(function):
        def link(m):
            m.extra_cost.expr = function((m.item[0].price - m.item[1].price) / 10)

        return link

    export(STORES, tmp_path, format="bar", link=paying_for(tanh))
    assert "tanh" not in (tmp_path / "joint.bar").read_text()
    with pytest.raises(InputError, match="BARON has no sin"):
        export(STORES, tmp_path, format="bar", link=paying_for(sin))


def in_polish_stores(m):
    m.store = Var(["Łódź", "Lodz", "Łodz", "東京", "大阪"], bounds=(0, 30))
    m.cheap = Constraint(expr=m.price <= sum(m.store.values()) / 5)


@pytest.mark.parametrize("file_format", ["gms", "bar"])
def test_gams_and_baron_get_distinct_ascii_names(tmp_path, file_format):
    export(EXAMPLE, tmp_path, format=file_format, customize=in_polish_stores)
    path = tmp_path / f"row-1-regime-1.{file_format}"
    assert path.read_bytes().isascii()
    lines = path.with_name(f"{path.name}.names").read_text(encoding="utf-8").splitlines()
    assert len({label for label, name in (line.split("\t") for line in lines) if "store" in name}) == 5


def test_nl_files_are_utf_8_in_any_locale(tmp_path, monkeypatch):
    real_open = io.open

    def open_as_ascii(file, mode="r", buffering=-1, encoding=None, *others, **keywords):
        by_locale = "b" not in mode and encoding in (None, "locale")
        return real_open(file, mode, buffering, "ascii" if by_locale else encoding, *others, **keywords)

    export(EXAMPLE, tmp_path)  # so that all modules are imported
    monkeypatch.setattr("builtins.open", open_as_ascii)
    monkeypatch.setattr("io.open", open_as_ascii)
    export(EXAMPLE, tmp_path, customize=in_polish_stores)
    assert "Łódź" in (tmp_path / "row-1-regime-1.col").read_text(encoding="utf-8")


def test_instances_are_drafted_in_a_folder_with_the_usual_rights(tmp_path, monkeypatch):
    """On Windows, a file keeps the rights of the folder in which it was made."""
    modes = set()
    monkeypatch.setattr(
        "runners.solvers.exporting.export.write_model", lambda _, path: modes.add(path.parent.stat().st_mode)
    )
    export(EXAMPLE, tmp_path / "instances")
    assert modes == {(tmp_path / "instances").stat().st_mode}
    assert [path.name for path in (tmp_path / "instances").iterdir()] == ["instances.csv"]
