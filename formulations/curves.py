"""Define the demand curves D(p). `demand` takes Pyomo expressions or arrays, and most other methods take arrays."""

import math
from collections.abc import Callable
from typing import Any

from formulations.elementary import apply, where
from formulations.units import GOODS, NUMBER, PRICE, TIME

DemandFunction = Callable[[Any, Any, Any], Any]


def _numpy() -> Any:
    # NumPy is loaded on use, so that the command line can list the curves without it.
    import numpy

    return numpy


def _positive(x: Any) -> Any:
    """Keep x above 0, so that a formula also has a value on the side of a conditional that is not taken."""
    return where(x > 0, x, 1e-100)


class DemandCurve:
    """A falling curve with scale `a` and price sensitivity `b`. Subclass it and list it in CURVES."""

    name: str
    #: The dimension of `b`.
    sensitivity_unit = GOODS / TIME / PRICE
    #: The paper's algorithm assumes a concave D.
    concave = False
    #: Whether revenue, against the demand rate, is known to change curvature only at `inflection`.
    provable = True

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        """Return D at the price p."""
        raise NotImplementedError

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        """Return dD/dp at the price p."""
        raise NotImplementedError

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        """Return the price at which D equals `demand`. It is infinite if D stays above that at every price."""
        raise NotImplementedError

    def choke_price(self, a: Any, b: Any, mu: Any) -> Any:
        """Return a Pyomo formula for the price at which D + mu reaches 0, which may be infinite; or None."""
        return None

    def sensitivity_for(self, p: Any, demand: Any, fall: Any) -> Any:
        """Return the `b` at which D passes through `demand` at `p`, and falls there by `fall` per unit of price."""
        raise NotImplementedError

    def scale_for(self, p: Any, demand: Any, b: Any) -> Any:
        """Return the `a` at which D passes through `demand` at `p`."""
        return demand / self.demand(p, 1.0, b)

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        """Return the first peak of (p - cost)(D + mu), or a price near it. It serves only to start searches."""
        raise NotImplementedError

    def inflection(self, a: Any, b: Any, mu: Any) -> Any:
        """Return the price at which revenue, against the demand rate, changes curvature; NaN if there is none."""
        return a * math.nan

    def revenue_persists(self, a: Any, b: Any) -> Any:
        """Tell whether p·D(p) fails to fall towards 0 as the price grows."""
        return (b == 0) & (a > 0)


class Linear(DemandCurve):
    """D(p) = a − b·p, as in the paper's example."""

    name = "linear"
    concave = True

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        return a - b * p

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        return 0 * p - b

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        return (a - demand) / b

    def choke_price(self, a: Any, b: Any, mu: Any) -> Any:
        return where(b > 0, _positive(a + mu) / _positive(b), math.inf)

    def sensitivity_for(self, p: Any, demand: Any, fall: Any) -> Any:
        return fall

    def scale_for(self, p: Any, demand: Any, b: Any) -> Any:
        return demand + b * p

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        return ((a + mu) / b + cost) / 2


class Quadratic(DemandCurve):
    """D(p) = a − b·p²."""

    name = "quadratic"
    sensitivity_unit = GOODS / TIME / PRICE**2
    concave = True

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        return a - b * p**2

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        return -2 * b * p

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        return _numpy().maximum((a - demand) / b, 0) ** 0.5

    def choke_price(self, a: Any, b: Any, mu: Any) -> Any:
        return where(b > 0, (_positive(a + mu) / _positive(b)) ** 0.5, math.inf)

    def sensitivity_for(self, p: Any, demand: Any, fall: Any) -> Any:
        return fall / (2 * p)

    def scale_for(self, p: Any, demand: Any, b: Any) -> Any:
        return demand + b * p**2

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        return (cost + (cost**2 + 3 * (a + mu) / b) ** 0.5) / 3


class Exponential(DemandCurve):
    """D(p) = a·e^(−b·p)."""

    name = "exponential"
    sensitivity_unit = 1 / PRICE

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        return a * apply("exp", -b * p)

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        return -b * self.demand(p, a, b)

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        np = _numpy()
        return np.where(demand > 0, np.log(a / demand) / b, np.inf)

    def choke_price(self, a: Any, b: Any, mu: Any) -> Any:
        price = _positive(apply("log", _positive(a) / _positive(-mu))) / _positive(b)
        return where(mu * b < 0, price, math.inf)

    def sensitivity_for(self, p: Any, demand: Any, fall: Any) -> Any:
        return fall / demand

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        # The peak solves x = 1 + r·e^x for x = b(p - cost). It lies below 2, and is gone once r > e^-2.
        np = _numpy()
        r = np.minimum(mu / self.demand(cost, a, b), math.exp(-2) * 0.999)
        x = np.ones_like(r)
        for _ in range(5):
            x = x - (x - 1 - r * np.exp(x)) / (1 - r * np.exp(x))
        return cost + x / b

    def inflection(self, a: Any, b: Any, mu: Any) -> Any:
        return _numpy().where(mu > 0, self.price_at(mu, a, b), math.nan)


class Isoelastic(DemandCurve):
    """D(p) = a·p^(−b), whose elasticity is b at every price."""

    name = "isoelastic"
    sensitivity_unit = NUMBER

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        return a * p ** (-b)

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        return -b * self.demand(p, a, b) / p

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        np = _numpy()
        return np.where(demand > 0, (a / demand) ** (1 / b), np.inf)

    def choke_price(self, a: Any, b: Any, mu: Any) -> Any:
        ends = mu * b < 0
        return where(ends, (_positive(a) / _positive(-mu)) ** where(ends, 1 / _positive(b), 0), math.inf)

    def sensitivity_for(self, p: Any, demand: Any, fall: Any) -> Any:
        return fall * p / demand

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        # The peak solves b·cost/p + 1 - b + mu/D = 0.
        # Newton's method finds it in ln p, starting on the side from which it converges.
        np = _numpy()
        without_noise = np.where(b > 1, cost * b / (b - 1), np.inf)
        p = np.minimum(without_noise, self.price_at(-mu, a, b))
        for _ in range(8):
            ratio, share = mu / self.demand(p, a, b), b * cost / p
            fall = np.maximum(share - b * ratio, 0.05 * share)
            p = p * np.exp(np.nan_to_num(np.clip((share + 1 - b + ratio) / fall, -2, 2)))
        return np.fmin(p, np.where(mu > 0, self.inflection(a, b, mu), math.nan))

    def inflection(self, a: Any, b: Any, mu: Any) -> Any:
        demand = mu * (b + 1) / (b - 1)
        return _numpy().where(demand > 0, self.price_at(demand, a, b), math.nan)

    def revenue_persists(self, a: Any, b: Any) -> Any:
        return (b <= 1) & (a > 0)


CURVES = {curve.name: curve for curve in (Linear(), Quadratic(), Exponential(), Isoelastic())}
