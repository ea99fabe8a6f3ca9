"""Finite ranges for the decisions, which a global solver needs and the model does not have."""

import math
from collections.abc import Callable

import numpy as np

from formulations.roots import last_true

#: A box reaches so many times beyond the policy that it is drawn around.
BOX_FACTOR = 10
#: The least and the most of each decision, by name.
Box = dict[str, tuple[float, float]]
#: Profit or demand, as one decision takes each of some values and all others stay.
Along = Callable[[np.ndarray], np.ndarray]

_STEPS = 2.0 ** np.arange(-60, 61)


def cycle_range(cycle: float) -> tuple[float, float]:
    return outwards(cycle / BOX_FACTOR, cycle * BOX_FACTOR)


def price_range_around(price: float, floor: float, cap: float, demand: Along) -> tuple[float, float]:
    """From the floor to the user's cap, if any, while there are customers. Demand may have no value at 0."""
    low, high = outwards(price / BOX_FACTOR, price * BOX_FACTOR)
    ends = np.array([price]), np.array([cap if cap < math.inf else high])
    return floor or low, float(last_true(lambda prices: demand(prices) > 0, *ends)[0])


def decision_range(level: float, profit: Along) -> tuple[float, float]:
    """On each side, until as much is lost as the policy earns. That needs no knowledge of the units."""
    here, ends = float(profit(np.array([level]))[0]), []
    for sign in (-1, 1):
        gone = ~(profit(level + sign * _STEPS) >= here - max(abs(here), 1e-300))
        distance = _STEPS[gone.argmax()] if gone.any() else BOX_FACTOR * max(abs(level), 1)
        ends.append(level + sign * max(distance, abs(level)))
    return outwards(*ends)


def outwards(low: float, high: float) -> tuple[float, float]:
    """To two digits, so that the box that is shown is the box that was searched."""
    return -_rounded_up(-low) + 0.0, _rounded_up(high)


def _rounded_up(number: float) -> float:
    if number == 0:
        return 0.0
    power = math.floor(math.log10(abs(number))) - 1
    return float(f"{math.ceil(number / 10.0**power - 1e-9)}e{power}")


def box_text(box: Box) -> str:
    return ", ".join(
        f"{name} {low:.6g}" + (f" to {high:.6g}" if high > low else "") for name, (low, high) in box.items()
    )
