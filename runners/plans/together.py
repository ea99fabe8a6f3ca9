"""One IPOPT problem over all the items of a plan, with the shared resources as its constraints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.columns import Items
from formulations.sharing import RESOURCES
from runners.engine.duals import shadows_at
from runners.engine.optimum import on_border
from runners.engine.polish import polish
from runners.engine.scaling import block_at
from runners.engine.strategies import strategy_for
from runners.nlp.ipopt import ACCEPTABLE, SOLVED, run_ipopt
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.stack import Stack
from runners.plans.dual import JointProblem, Plan
from runners.solvers.ipopt import PLAIN

# QAMD is the ordering in MUMPS that copes with the dense rows of the shared constraints.
_SETTINGS = PLAIN | {
    "tol": 1e-9, "max_iter": 80, "mu_init": 1e-4, "bound_push": 1e-3, "slack_bound_push": 1e-3,
    "bound_mult_init_method": "mu-based", "mumps_pivot_order": 6,
}  # fmt: skip


@dataclass
class Solved:
    plan: Plan
    #: The multipliers of the shared constraints.
    multipliers: np.ndarray

    @property
    def total(self) -> float:
        return float(self.plan.profit.sum())


def solve_together(problem: JointProblem, plan: Plan, multipliers: np.ndarray) -> Solved | None:
    """The best plan that keeps the same items and whole numbers, near this one; None if there is none."""
    best = None
    for _ in range(4):
        solved = _solve_once(problem, plan, multipliers)
        if solved is None or (best and solved.total < best.total - 1e-12 * abs(best.total)):
            break
        best, plan, multipliers = solved, solved.plan.copy(), solved.multipliers
        # Where profit is smooth across a border, an item that presses against it belongs on the other side.
        pressing = False
        for rows, regime, items in _parts(problem, plan, multipliers):
            x, offers = plan.point[rows].T, strategy_for(items.formulation)
            touching = np.flatnonzero(offers.is_seamless and on_border(items, np.full(rows.size, regime), x))
            if touching.size:
                moves = touching[shadows_at(items[touching], regime, x[:, touching]).presses_on_border]
                plan.regime[rows[moves]], across = offers.across_border(items[moves], regime, x[:, moves])
                plan.point[rows[moves], : len(across)] = across.T
                pressing |= moves.size > 0
        if not pressing:
            break
    return best


def _parts(
    problem: JointProblem, plan: Plan, multipliers: np.ndarray
) -> Iterator[tuple[np.ndarray, int, Items]]:
    """The kept items by formulation and regime, with each whole number held where the plan has it."""
    regimes = plan.regime.copy()
    for rows, items in problem.groups:
        for regime in np.setdiff1d(regimes[rows], 0).tolist():
            chosen = regimes[rows] == regime
            yield (
                rows[chosen],
                regime,
                problem.held_at(problem.charged(items[chosen], multipliers), plan.steps[rows[chosen]]),
            )


def _blocks(
    problem: JointProblem, plan: Plan, multipliers: np.ndarray
) -> list[tuple[np.ndarray, ProblemBatch]]:
    taken = tuple(RESOURCES[name] for name in problem.capacities)
    parts = _parts(problem, plan, multipliers)
    return [(rows, block_at(items, regime, plan.point[rows].T, taken)) for rows, regime, items in parts]


def _solve_once(problem: JointProblem, plan: Plan, multipliers: np.ndarray) -> Solved | None:
    parts = _blocks(problem, plan, 0 * multipliers)
    if not parts:
        return Solved(plan, 0 * multipliers)
    # Profits are added, so all get one weight; each item's variables make up for its size.
    sizes = np.concatenate([-1 / block.weights[0] for _, block in parts])
    money, capacities = sizes.mean(), np.array(list(problem.capacities.values()))
    blocks = []
    for _, block in parts:
        weights = block.weights.copy()
        weights[0], weights[-len(multipliers) :] = -1 / money, (sizes.size**0.5 / capacities)[:, None]
        blocks.append(replace(block, weights=weights, scale=block.scale * np.sqrt(-money * block.weights[0])))
    stack = Stack(blocks, capacities.tolist())
    run = run_ipopt(stack, _SETTINGS)
    if run.status not in (SOLVED, ACCEPTABLE):
        return None
    point = plan.point.copy()
    for (rows, _), x in zip(parts, stack.points(run.x), strict=True):
        point[rows, : len(x)] = x.T
    plan = problem.plan(plan.regime, point)
    # An item that was squeezed into a loss is better left out, and that is another plan.
    if (plan.profit[(plan.regime > 0) & ~problem.must_trade] <= 0).any():
        return None
    multipliers = np.where(
        plan.taken.sum(axis=0) > 1 - 1e-5, run.multipliers[: len(multipliers)] * sizes.size**0.5 * money, 0
    )
    return _polished(problem, Solved(plan, np.maximum(multipliers, 0)))


def _polished(problem: JointProblem, solved: Solved) -> Solved | None:
    """Put each item on its own optimum at the multipliers, and move those until the plan fits exactly."""

    def at(multipliers: np.ndarray) -> Plan:
        point = solved.plan.point.copy()
        for rows, block in _blocks(problem, solved.plan, multipliers):
            polished = polish(block, block.start)
            point[rows[polished.converged], : len(polished.x)] = polished.x.T[polished.converged]
        return problem.plan(solved.plan.regime, point)

    multipliers, binding = solved.multipliers.copy(), np.flatnonzero(solved.multipliers > 0)
    plan, slopes = at(multipliers), None
    for _ in range(3):
        used = plan.taken.sum(axis=0)[binding]
        if (np.abs(used - 1) < 1e-13).all():
            break
        if slopes is None:
            nudged = [at(multipliers * (1 + 1e-6 * np.eye(len(multipliers))[index])) for index in binding]
            slopes = np.array([other.taken.sum(axis=0)[binding] - used for other in nudged]).T / 1e-6
        multipliers[binding] *= np.maximum(1 + np.linalg.lstsq(slopes, 1 - used, rcond=1e-8)[0], 0)
        plan = at(multipliers)
    if plan.fits and plan.profit.sum() >= solved.total - 1e-9 * abs(solved.total):
        return Solved(plan, multipliers)
    return solved if solved.plan.fits else None
