"""Parse a rule or a condition, as people type it, into a tree. No text is ever run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from formulations import InputError
from formulations.elementary import apply

#: A longer or more deeply nested text is refused before any work is done on it.
MAX_LENGTH, MAX_DEPTH = 2000, 100
FUNCTIONS = ("exp", "log", "sqrt")
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow,
    "negative": operator.neg,
}  # fmt: skip
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt,
}  # fmt: skip

#: What people type for Python's operators.
_SPELLINGS = {
    "≤": "<=", "⩽": "<=", "≦": "<=", "=<": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "=>": ">=", "=": "==", "≠": "!=",
    "<>": "!=", "×": "*", "·": "*", "⋅": "*", "÷": "/", "−": "-", "–": "-", "^": "**", "&": "and", "&&": "and",
    "|": "or", "||": "or",
}  # fmt: skip
_KEYWORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    r"""(?P<space>[\s\u200b\ufeff]+)
    | `(?P<column>[^`]+)`
    | (?P<text>'[^']*' | "[^"]*" | [‘‚’][^‘’']*[’‘'] | [“„”][^“”"]*[”“"])
    | (?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]* | \.[0-9]+)(?:[eE][-+]?[0-9]+)?) (?P<percent>\s*%)?
    | (?P<name>[^\W\d]\w*)
    | (?P<operator>\*\* | [<>=!]= | =[<>] | <> | && | \|\| | [-+*/()\[\],<>=≤⩽≦≥⩾≧≠×·⋅÷−–^&|])""",
    re.VERBOSE,
)
_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.USub: "negative", ast.Not: "not",
    ast.And: "and", ast.Or: "or", ast.LtE: "<=", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<",
    ast.Gt: ">", ast.In: "in", ast.NotIn: "not in",
}  # fmt: skip


@dataclass(frozen=True)
class Node:
    """One node of a parsed text.

    A leaf is of the kind "number", "text", "name" or "column" (a name in backticks), and has a `value`. Any other
    node is a "call" of the function `value`, a "pick" as in x[condition], a "list", or an operator such as "+".
    """

    kind: str
    value: Any = None
    args: tuple["Node", ...] = ()
    #: Where it begins in the text, counted from 1.
    position: int = field(default=1, compare=False)

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def __str__(self) -> str:
        if self.kind == "number":
            return f"{self.value:.15g}"
        if self.kind == "text":
            return repr(self.value)
        if not self.args:
            return str(self.value)
        if self.kind in ("call", "list"):
            return f"{self.value or ''}({', '.join(map(str, self.args))})"
        operands = [f"({arg})" if arg.kind in _OPERATORS.values() else str(arg) for arg in self.args]
        if self.kind == "pick":
            return f"{operands[0]}[{self.args[1]}]"
        if len(operands) == 1:
            return f"not {operands[0]}" if self.kind == "not" else f"-{operands[0]}"
        return f" {self.kind} ".join(operands)


@dataclass(frozen=True)
class Source:
    """A text that a user typed, and where it stands, such as "rules.csv, line 3"."""

    text: str
    place: str

    def error(self, problem: str, position: int | None = None) -> InputError:
        """Return the error for a problem with this text, at a column of it if one is known."""
        column = f", column {position}" if position else ""
        shown = " ".join(self.text.split())
        shown = shown if len(shown) <= 120 else shown[:117] + "..."
        return InputError(f"{self.place}{column}: {problem}, in: {shown}")


def parse(source: Source) -> Node:
    """Parse a text with Python's grammar for arithmetic and comparisons, and refuse everything else."""
    if len(source.text) > MAX_LENGTH:
        raise source.error(f"this has {len(source.text):,} characters, and at most {MAX_LENGTH:,} are read")
    code, leaves, positions = _translate(source)
    if not code:
        raise source.error("there is nothing to read")
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise _syntax_error(source, error, positions) from None
    except (RecursionError, MemoryError):
        raise _too_deep(source) from None
    return _Converter(source, leaves, positions).convert(tree, depth=0)


def evaluate(node: Node, value_of: Callable[[Node], Any]) -> Any:
    """Work out a formula, in numbers, arrays or symbols. `value_of` supplies every node that is not arithmetic."""
    if node.kind == "number":
        return node.value
    if node.kind in ARITHMETIC:
        operands = [evaluate(arg, value_of) for arg in node.args]
        if all(type(operand) is float for operand in operands):
            return _of_plain_numbers(node.kind, operands)
        return ARITHMETIC[node.kind](*operands)
    if node.kind == "call" and node.value in FUNCTIONS:
        argument = evaluate(node.args[0], value_of)
        own_method = getattr(argument, node.value, None)  # CasADi's symbols have one for each function.
        return own_method() if own_method else apply(node.value, argument)
    return value_of(node)


def _of_plain_numbers(kind: str, operands: list[float]) -> float:
    """Return NaN where Python would raise an error or give a complex number, as arrays do."""
    try:
        value = ARITHMETIC[kind](*operands)
    except ArithmeticError:
        return math.nan
    return value if isinstance(value, float) else math.nan


def _translate(source: Source) -> tuple[str, list[Node], list[int]]:
    """Rewrite a text in Python's spelling, with a placeholder for each leaf, so that `yield` can be a column.

    Returns the code, the leaves that the placeholders number, and the text's column for each character of the code.
    """
    words: list[str] = []
    leaves: list[Node] = []
    positions: list[int] = []
    start = 0
    while start < len(source.text):
        token = _TOKEN.match(source.text, start)
        if token is None:
            raise source.error(_unreadable(source.text[start]), start + 1)
        if not token["space"]:
            if leaf := _leaf(token):
                words.append(f"_{len(leaves)}")
                leaves.append(leaf)
            else:
                words.append(_SPELLINGS.get(token[0], token[0].lower()))
            positions += [start + 1] * (len(words[-1]) + 1)
        start = token.end()
    return " ".join(words), leaves, positions


def _leaf(token: re.Match[str]) -> Node | None:
    position = token.start() + 1
    if token["number"]:
        return Node("number", float(token["number"]) / (100 if token["percent"] else 1), position=position)
    if token["text"]:
        return Node("text", token["text"][1:-1], position=position)
    if token["column"]:
        return Node("column", token["column"], position=position)
    if token["name"] and token["name"].lower() not in _KEYWORDS:
        return Node("name", token["name"], position=position)
    return None


def _unreadable(character: str) -> str:
    if character in "'\"`‘’‚“”„":
        return f"the quote {character} is never closed"
    if character == ";":
        return (
            "a cell holds one rule, and a function's arguments are separated by commas, so ; cannot be read"
        )
    return f"the character {character!r} cannot be read; put an odd heading in backticks, as in `Cost ($)`"


