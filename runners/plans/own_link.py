"""Run a user's `link` function on a plan's Pyomo model, and restate what it did as links.

The function is called once for each regime, as `customize` is, with every row's Block in that regime. What it did
within a Block is compiled as that row's model. Where a Block's formula reads another Block or a variable of the
plan, it gets an input in that place, and a link sets the input. So the rows stay separate models, which can be
priced and checked alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Expression, Objective, Param, Var

from formulations import InputError
from formulations.columns import Items
from formulations.edit_checks import (
    WatchedModel,
    explain_error,
    line_of,
    refuse_lost_edits,
    refuse_returned_rule,
)
from formulations.elementary import name_on
from formulations.inputs import PARAMETERS
from formulations.links.statement import Operand, PlanVariable, RowSum, part_of_row
from formulations.plan import named_parts, new_plan_model
from formulations.tape import ON_ARRAYS, ON_PYOMO, Tape, record
from runners.engine.problem import GroupProblem, Solution, solve_groups
from runners.nlp.compile.edits import CustomizedRow, EditableRegime, compile_edits
from runners.nlp.functions import COMPILING
from runners.plans.stating import Clause, LinkedTable, StatedPlan

LINK = "link"
#: An input that stands for another row's part usually changes by about this share. It only scales a variable.
_USUAL_CHANGE = 0.1


class _Reference(NamedTuple):
    """A part of a row's Block, or with a row of None, a variable of the plan."""

    row: int | None
    name: str


class _Formula(NamedTuple):
    """A formula of references, recorded so that it outlasts the Pyomo model."""

    tape: Tape
    numbers: tuple[float, ...]
    references: tuple[_Reference, ...]

    def of(self, operations: Any, values: Sequence[Any]) -> Any:
        return self.tape.replay(operations, values, self.numbers)[0]


class _Relation(NamedTuple):
    name: str
    #: Its index, if it is one of an indexed constraint.
    key: str
    lower: float
    body: _Formula
    upper: float


class _PlanEdits(NamedTuple):
    """What the function put on the plan's own model."""

    #: By name: the bounds, the start and whether it is whole.
    variables: dict[str, tuple[float, float, float | None, bool]]
    relations: list[_Relation]
    extra_cost: _Formula


def items_by_row(groups: Sequence[GroupProblem]) -> dict[int, Items]:
    """Return each row as an item of its own, without the optional inputs that only other rows of its group have."""
    return {
        row: Items(
            group.items.formulation,
            {
                name: column[[at]]
                for name, column in group.items.values.items()
                if name in PARAMETERS or not np.isnan(column[at])
            },
        )
        for group in groups
        for at, row in enumerate(group.rows.tolist())
    }


def run_link(m: Any, blocks: Sequence[Any], table: LinkedTable) -> None:
    """Call the user's `customize` on each Block, and then `link` on the whole model."""
    customize, link = table.problem.options.customize, table.linking.link
    calls = [("customize", customize, block) for block in blocks if customize] + (
        [(LINK, link, m)] if link else []
    )
    for author, function, model in calls:
        try:
            returned = function(model)
        except Exception as error:
            if explanation := explain_error(error):
                raise InputError(f"{author}{line_of(error)}: {explanation}") from None
            raise
        try:
            refuse_returned_rule(model, returned)
        except InputError as error:
            raise InputError(str(error).replace("customize", author)) from None


def add_own_link(
    stated: StatedPlan, table: LinkedTable, groups: Sequence[GroupProblem]
) -> list[GroupProblem]:
    """State the user's link within each scenario, and return the rows' problems as it and `customize` left them.

    `groups` are the rows' problems without any edit.
    """
    items = items_by_row(groups)
    stated.statement.must_stay[:] = True
    alone = _AloneValues(groups)
    edits: dict[int, CustomizedRow] = {}
    with COMPILING:
        for rows in table.cases:
            edits |= _LinkedRows(table, rows, items).state(stated, alone)
    return [problem for group in groups for problem in _edited_groups(group, edits)]


