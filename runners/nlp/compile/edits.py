"""Run a user's `customize` function on a row's models, and compile all that it did to them."""

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var, is_constant, maximize, value
from pyomo.core.expr import replace_expressions

from formulations.cycle import Unknown
from formulations.edit_checks import (
    Snapshot,
    VariableState,
    WatchedModel,
    explain_error,
    line_of,
    refuse_lost_edits,
    refuse_returned_rule,
)
from formulations.elementary import components_of, is_pyomo, is_same, name_on
from formulations.errors import InputError
from formulations.formulation import Formulation, Regime, per_formulation
from formulations.inputs import SPELLINGS, label, plain_spelling
from formulations.limits import LIMITS, QUANTITY_UNITS
from formulations.model import ItemModel, Parameter, add_parameter, new_model, state_item
from formulations.schema import schema_for
from formulations.tape import record
from runners.nlp.compile.compiled_regime import (
    CompiledRegime,
    compile_problem,
    compile_regimes,
    without_garbage_collection,
)
from runners.nlp.compile.special_sets import replace_ordered_sets
from runners.nlp.compile.symbolic_problem import (
    SymbolicProblem,
    free_decisions,
    is_set_by_the_engine,
    read_symbolic_problem,
)

#: The cycle's forms that lose fewer digits still hold after an edit of these.
_BESIDE_THE_FLOWS = {
    "demand_rate", "stock_time", "backlog_time", "fill_rate", "ordering", "holding", "backlogging", "lost_sales",
    "spoilage", "extra_cost", "gross_margin", "running_cost", "profit",
}  # fmt: skip


@dataclass
class CustomizedRow:
    """One row's regimes, as `customize` left them."""

    statements: tuple[CompiledRegime, ...]
    #: The values of the regimes' parameters, and the inputs as the function left them.
    values: dict[str, float]
    #: The function set inputs to numbers and added constraints, and did no more.
    only_restricts: bool


@without_garbage_collection()
def customize_row(
    formulation: Formulation,
    values: Mapping[str, float],
    customize: Callable[[Any], object],
    row: Mapping[Any, Any],
    exposed: Container[str] = (),
) -> CustomizedRow:
    """Customize and compile each regime of one row. `values` are its inputs, with NaN for those that it leaves out."""
    regimes = []
    for regime in formulation.regimes:
        editable = EditableRegime(new_model(regime, WatchedModel), formulation, regime, values, row)
        try:
            returned = customize(editable.m)
        except Exception as error:
            # The command line wraps an error in a user's file in an InputError.
            cause = error.__cause__ or error
            if explanation := explain_error(cause):
                raise InputError(f"customize{line_of(cause)}: {explanation}") from None
            raise
        refuse_returned_rule(editable.m, returned)
        regimes.append(editable)
    return compile_edits(regimes, exposed)


def compile_edits(editables: Sequence["EditableRegime"], exposed: Container[str] = ()) -> CustomizedRow:
    """Check and compile the edited regimes of one row. The user's own expressions in `exposed` become outputs.

    A parameter of regime n, counted from 0, is called `n:name` if it is a Param of the model, and else `n:index`.
    """
    regimes: list[CompiledRegime] = []
    numbers: dict[str, float] = {}
    inputs: list[dict[str, float]] = []
    only_restricts = True
    for editable in editables:
        editable.check_edits()
        problem = editable.read_problem(exposed)
        inputs.append(editable.read_inputs())
        only_restricts &= editable.only_restricts and not problem.variables
        for compiled, recording in compile_problem(problem, _own_numbers(editable.formulation)):
            names = tuple(
                _parameter_name(editable.m, leaf, len(regimes), index)
                for index, leaf in enumerate(recording.parameters)
            )
            numbers.update(zip(names, recording.parameter_values().tolist(), strict=True))
            regimes.append(replace(compiled, parameters=names, rewritten_inputs=editable.rewritten_inputs))
    for name in LIMITS.keys() & inputs[0].keys():
        if len({each.get(name) for each in inputs}) > 1:
            raise InputError(
                f"customize gives {name} another value in each scenario; add a Constraint instead"
            )
    if len({each.objective for each in regimes}) > 1:
        raise InputError("customize must leave the same objective, with the same sense, in every scenario")
    only_restricts &= all(each == inputs[0] for each in inputs) and len(regimes) == len(inputs)
    numbers = {name: number for name, number in numbers.items() if not is_set_by_the_engine(name)}
    return CustomizedRow(tuple(regimes), numbers | inputs[0], only_restricts)


