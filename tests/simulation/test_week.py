"""A shop's week: its inputs, its rule, its plans and its words."""

import numpy as np
import pandas as pd
import pytest
from pyomo.core import Constraint

from benchmarks.shop import reference, shops
from benchmarks.shop_rules import best_of_all_rules
from formulations import InputError, Item
from formulations.item import as_columns
from formulations.variations.week import LEVELS, SCHEDULES, WEEKDAY_DEMANDS
from runners import evaluate, figures, sensitivity, simulate, solve, solve_table
from runners.analysis.policies.answer import describe
from runners.shop.simulation.daily_rule import OnHand, daily_rules

MILK = Item(
    current_price=3.49, current_demand=12, c=2, k=2, h=0.01, shelf_life=4, lead_time=1, lifo_share=0.4,
    demand_sat=1.8, demand_sun=0, delivery_days="Mon Wed Fri",
)  # fmt: skip
BERRIES = Item(
    current_price=3.99, current_demand=20, c=2.05, h=0.01, shelf_life=5, lead_time=1, delivery_days="Mon Thu"
)
MON, TUE, WED, THU = range(4)


def levels_of(result):
    return {name: level for name in LEVELS if (level := getattr(result, name)) is not None}


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("mon,wed,fri", "Mon Wed Fri"),
        ("Friday; Tues", "Tue Fri"),
        ("Mon – Wed, sat", "Mon Tue Wed Sat"),
        ("Sat-Mon", "Mon Sat Sun"),
        ("mon-sun", "daily"),
        (" Best", "best"),
    ],
)
def test_days_are_read_as_people_write_them(typed, read):
    assert MILK.replace(delivery_days=typed).delivery_days == read


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        *(
            ({"delivery_days": days}, "delivery_days must be days such as")
            for days in ("Mon Funday", "T", 3, "mon-", ",")
        ),
        ({"lead_time": 0.5}, "lead_time must be a whole number of days"),
        ({"shelf_life": 2.5}, "shelf_life must be a whole number of days"),
        ({"shelf_life": 0}, "1 or more"),
        (dict.fromkeys(WEEKDAY_DEMANDS, 0), "the week has no demand"),
        ({"demand_sd": 0}, "demand that varies"),
        ({"fixed_cycle": 2}, "fixed_cycle does not go with delivery_days"),
        ({"delivery_days": "best", "min_cycle": 8}, "min_cycle does not go with"),
        ({"cycle_step": 2}, "cycle_step cannot be combined"),
        ({"whole_units": "yes", "case_size": 2.5}, "case_size must be a whole number"),
        ({"display_effect": 0.1}, "display_effect"),
    ],
    ids=str,
)
def test_what_a_week_cannot_take_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        MILK.replace(**changes)


def daily_rule(level=30, **changes):
    """Ten a day, delivered on Monday and Thursday, two days after the order."""
    inputs = {"current_price": 2, "current_demand": 10, "c": 1, "k": 3, "h": 0.1, "m": 0.5, "dispersion": 1}
    item = Item(**inputs | {"shelf_life": 4, "lead_time": 2, "delivery_days": "Mon Thu"} | changes)
    plan = {"price": 2.0, "level_mon": float(level), "level_thu": float(level)}
    return daily_rules(as_columns(item.to_dict()), as_columns(plan))[0]


@pytest.mark.parametrize(
    ("changes", "on_hand", "projected", "units"),
    [
        # The stock that is two days old sells on Tuesday and Wednesday, and the rest of it expires.
        ({}, OnHand([12, 0, 25]), 12, 18),
        # On Thursday 15 are left, of which only 10 sell before they expire that night.
        ({}, OnHand([0, 35]), 10, 20),
        ({"lifo_share": 0.4}, OnHand([0, 35]), 6, 24),
        ({"lifo_share": 1}, OnHand([20, 15]), 0, 30),
        ({"shelf_life": 9, "case_size": 8}, OnHand([15], [0, 16]), 11, 16),
        ({"shelf_life": None}, OnHand([30, 0, 0, 40]), 50, 0),
    ],
)
def test_an_order_counts_only_the_stock_that_will_still_sell(changes, on_hand, projected, units):
    assert daily_rule(**changes).order(TUE, on_hand) == pytest.approx((30, projected, units))
    assert daily_rule(**changes).order(WED, on_hand) is None


