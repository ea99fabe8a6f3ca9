"""The Lagrange multipliers at an optimum: which limits bind, and what raising each is worth."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from formulations.limits import LIMITS
from runners.engine.bounds import limited_quantities
from runners.engine.grids import grids_of

TOUCHING = 1e-9
_SIGNS = {"min": -1, "max": 1, "fixed": 0, "multiple": 0}
_MOST_SUBSETS = 500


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
    prices: dict[str, np.ndarray]
    binding: dict[str, np.ndarray]
    #: The inequalities account for the whole gradient of profit. If not, the point is no optimum.
    explained: np.ndarray
    #: Profit would rise beyond the border of the regime.
    presses_on_border: np.ndarray

    def fill(self, other: "Shadows") -> None:
        """Take another account of the points that this one does not explain."""
        for mine, theirs in ((self.prices, other.prices), (self.binding, other.binding)):
            mine.update({name: np.where(self.explained, mine[name], theirs[name]) for name in mine})
        self.explained = self.explained | other.explained


class Measure(NamedTuple):
    """A quantity at the optimum. The last two are as in `Inequality`."""

    level: np.ndarray
    normal: np.ndarray
    unit: np.ndarray


def limit_inequalities(items: Items, measures: dict[str, Measure]) -> list[Inequality]:
    """One for each limit and grid whose quantity is measured."""
    inequalities = []
    pairs = [
        (name, each) for name in items.limits for each in limited_quantities(items, name) if each in measures
    ]
    for name, quantity in pairs:
        limit, bound, (level, normal, unit) = LIMITS[name], items.values[name], measures[quantity]
        if limit.sense == "multiple":
            bound, unit = np.round(level / bound) * bound, unit * np.round(level / bound)
        if name == "max_waste":
            # Waste grows with the square of the time past t_d, so the first sliver of it is worth most.
            stops_at_split, t1 = (bound == 0) & (items.theta > 0), measures["stockout_time"]
            normal, unit = np.where(stops_at_split, t1.normal, normal), np.where(stops_at_split, np.inf, unit)
            bound = np.where((bound == 0) & ~(stops_at_split & touches(t1.level, items.t_d)), -1.0, bound)
        inequalities.append(Inequality(name, _SIGNS[limit.sense], normal, touches(level, bound), unit))
    for grid in grids_of(items):
        if grid.name not in LIMITS and grid.quantity in measures:
            _, normal, unit = measures[grid.quantity]
            shown = None if grid.is_decision else grid.name
            inequalities.append(Inequality(shown, 0, normal, ~np.isnan(grid.step), unit))
    return inequalities


def touches(level: np.ndarray, bound: np.ndarray, leeway: float = 1.0) -> np.ndarray:
    return np.abs(level - bound) <= leeway * TOUCHING * np.abs(bound)


def multipliers_of(gradient: np.ndarray, inequalities: list[Inequality]) -> Shadows:
    """Write the gradient as a sum of the active inequalities' normals.

    Where inequalities coincide there are several ways. Raising a limit is then worth the least of its multipliers:
    nothing, for example, if an equal limit would take over.
    """
    least, most = _multiplier_ranges(gradient, inequalities)
    shadows = Shadows({}, {}, np.isfinite(least[0]), np.zeros(gradient.shape[1], dtype=bool))
    for inequality, multiplier, largest in zip(inequalities, least, most, strict=True):
        if (name := inequality.name) is not None:
            pushes = inequality.active & (largest > 1e-9)
            price = np.where(pushes & (np.abs(multiplier) > 1e-9), multiplier * inequality.unit, 0.0)
            binds = pushes | (inequality.active & (inequality.sign == 0))
            shadows.prices[name] = shadows.prices.get(name, 0.0) + price
            shadows.binding[name] = shadows.binding.get(name, False) | binds
    return shadows


def _multiplier_ranges(gradient: np.ndarray, inequalities: list[Inequality]) -> tuple[np.ndarray, np.ndarray]:
    """Each one's least multiplier and its largest in size, over the active subsets that give the gradient.

    The least is infinite where no subset does.
    """
    size = gradient.shape[1]
    least, most = np.full((len(inequalities), size), np.inf), np.zeros((len(inequalities), size))
    normals = np.array([inequality.normal for inequality in inequalities])
    signs = np.array([inequality.sign for inequality in inequalities])
    active = np.array([inequality.active for inequality in inequalities])
    counts, active_first = active.sum(axis=0), np.argsort(~active, axis=0, kind="stable")
    tolerance = 1e-6 * (1 + np.abs(gradient).max(axis=0))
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
    """Least-squares multipliers, and whether the normals are independent and leave no remainder."""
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
