"""What the engine knows of each item, before it becomes result columns."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from formulations.columns import Items, Rows
from runners.engine.shapes import width


@dataclass
class Answers(Rows):
    #: Empty while the item is undecided.
    status: np.ndarray
    message: np.ndarray
    #: Counted from 1, as in `shapes.statements`; 0 without a policy.
    regime: np.ndarray
    #: One row per item: the unknowns of its regime.
    point: np.ndarray
    profit: np.ndarray
    solver: np.ndarray
    #: How many times a solver was run on the problem that gave the policy.
    attempts: np.ndarray
    #: A proven ceiling on profit, or NaN.
    ceiling: np.ndarray
    #: No policy earns more even without the limits on the cycle.
    unconstrained: np.ndarray
    #: The status is a verdict that follows from reasoning or from a bound, and not from a search.
    proven_verdict: np.ndarray
    #: [item, scenario]: the best p, t1, T and profit that were found there.
    by_scenario: np.ndarray

    @classmethod
    def empty(cls, size: int, width: int = 3) -> Self:
        return cls(
            status=np.full(size, "", dtype=object),
            message=np.full(size, "", dtype=object),
            regime=np.zeros(size, dtype=int),
            point=np.full((size, width), np.nan),
            profit=np.full(size, np.nan),
            solver=np.full(size, "", dtype=object),
            attempts=np.zeros(size, dtype=int),
            ceiling=np.full(size, np.nan),
            unconstrained=np.zeros(size, dtype=bool),
            proven_verdict=np.zeros(size, dtype=bool),
            by_scenario=np.full((size, 2, 4), np.nan),
        )

    @classmethod
    def like(cls, items: Items) -> Self:
        return cls.empty(len(items), width(items))

    @property
    def undecided(self) -> np.ndarray:
        return self.status == ""

    def decide(self, which: np.ndarray, status: str, message: str = "") -> None:
        """Give a status to the undecided items among `which`, a mask."""
        if which.any():
            which = which & self.undecided
            self.status[which], self.message[which] = status, message

    def widened(self, width: int) -> Self:
        """With room for so many unknowns, as beside the answers of another formulation."""
        return self.replace(
            point=np.pad(self.point, ((0, 0), (0, width - self.point.shape[1])), constant_values=np.nan)
        )

    def withdraw(self, which: np.ndarray, message: str) -> None:
        """For answers that did not pass a check."""
        self.drop_policy(which)
        self.status[which], self.message[which] = "failed", message

    def drop_policy(self, which: np.ndarray) -> None:
        self.regime[which], self.solver[which] = 0, ""
        self.point[which] = self.profit[which] = np.nan


@dataclass
class Candidates(Rows):
    """Points near local optima, from which a solver starts. An item may have several."""

    item: np.ndarray
    regime: np.ndarray
    point: np.ndarray
    #: -inf for a point outside the limits, from which the solver may well find nothing.
    profit: np.ndarray
    #: A profit that can surely be had there, so that an optimum which earns less is the wrong one.
    attainable: np.ndarray

    @classmethod
    def at(cls, item: np.ndarray, regime: int, x: np.ndarray) -> Self:
        """With no word on what they earn."""
        return cls(
            item, np.full(item.size, regime), x.T, np.full(item.size, np.nan), np.full(item.size, -np.inf)
        )

    @classmethod
    def none(cls, width: int) -> Self:
        return cls.at(np.zeros(0, dtype=int), 0, np.zeros((width, 0)))


class SearchFindings(NamedTuple):
    """An item with neither a verdict nor a candidate can meet its limits, but was not found to pay."""

    verdicts: Answers
    candidates: Candidates


def greatest(item: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` items, the greatest of the values that belong to it; -inf without any."""
    top = np.full(size, -np.inf)
    np.maximum.at(top, item, values)
    return top
