"""Problems of different shapes in one set of arrays, so that one step of the local search serves them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from runners.engine.bounds import linear_outputs
from runners.engine.instance import Instance
from runners.engine.search.box import LINEAR_WITHIN, SearchBox


@dataclass(frozen=True)
class Pool:
    """The last axis is the problem, in the order of `part`. Spare unknowns are fixed, and spare constraints free."""

    instances: Sequence[Instance]
    #: Each problem's instance, and its item there.
    part: np.ndarray
    item: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    size: np.ndarray
    is_phase: np.ndarray
    #: A decision that moves on a linear scale, where others move by their logarithms.
    is_linear: np.ndarray
    unit_cost: np.ndarray
    revenue: np.ndarray

    @classmethod
    def of(
        cls, instances: Sequence[Instance], boxes: Sequence[SearchBox], items: Sequence[np.ndarray]
    ) -> Self:
        def joined(arrays: list[np.ndarray], spare: Any) -> np.ndarray:
            return padded([array[:, rows] for array, rows in zip(arrays, items, strict=True)], spare)

        blocks, phases, linear = [each.block for each in instances], [], []
        for instance, box in zip(instances, boxes, strict=True):
            block, (_, outputs, unknowns) = instance.block, instance.block.program.first_order
            phases.append(np.zeros(block.start.shape, dtype=bool))
            phases[-1][instance.phases] = True
            linear.append(np.isinf(block.lower) | (block.upper - block.lower <= LINEAR_WITHIN * box.size))
            linear[-1][unknowns[np.isin(outputs, linear_outputs(block))]] = True
        return cls(
            instances,
            np.repeat(np.arange(len(items)), [rows.size for rows in items]),
            np.concatenate(items),
            joined([each.lower for each in blocks], 0.0),
            joined([each.upper for each in blocks], 0.0),
            joined([each.floor for each in blocks], -np.inf),
            joined([each.ceiling for each in blocks], np.inf),
            joined([each.size for each in boxes], 1.0),
            joined(phases, False),
            joined(linear, True),
            joined([each.unit_cost[None] for each in instances], 0.0)[0],
            joined([each.revenue[None] for each in boxes], 0.0)[0],
        )

    def __len__(self) -> int:
        return len(self.part)

    def __getitem__(self, problems: Any) -> Self:
        arrays: dict[str, Any] = {
            name: field[..., problems] for name, field in vars(self).items() if isinstance(field, np.ndarray)
        }
        return replace(self, **arrays)

    @cached_property
    def spans(self) -> list[tuple[Instance, slice, np.ndarray]]:
        """Each instance that has problems here, where they lie, and their parameters."""
        ends = [0, *(1 + np.flatnonzero(np.diff(self.part))).tolist(), len(self)] if len(self) else []
        found = [
            (self.instances[self.part[first]], slice(first, last))
            for first, last in zip(ends, ends[1:], strict=False)
        ]
        return [(each, span, each.block.parameters[:, self.item[span]]) for each, span in found]

    def values(self, x: np.ndarray) -> np.ndarray:
        values = np.zeros((1 + len(self.floor), len(self)))
        for instance, span, parameters in self.spans:
            found = instance.block.program.values(x[: len(instance.block.start), span], parameters)
            values[: len(found), span] = found
        return values

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and the Jacobian as [output, unknown, problem]."""
        values, jacobian = (
            np.zeros((1 + len(self.floor), len(self))),
            np.zeros((1 + len(self.floor), *x.shape)),
        )
        for instance, span, parameters in self.spans:
            (function, rows, columns), count = instance.block.program.first_order, len(instance.block.weights)
            found = function(x[: len(instance.block.start), span], parameters)
            values[:count, span], jacobian[rows, columns, span] = found[:count], found[count:]
        return values, jacobian

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the weighted sum of the outputs."""
        hessian = np.zeros((len(x), *x.shape))
        for instance, span, parameters in self.spans:
            block, (function, rows, columns) = instance.block, instance.block.program.second_order
            found = function(x[: len(block.start), span], parameters, weights[: len(block.weights), span])
            hessian[rows, columns, span] = hessian[columns, rows, span] = found
        return hessian

    def demand_at(self, price: np.ndarray, x: np.ndarray) -> np.ndarray:
        demand, x = np.empty(len(self)), np.vstack([price, x[1:]])
        for instance, span, _ in self.spans:
            parameters = instance.demand_parameters[:, self.item[span]]
            demand[span] = instance.demand.values(x[: len(instance.block.start), span], parameters)[0]
        return demand


def padded(arrays: Sequence[np.ndarray], spare: Any) -> np.ndarray:
    """Side by side, with `spare` under those that have fewer rows."""
    joined = np.full((max(map(len, arrays)), sum(each.shape[1] for each in arrays)), spare)
    first = 0
    for each in arrays:
        joined[: len(each), first : first + each.shape[1]] = each
        first += each.shape[1]
    return joined
