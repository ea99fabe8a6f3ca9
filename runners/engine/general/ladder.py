"""A row of trial points for each problem, all evaluated at once."""

import numpy as np

from runners.engine.general.gauge import FAR, Gauge, live_constraints, scores
from runners.engine.general.posing import CYCLE, Posed

_SIZES = 10.0 ** np.arange(-12, 13)[:, None]


class Ladder:
    """Some points for each problem, as [unknown, rung, problem], with their scores and violations."""

    def __init__(self, posed: Posed, x: list[np.ndarray], least_loss: bool) -> None:
        x, self._least_loss = posed.clipped(x), least_loss
        self.values = posed.block.program.values(x, posed.block.parameters)
        self.x, self.score = np.broadcast_arrays(*x), scores(self.values, least_loss)
        excess = Gauge.of(posed, live_constraints(posed), 1e-300).excess(self.values)
        # A constraint with a bound of 0 has no size, so all that counts is whether it holds.
        excess = np.where(excess > 300, 1.0, excess).sum(axis=0)
        self.violation = np.where(self.score > -np.inf, excess, np.inf)

    def at(self, rungs: np.ndarray) -> np.ndarray:
        return np.array([row[rungs, np.arange(len(rungs))] for row in self.x])

    def _eligible(self) -> np.ndarray:
        """The scores of the points that are about as near to the limits as any."""
        return np.where(self.violation <= self.violation.min(axis=0) + 2, self.score, -np.inf)

    def best(self) -> np.ndarray:
        return self.at(self._first_best())

    def _first_best(self) -> np.ndarray:
        score = self._eligible()
        top = score.max(axis=0)
        return (score >= top - 1e-11 * np.abs(top)).argmax(axis=0)

    def best_length(self) -> np.ndarray:
        """The rung. All very short cycles lose the same, so without a profit it is the longest that loses little."""
        score = self._eligible()
        top = score.max(axis=0)
        cycle = np.where(self.score > -np.inf, self.values[CYCLE], 0)
        bearable = np.where((score >= 2 * top) & (score > -np.inf), cycle, 0)
        # Where a long cycle loses little too, there is no such knee.
        has_knee = (top <= 0) & (bearable.max(axis=0) < 1e-2 * FAR) & (not self._least_loss)
        return np.where(has_knee, bearable.argmax(axis=0), self._first_best())


def along(posed: Posed, x: np.ndarray, axis: int, least_loss: bool) -> Ladder:
    """One further decision at every size. The first rung is where it stands."""
    lower, upper = posed.block.lower[axis], posed.block.upper[axis]
    origin = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    rungs = [x[None, axis], origin[None], origin + _SIZES]
    if np.isinf(lower).any():
        rungs.append(origin - _SIZES)
    if np.isfinite(upper - lower).any():
        rungs.append(origin + np.nan_to_num(upper - lower, posinf=0) * np.linspace(0.125, 1, 8)[:, None])
    return Ladder(posed, [*x[:axis], np.vstack(rungs), *x[axis + 1 :]], least_loss)
