"""Bind the rules that link rows to the groups of a table, as constraints on sums of single rows' terms."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from runners.phrases import counted
from runners.rules.columns import ROUNDING, ItemColumns, RowFilter, not_a_number
from runners.rules.rule import Rule, formula_nodes, is_over_group, names_of
from runners.rules.syntax import Node, evaluate

#: Pairs grow with the square of a group, and a rule that gives more than this has most likely lost its `per`.
MAX_PAIRS = 200_000
_ONE = Node("number", 1.0)


@dataclass(frozen=True)
class Term:
    """A formula of one row's parts and columns."""

    tree: Node

    @cached_property
    def text(self) -> str:
        """The formula in a standard spelling."""
        return str(self.tree)

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The parts of the model that it reads."""
        return names_of(self.tree, "part")

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return names_of(self.tree, "column")

    def formula(self, value_of: Callable[[str], Any]) -> Any:
        """Work out the term from the value of each name: a Pyomo component, a symbol, an array or a float."""
        return evaluate(self.tree, lambda node: value_of(node.value))


class Total(NamedTuple):
    """The sum of a term over those of these rows that are kept."""

    term: Term
    rows: np.ndarray


class LinearForm(NamedTuple):
    """left − right = (weights · totals + constant) / totals[divisor], where a divisor of None stands for 1."""

    weights: np.ndarray
    constant: float
    divisor: int | None = None


@dataclass(frozen=True, eq=False)
class Requirement:
    """One constraint: a rule in one group, and for one pair of rows if the rule picks rows."""

    rule: Rule
    group: str
    #: All rows of the group.
    rows: np.ndarray
    totals: tuple[Total, ...]
    #: The constraint holds only while some row of each of these is kept.
    needs: tuple[np.ndarray, ...]
    #: The left and the right side, in which a node of the kind "total" is an index into `totals`.
    trees: tuple[Node, Node]
    #: The group's value of each column that stands outside the sums.
    constants: dict[str, float]

    @property
    def sense(self) -> str:
        """One of "<=", ">=" and "=="."""
        return self.rule.sense

    def sides(self, values: Sequence[Any]) -> tuple[Any, Any]:
        """Return the left and the right side, from the values of the totals."""

        def value_of(node: Node) -> Any:
            return values[node.value] if node.kind == "total" else self.constants[node.value]

        return evaluate(self.trees[0], value_of), evaluate(self.trees[1], value_of)

    @cached_property
    def linear(self) -> LinearForm | None:
        """The constraint's linear form, by which a plan separates into its rows; None if it has none."""
        return _linear_form(Node("-", args=self.trees), self.constants, len(self.totals))


class Sameness(NamedTuple):
    """A term that is equal on the kept rows of a group."""

    rule: Rule
    group: str
    term: Term
    rows: np.ndarray


@dataclass
class Links:
    """All that the rules ask of a table's rows together."""

    requirements: list[Requirement] = field(default_factory=list)
    samenesses: list[Sameness] = field(default_factory=list)

    @property
    def terms(self) -> list[Term]:
        """The distinct terms."""
        summed = [total.term for requirement in self.requirements for total in requirement.totals]
        return list(dict.fromkeys([*summed, *(sameness.term for sameness in self.samenesses)]))


def bind(
    rules: Iterable[Rule], columns: ItemColumns, parts: Collection[str], warn: Callable[[str], None]
) -> Links:
    """Bind rules to the rows of a table. `parts` are the names of the models' components."""
    links = Links()
    for rule in rules:
        rule.warn_of_hidden_columns(columns, parts, warn)
        binder = _Binder(rule, columns, warn)
        tree = rule.resolved(columns, parts)
        if is_over_group(tree):
            links.samenesses += binder.samenesses(tree)
        else:
            links.requirements += binder.requirements(tree)
    return links


class _Leaf(NamedTuple):
    """A term in a rule, with the condition that picks its rows, before the rule is bound to any group."""

    term: Term
    condition: Node | None
    #: Outside a sum, the terms that share this key are read on the same row. Within a sum it is None.
    row_key: tuple[Any, ...] | None


