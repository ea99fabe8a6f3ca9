"""The best policy that a search in the simulated shop finds. It knows nothing of the smooth model."""

from dataclasses import fields
from itertools import product

import numpy as np
import pandas as pd

from runners.checks.shop import Shop, ShopOutcome, run_shop

POLICY = ["price", "cycle_length", "order_up_to"]
#: The centre, faces and corners of a cube.
_STENCIL = np.array([point for point in product((0, -1, 1), repeat=3) if np.abs(point).sum() != 2])
_CUBE = np.array(list(product(np.linspace(-1.5, 1.5, 25), repeat=3)))
_STEPS = np.array([0.05, 0.3, 0.5])


def simulate(items: pd.DataFrame, policies: np.ndarray, **effort: int) -> ShopOutcome:
    """Items with linear demand, each under its row of `policies`."""
    price, cycle, level = policies.T
    inputs = {field.name: items[field.name].to_numpy() for field in fields(Shop) if field.name in items}
    inputs |= {
        "price": price,
        "cycle_length": cycle,
        "order_up_to": level,
        "demand_rate": mean_demand(items, price),
    }
    inputs["decay_shape"] = np.nan_to_num(inputs.get("decay_shape", 1.0), nan=1.0)
    return run_shop(Shop(**inputs), **effort)


def best_policies(items: pd.DataFrame, *rivals: np.ndarray) -> np.ndarray:
    """From the best of a grid, and from each of the `rivals`' policies. A long rerun picks the winner."""
    finalists = _closing_in(items, best_of_grid(items), (1, 1, 0.7, 0.5, 0.35, 0.25))[2:]
    for rival in rivals:
        finalists += [_points(items, rival), *_closing_in(items, _points(items, rival), (0.5, 0.25))]
    points = np.stack(finalists, axis=1)
    winners = _profits(items, points, runs=200, seed=100).argmax(axis=1)
    return policies_at(items, points[np.arange(len(items)), winners])


def best_of_grid(items: pd.DataFrame, runs: int = 20) -> np.ndarray:
    """A point for each item."""
    grid = np.array(list(product([0], np.log([0.35, 0.6, 1, 1.6]), [-1.5, -0.5, 0.4, 1.2, 2])))
    return grid[_profits(items, grid + np.zeros((len(items), 1, 3)), runs=runs, cycles=20).argmax(axis=1)]


def _closing_in(items: pd.DataFrame, centre: np.ndarray, sizes: tuple[float, ...]) -> list[np.ndarray]:
    """Fit quadratics on ever smaller cubes. Returns the best point of each cube, and the last peak."""
    found = []
    for seed, size in enumerate(sizes):
        points = centre[:, None] + size * _STEPS * _STENCIL
        profits = _profits(items, points, runs=60, cycles=40, seed=seed)
        found.append(points[np.arange(len(items)), profits.argmax(axis=1)])
        quadratic = np.linalg.lstsq(_terms(_STENCIL), profits.T)[0]
        centre = centre + size * _STEPS * _CUBE[(_terms(_CUBE) @ quadratic).argmax(axis=0)]
    return [*found, centre]


def _profits(items: pd.DataFrame, points: np.ndarray, **effort: int) -> np.ndarray:
    repeated = items.iloc[np.repeat(np.arange(len(items)), points.shape[1])]
    profit = simulate(repeated, policies_at(repeated, points.reshape(-1, 3)), **effort).profit
    return np.nan_to_num(profit).reshape(len(items), -1)


def policies_at(items: pd.DataFrame, points: np.ndarray) -> np.ndarray:
    """A point holds the price as a share of its range, the log of the cycle, and the safety factor."""
    c, top = items.unit_cost, items.demand_scale / items.price_sensitivity
    price = c + (top - c) * np.clip(0.5 + points[:, 0], 0, 0.95)
    price = items.get("fixed_price", price).fillna(price)
    cycle = _usual_cycle(items, price) * np.exp(points[:, 1])
    cycle = items.get("fixed_cycle", cycle).fillna(cycle)
    mean, deviation = _demand_to_cover(items, price, cycle)
    return np.column_stack([price, cycle, np.maximum(mean + points[:, 2] * deviation, 0)])


def _points(items: pd.DataFrame, policies: np.ndarray) -> np.ndarray:
    price, cycle, level = policies.T
    c, top = items.unit_cost, items.demand_scale / items.price_sensitivity
    mean, deviation = _demand_to_cover(items, price, cycle)
    longer = np.log(cycle / _usual_cycle(items, price))
    return np.column_stack([(price - c) / (top - c) - 0.5, longer, (level - mean) / deviation])


def _usual_cycle(items: pd.DataFrame, price: np.ndarray) -> pd.Series:
    keeping = items.holding_cost + items.unit_cost * items.decay_rate / (1 + items.fresh_time)
    economic = np.sqrt(2 * items.order_cost / (mean_demand(items, price) * keeping))
    return np.fmin(economic + items.fresh_time / 2, 0.6 * items.shelf_life)


def _demand_to_cover(
    items: pd.DataFrame, price: np.ndarray, cycle: np.ndarray
) -> tuple[pd.Series, pd.Series]:
    """Its mean and its deviation, widened so that steady demand too gets a range of levels."""
    d, time = mean_demand(items, price), cycle + items.lead_time
    return d * time, np.sqrt(items.demand_sd**2 * time + (0.1 * d * cycle) ** 2)


def mean_demand(items: pd.DataFrame, price: np.ndarray) -> np.ndarray:
    return np.asarray(items.demand_scale - items.price_sensitivity * price)


def _terms(points: np.ndarray) -> np.ndarray:
    padded = np.column_stack([np.ones(len(points)), points])
    return np.column_stack([padded[:, i] * padded[:, j] for i in range(4) for j in range(i + 1)])
