"""A given policy: what the model says it earns, and which limits it breaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import MONEY
from runners.engine.shapes import evaluate
from runners.results import POLICY_COLUMNS, Result

_QUANTITIES = tuple(dict.fromkeys([*POLICY_COLUMNS, *MONEY, *(limit.quantity for limit in LIMITS.values())]))
#: An optimum rests on its limits only to within rounding.
_SLACK = 1e-8


@dataclass(frozen=True)
class Policy:
    """p, t1 and T."""

    price: float
    stockout_time: float
    cycle_length: float

    @classmethod
    def checked(cls, price: Any, stockout_time: Any, cycle_length: Any) -> Self:
        given = {"price": price, "stockout_time": stockout_time, "cycle_length": cycle_length}
        missing = [name for name, value in given.items() if value is None]
        if missing:
            raise InputError(f"a policy needs {', '.join(given)}; missing {', '.join(missing)}")
        policy = cls(*(finite_number(name, value, lowest=0) for name, value in given.items()))
        if policy.cycle_length == 0:
            raise InputError("cycle_length must be above 0")
        if policy.stockout_time > policy.cycle_length:
            raise InputError(
                f"stockout_time ({stockout_time}) must not exceed cycle_length ({cycle_length}); "
                "make them equal if the shelf is never empty"
            )
        return policy

    @classmethod
    def of(cls, result: Result) -> Self | None:
        if result.price is None or result.stockout_time is None or result.cycle_length is None:
            return None
        return cls(result.price, result.stockout_time, result.cycle_length)


def finite_number(name: str, value: Any, lowest: float) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not lowest <= number < math.inf:
        raise InputError(f"{name} must be a finite number, {lowest:g} or more, not {value!r}")
    return number + 0.0


def require_item(item: Any, function: str) -> None:
    if not isinstance(item, Item):
        raise InputError(f"{function} takes an Item, not a {type(item).__name__}")


def quantities(items: Items, policy: Policy) -> dict[str, np.ndarray]:
    """The model's quantities for each item under one policy. Where nobody would buy, demand is 0."""
    price = np.full(len(items), policy.price)
    decays = policy.stockout_time > items.t_d
    stocked = policy.stockout_time - np.where(decays, items.t_d, 0)
    shortage = np.full(len(items), policy.cycle_length - policy.stockout_time)
    with np.errstate(all="ignore"):
        selling = items.replace(noise_mean=np.maximum(items.mu, -items.curve.demand(price, items.a, items.b)))
        return evaluate(selling, np.where(decays, 1, 2), np.array([price, stocked, shortage]), _QUANTITIES)


def item_quantities(item: Item, policy: Policy) -> dict[str, float]:
    """The same for one item. It refuses a policy that sells nothing, or that no number can value."""
    items = Items.from_item(item)
    with np.errstate(all="ignore"):
        demand = items.demand_rate(np.array([policy.price]))[0]
    if not 0 < demand < math.inf:
        raise InputError(f"demand at price {policy.price:g} is {demand:g}; it must be finite and above 0")
    values = {name: float(column[0]) for name, column in quantities(items, policy).items()}
    if not all(map(math.isfinite, values.values())):
        raise InputError(
            "this policy's stock or costs are too large to compute; "
            "check that stockout_time and cycle_length are in the same unit of time as decay_rate"
        )
    return values


def breaks(name: str, bound: Any, levels: Mapping[str, Any], policy: Policy) -> Any:
    """Whether a limit is broken; for arrays, element by element."""
    limit = LIMITS[name]
    level = levels[limit.quantity]
    if limit.sense == "multiple":
        bound = np.maximum(np.round(level / bound), 1) * bound
    # The wait is a difference of two times, and carries their rounding error.
    slack = _SLACK * (bound + 1e-6 * policy.cycle_length * (limit.quantity == "shortage_time"))
    too_low, too_high = level < bound - slack, level > bound + slack
    return {"min": too_low, "max": too_high}.get(limit.sense, too_low | too_high)


def broken_limits(item: Item, levels: Mapping[str, float], policy: Policy) -> dict[str, str]:
    """By limit: how the policy breaks it, in words."""
    return {
        name: f"the policy breaks {name} = {bound:.10g}: "
        f"its {LIMITS[name].quantity} is {levels[LIMITS[name].quantity]:.10g}"
        for name, bound in item.limits.items()
        if breaks(name, bound, levels, policy)
    }
