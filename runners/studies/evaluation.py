"""A policy that the user already runs, valued against the optimum."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations import Item
from formulations.columns import Items
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.engine.reporting import reported
from runners.results import POLICY_COLUMNS, Result, blank_columns
from runners.solving import solve
from runners.studies.policy import checked_policy, earned, item_and_decisions
from runners.studies.valuation import value_for_item


@dataclass(frozen=True)
class Evaluation:
    """The user's policy under the names of the result columns, and how it compares."""

    price: float | None
    stockout_time: float
    cycle_length: float
    order_quantity: float
    profit: float | None
    demand_rate: float
    peak_stock: float
    max_backlog: float
    fill_rate: float
    waste_share: float
    #: How much better the optimum does; None without one. Breaking a limit can make it negative.
    profit_lost: float | None
    #: By limit: how the policy breaks it.
    broken_limits: dict[str, str]
    #: Revenue and each cost, per unit of time.
    money: dict[str, float] = field(repr=False)
    optimum: Result = field(repr=False)
    #: The result columns that variations add. They are attributes too.
    added: dict[str, float | None] = field(default_factory=dict)
    #: What was assumed about the policy, and the variations' remarks on it.
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "added"}
        return own | self.added | {"optimum": self.optimum.to_dict() | {"money": self.optimum.money}}

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("added", ()):
            raise AttributeError(f"this Evaluation has no {name!r}")
        return self.added[name]


def evaluate(
    item: Item,
    *,
    price: float | None = None,
    stockout_time: float | None = None,
    cycle_length: float | None = None,
    order_up_to: float | None = None,
    variations: Iterable[Any] | None = None,
    **keywords: Any,
) -> Evaluation:
    """What a policy earns per unit of time, cost by cost, beside the best allowed one.

    An item with `demand_sd` takes `order_up_to` in place of `stockout_time`. Other keywords are the decisions
    that variations add, or changes to the item as for `solve`.

    >>> mine = evaluate(Item.example(), price=35, stockout_time=1, cycle_length=1)
    >>> round(mine.profit, 2), round(mine.profit_lost, 2), mine.broken_limits
    (555.66, 88.25, {})
    """
    item, decisions = item_and_decisions(item, "evaluate", variations, keywords)
    given = {
        "price": price,
        "stockout_time": stockout_time,
        "cycle_length": cycle_length,
        "order_up_to": order_up_to,
    }
    policy, notes = checked_policy(item, given | decisions)
    levels, money, broken = value_for_item(item, policy)
    optimum = solve(item)
    best, added = earned(optimum), [name for name in optimum.added if name != AT_CURRENT_PRICE]
    row, remarks = _as_reported(item, levels, added)
    return Evaluation(
        **{name: row[name] for name in POLICY_COLUMNS},
        profit_lost=None if best is None else best - levels["profit"],
        broken_limits=broken,
        money={name: levels[name] for name in money},
        optimum=optimum,
        added={name: row[name] for name in added},
        notes=tuple(filter(None, [*notes, remarks])),
    )


def _as_reported(item: Item, levels: dict[str, float], added: list[str]) -> tuple[dict[str, Any], str]:
    """The variations have the last word on a policy's columns, as on an optimum's."""
    schema, inputs, names = schema_for(item.variations), as_columns(item.to_dict()), [*POLICY_COLUMNS, *added]
    active = Items.from_item(item).formulation.variations
    stated = [
        name for each in active for name in (*(decision.name for decision in each.decisions), *each.results)
    ]
    columns = blank_columns(1, inputs) | {"regime": np.ones(1)}
    columns |= {name: np.array([levels[name]]) for name in (*POLICY_COLUMNS, *stated)}
    with np.errstate(all="ignore"):
        columns = reported(columns, schema, schema.completed(inputs))
    cells = {name: float(columns[name][0]) for name in names}
    return {name: None if math.isnan(cell) else cell for name, cell in cells.items()}, columns["message"][0]
