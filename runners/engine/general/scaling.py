"""A regime's problems as a solver takes them, scaled around a point near the optimum."""

from dataclasses import replace

import numpy as np

from formulations.columns import Items
from runners.engine.general.chart import Chart
from runners.engine.general.posing import CYCLE, DEMAND, PROFIT, Posed, pinned, pose
from runners.engine.general.starts import sized
from runners.nlp.block import Block

#: A share of the turnover.
_NOTHING = 1e-10


def block_at(items: Items, regime: int, x: np.ndarray, also: tuple[str, ...] = ()) -> Block:
    """For points that did not come straight from a search."""
    posed = pose(items, regime, above_cost=items.formulation.is_built_in, also=also)
    x = x[: len(posed.statement.axes)]
    return scaled_block(sized(pinned(posed, x[0]), x, least_loss=True)[0], x)


def scaled_block(posed: Posed, x: np.ndarray) -> Block:
    """The money that the cycle decides, the curvatures and the constraints' slopes are near 1 there."""
    block = replace(posed.block, start=np.array(posed.clipped(x)))
    x, values = block.start, block.values(block.start)
    natural = Chart.around(posed, x, values[CYCLE]).length
    natural[posed.times] = values[CYCLE]
    reach = x + 1e3 * natural
    block = replace(block, scale=natural)
    jacobian = block.linearised(x)[1]
    slopes = np.abs(jacobian[PROFIT])
    curvatures = np.abs(np.einsum("iin->in", block.hessian(x, np.zeros_like(block.floor))))
    turnover = np.abs(values[PROFIT]) + x[0] * values[DEMAND]
    stakes = np.where((block.lower < block.upper) & (slopes + curvatures > 0), slopes + curvatures, np.inf)
    money = np.minimum(stakes[posed.times].min(axis=0), turnover)
    money = np.where(money > 0, np.maximum(money, 1e-6 * turnover), 1.0)
    # A solver would wander along an unknown that changes next to nothing, such as stock that is never needed.
    room = np.minimum(values[1:] - block.floor, block.ceiling - values[1:])
    felt = np.abs(jacobian[1:]) > np.fmax(room[:, None], 1e-12 * np.abs(values[1:, None]))
    idle = (slopes <= _NOTHING * turnover) & (curvatures <= 1e3 * _NOTHING * turnover) & ~felt.any(axis=0)
    block = replace(
        block,
        scale=natural / np.sqrt(np.fmax(curvatures / money, 1)),
        lower=np.where(idle, x, block.lower),
        upper=np.where(idle, x, block.upper),
        reach=reach,
    )
    steepest = np.abs(block.linearised(x)[1][1:]).max(axis=1)
    # A quantity may be flat at the start, as waste is at t_d; its limit then gives its size.
    size = np.fmin(np.abs(block.floor), np.abs(block.ceiling))
    steepest = np.fmax(steepest, np.where(np.isfinite(size), 1e-3 * size, 0))
    return replace(block, weights=np.vstack([-1 / money, 1 / np.where(steepest > 1e-150, steepest, 1.0)]))
