"""The Pyomo model of one item in one scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import (
    ConcreteModel,
    Constraint,
    Expression,
    Objective,
    Param,
    PositiveIntegers,
    Var,
    maximize,
)
from pyomo.core.expr import Expr_if

from formulations.columns import Items
from formulations.curves import DemandCurve
from formulations.errors import InputError
from formulations.inputs import PARAMETERS
from formulations.item import Item
from formulations.limits import LIMITS
from formulations.paper.guess import first_guess
from formulations.paper.integrals import SERIES_BELOW, Choice, decay_integral, waiting_integrals
from formulations.paper.prices import price_range

SCENARIOS = (1, 2)
#: Where the money goes, per unit of time. Profit is the first less the others.
MONEY = (
    "revenue",
    "purchasing",
    "ordering",
    "holding",
    "backlogging",
    "lost_sales",
    "spoilage",
    "extra_cost",
)
#: A model without conditionals uses a series only if it holds for times this many times the expected ones.
SERIES_HEADROOM = 50


def build_model(item: Item, scenario: int) -> Any:
    """The item's Pyomo model in scenario 1 (t1 ≥ t_d) or 2 (t1 ≤ t_d), for any Pyomo solver.

    It maximises `profit` over `price` (p), `stockout_time` (t1) and `cycle_length` (T), in the item's own
    units, from a starting point near the optimum. Its limits are the constraints `limits[name]`.
    It is plain algebra, chosen to suit this item's θ and δ, so those two parameters are not mutable.

    >>> model = build_model(Item.example().replace(max_stock=40), scenario=1)
    >>> model.stockout_time.bounds, list(model.limits)
    ((0.08, None), ['max_stock'])
    """
    if scenario not in SCENARIOS:
        raise InputError(f"scenario must be 1 or 2, not {scenario!r}")
    items = Items.from_item(item)
    with np.errstate(all="ignore"):
        prices = price_range(items)
        start = first_guess(items, prices, scenario)
    stockout_time = float(start.stockout_time(items, scenario)[0])
    cycle_length = stockout_time + float(start.shortage[0])

    def settled(rate: float, time: float) -> Choice:
        small = rate * time * SERIES_HEADROOM <= SERIES_BELOW
        return lambda x, near_zero, otherwise: near_zero if small else otherwise

    choices = settled(item.theta, cycle_length), settled(item.delta, cycle_length)
    model = scenario_model(items.curve, item.to_dict(), scenario, choices)
    model.price.bounds = float(prices.floor[0]), None if prices.endless[0] else float(prices.ceiling[0])
    model.price.set_value(float(start.price[0]), skip_validation=True)
    model.stockout_time.set_value(stockout_time, skip_validation=True)
    model.cycle_length.set_value(cycle_length)
    add_limits(model, item.limits)
    return model


def scenario_model(
    curve: DemandCurve, values: Mapping[str, Any], scenario: int, choices: tuple[Choice, Choice] | None = None
) -> Any:
    """The model without limits. By default it holds for every θ and δ, by choosing formulas as it goes."""
    model = ConcreteModel(name=f"perishopt scenario {scenario}")
    model.scenario = scenario
    for name in PARAMETERS:
        mutable = choices is None or name not in ("decay_rate", "impatience")
        model.add_component(name, Param(initialize=values[name], mutable=mutable))
    add_decisions(model)
    add_flows(model, curve, *(choices or (_choose_by_value, _choose_by_value)))
    add_profit(model)
    return model


def add_decisions(m: Any) -> None:
    """p, t1 and T, and the three phases of the cycle. Only here do the scenarios differ."""
    t_d = m.fresh_time
    m.price = Var(bounds=(m.unit_cost, None))
    m.stockout_time = Var(bounds=(t_d, None) if m.scenario == 1 else (0, t_d))
    m.cycle_length = Var(bounds=(0, None))
    m.stockout_within_cycle = Constraint(expr=m.stockout_time <= m.cycle_length)

    m.time_fresh = Expression(expr=t_d if m.scenario == 1 else m.stockout_time)
    m.time_decaying = Expression(expr=m.stockout_time - t_d if m.scenario == 1 else 0)
    m.shortage_time = Expression(expr=m.cycle_length - m.stockout_time)


def add_flows(m: Any, curve: DemandCurve, choose_decay: Choice, choose_waiting: Choice) -> None:
    """The units that move in one cycle."""
    theta, delta = m.decay_rate, m.impatience
    f, y, tau = m.time_fresh, m.time_decaying, m.shortage_time
    W = decay_integral(theta, y, choose_decay) if m.scenario == 1 else 0
    E = y + theta * W
    L, B = waiting_integrals(delta, tau, choose_waiting)

    m.demand_rate = d = Expression(
        expr=curve.demand(m.price, m.demand_scale, m.price_sensitivity) + m.noise_mean
    )
    m.peak_stock = Expression(expr=d * (f + E))
    m.max_backlog = Expression(expr=d * L)
    m.order_quantity = Expression(expr=m.peak_stock + m.max_backlog)
    m.units_sold = Expression(expr=d * (m.stockout_time + L))
    m.units_spoiled = Expression(expr=d * theta * W)
    m.units_lost = Expression(expr=d * delta * B)
    m.stock_time = Expression(expr=d * (f**2 / 2 + f * E + W))
    m.backlog_time = Expression(expr=d * B)

    m.spend = Expression(expr=m.unit_cost * m.order_quantity)
    m.fill_rate = Expression(expr=m.stockout_time / m.cycle_length)
    m.waste_share = Expression(expr=theta * W / (f + E + L))


def add_profit(m: Any) -> None:
    """Money per unit of time, and the objective."""
    p, c, T = m.price, m.unit_cost, m.cycle_length
    m.revenue = Expression(expr=p * m.units_sold / T)
    m.purchasing = Expression(expr=m.spend / T)
    m.ordering = Expression(expr=m.order_cost / T)
    m.holding = Expression(expr=m.holding_cost * m.stock_time / T)
    m.backlogging = Expression(expr=m.backlog_cost * m.backlog_time / T)
    m.lost_sales = Expression(expr=m.lost_sale_cost * m.units_lost / T)
    m.spoilage = Expression(expr=m.spoilage_cost * m.units_spoiled / T)
    m.extra_cost = Expression(expr=0)

    # revenue − purchasing = gross_margin − forgone. Subtracting the first two would bury small costs,
    # and with them the best cycle, in rounding error.
    m.gross_margin = Expression(expr=(p - c) * m.demand_rate)
    forgone = ((p - c) * m.units_lost + c * m.units_spoiled) / T
    m.running_cost = Expression(
        expr=forgone + m.ordering + m.holding + m.backlogging + m.lost_sales + m.spoilage
    )
    m.profit = Objective(expr=m.gross_margin - m.running_cost - m.extra_cost, sense=maximize)


def add_limits(m: Any, limits: Mapping[str, float]) -> None:
    """A mutable parameter and a constraint for each limit."""
    m.limits = Constraint(list(limits))
    for name, number in limits.items():
        bound, quantity = Param(initialize=number, mutable=True), m.component(LIMITS[name].quantity)
        m.add_component(name, bound)
        match LIMITS[name].sense:
            case "min":
                m.limits[name] = quantity >= bound
            case "max":
                m.limits[name] = quantity <= bound
            case "fixed":
                m.limits[name] = quantity == bound
            case "multiple":
                m.cases = Var(domain=PositiveIntegers, initialize=1)
                m.limits[name] = quantity == m.cases * bound


def _choose_by_value(x: Any, near_zero: Any, otherwise: Any) -> Any:
    return Expr_if(x <= SERIES_BELOW, near_zero, otherwise)
