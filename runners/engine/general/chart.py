"""Coordinates around a point in which one step means the same in any units: roughly, logarithms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runners.engine.general.posing import Posed

#: Added to each time, as a share of the cycle, so that it can reach 0 and leave it again.
_CUSHION = 0.05


@dataclass(frozen=True)
class Chart:
    """The coordinate z stands for x + length·(e^(bend·z) − 1)/bend."""

    x: np.ndarray
    length: np.ndarray
    bend: np.ndarray

    @classmethod
    def around(cls, posed: Posed, x: np.ndarray, cycle: np.ndarray) -> Self:
        bounded = np.isfinite(posed.block.lower)
        length = np.where(bounded, x - posed.block.lower, np.abs(x)) + posed.sizes
        bend = np.where(bounded, 1.0, 1e-6)
        length[posed.times] = x[posed.times] + _CUSHION * cycle
        # The price moves so that the logarithm of demand does, unless demand hardly answers.
        demand, slope, curvature = _demand_in_price(posed, x)
        answers = np.abs(slope) * x[0] > demand
        length[0] = np.where(answers, demand / np.abs(slope), np.where(x[0] > 0, x[0], 1e-6))
        bend[0] = np.where(answers, np.clip(demand / slope * curvature / slope - 1, -1, 1), 1.0)
        return cls(x, length, np.where(np.abs(bend) < 1e-6, 1e-6, bend))

    def __getitem__(self, rows: np.ndarray) -> "Chart":
        return Chart(self.x[:, rows], self.length[:, rows], self.bend[:, rows])

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.x + self.length * np.expm1(self.bend * z) / self.bend

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """Infinite for a point that is out of reach."""
        return np.log1p(np.maximum(self.bend * (x - self.x) / self.length, -1)) / self.bend


def _demand_in_price(posed: Posed, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    function, _, unknowns = posed.demand.first_order
    first = function(x, posed.demand_parameters)
    function, rows, columns = posed.demand.second_order
    second = function(x, posed.demand_parameters, np.ones((1, x.shape[1])))
    return first[0], first[1:][unknowns == 0].sum(axis=0), second[(rows == 0) & (columns == 0)].sum(axis=0)
