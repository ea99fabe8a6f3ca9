"""What the engine knows of each item before it becomes result columns: candidates, and then answers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from formulations.columns import Items, Rows
from runners.engine.compiled import most_unknowns


@dataclass
class Answers(Rows):
    """The status and the best policy of each item. Every field has one entry for each item."""

    #: It is empty while the item is undecided.
    status: np.ndarray
    message: np.ndarray
    #: The policy's regime, counted from 1. It is 0 without a policy.
    regime: np.ndarray
    #: The policy, as [item, unknown of its regime].
    point: np.ndarray
    #: The policy's maximand, which is its profit unless the user gave an objective or a plan adds charges.
    profit: np.ndarray
    solver: np.ndarray
    #: How many times a solver was run on the problem that gave the policy.
    attempts: np.ndarray
    #: A proven upper bound on the profit, or NaN.
    ceiling: np.ndarray
    #: No policy would earn more, even without the limits on the cycle.
    unconstrained: np.ndarray
    #: The status is a verdict that follows from reasoning or from a bound, and not from a search.
    proven_verdict: np.ndarray
    #: The best p, t1, T and maximand that were found in each of the paper's scenarios, as [item, scenario, 4].
    by_scenario: np.ndarray

    @classmethod
    def empty(cls, size: int, width: int = 3) -> Self:
        """Return undecided answers for `size` items, with room for `width` unknowns."""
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
        """Return undecided answers for these items."""
        return cls.empty(len(items), most_unknowns(items))

    @property
    def undecided(self) -> np.ndarray:
        return self.status == ""

    def decide(self, which: np.ndarray, status: str, message: str = "") -> None:
        """Give a status to those items of the mask `which` that have none yet."""
        if which.any():
            which = which & self.undecided
            self.status[which], self.message[which] = status, message

    def widened(self, width: int) -> Self:
        """Return the answers with room for `width` unknowns, so that they fit beside another model's."""
        padding = (0, 0), (0, width - self.point.shape[1])
        return self.replace(point=np.pad(self.point, padding, constant_values=np.nan))

    def withdraw(self, which: np.ndarray, message: str) -> None:
        """Mark the items of the mask `which` as failed, because their answers did not pass a check."""
        self.drop_policy(which)
        self.status[which], self.message[which] = "failed", message
        self.ceiling[which], self.unconstrained[which] = np.nan, False

    def drop_policy(self, which: np.ndarray) -> None:
        self.regime[which], self.solver[which] = 0, ""
        self.point[which] = self.profit[which] = np.nan


@dataclass
class Candidates(Rows):
    """Points near local optima, from which a solver starts. An item may have several."""

    item: np.ndarray
    regime: np.ndarray
    point: np.ndarray
    #: It is -inf for a point outside the limits, from which the solver may well find nothing.
    profit: np.ndarray
    #: A profit that can surely be had near the point, so that an optimum which earns less is the wrong one.
    attainable: np.ndarray

    @classmethod
    def at(cls, item: np.ndarray, regime: int, x: np.ndarray) -> Self:
        """Return candidates at the points `x`, given as [unknown, item], whose profits are not known."""
        unknown, nothing = np.full(item.size, np.nan), np.full(item.size, -np.inf)
        return cls(item, np.full(item.size, regime), x.T, unknown, nothing)

    @classmethod
    def none(cls, width: int) -> Self:
        return cls.at(np.zeros(0, dtype=int), 0, np.zeros((width, 0)))


class SearchFindings(NamedTuple):
    """The outcome of a search. An item with no verdict and no candidate is feasible, but was not found to pay."""

    verdicts: Answers
    candidates: Candidates


def greatest(item: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return, for each of `size` items, the greatest of the values that belong to it, or -inf if none does."""
    top = np.full(size, -np.inf)
    np.maximum.at(top, item, values)
    return top
