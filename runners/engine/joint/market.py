"""The items that compete for shared resources, and what each does at given rents."""

from dataclasses import dataclass

import numpy as np

from formulations.columns import Items, Rows
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from formulations.sharing import RESOURCES, rent_name
from runners.engine.answers import Answers
from runners.engine.cases import in_whole_cases
from runners.engine.limited import solve_limited
from runners.engine.shapes import evaluate
from runners.solvers.base import Solver


@dataclass
class Plan(Rows):
    """A policy for every item. One that is left out has scenario 0, earns nothing and takes nothing."""

    scenario: np.ndarray
    point: np.ndarray
    #: Before rent.
    profit: np.ndarray
    #: [item, resource], as a share of what there is.
    taken: np.ndarray
    #: The whole number of cases ordered; 0 without a case size.
    cases: np.ndarray

    def copy(self) -> "Plan":
        return self[np.arange(len(self.profit))]

    @property
    def fits(self) -> bool:
        return bool((self.taken.sum(axis=0) <= 1 + 1e-10).all())

    @property
    def choices(self) -> np.ndarray:
        """What no local solver can change: -1 for an item left out, else its cases."""
        return np.where(self.scenario > 0, self.cases, -1)


@dataclass
class Market:
    """A rent is the money per unit of time that the whole of a resource would cost."""

    #: The positions and the items of each demand curve.
    groups: list[tuple[np.ndarray, Items]]
    capacities: dict[str, float]
    size: int

    def charged(self, items: Items, rents: np.ndarray) -> Items:
        per_unit = dict(zip(self.capacities, rents / list(self.capacities.values()), strict=True))
        return items.replace(
            **{rent_name(name): np.full(len(items), per_unit.get(name, 0.0)) for name in RESOURCES}
        )

    def confined(self, items: Items) -> Items:
        """With the limits that follow from no item taking more than there is."""
        room, budget = (self.capacities.get(name, np.nan) for name in RESOURCES)
        stock = np.where(items.unit_volume > 0, room / items.unit_volume, np.nan)
        return items.replace(
            max_stock=np.fmin(items.limit("max_stock"), stock),
            max_spend=np.fmin(items.limit("max_spend"), budget),
        )

    def plan(self, scenario: np.ndarray, point: np.ndarray) -> Plan:
        plan = Plan(
            scenario,
            point,
            np.zeros(self.size),
            np.zeros((self.size, len(self.capacities))),
            np.zeros(self.size),
        )
        names = ("profit", "order_quantity", *(RESOURCES[name] for name in self.capacities))
        for rows, items in self.groups:
            free = self.charged(items, np.zeros(len(self.capacities)))
            profit, order, *taken = np.nan_to_num(
                list(evaluate(free, scenario[rows], point[rows].T, names).values())
            )
            plan.profit[rows], plan.taken[rows] = profit, np.array(taken).T / list(self.capacities.values())
            plan.cases[rows] = np.nan_to_num(np.round(order / items.limit("case_size")))
        return plan

    def response(self, rents: np.ndarray, solver: Solver | None = None) -> Plan:
        """Each item's own best policy if it must pay these rents. Without a solver, to about six digits."""
        answers = Answers.empty(self.size)
        for rows, items in self.groups:
            tenants = self.confined(self.charged(items, rents))
            region = Region.of(tenants, price_range(tenants))
            answers[rows] = in_whole_cases(region, lambda part: solve_limited(part, solver, least_loss=False))
        plan = self.plan(np.where(answers.status == "optimal", answers.scenario, 0), answers.point)
        failed = answers.status == "failed"
        if solver and failed.any():
            plan[failed] = self.response(rents)[failed]
        return plan


def surplus(plan: Plan, rents: np.ndarray) -> np.ndarray:
    """Each item's profit after rent."""
    return plan.profit - plan.taken @ rents
