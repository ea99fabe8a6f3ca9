"""The paper's profit is linear in demand and in price, so each cycle's best price has a closed form."""

from dataclasses import replace
from functools import lru_cache

import casadi
import numpy as np

from formulations.columns import Items
from runners.engine.shapes import statements, with_multipliers
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.functions import COMPILING, VectorFunction
from runners.nlp.program import compiled


def cycle_terms(items: Items, scenario: int, stocked: np.ndarray, shortage: np.ndarray) -> np.ndarray:
    """Share, cost and fixed in profit = d·(share·p − cost) − fixed; then the peak stock and the order at d = 1."""
    outputs = with_multipliers(items, ("profit", "peak_stock", "order_quantity"))
    function, parameters = _compile_cycle_terms(statements(items)[scenario - 1], outputs)
    return function([stocked, shortage], [items.values[name] for name in parameters])


@lru_cache(maxsize=64)
def _compile_cycle_terms(
    regime: CompiledRegime, names: tuple[str, ...]
) -> tuple[VectorFunction, tuple[str, ...]]:
    """Compile the terms from the regime's own tape, in which the demand rate becomes a fourth unknown."""
    steps = list(regime.tape.steps)
    steps[regime.tape.outputs[regime.positions["demand_rate"]]] = "variable", 3
    with COMPILING:
        tape, parameters = replace(
            regime, tape=replace(regime.tape, steps=tuple(steps), variable_count=4)
        ).select(names)
        program = compiled(tape)
        variables, outputs = program.variables, program.outputs
        price, demand = variables[0], variables[3]
        per_unit = casadi.jacobian(outputs[0], demand)
        terms = casadi.vertcat(casadi.jacobian(per_unit, price), -per_unit, -outputs[0])
        at_zero = casadi.substitute(terms, casadi.vertcat(price, demand), casadi.SX.zeros(2))
        at_one = casadi.substitute(outputs[1:], demand, casadi.SX(1))
        inputs = casadi.vertcat(variables[1:3], program.parameters)
        return VectorFunction(inputs, casadi.vertcat(at_zero, at_one)), parameters
