"""Restate a compiled regime for a plan, by splicing formulas onto its tape.

A regime is compiled once for all the rows of its shape. A plan needs more of it: the terms that its links read, a
profit that is charged for those terms, both sides of t1 = t_d in one piece, and some inputs as variables. Each of
these is a small edit of the tape, so no row's Pyomo model is ever built again.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Var

from formulations.links.statement import RowFormula
from formulations.tape import ON_ARRAYS, Tape, record
from runners.nlp.compile.compiled_regime import CompiledRegime

#: The unknown that holds the length of the last phase with stock, and its place among the unknowns.
STOCKED, STOCKED_AXIS = "stocked", 1
#: While nothing decays, the formulas for decay are given this time in place of a negative one, and then discarded.
_ANY_POSITIVE_TIME = 1e-6


class _TapeWriter:
    """Writes a new tape. A formula is the index of its step, and equal formulas share one step."""

    def __init__(self, variable_count: int) -> None:
        self._steps: dict[tuple[str, Any], int] = {}
        self._parameters: dict[str, int] = {}
        self.variables = [self._add("variable", index) for index in range(variable_count)]
        self._operations: dict[str, Callable[..., int]] = {
            name: partial(self.apply, name) for name in ON_ARRAYS
        }
        self._operations["constant"] = self.constant

    def constant(self, number: float) -> int:
        return self._add("constant", number)

    def parameter(self, name: str) -> int:
        return self._add("parameter", self._parameters.setdefault(name, len(self._parameters)))

    def apply(self, operation: str, *operands: int) -> int:
        return self._add(operation, operands)

    def copy(self, tape: Tape, variables: Sequence[int], parameters: Sequence[int] = ()) -> list[int]:
        """Copy a tape with these formulas at its leaves, and return its outputs."""
        return tape.replay(self._operations, variables, parameters)

    def copy_regime(self, regime: CompiledRegime, variables: Sequence[int] = ()) -> dict[str, int]:
        """Copy a regime's tape, and return its outputs by name."""
        parameters = [self.parameter(name) for name in regime.parameters]
        outputs = self.copy(regime.tape, variables or self.variables, parameters)
        return dict(zip(regime.outputs, outputs, strict=True))

    def tape(self, outputs: Sequence[int], parameter_count: int) -> Tape:
        return Tape(tuple(self._steps), tuple(outputs), len(self.variables), parameter_count)

    def regime(self, like: CompiledRegime, outputs: Mapping[str, int]) -> CompiledRegime:
        """Return a regime with these outputs, and otherwise like the given one."""
        tape = self.tape(list(outputs.values()), len(self._parameters))
        return replace(like, tape=tape, outputs=tuple(outputs), parameters=tuple(self._parameters))

    def _add(self, operation: str, operands: Any) -> int:
        return self._steps.setdefault((operation, operands), len(self._steps))


def with_plain_parameters(regime: CompiledRegime, values: Mapping[str, np.ndarray]) -> CompiledRegime:
    """Call each parameter of a customized regime by its input's name, where it holds that input's values.

    `customize` gives each regime parameters of its own, such as "0:noise_mean". Under one name, they are known to
    be the same in all regimes, and a link can free them.
    """

    def plain_name(name: str) -> str:
        own = name.partition(":")[2]
        return own if own in values and np.array_equal(values[own], values[name]) else name

    return replace(regime, parameters=tuple(map(plain_name, regime.parameters)))


def with_terms(
    regime: CompiledRegime,
    terms: Mapping[str, RowFormula],
    parameter_for: Callable[[RowFormula, str], str | None],
) -> CompiledRegime:
    """Add an output for each term.

    `parameter_for(term, name)` gives the parameter that a name in a term stands for, or None for an output.
    """
    writer = _TapeWriter(len(regime.axes))
    outputs = writer.copy_regime(regime)
    for output, term in terms.items():
        symbols = {name: _symbol() for name in (*term.parts, *term.columns)}
        tape = record([term.formula(symbols.__getitem__)], list(symbols.values())).tape
        leaves = [
            writer.parameter(parameter) if (parameter := parameter_for(term, name)) else outputs[name]
            for name in symbols
        ]
        (outputs[output],) = writer.copy(tape, leaves)
    return writer.regime(regime, outputs)


def charged(regime: CompiledRegime, charges: Mapping[str, str]) -> CompiledRegime:
    """Take a charge off what is maximised for each unit of some outputs. `charges` names each one's parameter."""
    writer = _TapeWriter(len(regime.axes))
    outputs = writer.copy_regime(regime)
    for output, parameter in charges.items():
        cost = writer.apply("product", writer.parameter(parameter), outputs[output])
        outputs["maximand"] = writer.apply("sum", outputs["maximand"], writer.apply("negation", cost))
    return writer.regime(regime, outputs)


