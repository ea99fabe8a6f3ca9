"""A user's own variations, against built-in inputs that say the same, or against the independent search."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

from benchmarks import oracle, samples
from formulations import GOODS, MONEY, TIME, Decision, Input, Item, Split, Variation
from runners import solve, solve_table
from runners.cli.main import run

ITEMS = samples.typical(3, seed=5).assign(t_d=[0.08, 0.9, 4], a=[220, 240, 260])


class Advertising(Variation):
    """The built-in promotion, with the money spent as its decision."""

    inputs = [Input("doubling_cost", unit=MONEY / TIME, above=0)]
    decisions = [Decision("advertising_spend", unit=MONEY / TIME)]

    def demand(self, m, rate):
        return rate * (1 + pyo.sqrt(m.advertising_spend / m.doubling_cost))

    def cost(self, m):
        return m.advertising_spend


class Novelty(Variation):
    inputs = [Input("half_life", unit=TIME, above=0)]

    def course(self, m, time, share):
        return share * 0.5 ** (time / m.half_life)


class Queue(Variation):
    inputs = [Input("mean_patience", unit=TIME, above=0)]

    def patience(self, m, wait, share):
        return pyo.exp(-wait / m.mean_patience)


class Rayleigh(Variation):
    inputs = [Input("rayleigh", choices=("yes",))]

    def decay(self, m, age, exponent):
        return exponent**2


class Trucks(Variation):
    inputs = [Input("payload", unit=GOODS, above=0), Input("truck_cost", unit=MONEY, default=40.0)]
    decisions = [Decision("trucks", lower=1, upper=10, integer=True)]

    def cost(self, m):
        return {"haulage": m.truck_cost * m.trucks / m.cycle_length}

    def constraints(self, m):
        return {"capacity": m.order_quantity <= m.payload * m.trucks}


class FreeDelivery(Variation):
    inputs = [Input("free_from", unit=GOODS, above=0), Input("delivery_fee", unit=MONEY)]
    regimes = [Split("delivered_free", "order_quantity", at="free_from")]

    def cost(self, m):
        return 0 if m.regime["delivered_free"] else m.delivery_fee / m.cycle_length


def searched(items):
    return np.array([oracle.best_policy(row).profit for _, row in items.iterrows()])


@pytest.mark.parametrize("limits", [{}, {"max_stock": 45, "case_size": 12, "display_effect": 0.01}])
@pytest.mark.parametrize(
    ("variation", "own", "built_in"),
    [
        (Advertising, {"doubling_cost": 2000}, {"promotion_cost": 2000}),
        (Novelty, {"half_life": 3}, {"demand_fade": np.log(2) / 3}),
        (Queue, {"mean_patience": 2}, {"waiting_curve": "exponential", "delta": 0.5}),
        (Rayleigh, {"rayleigh": "yes", "theta": 0.4}, {"decay_shape": 2, "theta": 0.4}),
    ],
)
def test_each_step_matches_the_search(variation, own, built_in, limits):
    results = solve_table(ITEMS.assign(**own, **limits), variations=[variation])
    np.testing.assert_allclose(results.profit, searched(ITEMS.assign(**built_in, **limits)), rtol=1e-6)


def test_two_combine_and_a_row_without_their_inputs_is_the_papers():
    own = ITEMS.assign(doubling_cost=[2000, 2000, None], half_life=[3, None, None])
    results = solve_table(own, variations=[Advertising, Novelty])
    built_in = ITEMS.assign(promotion_cost=own.doubling_cost, demand_fade=np.log(2) / own.half_life)
    np.testing.assert_allclose(results.profit, searched(built_in), rtol=1e-6)
    assert list(results.cross_check) == ["not_applicable", "not_applicable", "agree"]


def test_a_whole_number_and_a_constraint():
    items = ITEMS.assign(payload=[20, 45, 70])
    by_count = np.array(
        [
            solve_table(ITEMS.assign(k=ITEMS.k + 40 * n, max_order=items.payload * n)).profit
            for n in range(1, 11)
        ]
    )
    results = solve_table(items, variations=[Trucks])
    np.testing.assert_allclose(results.profit, np.nanmax(by_count, axis=0), rtol=1e-8)
    assert list(results.trucks) == list(1 + np.nanargmax(by_count, axis=0))
    assert (results.shadow_capacity > 0).any()


def test_a_jump_in_cost_as_two_regimes():
    items = ITEMS.assign(free_from=[150, 600, 50], delivery_fee=120)
    paid, free = (
        solve_table(ITEMS.assign(k=ITEMS.k + 120)),
        solve_table(ITEMS.assign(min_order=items.free_from)),
    )
    results = solve_table(items, variations=[FreeDelivery])
    np.testing.assert_allclose(results.profit, np.fmax(paid.profit, free.profit), rtol=1e-8)


def test_a_decision_and_its_money_on_one_item():
    class Packaging(Variation):
        inputs = [Input("wrap_cost", unit=MONEY / GOODS)]
        decisions = [Decision("wrap", upper=1)]

        def decay_rate(self, m, rate):
            return rate * (1 - m.wrap) ** 2

        def cost(self, m):
            return m.wrap_cost * m.wrap * m.order_quantity / m.cycle_length

    result = solve(Item.example(), variations=[Packaging], wrap_cost=2)
    best = minimize_scalar(
        lambda wrap: -solve(Item.example(), c=20 + 2 * wrap, theta=0.08 * (1 - wrap) ** 2).profit,
        bounds=(0, 1),
    )
    assert (result.profit, result.wrap) == (
        pytest.approx(-best.fun, rel=1e-8),
        pytest.approx(best.x, abs=1e-4),
    )
    assert result.money["packaging"] == pytest.approx(
        2 * result.wrap * result.order_quantity / result.cycle_length
    )


def test_in_a_joint_plan():
    own = solve_table(ITEMS.assign(doubling_cost=2000), variations=[Advertising], shared_space=200)
    built_in = solve_table(ITEMS.assign(promotion_cost=2000), shared_space=200)
    np.testing.assert_allclose(own.profit, built_in.profit, rtol=1e-6)
    assert own.peak_stock.sum() == pytest.approx(200)


def test_from_a_file_on_two_processes(tmp_path):
    (tmp_path / "fee.py").write_text(
        "from formulations import Input, Variation\n"
        "class Fee(Variation):\n"
        "    inputs = [Input('order_fee')]\n"
        "    def cost(self, m):\n"
        "        return m.order_fee / m.cycle_length\n"
    )
    items = samples.typical(12_000)
    items.assign(order_fee=np.where(items.index % 1000, np.nan, 50)).to_csv(tmp_path / "in.csv", index=False)
    command = ["batch", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), "--jobs", "2"]
    assert run([*command, "--variation", f"{tmp_path / 'fee.py'}:Fee", "--max-stock", "50"]) == 0
    expected = solve_table(items[::1000].assign(k=items.k + 50, max_stock=50))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").profit[::1000], expected.profit, rtol=1e-8)
