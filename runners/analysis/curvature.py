"""The second-order test of an optimum: the eigenvalues of the reduced Hessian."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.units import NUMBER, TIME
from runners.analysis.policies.policy import changed_item, policy_names
from runners.analysis.policies.unknowns import condition_at
from runners.analysis.policies.variants import Customize
from runners.engine.bounds import limited_quantities
from runners.engine.grids import grids_of
from runners.engine.shapes import evaluate, shape_of, statements
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.results import ShownAsTable
from runners.solvers.proving.boxes import answer_of

#: A constraint is active within this share of its size.
_ACTIVE = 1e-7
#: Shares of the turnover: below the first a scaled slope is rounding, and below the second a scaled curvature.
_NO_SLOPE, _NO_CURVATURE = 1e-7, 1e-10


@dataclass(frozen=True)
class Curvature(ShownAsTable):
    """The curvature of profit at the optimum, along the directions that the binding constraints leave free."""

    #: The decisions, in the item's own units, in which the directions have length 1.
    decisions: tuple[str, ...]
    #: The constraints, bounds and grids that hold the optimum.
    binding: tuple[str, ...]
    #: Of the Lagrangian's Hessian on those directions, in rising order. There is none if no direction is free.
    eigenvalues: tuple[float, ...]
    #: Whether the binding constraints, with multipliers of the right sign, account for the gradient of profit.
    is_stationary: bool
    #: Whether it is stationary and all eigenvalues are below 0 by more than rounding, which is sufficient.
    is_strict_maximum: bool
    #: Whether another regime begins there. The test speaks only of the optimum's own side.
    is_on_border: bool

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class _Constraint(NamedTuple):
    name: str
    output: str
    floor: float
    ceiling: float
    is_border: bool = False


class _Active(NamedTuple):
    """A constraint at one of its bounds."""

    constraint: _Constraint
    #: Its place among the outputs, and 1 at its ceiling or −1 at its floor.
    row: int
    sign: int


def curvature(
    item: Item, *, customize: Customize = None, variations: Iterable[Any] | None = None, **changes: Any
) -> Curvature:
    """The reduced Hessian at the model's optimum, from exact derivatives. The keywords are as for `solve`.

    Whole numbers are held. The directions have length 1 in the decisions, in the item's own units.

    >>> found = curvature(Item.example(), max_stock=40)
    >>> found.binding, [round(each, 2) for each in found.eigenvalues], found.is_strict_maximum
    (('max_stock',), [-334.2, -7.58], True)
    """
    item = changed_item(item, "curvature", variations, changes)
    with np.errstate(all="ignore"):
        items, answers = answer_of(item, customize)
        if not (regime := int(answers.regime[0])):
            raise InputError(
                f"there is no optimum to test, as the item is {answers.status[0]}: {answers.message[0]}"
            )
        statement = statements(items)[regime - 1]
        return _second_order_test(items, regime, statement, answers.point[:, : len(statement.axes)].T)


def _second_order_test(items: Items, regime: int, statement: CompiledRegime, x: np.ndarray) -> Curvature:
    """The outputs are profit, then each constraint, then each decision."""
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    constraints, decisions = list(_constraints(items, regime, statement, x)), _decisions(items, statement)
    shape = shape_of(items, regime, ("profit", *(each.output for each in constraints), *decisions))
    parameters, count = shape.parameters(items), 1 + len(constraints) + len(decisions)
    at = evaluate(items, regime, x, ("profit", "revenue", "cycle_length"))
    turnover = float(abs(at["profit"][0]) + abs(at["revenue"][0]))
    scale = _sizes(statement, x[:, 0], at["cycle_length"][0])

    first_order, rows, columns = shape.program.first_order
    found, jacobian = first_order(x, parameters)[:, 0], np.zeros((count, len(x)))
    jacobian[rows, columns] = found[count:] * scale[columns]
    lengths = np.linalg.norm(jacobian, axis=1)
    active = [
        _Active(each, row, sign)
        for row, each in enumerate(constraints, 1)
        for sign, bound in ((-1, each.floor), (1, each.ceiling))
        if 0 < lengths[row] < np.inf and abs(found[row] - bound) <= _ACTIVE * lengths[row]
    ]

    # The multipliers are the non-negative combination of the constraints' normals that is nearest the gradient.
    normals = np.array([sign * jacobian[row] / lengths[row] for _, row, sign in active]).reshape(-1, len(x))
    gradient = np.nan_to_num(jacobian[0]) / turnover
    multipliers, residual = nnls(normals.T, gradient) if active else (np.zeros(0), np.linalg.norm(gradient))
    is_stationary = bool(np.isfinite(jacobian[0]).all() and residual <= 10 * _NO_SLOPE)
    # An active inequality without a multiplier is left free, which can only make the test harder.
    binds = [
        multiplier > _NO_SLOPE or each._replace(sign=-each.sign) in active
        for each, multiplier in zip(active, multipliers, strict=True)
    ]
    free = null_space(normals[np.array(binds)]) if any(binds) else np.eye(len(x))

    weights = np.zeros((count, 1))
    weights[0] = 1 / turnover
    for (_, row, sign), multiplier in zip(active, multipliers, strict=True):
        weights[row] -= sign * multiplier / lengths[row]
    second_order, down, across = shape.program.second_order
    hessian = np.zeros((len(x), len(x)))
    hessian[down, across] = hessian[across, down] = (
        second_order(x, parameters, weights)[:, 0] * scale[down] * scale[across]
    )
    if not np.isfinite(hessian).all():
        raise InputError("profit has no second derivative at the optimum")
    eigenvalues, directions = np.linalg.eigh(free.T @ hessian @ free)

    # How far a step along each eigenvector moves each decision.
    moves = jacobian[1 + len(constraints) :] @ free @ directions
    if not _has_full_rank(moves):
        decisions, moves = [axis.name for axis in statement.axes], scale[:, None] * free @ directions
    return Curvature(
        decisions=tuple(decisions),
        binding=tuple(dict.fromkeys(each.constraint.name for each in compress(active, binds))),
        eigenvalues=tuple((turnover * _in_decision_units(eigenvalues, moves)).tolist()),
        is_stationary=is_stationary,
        is_strict_maximum=is_stationary and bool((eigenvalues < -_NO_CURVATURE).all()),
        is_on_border=any(each.constraint.is_border for each in active),
    )


def _sizes(statement: CompiledRegime, x: np.ndarray, cycle_length: float) -> np.ndarray:
    """By which each unknown is divided, so that no test depends on the units."""
    least: dict[Any, float] = {TIME: cycle_length, NUMBER: 1.0}
    sizes = np.fmax(np.abs(x), [least.get(axis.unit, 0.0) for axis in statement.axes])
    return np.where(sizes == 0, 1, sizes)


def _has_full_rank(moves: np.ndarray) -> bool:
    """Whether the decisions tell all free directions apart, in any units."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    return (
        not moves.shape[1]
        or np.linalg.matrix_rank(moves / np.where(lengths > 0, lengths, 1)) == moves.shape[1]
    )


