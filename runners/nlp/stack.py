"""Join batches of problems into one scaled problem, with the callbacks that IPOPT asks for."""

from collections.abc import Iterator, Sequence

import numpy as np

from runners.nlp.problem_batch import NO_WIDTH, ProblemBatch, presolve


class Stack:
    """One problem that minimises the sum of many independent problems' scaled objectives.

    A problem that is plainly infeasible is held still, so that it cannot spoil the others, and has no point.
    """

    def __init__(self, blocks: Sequence[ProblemBatch]) -> None:
        self.blocks = blocks
        self._origin = _flat(block.start for block in blocks)
        self._scale = _flat(block.scale for block in blocks)
        self.start = np.zeros(self._origin.size)
        self.lower = (_flat(block.lower for block in blocks) - self._origin) / self._scale
        self.upper = (
            _flat(np.minimum(block.upper, block.artificial_upper) for block in blocks) - self._origin
        ) / self._scale
        presolved = [presolve(block) for block in blocks]
        #: By variable: whether its problem is plainly infeasible.
        self.infeasible = _flat(
            np.tile(each.infeasible, len(b.start)) for b, each in zip(blocks, presolved, strict=True)
        )
        self.lower = np.where(self.infeasible & np.isinf(self.lower), 0.0, self.lower)
        self.upper = np.where(self.infeasible | (self.upper - self.lower < NO_WIDTH), self.lower, self.upper)
        self._ends = np.cumsum([0] + [block.start.size for block in blocks]).tolist()
        self._number_rows([each.idle | each.infeasible for each in presolved])
        self._index_derivatives()
        self._evaluated_at = b""

    def _number_rows(self, lifted: Sequence[np.ndarray]) -> None:
        """Give each output a row: 0 for objectives, then the constraints in use; the rest share a spare one.

        A lifted constraint keeps its row, and so its place among the multipliers, but loses its bounds.
        """
        count, floors, ceilings = 1, [], []
        self._rows = []
        for block, free in zip(self.blocks, lifted, strict=True):
            rows = np.full(block.weights.shape, -1)
            used = block.constrained
            rows[0] = 0
            rows[1:][used] = np.arange(count, count + used.sum())
            count += int(used.sum())
            floors.append(np.where(free, -np.inf, block.floor * block.weights[1:])[used])
            ceilings.append(np.where(free, np.inf, block.ceiling * block.weights[1:])[used])
            self._rows.append(rows)
        for rows in self._rows:
            rows[rows < 0] = count
        self.floor, self.ceiling = np.concatenate(floors), np.concatenate(ceilings)
        self.floor = np.where(self.ceiling - self.floor < NO_WIDTH, self.ceiling, self.floor)
        self._output_rows = _flat(self._rows)
        self._output_weights = _flat(block.weights for block in self.blocks)

    def _index_derivatives(self) -> None:
        """Work out where each entry of the batches' derivatives stands in the gradient, Jacobian and Hessian."""
        first_rows, first_columns, first_weights, second_rows, second_columns = [], [], [], [], []
        for block, rows, offset in zip(self.blocks, self._rows, self._ends, strict=False):
            variables = offset + np.arange(block.start.size).reshape(block.start.shape)
            _, outputs, columns = block.program.first_order
            first_rows.append(rows[outputs])
            first_columns.append(variables[columns])
            first_weights.append(block.weights[outputs])
            _, down, across = block.program.second_order
            second_rows.append(variables[down])
            second_columns.append(variables[across])
        rows, columns = _flat(first_rows), _flat(first_columns)
        self._first_factors = _flat(first_weights) * self._scale[columns]
        self._in_gradient = np.flatnonzero(rows == 0)
        self._in_jacobian = np.flatnonzero((rows > 0) & (rows <= self.floor.size))
        self._gradient_columns = columns[self._in_gradient]
        self._jacobian_structure = rows[self._in_jacobian] - 1, columns[self._in_jacobian]
        # IPOPT refuses constraints without a single derivative, such as waste where nothing decays.
        self._all_constant = self.floor.size > 0 and self._in_jacobian.size == 0
        if self._all_constant:
            self._jacobian_structure = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
        self._hessian_structure = _flat(second_rows), _flat(second_columns)
        self._second_factors = (
            self._scale[self._hessian_structure[0]] * self._scale[self._hessian_structure[1]]
        )

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Split an array with one entry for each variable into an array for each batch."""
        spans = zip(self.blocks, self._ends, self._ends[1:], strict=False)
        return [flat[first:last].reshape(block.start.shape) for block, first, last in spans]

    def points(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the solver's variables in the user's units, as an array for each batch."""
        return self._unscaled(np.where(self.infeasible, np.nan, x))

    def _unscaled(self, x: np.ndarray) -> list[np.ndarray]:
        return self.split(self._origin + self._scale * x)

    def _evaluate(self, x: np.ndarray) -> None:
        # A solver asks for the values and the first derivatives at each point, and one pass gives them all.
        if x.tobytes() == self._evaluated_at:
            return
        values, slopes = [], []
        for block, point in zip(self.blocks, self._unscaled(x), strict=True):
            result = block.program.first_order.function(point, block.parameters)
            values.append(result[: len(block.weights)])
            slopes.append(result[len(block.weights) :])
        self._sums = np.bincount(self._output_rows, _flat(values) * self._output_weights)
        self._slopes = _flat(slopes) * self._first_factors
        self._evaluated_at = x.tobytes()

    def objective(self, x: np.ndarray) -> float:
        self._evaluate(x)
        return float(self._sums[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        gradient = np.zeros(x.size)
        gradient[self._gradient_columns] = self._slopes[self._in_gradient]
        return gradient

    def constraints(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        return self._sums[1 : 1 + self.floor.size]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        return np.zeros(1) if self._all_constant else self._slopes[self._in_jacobian]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian_structure

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        factors = np.concatenate([[objective_factor], multipliers, [0.0]])
        parts = (
            block.program.second_order.function(point, block.parameters, factors[rows] * block.weights)
            for block, point, rows in zip(self.blocks, self._unscaled(x), self._rows, strict=True)
        )
        return _flat(parts) * self._second_factors

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hessian_structure


def _flat(arrays: Iterator[np.ndarray] | Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])
