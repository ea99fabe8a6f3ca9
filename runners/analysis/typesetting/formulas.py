"""Print Pyomo expressions as LaTeX that fits across a page.

Pyomo's own printer spells out every named part, drops the brackets around it, and knows no conditional.
"""

import operator
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import expr, value

from formulations.plain import (
    is_of_inputs,
    is_operation,
    is_series_choice,
    is_shared_term,
    least_or_greatest,
)
from runners.analysis.pages.latex import numeral

#: The precedence of a formula's outermost operation.
SUM, PRODUCT, POWER, ATOM = range(4)
#: The width of a line in letters, and the width from which a repeated term gets a symbol of its own.
_LINE, _WORTH_A_SYMBOL = 52, 9
#: A wider exponent would be hard to read in small print.
_WIDEST_EXPONENT = 16
#: A term this small only keeps a derivative finite.
_NEGLIGIBLE = 1e-99
_FUNCTIONS = {
    "exp": r"\exp",
    "log": r"\ln",
    "log10": r"\log_{10}",
    "asin": r"\arcsin",
    "acos": r"\arccos",
    "atan": r"\arctan",
}
_FUNCTIONS |= {f"a{name}": rf"\operatorname{{ar{name}}}" for name in ("sinh", "cosh", "tanh")}


class Formula(NamedTuple):
    """A printed expression, with what is needed to place it within a larger one."""

    text: str
    #: Its rough width, in letters.
    width: float
    precedence: int = ATOM
    #: Whether it has a minus sign, which `text` leaves out.
    is_negative: bool = False
    #: The times that it depends on, as letters.
    time_variables: frozenset[str] = frozenset()
    #: Its terms, if it is a sum.
    terms: tuple["Formula", ...] = ()

    @property
    def signed(self) -> str:
        return f"-{self.text}" if self.is_negative else self.text


ZERO, ONE = Formula("0", 1), Formula("1", 1)
#: A node, and what to print in its place.
Override = tuple[Any, Callable[[], Formula]]


