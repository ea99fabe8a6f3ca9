"""Describe the outcome of a call of IPOPT, and test for ourselves a point that it calls optimal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from runners.nlp.stack import Stack

# These are the values of IPOPT's ApplicationReturnStatus.
SOLVED, ACCEPTABLE, INFEASIBLE, DIVERGING, FEASIBLE_POINT = 0, 1, 2, 4, 6
ITERATION_LIMIT, CPU_TIME_LIMIT, WALL_TIME_LIMIT, INVALID_OPTION = -1, -4, -5, -12
STATUS_NAMES = {
    SOLVED: "Solve_Succeeded",
    ACCEPTABLE: "Solved_To_Acceptable_Level",
    INFEASIBLE: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    DIVERGING: "Diverging_Iterates",
    5: "User_Requested_Stop",
    FEASIBLE_POINT: "Feasible_Point_Found",
    ITERATION_LIMIT: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    CPU_TIME_LIMIT: "Maximum_CpuTime_Exceeded",
    WALL_TIME_LIMIT: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    INVALID_OPTION: "Invalid_Option",
    -13: "Invalid_Number_Detected",
    -199: "Internal_Error",
}


@dataclass(frozen=True)
class IpoptRun:
    """The point at which IPOPT ended. The multipliers are IPOPT's: ∇f + Jᵀ·multipliers − at_lower + at_upper = 0."""

    x: np.ndarray
    status: int
    message: str
    iterations: int
    multipliers: np.ndarray
    at_lower: np.ndarray
    at_upper: np.ndarray


def status_text(status: int) -> str:
    """Return IPOPT's status in words."""
    return STATUS_NAMES.get(status, f"Status {status}").replace("_", " ")


#: IPOPT's defaults, by option: for a full solve, and for a stop at the acceptable level.
_TOLERANCES = {"tol": (1e-8, 1e-6), "constr_viol_tol": (1e-4, 1e-2), "compl_inf_tol": (1e-4, 1e-2)}
#: Our sums round otherwise than IPOPT's, and are not scaled quite alike.
_MARGIN = 100


def failed_condition(stack: Stack, run: IpoptRun, options: Mapping[str, Any]) -> str | None:
    """Describe the first-order condition that the point breaks by more than the options allow, or return None."""
    loose = run.status == ACCEPTABLE
    prefix = "acceptable_" if loose else ""
    tol, feasible, complementary = (
        options.get(prefix + name, defaults[loose]) for name, defaults in _TOLERANCES.items()
    )
    x, levels, free = run.x, stack.constraints(run.x), stack.lower < stack.upper
    if not (np.isfinite(stack.objective(x)) and np.isfinite(levels).all()):
        return "the model has no value there"
    # IPOPT first widens each bound, by at most that tolerance.
    if not (_excess(x, stack.lower, stack.upper) <= 2 * feasible).all():
        return "a variable is outside its bounds"
    if not (_excess(levels, stack.floor, stack.ceiling) <= 2 * feasible).all():
        return "a constraint is violated"

    (rows, columns), gradient = stack.jacobianstructure(), stack.gradient(x)
    pulls = stack.jacobian(x) * run.multipliers[rows]
    residual = gradient + np.bincount(columns, pulls, x.size) - run.at_lower + run.at_upper
    # As in IPOPT, the tolerance grows with the multipliers, and with the gradient at the start.
    sizes = np.concatenate([gradient[free], pulls[free[columns]], run.multipliers / 100, [1.0]])
    at_start = np.nan_to_num(stack.gradient(stack.start), posinf=0, neginf=0)
    size = max(np.abs(sizes).max(), np.abs(at_start).max() / options.get("nlp_scaling_max_gradient", 100))
    allowed = _MARGIN * tol * size / min(1, abs(options.get("obj_scaling_factor", 1)))
    if not (np.isfinite(allowed) and (np.abs(residual[free]) <= allowed).all()):
        return "the point is not stationary"

    duals = np.concatenate([(run.at_upper - run.at_lower)[free], run.multipliers])
    below, above = (
        np.concatenate([(x - bound)[free], levels - limit])
        for bound, limit in ((stack.lower, stack.floor), (stack.upper, stack.ceiling))
    )
    slack = np.maximum(np.where(duals < 0, below, -above) - 2 * feasible, 0)
    most = _MARGIN * (complementary + options.get("mu_target", 0))
    if ((np.abs(duals) > allowed) & (np.abs(duals) * slack > most)).any():
        return "a bound that does not hold the point has a multiplier"
    return None


def _excess(levels: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return how far each level lies outside its range, beyond rounding."""
    return np.maximum(low - levels, levels - high) - 1e-14 * np.abs(levels)
