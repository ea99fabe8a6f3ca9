"""Check that a parsed text is a rule, and settle what each of its names means."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

from formulations.inputs import plain_spelling
from runners.rules.columns import ItemColumns, RowFilter, unknown_name
from runners.rules.syntax import ARITHMETIC, FUNCTIONS, Node, Source, evaluate, parse

#: The functions that run over a group, with the most arguments that each takes.
GROUP_FUNCTIONS = {"sum": 1, "mean": 2, "same": 1}
#: An optimum lies on its limit, so a strict inequality can only be read as the other kind.
_SENSES = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "=="}
_ADVICE = {
    "max": "to bound a maximum, state the rule for each row",
    "min": "to bound a minimum, state the rule for each row",
    "abs": "state one rule for each sign",
    "average": "write mean",
    "avg": "write mean",
    "ln": "write log",
}


@dataclass(frozen=True)
class Rule:
    """One relation, or one same(x), with the rows and the groups in which it holds."""

    name: str
    tree: Node
    source: Source
    #: The columns whose values make the groups, as typed.
    per: str = ""
    where: RowFilter | None = None

    @property
    def text(self) -> str:
        """The rule as typed."""
        return self.source.text.strip()

    @property
    def place(self) -> str:
        """Where the rule stands, such as "rules.csv, line 3"."""
        return self.source.place

    @property
    def sense(self) -> str:
        """One of "<=", ">=" and "==". For same(x) it is "=="."""
        return _SENSES.get(self.tree.kind, "==")

    @property
    def links_rows(self) -> bool:
        """Whether it speaks of more than one row at a time."""
        return any(node.kind == "pick" or is_over_group(node) for node in self.tree.walk())

    def group_columns(self, columns: ItemColumns) -> list[str]:
        """Return the columns that `per` names. It may be one heading with spaces, or a list of headings."""
        if whole := columns.find(self.per.strip(" `")) if self.per.strip() else None:
            return [whole]
        source = Source(self.per, f"{self.place}, per")
        words = re.finditer(r"`([^`]+)`|[^\s,;+`]+", self.per)
        return [
            columns.require(Node("name", word[1] or word[0], (), word.start() + 1), source) for word in words
        ]

    def resolved(self, columns: ItemColumns, parts: Collection[str]) -> Node:
        """Return the tree with each name replaced by a node of the kind "part" or "column", under its true name.

        A part of the model comes before a column of the same name, unless that is in backticks.
        """
        by_spelling = {plain_spelling(part): part for part in parts}

        def resolve(node: Node) -> Node:
            if node.kind == "pick":
                return replace(node, args=(resolve(node.args[0]), node.args[1]))
            if node.kind not in ("name", "column"):
                return replace(node, args=tuple(map(resolve, node.args)))
            column = columns.find(node.value)
            if node.kind == "name" and not (column and columns.is_input(column)):
                part = by_spelling.get(plain_spelling(node.value))
                if node.value in parts or (column is None and part):
                    return replace(node, kind="part", value=node.value if node.value in parts else part)
            return replace(node, kind="column", value=columns.require(node, self.source, also=parts))

        return resolve(self.tree)

    def warn_of_hidden_columns(
        self, columns: ItemColumns, parts: Collection[str], warn: Callable[[str], None]
    ) -> None:
        """Warn where a name means a part of the model although the user has a column of that name."""
        for name in dict.fromkeys(node.value for node in formula_nodes(self.tree) if node.kind == "name"):
            if name in parts and (column := columns.find(name)) and not columns.is_input(column):
                warn(
                    f"{self.place}: {name} is the model's own; for your column, write `{column}` in backticks"
                )


def parse_rules(text: str, place: str, name: str, per: str = "", where: str = "") -> list[Rule]:
    """Parse one cell. A range such as 10 <= price <= 20 gives two rules, whose names end in _1 and _2."""
    source = Source(text, place)
    tree = parse(source)
    condition = RowFilter.parse(where, f"{place}, where") if where.strip() else None
    relations = list(_relations(tree))
    for relation in relations:
        _check_relation(relation, source)
    names = [name] if len(relations) == 1 else [f"{name}_{index + 1}" for index in range(len(relations))]
    return [Rule(each, tree, source, per, condition) for each, tree in zip(names, relations, strict=True)]


def is_over_group(node: Node) -> bool:
    """Return whether a node is a sum, a mean or same()."""
    return node.kind == "call" and node.value in GROUP_FUNCTIONS


def formula_nodes(node: Node) -> Iterator[Node]:
    """Yield a formula's nodes, without those of the conditions in its square brackets."""
    yield node
    for arg in node.args[:1] if node.kind == "pick" else node.args:
        yield from formula_nodes(arg)


