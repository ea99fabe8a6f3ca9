"""One regime's nonlinear program for many items: a box for the unknowns, and the constraints that are left over."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from formulations.columns import Items
from formulations.units import TIME
from runners.engine.bounds import bounds_of, depends_on, limited_quantities, linear_outputs, propagated
from runners.engine.shapes import evaluate, shape_of, statements
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import Program

#: The first outputs of every block. The last two are constraints, with no bounds unless they are given some.
PROFIT, CYCLE, DEMAND = range(3)
#: A column that holds the price of a user's model above its unit cost, as a built-in model's always is.
COVERS_COST = "covers cost"


@dataclass(frozen=True)
class Instance:
    """The last axis of every array is the item. The block is unscaled, and starts where the model says."""

    statement: CompiledRegime
    block: ProblemBatch
    #: Demand alone, which is far cheaper to evaluate.
    demand: Program
    demand_parameters: np.ndarray
    unit_cost: np.ndarray
    #: The bounds on an unknown or a quantity leave nothing between them.
    empty: np.ndarray
    #: The unknowns that are prices; the first unknown always is.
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
        """The cycle's own unknowns that are lengths of time."""
        axes, named = self.statement.axes, self.statement.positions
        return [index for index, axis in enumerate(axes) if axis.unit == TIME and axis.name not in named]

    @property
    def decisions(self) -> list[int]:
        """All unknowns but the prices and the phases."""
        return [index for index in range(len(self.statement.axes)) if index not in self.prices + self.phases]

    def clipped(self, x: Any) -> list[np.ndarray]:
        ranges = zip(x, self.block.lower, self.block.upper, strict=True)
        return [np.minimum(np.maximum(level, low), high) for level, low, high in ranges]

    def demand_at(self, price: np.ndarray, x: Any) -> np.ndarray:
        return self.demand.values([price, *x[1:]], self.demand_parameters)[0]


def instance_of(items: Items, regime: int, also: tuple[str, ...] = ()) -> Instance:
    """`also` are further, last outputs."""
    statement, size = statements(items)[regime - 1], len(items)
    count = len(statement.axes)
    starts = {f"{axis.name} start": index for index, axis in enumerate(statement.axes)}
    stated = tuple(name for name in starts if name in statement.positions)
    given = evaluate(items, regime, np.ones((count, size)), (*stated, "unit_cost_paid"))
    cost = np.fmax(given.pop("unit_cost_paid"), 0)

    lower, upper, empty, bounds = bounds_of(items, regime)
    covers_cost = items.formulation.price_covers_cost or COVERS_COST in items.values
    if covers_cost and not depends_on(statement, "unit_cost_paid"):
        lower[0] = np.where(np.isnan(items.limit("fixed_price")), np.maximum(lower[0], cost), lower[0])
    start = np.zeros((count, size))
    for name, level in given.items():
        start[starts[name]] = np.nan_to_num(level)

    free = np.full(size, -np.inf), np.full(size, np.inf)
    first = {name: bounds.pop(name, free) for name in ("cycle_length", "demand_rate")}
    names = ("profit", *first, *bounds, *also)
    floor, ceiling = np.array([*first.values(), *bounds.values(), *[free] * len(also)]).transpose(1, 0, 2)
    empty |= (floor > ceiling + 1e-12 * np.abs(ceiling)).any(axis=0)
    shape, demand = shape_of(items, regime, names), shape_of(items, regime, ("demand_rate",))
    ones = np.ones((count, size)), np.ones((len(names), size))
    block = ProblemBatch(
        shape.program, shape.parameters(items), start, lower, upper, upper, *ones, np.minimum(floor, ceiling), ceiling
    )  # fmt: skip
    if any(axis.integer for axis in statement.axes):
        block, contradicts = propagated(block, linear_outputs(block))
        empty |= contradicts
    block = replace(block, start=np.minimum(np.maximum(start, block.lower), block.upper))
    named = limited_quantities(items, "max_price")
    prices = [index for index, axis in enumerate(statement.axes) if axis.name in named]
    return Instance(statement, block, demand.program, demand.parameters(items), cost, empty, prices)


def with_interior(instance: Instance, price: np.ndarray) -> Instance:
    """A limit at its extreme, such as no waste or a fill rate of 1, holds a phase of the cycle at no length.

    As a constraint it would leave a solver no interior, so it becomes that phase's bound. A regime that
    needs the phase is then empty.
    """
    block, phases = instance.block, instance.phases
    extreme = ((block.ceiling == 0) & np.isinf(block.floor)) | ((block.floor == 1) & np.isinf(block.ceiling))
    if not extreme.any():
        return instance
    upper, floor, ceiling = block.upper.copy(), block.floor.copy(), block.ceiling.copy()
    bound, empty = np.where(block.ceiling == 0, 0.0, 1.0), instance.empty

    def levels(lengths: dict[int, float]) -> np.ndarray:
        x = [price, *block.start[1:]]
        for axis, length in lengths.items():
            x[axis] = np.minimum(block.lower[axis] + length, block.upper[axis]) * (length > 0)
        return block.values(np.array(x))[1:]

    # Decay that sets in slowly rounds to none in a short phase, so a long one is tried too.
    short = [dict.fromkeys(phases, length) for length in (1e-3, 0.7)]
    moved = np.array([levels(lengths) for lengths in (*short, dict.fromkeys(phases, 1e3))])
    breaks = extreme & (moved != bound).any(axis=0) & ~((moved > floor) & (moved < ceiling)).any(axis=0)
    for axis in phases:
        holds = breaks & np.all([levels(lengths | {axis: 0.0}) == bound for lengths in short], axis=0)
        upper[axis] = np.where(holds.any(axis=0), block.lower[axis], upper[axis])
        empty = empty | (holds.any(axis=0) & (block.lower[axis] > 0))
        floor[holds], ceiling[holds], breaks = -np.inf, np.inf, breaks & ~holds
    return replace(
        instance,
        empty=empty,
        block=replace(block, upper=upper, artificial_upper=upper, floor=floor, ceiling=ceiling),
    )
