"""State the integrals of decay and of impatience in forms that keep their digits as a rate tends to 0.

Near 0 the closed forms subtract nearly equal numbers, so a Taylor series takes over there.
"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np

from formulations.elementary import apply

#: Below this value of rate·time the series are exact to rounding; above it the closed forms lose under 1e-13.
SERIES_BELOW = 0.05
_EXP_SERIES = [1 / factorial(power + 2) for power in range(9)]
_LOG_SERIES = [(-1) ** power / (power + 2) for power in range(12)]

#: choose(x, near_zero, otherwise) gives `near_zero` where x is below SERIES_BELOW.
Choice = Callable[[Any, Any, Any], Any]


def choose_in_arrays(x: Any, near_zero: Any, otherwise: Any) -> Any:
    return np.where(np.abs(x) <= SERIES_BELOW, near_zero, otherwise)


def decay_integral(theta: Any, y: Any, choose: Choice = choose_in_arrays) -> Any:
    """Return W = (e^(θy) − 1 − θy)/θ², which tends to y²/2 as θ tends to 0."""
    x = theta * y
    rate = choose(x, 1.0, theta)  # the branch that is not taken must not divide by 0 either
    return choose(x, y**2 * decay_series(x), (apply("exp", x) - 1 - x) / rate**2)


def decay_series(x: Any) -> Any:
    """Return (e^x − 1 − x)/x² for a small x."""
    return _polynomial(_EXP_SERIES, x)


def waiting_integrals(delta: Any, tau: Any, choose: Choice = choose_in_arrays) -> tuple[Any, Any]:
    """Return L = ln(1 + δτ)/δ and B = (τ − L)/δ, which tend to τ and τ²/2 as δ tends to 0."""
    x = delta * tau
    rate = choose(x, 1.0, delta)
    series = tau**2 * _polynomial(_LOG_SERIES, choose(x, x, 0.0))
    closed = apply("log", 1 + x) / rate
    return choose(x, tau - delta * series, closed), choose(x, series, (tau - closed) / rate)


def log_ratio(x: Any) -> Any:
    """Return ln(1 + x)/x for an array, and 1 at 0."""
    return np.where(x == 0, 1.0, np.log1p(x) / x)


def exp_ratio(x: Any) -> Any:
    """Return (e^x − 1)/x for an array, and 1 at 0."""
    return np.where(x == 0, 1.0, np.expm1(x) / x)


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
