"""Draw seeded, synthetic items for the benchmarks and the tests."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from formulations import Item

SYMBOLS = ["a", "b", "mu", "k", "c", "h", "s", "o", "m", "theta", "delta", "t_d"]
VARIATIONS = [
    "waiting", "weibull", "fade", "display", "credit", "promotion", "preservation", "discounts", "cost_only",
]  # fmt: skip
PHASES = [
    "two_warehouses", "present_value", "holding_slope", "ramp", "freshness", "price_changes", "salvage", "production",
]  # fmt: skip


def typical(count: int, seed: int = 0) -> pd.DataFrame:
    """Draw items with every parameter within 20% of the paper's example."""
    rng, example = np.random.default_rng(seed), Item.example()
    return pd.DataFrame({name: getattr(example, name) * rng.uniform(0.8, 1.2, count) for name in SYMBOLS})


def in_other_units(
    items: pd.DataFrame, time: np.ndarray, money: np.ndarray, amount: np.ndarray
) -> pd.DataFrame:
    """Restate the items with each old unit of time, money and goods counted as this many new ones."""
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
        "max_wait": time, "demand_fade": 1 / time, "display_effect": 1 / time, "credit_period": time,
        "interest_earned": 1 / time, "interest_charged": 1 / time, "promotion_cost": money / time,
        "preservation_effect": time / money, "discount_1_from": amount, "discount_1_cost": price,
        "discount_2_from": amount, "discount_2_cost": price, "own_capacity": amount,
        "rented_holding_cost": price / time, "rented_decay_rate": 1 / time, "net_discount_rate": 1 / time,
        "holding_slope": price / time**2, "ramp_time": time, "freshness_loss": 1 / time, "salvage_value": price,
        "production_rate": rate,
    }  # fmt: skip
    return items.assign(**{name: items[name] * factor for name, factor in factors.items() if name in items})


def wide(count: int, seed: int = 0, decades: float = 6, curves: bool = True) -> pd.DataFrame:
    """Draw items with each cost and rate spread on its own over `decades` orders of magnitude, and then the units
    likewise.

    With `curves`, they have all four demand curves, some have price limits, and some costs and rates are exactly 0.
    """
    rng = np.random.default_rng(seed)
    items = _spread_out(count, seed, rng, decades, curves)
    return in_other_units(items, *_log_uniform(rng, decades, (3, count)))


def _log_uniform(rng: np.random.Generator, decades: float, size: Any) -> np.ndarray:
    """Draw factors around 1, over so many orders of magnitude."""
    return 10 ** rng.uniform(-decades / 2, decades / 2, size)


def _spread_out(
    count: int, seed: int, rng: np.random.Generator, decades: float, curves: bool
) -> pd.DataFrame:
    spread = partial(_log_uniform, rng, decades, count)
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
    return items


def with_variations(
    items: pd.DataFrame, chosen: np.ndarray, seed: int = 0, decades: float = 0.5
) -> pd.DataFrame:
    """Give items in the example's units the VARIATIONS that `chosen` marks, which has a row for each item."""
    rng, count = np.random.default_rng([seed, 1]), len(items)
    spread = partial(_log_uniform, rng, decades, count)
    first, second = 150 * spread(), np.where(rng.random(count) < 0.6, rng.uniform(1.2, 4, count), np.nan)
    cheaper = items.c * (1 - 0.03 * spread() ** 0.6)
    # Above about this display_effect, more stock always pays.
    top = np.fmin(items.get("max_price", np.nan), items.get("fixed_price", np.nan))
    critical = (items.h + items.theta * (items.c + items.m) + 0.01) / np.maximum(
        np.nan_to_num(top, nan=50) - items.c, 5
    )
    values = {
        "waiting": {"waiting_curve": rng.choice(["exponential", "none"], count, p=[0.6, 0.4])},
        "weibull": {"decay_shape": 1 + rng.uniform(0.1, 2, count) * spread() ** 0.3},
        "fade": {"demand_fade": 0.15 * spread()},
        "display": {"display_effect": 0.15 * critical * spread()},
        "credit": {
            "credit_period": 0.5 * spread(),
            "interest_earned": 0.03 * spread(),
            "interest_charged": 0.1 * spread(),
        },
        "promotion": {"promotion_cost": 2000 * spread()},
        "preservation": {"preservation_effect": 0.05 * spread()},
        "discounts": {
            "discount_1_from": first,
            "discount_1_cost": cheaper,
            "discount_2_from": first * second,
            "discount_2_cost": cheaper * (1 - 0.015 * second),
        },
        "cost_only": {"cost_only": np.full(count, "yes")},
    }
    on = pd.DataFrame(chosen, items.index, VARIATIONS)
    columns = _where_chosen(values, on)
    # Without a price, demand is `a` itself.
    unpriced = {
        name: items[name].mask(on.cost_only)
        for name in items
        if name in ("b", "demand_curve") or "price" in name
    }
    scale = items.a.mask(on.cost_only, 60 * rng.uniform(0.8, 1.2, count))
    return items.assign(**columns, **unpriced, a=scale)


