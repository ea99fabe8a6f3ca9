"""CasADi's instructions, rewritten as a NumPy function."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi
import numpy as np

#: It takes the inputs, and an array with a row for each output.
OnArrays = Callable[[list[np.ndarray], np.ndarray], None]
#: So many weighted sums, of so many shared terms, are worth a matrix product. A neural network has them.
_LAYER = 4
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


class _Step(NamedTuple):
    operation: int
    #: Earlier steps, by their index.
    operands: tuple[int, ...]
    #: A constant's value, or the position of an input or an output.
    number: Any = None


class _Sum(NamedTuple):
    #: Of the terms that have a constant factor.
    weights: dict[int, float]
    others: list[int]


def on_arrays(function: Any) -> OnArrays | None:
    """None if `function` holds an operation that is not listed."""
    steps = list(_steps(function))
    if any(step.number is None and step.operation not in _SOURCE for step in steps):
        return None
    namespace: dict[str, Any] = {"np": np, "product": _product}
    lines = _with_reused_names(_lines(steps, namespace))
    # Only the operations above and whole numbers go into this text.
    exec("\n    ".join(["def evaluate(inputs, outputs):", "pass", *lines]), namespace)
    return namespace["evaluate"]


def _steps(function: Any) -> Iterator[_Step]:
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


def _layers(steps: list[_Step]) -> list[dict[int, _Sum]]:
    """Sums, by their last step, that weigh the same terms."""
    uses, sums = Counter(operand for step in steps for operand in step.operands), {}
    for index, (operation, operands, _) in enumerate(steps):
        if operation == casadi.OP_MUL:
            factor, term = sorted(operands, key=lambda each: steps[each].operation != casadi.OP_CONST)
            if steps[factor].operation == casadi.OP_CONST:
                sums[index] = _Sum({term: steps[factor].number}, [])
        elif operation == casadi.OP_ADD:
            total = _Sum({}, [])
            for each in operands:
                # A product is cheap to repeat where it is used twice; a sum is not.
                merges = each in sums and (uses[each] == 1 or steps[each].operation == casadi.OP_MUL)
                part = (
                    (sums.pop if uses[each] == 1 else sums.__getitem__)(each) if merges else _Sum({}, [each])
                )
                total.others.extend(part.others)
                for term, weight in part.weights.items():
                    total.weights[term] = total.weights.get(term, 0) + weight
            sums[index] = total
    alike: dict[frozenset[int], dict[int, _Sum]] = defaultdict(dict)
    for index, total in sums.items():
        alike[frozenset(total.weights)][index] = total
    return [layer for terms, layer in alike.items() if min(len(terms), len(layer)) >= _LAYER]


#: The value that a line sets; its source, with a gap for each operand; and those operands.
_Line = tuple[int, str, tuple[int, ...]]


def _lines(steps: list[_Step], namespace: dict[str, Any]) -> list[_Line]:
    """Constants go into `namespace`. The product of a layer is the value -1, -2, …"""
    products: dict[int, _Line] = {}
    rows: dict[int, _Line] = {}
    for number, layer in enumerate(_layers(steps), 1):
        terms = sorted(next(iter(layer.values())).weights)
        namespace[f"m{number}"] = np.array([[each.weights[t] for t in terms] for each in layer.values()])
        products[min(layer)] = -number, f"product(m{number}" + ", {}" * len(terms) + ")", tuple(terms)
        for row, (index, total) in enumerate(layer.items()):
            rows[index] = index, f"{{}}[{row}]" + " + {}" * len(total.others), (-number, *total.others)

    lines: list[_Line] = []
    for index, (operation, operands, number) in enumerate(steps):
        if index in products:
            lines.append(products[index])
        if operation == casadi.OP_CONST:
            # NumPy would convert a float anew for each operation.
            namespace[f"c{index}"] = np.array(number)
            lines.append((index, f"c{index}", ()))
        elif operation == casadi.OP_INPUT:
            lines.append((index, f"inputs[{number}]", ()))
        elif operation == casadi.OP_OUTPUT:
            lines.append((index, f"outputs[{number}] = {{}}", operands))
        else:
            lines.append(rows.get(index) or (index, _SOURCE[operation], operands))
    return lines


def _with_reused_names(lines: list[_Line]) -> list[str]:
    """Without the lines that no output needs. A name passes on once its value is spent, which frees the array."""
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


def _product(matrix: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    stacked = np.empty((len(terms), *np.broadcast_shapes(*{term.shape for term in terms})))
    for row, term in enumerate(terms):
        stacked[row] = term
    # Unlike BLAS, this starts no threads, and rounds each problem alike wherever it stands.
    return np.einsum("ij,j...->i...", matrix, stacked)
