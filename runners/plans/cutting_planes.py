"""The multipliers at which the items' own choices just fit, by cutting planes on the dual function."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from runners.plans.dual import JointProblem, Plan, surplus

_PRECISION = 1e-6
#: Where some items must trade, leaving all out is taken to lose this many times the size of the objective.
_BIG_M = 1e5


@dataclass
class DualOptimum:
    multipliers: np.ndarray
    bound: float
    #: Every response that was computed, with the nearest to the multipliers last.
    responses: list[Plan]
    #: The responses whose mix, in these shares, would fit exactly.
    mix: list[tuple[float, Plan]]


def minimise_dual(problem: JointProblem) -> DualOptimum:
    """The dual function is the multipliers plus all items' surplus. It is convex, and no plan earns more than it."""
    count = len(problem.capacities)
    multipliers, responses, tried = np.zeros(count), [], []
    best_multipliers, bound = multipliers, np.inf
    for _ in range(80):
        plan = problem.response(multipliers)
        responses.append(plan)
        tried.append(multipliers)
        value = multipliers.sum() + surplus(plan, multipliers).sum()
        if value < bound:
            best_multipliers, bound = multipliers, value
        trades = problem.must_trade.any()
        if bound <= 0 and not trades:
            return DualOptimum(best_multipliers, 0.0, responses, [(1.0, plan)])
        scale = np.abs(responses[0].profit).sum() + best_multipliers.sum() + 1e-100 if trades else bound
        # Each response is a plane under the dual function. Leaving everything out is one more.
        slopes = np.array([1 - response.taken.sum(axis=0) for response in responses] + [np.ones(count)])
        heights = np.array([response.profit.sum() / scale for response in responses] + [-_BIG_M * trades])
        lowest = linprog(
            np.eye(count + 1)[-1],
            np.column_stack([slopes, -np.ones(len(slopes))]),
            -heights,
            bounds=[(0, None)] * count + [(None, None)],
        )
        if not lowest.success or lowest.fun >= bound / scale - _PRECISION:
            break
        multipliers = lowest.x[:count] * scale

    shares = -lowest.ineqlin.marginals if lowest.success else np.eye(len(slopes))[-2]
    mix = [
        (share, plan)
        for share, plan in zip(shares, [*responses, problem.empty_plan()], strict=True)
        if share > 1e-12
    ]
    order = np.argsort([-np.abs(each - best_multipliers).sum() for each in tried], kind="stable")
    return DualOptimum(best_multipliers, bound, [responses[index] for index in order], mix)
