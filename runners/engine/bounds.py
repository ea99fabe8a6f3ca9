"""The bounds of a regime: from the limits and the model's conditions, and what linear constraints imply."""

from dataclasses import replace

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.limits import LIMITS
from runners.engine.shapes import evaluate, shape_of, statements
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.problem_batch import ProblemBatch

Bounds = dict[str, tuple[np.ndarray, np.ndarray]]
_ROUNDING = 1e-12


def bound_names(unknown: str) -> tuple[str, str]:
    """The columns by which branch and bound confines an unknown."""
    return f"least {unknown}", f"most {unknown}"


def depends_on(statement: CompiledRegime, output: str) -> int:
    """A bit for each unknown on which an output depends."""
    return statement.tape.dependence[_step(statement, output)].variables


def limited_quantities(items: Items, limit: str) -> tuple[str, ...]:
    """A limit on the price holds for every price of the cycle."""
    quantity = LIMITS[limit].quantity
    return items.formulation.prices if quantity == "price" else (quantity,)


def condition_bounds(items: Items, regime: int) -> Bounds:
    statement = statements(items)[regime - 1]
    ends = tuple(f"{each.key} {end}" for each in statement.conditions for end in ("floor", "ceiling"))
    if any(depends_on(statement, name) for name in ends):
        raise InputError("a bound depends on a decision; state it as a constraint between two expressions")
    levels = list(evaluate(items, regime, np.ones((len(statement.axes), len(items))), ends).values())
    return {each.key: (levels[2 * i], levels[2 * i + 1]) for i, each in enumerate(statement.conditions)}


def bounds_of(items: Items, regime: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Bounds]:
    """The unknowns' lower and upper bounds, the items on which they cross, and the bounds that are constraints."""
    statement, bounds = statements(items)[regime - 1], _merged(items, regime)
    simple = {name: bounds.pop(name) for name in list(bounds) if _is_simple(statement, name)}
    lower, upper, empty = _box(items, regime, simple)
    for index, axis in enumerate(statement.axes):
        least, most = bound_names(axis.name)
        if least in items.values or most in items.values:
            lower[index] = np.fmax(lower[index], items.limit(least))
            upper[index] = np.fmin(upper[index], items.limit(most))
    empty |= (lower > upper + _ROUNDING * np.abs(upper)).any(axis=0)
    return lower, np.maximum(lower, upper), empty, bounds


def _merged(items: Items, regime: int) -> Bounds:
    """The limits and the model's conditions, with those on one quantity merged."""
    statement = statements(items)[regime - 1]
    limited = {
        quantity: LIMITS[name].quantity
        for name, column in items.limits.items()
        if not np.isnan(column).all()
        for quantity in limited_quantities(items, name)
    }
    given = {name: items.bounds(limited[name]) for name in sorted(limited)} | condition_bounds(items, regime)
    # No limited quantity is negative, so a floor of 0 would only be in the way.
    given |= {
        name: (np.where(given[name][0] > 0, given[name][0], -np.inf), given[name][1]) for name in limited
    }
    merged: Bounds = {}
    names = {_step(statement, name): name for name in ("cycle_length", "demand_rate")}
    for key, (low, high) in given.items():
        name = names.setdefault(_step(statement, key), key)
        other = merged.get(name, (low, high))
        merged[name] = np.maximum(low, other[0]), np.minimum(high, other[1])
    return merged


def _step(statement: CompiledRegime, output: str) -> int:
    return statement.tape.outputs[statement.positions[output]]


def _is_simple(statement: CompiledRegime, output: str) -> bool:
    dependence = statement.tape.dependence[_step(statement, output)]
    return dependence.linear and dependence.variables.bit_count() <= 1


def _box(items: Items, regime: int, simple: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on the unknowns, from those on quantities that are linear in one of them; and which cannot hold."""
    shape = shape_of(items, regime, tuple(simple))
    zeros = np.zeros((shape.program.tape.variable_count, len(items)))
    function, outputs, unknowns = shape.program.first_order
    at_zero = function(zeros, shape.parameters(items))
    ends = np.array(list(simple.values())) - at_zero[: len(simple), None]
    lower, upper, broken = zeros - np.inf, zeros + np.inf, (ends[:, 0] > 0) | (ends[:, 1] < 0)
    for output, unknown, slope in zip(outputs, unknowns, at_zero[len(simple) :], strict=True):
        low, high = np.where(slope > 0, ends[output], ends[output, ::-1]) / slope
        lower[unknown] = np.where(slope != 0, np.maximum(lower[unknown], low), lower[unknown])
        upper[unknown] = np.where(slope != 0, np.minimum(upper[unknown], high), upper[unknown])
        broken[output] &= slope == 0
    return lower + 0.0, upper + 0.0, broken.any(axis=0)


def linear_outputs(block: ProblemBatch) -> list[int]:
    """The constraints that are linear in the unknowns, by their place among the outputs."""
    tape = block.program.tape
    live = 1 + np.flatnonzero(block.constrained.any(axis=1))
    return [output for output in live.tolist() if tape.dependence[tape.outputs[output]].linear]


def propagated(block: ProblemBatch, linear: list[int]) -> tuple[ProblemBatch, np.ndarray]:
    """With each linear constraint that has one free unknown, or no slack, turned into bounds; and the infeasible.

    Once some whole numbers are fixed, such constraints repeat the bounds, and would leave a solver no interior.
    """
    values, jacobian = block.linearised(np.zeros_like(block.start))
    lower, upper, floor, ceiling = (
        each.copy() for each in (block.lower, block.upper, block.floor, block.ceiling)
    )
    infeasible, changed = np.zeros(len(block), dtype=bool), True
    while changed:
        changed = False
        for output in linear:
            slopes, low, high = jacobian[output], floor[output - 1], ceiling[output - 1]
            free = (slopes != 0) & (lower < upper)
            fixed = np.where(free | (slopes == 0), 0.0, slopes * lower)
            rest = values[output] + fixed.sum(axis=0)
            ends = np.where(free, [slopes * lower, slopes * upper], 0.0)
            least, most = rest + ends.min(axis=0).sum(axis=0), rest + ends.max(axis=0).sum(axis=0)
            leeway = _ROUNDING * (np.abs(values[output]) + np.abs(fixed).sum(axis=0))
            infeasible |= (least > high + leeway) | (most < low - leeway)
            at_least, at_most = least >= high - leeway, most <= low + leeway
            settled = (at_least | at_most | (free.sum(axis=0) <= 1)) & (np.isfinite(low) | np.isfinite(high))
            implied = np.sort([(low - rest) / slopes, (high - rest) / slopes], axis=0)
            forced = np.where((slopes > 0) == at_least, lower, upper)
            implied = np.clip(np.where(at_least | at_most, forced, implied), lower, upper)
            lower, upper = np.where(free & settled, implied, [lower, upper])
            low[settled], high[settled] = -np.inf, np.inf
            changed |= bool(settled.any())
    return replace(
        block, lower=lower, upper=upper, artificial_upper=upper, floor=floor, ceiling=ceiling
    ), infeasible
