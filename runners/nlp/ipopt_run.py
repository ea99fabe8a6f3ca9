"""What a call of IPOPT returns."""

from dataclasses import dataclass

import numpy as np

# IPOPT's ApplicationReturnStatus.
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
    """Where IPOPT ended. The multipliers are IPOPT's: ∇f + Jᵀ·multipliers − at_lower + at_upper = 0."""

    x: np.ndarray
    status: int
    message: str
    iterations: int
    multipliers: np.ndarray
    at_lower: np.ndarray
    at_upper: np.ndarray


def status_text(status: int) -> str:
    return STATUS_NAMES.get(status, f"Status {status}").replace("_", " ")
