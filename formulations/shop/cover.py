"""The cover τ: how long after a delivery the stock would last if none expired. Every flow follows from it.

With gamma demand and nothing lost or spoiled, L + τ is in effect Poisson, with the variance (demand_sd/d)² for
each unit of its mean. Lost sales and spoilage both pull τ back towards its mean, the more so the more cycles
pass while an order is on its way. causes.py gauges that roughly, and corrections.py is fitted to the rest.
"""

from typing import Any, NamedTuple

from pyomo.core import exp, sqrt

from formulations.elementary import is_zero
from formulations.shop.ageing import Ageing
from formulations.shop.causes import Causes, Times
from formulations.shop.corrections import OfCover, corrections
from formulations.shop.tails import Tails, positive_part, shared, tails
from formulations.steps import Steps


class Side(NamedTuple):
    """The shape of one side of τ."""

    #: At the mean.
    variance: Any
    #: The share by which the variance grows for each unit of time further on.
    skew: Any
    lengthening: Any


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
        self._horizon = horizon = shared(self.lead_time + self.mean + 1e-9 * m.cycle_length)
        self.period = shared(sqrt(m.cycle_length**2 + 1e-8 * horizon**2))
        noise = m.demand_sd**2 * horizon
        rounding = 0 if m.component("case_size") is None else m.case_size**2 / 12
        per_unit = shared(1 / (m.demand_rate**2 + 1e-4 * (noise + rounding) / horizon**2))

        #: The time that a case lasts.
        self.case = 0 if is_zero(rounding) else shared(m.case_size * sqrt(per_unit))
        self._noise = shared(noise * per_unit + 1e-24 * horizon**2)
        self._rounding = 0 if is_zero(rounding) else shared(rounding * per_unit)
        self._variance = shared(self._noise + self._rounding)
        deviation = shared(sqrt(self._variance))
        self._skew = shared(self._noise / (horizon * self._variance + self._noise * deviation))
        self.gap = self._time_without_stock()
        self.selling_time = shared(self.period - self.gap)

        self.times = times = Times(
            self.period, self.gap, self.lead_time, self.mean, deviation, shared(self._noise / horizon)
        )
        causes = Causes(steps, ageing, times)
        own = {"skew": self._skew * deviation, "rounding": self._rounding / self._variance}
        self.traits = causes.traits | own
        fitted = corrections(OfCover, self.traits)
        self._low = self._side(causes, fitted.low_width, fitted.low_swing, fitted.low_skew, fitted.low_length)
        self._high = self._side(
            causes, fitted.high_width, fitted.high_swing, fitted.high_skew, fitted.high_length
        )
        # These make up for the few nodes in the integrals. They vanish with the spread of τ.
        self.decay_factor = shared(exp(causes.spread * fitted.units_decayed))
        self.stock_time_factor = shared(exp(causes.spread * fitted.stock_time))
        self.level_shift = causes.spread * fitted.level * deviation / 2

    def low(self, age: Any) -> Tails:
        return self._about(age, self._low)

    def high(self, age: Any) -> Tails:
        return self._about(age, self._high)

    def _about(self, age: Any, side: Side) -> Tails:
        excess = shared(self.mean - age)
        return tails(self._steps, excess, side.variance * (1 - side.skew * excess), side.lengthening)

    def _time_without_stock(self) -> Any:
        """max(T − shelf_life, 0), with its corner rounded on the far side only: T = shelf_life is common."""
        life = self._ageing.shelf_life
        if life is None:
            return 0
        late = positive_part(self._steps, self.period - life)
        corner = 1e-4 * self._variance * life**2 / (self._variance + life**2)
        return shared(late * late**2 / (late**2 + corner))

    def _side(self, causes: Causes, width: Any, swing: Any, skew: Any, length: Any) -> Side:
        variance = (self._noise / (1 + causes.pull) + self._rounding) * exp(1.5 * width)
        if not is_zero(causes.swing):
            variance = variance + (self._noise * causes.swing + causes.free_swing) * exp(2 * swing)
        variance = shared(variance)
        # With more, a variance could turn negative, or a tail grow longer as its mark moves out.
        most_skew = 0.96 * self._skew / sqrt(1 + 2.25 * self._skew**2 * variance)
        return Side(variance, shared(most_skew * (1 + skew) / 2), shared(5.5 + 3.5 * length))
