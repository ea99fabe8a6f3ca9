"""Typeset an item's model as LaTeX, by reading the Pyomo model that is solved."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var, maximize

from formulations import Item
from formulations.columns import Items
from formulations.formulation import Regime
from formulations.limits import LIMITS
from formulations.model import ItemModel, add_parameter, assemble
from formulations.schema import schema_for
from runners.analysis.pages.latex import PREAMBLE_NOTE, Latex, escaped, in_words, item_symbols, long_table
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import listed
from runners.analysis.policies.policy import change_item
from runners.analysis.policies.variants import build_model_of, regime_text
from runners.analysis.roles import Customize
from runners.analysis.typesetting import formulas
from runners.analysis.typesetting.formulas import Formula, Override, Printer
from runners.analysis.typesetting.time_functions import EXPLANATION, TimeFunctions
from runners.engine.problem import GroupProblem
from runners.io.tables.files import open_output
from runners.nlp.compile.special_sets import replace_ordered_sets

_SENSES = {"min": r"\ge", "max": r"\le", "fixed": "="}
#: These parts only restate the profit for the solvers, but an edit of one changes the profit all the same.
_RESTATED = ("gross_margin", "running_cost")
_TERM = re.compile(r"u_\{\d+\}")
_MEANINGS = {
    "price": "price of one unit",
    "stockout_time": "time from a delivery to an empty shelf",
    "cycle_length": "time between deliveries",
    "order_quantity": "units in one order",
    "demand_rate": "mean demand per unit of time",
    "time_fresh": "time for which the stock is fresh",
    "time_decaying": "time for which it decays",
    "shortage_time": "time for which the shelf is empty",
    "order_up_to": "level to which each order raises the stock",
}
_NOTATION_COLUMNS = r"lp{0.2\linewidth}p{0.46\linewidth}r"


def equations(
    item: Item,
    path: str | os.PathLike[str] | None = None,
    *,
    customize: Customize = None,
    variations: Iterable[Any] | None = None,
    **changes: Any,
) -> str:
    r"""Write an item's model as LaTeX to `\input`: the notation, the objective, the constraints and each named part.

    A sum over quadrature nodes is printed as its integral. A long or repeated term becomes u₁, u₂ and so on, and a
    character that pdfLaTeX cannot print is given by its code.

    Args:
        item: The item.
        path: The file to write, if any.
        customize: A function that edits the item's Pyomo model, as for `solve`.
        variations: The user's own variations.
        **changes: The inputs to change, as in `Item.replace`.

    Returns:
        The LaTeX, which needs the packages amsmath, booktabs and longtable.

    Examples:
        >>> r"d &= a - b \, p + \mu" in equations(Item.example())
        True
    """
    item = change_item(item, "equations", variations, changes)
    # Building the problem also refuses any edit that a solve would not honour.
    objective = build_model_of(item, customize).items.formulation.objective
    items, inputs = Items.from_item(item), schema_for(item.variations).inputs
    reader = _ModelReader(item_symbols(item))
    regimes = {regime: reader.read(item, items, regime, customize) for regime in items.formulation.regimes}

    first = next(iter(regimes.values()))
    common = [line for line in first if all(line in others for others in regimes.values())]
    aim = "maximise the profit per unit of time"
    if objective:
        aim = f"{'maximise' if objective.sign > 0 else 'minimise'} ${in_words(objective.name)}$"
    opening = f"The problem is to {aim} over {listed(f'${name}$' for name in reader.decisions)}. "
    if len(regimes) > 1:
        opening += f"It falls into {len(regimes)} regimes, and the best of their optima is the optimum. "
    opening += (
        "Where a rate is 0, a formula stands for its limit. Conditions on the inputs alone are settled. "
    )
    if reader.has_integrals:
        opening += EXPLANATION
    notation = reader.list_notation(_MEANINGS | {name: entry.meaning for name, entry in inputs.items()})
    parts = [
        PREAMBLE_NOTE,
        long_table(notation, {}, _NOTATION_COLUMNS),
        f"{opening}In every regime," if len(regimes) > 1 else opening,
        reader.display(common),
    ]
    for number, (regime, lines) in enumerate(regimes.items(), 1):
        if own := [line for line in lines if line not in common]:
            parts += [f"In regime {number} ({escaped(regime_text(items, regime))}),", reader.display(own)]
    text = "\n".join(parts[:2]) + "\n\n" + "\n".join(parts[2:]) + "\n"
    if path is not None:
        with open_output(Path(path)) as file:
            file.write(text.encode())
    return text


class _ModelReader:
    """Turns each regime's model into the lines of an `align`, and notes the names that it meets."""

    def __init__(self, symbols: Mapping[str, str]) -> None:
        self._symbols, self._printer = symbols, Printer(self._leaf)
        #: The symbols of the variables, in order.
        self.decisions: dict[str, None] = {}
        self._values: dict[str, float] = {}
        self._used: dict[str, None] = {}
        self.has_integrals = False
        #: The printer numbers its terms as it meets them. This maps each to its number in the order of display.
        self._shown: dict[str, str] = {}

    def read(self, item: Item, items: Items, regime: Regime, customize: Customize) -> list[str]:
        """Return one regime's lines: the objective, the constraints, and the definitions that they need."""
        assembled, restatement = self._assemble(item, items, regime, customize)
        m = self._model = assembled.model
        rules = [each.expr for each in m.component_data_objects(Constraint, active=True)]
        time_functions = self._functions = TimeFunctions(assembled.cycle, self._printer)
        (objective,) = m.component_data_objects(Objective, active=True)
        roots = [objective.expr, *rules, *(each.expr for each in m.component_data_objects(Expression))]
        self._printer.begin(roots, self._before, [*restatement, *time_functions.integrals])
        self._pending: list[Any] = []
        self._defining: Any = None
        sense = r"\max \; " if objective.sense == maximize else r"\min \; "
        lines = [_equation(sense + in_words(_name(objective)), self._printer(objective.expr))]
        variables = [each for each in m.component_data_objects(Var) if each.parent_block().active]
        relations = [
            *filter(None, map(self._range, variables)),
            self._related(m.demand_rate, r"\ge", 0),
            *self._limits(m, items),
            *(
                self._related(m.component(quantity), sign, end)
                for quantity, *ends in assembled.sides
                for sign, end in zip((r"\ge", "<"), ends, strict=True)
                if end is not None
            ),
            *(self._printer(rule).text for rule in rules),
        ]
        self.decisions |= dict.fromkeys(self._leaf(each).text for each in variables if not each.fixed)
        lines += [f"& {relation}" for relation in relations]
        for name in (name for variation in items.formulation.variations for name in variation.results):
            self._leaf(m.component(name))
        # Each formula may name further parts, and further functions of time.
        parts, functions = 0, 0
        while parts < len(self._pending) or functions < len(time_functions.pending):
            if parts < len(self._pending):
                self._defining = part = self._pending[parts]
                formula = self._printer(part.value if part.is_parameter_type() else part.expr)
                lines.append(_equation(self._symbol(_name(part)).text, formula))
                parts += 1
            else:
                lines.append(_equation(*time_functions.definition(time_functions.pending[functions])))
                functions += 1
        self.has_integrals |= bool(time_functions.pending)
        return lines

    def _assemble(
        self, item: Item, items: Items, regime: Regime, customize: Customize
    ) -> tuple[ItemModel, list[Override]]:
        """Build and edit one regime. Also return what to print for revenue less costs, if an edit has changed that."""
        values = {name: float(column[0]) for name, column in items.values.items()}
        assembled = assemble(items.formulation, regime, values)
        m = assembled.model
        for name in items.limits:
            add_parameter(m, name, values[name])
        if customize or not items.formulation.price_covers_cost or "fixed_price" in items.limits:
            m.price.setlb(0)
        # Formulas go on referring to a component after `customize` has put another in its place.
        self._before = {id(each): (each, each.name) for each in m.component_objects((Expression, Param))}
        restated, earned = [m.component(name).expr for name in _RESTATED], m.profit.expr.args[0]
        if customize:
            m.row = item.to_dict()
            customize(m)
            replace_ordered_sets(m)
        is_edited = any(
            m.component(name).expr is not was for name, was in zip(_RESTATED, restated, strict=True)
        )
        margin = m.gross_margin - m.running_cost
        return assembled, [(earned, lambda: self._printer(margin))] if is_edited else []

    def _leaf(self, component: Any) -> Formula:
        """Print a component by its symbol, and note it for the notation or for a definition of its own."""
        if (timed := self._functions.leaf(component)) is not None:
            return timed
        name = self._before.get(id(component), (None, _name(component)))[1]
        now = self._model.component(name) if id(component) in self._before else component
        if now is not component and now is self._defining:
            return self._printer(component.value if component.is_parameter_type() else component.expr)
        if now.is_parameter_type() and not hasattr(now.value, "is_expression_type"):
            self._values.setdefault(name, now.value)
        elif not now.is_variable_type():
            if name == "extra_cost" and now.expr.is_constant() and now() == 0:
                return formulas.ZERO
            if not any(each is now for each in self._pending):
                self._pending.append(now)
        self._used[name] = None
        return self._symbol(name)

    def _symbol(self, name: str) -> Formula:
        symbol = self._symbols.get(name)
        return Formula(symbol, 1.3) if symbol else Formula(in_words(name), 0.85 * len(name))

    def _related(self, left: Any, sign: str, right: Any) -> str:
        return formulas.related([self._printer(left), self._printer(right)], [sign]).text

    def _range(self, variable: Any) -> str:
        """Print a variable's fixed value, or its bounds and whether it is whole."""
        if variable.fixed:
            return self._related(variable, "=", variable.value)
        sides = [
            self._printer(each) for each in (variable.lower, variable, variable.upper) if each is not None
        ]
        bounds = [formulas.related(sides, [r"\le"] * (len(sides) - 1)).text] if len(sides) > 1 else []
        whole = [self._leaf(variable).text + r" \text{ whole}"] if variable.is_integer() else []
        return r", \quad ".join(bounds + whole)

    def _limits(self, m: Any, items: Items) -> Iterator[str]:
        """Print the item's limits, and the steps that its price and its cycle must keep to."""

        def whole(quantity: Formula, step: Formula) -> str:
            return rf"\frac{{{quantity.text}}}{{{step.text}}} \text{{ whole}}"

        def given(name: str) -> Formula:
            self._values[name], self._used[name] = float(items.values[name][0]), None
            return self._symbol(name)

        for name in items.limits:
            bound, sign = m.component(name), _SENSES.get(LIMITS[name].sense)
            for quantity in map(m.component, GroupProblem(items).limited_quantities(name)):
                yield (
                    self._related(quantity, sign, bound)
                    if sign
                    else whole(self._leaf(quantity), self._leaf(bound))
                )
        if items.has_any(("price_step",))[0]:
            ending = [formulas.negated(given("price_ending"))] if items.has_any(("price_ending",))[0] else []
            yield whole(formulas.added([self._leaf(m.price), *ending]), given("price_step"))
        if items.has_any(("cycle_step",))[0]:
            yield whole(self._leaf(m.cycle_length), given("cycle_step"))

    def list_notation(self, meanings: Mapping[str, str]) -> TextTable:
        """List the quantities that have a symbol, and then the inputs with their values."""
        names = [name for name in self._symbols if name in self._used and name not in self._values]
        names += [name for name in dict.fromkeys([*meanings, *self._values]) if name in self._values]
        rows = [
            [
                Latex(f"${self._symbols[name]}$" if name in self._symbols else ""),
                Latex(r"\raggedright " + in_words(name)),
                Latex(r"\raggedright " + escaped(meanings.get(name, ""))),
                f"{self._values[name]:.10g}" if name in self._values else "",
            ]
            for name in names
        ]
        return TextTable(["symbol", "name", "meaning", "value"], rows, "Notation")

    def display(self, lines: list[str]) -> str:
        """Return the lines as one display, with the definitions of the terms u that no earlier display has."""
        terms = {
            symbol.text.partition("(")[0]: (symbol, formula)
            for symbol, formula in self._printer.terms.values()
        }
        lines = list(lines)
        for at in [at for at, line in enumerate(lines) if line.startswith("& ")][:1]:
            lines[at] = r"\text{subject to} \quad " + lines[at]
        for line in lines:
            for name in _TERM.findall(line):
                if name not in self._shown:
                    self._shown[name] = f"u_{{{len(self._shown) + 1}}}"
                    lines.append(_equation(terms[name][0].text, terms[name][1]))
        body = _TERM.sub(lambda found: self._shown[found[0]], " \\\\\n".join(lines))
        return "\\begingroup\\allowdisplaybreaks\\begin{align}\n" + body + "\n\\end{align}\\endgroup"


def _equation(left: str, formula: Formula) -> str:
    return f"{left} &= " + " \\notag \\\\\n&\\quad ".join(formulas.in_lines(formula))


def _name(component: Any) -> str:
    """Return a component's name. Pyomo's full name would put an unusual one in quotes."""
    block = component.parent_block()
    return component.local_name if block is None or block.parent_block() is None else component.name
