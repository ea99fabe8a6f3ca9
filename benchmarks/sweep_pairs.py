"""Check the search without a judge: python -m benchmarks.sweep_pairs

A problem that allows every policy of another, at no higher cost, must not earn less. Each pair of synthetic items
here is such a looser and a tighter problem. Their values include zeros, and range from a millionth to a million
times the usual.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import samples
from benchmarks.judging import ROUNDING, TOLERANCE, solve_in_parts
from formulations.limits import LIMITS

#: The greatest share of the pairs that may be beaten or `failed`.
MOST_FAULTY = 0.005
#: The shares of the values that are 0, and that lie up to a million times above or below the usual.
_ZERO_SHARE, _EXTREME_SHARE = 0.12, 0.25
#: This multiple of its usual value leaves a variation switched on, but without a measurable effect.
_NEGLIGIBLE = 1e-12
#: An exact pin is made so much looser, so that rounding cannot put the pinned policy outside another limit.
_PIN_WIDTH = 1e-9

Row = dict[str, Any]

#: The usual value of each input of each variation, in the units of the paper's example.
VARIATIONS: dict[str, Row] = {
    "waiting": {"waiting_curve": ("exponential", "none")},
    "weibull": {"decay_shape": (1.3, 2.0, 3.0)},
    "fade": {"demand_fade": 0.15},
    "display": {"display_effect": 0.04},
    "credit": {"credit_period": 0.5, "interest_earned": 0.03, "interest_charged": 0.1},
    "promotion": {"promotion_cost": 2000.0},
    "preservation": {"preservation_effect": 0.05},
    "discounts": {"discount_1_from": 150.0},
    "cost_only": {"cost_only": ("yes",)},
    "two_warehouses": {"own_capacity": 40.0, "rented_holding_cost": 2.0, "rented_decay_rate": 0.04},
    "present_value": {"net_discount_rate": 0.08},
    "holding_slope": {"holding_slope": 1.5},
    "ramp": {"ramp_time": 0.3},
    "freshness": {"freshness_loss": 0.1},
    "price_changes": {"price_changes": (1, 2)},
    "salvage": {"salvage_value": (2.0, 8.0, 12.0)},
    "production": {"production_rate": 100.0},
}
#: The second variations that each of these can be combined with, where that is not all of them.
_PARTNERS = {
    "production": {"waiting", "promotion", "discounts", "cost_only", "salvage"},
    "two_warehouses": set(VARIATIONS) - {"display"},
    "credit": set(VARIATIONS) - {"price_changes", "present_value"},
    "cost_only": set(VARIATIONS) - {"price_changes", "freshness", "promotion"},
}
_USUAL_LIMITS = {
    "min_price": 36.0, "max_price": 36.0, "max_stock": 60.0, "min_order": 100.0, "max_order": 100.0,
    "max_spend": 2000.0, "shelf_life": 1.0, "min_cycle": 1.7, "max_cycle": 1.7, "min_fill_rate": 0.7,
    "max_wait": 0.5, "max_waste": 0.03,
}  # fmt: skip
_NEVER_ZERO = {"promotion_cost", "discount_1_from", "production_rate", "k"}
_NEVER_ZERO |= {name for name, limit in LIMITS.items() if not limit.zero_allowed}
#: More of any of these can only lower the profit of a policy, or forbid it.
_BURDENS = (
    "k", "h", "s", "o", "m", "interest_charged", "promotion_cost", "rented_holding_cost", "holding_slope",
)  # fmt: skip
#: Each of these variations allows every policy of the model without it, at no higher cost.
_OPTIONS = {"promotion", "preservation", "discounts", "price_changes", "salvage"}
#: The variations that have no effect as their first input tends to 0.
_VANISHING = {"fade", "display", "present_value", "holding_slope", "ramp", "freshness"}


class Pair(NamedTuple):
    """Two items, of which `loose` must earn at least as much as `tight`."""

    kind: str
    loose: Row
    tight: Row
    #: The tight item must also earn as much as the loose one.
    is_equal: bool = False


def draw_value(rng: np.random.Generator, name: str, usual: Any) -> Any:
    """Draw a value for one input: mostly near the usual one, but also 0 or extreme."""
    if isinstance(usual, tuple):
        return usual[rng.integers(len(usual))]
    chance = rng.random()
    if chance < _ZERO_SHARE and name not in _NEVER_ZERO:
        return 0.0
    decades = 6 if chance > 1 - _EXTREME_SHARE else 0.6
    value = usual * 10 ** rng.uniform(-decades, decades)
    return min(value, 1.0) if name in LIMITS and LIMITS[name].is_share else value


def draw_item(rng: np.random.Generator, variations: Sequence[str]) -> Row:
    """Draw an item near the paper's example with these variations, one unusual cost or rate, and up to two limits."""
    item: Row = samples.typical(1, int(rng.integers(2**31))).iloc[0].to_dict()
    unusual = str(rng.choice(["k", "h", "s", "o", "m", "theta", "delta", "t_d"]))
    item[unusual] = draw_value(rng, unusual, item[unusual])
    for variation in variations:
        item |= {name: draw_value(rng, name, usual) for name, usual in VARIATIONS[variation].items()}
    if "discounts" in variations:
        item["discount_1_cost"] = item["c"] * rng.uniform(0.9, 0.99)
    if "cost_only" in variations:
        item |= {"a": 0.3 * item["a"], "b": np.nan}
    if "production" in variations:
        # A rate below the demand at every allowed price is refused, and would test nothing.
        item["production_rate"] += item["a"] + item["mu"] if "cost_only" in variations else 0
    for name in rng.choice(_limits_for(item), rng.integers(3), replace=False).tolist():
        item[name] = draw_value(rng, name, _USUAL_LIMITS[name])
    return item


