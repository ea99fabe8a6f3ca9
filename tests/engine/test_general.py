"""The general route against the paper's, which is proven; and what it says where there is no optimum."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks import oracle, samples
from formulations import Decision, Input, InputError, Item, Variation
from runners import solve, solve_table

EXAMPLE = Item.example()


class Nothing(Variation):
    """It changes no formula, but takes a row off the paper's route."""

    def cost(self, m):
        return 0


def assert_routes_agree(items):
    paper, general = solve_table(items), solve_table(items, variations=[Nothing])
    assert list(general.status) == list(paper.status)
    pays = paper.status == "optimal"
    noise = 1e-10 * paper.price * paper.demand_rate
    assert ((general.profit - paper.profit).abs() <= 1e-7 * paper.profit + noise)[pays].all()
    assert general.optimality_gap.isna().all() and set(general.cross_check) == {"not_applicable"}
    return paper[pays], general[pays]


def test_it_finds_the_proven_answers_in_any_units():
    paper, _ = assert_routes_agree(samples.wide(400, seed=11))
    assert 100 < len(paper) < 350


def test_it_finds_the_same_answers_and_shadow_prices_under_limits():
    items = samples.wide(80, seed=12, decades=3)
    free = solve_table(items)
    items = samples.with_limits(items[free.status == "optimal"], free[free.status == "optimal"], cases=False)
    paper, general = assert_routes_agree(items)
    for name in paper.filter(like="shadow_"):
        worth = (general[name] - paper[name]) * items[name.removeprefix("shadow_")] / paper.profit
        assert (worth.abs().dropna() < 1e-4).all(), name


def test_a_second_peak_at_a_dear_price_on_a_limit():
    item = Item(
        demand_curve="exponential", a=6964.7, b=3.1406, mu=175, k=246.19, c=0.35624, h=0.15194, s=0.022286,
        o=0.41531, m=0.87337, theta=6.9622, delta=0.11384, t_d=0.08706, max_price=9.7424, max_stock=53.211,
        min_order=379.33, fixed_cycle=2.1537, max_waste=0.027664,
    )  # fmt: skip
    assert solve(item, variations=[Nothing]).profit == pytest.approx(solve(item).profit, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"k": 0}, "unbounded", "shorter cycle"),
        ({"h": 0, "theta": 0}, "unbounded", "longer cycle"),
        ({"s": 0, "delta": 0}, "unbounded", "longer shortage"),
        ({"b": 0}, "unbounded", "max_price"),
        ({"cost_only": True, "demand_fade": 0.2}, "unbounded", "faded"),
        ({"display_effect": 0.1, "theta": 0.5, "preservation_effect": 0.001}, "unbounded", "display"),
        ({"k": 1e5}, "unprofitable", "order_cost"),
        ({"c": 60}, "unprofitable", "no demand"),
        ({"max_price": 15}, "unprofitable", "below unit_cost"),
        ({"min_order": 500, "max_cycle": 1, "max_wait": 3}, "infeasible", "min_order = 500, max_cycle = 1;"),
    ],
)
def test_items_without_an_optimum(changes, status, words):
    result = solve(EXAMPLE, variations=[Nothing], **changes)
    assert (result.status, result.profit) == (status, None) and words in result.message


@pytest.mark.parametrize(
    "limits", [{"max_waste": 0}, {"min_fill_rate": 1}, {"max_stock": 0}, {"max_wait": 0}]
)
def test_a_limit_at_its_extreme(limits):
    paper, general = solve(EXAMPLE, **limits), solve(EXAMPLE, variations=[Nothing], **limits)
    assert (general.profit, general.binding) == (pytest.approx(paper.profit, rel=1e-10), paper.binding)
    assert general.shadow_prices == pytest.approx(paper.shadow_prices, rel=1e-6)


