"""Seeded, synthetic items for the benchmarks and the tests."""

import numpy as np
import pandas as pd

from formulations import Item

SYMBOLS = ["a", "b", "mu", "k", "c", "h", "s", "o", "m", "theta", "delta", "t_d"]


def typical(count: int, seed: int = 0) -> pd.DataFrame:
    """Every parameter within 20% of the paper's example."""
    rng, example = np.random.default_rng(seed), Item.example()
    return pd.DataFrame({name: getattr(example, name) * rng.uniform(0.8, 1.2, count) for name in SYMBOLS})


def in_other_units(
    items: pd.DataFrame, time: np.ndarray, money: np.ndarray, amount: np.ndarray
) -> pd.DataFrame:
    """The same items, with each old unit of time, money and goods counted as this many new ones."""
    price, rate = money / amount, amount / time
    curve = items.get("demand_curve", pd.Series("linear", items.index))
    factors = {
        "a": rate * np.where(curve == "isoelastic", price ** items.b.where(curve == "isoelastic", 0), 1),
        "b": np.select(
            [curve == "linear", curve == "quadratic", curve == "exponential"],
            [rate / price, rate / price**2, 1 / price],
            1.0,
        ),
        "mu": rate, "k": money, "c": price, "h": price / time, "s": price / time, "o": price, "m": price,
        "theta": 1 / time, "delta": 1 / time, "t_d": time, "min_price": price, "max_price": price,
        "fixed_price": price, "max_stock": amount, "min_order": amount, "max_order": amount, "case_size": amount,
        "max_spend": money, "shelf_life": time, "min_cycle": time, "max_cycle": time, "fixed_cycle": time,
        "max_wait": time,
    }  # fmt: skip
    return items.assign(**{name: items[name] * factor for name, factor in factors.items() if name in items})


def wide(count: int, seed: int = 0, decades: float = 6, curves: bool = True) -> pd.DataFrame:
    """Each cost and rate drawn on its own over `decades` orders of magnitude, then the units likewise.

    With `curves`, all four demand curves, some with price limits, and some costs and rates of exactly 0.
    """
    rng = np.random.default_rng(seed)

    def spread() -> np.ndarray:
        return 10 ** rng.uniform(-decades / 2, decades / 2, count)

    items = typical(count, seed)
    for name in ("k", "h", "s", "o", "m", "theta", "delta", "t_d"):
        items[name] *= spread()
    items["c"] = 50 * 10 ** rng.uniform(-decades / 2, 0.05, count)
    items["mu"] = items.a * rng.uniform(-0.05, 0.05, count)
    if curves:
        curve = rng.choice(
            ["linear", "quadratic", "exponential", "isoelastic"], count, p=[0.4, 0.2, 0.2, 0.2]
        )
        power = rng.uniform(0.7, 4, count)
        items["b"] = np.select(
            [curve == "quadratic", curve == "exponential", curve == "isoelastic"],
            [items.b / 50, items.b / 60, power],
            items.b,
        )
        items["a"] *= np.where(curve == "isoelastic", 20**power, 1)
        items["demand_curve"] = curve
        for name in ("mu", "h", "s", "o", "m", "theta", "delta", "t_d"):
            items[name] *= rng.random(count) > (0.5 if name == "mu" else 0.05)
        kind = rng.random(count)
        items["max_price"] = np.where(kind < 0.3, items.c * 10 ** rng.uniform(0, 3, count), np.nan)
        items["min_price"] = np.where(abs(kind - 0.3) < 0.05, items.c * rng.uniform(0.5, 3, count), np.nan)
        items["fixed_price"] = np.where(kind > 0.95, items.c * rng.uniform(0.8, 4, count), np.nan)
    return in_other_units(items, spread(), spread(), spread())


def with_limits(
    items: pd.DataFrame, free: pd.DataFrame, seed: int = 0, each: float = 2, cases: bool = True
) -> pd.DataFrame:
    """About `each` limits an item, and at least one, set around its results `free` without them."""
    rng, count = np.random.default_rng(seed), len(items)

    def times(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    order, cycle = free.order_quantity, free.cycle_length
    limits = {
        "max_stock": free.peak_stock * times(0.2, 1.3),
        "min_order": order * times(0.8, 4),
        "max_order": order * times(0.3, 1.3),
        "max_spend": order * items.c * times(0.3, 1.3),
        "shelf_life": free.stockout_time * times(0.2, 1.3),
        "min_cycle": cycle * times(0.8, 3),
        "max_cycle": cycle * times(0.3, 1.3),
        "fixed_cycle": cycle * times(0.5, 2),
        "min_fill_rate": np.minimum(rng.uniform(0.5, 1.05, count), 1),
        "max_wait": (cycle - free.stockout_time) * np.maximum(rng.uniform(-0.1, 1.3, count), 0),
        "max_waste": np.minimum(free.waste_share * np.maximum(rng.uniform(-0.1, 1.3, count), 0), 1),
    } | ({"case_size": order * times(0.05, 1.5)} if cases else {})
    chosen = rng.random((len(limits), count)) < (each - 1) / len(limits)
    chosen[rng.integers(len(limits), size=count), np.arange(count)] = True
    return items.assign(
        **{name: np.where(on, limits[name], np.nan) for name, on in zip(limits, chosen, strict=True)}
    )
