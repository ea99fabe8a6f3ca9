"""Where the local solvers of a study begin. No start owes anything to a solve."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from formulations.columns import Items
from formulations.roots import last_true
from runners.engine.instance import instance_of
from runners.engine.scaling import block_at
from runners.engine.strategies import strategy_for
from runners.nlp.problem_batch import ProblemBatch


class RandomStart(NamedTuple):
    """A random start for each item: any price up to twice the default's markup, and a cycle within a factor of 10."""

    price_share: np.ndarray
    stocked_share: np.ndarray
    cycle_factor: np.ndarray

    @classmethod
    def of(cls, rng: Generator, count: int) -> Self:
        price_share, stocked_share = rng.uniform(0.05, 0.95, (2, count))
        return cls(price_share, stocked_share, 10 ** rng.uniform(-1, 1, count))

    def price(self, low: np.ndarray, default: np.ndarray, most: np.ndarray) -> np.ndarray:
        return low + self.price_share * (np.minimum(most, low + 2 * (default - low)) - low)


def start_block(
    items: Items, regime: int, draw: RandomStart | None, also: tuple[str, ...] = ()
) -> ProblemBatch:
    """Scaled at the default start, or at a drawn one. `also` are further, last outputs."""
    instance, x = instance_of(items, regime), strategy_for(items.formulation).first_guess(items, regime)
    # A price may rise until next to nobody buys: beyond lies negative demand.
    least = 1e-4 * instance.demand_at(x[0], x)
    highest_price = last_true(lambda prices: instance.demand_at(prices, x) >= least, x[0], 1e6 * x[0])
    if draw:
        block, phases = instance.block, instance.phases
        x[0] = draw.price(block.lower[0], x[0], np.minimum(highest_price, block.upper[0]))
        cycle = x[phases].sum(axis=0) * draw.cycle_factor
        shares = [draw.stocked_share, 1 - draw.stocked_share] if len(phases) == 2 else 1 / len(phases)
        x[phases] = np.minimum(cycle, block.upper[phases]) * np.array(shares)
        x[instance.decisions] *= 2 * draw.stocked_share
    block = block_at(items, regime, x, also)
    return replace(block, artificial_upper=np.vstack([highest_price, block.artificial_upper[1:]]))
