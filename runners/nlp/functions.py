"""A CasADi function evaluated for many problems at once."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from runners.nlp.on_arrays import OnArrays, on_arrays

#: CasADi's symbolic layer keeps global state.
COMPILING = threading.RLock()
#: Below this many problems, CasADi's own loop beats the fixed cost of one NumPy call per operation.
_NUMPY_FROM = 400
#: A function with this many operations takes a while to translate, and gains much from each call.
_LONG = 800


class VectorFunction:
    """Scalar formulas of scalar inputs, applied across arrays that broadcast together."""

    def __init__(self, inputs: Any, outputs: Any, long_from: int = 250) -> None:
        """`long_from` is the number of problems from which NumPy pays if the function is long."""
        with COMPILING:
            self._formulas = [inputs], [casadi.densify(outputs)]
            self._function = casadi.Function("f", *self._formulas)
        self._output_count = outputs.numel()
        self._numpy_from = long_from if self._function.n_instructions() > _LONG else _NUMPY_FROM
        self._buffers = threading.local()
        self._last: tuple[list[np.ndarray], np.ndarray] | None = None

    def __call__(self, *groups: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        """One row per output. Each group holds inputs: the rows of an array, or a list of arrays."""
        shapes = set()
        for group in groups:
            shapes.update(
                [group.shape[1:]] if isinstance(group, np.ndarray) else [row.shape for row in group]
            )
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        size = math.prod(shape)
        result = np.empty((self._output_count, *shape))
        if size >= self._numpy_from and self._on_arrays:
            self._on_arrays([row for group in groups for row in group], result)
        elif size:
            self._in_casadi(groups, shape, size, result)
        return result

    def remembering(self, *groups: np.ndarray) -> np.ndarray:
        """For callers that do not change the result. Scaling and the solver both ask for the same start."""
        last = self._last
        if last is None or not all(map(np.array_equal, groups, last[0])):
            self._last = last = [group.copy() for group in groups], self(*groups)
        return last[1]

    def _in_casadi(
        self, groups: Sequence[Any], shape: tuple[int, ...], size: int, result: np.ndarray
    ) -> None:
        buffers = vars(self._buffers).setdefault("by_size", {})
        if size not in buffers:
            if len(buffers) > 16:
                buffers.clear()
            arguments, values = np.empty((size, self._function.nnz_in(0))), np.empty((size, len(result)))
            with COMPILING:
                buffer, evaluate = (self._function.map(size) if size > 1 else self._function).buffer()
            buffer.set_arg(0, arguments.data)
            buffer.set_res(0, values.data)
            buffers[size] = arguments, values, evaluate, buffer
        arguments, values, evaluate, _ = buffers[size]
        slots, first = arguments.T.reshape(-1, *shape), 0
        for group in groups:
            if isinstance(group, np.ndarray) and group.ndim == slots.ndim:
                slots[first : first + len(group)] = group
            else:
                for index, row in enumerate(group, first):
                    slots[index] = row
            first += len(group)
        evaluate()
        result.reshape(-1, size)[:] = values.T

    @cached_property
    def _on_arrays(self) -> OnArrays | None:
        # Finding common subexpressions takes thirty times as long as the rest of compiling, so it waits until now.
        with COMPILING:
            return on_arrays(casadi.Function("f", *self._formulas, {"cse": True}))
