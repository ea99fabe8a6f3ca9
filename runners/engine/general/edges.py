"""The limits, constraints and bounds at an optimum of any formulation, and what each is worth."""

from dataclasses import replace

import numpy as np

from formulations.columns import Items
from formulations.limits import LIMITS
from runners.engine.general.posing import condition_bounds
from runners.engine.general.scaling import block_at
from runners.engine.grids import grids_of
from runners.engine.shadows import TOUCHING, Edge, Measure, Shadows, limit_edges, price_edges, touches
from runners.engine.shapes import evaluate, shape_of, statements

_NUDGE = 1e-6


def any_shadows(items: Items, regime: int, x: np.ndarray) -> Shadows:
    statement = statements(items)[regime - 1]
    x = x[: len(statement.axes)]
    bounds = condition_bounds(items, regime)
    quantities = {LIMITS[name].quantity for name in items.limits} | {
        grid.quantity for grid in grids_of(items)
    }
    names = (*sorted(quantities.intersection(statement.positions) | {"price", "stockout_time"}), *bounds)
    scaled, shape = block_at(items, regime, x), shape_of(items, regime, ("profit", *names))
    weights, money = np.ones((1 + len(names), len(items))), -1 / scaled.weights[0]
    block = replace(scaled, program=shape.program, parameters=shape.parameters(items), weights=weights)
    values, jacobian = block.linearised(x)
    steepest = np.abs(jacobian).max(axis=1)
    steepest = np.where(steepest > 0, steepest, np.inf)
    measures = {
        name: Measure(values[row], jacobian[row] / steepest[row], money / steepest[row])
        for row, name in enumerate(names, 1)
    }

    edges, t1 = limit_edges(items, measures), measures["stockout_time"]
    borders: list[Edge] = []
    for condition in statement.conditions:
        (level, normal, unit), (low, high) = measures[condition.key], bounds[condition.key]
        near = TOUCHING * np.maximum(np.abs(level), np.where(unit > 0, money / unit, 0))
        if condition.name:
            # As with max_waste, the first sliver of what begins at t_d is worth most.
            begins = (unit == 0) & (high == 0) & touches(t1.level, items.t_d)
            normal, unit = np.where(begins, t1.normal, normal), np.where(begins, np.inf, unit)
        for sign, bound, holds in ((-1, low, low != high), (1, high, low != high), (0, low, low == high)):
            active = holds & (np.abs(level - bound) <= near)
            if active.any() or condition.name:
                (borders if condition.is_border else edges).append(
                    Edge(condition.name, sign, normal, active, unit)
                )
    cost = evaluate(items, regime, x, ("unit_cost_paid",))["unit_cost_paid"]
    edges.append(Edge(None, -1, measures["price"].normal, x[0] == cost, money))
    for axis, normal in enumerate(np.eye(len(x))[:, :, None] * np.ones(len(items))):
        is_idle = (scaled.lower[axis] == scaled.upper[axis]) & (np.abs(jacobian[0, axis]) < 1e-3 * money)
        edges += [Edge(None, 0, normal, is_idle, money)] if is_idle.any() else []

    # A border counts only where the limits alone leave something over, as a discount's threshold does.
    shadows = price_edges(jacobian[0] / money, edges)
    if borders and not shadows.explained.all():
        shadows.fill(price_edges(jacobian[0] / money, edges + borders))
    if not items.formulation.edited:
        _add_own_limits(items, regime, x, shadows)
    return shadows


def _add_own_limits(items: Items, regime: int, x: np.ndarray, shadows: Shadows) -> None:
    """A limit that is a parameter of the cycle is worth the derivative of the Lagrangian."""
    held = {name: LIMITS[name].quantity for name in shadows.prices if name in LIMITS}
    names = tuple(dict.fromkeys(["profit", *held.values()]))
    for name in (name for name in items.formulation.cycle.own_limits if name in items.values):
        limit = items.values[name]
        low, high = (
            evaluate(items.replace(**{name: limit * (1 + by)}), regime, x, names) for by in (-_NUDGE, _NUDGE)
        )
        change = high["profit"] - low["profit"]
        for other, quantity in held.items():
            change -= np.nan_to_num(shadows.prices[other]) * (high[quantity] - low[quantity])
        shadows.binding[name] = np.abs(change) > 1e-6 * _NUDGE * np.abs(high["profit"])
        shadows.prices[name] = np.where(shadows.binding[name], change / (2 * _NUDGE * limit), 0.0)