def _syntax_error(source: Source, error: SyntaxError, positions: list[int]) -> InputError:
    if "too many nested" in error.msg:
        return _too_deep(source)
    position = positions[min(error.offset or len(positions), len(positions)) - 1]
    if any(sign in error.msg for sign in ("never closed", "unmatched", "does not match")):
        return source.error("this bracket has no partner", position)
    return source.error(
        "an operator or a value is missing here; write a product with *, a number without spaces or units, "
        "and a heading that has spaces in backticks",
        position,
    )


def _too_deep(source: Source) -> InputError:
    return source.error(f"this is nested more than {MAX_DEPTH} levels deep")


@dataclass(frozen=True)
class _Converter:
    """Copies the allowed parts of Python's tree into nodes."""

    source: Source
    leaves: list[Node]
    positions: list[int]

    def convert(self, tree: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise _too_deep(self.source)
        position = self.positions[tree.col_offset]

        def node(kind: str, *children: ast.expr, value: str | None = None) -> Node:
            return Node(kind, value, tuple(self.convert(child, depth + 1) for child in children), position)

        match tree:
            case ast.Name(id=placeholder):
                leaf = self.leaves[int(placeholder[1:])]
                if leaf.kind == "number" and not math.isfinite(leaf.value):
                    raise self.source.error("this number is too large", position)
                return leaf
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.convert(operand, depth + 1)
            case ast.UnaryOp(op=op, operand=operand):
                return node(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right):
                return node(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                return node(_OPERATORS[type(op)], *values)
            case ast.Compare(left=left, ops=ops, comparators=others):
                links = zip(ops, [left, *others], others, strict=False)
                pairs = tuple(node(_OPERATORS[type(op)], first, second) for op, first, second in links)
                return pairs[0] if len(pairs) == 1 else Node("and", args=pairs, position=position)
            case ast.Subscript(value=picked, slice=condition):
                return node("pick", picked, condition)
            case ast.Tuple(elts=entries) | ast.List(elts=entries) if entries:
                return node("list", *entries)
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]) if arguments:
                function = self.leaves[int(placeholder[1:])]
                if function.kind == "name":
                    return node("call", *arguments, value=function.value.lower())
        raise self.source.error("this is not arithmetic; write a product with *", position)
