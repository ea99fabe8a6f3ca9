"""Evidence for a verdict: profits that can surely be had, and rays on which profit keeps rising."""

from dataclasses import replace

import numpy as np

from formulations.columns import Items
from formulations.formulation import Formulation, Regime, per_formulation
from formulations.model import assemble
from formulations.tape import ON_ARRAYS, Tape
from runners.engine.instance import DEMAND, PROFIT
from runners.engine.search.pool import Pool
from runners.engine.search.qp import QpSolution
from runners.engine.search.subproblem import Linearised, within_bounds
from runners.engine.search.violation import is_valid, live_constraints
from runners.engine.shapes import statements
from runners.nlp.compile.compiled_regime import compile_problem
from runners.nlp.compile.rounding import with_errors
from runners.nlp.compile.symbolic_problem import read_symbolic_problem

#: A ray's points, from its far end inwards, as shares of the way there.
_SHARES = np.array([1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
#: A profit is reliable if its error is less than this share of it, or of the usual revenue.
_RELIABLE = 0.1
#: How far inside an inequality a point is put, and how far outside it rounding may leave it.
_INSIDE = 1e-9


def attainable(
    items: Items, pool: Pool, x: np.ndarray, *, strictly: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest points that meet every constraint, and the least and the most that they earn; else NaN.

    `items` has one item for each problem. The range allows for rounding, and for too few nodes in an integral.
    Far out, the least violation can earn any amount, so there the inequalities must hold `strictly`.
    """
    x, here = _restored(pool, x, _INSIDE * strictly)
    errors, finer = np.zeros_like(here.values), np.zeros(len(pool))
    for instance, span, parameters in pool.spans:
        unknowns = x[: len(instance.block.start), span]
        _, found = with_errors(instance.block.program.tape, list(unknowns), list(parameters))
        errors[: len(found), span] = found
        finer[span] = _gain_from_more_nodes(items[span], instance.statement.regime, unknowns)
    profit, error = here.values[PROFIT], errors[PROFIT]
    excess = np.maximum(*(here.measure.excess(here.values + sign * errors) for sign in (-1, 1)))
    feasible = is_valid(here.values) & (excess <= _INSIDE).all(axis=0)
    feasible &= ((here.excess == 0) | _is_equality(here) | (not strictly)).all(axis=0)
    allowed = _RELIABLE * np.maximum(np.abs(profit), 1e-6 * pool.revenue)
    reliable = feasible & (errors[DEMAND] < here.values[DEMAND]) & (error <= allowed)
    # Too few nodes err by a factor, and twice as many by less than that factor again.
    better, ratio = profit + finer, (profit + finer) / profit
    ends = np.sort([profit, np.where(ratio > 0, better * ratio, better + finer)], axis=0)
    reliable &= (np.abs(finer) <= allowed) | (ratio > 0)
    return x, np.where(reliable, ends[0] - error, np.nan), np.where(reliable, ends[1] + error, np.nan)


def along_ray(
    items: Items, pool: Pool, x: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the ray out to `x` earns at its last reliable point, if it is highest there; and at its highest."""
    axis, each = np.abs(direction) - 1, np.arange(len(pool))
    moving = np.arange(len(x))[:, None] == axis
    # The phases that keep pace with it go along.
    moving |= pool.is_phase & pool.is_phase[axis, each] & ((direction < 0) | (x >= 1e-3 * x[axis, each]))
    points = x[:, :, None] * np.where(moving[:, :, None], _SHARES ** np.sign(direction)[:, None], 1.0)
    copies = np.repeat(each, len(_SHARES))
    wide = pool[copies]
    _, *ranges = attainable(
        items[copies], wide, np.clip(points.reshape(len(x), -1), wide.lower, wide.upper), strictly=True
    )
    low, high = (end.reshape(len(pool), -1) for end in ranges)
    last = (~np.isnan(low)).argmax(axis=1)
    rises = low[each, last] > np.where(np.isnan(high), np.inf, high).min(axis=1)
    highest = np.where(np.isnan(low), -np.inf, low).max(axis=1)
    is_highest = high[each, last] >= highest
    # Where the error is all rounding, a ray that comes level with an optimum is that optimum's limit.
    reached = np.where(high - low <= 1e-9 * (np.abs(low) + pool.revenue[:, None]), high, low)[each, last]
    return np.where(rises & is_highest, reached, -np.inf), highest


def _restored(pool: Pool, x: np.ndarray, margin: float) -> tuple[np.ndarray, Linearised]:
    """By the shortest steps that meet the linearised constraints."""
    live = live_constraints(pool.floor, pool.ceiling)
    identity, none = np.eye(len(x))[:, :, None] * np.ones(len(pool)), np.zeros((len(live), len(pool)))
    here = Linearised(pool, x, live, least_loss=True)
    for _ in range(12):
        breaks = here.usable & (here.excess > 0.01 * _INSIDE * (_is_equality(here) | (margin == 0))).any(
            axis=0
        )
        if not breaks.any():
            break
        step = here.step(pool, identity, QpSolution(np.zeros_like(x), none, none.astype(int)), margin).step
        x = np.where(breaks, within_bounds(pool, here.coordinates, np.clip(np.nan_to_num(step), -5, 5)), x)
        here = Linearised(pool, x, live, least_loss=True)
    return x, here


def _is_equality(here: Linearised) -> np.ndarray:
    return here.measure.ceiling - here.measure.floor <= 2 * _INSIDE


def _gain_from_more_nodes(items: Items, regime: Regime, x: np.ndarray) -> np.ndarray | float:
    """How much twice the nodes change the profit of the model, as it was before any edit."""
    formulation = items.formulation
    if not formulation.variations:
        return 0.0
    coarse = next(each for each in statements(items) if each.regime == regime).select(["profit"])
    if formulation.edited:
        formulation = replace(formulation, edited=())
        coarse = _profit(formulation, regime)
    fine = _profit(replace(formulation, node_factor=2 * formulation.node_factor), regime)
    if coarse == fine:
        return 0.0
    # Replayed once, a tape is quicker than compiled.
    first, second = (
        tape.replay(ON_ARRAYS, list(x), [items.values[name] for name in names])[0]
        for tape, names in (coarse, fine)
    )
    return second - first


@per_formulation
def _profit(formulation: Formulation, regime: Regime) -> tuple[Tape, tuple[str, ...]]:
    draft = read_symbolic_problem(assemble(formulation, regime), replace(formulation, variations=()))
    statement, recording = next(compile_problem(replace(draft, outputs={"profit": draft.outputs["profit"]})))
    return replace(statement, parameters=tuple(leaf.name for leaf in recording.parameters)).select(["profit"])