def test_a_display_that_pays_only_where_nobody_else_buys():
    item = Item(
        demand_curve="exponential", a=2200, b=10, k=3.8, c=0.2, h=0.006, s=0.003, o=0.67, m=0.27, theta=2.2,
        delta=0.09, t_d=0.87, display_effect=0.09, max_price=17,
    )  # fmt: skip
    assert (solve(item).status, solve(item, max_price=3).status) == ("unbounded", "optimal")


def test_fade_makes_never_ordering_again_cheapest_unless_the_backlog_stays():
    item = Item(
        cost_only=True,
        a=1700,
        k=1600,
        c=4,
        h=0.1,
        s=9,
        o=480,
        m=2,
        theta=5,
        delta=0.1,
        t_d=0.02,
        demand_fade=0.17,
    )
    assert (solve(item).status, solve(item, delta=0).status) == ("unbounded", "optimal")
    assert solve(item, waiting_curve="exponential", delta=0.005, max_order=500).status == "unbounded"


def test_a_decision_without_which_the_model_overflows():
    item = samples.typical(1).assign(
        a=23.148, b=0.33731, mu=0, k=15007, c=9.9964, h=0, s=3.2234, o=0, m=2.1258, theta=0.011184, delta=0.006,
        t_d=6.2339, decay_shape=2.2677, preservation_effect=0.033726, case_size=285.22,
    )  # fmt: skip
    np.testing.assert_allclose(solve_table(item).profit, oracle.best_policy(item.iloc[0]).profit, rtol=1e-7)


def test_a_decision_that_changes_nothing_is_no_obstacle():
    class Idle(Variation):
        decisions = [Decision("idle")]

    assert solve(EXAMPLE, variations=[Idle]).profit == pytest.approx(solve(EXAMPLE).profit, rel=1e-10)


def test_a_cost_that_ripples_with_the_cycle():
    def whole_days_are_cheaper(m):
        m.extra_cost.expr -= 60 * pyo.cos(2 * np.pi * m.cycle_length)

    cycles = np.linspace(0.5, 4, 351)
    held = solve_table(pd.DataFrame(EXAMPLE.to_dict() | {"fixed_cycle": cycles}))
    best = (held.profit + 60 * np.cos(2 * np.pi * cycles)).max()
    assert best <= solve(EXAMPLE, customize=whole_days_are_cheaper).profit <= best + 0.05


def test_integrals_that_need_more_nodes_get_them():
    class Coarse(Variation):
        nodes = 2

        def course(self, m, time, share):
            return share * pyo.exp(-0.2 * time)

    assert solve(EXAMPLE, variations=[Coarse]).profit == pytest.approx(
        solve(EXAMPLE, demand_fade=0.2).profit, rel=1e-7
    )


def test_a_profit_that_the_integration_refutes_is_not_shown():
    class WrongForms(Variation):
        def patience(self, m, wait, share):
            return pyo.exp(-wait)

        def waiting_integrals(self, m, shortage, choose):
            return shortage, shortage**2 / 2, 0

    result = solve(EXAMPLE, variations=[WrongForms])
    assert (result.status, result.profit) == ("failed", None) and "integration" in result.message


def test_a_long_shortage_counts_its_lost_sales():
    class Impatient(Variation):
        def patience(self, m, wait, share):
            return pyo.exp(-wait / 2)

    best = oracle.best_policy(samples.typical(1).assign(waiting_curve="exponential", delta=0.5).iloc[0])
    np.testing.assert_allclose(solve_table(samples.typical(1), variations=[Impatient]).profit, best.profit)


