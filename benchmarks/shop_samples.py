"""Synthetic groceries with random demand, in days, as tables that `batch` takes."""

import numpy as np
import pandas as pd

#: The kinds of tests/reference/shop.csv.
GROCERIES = (
    "decays", "lead_time", "dated", "decays_and_dated", "daily", "erratic", "cases", "long_lead",
)  # fmt: skip
#: Kinds that the reference lacks.
OTHERS = ("slow", "slow_daily", "short_life", "patient", "weibull", "steady", "bakery")
#: A fixed cycle that is about as long as the shelf life, with a lead time.
ONE_LIFE = ("one_life",)


def draws(count: int, seed: int, kinds: tuple[str, ...] = GROCERIES) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    return pd.DataFrame([_draw(kinds[n % len(kinds)], random) for n in range(count)])


def _draw(kind: str, random: np.random.Generator) -> dict[str, float | str]:
    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    slow = kind.startswith("slow")
    c, d, life = between(0.5, 8), between(1.5, 8) if slow else between(8, 200), between(2, 14)
    if slow:
        life = between(4, 21)
    price = c * random.uniform(1.4, 2.4)
    b = d / (price - c)  # so that `price` is best for the margin alone, and sells d
    noise = {"erratic": (0.6, 1.0), "steady": (0.01, 0.15)}.get(kind, (0.15, 0.6))
    row: dict[str, float | str] = {
        "kind": kind,
        "demand_scale": d + b * price,
        "price_sensitivity": b,
        "unit_cost": c,
        "order_cost": c * d * between(0.03, 0.35),
        "holding_cost": c * between(0.002, 0.02),
        "backlog_cost": c * between(0.05, 0.4),
        "lost_sale_cost": c * between(0.05, 0.4),
        "spoilage_cost": c * between(0.02, 0.2),
        "decay_rate": 0.0 if kind == "dated" else between(0.05, 0.5),
        "impatience": between(0.02, 0.5) if kind == "patient" else between(0.5, 4),
        "fresh_time": life * random.uniform(0.2, 0.7),
        "demand_sd": d**0.5 if slow else d * random.uniform(*noise),
        "waiting_curve": str(random.choice(["hyperbolic", "exponential", "none"])),
        "lead_time": float(random.integers(0, 3)),
        "shelf_life": life,
    }
    daily = {"lead_time": 1.0, "fixed_price": price, "fixed_cycle": 1.0, "shelf_life": float(round(life))}
    changes: dict[str, dict] = {
        "decays": {"lead_time": 0.0, "shelf_life": np.nan},
        "lead_time": {"lead_time": float(random.integers(1, 4)), "shelf_life": np.nan},
        "daily": daily,
        "erratic": {"lead_time": 1.0},
        "cases": {"lead_time": 1.0, "case_size": float(round(d * random.uniform(0.3, 0.9)))},
        "long_lead": {"lead_time": float(round(life * random.uniform(0.8, 1.5)))},
        "slow_daily": daily | {"waiting_curve": "none", "case_size": float(random.choice([1, 4, 6]))},
        "short_life": {"shelf_life": float(random.choice([1, 1.5, 2])), "fresh_time": life / 10},
        "patient": {"waiting_curve": "hyperbolic", "lead_time": float(random.integers(0, 8))},
        "weibull": {"decay_shape": random.uniform(1.2, 3), "shelf_life": np.nan},
    }
    if kind == "bakery":
        dates = {"shelf_life": float(random.integers(1, 3)), "lead_time": row["lead_time"]}
        return row | daily | dates | {"order_cost": c * d * between(0.01, 0.1)}
    if kind == "one_life":
        # Little of a delivery outlasts its cycle, so an order counts stock that is about to expire.
        cycle = float(random.integers(1, 8))
        life = cycle * random.choice([1, between(0.7, 1.5), between(0.9, 1.15)])
        row |= {
            "fixed_cycle": cycle,
            "shelf_life": life,
            "fresh_time": life * random.uniform(0.2, 0.7),
            "lead_time": random.choice([random.integers(1, 5), cycle * between(0.1, 3)]),
            "demand_sd": d * between(0.1, 0.8),
            "decay_rate": random.choice([0, between(0.02, 0.3)]),
            "case_size": d * random.uniform(0.3, 0.9) if random.random() < 0.15 else np.nan,
        }
    if kind == "mixed":
        # Each trait comes by its own chance, so any may meet any other.
        traits: list[tuple[float, dict]] = [
            (0.5, {"demand_sd": d * between(0.05, 1.4)}),
            (0.5, {"impatience": between(0.01, 10)}),
            (0.4, {"lead_time": between(0.1, 20)}),
            (0.3, {"shelf_life": between(0.8, 4)}),
            (0.3, {"shelf_life": float(round(life))}),
            (0.25, {"shelf_life": np.nan}),
            (0.3, {"fresh_time": life * random.uniform(0, 0.2)}),
            (0.2, {"decay_rate": 0.0, "shelf_life": life}),
            (0.15, {"decay_shape": between(0.7, 3)}),
            (0.25, {"fixed_cycle": float(random.integers(1, 1 + life))}),
            (0.25, {"case_size": d * between(0.1, 2)}),
            (0.2, {"order_cost": c * d * between(0.1, 1)}),
        ]
        for chance, trait in traits:
            row |= trait if random.random() < chance else {}
    return row | changes.get(kind, {})
