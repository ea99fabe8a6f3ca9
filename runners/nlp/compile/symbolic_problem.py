"""Read a regime's outputs, unknowns and constraints from its model, still in Pyomo terms, for the compiler."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Expression, maximize
from pyomo.core.expr import InequalityExpression, RangedExpression

from formulations.cycle import Unknown
from formulations.elementary import components_of, is_pyomo, name_on
from formulations.errors import InputError
from formulations.formulation import Formulation, OwnObjective, Regime
from formulations.integrals.symbols import free_parameter
from formulations.model import MONEY, ItemModel, level
from formulations.units import PRICE

#: The open side of a border ends this share short of it, so that a policy there earns what is stated.
_SHORT_OF = 1e-10
#: The closed side keeps only enough room for rounding.
_ROUNDING_ROOM = 1e-13
#: The outputs that hold what a solver maximises, and a user's own objective as it was written.
MAXIMAND, OBJECTIVE = "maximand", "objective"
#: The parameter that stands for the time, and the prefix of the outputs, in the check by integration.
CLOCK = "clock"
TRACED = "traced "
#: Nothing ever sets these, so all models can share them.
_engine_parameter = cache(free_parameter)


class Relation(NamedTuple):
    """The constraint lower ≤ body ≤ upper, where None is no bound. The other fields are those of `Condition`."""

    lower: Any
    body: Any
    upper: Any
    name: str | None = None
    is_border: bool = False
    quantity: str | None = None


@dataclass
class SymbolicProblem:
    """All that the compiler needs of one regime's model."""

    regime: Regime
    outputs: dict[str, Any]
    unknowns: list[Unknown]
    substitutions: list[tuple[Any, Any]]
    money: tuple[str, ...]
    #: The conditionals that need no regimes of their own.
    smooth: list[Any]
    relations: list[Relation] = field(default_factory=list)
    variables: tuple[str, ...] = ()
    objective: OwnObjective | None = None
    notes: tuple[str, ...] = ()


def is_set_by_the_engine(parameter: str) -> bool:
    """Tell whether a parameter gets its value from the engine, and not from the row."""
    return parameter.startswith(CLOCK)


def read_symbolic_problem(
    item_model: ItemModel, formulation: Formulation, hidden: Container[str] = (), objective: Any = None
) -> SymbolicProblem:
    """Read the problem from a model. Every named expression is an output, unless it is `hidden`.

    `objective` is a user's Pyomo objective, which takes the place of the profit.
    """
    m, cycle = item_model.model, item_model.cycle
    own = None if objective is None else OwnObjective(name_on(m, objective), -int(objective.sense))
    return SymbolicProblem(
        Regime(m.scenario, tuple(m.regime.values()) if formulation.splits else ()),
        _outputs(item_model, formulation, hidden, objective),
        _unknowns(item_model),
        cycle.substitutions + cycle.exact,
        (*MONEY, *item_model.costs),
        cycle.steps.conditionals,
        _relations(item_model),
        objective=own,
        notes=tuple(item_model.notes),
    )


def _outputs(
    item_model: ItemModel, formulation: Formulation, hidden: Container[str], objective: Any
) -> dict[str, Any]:
    """Return by name every formula that the engine may want to evaluate."""
    m = item_model.model
    outputs = {"profit": m.profit, "price": m.price, "unit_cost_paid": item_model.unit_cost}
    outputs |= {name: m.component(name) for name in ("stockout_time", "cycle_length")}
    outputs |= {
        name: each
        for name, each in components_of(m, Expression).items()
        if not (each.is_indexed() or name in hidden)
    }
    outputs |= {decision.name: m.component(decision.name) for decision in item_model.decisions}
    for name in (name for variation in formulation.variations for name in variation.results):
        if m.component(name) is None:
            raise InputError(f"a variation lists {name} as a result, which the model does not have")
        outputs[name] = m.component(name)
    outputs[MAXIMAND] = m.profit.expr
    if objective is not None:
        outputs[OBJECTIVE] = objective.expr
        outputs[MAXIMAND] = objective.expr if objective.sense == maximize else -objective.expr
    if formulation.variations:
        outputs |= {
            TRACED + name: term for name, term in item_model.cycle.traced(_engine_parameter(CLOCK)).items()
        }
    return outputs