def test_a_variations_cost_may_share_its_name_with_an_input():
    class Levy(Variation):
        inputs = [Input("levy")]

        def cost(self, m):
            return m.levy

    assert solve(EXAMPLE, variations=[Levy], levy=3).money["levy_cost"] == 3


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.profit.set_sense(pyo.minimize), "minimises profit"),
        (lambda m: m.add_component("maximand", pyo.Var()), "maximand, whose name perishopt uses"),
        (lambda m: m.del_component("holding"), "removes holding"),
        (lambda m: setattr(m.price, "domain", pyo.Integers), "price_step"),
        (lambda m: m.extra_cost.set_value(abs(m.price - 30)), "abs"),
        (lambda m: m.decay_rate.set_value(-1), "decay_rate"),
    ],
)
def test_an_edit_that_cannot_be_honoured_is_refused_by_name(edit, words):
    with pytest.raises(InputError, match=words):
        solve(EXAMPLE, customize=edit)


def quadratic(**inputs):
    return inputs | {"demand_curve": "quadratic"}


def test_a_profit_is_found_though_the_first_start_lies_where_demand_has_faded():
    item = quadratic(a=636, b=0.05593, k=5703, c=9.529, h=54.15, s=82.42, o=1.793, m=507.1, theta=0.04741)
    item.update(delta=0, t_d=0.02361, decay_shape=1.396, demand_fade=2.771)
    best = oracle.best_policy(pd.Series(item)).profit
    assert best > 0 and solve(Item(**item)).profit == pytest.approx(best, rel=1e-6)


def test_a_display_can_be_unbounded_only_with_some_preservation():
    item = quadratic(a=768.6, b=0.001245, k=1194, c=113, h=16.48, o=941.4, m=3662, theta=0.7193, t_d=0.004015)
    item.update(waiting_curve="none", decay_shape=5.023, demand_fade=4.089, display_effect=0.919)
    assert solve(Item(**item)).status == "optimal"
    assert solve(Item(**item, preservation_effect=4.591e-5)).status == "unbounded"


def test_a_small_limit_on_waste_holds_for_the_exact_integrals():
    item = quadratic(a=107.1, b=0.09058, k=5847, c=1.964, h=1.347, s=7.866, o=0, m=16, theta=0.1339, delta=0)
    item.update(t_d=1.14, decay_shape=4.974, max_waste=0.004189, discount_1_from=195.5, discount_1_cost=1.92)
    best = solve(Item(**item))
    policy = best.price, best.stockout_time, best.cycle_length - best.stockout_time
    with np.errstate(all="ignore"):
        waste = oracle.cycle(oracle.one_item(pd.Series(item)), *policy)["waste"]
    assert waste == pytest.approx(item["max_waste"], rel=1e-7)


def test_preservation_is_tried_again_at_a_peak_at_another_price():
    item = {
        "demand_curve": "isoelastic",
        "max_price": 1406,
        "decay_shape": 2.095,
        "preservation_effect": 1.11,
    }
    item.update(a=9094, b=1.482, mu=0.3756, k=3.829, c=42.56, h=16.51, s=52.86, o=0, m=3403, theta=2.792)
    item.update(delta=0.2224, t_d=0.2965)
    result = solve(Item(**item))
    assert result.preservation_spend > 1
    assert result.profit == pytest.approx(oracle.best_policy(pd.Series(item)).profit, rel=1e-7)


def test_the_limits_of_one_row_do_not_mislead_the_search_on_another():
    item = {"waiting_curve": "none", "max_spend": 67.91, "min_cycle": 0.1086}
    item.update(
        a=23255, b=20830, mu=-1113, k=8.049, c=0.1942, h=0, o=0.02608, m=0.1643, theta=6.898, t_d=0.08607
    )
    others = [item | limit for limit in ({"max_stock": 300}, {"max_order": 300}, {"min_fill_rate": 0.5})]
    best = oracle.best_policy(pd.Series(item | {"s": 0, "delta": 0})).profit
    assert solve_table(pd.DataFrame([item, *others])).profit[0] == pytest.approx(best, rel=1e-7)


