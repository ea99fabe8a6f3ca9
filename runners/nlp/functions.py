"""A CasADi function evaluated for many problems at once."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

#: CasADi's symbolic layer keeps global state.
COMPILING = threading.RLock()
#: Below this many problems, CasADi's own loop beats the fixed cost of one NumPy call per operation.
_NUMPY_FROM = 400
_SOURCE = {
    casadi.OP_ADD: "{} + {}",
    casadi.OP_SUB: "{} - {}",
    casadi.OP_MUL: "{} * {}",
    casadi.OP_DIV: "{} / {}",
    casadi.OP_NEG: "-{}",
    casadi.OP_TWICE: "2.0 * {}",
    casadi.OP_SQ: "np.square({})",
    casadi.OP_INV: "1.0 / {}",
    casadi.OP_SQRT: "np.sqrt({})",
    casadi.OP_EXP: "np.exp({})",
    casadi.OP_LOG: "np.log({})",
    casadi.OP_SIN: "np.sin({})",
    casadi.OP_COS: "np.cos({})",
    casadi.OP_TAN: "np.tan({})",
    casadi.OP_ATAN: "np.arctan({})",
    casadi.OP_TANH: "np.tanh({})",
    casadi.OP_POW: "np.power({}, {})",
    casadi.OP_CONSTPOW: "np.power({}, {})",
    casadi.OP_LE: "({} <= {}) * 1.0",
    casadi.OP_LT: "({} < {}) * 1.0",
    casadi.OP_NOT: "1.0 - ({} != 0)",
    casadi.OP_IF_ELSE_ZERO: "np.where({}, {}, 0.0)",
}


class VectorFunction:
    """Scalar formulas of scalar inputs, applied across arrays that broadcast together."""

    def __init__(self, inputs: Any, outputs: Any) -> None:
        with COMPILING:
            self._function = casadi.Function("f", [inputs], [casadi.densify(outputs)], {"cse": True})
        self._output_count = outputs.numel()
        self._buffers = threading.local()

    def __call__(self, *groups: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        """One row per output. Each group holds inputs: the rows of an array, or a list of arrays."""
        shapes = {
            shape
            for group in groups
            for shape in (
                [group.shape[1:]] if isinstance(group, np.ndarray) else (row.shape for row in group)
            )
        }
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        size = math.prod(shape)
        result = np.empty((self._output_count, *shape))
        if size >= _NUMPY_FROM and self._on_arrays:
            self._on_arrays([row for group in groups for row in group], result)
        elif size:
            self._in_casadi(groups, shape, size, result)
        return result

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
    def _on_arrays(self) -> Callable[[list[np.ndarray], np.ndarray], None] | None:
        """CasADi's instructions as a NumPy function; None if it holds an operation that is not listed."""
        function, lines = self._function, ["def evaluate(inputs, outputs):", "pass"]
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            operands, target = function.instruction_input(index), function.instruction_output(index)
            if operation == casadi.OP_INPUT:
                lines.append(f"w{target[0]} = inputs[{operands[1]}]")
            elif operation == casadi.OP_OUTPUT:
                lines.append(f"outputs[{target[1]}] = w{operands[0]}")
            elif operation == casadi.OP_CONST:
                lines.append(f"w{target[0]} = {function.instruction_constant(index)!r}")
            elif operation in _SOURCE:
                lines.append(
                    f"w{target[0]} = " + _SOURCE[operation].format(*(f"w{slot}" for slot in operands))
                )
            else:
                return None
        namespace: dict[str, Any] = {"np": np, "inf": math.inf, "nan": math.nan}
        exec("\n    ".join(lines), namespace)  # only the operations above and numbers go into this text
        return namespace["evaluate"]
