"""The Lagrange multipliers at an optimum, which give the columns `binding` and `shadow_*`.

Working them out is also the last test of an optimum: the limits that bind must explain the whole gradient.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from formulations.inputs import STEPS
from formulations.limits import LIMITS
from runners.engine.answers import Answers
from runners.engine.compiled import MAXIMAND, constraint_names, evaluate, program_for, regimes_of
from runners.engine.grids import grids_of
from runners.engine.instance import PROFIT, condition_bounds, limited_quantities
from runners.engine.objective import weigh_objective
from runners.engine.optimum import scale_around
from runners.nlp.problem_batch import ProblemBatch
from runners.results import SHADOW_PREFIX, Columns

#: A quantity within this share of a bound rests on it.
_TOUCHING = 1e-9
#: The sign that the shadow price of each kind of limit must have.
_SIGNS = {"min": -1, "max": 1, "fixed": 0, "multiple": 0}
#: A scaled multiplier below this is rounding.
_NO_MULTIPLIER = 1e-9
#: The share of the scaled gradient that may be left unexplained at an optimum.
_UNEXPLAINED = 1e-6
#: An unknown that scaling has fixed is excused only while its scaled slope is below this.
_IDLE_SLOPE = 1e-3
#: The most subsets of the active inequalities that are tried, which bounds the time.
_MOST_SUBSETS = 500
#: The relative step of a central difference in a limit.
_NUDGE = 1e-6


@dataclass
class Inequality:
    """One side of the allowed region. Arrays have one entry per problem."""

    #: None for an inequality of the model itself, such as t1 ≥ 0.
    name: str | None
    #: The sign that its shadow price must have: 1 for a ceiling, -1 for a floor, 0 for an equality.
    sign: int
    #: The scaled gradient of the bounded quantity, as [variable, problem].
    normal: np.ndarray
    active: np.ndarray
    #: Turns a scaled multiplier into money per unit of the limit.
    unit: np.ndarray


@dataclass
class Shadows:
    """The shadow price of each limit and constraint at some points, and whether it binds, by its name."""

    prices: dict[str, np.ndarray]
    binding: dict[str, np.ndarray]
    #: The inequalities account for the whole gradient of profit. If not, the point is no optimum.
    explained: np.ndarray

    def fill(self, other: "Shadows") -> None:
        """Take the other's multipliers for the points that these do not explain."""
        for mine, theirs in ((self.prices, other.prices), (self.binding, other.binding)):
            mine.update({name: np.where(self.explained, mine[name], theirs[name]) for name in mine})
        self.explained = self.explained | other.explained


class Measure(NamedTuple):
    """A quantity's level at the optimum, with its `normal` and `unit` as in `Inequality`."""

    level: np.ndarray
    normal: np.ndarray
    unit: np.ndarray


def shadow_columns(items: Items, answers: Answers) -> tuple[Columns, np.ndarray]:
    """Return the columns, and the mask of the policies whose limits do not explain why they cannot be improved."""
    own = constraint_names(items)
    columns = {"binding": np.full(len(items), "", dtype=object)}
    columns |= {SHADOW_PREFIX + name: np.where(answers.regime > 0, 0.0, np.nan) for name in own}
    doubtful = np.zeros(len(items), dtype=bool)
    limited = (items.has_any((*LIMITS, *STEPS)) | bool(own)) & (answers.regime > 0)
    items, weight = weigh_objective(items)
    if items.formulation.objective:
        # A shadow price is the slope of the objective as the user states it, which may be one to minimise.
        weight = weight * items.formulation.objective.sign
    for regime in sorted(set(answers.regime[limited].tolist())):  # np.unique would import numpy.ma
        rows = np.flatnonzero(limited & (answers.regime == regime))
        shadows = _shadows_at(items[rows], regime, answers.point[rows].T)
        shadows.prices = {name: price / weight[rows] + 0.0 for name, price in shadows.prices.items()}
        # The proof needs no second opinion.
        doubtful[rows] = ~shadows.explained & ~answers.unconstrained[rows]
        _write_shadows(columns, rows, items[rows], shadows, ~doubtful[rows], own)
    return columns, doubtful