class Printer:
    """Prints expressions. A term that is long or is used again gets a symbol u, which `terms` defines."""

    def __init__(self, leaf: Callable[[Any], Formula]) -> None:
        """`leaf` prints a variable, a parameter or a named expression."""
        self._leaf = leaf
        #: The symbol and the formula of each such term, by its text.
        self.terms: dict[str, tuple[Formula, Formula]] = {}
        self._overrides: dict[int, Callable[[], Formula]] = {}
        self._sums: list[Any] = []
        self._uses: Counter[int] = Counter()
        self._known: dict[int, Formula] = {}
        self._named: Container[int] = ()

    def begin(self, roots: Iterable[Any], named: Container[int], overrides: Sequence[Override]) -> None:
        """Start on another model, of which these are all the formulas. `named` are the ids of its components."""
        self._named, self._overrides = named, {id(node): printed for node, printed in overrides}
        self._sums = [node for node, _ in overrides if isinstance(node, expr.SumExpression)]
        self._uses, self._known, pending = Counter(), {}, list(roots)
        while pending:
            node = self._resolved(pending.pop())
            self._uses[id(node)] += 1
            if self._uses[id(node)] == 1 and is_operation(node) and id(node) not in self._overrides:
                pending += self._operands(node)

    def __call__(self, node: Any) -> Formula:
        node = self._resolved(node)
        if not hasattr(node, "is_expression_type") or (node.is_constant() and not node.is_expression_type()):
            return number(float(value(node)))
        if id(node) not in self._overrides and not is_operation(node):
            return self._leaf(node)
        if id(node) not in self._known:
            formula = self._overrides[id(node)]() if id(node) in self._overrides else self._operation(node)
            is_repeated = self._uses[id(node)] > 1 and formula.width >= _WORTH_A_SYMBOL
            self._known[id(node)] = self.named(formula) if is_repeated else formula
        return self._known[id(node)]

    def _resolved(self, node: Any) -> Any:
        """Skip a series that only guards a closed form, and a branch that the inputs rule out."""
        while True:
            if is_series_choice(node) or (is_shared_term(node) and id(node) not in self._named):
                node = node.args[-1]
            elif isinstance(node, expr.Expr_ifExpression) and is_of_inputs(node.args[0]):
                node = node.args[1 if value(node.args[0]) else 2]
            else:
                return node

    def _operands(self, node: Any) -> list[Any]:
        """Return a node's operands. Pyomo merges nested sums, so a sum that has an override is picked out again."""
        if not isinstance(node, expr.SumExpression):
            return node.args[1:] if least_or_greatest(node) else node.args
        given, operands = list(node.args), []
        while given:
            runs = (each for each in self._sums if each is not node and _begins(given, each.args))
            run = max(runs, key=lambda each: each.nargs(), default=None)
            operands.append(given[0] if run is None else run)
            del given[: 1 if run is None else run.nargs()]
        return operands

    def named(self, formula: Formula) -> Formula:
        """Return the symbol u that stands for a formula, and define it if it is new."""
        if formula.signed not in self.terms:
            symbol = of_time(Formula(f"u_{{{len(self.terms) + 1}}}", 2), *sorted(formula.time_variables))
            self.terms[formula.signed] = symbol, formula
        return self.terms[formula.signed][0]

    def within_line(self, build: Callable[..., Formula], *parts: Formula) -> Formula:
        """Build a formula from its parts. The widest of them give way to symbols until it fits on a line."""
        given = list(parts)
        while (formula := build(*given)).width > _LINE:
            widest = max(range(len(given)), key=lambda at: given[at].width)
            if given[widest].width < _WORTH_A_SYMBOL:
                break
            given[widest] = self.named(given[widest])
        return formula._replace(time_variables=_time_variables(parts))

    def integral(
        self, integrand: Formula, lower: Formula, upper: Formula, time_variable: str = "t"
    ) -> Formula:
        """Print a definite integral, which no longer depends on the time that it runs over."""
        whole = self.within_line(partial(_integral, time_variable=time_variable), integrand, lower, upper)
        return whole._replace(
            time_variables=integrand.time_variables - {time_variable}
            | lower.time_variables
            | upper.time_variables
        )

    def _operation(self, node: Any) -> Formula:
        if extreme := least_or_greatest(node):
            return self.within_line(lambda *both: _call(f"\\{extreme}", *both), *map(self, node.args[1:]))
        if isinstance(node, expr.Expr_ifExpression):
            test, *branches = node.args
            return self.within_line(
                lambda then, otherwise, *sides: _cases(related(sides, _signs(test)), then, otherwise),
                *map(self, (*branches, *getattr(test, "args", [test]))),
            )
        parts = [self(each) for each in self._operands(node)]
        if isinstance(node, expr.SumExpression):
            return added(parts)
        if isinstance(node, expr.NegationExpression):
            return negated(parts[0])
        if isinstance(node, expr.RelationalExpression):
            return self.within_line(lambda *sides: related(sides, _signs(node)), *parts)
        builders = {
            expr.ProductExpression: times,
            expr.DivisionExpression: _fraction,
            expr.PowExpression: _power,
        }
        build = next((each for kind, each in builders.items() if isinstance(node, kind)), None)
        return self.within_line(build or (lambda *given: function(node.getname(), *given)), *parts)


def _begins(terms: Sequence[Any], run: Sequence[Any]) -> bool:
    return len(terms) >= len(run) and all(map(operator.is_, terms, run))


def _time_variables(formulas: Iterable[Formula]) -> frozenset[str]:
    return frozenset().union(*(each.time_variables for each in formulas))


def of_time(symbol: Formula, *time_variables: str) -> Formula:
    """Print a symbol as a function of these times."""
    arguments = f"({', '.join(time_variables)})" if time_variables else ""
    return Formula(
        symbol.text + arguments, symbol.width + len(arguments), time_variables=frozenset(time_variables)
    )


def _signs(relation: Any) -> list[str]:
    if isinstance(relation, expr.RangedExpression | expr.InequalityExpression):
        strict = relation.strict if relation.nargs() > 2 else [relation.strict]
        return ["<" if each else r"\le" for each in strict]
    return ["="] if isinstance(relation, expr.EqualityExpression) else []


def number(level: float) -> Formula:
    if abs(level) < _NEGLIGIBLE:
        return ZERO
    text = f"{abs(level):.10g}"
    return Formula(numeral(text) or r"\infty", len(text), PRODUCT if "e" in text else ATOM, level < 0)


def negated(formula: Formula) -> Formula:
    formula = _bracketed(formula, PRODUCT) if formula.terms else formula
    return formula if formula == ZERO else formula._replace(is_negative=not formula.is_negative)


def added(parts: Iterable[Formula]) -> Formula:
    """Print a sum, without the terms that are 0 or that cancel."""
    terms: list[Formula] = []
    for term in (term for part in parts for term in part.terms or [part] if term != ZERO):
        if negated(term) in terms:
            terms.remove(negated(term))
        else:
            terms.append(term)
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    text = terms[0].signed + "".join(map(_with_sign, terms[1:]))
    width = sum(term.width + 2.5 for term in terms) - 2.5
    return Formula(text, width, SUM, False, _time_variables(terms), tuple(terms))


