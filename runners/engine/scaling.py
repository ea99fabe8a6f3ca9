"""A regime's problems as a solver takes them, scaled around a point near the optimum."""

from dataclasses import replace

import numpy as np

from formulations.columns import Items
from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance, instance_of, with_interior
from runners.engine.search.box import decision_size, origins
from runners.engine.search.coordinates import price_scale
from runners.engine.strategies import strategy_for
from runners.nlp.problem_batch import ARTIFICIAL_RANGE, ProblemBatch

#: How far a solver may raise the price, in its natural units: the last of these at which there is still demand.
_PRICE_RANGES = np.array([0.5, 0.9999, 3, 30, ARTIFICIAL_RANGE])[:, None]


def block_at(items: Items, regime: int, x: np.ndarray, also: tuple[str, ...] = ()) -> ProblemBatch:
    """The money that the cycle decides, the curvatures and the constraints' slopes are near 1 at the points `x`.

    `also` are further, last outputs.
    """
    instance = with_interior(instance_of(items, regime, also), x[0])
    x = np.array(instance.clipped(x[: len(instance.statement.axes)]))
    block, phases = replace(instance.block, start=x), instance.phases
    values, jacobian = block.linearised(x)
    natural = _natural_units(instance, x, values, jacobian)
    jacobian *= natural
    slopes = np.abs(jacobian[PROFIT])
    curvatures = np.abs(block.hessian(x, np.zeros_like(block.floor)).diagonal().T) * natural**2

    turnover = np.abs(values[PROFIT]) + x[0] * values[DEMAND]
    noise, shares = strategy_for(items.formulation).resolution * turnover, x[phases] / natural[phases]
    money = np.minimum((slopes[phases] * shares + curvatures[phases] * shares**2).sum(axis=0) / 2, turnover)
    money = np.where(money > 0, np.maximum(money, noise), np.where(turnover > 0, 1e-3 * turnover, 1.0))
    # A solver would wander along an unknown that changes next to nothing, such as stock that is never needed.
    idle = (slopes <= 1e-4 * noise) & (curvatures <= 0.1 * noise)
    if idle.any():
        room = np.minimum(values[1:] - block.floor, block.ceiling - values[1:])
        idle &= ~(np.abs(jacobian[1:]) > np.fmax(room[:, None], 1e-12 * np.abs(values[1:, None]))).any(axis=0)
        block = replace(block, lower=np.where(idle, x, block.lower), upper=np.where(idle, x, block.upper))

    shrink = 1 / np.sqrt(np.fmax(curvatures / money, 1))
    # A quantity may be flat at the start, as waste is at t_d; its limit then gives its size.
    size = np.fmin(np.abs(block.floor), np.abs(block.ceiling))
    steepest = np.fmax(np.abs(jacobian[1:] * shrink).max(axis=1), np.where(size < np.inf, 1e-3 * size, 0))
    weights = np.vstack([-1 / money, 1 / np.where(steepest > 1e-150, steepest, 1.0)])
    upper = _artificial_upper(instance, x, natural)
    return replace(block, scale=natural * shrink, artificial_upper=upper, weights=weights)


def _artificial_upper(instance: Instance, x: np.ndarray, natural: np.ndarray) -> np.ndarray:
    upper = x + ARTIFICIAL_RANGE * natural
    sells = np.logical_and.accumulate(instance.demand_at(x[0] + _PRICE_RANGES[1:] * natural[0], x) > 0)
    upper[0] = x[0] + _PRICE_RANGES[sells.sum(axis=0), 0] * natural[0]
    return upper


def _natural_units(instance: Instance, x: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    natural = np.empty_like(x)
    natural[instance.prices] = price_scale(x[0], values[DEMAND], jacobian[DEMAND, 0])
    natural[instance.phases] = values[CYCLE]
    for axis in instance.decisions:
        size, _ = decision_size(instance, x, axis)
        natural[axis] = np.abs(x[axis] - origins(instance)[axis]) + 0.03 * size
    return natural
