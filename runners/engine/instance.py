"""One regime's nonlinear program for many items: bounds on its unknowns, and the constraints that are left over.

A limit or a condition that is linear in a single unknown becomes a bound on that unknown. The others stay constraints.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.units import TIME
from runners.engine.compiled import MAXIMAND, evaluate, program_for, regimes_of, settings_of
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import Program

#: The positions of the first outputs of every program: the maximand, the cycle's length and the demand rate.
#: The last two are constraints, which have no bounds unless a limit gives them some.
PROFIT, CYCLE, DEMAND = range(3)
#: The floor and the ceiling of each output, by its name.
Bounds = dict[str, tuple[np.ndarray, np.ndarray]]
#: Two bounds that cross by less than this share differ only by rounding, and are taken to be equal.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Instance:
    """One regime's program, unscaled and at the model's own start. The last axis of every array is the item."""

    statement: CompiledRegime
    block: ProblemBatch
    #: The function of the demand rate alone, which is far cheaper to evaluate than the whole program.
    demand: Program
    demand_parameters: np.ndarray
    unit_cost: np.ndarray
    #: The items for which the bounds on some unknown or quantity cross, so that the regime has no policy.
    empty: np.ndarray
    #: The positions of the unknowns that are prices. The first unknown always is one.
    prices: list[int]

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, rows: Any) -> Self:
        arrays: dict[str, Any] = {
            name: field[..., rows] for name, field in vars(self).items() if isinstance(field, np.ndarray)
        }
        return replace(self, block=self.block[rows], **arrays)

    @property
    def phases(self) -> list[int]:
        """The positions of the unknowns that are the lengths of the cycle's phases."""
        axes, named = self.statement.axes, self.statement.positions
        return [index for index, axis in enumerate(axes) if axis.unit == TIME and axis.name not in named]

    @property
    def decisions(self) -> list[int]:
        """The positions of all unknowns other than the prices and the phases."""
        return [index for index in range(len(self.statement.axes)) if index not in self.prices + self.phases]

    def clipped(self, x: Any) -> list[np.ndarray]:
        """Return the points `x`, moved within the bounds."""
        ranges = zip(x, self.block.lower, self.block.upper, strict=True)
        return [np.minimum(np.maximum(level, low), high) for level, low, high in ranges]

    def demand_at(self, price: np.ndarray, x: Any) -> np.ndarray:
        return self.demand.values([price, *x[1:]], self.demand_parameters)[0]


def instance_of(items: Items, regime: int, also: tuple[str, ...] = (), objective: str = MAXIMAND) -> Instance:
    """State one regime of the items as a program. The outputs named in `also` come last, without bounds."""
    statement, size = regimes_of(items)[regime - 1], len(items)
    count = len(statement.axes)
    starts = {f"{axis.name} start": index for index, axis in enumerate(statement.axes)}
    stated = tuple(name for name in starts if name in statement.positions)
    given = evaluate(items, regime, np.ones((count, size)), (*stated, "unit_cost_paid"))
    cost = np.fmax(given.pop("unit_cost_paid"), 0)

    lower, upper, empty, bounds = _bounds_of(items, regime)
    covers_cost = items.formulation.price_covers_cost or settings_of(items).covers_cost
    if covers_cost and not depends_on(statement, "unit_cost_paid"):
        lower[0] = np.where(np.isnan(items.limit("fixed_price")), np.maximum(lower[0], cost), lower[0])
    start = np.zeros((count, size))
    for name, level in given.items():
        start[starts[name]] = np.nan_to_num(level)

    free = np.full(size, -np.inf), np.full(size, np.inf)
    first = {name: bounds.pop(name, free) for name in ("cycle_length", "demand_rate")}
    names = (objective, *first, *bounds, *also)
    floor, ceiling = np.array([*first.values(), *bounds.values(), *[free] * len(also)]).transpose(1, 0, 2)
    empty |= (floor > ceiling + _ROUNDING * np.abs(ceiling)).any(axis=0)
    ones = np.ones((count, size)), np.ones((len(names), size))
    block = ProblemBatch(
        *program_for(items, regime, names), start, lower, upper, upper, *ones, np.minimum(floor, ceiling), ceiling
    )  # fmt: skip
    if any(axis.integer for axis in statement.axes):
        block, contradicts = propagate_bounds(block, linear_outputs(block))
        empty |= contradicts
    block = replace(block, start=np.minimum(np.maximum(start, block.lower), block.upper))
    named = limited_quantities(items, "max_price")
    prices = [index for index, axis in enumerate(statement.axes) if axis.name in named]
    return Instance(statement, block, *program_for(items, regime, ("demand_rate",)), cost, empty, prices)


