"""Run SLSQP with central differences, on functions that take many points at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize


def best_step(
    measure: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: np.ndarray,
    high: np.ndarray,
    spacing: float,
    iterations: int,
) -> np.ndarray:
    """Return the step from 0, within `low` and `high`, to a local maximum of the gain at which no slack is below 0.

    `measure` takes a step in each row. It returns their gains, and a row for each slack. Both should be of about the
    size of 1.
    """
    count = len(low)
    shifts = spacing * np.eye(count)

    @lru_cache(maxsize=2)
    def values_and_slopes(step: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        up, down = np.minimum(step + shifts, high), np.maximum(step - shifts, low)
        gain, slacks = measure(np.vstack([step, up, down]))
        # arcsinh keeps values near 0 as they are, and tames those far away.
        rows = np.vstack([-10 * np.arcsinh(gain / 10), np.arcsinh(slacks)]).astype(float)
        rows = np.nan_to_num(rows, nan=1e3, posinf=1e3, neginf=-1e3)
        return rows[:, 0], (rows[:, 1 : 1 + count] - rows[:, 1 + count :]) / np.diag(up - down)

    def part(order: int, rows: Any) -> Any:
        return lambda step: values_and_slopes(tuple(step))[order][rows].copy()

    limits = {"type": "ineq", "fun": part(0, slice(1, None)), "jac": part(1, slice(1, None))}
    return minimize(
        part(0, 0), np.zeros(count), jac=part(1, 0), method="SLSQP", bounds=np.c_[low, high], constraints=limits,
        options={"ftol": 1e-11, "maxiter": iterations},
    ).x  # fmt: skip
