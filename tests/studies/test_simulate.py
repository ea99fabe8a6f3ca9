"""The simulation, against the model and against a numerical integration of one cycle."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

from formulations import InputError, Item
from runners import simulate, solve
from runners.analysis.risk.samples import read_samples
from runners.cli.main import run
from runners.io.tables.cells import ReadOptions

EXAMPLE = Item.example()
MINE = {"price": 35, "stockout_time": 1, "cycle_length": 1.5}


def quietly(item, **arguments):
    with warnings.catch_warnings(action="ignore"):
        return simulate(item, **arguments)


def integrated_profit(item, rate, last_sale):
    """One cycle of MINE from the planned shelf, by stepping through its differential equations."""

    def change(time, state, decay, rate):
        return [-rate - decay * state[0], state[0], decay * state[0]]

    def empty(time, state, *_):
        return state[0]

    empty.terminal = True
    exact = {"rtol": 1e-12, "atol": 1e-12, "method": "DOP853"}
    shelf = (
        solve_ivp(change, (1, item.t_d), [0, 0, 0], args=(item.theta, 62), **exact).y[0, -1] + 62 * item.t_d
    )
    time, state = 0, [shelf, 0, 0]
    for end, decay in ((item.t_d, 0), (last_sale, item.theta)):
        if state[0] > 1e-9:
            path = solve_ivp(change, (time, end), state, args=(decay, rate), events=empty, **exact)
            time, state = path.t[-1], path.y[:, -1]
    left, stock_time, decayed = state
    backlog = quad(lambda wait: rate / (1 + item.delta * wait), 0, 1.5 - time)[0]
    waiting = quad(lambda wait: rate * wait / (1 + item.delta * wait), 0, 1.5 - time)[0]
    lost = rate * (1.5 - time) - backlog
    costs = item.k + item.c * (shelf + backlog) + item.h * stock_time + item.s * waiting
    return (35 * (rate * time + backlog) - costs - item.o * lost - item.m * (decayed + left)) / 1.5


@pytest.mark.parametrize("rate", [0, 20, 55, 90, 400])
@pytest.mark.parametrize(
    "changes", [{}, {"theta": 0, "delta": 0}, {"theta": 2, "delta": 9, "t_d": 0.5}, {"shelf_life": 1.05}]
)
def test_a_planned_shelf_empties_early_or_late(changes, rate):
    item = EXAMPLE.replace(**changes)
    # At this price, the demand rate is 60 plus the noise.
    found = quietly(item, noise=[rate - 60, 2], cycles=20, **MINE)
    expected = sorted(integrated_profit(item, each, item.shelf_life or 1.5) for each in (rate, 62))
    assert np.unique(found.planned.profits).tolist() == pytest.approx(expected, rel=1e-9)


def test_without_noise_both_readings_are_the_model():
    generator = np.random.default_rng(8)
    rates = [0, 1e-300, 1e-12, 1e-6, 9e-4, 2e-3, 0.3, 6]
    for _ in range(150):
        theta, delta = generator.choice(rates, 2)
        item = EXAMPLE.replace(sigma=0, theta=theta, delta=delta, t_d=generator.choice([0, 0.3, 9]))
        cycle = generator.uniform(0.1, 3)
        share = generator.choice([0, 0.4, 0.9, 1])
        found = quietly(item, price=35, stockout_time=share * cycle, cycle_length=cycle, cycles=2)
        assert [found.matched.mean, found.planned.mean] == pytest.approx([found.model_profit] * 2, rel=1e-11)
        assert found.agrees
        assert "no spread" in found.warnings[0]


@pytest.mark.parametrize("noise", ["normal", "uniform"])
def test_the_interval_covers_the_model_19_times_in_20(noise):
    runs = [simulate(EXAMPLE, noise=noise, cycles=50, seed=seed, **MINE) for seed in range(300)]
    assert 0.91 < np.mean([each.agrees for each in runs]) < 0.99


def test_the_spread_is_that_of_the_noise():
    best = solve(EXAMPLE, k=1500, sigma=10)
    found = simulate(best.item)
    # With orders that match demand, profit is linear in the noise.
    profit = norm(best.profit, 10 * (best.profit + best.money["ordering"]) / best.demand_rate)
    assert found.agrees
    assert found.matched.chance_of_loss == pytest.approx(profit.cdf(0), abs=0.005)
    assert found.matched.quantiles[5] == pytest.approx(profit.ppf(0.05), abs=0.03 * profit.std())
    assert (found.matched.fill_rate, found.matched.waste_share) == pytest.approx(
        (best.fill_rate, best.waste_share)
    )
    assert found.gap == pytest.approx(found.matched.mean - found.planned.mean)
    assert found.gap_interval[0] > 0
    assert found.planned.waste_share > found.matched.waste_share
    uniform = simulate(best.item, noise="uniform").matched.profits
    assert np.ptp(uniform) == pytest.approx(math.sqrt(12) * profit.std(), rel=1e-3)


def test_the_seed_fixes_the_draws():
    first, again, other = (simulate(EXAMPLE, cycles=99, seed=seed, **MINE) for seed in (1, 1, 2))
    assert first == again
    assert first.matched.mean != other.matched.mean


def test_cutting_demand_off_at_zero_is_reported():
    with pytest.warns(UserWarning, match="cut off at 0"):
        found = simulate(EXAMPLE.replace(sigma=60))
    assert not found.agrees
    assert found.matched.profits.min() == pytest.approx(-250 / found.cycle_length)


def test_samples_with_another_mean_are_reported_and_still_check_the_model():
    with pytest.warns(UserWarning, match="the samples' mean is 12"):
        found = simulate(EXAMPLE, noise=[10, 14])
    assert found.agrees
    assert found.model_profit > solve(EXAMPLE).profit


def test_limits_are_kept_by_the_plan_and_watched_in_each_cycle():
    item = EXAMPLE.replace(max_stock=40)
    found = simulate(item)
    assert found.planned.over_limit == {"max_stock": 0}
    assert found.matched.over_limit["max_stock"] == pytest.approx(0.5, abs=0.01)
    assert "breaks max_stock = 40" in quietly(item, cycles=2, **MINE).warnings[0]


@pytest.mark.parametrize(
    ("changes", "arguments", "cause"),
    [
        ({"k": 0}, {}, "unbounded"),
        ({"k": 1e6}, {}, "unprofitable"),
        ({"sigma": 1e300}, {}, "too large"),
        ({}, {"price": 35}, "missing stockout_time, cycle_length"),
        ({}, {"cycles": 1}, "cycles must be"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"noise": "poisson"}, "normal or uniform"),
        ({}, {"noise": [1, math.nan]}, "finite numbers"),
        ({}, {"noise": [-500, -400]}, "samples' mean of -450"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(EXAMPLE.replace(**changes), **arguments)


@pytest.mark.parametrize(
    "text",
    [
        "3\n1.5\n-2\n",
        "3,\n1.5,\n-2,\n",
        "residual\r\n3\r\n1.5\r\n\r\n-2\r\n",
        "day,noise\n,units/day\n1,3\n2,1.5\n3,-2\n",
        "noise\n3\n1,5\n-2\n",
        "Week 3, shop A\nNoise (units)\n3\n1.5\n-2\n",
        "day;noise\n1;3\n2;1,5\n3;-2\n4;\n",
        '{"noise": 3}\n{"noise": 1.5}\n{"noise": -2}\n',
    ],
)
def test_samples_are_read_as_people_save_them(text, tmp_path):
    (tmp_path / "noise").write_text(text)
    assert read_samples(tmp_path / "noise", None, ReadOptions(), print).tolist() == [3, 1.5, -2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("noise\n1\nmany\n", "line 3: a sample must be a finite number, not 'many'"),
        ("1,5\n2,7\n", "has no column 'noise'"),
        ("day,sold\n1,5\n", "has no column 'noise'"),
        ("noise\n1,250\n", "ambiguous"),
        ("day,noise\n1,2\n2,3\nTotal,5\n", "line 4: the row 'Total' is a summary"),
        ("noise\n", "holds no samples"),
    ],
)
def test_a_doubtful_file_of_samples_is_refused(text, cause, tmp_path, capsys):
    (tmp_path / "noise.csv").write_text(text)
    assert run(["simulate", "--example", "--samples", str(tmp_path / "noise.csv")]) == 2
    assert cause in capsys.readouterr().err


def test_command_gives_the_functions_figures(tmp_path, capsys):
    (tmp_path / "days.csv").write_text("day,miss\n1,-1\n2,5\n")
    flags = [
        "simulate",
        "--example",
        "--samples",
        str(tmp_path / "days.csv"),
        "--column",
        "miss",
        "--seed",
        "4",
    ]
    expected = simulate(EXAMPLE, noise=[-1, 5], seed=4)
    assert run([*flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["planned"]["mean"] == expected.planned.mean
    assert run(flags) == 0
    assert f"{expected.planned.mean:.4f}" in capsys.readouterr().out
