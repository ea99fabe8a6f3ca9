"""Laws that every answer must obey, on seeded random items."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import oracle, samples
from runners import solve_table

ITEMS = samples.wide(300, seed=11, decades=4)


@pytest.fixture(scope="module")
def results():
    return solve_table(ITEMS)


def test_every_row_is_answered_and_checked(results):
    assert set(results.status) == {"optimal", "unprofitable", "unbounded", "infeasible"}
    assert "disagree" not in set(results.cross_check)
    concave = results[(results.status == "optimal") & ITEMS.demand_curve.isin(["linear", "quadratic"])]
    assert (concave.optimality_gap <= 1e-6).all()
    assert set(concave[concave.binding == ""].cross_check) == {"agree"}


@pytest.mark.parametrize("limited", [False, True])
def test_a_change_of_units_changes_nothing(results, limited):
    optimal = results.status == "optimal"
    items = samples.with_limits(ITEMS[optimal], results[optimal]) if limited else ITEMS
    time, money, amount = 10 ** np.random.default_rng(0).uniform(-4, 4, (3, len(items)))
    before, after = solve_table(items), solve_table(samples.in_other_units(items, time, money, amount))
    assert list(after.status) == list(before.status) and "failed" not in set(after.status)
    for name, factor in {
        "price": money / amount,
        "cycle_length": time,
        "order_quantity": amount,
        "profit": money / time,
    }.items():
        np.testing.assert_allclose(
            (after[name] / factor)[before.status == "optimal"],
            before[name][before.status == "optimal"],
            rtol=1e-7,
        )


def test_no_random_policy_beats_the_answer(results):
    solved = results[results.status == "optimal"]
    x, rng = oracle.as_arrays(ITEMS.loc[solved.index]), np.random.default_rng(1)
    price, t1, T, profit = (
        solved[name].to_numpy() for name in ("price", "stockout_time", "cycle_length", "profit")
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            oracle.cycle(x, price, t1, T - t1)["profit"].astype(float), profit, rtol=1e-8
        )
        moves = np.exp(rng.normal(size=(3, 400, len(solved))) * np.geomspace(1e-4, 3, 400)[:, None])
        tried = oracle.cycle(
            x, np.clip(price * moves[0], *oracle.price_span(x)), t1 * moves[1], (T - t1) * moves[2]
        )
    assert (np.nanmax(tried["profit"], axis=0) <= profit * (1 + 1e-9)).all()


def test_an_independent_search_finds_the_same_profit(results):
    sample = results[:120][results.status[:120].isin(["optimal", "unprofitable"])]
    best, optimal = (
        oracle.best_without_limits(ITEMS.loc[sample.index]),
        (sample.status == "optimal").to_numpy(),
    )
    np.testing.assert_allclose(best[optimal], sample.profit[optimal], rtol=1e-6)
    margin = (sample.c * oracle.demand(oracle.as_arrays(ITEMS.loc[sample.index]), sample.c.to_numpy())).abs()
    assert (best[~optimal] <= 1e-10 * margin[~optimal]).all()


@pytest.mark.parametrize(
    ("name", "direction"), [*((cost, -1) for cost in ("k", "c", "h", "s", "o", "m", "theta")), ("t_d", 1)]
)
def test_profit_falls_with_each_cost_and_rises_with_freshness(results, name, direction):
    def earned(table: pd.DataFrame) -> pd.Series:
        return table.profit.where(table.status == "optimal", 0)

    finite = results.status.isin(["optimal", "unprofitable"])
    before, after = (
        earned(results[finite]),
        earned(solve_table(ITEMS[finite].assign(**{name: ITEMS[name] * 1.3}))),
    )
    assert (direction * (after - before) >= -1e-10 * before).all()
    assert (direction * (after - before) > 0).sum() > 30
