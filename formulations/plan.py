"""A plan as one Pyomo model: each row's own model is a Block, and the links of a statement are constraints."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pyomo.core import (
    Block,
    ConcreteModel,
    Constraint,
    ConstraintList,
    Expression,
    Integers,
    Objective,
    Param,
    Reals,
    Var,
    maximize,
    quicksum,
)
from pyomo.core.expr import replace_expressions

from formulations.elementary import is_pyomo
from formulations.errors import InputError
from formulations.links.statement import Link, Operand, PlanStatement, PlanVariable, RowFormula

#: The ending of the variable that takes the place of an input which a link decides.
FREED_ENDING = "_in_plan"


def new_plan_model(labels: Sequence[Any], table: Any, kind: type = ConcreteModel) -> Any:
    """Return a plan's model with an empty Block `item[label]` for each row, the rows' `table`, and `extra_cost`."""
    if len(set(labels)) < len(labels):
        raise InputError(
            "the items' labels repeat, so m.item[label] would be ambiguous; give the table a unique index"
        )
    m = kind(name="perishopt plan")
    m.item = Block(labels)
    m.table = table
    m.extra_cost = Expression(expr=0)
    return m


def state_plan(
    m: Any, blocks: Sequence[Any], statement: PlanStatement, values: Mapping[PlanVariable, float]
) -> None:
    """Add a statement's variables, links and objective to a model whose rows are stated on `blocks`.

    The Block of a row that is left out must be deactivated. The variables start at `values`. Those of one name form
    an indexed variable of `m.links`, and the links of one name form a ConstraintList there.
    """
    m.links = Block()
    for name, sizes in statement.freed.items():
        for block, size in zip(blocks, sizes, strict=True):
            if not math.isnan(size):
                _free_input(block, name)
    variables, no_sizes = _add_variables(m.links, statement, values), [math.nan] * statement.size

    def term_of(term: RowFormula, row: int) -> Any:
        def value_of(name: str) -> Any:
            block = blocks[row]
            part = block.component(
                name if math.isnan(statement.freed.get(name, no_sizes)[row]) else name + FREED_ENDING
            )
            if name in term.columns and (part is None or part.ctype is not Param):
                return float(statement.columns[name][row])
            return part.expr if part.ctype is Objective else part

        return term.formula(value_of)

    def operand_of(operand: Operand) -> Any:
        if isinstance(operand, PlanVariable):
            return variables[operand]
        return quicksum(term_of(operand.term, row) for row in operand.rows if blocks[row].active)

    for link in statement.links:
        if all(any(blocks[row].active for row in rows) for rows in link.needs):
            body = quicksum(
                factor * operand_of(each)
                for factor, each in zip(link.coefficients, link.operands, strict=True)
            )
            if link.formula:
                body += link.formula([variables[each] for each in link.arguments])
            _add_constraint(m.links, link, body)

    profits = [
        float(weight) * block.profit.expr
        for weight, block in zip(statement.weights, blocks, strict=True)
        if block.active and weight
    ]
    worth = [amount * variables[variable] for variable, amount in statement.variables.items() if amount]
    m.total_profit = Objective(expr=quicksum([*profits, *worth]) - m.extra_cost, sense=maximize)


def _add_variables(
    links: Any, statement: PlanStatement, values: Mapping[PlanVariable, float]
) -> dict[PlanVariable, Any]:
    by_name: dict[str, list[PlanVariable]] = {}
    for variable in statement.variables:
        by_name.setdefault(variable.name, []).append(variable)
    variables = {}
    for name, alike in by_name.items():
        # A rule's name is taken by its constraints.
        is_taken = any(link.name == name for link in statement.links)
        links.add_component(_plain(f"{name} level" if is_taken else name), indexed := Var(range(len(alike))))
        for variable, entry in zip(alike, indexed.values(), strict=True):
            entry.domain = Integers if variable.is_whole else Reals
            entry.bounds = _finite(variable.lower), _finite(variable.upper)
            entry.set_value(values[variable], skip_validation=True)
            variables[variable] = entry
    return variables


def _add_constraint(links: Any, link: Link, body: Any) -> None:
    # A Block's own attributes, such as `name` and `active`, cannot be components.
    name = _plain(f"{link.name} rule" if hasattr(type(links), link.name) else link.name)
    if links.component(name) is None:
        links.add_component(name, ConstraintList())
    if is_pyomo(body):
        is_equation = link.lower == link.upper
        links.component(name).add(
            body == link.upper if is_equation else (_finite(link.lower), body, _finite(link.upper))
        )


def _free_input(block: Any, name: str) -> None:
    """Put a variable in place of an input throughout a Block's formulas."""
    parameter = block.component(name)
    block.add_component(name + FREED_ENDING, variable := Var(initialize=parameter.value))
    formulas = list(block.component_data_objects((Expression, Objective, Constraint)))
    shared = [part for part in named_parts(each.expr for each in formulas) if _is_shared_term(part)]
    for formula in (*formulas, *shared):
        formula.set_value(
            replace_expressions(
                formula.expr,
                {id(parameter): variable},
                descend_into_named_expressions=False,
                remove_named_expressions=False,
            )
        )
    block.demand_in_plan = Constraint(expr=block.demand_rate >= 0)


def named_parts(formulas: Iterable[Any], opens: Any = None) -> Iterator[Any]:
    """Yield once each variable, parameter and named expression that some formulas read.

    A named expression is also looked into if it belongs to no model, or if `opens(expression)` is true.
    """
    pending, seen = list(formulas)[::-1], {}
    while pending:
        node = pending.pop()
        if is_pyomo(node) and id(node) not in seen:
            seen[id(node)] = node
            if node.is_named_expression_type():
                yield node
                if _is_shared_term(node) or (opens and opens(node)):
                    pending.append(node.expr)
            elif node.is_expression_type():
                pending += node.args[::-1]
            elif node.is_component_type():
                yield node


def _is_shared_term(part: Any) -> bool:
    return part.is_named_expression_type() and part.parent_block() is None


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _plain(name: str) -> str:
    return name.replace(" ", "_")
