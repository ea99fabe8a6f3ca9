"""Print the functions of time that a model's integrals run over, such as the stock and the sales."""

from typing import Any

from pyomo.core import expr

from formulations.cycle import Cycle
from formulations.elementary import is_zero
from formulations.integrals import symbols
from formulations.integrals.rewriter import Rewriter
from formulations.plain import is_operation
from runners.analysis.pages.latex import in_words
from runners.analysis.typesetting.formulas import (
    Formula,
    Override,
    Printer,
    added,
    function,
    negated,
    of_time,
    times,
)

#: The letters for the time since the delivery, and for the time at which the goods in question are sold.
_NOW, _SOLD = "t", "x"
_TIME_VARIABLES = {id(symbols.NOW): _NOW, id(symbols.SOLD_AT): _SOLD}
_NAMES = {
    id(symbols.STOCK): "stock", id(symbols.SALES): "sales", id(symbols.SPOILING): "spoiling",
    id(symbols.HOLDING): "holding_rate", id(symbols.BACKLOG): "backlog", id(symbols.JOINING): "joining",
    id(symbols.LEAVING): "leaving",
}  # fmt: skip
EXPLANATION = (
    r"Here $t$ is the time since the delivery, and a share $\mathrm{e}^{-\Lambda}$ of the goods lasts that long; "
    "it may depend on the time $x$ at which they are sold. What concerns the shelf is 0 after $t_1$, and what "
    "concerns the backlog is 0 before it. "
)


class TimeFunctions:
    """The functions of one regime's cycle. `pending` names those that have been printed, and so need a `definition`."""

    def __init__(self, cycle: Cycle, printer: Printer) -> None:
        self._cycle, self._m, self._print = cycle, cycle.m, printer
        self._rewriter = Rewriter(cycle.steps.if_at_most)
        if cycle.integrals:
            # The variations' steps are called again for the definitions, and may read this.
            cycle.m.shelf = cycle.shelf
        self.pending: list[str] = []
        # The printer knows nodes by their ids, so none may be freed.
        self._kept: list[Any] = []

    @property
    def integrals(self) -> list[Override]:
        """The model's sums over quadrature nodes, each with a function that prints it as its integral."""

        def printed(integrand: Any, start: Any, end: Any) -> Any:
            return lambda: self._print.integral(self._print(integrand), self._print(start), self._print(end))

        return [(node, printed(*parts)) for node, *parts in self._cycle.integrals if is_operation(node)]

    def leaf(self, symbol: Any) -> Formula | None:
        """Print one of the symbols that stand for a time or a flow. Return None for any other component."""
        m = self._m
        if id(symbol) in _TIME_VARIABLES:
            return _time(_TIME_VARIABLES[id(symbol)])
        if symbol is symbols.WAIT:
            return self._formula(m.cycle_length - symbols.NOW)
        if symbol is symbols.SINCE_FRESH:
            late = symbols.NOW - m.fresh_time
            return self._formula(expr.Expr_if(late <= 0, 0, late))
        if symbol is symbols.GROWTH:
            return self._grown(self._decay(_NOW, _NOW))
        return self._named(_NAMES[id(symbol)], _NOW) if id(symbol) in _NAMES else None

    def definition(self, name: str) -> tuple[str, Formula]:
        """Return the left and the right side of the equation that defines a function."""
        steps, now = self._cycle.steps, symbols.NOW
        if name == "decay":
            return self._decay(_NOW, _SOLD).text, self._formula(self._exponent)
        if name == "sales":
            formula = self._formula(self._cycle.laws.get("sales", 1))
        elif name == "stock":
            formula = self._over_stock(1)
        elif name == "holding_rate":
            formula = self._over_stock(steps.holding_cost_at(now))
        elif name == "spoiling":
            decay = self._decay(_NOW, _SOLD)
            slope = Formula(
                rf"\frac{{\partial {decay.text}}}{{\partial t}}",
                decay.width + 1,
                time_variables=decay.time_variables,
            )
            formula = self._over_stock(slope)
        elif name == "joining":
            formula = self._formula(steps.course(now) * steps.patience(symbols.WAIT))
        elif name == "leaving":
            formula = added([self._formula(steps.course(now)), negated(self._named("joining", _NOW))])
        else:
            start = self._print(self._m.stockout_time)
            formula = self._print.integral(self._named("joining", _SOLD), start, _time(_NOW), _SOLD)
        return self._named(name, _NOW).text, formula

    @property
    def _exponent(self) -> Any:
        steps = self._cycle.steps
        return steps.decay(symbols.NOW, steps.decay_rate() * symbols.SINCE_FRESH)

    def _over_stock(self, rate: Any) -> Formula:
        """Sum a rate per unit over the stock, which is all that will still be sold or will spoil on the way."""
        each = rate if isinstance(rate, Formula) else self._formula(rate)
        if each.text != "1" and _SOLD not in each.time_variables:
            return self._print.within_line(times, each, self._named("stock", _NOW))
        growth = self._grown(added([self._decay(_SOLD, _SOLD), negated(self._decay(_NOW, _SOLD))]))
        sold = self._print.within_line(times, each, times(self._named("sales", _SOLD), growth))
        return self._print.integral(sold, _time(_NOW), self._print(self._m.stockout_time), _SOLD)

    def _decay(self, age: str, sold: str) -> Formula:
        """Print the decay exponent, with the time of sale as a second argument if it depends on that."""
        exponent = self._exponent
        by_sale = not is_zero(exponent) and self._rewriter.holds(exponent, symbols.SOLD_AT)
        self._require("decay")
        return of_time(Formula(r"\Lambda", 1.3), *((age, sold) if by_sale else (age,)))

    def _grown(self, exponent: Formula) -> Formula:
        return self._print.within_line(lambda power: function("exp", power), exponent)

    def _named(self, name: str, time_variable: str) -> Formula:
        self._require(name)
        return of_time(Formula(in_words(name), 0.85 * len(name)), time_variable)

    def _require(self, name: str) -> None:
        if name not in self.pending:
            self.pending.append(name)

    def _formula(self, term: Any) -> Formula:
        self._kept.append(term)
        return self._print(term)


def _time(letter: str) -> Formula:
    return Formula(letter, 1, time_variables=frozenset(letter))