def test_a_replay_keeps_its_accounts_and_carries_the_shelf_over():
    shop, demand = daily_rule(45), np.random.default_rng(0).poisson(10, 28).astype(float)
    whole = shop.replay(MON, OnHand(), demand)
    first = shop.replay(MON, OnHand(), demand[:10])
    assert shop.replay(THU, first.on_hand, demand[10:]).sold == pytest.approx(whole.sold[10:])
    assert whole.sold + whole.lost == pytest.approx(demand) and whole.wasted.sum() > 0
    assert whole.delivered.sum() == pytest.approx(
        whole.sold.sum() + whole.wasted.sum() + sum(whole.on_hand.stock)
    )
    assert whole.delivered[2:] == pytest.approx(np.nan_to_num(whole.ordered[:-2]))
    assert whole.costs == pytest.approx(3 * ~np.isnan(whole.ordered) + 0.1 * whole.held + 0.5 * whole.wasted)
    assert shop.replay(MON, OnHand(), [0, 0, 4], orders=[7, np.nan, np.nan]).held.tolist() == [0, 0, 5]


def test_value_iteration_finds_the_reference_and_the_plan_is_near_it():
    items, best = (frame.tail(1).reset_index() for frame in reference("week"))
    ((_, shop, _),) = shops(items, best)
    assert best_of_all_rules(shop.inputs) == pytest.approx(best.profit_of_any_rule[0], rel=1e-4)
    assert solve_table(items).profit[0] == pytest.approx(best.profit_of_any_rule[0], rel=0.01)


def test_the_best_days_beat_their_neighbours_and_avoid_a_closed_day():
    plan = solve(MILK, delivery_days="best")
    days = SCHEDULES[plan.chosen_days]
    assert [LEVELS[day] for day in days] == list(levels_of(plan)) and 6 not in days
    assert plan.cycle_length == 7 / len(days) and plan.order_up_to is None
    others = [name for name, other in SCHEDULES.items() if len({*days} ^ {*other}) == 1 and 6 not in other]
    named = solve_table(pd.DataFrame([MILK.to_dict() | {"delivery_days": name} for name in others]))
    assert named.profit.max() < 1.002 * plan.profit and (named.chosen_days == "").all()
    assert len(levels_of(solve(MILK, delivery_days="best", min_cycle=3))) <= 2


@pytest.mark.parametrize(
    ("name", "bound", "quantity", "sign"),
    [("min_fill_rate", 0.995, "fill_rate", 1), ("max_waste", 0.005, "waste_share", -1)],
)
def test_a_week_keeps_its_limits(name, bound, quantity, sign):
    plan = solve(MILK, **{name: bound})
    assert 0 <= sign * (getattr(plan, quantity) - bound) < 0.001 and plan.profit < solve(MILK).profit


def test_a_week_moves_its_price_on_the_grid_and_takes_decay():
    item = MILK.replace(elasticity=3.5, price_step=0.1, price_ending=0.09, case_size=6, theta=0.1, t_d=1)
    plan = solve(item)
    assert (
        round(100 * plan.price) % 10 == 9 and plan.price < 3.49 and plan.profit > plan.profit_at_current_price
    )
    assert plan.waste_share > solve(item, theta=0).waste_share + 0.02


def test_without_the_simulation_a_week_gets_the_models_levels():
    plan, alone = solve(MILK), solve(MILK, simulation=False)
    assert levels_of(alone) == pytest.approx(levels_of(plan), rel=0.25) and alone.order_up_to is None