class _AloneValues:
    """The parts of the rows' own optima, at which the inputs that stand for them start."""

    def __init__(self, groups: Sequence[GroupProblem]) -> None:
        self._groups = groups
        self._solutions: list[Solution] = []

    def of(self, row: int, name: str) -> float:
        self._solutions = self._solutions or solve_groups(self._groups)
        solution = next(each for each in self._solutions if row in each.problem.rows)
        single = solution[solution.problem.rows == row]
        if name not in single.problem.regimes[0].positions:
            return 0.0
        if not single.answers.regime[0]:
            return float(single.problem.evaluate(1, single.problem.first_guess(1), (name,))[name][0])
        return float(single.evaluate((name,))[name][0])


class _LinkedRows:
    """The rows of one scenario, and what the function does to them."""

    def __init__(self, table: LinkedTable, rows: np.ndarray, items: dict[int, Items]) -> None:
        self._table, self._rows = table, rows.tolist()
        self._items = {row: items[row] for row in self._rows}
        self._editables: dict[int, list[EditableRegime]] = {row: [] for row in self._rows}
        #: By row, the references that its Block reads, each with the input that stands for it in each regime.
        self._imports: dict[int, dict[_Reference, list[Any]]] = {row: {} for row in self._rows}
        self._read: set[_Reference] = set()
        self._operands: dict[_Reference, Operand] = {}
        self._arguments: dict[_Reference, PlanVariable] = {}
        self._row_of: dict[int, int] = {}
        #: Pyomo's Blocks do not keep their model alive.
        self._models: list[Any] = []

    def state(self, stated: StatedPlan, alone: _AloneValues) -> dict[int, CustomizedRow]:
        """Add the links to the statement, and return the rows whose own models were edited."""
        passes = max(len(items.formulation.regimes) for items in self._items.values())
        edits, *others = (self._run(number) for number in range(passes))
        if any(other != edits for other in others):
            raise InputError(
                "link states other variables or constraints in each regime; state those on the item's Block"
            )
        statement, rows = stated.statement, np.array(self._rows)
        for name, (lower, upper, start, is_whole) in edits.variables.items():
            start = min(max(start or 0.0, lower), upper)
            variable = statement.add_variable(
                name, rows[0], lower=lower, upper=upper, start=start, is_whole=is_whole
            )
            self._operands[_Reference(None, name)] = variable
            stated.own_variables.append((name, variable, rows))
        for relation in edits.relations:
            self._add_relation(stated, relation)
        if edits.extra_cost.references or edits.extra_cost.of(ON_ARRAYS, []):
            cost = statement.add_variable("extra_cost", rows[0], worth=-1.0)
            self._add_link(stated, _Relation(LINK, "", 0.0, edits.extra_cost, 0.0), less=cost)
            stated.extra_costs.append((cost, rows))
        starts = {row: self._free_imports(stated, row, alone) for row in self._rows}
        return {row: self._compile(row, starts[row]) for row in self._rows if self._is_edited(row)}

    def _run(self, number: int) -> _PlanEdits:
        """Call the function with each row in its regime of this number, or in its last."""
        table = self._table
        labels = table.labels_of(np.array(self._rows))
        m = new_plan_model(labels, table.frame_of(np.array(self._rows)), WatchedModel)
        blocks, editables = list(m.item.values()), {}
        for row, block in zip(self._rows, blocks, strict=True):
            items = self._items[row]
            regimes, values = (
                items.formulation.regimes,
                {name: float(each[0]) for name, each in items.values.items()},
            )
            editable = EditableRegime(
                block, items.formulation, regimes[min(number, len(regimes) - 1)], values, table.record(row)
            )
            if number < len(regimes):
                editables[row] = editable
        self._models.append(m)
        m.take_unread()
        own = dict(m.component_map().items())
        run_link(m, blocks, table)
        self._row_of = {id(block): row for row, block in zip(self._rows, blocks, strict=True)}
        self._check_plan_model(m, own, blocks)
        for row, editable in editables.items():
            self._editables[row].append(editable)
            self._import_references(row, editable)
        return self._read_plan_model(m)

    def _check_plan_model(self, m: Any, own: dict[str, Any], blocks: Sequence[Any]) -> None:
        for name, component in own.items():
            if m.component(name) is not component:
                raise InputError(
                    f"link replaces or removes m.{name}; to add a cost, write m.extra_cost.expr += ..."
                )
        if not all(block.active for block in blocks):
            raise InputError(
                "link deactivates an item, but its rows are never left out; take the row out of the table"
            )
        for objective in m.component_data_objects(Objective, active=True):
            raise InputError(
                f"link leaves the objective {objective.name} active, but a plan maximises its total profit; "
                "to add a cost, write m.extra_cost.expr += ..."
            )
        for note in refuse_lost_edits(m, own, LINK):
            self._table.warn(note)

    def _owner(self, part: Any) -> tuple[int | None, Any]:
        """Return the row whose Block holds a component, and that Block; None for a component of the plan."""
        block = part.parent_block()
        while block is not None and id(block) not in self._row_of:
            block = block.parent_block()
        return (None, None) if block is None else (self._row_of[id(block)], block)

    def _references(self, formulas: Sequence[Any], own_row: int | None) -> Iterator[tuple[Any, _Reference]]:
        """Yield what some formulas read of the plan's variables and of other rows than `own_row`."""

        def is_output(part: Any) -> bool:
            row, block = self._owner(part)
            return (
                row not in (None, own_row)
                and part.parent_block() is block
                and not part.parent_component().is_indexed()
            )

        for part in named_parts(formulas, opens=lambda expression: not is_output(expression)):
            row, block = self._owner(part)
            if part.is_variable_type() and row is None and not part.fixed and part.parent_block() is not None:
                yield part, _Reference(None, part.name)
            elif row not in (None, own_row) and (
                part.is_variable_type() or (is_output(part) and not _is_number(part))
            ):
                is_own_constant = (
                    part.is_variable_type()
                    and part.fixed
                    and part.local_name not in self._editable_names(row)
                )
                if not is_own_constant:
                    self._read.add(reference := _Reference(row, name_on(block, part)))
                    yield part, reference

    def _editable_names(self, row: Any) -> set[str]:
        decisions = (
            each.name for variation in self._items[row].formulation.variations for each in variation.decisions
        )
        return {"price", "stockout_time", "cycle_length", *decisions}

    def _import_references(self, row: int, editable: EditableRegime) -> None:
        """Let a new input of a row's Block stand for each thing that its formulas read outside it."""
        block, imports = editable.m, self._imports[row]
        formulas = [each.expr for each in block.component_data_objects((Expression, Objective, Constraint))]
        formulas += [each.value for each in block.component_data_objects(Param) if hasattr(each, "value")]
        for part, reference in list(self._references(formulas, row)):
            inputs = imports.setdefault(reference, [])
            block.add_component(
                f"linked {list(imports).index(reference)}", stand_in := Param(mutable=True, initialize=0.0)
            )
            editable.item_model.cycle.substitutions.append((part, stand_in))
            inputs.append(stand_in)

    def _read_plan_model(self, m: Any) -> _PlanEdits:
        def of_plan(kind: type) -> Iterator[Any]:
            return (
                each for each in m.component_data_objects(kind, active=True) if self._owner(each)[0] is None
            )

        variables = {}
        for each in of_plan(Var):
            if not each.fixed:
                if not (each.is_continuous() or each.is_integer()):
                    raise InputError(f"the variable {each.name} must be continuous or an integer")
                variables[each.name] = *_ends(each.lb, each.ub), each.value, each.is_integer()
        relations = []
        for each in of_plan(Constraint):
            lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
            low, high = _ends(lower, upper)
            index = str(each.index()) if each.parent_component().is_indexed() else ""
            relations.append(_Relation(each.parent_component().name, index, low, self._record(body), high))
        return _PlanEdits(variables, relations, self._record(m.extra_cost.expr))

    def _record(self, formula: Any) -> _Formula:
        found = list(self._references([formula], None))
        symbols = [Var() for _ in found]
        for symbol in symbols:
            symbol.construct()
        recording = record(
            [formula], symbols, [(part, symbol) for (part, _), symbol in zip(found, symbols, strict=True)]
        )
        return _Formula(
            recording.tape, tuple(recording.parameter_values()), tuple(reference for _, reference in found)
        )

    def _operand(self, reference: _Reference) -> Operand:
        return (
            self._operands[reference] if reference.row is None else part_of_row(reference.name, reference.row)
        )

    def _add_relation(self, stated: StatedPlan, relation: _Relation) -> None:
        operands = [self._operand(each) for each in relation.body.references]
        rows = sorted({int(each.rows[0]) for each in operands if isinstance(each, RowSum)}) or self._rows
        link = self._add_link(stated, relation)
        stated.clauses.append(Clause(link, np.array(rows), operands, partial(_sides, relation)))

    def _add_link(self, stated: StatedPlan, relation: _Relation, less: PlanVariable | None = None) -> Any:
        """Add the link that holds a relation, with a variable taken off its body if `less` is given."""
        statement, body = stated.statement, relation.body
        operands: list[Operand] = [less] if less else []
        factors = [-1.0] * len(operands)
        if body.tape.dependence[body.tape.outputs[0]].linear:
            # In a linear formula, the imaginary part of a step along one variable is its exact coefficient.
            steps = body.of(ON_ARRAYS, list(1j * np.eye(len(body.references))))
            constant = float(body.of(ON_ARRAYS, [0.0] * len(body.references)))
            operands, factors = (
                [*operands, *map(self._operand, body.references)],
                [*factors, *np.imag(np.atleast_1d(steps))],
            )
            ends = relation.lower - constant, relation.upper - constant
            return statement.add_link(
                relation.name, operands, factors[: len(operands)], *ends, group=relation.key
            )
        for reference in body.references:
            if reference not in self._arguments:
                self._arguments[reference] = statement.as_variable(
                    relation.name, self._operand(reference), reference.row or self._rows[0]
                )
        arguments = [self._arguments[reference] for reference in body.references]
        formula = partial(_in_pyomo, body)
        return statement.add_link(
            relation.name,
            operands,
            factors,
            relation.lower,
            relation.upper,
            formula,
            arguments,
            group=relation.key,
        )

    def _free_imports(self, stated: StatedPlan, row: int, alone: _AloneValues) -> dict[str, float]:
        """Link each input that stands for a reference to that reference, and return their starting values."""
        statement, starts = stated.statement, {}
        for index, (reference, stand_ins) in enumerate(self._imports[row].items()):
            name, operand = f"linked {index}", self._operand(reference)
            if isinstance(operand, PlanVariable):
                starts[name] = operand.start
            else:
                starts[name] = alone.of(int(operand.rows[0]), reference.name)
            for stand_in in stand_ins:
                stand_in.set_value(starts[name])
            statement.freed.setdefault(name, np.full(statement.size, np.nan))[row] = (
                _USUAL_CHANGE * abs(starts[name]) or 1.0
            )
            statement.add_link(LINK, (part_of_row(name, row), operand), (1.0, -1.0))
        return starts

    def _is_edited(self, row: int) -> bool:
        return any(
            each.before.changed() or set(each.m.component_map()) != set(each.before.components)
            for each in self._editables[row]
        )

    def _compile(self, row: int, starts: dict[str, float]) -> CustomizedRow:
        exposed = {reference.name for reference in self._read if reference.row == row}
        try:
            edited = compile_edits(self._editables[row], exposed)
        except InputError as error:
            author = "customize or link" if self._table.problem.options.customize else LINK
            raise InputError(
                f"{self._table.name_row(row)}: {str(error).replace('customize', author)}"
            ) from None
        return replace(edited, values=edited.values | starts)