def names_of(node: Node, kind: str) -> tuple[str, ...]:
    """Return the distinct names of the parts, or of the columns, in a resolved formula."""
    return tuple(dict.fromkeys(each.value for each in formula_nodes(node) if each.kind == kind))


def _relations(tree: Node) -> Iterator[Node]:
    if tree.kind == "and":
        for arg in tree.args:
            yield from _relations(arg)
    else:
        yield tree


def _check_relation(tree: Node, source: Source) -> None:
    if tree.kind == "call" and tree.value == "same":
        _check_group_function(tree, source)
    elif tree.kind in _SENSES:
        for side in tree.args:
            _check_formula(side, source, within=None)
    elif tree.kind == "list":
        problem = "a comma cannot stand here; write numbers as 0.97 or 3200, and one rule in each cell"
        raise source.error(problem, tree.args[1].position - 1 if len(tree.args) > 1 else None)
    else:
        raise source.error("a rule is same(...), or compares two sides with <=, >= or ==")


def _check_formula(node: Node, source: Source, within: str | None) -> None:
    """Refuse what is not arithmetic. `within` names the sum or the square brackets that enclose the node."""
    if node.kind == "pick":
        if within == "square brackets":
            raise source.error("join two conditions with and, in one pair of square brackets", node.position)
        _check_formula(node.args[0], source, "square brackets")
    elif is_over_group(node):
        if node.value == "same":
            raise source.error("same(...) is a whole rule by itself", node.position)
        if within:
            raise source.error(f"{node.value}(...) cannot stand within {within}", node.position)
        _check_group_function(node, source)
    elif node.kind == "call" and node.value not in FUNCTIONS:
        advice = _ADVICE.get(node.value) or unknown_name(node.value, [*GROUP_FUNCTIONS, *FUNCTIONS])
        known = ", ".join([*GROUP_FUNCTIONS, *FUNCTIONS])
        raise source.error(f"the functions are {known}: {advice}", node.position)
    elif node.kind == "call" and len(node.args) > 1:
        raise source.error(f"{node.value} takes one argument; write a decimal with a point", node.position)
    elif node.kind in ARITHMETIC or node.kind == "call":
        for arg in node.args:
            _check_formula(arg, source, within)
        if _is_constant(node) and not math.isfinite(evaluate(node, lambda _: math.nan)):
            raise source.error(f"{node} is not a finite number", node.position)
    elif node.kind not in ("number", "name", "column"):
        raise source.error(_not_a_formula(node), node.position)


def _check_group_function(node: Node, source: Source) -> None:
    if len(node.args) > GROUP_FUNCTIONS[node.value] or any(map(_is_constant, node.args[1:])):
        forms = "mean(x) or mean(x, weight)" if node.value == "mean" else f"{node.value}(x)"
        raise source.error(f"write {forms}, and a decimal with a point", node.position)
    for arg in node.args:
        _check_formula(arg, source, f"{node.value}(...)")


def _is_constant(node: Node) -> bool:
    return all(each.kind not in ("name", "column") and not is_over_group(each) for each in node.walk())


def _not_a_formula(node: Node) -> str:
    if node.kind == "text":
        return f"{node} is a text; put a heading in backticks, as in `{node.value}`"
    if node.kind == "list":
        return "a comma cannot stand here; write numbers as 0.97 or 3200"
    return "a condition belongs in square brackets, as in price[tier == 'plain'], or in the column where"
