"""Find finite ranges for the decisions, which a global solver needs and the model does not have."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import Var, value

from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import ItemModel
from formulations.roots import last_true
from formulations.tape import ON_ARRAYS, record

#: A box reaches so many times beyond the policy that it is drawn around.
BOX_FACTOR = 10
#: The least and the most of each decision, by name.
Box = dict[str, tuple[float, float]]
#: A function that gives the profit or the demand as one decision takes each of some values and all others stay.
Along = Callable[[np.ndarray], np.ndarray]

#: The distances at which a decision is tried, which span any sensible units.
_STEPS = 2.0 ** np.arange(-60, 61)


def cycle_range(cycle: float) -> tuple[float, float]:
    """Return the range of cycles around one cycle."""
    return outwards(cycle / BOX_FACTOR, cycle * BOX_FACTOR)


def price_range_around(price: float, floor: float, cap: float, demand: Along) -> tuple[float, float]:
    """Return the prices from the floor to the user's cap, as far as there are customers.

    Without a floor the range starts above 0, where demand may have no value.
    """
    low, high = outwards(price / BOX_FACTOR, price * BOX_FACTOR)
    ends = np.array([price]), np.array([cap if cap < math.inf else high])
    return floor or low, float(last_true(lambda prices: demand(prices) > 0, *ends)[0])


def decision_range(level: float, profit: Along) -> tuple[float, float]:
    """Return a range that reaches on each side until as much is lost as the policy earns.

    That rule needs no knowledge of the decision's units.
    """
    here, ends = float(profit(np.array([level]))[0]), []
    for sign in (-1, 1):
        gone = ~(profit(level + sign * _STEPS) >= here - max(abs(here), 1e-300))
        distance = _STEPS[gone.argmax()] if gone.any() else BOX_FACTOR * max(abs(level), 1)
        ends.append(level + sign * max(distance, abs(level)))
    return outwards(*ends)


def outwards(low: float, high: float) -> tuple[float, float]:
    """Round a range outwards to two digits, so that the box that is shown is the box that was searched."""
    return -_rounded_up(-low) + 0.0, _rounded_up(high)


def _rounded_up(number: float) -> float:
    if number == 0:
        return 0.0
    power = math.floor(math.log10(abs(number))) - 1
    return float(f"{math.ceil(number / 10.0**power - 1e-9)}e{power}")


def box_text(box: Box) -> str:
    """Describe a box for a message."""
    return ", ".join(
        f"{name} {low:.6g}" + (f" to {high:.6g}" if high > low else "") for name, (low, high) in box.items()
    )


#: The integer variable of each grid, and the input that is its step.
_COUNTS = {"cases": "case_size", "price_steps": "price_step", "cycle_steps": "cycle_step"}


def add_box(item_model: ItemModel, items: Items) -> None:
    """Give every variable of a standalone model finite bounds around its start."""
    m = item_model.model
    decisions = [each for each in m.component_objects(Var) if each.local_name not in _COUNTS]
    recording = record([m.profit, m.demand_rate], decisions, integers=True, nonsmooth=True)

    def along(moving: Any, output: int) -> Along:
        def outputs(levels: np.ndarray) -> np.ndarray:
            point = [levels if each is moving else np.float64(each.value) for each in decisions]
            found = recording.tape.replay(ON_ARRAYS, point, list(recording.parameter_values()))
            return found[output] + 0 * levels

        return outputs

    demand = float(along(m.price, 1)(np.array([m.price.value]))[0])
    shortest, longest = _cycles(item_model, items, demand)
    cheapest, dearest = (float(end[0]) for end in items.bounds("price"))
    box = {
        "price": price_range_around(m.price.value, max(m.price.lb, cheapest), dearest, along(m.price, 1)),
        "cycle_length": (shortest, longest),
        "stockout_time": (0.0, longest),
    }
    for variable in decisions:
        low, high = box.get(variable.local_name) or decision_range(variable.value, along(variable, 0))
        least, most = bounds_of_variable(variable)
        ends = min(max(low, least), most), max(min(high, most), least)
        variable.bounds = tuple(
            _as_formula(m, variable, side, end) for side, end in zip(("min", "max"), ends, strict=True)
        )
    for variable in decisions:
        variable.set_value(float(np.clip(variable.value, *variable.bounds)), skip_validation=True)
    greatest = demand * m.cycle_length.ub, m.price.ub, m.cycle_length.ub
    for (count, step), top in zip(_COUNTS.items(), greatest, strict=True):
        if m.component(count) is not None:
            m.component(count).setub(max(math.ceil(top / float(items.limit(step)[0])), 1))

    # A relaxation must be finite throughout the box: where t1 > T, and where nothing is ordered.
    if m.component("stockout_within_cycle") is not None:
        m.shortage = Var(bounds=(0, longest), initialize=np.clip(value(m.shortage_time), 0, longest))
        m.stockout_within_cycle.set_value(m.stockout_time + m.shortage == m.cycle_length)
        m.shortage_time.set_value(m.shortage)
    if "max_waste" in m.limits:
        m.limits["max_waste"] = m.units_spoiled <= m.max_waste * m.order_quantity


def _as_formula(m: Any, variable: Any, side: str, end: float) -> Any:
    """Return the bound or limit on which an end of the box rests, so that it follows a change; or else that end."""
    limits = [
        m.component(name)
        for name, limit in LIMITS.items()
        if limit.quantity == variable.local_name and limit.sense in (side, "fixed") and name in m.limits
    ]
    for formula in (*limits, variable.lower if side == "min" else variable.upper):
        if formula is not None and math.isclose(value(formula), end, rel_tol=1e-9):
            return formula
    return end


def _cycles(item_model: ItemModel, items: Items, demand: float) -> tuple[float, float]:
    """Return a range of cycles around the start's, and around each cycle that a limit or a threshold calls for."""
    start = item_model.model.cycle_length.value
    orders = [items.limit(name)[0] for name in ("min_order", "case_size")]
    orders += [
        value(lower) for name, lower, _ in item_model.sides if name == "order_quantity" and lower is not None
    ]
    small = [items.limit(name)[0] for name in ("max_order", "max_stock")]
    small.append(items.limit("max_spend")[0] / items.c[0])
    least, most = (float(end[0]) for end in items.bounds("cycle_length"))
    longer = [start, least, items.limit("cycle_step")[0], *np.divide(orders, demand)]
    shorter = [start, most, items.limit("shelf_life")[0], *np.divide(small, demand)]
    shortest, longest = (
        pick(float(each) for each in cycles if 0 < each < math.inf)
        for pick, cycles in ((min, shorter), (max, longer))
    )
    return max(cycle_range(shortest)[0], least), min(cycle_range(longest)[1], most)


def bounds_of_variable(variable: Any) -> tuple[float, float]:
    """Return a variable's bounds, with infinity where it has none."""
    return -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub
