"""A change of variables around a point, after which one step means the same in any units: roughly, logarithms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runners.engine.search.pool import Pool

#: Added to each unknown, as a share of the cycle or of its size, so that it can reach 0 and leave it again.
_OFFSET = 0.05
#: A bend so slight that the coordinate is linear.
_STRAIGHT = 1e-6


@dataclass(frozen=True)
class Coordinates:
    """The coordinate z stands for x + length·(e^(bend·z) − 1)/bend."""

    x: np.ndarray
    length: np.ndarray
    bend: np.ndarray

    @classmethod
    def around(
        cls, pool: Pool, x: np.ndarray, cycle: np.ndarray, demand: np.ndarray, slope: np.ndarray
    ) -> Self:
        """`slope` is that of `demand` in the price."""
        length = np.where(
            pool.is_linear, np.abs(x) + 0.3 * pool.size, x - pool.lower + _OFFSET**2 * pool.size
        )
        length = np.where(pool.is_phase, x + _OFFSET * cycle, length)
        bend = np.where(pool.is_linear & ~pool.is_phase, _STRAIGHT, 1.0)
        # The price moves so that the logarithm of demand does, unless demand hardly answers.
        length[0] = price_scale(x[0], demand, slope)
        step = 0.01 * length[0]
        curvature = 2 * (pool.demand_at(x[0] + step, x) - demand - slope * step) / step**2
        bend[0] = np.where(length[0] < x[0], np.clip(demand / slope * curvature / slope - 1, -1, 1), 1.0)
        return cls(x, length, np.where(np.abs(bend) > _STRAIGHT, bend, _STRAIGHT))

    def __getitem__(self, rows: np.ndarray) -> "Coordinates":
        return Coordinates(self.x[:, rows], self.length[:, rows], self.bend[:, rows])

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.x + self.length * np.expm1(self.bend * z) / self.bend

    def of(self, x: np.ndarray) -> np.ndarray:
        """Infinite for a point that is out of reach."""
        return np.log1p(np.maximum(self.bend * (x - self.x) / self.length, -1)) / self.bend


def price_scale(price: np.ndarray, demand: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """A change in price that changes demand, or else the price, by its own size."""
    return np.where(np.abs(slope) * price > demand, np.abs(demand / slope), np.where(price > 0, price, 1e-6))
