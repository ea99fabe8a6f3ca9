"""The paper's profit is linear in demand and in price, so each cycle's best price has a closed form."""

from functools import lru_cache

import casadi
import numpy as np

from formulations.columns import Items
from formulations.formulation import Formulation, Regime
from formulations.model import assemble
from runners.engine.shapes import with_multipliers
from runners.nlp.compile.compiled_regime import stated
from runners.nlp.compile.symbolic_problem import draft_of
from runners.nlp.functions import COMPILING, VectorFunction
from runners.nlp.program import compiled


def cycle_terms(items: Items, scenario: int, stocked: np.ndarray, shortage: np.ndarray) -> np.ndarray:
    """Share, cost and fixed in profit = d·(share·p − cost) − fixed; then the peak stock and the order at d = 1."""
    outputs = with_multipliers(items, ("profit", "peak_stock", "order_quantity"))
    function, parameters = _compiled(items.formulation, scenario, outputs)
    return function([stocked, shortage], [items.values[name] for name in parameters])


@lru_cache(maxsize=64)
def _compiled(
    formulation: Formulation, scenario: int, names: tuple[str, ...]
) -> tuple[VectorFunction, list[str]]:
    with COMPILING:
        assembled = assemble(formulation, Regime(scenario))
        free_demand = assembled.cycle.unknown("demand")
        assembled.cycle.substitutions.append((assembled.model.demand_rate, free_demand))
        ((statement, recording),) = stated(draft_of(assembled, formulation))
        tape, kept = statement.tape.select(statement.positions[name] for name in names)
        program = compiled(tape)
        variables, outputs = program.variables, program.outputs
        price, demand = variables[0], variables[3]
        per_unit = casadi.jacobian(outputs[0], demand)
        terms = casadi.vertcat(casadi.jacobian(per_unit, price), -per_unit, -outputs[0])
        at_zero = casadi.substitute(terms, casadi.vertcat(price, demand), casadi.SX.zeros(2))
        at_one = casadi.substitute(outputs[1:], demand, casadi.SX(1))
        inputs = casadi.vertcat(variables[1:3], program.parameters)
        function = VectorFunction(inputs, casadi.vertcat(at_zero, at_one))
    return function, [recording.parameters[index].name for index in kept]
