"""The reduced Hessian, the surface of profit and the path through a cycle, each beside plain valuations."""

import numpy as np
import pytest
from pyomo.core import Constraint, Var
from scipy.linalg import null_space

from formulations import InputError, Item
from runners import curvature, solve
from runners.analysis.item_report.study import map_surface
from runners.analysis.policies.policy import policy_of
from runners.analysis.policies.profile import trace_phases
from runners.analysis.policies.valuation import value_for_item

EXAMPLE = Item.example()


def differences(function, policy, step=2e-4):
    """The gradient and the Hessian."""

    def at(*moves):
        return function(dict(zip(policy, np.array(list(policy.values())) + sum(moves), strict=True)))

    steps = step * np.eye(len(policy))
    hessian = [[at(a, b) - at(a, -b) - at(-a, b) + at(-a, -b) for a in steps] for b in steps]
    return np.array([at(a) - at(-a) for a in steps]) / (2 * step), np.array(hessian) / (4 * step**2)


@pytest.mark.parametrize(
    ("changes", "quantity"),
    [({}, None), ({"t_d": 3}, None), ({"max_stock": 40}, "peak_stock"), ({"promotion_cost": 1500}, None)],
)
def test_the_eigenvalues_are_those_of_differences(changes, quantity):
    item = EXAMPLE.replace(**changes)
    result, found = solve(item), curvature(item)
    policy = policy_of(result)
    _, hessian = differences(lambda moved: value_for_item(item, moved)[0]["profit"], policy)
    if quantity:
        normal, bend = differences(lambda moved: value_for_item(item, moved)[0][quantity], policy)
        free = null_space(normal[None])
        hessian = free.T @ (hessian - result.shadow_max_stock * bend) @ free
    assert found.eigenvalues == pytest.approx(np.linalg.eigvalsh(hessian), rel=1e-4)
    assert found.is_strict_maximum and found.decisions == tuple(policy)


@pytest.mark.parametrize(
    ("changes", "binding", "count", "is_on_border"),
    [
        ({"max_stock": 400}, (), 3, False),
        ({"price_step": 1, "case_size": 10}, ("case_size", "price_step"), 1, False),
        (
            {"fixed_price": 36, "fixed_cycle": 1, "max_stock": 20},
            ("fixed_price", "max_stock", "fixed_cycle"),
            0,
            False,
        ),
        ({"discount_1_from": 150, "discount_1_cost": 19}, ("the regime's border",), 2, True),
        ({"demand_sd": 10}, (), 3, False),
    ],
)
def test_what_binds_takes_a_direction_away(changes, binding, count, is_on_border):
    found = curvature(EXAMPLE, **changes)
    assert (found.binding, len(found.eigenvalues), found.is_on_border) == (binding, count, is_on_border)
    assert found.is_strict_maximum


def test_the_smallest_eigenvalue_survives_ill_matched_units():
    money = {name: 1e9 * getattr(EXAMPLE, name) for name in "kchsom"}
    plain, scaled = curvature(EXAMPLE), curvature(EXAMPLE, b=EXAMPLE.b / 1e9, **money)
    # The Hessian is 1e9 times as large, but for the price's row and column.
    assert np.prod(scaled.eigenvalues) == pytest.approx(1e9 * np.prod(plain.eigenvalues), rel=1e-5)


def test_a_ridge_is_no_strict_maximum():
    def ridge(m):
        m.u, m.v = Var(initialize=1), Var(initialize=1)
        m.extra_cost.expr = (m.u - m.v) ** 2

    found = curvature(EXAMPLE, customize=ridge)
    assert found.is_stationary and not found.is_strict_maximum
    assert found.eigenvalues[-2:] == pytest.approx([-4, 0], abs=1e-8)


def test_there_is_no_test_without_an_optimum():
    with pytest.raises(InputError, match="no optimum to test, as the item is infeasible"):
        curvature(EXAMPLE, min_order=9, max_order=3)


def test_the_surface_is_profit_and_peaks_at_the_optimum_among_allowed_policies():
    def room(m):
        m.room = Constraint(expr=m.peak_stock <= 40)

    result = solve(EXAMPLE, customize=room)
    found = map_surface(result, customize=room)
    assert found.decisions == ("price", "cycle_length") and found.in_proportion == ("stockout_time",)
    assert (
        found.values[~found.is_infeasible].max() == pytest.approx(result.profit) and found.is_infeasible.any()
    )
    cycle = found.up[3]
    policy = {"price": found.across[5], "cycle_length": cycle, "stockout_time": cycle * result.fill_rate}
    assert found.values[3, 5] == pytest.approx(value_for_item(EXAMPLE, policy)[0]["profit"])


def test_the_surface_has_only_real_policies_and_decisions():
    result = solve(EXAMPLE, fixed_price=36)
    found = map_surface(result)
    assert found.decisions == ("cycle_length", "stockout_time") and not found.is_infeasible.any()
    assert (np.isnan(found.values) == (found.up[:, None] > found.across)).all()
    with pytest.raises(InputError, match="two of price, stockout_time, cycle_length, not price, cost"):
        map_surface(result, ["price", "cost"])


def test_the_path_follows_an_edit_or_is_refused():
    def busier(m):
        m.demand_rate.expr *= 1.3
        m.decay_rate = 0.5

    def leaky(m):
        m.peak_stock.expr *= 1.1

    result = solve(EXAMPLE, customize=busier)
    phases = trace_phases(EXAMPLE, policy_of(result), busier)
    ends = phases["fresh"].stock[0], -phases["shortage"].stock[-1]
    assert ends == pytest.approx((result.peak_stock, result.max_backlog))
    with pytest.raises(InputError, match="changes how the stock moves"):
        trace_phases(EXAMPLE, policy_of(result), leaky)
