"""Draw the named sets of items: the paper's rows, and synthetic ones drawn around its example."""

import csv
import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from formulations import InputError, Item
from runners.engine.problem import build_problem
from runners.io.item_lists import columns_of
from runners.options import Options
from runners.solvers.comparison.design import JOINT, PLAN_SIZES, SUITE_NAMES
from runners.solving import solve

_COSTS_AND_RATES = ("k", "c", "h", "s", "o", "m", "theta", "delta", "t_d")
#: A plan has these shares of the space and of the money that its items would take alone.
_SPACE_LEFT, _BUDGET_LEFT = 0.7, 0.9
_PRODUCTS = 4
_CHAIN_RULES = [
    {"name": "room", "rule": "sum(unit_volume * peak_stock) <= room_size"},
    {"name": "room", "per": "store", "rule": "sum(unit_volume * peak_stock) <= room_size"},
    {"name": "budget", "rule": "sum(purchasing) <= budget"},
    {"name": "one_price", "per": "product", "rule": "same(price)"},
]


def suite_items(name: str, count: int, seed: int) -> list[Item]:
    """Return items that each have an optimum. A larger `count` adds items, and leaves the first ones as they were."""
    if name != "paper" and name not in _DRAWS:
        raise InputError(f"unknown suite {name!r}; choose from {', '.join(SUITE_NAMES)}")
    if name == "paper":
        return _paper_rows()
    rng = generator(seed, name)
    drawn = (_DRAWS[name](rng, index) for index in itertools.count())
    return list(itertools.islice((item for item in drawn if item and _best(item).status == "optimal"), count))


def suite_plans(name: str, count: int, seed: int) -> Iterator[tuple[pd.DataFrame, list[dict[str, str]]]]:
    """Yield the items and the rules of each plan of a suite. Each plan has all the items of the one before it.

    A joint plan has one room. A linked plan is a chain of stores that sell the same four products, with a room in
    each store, one budget and one price for each product.
    """
    rng, sizes = generator(seed, name), PLAN_SIZES[name][:count]
    if name == JOINT:
        items = [_near_example(rng).replace(unit_volume=rng.uniform(0.5, 2)) for _ in range(sizes[-1])]
    else:
        products = [_near_example(rng).replace(unit_volume=rng.uniform(0.5, 2)) for _ in range(_PRODUCTS)]
        stores = 1.2 ** rng.uniform(-1, 1, (sizes[-1], 2))
        items = [_in_store(products[at % _PRODUCTS], *factors) for at, factors in enumerate(stores.tolist())]
    alone = build_problem(columns_of(items), Options(cross_check=False)).solve()
    table = pd.DataFrame([item.to_dict() for item in items])
    space = pd.Series(np.nan_to_num(alone["peak_stock"])) * table.unit_volume
    spending = pd.Series(np.nan_to_num(alone["order_quantity"] / alone["cycle_length"])) * table.unit_cost
    for size in sizes:
        if name == JOINT:
            yield table[:size].assign(room_size=_SPACE_LEFT * space[:size].sum()), _CHAIN_RULES[:1]
        else:
            store, product = np.divmod(np.arange(size), _PRODUCTS)
            room_size = _SPACE_LEFT * space[:size].groupby(store).transform("sum")
            limits = {"room_size": room_size, "budget": _BUDGET_LEFT * spending[:size].sum()}
            yield table[:size].assign(store=store + 1, product=product + 1, **limits), _CHAIN_RULES[1:]


def _in_store(product: Item, customers: float, costs: float) -> Item:
    """Return a product as one store sells it, with its own number of customers and its own running costs."""
    return product.replace(
        a=product.a * customers, b=product.b * customers**0.5, k=product.k * costs, h=product.h * costs
    )


def generator(seed: int, name: str, *place: int) -> Generator:
    """Return the random numbers for one named use, which no other use changes."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *place])


def _paper_rows() -> list[Item]:
    """Return each distinct item of the paper's two tables, as labelled."""
    lines = files("perishopt_data").joinpath("paper_tables.csv").read_text(encoding="utf-8").splitlines()
    rows = (Item.example().replace(**{row["parameter"]: row["value"]}) for row in csv.DictReader(lines))
    return list(dict.fromkeys(rows))


def _best(item: Item) -> Any:
    """Solve an item without the simulation, as the solvers get only the model."""
    return solve(item, cross_check=False, simulation=False)


