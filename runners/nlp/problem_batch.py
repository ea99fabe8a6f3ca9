"""Hold many nonlinear programs of one shape side by side, and tell what is plain before a solver sees them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from runners.nlp.program import Program

#: An artificial bound lies so many times the size of its unknown beyond the start, unless that is a price.
ARTIFICIAL_RANGE = 1e3


@dataclass(frozen=True)
class ProblemBatch:
    """Problems that minimise weight·objective, one for each column of the arrays, all in the user's units."""

    program: Program
    parameters: np.ndarray
    #: One row per variable.
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: A finite upper bound that keeps a solver from drifting. An answer that rests on it is no answer.
    artificial_upper: np.ndarray
    #: A solver's variable is (value − start) / scale.
    scale: np.ndarray
    #: One row per output: what it is multiplied by. The objective's is negative to maximise.
    weights: np.ndarray
    #: One row per constraint. A problem with both infinite does not have that constraint.
    floor: np.ndarray
    ceiling: np.ndarray

    def __len__(self) -> int:
        return self.start.shape[1]

    def __getitem__(self, problems: Any) -> Self:
        arrays: dict[str, Any] = {
            name: field for name, field in vars(self).items() if isinstance(field, np.ndarray)
        }
        return replace(self, **{name: array[:, problems] for name, array in arrays.items()})

    @property
    def constrained(self) -> np.ndarray:
        """A mask of the constraints that each problem has."""
        return np.isfinite(self.floor) | np.isfinite(self.ceiling)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the outputs at x, in the user's units."""
        return self.program.values(x, self.parameters)

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs in the user's units, and the scaled Jacobian as [output, variable, problem]."""
        function, rows, columns = self.program.first_order
        result, count = function.remembering(x, self.parameters), len(self.weights)
        jacobian = np.zeros((count, *x.shape))
        jacobian[rows, columns] = result[count:] * self.weights[rows] * self.scale[columns]
        return result[:count].copy(), jacobian

    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Return the scaled Hessian of the Lagrangian, as [variable, variable, problem]."""
        function, rows, columns = self.program.second_order
        weights = np.vstack([np.ones(len(self)), self.weights[1:] * multipliers / self.weights[0]])
        hessian = np.zeros((len(x), *x.shape))
        entries = function.remembering(x, self.parameters, weights) * self.weights[0]
        entries *= self.scale[rows] * self.scale[columns]
        hessian[rows, columns] = hessian[columns, rows] = entries
        return hessian


#: Bounds this close, in scaled units, fix their variable: a barrier between them would overflow.
NO_WIDTH = 1e-12
#: Bounds may cross, and a constant may miss its bounds, by this much rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Presolved:
    """What can be told of a batch's problems without solving them."""

    #: By constraint and problem: no free variable moves it, so a solver has no use for it.
    idle: np.ndarray
    #: By problem: two bounds cross, or an idle constraint is false.
    infeasible: np.ndarray


def presolve(block: ProblemBatch) -> Presolved:
    """Find the constraints that no free variable moves, and the problems that are plainly infeasible."""
    width = (block.upper - block.lower) / block.scale
    infeasible, idle = (width < -_ROUNDING).any(axis=0), block.constrained
    if not idle.any():
        return Presolved(idle, infeasible)
    weights = block.weights[1:]
    _, outputs, variables = block.program.first_order
    entries, problems = np.nonzero((width >= NO_WIDTH)[variables])
    moved = np.zeros(block.weights.shape, dtype=bool)
    moved[outputs[entries], problems] = True
    idle &= ~moved[1:]
    with np.errstate(all="ignore"):
        broken = (block.floor - block.ceiling) * weights > _ROUNDING
        if idle.any():
            levels = block.values(np.clip(block.start, block.lower, block.upper))[1:]
            excess = np.maximum(block.floor - levels, levels - block.ceiling) * weights
            broken |= idle & ~(excess <= _ROUNDING)
    return Presolved(idle, infeasible | broken.any(axis=0))
