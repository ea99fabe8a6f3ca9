"""A user's own breakpoints, integrals and cycles; and what is refused."""

import math

import pyomo.environ as pyo
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize

from formulations import TIME, Cycle, Decision, InputError, Item, Variation
from formulations.integrals.quadrature import QuadratureRule, gauss
from runners import evaluate, solve

EXAMPLE = Item.example()


def with_step(**members):
    return EXAMPLE.replace(variations=[type("Own", (Variation,), members)])


@pytest.mark.parametrize(
    ("shape", "profit"),
    [
        (lambda m, t: pyo.Expr_if(t <= 0.8, t / 0.8, 1), 486.8278),
        (lambda m, t: (t + 0.8 - abs(t - 0.8)) / 1.6, 486.8278),
        (lambda m, t: (t + 0.8 - pyo.sqrt((t - 0.8) ** 2 + 1e-8)) / 1.6, 486.8278),
        (lambda m, t: (t / m.cycle_length) ** -0.5 / 2, 686.1326),
    ],
    ids=["Expr_if", "abs", "rounded corner", "singular"],
)
def test_a_course_of_demand_that_is_not_smooth(shape, profit):
    result = solve(with_step(course=lambda self, m, time, share: share * shape(m, time)))
    assert result.profit == pytest.approx(profit, abs=1e-4)


def test_negative_demand_is_named():
    result = solve(with_step(course=lambda self, m, time, share: share * (1.1 - 1.3 * pyo.exp(-9 * time))))
    assert result.status == "failed" and "demand negative" in result.message


def test_the_best_stockout_may_lie_on_a_jump():
    dumped = with_step(price_at=lambda self, m, age, price: pyo.Expr_if(age >= 0.9, 5, price))
    result = solve(dumped)
    assert result.stockout_time == pytest.approx(0.9)
    assert result.profit == pytest.approx(solve(EXAMPLE, shelf_life=0.9).profit, rel=1e-8)


def test_the_stock_at_a_time_and_an_integral_of_ones_own():
    class Measured(Variation):
        decisions = [Decision("audit", upper="stockout_time", unit=TIME)]
        results = ["counted", "crowding"]

        def quantities(self, m):
            crowding = m.shelf.integral(lambda at: at.stock**2 + at.backlog, start=m.audit)
            return {"counted": m.shelf.stock(m.audit), "crowding": crowding}

        def cost(self, m):
            return (m.audit - 0.5) ** 2

    best = solve(EXAMPLE, variations=[Measured])
    d, t1, T = best.demand_rate, best.stockout_time, best.cycle_length

    def stock(t):
        return d * math.expm1(0.08 * (t1 - t)) / 0.08

    waiting = quad(lambda t: d * math.log((1 + 0.1 * (T - t1)) / (1 + 0.1 * (T - t))) / 0.1, t1, T)[0]
    assert best.counted == pytest.approx(stock(best.audit), rel=1e-9)
    assert best.crowding == pytest.approx(
        quad(lambda t: stock(t) ** 2, best.audit, t1)[0] + waiting, rel=1e-9
    )


def test_the_cost_of_an_order():
    item = with_step(cost_per_order=lambda self, m, cost: cost + 2 * m.order_quantity)
    assert solve(item).profit == pytest.approx(solve(EXAMPLE, c=22).profit, rel=1e-9)


def test_the_check_refutes_a_wrong_integral(monkeypatch):
    def skewed(*arguments):
        rule = gauss(*arguments)
        return QuadratureRule(
            rule.nodes, rule.weights, [[1.00001 * each for each in row] for row in rule.tail_weights]
        )

    monkeypatch.setattr("formulations.integrals.stock.gauss", skewed)
    result = solve(with_step(holding_cost_at=lambda self, m, age, cost: cost + age))
    assert result.status == "failed" and "integration" in result.message


class Batches(Cycle):
    def add_decisions(self):
        self.m.cycle_length = pyo.Var(bounds=(0, None))

    def add_flows(self):
        m = self.m
        m.stockout_time = pyo.Expression(expr=m.cycle_length)
        for name in ("order_quantity", "units_sold"):
            m.add_component(name, pyo.Expression(expr=m.demand_rate * m.cycle_length))
        m.peak_stock = pyo.Expression(expr=m.order_quantity / 4)
        m.stock_time = pyo.Expression(expr=m.peak_stock * m.cycle_length / 2)
        for name in ("max_backlog", "units_spoiled", "units_lost", "backlog_time"):
            m.add_component(name, pyo.Expression(expr=0))


def test_a_cycle_of_ones_own():
    item = with_step(cycle=lambda self: Batches)

    def profit(p, T):
        return (202 - 4 * p) * (p - 20 - T / 8) - 250 / T

    assert solve(item).profit == pytest.approx(-minimize(lambda x: -profit(*x), [35, 5]).fun, rel=1e-8)
    assert evaluate(item, price=30, cycle_length=2).profit == pytest.approx(profit(30, 2))
    with pytest.raises(InputError, match="own cannot be combined with demand_fade"):
        solve(item, demand_fade=0.1)


@pytest.mark.parametrize("name", ["units_sold", "max_backlog", "order_quantity"])
def test_a_step_that_edits_a_formula_is_followed_as_customize_is(name):
    def edit(m):
        m.component(name).expr *= 0.9

    item = with_step(cost=lambda self, m: edit(m) or 0)
    assert solve(item).profit == pytest.approx(solve(EXAMPLE, customize=edit).profit, rel=1e-9)


def test_an_edit_that_the_money_would_not_read_is_refused():
    with pytest.raises(InputError, match="customize changes stock_time"):
        solve(EXAMPLE, holding_slope=1, customize=lambda m: m.stock_time.set_value(0))
