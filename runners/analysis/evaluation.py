"""A policy that the user already runs, valued against the optimum."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import ConstraintList

from formulations import InputError, Item
from formulations.columns import Items
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from formulations.variations.week import LEVELS
from runners.analysis.policies.policy import (
    Policy,
    decisions_of,
    earned,
    finite_number,
    gain_over,
    is_shop_item,
    item_and_decisions,
)
from runners.analysis.policies.valuation import own_variables, value_for_item
from runners.analysis.policies.variants import Customize, model_of
from runners.engine.reporting import reported
from runners.results import CHOSEN_DAYS, POLICY_COLUMNS, VALUE_PREFIX, Result, ShownAsTable, blank_columns
from runners.shop.pages.shop_rows import checked_with_levels, value_in_shop
from runners.solving import solve


@dataclass(frozen=True)
class Evaluation(ShownAsTable):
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
    #: The result columns that variations and `customize` add. They are attributes too.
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
    customize: Customize = None,
    variations: Iterable[Any] | None = None,
    **keywords: Any,
) -> Evaluation:
    """What a policy earns per unit of time, cost by cost, beside the best allowed one.

    An item with `demand_sd` takes `order_up_to` in place of `stockout_time`, and a week `level_mon` and so on.
    Other keywords are the decisions that variations add, the variables that `customize` adds, or changes to the
    item as for `solve`.

    >>> mine = evaluate(Item.example(), price=35, stockout_time=1, cycle_length=1)
    >>> round(mine.profit, 2), round(mine.profit_lost, 2), mine.broken_limits
    (555.66, 88.25, {})
    """
    variations = None if variations is None else schema_for(variations).own
    weekly = {name: keywords.pop(name) for name in LEVELS if name in keywords}
    variables = _variables_among(keywords, item, variations) if customize else {}
    others = {name: given for name, given in keywords.items() if name not in variables}
    item, decisions = item_and_decisions(item, "evaluate", variations, others)
    given = {
        "price": price,
        "stockout_time": stockout_time,
        "cycle_length": cycle_length,
        "order_up_to": order_up_to,
    }
    policy, notes = checked_with_levels(item, given | decisions | weekly)
    if customize and item.delivery_days:
        raise InputError("only the simulation can value a week's levels, and it cannot follow customize")
    variables, chosen = _with_best_variables(item, policy, variables, customize) if customize else ({}, [])
    is_simulated = is_shop_item(item) and not customize
    levels, money, broken = (
        value_in_shop(item, policy) if is_simulated else value_for_item(item, policy | variables, customize)
    )
    optimum = solve(item, customize=customize)
    best = earned(optimum)
    added = [name for name in optimum.added if name not in (AT_CURRENT_PRICE, CHOSEN_DAYS)]
    row, remarks = _as_reported(item, levels, added)
    return Evaluation(
        **{name: row[name] for name in POLICY_COLUMNS},
        profit_lost=None if best is None else gain_over(levels["profit"], best),
        broken_limits=broken,
        money={name: levels[name] for name in money},
        optimum=optimum,
        added={name: row[name] for name in added}
        | {VALUE_PREFIX + name: level for name, level in variables.items()},
        notes=tuple(filter(None, [*notes, *chosen, remarks])),
    )


def _variables_among(
    keywords: Mapping[str, Any], item: Any, variations: Iterable[Any] | None
) -> dict[str, Any]:
    """The keywords that are neither inputs nor the variations' decisions."""
    schema = schema_for(getattr(item, "variations", None) if variations is None else variations)
    decisions = {decision.name for decision in decisions_of(schema.variations)}
    return {name: given for name, given in keywords.items() if not (schema.named(name) or name in decisions)}


def _with_best_variables(
    item: Item, policy: Policy, given: Mapping[str, Any], customize: Callable[[Any], object]
) -> tuple[dict[str, float], list[str]]:
    """The variables that `customize` adds, and notes on them. One that is not given is at its best."""
    names = own_variables(model_of(item, customize))
    for name in sorted(given.keys() - names):
        raise InputError(
            f"{name} is no input, and no variable that customize adds ({', '.join(names) or 'it adds none'})"
        )
    levels = {name: finite_number(name, level, -math.inf) for name, level in given.items()}
    if not (missing := [name for name in names if name not in levels]):
        return levels, []

    def with_policy_fixed(m: Any) -> None:
        customize(m)
        m.given_policy = ConstraintList()
        for name, level in (policy | levels).items():
            if (quantity := m.find_component(name)) is not None:
                m.given_policy.add(quantity == level)

    best = solve(item, customize=with_policy_fixed, cross_check=False).variables
    chosen = {name: level for name in missing if (level := best.get(name)) is not None}
    if len(chosen) < len(missing):
        raise InputError(
            f"no value of {', '.join(missing)} was found with which this policy meets every constraint; "
            "give it as part of the policy"
        )
    notes = [
        f"{name} was not given, and is taken as {level:g}, its best for this policy"
        for name, level in chosen.items()
    ]
    return {name: (levels | chosen)[name] for name in names}, notes


def _as_reported(item: Item, levels: dict[str, float], added: list[str]) -> tuple[dict[str, Any], str]:
    """The policy's columns and its message, after the variations have revised them as they do an optimum's."""
    schema, inputs, names = schema_for(item.variations), as_columns(item.to_dict()), [*POLICY_COLUMNS, *added]
    active = Items.from_item(item).formulation.variations
    stated = [decision.name for decision in decisions_of(active)]
    stated += [name for variation in active for name in variation.results]
    columns = blank_columns(1, inputs) | {"regime": np.ones(1)}
    columns |= {name: np.array([levels.get(name, math.nan)]) for name in (*names, *stated)}
    with np.errstate(all="ignore"):
        columns = reported(columns, schema, schema.completed(inputs))
    cells = {name: float(columns[name][0]) for name in names}
    return {name: None if math.isnan(cell) else cell for name, cell in cells.items()}, columns["message"][0]
