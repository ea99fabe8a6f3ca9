"""A tape simplified for the values that its parameters have now."""

from typing import Any

import numpy as np

from formulations.tape import ON_ARRAYS, Tape


def specialised(tape: Tape, parameters: np.ndarray) -> tuple[Tape, np.ndarray]:
    """Drop what a zero multiplies and the branches not taken, and make exponents constants.

    Otherwise w·log(y) at w = 0, or the curvature of x**p at p = 1, would be 0·∞. Other parameters stay, so
    that new numbers need no new compilation. Returns the tape, and the values of the parameters that it keeps.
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
