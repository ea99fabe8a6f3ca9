"""State a table's links: its rules, its groups of substitutes and of deliveries, and who must be stocked."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, Input
from formulations.links.deliveries import DeliveryGroup, add_deliveries
from formulations.links.statement import Link, ModelPart, Operand, PlanStatement, PlanVariable, RowSum
from formulations.links.switching import GAINING_INPUT, add_switching, demand_today
from runners.engine.problem import GroupProblem, TableProblem, build_problem
from runners.plans import GROUP_COLUMNS, SHARED_LIMITS, Linking, Scenarios
from runners.plans.link_table import positions_by_label
from runners.plans.row_models import RowError
from runners.rules.columns import ItemColumns
from runners.rules.linking import Requirement, bind
from runners.rules.rule import Rule, parse_rules

#: The outputs of a compiled model that are the engine's own, and no part that a rule may name.
_NOT_PARTS = ("maximand", "objective")
_RANGES = {"<=": (-math.inf, 0.0), ">=": (0.0, math.inf), "==": (0.0, 0.0)}


@dataclass
class LinkedTable:
    """A table's problem, with what its links may read of the user's own table."""

    problem: TableProblem
    linking: Linking
    #: Every column of the user's table, by heading, and each item's label in it.
    cells: Mapping[Any, Any] = field(default_factory=dict)
    labels: Sequence[Any] | None = None
    scenarios: Scenarios | None = None
    name_row: Callable[[int], str] = lambda row: f"row {row + 1}"
    warn: Callable[[str], None] = lambda message: None

    def __post_init__(self) -> None:
        # A table is stated again for each scenario, and should not repeat itself.
        self.warn = cache(self.warn)

    @cached_property
    def columns(self) -> ItemColumns:
        return ItemColumns(self.cells, self.problem.columns, self.problem.schema, self.name_row)

    @cached_property
    def cases(self) -> list[np.ndarray]:
        """The rows of each scenario at each point of `--vary`; all rows if there are no scenarios."""
        if self.scenarios is None:
            return [np.arange(self.problem.size)]
        keys = self.scenarios.scenario + len(self.scenarios.names) * self.points
        distinct, labels = np.unique(keys, return_inverse=True)
        return positions_by_label(labels, distinct.size)

    @property
    def points(self) -> np.ndarray:
        has_points = self.scenarios is not None and self.scenarios.point is not None
        return self.scenarios.point if has_points else np.zeros(self.problem.size, int)  # type: ignore[union-attr,return-value]

    @cached_property
    def unedited_groups(self) -> list[GroupProblem]:
        """The rows' problems without `customize`, which runs on the plan's Blocks where there is a `link`."""
        problem = self.problem
        if problem.options.customize is None:
            return problem.groups
        return build_problem(problem.columns, replace(problem.options, customize=None)).groups

    def labels_of(self, rows: np.ndarray) -> list[Any]:
        """Return the labels that some rows' items have in the user's table, or else their positions there."""
        items = (self.scenarios.item[rows] if self.scenarios else rows).tolist()
        return items if self.labels is None else [self.labels[item] for item in items]

    def record(self, row: int) -> Mapping[Any, Any]:
        """Return a row's cells by heading."""
        if self.problem.records:
            return self.problem.records[row]
        return {
            name: column[row]
            for given in (self.cells, self.problem.columns)
            for name, column in given.items()
        }

    def frame_of(self, rows: np.ndarray) -> Any:
        """Return some rows of the user's table as a DataFrame."""
        import pandas as pd  # It is slow to load, and only `link` needs it.

        return pd.DataFrame([self.record(row) for row in rows.tolist()], index=pd.Index(self.labels_of(rows)))

    def link_input(self, name: str) -> np.ndarray | None:
        """Return an input that matters only to plans, unless it is absent or a user's variation has taken its name."""
        values = self.problem.values
        return (
            values[name] if name not in self.problem.schema.own_names and values.given(name).any() else None
        )


class Clause(NamedTuple):
    """One constraint as its user sees it: a rule in one group, for one pair of rows or for one row."""

    link: Link
    #: The rows that show it in their results.
    rows: np.ndarray
    operands: Sequence[Operand]
    #: Gives the left and the right side from the operands' values.
    sides: Callable[[Sequence[Any]], tuple[Any, Any]]
    #: The link is the difference of the sides times this operand, as for a mean.
    divisor: int | None = None


