"""The simulated shop, against answers known from elsewhere."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.shop import reference, shops
from formulations import Item
from runners.shop.pages.shop_rows import shop_of
from runners.shop.simulation.draws import QUANTILES, Demand, rank_starts, ranks
from runners.shop.simulation.traces import spread, trace
from runners.shop.simulation.trials import Sampling, Trial
from runners.shop.simulation.valuation import valuing_trial

GROCERY = Item(
    current_price=4, current_demand=20, demand_sd=8, c=2, k=5, h=0.02, s=0.3, o=0.2, m=0.1, lead_time=1.5,
    shelf_life=5, theta=0.2, t_d=1, delta=1,
)  # fmt: skip
BREAD = Item(current_price=3, current_demand=20, demand_sd=10, c=1, shelf_life=1)


def trial_of(item, level, cycle=1, price=None):
    return valuing_trial(
        *shop_of(item, {"price": price or item.current_price, "cycle_length": cycle, "order_up_to": level})
    )


def means_of(*arguments, **keywords):
    trial = trial_of(*arguments, **keywords)
    return trial.means(trial.plan.levels)


@pytest.mark.parametrize(
    ("mean", "dispersion", "is_whole", "known"),
    [
        (0.3, 2, False, stats.gamma(0.15, scale=2)),
        (900, 0.01, False, stats.gamma(90_000, scale=0.01)),
        (0.4, 1, True, stats.poisson(0.4)),
        (60, 4, True, stats.nbinom(20, 0.25)),
        (1e6, 1, True, stats.poisson(1e6)),
    ],
)
def test_demand_has_its_distribution_and_is_split_at_random(mean, dispersion, is_whole, known):
    demand = Demand(np.array([mean]), dispersion, is_whole, 0.3)
    oldest, freshest = np.concatenate([demand.quantiles(run)[:, 0] for run in range(8)], axis=1)
    total, marks = oldest + freshest, known.ppf([0.3, 0.5, 0.9, 0.99])
    assert (total.mean(), total.var()) == pytest.approx((known.mean(), known.var()), rel=0.02)
    exact = known.ppf((np.arange(4000) + 0.5) / 4000)
    sold, expected = (np.minimum(each[:, None], marks).mean(axis=0) for each in (total, exact))
    assert sold == pytest.approx(expected, abs=0.003 * known.std())
    assert (freshest - 0.3 * total).var() == pytest.approx(0.21 * mean * is_whole, rel=0.06, abs=1e-12)
    assert not is_whole or ((oldest % 1 == 0) & (freshest % 1 == 0)).all()


def test_each_step_draws_each_quantile_once_in_a_block():
    for starts in rank_starts((5,), 1, 3).reshape(-1, 3).T:
        assert sorted(ranks()[starts[:, None] + np.arange(128)].ravel()) == list(range(QUANTILES))


@pytest.mark.parametrize("name", ["shop", "week"])
def test_the_reference_plans_earn_what_another_simulation_found(name):
    items, best = reference(name)
    for row, shop, plan in shops(items, best):
        means = valuing_trial(shop, plan).means(plan.levels)
        assert means.profit == pytest.approx(best.profit[row], abs=0.004 * means.profit + 3 * means.error), (
            row
        )
        for share in ("fill_rate", "waste_share"):
            assert means.results[share] == pytest.approx(best[share][row], abs=0.005), row


def test_goods_that_keep_one_cycle_are_the_newsvendors():
    demand = stats.gamma(4, scale=5)
    for level in (10, 26, 40):
        sold, means = demand.expect(lambda x, level=level: min(x, level)), means_of(BREAD, level)
        assert means.profit == pytest.approx(3 * sold - level, abs=4 * means.error)
        shares = means.results["fill_rate"], means.results["waste_share"]
        assert shares == pytest.approx((sold / 20, 1 - sold / level), abs=0.005)
    deviation = demand.expect(lambda x: (min(x, 40) - sold) ** 2) ** 0.5
    assert spread(trial_of(BREAD, 40)) == pytest.approx(3 * deviation, rel=0.05)


def test_the_error_is_the_scatter_of_the_profit_between_seeds():
    trial = trial_of(GROCERY, 80, 2)
    found = [trial.on(seed=(7, seed), runs=6).means((80.0,)) for seed in range(30)]
    scatter = np.std([each.profit for each in found], ddof=1)
    assert np.mean([each.error for each in found]) == pytest.approx(scatter, rel=0.35)


def test_finer_steps_change_the_profit_by_little():
    trial = trial_of(GROCERY.replace(demand_sd=16), 80, 2).on(runs=100)
    fine = Trial(trial.shop, trial.plan, replace(trial.sample, steps=32)).means((80.0,))
    assert 0 < abs(trial.means((80.0,)).profit - fine.profit) < 0.002 * fine.money["revenue"]


def test_orders_that_swing_freely_have_settled():
    """Each order counts stock that is about to expire. The figure is from 200,000 cycles of benchmarks.shop_judge."""
    means = means_of(BREAD.replace(current_demand=100, demand_sd=20, lead_time=0.75), 175)
    assert means.results["waste_share"] == pytest.approx(0.2195, abs=0.003)


def test_without_noise_the_papers_policy_earns_the_papers_profit():
    level = (202 - 4 * 36.3812) * (0.08 + np.expm1(0.08 * (1.136 - 0.08)) / 0.08)
    shop, plan = shop_of(
        Item.example().replace(demand_sd=1e-6),
        {"price": 36.3812, "cycle_length": 1.7124, "order_up_to": level},
    )
    means = Trial(shop, plan, Sampling((0,), 1, 1, steps=32)).means(plan.levels)
    assert (means.profit, means.results["order_quantity"]) == pytest.approx((643.9107, 98.3933), rel=3e-4)


def test_customers_who_take_the_freshest_leave_more_to_expire():
    wasted = [
        means_of(GROCERY.replace(theta=0, lifo_share=share), 90, 2).results["waste_share"]
        for share in (0, 0.5, 1)
    ]
    assert wasted[0] + 0.01 < wasted[1] < wasted[2] - 0.01


def test_the_trace_shows_whole_cases_and_no_stock_beside_a_queue():
    run = trace(trial_of(GROCERY.replace(case_size=12), 65, 2))
    assert (run.time[0], run.time[-1]) == pytest.approx((0, 16)) and (np.diff(run.time) > -1e-12).all()
    assert (run.orders % 12 == 0).all() and len(set(run.orders)) > 1
    assert run.order_times[:2] == pytest.approx([0.5, 2.5])
    assert run.stock.max() > 0 and run.backlog.max() > 0 and (run.stock * run.backlog == 0).all()
