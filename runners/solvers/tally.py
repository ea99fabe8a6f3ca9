"""Count a solver's evaluations, hold it to its budget, and keep the best point that it has tried."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: The evaluations of a solver that samples a box, for each regime, where no budget was given.
DEFAULT_BUDGET = 3000
#: A feasible point's fitness is at most log(1 + the largest float), or 710, so every other point ranks behind it.
_INFEASIBLE, _UNDEFINED = 1000.0, 2000.0


@dataclass(frozen=True)
class RunAllowance:
    """What one call of a solver is given, besides its problem."""

    #: It is above 0, as some libraries take 0 for "seed from the clock".
    seed: int = 1
    #: The most evaluations; None for no limit.
    budget: int | None = None
    seconds: float = math.inf
    #: A point counts as feasible if it passes no limit by more than this share.
    tolerance: float = 1e-7


class AllowanceSpent(Exception):
    """A solver has asked for an evaluation beyond its budget or its time."""


class Improvement(NamedTuple):
    """A feasible point that beat all before it."""

    evaluations: int
    seconds: float
    objective: float


def fitness_of(objective: np.ndarray, violation: np.ndarray, tolerance: float) -> np.ndarray:
    """Rank points by Deb's feasibility rules, as one number to minimise.

    Any feasible point beats any infeasible one. Feasible points are ranked by their objective, and infeasible
    ones by their violation. Unlike a penalty, this needs no weight, so it cannot be tuned to suit a solver.
    """
    feasible = np.where(objective > 0, np.log1p(np.abs(objective)), objective)
    fitness = np.where(violation <= tolerance, feasible, _INFEASIBLE + np.log1p(violation))
    return np.where(np.isfinite(objective) & np.isfinite(violation), fitness, _UNDEFINED)


class EvaluationTally:
    """The evaluations of one call of a solver."""

    def __init__(self, allowance: RunAllowance) -> None:
        self.allowance = allowance
        self.evaluations = 0
        self.best_point: np.ndarray | None = None
        self.improvements: list[Improvement] = []
        #: Why the solver was stopped; empty if it was not.
        self.stop_reason = ""
        self._best_fitness = math.inf
        self._began = time.perf_counter()

    def admit(self, count: int) -> int:
        """Return how many of `count` further evaluations the budget allows, and stop the solver if none."""
        budget = self.allowance.budget
        if budget is not None and self.evaluations >= budget:
            self.stop_reason = "it used its budget of evaluations"
        elif time.perf_counter() - self._began > self.allowance.seconds:
            self.stop_reason = "the time limit stopped it, so this run may not repeat"
        if self.stop_reason:
            raise AllowanceSpent(self.stop_reason)
        return count if budget is None else min(count, budget - self.evaluations)

    def record(self, points: np.ndarray, objective: np.ndarray, violation: np.ndarray) -> np.ndarray:
        """Count these points, in order, and return their fitness."""
        fitness = fitness_of(objective, violation, self.allowance.tolerance)
        seconds = time.perf_counter() - self._began
        for index in np.flatnonzero(fitness < self._best_fitness).tolist():
            if fitness[index] < self._best_fitness:
                self._best_fitness, self.best_point = fitness[index], points[index].copy()
                if fitness[index] < _INFEASIBLE:
                    count = self.evaluations + index + 1
                    self.improvements.append(Improvement(count, seconds, float(objective[index])))
        self.evaluations += len(points)
        return fitness
