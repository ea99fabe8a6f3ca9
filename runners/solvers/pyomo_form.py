"""A solver's problem as a Pyomo model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Expression, Objective, Var, quicksum
from pyomo.core import expr as pyomo_functions

from runners.nlp.problem_batch import ProblemBatch
from runners.solvers.algebra import Algebra, Row
from runners.solvers.operations import operations_of

ON_PYOMO = operations_of(pyomo_functions)


def to_pyomo(blocks: Sequence[ProblemBatch], shared: Sequence[float]) -> Any:
    """Its variables `x` are in the order of a `Stack`."""
    model = ConcreteModel(name="perishopt problem")
    model.x = Var(range(sum(block.start.size for block in blocks)), initialize=0.0)
    model.constraints = ConstraintList()
    costs, taken, first = [], [], 0
    for block in blocks:
        places = first + np.arange(block.start.size).reshape(block.start.shape)
        first += block.start.size
        for index in range(len(block)):
            algebra = Algebra.for_local_search(block[index : index + 1])
            x = [model.x[place] for place in places[:, index].tolist()]
            for variable, bounds in zip(x, algebra.bounds(), strict=True):
                variable.bounds = bounds
            terms = algebra.terms(ON_PYOMO, algebra.unscaled(x), naming_shared_terms(algebra))
            outputs = [terms[step] for step in algebra.tape.outputs]
            costs.append(float(block.weights[0, index]) * outputs[0])
            taken.append(outputs[len(outputs) - len(shared) :])
            add_rows(model.constraints, algebra.rows(terms))
    for place, capacity in enumerate(shared):
        weight = float(blocks[0].weights[place - len(shared), 0])
        model.constraints.add(weight * quicksum(each[place] for each in taken) <= weight * capacity)
    model.objective = Objective(expr=quicksum(costs))
    return model


def naming_shared_terms(algebra: Algebra) -> Any:
    """For `Algebra.terms`: a term that is used again gets a name, so that a writer states it once."""

    def substitute(step: int, term: Any) -> Any:
        if (
            step not in algebra.shared_steps
            or isinstance(term, float)
            or algebra.tape.dependence[step].linear
        ):
            return term
        named = Expression(expr=term, name=f"term_{step}")
        named.construct()
        return named

    return substitute


def add_rows(constraints: Any, rows: Sequence[Row]) -> None:
    for floor, body, ceiling in rows:
        if not isinstance(body, float):
            constraints.add(body == floor if floor == ceiling else (floor, body, ceiling))
