"""Plug the shop into the engine, as a formulation with a strategy and a last step of its own.

Every solve imports this module, so the simulation is imported only for a table that may have a shop.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.cycles.shop import OrderUpToCycle
from formulations.variations.random_demand import has_random_demand, may_have_random_demand
from runners.engine.problem import Extension, Strategy, TableProblem
from runners.results import Columns

#: The decisions that the simulation can hold. It sets the levels anew for each scenario's demand.
_COMMITTABLE = ("price", "cycle_length")


class ShopStrategy(Strategy):
    def prefers_shorter_cycles(self, items: Items) -> np.ndarray:
        """Return the items whose orders are free, and whose limits do not keep the cycle from shrinking."""
        has_floor = (items.bounds("cycle_length")[0] > 0) | (items.bounds("order_quantity")[0] > 0)
        return (items.k == 0) & ~has_floor


class ShopExtension(Extension):
    """IPOPT solves a shop's smooth model, and a simulation then has the last word."""

    cycle = OrderUpToCycle
    strategy = ShopStrategy()

    def finish(
        self,
        problem: TableProblem,
        results: Columns,
        plan: Any = None,
        advance: Callable[[int], object] | None = None,
    ) -> Columns:
        if not may_have_random_demand(problem.columns):
            return results
        from runners.shop.simulation.plans import simulate_plans

        return simulate_plans(problem, results, plan, advance)

    def add_simulated(self, problem: TableProblem, results: Columns) -> Columns:
        from runners.shop.simulation.valuation import simulated_columns

        return results | simulated_columns(problem.schema, problem.values, results)

    def check_commitment(self, problem: TableProblem, names: Sequence[str]) -> None:
        refused = [name for name in names if name not in _COMMITTABLE]
        if refused and has_random_demand(problem.values).any():
            raise InputError(
                f"a row with random demand cannot commit {' or '.join(refused)}, because its simulation sets the "
                "stock anew in each scenario; commit price, cycle_length or both, and not all"
            )
