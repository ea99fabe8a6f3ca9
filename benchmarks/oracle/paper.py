"""Search many rows of the paper's model at once, under price limits alone."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.oracle.profit import as_arrays, cycle, demand, price_span


def best_without_limits(items: pd.DataFrame) -> np.ndarray:
    """Return the best profit of each item, from a grid of prices that is narrowed five times."""
    x = as_arrays(items)
    with np.errstate(all="ignore"):
        floor, ceiling = price_span(x)
        low, high, best = np.log(floor), np.log(ceiling), np.full(len(items), -np.inf)
        for points in (61, 13, 13, 13, 13, 13):
            logs = np.linspace(low, high, points)
            profits = np.array([_best_at_price(x, np.clip(np.exp(row), floor, ceiling)) for row in logs])
            centre, step = logs[profits.argmax(axis=0), np.arange(len(items))], (high - low) / (points - 1)
            low, high = np.maximum(centre - step, np.log(floor)), np.minimum(centre + step, np.log(ceiling))
            best = np.maximum(best, profits.max(axis=0))
    return np.where((floor > ceiling) | (x.fixed_price < x.min_price), -np.inf, best)


def _best_at_price(x: Any, p: np.ndarray) -> np.ndarray:
    """Return the best profit at a price, by bisection on τ until the marginal cost is also the average cost."""
    d, w, ageing = demand(x, p), x.s + x.delta * (p - x.c + x.o), x.h + x.theta * (x.c + x.m + x.h * x.t_d)
    low, high = np.full(p.shape, -60.0), np.full(p.shape, 60.0)
    for _ in range(32):
        tau = np.exp((low + high) / 2)
        z = w * tau / (1 + x.delta * tau)
        excess = np.maximum(z - x.h * x.t_d, 0) / ageing
        t1 = np.minimum(z / x.h, x.t_d) + np.where(x.theta > 0, np.log1p(x.theta * excess) / x.theta, excess)
        profit = cycle(x, p, t1, tau)["profit"]
        longer = profit < d * (p - x.c - z)
        low, high = np.where(longer, (low + high) / 2, low), np.where(longer, high, (low + high) / 2)
    return np.where(np.isfinite(profit) & (d > 0), profit, -np.inf).astype(float)
