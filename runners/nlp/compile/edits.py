"""Let a user's function edit a row's models, and state all that it did."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var
from pyomo.core.expr import replace_expressions

from formulations.cycle import Unknown
from formulations.elementary import is_same
from formulations.errors import InputError
from formulations.formulation import Formulation, per_formulation
from formulations.inputs import INPUTS, Input, label
from formulations.limits import LIMITS
from formulations.model import Assembled, Parameter, add_parameter, assemble
from formulations.tape import record
from runners.nlp.compile.compiled_regime import CompiledRegime, stated, statements_of
from runners.nlp.compile.edit_checks import Unedited, refuse_what_cannot_be_honoured
from runners.nlp.compile.special_sets import replace_ordered_sets
from runners.nlp.compile.symbolic_problem import (
    SymbolicProblem,
    draft_of,
    free_decisions,
    is_set_by_the_engine,
)

#: The exact forms still hold after an edit of these.
_BESIDE_THE_FLOWS = {
    "demand_rate", "stock_time", "backlog_time", "fill_rate", "ordering", "holding", "backlogging", "lost_sales",
    "spoilage", "extra_cost", "gross_margin", "running_cost", "profit",
}  # fmt: skip


@dataclass
class Edited:
    statements: tuple[CompiledRegime, ...]
    #: The statements' parameters, and the inputs as the function left them.
    values: dict[str, float]
    #: It set inputs to numbers and added constraints, and did no more.
    only_restricts: bool


def edited(
    formulation: Formulation,
    values: Mapping[str, float],
    customize: Callable[[Any], object],
    row: Mapping[Any, Any],
) -> Edited:
    """`values` are the row's inputs, with NaN for those that it leaves out."""
    limits = [name for name in LIMITS if not math.isnan(values.get(name, math.nan))]
    statements: list[CompiledRegime] = []
    numbers: dict[str, float] = {}
    inputs: list[dict[str, float]] = []
    only_restricts = True
    for regime in formulation.regimes:
        assembled = assemble(formulation, regime, values)
        m = assembled.model
        for name in limits:
            if name not in formulation.numbers:
                add_parameter(m, name, values[name])
        m.row = row
        before = Unedited(m)
        customize(m)
        draft, changed = _draft(assembled, formulation, before)
        inputs.append(_inputs(m, before, formulation))
        only_restricts &= not changed and not draft.variables
        for statement, recording in stated(draft, _own_numbers(formulation)):
            names = [
                leaf.name
                if isinstance(leaf, Param) and leaf.parent_block() is None and is_set_by_the_engine(leaf.name)
                else f"{len(statements)}:{index}"
                for index, leaf in enumerate(recording.parameters)
            ]
            numbers.update(zip(names, recording.parameter_values().tolist(), strict=True))
            statements.append(replace(statement, parameters=tuple(names)))
    for name in limits:
        if len({each[name] for each in inputs}) > 1:
            raise InputError(
                f"customize gives {name} another value in each scenario; add a Constraint instead"
            )
    only_restricts &= all(each == inputs[0] for each in inputs) and len(statements) == len(inputs)
    numbers = {name: number for name, number in numbers.items() if not is_set_by_the_engine(name)}
    return Edited(tuple(statements), numbers | inputs[0], only_restricts)


@per_formulation
def _own_numbers(formulation: Formulation) -> frozenset[float]:
    """The numbers in the model's own formulas, which are the same on every row."""
    steps = (step for statement in statements_of(formulation) for step in statement.tape.steps)
    return frozenset(number for kind, number in steps if kind == "constant")


def _draft(
    assembled: Assembled, formulation: Formulation, before: Unedited
) -> tuple[SymbolicProblem, set[str]]:
    """The draft of the edited model, and the names of the formulas that changed."""
    m = assembled.model
    refuse_what_cannot_be_honoured(assembled, before)
    replace_ordered_sets(m)
    replaced = _replacements(m, before)
    changed = {
        name for name, formula in before.formulas.items() if before.components[name].expr is not formula
    }
    changed |= replaced.keys()
    _state_bounds(assembled, before)
    for name in sorted(changed & assembled.cycle.bypassed):
        raise InputError(
            f"customize changes {name}, which this row's money does not read, as prices or costs change within "
            "the cycle; edit the amount of money instead"
        )

    users_own = {each.local_name for each in m.component_objects(Expression)} - before.components.keys()
    draft = draft_of(assembled, formulation, hidden=users_own)
    draft.substitutions = [*_still_valid(assembled, before, changed), *replaced.values()]
    known = {id(each) for each in before.components.values()}
    added = {
        each.name: each for each in m.component_data_objects(Var) if id(each) not in known and not each.fixed
    }
    for name in sorted(added.keys() & draft.outputs.keys()):
        raise InputError(f"customize adds the variable {name}, whose name perishopt uses; give it another")
    draft.unknowns += map(_unknown, added.values())
    draft.outputs |= added
    draft.variables = tuple(added)
    return draft, changed


