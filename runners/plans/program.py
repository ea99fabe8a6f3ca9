"""A plan as one nonlinear program for IPOPT: compiled formulas, and a sparse matrix that adds up their outputs."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from runners.nlp.ipopt import ACCEPTABLE, SOLVED, run_ipopt
from runners.nlp.problem_batch import NO_WIDTH
from runners.nlp.program import Program

# The program comes scaled. QAMD (6) is the ordering in MUMPS that copes with the dense rows of long sums.
_SETTINGS = {
    "nlp_scaling_method": "none", "bound_relax_factor": 0.0, "mumps_pivot_order": 6, "tol": 1e-9, "max_iter": 150,
    "mu_init": 1e-3, "bound_push": 1e-3, "slack_bound_push": 1e-3, "bound_mult_init_method": "mu-based",
}  # fmt: skip
#: For the first attempt at a plan that has a call to itself. One that converges at all seldom takes 40 iterations.
BRIEF = {"max_iter": 50}
#: For a second attempt, which keeps further from the bounds and takes its time.
CAUTIOUS = {"mu_init": 0.1, "bound_push": 1e-2, "slack_bound_push": 1e-2, "max_iter": 500, "tol": 1e-8}
#: With the active bounds held as equations and next to no barrier, IPOPT is Newton's method.
_NEWTON = _SETTINGS | {
    "mu_init": 1e-16, "tol": 1e-13, "max_iter": 3, "warm_start_init_point": "yes", "accept_every_trial_step": "yes",
    "warm_start_bound_push": 1e-14, "warm_start_slack_bound_push": 1e-14, "warm_start_mult_bound_push": 1e-16,
    "warm_start_bound_frac": 1e-14, "warm_start_slack_bound_frac": 1e-14,
}  # fmt: skip
#: In scaled units: Newton's method only finishes a point, so it is not trusted further than this.
_FURTHEST_FINISH = 1e-3
#: In scaled units: a constraint that is missed by no more than this holds.
FEASIBLE = 1e-8
_ROUNDING = 1e-12


class Formulas(NamedTuple):
    """Copies of one compiled program. The last axis of each array is the copy."""

    program: Program
    parameters: np.ndarray
    #: The positions of its variables among all of the plan's.
    variables: np.ndarray


class Outputs:
    """The outputs of some formulas, followed by the variables themselves, with their sparse derivatives."""

    def __init__(self, formulas: Sequence[Formulas], variable_count: int) -> None:
        self._formulas = formulas
        shapes = [(len(each.program.tape.outputs), each.variables.shape[1]) for each in formulas]
        ends = np.cumsum([0, *(outputs * copies for outputs, copies in shapes)])
        #: For each of the formulas, the positions of its outputs, as [output, copy].
        self.positions = [
            first + np.arange(np.prod(shape)).reshape(shape)
            for first, shape in zip(ends, shapes, strict=False)
        ]
        self.of_variables = ends[-1] + np.arange(variable_count)
        self.size = int(ends[-1]) + variable_count
        first, second = (
            [getattr(each.program, order) for each in formulas] for order in ("first_order", "second_order")
        )
        #: For each first derivative, its output and its variable.
        self.slope_outputs = _flat(
            [*(own[d.rows] for own, d in zip(self.positions, first, strict=True)), self.of_variables]
        )
        self.slope_variables = _flat(
            [
                *(f.variables[d.columns] for f, d in zip(formulas, first, strict=True)),
                np.arange(variable_count),
            ]
        )
        pairs = [[f.variables[d.rows], f.variables[d.columns]] for f, d in zip(formulas, second, strict=True)]
        one, other = (_flat([np.zeros(0, int), *(pair[side] for pair in pairs)]) for side in (0, 1))
        #: For each second derivative, its two variables in the order of a lower triangle.
        self.curvature_variables = np.maximum(one, other), np.minimum(one, other)

    def linearise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs and their first derivatives."""
        values, slopes = [], []
        for formulas, positions in zip(self._formulas, self.positions, strict=True):
            result = formulas.program.first_order.function(x[formulas.variables], formulas.parameters)
            values.append(result[: len(positions)])
            slopes.append(result[len(positions) :])
        return _flat([*values, x]), _flat([*slopes, np.ones(x.size)])

    def curvatures(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the second derivatives of a weighted sum of the outputs."""
        parts = [
            formulas.program.second_order.function(
                x[formulas.variables], formulas.parameters, weights[positions]
            )
            for formulas, positions in zip(self._formulas, self.positions, strict=True)
        ]
        return _flat([np.zeros(0), *parts])


class Ranges(NamedTuple):
    """Bounds, or the ranges of constraints, with the separate plan that each belongs to."""

    lower: np.ndarray
    upper: np.ndarray
    plan: np.ndarray


class Optimum(NamedTuple):
    """Where IPOPT ended, in the units of the outputs."""

    x: np.ndarray
    #: By constraint, what the objective gains as its range is raised, and by how much it is missed.
    multipliers: np.ndarray
    misses: np.ndarray
    has_converged: bool = True


class LinkedProgram:
    """Maximise `matrix[0] @ outputs`, with the other lines of that product within their ranges.

    The lines of the matrix come scaled. IPOPT's variables are (x − start) / scale, and its callbacks are the methods.
    """

    infeasible = np.zeros(0, bool)

    def __init__(
        self,
        outputs: Outputs,
        matrix: Any,
        constraints: Ranges,
        bounds: Ranges,
        start: np.ndarray,
        scale: np.ndarray,
    ) -> None:
        self._outputs, self._origin, self._scale = outputs, start, scale
        self._constraints = constraints
        signs = np.append(-1.0, np.ones(constraints.lower.size))
        self._matrix = sparse.csr_array(sparse.diags_array(signs) @ matrix)
        self._transposed = sparse.csr_array(self._matrix.T)
        # Each derivative of an output enters the derivative of every line that has that output.
        entries = sparse.coo_array(self._transposed[outputs.slope_outputs])
        variables = outputs.slope_variables[entries.row]
        self._gradient, self._jacobian = (
            (entries.row[chosen], entries.data[chosen] * scale[variables[chosen]], variables[chosen])
            for chosen in (entries.col == 0, entries.col > 0)
        )
        self._jacobian_lines = entries.col[entries.col > 0] - 1
        if constraints.lower.size and not self._jacobian_lines.size:
            # IPOPT refuses constraints that have no derivative at all, so it gets one that is 0.
            self._jacobian, self._jacobian_lines = (
                (np.zeros(1, int), np.zeros(1), np.zeros(1, int)),
                np.zeros(1, int),
            )
        self._curvature_scale = scale[outputs.curvature_variables[0]] * scale[outputs.curvature_variables[1]]
        self._evaluated_at = b""
        self.start = np.zeros(start.size)
        # A variable that nothing reads, such as the common price of rows that are all left out, stays where it is.
        is_read = np.bincount(variables, minlength=start.size) > 0
        self._bounds = bounds = bounds._replace(
            lower=np.where(is_read, bounds.lower, start), upper=np.where(is_read, bounds.upper, start)
        )
        self._set_ranges((bounds.lower - start) / scale, (bounds.upper - start) / scale, *constraints[:2])

    def _set_ranges(
        self, lower: np.ndarray, upper: np.ndarray, floor: np.ndarray, ceiling: np.ndarray
    ) -> None:
        """Set the ranges that IPOPT gets. It has no use for a constraint that no free variable moves."""
        self.lower, self.upper = lower, np.where(upper - lower < NO_WIDTH, lower, upper)
        is_free = (self.lower < self.upper)[self._jacobian[2]]
        moves = np.bincount(self._jacobian_lines[is_free], minlength=floor.size) > 0
        self.floor = np.where(moves, np.where(ceiling - floor < NO_WIDTH, ceiling, floor), -np.inf)
        self.ceiling = np.where(moves, ceiling, np.inf)

    def solve(self, settings: dict[str, Any]) -> Optimum:
        """Run IPOPT from the start, and if it converges, finish its last digits."""
        if (self.lower == self.upper).all():
            return self._optimum(self.lower, np.zeros(self.floor.size))
        run = run_ipopt(self, _SETTINGS | settings)  # type: ignore[arg-type]
        if run.status not in (SOLVED, ACCEPTABLE):
            return self._optimum(run.x, run.multipliers)._replace(has_converged=False)
        return self._optimum(*self._finish(run.x, run.multipliers, run.at_lower, run.at_upper))

    def _finish(
        self, x: np.ndarray, multipliers: np.ndarray, at_lower: np.ndarray, at_upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put each separate plan exactly on the bounds that hold it, which an interior-point method never reaches."""
        levels = self.constraints(x)
        # At the end of the barrier, a distance times its multiplier is tiny. The smaller of the two is truly 0.
        low, high = x - self.lower < at_lower, self.upper - x < at_upper
        floored, capped = levels - self.floor < -multipliers, self.ceiling - levels < multipliers
        multipliers = np.where(floored | capped | (self.floor == self.ceiling), multipliers, 0.0)
        held = self._holding(low, high & ~low, floored, capped & ~floored)
        held.start = np.clip(x, held.lower, held.upper)
        finished, estimates = held.start, multipliers
        if (held.lower < held.upper).any():
            run = run_ipopt(held, _NEWTON, [multipliers, 0 * x, 0 * x])  # type: ignore[arg-type]
            finished, estimates = run.x, run.multipliers

        variable_plan, constraint_plan = self._bounds.plan, self._constraints.plan
        is_worse = ~(self._misses(finished) <= np.maximum(self._misses(x), _ROUNDING))
        strayed = ~(np.abs(finished - x) <= _FURTHEST_FINISH)
        spoilt = np.union1d(constraint_plan[is_worse], variable_plan[strayed])
        # Constraints that repeat each other have no unique multipliers, and only the first run's have the right signs.
        agrees = np.isclose(estimates, multipliers, rtol=1e-4, atol=0) & ~np.isin(constraint_plan, spoilt)
        return np.where(np.isin(variable_plan, spoilt), x, finished), np.where(agrees, estimates, multipliers)

    def _holding(self, low: np.ndarray, high: np.ndarray, floored: np.ndarray, capped: np.ndarray) -> Self:
        """Return the program in which the masked bounds and constraints are equations."""
        held = copy(self)
        held._set_ranges(
            np.where(high, self.upper, self.lower),
            np.where(low, self.lower, self.upper),
            np.where(capped, self.ceiling, self.floor),
            np.where(floored, self.floor, self.ceiling),
        )
        return held

    def _misses(self, x: np.ndarray) -> np.ndarray:
        levels = self.constraints(x)
        return np.maximum(np.maximum(self._constraints.lower - levels, levels - self._constraints.upper), 0)

    def _optimum(self, x: np.ndarray, multipliers: np.ndarray) -> Optimum:
        # A variable that rests on a bound gets that very number, and not a neighbour of it.
        unscaled = np.where(x <= self.lower, self._bounds.lower, self._origin + self._scale * x)
        return Optimum(np.where(x >= self.upper, self._bounds.upper, unscaled), multipliers, self._misses(x))

    def _evaluate(self, x: np.ndarray) -> None:
        # IPOPT asks for the values and the first derivatives at each point, and one pass gives them all.
        if x.tobytes() != self._evaluated_at:
            values, self._slopes = self._outputs.linearise(self._origin + self._scale * x)
            self._lines, self._evaluated_at = self._matrix @ values, x.tobytes()

    def objective(self, x: np.ndarray) -> float:
        self._evaluate(x)
        return float(self._lines[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        slopes, factors, variables = self._gradient
        return np.bincount(variables, self._slopes[slopes] * factors, x.size)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        return self._lines[1:]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        slopes, factors, _ = self._jacobian
        return self._slopes[slopes] * factors

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian_lines, self._jacobian[2]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        weights = self._transposed @ np.append(objective_factor, multipliers)
        return self._outputs.curvatures(self._origin + self._scale * x, weights) * self._curvature_scale

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._outputs.curvature_variables


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])