def _unknowns(item_model: ItemModel) -> list[Unknown]:
    """Return the solver's unknowns: the price, the cycle's own, and the variations' decisions."""
    m, cycle = item_model.model, item_model.cycle
    unknowns = [Unknown("price", m.price, unit=PRICE), *cycle.unknowns]
    for decision in free_decisions(item_model):
        variable, start = m.component(decision.name), level(m, decision.start)
        bounds = variable.lower, variable.upper
        unknowns.append(
            Unknown(decision.name, variable, *bounds, decision.unit, start, variable.is_integer())
        )
    return unknowns


def free_decisions(item_model: ItemModel) -> list[Any]:
    """Return the variations' decisions that are unknowns themselves, and not formulas of the cycle's unknowns."""
    substituted = {id(each) for each, _ in item_model.cycle.substitutions}
    return [
        each for each in item_model.decisions if id(item_model.model.component(each.name)) not in substituted
    ]


def _relations(item_model: ItemModel) -> list[Relation]:
    """Return the borders of the regime, and the model's constraints that a solver must be given."""
    m, cycle = item_model.model, item_model.cycle
    relations = [Relation(*border, is_border=True) for border in cycle.borders]
    for quantity, lower, upper in item_model.sides:
        below = None if upper is None else upper * (1 - _SHORT_OF)
        relations.append(Relation(lower, m.component(quantity), below, is_border=True, quantity=quantity))
    for constraint in m.component_data_objects(Constraint, active=True):
        name = name_on(m, constraint)
        if (shadow := cycle.shadow_names.get(name, name)) != "":
            relations += (Relation(*bounded, name=shadow) for bounded in _with_constant_bounds(constraint))
    return relations


def _with_constant_bounds(constraint: Any) -> list[tuple[Any, Any, Any]]:
    """Return a constraint as (lower, body, upper). A range with a decision in either end becomes two of these."""
    if isinstance(constraint.expr, RangedExpression):
        lower, body, upper = constraint.expr.args
        if any(is_pyomo(end) and end.is_potentially_variable() for end in (lower, upper)):
            sides = [] if lower is None else [(0.0, body - lower, None)]
            return sides if upper is None else [*sides, (None, body - upper, 0.0)]
    return [constraint.to_bounded_expression()]


def split_at_conditional(problem: SymbolicProblem, conditional: Any) -> list[SymbolicProblem]:
    """Return a problem for each branch of an `Expr_if`, with its test as a border."""
    test, then, otherwise = conditional.args
    if not isinstance(test, InequalityExpression | RangedExpression):
        raise InputError(f"Expr_if({test}) jumps at a single point; give it an inequality")
    strict = test.strict if isinstance(test, RangedExpression) else (test.strict,)
    links = list(zip(test.args, test.args[1:], strict, strict=False))

    def side(branch: Any, *borders: Relation) -> SymbolicProblem:
        substitutions = [*problem.substitutions, (conditional, branch)]
        return replace(problem, substitutions=substitutions, relations=[*problem.relations, *borders])

    return [
        side(then, *(_border(*link) for link in links)),
        *(side(otherwise, _border(high, low, not is_strict)) for low, high, is_strict in links),
    ]


def _border(low: Any, high: Any, strict: bool) -> Relation:
    """Return the border low ≤ high, with room enough that rounding cannot put a policy on the other side."""
    room = _SHORT_OF if strict else _ROUNDING_ROOM
    if isinstance(low, int | float | np.number):
        return Relation(float(low) + room * abs(float(low)), high, None, is_border=True)
    if isinstance(high, int | float | np.number):
        return Relation(None, low, float(high) - room * abs(float(high)), is_border=True)
    return Relation(None, low - high, 0.0, is_border=True)
