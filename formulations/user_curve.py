"""Give a user's own demand function the methods of a built-in curve, by numerical means."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var

from formulations.curves import CURVES, DemandCurve, DemandFunction
from formulations.elementary import is_pyomo
from formulations.errors import InputError
from formulations.roots import last_true
from formulations.tape import ON_ARRAYS, ON_PYOMO, record

#: Prices beyond this are taken to be infinite.
_FAR = 1e30
#: The prices at which a crossing is first sought. Each is about half the one before, so a bracket of 2.1 holds it.
_LADDER, _BRACKET = np.geomspace(_FAR, 1 / _FAR, 201), 2.1
#: The multiples of the best markup so far that are tried: one coarse grid, and then ever finer ones.
_MARKUP_GRIDS = (np.geomspace(1e-4, 1e36, 160), *(np.geomspace(1 / r, r, 9) for r in (1.8, 1.15, 1.04)))


def curve_for(curve: str | DemandFunction) -> DemandCurve:
    """Return the built-in curve of this name, or the curve of a user's function."""
    return CURVES[curve] if isinstance(curve, str) else UserCurve(curve)


class UserCurve(DemandCurve):
    """A user's function f(price, a, b), recorded once so that it runs on both Pyomo expressions and arrays."""

    name = "custom"
    provable = False

    def __init__(self, function: DemandFunction) -> None:
        model = ConcreteModel()
        model.x = Var(["price", "a", "b"])
        try:
            recording = record([function(*model.x.values())], list(model.x.values()))
        except Exception as error:
            raise InputError(
                "demand_curve must be a function f(price, a, b) in arithmetic and Pyomo functions such as "
                f"pyomo.environ.exp; calling it gave: {str(error).strip().partition(chr(10))[0]}"
            ) from error
        self._tape = recording.tape
        self._numbers = tuple(recording.parameter_values().tolist())

    # Equal formulas share compiled models, and a function whose captured numbers changed does not.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserCurve) and (self._tape, self._numbers) == (other._tape, other._numbers)

    def __hash__(self) -> int:
        return hash((self._tape, self._numbers))

    def demand(self, p: Any, a: Any, b: Any) -> Any:
        if is_pyomo(p):
            return self._tape.replay(ON_PYOMO, (p, a, b), self._numbers)[0]
        return self._tape.replay(ON_ARRAYS, (p, a, b), self._numbers)[0] + 0 * (p + a + b)

    def slope(self, p: Any, a: Any, b: Any) -> Any:
        step = 1e-6 * p
        return (self.demand(p + step, a, b) - self.demand(p - step, a, b)) / (2 * step)

    def price_at(self, demand: Any, a: Any, b: Any) -> Any:
        # The lowest price that crosses is wanted, because a formula may turn up again past its first crossing.
        shape = np.broadcast(demand, a, b).shape
        high = np.full(shape, np.inf)
        for price in _LADDER:
            high = np.where(self.demand(price, a, b) > demand, high, price)
        crossing = last_true(lambda p: self.demand(p, a, b) > demand, high / _BRACKET, high)
        return np.where(np.isfinite(high), crossing, np.inf)

    def markup_price(self, cost: Any, a: Any, b: Any, mu: Any) -> Any:
        def margin(p: Any) -> Any:
            return np.nan_to_num((p - cost) * (self.demand(p, a, b) + mu), nan=-np.inf)

        lowest = np.maximum(cost, 1 / _FAR)
        markup = np.ones_like(lowest + a + b) * lowest
        highest = self.price_at(np.maximum(-mu, 0), a, b)
        for factors in _MARKUP_GRIDS:
            centre, best = markup, np.full(markup.shape, -np.inf)
            for factor in factors:
                trial = np.minimum(cost + centre * factor, highest)
                earned = margin(trial) - np.maximum(mu, 0) * (trial - cost) * np.isinf(highest)
                markup = np.where(earned > best, trial - cost, markup)
                best = np.maximum(earned, best)
        return cost + markup

    def revenue_persists(self, a: Any, b: Any) -> Any:
        return _FAR * self.demand(_FAR, a, b) >= 0.999 * (_FAR / 10) * self.demand(_FAR / 10, a, b) + 1e-300