def _limits_for(item: Row) -> list[str]:
    """List the limits that an item can carry."""
    excluded = {"min_price", "max_price"} if "cost_only" in item else set()
    if "production_rate" in item:
        excluded.add("max_price")
    return [name for name in _USUAL_LIMITS if name not in excluded]


def _without(item: Row, *names: str) -> Row:
    return {name: value for name, value in item.items() if name not in names}


def pair_with_looser_limit(rng: np.random.Generator, item: Row, variation: str) -> Pair:
    """Pair a limit with a looser one, or with none."""
    name = str(rng.choice(_limits_for(item)))
    low, high = sorted(draw_value(rng, name, _USUAL_LIMITS[name]) for _ in range(2))
    tight, loose = (high, low) if LIMITS[name].sense == "min" else (low, high)
    looser = item | {name: loose} if rng.random() < 0.7 else _without(item, name)
    return Pair(f"looser {name}", looser, item | {name: tight})


def pair_with_lower_cost(rng: np.random.Generator, item: Row, variation: str) -> Pair:
    """Pair a cost with a lower one. The variation's own costs come first."""
    own = [name for name in VARIATIONS[variation] if name in _BURDENS]
    name = str(rng.choice(own or _BURDENS[:5]))
    usual = VARIATIONS[variation][name] if own else samples.typical(1)[name][0]
    low, high = sorted(draw_value(rng, name, usual) for _ in range(2))
    return Pair(f"lower {name}", item | {name: low}, item | {name: high})


def pair_with_neutral_value(rng: np.random.Generator, item: Row, variation: str) -> Pair:
    """Pair a variation with the model that does not have it."""
    kind, first = f"neutral {variation}", next(iter(VARIATIONS[variation]))
    plain = _without(item, *VARIATIONS[variation])
    if variation == "discounts":
        plain = _without(plain, "discount_1_cost")
    if variation in _OPTIONS:
        return Pair(kind, item, plain)
    if variation == "two_warehouses":
        return Pair(kind, item, plain | {"max_stock": min(item[first], item.get("max_stock", np.inf))})
    if variation == "credit":
        if rng.random() < 0.5:
            return Pair(kind, item | {"interest_charged": 0.0}, plain)
        return Pair(kind, plain, item | {"interest_earned": 0.0})
    if variation in _VANISHING:
        return Pair(kind, item | {first: _NEGLIGIBLE * VARIATIONS[variation][first]}, plain, is_equal=True)
    if variation == "weibull":
        return Pair(kind, item | {first: 1 + _NEGLIGIBLE}, plain, is_equal=True)
    if variation == "production":
        return Pair(kind, item | {first: VARIATIONS[variation][first] / _NEGLIGIBLE}, plain, is_equal=True)
    # The other variations have no neutral value that leaves them switched on.
    return pair_with_looser_limit(rng, item, variation)


def pair_to_pin(rng: np.random.Generator, item: Row, variation: str) -> Pair:
    """Pair an item with itself. `pin_policy` completes the pair once the item is solved."""
    return Pair("pinned", item, item)


def pin_policy(rng: np.random.Generator, item: Row, result: pd.Series) -> Pair:
    """Pair an item with a policy that is pinned at its own optimum, near it, or anywhere."""
    is_optimal = result.status == "optimal"
    if is_optimal and rng.random() < 0.3:
        cycle = result.cycle_length
        window = {"min_cycle": cycle * (1 - _PIN_WIDTH), "max_cycle": cycle * (1 + _PIN_WIDTH)}
        return Pair("pinned at the optimum", item, _within_limits(item, window), is_equal=True)
    near = is_optimal and rng.random() < 0.5
    cycle = result.cycle_length * rng.lognormal(0, 0.3) if near else 1.7 * 10 ** rng.uniform(-1, 1)
    price = result.price * rng.lognormal(0, 0.05) if near else rng.uniform(25, 48)
    pins = {"fixed_cycle": np.clip(cycle, item.get("min_cycle", 0), item.get("max_cycle", np.inf))}
    if "cost_only" not in item and "production_rate" not in item and rng.random() < 0.7:
        price = np.clip(price, item.get("min_price", 0), item.get("max_price", np.inf))
        # Only a fixed price may lie below the unit cost.
        pins |= {"fixed_price": price} if price >= item["c"] else {}
    return Pair("pinned elsewhere", item, item | pins)


