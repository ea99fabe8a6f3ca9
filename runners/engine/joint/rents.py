"""The rents at which the items' own choices just fit, by cutting planes on the dual function."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from runners.engine.joint.market import Market, Plan, surplus

_PRECISION = 1e-6


@dataclass
class Clearing:
    rents: np.ndarray
    bound: float
    #: Every response that was computed, with the nearest to the rents last.
    responses: list[Plan]
    #: The responses whose mix, in these shares, would fit exactly.
    mix: list[tuple[float, Plan]]


def clear(market: Market) -> Clearing:
    """The dual function is the rents plus all items' surplus. It is convex, and no plan earns more than it."""
    count = len(market.capacities)
    rents, responses, tried = np.zeros(count), [], []
    best_rents, bound = rents, np.inf
    for _ in range(80):
        plan = market.response(rents)
        responses.append(plan)
        tried.append(rents)
        value = rents.sum() + surplus(plan, rents).sum()
        if value < bound:
            best_rents, bound = rents, value
        if bound <= 0:
            return Clearing(best_rents, 0.0, responses, [(1.0, plan)])
        # Each response is a plane under the dual function. Leaving everything out is one more.
        slopes = np.array([1 - response.taken.sum(axis=0) for response in responses] + [np.ones(count)])
        heights = np.array([response.profit.sum() / bound for response in responses] + [0.0])
        lowest = linprog(np.eye(count + 1)[-1], np.column_stack([slopes, -np.ones(len(slopes))]), -heights)
        if not lowest.success or lowest.fun >= 1 - _PRECISION:
            break
        rents = lowest.x[:count] * bound

    nobody = market.plan(np.zeros(market.size, dtype=int), np.full((market.size, 3), np.nan))
    shares = -lowest.ineqlin.marginals if lowest.success else np.eye(len(slopes))[-2]
    mix = [(share, plan) for share, plan in zip(shares, [*responses, nobody], strict=True) if share > 1e-12]
    order = np.argsort([-np.abs(each - best_rents).sum() for each in tried], kind="stable")
    return Clearing(best_rents, bound, [responses[index] for index in order], mix)
