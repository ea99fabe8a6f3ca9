"""How a delivery spoils with age."""

from typing import Any, NamedTuple

from pyomo.core import exp, quicksum

from formulations.elementary import is_zero
from formulations.errors import InputError
from formulations.shop.tails import Tail, shared, smaller
from formulations.steps import Steps

#: Λ stops here, far beyond any policy that pays, so that e^Λ cannot overflow.
_MOST_DECAY = 30.0


class Decayed(NamedTuple):
    units: Any
    #: The time that those units spent on the shelf.
    stock_time: Any


class Ageing:
    """Ages are counted from `fresh_time`, when decay begins."""

    def __init__(self, m: Any, steps: Steps) -> None:
        self._steps, self._rate = steps, shared(steps.decay_rate())
        self._is_plain = not steps.replacing("decay")
        self._onset = m.fresh_time
        if not is_zero(steps.decay(m.fresh_time, 0)):
            names = " and ".join(variation.name for variation in steps.replacing("decay"))
            raise InputError(f"demand_sd cannot be combined with {names}, as stock then decays while fresh")
        self.shelf_life = life = m.component("shelf_life")
        self.fresh_time = m.fresh_time if life is None else smaller(steps, m.fresh_time, life)

    def exponent(self, age: Any) -> Any:
        """Λ."""
        plain = shared(smaller(self._steps, shared(self._rate * age), _MOST_DECAY))
        if self._is_plain:
            return plain
        return shared(smaller(self._steps, shared(self._steps.decay(self._onset + age, plain)), _MOST_DECAY))

    def for_one(self, age: Any) -> Decayed:
        """What decays so that one unit reaches this age."""
        exponent = self.exponent(age)
        units = shared(exp(exponent) - 1)
        # Their mean age is 1/Λ − 1/(e^Λ − 1) of it at a constant rate, and else follows by Simpson's rule.
        if self._is_plain:
            return Decayed(units, units * (self.fresh_time + age / (2 + exponent / 3)))
        halfway = exp(exponent - self.exponent(age / 2)) - 1
        return Decayed(units, units * self.fresh_time + age * (units + 4 * halfway) / 6)

    def for_sales(self, ages: Tail) -> Decayed:
        """What decays so that units can be sold at these ages."""
        each = [(weight, self.for_one(age)) for age, weight in ages.nodes(self._nodes)]
        return Decayed(
            shared(ages.mass * quicksum(weight * one.units for weight, one in each)),
            shared(ages.mass * quicksum(weight * one.stock_time for weight, one in each)),
        )

    def still_to_decay(self, age: Any, sales: Tail, expired: Any) -> Any:
        """Of the stock at this age, which is sold so much later or else expires."""
        now = self.exponent(age)
        grown = (weight * exp(self.exponent(age + later) - now) for later, weight in sales.nodes(self._nodes))
        units = sales.mass * (quicksum(grown) - 1)
        if self.shelf_life is None:
            return units
        return units + expired * (exp(self.exponent(self.shelf_life - self.fresh_time) - now) - 1)

    @property
    def _nodes(self) -> int:
        return 2 if self._is_plain else 4
