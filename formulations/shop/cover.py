"""The cover τ: how long after a delivery the stock would last if none expired. Every flow follows from it.

With gamma demand and nothing lost or spoiled, L + τ is in effect Poisson, with the variance (demand_sd/d)² for
each unit of its mean. Lost sales and spoilage both pull τ back towards its mean, the more so the more cycles
pass while an order is on its way. How strongly is the one part of the model that is fitted.
"""

import math
from typing import Any, NamedTuple

from pyomo.core import cos, sqrt, tanh

from formulations.elementary import is_zero
from formulations.shop.ageing import Ageing
from formulations.shop.tails import Tails, positive_part, shared, tails
from formulations.steps import Steps


class Pull(NamedTuple):
    """The weights with which each cause narrows one side of τ, and that side's shape."""

    lost_sales: float
    expiry: float
    #: The decay of this delivery, and of those that come before it.
    decay: float
    earlier_decay: float
    #: Between lost sales and expiry, an order placed in mid-cycle passes on noise that one at a delivery does not.
    timing: float
    skew: float


#: For the low values of τ, which empty the shelf, and the high ones, which spoil. See benchmarks/shop_fit.py.
LOW = Pull(lost_sales=0.95, expiry=0.8, decay=2.05, earlier_decay=1.2, timing=0.44, skew=0.45)
HIGH = Pull(lost_sales=0.6, expiry=0.55, decay=3.3, earlier_decay=0.26, timing=1.2, skew=0.13)


def lead_time(m: Any) -> Any:
    return 0 if m.component("lead_time") is None else m.lead_time


def usual_cover(m: Any) -> Any:
    """A cycle and a deviation more, within the shelf life. A search does best in multiples of this."""
    horizon = m.cycle_length + lead_time(m)
    usual = m.cycle_length + m.demand_sd * horizon / sqrt(m.demand_rate**2 * horizon + m.demand_sd**2)
    if m.component("shelf_life") is None:
        return usual
    usual = shared(usual)
    return usual * m.shelf_life / sqrt(usual**2 + m.shelf_life**2)


class Cover:
    """`period` is the cycle, and `selling_time` the part of it before a delivery expires."""

    def __init__(self, m: Any, steps: Steps, ageing: Ageing) -> None:
        self._steps, self._ageing = steps, ageing
        self.mean = m.stock_cover
        self.lead_time = lead_time(m)
        # These guards tell only far from any optimum, where they keep differences and quotients meaningful.
        horizon = shared(self.lead_time + self.mean + 1e-9 * m.cycle_length)
        self.period = shared(sqrt(m.cycle_length**2 + 1e-8 * horizon**2))
        noise = m.demand_sd**2 * horizon
        rounding = 0 if m.component("case_size") is None else m.case_size**2 / 12
        per_unit = shared(1 / (m.demand_rate**2 + 1e-4 * (noise + rounding) / horizon**2))

        self._noise = shared(noise * per_unit + 1e-24 * horizon**2)
        self._rounding = 0 if is_zero(rounding) else shared(rounding * per_unit)
        self._variance = shared(self._noise + self._rounding)
        self._deviation = shared(sqrt(self._variance))
        self._skew = shared(self._noise / (horizon * self._variance + self._noise * self._deviation))
        self.gap = self._time_without_stock()
        self.selling_time = shared(self.period - self.gap)
        self._causes = self._pulls()
        self._low, self._high = self._narrowed(LOW), self._narrowed(HIGH)

    def low(self, age: Any) -> Tails:
        return self._about(age, self._low, LOW)

    def high(self, age: Any) -> Tails:
        return self._about(age, self._high, HIGH)

    def _about(self, age: Any, variance: Any, pull: Pull) -> Tails:
        excess = shared(self.mean - age)
        return tails(self._steps, excess, variance * (1 - pull.skew * self._skew * excess))

    def _time_without_stock(self) -> Any:
        """max(T − shelf_life, 0), with its corner rounded on the far side only: T = shelf_life is common."""
        life = self._ageing.shelf_life
        if life is None:
            return 0
        late = positive_part(self._steps, self.period - life)
        return shared(late * late**2 / (late**2 + 1e-4 * self._variance))

    def _narrowed(self, pull: Pull) -> Any:
        causes = self._causes
        damping = 1 + sum(weight * cause for weight, cause in zip(pull[:4], causes[:4], strict=True))
        return shared(self._noise * (1 + pull.timing * causes.timing) / damping + self._rounding)

    def _pulls(self) -> Pull:
        """Roughly, the share of a change in τ that each cause takes back, times the cycles in which it can."""
        T, L, deviation, ageing = self.period, self.lead_time, self._deviation, self._ageing
        life, per_time = ageing.shelf_life, shared(1 / (T + 0.2 * deviation))

        beyond = shared(self.mean - ageing.fresh_time)
        age = shared((beyond + sqrt(beyond**2 + 0.4 * self._variance)) / 2)
        if life is not None:
            room = life - ageing.fresh_time
            age = age * room / (age + room + 1e-9 * deviation)
        decay = ageing.exponent(age)

        cycles = losing = expiring = expiry = timing = 0
        if not is_zero(L):
            cycles = shared(L * per_time)
            wait = self.gap + T * deviation / (T + deviation) / 2
            empty = 1 + tanh(1.3 * (self.selling_time - self.mean) / deviation)
            losing = shared(empty / 2 * (1 - self._steps.patience(shared(wait))))
        if life is not None:
            expiring = shared((1 + tanh(0.8 * (self.mean - life) / deviation)) / 2)
            expiry = shared(expiring * (L + life - self.selling_time) * per_time)
        if life is not None and not is_zero(L):
            turns = shared(L / T)
            fading = turns / ((turns + 0.2) * (1 + (turns / 4) ** 4))
            timing = shared(-cos(2 * math.pi * turns) * fading * losing * expiring)
        return Pull(losing * cycles, expiry, decay, decay * cycles, timing, 0)
