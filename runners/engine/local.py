"""Run a solver from given starts, check every answer, and try again where one does not hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.paper.guess import Point
from formulations.paper.region import Region
from runners.engine.answers import Answers
from runners.engine.polish import polish
from runners.engine.problems import scenario_block
from runners.nlp.block import Block
from runners.solvers.base import Solver
from runners.solvers.ipopt import CAREFUL, Ipopt

_RETRIES = (
    Ipopt(stack_settings=CAREFUL | {"max_iter": 60}, stack_size=24),
    Ipopt(stack_settings=CAREFUL, stack_size=1),
)


@dataclass
class Start:
    """Starting points in one scenario, for the items `rows`."""

    rows: np.ndarray
    scenario: int
    point: Point

    def only(self, which: np.ndarray) -> "Start":
        return Start(self.rows[which], self.scenario, self.point[which])


@dataclass
class Optima:
    """A block's local optima; NaN where none was found."""

    x: np.ndarray
    objective: np.ndarray
    solver: np.ndarray
    attempts: np.ndarray

    @classmethod
    def none_yet(cls, block: Block) -> "Optima":
        size = len(block)
        return cls(
            block.start * np.nan, np.full(size, np.nan), np.full(size, "", dtype=object), np.zeros(size, int)
        )


def optimise(blocks: Sequence[Block], solver: Solver) -> list[Optima]:
    """Stragglers go to IPOPT in small stacks and then alone, so that one hard problem spoils no other."""
    optima = [Optima.none_yet(block) for block in blocks]
    pending = [np.flatnonzero(_well_posed(block)) for block in blocks]
    for attempt in (solver, *_RETRIES):
        live = [index for index, rows in enumerate(pending) if rows.size]
        if not live:
            break
        parts = [blocks[i] if pending[i].size == len(blocks[i]) else blocks[i][pending[i]] for i in live]
        for index, part, point in zip(live, parts, attempt.solve_blocks(parts), strict=True):
            polished, found, rows = polish(part, point), optima[index], pending[index]
            found.attempts[rows] += 1
            good = polished.converged
            found.x[:, rows[good]] = polished.x[:, good]
            found.objective[rows[good]] = part.values(polished.x)[0, good]
            found.solver[rows[good]] = attempt.name
            pending[index] = rows[~good]
    return optima


def _well_posed(block: Block) -> np.ndarray:
    """One NaN would stop a whole stack."""
    factors = np.vstack([block.scale, block.weights])
    return (np.isfinite(factors) & (factors != 0)).all(axis=0) & np.isfinite(block.start).all(axis=0)


def improve(answers: Answers, region: Region, starts: Sequence[Start], solver: Solver) -> None:
    """Solve from each start, and keep in `answers` each item's best policy."""
    starts = [start for start in starts if start.rows.size]
    size = len(region.items)
    blocks = [
        scenario_block(region if start.rows.size == size else region[start.rows], start.scenario, start.point)
        for start in starts
    ]
    for start, found in zip(starts, optimise(blocks, solver), strict=True):
        keep_better(answers, region, start, found)


def on_split(scenario: int | np.ndarray, stocked: np.ndarray, t_d: np.ndarray) -> np.ndarray:
    """Which policies have t1 = t_d, and so belong to both scenarios."""
    return stocked == np.where(scenario == 1, 0.0, t_d)


def keep_better(answers: Answers, region: Region, start: Start, found: Optima) -> None:
    rows, profit, items = start.rows, found.objective, region.items
    own = profit > np.fmax(answers.by_scenario[rows, start.scenario - 1, 3], -np.inf)
    answers.by_scenario[rows[own], start.scenario - 1] = np.vstack([found.x[:3], profit]).T[own]

    # Within rounding, a policy that presses against t1 = t_d loses to one that is free of it.
    lead = np.where(on_split(answers.scenario[rows], answers.point[rows, 1], items.t_d[rows]), -1e-14, 1e-14)
    if start.scenario == 2:
        lead = np.where(found.x[1] == items.t_d[rows], 1e-14, lead)
    demand = items.curve.demand(found.x[0], items.a[rows], items.b[rows]) + items.mu[rows]
    better = profit > np.fmax(answers.profit[rows], -np.inf) + lead * found.x[0] * demand
    won = rows[better]
    answers.scenario[won], answers.profit[won] = start.scenario, profit[better]
    answers.point[won, : len(found.x)] = found.x.T[better]
    answers.solver[won], answers.attempts[won] = found.solver[better], found.attempts[better]
