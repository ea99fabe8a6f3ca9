"""One policy for several scenarios."""

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import solve_table
from tests.plans.cases import ITEMS

ODDS = np.array([0.3, 0.5, 0.2])
SCENARIOS = pd.DataFrame(
    {"scenario": ["slump", "usual", "heat"], "probability": ODDS}
    | {"a_factor": [0.85, 1, 1.1], "theta_factor": [1, 1, 3], "c_factor": [1, 1, 1.2]}
)


def profits(items, **choices):
    """Return the rows' profits as [item, scenario]."""
    return solve_table(items, scenarios=SCENARIOS, **choices).profit.to_numpy().reshape(-1, 3)


@pytest.mark.parametrize(
    ("criterion", "score"),
    [
        ("mean", lambda own, best: own @ ODDS),
        ("worst", lambda own, best: own.min(axis=1)),
        ("regret", lambda own, best: (own - best).min(axis=1)),
        ("cvar:0.4", lambda own, best: (0.3 * own[:, 0] + 0.1 * own[:, 1:].min(axis=1)) / 0.4),
    ],
)
def test_the_figures_of_a_committed_price_follow_from_plain_rows(criterion, score):
    items = ITEMS[:2]
    results = solve_table(items, scenarios=SCENARIOS, commit="price", criterion=criterion)
    best, prices = profits(items), results.price.to_numpy()[::3]
    own = profits(items.assign(fixed_price=prices))
    np.testing.assert_allclose(results.profit, own.ravel(), rtol=1e-9)
    np.testing.assert_allclose(results.regret, (best - own).ravel(), rtol=1e-6, atol=1e-6)
    for step in (-0.01, 0.01):
        assert (score(profits(items.assign(fixed_price=prices + step)), best) < score(own, best)).all()

    means = {name: items[name] * (SCENARIOS[f"{name}_factor"] @ ODDS) for name in ("a", "theta", "c")}
    at_mean = profits(items.assign(fixed_price=solve_table(items.assign(**means)).price))
    value, figures = score(own, best).sum(), results.attrs["plan"]["commitment"]
    assert figures["value"] == pytest.approx(value, rel=1e-8)
    assert figures["perfect_information_gain"] == pytest.approx(score(best, best).sum() - value, rel=1e-6)
    assert figures["mean_inputs_loss"] == pytest.approx(value - score(at_mean, best).sum(), abs=1e-5)


@pytest.mark.parametrize(("criterion", "is_kept"), [("mean", True), ("worst", False)])
def test_a_row_is_kept_or_left_out_in_all_scenarios_together(criterion, is_kept):
    items = pd.concat([ITEMS[:1].assign(k=1500), ITEMS[:1].assign(k=1e6)], ignore_index=True)
    assert np.isnan(profits(items)[0, 0])
    results = solve_table(items, scenarios=SCENARIOS, commit="all", criterion=criterion)
    assert results.status.tolist() == ["optimal" if is_kept else "unprofitable"] * 3 + ["unprofitable"] * 3
    assert results.profit.iloc[0] < 0 if is_kept else "across the scenarios" in results.message.iloc[1]


def test_a_commitment_keeps_rules_limits_steps_and_variations():
    items = ITEMS[:2].assign(price_step=[1, None], promotion_cost=[None, 2000], min_fill_rate=0.8)
    results = solve_table(
        items, scenarios=SCENARIOS, shared_space=90, commit="price, promotion_lift", criterion="worst"
    )
    stock = (results.unit_volume * results.peak_stock).to_numpy().reshape(2, 3).sum(axis=0)
    assert stock == pytest.approx([90] * 3, rel=1e-9) and (results.fill_rate >= 0.8 - 1e-12).all()
    assert (
        results.price[0].nunique() == results.promotion_lift[1].nunique() == 1
        and results.price.iloc[0] % 1 == 0
    )
    worst = results.groupby("scenario").profit.sum().min()
    assert results.groupby("scenario").criterion_value.sum().tolist() == pytest.approx([worst] * 3)


def test_a_policy_for_the_mean_inputs_may_be_impossible():
    scenarios = pd.DataFrame({"scenario": ["usual", "capped"], "max_price": [60, 33]})
    results = solve_table(ITEMS[:1].assign(max_price=60), scenarios=scenarios, commit="price")
    figures = results.attrs["plan"]["commitment"]
    assert (
        set(results.price) == {33}
        and figures["impossible_at_mean"] == 1
        and np.isnan(figures["mean_inputs_loss"])
    )


@pytest.mark.parametrize(
    ("choices", "named"),
    [
        ({"commit": "prise"}, "did you mean price"),
        ({"commit": "price", "criterion": "best"}, "criterion must be"),
        ({"commit": "price", "criterion": "cvar:30"}, "at most 1"),
        ({"commit": "price", "scenarios": None}, "scenarios"),
    ],
)
def test_a_commitment_that_makes_no_sense_is_refused(choices, named):
    with pytest.raises(InputError, match=named):
        solve_table(ITEMS[:1], **{"scenarios": SCENARIOS} | choices)
