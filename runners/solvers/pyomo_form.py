"""State a solver's problem as a Pyomo model."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import ConcreteModel, ConstraintList, Expression, Integers, Objective, Var
from pyomo.core import expr as pyomo_functions

from runners.nlp.problem_batch import ProblemBatch
from runners.solvers.algebra import Algebra, Row
from runners.solvers.operations import operations_of

ON_PYOMO = operations_of(pyomo_functions)


def to_pyomo(block: ProblemBatch) -> Any:
    """Return the model of a batch of one problem, in its scaled variables `x`. Any whole numbers are `counts`."""
    algebra = _algebra_of(block)
    model = ConcreteModel(name="perishopt problem")
    model.x = Var(range(block.start.size), initialize=0.0)
    for variable, bounds in zip(model.x.values(), algebra.bounds(), strict=True):
        variable.bounds = bounds
    ranges = [(each.least, each.most) for each in algebra.integers]
    counts = []
    if ranges:
        model.counts = Var(range(len(ranges)), domain=Integers, bounds=lambda _, index: ranges[index])
        counts = list(model.counts.values())
    terms = algebra.terms(ON_PYOMO, algebra.unscaled(list(model.x.values())), naming_shared_terms(algebra))
    model.constraints = ConstraintList()
    add_rows(model.constraints, algebra.rows(terms, counts))
    model.objective = Objective(expr=float(block.weights[0, 0]) * terms[algebra.tape.outputs[0]])
    return model


def _algebra_of(block: ProblemBatch) -> Algebra:
    if any(name == "if" for name, _ in block.program.tape.steps):
        return Algebra.for_local_search(block)
    # A plan comes in plain algebra, and has too many variables for the box to be tried along each.
    high = block.upper.clip(max=block.artificial_upper)[:, 0]
    return Algebra(block, block.lower[:, 0], high, block.program.tape, block.parameters[:, 0])


def naming_shared_terms(algebra: Algebra) -> Any:
    """Return the substitution for `Algebra.terms` that names each term used twice, so that a writer states it once."""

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
    """Add each row that has a variable to a Pyomo `ConstraintList`."""
    for floor, body, ceiling in rows:
        if not isinstance(body, float):
            constraints.add(body == floor if floor == ceiling else (floor, body, ceiling))
