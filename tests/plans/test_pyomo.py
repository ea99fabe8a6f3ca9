"""A user's own link, and the plan as a Pyomo model."""

import pyomo.environ as pyo
import pytest

import perishopt
from formulations import InputError
from runners import build_plan, solve_table
from tests.plans.cases import ITEMS, total
from tests.plans.test_groups import GREENS, TRUCK

FRUIT = ITEMS[:3].set_axis(["figs", "pears", "plums"])


def test_a_link_states_what_a_rule_does():
    def link(m):
        m.room = pyo.Constraint(
            expr=sum(m.table.unit_volume[name] * m.item[name].peak_stock for name in m.item) <= 120
        )
        m.orders = pyo.Constraint(expr=sum(1 / item.cycle_length for item in m.item.values()) <= 1.7)

    linked = solve_table(FRUIT, link=link)
    rules = ["room: sum(unit_volume * peak_stock) <= 120", "orders: sum(1 / cycle_length) <= 1.7"]
    ruled = solve_table(FRUIT.assign(must_stock="yes"), rules=rules)
    for name in ("profit", "shadow_room", "shadow_orders", "use_orders"):
        assert linked[name].tolist() == pytest.approx(ruled[name].tolist(), rel=1e-6)
    assert set(linked.binding) == {"room;orders"}


def test_a_link_may_edit_a_demand_as_switching_does():
    items = GREENS[:2]

    def switch(m):
        own = [item.demand_rate.expr for item in m.item.values()]
        today = (items.a - items.b * items.current_price + items.mu).tolist()
        for row, other in ((0, 1), (1, 0)):
            m.item[row].demand_rate.expr = own[row] + items.switch_share[other] * (today[other] - own[other])

    linked = solve_table(items.drop(columns=["substitute_group", "switch_share"]), link=switch)
    assert linked.profit.tolist() == pytest.approx(solve_table(items).profit.tolist(), rel=1e-8)


def rent_shelves(m):
    m.shelves = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 20))
    m.room = pyo.Constraint(
        expr=sum(item.unit_volume * item.peak_stock for item in m.item.values()) <= 50 * m.shelves
    )
    m.extra_cost.expr += 60 * m.shelves


def test_a_link_may_add_a_whole_variable_and_a_cost():
    results = solve_table(FRUIT, link=rent_shelves)
    totals = {
        count: total(solve_table(FRUIT.assign(must_stock="yes"), shared_space=50 * count)) - 60 * count
        for count in range(1, 6)
    }
    shelves = max(totals, key=totals.get)
    assert set(results.value_shelves) == {shelves} and total(results) == pytest.approx(
        totals[shelves], rel=1e-9
    )
    assert results.profit.sum() - results.attrs["plan"]["extra_cost"] == pytest.approx(total(results))


def test_a_link_combines_with_customize_and_reads_its_parts():
    def customize(m):
        m.carbon = pyo.Expression(expr=m.row["unit_volume"] * m.order_quantity / m.cycle_length)

    def link(m):
        m.cap = pyo.Constraint(expr=sum(item.carbon for item in m.item.values()) <= 150)
        m.item["figs"].dearer = pyo.Constraint(expr=m.item["figs"].price >= m.item["pears"].price + 1)

    linked = solve_table(FRUIT, customize=customize, link=link)
    rules = [
        "sum(unit_volume * order_quantity / cycle_length) <= 150",
        "price[at == 0] >= price[at == 1] + 1",
    ]
    assert total(linked) == pytest.approx(
        total(solve_table(FRUIT.assign(at=range(3), must_stock="yes"), rules=rules)), rel=1e-9
    )
    assert linked.shadow_dearer["figs"] != 0


@pytest.mark.parametrize(
    ("link", "named"),
    [
        (lambda m: m.item["figs"].price <= 30, "link must edit the model"),
        (lambda m: setattr(m, "cap", m.item["figs"].price <= 30), "link keeps a relation"),
        (
            lambda m: setattr(m, "goal", pyo.Objective(expr=m.item["figs"].price)),
            "maximises its total profit",
        ),
        (lambda m: m.item["figs"].deactivate(), "never left out"),
        (lambda m: m.extra_cost.set_value(max(m.item["figs"].price, 30)), "cannot branch on a formula"),
        (lambda m: m.extra_cost.set_value(m.item["figs"].scenario * m.item["figs"].price), "in each regime"),
        (lambda m: setattr(m, "cap", pyo.Constraint(expr=m.item["figs"].price <= 5)), "cap"),
    ],
)
def test_what_a_link_does_in_vain_is_refused(link, named):
    with pytest.raises(InputError, match=named):
        solve_table(FRUIT, link=link)


@pytest.mark.parametrize(
    ("items", "choices"),
    [
        (ITEMS.assign(max_stock=[None, 30, None, None]), {"shared_budget": 1300}),
        (ITEMS, {"rules": ["same(price)", "mean(fill_rate) >= 0.8", "sum(peak_stock) ** 2 <= 30000"]}),
        (GREENS, {"shared_space": 200}),
        (TRUCK, {}),
        (FRUIT, {"link": rent_shelves}),
    ],
    ids=["left out", "rules", "switching", "deliveries", "link"],
)
def test_the_pyomo_model_has_the_same_optimum(items, choices):
    expected, m = total(solve_table(items, **choices)), build_plan(items, **choices)
    assert pyo.value(m.total_profit) == pytest.approx(expected, rel=1e-9)
    for variable in m.component_data_objects(pyo.Var):
        if variable.is_integer():
            variable.fix()
    for item in m.item.values():
        item.price.value *= 0.98
    pyo.assert_optimal_termination(pyo.SolverFactory(perishopt.register_solver()).solve(m))
    assert pyo.value(m.total_profit) == pytest.approx(expected, rel=1e-6)