@per_formulation
def _own_numbers(formulation: Formulation) -> frozenset[float]:
    """Return the numbers in the model's own formulas, which are the same on every row."""
    steps = (step for regime in compile_regimes(formulation) for step in regime.tape.steps)
    return frozenset(number for kind, number in steps if kind == "constant")


def _parameter_name(m: Any, leaf: Any, regime: int, index: int) -> str:
    """Return the name of the column that gives one leaf of a regime's tape."""
    if isinstance(leaf, Param):
        if leaf.parent_block() is m:
            return f"{regime}:{leaf.local_name}"
        if leaf.parent_block() is None and is_set_by_the_engine(leaf.local_name):
            return leaf.local_name
    return f"{regime}:{index}"


class EditableRegime:
    """One regime of a row, stated on the empty Pyomo block `m` for a user's function to edit."""

    def __init__(
        self,
        m: Any,
        formulation: Formulation,
        regime: Regime,
        values: Mapping[str, float],
        row: Mapping[Any, Any],
    ) -> None:
        self.m, self.formulation, self._row = m, formulation, row
        self.item_model: ItemModel = state_item(m, formulation, regime, values)
        for name in LIMITS:
            if name not in formulation.numbers and not math.isnan(values.get(name, math.nan)):
                add_parameter(m, name, values[name])
        m.row = dict(row)
        if isinstance(m, WatchedModel):
            m.take_unread()
        self.before, self._choices = Snapshot(m), self._read_choices()
        self._starts = {
            name: each.extract_values() for name, each in self.before.components.items() if each.ctype is Var
        }
        #: The names of the model's own components that the function edited, replaced or removed.
        self.changed: list[str] = []
        self.only_restricts = True

    @property
    def rewritten_inputs(self) -> frozenset[str]:
        return frozenset(name for name in self.changed if isinstance(self.before.components[name], Parameter))

    def check_edits(self) -> None:
        """Refuse the edits that the compiler cannot follow, and note those that may have no effect."""
        for name, _ in self._choices.items() - self._read_choices().items():
            raise InputError(
                f"customize changes {name}, which chose the formulas; give it as an input instead"
            )
        self.changed = self.before.changed()
        for name in self.changed:
            self._check_change(name)
        self._check_limit_names()
        replace_ordered_sets(self.m)
        self.item_model.notes += refuse_lost_edits(
            self.m, self.before.components, "customize", schema_for(()).inputs
        )
        self.item_model.notes += self._likely_slips()

    def _likely_slips(self) -> Iterator[str]:
        """Describe the edits that are allowed, but that do not do what their author probably meant."""
        m = self.m
        for name, start in self._starts.items():
            if m.component(name).extract_values() != start and name not in self.changed:
                yield f"the value that customize gives {name} is not used; to hold it, write model.{name}.fix(...)"
        for name in self.changed:
            formula = getattr(m.component(name), "expr", None)
            if (
                name in QUANTITY_UNITS
                and formula is not None
                and is_constant(formula)
                and value(formula) != 0
            ):
                yield f"customize replaces the formula of {name} by a number; to constrain it, add a Constraint"
        for key, cell in m.row.items() if isinstance(m.row, dict) else ():
            if cell is not self._row.get(key) and (symbol := SPELLINGS.get(plain_spelling(str(key)))):
                yield f"customize changes model.row[{key!r}], which the model does not read; set model.{symbol} instead"

    def _read_choices(self) -> dict[str, str]:
        """Return the plain attributes that chose the model's formulas, as text."""
        names = ["scenario", *dict(self.formulation.words), *(["regime"] if self.formulation.splits else [])]
        return {name: repr(getattr(self.m, name, None)) for name in names}

    def _check_change(self, name: str) -> None:
        """Refuse a change to one of the model's own components, unless it is of a kind that takes effect."""
        old, new = self.before.components[name], self.m.component(name)
        if old.ctype is Constraint:
            shadow_names = self.item_model.cycle.shadow_names
            if any(key.partition("[")[0] == name and shadow == "" for key, shadow in shadow_names.items()):
                raise InputError(
                    f"customize lifts or changes {name}, without which the flows have no meaning; "
                    "add a Constraint under another name"
                )
            self.only_restricts = False
        elif new is old:
            if name in self.item_model.cycle.bypassed:
                raise _bypassed(name)
        elif new is None:
            if old.ctype is not Objective:
                raise InputError(
                    f"customize removes {name}, which the model needs; give it a new value instead"
                )
            self.m.add_component(name, old)
            old.deactivate()
        elif old.ctype is Var:
            raise InputError(
                f"customize replaces the variable {name}; bound it, fix it or constrain it instead"
            )
        elif new.is_indexed() or new.ctype not in (
            (Objective, Expression) if old.ctype is Objective else (Param, Var, Expression)
        ):
            raise InputError(
                f"customize replaces {name}, which the model needs, with a {type(new).__name__}; "
                "give the new component another name"
            )
        elif name in self.item_model.cycle.bypassed:
            raise _bypassed(name)

    def _check_limit_names(self) -> None:
        for name in sorted(LIMITS.keys() & vars(self.m).keys() - self.before.components.keys()):
            component = self.m.component(name)
            if component is not None and component.ctype is Constraint and component.active:
                raise InputError(f"the constraint {name} has the name of a built-in limit; give it another")
            if component is not None and component.ctype in (Param, Expression):
                self.item_model.notes.append(f"model.{name} is customize's own, and sets no limit by itself")

    def _own_objective(self) -> Any | None:
        """Return the objective that takes the place of the profit, if there is one."""
        m = self.m
        objectives = list(m.component_data_objects(Objective, active=True))
        if not objectives and m.parent_block() is not None:
            return None
        if len(objectives) != 1:
            raise InputError(
                f"customize leaves {len(objectives)} active objectives; to change the objective, write "
                "model.profit.deactivate() and add one pyo.Objective"
            )
        if objectives[0] is not m.profit:
            return objectives[0]
        if m.profit.sense != maximize:
            raise InputError(
                "customize minimises profit; give it sense=pyo.maximize, or write model.profit.deactivate() "
                "and add a pyo.Objective under another name"
            )
        return None

    def read_problem(self, exposed: Container[str]) -> SymbolicProblem:
        """Return the problem that the edited model states."""
        m, before = self.m, self.before
        objective = self._own_objective()
        replacements = self._replacements()
        formulas = {
            name for name in self.changed if before.components[name].ctype in (Expression, Objective)
        } | replacements.keys()
        self.only_restricts &= not formulas and objective is None
        self._state_bounds()

        users_own = components_of(m, Expression).keys() - before.components.keys()
        hidden = {name for name in users_own if name not in exposed}
        problem = read_symbolic_problem(self.item_model, self.formulation, hidden, objective)
        problem.outputs |= {name: old for name, (old, _) in replacements.items() if old.ctype is Param}
        problem.substitutions = [*self._valid_substitutions(formulas), *replacements.values()]
        known = {id(each) for each in before.components.values()}
        known |= {id(each.variable) for each in problem.unknowns}
        added = {
            name_on(m, each): each
            for each in m.component_data_objects(Var)
            if id(each) not in known and not each.fixed
        }
        for name in sorted(added.keys() & problem.outputs.keys()):
            raise InputError(
                f"customize adds the variable {name}, whose name perishopt uses; give it another"
            )
        problem.unknowns += (_unknown(name, variable) for name, variable in added.items())
        problem.outputs |= added
        problem.variables = tuple(added)
        return problem

    def _valid_substitutions(self, changed: set[str]) -> list[tuple[Any, Any]]:
        """Return the solver's own forms of the model's formulas, without those that an edit has outdated."""
        cycle, components = self.item_model.cycle, self.before.components
        flows_hold = all(name in _BESIDE_THE_FLOWS or components[name].ctype is Param for name in changed)
        forms = cycle.substitutions + (cycle.exact if flows_hold else [])
        if changed & {"gross_margin", "running_cost"}:
            forms.append(self.item_model.by_margin)
        outdated = {id(components[name]) for name in changed}
        return [pair for pair in forms if id(pair[0]) not in outdated]

    def _replacements(self) -> dict[str, tuple[Any, Any]]:
        """Return, by name, each component to which the formulas still refer, with what now stands for it."""
        replacements = {}
        for name in self.changed:
            old, new = self.before.components[name], self.m.component(name)
            if old.ctype not in (Param, Expression, Objective):
                continue
            formula = old.value if old.ctype is Param else old.expr
            if new is not old:
                # Within its successor's formula, a component stands for what it was before.
                if new.ctype in (Expression, Objective):
                    new.expr = replace_expressions(
                        new.expr,
                        {id(old): formula},
                        descend_into_named_expressions=False,
                        remove_named_expressions=False,
                    )
                replacements[name] = old, new
            elif old.ctype is Param and is_pyomo(formula):
                replacements[name] = old, formula
        return replacements

    def read_inputs(self) -> dict[str, float]:
        """Return the inputs that are still numbers, and refuse one that is out of its range."""
        inputs = {}
        for name, old in self.before.components.items():
            if not isinstance(old, Parameter):
                continue
            if name not in self.changed:
                inputs[name] = old.value
                continue
            new = self.m.component(name)
            number = old.value if new is old else new
            if is_pyomo(number):
                if record([number], integers=True).variables:
                    if name in LIMITS and name not in self.formulation.numbers:
                        raise InputError(f"the limit {name} must stay a number; add a Constraint instead")
                    continue
                number = number()
            declared = self.formulation.inputs[name]
            if not (isinstance(number, Real) and declared.allows(number)):
                raise InputError(
                    f"customize sets {label(name)} to {number}, but it must be {declared.requirement}"
                )
            inputs[name] = float(number)
        return inputs

    def _state_bounds(self) -> None:
        """Turn what the function fixed or bounded into bounds of unknowns, or else into constraints."""
        m = self.m
        _hold_fixed_variables_to_their_bounds(m)
        decisions = {each.name for each in free_decisions(self.item_model)}
        for name in self.changed:
            variable, state = self.before.components[name], self.before.states[name]
            if variable.ctype is not Var:
                continue
            if not isinstance(state, VariableState):
                raise InputError(f"customize bounds or fixes a member of {name}; add a Constraint instead")
            if name not in decisions:
                _bounds_to_constraint(m, variable, (state.lower, state.upper))
            elif variable.fixed:
                variable.bounds = variable.value, variable.value
                variable.unfix()
            elif variable.domain is not state.domain:
                _check_domain(variable)


