"""The search at its edges: limits without an interior, costs that mean "never", and optima on a bound."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks import samples, sweep_pairs
from perishopt import GOODS, Cycle, Decision, Input, Item, Variation, solve, solve_table

EXAMPLE = Item.example()
ITEMS = samples.typical(5, seed=1)
RENTING = {"own_capacity": 40, "rented_holding_cost": 2}


def profits(**changes):
    results = solve_table(ITEMS.assign(**changes))
    assert (results.status == "optimal").all()
    return results.profit.to_numpy()


def test_no_waste_is_met_by_a_warehouse_in_which_nothing_spoils():
    result = solve(EXAMPLE, **RENTING, rented_decay_rate=0, max_waste=0)
    assert result.profit == pytest.approx(710.605, abs=1e-3)
    assert result.waste_share < 1e-11


@pytest.mark.parametrize("rent", [2, 8])
def test_with_no_waste_the_cold_warehouse_takes_all_the_stock_whatever_it_costs(rent):
    cold = profits(own_capacity=40, rented_holding_cost=rent, rented_decay_rate=0, max_waste=0)
    assert cold == pytest.approx(profits(theta=0, h=rent), rel=1e-8)


def test_with_no_waste_a_warm_warehouse_is_used_only_while_the_goods_are_fresh():
    result = solve(EXAMPLE, **RENTING, rented_decay_rate=0.1, theta=0, t_d=0.3, max_waste=0)
    assert result.rented_until == pytest.approx(0.3, abs=1e-4)
    assert result.profit > solve(EXAMPLE, theta=0, max_stock=40).profit


def test_without_an_own_warehouse_everything_is_rented():
    assert profits(own_capacity=0, rented_holding_cost=2) == pytest.approx(profits(h=2), rel=1e-8)


def test_a_rent_that_means_never_is_a_limit_on_the_stock():
    assert solve(EXAMPLE, own_capacity=40, rented_holding_cost=99999).profit == pytest.approx(
        624.03, abs=2e-3
    )
    t_d = ITEMS.t_d * (ITEMS.index % 2)
    never = profits(own_capacity=40, rented_holding_cost=np.geomspace(1e5, 1e10, len(ITEMS)), t_d=t_d)
    assert never == pytest.approx(profits(max_stock=40, t_d=t_d), rel=1e-5)


def test_room_for_next_to_no_stock_earns_what_waiting_customers_bring():
    items = samples.typical(200, seed=2).assign(max_stock=np.geomspace(1e-7, 1e-2, 200))
    with pytest.warns(UserWarning, match="nothing is ever stocked"):
        without_stock = solve_table(items.assign(max_stock=0))
    results = solve_table(items)
    assert "failed" not in set(results.status)
    assert (results.profit.fillna(0) >= without_stock.profit.fillna(0) * (1 - 1e-9)).all()


def test_production_that_never_stops_takes_the_longest_cycle_allowed():
    assert solve(EXAMPLE, production_rate=30, max_cycle=5).profit == pytest.approx(640, abs=1e-3)
    capped = profits(production_rate=20, max_cycle=5)
    assert capped == pytest.approx(profits(production_rate=20, fixed_cycle=5), rel=1e-8)


class ShelfWithLeftover(Cycle):
    def add_decisions(self):
        self.m.cycle_length = pyo.Var(bounds=(0, None))
        self.m.stockout_time = pyo.Expression(expr=self.m.cycle_length)

    def add_flows(self):
        m, theta = self.m, self.steps.decay_rate()
        d, T, outflow = m.demand_rate, m.cycle_length, theta + m.pull
        m.peak_stock = pyo.Expression(expr=(m.leftover + d / outflow) * pyo.exp(outflow * T) - d / outflow)
        m.stock_time = pyo.Expression(expr=(m.peak_stock - m.leftover - d * T) / outflow)
        m.units_sold = pyo.Expression(expr=d * T + m.pull * m.stock_time)
        m.units_spoiled = pyo.Expression(expr=theta * m.stock_time)
        m.order_quantity = pyo.Expression(expr=m.peak_stock)
        for name in ("max_backlog", "units_lost", "backlog_time"):
            m.add_component(name, pyo.Expression(expr=0))


class Leftover(Variation):
    """The stock draws sales of its own, and what is left at the end of a cycle is sold off."""

    inputs = [Input("pull")]
    decisions = [Decision("leftover", unit=GOODS)]

    def cycle(self):
        return ShelfWithLeftover

    def cost(self, m):
        return -18 * m.leftover / m.cycle_length


@pytest.mark.parametrize("limits", [{}, {"max_cycle": 3, "max_price": 50}])
def test_the_optimum_may_lie_where_base_demand_ends(limits):
    item = EXAMPLE.replace(noise_mean=0, spoilage_cost=3, fresh_time=0)
    result = solve(item, variations=[Leftover], pull=0.6, max_wait=0, max_stock=300, **limits)
    assert result.status == "optimal"
    assert (result.profit, result.price) == pytest.approx((2764.077, 50), abs=1e-3)


class PowerPattern(Variation):
    inputs = [Input("pattern")]

    def course(self, m, time, share):
        return share * (time / m.cycle_length) ** (1 / m.pattern - 1) / m.pattern


def test_demand_may_be_infinite_at_the_delivery():
    # Without decay or shortage, a cycle holds d·T²/(n + 1) of stock-time, and the best profit has a closed form.
    n, d, k = np.array([0.1, 4, 6, 10]), 60, 250
    items = pd.DataFrame({"pattern": n}).assign(
        a=200, b=4, fixed_price=35, k=k, c=20, h=1, theta=0, max_wait=0
    )
    results = solve_table(items, variations=[PowerPattern])
    assert results.profit.to_numpy() == pytest.approx(15 * d - 2 * np.sqrt(k * d / (n + 1)), rel=1e-7)
    item = EXAMPLE.replace(noise_mean=0, spoilage_cost=3)
    assert solve(item, variations=[PowerPattern], pattern=4).profit == pytest.approx(735.321051, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*nothing is ever stocked")
def test_a_looser_problem_never_earns_less():
    pairs = sweep_pairs.sweep(24, seed=0, variations=("two_warehouses", "production"), combined_share=0)
    assert set(pairs.verdict) <= {"", "unbounded"}
    assert ((pairs.loose_status == "optimal") & (pairs.tight_status == "optimal")).sum() >= 12


def test_the_sweep_of_pairs_notices_a_lesser_optimum():
    pair = sweep_pairs.Pair("looser max_stock", {"a": 200, "c": 20}, {"a": 200, "c": 20, "max_stock": 40})
    low, high = (pd.Series({"status": "optimal", "profit": profit}) for profit in (470.0, 624.0))
    assert sweep_pairs.judge_pair(pair, low, high) == "beaten"
    assert sweep_pairs.judge_pair(pair, pd.Series({"status": "unprofitable"}), high) == "beaten"
    assert sweep_pairs.judge_pair(pair, high, low) == ""


def test_production_runs_that_outlast_the_goods_many_times():
    assert solve(EXAMPLE, production_rate=30, max_cycle=480).profit == pytest.approx(
        690 - 250 / 480, abs=1e-2
    )
    steady = Item(cost_only=True, a=72, k=250, c=20, h=1, s=5, o=25, m=23, theta=0.08, delta=0.06, t_d=0.08)
    assert solve(steady, production_rate=72.02).status == "unbounded"
