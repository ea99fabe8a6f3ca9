"""An item of a study: its reference answer, and the problems that every solver is given for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from formulations import Item
from formulations.columns import Items
from formulations.paper.guess import Point, first_guess
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.comparison.design import SCALINGS, SUITE_NAMES, Design
from runners.comparison.suites import generator
from runners.engine.paper.problems import scenario_block
from runners.engine.route import answer
from runners.nlp.block import Block
from runners.solvers.ipopt import Ipopt

DEFAULT_START = "default"


@dataclass(frozen=True)
class Case:
    suite: str
    #: Its place in the suite or file, from 1.
    number: int
    item: Item
    region: Region
    #: The engine's answer. The scenario is 0, and the numbers are NaN, without a policy.
    status: str
    scenario: int
    point: np.ndarray
    profit: float
    #: A proven ceiling on profit, or NaN.
    ceiling: float

    @classmethod
    def of(cls, suite: str, number: int, item: Item) -> Self:
        items = Items.from_item(item)
        found = answer(items, Ipopt())
        best = int(found.regime[0]), found.point[0], float(found.profit[0]), float(found.ceiling[0])
        return cls(suite, number, item, Region.of(items, price_range(items)), found.status[0], *best)

    @property
    def may_have_optimum(self) -> bool:
        return math.isfinite(self.profit) or self.status == "failed"

    def scenarios(self) -> list[int]:
        """Those that the limits allow, less one that is only the edge t1 = t_d of the other."""
        shortest, longest, _ = self.region.stockout_range()
        first, second = longest[0] > self.item.t_d, shortest[0] < self.item.t_d
        return [1] * bool(first) + [2] * bool(second or not first)


@dataclass(frozen=True)
class Task:
    """One item from one start. A solver gets each scenario in turn, and its better policy is judged."""

    case: Case
    start: str
    scaling: str
    blocks: dict[int, Block]


def tasks_for(case: Case, design: Design) -> Iterator[Task]:
    region = case.region
    guesses = {scenario: first_guess(region.items, region.prices, scenario) for scenario in case.scenarios()}
    starts = {DEFAULT_START: guesses}
    stream = f"starts of {case.suite if case.suite in SUITE_NAMES else 'any file'}"
    for index in range(1, design.random_starts + 1):
        rng = generator(design.seed, stream, case.number, index)
        starts[f"random-{index}"] = _random_start(region, guesses, rng)
    for name, points in starts.items():
        scaled = {scenario: scenario_block(region, scenario, point) for scenario, point in points.items()}
        for scaling in SCALINGS[design.scaling]:
            blocks = scaled if scaling == "on" else {key: _unscaled(block) for key, block in scaled.items()}
            yield Task(case, name, scaling, blocks)


def _random_start(region: Region, guesses: dict[int, Point], rng: Generator) -> dict[int, Point]:
    """Any price up to twice the default's markup, and a cycle within a factor of 10 of the default's."""
    low, first = region.prices.floor, next(iter(guesses.values()))
    high = np.minimum(region.prices.ceiling, low + 2 * (first.price - low))
    price_share, stocked_share = rng.uniform(0.05, 0.95, 2)
    price = low + price_share * (high - low)
    cycle = (first.stocked + first.shortage) * 10 ** rng.uniform(-1, 1)
    longest = {1: cycle, 2: np.minimum(cycle, region.items.t_d)}
    return {
        scenario: Point(price, stocked_share * longest[scenario], (1 - stocked_share) * cycle)
        for scenario in guesses
    }


def _unscaled(block: Block) -> Block:
    return replace(block, scale=np.ones_like(block.scale), weights=np.sign(block.weights))
