"""One cycle followed forward in time, at any demand rate r and from any stock.

    while fresh      I' = −r
    from t_d         I' = −r − θ·I
    once empty       backlog' = r / (1 + δ·(T − t))

On purpose, this shares no formula with the model: that is what makes the simulation a check on it.
"""

from typing import Any

import numpy as np
from scipy.special import exprel

from formulations import Item
from runners.studies.policy import Policy

#: Below this, the ratios at the end of this file lose digits, and their series take over.
_SMALL = 1e-3


def stock_needed(item: Item, time: Any, stockout_time: float) -> Any:
    """The stock at `time` that lasts until `stockout_time`, per unit of demand rate."""
    decay_starts = np.clip(item.t_d, time, stockout_time)
    decaying = stockout_time - decay_starts
    return decay_starts - time + decaying * exprel(item.theta * decaying)


def backlog_gathered(item: Item, elapsed: Any, shortage: Any) -> Any:
    """The backlog, per unit of demand rate, once `elapsed` of a shortage has passed."""
    span = elapsed / (1 + item.delta * (shortage - elapsed))
    return span * _log_ratio(item.delta * span)


def run_cycles(item: Item, policy: Policy, shelf: np.ndarray, rate: np.ndarray) -> dict[str, Any]:
    """Cycles that start with `shelf` units and meet demand at `rate`, under the model's names.

    What is left at the next delivery, or at the item's shelf life, is written off as spoiled.
    """
    theta, cycle = item.theta, policy.cycle_length
    # A policy that itself plans to sell past the shelf life is flagged elsewhere, and followed here.
    last_sale = cycle if item.shelf_life is None else min(cycle, max(item.shelf_life, policy.stockout_time))

    lasts = _time_to_sell(shelf, rate)
    fresh = np.minimum(lasts, min(item.t_d, last_sale))
    ageing = np.maximum(shelf - rate * fresh, 0)
    cover = _time_to_sell(ageing, rate)
    lasts_decaying = np.where(np.isinf(cover), np.inf, cover * _log_ratio(theta * cover))
    decaying = np.minimum(lasts_decaying, last_sale - fresh)

    # t into the decay, the stock is ageing·e^(−θt) − rate·(1 − e^(−θt))/θ.
    fading = decaying * exprel(-theta * decaying)
    decaying_stock_time = ageing * fading - rate * decaying**2 * _exp_remainder(-theta * decaying)
    left = np.where(decaying < lasts_decaying, ageing * np.exp(-theta * decaying) - rate * fading, 0)
    stock_time = (shelf + ageing) / 2 * fresh + decaying_stock_time
    spoiled = theta * decaying_stock_time + np.maximum(left, 0)

    in_stock = fresh + decaying
    shortage = np.maximum(cycle - in_stock, 0)
    backlog = rate * backlog_gathered(item, shortage, shortage)
    backlog_time = rate * shortage**2 * _log_remainder(item.delta * shortage)
    lost = item.delta * backlog_time

    order = shelf + backlog
    costs = item.k + item.c * order + item.h * stock_time + item.s * backlog_time
    costs += item.o * lost + item.m * spoiled
    return {
        "profit": (policy.price * (rate * in_stock + backlog) - costs) / cycle,
        "stockout_time": np.where(rate > 0, in_stock, 0),
        "shortage_time": np.where(rate > 0, shortage, 0),
        "fill_rate": np.where(rate > 0, in_stock / cycle, 1),
        "peak_stock": shelf,
        "order_quantity": order,
        "spend": item.c * order,
        "units_spoiled": spoiled,
        "waste_share": np.where(order > 0, spoiled / order, 0),
    }


def _time_to_sell(stock: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return np.where(rate > 0, stock / rate, np.inf)


def _log_ratio(x: Any) -> Any:
    """ln(1 + x) / x."""
    return np.where(x > 0, np.log1p(x) / np.where(x > 0, x, 1), 1)


def _log_remainder(x: np.ndarray) -> np.ndarray:
    """(x − ln(1 + x)) / x²."""
    return np.where(x < _SMALL, 1 / 2 - x / 3 + x**2 / 4 - x**3 / 5, (1 - _log_ratio(x)) / x)


def _exp_remainder(x: np.ndarray) -> np.ndarray:
    """(e^x − 1 − x) / x², for x ≤ 0."""
    return np.where(x > -_SMALL, 1 / 2 + x / 6 + x**2 / 24 + x**3 / 120, (exprel(x) - 1) / x)
