"""Models written by hand: their optima, whole numbers among equalities, and formulas without a value."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks.own_models import judge, seen
from formulations import Item
from formulations.tape import record
from runners import solve, solve_table
from runners.nlp.compile.rounding import with_errors

EXAMPLE = Item.example()
INPUTS = {
    name: getattr(EXAMPLE, name) for name in ("a", "b", "mu", "k", "c", "h", "s", "o", "m", "theta", "delta")
}


def solved(kind, **columns):
    items = pd.DataFrame(INPUTS | kind.held | columns)
    return solve_table(items, customize=lambda m: kind.customize(m, SimpleNamespace(**m.row)))


@pytest.mark.filterwarnings("ignore:.*unless customize reads it")
def test_a_markdown_does_not_stop_where_a_phase_has_no_length():
    results = solved(seen.Markdown(), ageing=np.repeat([0.05, 0.1, 0.2, 0.3], 3), k=[150, 250, 350] * 4)
    by_differential_evolution = [
        584.3508, 488.1169, 411.6147, 532.1303, 423.6565, 338.3749, 447.7805, 320.8828, 223.2340, 379.6279, 239.3953,
        134.0134,
    ]  # fmt: skip
    assert list(results.profit) == pytest.approx(by_differential_evolution, abs=6e-5)


@pytest.mark.filterwarnings("ignore:.*unless customize reads it")
def test_two_warehouses_whose_formulas_lose_their_digits_far_out():
    rows = {"theta": [0.08, 0.1, 0.12, 0.15, 0.2, 0.12, 0.12], "a": [200] * 5 + [240] * 2}
    rows |= {"b": [4] * 6 + [3], "delta": [0.1] * 6 + [0.5]}
    results = solved(seen.TwoWarehouses(), room=30, rented_cost=4, rented_rate=0.05, **rows)
    expected = [625.3282, 613.6356, 604.4795, 604.4795, 604.4795, 1257.3411, 2279.0206]
    assert list(results.profit) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("form", ["SOS2", "INC", "MC", "BIGM_BIN"])
def test_a_piecewise_tariff_is_the_best_of_its_lines(form):
    def tariff(m):
        m.shipped, m.freight = pyo.Var(bounds=(0, 300)), pyo.Var()
        m.link = pyo.Constraint(expr=m.shipped == m.order_quantity)
        corners = {"pw_pts": [0, 60, 120, 300], "f_rule": [0, 60, 80, 90]}
        m.tariff = pyo.Piecewise(m.freight, m.shipped, pw_constr_type="EQ", pw_repn=form, **corners)
        m.extra_cost.expr += m.freight / m.cycle_length

    middle_line = solve(EXAMPLE, k=250 + 40, c=20 + 1 / 3).profit
    assert solve(EXAMPLE, customize=tariff).profit == pytest.approx(middle_line, rel=1e-9)


def test_exactly_one_of_three():
    hire = {30: 15, 50: 25, 90: 45}

    def choose(m):
        m.take = pyo.Var(list(hire), domain=pyo.Binary)
        m.one = pyo.Constraint(expr=sum(m.take.values()) == 1)
        m.room = pyo.Constraint(expr=m.peak_stock <= sum(size * m.take[size] for size in hire))
        m.extra_cost.expr += sum(hire[size] * m.take[size] for size in hire)

    result = solve(EXAMPLE, customize=choose)
    assert result.profit == pytest.approx(solve(EXAMPLE, max_stock=50).profit - 25, rel=1e-9)
    assert result.variables == {"take[30]": 0, "take[50]": 1, "take[90]": 0}


def test_grids_that_share_no_point_are_named():
    result = solve(EXAMPLE, cycle_step=1, case_size=12, fixed_price=36, max_wait=0)
    assert result.status == "infeasible" and "case_size = 12 and cycle_step = 1" in result.message


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda m: pyo.log(-m.price), "extra_cost has no value .* the log of -.* is undefined"),
        (lambda m: pyo.exp(1e3 + m.price), "extra_cost has no value .* the exp of .* overflows"),
        (lambda m: 50 * pyo.log(m.price - 38), "the log of -.* is undefined"),
    ],
)
def test_a_formula_without_a_value_is_named(cost, words):
    result = solve(EXAMPLE, customize=lambda m: m.extra_cost.set_value(cost(m)))
    assert result.status == "failed" and pd.Series(result.message).str.contains(words).all()


def test_negative_demand_is_named():
    result = solve(EXAMPLE, customize=lambda m: m.demand_rate.set_value(-5 - m.price))
    assert result.status == "unprofitable" and "negative" in result.message


def test_a_search_says_that_it_found_none():
    assert "were found" in solve(EXAMPLE, decay_shape=2, k=1e6).message
    assert "was found" in solve(EXAMPLE, decay_shape=2, min_order=500, max_cycle=1).message


def test_a_gain_that_is_only_rounding_makes_no_ray():
    def cancels(m):
        grown = pyo.exp(m.cycle_length)
        m.extra_cost.expr += (grown + 1 + m.cycle_length**2) - grown - 1 - m.cycle_length**2

    assert solve(EXAMPLE, customize=cancels).profit == pytest.approx(solve(EXAMPLE).profit, rel=1e-9)


def test_rounding_errors_are_bounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    x = 10.0 ** np.arange(-12, 1)
    values, errors = with_errors(record([(pyo.exp(m.x) - 1) / m.x, m.x], [m.x]).tape, [x], [])
    assert (np.abs(values[0] - np.expm1(x) / x) <= errors[0]).all() and (errors[0] * x < 5e-15).all()
    assert not errors[1].any()


def test_more_starts_find_a_narrow_peak():
    def bonus(m):
        m.extra_cost.expr -= 400 * pyo.exp(-(((m.price - 43.37) / 0.004) ** 2))

    item = EXAMPLE.replace(fixed_cycle=1.5, t_d=0, max_wait=0)
    usual, wide = (solve(item, customize=bonus, starts=starts) for starts in (None, 1000))
    assert usual.price < 40 and wide.price == pytest.approx(43.37, abs=1e-3)
    assert solve(EXAMPLE, starts=50).optimality_gap < 1e-7


def test_the_benchmarks_judge_tells_a_wrong_answer():
    kind = seen.Advertising()
    result = judge.judged(kind, 1, seed=1).iloc[0]
    i = SimpleNamespace(**judge.drawn(kind, 1, seed=1).iloc[0])
    assert (
        result.verdict == "" and judge.verdict(kind, i, result, 1.001 * result.profit, False) == judge.LESSER
    )
    assert judge.verdict(kind, i, result.replace(result.profit, 2 * result.profit), 0, False) == "misstated"
    assert judge.verdict(kind, i, result.replace("optimal", "unbounded"), 1, False) == "wrong status"