def is_like_profit(regime: CompiledRegime, output: str) -> bool:
    """Tell whether, at a fixed cycle, an output is affine in the demand d and the revenue rate p·d.

    The paper's profit is, and its quick search rests on that. So it may only be charged for such outputs.
    """
    tape, position = regime.tape, regime.positions
    demand, constant = tape.outputs[position["demand_rate"]], frozenset({(0, 0)})
    # For each step, the powers (of p, of d) in its terms; None where it is no polynomial in those two.
    powers: list[Any] = []
    for step, (operation, operands) in enumerate(tape.steps):
        if step == demand or (operation, operands) == ("variable", 0):
            powers.append({(0, 1) if step == demand else (1, 0)})
        elif operation in ("variable", "parameter", "constant"):
            powers.append(constant)
        else:
            powers.append(_powers_of(operation, [powers[operand] for operand in operands], constant))
    found = powers[tape.outputs[position[output]]]
    return found is not None and found <= {(0, 0), (0, 1), (1, 1)}


def _powers_of(operation: str, operands: list[Any], constant: Collection[tuple[int, int]]) -> Any:
    if all(each == constant for each in operands):
        return constant
    if None in operands:
        return None
    if operation in ("sum", "negation") or (operation == "if" and operands[0] == constant):
        return set().union(*operands)
    if operation == "product":
        return {(a + c, b + d) for a, b in operands[0] for c, d in operands[1]}
    return operands[0] if operation == "quotient" and operands[1] == constant else None


def fresh_time_border(regime: CompiledRegime) -> str | None:
    """Return the output that is t1 − t_d in a regime of either scenario; None if the cycle has no such border."""
    has_border = len(regime.axes) > STOCKED_AXIS and regime.axes[STOCKED_AXIS].name == STOCKED
    return next((each.key for each in regime.conditions if each.is_border), None) if has_border else None


def joined(decaying: CompiledRegime, fresh: CompiledRegime) -> CompiledRegime:
    """Join the two scenarios into one regime, whose second unknown is t1.

    Profit and its slopes are continuous across t1 = t_d, so a solver can cross it. If each row were held to one
    side, a third of a plan's rows would stop on the border, and the plan would have to be solved again and again.
    """
    writer, border = _TapeWriter(len(fresh.axes)), fresh_time_border(fresh)
    assert border is not None
    before = writer.copy_regime(fresh)
    is_fresh = writer.apply("at_most", before[border], writer.constant(0.0))
    unknowns = list(writer.variables)
    unknowns[STOCKED_AXIS] = writer.apply("if", is_fresh, writer.constant(_ANY_POSITIVE_TIME), before[border])
    after = writer.copy_regime(decaying, unknowns)

    same_on_both_sides = {"stockout_time", "cycle_length", border, fresh.conditions[STOCKED_AXIS].key}
    outputs = {}
    for name, step in before.items():
        if (
            name in same_on_both_sides
            or name.endswith((" floor", " ceiling", " start"))
            or after.get(name) == step
        ):
            outputs[name] = step
        elif name in after:
            outputs[name] = writer.apply("if", is_fresh, step, after[name])
    outputs[f"{border} ceiling"] = writer.constant(math.inf)
    return writer.regime(fresh, outputs)


def reads(regime: CompiledRegime, output: str, parameters: Collection[str]) -> bool:
    """Tell whether an output depends on any of some parameters."""
    return not set(regime.select([output])[1]).isdisjoint(parameters)


def with_conditions_kept(regime: CompiledRegime, keys: Collection[str]) -> CompiledRegime:
    """Make sure that a solver gets these conditions as constraints.

    The engine turns a condition that is linear in one unknown into a bound, which it works out from the inputs. That
    is wrong if the condition reads an input which is then freed. A choice between two equal sides is not linear.
    """
    writer = _TapeWriter(len(regime.axes))
    outputs = writer.copy_regime(regime)
    any_test = writer.apply("at_most", writer.variables[0], writer.constant(0.0))
    return writer.regime(
        regime, outputs | {key: writer.apply("if", any_test, outputs[key], outputs[key]) for key in keys}
    )


def with_parameters_freed(tape: Tape, freed: Sequence[int]) -> Tape:
    """Turn some parameters of a tape, given by position, into its last variables."""
    writer = _TapeWriter(tape.variable_count + len(freed))
    parameters = [writer.parameter(str(index)) for index in range(tape.parameter_count)]
    for index, variable in zip(freed, writer.variables[tape.variable_count :], strict=True):
        parameters[index] = variable
    return writer.tape(writer.copy(tape, writer.variables, parameters), tape.parameter_count)


def record_formula(formula: Callable[[Sequence[Any]], Any], count: int) -> tuple[Tape, np.ndarray]:
    """Record a formula of so many variables. Its numbers become parameters, so that like formulas have one tape."""
    symbols = [_symbol() for _ in range(count)]
    recording = record([formula(symbols)], symbols, numbers_vary=True)
    return recording.tape, recording.parameter_values()


def _symbol() -> Any:
    variable = Var()
    variable.construct()
    return variable
