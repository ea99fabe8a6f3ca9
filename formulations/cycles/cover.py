"""The cover τ of a shop: how long after a delivery its stock would last if none expired."""

import math
from typing import Any

from pyomo.core import Expression, exp, log, sqrt

from formulations.steps import Steps


def shared(formula: Any) -> Any:
    """A formula that is used many times over. Pyomo's writers then state it once."""
    named = Expression(expr=formula)
    named.construct()
    return named


def smaller(steps: Steps, first: Any, second: Any) -> Any:
    return shared(steps.if_at_most(first, second, first, second))


def demand_variance(m: Any) -> Any:
    """In one unit of time. It cannot underflow to 0, where its root has no slope."""
    return m.demand_sd**2 + 1e-100 if m.component("dispersion") is None else m.dispersion * m.demand_rate


class Cover:
    """τ is logistic, with the mean `stock_cover`. Its variance is that of the time which demand takes to use up
    the stock: (σ²·horizon + case_size²/12)/d², where σ² is the variance of demand in one unit of time.
    """

    def __init__(self, m: Any, steps: Steps, horizon: Any) -> None:
        self._mean, self._steps = m.stock_cover, steps
        rounding = 0 if m.component("case_size") is None else m.case_size**2 / 12
        # The small terms matter only far from any optimum, where they keep the quotients finite.
        horizon = shared(horizon + 1e-9 * m.cycle_length)
        units = shared(demand_variance(m) * horizon + rounding)
        variance = units / (m.demand_rate**2 + 1e-4 * units / horizon**2)
        # The spread is at least a millionth of the horizon, or nearly steady demand would give the solver a kink.
        variance += 1e-12 * horizon**2
        self._scale = shared(math.sqrt(3) / math.pi * sqrt(variance))

    def beyond(self, age: Any) -> Any:
        """E(τ − age)⁺: the stock that is left at this age, as a time."""
        return self._loss(shared(self._mean - age))

    def short_of(self, age: Any) -> Any:
        """E(age − τ)⁺: the demand that has found the shelf empty by this age, as a time."""
        return self._loss(shared(age - self._mean))

    def spread_of(self, amount: Any, window: Any | None) -> Any:
        """The time over which a mean `amount` of sales or shortage is spread, within any `window`.

        Were τ certain, that would be the amount itself. A rare one lasts for twice the logistic scale.
        """
        rare = shared(4 * self._scale**2)
        within = 1 if window is None else window**2 / (window**2 + rare) + 1e-24
        return shared(sqrt((amount**2 + rare) * within))

    def _loss(self, x: Any) -> Any:
        """b·ln(1 + e^(x/b)), in a form that cannot overflow."""
        over = shared(self._steps.if_at_most(x, 0, 0, x))
        return shared(over + self._scale * log(1 + exp((x - 2 * over) / self._scale)))