def _within_limits(item: Row, window: Row) -> Row:
    low = max(window["min_cycle"], item.get("min_cycle", 0))
    high = min(window["max_cycle"], item.get("max_cycle", np.inf))
    return item | {"min_cycle": min(low, high), "max_cycle": high}


_PAIRINGS: tuple[Callable[[np.random.Generator, Row, str], Pair], ...] = (
    pair_with_neutral_value,
    pair_with_looser_limit,
    pair_with_lower_cost,
    pair_to_pin,
)


def draw_pairs(count: int, seed: int, variations: Sequence[str], combined_share: float) -> list[Pair]:
    """Draw pairs that take the variations and the kinds of pair in turn. Some get a second variation."""
    rng, pairs = np.random.default_rng([seed, 7]), []
    for number in range(count):
        first = variations[number % len(variations)]
        partners = [
            other
            for other in variations
            if other != first
            and other in _PARTNERS.get(first, VARIATIONS)
            and first in _PARTNERS.get(other, VARIATIONS)
        ]
        chosen = [first, str(rng.choice(partners))] if partners and rng.random() < combined_share else [first]
        pairing = _PAIRINGS[number // len(variations) % len(_PAIRINGS)]
        pairs.append(pairing(rng, draw_item(rng, chosen), first))
    return pairs


def earnings(result: pd.Series) -> float:
    """Return what a result says can be earned: 0 by not stocking, and -inf if nothing meets the limits."""
    if result.status == "optimal":
        return result.profit if pd.notna(result.profit) else -result.running_cost
    return {"unprofitable": 0.0, "infeasible": -np.inf}.get(result.status, np.nan)


def judge_pair(pair: Pair, loose: pd.Series, tight: pd.Series) -> str:
    """Return `beaten`, `failed` or `invalid`; `unbounded` if that status leaves nothing to compare; or nothing."""
    statuses = {loose.status, tight.status}
    if faults := statuses & {"failed", "invalid"}:
        return min(faults)
    if "unbounded" in statuses:
        # A profit that is approached but not attained is not stated, so only a claim of no policy can contradict it.
        return "beaten" if loose.status == "infeasible" else "unbounded"
    more, less = earnings(loose), earnings(tight)
    if "unprofitable" in statuses and "infeasible" in statuses:
        # An item without demand at a price that covers its cost is `unprofitable`, whatever its other limits are.
        return ""
    item = pair.loose
    revenue = item["c"] * item["a"]
    allowed = TOLERANCE * min(abs(more), abs(less)) + ROUNDING * revenue
    return "beaten" if less > more + allowed or pair.is_equal and more > less + allowed else ""


def sweep(
    count: int, seed: int, variations: Sequence[str] = tuple(VARIATIONS), combined_share: float = 0.3
) -> pd.DataFrame:
    """Solve and judge `count` pairs. Return a row for each, with its verdict and both items."""
    pairs = draw_pairs(count, seed, variations, combined_share)
    loose = solve_in_parts(pd.DataFrame([pair.loose for pair in pairs]))
    rng = np.random.default_rng([seed, 8])
    pairs = [
        pin_policy(rng, pair.loose, loose.loc[row]) if pair.kind == "pinned" else pair
        for row, pair in enumerate(pairs)
    ]
    tight = solve_in_parts(pd.DataFrame([pair.tight for pair in pairs]))
    rows = []
    for row, pair in enumerate(pairs):
        results = {"loose": loose.loc[row], "tight": tight.loc[row]}
        rows.append({"kind": pair.kind, "verdict": judge_pair(pair, *results.values())})
        for side, result in results.items():
            rows[-1] |= {
                f"{side}_status": result.status,
                f"{side}_earns": earnings(result),
                f"{side}_message": result.message,
                f"{side}_item": getattr(pair, side),
            }
    return pd.DataFrame(rows).rename_axis("draw")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=Path, help="write the pairs that got a verdict to this JSON file")
    arguments = parser.parse_args()
    # A limit of 0 draws a warning, and here it is meant.
    warnings.simplefilter("ignore", UserWarning)
    results = sweep(arguments.pairs, arguments.seed)
    is_faulty = results.verdict.isin(["beaten", "failed"])
    print(f"{len(results):,} pairs, of which {is_faulty.sum()} ({is_faulty.mean():.2%}) are beaten or failed")
    for verdict, rows in results[results.verdict != ""].groupby("verdict"):
        print(f"  {verdict}: {len(rows)}, such as draws {rows.index[:12].tolist()}")
    both_optimal = (results.loose_status == "optimal") & (results.tight_status == "optimal")
    print(f"  both items are optimal in {both_optimal.sum():,} pairs")
    if arguments.faults:
        faults = results[results.verdict != ""].reset_index()
        arguments.faults.write_text(json.dumps(faults.to_dict("records"), indent=1), encoding="utf-8")
    sys.exit(int(is_faulty.mean() > MOST_FAULTY))


if __name__ == "__main__":
    main()
