"""Valuing a policy that the user already runs."""

import json
import math

import pytest

from formulations import InputError, Item
from runners import evaluate, solve
from runners.cli.main import run

EXAMPLE = Item.example()
MINE = {"price": 35, "stockout_time": 1, "cycle_length": 1.5}
FLAGS = ["evaluate", "--example", "--price", "35", "--stockout-time", "1", "--cycle-length", "1.5"]


def test_costs_are_those_of_a_plain_sawtooth():
    mine = evaluate(EXAMPLE.replace(theta=0, delta=0), **MINE)
    # 62 units a day: a triangle of stock for a day, and one of backlog for half a day.
    per_cycle = {
        "revenue": 35 * 93,
        "purchasing": 20 * 93,
        "ordering": 250,
        "holding": 31,
        "backlogging": 5 * 7.75,
    }
    expected = dict.fromkeys(mine.money, 0) | {name: amount / 1.5 for name, amount in per_cycle.items()}
    assert mine.money == pytest.approx(expected, rel=1e-13)
    assert mine.profit == pytest.approx(2 * expected["revenue"] - sum(expected.values()), rel=1e-13)
    assert (mine.order_quantity, mine.peak_stock, mine.max_backlog) == pytest.approx((93, 62, 31))


@pytest.mark.parametrize(
    "changes", [{}, {"t_d": 5}, {"max_stock": 40}, {"case_size": 24}, {"max_wait": 0}, {"fixed_price": 21}]
)
def test_the_optimum_loses_nothing_and_breaks_nothing(changes):
    best = solve(EXAMPLE, **changes)
    mine = evaluate(best.item, **{name: getattr(best, name) for name in MINE})
    assert mine.profit_lost == pytest.approx(0, abs=1e-9)
    assert mine.money == pytest.approx(best.money, rel=1e-11)
    assert mine.broken_limits == {}


@pytest.mark.parametrize(
    ("limit", "broken", "kept"),
    [
        ("min_price", 36, 35), ("max_price", 34, 35), ("fixed_price", 36, 35), ("max_stock", 61, 62),
        ("min_order", 94, 93), ("max_order", 92, 93), ("case_size", 30, 31), ("case_size", 500, 93),
        ("max_spend", 1859, 1860), ("shelf_life", 0.9, 1), ("min_cycle", 1.6, 1.5), ("max_cycle", 1.4, 1.5),
        ("fixed_cycle", 1.4, 1.5), ("min_fill_rate", 0.7, 2 / 3), ("max_wait", 0.4, 0.5),
    ],
)  # fmt: skip
def test_a_limit_is_flagged_only_when_broken(limit, broken, kept):
    item = EXAMPLE.replace(theta=0, delta=0)
    assert list(evaluate(item.replace(**{limit: broken}), **MINE).broken_limits) == [limit]
    assert evaluate(item.replace(**{limit: kept}), **MINE).broken_limits == {}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"price": 60}, "demand at price 60 is -38"),
        ({"price": math.nan}, "price must be a finite number"),
        ({"stockout_time": -1}, "stockout_time must be a finite number"),
        ({"stockout_time": 2}, "must not exceed cycle_length"),
        ({"stockout_time": 0, "cycle_length": 0}, "cycle_length must be above 0"),
        ({"stockout_time": 1e5, "cycle_length": 1e5}, "too large"),
    ],
)
def test_an_impossible_policy_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(EXAMPLE, **MINE | changes)


def test_command_says_when_a_policy_wins_by_breaking_a_limit(capsys):
    assert run([*FLAGS, "--max-waste", "0"]) == 0
    printed = capsys.readouterr().out
    assert "Not allowed: the policy breaks max_waste = 0" in printed
    assert " less." in printed
    assert run([*FLAGS, "--max-waste", "0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["profit_lost"] == found["optimum"]["profit"] - found["profit"] < 0


def test_a_policy_is_valued_even_without_an_optimum(capsys):
    assert run([*FLAGS, "--k", "0"]) == 0
    printed = capsys.readouterr().out
    assert "no optimum. Unbounded: order_cost is 0" in printed
    assert f"earns {evaluate(EXAMPLE, **MINE).profit + 250 / 1.5:.4f}" in printed


def test_a_price_at_which_production_cannot_keep_up_is_named():
    with pytest.raises(InputError, match="is 62; it must be below production_rate"):
        evaluate(EXAMPLE, **MINE, production_rate=60)
