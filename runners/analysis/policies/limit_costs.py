"""What a binding limit costs, found by solving the item again."""

import math
from dataclasses import dataclass
from typing import Any

from formulations.limits import LIMITS
from runners.analysis.policies.policy import earned, gain_over, is_simulated
from runners.analysis.policies.variants import ERRORS_WITHOUT_LIMIT, Customize
from runners.results import Result
from runners.solving import solve


@dataclass(frozen=True)
class LimitCost:
    """The gains in profit are None where the changed item has no best policy."""

    #: A round value near the limit's, on the side on which profit rises.
    eased: float
    gain_if_eased: float | None
    gain_if_removed: float | None


def limit_cost(result: Result, name: str, customize: Customize = None) -> LimitCost:
    limit, bound = LIMITS[name], result.item.limits[name]
    rises = {"max": True, "min": False}.get(limit.sense, (result.shadow_prices[name] or 0) >= 0)
    size = bound or {"peak_stock": result.order_quantity}.get(limit.quantity, result.cycle_length) or 1
    step = 0.01 if limit.is_share else 10.0 ** (math.floor(math.log10(size)) - 1)
    eased = float(f"{bound + (step if rises else -step):.10g}")
    return LimitCost(eased, *(_gain(result, name, each, customize) for each in (eased, None)))


def _gain(result: Result, name: str, bound: float | None, customize: Customize) -> float | None:
    changes: dict[str, Any] = {name: bound}
    try:
        # A simulated profit and a model's differ, whatever the limit.
        changed = solve(
            result.item, cross_check=False, customize=customize, simulation=is_simulated(result), **changes
        )
    except ERRORS_WITHOUT_LIMIT:
        return None
    other, today = earned(changed), earned(result)
    if other is None or today is None:
        return None
    gain = gain_over(today, other)
    return gain if gain >= 0 else None
