"""An item's regimes as problems in a finite box, for `--prove`, `export` and the global solvers of a study."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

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
from runners.engine.answers import Answers
from runners.engine.compiled import evaluate, regimes_of, with_settings
from runners.engine.grids import grids_of, tighten_to_grids
from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance, bound_names, depends_on, instance_of
from runners.engine.route import find_answers
from runners.engine.search.box import has_customers, search_box
from runners.nlp.problem_batch import presolve
from runners.solvers.algebra import Boxed, IntegerOutput
from runners.solvers.ipopt import Ipopt


def cold_starts(item: Items) -> Iterator[tuple[int, Instance, np.ndarray]]:
    """Yield each regime that the bounds leave open and that has customers, with a start found without solving."""
    item = tighten_to_grids(item)
    for regime in range(1, len(regimes_of(item)) + 1):
        instance = instance_of(item, regime)
        if not instance.empty[0]:
            instance, around = search_box(instance)
            if has_customers(instance, around.centre)[0]:
                yield regime, instance, around.centre


def box_around(item: Items, answers: Answers) -> Box:
    """Return finite ranges around the item's policy, or else around its first start, if it has a regime."""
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
        order = max(at["order_quantity"][0], tighten_to_grids(item).bounds("order_quantity")[0][0])
        box["order_quantity"] = outwards(0, BOX_FACTOR * float(order))
    for index, axis in enumerate(instance.statement.axes):
        if index > 0 and index not in _phases(instance):
            box[axis.name] = decision_range(float(x[index, 0]), along(index, PROFIT))
    return box


def _phases(instance: Instance) -> list[int]:
    """List the unknowns that make up the cycle, and so need no range of their own."""
    return [axis for axis in instance.phases if depends_on(instance.statement, "cycle_length") >> axis & 1]


def _own_range(item: Items, instance: Instance, name: str) -> tuple[float, float]:
    """Return the range that the item's own limits and bounds leave to a decision."""
    names = [axis.name for axis in instance.statement.axes]
    if name in names:
        return float(instance.block.lower[names.index(name), 0]), float(
            instance.block.upper[names.index(name), 0]
        )
    low, high = tighten_to_grids(item).bounds(name)
    return float(low[0]), float(high[0])


def _confine_to(item: Items, box: Box) -> Items:
    """Return the item with the box as its limits."""
    limits = {"price": "price", "cycle_length": "cycle", "order_quantity": "order"}
    for name, (low, high) in box.items():
        least, most = (f"min_{limits[name]}", f"max_{limits[name]}") if name in limits else bound_names(name)
        item = item.replace(**{least: np.fmax(item.limit(least), low), most: np.fmin(item.limit(most), high)})
    return item


def boxed_regimes(item: Items, box: Box, also: tuple[str, ...] = ()) -> dict[int, Boxed]:
    """Return the regimes that reach into the box, each at its cold start. The outputs named in `also` come last."""
    grids, found = grids_of(item), {}
    outputs = (*(grid.quantity for grid in grids), *also)
    inside = _confine_to(item, box)
    for regime in range(1, len(regimes_of(item)) + 1):
        instance = instance_of(tighten_to_grids(inside), regime, outputs)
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
        boxed = Boxed(**vars(block), integers=tuple(integers)).scaled_at(start)
        shortest, longest = (
            evaluate(item, regime, corner, ("cycle_length",)) for corner in (block.lower, upper)
        )
        reaches = (
            shortest["cycle_length"] <= box["cycle_length"][1] and longest["cycle_length"] >= floor[CYCLE - 1]
        )
        if reaches and not presolve(boxed).infeasible[0]:
            found[regime] = boxed
    return found


def best_in_regime(item: Items, regime: int, box: Box, boxed: Boxed) -> float:
    """Return the greatest maximand that our search finds in one regime within the box, or NaN if it finds none."""
    alone = with_settings(
        item, replace(item.formulation, edited=(regimes_of(item)[regime - 1],)), covers_cost=False
    )
    prices = float(boxed.lower[0, 0]), float(boxed.upper[0, 0])
    return float(find_answers([_confine_to(alone, box | {"price": prices})], Ipopt())[0].profit[0])
