"""Each model that changes within the cycle goes through every study and export, and they agree with `solve`."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

from formulations import Item, build_model
from runners import (
    compare,
    curvature,
    equations,
    evaluate,
    export,
    register_solver,
    report,
    sensitivity,
    solve,
)
from runners.analysis.item_report.study import map_surface
from runners.analysis.policies.policy import policy_of
from runners.analysis.policies.profile import trace_phases
from runners.solvers.registry import SOLVERS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
#: The first input of each is one that can be scaled.
MODELS = {
    "two warehouses": {"own_capacity": 40, "rented_holding_cost": 2},
    "present value": {"net_discount_rate": 0.1},
    "holding slope": {"holding_slope": 2},
    "ramp": {"ramp_time": 0.8},
    "freshness": {"freshness_loss": 0.1},
    "price changes": {"max_price": 37, "price_changes": 1},
    "salvage": {"salvage_value": 5},
    "production": {"production_rate": 200},
}
each_model = pytest.mark.parametrize("model", MODELS)


@cache
def best_of(model):
    return solve(Item.example(), **MODELS[model])


@each_model
def test_the_studies(model):
    best, name = best_of(model), next(iter(MODELS[model]))
    item, policy = best.item, policy_of(best)
    (row,) = sensitivity(item, steps=[-1], parameters=[name]).table.itertuples()
    kept = evaluate(item, **policy, **{name: row.value})
    assert row.kept_profit == pytest.approx(kept.profit) and row.profit == pytest.approx(kept.optimum.profit)
    assert row.kept_breaks == ";".join(kept.broken_limits) == name * (name in ("own_capacity", "max_price"))
    assert curvature(item).is_strict_maximum

    around, path = (
        map_surface(best),
        np.concatenate([each.stock for each in trace_phases(item, policy).values()]),
    )
    assert np.nanmax(around.values[~around.is_infeasible]) == pytest.approx(best.profit)
    assert (path.max(), -path.min()) == pytest.approx((best.peak_stock, best.max_backlog))
    text = equations(item)
    assert name.replace("_", " ") in text and len(text) < 8000


@each_model
def test_the_bare_model_and_the_export(model, tmp_path):
    best = best_of(model)
    bare = build_model(best.item, 1, bounded=True)
    pyo.assert_optimal_termination(pyo.SolverFactory(register_solver()).solve(bare))
    assert pyo.value(bare.profit) == pytest.approx(best.profit, rel=1e-6)

    table = export(best.item, tmp_path)
    assert table.best_known_profit.max() == pytest.approx(best.profit)
    reader = pytest.importorskip("pyscipopt").Model()
    reader.hideOutput()
    reader.readProblem(str(tmp_path / table.file[0]))
    assert "price" in {each.name for each in reader.getVars()}


def test_a_solver_study():
    items = [best_of(model).item for model in MODELS]
    runs = compare(items, solvers=["ipopt"], random_starts=0, repeats=1).runs
    assert runs.reference_profit.tolist() == pytest.approx([best_of(model).profit for model in MODELS])
    # From one start, a solver may stop at a lesser peak of the prices.
    assert set(runs.status[[model != "price changes" for model in MODELS]]) == {"solved"}


def test_a_page_and_its_parameters_where_the_price_changes():
    page = report(best_of("price changes").item)
    assert "The price over time" in page and "strict local maximum" in page
    assert "Profit against price" not in page and "must be a whole number" not in page


@pytest.mark.skipif(not SOLVERS["maingo"].installed, reason="MAiNGO is not installed")
@pytest.mark.parametrize(
    ("model", "words"), [("salvage", "by maingo, holds"), ("production", "every divisor")]
)
def test_a_proof_is_given_or_its_obstacle_is_named(model, words, monkeypatch):
    monkeypatch.setattr("runners.solvers.proving.PROVERS", {"maingo": ("maxTime", {})})
    proven = solve(best_of(model).item, prove=True)
    assert words in proven.message and proven.profit == best_of(model).profit
