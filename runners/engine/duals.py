"""The columns `binding` and `shadow_*`. Working them out is also the last test of an optimum."""

from dataclasses import replace

import numpy as np

from formulations.columns import Items
from formulations.inputs import STEPS
from formulations.limits import LIMITS
from runners.engine.answers import Answers
from runners.engine.bounds import condition_bounds, limited_quantities
from runners.engine.conflicts import constraint_names
from runners.engine.grids import grids_of
from runners.engine.instance import PROFIT
from runners.engine.multipliers import (
    TOUCHING,
    Inequality,
    Measure,
    Shadows,
    limit_inequalities,
    multipliers_of,
    touches,
)
from runners.engine.scaling import block_at
from runners.engine.shapes import evaluate, shape_of, statements
from runners.nlp.problem_batch import ProblemBatch
from runners.results import SHADOW_PREFIX, Columns

_NUDGE = 1e-6


def shadow_columns(items: Items, answers: Answers) -> tuple[Columns, np.ndarray]:
    """The columns, and the policies whose limits do not explain why profit cannot be raised."""
    own = constraint_names(items)
    columns = {"binding": np.full(len(items), "", dtype=object)}
    columns |= {SHADOW_PREFIX + name: np.where(answers.regime > 0, 0.0, np.nan) for name in own}
    doubtful = np.zeros(len(items), dtype=bool)
    limited = (items.has_any((*LIMITS, *STEPS)) | bool(own)) & (answers.regime > 0)
    for regime in sorted(set(answers.regime[limited].tolist())):  # np.unique would import numpy.ma
        rows = np.flatnonzero(limited & (answers.regime == regime))
        shadows = shadows_at(items[rows], regime, answers.point[rows].T)
        # The proof needs no second opinion.
        doubtful[rows] = ~shadows.explained & ~answers.unconstrained[rows]
        _write(columns, rows, items[rows], shadows, ~doubtful[rows], own)
    return columns, doubtful


def _write(
    columns: Columns, rows: np.ndarray, items: Items, shadows: Shadows, keep: np.ndarray, own: list[str]
) -> None:
    binding = columns["binding"]
    for name, price in shadows.prices.items():
        given = keep if name in own else keep & ~np.isnan(items.given(name))
        if given.any() and name not in STEPS:
            column = columns.setdefault(SHADOW_PREFIX + name, np.full(len(binding), np.nan))
            column[rows[given]] = price[given]
        bound = rows[given & shadows.binding[name]]
        binding[bound] += np.where(binding[bound] == "", name, ";" + name).astype(object)


def shadows_at(items: Items, regime: int, x: np.ndarray) -> Shadows:
    statement = statements(items)[regime - 1]
    x = x[: len(statement.axes)]
    scaled = block_at(items, regime, x)
    # The block minimises the loss, in units of `money`.
    gradient, money = -scaled.linearised(x)[1][PROFIT], -1 / scaled.weights[PROFIT]
    measures = _measures(items, regime, scaled, x)
    own, borders = _condition_inequalities(items, regime, measures, money)
    inequalities = limit_inequalities(items, measures) + own

    cost = evaluate(items, regime, x, ("unit_cost_paid",))["unit_cost_paid"]
    inequalities.append(Inequality(None, -1, measures["price"].normal, x[0] == cost, money))
    # Scaling holds an unknown still where it changes next to nothing.
    is_idle = (scaled.lower == scaled.upper) & (np.abs(gradient) < 1e-3)
    for axis, normal in enumerate(np.eye(len(x))[:, :, None] * np.ones(len(items))):
        if is_idle[axis].any():
            inequalities.append(Inequality(None, 0, normal, is_idle[axis], money))

    # A border counts only where the limits alone leave something over, as a discount's threshold does.
    shadows = multipliers_of(gradient, inequalities)
    shadows.presses_on_border = ~shadows.explained & np.any([each.active for each in borders], axis=0)
    if shadows.presses_on_border.any():
        shadows.fill(multipliers_of(gradient, inequalities + borders))
    if not items.formulation.edited:
        _add_own_limits(items, regime, x, shadows)
    return shadows


def _measures(items: Items, regime: int, scaled: ProblemBatch, x: np.ndarray) -> dict[str, Measure]:
    """Of every quantity that a limit, a grid or a condition bounds."""
    statement = statements(items)[regime - 1]
    quantities = {each for name in items.limits for each in limited_quantities(items, name)}
    quantities |= {grid.quantity for grid in grids_of(items)}
    names = (
        *sorted(quantities.intersection(statement.positions) | {"price", "stockout_time"}),
        *(condition.key for condition in statement.conditions),
    )
    shape, weights = shape_of(items, regime, names), np.ones((len(names), len(items)))
    block = replace(scaled, program=shape.program, parameters=shape.parameters(items), weights=weights)
    values, jacobian = block.linearised(x)
    steepest = np.abs(jacobian).max(axis=1)
    steepest = np.where(steepest > 0, steepest, np.inf)
    units = -1 / scaled.weights[PROFIT] / steepest
    return dict(zip(names, map(Measure, values, jacobian / steepest[:, None], units), strict=True))


def _condition_inequalities(
    items: Items, regime: int, measures: dict[str, Measure], money: np.ndarray
) -> tuple[list[Inequality], list[Inequality]]:
    """The model's own bounds and constraints; and apart from them, the borders of the regime."""
    own: list[Inequality] = []
    borders: list[Inequality] = []
    bounds, t1 = condition_bounds(items, regime), measures["stockout_time"]
    for condition in statements(items)[regime - 1].conditions:
        (level, normal, unit), (low, high) = measures[condition.key], bounds[condition.key]
        near = TOUCHING * np.maximum(np.abs(level), np.where(unit > 0, money / unit, 0))
        if condition.name:
            # As with max_waste, the first sliver of what begins at t_d is worth most.
            begins = (unit == 0) & (high == 0) & touches(t1.level, items.t_d)
            normal, unit = np.where(begins, t1.normal, normal), np.where(begins, np.inf, unit)
        for sign, bound, holds in ((-1, low, low != high), (1, high, low != high), (0, low, low == high)):
            active = holds & (np.abs(level - bound) <= near)
            if active.any() or condition.name:
                found = Inequality(condition.name, sign, normal, active, unit)
                (borders if condition.is_border else own).append(found)
    return own, borders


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