def bound_names(unknown: str) -> tuple[str, str]:
    """Return the names of the columns that hold an unknown's bounds in a node of branch and bound."""
    return f"least {unknown}", f"most {unknown}"


def depends_on(statement: CompiledRegime, output: str) -> int:
    """Return an integer with one bit set for each unknown on which an output depends."""
    return statement.tape.dependence[_step(statement, output)].variables


def limited_quantities(items: Items, limit: str) -> tuple[str, ...]:
    """Return the quantities that a limit bounds. A limit on the price holds for every price of the cycle."""
    quantity = LIMITS[limit].quantity
    return items.formulation.prices if quantity == "price" else (quantity,)


def condition_bounds(items: Items, regime: int) -> Bounds:
    """Return the floor and the ceiling of each of the regime's own conditions, by its key."""
    statement = regimes_of(items)[regime - 1]
    ends = tuple(f"{each.key} {end}" for each in statement.conditions for end in ("floor", "ceiling"))
    if any(depends_on(statement, name) for name in ends):
        raise InputError("a bound depends on a decision; state it as a constraint between two expressions")
    levels = list(evaluate(items, regime, np.ones((len(statement.axes), len(items))), ends).values())
    return {each.key: (levels[2 * i], levels[2 * i + 1]) for i, each in enumerate(statement.conditions)}


def _bounds_of(items: Items, regime: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Bounds]:
    """Return the unknowns' lower and upper bounds, the items on which they cross, and the remaining constraints."""
    statement, bounds = regimes_of(items)[regime - 1], _all_bounds(items, regime)
    simple = {name: bounds.pop(name) for name in list(bounds) if _is_simple(statement, name)}
    lower, upper, empty = _as_bounds_on_unknowns(items, regime, simple)
    for index, axis in enumerate(statement.axes):
        least, most = bound_names(axis.name)
        if least in items.values or most in items.values:
            lower[index] = np.fmax(lower[index], items.limit(least))
            upper[index] = np.fmin(upper[index], items.limit(most))
    empty |= (lower > upper + _ROUNDING * np.abs(upper)).any(axis=0)
    return lower, np.maximum(lower, upper), empty, bounds


def _all_bounds(items: Items, regime: int) -> Bounds:
    """Return the bounds from the limits and the model's conditions. Those on the same formula are merged."""
    statement = regimes_of(items)[regime - 1]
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
    """Return whether an output is linear in at most one unknown, and depends on no other."""
    dependence = statement.tape.dependence[_step(statement, output)]
    return dependence.linear and dependence.variables.bit_count() <= 1


def _as_bounds_on_unknowns(
    items: Items, regime: int, simple: Bounds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn bounds on simple outputs into bounds on the unknowns. Also return the items on which one cannot hold."""
    program, parameters = program_for(items, regime, tuple(simple))
    zeros = np.zeros((program.tape.variable_count, len(items)))
    function, outputs, unknowns = program.first_order
    at_zero = function(zeros, parameters)
    ends = np.array(list(simple.values())) - at_zero[: len(simple), None]
    lower, upper, broken = zeros - np.inf, zeros + np.inf, (ends[:, 0] > 0) | (ends[:, 1] < 0)
    for output, unknown, slope in zip(outputs, unknowns, at_zero[len(simple) :], strict=True):
        low, high = np.where(slope > 0, ends[output], ends[output, ::-1]) / slope
        lower[unknown] = np.where(slope != 0, np.maximum(lower[unknown], low), lower[unknown])
        upper[unknown] = np.where(slope != 0, np.minimum(upper[unknown], high), upper[unknown])
        broken[output] &= slope == 0
    return lower + 0.0, upper + 0.0, broken.any(axis=0)


def linear_outputs(block: ProblemBatch) -> list[int]:
    """Return the positions, among the outputs, of the constraints that are linear in the unknowns."""
    tape = block.program.tape
    live = 1 + np.flatnonzero(block.constrained.any(axis=1))
    return [output for output in live.tolist() if tape.dependence[tape.outputs[output]].linear]


def propagate_bounds(block: ProblemBatch, linear: list[int]) -> tuple[ProblemBatch, np.ndarray]:
    """Turn each linear constraint that has one free unknown, or no slack, into bounds.

    Once some whole numbers are fixed, such constraints repeat the bounds, and would leave a solver no interior.
    The mask of the problems that turn out to be infeasible is returned too.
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
