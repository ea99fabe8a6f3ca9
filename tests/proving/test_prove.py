"""A global solver bounds what we cannot prove, and its better policy replaces ours."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.core import exp, sin

from formulations import InputError, Item
from runners import solve
from runners.analysis.policies.answer import describe
from runners.engine.problem import build_item_problem, build_problem
from runners.io.item_lists import columns_of
from runners.options import Options
from runners.solvers import proving, registry
from runners.solvers.algebra import Algebra
from runners.solvers.guard import Attempt
from runners.solvers.operations import operations_of
from runners.solvers.problem import Problem
from runners.solvers.worker import Stopped
from runners.solving import solve_inputs
from tests.engine.test_results import least_emissions

EXAMPLE = Item.example()
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
needs_maingo = pytest.mark.skipif(not registry.SOLVERS["maingo"].installed, reason="MAiNGO is not installed")


@needs_maingo
def test_a_binding_limit_gets_a_gap_and_its_box():
    result = solve(EXAMPLE, max_stock=40, prove=True)
    assert result.optimality_gap is None and 0 <= result.global_gap <= 1e-4
    assert (result.profit, result.evidence) == (solve(EXAMPLE, max_stock=40).profit, "proven")
    assert result.message == "global_gap, by maingo, holds for price 20 to 50.5, cycle_length 0.13 to 14"


@needs_maingo
def test_only_an_optimum_without_a_proof_is_handed_over():
    items = [EXAMPLE, EXAMPLE.replace(k=1e7), EXAMPLE.replace(case_size=25, cycle_step=0.5)]
    results = proving.solve_and_prove(build_problem(columns_of(items), Options(prove=True)))
    assert np.isnan(results["global_gap"][:2]).all() and results["global_gap"][2] <= 1e-4
    assert "order_quantity 25 to" in results["message"][2]
    assert "global_gap" not in solve_inputs(columns_of(items), Options())


@needs_maingo
def test_a_closed_gap_ends_the_searchs_doubt():
    def twelve_peaks(m):
        m.extra_cost.expr -= 60 * sin(8 * math.pi * m.cycle_length + math.pi / 2)

    item = EXAMPLE.replace(min_cycle=0.5, max_cycle=3.25, fixed_price=36, max_wait=0)
    searched, proven = (solve(item, customize=twelve_peaks, prove=each) for each in (False, True))
    assert "may have missed" in searched.message
    assert proven.global_gap <= 1e-4 and proven.message.startswith("global_gap")


@needs_maingo
def test_a_better_policy_replaces_ours():
    def narrow_bonus(m):
        m.extra_cost.expr = -300 * exp(-(((m.price - 43.37) / 0.001) ** 2))

    item = EXAMPLE.replace(fixed_cycle=1.5, t_d=0)
    missed, found = solve(item, customize=narrow_bonus), solve(item, customize=narrow_bonus, prove=True)
    assert found.profit > missed.profit + 100 and found.global_gap <= 1e-4
    assert found.profit == pytest.approx(solve(item, fixed_price=43.37).profit + 300, rel=1e-6)
    assert found.money["extra_cost"] == pytest.approx(-300, rel=1e-3) and found.binding == "fixed_cycle"
    assert "maingo found this policy" in found.message


class Scripted:
    """A solver in its guard, whose ceilings are these shares of the profit, with our own regime's last."""

    def __init__(self, name, profit, shares):
        self.solver, self.profit, self.shares = SimpleNamespace(name=name), profit, list(shares)

    def require_loaded(self):
        pass

    def call(self, *_):
        if isinstance(share := self.shares.pop(0), Stopped):
            raise share
        return Attempt(None, True, "", seconds=0.0, bound=share * self.profit)


BROKEN = Stopped("error", "TypeError: no pow")


@pytest.mark.parametrize(
    ("maingo", "scip", "gap", "words"),
    [
        (
            [1, 0.9],
            [BROKEN] * 2,
            None,
            "not proven.*maingo: its bound of .* is wrong.*scip: TypeError: no pow",
        ),
        ([1, 1.2], [1.3], 0.2, "not proven, as the gap did not close.*by maingo, "),
        ([BROKEN] * 2, [1, 1], 0, "by scip, .*maingo: TypeError: no pow"),
        # The other regime's best earns 0.76 of the profit.
        ([0.5], [1.1, 1], 0.1, "by scip, .*maingo: its bound of .* is wrong"),
        ([1, 0.9], [1.1, 1], 0.1, "by scip, "),
        ([1.3, 1.2], [1, 0.9], 0.3, "by maingo, .*scip: its bound"),
    ],
)
def test_a_solver_that_is_wrong_once_proves_nothing(maingo, scip, gap, words, monkeypatch):
    profit = solve(EXAMPLE, max_stock=40).profit
    guards = [Scripted("maingo", profit, maingo), Scripted("scip", profit, scip)]
    monkeypatch.setattr(proving, "_guards", lambda: guards)
    result = solve(EXAMPLE, max_stock=40, prove=True)
    assert result.global_gap == (gap if gap is None else pytest.approx(gap)) and re.search(
        words, result.message
    )
    assert ("not proven" in result.message) == ("Proof: none" in describe(result)) == (gap != 0)
    assert result.evidence == ("proven" if gap == 0 else "searched")


@needs_maingo
def test_a_decision_in_an_exponent_is_proven():
    def ripples(m):
        m.extra_cost.expr = -2 * sin(40 * m.price) + 0.01 * (m.price - 40) ** 3 + 1.01**m.price

    result = solve(EXAMPLE, t_d=0.5, customize=ripples, prove=True)
    assert result.profit == pytest.approx(690.85642) and result.global_gap <= 1e-4
    assert "by maingo," in result.message


@needs_maingo
def test_an_own_objective_is_proven():
    result = solve(EXAMPLE, mu=0, m=3, fixed_price=38, customize=least_emissions(), prove=True)
    assert (result.evidence, result.profit) == ("proven", pytest.approx(600))


def test_without_a_global_solver_it_says_how_to_get_one(monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"needs a global solver.*\[solvers\]"):
        solve(EXAMPLE, prove=True)


@pytest.mark.parametrize(
    "changes",
    [
        {"preservation_effect": 0.1},
        {"waiting_curve": "exponential", "delta": 1e-6, "promotion_cost": 1500},
        {"credit_period": 0.5, "interest_charged": 0.1, "theta": 0},
        {"demand_sd": 10, "shelf_life": 2},
    ],
)
def test_the_algebra_in_the_box_is_the_model(changes):
    (solution,) = build_item_problem(EXAMPLE.replace(**changes)).solve_each()
    item, answers, rng = solution.problem, solution.answers, np.random.default_rng(0)
    blocks = item.boxed_regimes(item.box_around(answers))
    own, best = blocks[answers.regime[0]], answers.point[0]
    assert ((own.lower[:, 0] <= best) & (best < own.upper[:, 0])).all()
    for block in blocks.values():
        algebra = Algebra.for_global_search(block)
        for x in rng.uniform(*np.array(algebra.bounds()).T, (4, len(best))):
            objective, _ = algebra.scaled_by_factors(
                operations_of(math), x.tolist(), lambda factor, _: factor
            )
            assert objective == pytest.approx(Problem(block).objective(x), rel=1e-7)
