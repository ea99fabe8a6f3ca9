"""What shapes the cover τ: rough measures of lost sales, expiry and decay, and of when an order is placed."""

import math
from typing import Any, NamedTuple

from pyomo.core import cos, sin, sqrt, tanh

from formulations.elementary import is_zero
from formulations.shop.ageing import Ageing
from formulations.shop.tails import positive_part, shared
from formulations.shop.waves import arch, floor, until_whole
from formulations.steps import Steps


class Times(NamedTuple):
    period: Any
    #: The part of the period after a delivery has expired.
    gap: Any
    lead_time: Any
    #: Of τ, were nothing lost or spoiled.
    mean: Any
    deviation: Any
    #: The variance that each unit of time adds to τ.
    noise: Any


class Causes:
    """`pull` narrows τ, and `swing` widens it. `traits` are all that the fitted corrections depend on.

    Each trait is a bounded number without a unit. One that measures a cause is 0 where the cause is absent.
    """

    def __init__(self, steps: Steps, ageing: Ageing, times: Times) -> None:
        self._steps, self._ageing, self._times = steps, ageing, times
        T, _, L, mean, deviation, _ = times
        self.spread = shared(deviation / (deviation + T))
        self.traits: dict[str, Any] = {"spread": self.spread, "cover": mean / (mean + T)}
        per_time = shared(1 / (T + 0.2 * deviation))
        cycles = 0 if is_zero(L) else shared(L * per_time)
        losing, staying = self._lost_sales()
        decay, (expiring, overlap) = self._decay(), self._expiry(per_time)
        #: The share of a change in τ that each cause takes back, times the cycles in which it can.
        self.pull = shared((losing + decay + expiring / 2) * cycles + expiring * overlap + 2 * decay)
        self.traits |= {"pull": _share(self.pull)}
        #: As a share of the variance that demand alone gives τ.
        self.swing = 0
        #: A variance.
        self.free_swing = 0
        if not is_zero(L):
            turns = shared(L / T)
            self.traits |= {"lead": _share(2 * cycles), "long_lead": _share(cycles / 4)}
            # The ripples fade where the lead time spans many cycles, as they would else come ever faster.
            strength = shared(turns / ((turns + 0.1) * (1 + (turns / 6) ** 4)))
            off_delivery = shared(arch(math.pi * turns, 0.1))
            self._order_at_delivery(turns, strength, off_delivery, losing)
            self._order_at_decay(strength)
            if ageing.shelf_life is not None:
                self.swing = self._swing(strength, off_delivery, losing, expiring)
                self.free_swing = self._free_swing(turns, strength, staying)

    def _lost_sales(self) -> tuple[Any, Any]:
        """The chance that a cycle ends with customers leaving, and the share of customers who wait."""
        T, gap, _, mean, deviation, _ = self._times
        wait, short = shared(gap + T * self.spread / 2), shared((T - gap - mean) / deviation)
        staying = shared(self._steps.patience(wait))
        losing = shared(_chance(short) * (1 - staying))
        self.traits |= {
            "shortage": short / sqrt(short**2 + 4),
            "leaving": 1 - staying,
            "leaving_later": self._steps.patience(wait / 3) - staying,
            "losing": losing,
        }
        return losing, staying

    def _expiry(self, per_time: Any) -> tuple[Any, Any]:
        """The chance that some of a delivery expires, and the cycles that it would first spend beside newer ones."""
        (T, gap, _, mean, deviation, _), life = self._times, self._ageing.shelf_life
        if life is None:
            return 0, 0
        over = shared((mean - life) / deviation)
        expiring, nearly = shared(_chance(over)), shared(_chance(over / 2.5))
        overlap = shared((life - T + gap) * per_time)
        self.traits |= {
            "expiring": expiring,
            "nearly_expiring": nearly,
            "overlap": nearly * _share(overlap),
            "gap": gap / T,
        }
        return expiring, overlap

    def _decay(self) -> Any:
        """Λ of the last unit sold."""
        (T, _, _, mean, deviation, _), exponent = self._times, self._ageing.exponent
        age = self._decaying_for(mean)
        decay = exponent(age)
        self.traits |= {
            "decay": _share(4 * decay),
            "later_decay": _share(2 * (exponent(age + deviation) - decay)),
            "older_decay": _share(2 * exponent(self._decaying_for(mean + deviation - T))),
            "decay_in_a_cycle": _share(4 * exponent(T)),
        }
        if self._steps.replacing("decay"):
            self.traits["quickening"] = tanh(2 * (decay - 2 * exponent(age / 2)))
        return decay

    def _decaying_for(self, age: Any) -> Any:
        """Roughly the mean time for which a unit sold at about this age has been decaying."""
        fresh, life, deviation = self._ageing.fresh_time, self._ageing.shelf_life, self._times.deviation
        beyond = shared(age - fresh)
        time = shared((beyond + sqrt(beyond**2 + 0.4 * deviation**2)) / 2)
        return (
            time if life is None else shared(time * (life - fresh) / (time + life - fresh + 1e-9 * deviation))
        )

    def _order_at_delivery(self, turns: Any, strength: Any, off_delivery: Any, losing: Any) -> None:
        """An order placed at a delivery knows all that the last cycle lost, so profit ripples with the cycle."""
        at_delivery = shared(strength * (0.55 - off_delivery))
        self.traits |= {
            "at_delivery": at_delivery,
            "at_first_delivery": strength / (1 + 16 * (turns - 1) ** 2),
            "losing_at_delivery": 2 * losing * at_delivery / (1 + turns / 2),
            "before_delivery": strength * sin(2 * math.pi * turns),
        }

    def _order_at_decay(self, strength: Any) -> None:
        """An order placed just before a delivery begins to decay counts stock that will be lost."""
        T, _, L, *_ = self._times
        turns = shared((L + self._ageing.fresh_time) / T)
        size = shared(strength * self.traits["decay"] / (1 + (turns / 8) ** 4))
        angle = shared(2 * math.pi * turns)
        self.traits |= {"at_decay": size * cos(angle), "before_decay": size * sin(angle)}

    def _swing(self, strength: Any, off_delivery: Any, losing: Any, expiring: Any) -> Any:
        """Where nearly every cycle ends in lost sales or in expiry, orders swing between large and small.

        Demand feeds that between a delivery and the next order, and between an expiry and the next order.
        """
        T, gap, L, mean, *_ = self._times
        fed = shared(expiring * T / (L + mean + 1e-9 * T) * strength)
        turns = shared((L + self._ageing.shelf_life + gap) / T)
        angle, since_expiry = shared(2 * math.pi * turns), until_whole(turns)
        after_expiry = shared(fed * since_expiry)
        after_delivery, either = shared(fed * off_delivery), shared(losing + expiring)
        lasting = shared(losing * either / (1.15 - either))
        self.traits |= {
            "since_expiry": 4 * fed * (since_expiry - 0.5),
            "at_expiry": 2 * fed * cos(angle),
            "before_expiry": 2 * fed * sin(angle),
            "swing_after_delivery": _share(10 * lasting * after_delivery),
            "swing_after_expiry": _share(10 * lasting * after_expiry),
        }
        return shared(lasting * (2 * after_delivery + after_expiry))

    def _free_swing(self, turns: Any, strength: Any, staying: Any) -> Any:
        """If a delivery hardly outlasts its cycle, little damps the swing, and it grows as a random walk.

        It stops where small deliveries sell out before the next order is placed: τ is then spread evenly.
        """
        (T, gap, _, mean, deviation, noise), ageing = self._times, self._ageing
        age, selling = shared(T * (1 + floor(turns) - turns)), shared(T - gap)
        lasts = (mean + selling - sqrt((mean - selling) ** 2 + 0.1 * deviation**2)) / 2
        room = shared(positive_part(self._steps, lasts - age) ** 2)
        fed = shared(noise * age**2 / (age + 0.02 * T) * strength)
        # Those who wait, decay, and stock carried over each take some of it back.
        decay = ageing.exponent(self._decaying_for(age))
        damped = (0.003 + staying + 2 * decay) * fed + (ageing.shelf_life - selling) ** 2 / 6
        growth = shared(fed**2 / (3 * fed**2 + room * damped + 1e-12 * noise**2 * T**2))
        variance = shared(room * growth)
        self.traits |= {
            "free_swing": _share(variance / deviation**2),
            "even_swing": 3 * growth * _share(4 * room / deviation**2),
        }
        return variance


def _chance(deviations: Any) -> Any:
    return (1 + tanh(0.9 * deviations)) / 2


def _share(x: Any) -> Any:
    x = shared(x)
    return x / (1 + x)
