"""Every study of an item with a user's own objective speaks of that objective, and keeps its profit true money."""

import numpy as np
import pytest
from pyomo.core import Constraint, Objective, maximize

from formulations import Item
from runners import curvature, equations, evaluate, sensitivity, solve
from runners.analysis.evaluation import describe_evaluation
from runners.analysis.item_report import study as item_study
from runners.analysis.item_report.page import item_sections
from runners.analysis.pages.page import render_page
from runners.analysis.policies.answer import describe
from runners.analysis.sensitivity import describe_changes

ITEM = Item.example().replace(mu=0, m=3)
POLICY = {"price": 35, "stockout_time": 1, "cycle_length": 1.5}


def least_emissions(m):
    m.profit.deactivate()
    m.floor = Constraint(expr=m.profit.expr >= 600)
    emitted = 40 + 0.5 * m.order_quantity + 3 * m.units_spoiled + 0.4 * m.stock_time
    m.emissions = Objective(expr=emitted / m.cycle_length)


def return_on_cost(m):
    m.profit.deactivate()
    m.roi = Objective(expr=m.profit.expr / (m.revenue - m.profit.expr), sense=maximize)


def roi(valued):
    return valued.profit / (valued.money["revenue"] - valued.profit)


def test_the_answer_names_the_objective_and_what_a_limit_costs_in_it():
    capped, free = (solve(ITEM, customize=least_emissions, max_price=cap) for cap in (36, None))
    text = describe(capped, least_emissions)
    assert f"minimises your objective emissions, at {capped.objective:.4f}" in text
    assert f"{capped.objective - free.objective:.4f} lower without this limit" in text
    assert f"{capped.profit:.4f}" in text and "Evidence: searched." in text


def test_the_answer_gives_its_evidence_with_or_without_a_policy():
    assert all("Evidence: proven." in describe(solve(ITEM, k=cost)) for cost in (250, 1e6))


def test_a_policy_is_valued_by_the_objective_and_in_money():
    mine, plain = evaluate(ITEM, customize=return_on_cost, **POLICY), evaluate(ITEM, **POLICY)
    assert (mine.profit, mine.objective) == pytest.approx((plain.profit, roi(plain)))
    assert mine.objective + mine.objective_lost == pytest.approx(0.653920, abs=1e-6)
    assert mine.profit + mine.profit_lost == pytest.approx(400.0509, abs=1e-3)
    dirty = evaluate(ITEM, customize=least_emissions, **POLICY)
    assert dirty.objective - dirty.objective_lost == pytest.approx(49.630889)
    assert f"reaches 49.6309, which is {dirty.objective_lost:.4f} less" in describe_evaluation(dirty)[0]


def test_sensitivity_measures_the_loss_in_the_objective():
    study = sensitivity(ITEM, customize=return_on_cost, steps=[50], parameters=["k"])
    (row,) = study.table.itertuples()
    kept = evaluate(ITEM, k=375, **{name: getattr(study.base, name) for name in POLICY})
    best = solve(ITEM, k=375, customize=return_on_cost)
    assert (row.kept_profit, row.kept_objective) == pytest.approx((kept.profit, roi(kept)))
    assert row.objective_lost == pytest.approx(best.objective - roi(kept)) and row.objective_lost > 0
    assert row.evidence == "searched" and study.elasticities.objective["order_cost"] < 0
    assert describe_changes(study.base, study.table)[0].rows[1][-1] == f"{row.objective_lost:.4f}"


def test_the_hessian_is_that_of_the_objective():
    def nearest(m):
        m.profit.deactivate()
        m.miss = Objective(
            expr=(m.price - 35) ** 2 + 2 * (m.stockout_time - 1) ** 2 + 3 * (m.cycle_length - 2) ** 2
        )

    test = curvature(ITEM, customize=nearest)
    assert test.eigenvalues == pytest.approx((-6, -4, -2)) and test.is_strict_maximum
    assert test.maximand == "the negative of miss"
    assert curvature(ITEM, customize=least_emissions).binding == ("floor",)


def test_the_equations_state_the_objective():
    text = equations(ITEM, customize=least_emissions)
    assert r"\min \; \textit{emissions}" in text and r"\max" not in text and "to minimise" in text


def test_the_page_plots_the_objective(monkeypatch):
    monkeypatch.setattr(item_study, "_CURVE_POINTS_OF_OWN_MODEL", 4)
    monkeypatch.setattr(item_study, "choose_parameters", lambda item: ["order_cost"])
    study = item_study.ItemStudy(ITEM, least_emissions)
    assert np.nanmin(study.price_curve.values) == pytest.approx(49.630889)
    allowed = study.surface.values[~study.surface.is_infeasible]
    assert np.nanmin(allowed) == pytest.approx(49.630889)
    page = render_page("", item_sections(study, None))
    assert "Change in emissions" in page and "Expect a profit of 600.0000" in page