def _in_decision_units(eigenvalues: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The eigenvalues of a diagonal Hessian whose axes move the decisions by the columns of `moves`."""
    if not eigenvalues.size:
        return eigenvalues
    inverse = np.linalg.inv(np.linalg.qr(moves, mode="r"))
    if (eigenvalues < 0).all():
        # By singular values, or in ill-matched units the smallest would be lost in the rounding of the largest.
        return -(np.linalg.svd(np.sqrt(-eigenvalues)[:, None] * inverse, compute_uv=False) ** 2)
    return np.linalg.eigvalsh(inverse.T @ (eigenvalues[:, None] * inverse))


def _constraints(
    items: Items, regime: int, statement: CompiledRegime, x: np.ndarray
) -> Iterator[_Constraint]:
    for name, bound in items.limits.items():
        limit, level = LIMITS[name], float(bound[0])
        if limit.sense != "multiple" and not np.isnan(level):
            ends = {"min": (level, np.inf), "max": (-np.inf, level), "fixed": (level, level)}[limit.sense]
            yield from (_Constraint(name, each, *ends) for each in limited_quantities(items, name))
    for grid in grids_of(items):
        if grid.quantity in statement.positions:
            level = float(evaluate(items, regime, x, (grid.quantity,))[grid.quantity][0])
            yield _Constraint(grid.name, grid.quantity, level, level)
    axes = dict(enumerate(axis.name for axis in statement.axes))
    for index, condition in enumerate(statement.conditions):
        unnamed = "the regime's border" if condition.is_border else "a constraint of the model"
        unnamed = f"the bound on {axes[index].partition(' ')[0]}" if index in axes else unnamed
        floor, _, ceiling = (float(each[0]) for each in condition_at(items, regime, x, condition))
        yield _Constraint(condition.name or unnamed, condition.key, floor, ceiling, condition.is_border)


def _decisions(items: Items, statement: CompiledRegime) -> list[str]:
    """Empty for a user's cycle with further variables, whose unknowns then serve."""
    try:
        return [*policy_names(items.formulation), *statement.variables]
    except InputError:
        return []
