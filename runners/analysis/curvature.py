"""Test an optimum to second order, by the eigenvalues of the reduced Hessian."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError, Item
from formulations.limits import LIMITS
from formulations.units import NUMBER, TIME
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words
from runners.analysis.policies.policy import change_item, kind_of_item, list_decisions
from runners.analysis.policies.valuation import evaluate_condition
from runners.analysis.roles import Customize
from runners.engine.problem import GroupProblem, build_item_problem
from runners.results import ShownAsTable

#: A constraint is active if it is within this share of its size from a bound.
_ACTIVE = 1e-7
#: In shares of the objective's size: a scaled slope below the first is rounding, as is a curvature below the second.
_NO_SLOPE, _NO_CURVATURE = 1e-7, 1e-10
#: What the multipliers leave of the gradient sums the rounding of several slopes, so it may be this much larger.
_NO_RESIDUAL = 10 * _NO_SLOPE


@dataclass(frozen=True)
class Curvature(ShownAsTable):
    """The curvature at the optimum, along the directions that the binding constraints leave free."""

    #: The decisions, in the item's own units, in which the directions have length 1.
    decisions: tuple[str, ...]
    #: The constraints, bounds and grids that hold the optimum.
    binding: tuple[str, ...]
    #: Those of the Lagrangian's Hessian on the free directions, in rising order. Empty if no direction is free.
    eigenvalues: tuple[float, ...]
    #: Whether the binding constraints, with multipliers of the right sign, account for the gradient.
    is_stationary: bool
    #: Whether it is stationary and all eigenvalues are below 0 by more than rounding, which is sufficient.
    is_strict_maximum: bool
    #: Whether another regime begins there. The test speaks only of the optimum's own side.
    is_on_border: bool
    #: The function that was tested: the profit, a user's own objective, or its negative if that is minimised.
    maximand: str = "profit"

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class _Constraint(NamedTuple):
    name: str
    output: str
    floor: float
    ceiling: float
    is_border: bool = False


class _Active(NamedTuple):
    """A constraint that is at one of its bounds."""

    constraint: _Constraint
    #: Its place among the outputs.
    row: int
    #: 1 at its ceiling, and −1 at its floor.
    sign: int


def curvature(
    item: Item, *, customize: Customize = None, variations: Iterable[Any] | None = None, **changes: Any
) -> Curvature:
    """Compute the reduced Hessian at the model's optimum, from exact derivatives. Whole numbers are held.

    Args:
        item: The item.
        customize: A function that edits the item's Pyomo model, as for `solve`.
        variations: The user's own variations.
        **changes: The inputs to change, as in `Item.replace`.

    Returns:
        The `eigenvalues`, along directions of length 1 in the `decisions` in the item's own units; what is
        `binding`; and the verdicts `is_stationary`, `is_strict_maximum` and `is_on_border`.

    Examples:
        >>> test = curvature(Item.example(), max_stock=40)
        >>> test.binding, [round(each, 2) for each in test.eigenvalues], test.is_strict_maximum
        (('max_stock',), [-334.2, -7.58], True)
    """
    item = change_item(item, "curvature", variations, changes)
    (solution,) = build_item_problem(item, customize).solve_each()
    group, answers = solution.problem, solution.answers
    if not (regime := int(answers.regime[0])):
        raise InputError(
            f"there is no optimum to test, as the item is {answers.status[0]}: {answers.message[0]}"
        )
    with np.errstate(all="ignore"):
        return _test_second_order(group, regime, answers.point[:, : len(group.regimes[regime - 1].axes)].T)


class _Derivatives:
    """The values and derivatives of some outputs at one point, by unknowns that are scaled to about 1."""

    def __init__(self, group: GroupProblem, regime: int, x: np.ndarray, outputs: tuple[str, ...]) -> None:
        self._program, self._parameters = group.program(regime, outputs)
        self._x = x
        # Each unknown is divided by its size, so that no test depends on the units.
        cycle_length = group.evaluate(regime, x, ("cycle_length",))["cycle_length"][0]
        least: dict[Any, float] = {TIME: cycle_length, NUMBER: 1.0}
        sizes = np.fmax(
            np.abs(x[:, 0]), [least.get(axis.unit, 0.0) for axis in group.regimes[regime - 1].axes]
        )
        self.scale = np.where(sizes == 0, 1, sizes)

        first_order, rows, columns = self._program.first_order
        self.values, slopes = np.split(first_order(x, self._parameters)[:, 0], [len(outputs)])
        self.jacobian = np.zeros((len(outputs), len(x)))
        self.jacobian[rows, columns] = slopes * self.scale[columns]

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """Return the Hessian of the weighted sum of the outputs."""
        second_order, down, across = self._program.second_order
        entries = second_order(self._x, self._parameters, weights[:, None])[:, 0]
        hessian = np.zeros((len(self._x), len(self._x)))
        hessian[down, across] = hessian[across, down] = entries * self.scale[down] * self.scale[across]
        return hessian


def _test_second_order(group: GroupProblem, regime: int, x: np.ndarray) -> Curvature:
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    constraints, decisions = (
        list(_list_constraints(group, regime, x)),
        _list_reported_decisions(group, regime),
    )
    outputs = ("maximand", *(each.output for each in constraints), *decisions)
    at = _Derivatives(group, regime, x, outputs)
    jacobian, lengths, size = (
        at.jacobian,
        np.linalg.norm(at.jacobian, axis=1),
        _measure_objective(group, regime, x, at),
    )
    active = [
        _Active(each, row, sign)
        for row, each in enumerate(constraints, 1)
        for sign, bound in ((-1, each.floor), (1, each.ceiling))
        if 0 < lengths[row] < np.inf and abs(at.values[row] - bound) <= _ACTIVE * lengths[row]
    ]

    # The multipliers are the non-negative combination of the constraints' normals that is nearest the gradient.
    normals = np.array([sign * jacobian[row] / lengths[row] for _, row, sign in active]).reshape(-1, len(x))
    gradient = np.nan_to_num(jacobian[0]) / size
    multipliers, residual = nnls(normals.T, gradient) if active else (np.zeros(0), np.linalg.norm(gradient))
    is_stationary = bool(np.isfinite(jacobian[0]).all() and residual <= _NO_RESIDUAL)
    # An active inequality without a multiplier is left free, which can only make the test harder.
    binds = [
        multiplier > _NO_SLOPE or each._replace(sign=-each.sign) in active
        for each, multiplier in zip(active, multipliers, strict=True)
    ]
    free = null_space(normals[np.array(binds)]) if any(binds) else np.eye(len(x))

    weights = np.eye(len(outputs))[0] / size
    for (_, row, sign), multiplier in zip(active, multipliers, strict=True):
        weights[row] -= sign * multiplier / lengths[row]
    if not np.isfinite(hessian := at.hessian(weights)).all():
        raise InputError(f"{_name_maximand(group)} has no second derivative at the optimum")
    eigenvalues, directions = np.linalg.eigh(free.T @ hessian @ free)

    # This is how far a step along each eigenvector moves each decision.
    moves = jacobian[1 + len(constraints) :] @ free @ directions
    if not _has_full_rank(moves):
        decisions = [axis.name for axis in group.regimes[regime - 1].axes]
        moves = at.scale[:, None] * free @ directions
    return Curvature(
        decisions=tuple(decisions),
        binding=tuple(dict.fromkeys(each.constraint.name for each in compress(active, binds))),
        eigenvalues=tuple((size * _convert_to_decision_units(eigenvalues, moves)).tolist()),
        is_stationary=is_stationary,
        is_strict_maximum=is_stationary and bool((eigenvalues < -_NO_CURVATURE).all()),
        is_on_border=any(each.constraint.is_border for each in active),
        maximand=_name_maximand(group),
    )


def _name_maximand(group: GroupProblem) -> str:
    if (objective := group.items.formulation.objective) is None:
        return "profit"
    return objective.name if objective.sign > 0 else f"the negative of {objective.name}"


def _measure_objective(group: GroupProblem, regime: int, x: np.ndarray, at: _Derivatives) -> float:
    """Return the size against which slopes count as rounding. The value alone will not do, as it may be 0."""
    if group.items.formulation.objective is None:
        return float(abs(at.values[0]) + abs(group.evaluate(regime, x, ("revenue",))["revenue"][0]))
    parts = at.values[0], at.jacobian[0], at.hessian(np.eye(len(at.values))[0])
    return float(sum(np.abs(np.nan_to_num(part, posinf=0, neginf=0)).max() for part in parts)) or 1.0


def _has_full_rank(moves: np.ndarray) -> bool:
    """Tell whether the decisions distinguish all of the free directions, in any units."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    return (
        not moves.shape[1]
        or np.linalg.matrix_rank(moves / np.where(lengths > 0, lengths, 1)) == moves.shape[1]
    )