def _where_chosen(values: dict[str, dict], on: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        name: pd.Series(cells, on.index).where(on[variation])
        for variation, columns in values.items()
        for name, cells in columns.items()
    }


def with_phases(items: pd.DataFrame, chosen: np.ndarray, seed: int = 0, decades: float = 0.5) -> pd.DataFrame:
    """Give items in the example's units the PHASES that `chosen` marks, which has a row for each item."""
    rng, count = np.random.default_rng([seed, 4]), len(items)
    spread = partial(_log_uniform, rng, decades, count)
    values = {
        "two_warehouses": {
            "own_capacity": 40 * spread(),
            "rented_holding_cost": (items.h + 0.1) * 2 * spread(),
            "rented_decay_rate": np.where(rng.random(count) < 0.6, 0.5 * items.theta * spread(), np.nan),
        },
        "present_value": {"net_discount_rate": 0.08 * spread()},
        "holding_slope": {"holding_slope": 1.5 * spread()},
        "ramp": {"ramp_time": 0.3 * spread()},
        "freshness": {"freshness_loss": 0.1 * spread()},
        "price_changes": {"price_changes": rng.integers(1, 5, count)},
        "salvage": {"salvage_value": items.c * rng.uniform(0.05, 0.95, count)},
        "production": {"production_rate": 500 * spread()},
    }
    return items.assign(**_where_chosen(values, pd.DataFrame(chosen, items.index, PHASES)))


def phase_combinations(count: int, seed: int = 0, decades: float = 1.5) -> pd.DataFrame:
    """Draw items as `wide` does, each with one to four of the first seven PHASES.

    A few have all, and a tenth have production.
    """
    rng = np.random.default_rng([seed, 6])
    items = _spread_out(count, seed, rng, decades, curves=True)
    sizes = rng.choice([1, 2, 3, 4, 7], count, p=[0.25, 0.33, 0.3, 0.1, 0.02])
    chosen = rng.random((count, len(PHASES) - 1)).argsort(axis=1) < sizes[:, None]
    is_made = rng.random(count) < 0.1
    chosen[is_made] &= np.array(PHASES[:-1]) == "salvage"
    items["waiting_curve"] = rng.choice(["hyperbolic", "exponential", "none"], count, p=[0.5, 0.35, 0.15])
    # Every item whose profit would grow with the price for ever gets a cap on it.
    is_unbounded = items.demand_curve.isin(["exponential", "isoelastic"]) & items.fixed_price.isna()
    is_unbounded &= (items.mu > 0) | (items.b <= 1.2) & (items.demand_curve == "isoelastic")
    cap = np.fmax(items.c, items.min_price) * 10 ** rng.uniform(0.2, 1.5, count)
    items["max_price"] = items.max_price.mask(is_unbounded, cap)
    items = with_phases(items, np.c_[chosen, is_made], seed, decades)
    return in_other_units(items, *_log_uniform(rng, 4, (3, count)))


def one_variation_each(count: int, seed: int = 0) -> pd.DataFrame:
    """Draw typical items, which take the nine variations in turn."""
    chosen = np.arange(count)[:, None] % len(VARIATIONS) == np.arange(len(VARIATIONS))
    return with_variations(typical(count, seed), chosen, seed)


def combinations(count: int, seed: int = 0, decades: float = 3) -> pd.DataFrame:
    """Draw items as `wide` does, most with one to three variations. One in twelve has eight or all nine."""
    rng = np.random.default_rng([seed, 2])
    items = _spread_out(count, seed, rng, decades, curves=True)
    sizes = rng.choice([1, 2, 3, 5, 9], count, p=[0.3, 0.3, 0.25, 0.07, 0.08])
    chosen = rng.random((count, len(VARIATIONS))).argsort(axis=1) < sizes[:, None]
    chosen[:, VARIATIONS.index("cost_only")] &= rng.random(count) < np.where(sizes < 5, 0.7, 0.2)
    # Most items whose profit would grow with the price for ever get a cap on it.
    is_unbounded = (
        items.demand_curve.isin(["exponential", "isoelastic"])
        & items.max_price.isna()
        & items.fixed_price.isna()
    )
    is_unbounded &= (
        (items.mu > 0)
        | (items.b <= 1) & (items.demand_curve == "isoelastic")
        | chosen[:, VARIATIONS.index("display")]
    )
    cap = np.fmax(items.c, items.min_price) * 10 ** rng.uniform(0.2, 2, count)
    items["max_price"] = items.max_price.mask(is_unbounded & (rng.random(count) < 0.85), cap)
    items = with_variations(items, chosen, seed, decades)
    return in_other_units(items, *_log_uniform(rng, decades, (3, count)))


def with_limits(
    items: pd.DataFrame, free: pd.DataFrame, seed: int = 0, each: float = 2, cases: bool = True
) -> pd.DataFrame:
    """Give each item about `each` limits, and at least one. They are set around `free`, its results without them."""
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