def test_preservation_is_tried_where_it_gains_little_beside_the_profit():
    item = {"demand_curve": "isoelastic", "preservation_effect": 0.08617, "delta": 0.009439, "t_d": 4.194}
    item.update(a=2.589e9, b=3.107, k=497.9, c=40.15, h=0, s=4.719, o=15.58, m=15.36, theta=0.002084)
    items = pd.DataFrame([item | {"b": b} for b in (3.1, 3.1067, 3.107, 3.11)])
    best = [oracle.best_policy(row).profit for _, row in items.iterrows()]
    np.testing.assert_allclose(solve_table(items).profit, best, rtol=1e-7)


def test_no_waste_holds_where_decay_sets_in_too_slowly_to_show():
    item = {"demand_curve": "isoelastic", "max_price": 2.469, "min_cycle": 1.716, "case_size": 8592}
    item.update(a=145.3, b=2.744, k=28.1, c=0.05602, h=0.0007, s=0.00084, o=18.5, m=0.58, theta=0.002)
    item.update(delta=0.09373, t_d=1.294, max_waste=0)
    assert solve(Item(**item, decay_shape=3.554)).profit == pytest.approx(
        solve(Item(**item)).profit, rel=1e-7
    )


def test_a_loss_that_fades_into_rounding_has_no_least_value():
    item = {"demand_curve": "isoelastic", "max_price": 1.18399, "waiting_curve": "none", "t_d": 2.46081}
    item.update(a=6.446788, b=1.9668, mu=-1.553035, k=72.27573, c=0.2725974, h=0.005657637, o=0, m=2.306082)
    item.update(
        theta=0.03233497, credit_period=0.2615061, interest_earned=0.01568416, interest_charged=0.002627
    )
    results = solve_table(pd.DataFrame([item | {"k": item["k"] + step} for step in range(20)]))
    assert set(results.status) == {"unprofitable"} and results.cycle_length.isna().all()


def test_no_waste_rules_out_a_regime_in_which_stock_must_decay():
    credit = {"credit_period": 0.3, "interest_earned": 0.1, "interest_charged": 0.15, "decay_shape": 3}
    result = solve(EXAMPLE, max_waste=0, preservation_effect=2, **credit)
    assert (result.stockout_time, result.preservation_spend) == pytest.approx((EXAMPLE.t_d, 0))


def test_a_limit_on_stock_can_make_a_cycle_of_mostly_waiting_the_best():
    item = {"demand_curve": "isoelastic", "max_price": 821, "max_stock": 1.149, "demand_fade": 0.2011}
    item.update(a=170246, b=1.912, mu=0.01364, k=138, c=100.2, h=2.863, s=0, o=23.08, m=19504, theta=0.1561)
    item.update(delta=0.04267, t_d=3.777, display_effect=0.8358, promotion_cost=616.9)
    assert solve(Item(**item)).profit == pytest.approx(oracle.best_policy(pd.Series(item)).profit, rel=1e-7)


def test_a_thin_profit_is_exact_where_spoilage_is_dear():
    item = {"decay_shape": 1.103548, "min_fill_rate": 0.6145043, "delta": 0.01111799, "t_d": 0, "m": 10.65112}
    item.update(
        a=29.50222, b=18.20563, k=2.508447, c=0.7022157, h=0.00553, s=0.216354, o=0.0444, theta=0.1145244
    )
    assert solve(Item(**item)).profit == pytest.approx(oracle.best_policy(pd.Series(item)).profit, rel=5e-7)


def test_limits_that_only_a_short_cycle_meets_do_not_conflict():
    item = {"cost_only": "yes", "waiting_curve": "exponential", "max_spend": 92.65, "shelf_life": 0.02301}
    item.update(
        a=102.4, k=289.4, c=9.738, h=0.2857, s=378.9, o=6.048, m=44.1, theta=10.7, delta=2.765, t_d=0.16
    )
    best = oracle.best_policy(pd.Series(item)).profit
    assert solve(Item(**item)).running_cost == pytest.approx(-best, rel=1e-7)
