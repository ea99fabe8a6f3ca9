"""Named sets of items: the paper's rows, and synthetic ones drawn around its example."""

import csv
import itertools
import math
import zlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.random import Generator

from formulations import InputError, Item
from runners.engine.rows import solve_rows
from runners.io.item_lists import columns_of
from runners.options import Options
from runners.solvers.comparison.design import JOINT, PLAN_SIZES, SUITE_NAMES
from runners.solving import solve

_COSTS_AND_RATES = ("k", "c", "h", "s", "o", "m", "theta", "delta", "t_d")


def suite_items(name: str, count: int, seed: int) -> list[Item]:
    """Every item has an optimum. A larger `count` adds items, and leaves the first ones as they were."""
    if name != "paper" and name not in _DRAWS:
        raise InputError(f"unknown suite {name!r}; choose from {', '.join(SUITE_NAMES)}")
    if name == "paper":
        return _paper_rows()
    rng = generator(seed, name)
    drawn = (_DRAWS[name](rng, index) for index in itertools.count())
    return list(itertools.islice((item for item in drawn if item and _best(item).status == "optimal"), count))


def suite_plans(count: int, seed: int) -> list[tuple[list[Item], float]]:
    """The joint suite: items, and a room that has 70% of the space that they would take alone."""
    rng, sizes = generator(seed, JOINT), PLAN_SIZES[:count]
    items = [_near_example(rng).replace(unit_volume=rng.uniform(0.5, 2)) for _ in range(sizes[-1])]
    columns = columns_of(items)
    alone = (
        np.nan_to_num(solve_rows(columns, Options(cross_check=False))["peak_stock"]) * columns["unit_volume"]
    )
    return [(items[:size], 0.7 * float(alone[:size].sum())) for size in sizes]


def generator(seed: int, name: str, *place: int) -> Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *place])


def _paper_rows() -> list[Item]:
    """Each distinct item of the paper's two tables, as labelled."""
    lines = files("perishopt_data").joinpath("paper_tables.csv").read_text(encoding="utf-8").splitlines()
    rows = (Item.example().replace(**{row["parameter"]: row["value"]}) for row in csv.DictReader(lines))
    return list(dict.fromkeys(rows))


def _best(item: Item) -> Any:
    """By the model, which is what the solvers get."""
    return solve(item, cross_check=False, simulation=False)


def _near_example(rng: Generator) -> Item:
    """Each cost and rate within a factor of 1.5 of the example's; half the items keep for much longer."""
    example = Item.example()
    values = {name: getattr(example, name) * 1.5 ** rng.uniform(-1, 1) for name in _COSTS_AND_RATES}
    values["t_d"] *= rng.choice([1, 20])
    return example.replace(a=example.a * rng.uniform(1, 1.5), **values)


def _typical(rng: Generator, index: int) -> Item:
    """The four curves in turn, each touching the linear one at the price with the best margin."""
    item = _near_example(rng)
    price = (item.a / item.b + item.c) / 2
    demand = item.a - item.b * price
    elasticity = item.b * price / demand
    curves: list[dict[str, Any]] = [
        {},
        {"demand_curve": "quadratic", "a": demand + item.b * price / 2, "b": item.b / price / 2},
        {"demand_curve": "exponential", "a": demand * math.exp(elasticity), "b": elasticity / price, "mu": 0},
        {"demand_curve": "isoelastic", "a": demand * price**elasticity, "b": elasticity, "mu": 0},
    ]
    return item.replace(**curves[index % len(curves)])


def _split(rng: Generator, index: int) -> Item | None:
    """t_d lies between 1e-6 and 1e-2 of the best t1 away from it, on each side in turn."""
    item = _near_example(rng)
    stockout_time = _best(item.replace(theta=0)).stockout_time
    offset = (-1) ** index * 10 ** rng.uniform(-6, -2)
    return item.replace(t_d=stockout_time * (1 + offset)) if stockout_time else None


def _badly_scaled(rng: Generator, _index: int) -> Item:
    """An ordinary item in other units of money, goods and time."""
    item = _near_example(rng)
    money, goods, time = 10 ** rng.uniform([-3, -3, -3], [6, 6, 4])
    price, rate = money / goods, goods / time
    factors = {"b": rate / price, "k": money, "t_d": time, "theta": 1 / time, "delta": 1 / time}
    factors |= dict.fromkeys(("a", "mu", "sigma"), rate) | dict.fromkeys(("c", "o", "m"), price)
    factors |= dict.fromkeys(("h", "s"), price / time)
    return item.replace(**{name: getattr(item, name) * factor for name, factor in factors.items()})


