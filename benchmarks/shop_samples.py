"""Draw synthetic groceries with random demand, in days, as tables that `batch` takes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from formulations.variations.week import WEEKDAY_DEMANDS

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
    between = partial(_between, random)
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
    return row | changes.get(kind, {})


#: The kinds of tests/reference/week.csv, and two that it lacks.
WEEKS = (
    "daily", "bread", "three_a_week", "freshest_first", "closed_sunday", "by_weight", "slow", "small", "decaying",
    "priced",
)  # fmt: skip


def weeks(count: int, seed: int, kinds: tuple[str, ...] = WEEKS) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    return pd.DataFrame([_week(kinds[n % len(kinds)], random) for n in range(count)])


def _week(kind: str, random: np.random.Generator) -> dict[str, Any]:
    between, pick = partial(_between, random), lambda *choices: choices[random.integers(len(choices))]
    c, d = between(0.5, 8), between(*{"slow": (1, 3), "small": (2, 4)}.get(kind, (5, 120)))
    pattern = np.array([0.8, 0.75, 0.85, 1, 1.25, 1.5, 0.85]) * random.uniform(0.8, 1.2, 7)
    row = dict(zip(WEEKDAY_DEMANDS, pattern.round(2), strict=True)) | {
        "kind": kind,
        "current_price": c * random.uniform(1.5, 2.4),
        "current_demand": d,
        "dispersion": 1 + d * between(0.003, 0.06),
        "whole_units": "yes",
        "unit_cost": c,
        "order_cost": c * d * between(0.01, 0.06),
        "holding_cost": c * between(0.001, 0.005),
        "lost_sale_cost": c * between(0.02, 0.3),
        "spoilage_cost": c * between(0.005, 0.08),
        "lead_time": pick(0, 1, 1, 2),
        "delivery_days": "daily",
        "lifo_share": pick(0, 0.4),
        "shelf_life": pick(2, 3, 4, 5, 7),
    }
    case = max(round(d * random.uniform(0.2, 0.5)), 1)
    changes: dict[str, dict[str, Any]] = {
        "bread": {"shelf_life": 1},
        "three_a_week": {"delivery_days": pick("Mon Wed Fri", "Tue Thu Sat"), "shelf_life": pick(3, 5, 7)},
        "freshest_first": {"lifo_share": random.uniform(0.4, 1), "case_size": case},
        "closed_sunday": {"delivery_days": "Mon-Sat", "demand_sun": 0},
        "by_weight": {"whole_units": "no", "delivery_days": "Mon Thu Sat", "lead_time": pick(1, 2, 4)},
        "slow": {"delivery_days": "Tue Fri", "shelf_life": pick(7, 9, 11), "case_size": 6, "dispersion": 1},
        "small": {
            "delivery_days": pick("daily", "Mon Wed Fri Sat"), "lead_time": 1, "shelf_life": pick(2, 3, 3),
            "case_size": pick(1, 4), "dispersion": pick(1, 1.5), "order_cost": 0,
        },
        "decaying": {
            "whole_units": "no", "delivery_days": "Mon Wed Fri", "shelf_life": 7, "decay_rate": between(0.05, 0.3),
            "fresh_time": random.uniform(0, 3), "impatience": between(0.5, 4), "backlog_cost": 0.1 * c,
        },
        "priced": {
            "delivery_days": "Mon Wed Fri Sat", "elasticity": random.uniform(1.5, 3), "price_step": 0.1,
            "case_size": case,
        },
    }  # fmt: skip
    return row | changes.get(kind, {})


def shelves(count: int, seed: int) -> pd.DataFrame:
    """Draw rows as a shop keeps them: with cases, whole days and prices that end in 9, and some with a fill rate."""
    random, rows = np.random.default_rng(seed), []
    between = partial(_between, random)
    for _ in range(count):
        price, d, life = round(between(1, 12), 1) - 0.01, between(3, 150), round(between(2, 21))
        row = {
            "kind": "shelf",
            "current_price": price,
            "current_demand": d,
            "demand_sd": (d * random.uniform(1.2, 5)) ** 0.5,
            "unit_cost": price * random.uniform(0.5, 0.7),
            "order_cost": random.uniform(1, 10),
            "holding_cost": 0.003 * price,
            "shelf_life": life,
            "lead_time": random.integers(0, 4),
            "case_size": random.choice([case for case in (1, 4, 6, 8, 12, 24) if case <= d * life / 2]),
            "cycle_step": 1,
            "min_fill_rate": 0.95 if random.random() < 0.25 else np.nan,
        }
        grid = {"min_price": 0.8 * price, "max_price": 1.2 * price, "price_step": 0.1, "price_ending": 0.09}
        rows.append(row | ({"elasticity": random.uniform(1.2, 3.1)} | grid if random.random() < 0.7 else {}))
    return pd.DataFrame(rows)


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
