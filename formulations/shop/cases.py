"""Whole cases make every flow ripple with the level.

While stock is carried over, an order is as likely to be rounded up as down, which only widens the cover. But a
stock-out or an expiry leaves whole cases, so the next order is rounded one way, and gains a case where the level
passes a half case. Amounts here are per unit of demand rate, as in order_up_to.py.
"""

import math
from typing import Any, NamedTuple

from pyomo.core import cos, exp, sin, sqrt

from formulations.elementary import is_zero
from formulations.shop.ageing import Ageing, Decayed
from formulations.shop.corrections import OfCases, corrections
from formulations.shop.cover import Cover
from formulations.shop.tails import shared
from formulations.shop.waves import arch, floor, sawtooth, until_whole

#: A case of this many deviations of the cover gets half of its ripple; a far smaller one gets none.
_NOTICED = 0.3


class Flows(NamedTuple):
    """Of one cycle."""

    unmet: Any
    spoiled: Any
    peak: Any
    stock_time: Any
    backlog_time: Any


class WholeCases:
    """`arriving` is the stock just after a delivery. `lost`, `decayed` and `expired` are those of a cycle."""

    def __init__(
        self, m: Any, cover: Cover, ageing: Ageing, arriving: Any, lost: Any, decayed: Decayed, expired: Any
    ) -> None:
        self._cover, self._ageing = cover, ageing
        self._size = shared(cover.case / cover.times.deviation)
        self._weight = shared(self._size**4 / (self._size**4 + _NOTICED**4))
        self._level = shared(arriving + self._counted(lost, decayed, expired))
        self._order = shared(cover.period - lost + decayed.units + expired)
        self._cases = shared(self._level * m.demand_rate / m.case_size)

    def level(self, exact: Any) -> Any:
        """Where cases matter, the level is the one whose ripple is in the profit."""
        return exact + self._weight * (self._level - exact)

    def flows(self, smooth: Flows) -> Flows:
        fitted = corrections(OfCases, self._cover.traits | self._traits())
        reach = shared(self._weight * self._counts_stock() * self._size / sqrt(1 + self._size**2))
        T = self._cover.period
        odds, stock = shared(exp(2 * reach * fitted.unmet)), shared(exp(reach * fitted.stock / 2))
        # By the odds, so that no more than all demand is unmet.
        unmet = shared(odds * T / (T + (odds - 1) * smooth.unmet))
        return Flows(
            unmet=shared(smooth.unmet * unmet),
            spoiled=smooth.spoiled * exp(2 * reach * fitted.spoiled),
            peak=smooth.peak * stock,
            stock_time=smooth.stock_time * stock,
            backlog_time=smooth.backlog_time * unmet * exp(reach * fitted.wait),
        )

    def _counts_stock(self) -> Any:
        """0 for a newsvendor. Its profit is level between half cases, so a ripple would only lure it to an edge."""
        (T, gap, L, *_), life = self._cover.times, self._ageing.shelf_life
        return 1 if life is None else 1 - exp(-(((L + life + gap - T) / (0.08 * T)) ** 2))

    def _counted(self, lost: Any, decayed: Decayed, expired: Any) -> Any:
        """What an order counts besides `arriving`. Unlike the exact sum it has no corners, as it enters the profit."""
        (T, _, L, *_), ageing = self._cover.times, self._ageing
        counted = decayed.units * (L / T + 0.5) + decayed.stock_time / T
        if not is_zero(L):
            counted = counted + L - lost * (L / T + 0.35 * arch(math.pi * L / T, 0.1))
        if is_zero(expired):
            return counted
        turns = shared((L + ageing.shelf_life) / T)
        return counted + expired * (turns + until_whole(turns) - 1)

    def _traits(self) -> dict[str, Any]:
        (T, gap, L, *_), life, known = self._cover.times, self._ageing.shelf_life, self._cover.traits
        afresh = shared(known["losing"] + known.get("expiring", 0))
        strength = shared(afresh / (afresh + 0.3))
        traits = {
            "case": self._size / 2,
            "half_case": 2 * strength * (sawtooth(self._cases - 0.5, 0.015) - 0.5),
        }
        traits |= self._ripple("empty", 0, strength) | self._ripple("cycle", T, strength)
        traits |= self._steady_orders(strength)
        if not is_zero(L):
            traits |= self._ripple_since("delivery", L / T, strength)
        if life is not None:
            traits |= self._ripple_since("expiry", (L + life + gap) / T, strength * known["nearly_expiring"])
        return traits

    def _steady_orders(self, strength: Any) -> dict[str, Any]:
        """With little noise, every order can be the same number of cases, which does best if the mean order is."""
        case, (T, *_, noise) = self._cover.case, self._cover.times
        quiet = shared(strength * exp(-8 * noise * T / case**2))
        angle = shared(2 * math.pi * self._order / case)
        return {"quiet": quiet, "order_cos": quiet * cos(angle), "order_sin": quiet * sin(angle)}

    def _ripple_since(self, moment: str, turns: Any, strength: Any) -> dict[str, Any]:
        """For a moment that lies so many cycles after an order. It fades where the time since then jumps."""
        turns = shared(turns)
        apart = shared(sin(math.pi * turns) ** 2)
        time = shared(self._cover.period * (1 + floor(turns) - turns))
        return self._ripple(moment, time, strength * apart / ((apart + 0.05) * (1 + (turns / 8) ** 4)))

    def _ripple(self, moment: str, time: Any, strength: Any) -> dict[str, Any]:
        """Of an order placed this long after the stock was whole cases. The demand in between blurs it."""
        case = self._cover.case
        size = shared(strength * exp(-2 * math.pi**2 * self._cover.times.noise * time / case**2))
        angle = shared(2 * math.pi * (self._cases + time / case))
        return {f"{moment}_cos": size * cos(angle), f"{moment}_sin": size * sin(angle)}
