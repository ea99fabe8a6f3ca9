"""State boxed regimes as Pyomo models in the items' own units, and write a model in each file format."""

import itertools
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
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
    expr,
    maximize,
    minimize,
    quicksum,
    value,
)
from pyomo.core.base.label import AlphaNumericTextLabeler, ShortNameLabeler
from pyomo.repn import plugins as writers
from pyomo.repn.plugins.nl_writer import NLWriter

from formulations.plain import is_of_inputs, is_operation, is_shared_term
from formulations.plan import named_parts
from formulations.tape import FUNCTIONS
from runners.engine.problem import CYCLE, GroupProblem
from runners.solvers.algebra import Algebra, Boxed, Row, Substitute, sides
from runners.solvers.operations import IDENTITIES, every_step, operations_of
from runners.solvers.pyomo_form import add_rows, naming_shared_terms

#: The outputs from which an item's use of a shared space and of a shared budget follow.
TAKEN = ("peak_stock", "spend")
#: GAMS and BARON files spell a term out at each use. In a model longer than this, long terms become variables.
_LONGEST_MODEL, _LONGEST_TERM = 200_000, 300
#: Such a variable's bounds are so many times the most that a sample of the box gives.
_MARGIN = 1e3
_EVERYWHERE = ("exp", "log", "log10", "sqrt")
_CIRCULAR = ("sin", "cos", "asin", "acos", "atan")
OPERATIONS = {
    # The format has all functions, but SCIP reads no tangent and no hyperbolic one.
    "nl": operations_of(expr, "AMPL", (*_EVERYWHERE, *_CIRCULAR)),
    "gms": operations_of(expr, "GAMS", (*_EVERYWHERE, *_CIRCULAR, "tan", "sinh", "cosh", "tanh")),
    "bar": operations_of(expr, "BARON", _EVERYWHERE),
}
#: The endings of an instance and of the files with its names.
ENDINGS = {"nl": ("nl", "row", "col"), "gms": ("gms", "gms.names"), "bar": ("bar", "bar.names")}
_LONGEST_NAME = {"gms": 60, "bar": 15}
#: The keywords of GAMS and BARON, their functions, and the names that Pyomo's writer declares.
_RESERVED = """
    abort acronym acronyms alias all and binary break card continue diag display do else elseif endfor endif
    endloop endwhile eps eq equation equations execute file files for free function functions gdxload ge gt if
    inf integer le logic loop lt maximizing minimizing model models na ne negative no nonnegative not option
    options or ord parameter parameters positive procedure procedures prod put putclear putclose puthd putpage
    puttl repeat sameas sand scalar scalars semicont semiint set sets singleton smax smin solve sor sos1 sos2
    sum system table tables then undf until using variable variables while xor yes
    abs arccos arcsin arctan cos cosh exp ln log log10 power sin sinh sqrt tan tanh obj maximize minimize
    gams_model gams_objective modelstat solvestat objest objval numvar numequ numdvar numnz etsolve
"""


class Candidate(NamedTuple):
    """An item in a joint plan."""

    item: GroupProblem
    regimes: Mapping[int, Boxed]
    #: The regime that it starts in; 0 to start without it.
    first: int
    must_stay: bool


def single_model(item: GroupProblem, regime: int, block: Boxed, file_format: str) -> Any:
    """Return one regime of one item as a Pyomo model."""
    model = ConcreteModel(name="perishopt")
    outputs, rows = _state_regime(model, item, regime, block, file_format)
    add_rows(_add(model, "limits", ConstraintList()), rows)
    if own := item.items.formulation.objective:
        _add(
            model,
            own.name,
            Objective(expr=own.sign * outputs[0], sense=maximize if own.sign > 0 else minimize),
        )
    else:
        model.profit = Objective(expr=outputs[0], sense=maximize)
    return model


def joint_model(
    candidates: Mapping[int, Candidate], capacities: Mapping[str, float], file_format: str
) -> Any:
    """Return a plan under shared limits as one model, with a binary `chosen` for each regime of each row.

    The last outputs of each boxed regime are those named in `TAKEN`.
    """
    model = ConcreteModel(name="perishopt")
    model.one_regime = ConstraintList()
    profits: list[Any] = []
    taken: dict[str, list[Any]] = defaultdict(list)
    for row, (item, regimes, first, must_stay) in candidates.items():
        choices = []
        for regime, block in regimes.items():
            model.add_component(f"row_{row}_regime_{regime}", part := Block())
            outputs, rows = _state_regime(part, item, regime, block, file_format)
            chosen = _add(part, "chosen", Var(domain=Binary, initialize=int(regime == first)))
            limits = _add(part, "limits", ConstraintList())
            for floor, body, ceiling in (each for each in rows if not isinstance(each[1], float)):
                add_rows(
                    limits,
                    [(low, chosen * (body - end), high) for low, end, high in sides(floor, ceiling)],
                )
            choices.append(chosen)
            profits.append(chosen * outputs[0])
            peak_stock, spend = outputs[-len(TAKEN) :]
            taken["shared_space"].append(chosen * (float(item.items.unit_volume[0]) * peak_stock))
            taken["shared_budget"].append(chosen * spend)
        model.one_regime.add(quicksum(choices) == 1 if must_stay else quicksum(choices) <= 1)
    for name, capacity in capacities.items():
        used = quicksum(taken[name])
        if hasattr(used, "is_expression_type"):
            model.add_component(name, Constraint(expr=used <= capacity))
    model.profit = Objective(expr=quicksum(profits), sense=maximize)
    return model


