"""What the engine sees of a regime: its unknowns, its conditions, and a tape of all that the model names."""

import gc
import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.formulation import Formulation, OwnObjective, Regime, per_formulation
from formulations.model import assemble
from formulations.tape import Recording, Tape, record
from formulations.units import Unit
from runners.nlp.compile.symbolic_problem import (
    Relation,
    SymbolicProblem,
    draft_of,
    is_set_by_the_engine,
    sides_of,
)

MOST_REGIMES = 64


class Variable(NamedTuple):
    name: str
    unit: Unit | None
    integer: bool
    held_at: tuple[float, ...] = ()


class Condition(NamedTuple):
    """The output `key` lies between the outputs `key floor` and `key ceiling`."""

    key: str
    #: What its shadow price is called; None for a bound of the model itself.
    name: str | None = None
    #: Beyond it lies another regime.
    is_border: bool = False
    #: The result that it bounds, if it is a plain one.
    quantity: str | None = None


@dataclass(frozen=True)
class CompiledRegime:
    """Rows whose models differ only in their numbers have equal statements."""

    regime: Regime
    tape: Tape
    outputs: tuple[str, ...]
    #: The columns that give the tape's parameters.
    parameters: tuple[str, ...]
    #: The price, the cycle's unknowns, then any further decisions.
    axes: tuple[Variable, ...]
    conditions: tuple[Condition, ...]
    #: Revenue, then every cost.
    money: tuple[str, ...]
    #: The variables that a user's function added.
    variables: tuple[str, ...] = ()
    #: A user's own objective, if the profit is not what is maximised.
    objective: OwnObjective | None = None
    #: What a user's code did that may have no effect, for the result's message.
    notes: tuple[str, ...] = ()
    #: The inputs that `customize` set, so that the row's own values may be in the formulas as plain numbers.
    rewritten_inputs: frozenset[str] = frozenset()

    @property
    def scenario(self) -> int:
        return self.regime.scenario

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.outputs)}

    @cached_property
    def _hash(self) -> int:
        return hash((self.tape, self.conditions))

    def __hash__(self) -> int:
        return self._hash

    def select(self, outputs: Sequence[str]) -> tuple[Tape, tuple[str, ...]]:
        """The tape of some outputs, and the columns that it needs."""
        tape, kept = self.tape.select(self.positions[name] for name in outputs)
        return tape, tuple(self.parameters[index] for index in kept)


def statements_of(formulation: Formulation) -> tuple[CompiledRegime, ...]:
    """One for each regime, in the order by which answers number them from 1."""
    return formulation.edited or _stated(formulation)


@per_formulation
def _stated(formulation: Formulation) -> tuple[CompiledRegime, ...]:
    # Building makes many objects and frees few, so collecting garbage meanwhile would take a third of the time.
    collects = gc.isenabled()
    gc.disable()
    try:
        return tuple(each for regime in formulation.regimes for each in _statements_in(formulation, regime))
    finally:
        if collects:
            gc.enable()


def _statements_in(formulation: Formulation, regime: Regime) -> tuple[CompiledRegime, ...]:
    """More than one, if a variation's own conditionals cut the regime."""
    found = list(stated(draft_of(assemble(formulation, regime), formulation)))
    for _, recording in found:
        for leaf in recording.parameters:
            if not leaf.is_parameter_type() and not leaf.is_variable_type():
                raise InputError(f"a variation uses {leaf.getname()}(), which is not supported")
            if leaf.name not in formulation.parameters and not is_set_by_the_engine(leaf.name):
                raise InputError(f"a variation uses {leaf.name}, which is none of its inputs or decisions")
    return tuple(
        replace(each, parameters=tuple(leaf.name for leaf in found_in.parameters)) for each, found_in in found
    )


def stated(
    draft: SymbolicProblem, baked: Container[float] | None = None
) -> Iterator[tuple[CompiledRegime, Recording]]:
    """A statement for each side of every jump in the draft. Its `parameters` are left to the caller.

    With `baked`, all other numbers are parameters too.
    """
    pending, count = [draft], 1
    while pending:
        draft = pending.pop()
        outputs, conditions = _with_conditions(draft)
        variables = [unknown.variable for unknown in draft.unknowns]
        recording = record(
            outputs.values(),
            variables,
            draft.substitutions,
            numbers_vary=baked is not None,
            baked=baked or (),
            integers=True,
        )
        for variable in recording.variables[len(variables) :]:
            raise InputError(f"the variable {variable.name} is neither a decision nor part of the model")
        if (jump := _first_jump(recording, draft.smooth)) is None:
            axes = tuple(
                Variable(each.name, each.unit, each.integer, each.held_at) for each in draft.unknowns
            )
            head = draft.regime, recording.tape, tuple(outputs), ()
            tail = draft.money, draft.variables, draft.objective, draft.notes
            yield CompiledRegime(*head, axes, conditions, *tail), recording
            continue
        sides = sides_of(draft, jump)
        pending, count = pending + sides, count + len(sides) - 1
        if count > MOST_REGIMES:
            raise InputError(
                f"the model's Expr_if terms cut it into more than {MOST_REGIMES} regimes; "
                "use fewer of them, or a smooth formula"
            )


def _with_conditions(draft: SymbolicProblem) -> tuple[dict[str, Any], tuple[Condition, ...]]:
    outputs, conditions = dict(draft.outputs), []
    bounds = [Relation(each.lower, each.variable, each.upper) for each in draft.unknowns]
    for index, (lower, body, upper, name, is_border, quantity) in enumerate(bounds + draft.relations):
        key = f"condition {index}"
        outputs[key] = body
        outputs[f"{key} floor"] = -math.inf if lower is None else lower
        outputs[f"{key} ceiling"] = math.inf if upper is None else upper
        conditions.append(Condition(key, name, is_border, quantity))
    outputs |= {f"{each.name} start": each.start for each in draft.unknowns if each.start is not None}
    return outputs, tuple(conditions)


def _first_jump(recording: Recording, smooth: list[Any]) -> Any | None:
    """A user's conditional that a decision can switch."""
    known = set(map(id, smooth))
    for step, node in recording.nodes.items():
        if id(node) not in known and recording.tape.dependence[recording.tape.steps[step][1][0]].variables:
            return node
    return None
