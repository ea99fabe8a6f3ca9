"""State a rule that holds for each row alone as a variation, so that it is compiled once and streams like a limit."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Expression

from formulations import Input, Variation
from formulations.variation import Finding
from runners.results import LIMIT_PREFIX, SHADOW_PREFIX, USE_PREFIX
from runners.rules.columns import ItemColumns, not_a_number, paper_parts
from runners.rules.rule import Rule, formula_nodes, names_of
from runners.rules.syntax import COMPARISONS, Node, evaluate

#: What a rule's switch holds on a row that it covers, and on one where a column that it reads is empty.
_HOLDS, _LACKS_A_VALUE = 1.0, 0.0


@dataclass(frozen=True)
class RowRule(Variation):
    """A rule as a variation whose only step is one constraint. Each column that it reads becomes an input."""

    rule: Rule
    #: The rule's tree, with its names resolved.
    tree: Node

    only_restricts = True

    @property
    def name(self) -> str:
        return self.rule.name

    @property
    def label(self) -> str:
        return f"the rule {self.name}"

    @property
    def switch(self) -> str:
        """The input that says whether the rule holds on a row."""
        return f"rule_{self.name}_holds"

    @cached_property
    def input_names(self) -> dict[str, str]:
        """By column: the input that carries it to the model."""
        columns = names_of(self.tree, "column")
        return {column: f"rule_{self.name}_column_{index}" for index, column in enumerate(columns)}

    @cached_property
    def inputs(self) -> Sequence[Input]:  # type: ignore[override]
        names = (self.switch, *self.input_names.values())
        return [Input(name, lower=-np.inf, optional=True) for name in names]

    @property
    def results(self) -> Sequence[str]:  # type: ignore[override]
        return USE_PREFIX + self.name, LIMIT_PREFIX + self.name

    def applies(self, values: Any) -> Any:
        return values[self.switch] == _HOLDS

    def columns(self, given: Collection[str]) -> Sequence[str]:
        return [*self.results, SHADOW_PREFIX + self.name]

    def constraints(self, m: Any) -> Mapping[str, Any]:
        def value_of(node: Node) -> Any:
            return m.component(node.value if node.kind == "part" else self.input_names[node.value])

        left, right = (evaluate(side, value_of) for side in self.tree.args)
        # The step `quantities` would come too early, as the money is not yet on the model then.
        for name, side in zip(self.results, (left, right), strict=True):
            m.add_component(name, Expression(expr=side))
        compare = COMPARISONS[self.rule.sense]
        # A shadow price is the slope as the bound is raised, so the right side must be the bound.
        has_free_right_side = names_of(self.tree.args[1], "part")
        return {self.name: compare(left - right, 0) if has_free_right_side else compare(left, right)}

    def remarks(self, values: Any) -> Iterable[Finding]:
        empty = " or ".join(self.input_names)
        yield (
            values[self.switch] == _LACKS_A_VALUE,
            f"the rule {self.name} does not hold, as {empty} is empty",
        )


class RowRules:
    """The rules of a run that hold for each row alone."""

    def __init__(
        self, rules: Sequence[Rule], blocks: Iterable[ItemColumns], warn: Callable[[str], None]
    ) -> None:
        """Settle the rules' names against a table. Its blocks are read only as far as that takes."""
        #: To be added to the run's variations.
        self.variations: tuple[RowRule, ...] = ()
        if not rules:
            return
        parts, unpicked = set(paper_parts()), [rule.where for rule in rules if rule.where]
        columns = None
        for columns in blocks:
            unpicked = [where for where in unpicked if not where.picks(columns).any()]
            if _has_unknown_names(rules, columns, parts):
                parts.update(*(found for _, found in columns.model_parts()))
            if not unpicked and not _has_unknown_names(rules, columns, parts):
                break
        if columns is not None:
            self.variations = tuple(_as_variation(rule, columns, parts, warn) for rule in rules)
        if unpicked:
            raise unpicked[0].no_row_error()

    def inputs(self, columns: ItemColumns) -> dict[str, np.ndarray]:
        """Return the inputs to add to those of these rows."""
        return {
            name: column for each in self.variations for name, column in _input_values(each, columns).items()
        }

    def problems(self, columns: ItemColumns) -> dict[int, str]:
        """Return why each row that a rule cannot be stated on is invalid."""
        return {row: problem for each in self.variations for row, problem in _problems(each, columns)}


def row_rules(variations: Iterable[Variation]) -> list[Rule]:
    """Return the rules that some of these variations state."""
    return [each.rule for each in variations if isinstance(each, RowRule)]


def _has_unknown_names(rules: Sequence[Rule], columns: ItemColumns, parts: set[str]) -> bool:
    names = (node.value for rule in rules for node in formula_nodes(rule.tree) if node.kind == "name")
    return any(name not in parts and not columns.find(name) for name in names)


def _as_variation(rule: Rule, columns: ItemColumns, parts: set[str], warn: Callable[[str], None]) -> RowRule:
    tree = rule.resolved(columns, sorted(parts))
    if not names_of(tree, "part"):
        raise rule.source.error(
            "no decision changes this; name a part of the model, such as price or peak_stock"
        )
    rule.warn_of_hidden_columns(columns, parts, warn)
    if rule.group_columns(columns):
        warn(f"{rule.place}: per has no effect, as the rule holds for each row alone; did you mean sum(...)?")
    return RowRule(rule, tree)


def _covered(variation: RowRule, columns: ItemColumns) -> np.ndarray:
    """Return the mask of the rows that the rule's `where` picks."""
    return variation.rule.where.picks(columns) if variation.rule.where else np.ones(columns.size, dtype=bool)


def _input_values(variation: RowRule, columns: ItemColumns) -> dict[str, np.ndarray]:
    """Return the rule's inputs for these rows."""
    values = {name: columns.numbers(column) for column, name in variation.input_names.items()}
    is_filled = np.isfinite([np.zeros(columns.size), *values.values()]).all(axis=0)
    switch = np.where(_covered(variation, columns), np.where(is_filled, _HOLDS, _LACKS_A_VALUE), np.nan)
    values = {name: np.where(switch == _HOLDS, column, np.nan) for name, column in values.items()}
    return {variation.switch: switch, **values}


def _problems(variation: RowRule, columns: ItemColumns) -> Iterator[tuple[int, str]]:
    """Yield the rows on which the rule cannot be stated, each with the reason."""
    covered = _covered(variation, columns)
    for column in variation.input_names:
        for row in np.flatnonzero(covered & columns.not_numbers(column)).tolist():
            yield row, f"for the rule {variation.name}, {not_a_number(columns, column, row)}"
    if special := set(names_of(variation.tree, "part")) - paper_parts():
        for rows, parts in columns.model_parts():
            lacking = " and ".join(sorted(special - parts))
            for row in rows[covered[rows]].tolist() if lacking else ():
                yield (
                    row,
                    f"the rule {variation.name} names {lacking}, which this row's model lacks; give a where",
                )
