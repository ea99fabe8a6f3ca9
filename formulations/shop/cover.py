"""The cover τ: how long after a delivery the stock would last if none expired. Every flow follows from it.

With gamma demand and nothing lost or spoiled, L + τ is in effect Poisson, with the variance (demand_sd/d)² for
each unit of its mean. Lost sales and spoilage both pull τ back towards its mean, the more so the more cycles
pass while an order is on its way. How strongly is the one part of the model that is fitted.
"""

import math
from typing import Any, NamedTuple

from pyomo.core import cos, sin, sqrt, tanh

from formulations.elementary import is_zero
from formulations.shop.ageing import Ageing
from formulations.shop.tails import Tails, positive_part, shared, tails
from formulations.steps import Steps


class Pulls(NamedTuple):
    """What draws τ back towards its mean: how much of each there is, or the weight of each."""

    lost_sales: Any
    #: Of older deliveries: while the order is on its way, and once it has come.
    early_expiry: Any
    late_expiry: Any
    lost_and_expired: Any
    #: Of this delivery, and of those that come while it is on its way.
    decay: Any
    early_decay: Any


class Swing(NamedTuple):
    """Where nearly every cycle ends in lost sales or in expiry, orders swing between large and small.

    Demand feeds that between a delivery and the next order, and between an expiry and the next order.
    These are the variances that the two add, or the weight of each.
    """

    after_delivery: Any
    after_expiry: Any


class Side(NamedTuple):
    """The fitted shape of one side of τ."""

    pulls: Pulls
    swing: Swing
    skew: Any
    lengthening: Any


#: The low values of τ empty the shelf, and the high ones spoil. benchmarks/shop_fit.py tests and refits them.
LOW = Side(Pulls(1.03, 0.21, 1.67, 4.48, 1.38, 0.91), Swing(3.96, 1.99), skew=0.37, lengthening=4.83)
HIGH = Side(Pulls(0.36, 0.47, 0.0, 1.32, 4.5, 1.44), Swing(0.3, 0.0), skew=0.13, lengthening=6.2)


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

        self._noise = shared(noise * per_unit + 1e-24 * horizon**2)
        self._rounding = 0 if is_zero(rounding) else shared(rounding * per_unit)
        self._variance = shared(self._noise + self._rounding)
        self._deviation = shared(sqrt(self._variance))
        self._skew = shared(self._noise / (horizon * self._variance + self._noise * self._deviation))
        self.gap = self._time_without_stock()
        self.selling_time = shared(self.period - self.gap)
        self._pulls, self._swing = self._causes()
        self._low, self._high = self._narrowed(LOW), self._narrowed(HIGH)

    def low(self, age: Any) -> Tails:
        return self._about(age, self._low, LOW)

    def high(self, age: Any) -> Tails:
        return self._about(age, self._high, HIGH)

    def _about(self, age: Any, shape: tuple[Any, Any], side: Side) -> Tails:
        (variance, skew), excess = shape, shared(self.mean - age)
        return tails(self._steps, excess, variance * (1 - skew * excess), side.lengthening)

    def _time_without_stock(self) -> Any:
        """max(T − shelf_life, 0), with its corner rounded on the far side only: T = shelf_life is common."""
        life = self._ageing.shelf_life
        if life is None:
            return 0
        late = positive_part(self._steps, self.period - life)
        corner = 1e-4 * self._variance * life**2 / (self._variance + life**2)
        return shared(late * late**2 / (late**2 + corner))

    def _narrowed(self, side: Side) -> tuple[Any, Any]:
        """Its variance at the mean, and the share by which that grows for each unit of time further on."""
        damping = shared(1 + _weighted(side.pulls, self._pulls))
        variance = self._noise / damping + self._rounding + _weighted(side.swing, self._swing)
        return shared(variance), shared(side.skew * self._skew / damping)

    def _causes(self) -> tuple[Pulls, Swing]:
        """A pull is the share of a change in τ that it takes back, times the cycles in which it can."""
        T, L, deviation, life = self.period, self.lead_time, self._deviation, self._ageing.shelf_life
        per_time = shared(1 / (T + 0.2 * deviation))
        decay = self._ageing.exponent(self._usual_age())
        cycles = losing = expiring = overlap = 0
        if not is_zero(L):
            cycles, wait = shared(L * per_time), shared(self.gap + T * deviation / (T + deviation) / 2)
            losing = shared(self._chance(self.selling_time - self.mean) * (1 - self._steps.patience(wait)))
        if life is not None:
            expiring = shared(self._chance(self.mean - life))
            overlap = (life - self.selling_time) * per_time
        lost = shared(losing * cycles)
        pulls = Pulls(lost, expiring * cycles, expiring * overlap, lost * expiring, decay, decay * cycles)
        if life is None or is_zero(L):
            return pulls, Swing(0, 0)

        turns, either = shared(L / T), shared(losing + expiring)
        # It fades where the lead time spans many cycles, as it would else ripple ever faster.
        fed = self._noise * T / self._horizon * turns / ((turns + 0.1) * (1 + (turns / 6) ** 4))
        size = shared(fed * losing * expiring * either / (1.15 - either))
        # An order just before an expiry is far worse than one just after, so the low point is set a little late.
        angle = shared(2 * math.pi * ((L + life + self.gap) / T + 0.02))
        sawtooth = _arch(angle / 2, 0.03) * (1 + 0.8 * sin(angle) / (1.5 - cos(angle)))
        return pulls, Swing(shared(size * _arch(math.pi * turns, 0.1)), shared(size * sawtooth))

    def _usual_age(self) -> Any:
        """Roughly the mean time for which the last unit sold has been decaying."""
        fresh, life = self._ageing.fresh_time, self._ageing.shelf_life
        beyond = shared(self.mean - fresh)
        age = shared((beyond + sqrt(beyond**2 + 0.4 * self._variance)) / 2)
        return age if life is None else age * (life - fresh) / (age + life - fresh + 1e-9 * self._deviation)

    def _chance(self, margin: Any) -> Any:
        return (1 + tanh(0.9 * margin / self._deviation)) / 2


def _arch(angle: Any, rounding: float) -> Any:
    """|sin|, with its corners rounded."""
    return sqrt(sin(angle) ** 2 + rounding**2) - rounding


def _weighted(weights: tuple[Any, ...], terms: tuple[Any, ...]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))
