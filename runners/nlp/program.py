"""Compile a tape with CasADi, to functions for its values and its exact sparse derivatives."""

from functools import cached_property, lru_cache, partial, reduce
from typing import Any, NamedTuple

import casadi
import numpy as np

from formulations.tape import ARITHMETIC, FUNCTIONS, ON_ARRAYS, Tape
from runners.nlp.functions import COMPILING, VectorFunction


def _binary(operation: int) -> Any:
    """Return CasADi's operation as a function. It takes a seventh of the time of the Python operator."""
    return partial(casadi.SX.binary, operation)


_ADD = _binary(casadi.OP_ADD)
_ON_SYMBOLS = ARITHMETIC | {name: getattr(casadi, name) for name in FUNCTIONS}
_ON_SYMBOLS |= {
    # Tapes share most of their constants, and CasADi is slow to convert a float.
    "constant": lru_cache(maxsize=4096)(casadi.SX),
    "sum": lambda *terms: reduce(_ADD, terms),
    "power": _binary(casadi.OP_POW),
    "at_most": _binary(casadi.OP_LE),
    "log": partial(casadi.SX.unary, casadi.OP_LOG),
    "product": _binary(casadi.OP_MUL),
    "quotient": _binary(casadi.OP_DIV),
    "negation": partial(casadi.SX.unary, casadi.OP_NEG),
    "exp": partial(casadi.SX.unary, casadi.OP_EXP),
    "abs": casadi.fabs,
    "ceil": casadi.ceil,
    "floor": casadi.floor,
    "if": casadi.if_else,
}


class Derivatives(NamedTuple):
    """A function whose last outputs are the entries of a sparse matrix, and where those stand in it."""

    function: VectorFunction
    rows: np.ndarray
    columns: np.ndarray


class Program:
    """Functions of variables and parameters. In a nonlinear program, output 0 is the objective."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        with COMPILING:
            self.variables = casadi.SX.sym("x", tape.variable_count)
            self.parameters = casadi.SX.sym("p", tape.parameter_count)
            leaves = (casadi.vertsplit(vector) for vector in (self.variables, self.parameters))
            self.outputs = casadi.vertcat(casadi.SX(0, 1), *tape.replay(_ON_SYMBOLS, *leaves))

    @cached_property
    def values(self) -> VectorFunction:
        """The function from (variables, parameters) to the outputs."""
        with COMPILING:
            return VectorFunction(
                casadi.vertcat(self.variables, self.parameters), self.outputs, long_from=5000
            )

    @cached_property
    def first_order(self) -> Derivatives:
        """The function from (variables, parameters) to the outputs, followed by the Jacobian's entries."""
        with COMPILING:
            # The objective is kept apart, as its dense row would force one derivative sweep for each constraint.
            parts = (self.outputs[0], self.outputs[1:, 0])
            entries, rows, columns = _entries(
                casadi.vertcat(*(casadi.jacobian(f, self.variables) for f in parts))
            )
            inputs = casadi.vertcat(self.variables, self.parameters)
            return Derivatives(VectorFunction(inputs, casadi.vertcat(self.outputs, entries)), rows, columns)

    @cached_property
    def second_order(self) -> Derivatives:
        """The function from (variables, parameters, weights) to the lower triangle of the weighted outputs' Hessian."""
        with COMPILING:
            weights = casadi.SX.sym("w", len(self.tape.outputs))
            hessian, _ = casadi.hessian(casadi.dot(weights, self.outputs), self.variables)
            entries, rows, columns = _entries(casadi.tril(hessian))
            inputs = casadi.vertcat(self.variables, self.parameters, weights)
            return Derivatives(VectorFunction(inputs, entries), rows, columns)


@lru_cache(maxsize=256)
def compiled(tape: Tape) -> Program:
    """Return the program of a tape, which equal tapes share."""
    return Program(tape)


def _entries(matrix: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the nonzero entries of a symbolic matrix, with their rows and columns."""
    rows, columns = matrix.sparsity().get_triplet()
    return casadi.vertcat(casadi.SX(0, 1), *matrix.nonzeros()), np.array(rows, int), np.array(columns, int)


def specialised(tape: Tape, parameters: np.ndarray) -> tuple[Tape, np.ndarray]:
    """Simplify a tape for the values that its parameters have now, and return it with the values that it keeps.

    It drops what a zero multiplies and the branches not taken, and makes exponents constants. Otherwise w·log(y) at
    w = 0, or the curvature of x**p at p = 1, would be 0·∞. Other parameters stay, so that new numbers need no new
    compilation.
    """
    steps: list[tuple[str, Any]] = []
    #: Each old step's place among the new, and the value of each new step that no variable moves.
    places: list[int] = []
    known: dict[int, float] = {}

    def add(name: str, operands: Any, number: float | None = None) -> int:
        steps.append((name, operands))
        if number is not None:
            known[len(steps) - 1] = number
        return len(steps) - 1

    def constant(number: float) -> int:
        return add("constant", float(number), number)

    def operation(name: str, operands: tuple[int, ...]) -> int:
        numbers = [known.get(operand) for operand in operands]
        if name == "if" and numbers[0] is not None:
            return operands[1 if numbers[0] else 2]
        if name == "product" and 0 in numbers or name == "quotient" and numbers[0] == 0 != numbers[1]:
            return constant(0.0)
        if None not in numbers:
            return add(name, operands, float(ON_ARRAYS[name](*np.array(numbers))))
        if name == "power" and numbers[1] is not None:
            return add(name, (operands[0], constant(numbers[1]))) if numbers[1] else constant(1.0)
        return add(name, operands)

    with np.errstate(all="ignore"):
        for name, operands in tape.steps:
            if name == "variable":
                places.append(add(name, operands))
            elif name == "parameter":
                places.append(add(name, operands, parameters[operands]))
            elif name == "constant":
                places.append(constant(operands))
            else:
                places.append(operation(name, tuple(places[operand] for operand in operands)))
    outputs = tuple(places[output] for output in tape.outputs)
    whole = Tape(tuple(steps), outputs, tape.variable_count, tape.parameter_count)
    simplified, kept = whole.select(range(len(outputs)))
    return simplified, parameters[kept]
