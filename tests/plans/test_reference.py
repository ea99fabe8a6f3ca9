"""Plans whose right answers were found by other means, or are printed in books."""

import numpy as np
import pandas as pd
import pytest

from formulations import Item
from runners import solve_table
from tests.plans.cases import POLICY, REFERENCE, total, without_price


@pytest.mark.parametrize("name", [name for name, case in REFERENCE.items() if "rules" in case])
def test_a_reference_plan(name):
    case = REFERENCE[name]
    results = solve_table(pd.DataFrame(case["items"]), rules=case["rules"] or None)
    assert total(results) == pytest.approx(case["expected_total"], rel=1e-6)
    assert results.profit.sum() == pytest.approx(total(results), rel=1e-12)
    expected = [policy or [np.nan] * 3 for policy in case["expected_policies"]]
    # A row that sells nothing has no best time to run out.
    sells = ~results.message.str.contains("next to nothing")
    np.testing.assert_allclose(results[POLICY][sells], np.array(expected)[sells], rtol=2e-4)
    if "expected_budget_shadow_price" in case:
        assert results.shadow_budget[0] == pytest.approx(case["expected_budget_shadow_price"], rel=1e-4)


@pytest.mark.parametrize("name", [name for name, case in REFERENCE.items() if "commit" in case])
def test_a_reference_commitment(name):
    case = REFERENCE[name]
    choices = {
        "scenarios": pd.DataFrame(case["scenarios"]),
        "commit": case["commit"],
        "criterion": case["criterion"],
    }
    results = solve_table(pd.DataFrame(case["items"]), **choices)
    assert results.attrs["plan"]["commitment"]["value"] == pytest.approx(case["expected_criterion"], rel=1e-6)
    for decision, expected in case["expected_committed"].items():
        (value,) = set(results[decision])
        assert value == pytest.approx(expected, rel=2e-4)


def test_tahas_problem_13_21():
    items = without_price([100, 50, 90, 20], [10, 20, 5, 10], [0.1, 0.2, 0.2, 0.1])
    results = solve_table(items, rules="sum(365 * demand_rate / order_quantity) <= 150")
    np.testing.assert_allclose(results.order_quantity, [155.3, 118.81, 74.36, 90.09], atol=0.006)
    assert results.running_cost.sum() == pytest.approx(54.71, abs=0.005)


def test_rossis_joint_replenishment():
    results = solve_table(without_price([1, 2, 4, 6, 16], 2, 1, delivery_group="truck", joint_order_cost=5))
    assert results.cycle_multiple.tolist() == [1, 1, 1, 1, 2]
    assert results.running_cost.sum() == pytest.approx(24.979992, abs=1e-6)


@pytest.mark.parametrize(("criterion", "value"), [("mean", 590.6868), ("worst", 221.6746)])
def test_the_papers_item_with_fuzzy_demand_and_decay(criterion, value):
    item = pd.DataFrame([Item.example().replace(mu=0, m=3).to_dict()])
    scenarios = pd.DataFrame(
        {"scenario": ["low", "likely", "high"], "probability": [0.25, 0.5, 0.25]}
        | {"a": [170, 200, 215], "theta": [0.3, 0.08, 0.04]}
    )
    results = solve_table(item, scenarios=scenarios, commit="all", criterion=criterion)
    assert results.criterion_value.tolist() == pytest.approx([value] * 3, abs=5e-5)