def _convert_to_decision_units(eigenvalues: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of a diagonal Hessian whose axes move the decisions by the columns of `moves`."""
    if not eigenvalues.size:
        return eigenvalues
    inverse = np.linalg.inv(np.linalg.qr(moves, mode="r"))
    if (eigenvalues < 0).all():
        # Singular values keep the smallest, which ill-matched units would lose in the rounding of the largest.
        return -(np.linalg.svd(np.sqrt(-eigenvalues)[:, None] * inverse, compute_uv=False) ** 2)
    return np.linalg.eigvalsh(inverse.T @ (eigenvalues[:, None] * inverse))


def _list_constraints(group: GroupProblem, regime: int, x: np.ndarray) -> Iterator[_Constraint]:
    """Yield the item's limits, its grids as equalities at the optimum, and the regime's own conditions."""
    compiled = group.regimes[regime - 1]
    for name, bound in group.items.limits.items():
        limit, level = LIMITS[name], float(bound[0])
        if limit.sense != "multiple" and not np.isnan(level):
            ends = {"min": (level, np.inf), "max": (-np.inf, level), "fixed": (level, level)}[limit.sense]
            yield from (_Constraint(name, each, *ends) for each in group.limited_quantities(name))
    for grid in group.grids:
        if grid.quantity in compiled.positions:
            level = float(group.evaluate(regime, x, (grid.quantity,))[grid.quantity][0])
            yield _Constraint(grid.name, grid.quantity, level, level)
    for index, condition in enumerate(compiled.conditions):
        unnamed = "the regime's border" if condition.is_border else "a constraint of the model"
        if index < len(compiled.axes):
            unnamed = f"the bound on {compiled.axes[index].name.removesuffix(' share')}"
        floor, _, ceiling = (float(each[0]) for each in evaluate_condition(group, regime, x, condition.key))
        yield _Constraint(condition.name or unnamed, condition.key, floor, ceiling, condition.is_border)


def _list_reported_decisions(group: GroupProblem, regime: int) -> list[str]:
    """Name the policy's decisions. A user's cycle with further variables has none, and its unknowns then serve."""
    try:
        return [*list_decisions(group.items), *group.regimes[regime - 1].variables]
    except InputError:
        return []


def describe_curvature(test: Curvature, item: Item) -> Words:
    """Return the eigenvalues as a table, with the verdict in words."""
    holds = f"The optimum is held by {', '.join(test.binding)}." if test.binding else "No constraint binds."
    words: Words = []
    if test.eigenvalues:
        rows = [[str(number), f"{each:.6g}"] for number, each in enumerate(test.eigenvalues, 1)]
        words.append(TextTable(["", "eigenvalue"], rows, "The reduced Hessian at the optimum"))
        holds += f" The Hessian is in {', '.join(test.decisions)}, in the item's own units."
    if test.maximand != "profit":
        holds += f" The test is of {test.maximand}, which is what is maximised."
    if not test.is_stationary:
        verdict = f"The test does not apply, as {test.maximand} or a constraint has a corner at the optimum."
    elif not test.is_strict_maximum:
        verdict = (
            "Not every eigenvalue is clearly below 0, so this test does not show a strict local maximum."
        )
    else:
        reason = "Every eigenvalue is below 0" if test.eigenvalues else "No direction is left free"
        verdict = f"{reason}, so it is a strict local maximum."
    if test.is_on_border:
        verdict += " It lies on the border of two regimes, and the test speaks only of its own."
    words.append(f"{holds} {verdict}")
    if kind_of_item(item).caveat:
        words.append("This is the optimum of the smooth model, which `solve` then improves in a simulation.")
    return words
