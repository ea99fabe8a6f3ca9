"""Find the best policy of one item with phases, by differential evolution and then SLSQP."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks.oracle.phases import Schedule, all_slacks, outcome, phased_item
from benchmarks.oracle.profit import FINE, demand, price_span
from benchmarks.oracle.slsqp import best_step
from benchmarks.oracle.starts import cycle_span

_TOLERANCE, _NODES = 1e-9, 8
#: The columns of a point: these, then the later prices, then their ages. Each lies from 0 to 1.
PRICE, CYCLE, FILL, RENTED = range(4)


class PhasedPolicy(NamedTuple):
    """Hold a policy and its profit. That is -inf where no policy was found to keep the limits."""

    profit: float = -np.inf
    order_quantity: float = np.nan
    cycle_length: float = np.nan
    stockout_time: float = np.nan
    peak_stock: float = np.nan
    waste_share: float = np.nan
    #: It lies at a far bound of the search, so there may be no best policy.
    may_be_unbounded: bool = False


class _Space:
    """Map the points of the unit cube to an item's policies."""

    def __init__(self, x: Any) -> None:
        self.x, self.changes = x, x.price_changes
        floor, ceiling = map(float, price_span(x))
        self.is_empty = floor > ceiling or demand(x, floor) <= 0
        self.prices, (shortest, self.longest) = (floor, min(ceiling, 1e4 * floor)), cycle_span(x)
        self.cycles = shortest, self.longest
        if np.isinf(x.production_rate):
            self.cycles = (
                np.nanmax([shortest, x.min_cycle, x.fixed_cycle]),
                np.nanmin([self.longest, x.max_cycle, x.fixed_cycle]),
            )
        self.least_fill = 1.0 if x.max_wait == 0 else np.fmax(x.min_fill_rate, 0)
        self.size = 4 + 2 * self.changes

    def plan(self, z: np.ndarray) -> Schedule:
        (floor, ceiling), (shortest, longest) = self.prices, self.cycles
        T, fill = shortest * (longest / shortest) ** z[:, CYCLE], 1 - (1 - self.least_fill) * (1 - z[:, FILL])
        prices = floor * (ceiling / floor) ** z[:, [PRICE, *range(4, 4 + self.changes)]]
        ages, rented = np.sort(z[:, 4 + self.changes :]), z[:, RENTED] * np.isfinite(self.x.own_capacity)
        return Schedule(prices, ages * (T * fill)[:, None], rented * T * fill, T * fill, T * (1 - fill))

    def measure(self, z: np.ndarray, nodes: int = _NODES) -> tuple[dict[str, Any], np.ndarray]:
        plan = self.plan(z)
        terms = outcome(self.x, plan, nodes)
        return terms, all_slacks(self.x, plan, terms)

    def policy_at(self, z: np.ndarray) -> PhasedPolicy:
        terms, slack = self.measure(z[None], FINE)
        if not (slack.min() >= -_TOLERANCE and np.isfinite(terms["profit"]) and terms["order"] > 0):
            return PhasedPolicy()
        far = terms["T"] > 0.01 * self.longest or terms["d"] > 0.999 * self.x.production_rate
        return PhasedPolicy(
            *(float(terms[name][0]) for name in ("profit", "order", "T", "t1", "stock", "waste")), bool(far)
        )


def best_with_phases(item: pd.Series, seed: int = 0) -> PhasedPolicy:
    with np.errstate(all="ignore"):
        space = _Space(phased_item(item))
        if space.is_empty or space.cycles[0] > space.cycles[1]:
            return PhasedPolicy()
        # The least loss is an endless cycle, which would draw the search from a thin profit. One cycle's is not.
        ends = [
            _local_search(space, _differential_evolution(space, seed, per_cycle))
            for per_cycle in (False, True)
        ]
        ends.append(_local_search(space, _grid_start(space)))
        best = max(ends, key=lambda z: space.policy_at(z).profit)
        ends += [_local_search(space, z) for z in _variants(space, best)]
        best = max(ends, key=lambda z: space.policy_at(z).profit)
        return max(space.policy_at(best), space.policy_at(_local_search(space, best)))


def _differential_evolution(space: _Space, seed: int, per_cycle: bool) -> np.ndarray:
    floor = space.prices[0]
    size = 0.01 * floor * demand(space.x, floor)

    def loss(z: np.ndarray) -> np.ndarray:
        terms, slack = space.measure(z.T)
        gain = terms["profit"] / size
        if per_cycle:
            gain = np.minimum(gain, terms["profit"] * terms["T"] / space.x.k)
        return np.nan_to_num(30 * np.arcsinh(np.maximum(-slack, 0).sum(axis=0)) - np.arcsinh(gain), nan=1e9)

    return differential_evolution(
        loss, [(0, 1)] * space.size, popsize=-(-48 // space.size), maxiter=20 + 3 * space.size, tol=0, rng=seed,
        polish=False, vectorized=True, updating="deferred", strategy="randtobest1bin",
    ).x  # fmt: skip


def _grid_start(space: _Space) -> np.ndarray:
    """Return the best point of a grid of one price, the cycle and the share of it with stock."""
    grid = np.meshgrid(np.linspace(0, 1, 13) ** 2, np.linspace(0, 0.8, 20), [0.05, 0.5, 1])
    z = np.full((grid[0].size, space.size), 0.5)
    z[:, :RENTED] = np.reshape(grid, (3, -1)).T
    z[:, 4 : 4 + space.changes] = z[:, [PRICE]]
    profits = np.nan_to_num(space.measure(z)[0]["profit"], nan=-np.inf)
    return z[profits.argmax()]


def _variants(space: _Space, best: np.ndarray) -> list[np.ndarray]:
    """Vary a point by each way to use the warehouses, and by prices whose phases have equal lengths."""
    count, found = space.changes, []
    spreads = [np.arange(1, count + 1) / (count + 1), np.arange(count) / count] if count else [[]]
    for rented in (0.02, 0.5, 1) if np.isfinite(space.x.own_capacity) else (0,):
        for ages in spreads:
            found.append(np.r_[best[:RENTED], rented, [best[PRICE]] * count, ages])
            found[-1][FILL] = max(best[FILL], 0.1)
    return found


def _local_search(space: _Space, start: np.ndarray) -> np.ndarray:
    at = space.measure(start[None])[0]
    size = float((space.x.k / at["T"] + 1e-3 * np.abs(at["profit"]))[0])
    if not (np.isfinite(size) and size > 0):
        return start
    # A step of 1 then changes a price by a fifth, and the cycle by a factor of e.
    scale = np.ones(space.size)
    scale[[PRICE, *range(4, 4 + space.changes)]] = 0.2 / max(np.log(space.prices[1] / space.prices[0]), 0.2)
    scale[CYCLE] = 1 / max(np.log(space.cycles[1] / space.cycles[0]), 1)

    def measure(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, slack = space.measure(np.clip(start + scale * steps, 0, 1))
        return (terms["profit"] - at["profit"]) / size, slack + _TOLERANCE / 10

    step = best_step(measure, -start / scale, (1 - start) / scale, spacing=1e-6, iterations=60)
    return np.clip(start + scale * step, 0, 1)
