"""Hold one run of the simulated shop for a figure. These classes stand apart from `traces`, which loads Numba."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StockTrace:
    """A few cycles, from a delivery at time 0. A time appears twice where stock jumps."""

    time: np.ndarray
    stock: np.ndarray
    backlog: np.ndarray
    order_times: np.ndarray
    orders: np.ndarray


@dataclass(frozen=True)
class WeekTrace:
    """One week, by day from Monday."""

    #: The stock after the morning's delivery, by day and by age in days.
    opening: np.ndarray
    demand: np.ndarray
    wasted: np.ndarray
    #: Each day's level, which is NaN where nothing arrives.
    levels: np.ndarray
