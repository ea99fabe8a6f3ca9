"""Evaluate a CasADi function for many problems at once: in CasADi's own loop, or translated to NumPy."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

#: This lock guards CasADi's symbolic layer, which keeps global state.
COMPILING = threading.RLock()
#: Below this many problems, CasADi's own loop beats the fixed cost of one NumPy call per operation.
_NUMPY_FROM = 400
#: A function with this many operations takes a while to translate, and gains much from each call.
_LONG = 800
#: A function keeps buffers for every small number of problems, and to bound its memory, for only a few larger ones.
_SMALL, _MOST_LARGE = 32, 3
#: A translated function takes the inputs, and an array with a row for each output.
OnArrays = Callable[[list[np.ndarray], np.ndarray], None]


class VectorFunction:
    """Scalar formulas of scalar inputs, applied across arrays that broadcast together."""

    def __init__(self, inputs: Any, outputs: Any, long_from: int = 250) -> None:
        """Compile the outputs. `long_from` is the number of problems from which NumPy pays if the function is long."""
        with COMPILING:
            self._formulas = [inputs], [casadi.densify(outputs)]
            self._function = casadi.Function("f", *self._formulas)
        self._output_count = outputs.numel()
        self._numpy_from = long_from if self._function.n_instructions() > _LONG else _NUMPY_FROM
        self._buffers = threading.local()
        self._last: tuple[list[np.ndarray], np.ndarray] | None = None

    def __call__(self, *groups: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        """Return one row for each output. Each group holds inputs, as the rows of an array or as a list of arrays."""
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
        """Evaluate, or return the last result if the inputs are the same. The caller must not change it.

        This pays because scaling and the solver both ask for the values at the same start.
        """
        last = self._last
        if last is None or not all(map(np.array_equal, groups, last[0])):
            self._last = last = [group.copy() for group in groups], self(*groups)
        return last[1]

    def _in_casadi(
        self, groups: Sequence[Any], shape: tuple[int, ...], size: int, result: np.ndarray
    ) -> None:
        buffers = vars(self._buffers).setdefault("by_size", {})
        if size not in buffers:
            large = [each for each in buffers if each > _SMALL]
            if size > _SMALL and len(large) >= _MOST_LARGE:
                del buffers[large[0]]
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
    casadi.OP_IF_ELSE_ZERO: "masked({}, {})",
}


class _Step(NamedTuple):
    """One of a CasADi function's instructions."""

    operation: int
    #: Earlier steps, by their index.
    operands: tuple[int, ...]
    #: A constant's value, or the position of an input or an output.
    number: Any = None


def on_arrays(function: Any) -> OnArrays | None:
    """Translate a CasADi function's instructions to a NumPy function; return None if one has no translation."""
    steps = list(_steps(function))
    if any(step.number is None and step.operation not in _SOURCE for step in steps):
        return None
    namespace: dict[str, Any] = {"np": np, "masked": _masked}
    lines = _with_reused_names(_lines(steps, namespace))
    # Only the operations above and whole numbers go into this text.
    exec("\n    ".join(["def evaluate(inputs, outputs):", "pass", *lines]), namespace)
    return namespace["evaluate"]


def _masked(mask: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return the value where the mask has all its bits, and 0 where it has none, faster than `np.where` does."""
    return (np.asarray(value, np.float64).view(np.int64) & mask).view(np.float64)


def _steps(function: Any) -> Iterator[_Step]:
    """Yield a function's instructions, with earlier steps as operands in place of CasADi's reused registers."""
    written: dict[int, int] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        operands, target = function.instruction_input(index), function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            yield _Step(operation, (written[operands[0]],), target[1])
            continue
        if operation == casadi.OP_INPUT:
            yield _Step(operation, (), operands[1])
        elif operation == casadi.OP_CONST:
            yield _Step(operation, (), function.instruction_constant(index))
        else:
            yield _Step(operation, tuple(written[slot] for slot in operands))
        written[target[0]] = index


#: The value that a line sets; its source, with a gap for each operand; and those operands.
_Line = tuple[int, str, tuple[int, ...]]


def _lines(steps: list[_Step], namespace: dict[str, Any]) -> list[_Line]:
    """Return a line of source for each step, and put the constants into `namespace`."""
    lines: list[_Line] = []
    masks: dict[int, int] = {}
    for index, (operation, operands, number) in enumerate(steps):
        if operation == casadi.OP_CONST:
            # NumPy would convert a float anew for each operation.
            namespace[f"c{index}"] = np.array(number)
            lines.append((index, f"c{index}", ()))
        elif operation == casadi.OP_INPUT:
            lines.append((index, f"inputs[{number}]", ()))
        elif operation == casadi.OP_OUTPUT:
            lines.append((index, f"outputs[{number}] = {{}}", operands))
        elif operation == casadi.OP_IF_ELSE_ZERO:
            test, value = operands
            if test not in masks:
                masks[test] = len(steps) + test
                lines.append((masks[test], "({} != 0) * np.int64(-1)", (test,)))
            lines.append((index, _SOURCE[operation], (masks[test], value)))
        else:
            lines.append((index, _SOURCE[operation], operands))
    return lines


def _with_reused_names(lines: list[_Line]) -> list[str]:
    """Write out the lines that some output needs. A name is reused once its value is spent, which frees the array."""
    names: dict[int, str] = {}
    free: list[str] = []
    texts = []
    for value, source, operands in reversed(lines):
        if value in names:
            free.append(names.pop(value))
            source = f"{free[-1]} = {source}"
        elif not source.startswith("outputs"):
            continue
        for each in operands:
            if each not in names:
                names[each] = free.pop() if free else f"w{len(names)}"
        texts.append(source.format(*(names[each] for each in operands)))
    return texts[::-1]
