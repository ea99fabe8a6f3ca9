"""An item's regimes as problems in a finite box, for `--prove`, `export` and the global solvers of a study."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.box import (
    BOX_FACTOR,
    Along,
    Box,
    cycle_range,
    decision_range,
    outwards,
    price_range_around,
)
from formulations.columns import Items
from formulations.item import as_columns
from formulations.schema import schema_for
from runners.engine.answers import Answers
from runners.engine.bounds import bound_names, depends_on
from runners.engine.grids import grids_of, tightened
from runners.engine.groups import Records, Refinement
from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance, instance_of
from runners.engine.route import answer
from runners.engine.search.box import has_customers, search_box
from runners.engine.shapes import evaluate, statements
from runners.nlp.presolve import presolve
from runners.options import Options
from runners.solvers.algebra import Boxed, IntegerOutput
from runners.solvers.ipopt import Ipopt


def answers_by_row(
    columns: Mapping[str, np.ndarray],
    options: Options,
    records: Records = None,
    only: np.ndarray | None = None,
) -> list[tuple[Items, Answers]]:
    """Each row alone, in order, with IPOPT's answer and the model whose nodes sufficed. `only` is a mask."""
    schema = schema_for(options.variations)
    found: dict[int, tuple[Items, Answers]] = {}
    values = schema.completed(columns)
    groups = Refinement(schema, values, options, records, only)
    for rows, items, _ in itertools.chain.from_iterable(groups):
        if isinstance(items, InputError):
            raise InputError(f"item {rows[0] + 1}: {items}")
        answers = groups.checked(rows, items, answer(items, Ipopt()))
        found |= {row: (items[[at]], answers[[at]]) for at, row in enumerate(rows.tolist())}
    return [found[row] for row in sorted(found)]


def answer_of(item: Item, customize: Any = None, row: dict[str, Any] | None = None) -> tuple[Items, Answers]:
    """As `answers_by_row`, for one item. `row` is what `customize` sees, by default the item's inputs."""
    options = Options(customize=customize, variations=item.variations)
    return answers_by_row(as_columns(item.to_dict()), options, [row or item.to_dict()])[0]


def cold_starts(item: Items) -> Iterator[tuple[int, Instance, np.ndarray]]:
    """Each regime that the bounds leave open and that has customers, with a start that owes nothing to a solve."""
    item = tightened(item)
    for regime in range(1, len(statements(item)) + 1):
        instance = instance_of(item, regime)
        if not instance.empty[0]:
            instance, around = search_box(instance)
            if has_customers(instance, around.centre)[0]:
                yield regime, instance, around.centre


def box_of(item: Items, answers: Answers) -> Box:
    """Around the item's policy, or else its first start. It is empty if no regime is open."""
    starts = list(cold_starts(item))
    box: Box = {}
    for regime, instance, x in sorted(starts, key=lambda each: each[0] != answers.regime[0]):
        x = answers.point[:, : len(x)].T if regime == answers.regime[0] else x
        floor = min(float(each.block.lower[0, 0]) for _, each, _ in starts)
        box = _around(item, regime, instance, x, floor) | box
    for name, (low, high) in box.items():
        ends = [_own_range(item, instance, name) for _, instance, _ in starts]
        box[name] = max(low, min(least for least, _ in ends)), min(high, max(most for _, most in ends))
    return box


def _around(item: Items, regime: int, instance: Instance, x: np.ndarray, price_floor: float) -> Box:
    def along(axis: int, output: int) -> Along:
        return lambda levels: instance.block.program.values(
            [*x[:axis], np.asarray(levels)[..., None], *x[axis + 1 :]], instance.block.parameters
        )[output, ..., 0]

    at = evaluate(item, regime, x, ("cycle_length", "order_quantity"))
    box = {
        "price": price_range_around(
            float(x[0, 0]), price_floor, item.bounds("price")[1][0], along(0, DEMAND)
        ),
        "cycle_length": cycle_range(float(at["cycle_length"][0])),
    }
    if any(grid.quantity == "order_quantity" for grid in grids_of(item)):
        order = max(at["order_quantity"][0], tightened(item).bounds("order_quantity")[0][0])
        box["order_quantity"] = outwards(0, BOX_FACTOR * float(order))
    for index, axis in enumerate(instance.statement.axes):
        if index > 0 and index not in _phases(instance):
            box[axis.name] = decision_range(float(x[index, 0]), along(index, PROFIT))
    return box


