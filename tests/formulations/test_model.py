import math

import mpmath
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad, solve_ivp

from formulations import InputError, Item, build_model
from formulations.columns import Items
from formulations.formulation import Regime
from formulations.model import MONEY, assemble
from formulations.standalone import state_with_limits
from runners import register_solver, solve

EXAMPLE = Item.example()


def at(model, p, t1, T):
    for variable, number in ((model.price, p), (model.stockout_time, t1), (model.cycle_length, T)):
        variable.set_value(number, skip_validation=True)
    return model


def general_model(item, scenario):
    return assemble(Items.from_item(item).formulation, Regime(scenario), item.to_dict()).model


def integrated_profit(x, p, t1, T):
    """From the differential equation of the stock and the customers' choice to wait."""
    d = x.a - x.b * p + x.mu
    state = [0.0, 0.0]
    for start, end, decay in ((t1, min(t1, x.t_d), x.theta), (min(t1, x.t_d), 0.0, 0.0)):
        if start > end:
            path = solve_ivp(
                lambda t, y, r: [-d - r * y[0], -y[0]],
                (start, end),
                state,
                args=(decay,),
                rtol=1e-12,
                atol=1e-12,
            )
            state = path.y[:, -1]
    peak, stock_time = state
    backlog = quad(lambda t: d / (1 + x.delta * (T - t)), t1, T)[0]
    backlog_time = quad(lambda t: d * (T - t) / (1 + x.delta * (T - t)), t1, T)[0]
    lost, spoiled = d * (T - t1) - backlog, peak - d * t1
    costs = x.k + x.c * (peak + backlog) + x.h * stock_time + x.s * backlog_time + x.o * lost + x.m * spoiled
    return (p * (d * t1 + backlog) - costs) / T


@pytest.mark.parametrize("build", [build_model, general_model])
@pytest.mark.parametrize(
    "changes", [{}, {"theta": 0, "delta": 0}, {"theta": 1.5, "delta": 7}, {"theta": 1e-9, "delta": 1e-9}]
)
@pytest.mark.parametrize(("scenario", "t1"), [(1, 1.2), (1, 0.5), (2, 0.5), (2, 0.2)])
def test_objective_matches_integration(build, changes, scenario, t1):
    item = EXAMPLE.replace(t_d=0.5, **changes)
    model = at(build(item, scenario), 34, t1, 1.9)
    assert pyo.value(model.profit) == pytest.approx(integrated_profit(item, 34, t1, 1.9), rel=1e-9)
    revenue, *costs = (pyo.value(model.component(name)) for name in MONEY)
    assert revenue - sum(costs) == pytest.approx(pyo.value(model.profit), rel=1e-12)


@pytest.mark.parametrize("scenario", [1, 2])
def test_the_objective_is_revenue_less_the_six_costs(scenario):
    model = general_model(EXAMPLE, scenario)
    revenue, *costs = model.profit.expr.args[0].args
    assert [revenue.name, *(each.args[0].name for each in costs)] == list(MONEY[:7])


@pytest.mark.parametrize("rate", [1e-300, 1e-12, 1e-5, 0.049, 0.051, 3])
def test_no_digits_are_lost_near_zero_rates(rate):
    model = at(general_model(EXAMPLE.replace(theta=rate, delta=rate, t_d=0, a=31, b=1, mu=0), 1), 30, 1, 2)
    with mpmath.workdps(700):
        r = mpmath.mpf(rate)
        W, B = (mpmath.exp(r) - 1 - r) / r**2, (r - mpmath.log(1 + r)) / r**2
    assert pyo.value(model.stock_time) == pytest.approx(float(W), rel=2e-13)
    assert pyo.value(model.backlog_time) == pytest.approx(float(B), rel=2e-13)


def test_economic_order_quantity_with_backorders():
    x = EXAMPLE.replace(theta=0, delta=0, fixed_price=36)
    d, result = x.a - x.b * 36 + x.mu, solve(x)
    assert result.order_quantity == pytest.approx(
        math.sqrt(2 * x.k * d * (x.h + x.s) / (x.h * x.s)), rel=1e-11
    )
    assert result.fill_rate == pytest.approx(x.s / (x.h + x.s), rel=1e-11)
    assert result.profit == pytest.approx(
        d * (36 - x.c) - math.sqrt(2 * x.k * d * x.h * x.s / (x.h + x.s)), rel=1e-12
    )


def test_the_scenarios_are_bounds_on_three_variables():
    first, second = build_model(EXAMPLE, 1), build_model(EXAMPLE, 2)
    assert [v.name for v in first.component_objects(pyo.Var)] == ["price", "stockout_time", "cycle_length"]
    assert (first.stockout_time.bounds, second.stockout_time.bounds) == ((0.08, None), (0, 0.08))
    with pytest.raises(InputError, match="scenario"):
        build_model(EXAMPLE, 3)


@pytest.mark.parametrize("solver", [register_solver(), "pounce"])
@pytest.mark.parametrize("changes", [{}, {"max_stock": 40, "fixed_cycle": 1.5}, {"theta": 0, "delta": 1e-11}])
def test_the_bare_model_goes_to_other_solvers(solver, changes):
    if solver == "pounce":
        pytest.importorskip("pyomo_pounce")
    item = EXAMPLE.replace(**changes)
    model = build_model(item, 1)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    assert pyo.value(model.profit) == pytest.approx(solve(item).profit, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"k": -1}, "order_cost"), ({"h": "a lot"}, "holding_cost"), ({"a": math.inf}, "demand_scale"),
        ({"theta": math.nan}, "decay_rate"), ({"c": None}, "missing unit_cost"), ({"s": True}, "backlog_cost"),
        ({"min_fill_rate": 90}, "from 0 to 1"), ({"case_size": 0}, "above 0"), ({"max_stok": 3}, "max_stock"),
        ({"k": 1, "order_cost": 2}, "twice"), ({"demand_curve": "cubic"}, "isoelastic"),
    ],
)  # fmt: skip
def test_an_item_names_its_bad_value(changes, named):
    with pytest.raises(InputError, match=named):
        EXAMPLE.replace(**changes)


def test_an_item_cannot_be_changed():
    with pytest.raises(AttributeError):
        EXAMPLE.k = -1


def test_items_on_blocks_are_the_items_alone():
    items = {
        "plain": EXAMPLE.replace(max_stock=40),
        "varied": EXAMPLE.replace(promotion_cost=1000, price_changes=1, freshness_loss=0.2, max_price=38),
    }
    plan = pyo.ConcreteModel()
    plan.item = pyo.Block(list(items))
    for label, item in items.items():
        block, alone = plan.item[label], build_model(item, 1, bounded=True)
        state_with_limits(block, Items.from_item(item), Regime(1), bounded=True)
        assert list(block.component_map()) == list(alone.component_map())
        assert not block.profit.active and pyo.value(block.profit) == pyo.value(alone.profit)
        assert [each.bounds for each in block.component_data_objects(pyo.Var)] == [
            each.bounds for each in alone.component_data_objects(pyo.Var)
        ]
    plan.total = pyo.Objective(expr=sum(each.profit.expr for each in plan.item.values()), sense=pyo.maximize)
    pyo.SolverFactory(register_solver()).solve(plan)
    assert pyo.value(plan.total) == pytest.approx(
        sum(solve(each).profit for each in items.values()), rel=1e-6
    )