def _constrained(rng: Generator, _index: int) -> Item | None:
    """Two limits, each of which rules out the free optimum."""
    item = _near_example(rng)
    free, share = _best(item), rng.uniform(0.5, 0.9)
    if free.status != "optimal":
        return None
    limits = {
        "max_stock": free.peak_stock * share,
        "max_order": free.order_quantity * share,
        "min_order": free.order_quantity / share,
        "max_spend": item.c * free.order_quantity * share,
        "shelf_life": free.stockout_time * share,
        "max_cycle": free.cycle_length * share,
        "fixed_cycle": free.cycle_length / share,
        "min_fill_rate": 1 - (1 - free.fill_rate) * share,
        "max_wait": (free.cycle_length - free.stockout_time) * share,
        "max_price": item.c + (free.price - item.c) * share,
    }
    if free.waste_share > 0:
        limits["max_waste"] = free.waste_share * share
    return item.replace(**{str(name): limits[name] for name in rng.choice(list(limits), 2, replace=False)})


def _break_even(rng: Generator, _index: int) -> Item | None:
    """The order cost is raised until profit is 1e-4 to 1e-2 of what it was."""
    item, share = _near_example(rng), 10 ** rng.uniform(-4, -2)
    best = _best(item)
    wanted = share * (best.profit or 0)
    # Newton's method: profit is convex in k with the slope −1/T, so it never overshoots into a loss.
    while best.status == "optimal" and best.profit > 1.01 * wanted:
        item = item.replace(k=item.k + (best.profit - wanted) * best.cycle_length)
        best = _best(item)
    return item


def _variations(rng: Generator, index: int) -> Item:
    """Each of the nine in turn, within a factor of 1.5 of a size at which it matters."""
    item, size = _near_example(rng), 1.5 ** rng.uniform(-1, 1)
    kinds: list[dict[str, Any]] = [
        {"waiting_curve": "exponential", "delta": size},
        {"decay_shape": 1.5 * size + 0.1, "theta": 3 * item.theta},
        {"demand_fade": 0.1 * size},
        {"display_effect": 0.03 * size},
        {"credit_period": 0.5 * size, "interest_earned": 0.05, "interest_charged": 0.12},
        {"promotion_cost": 3000 * size},
        {"preservation_effect": 0.1 * size},
        {"discount_1_from": 200 * size, "discount_1_cost": 0.96 * item.c},
        {"cost_only": True, "a": 60 * size},
    ]
    return item.replace(**kinds[index % len(kinds)])


def _shop(rng: Generator, index: int) -> Item:
    """A grocery, in days. In turn it decays, expires, expires and comes late, and decays under a fill rate."""
    price, demand, elasticity = rng.uniform(1, 6), 10 ** rng.uniform(1, 2.3), rng.uniform(2, 3.5)
    cost = price * (1 - 1 / elasticity)
    inputs: dict[str, Any] = {"a": demand * (1 + elasticity), "b": demand * elasticity / price, "c": cost}
    inputs |= {"k": price * demand * rng.uniform(0.02, 0.1), "h": 0.005 * cost, "s": 0.05 * price}
    inputs |= {"o": 0.05 * price, "m": 0.05 * cost, "delta": rng.uniform(0.5, 2)}
    decays = {"theta": rng.uniform(0.05, 0.3), "t_d": rng.uniform(1, 5)}
    expires = {"theta": 0, "t_d": 0, "shelf_life": rng.uniform(3, 8)}
    kinds: list[Any] = [
        decays,
        expires,
        expires | {"lead_time": rng.uniform(1, 3)},
        decays | {"min_fill_rate": 0.99},
    ]
    return Item(**inputs, demand_sd=demand * rng.uniform(0.15, 0.6), **kinds[index % len(kinds)])


_DRAWS: dict[str, Callable[[Generator, int], Item | None]] = {
    "typical": _typical,
    "split": _split,
    "badly-scaled": _badly_scaled,
    "constrained": _constrained,
    "break-even": _break_even,
    "variations": _variations,
    "shop": _shop,
}