def _edited_groups(group: GroupProblem, edits: dict[int, CustomizedRow]) -> Iterator[GroupProblem]:
    """Split a group by the shapes of its rows' edited models. Rows that were not edited keep their problem."""
    by_shape: dict[Any, list[int]] = {}
    for at, row in enumerate(group.rows.tolist()):
        by_shape.setdefault(edits[row].statements if row in edits else (), []).append(at)
    for regimes, places in by_shape.items():
        part = group[np.array(places)]
        if regimes:
            values = [edits[row].values for row in part.rows.tolist()]
            names = dict.fromkeys(name for each in values for name in each)
            columns = {name: np.array([each.get(name, np.nan) for each in values]) for name in names}
            part = part.with_items(
                Items(replace(part.items.formulation, edited=regimes), part.items.values | columns)
            )
        yield part


def _is_number(part: Any) -> bool:
    return not part.is_named_expression_type() and not hasattr(part.value, "is_expression_type")


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _in_pyomo(formula: _Formula, values: Sequence[Any]) -> Any:
    return formula.of(ON_PYOMO, values)


def _sides(relation: _Relation, values: Sequence[Any]) -> tuple[Any, float]:
    """Return a constraint's body, and the nearer of its bounds."""
    level = relation.body.of(ON_ARRAYS, values)
    return level, min(relation.lower, relation.upper, key=lambda bound: abs(bound - level))
