"""An answer set beside that of the paper's algorithm."""

from collections.abc import Mapping

import numpy as np

from formulations.columns import Items
from runners.engine.checks.fixed_point import fixed_point

AGREEMENT = 1e-6


def cross_check(items: Items, answer: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The verdict for each item, and the largest relative difference in p, t1, T, Q and profit."""
    other = fixed_point(items, extrapolate=True)
    cycle, profit = answer["cycle_length"], answer["profit"]
    # A profit near 0 is a difference of large sums, and only as exact as they are.
    profit_scale = np.maximum(np.abs(profit), 1e-6 * answer["price"] * answer["demand_rate"])
    differences = [
        other.price / answer["price"] - 1,
        (other.stockout_time - answer["stockout_time"]) / cycle,
        other.cycle_length / cycle - 1,
        other.order_quantity / answer["order_quantity"] - 1,
        (other.profit - profit) / profit_scale,
    ]
    gap = np.abs(differences).max(axis=0)
    # Only for a concave curve does the paper promise more than a local peak.
    lesser_peak = (gap > AGREEMENT) & (differences[-1] < -AGREEMENT) & (not items.curve.concave)
    applies = np.isfinite(other.profit) & ~lesser_peak
    verdict = np.where(applies, np.where(gap <= AGREEMENT, "agree", "disagree"), "not_applicable")
    return verdict, np.where(applies, gap, np.nan)