def _write_shadows(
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


def _shadows_at(items: Items, regime: int, x: np.ndarray) -> Shadows:
    """Work out the multipliers at the points `x` of one regime."""
    statement = regimes_of(items)[regime - 1]
    x = x[: len(statement.axes)]
    scaled = scale_around(items, regime, x)
    # The block minimises the loss, in units of `money`.
    gradient, money = -scaled.linearised(x)[1][PROFIT], -1 / scaled.weights[PROFIT]
    measures = _measures(items, regime, scaled, x)
    own, borders = _condition_inequalities(items, regime, measures, money)
    inequalities = _limit_inequalities(items, measures) + own

    cost = evaluate(items, regime, x, ("unit_cost_paid",))["unit_cost_paid"]
    inequalities.append(Inequality(None, -1, measures["price"].normal, x[0] == cost, money))
    # Scaling holds an unknown still where it changes next to nothing.
    is_idle = (scaled.lower == scaled.upper) & (np.abs(gradient) < _IDLE_SLOPE)
    for axis, normal in enumerate(np.eye(len(x))[:, :, None] * np.ones(len(items))):
        if is_idle[axis].any():
            inequalities.append(Inequality(None, 0, normal, is_idle[axis], money))

    # A border counts only where the limits alone leave something over, as a discount's threshold does.
    shadows = _multipliers_of(gradient, inequalities)
    if (~shadows.explained & np.any([each.active for each in borders], axis=0)).any():
        shadows.fill(_multipliers_of(gradient, inequalities + borders))
    if not items.formulation.edited:
        _add_own_limits(items, regime, x, shadows)
    return shadows


def _measures(items: Items, regime: int, scaled: ProblemBatch, x: np.ndarray) -> dict[str, Measure]:
    """Measure every quantity that a limit, a grid or a condition bounds."""
    statement = regimes_of(items)[regime - 1]
    quantities = {each for name in items.limits for each in limited_quantities(items, name)}
    quantities |= {grid.quantity for grid in grids_of(items)}
    names = (
        *sorted(quantities.intersection(statement.positions) | {"price", "stockout_time"}),
        *(condition.key for condition in statement.conditions),
    )
    program, parameters = program_for(items, regime, names)
    block = replace(scaled, program=program, parameters=parameters, weights=np.ones((len(names), len(items))))
    values, jacobian = block.linearised(x)
    steepest = np.abs(jacobian).max(axis=1)
    steepest = np.where(steepest > 0, steepest, np.inf)
    units = -1 / scaled.weights[PROFIT] / steepest
    return dict(zip(names, map(Measure, values, jacobian / steepest[:, None], units), strict=True))


def _condition_inequalities(
    items: Items, regime: int, measures: dict[str, Measure], money: np.ndarray
) -> tuple[list[Inequality], list[Inequality]]:
    """Return two lists: the model's own bounds and constraints, and the borders of the regime."""
    own: list[Inequality] = []
    borders: list[Inequality] = []
    bounds, t1 = condition_bounds(items, regime), measures["stockout_time"]
    for condition in regimes_of(items)[regime - 1].conditions:
        (level, normal, unit), (low, high) = measures[condition.key], bounds[condition.key]
        near = _TOUCHING * np.maximum(np.abs(level), np.where(unit > 0, money / unit, 0))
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
    """Add the shadow prices of the limits that are parameters of the cycle, as derivatives of the Lagrangian."""
    held = {name: LIMITS[name].quantity for name in shadows.prices if name in LIMITS}
    names = tuple(dict.fromkeys([MAXIMAND, *held.values()]))
    for name in (name for name in items.formulation.cycle.own_limits if name in items.values):
        limit = items.values[name]
        low, high = (
            evaluate(items.replace(**{name: limit * (1 + by)}), regime, x, names) for by in (-_NUDGE, _NUDGE)
        )
        change = high[MAXIMAND] - low[MAXIMAND]
        for other, quantity in held.items():
            change -= np.nan_to_num(shadows.prices[other]) * (high[quantity] - low[quantity])
        shadows.binding[name] = np.abs(change) > 1e-6 * _NUDGE * np.abs(high[MAXIMAND])
        shadows.prices[name] = np.where(shadows.binding[name], change / (2 * _NUDGE * limit), 0.0)


def _limit_inequalities(items: Items, measures: dict[str, Measure]) -> list[Inequality]:
    """Return an inequality for each limit and each grid whose quantity is measured."""
    inequalities = []
    pairs = [
        (name, each) for name in items.limits for each in limited_quantities(items, name) if each in measures
    ]
    for name, quantity in pairs:
        limit, bound, (level, normal, unit) = LIMITS[name], items.values[name], measures[quantity]
        if limit.sense == "multiple":
            bound, unit = np.round(level / bound) * bound, unit * np.round(level / bound)
        active = touches(level, bound)
        if name == "max_waste":
            # Waste grows with the square of the time past t_d, so the first sliver of it is worth most.
            t1 = measures["stockout_time"]
            stops_at_split = (bound == 0) & (items.theta > 0) & touches(t1.level, items.t_d)
            # Elsewhere, a decision holds the waste at 0, to within what the search has loosened that limit by.
            active = np.where(bound == 0, stops_at_split | (level <= _TOUCHING) & (unit > 0), active)
            normal, unit = np.where(stops_at_split, t1.normal, normal), np.where(stops_at_split, np.inf, unit)
        inequalities.append(Inequality(name, _SIGNS[limit.sense], normal, active, unit))
    for grid in grids_of(items):
        if grid.name not in LIMITS and grid.quantity in measures:
            _, normal, unit = measures[grid.quantity]
            shown = None if grid.is_decision else grid.name
            inequalities.append(Inequality(shown, 0, normal, ~np.isnan(grid.step), unit))
    return inequalities


def touches(level: np.ndarray, bound: np.ndarray, leeway: float = 1.0) -> np.ndarray:
    """Return where a level rests on a bound. `leeway` multiplies the usual tolerance."""
    return np.abs(level - bound) <= leeway * _TOUCHING * np.abs(bound)


def _multipliers_of(gradient: np.ndarray, inequalities: list[Inequality]) -> Shadows:
    """Write the gradient as a sum of the active inequalities' normals.

    Where inequalities coincide there are several ways. Raising a limit is then worth the least of its multipliers:
    nothing, for example, if an equal limit would take over.
    """
    least, most = _multiplier_ranges(gradient, inequalities)
    shadows = Shadows({}, {}, np.isfinite(least[0]))
    for inequality, multiplier, largest in zip(inequalities, least, most, strict=True):
        if (name := inequality.name) is not None:
            pushes = inequality.active & (largest > _NO_MULTIPLIER)
            price = np.where(
                pushes & (np.abs(multiplier) > _NO_MULTIPLIER), multiplier * inequality.unit, 0.0
            )
            binds = pushes | (inequality.active & (inequality.sign == 0))
            shadows.prices[name] = shadows.prices.get(name, 0.0) + price
            shadows.binding[name] = shadows.binding.get(name, False) | binds
    return shadows


def _multiplier_ranges(gradient: np.ndarray, inequalities: list[Inequality]) -> tuple[np.ndarray, np.ndarray]:
    """Return each inequality's least multiplier, and its largest in size.

    Both are taken over the subsets of active inequalities that add up to the gradient. The least is infinite
    where no subset does.
    """
    size = gradient.shape[1]
    least, most = np.full((len(inequalities), size), np.inf), np.zeros((len(inequalities), size))
    normals = np.array([inequality.normal for inequality in inequalities])
    signs = np.array([inequality.sign for inequality in inequalities])
    active = np.array([inequality.active for inequality in inequalities])
    counts, active_first = active.sum(axis=0), np.argsort(~active, axis=0, kind="stable")
    tolerance = _UNEXPLAINED * (1 + np.abs(gradient).max(axis=0))
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        sizes = range(min(count, len(gradient)), -1, -1)
        subsets = itertools.chain.from_iterable(itertools.combinations(range(count), each) for each in sizes)
        for subset in map(list, itertools.islice(subsets, _MOST_SUBSETS)):
            chosen, multipliers = active_first[subset][:, rows], np.zeros((len(inequalities), rows.size))
            multipliers[chosen, np.arange(rows.size)], holds = _combine(
                normals[chosen, :, rows].transpose(0, 2, 1), gradient[:, rows], tolerance[rows]
            )
            holds &= (multipliers * signs[:, None] >= -tolerance[rows]).all(axis=0)
            least[:, rows[holds]] = np.minimum(least[:, rows[holds]], multipliers[:, holds])
            most[:, rows[holds]] = np.maximum(most[:, rows[holds]], np.abs(multipliers[:, holds]))
    # With many whole numbers there are too many subsets to try, and any one account will do.
    for row in np.flatnonzero(np.isinf(least[0]) & (2.0**counts > _MOST_SUBSETS)).tolist():
        chosen = np.flatnonzero(active[:, row])
        found = _signed_least_squares(normals[chosen, :, row].T, gradient[:, row], signs[chosen])
        if np.abs(normals[chosen, :, row].T @ found - gradient[:, row]).max() <= tolerance[row]:
            least[:, row] = 0
            least[chosen, row], most[chosen, row] = found, np.abs(found)
    return least, most


def _signed_least_squares(normals: np.ndarray, gradient: np.ndarray, signs: np.ndarray) -> np.ndarray:
    from scipy.optimize import lsq_linear

    if not np.isfinite(normals.sum() + gradient.sum()):
        return np.full(len(signs), np.nan)
    bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    return lsq_linear(normals, gradient, bounds, method="bvls", tol=1e-12).x


def _combine(
    normals: np.ndarray, gradient: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return least-squares multipliers, and whether the normals are independent and leave no remainder."""
    lengths = np.sqrt((normals**2).sum(axis=1))
    directions = np.nan_to_num(normals / lengths[:, None])
    gram = np.einsum("ivn,jvn->nij", directions, directions)
    independent = np.linalg.det(gram) > 1e-14
    gram[~independent] = np.eye(len(normals))
    weights, remainder = np.zeros_like(lengths), gradient
    # Twice, since the normal equations square the condition number.
    for _ in range(2):
        projections = np.einsum("ivn,vn->ni", directions, remainder)
        weights += np.linalg.solve(gram, projections[:, :, None])[:, :, 0].T
        remainder = gradient - np.einsum("ivn,in->vn", directions, weights)
    return weights / lengths, independent & (np.abs(remainder).max(axis=0) <= tolerance)