def _bypassed(name: str) -> InputError:
    return InputError(
        f"customize changes {name}, which this row's money does not read, as prices or costs change within "
        "the cycle; edit the amount of money instead"
    )


def _hold_fixed_variables_to_their_bounds(m: Any) -> None:
    """Keep the bounds of fixed variables as constraints, so that one fixed outside them leaves no policy."""
    for variable in list(m.component_data_objects(Var)):
        if variable.fixed and variable.value is None:
            raise InputError(f"the variable {variable.name} is fixed, but has no value")
        # The model's own bounds on the cycle and the price are regimes and defaults, which the engine keeps.
        if variable.fixed and variable.local_name not in ("price", "stockout_time", "cycle_length"):
            low, high = variable.bounds
            if (low is not None and variable.value < low) or (high is not None and variable.value > high):
                name = f"bounds_of_{name_on(m, variable)}".replace(".", "_")
                m.add_component(name, Constraint(expr=(low, variable, high)))


def _bounds_to_constraint(m: Any, variable: Any, own: tuple[Any, Any]) -> None:
    """Turn `model.price.setub(30)` or `model.cycle_length.fix(2)` into a constraint, which gets a shadow price."""
    if not variable.is_continuous():
        raise InputError(
            f"the variable {variable.name} is not continuous; for a grid, give price_step or cycle_step instead"
        )
    bounds = variable.lower, variable.upper
    low, high = (None if is_same(new, old) else new for new, old in zip(bounds, own, strict=True))
    if variable.fixed:
        if low is not None or high is not None:
            m.add_component(f"bounds_of_{variable.local_name}", Constraint(expr=(low, variable, high)))
        low = high = variable.value
    variable.unfix()
    if low is not None or high is not None:
        m.add_component(f"{variable.local_name}_bounds", Constraint(expr=(low, variable, high)))


def _check_domain(variable: Any) -> None:
    if not variable.is_continuous() and not (variable.is_integer() and None not in variable.bounds):
        raise InputError(
            f"the variable {variable.name} is not continuous, so it must be an integer with both bounds, "
            "such as bounds=(0, 20)"
        )


def _unknown(name: str, variable: Any) -> Unknown:
    _check_domain(variable)
    return Unknown(
        name, variable, variable.lower, variable.upper, None, variable.value, variable.is_integer()
    )