def _near_example(rng: Generator) -> Item:
    """Draw each cost and rate within a factor of 1.5 of the example's. Half the items keep for much longer."""
    example = Item.example()
    values = {name: getattr(example, name) * 1.5 ** rng.uniform(-1, 1) for name in _COSTS_AND_RATES}
    values["t_d"] *= rng.choice([1, 20])
    return example.replace(a=example.a * rng.uniform(1, 1.5), **values)


def _typical(rng: Generator, index: int) -> Item:
    """Take the four curves in turn, each touching the linear one at the price with the best margin."""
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
    """Put t_d between 1e-6 and 1e-2 of the best t1 away from it, on each side in turn."""
    item = _near_example(rng)
    stockout_time = _best(item.replace(theta=0)).stockout_time
    offset = (-1) ** index * 10 ** rng.uniform(-6, -2)
    return item.replace(t_d=stockout_time * (1 + offset)) if stockout_time else None


def _badly_scaled(rng: Generator, _index: int) -> Item:
    """Restate an ordinary item in other units of money, goods and time."""
    item = _near_example(rng)
    money, goods, time = 10 ** rng.uniform([-3, -3, -3], [6, 6, 4])
    price, rate = money / goods, goods / time
    factors = {"b": rate / price, "k": money, "t_d": time, "theta": 1 / time, "delta": 1 / time}
    factors |= dict.fromkeys(("a", "mu", "sigma"), rate) | dict.fromkeys(("c", "o", "m"), price)
    factors |= dict.fromkeys(("h", "s"), price / time)
    return item.replace(**{name: getattr(item, name) * factor for name, factor in factors.items()})


def _constrained(rng: Generator, _index: int) -> Item | None:
    """Add two limits, each of which rules out the free optimum."""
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
    """Raise the order cost until profit is 1e-4 to 1e-2 of what it was."""
    item, share = _near_example(rng), 10 ** rng.uniform(-4, -2)
    best = _best(item)
    wanted = share * (best.profit or 0)
    # Newton's method: profit is convex in k with the slope −1/T, so it never overshoots into a loss.
    while best.status == "optimal" and best.profit > 1.01 * wanted:
        item = item.replace(k=item.k + (best.profit - wanted) * best.cycle_length)
        best = _best(item)
    return item


def _variations(rng: Generator, index: int) -> Item:
    """Take nine variations in turn, each, within a factor of 1.5 of a size at which it matters."""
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
    """Draw a grocery, in days. In turn it decays, expires, expires and comes late, and decays under a fill rate."""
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


def _peaks(rng: Generator, index: int) -> Item:
    """Take in turn several discounts, several prices in a cycle, both together, and discounts with trade credit."""
    item, size = _near_example(rng), 1.5 ** rng.uniform(-1, 1)
    discounts: dict[str, Any] = {}
    for tier, (units, share) in enumerate([(130, 0.98), (200, 0.955), (320, 0.92)], 1):
        discounts |= {f"discount_{tier}_from": units * size, f"discount_{tier}_cost": share * item.c}
    changes = {"price_changes": 2, "freshness_loss": 0.15 * size}
    credit = {"credit_period": 0.8 * size, "interest_earned": 0.1, "interest_charged": 0.15}
    kinds = [discounts, changes, discounts | changes | {"price_changes": 1}, discounts | credit]
    return item.replace(**kinds[index % len(kinds)])


def _whole_numbers(rng: Generator, index: int) -> Item:
    """Take in turn whole cases, a grid of prices, a grid of cycles, and cases with a grid of prices."""
    item, size = _near_example(rng), 1.5 ** rng.uniform(-1, 1)
    cases, prices = {"case_size": round(36 * size)}, {"price_step": 2, "price_ending": 0.99}
    kinds: list[dict[str, Any]] = [cases, prices, {"cycle_step": 0.5 * size}, cases | prices]
    return item.replace(**kinds[index % len(kinds)])


_DRAWS: dict[str, Callable[[Generator, int], Item | None]] = {
    "typical": _typical,
    "split": _split,
    "badly-scaled": _badly_scaled,
    "constrained": _constrained,
    "break-even": _break_even,
    "variations": _variations,
    "shop": _shop,
    "peaks": _peaks,
    "whole-numbers": _whole_numbers,
}
