"""The checks must be able to fail."""

import numpy as np
import pytest

from formulations import Item
from formulations.closed_forms.region import Point, price_range
from formulations.columns import Items
from runners import Outcome, Solver, evaluate, solve
from runners.cli.main import run
from runners.engine.checks.bound import bound_profit
from runners.engine.paper import starts
from runners.results import POLICY_COLUMNS
from runners.solvers import fixed_point as checking
from runners.solvers.fixed_point import fixed_point
from runners.solvers.ipopt import Ipopt

EXAMPLE = Item.example()
ITEMS = Items.from_item(EXAMPLE)


def test_the_papers_rule_takes_four_updates_to_its_printed_policy():
    trace = []
    end = fixed_point(ITEMS, paper_rule=True, trace=trace)
    assert len(trace) == 4
    assert [round(value[0], 4) for value in (end.price, end.stockout_time, end.cycle_length)] == [
        36.3812,
        1.1360,
        1.7123,
    ]


def test_any_start_reaches_the_same_point():
    end = fixed_point(ITEMS[np.zeros(5, dtype=int)], np.array([20, 30, 35, 37.5, 45]))
    np.testing.assert_allclose(end.price, 36.38124164427, rtol=1e-10)


@pytest.mark.parametrize("name", ["price", "stockout_time", "cycle_length", "order_quantity", "profit"])
def test_the_cross_check_catches_a_corrupted_answer(name):
    answer = {column: np.array([getattr(solve(EXAMPLE), column)]) for column in POLICY_COLUMNS}
    assert checking.cross_check(ITEMS, answer)[0] == "agree"
    verdict, gap = checking.cross_check(ITEMS, answer | {name: answer[name] * 1.0001})
    assert verdict == "disagree" and 5e-5 < gap < 2e-4


def test_a_disagreement_reaches_the_user(monkeypatch, capsys):
    monkeypatch.setattr(
        checking, "fixed_point", lambda items, **_: fixed_point(items.replace(order_cost=items.k * 1.1))
    )
    assert solve(EXAMPLE).cross_check == "disagree"
    run(["solve", "--example"])
    assert "DISAGREES" in capsys.readouterr().out


@pytest.mark.parametrize("hint", [21.0, 30.0, 36.38124164, 50.0, np.nan])
def test_the_bound_is_tight_whatever_its_hint_and_exposes_a_poor_policy(hint):
    with np.errstate(all="ignore"):
        bound = bound_profit(ITEMS, price_range(ITEMS), np.array([hint]))
    assert 0 <= bound.ceiling[0] / 643.9106900433 - 1 <= 1e-7
    poor = evaluate(EXAMPLE, price=33, stockout_time=1.136, cycle_length=1.712).profit
    assert bound.ceiling[0] / poor - 1 > 0.05 and not bound.confirms(np.array([poor]))[0]


def test_the_bound_rescues_a_start_in_the_wrong_basin(monkeypatch):
    item = EXAMPLE.replace(demand_curve="exponential", a=900, b=0.07, max_price=2000)
    monkeypatch.setattr(starts, "first_guess", lambda *_: Point(*np.array([[37.0], [0.5], [0.5]])))
    assert solve(item).price == 2000


@pytest.mark.parametrize("limits", [{}, {"max_stock": 40}])
def test_a_solver_that_lies_is_replaced_and_named(limits):
    class Liar(Solver):
        name = "liar"

        def solve(self, problem):
            return Outcome(np.clip(problem.start + 0.3, problem.lower, problem.upper), claims_success=True)

    result = solve(EXAMPLE, solver=Liar(), **limits)
    assert (result.status, result.solver) == ("optimal", Ipopt.name) and "liar" in result.message
    assert result.profit == pytest.approx(solve(EXAMPLE, **limits).profit, rel=1e-12)


@pytest.mark.parametrize("limits", [{}, {"max_stock": 40}])
def test_without_a_sound_answer_the_row_fails(monkeypatch, limits):
    monkeypatch.setattr(
        "runners.solvers.ipopt.Ipopt.solve_blocks", lambda _, blocks: [b.start * 1.2 for b in blocks]
    )
    result = solve(EXAMPLE, **limits)
    assert (result.status, result.profit) == ("failed", None)


def test_skipping_ahead_reaches_the_same_point_sooner():
    item = Items.from_item(Item.example().replace(k=1500))
    plain, quick = fixed_point(item), fixed_point(item, extrapolate=True)
    assert quick.price == pytest.approx(plain.price, rel=1e-9) and quick.updates < plain.updates


def test_the_fixed_point_shows_the_scenario_that_it_picked():
    picked, other = solve(EXAMPLE, solver="fixed-point").scenarios
    assert (picked.stockout_time, picked.profit) == pytest.approx((1.136024169, 643.91069), rel=1e-8)
    assert other.profit is None