class _Binder:
    """Binds one rule."""

    def __init__(self, rule: Rule, columns: ItemColumns, warn: Callable[[str], None]) -> None:
        self._rule, self._columns, self._warn = rule, columns, warn
        self._leaves: list[_Leaf] = []
        #: The leaves that a mean divides by.
        self._divisors: list[int] = []
        self._masks: dict[Node, np.ndarray] = {}
        self._groups = self._find_groups()

    def samenesses(self, tree: Node) -> Iterator[Sameness]:
        """Yield same(x) for each group."""
        (formula,), condition = self._without_picks(tree)
        leaf = _Leaf(Term(formula), condition, None)
        if not leaf.term.parts:
            raise self._rule.source.error("same(...) must name a part of the model, such as price")
        self._check_cells(leaf, self._groups.values())
        for group, rows in self._groups.items():
            yield Sameness(self._rule, group, leaf.term, self._picked(condition, rows))

    def requirements(self, tree: Node) -> Iterator[Requirement]:
        """Yield a relation's constraints, in each group and for each combination of the rows that it picks."""
        on_both_sides = set.intersection(
            *({n for n in formula_nodes(side) if n.kind == "pick"} for side in tree.args)
        )
        # In price[organic] <= 1.1 * price[organic], each side means a row of its own.
        paired = {pick.args[1] for pick in on_both_sides}
        left, right = (self._with_totals(side, index, paired) for index, side in enumerate(tree.args))
        constants = self._group_constants(dict.fromkeys(names_of(left, "column") + names_of(right, "column")))
        for leaf in self._leaves:
            self._check_cells(leaf, (self._groups[group] for group in constants))
        conditions = {leaf.row_key: leaf.condition for leaf in self._leaves if leaf.row_key}
        choices = {
            group: [
                self._picked(condition, self._groups[group]).tolist() for condition in conditions.values()
            ]
            for group in constants
        }
        count = sum(math.prod(map(len, picked)) for picked in choices.values())
        if len(conditions) > 1 and count > MAX_PAIRS:
            raise self._rule.source.error(
                f"this compares {count:,} pairs of rows; give per, to make smaller groups"
            )
        if count == 0:
            raise self._rule.source.error("no group has a row for each of the conditions in square brackets")
        for group, picked in choices.items():
            for combination in itertools.product(*picked):
                chosen = dict(zip(conditions, combination, strict=True))
                if any(chosen.get((each, 0), -1) == chosen.get((each, 1), -2) for each in paired):
                    continue
                if requirement := self._requirement(group, chosen, (left, right), constants[group]):
                    yield requirement

    def _requirement(
        self, group: str, chosen: dict[Any, int], trees: tuple[Node, Node], constants: dict[str, float]
    ) -> Requirement | None:
        """Return the constraint for one choice of rows; None if it takes the mean of no rows."""
        rows = self._groups[group]
        alone = {key: np.array([row]) for key, row in chosen.items()}
        totals = tuple(
            Total(leaf.term, alone[leaf.row_key] if leaf.row_key else self._picked(leaf.condition, rows))
            for leaf in self._leaves
        )
        needs = (*alone.values(), *(totals[index].rows for index in self._divisors))
        if not all(each.size for each in needs):
            return None
        return Requirement(self._rule, group, rows, totals, needs, trees, constants)

    def _find_groups(self) -> dict[str, np.ndarray]:
        rule, columns = self._rule, self._columns
        rows = np.flatnonzero(rule.where.picks(columns)) if rule.where else np.arange(columns.size)
        if rule.where and not rows.size:
            raise rule.where.no_row_error()
        names = rule.group_columns(columns)
        groups = columns.groups(names, rows)
        if not groups:
            raise rule.source.error(f"no row has a value in {' and '.join(names)}, which per names")
        if outside := rows.size - sum(group.size for group in groups.values()):
            empty = " or ".join(names)
            self._warn(f"the rule {rule.name} leaves out {counted(outside, 'row')} with an empty {empty}")
        return groups

    def _with_totals(self, node: Node, side: int, paired: set[Node]) -> Node:
        """Replace each sum, mean, pick and part of the model by the index of its total."""
        if is_over_group(node):
            formulas, condition = self._without_picks(node)
            if node.value == "sum":
                return self._total(formulas[0], condition)
            weight = formulas[1] if len(formulas) > 1 else _ONE
            weighted = formulas[0] if weight is _ONE else Node("*", args=(weight, formulas[0]))
            ratio = self._total(weighted, condition), self._total(weight, condition)
            self._divisors.append(ratio[1].value)
            return Node("/", args=ratio)
        if node.kind == "pick":
            formula, condition = node.args
            return self._total(formula, condition, (condition, side if condition in paired else None))
        if node.kind == "part":
            return self._total(node, None, ("each row",))
        return replace(node, args=tuple(self._with_totals(arg, side, paired) for arg in node.args))

    def _total(self, formula: Node, condition: Node | None, row_key: tuple[Any, ...] | None = None) -> Node:
        leaf = _Leaf(Term(formula), condition, row_key)
        if leaf not in self._leaves:
            self._leaves.append(leaf)
        return Node("total", self._leaves.index(leaf))

    def _without_picks(self, call: Node) -> tuple[list[Node], Node | None]:
        """Return the arguments of a sum without their square brackets, and the one condition in those."""
        nodes = list(formula_nodes(call))
        conditions = {node.args[1] for node in nodes if node.kind == "pick"}
        additions = [node for node in nodes if node.kind in ("+", "-")]
        if len(conditions) > 1 or any(
            _has_pick(node.args[0]) != _has_pick(node.args[1]) for node in additions
        ):
            problem = (
                f"it is unclear which rows are meant; write {call.value}((x + y)[condition]), or two sums"
            )
            raise self._rule.source.error(problem, call.position)

        def stripped(node: Node) -> Node:
            return (
                node.args[0] if node.kind == "pick" else replace(node, args=tuple(map(stripped, node.args)))
            )

        return [stripped(arg) for arg in call.args], next(iter(conditions), None)

    def _picked(self, condition: Node | None, rows: np.ndarray) -> np.ndarray:
        if condition is None:
            return rows
        if condition not in self._masks:
            test = RowFilter(condition, self._rule.source)
            self._masks[condition] = mask = test.picks(self._columns)
            if not any(mask[group].any() for group in self._groups.values()):
                raise test.no_row_error()
        return rows[self._masks[condition][rows]]

    def _check_cells(self, leaf: _Leaf, groups: Iterable[np.ndarray]) -> None:
        """Refuse a cell that a term reads and that holds no number."""
        rows = self._picked(leaf.condition, np.concatenate(list(groups)))
        for name in leaf.term.columns:
            if (wrong := rows[~np.isfinite(self._columns.numbers(name)[rows])]).size:
                raise self._rule.source.error(not_a_number(self._columns, name, int(wrong.min())))

    def _group_constants(self, names: Collection[str]) -> dict[str, dict[str, float]]:
        """Return each group's one value of some columns. A group that leaves one empty has no limit."""
        rule, columns = self._rule, self._columns
        constants: dict[str, dict[str, float]] = {group: {} for group in self._groups}
        for name in names:
            is_wrong, numbers = columns.not_numbers(name), columns.numbers(name)
            for group, rows in self._groups.items():
                if is_wrong[rows].any():
                    raise rule.source.error(not_a_number(columns, name, int(rows[is_wrong[rows]][0])))
                if (filled := rows[~np.isnan(numbers[rows])]).size:
                    constants[group][name] = self._one_value(name, group, filled)
        empty = [group for group, values in constants.items() if len(values) < len(names)]
        lacking = " or ".join(name for name in names if empty and name not in constants[empty[0]])
        if len(empty) == len(constants):
            raise rule.source.error(f"{lacking} is empty on every row that the rule covers")
        if empty:
            groups = f"{counted(len(empty), 'group')}, such as {empty[0]}"
            self._warn(f"the rule {rule.name} does not hold in {groups}, as {lacking} is empty there")
        return {group: values for group, values in constants.items() if len(values) == len(names)}

    def _one_value(self, name: str, group: str, rows: np.ndarray) -> float:
        numbers = self._columns.numbers(name)[rows]
        differs = np.abs(numbers - numbers[0]) > ROUNDING * abs(numbers[0])
        if differs.any():
            first, other = (
                f"{numbers[at]:.15g} on {self._columns.name_row(rows[at])}" for at in (0, differs.argmax())
            )
            within = f"the group {group}" if group else "the table"
            raise self._rule.source.error(
                f"{name} stands outside the sums, so it must not vary within {within}, but it is {first} and "
                f"{other}; give per, or move it inside a sum or square brackets"
            )
        return float(numbers[0])