@pytest.mark.parametrize("simulation", [True, False])
def test_a_room_and_max_stock_hold_on_every_delivery_day(simulation):
    grapes = {
        "current_price": 5, "current_demand": 30, "elasticity": 2, "c": 3, "h": 0.016, "shelf_life": 6,
        "delivery_days": "Mon Wed Fri",
    }  # fmt: skip
    for limit, room in (({}, 60), ({"max_stock": 60}, None)):
        plan = solve_table(pd.DataFrame([grapes | limit]), simulation=simulation, shared_space=room).iloc[0]
        assert plan.peak_stock <= 60 * (1 + 1e-6) and 57 <= plan[list(LEVELS)].max() <= 60


@pytest.mark.parametrize(
    "changes",
    [
        {"max_stock": 50, "simulation": False},
        {"max_order": 40, "simulation": False},
        {"customize": lambda m: m.add_component("cap", Constraint(expr=m.peak_stock <= 50))},
    ],
    ids=["max_stock", "max_order", "customize"],
)
def test_the_models_levels_earn_the_models_profit(changes):
    plan = solve(BERRIES, **changes)
    assert evaluate(BERRIES, **levels_of(plan)).profit == pytest.approx(plan.profit, rel=0.01)
    assert "evenly spaced" not in plan.message


def test_an_unsimulated_week_says_when_its_days_are_too_uneven_for_the_model():
    plan = solve(BERRIES, delivery_days="Mon Tue", max_stock=50, simulation=False)
    assert evaluate(plan.item, **levels_of(plan)).fill_rate == pytest.approx(0.7 * plan.fill_rate, rel=0.02)
    assert "sell about 30% less" in plan.message


@pytest.mark.parametrize("most", [40, 48])
def test_a_limit_on_the_order_is_used_to_the_full(most):
    even = evaluate(BERRIES, level_mon=most, level_thu=most)
    plan = solve(BERRIES, max_order=most)
    assert plan.order_quantity <= most and plan.profit >= even.profit - 0.01


def test_the_advice_for_a_variation_that_a_week_refuses_can_be_followed():
    rented = {"own_capacity": 10, "rented_holding_cost": 1, "k": 5}
    with pytest.raises(
        InputError, match="with delivery_days; leave delivery_days out and set demand_sd to 0"
    ):
        BERRIES.replace(**rented)
    assert solve(BERRIES, **rented, delivery_days=None, demand_sd=0).status == "optimal"


def test_the_studies_take_a_weeks_levels():
    plan = solve(MILK)
    assert evaluate(MILK, **levels_of(plan)).profit == plan.profit
    fewer = {name: level - 8 for name, level in levels_of(plan).items()}
    with pytest.warns(UserWarning, match="price was not given"):
        run = simulate(MILK.replace(elasticity=2), cycles=5000, **fewer)
    assert run.shop.levels == fewer and run.shop.mean < 0.95 * plan.profit and run.paper is None
    with pytest.raises(InputError, match=r"\(level_mon, level_wed, level_fri\)"):
        evaluate(MILK, level_mon=20)
    (busier,) = sensitivity(MILK, steps=[50], parameters="demand_sat").table.itertuples()
    assert busier.level_fri > plan.level_fri and busier.profit_lost > 0.1


def test_the_plan_is_said_in_a_shops_words_and_drawn_by_age():
    plan = solve(MILK)
    lines = [line.split() for line in describe(plan).splitlines()]
    assert " ".join(lines[0]) == "Keep the price at 3.49. Deliveries come on Monday, Wednesday and Friday."
    assert ["Thursday", "Friday", "Monday", f"{plan.level_fri:g}", "35"] in lines
    assert "each level is a standing order" in describe(solve(MILK, shelf_life=2))

    (axes,) = figures(MILK)["stock"].axes
    bars = {bar.get_label(): np.array([each.get_height() for each in bar]) for bar in axes.containers}
    assert np.flatnonzero(bars["came today"]).tolist() == [0, 2, 4]
    assert (bars["1 day old"][1:] <= bars["came today"][:-1]).all() and bars["1 day old"].any()
