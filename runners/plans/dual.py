"""The items that compete for shared resources, and what each does at given multipliers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.columns import Items, Rows
from formulations.sharing import RESOURCES, multiplier_name
from runners.engine.answers import Answers
from runners.engine.grids import confined, counts, grids_of
from runners.engine.route import paying_policies
from runners.engine.shapes import evaluate, width
from runners.engine.strategies import strategy_for
from runners.solvers.base import Solver


@dataclass
class Plan(Rows):
    """A policy for every item. One that is left out has regime 0, earns nothing and takes nothing."""

    regime: np.ndarray
    point: np.ndarray
    #: Before the charge for shared resources.
    profit: np.ndarray
    #: [item, resource], as a share of what there is.
    taken: np.ndarray
    #: [item, grid]: the whole numbers of cases, of steps and so on; 0 without that grid. Cases come first.
    steps: np.ndarray
    #: Whether profit is known to be smooth from one regime to the next.
    seamless: np.ndarray

    def copy(self) -> "Plan":
        return self[np.arange(len(self.profit))]

    @property
    def fits(self) -> bool:
        return bool((self.taken.sum(axis=0) <= 1 + 1e-10).all())

    @property
    def choices(self) -> np.ndarray:
        """For each item, a hash of what no local solver can change: its regime and whole numbers. -1 if left out."""
        parts = np.column_stack([np.where(self.seamless, 0, self.regime), self.steps])
        return np.where(self.regime > 0, 0.5 + parts @ np.exp(np.arange(parts.shape[1]) / 7), -1)


@dataclass
class JointProblem:
    """By dual decomposition. A multiplier is the money per unit of time that the whole of a resource would cost."""

    #: The positions and the items of each formulation.
    groups: list[tuple[np.ndarray, Items]]
    capacities: dict[str, float]
    size: int

    @cached_property
    def width(self) -> int:
        return max(width(items) for _, items in self.groups)

    @cached_property
    def must_trade(self) -> np.ndarray:
        """Which items may not be left out."""
        found = np.zeros(self.size, dtype=bool)
        for rows, items in self.groups:
            found[rows] = items.formulation.must_trade
        return found

    @cached_property
    def _grids(self) -> list[str]:
        return list(
            dict.fromkeys(["case_size", *(grid.name for _, items in self.groups for grid in grids_of(items))])
        )

    def held_at(self, items: Items, steps: np.ndarray) -> Items:
        """With each whole number where `Plan.steps` has it."""
        for grid in grids_of(items):
            level = grid.level(steps[:, self._grids.index(grid.name)])
            items = confined(items, grid, level, level)
        return items

    def charged(self, items: Items, multipliers: np.ndarray) -> Items:
        per_unit = dict(zip(self.capacities, multipliers / list(self.capacities.values()), strict=True))
        return items.replace(
            **{multiplier_name(name): np.full(len(items), per_unit.get(name, 0.0)) for name in RESOURCES}
        )

    def confined(self, items: Items) -> Items:
        """With the limits that follow from no item taking more than there is."""
        room, budget = (self.capacities.get(name, np.nan) for name in RESOURCES)
        stock = np.where(items.unit_volume > 0, room / items.unit_volume, np.nan)
        return items.replace(
            max_stock=np.fmin(items.limit("max_stock"), stock),
            max_spend=np.fmin(items.limit("max_spend"), budget),
        )

    def plan(self, regime: np.ndarray, point: np.ndarray) -> Plan:
        taken, steps = (np.zeros((self.size, len(each))) for each in (self.capacities, self._grids))
        plan = Plan(regime, point, np.zeros(self.size), taken, steps, np.zeros(self.size, dtype=bool))
        names = ("profit", *(RESOURCES[name] for name in self.capacities))
        for rows, items in self.groups:
            free = self.charged(items, np.zeros(len(self.capacities)))
            profit, *amounts = np.nan_to_num(
                list(evaluate(free, regime[rows], point[rows].T, names).values())
            )
            plan.profit[rows], plan.taken[rows] = profit, np.array(amounts).T / list(self.capacities.values())
            plan.seamless[rows] = strategy_for(items.formulation).is_seamless
            for grid, count in zip(grids_of(items), counts(items, regime[rows], point[rows]), strict=True):
                plan.steps[rows, self._grids.index(grid.name)] = np.nan_to_num(np.round(count))
        return plan

    def empty_plan(self) -> Plan:
        return self.plan(np.zeros(self.size, dtype=int), np.full((self.size, self.width), np.nan))

    def admits(self, plan: Plan) -> bool:
        """Whether it has all the items that must trade."""
        return bool((plan.regime[self.must_trade] > 0).all())

    def response(self, multipliers: np.ndarray, solver: Solver | None = None) -> Plan:
        """Each item's own best policy if it must pay these multipliers. Without a solver, to about six digits."""
        answers = Answers.empty(self.size, self.width)
        groups = [self.confined(self.charged(items, multipliers)) for _, items in self.groups]
        for (rows, _), found in zip(self.groups, paying_policies(groups, solver), strict=True):
            answers[rows] = found.widened(self.width)
        plan = self.plan(np.where(answers.status == "optimal", answers.regime, 0), answers.point)
        failed = answers.status == "failed"
        if solver and failed.any():
            plan[failed] = self.response(multipliers)[failed]
        return plan


def surplus(plan: Plan, multipliers: np.ndarray) -> np.ndarray:
    """Each item's profit after the charge for what it takes."""
    return plan.profit - plan.taken @ multipliers