def _has_pick(node: Node) -> bool:
    return any(each.kind == "pick" for each in node.walk())


def _linear_form(node: Node, constants: dict[str, float], size: int) -> LinearForm | None:
    """Return a formula of totals as a linear form, over at most one of the totals; None if it is not one."""
    if not any(each.kind == "total" for each in node.walk()):
        return LinearForm(np.zeros(size), float(evaluate(node, lambda column: constants[column.value])))
    if node.kind == "total":
        return LinearForm(np.eye(1, size, node.value)[0], 0.0)
    forms = [_linear_form(arg, constants, size) for arg in node.args]
    if forms[0] is None or forms[-1] is None:
        return None
    first, second = forms[0], forms[-1]
    if node.kind == "negative":
        return _scaled(first, -1.0)
    if node.kind in ("+", "-"):
        return _added(first, _scaled(second, 1.0 if node.kind == "+" else -1.0))
    if node.kind == "*" and (_is_number(first) or _is_number(second)):
        return _scaled(second, first.constant) if _is_number(first) else _scaled(first, second.constant)
    if node.kind == "/" and _is_number(second) and second.constant != 0:
        return _scaled(first, 1 / second.constant)
    if node.kind == "/" and node.args[1].kind == "total" and first.divisor is None:
        return first._replace(divisor=node.args[1].value)
    return None


def _is_number(form: LinearForm) -> bool:
    return form.divisor is None and not form.weights.any()


def _scaled(form: LinearForm, factor: float) -> LinearForm:
    return LinearForm(form.weights * factor, form.constant * factor, form.divisor)


def _added(first: LinearForm, second: LinearForm) -> LinearForm | None:
    if first.divisor == second.divisor:
        return LinearForm(first.weights + second.weights, first.constant + second.constant, first.divisor)
    number, ratio = (first, second) if _is_number(first) else (second, first)
    if not _is_number(number):
        return None
    weights = ratio.weights.copy()
    weights[ratio.divisor] += number.constant
    return ratio._replace(weights=weights)
