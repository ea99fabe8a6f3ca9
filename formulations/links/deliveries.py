"""Joint deliveries: rows that share a truck, whose cost is paid once in every base cycle.

    cycle_length_i = cycle_multiple_i · base_cycle,  with a whole cycle_multiple_i ≥ 1
    the plan pays joint_order_cost / base_cycle per unit of time

This is the joint replenishment problem, with each row's own model in place of the economic order quantity.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formulations.links.statement import PlanStatement, PlanVariable, part_of_row

DELIVERIES = "joint deliveries"
#: A row is on at least one truck in so many. Without a limit, a row that cannot pay would have no best multiple.
MOST_MULTIPLE = 1000.0


class DeliveryGroup(NamedTuple):
    """The rows that come on one truck, and the variables of their timetable."""

    rows: np.ndarray
    base_cycle: PlanVariable
    multiples: list[PlanVariable]
    #: Per unit of time.
    cost: PlanVariable


def add_deliveries(plan: PlanStatement, rows: np.ndarray, joint_order_cost: float) -> DeliveryGroup:
    """Put these rows on one truck."""
    plan.must_stay[rows] = True
    base_cycle = plan.add_variable("base_cycle", rows[0], lower=0.0)
    cost = plan.add_variable("joint_ordering", rows[0], worth=-1.0, lower=0.0)
    multiples = [
        plan.add_variable("cycle_multiple", row, lower=1.0, upper=MOST_MULTIPLE, start=1.0, is_whole=True)
        for row in rows
    ]
    for row, multiple in zip(rows, multiples, strict=True):
        cycle = part_of_row("cycle_length", row)
        plan.add_link(
            DELIVERIES, (cycle,), (1.0,), formula=_less_cycle, arguments=(multiple, base_cycle), pins=True
        )
    plan.add_link(
        DELIVERIES, (cost,), (1.0,), formula=partial(_less_cost, joint_order_cost), arguments=(base_cycle,)
    )
    return DeliveryGroup(rows, base_cycle, multiples, cost)


def _less_cost(joint_order_cost: float, arguments: Sequence[Any]) -> Any:
    (base_cycle,) = arguments
    return -joint_order_cost / base_cycle


def _less_cycle(arguments: Sequence[Any]) -> Any:
    multiple, base_cycle = arguments
    return -(multiple * base_cycle)
