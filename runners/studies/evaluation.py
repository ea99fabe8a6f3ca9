"""A policy that the user already runs, valued against the optimum."""

from dataclasses import dataclass, field
from typing import Any

from formulations import Item
from formulations.model import MONEY
from runners.results import POLICY_COLUMNS, Result
from runners.solving import solve
from runners.studies.policy import Policy, broken_limits, item_quantities, require_item


@dataclass(frozen=True)
class Evaluation:
    """The user's policy under the names of the result columns, and how it compares."""

    price: float
    stockout_time: float
    cycle_length: float
    order_quantity: float
    profit: float
    demand_rate: float
    peak_stock: float
    max_backlog: float
    fill_rate: float
    waste_share: float
    #: The optimum's profit less this policy's; None without an optimum. Breaking a limit can make it negative.
    profit_lost: float | None
    #: By limit: how the policy breaks it.
    broken_limits: dict[str, str]
    #: Revenue and each cost, per unit of time.
    money: dict[str, float] = field(repr=False)
    optimum: Result = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"optimum": self.optimum.to_dict() | {"money": self.optimum.money}}


def evaluate(item: Item, *, price: float, stockout_time: float, cycle_length: float) -> Evaluation:
    """What the policy (p, t1, T) earns per unit of time, cost by cost, beside the best allowed one.

    >>> mine = evaluate(Item.example(), price=35, stockout_time=1, cycle_length=1)
    >>> round(mine.profit, 2), round(mine.profit_lost, 2), mine.broken_limits
    (555.66, 88.25, {})
    """
    require_item(item, "evaluate")
    policy = Policy.checked(price, stockout_time, cycle_length)
    values = item_quantities(item, policy) | vars(policy)
    optimum = solve(item)
    return Evaluation(
        **{name: values[name] for name in POLICY_COLUMNS},
        profit_lost=None if optimum.profit is None else optimum.profit - values["profit"],
        broken_limits=broken_limits(item, values, policy),
        money={name: values[name] for name in MONEY},
        optimum=optimum,
    )
