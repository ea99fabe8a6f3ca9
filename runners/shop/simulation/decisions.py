"""The prices, cycles and delivery days among which the search may choose."""

import math
from typing import NamedTuple, Self

import numpy as np

from formulations.values import Values
from formulations.variations.week import BEST, SCHEDULES, allows_cycle
from runners.shop.simulation.shop import Shop

#: The first steps, as shares of the margin and of the cycle.
_PRICE_STEP, _CYCLE_STEP = 0.05, 0.15
#: One line search stays within this factor of its start.
_MAX_FACTOR = 4


class DecisionRange(NamedTuple):
    """The price or the cycle, around its present value `start`: on its grid, and within its limits."""

    start: float
    low: float
    high: float
    usual_step: float
    #: The grid's step, or 0; and a point of it.
    grid: float
    origin: float

    @classmethod
    def of_price(cls, shop: Shop, price: float) -> Self:
        given, cost = shop.inputs, shop.inputs["unit_cost"]
        low = given.get(
            "fixed_price", max(given.get("min_price", 0.0), min(cost, price), price / _MAX_FACTOR)
        )
        high = given.get("fixed_price", min(given.get("max_price", math.inf), price * _MAX_FACTOR))
        step = _PRICE_STEP * max(price - cost, 0.1 * price)
        return cls(price, low, high, step, given.get("price_step", 0.0), given.get("price_ending", 0.0))

    @classmethod
    def of_cycle(cls, shop: Shop, cycle: float) -> Self:
        given = shop.inputs
        low = given.get("fixed_cycle", max(given.get("min_cycle", 0.0), cycle / _MAX_FACTOR))
        high = given.get("fixed_cycle", min(given.get("max_cycle", math.inf), cycle * _MAX_FACTOR))
        return cls(cycle, low, high, _CYCLE_STEP * cycle, given.get("cycle_step", 0.0), 0.0)

    @property
    def step(self) -> float:
        if not self.grid:
            return self.usual_step
        return self.grid * 2 ** max(round(math.log2(self.usual_step / self.grid)), 0)

    @property
    def finest(self) -> float:
        return self.grid or self.usual_step / 16

    def allows(self, value: float) -> bool:
        is_on_grid = not self.grid or math.isclose(self.at(value - self.start), value, rel_tol=1e-9)
        return self.low <= value <= self.high and is_on_grid

    def at(self, x: float) -> float:
        """The allowed value nearest to `start + x`."""
        if self.low >= self.high:
            return self.high
        if not self.grid:
            # Further digits would be noise.
            decimals = -math.floor(math.log10(self.usual_step / 5))
            return min(max(round(self.start + x, decimals), self.low), self.high)
        first, here, last = (
            (each - self.origin) / self.grid for each in (self.low, self.start + x, self.high)
        )
        steps = min(max(round(here), math.ceil(first - 1e-9)), math.floor(last + 1e-9))
        return float(f"{self.origin + self.grid * steps:.12g}")


def schedules(shop: Shop) -> list[tuple[int, ...]]:
    """The days that were named; or every choice of open days that keeps the limits on the cycle."""
    if shop.inputs["delivery_days"] != BEST:
        return [SCHEDULES[shop.inputs["delivery_days"]]]
    limits = Values(
        {name: np.array([cell]) for name, cell in shop.inputs.items() if name.endswith("_cycle")}, {}
    )
    counts = [count for count in range(1, 8) if allows_cycle(limits, 7 / count)[0]]
    allowed = [days for days in SCHEDULES.values() if len(days) in counts]
    return [days for days in allowed if shop.weekdays[list(days)].all()] or allowed