def times(left: Formula, right: Formula) -> Formula:
    """Print a product, without a factor of 1."""
    if ZERO in (left, right):
        return ZERO
    is_negative = left.is_negative != right.is_negative
    left, right = (_bracketed(each._replace(is_negative=False), PRODUCT) for each in (left, right))
    if ONE in (left, right):
        return (right if left == ONE else left)._replace(is_negative=is_negative)
    # Side by side, words or digits would run together.
    needs_dot = (
        right.text[0].isdigit() or r"\textit" in left.text + right.text or right.text.startswith(r"\frac")
    )
    text = left.text + (r" \cdot " if needs_dot else r" \, ") + right.text
    return Formula(
        text, left.width + right.width + 1, PRODUCT, is_negative, left.time_variables | right.time_variables
    )


def related(sides: Iterable[Formula], signs: Iterable[str]) -> Formula:
    """Print an equation or a chain of inequalities."""
    first, *others = sides
    text = first.signed + "".join(f" {sign} {side.signed}" for sign, side in zip(signs, others, strict=True))
    return Formula(text, first.width + sum(side.width + 3 for side in others), SUM)


def _integral(integrand: Formula, lower: Formula, upper: Formula, time_variable: str) -> Formula:
    body = _bracketed(integrand._replace(is_negative=False), PRODUCT)
    text = rf"\int_{{{lower.signed}}}^{{{upper.signed}}} {body.text} \, \mathrm{{d}}{time_variable}"
    return Formula(text, body.width + 4 + 0.7 * max(lower.width, upper.width), PRODUCT, integrand.is_negative)


def in_lines(formula: Formula) -> list[str]:
    """Return a formula as lines that fit the page. A long sum is broken between its terms."""
    first, *others = formula.terms or [formula]
    lines, width = [first.signed], first.width
    for term in others:
        if (width := width + term.width + 2.5) > _LINE:
            lines.append("{}")
            width = term.width
        lines[-1] += _with_sign(term)
    return lines


def _with_sign(term: Formula) -> str:
    return f" {'-' if term.is_negative else '+'} {term.text}"


def _bracketed(formula: Formula, precedence: int) -> Formula:
    """Put a formula in brackets, unless it is positive and binds at least as tightly as `precedence`."""
    if formula.precedence >= precedence and not formula.is_negative:
        return formula
    return Formula(
        rf"\left({formula.signed}\right)", formula.width + 2, time_variables=formula.time_variables
    )


def _fraction(top: Formula, bottom: Formula) -> Formula:
    if top == ZERO or bottom == ONE:
        return top
    text = rf"\frac{{{top.text}}}{{{bottom.text}}}"
    return Formula(text, max(top.width, bottom.width) + 1, POWER, top.is_negative != bottom.is_negative)


def _power(base: Formula, exponent: Formula) -> Formula:
    base = _bracketed(base, ATOM)
    return Formula(f"{{{base.text}}}^{{{exponent.signed}}}", base.width + 0.7 * exponent.width, POWER)


def _cases(test: Formula, then: Formula, otherwise: Formula) -> Formula:
    rows = rf"{then.signed} & \text{{if }} {test.text} \\ {otherwise.signed} & \text{{otherwise}}"
    text = rf"\begin{{cases}} {rows} \end{{cases}}"
    return Formula(text, max(then.width, otherwise.width) + max(test.width + 2, 9) + 4, SUM)


def function(name: str, *arguments: Formula) -> Formula:
    """Print a call of a function by Pyomo's name for it. A short exponential becomes a power of e."""
    first = arguments[0]
    if name == "exp" and first == ZERO:
        return ONE
    if name == "exp" and first.width < _WIDEST_EXPONENT and r"\frac" not in first.text:
        return Formula(rf"\mathrm{{e}}^{{{first.signed}}}", 1 + 0.7 * first.width, POWER)
    if name in ("sqrt", "abs"):
        text = rf"\sqrt{{{first.signed}}}" if name == "sqrt" else rf"\left|{first.signed}\right|"
        return Formula(text, first.width + 2, POWER)
    plain = "".join(filter(str.isalnum, name.encode("ascii", "ignore").decode()))
    return _call(_FUNCTIONS.get(name, rf"\operatorname{{{plain}}}"), *arguments)


def _call(function: str, *arguments: Formula) -> Formula:
    text = rf"{function}\left({', '.join(each.signed for each in arguments)}\right)"
    return Formula(text, 5 + sum(each.width + 1 for each in arguments), POWER)
