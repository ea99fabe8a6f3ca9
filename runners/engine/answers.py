"""What the engine knows of each item, before it becomes result columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from formulations.columns import Rows


@dataclass
class Answers(Rows):
    #: Empty while the item is undecided.
    status: np.ndarray
    message: np.ndarray
    #: 1 or 2; 0 without a policy.
    scenario: np.ndarray
    #: One row per item: the fields of `Point`, then any variables that the user added.
    point: np.ndarray
    profit: np.ndarray
    solver: np.ndarray
    #: How many times a solver was run on the problem that gave the policy.
    attempts: np.ndarray
    #: A proven ceiling on profit, or NaN.
    ceiling: np.ndarray
    #: No policy earns more even without the limits on the cycle.
    unhindered: np.ndarray
    #: [item, scenario]: the point and the profit found in that scenario.
    by_scenario: np.ndarray

    @classmethod
    def empty(cls, size: int, width: int = 3) -> Self:
        return cls(
            status=np.full(size, "", dtype=object),
            message=np.full(size, "", dtype=object),
            scenario=np.zeros(size, dtype=int),
            point=np.full((size, width), np.nan),
            profit=np.full(size, np.nan),
            solver=np.full(size, "", dtype=object),
            attempts=np.zeros(size, dtype=int),
            ceiling=np.full(size, np.nan),
            unhindered=np.zeros(size, dtype=bool),
            by_scenario=np.full((size, 2, 4), np.nan),
        )

    @property
    def undecided(self) -> np.ndarray:
        return self.status == ""

    def decide(self, which: np.ndarray, status: str, message: str = "") -> None:
        """Give a status to the undecided items among `which`, a mask."""
        if which.any():
            which = which & self.undecided
            self.status[which], self.message[which] = status, message

    def drop_policy(self, which: np.ndarray) -> None:
        self.scenario[which], self.point[which], self.profit[which], self.solver[which] = (
            0,
            np.nan,
            np.nan,
            "",
        )