@dataclass
class StatedPlan:
    """A statement, with what its parts mean to the user."""

    statement: PlanStatement
    clauses: list[Clause] = field(default_factory=list)
    deliveries: list[DeliveryGroup] = field(default_factory=list)
    #: What `link` added: its variables by name, and its cost, each with the rows of its scenario.
    own_variables: list[tuple[str, PlanVariable, np.ndarray]] = field(default_factory=list)
    extra_costs: list[tuple[PlanVariable, np.ndarray]] = field(default_factory=list)

    def shares(
        self, costs: Sequence[tuple[PlanVariable, np.ndarray]], values: Mapping[PlanVariable, float]
    ) -> np.ndarray:
        """Return each row's equal share of some costs of the plan."""
        shares = np.zeros(self.statement.size)
        for cost, rows in costs:
            shares[rows] += values[cost] / rows.size
        return shares

    def delivery_shares(self, values: Mapping[PlanVariable, float]) -> np.ndarray:
        return self.shares([(group.cost, group.rows) for group in self.deliveries], values)

    def earnings(self, profits: np.ndarray, values: Mapping[PlanVariable, float]) -> np.ndarray:
        """Return each row's profit less its share of the plan's own costs. These add up to the plan's total."""
        return profits - self.delivery_shares(values) - self.shares(self.extra_costs, values)


def add_links(stated: StatedPlan, table: LinkedTable, groups: Sequence[GroupProblem]) -> None:
    """State all the links but a user's own function and a commitment, within each scenario."""
    for group in groups:
        if group.items.formulation.objective:
            raise RowError(
                int(group.rows[0]), "a plan adds up its rows' profits, so a row cannot have another objective"
            )
        stated.statement.must_stay[group.rows] |= group.items.formulation.must_trade
    if (must_stock := table.link_input("must_stock")) is not None:
        stated.statement.must_stay |= must_stock == "yes"
    outputs = {name for group in groups for regime in group.regimes for name in regime.outputs}
    parts = {name for name in outputs if name.isidentifier() and name[0] != "_" and name not in _NOT_PARTS}
    inputs = _switching_inputs(table, groups)
    for rows in table.cases:
        columns = table.columns.subset(rows) if table.scenarios else table.columns
        _add_rules(stated, _rules_of(table.linking, rows[0]), columns, rows, parts, table.warn)
        for members in _groups(table, columns, rows, "substitute_group"):
            _add_substitutes(stated.statement, members, inputs)
        for members in _groups(table, columns, rows, "delivery_group"):
            stated.deliveries.append(add_deliveries(stated.statement, members, _joint_cost(table, members)))


def _rules_of(linking: Linking, row: int) -> list[Rule]:
    """Return the rules that link rows, with the shared space and budget as one row's scenario has them."""
    rules = [rule for rule in linking.rules if rule.links_rows]
    for name, given in reversed(linking.limits.items()):
        amount, allowed = given[row] if isinstance(given, np.ndarray) else given, Input(name, above=0)
        if isinstance(given, np.ndarray) and np.isnan(amount := float(amount)):
            continue
        if not isinstance(amount, int | float | np.number) or not allowed.allows(amount):
            raise InputError(f"{name} must be {allowed.requirement}, not {amount!r}")
        if any(rule.name == name for rule in rules):
            raise InputError(f"a rule is named {name}, which is also given by itself; rename the rule")
        rules = parse_rules(f"{SHARED_LIMITS[name]} <= {float(amount)!r}", name, name) + rules
    return rules


def _add_rules(
    stated: StatedPlan,
    rules: Sequence[Rule],
    columns: ItemColumns,
    rows: np.ndarray,
    parts: set[str],
    warn: Callable[[str], None],
) -> None:
    """Add rules over some rows of the table, whose columns are given."""
    statement, bound = stated.statement, bind(rules, columns, parts, warn)
    for name in {name for term in bound.terms for name in term.columns}:
        statement.columns.setdefault(name, np.full(statement.size, np.nan))[rows] = columns.numbers(name)
    stated.clauses += [_state_requirement(statement, each, rows) for each in bound.requirements]
    for sameness in bound.samenesses:
        if sameness.rows.size:
            term = sameness.term
            plain = ModelPart(term.text) if term.parts == (term.text,) else term
            links = statement.make_same(sameness.rule.name, plain, rows[sameness.rows], sameness.group)
            stated.clauses += [Clause(link, link.needs[0], link.operands, tuple) for link in links]


