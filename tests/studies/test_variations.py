"""Each study follows an item's variations, its steps, and its lack of a price."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp

from formulations import MONEY, Decision, Input, InputError, Item, Split, Variation
from formulations.cycles.steady import SteadyCycle
from runners import evaluate, figures, report, sensitivity, simulate, solve, solve_table
from runners.cli.main import run

EXAMPLE = Item.example()
MINE = {"price": 35, "stockout_time": 1, "cycle_length": 1.5}
EOQ = Item(cost_only=True, a=800, k=25, c=2, h=1, theta=0, max_wait=0)
REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "variations.csv")


class Van(Variation):
    """A fee on each long cycle, a tax on waste, and whole helpers who raise demand."""

    inputs = [Input("van_fee", unit=MONEY), Input("van_from", default=2.0)]
    decisions = [Decision("helpers", upper=5, integer=True)]
    regimes = [Split("long", "cycle_length", at="van_from")]

    def demand(self, m, rate):
        return rate * (1 + 0.05 * m.helpers)

    def cost(self, m):
        fee = m.van_fee * m.regime["long"] / m.cycle_length
        return {"van": fee, "wages": 10 * m.helpers**2, "waste_tax": 2 * m.units_spoiled / m.cycle_length}

    def constraints(self, m):
        return {"van_load": m.order_quantity <= 150}


def policy(result):
    return {name: getattr(result, name) for name in MINE}


def quietly(item, **arguments):
    with warnings.catch_warnings(action="ignore"):
        return simulate(item, **arguments)


@pytest.mark.parametrize("case", REFERENCE.query("expected_status == 'optimal'").case[:-5:5])
def test_a_reference_policy_has_its_profit_in_the_model_and_in_the_simulation(case):
    row = REFERENCE.set_index("case").loc[case].dropna()
    item = Item(**{name: value for name, value in row.items() if not name.startswith("expected_")})
    best = solve(item)
    given = policy(best) | {name: best.added[name] for name in best.added.keys() - {"unit_cost_paid"}}
    mine, found = evaluate(item, **given), quietly(item, cycles=2)
    assert [mine.profit, found.matched.mean, found.planned.mean] == pytest.approx(
        [row.expected_profit] * 3, rel=1e-6
    )
    assert (mine.broken_limits, found.agrees) == ({}, True)
    assert mine.added == pytest.approx(best.added)
    assert mine.money == pytest.approx(best.money, rel=1e-9, abs=1e-9)
    assert found.matched.money | {"extra_cost": 0} == pytest.approx(best.money, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("rate", [30, 100])
def test_a_planned_shelf_under_every_variation_at_once(rate):
    changes = {"decay_shape": 1.5, "theta": 0.6, "demand_fade": 0.3, "display_effect": 0.1}
    changes |= {"credit_period": 0.6, "interest_earned": 0.05, "interest_charged": 0.2, "promotion_cost": 900}
    item = EXAMPLE.replace(**changes, waiting_curve="exponential", preservation_effect=0.1)
    theta, exact = 0.6 * math.exp(-0.3), {"rtol": 1e-11, "atol": 1e-11, "max_step": 0.05}

    def change(time, state, rate):
        sales = 1.2 * rate * math.exp(-0.3 * time) + 0.1 * state[0]
        decay = 1.5 * theta * math.sqrt(theta * max(time - 0.08, 0))
        return [
            -sales - decay * state[0],
            sales,
            state[0],
            sales * max(0.6 - time, 0),
            state[0] * (time > 0.6),
        ]

    def empty(time, state, rate):
        return state[0]

    def short(share):
        return quad(lambda t: 1.2 * rate * math.exp(-0.3 * t) * share(1.5 - t), path.t[-1], 1.5)[0]

    empty.terminal = True
    shelf = solve_ivp(change, (1, 0), [0] * 5, args=(62,), **exact).y[0, -1]
    path = solve_ivp(change, (0, 1.5), [shelf, 0, 0, 0, 0], args=(rate,), events=empty, **exact)
    _, sold, stock_time, banked, unpaid = path.y[:, -1]
    backlog, waiting = short(lambda x: math.exp(-0.1 * x)), short(lambda x: x * math.exp(-0.1 * x))
    costs = 250 + 20 * (shelf + backlog) + stock_time + 5 * waiting + 25 * (short(lambda x: 1) - backlog)
    costs += 23 * (shelf - sold) + 0.2 * 20 * unpaid - 0.05 * 35 * (banked + 0.6 * backlog)
    expected = (35 * (sold + backlog) - costs) / 1.5 - 900 * 0.2**2 - 3

    found = quietly(item, noise=[rate - 60], cycles=2, promotion_lift=0.2, preservation_spend=3, **MINE)
    assert found.planned.mean == pytest.approx(expected, rel=1e-7)


def test_a_discount_begins_exactly_at_its_threshold():
    item = EXAMPLE.replace(theta=0, delta=0, discount_1_cost=19, discount_1_from=93)
    earned, missed = evaluate(item, **MINE), evaluate(item, discount_1_from=93.001, **MINE)
    assert (earned.unit_cost_paid, missed.unit_cost_paid) == (19, 20)
    assert earned.profit - missed.profit == pytest.approx(62)
    with pytest.warns(
        UserWarning, match=r"(49|50)\S*% of the matched cycles fall on the other side of discount_1_from"
    ):
        assert simulate(item, cycles=20_000, **MINE).agrees


def test_a_users_variation_in_each_study():
    own = {"variations": [Van], "van_fee": 30, "van_from": 1.5}
    plain, mine = evaluate(EXAMPLE, **MINE), evaluate(EXAMPLE, helpers=0, **own, **MINE)
    assert mine.profit == pytest.approx(plain.profit - 20 - 2 / 23 * plain.money["spoilage"])
    assert mine.money["van"] == 20 and mine.optimum.helpers == 2
    broken = evaluate(EXAMPLE, **own, price=35, stockout_time=2, cycle_length=3, helpers=1.5).broken_limits
    assert list(broken) == ["helpers", "van_load"]

    found = simulate(EXAMPLE, cycles=2000, **own)
    assert found.agrees and found.decisions == {"helpers": 2}
    assert found.planned.money["waste_tax"] == pytest.approx(2 / 23 * found.planned.money["spoilage"])

    table = sensitivity(EXAMPLE, steps=[-50], parameters=["van_from"], **own).table
    assert table.profit[0] == pytest.approx(solve(mine.optimum.item, van_from=0.75).profit)
    assert table.kept_profit[0] == pytest.approx(mine.optimum.profit - 30 / 1.5)


def test_a_users_variation_on_the_command_line(tmp_path, capsys):
    (tmp_path / "tax.py").write_text(
        "from formulations import Input, Variation\n"
        "class SalesTax(Variation):\n"
        "    inputs = [Input('tax_rate')]\n"
        "    def cost(self, m): return m.tax_rate * m.revenue\n"
    )
    flags = ["--example", "--variation", str(tmp_path / "tax.py"), "--tax-rate", "0.05"]
    given = ["--price", "35", "--stockout-time", "1", "--cycle-length", "1.5"]
    # The tax is a cut in the price, which a steeper demand curve gives too.
    tax = f"{-solve(EXAMPLE, b=4 / 0.95).money['revenue'] * 0.05 / 0.95:.4f}"
    for command, expected in (
        (["solve"], f"sales tax {tax}"),
        (["evaluate", *given], f"sales tax {-0.05 * evaluate(EXAMPLE, **MINE).money['revenue']:.4f} {tax}"),
        (["simulate", "--sigma", "0"], f"sales tax {tax} {tax}"),
        (["sensitivity", "--steps", "10"], "tax_rate +10%"),
        (["report", "-o", "-"], f"sales tax</td><td>{tax}"),
    ):
        assert run([*command, *flags]) == 0
        assert expected in " ".join(capsys.readouterr().out.split())


def test_a_cycle_of_the_users_own_is_not_taken_for_the_papers():
    class OwnCycle(Variation):
        def cycle(self):
            return type("Own", (SteadyCycle,), {})

    item = EXAMPLE.replace(variations=[OwnCycle])
    assert evaluate(item, **MINE).profit == pytest.approx(evaluate(EXAMPLE, **MINE).profit)
    with pytest.raises(InputError, match="simulate does not cover own_cycle"):
        simulate(item, **MINE)


def test_a_variations_inputs_and_decisions_are_in_the_sensitivity():
    study = sensitivity(EXAMPLE, promotion_cost=1500, decay_shape=1.5, steps=[-50])
    table, base = study.table.set_index("parameter"), study.base
    assert table.promotion_lift["promotion_cost"] == pytest.approx(
        solve(base.item, promotion_cost=750).promotion_lift
    )
    assert table.kept_profit["promotion_cost"] == pytest.approx(base.profit + base.money["promotion"] / 2)
    assert table.status["decay_shape"] == "invalid"
    assert study.elasticities.profit["promotion_cost"] == pytest.approx(
        -base.money["promotion"] / base.profit, rel=1e-5
    )
    assert study.elasticities.notna().all(axis=None)


def test_without_a_price_the_studies_are_of_cost(capsys):
    mine = evaluate(EOQ, stockout_time=0.5, cycle_length=0.5)
    assert (mine.price, mine.profit) == (None, None)
    assert (mine.running_cost, mine.profit_lost) == pytest.approx((250, 50))
    study = sensitivity(EOQ, steps=[300], parameters=["k", "c"])
    assert study.table.running_cost.tolist() == pytest.approx([400, 200])
    assert study.table.kept_running_cost.tolist() == pytest.approx([500, 200])
    assert study.elasticities.running_cost.tolist() == pytest.approx([0.5, 0], abs=1e-6)
    assert quietly(EOQ, cycles=2).matched.mean == pytest.approx(-200)
    assert figures(EOQ)["money"].axes[0].patches[-1].get_width() == pytest.approx(200)

    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, value in EOQ.replace(theta=1, t_d=0, m=1).to_dict().items()
    ]
    assert run(["solve", *flags]) == 0
    printed = capsys.readouterr().out
    *costs, total = (float(line.split()[-1]) for line in printed.split("\n\n")[1].splitlines()[1:])
    assert sum(costs) == pytest.approx(total, abs=1e-3)
    assert not any(word in printed.lower() for word in ("charge", "revenue", "profit"))


def test_steps_are_kept_by_the_best_policy_and_checked_in_yours():
    item = EXAMPLE.replace(price_step=1, price_ending=0.99, cycle_step=0.5)
    assert list(evaluate(item, **MINE | {"cycle_length": 1.4}).broken_limits) == ["price_step", "cycle_step"]
    assert evaluate(item, **MINE | {"price": 34.99}).broken_limits == {}
    table = sensitivity(item, steps=[-50, 50], parameters=["c"]).table.dropna(subset="price")
    np.testing.assert_allclose(table.price % 1, 0.99)
    np.testing.assert_allclose(table.cycle_length % 0.5, 0)


def test_a_decision_that_is_left_out_is_named(capsys):
    flags = ["evaluate", "--example", "--promotion-cost", "900", "--json"]
    flags += ["--price", "35", "--stockout-time", "1", "--cycle-length", "1.5"]
    assert run(flags) == 0
    assert json.loads(capsys.readouterr().out)["notes"] == ["promotion_lift was not given, and is taken as 0"]
    assert run([*flags, "--decision", "promotion_lift=10%"]) == 0
    assert json.loads(capsys.readouterr().out)["money"]["promotion"] == pytest.approx(9)
    assert run([*flags, "--decision", "lift=1"]) == 2


@pytest.mark.parametrize(
    ("item", "given", "cause"),
    [
        (EXAMPLE, {"promotion_lift": 0.1}, "promotion_lift is no decision of this item"),
        (EXAMPLE, {"order_up_to": 50}, "no demand_sd"),
        (EXAMPLE, {"promotion_cost": 9, "promotion_lift": -0.1}, "promotion_lift must be 0 or more"),
        (EXAMPLE, {"variations": [Van], "van_fee": 1}, "missing helpers"),
        (EOQ, {}, "has no price"),
        (Item(current_price=30, current_demand=9, c=2, k=5, h=1, demand_sd=0), {}, "needs an elasticity"),
    ],
)
def test_a_policy_must_be_one_of_the_items(item, given, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(item, **MINE, **given)


@pytest.mark.parametrize(
    ("lead", "words"),
    [
        (0.05, "0.2000 after a delivery, when 40.0000 units are left."),
        (0.6, "0.1500 after a delivery, when 80.0000 units are left and 2 earlier orders are on the way."),
    ],
)
def test_a_lead_time_says_when_to_order(lead, words, capsys):
    flags = [
        "--cost-only",
        "--a",
        "800",
        "--k",
        "25",
        "--c",
        "2",
        "--h",
        "1",
        "--theta",
        "0",
        "--max-wait",
        "0",
    ]
    assert run(["solve", *flags, "--lead-time", str(lead)]) == 0
    assert words in capsys.readouterr().out


def test_results_are_plotted_against_a_word_or_a_users_input():
    rows = pd.DataFrame([EXAMPLE.to_dict()] * 3)
    results = solve_table(rows.assign(waiting_curve=["", "exponential", "none"]))
    axes = figures(results)["profit_against_waiting_curve"].axes[0]
    assert [each.get_text() for each in axes.get_xticklabels()] == ["hyperbolic", "exponential", "none"]
    assert axes.lines[0].get_ydata() == pytest.approx(results.profit)
    assert "Profit against van_fee" in report(
        results.assign(waiting_curve="", van_fee=[1, 2, 3]), variations=[Van]
    )
