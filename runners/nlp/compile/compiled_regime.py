"""Compile a regime to what the engine sees of it: its unknowns, its conditions, and a tape of its named parts."""

import gc
import math
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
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
    is_set_by_the_engine,
    read_symbolic_problem,
    split_at_conditional,
)

#: Each regime is searched on its own, so more than this would take minutes for one row.
MOST_REGIMES = 64


class Variable(NamedTuple):
    """One of a solver's unknowns. The fields are those of `formulations.cycle.Unknown`."""

    name: str
    unit: Unit | None
    integer: bool
    held_at: tuple[float, ...] = ()


class Condition(NamedTuple):
    """A constraint, which says that the output `key` lies between the outputs `key floor` and `key ceiling`."""

    key: str
    #: What its shadow price is called; None for a bound of the model itself.
    name: str | None = None
    #: Whether another regime lies beyond it.
    is_border: bool = False
    #: The result column that it bounds, if it bounds one directly.
    quantity: str | None = None


@dataclass(frozen=True)
class CompiledRegime:
    """One regime's model, free of Pyomo. Rows whose models differ only in their numbers have equal ones."""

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
        """The position of each output, by name."""
        return {name: position for position, name in enumerate(self.outputs)}

    @cached_property
    def _hash(self) -> int:
        return hash((self.tape, self.conditions))

    def __hash__(self) -> int:
        return self._hash

    def select(self, outputs: Sequence[str]) -> tuple[Tape, tuple[str, ...]]:
        """Return the tape of some outputs, and the names of the columns that give its parameters."""
        tape, kept = self.tape.select(self.positions[name] for name in outputs)
        return tape, tuple(self.parameters[index] for index in kept)


def compile_regimes(formulation: Formulation) -> tuple[CompiledRegime, ...]:
    """Return a formulation's compiled regimes, in the order by which answers number them from 1."""
    return formulation.edited or _compile_all(formulation)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause the collector while models are built, and then free them in one pass.

    Building makes many objects and frees few, so collecting meanwhile would take a third of the time. A Pyomo model
    is full of cycles, so without that pass, those of hundreds of rows could pile up.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
            gc.collect(0)


@per_formulation
def _compile_all(formulation: Formulation) -> tuple[CompiledRegime, ...]:
    with without_garbage_collection():
        return tuple(each for regime in formulation.regimes for each in _compile_regime(formulation, regime))


def _compile_regime(formulation: Formulation, regime: Regime) -> tuple[CompiledRegime, ...]:
    """Compile one regime. The result is several regimes if a variation's own conditionals cut it."""
    found = list(compile_problem(read_symbolic_problem(assemble(formulation, regime), formulation)))
    for _, recording in found:
        for leaf in recording.parameters:
            if not leaf.is_parameter_type() and not leaf.is_variable_type():
                raise InputError(f"a variation uses {leaf.getname()}(), which is not supported")
            if leaf.name not in formulation.parameters and not is_set_by_the_engine(leaf.name):
                raise InputError(f"a variation uses {leaf.name}, which is none of its inputs or decisions")
    return tuple(
        replace(each, parameters=tuple(leaf.name for leaf in found_in.parameters)) for each, found_in in found
    )


def compile_problem(
    problem: SymbolicProblem, baked: Container[float] | None = None
) -> Iterator[tuple[CompiledRegime, Recording]]:
    """Compile a problem once for each side of every jump in it, and leave the `parameters` to the caller.

    If `baked` is given, all plain numbers that are not in it become parameters too.
    """
    pending, count = [problem], 1
    while pending:
        problem = pending.pop()
        outputs, conditions = _with_conditions(problem)
        variables = [unknown.variable for unknown in problem.unknowns]
        recording = record(
            outputs.values(),
            variables,
            problem.substitutions,
            numbers_vary=baked is not None,
            baked=baked or (),
            integers=True,
        )
        for variable in recording.variables[len(variables) :]:
            raise InputError(f"the variable {variable.name} is neither a decision nor part of the model")
        if (jump := _first_jump(recording, problem.smooth)) is None:
            axes = tuple(
                Variable(each.name, each.unit, each.integer, each.held_at) for each in problem.unknowns
            )
            head = problem.regime, recording.tape, tuple(outputs), ()
            tail = problem.money, problem.variables, problem.objective, problem.notes
            yield CompiledRegime(*head, axes, conditions, *tail), recording
            continue
        sides = split_at_conditional(problem, jump)
        pending, count = pending + sides, count + len(sides) - 1
        if count > MOST_REGIMES:
            raise InputError(
                f"the model's Expr_if terms cut it into more than {MOST_REGIMES} regimes; "
                "use fewer of them, or a smooth formula"
            )


def _with_conditions(problem: SymbolicProblem) -> tuple[dict[str, Any], tuple[Condition, ...]]:
    """Return the problem's outputs with those for its bounds, constraints and starts, and the conditions on them."""
    outputs, conditions = dict(problem.outputs), []
    bounds = [Relation(each.lower, each.variable, each.upper) for each in problem.unknowns]
    for index, (lower, body, upper, name, is_border, quantity) in enumerate(bounds + problem.relations):
        key = f"condition {index}"
        outputs[key] = body
        outputs[f"{key} floor"] = -math.inf if lower is None else lower
        outputs[f"{key} ceiling"] = math.inf if upper is None else upper
        conditions.append(Condition(key, name, is_border, quantity))
    outputs |= {f"{each.name} start": each.start for each in problem.unknowns if each.start is not None}
    return outputs, tuple(conditions)


def _first_jump(recording: Recording, smooth: list[Any]) -> Any | None:
    """Return a user's conditional that a decision can switch, or None."""
    known = set(map(id, smooth))
    for step, node in recording.nodes.items():
        if id(node) not in known and recording.tape.dependence[recording.tape.steps[step][1][0]].variables:
            return node
    return None