def _state_requirement(statement: PlanStatement, requirement: Requirement, rows: np.ndarray) -> Clause:
    totals = [RowSum(total.term, rows[total.rows]) for total in requirement.totals]
    name, (lower, upper), linear = requirement.rule.name, _RANGES[requirement.sense], requirement.linear
    details = {"needs": [rows[each] for each in requirement.needs], "group": requirement.group}
    if linear is None:
        arguments = [statement.as_variable(name, total, rows[requirement.rows[0]]) for total in totals]
        formula = partial(_difference, requirement)
        link = statement.add_link(name, (), (), lower, upper, formula, arguments, **details)
    else:
        ends = lower - linear.constant, upper - linear.constant
        link = statement.add_link(name, totals, linear.weights.tolist(), *ends, **details)
    return Clause(link, rows[requirement.rows], totals, requirement.sides, linear.divisor if linear else None)


def _difference(requirement: Requirement, totals: Sequence[Any]) -> Any:
    left, right = requirement.sides(totals)
    return left - right


def _groups(table: LinkedTable, columns: ItemColumns, rows: np.ndarray, heading: str) -> Iterator[np.ndarray]:
    """Yield the rows that have one value in a column of groups, within a store if there is such a column."""
    needed = GROUP_COLUMNS[heading]
    if table.link_input(needed) is None:
        return
    if (column := columns.find(heading)) is None:
        table.warn(f"{needed} is not used, as there is no column {heading}")
        return
    in_group = columns.labels(column) != ""
    for row in rows[~in_group & (table.problem.values[needed][rows] > 0)][:1]:
        table.warn(f"{needed} is not used on a row whose {heading} is empty, such as {table.name_row(row)}")
    store = columns.find("store")
    has_store = columns.labels(store) != "" if store else np.zeros(rows.size, bool)
    for names, which in (([store or "", column], has_store), ([column], ~has_store)):
        if (in_group & which).any():
            yield from (
                rows[each] for each in columns.groups(names, np.flatnonzero(in_group & which)).values()
            )


def _switching_inputs(table: LinkedTable, groups: Sequence[GroupProblem]) -> dict[str, np.ndarray]:
    """Return what `add_switching` reads, with the demand curves as `customize` has left them."""
    values = table.problem.values
    inputs = {name: np.zeros(values.size) for name in ("demand_scale", "price_sensitivity", GAINING_INPUT)}
    for group in groups:
        for name, column in inputs.items():
            column[group.rows] = group.items.values[name]
    return inputs | {
        CURVE_INPUT: values.otherwise(CURVE_INPUT, DEFAULT_CURVE)
        if CURVE_INPUT in values
        else np.full(values.size, DEFAULT_CURVE, object),
        "current_price": np.where(values["cost_only"] == "yes", np.nan, values["current_price"]),
        "switch_share": values["switch_share"],
    }


def _add_substitutes(statement: PlanStatement, rows: np.ndarray, inputs: Mapping[str, np.ndarray]) -> None:
    """Let customers switch within a group. A row that nobody buys today neither loses nor gains any."""
    for row in rows[np.isnan(inputs["current_price"][rows])][:1]:
        raise RowError(int(row), "a row of a substitute_group needs current_price, and cannot be cost_only")
    today = demand_today(inputs, rows)
    for row in rows[~(today >= 0)][:1]:
        raise RowError(
            int(row), "its demand at current_price is below 0, so a substitute_group cannot share it out"
        )
    rows = rows[today > 0]
    statement.must_stay[rows] = True
    if rows.size > 1:
        add_switching(statement, rows, inputs)


def _joint_cost(table: LinkedTable, rows: np.ndarray) -> float:
    """Return a delivery group's one joint cost, which some of its rows may leave empty."""
    if "delivery_days" not in table.problem.schema.own_names:
        for row in rows[table.problem.values.given("delivery_days")[rows]][:1]:
            conflict = "delivery_group cannot be combined with delivery_days, which sets the days itself"
            raise RowError(int(row), f"{conflict}; put its share of the truck into order_cost")
    costs = table.problem.values["joint_order_cost"][rows]
    given = np.flatnonzero(~np.isnan(costs))
    if not given.size:
        raise RowError(
            int(rows[0]), "its delivery_group needs a joint_order_cost; leave the group empty to order alone"
        )
    for other in given[~np.isclose(costs[given], costs[given[0]], rtol=1e-9, atol=0)][:1]:
        first = f"{costs[given[0]]:g} on {table.name_row(rows[given[0]])}"
        raise RowError(
            int(rows[other]),
            f"joint_order_cost is {costs[other]:g} here and {first}; a delivery_group has one",
        )
    return float(costs[given[0]])