def _state_regime(
    model: Any, item: GroupProblem, regime: int, block: Boxed, file_format: str
) -> tuple[list[Any], list[Row]]:
    """Put the variables on the model, and return the outputs and the constraints that are left to add."""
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
    axes = zip(item.regimes[regime - 1].axes, ranges, at_start, strict=False)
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
    """Add a component under this name, or under a longer one if a user's decision has taken it."""
    while hasattr(model, name):
        name += "_"
    model.add_component(name, component)
    return component


def _writing_shared_terms(
    model: Any, definitions: Any, algebra: Algebra, at_start: list[float], file_format: str
) -> Substitute:
    """Return the function that decides how a term which is used more than once is written."""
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
    """Return the length of each step when it is spelled out, or 0 for a long shared one, which becomes a variable."""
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


def adapt_to_format(model: Any, file_format: str) -> None:
    """Change a Pyomo model in place so that the format can state it.

    Each function that the format's solvers lack is rewritten in those that they have, or raises NotImplementedError.
    """

    def rewrite(node: Any) -> Any:
        if not is_operation(node):
            return node
        args = [rewrite(each) for each in node.args]
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            (argument,) = args
            return OPERATIONS[file_format][node.getname()](
                float(value(argument)) if is_of_inputs(argument) else argument
            )
        is_same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if is_same else node.create_node_with_local_data(tuple(args))

    numbers = itertools.count(1)
    formulas = list(model.component_data_objects((Objective, Constraint), active=True))
    named = named_parts([each.expr for each in formulas], opens=lambda _: True)
    for formula in [*formulas, *(each for each in named if each.is_named_expression_type())]:
        formula.set_value(rewrite(formula.expr))
        # The GAMS writer takes a named term only if it is part of the model.
        if is_shared_term(formula):
            model.add_component(f"shared_term_{next(numbers)}", formula)


def _ascii_label(component: Any) -> str:
    """Return a component's name in ASCII letters, digits and underscores, which is all that GAMS and BARON read."""
    letters = unicodedata.normalize("NFKD", AlphaNumericTextLabeler()(component))
    return re.sub(r"[^A-Za-z0-9_]", "_", "".join(each for each in letters if not unicodedata.combining(each)))


def _write_nl(model: Any, path: Path) -> None:
    """Write the files in UTF-8. If Pyomo opened them, they would have the encoding of the locale."""
    with (
        path.open("w", encoding="utf-8", newline="") as instance,
        path.with_suffix(".row").open("w", encoding="utf-8") as constraints,
        path.with_suffix(".col").open("w", encoding="utf-8") as variables,
    ):
        NLWriter().write(
            model, instance, constraints, variables,
            symbolic_solver_labels=True, scale_model=False, linear_presolve=False, skip_trivial_constraints=False,
        )  # fmt: skip


def write_model(model: Any, path: Path) -> None:
    """Write a model in the format of the path's ending, beside the files that say which name is which."""
    writers.load()
    file_format = path.suffix[1:]
    if file_format == "nl":
        _write_nl(model, path)
        return
    shorten = ShortNameLabeler(
        _LONGEST_NAME[file_format],
        "_",
        labeler=_ascii_label,
        prefix="s_",
        caseInsensitive=True,
        legalRegex="^[a-zA-Z]",
    )
    shorten.known_labels.update(_RESERVED.upper().split())
    names: dict[str, str] = {}

    def label(component: Any) -> str:
        names[short := shorten(component)] = component.name
        return short

    model.write(str(path), io_options={"labeler": label})
    lines = (f"{short}\t{name}\n" for short, name in names.items())
    Path(f"{path}.names").write_text("".join(lines), encoding="utf-8")
    if file_format == "gms" and "abs(" in (text := path.read_text()):
        # GAMS takes a function with a corner only in this kind of model.
        path.write_text(text.replace(" USING nlp ", " USING dnlp "))