def _phases(instance: Instance) -> list[int]:
    """The unknowns that make up the cycle, and so need no range of their own."""
    return [axis for axis in instance.phases if depends_on(instance.statement, "cycle_length") >> axis & 1]


def _own_range(item: Items, instance: Instance, name: str) -> tuple[float, float]:
    names = [axis.name for axis in instance.statement.axes]
    if name in names:
        return float(instance.block.lower[names.index(name), 0]), float(
            instance.block.upper[names.index(name), 0]
        )
    low, high = tightened(item).bounds(name)
    return float(low[0]), float(high[0])


def confined_to(item: Items, box: Box) -> Items:
    """The item with the box as its limits."""
    limits = {"price": "price", "cycle_length": "cycle", "order_quantity": "order"}
    for name, (low, high) in box.items():
        least, most = (f"min_{limits[name]}", f"max_{limits[name]}") if name in limits else bound_names(name)
        item = item.replace(**{least: np.fmax(item.limit(least), low), most: np.fmin(item.limit(most), high)})
    return item


def boxed_regimes(item: Items, box: Box, also: tuple[str, ...] = ()) -> dict[int, Boxed]:
    """The regimes that reach into the box, each from its cold start. `also` are further, last outputs."""
    grids, found = grids_of(item), {}
    outputs = (*(grid.quantity for grid in grids), *also)
    inside = confined_to(item, box)
    for regime in range(1, len(statements(item)) + 1):
        instance = instance_of(tightened(inside), regime, outputs)
        if instance.empty[0]:
            continue
        instance, _ = search_box(instance)
        block, phases = instance.block, _phases(instance)
        upper, floor = block.upper.copy(), block.floor.copy()
        upper[phases] = np.minimum(upper[phases], box["cycle_length"][1])
        floor[CYCLE - 1] = np.maximum(floor[CYCLE - 1], box["cycle_length"][0])
        # The bound on the price keeps demand from going negative only if the price alone sets it, by our own curve.
        if depends_on(instance.statement, "demand_rate") > 1 or not item.formulation.is_built_in:
            floor[DEMAND - 1] = np.maximum(floor[DEMAND - 1], 0)
        block = replace(block, upper=upper, artificial_upper=upper, floor=floor)
        start = search_box(replace(instance, block=block))[1].centre
        first = len(block.weights) - len(outputs)
        integers = []
        for place, grid in enumerate(grids):
            if grid.quantity in instance.statement.positions:
                least, most = (float(grid.steps_in(np.array([end]))[0]) for end in box[grid.quantity])
                counts = math.ceil(least - 1e-9), math.floor(most + 1e-9)
                integers.append(
                    IntegerOutput(
                        grid.name, first + place, float(grid.offset[0]), float(grid.step[0]), *counts
                    )
                )
        boxed = scaled_at(Boxed(**vars(block), integers=tuple(integers)), start)
        shortest, longest = (
            evaluate(item, regime, corner, ("cycle_length",)) for corner in (block.lower, upper)
        )
        reaches = (
            shortest["cycle_length"] <= box["cycle_length"][1] and longest["cycle_length"] >= floor[CYCLE - 1]
        )
        if reaches and not presolve(boxed).infeasible[0]:
            found[regime] = boxed
    return found


def scaled_at(block: Boxed, x: np.ndarray, money: float | None = None) -> Boxed:
    """From another start. The box, the limits and the money, by default the profit there, are near 1."""
    x = np.clip(x, block.lower, block.upper)
    ends = np.abs([block.floor, block.ceiling])
    levels = np.abs(block.values(x))
    limits = np.where(ends > 0, ends, np.inf).min(axis=0)
    sizes = np.vstack([[money or levels[PROFIT, 0]], np.where(limits < np.inf, limits, levels[1:])])
    weights = 1 / np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
    weights[PROFIT] *= -1
    width = block.upper - block.lower
    return replace(block, start=x, scale=np.where(width > 0, width / BOX_FACTOR, 1.0), weights=weights)
