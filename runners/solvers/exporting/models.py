"""Boxed regimes as Pyomo models in the items' own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import (
    Binary,
    Block,
    ConcreteModel,
    Constraint,
    ConstraintList,
    Integers,
    Objective,
    Var,
    VarList,
    maximize,
    quicksum,
)

from formulations.columns import Items
from runners.engine.instance import CYCLE
from runners.engine.shapes import statements
from runners.solvers.algebra import Algebra, Boxed, Row, Substitute, sides
from runners.solvers.conditionals import every_step
from runners.solvers.exporting.formats import OPERATIONS
from runners.solvers.operations import IDENTITIES
from runners.solvers.pyomo_form import add_rows, naming_shared_terms

#: GAMS and BARON files spell a term out at each use. In a model longer than this, long terms become variables.
_LONGEST_MODEL, _LONGEST_TERM = 200_000, 300
#: Such a variable's bounds are so many times the most that a sample of the box gives.
_MARGIN = 1e3


class Candidate(NamedTuple):
    """An item in a joint plan."""

    item: Items
    regimes: Mapping[int, Boxed]
    #: The regime that it starts in; 0 to start without it.
    first: int


def single_model(item: Items, regime: int, block: Boxed, file_format: str) -> Any:
    model = ConcreteModel(name="perishopt")
    outputs, rows = _state(model, item, regime, block, file_format)
    add_rows(_add(model, "limits", ConstraintList()), rows)
    model.profit = Objective(expr=outputs[0], sense=maximize)
    return model


def joint_model(
    candidates: Mapping[int, Candidate], capacities: Mapping[str, float], file_format: str
) -> Any:
    """A binary `chosen` for each regime of each row. The blocks' last outputs are what they take."""
    model = ConcreteModel(name="perishopt")
    model.one_regime = ConstraintList()
    profits, taken = [], []
    for row, (item, regimes, first) in candidates.items():
        choices = []
        for regime, block in regimes.items():
            model.add_component(f"row_{row}_regime_{regime}", part := Block())
            outputs, rows = _state(part, item, regime, block, file_format)
            chosen = _add(part, "chosen", Var(domain=Binary, initialize=int(regime == first)))
            limits = _add(part, "limits", ConstraintList())
            for floor, body, ceiling in (each for each in rows if not isinstance(each[1], float)):
                add_rows(
                    limits,
                    [(low, chosen * (body - end), high) for low, end, high in sides(floor, ceiling)],
                )
            choices.append(chosen)
            profits.append(chosen * outputs[0])
            taken.append([chosen * amount for amount in outputs[-len(capacities) :]])
        model.one_regime.add(
            quicksum(choices) == 1 if item.formulation.must_trade else quicksum(choices) <= 1
        )
    for place, (name, capacity) in enumerate(capacities.items()):
        used = quicksum(each[place] for each in taken)
        if hasattr(used, "is_expression_type"):
            model.add_component(name, Constraint(expr=used <= capacity))
    model.profit = Objective(expr=quicksum(profits), sense=maximize)
    return model


def _state(
    model: Any, item: Items, regime: int, block: Boxed, file_format: str
) -> tuple[list[Any], list[Row]]:
    """Put the variables on the model, and give the outputs and the constraints that are left to add."""
    floor, ceiling = block.floor.copy(), block.ceiling.copy()
    cycles = float(floor[CYCLE - 1, 0]), float(ceiling[CYCLE - 1, 0])
    floor[CYCLE - 1], ceiling[CYCLE - 1] = -np.inf, np.inf
    unscaled = replace(block, weights=np.sign(block.weights))
    algebra = replace(
        Algebra.for_global_search(unscaled), block=replace(unscaled, floor=floor, ceiling=ceiling)
    )
    at_start = [float(each) for each in every_step(algebra.tape, block.start[:, 0], algebra.parameters)]

    def variable(name: str, bounds: Sequence[float], start: float, **kind: Any) -> Any:
        found = _add(model, name, Var(bounds=tuple(bounds), **kind))
        found.set_value(min(max(start, bounds[0]), bounds[1]), skip_validation=True)
        return found

    ranges = zip(algebra.low.tolist(), algebra.high.tolist(), strict=True)
    axes = zip(statements(item)[regime - 1].axes, ranges, at_start, strict=False)
    unknowns = [variable(axis.name, bounds, start) for axis, bounds, start in axes]
    definitions = _add(model, "definitions", ConstraintList())
    cycle, share = (
        algebra.tape.outputs[CYCLE],
        _writing_shared_terms(model, definitions, algebra, at_start, file_format),
    )
    if cycle < len(unknowns):
        unknowns[cycle].bounds = max(cycles[0], unknowns[cycle].lb), min(cycles[1], unknowns[cycle].ub)

    def substitute(step: int, term: Any) -> Any:
        if step != cycle:
            return share(step, term)
        # It is a divisor, so a solver must see from its bounds that it is never 0.
        length = variable("cycle_length", cycles, at_start[step])
        definitions.add(length == term)
        return length

    terms = algebra.terms(OPERATIONS[file_format], unknowns, substitute)
    counts = [
        variable(
            f"{integer.name}_count",
            (integer.least, integer.most),
            round((at_start[algebra.tape.outputs[integer.output]] - integer.offset) / integer.step),
            domain=Integers,
        )
        for integer in algebra.integers
    ]
    return [terms[step] for step in algebra.tape.outputs], algebra.rows(terms, counts)


def _add(model: Any, name: str, component: Any) -> Any:
    """A user's decision may have taken the name."""
    while hasattr(model, name):
        name += "_"
    model.add_component(name, component)
    return component


def _writing_shared_terms(
    model: Any, definitions: Any, algebra: Algebra, at_start: list[float], file_format: str
) -> Substitute:
    """How a term that is used again is written."""
    if file_format == "nl":
        return naming_shared_terms(algebra)
    if sum(_lengths(algebra, math.inf)[step] for step in algebra.tape.outputs) <= _LONGEST_MODEL:
        return lambda _, term: term
    lengths, levels = _lengths(algebra, _LONGEST_TERM), algebra.levels()
    auxiliaries = _add(model, "term", VarList())

    def substitute(step: int, term: Any) -> Any:
        if lengths[step] > 0 or isinstance(term, float):
            return term
        sizes = np.abs(np.append(levels[step], at_start[step]))
        most = _MARGIN * float(sizes.max(where=np.isfinite(sizes), initial=1e-3))
        auxiliary = auxiliaries.add()
        auxiliary.bounds, auxiliary.value = (-most, most), at_start[step]
        definitions.add(auxiliary == term)
        return auxiliary

    return substitute


def _lengths(algebra: Algebra, longest: float) -> list[int]:
    """Of each step when it is spelled out; 0 for a shared one that is too long, and so becomes a variable."""
    lengths: list[int] = []
    # A function that is rewritten repeats its argument.
    repeated = {
        *algebra.shared_steps,
        *(operands[0] for name, operands in algebra.tape.steps if name in IDENTITIES),
    }
    for step, (name, operands) in enumerate(algebra.tape.steps):
        is_short = name == "variable" or not algebra.tape.dependence[step].variables
        length = 1 if is_short else 1 + sum(lengths[each] for each in operands)
        lengths.append(0 if length > longest and step in repeated else length)
    return lengths
