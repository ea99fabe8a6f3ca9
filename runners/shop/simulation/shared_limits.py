"""The shops of a joint plan, each within the share of the room or budget that the model gave it."""

from collections.abc import Mapping

import numpy as np

from formulations import InputError
from formulations.limits import LIMITS
from formulations.values import Values
from runners.results import Columns
from runners.shop.simulation.search import Planned, best_plan
from runners.shop.simulation.shop import Shop, ShopPlan

#: The multiples of its share that a shop is offered in turn, until it can keep its own limits.
_SHARE_FACTORS = (1, 1.03, 1.1, 1.4)
_MOST_ROUNDS = 5
_LIMITS = {"shared_space": "max_stock", "shared_budget": "max_spend"}


class SharedLimits:
    """A shop may need more in the simulation than in the model. The others' shares are then cut in proportion."""

    def __init__(self, capacities: Mapping[str, float], values: Values, results: Columns) -> None:
        paid = values.beside(results).otherwise("unit_cost_paid", values["unit_cost"])
        amounts = {"shared_space": results["peak_stock"], "shared_budget": paid * results["order_quantity"]}
        sizes = {"shared_space": values.otherwise("unit_volume", 1.0), "shared_budget": np.ones(values.size)}
        self._capacities, self._sizes, self._rounds = capacities, sizes, 0
        self._taken = {name: np.nan_to_num(amounts[name]) for name in capacities}
        # Whatever the model leaves over is shared out too.
        self._shares = {
            name: np.where(sizes[name] > 0, self._taken[name] * capacity / self._used(name), np.inf)
            for name, capacity in capacities.items()
        }
        #: By row: the shops that kept their limits within their share.
        self._reducible: dict[int, Shop] = {}

    def best_plan(self, row: int, shop: Shop, start: ShopPlan) -> tuple[Shop, Planned]:
        """The shop with its share as a limit, and its best plan."""
        if not self._capacities:
            return shop, best_plan(shop, start)
        for factor in _SHARE_FACTORS:
            shares = {_LIMITS[name]: factor * share[row] for name, share in self._shares.items()}
            limited = shop.with_inputs(
                {name: min(each, shop.inputs.get(name, np.inf)) for name, each in shares.items()}
            )
            if not (found := best_plan(limited, start)).broken:
                if factor == 1:
                    self._reducible[row] = shop
                break
        return limited, found

    def take(self, row: int, found: Planned) -> None:
        for name, taken in self._taken.items():
            taken[row] = 0.0 if found.broken else found.means.results[LIMITS[_LIMITS[name]].quantity]

    def to_plan_again(self) -> list[tuple[int, Shop]]:
        """The shops whose shares have just been cut; none once all fit."""
        over = {name: self._used(name) - capacity for name, capacity in self._capacities.items()}
        over = {name: excess for name, excess in over.items() if excess > 1e-6 * self._capacities[name]}
        shops, self._reducible, self._rounds = self._reducible, {}, self._rounds + 1
        rows = list(shops)
        for name, excess in over.items():
            theirs = self._taken[name][rows] @ self._sizes[name][rows]
            if self._rounds > _MOST_ROUNDS or theirs <= excess:
                raise InputError(
                    f"in the simulation, the shops need {self._used(name):.6g} of {name} to keep their own limits; "
                    "raise it, or relax those"
                )
            cut = self._taken[name][rows] * (1 - excess / theirs)
            self._shares[name][rows] = np.where(self._sizes[name][rows] > 0, cut, np.inf)
        return list(shops.items()) if over else []

    def _used(self, name: str) -> float:
        return float(self._taken[name] @ self._sizes[name])
