"""An item or a joint plan in a study: its reference answer, and the problems that every solver is given for it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from formulations import Item
from formulations.columns import Items
from formulations.sharing import RESOURCES
from runners.engine.answers import Answers
from runners.engine.strategies import strategy_for
from runners.io.item_lists import columns_of
from runners.nlp.problem_batch import ProblemBatch
from runners.options import Options
from runners.plans.solve import joint_plan
from runners.solvers.comparison.design import SCALINGS, SUITE_NAMES, Design
from runners.solvers.comparison.starts import RandomStart, start_block
from runners.solvers.comparison.suites import generator
from runners.solvers.problem import Problem
from runners.solvers.proving.boxes import answer_of, box_of, boxed_regimes, cold_starts, scaled_at

DEFAULT_START = "default"


class InRegime(NamedTuple):
    """Items that are all in one regime."""

    items: Items
    regime: int


@dataclass(frozen=True)
class Case:
    suite: str
    #: Its place in the suite or file, from 1.
    number: int
    inputs: Sequence[Item]
    #: The problems, by regime. A joint plan is one problem, with each item in its regime in our best plan.
    parts: Mapping[int, Sequence[InRegime]]
    #: The engine's answer. The regime is 0, and the numbers are NaN, without a policy.
    status: str
    regime: int
    profit: float
    #: A proven ceiling on profit, or NaN.
    ceiling: float = math.nan
    #: Of one item.
    answers: Answers | None = None
    #: Of a joint plan.
    capacities: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, suite: str, number: int, item: Item, customize: Any = None, row: Any = None) -> Self:
        model, found = answer_of(item, customize, row)
        regime = int(found.regime[0])
        parts = {each: [InRegime(model, each)] for each in sorted({*_open_regimes(model), regime} - {0})}
        numbers = float(found.profit[0]), float(found.ceiling[0])
        return cls(suite, number, [item], parts, found.status[0], regime, *numbers, answers=found)

    @classmethod
    def of_plan(
        cls,
        suite: str,
        number: int,
        items: Sequence[Item],
        space: float | None,
        budget: float | None = None,
        customize: Any = None,
        rows: Any = None,
    ) -> Self:
        options = Options(customize=customize, variations=items[0].variations)
        records = rows or [item.to_dict() for item in items]
        problem, found, _, summary = joint_plan(
            columns_of(items), options, space=space, budget=budget, records=records
        )
        parts = [
            InRegime(group[found.regime[rows] == regime], regime)
            for rows, group in problem.groups
            for regime in np.setdiff1d(found.regime[rows], 0).tolist()
        ]
        if not parts:
            return cls(suite, number, items, {}, "unprofitable", 0, math.nan, capacities=problem.capacities)
        profit = summary.total_profit
        return cls(suite, number, items, {1: parts}, "optimal", 1, profit, capacities=problem.capacities)

    @property
    def may_have_optimum(self) -> bool:
        return bool(self.parts) and (math.isfinite(self.profit) or self.status == "failed")

    @property
    def models(self) -> list[Items]:
        return [part.items for parts in self.parts.values() for part in parts]

    @property
    def resources(self) -> tuple[str, ...]:
        """The outputs that count against the capacities. They come last in a joint plan's blocks."""
        return tuple(RESOURCES[name] for name in self.capacities)

    @cached_property
    def boxed(self) -> dict[int, ProblemBatch]:
        """For a global solver: the box of `--prove`, and the default start."""
        assert self.answers is not None
        with np.errstate(all="ignore"):
            regimes = boxed_regimes(self.models[0], box_of(self.models[0], self.answers))
            money = abs(self.profit) if math.isfinite(self.profit) else None
            return {
                key: scaled_at(each, each.start, money) for key, each in regimes.items() if key in self.parts
            }


def _open_regimes(item: Items) -> list[int]:
    """Those that the limits allow, and in which somebody buys."""
    feasible = strategy_for(item.formulation).feasible_regimes(item)
    return [regime for regime, _, _ in cold_starts(item) if regime in feasible]


@dataclass(frozen=True)
class Task:
    """One case from one start. A solver gets each regime in turn, and its best policy is judged."""

    case: Case
    start: str
    scaling: str
    #: By regime, with scaling on.
    blocks: Mapping[int, Sequence[ProblemBatch]]

    def problems(self, *, in_box: bool = False) -> dict[int, Problem]:
        found = {key: [block] for key, block in self.case.boxed.items()} if in_box else self.blocks
        shared = list(self.case.capacities.values())
        return {
            key: Problem(*(blocks if self.scaling == "on" else map(_unscaled, blocks)), shared=shared)
            for key, blocks in found.items()
        }


def tasks_for(case: Case, design: Design) -> Iterator[Task]:
    stream = f"starts of {case.suite if case.suite in SUITE_NAMES else 'any file'}"
    for index in range(design.random_starts + 1):
        rng = generator(design.seed, stream, case.number, index) if index else None
        blocks = _blocks(case, rng)
        for scaling in SCALINGS[design.scaling]:
            yield Task(case, f"random-{index}" if index else DEFAULT_START, scaling, blocks)


def _blocks(case: Case, rng: Generator | None) -> dict[int, list[ProblemBatch]]:
    def draw(count: int) -> RandomStart | None:
        return None if rng is None else RandomStart.of(rng, count)

    if not case.capacities:
        drawn = draw(1)
        return {regime: [start_block(*part, drawn)] for regime, (part,) in case.parts.items()}
    blocks = [start_block(*part, draw(len(part.items)), case.resources) for part in case.parts[1]]
    return {1: _with_common_weight(blocks, np.array(list(case.capacities.values())))}


def _with_common_weight(blocks: Sequence[ProblemBatch], capacities: np.ndarray) -> list[ProblemBatch]:
    """Profits that are summed need one weight, so each item's variables make up for its size."""
    sizes, joined = np.concatenate([-1 / block.weights[0] for block in blocks]), []
    for block in blocks:
        weights = block.weights.copy()
        weights[0], weights[-len(capacities) :] = -1 / sizes.mean(), (sizes.size**0.5 / capacities)[:, None]
        joined.append(
            replace(block, weights=weights, scale=block.scale * np.sqrt(block.weights[0] / weights[0]))
        )
    return joined


def _unscaled(block: ProblemBatch) -> ProblemBatch:
    return replace(block, scale=np.ones_like(block.scale), weights=np.sign(block.weights))
