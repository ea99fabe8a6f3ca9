"""The rents at which the items' own choices just fit, by cutting planes on the dual function."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from runners.engine.joint.market import Market, Plan, surplus

_PRECISION = 1e-6
#: Where some items must trade, leaving all out is taken to lose this many times what is at stake.
_RUIN = 1e5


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
        trades = market.must_trade.any()
        if bound <= 0 and not trades:
            return Clearing(best_rents, 0.0, responses, [(1.0, plan)])
        stake = np.abs(responses[0].profit).sum() + best_rents.sum() + 1e-100 if trades else bound
        # Each response is a plane under the dual function. Leaving everything out is one more.
        slopes = np.array([1 - response.taken.sum(axis=0) for response in responses] + [np.ones(count)])
        heights = np.array([response.profit.sum() / stake for response in responses] + [-_RUIN * trades])
        lowest = linprog(
            np.eye(count + 1)[-1],
            np.column_stack([slopes, -np.ones(len(slopes))]),
            -heights,
            bounds=[(0, None)] * count + [(None, None)],
        )
        if not lowest.success or lowest.fun >= bound / stake - _PRECISION:
            break
        rents = lowest.x[:count] * stake

    shares = -lowest.ineqlin.marginals if lowest.success else np.eye(len(slopes))[-2]
    mix = [
        (share, plan)
        for share, plan in zip(shares, [*responses, market.nobody()], strict=True)
        if share > 1e-12
    ]
    order = np.argsort([-np.abs(each - best_rents).sum() for each in tried], kind="stable")
    return Clearing(best_rents, bound, [responses[index] for index in order], mix)
