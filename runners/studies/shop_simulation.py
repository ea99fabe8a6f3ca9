"""One item's policy in the simulated shop, beside the paper's."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from runners.checks.shop import ShopOutcome, StockTrace, trace_shop
from runners.solving import solve
from runners.studies.policy import Policy, earned, is_cost_only, policy_of
from runners.studies.reordering import reorder
from runners.studies.shop_rows import TOO_MANY_ORDERS, run_policies, shop_of
from runners.studies.valuation import BeyondModelError, value_for_item

_CYCLES_A_RUN, _FEWEST_RUNS, _MOST_RUNS = 100, 10, 4000
_LEVELS = 21


@dataclass(frozen=True)
class ShopReading:
    """A policy and its long-run means. Profit is per unit of time; with `cost_only`, the running cost as a loss."""

    price: float | None
    cycle_length: float
    order_up_to: float
    #: Those that variations add to the policy.
    decisions: dict[str, float]
    #: What the model that chose or valued the policy says it earns; None for a level beyond its reach.
    model_profit: float | None
    mean: float
    #: The 95% confidence interval of the mean.
    interval: tuple[float, float]
    #: The standard deviation of one cycle's profit.
    spread: float
    fill_rate: float
    waste_share: float
    order_quantity: float
    money: dict[str, float]


@dataclass(frozen=True)
class ShopSimulation:
    cycles: int
    seed: int
    #: The best policy, or the one that was given.
    shop: ShopReading
    #: The best policy for steady demand, on the same draws. None if there is none, and `warnings` says why.
    paper: ShopReading | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class LevelCurve:
    """The policy with other levels to order up to, all on the same draws."""

    levels: np.ndarray
    outcome: ShopOutcome


def simulate_shop(item: Item, policy: Policy, notes: list[str], cycles: int, seed: int) -> ShopSimulation:
    entries: list[tuple[Policy, float | None]] = [(policy, None)]
    notes = list(notes)
    with suppress(BeyondModelError):
        plan, _, broken = value_for_item(item, policy)
        notes, entries = [*notes, *broken.values()], [(policy, plan["profit"])]
    try:
        entries.append(_papers_policy(item, policy))
    except InputError as error:
        notes.append(f"the paper's model has no policy to compare with: {error}")

    runs = min(max(cycles // _CYCLES_A_RUN, _FEWEST_RUNS), _MOST_RUNS)
    size = {"runs": runs, "cycles": math.ceil(cycles / runs), "seed": seed}
    both = {name: np.array([each[name] for each, _ in entries]) for name in policy}
    outcome = run_policies(_copies(item, len(entries)), both, **size)
    if np.isnan(outcome.profit[0]):
        raise InputError(f"this policy cannot be simulated: {TOO_MANY_ORDERS}")
    if np.isnan(outcome.profit[-1]):
        notes.append(f"the paper's policy cannot be simulated: {TOO_MANY_ORDERS}")
        entries.pop()
    shop, *paper = (_reading(item, *entry, outcome, row) for row, entry in enumerate(entries))
    return ShopSimulation(runs * size["cycles"], seed, shop, paper[0] if paper else None, tuple(notes))


def level_curve(item: Item, policy: Policy) -> LevelCurve:
    items, level = _copies(item, _LEVELS), policy["order_up_to"]
    shop = shop_of(items[:1], policy)
    cover = policy["cycle_length"] + (item.lead_time or 0)
    reach = max(
        2.5 * np.max(shop.demand_sd) * cover**0.5, 0.1 * np.max(shop.demand_rate) * policy["cycle_length"]
    )
    reach = max(reach, 1.5 * (item.case_size or 0))
    levels = np.linspace(min(max(level - reach, 0), level), level + reach, _LEVELS)
    levels[np.abs(levels - level).argmin()] = level
    return LevelCurve(levels, run_policies(items, policy | {"order_up_to": levels}))


def stock_trace(item: Item, policy: Policy) -> StockTrace:
    return trace_shop(shop_of(Items.from_item(item), policy))


def _copies(item: Item, count: int) -> Items:
    return Items.from_item(item)[np.zeros(count, dtype=int)]


def _papers_policy(item: Item, like: Policy) -> tuple[Policy, float]:
    """With the level that gives its own orders when demand is steady; and the profit that it promises."""
    best = solve(item, demand_sd=0, cross_check=False)
    if best.status == "infeasible" and item.case_size:
        # The shop rounds each order to whole cases anyway.
        best = solve(best.item, case_size=None, cross_check=False)
    policy, profit = policy_of(best), earned(best)
    if policy is None or profit is None:
        raise InputError(f"with steady demand the item is {best.status} ({best.message})")
    policy["order_up_to"] = reorder(best.item, policy).level
    return {name: policy[name] for name in like}, profit


def _reading(
    item: Item, policy: Policy, model_profit: float | None, outcome: ShopOutcome, row: int
) -> ShopReading:
    (_, price), (_, cycle_length), (_, level), *decisions = policy.items()
    mean, error = float(outcome.profit[row]), float(outcome.profit_error[row])
    return ShopReading(
        price=None if is_cost_only(item) else price,
        cycle_length=cycle_length,
        order_up_to=level,
        decisions=dict(decisions),
        model_profit=model_profit,
        mean=mean,
        interval=(mean - error, mean + error),
        spread=float(outcome.profit_sd[row]),
        fill_rate=float(outcome.fill_rate[row]),
        waste_share=float(outcome.waste_share[row]),
        order_quantity=float(outcome.flows["order_quantity"][row]),
        money={name: float(amount[row]) for name, amount in outcome.money.items()},
    )
