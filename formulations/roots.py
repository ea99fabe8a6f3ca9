"""Run one-dimensional searches over whole arrays at once.

SciPy's elementwise root finders need a bracket, use no derivative, and cost many times more per call.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: Newton's method converges quadratically, so a relative step this small leaves only rounding error.
_LAST_STEP = 1e-8
#: A logarithm of this size is near the end of the floats.
_LARGEST_LOG = 700.0
#: After so many steps, Newton's method is in trouble, and every other step is a bisection.
_TRUSTED_STEPS = 12


def last_true(holds: Callable[[Any], Any], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the largest x from `low` to `high` at which `holds` is still true, or else `low`. Both ends are 0 or more.

    It divides the bit patterns of the floats, so it reaches the last digit at any magnitude. A short array is cut in
    several places at once, along a new first axis, since each call of `holds` has a fixed cost.
    """
    below, above = (np.array(end, dtype=float).view(np.int64) for end in np.broadcast_arrays(low, high))
    above = above + 1
    parts = 8 if below.size < 300 else 2
    cuts = np.arange(1, parts).reshape(-1, *[1] * below.ndim)
    while (above - below > 1).any():
        middles = below + np.minimum(np.maximum((above - below) // parts, 1) * cuts, above - below - 1)
        inside = holds(middles.view(float))
        above = np.where(inside, above, np.maximum(middles, below + 1)).min(axis=0)
        below = np.where(inside & (middles < above), middles, below).max(axis=0)
    return below.view(float)


def solve_rising(
    function: Callable[..., tuple[Any, Any]], start: np.ndarray, *data: np.ndarray
) -> np.ndarray:
    """Return the x > 0 at which a rising, positive function equals 1, or NaN where none is found.

    `function(x, *data)` gives the value and the slope. Newton's method runs on logarithms, where a power law takes one
    step, and falls back on bisection when it leaves what is known of the bracket.
    """
    if start.size == 1 and (near := _nearby_root(function, start[0], [array[0] for array in data])):
        return np.array([near])
    root = np.full(start.shape, np.nan)
    rows = np.arange(start.size)
    x, low, high = np.log(start), np.full(start.shape, -_LARGEST_LOG), np.full(start.shape, _LARGEST_LOG)
    for attempt in range(150 if rows.size else 0):
        point = np.exp(x)
        height, slope = function(point, *data)
        step = -np.log(height) * height / (slope * point)
        short = height < 1
        low, high = np.where(short, x, low), np.where(short, high, x)
        done = np.abs(step) < _LAST_STEP
        guess = x + np.minimum(np.maximum(step, -30), 30)
        trusted = done | ((guess > low) & (guess < high) & (attempt < _TRUSTED_STEPS or attempt % 2 == 0))
        x = np.where(trusted, guess, (low + high) / 2)
        if attempt > _TRUSTED_STEPS:
            out_of_range = (low > _LARGEST_LOG - 10) | (high < 10 - _LARGEST_LOG)
            x[out_of_range] = np.nan
            done |= (high - low < 1e-14 * (1 + np.abs(x))) | out_of_range
        if done.any():
            root[rows[done]] = np.exp(x[done])
            if done.all():
                break
            rows, x, low, high, *rest = (array[~done] for array in (rows, x, low, high, *data))
            data = tuple(rest)
    return root


def _nearby_root(function: Callable[..., tuple[Any, Any]], x: float, numbers: list[Any]) -> float | None:
    """Find a single root by Newton steps on scalars, which are far cheaper than arrays.

    Return None if it is not near.
    """
    for _ in range(6):
        height, slope = function(x, *numbers)
        step = -np.log(height) * height / (slope * x)
        if not abs(step) < 1:
            break
        x *= math.exp(step)
        if abs(step) < _LAST_STEP:
            return x
    return None