def _still_valid(assembled: Assembled, before: Unedited, changed: set[str]) -> list[tuple[Any, Any]]:
    """The solver's own forms of the model's formulas, less those that an edit has outdated."""
    flows_hold = all(name in _BESIDE_THE_FLOWS or name not in before.formulas for name in changed)
    forms = assembled.cycle.substitutions + (assembled.cycle.exact if flows_hold else [])
    if changed & {"gross_margin", "running_cost"}:
        forms.append(assembled.by_margin)
    outdated = {id(before.components[name]) for name in changed}
    return [pair for pair in forms if id(pair[0]) not in outdated]


def _replacements(m: Any, before: Unedited) -> dict[str, tuple[Any, Any]]:
    """By name: the component that the formulas refer to, and what now stands for it."""
    found = {}
    for name, old in before.components.items():
        new = m.component(name)
        if isinstance(old, Constraint | Objective):
            continue
        was = old.value if isinstance(old, Parameter) else getattr(old, "expr", None)
        if new is not old:
            if isinstance(new, Expression):
                new.expr = replace_expressions(
                    new.expr,
                    {id(old): was},
                    descend_into_named_expressions=False,
                    remove_named_expressions=False,
                )
            found[name] = old, new
        elif isinstance(old, Parameter) and hasattr(was, "is_expression_type"):
            found[name] = old, was
    return found


def _inputs(m: Any, before: Unedited, formulation: Formulation) -> dict[str, float]:
    """The inputs that are still numbers."""
    rules: dict[str, Input] = INPUTS | {
        entry.name: entry for each in formulation.variations for entry in each.inputs
    }
    found = {}
    for name, old in before.components.items():
        if isinstance(old, Parameter):
            new = m.component(name)
            number = old.value if new is old else new
            if hasattr(number, "is_expression_type"):
                if record([number], integers=True).variables:
                    if name in LIMITS and name not in formulation.numbers:
                        raise InputError(f"the limit {name} must stay a number; add a Constraint instead")
                    continue
                number = number()
            if not rules[name].allows(number):
                raise InputError(
                    f"customize sets {label(name)} to {number}, but it must be {rules[name].requirement}"
                )
            found[name] = float(number)
    return found


def _state_bounds(assembled: Assembled, before: Unedited) -> None:
    """Turn what the function fixed or bounded into bounds of unknowns, or else into constraints."""
    m = assembled.model
    _hold_fixed_variables_to_their_bounds(m)
    decisions = {each.name for each in free_decisions(assembled)}
    for name, own in before.bounds.items():
        variable = m.component(name)
        if name not in decisions:
            _bounds_to_constraint(m, variable, own)
        elif variable.fixed:
            variable.bounds = variable.value, variable.value
            variable.unfix()


def _hold_fixed_variables_to_their_bounds(m: Any) -> None:
    """Fixing a variable does not lift its bounds, so one that is fixed outside them leaves no policy."""
    for variable in list(m.component_data_objects(Var)):
        if variable.fixed and variable.value is None:
            raise InputError(f"the variable {variable.name} is fixed, but has no value")
        # The model's own bounds on the cycle and the price are regimes and defaults, which the engine keeps.
        if variable.fixed and variable.local_name not in ("price", "stockout_time", "cycle_length"):
            low, high = variable.bounds
            if (low is not None and variable.value < low) or (high is not None and variable.value > high):
                name = f"bounds_of_{variable.name}".replace(".", "_")
                m.add_component(name, Constraint(expr=(low, variable, high)))


def _bounds_to_constraint(m: Any, variable: Any, own: tuple[Any, Any]) -> None:
    """`model.price.setub(30)` and `model.cycle_length.fix(2)` then hold, and get a dual, like any constraint."""
    if not variable.is_continuous():
        raise InputError(
            f"the variable {variable.name} is not continuous; for a grid, give price_step or cycle_step instead"
        )
    bounds = variable.lower, variable.upper
    low, high = (None if is_same(new, old) else new for new, old in zip(bounds, own, strict=True))
    if variable.fixed:
        if low is not None or high is not None:
            m.add_component(f"bounds_of_{variable.name}", Constraint(expr=(low, variable, high)))
        low = high = variable.value
    variable.unfix()
    if low is not None or high is not None:
        m.add_component(f"{variable.name}_bounds", Constraint(expr=(low, variable, high)))


def _unknown(variable: Any) -> Unknown:
    if not variable.is_continuous() and not (variable.is_integer() and None not in variable.bounds):
        raise InputError(
            f"the variable {variable.name} is not continuous, so it must be an integer with both bounds, "
            "such as bounds=(0, 20)"
        )
    return Unknown(
        variable.name, variable, variable.lower, variable.upper, None, variable.value, variable.is_integer()
    )
