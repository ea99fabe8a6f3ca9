"""IPOPT, on one problem or on a stack of many."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.columns import in_parts
from runners.nlp.ipopt import SOLVED, binding, run_ipopt, typed_options
from runners.nlp.newton import newton_step
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.stack import Stack
from runners.solvers.base import Outcome, Problem, Solver

#: The problems come scaled, and a negative time or demand has no meaning.
PLAIN = {"nlp_scaling_method": "none", "bound_relax_factor": 0.0}
#: For starts close to the optimum: stay near them, and spend little on safeguards, as each answer is checked.
QUICK = PLAIN | {
    "tol": 1e-5,
    "max_iter": 24,
    "mu_init": 1e-6,
    "bound_mult_init_method": "mu-based",
    "bound_push": 1e-4,
    "constr_mult_init_max": 0.0,
    "accept_every_trial_step": "yes",
    "fast_step_computation": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
}
#: A stack shares one step length, so with constraints it needs room to find out which of them bind.
_ROOMIER = {
    "mu_init": 1e-4,
    "bound_mult_init_method": "constant",
    "bound_mult_init_val": 0.1,
    "bound_push": 1e-2,
    "barrier_tol_factor": 100.0,
    "alpha_for_y": "full",
}
#: A weak barrier keeps the solver by a start that is nearly right, and ends so close that the polish needs one step.
_WEAK_BARRIER = {"mu_init": 1e-9, "bound_push": 1e-9, "slack_bound_push": 1e-9}
#: For problems whose multipliers have been estimated.
_WARM = _WEAK_BARRIER | {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}
#: So few problems are not worth sorting into stacks.
_FEW = 100
#: A Newton step confirms a problem's active set if it is shorter than the first of these, in scaled units, and every
#: other bound is further off than the second. These decide only how problems are stacked, and so only the speed.
_SHORT_STEP, _CLEAR_OF_BOUNDS = 0.3, 0.01
#: For a problem on which the quick settings have failed.
CAREFUL = PLAIN | {
    "tol": 1e-9,
    "max_iter": 300,
    "mu_init": 1e-3,
    "bound_push": 1e-3,
    "slack_bound_push": 1e-3,
}
#: For a start on a low peak, off which a stronger barrier would push it.
STAYING = CAREFUL | _WEAK_BARRIER | {"bound_mult_init_method": "mu-based"}


class IpoptName:
    """A solver's name that says whose IPOPT runs: `ipopt`, or `ipopt-casadi` where cyipopt is missing."""

    def __init__(self, plain: str) -> None:
        self._plain = plain

    def __get__(self, _solver: object, _owner: type) -> str:
        return self._plain + binding().SUFFIX


class Ipopt(Solver):
    """The default solver. `stack_settings` replace the quick settings, and `stack_size` caps the problems in a call."""

    name: Any = IpoptName("ipopt")
    in_stacks = True

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        *,
        stack_settings: Mapping[str, Any] | None = None,
        stack_size: int = 4096,
    ) -> None:
        super().__init__(options)
        typed_options(self.options)
        self._stack_settings = stack_settings
        self._stack_size = stack_size

    def load(self) -> None:
        binding()

    def solve(self, problem: Problem) -> Outcome:
        run = run_ipopt(problem, PLAIN | typed_options(self.options))
        return Outcome(run.x, run.status == SOLVED, run.iterations, run.message)

    def solve_blocks(self, blocks: Sequence[ProblemBatch]) -> list[np.ndarray]:
        """Solve many problems in each call of IPOPT, as a call costs milliseconds whatever its size."""
        if sum(len(block) for block in blocks) <= min(self._stack_size, _FEW):
            return self._solve_together(blocks)
        return [self._solve_in_stacks(block) for block in blocks]

    def _solve_in_stacks(self, block: ProblemBatch) -> np.ndarray:
        """Sort the problems by how hard they look, as a stack takes as many steps as its slowest problem."""
        points, everything = np.empty(block.start.shape), np.ones(len(block), dtype=bool)
        kinds: list[tuple[np.ndarray, ProblemBatch, np.ndarray | None]] = [(everything, block, None)]
        if self._stack_settings is None:
            ahead, near, far, multipliers = _predict(block)
            kinds = [(near, ahead, multipliers), (far, block, multipliers), (~near & ~far, block, None)]
        for chosen, started, estimates in kinds:
            for rows in in_parts(np.flatnonzero(chosen), self._stack_size):
                warm = None if estimates is None else estimates[:, rows]
                (points[:, rows],) = self._solve_together([started[rows]], warm)
        return points

    def _solve_together(
        self, blocks: Sequence[ProblemBatch], multipliers: np.ndarray | None = None
    ) -> list[np.ndarray]:
        stack = Stack(blocks)
        if (stack.lower == stack.upper).all():
            return stack.points(stack.start)
        duals: Sequence[np.ndarray] = ()
        if multipliers is None:
            settings = self._stack_settings or _cold_settings(stack)
        else:
            on_bounds, on_constraints = np.split(multipliers, [len(blocks[0].start)])
            settings = QUICK | _WARM
            duals = on_constraints[blocks[0].constrained], np.maximum(-on_bounds, 0), np.maximum(on_bounds, 0)
        return stack.points(run_ipopt(stack, {**settings, **typed_options(self.options)}, duals).x)


def _cold_settings(stack: Stack) -> dict[str, Any]:
    """Return the settings for a stack without estimates of its multipliers."""
    if stack.floor.size:
        return QUICK | _ROOMIER
    # One item alone cannot hold up any other.
    is_alone = all(len(block) == 1 for block in stack.blocks)
    return QUICK | _WEAK_BARRIER | {"tol": 1e-7} if is_alone else QUICK


class _Prediction(NamedTuple):
    """What one Newton step from the start tells of each problem."""

    #: The block, starting where that step ends.
    ahead: ProblemBatch
    #: Both are masks of problems whose active set the step confirms. The far ones have ten times the usual way to go.
    near: np.ndarray
    far: np.ndarray
    #: Estimates for the variables' bounds, and then for the constraints.
    multipliers: np.ndarray


def _predict(block: ProblemBatch) -> _Prediction:
    newton = newton_step(block, block.start, np.zeros_like(block.floor), 1e-6)
    steady = (newton.revised_side(stretch=2) == newton.side) & (np.abs(newton.moves) < _SHORT_STEP)
    clear = (newton.side != 0) | (np.minimum(-newton.below, newton.above) > _CLEAR_OF_BOUNDS)
    confirmed = (steady & clear).all(axis=0)
    distance = np.nan_to_num(np.abs(newton.moves).max(axis=0))
    # Where the objective is not convex, the step may lead to a saddle, and says nothing of the distance.
    not_convex = (newton.curvatures < 0).any(axis=0) & ~newton.side.any(axis=0)
    far = not_convex | (distance > max(10 * np.quantile(distance, 0.9), 1e-3))
    start = np.clip(block.start + newton.moves[: len(block.start)] * block.scale, block.lower, block.upper)
    return _Prediction(replace(block, start=start), confirmed & ~far, confirmed & far, newton.multipliers)
