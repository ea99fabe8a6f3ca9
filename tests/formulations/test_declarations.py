"""Nothing that a user's variation declares or returns is ignored, misread or met with a traceback."""

from types import MappingProxyType

import pandas as pd
import pyomo.environ as pyo
import pytest

from formulations import Decision, Input, InputError, Item, Split, Variation, build_model
from runners import solve, solve_table
from runners.cli.main import run

EXAMPLE = Item.example()


def own(**members):
    return [type("Own", (Variation,), members)]


def on_order(at):
    return [Split("large", "order_quantity", at=at)]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"holding_cost": lambda self, m, cost: 5 * cost}, "the nearest is holding_cost_at"),
        ({"input": [Input("factor")]}, "the nearest is inputs"),
        ({"price_at": lambda self, m, price: price}, "Own.price_at failed"),
        ({"cost": lambda self, m: m.price.setub(30) or 0}, "Own.cost changes price"),
        ({"cost": lambda self, m: m.holding_cost.set_value(5) or 0}, "Own.cost changes holding_cost"),
        ({"course": lambda self, m, time, share: pyo.Expr_if(pyo.sin(time) <= 0.5, 1, 2)}, "at what time"),
        ({"__init__": lambda self, rate: None}, "give an instance"),
        ({"cycle": lambda self: int}, "subclass of Cycle"),
        ({"results": ["waste"]}, "lists waste as a result"),
        ({"decisions": [Decision("x", upper=lambda m: m.most)]}, "reads most"),
        ({"regimes": on_order("free_from")}, "is at 'free_from'"),
        ({"regimes": on_order("t_d")}, "is at 't_d'"),
        ({"regimes": on_order(50)}, "is at 50"),
        (
            {"regimes": on_order(["x", "y"]), "inputs": [Input("x", default=9), Input("y", default=5)]},
            "y must not be below x",
        ),
        ({"demand": lambda self, m, rate: (rate,)}, "Own.demand must give a number or a formula"),
        ({"cost": lambda self, m: m.price <= 30}, "Own.cost must give a number or a formula"),
        ({"cost": lambda self, m: {1: 3}}, "key 1 is no name"),
        ({"constraints": lambda self, m: [m.price <= 30]}, "dict of relations"),
        ({"constraints": lambda self, m: {"cap": m.price < 30}}, "dict of relations"),
        ({"constraints": lambda self, m: {"cap": m.price - 30}}, "dict of relations"),
        ({"constraints": lambda self, m: {"cap": True}}, "dict of relations"),
    ],
)
def test_a_mistake_is_named(members, message):
    with pytest.raises(InputError, match=message):
        solve(EXAMPLE, variations=own(**members))


@pytest.mark.parametrize("cycle", [{}, {"production_rate": 200}, {"demand_sd": 5}], ids=str)
def test_no_input_may_have_the_name_of_a_part_of_the_model(cycle):
    item = EXAMPLE.replace(**cycle)
    for part in build_model(item, 1).component_objects((pyo.Var, pyo.Expression)):
        if part.name not in ("production_time", "_forgone"):
            variations = own(inputs=[Input(part.name, default=1.0)], cost=lambda self, m: 0)
            with pytest.raises(InputError, match=part.name):
                solve(item, variations=variations)


def test_a_variation_that_only_lists_results_gets_them():
    result = solve(EXAMPLE, variations=own(results=["units_sold"]))
    assert result.units_sold == pytest.approx(result.order_quantity * (1 - result.waste_share))


def test_costs_may_come_in_any_mapping():
    result = solve(EXAMPLE, variations=own(cost=lambda self, m: MappingProxyType({"rent": 5})))
    assert result.profit == pytest.approx(solve(EXAMPLE).profit - 5)


def test_credit_refuses_a_price_that_its_interest_would_not_follow():
    variations = own(price_at=lambda self, m, age, price: 0.9 * price)
    with pytest.raises(InputError, match="own cannot be combined with trade credit"):
        solve(EXAMPLE, variations=variations, credit_period=0.5, interest_earned=0.1)


def test_a_helper_may_have_any_name():
    class Fee(Variation):
        def price_at(self, size):
            return 50 * size

        def cost(self, m):
            return self.price_at(1) / m.cycle_length

    assert solve(EXAMPLE, variations=[Fee]).profit == pytest.approx(solve(EXAMPLE, k=300).profit)


@pytest.mark.parametrize(
    "name",
    [
        "salvage_value",
        "own_capacity",
        "production_rate",
        "price_changes",
        "dispersion",
        "delivery_days",
        "demand_mon",
        "whole_units",
    ],
)
def test_a_variation_keeps_an_input_that_was_built_in_later(name):
    variations = own(inputs=[Input(name)], cost=lambda self, m: m.component(name) / m.cycle_length)
    result = solve(EXAMPLE, variations=variations, **{name: 50})
    assert result.profit == pytest.approx(solve(EXAMPLE, k=300).profit) and result.message == ""
    table = solve_table(
        pd.DataFrame([EXAMPLE.to_dict() | {name: 50}]), variations=variations, time_unit="week"
    )
    assert table.profit[0] == pytest.approx(result.profit)


@pytest.mark.parametrize(
    "name",
    [
        "must_stock", "substitute_group", "switch_share", "delivery_group", "joint_order_cost", "probability",
        "on_sale", "delivered", "evidence", "objective", "regret", "base_cycle", "cycle_multiple",
        "money_revenue", "level_mon", "profit_error",
    ],
)  # fmt: skip
def test_a_variation_keeps_a_name_that_became_a_column_later(name):
    variations = own(inputs=[Input(name)], cost=lambda self, m: m.component(name))
    table = solve_table(pd.DataFrame([EXAMPLE.to_dict() | {name: 50}]), variations=variations)
    assert table.profit[0] == pytest.approx(593.9107, abs=1e-4) and table[name][0] == 50


@pytest.mark.parametrize("name", ["decay_shape", "demand_sd", "order_up_to", "max_stock", "theta"])
def test_a_name_that_is_as_old_as_variations_stays_taken(name):
    with pytest.raises(InputError, match="is taken"):
        solve(EXAMPLE, variations=own(inputs=[Input(name)]))


def test_the_built_in_variation_is_then_refused():
    variations = own(inputs=[Input("own_capacity")], cost=lambda self, m: 0)
    with pytest.raises(InputError, match="rented_holding_cost cannot be used"):
        solve(EXAMPLE, variations=variations, own_capacity=40, rented_holding_cost=2)


def test_such_an_input_is_still_a_flag(tmp_path, capsys):
    (tmp_path / "fee.py").write_text(
        "from formulations import Input, Variation\n"
        "class Fee(Variation):\n"
        "    inputs = [Input('salvage_value')]\n"
        "    def cost(self, m):\n"
        "        return m.salvage_value\n"
    )
    assert (
        run(["solve", "--example", "--variation", f"{tmp_path / 'fee.py'}:Fee", "--salvage-value", "100"])
        == 0
    )
    assert "543.91" in capsys.readouterr().out
