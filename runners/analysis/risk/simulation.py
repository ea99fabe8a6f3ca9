"""Run a policy under random demand: in a shop where the item has `demand_sd`, and else cycle by cycle."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from formulations import InputError, Item
from formulations.variations.week import LEVELS
from runners.analysis.policies.policy import Policy, is_shop_item, item_and_decisions
from runners.analysis.risk.cycle_simulation import Simulation, simulate_cycles
from runners.shop.pages.shop_rows import checked_with_levels, policy_with_levels
from runners.shop.pages.shop_simulation import ShopSimulation, simulate_shop
from runners.solving import solve

DEFAULT_CYCLES = 100_000
MAX_CYCLES = 2_000_000


def simulate(
    item: Item,
    *,
    price: float | None = None,
    stockout_time: float | None = None,
    cycle_length: float | None = None,
    noise: str | Iterable[float] = "normal",
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
    order_up_to: float | None = None,
    variations: Iterable[Any] | None = None,
    **keywords: Any,
) -> Simulation | ShopSimulation:
    """Run the optimum, or the given policy, through many cycles. Other keywords are as for `evaluate`.

    An item with `demand_sd` runs in a shop that orders first, beside the paper's policy; a week's policy has
    `level_mon` and so on. For any other item, each cycle draws ε once: `noise` is "normal" or "uniform", with
    `noise_mean` and `noise_sd`, or samples of ε.

    A shop's result has `shop` and `paper`, which meet the same demand; a week has no `paper`. Each holds the
    policy (for a week, `levels`), the `mean` profit and its 95% `interval`, `fill_rate`, `waste_share`,
    `money`, the promised `model_profit`, and `spread`, the standard deviation of one cycle's profit. Cycles
    are rounded up to whole runs. The cost of a user's variation is charged on the mean flows, so it adds no
    spread.

    Any other result has `matched` and `planned`, and carries nothing over between cycles:
    - The `matched` shelf empties at t1. The `planned` one is filled to the planned peak and empties early or
      late; its backlog is still served, and stock left at T or `shelf_life` is spoiled. Every cycle pays the
      plan's unit cost, even if its order would miss a discount.
    - Each has `mean`, `interval`, the `quantiles` of one cycle's profit, `profits`, `chance_of_loss`,
      `fill_rate`, `waste_share`, `money` and `over_limit`, the share of cycles that break each limit. Limits
      hold at mean demand, so half of the `matched` cycles break a binding `max_stock`.
    - `gap` is the `matched` mean less the `planned` one, within `gap_interval`.
    - `agrees` says whether `model_profit` is in the interval of `matched`. For one seed in twenty it is not.

    Samples of ε are observed demand rates less D(p). They are drawn with replacement, and the plan stays that
    for `noise_mean`. Both kinds of result have `warnings`. With `cost_only`, a profit is the negative of the
    running cost.

    >>> run = simulate(Item.example())
    >>> run.agrees, round(run.matched.mean), round(run.planned.mean)
    (True, 644, 644)
    """
    levels = {name: keywords.pop(name) for name in LEVELS if name in keywords}
    item, decisions = item_and_decisions(item, "simulate", variations, keywords)
    given = {
        "price": price,
        "stockout_time": stockout_time,
        "cycle_length": cycle_length,
        "order_up_to": order_up_to,
    }
    is_default = isinstance(noise, str) and noise == "normal"
    run = simulate_quietly(item, given | decisions | levels, None if is_default else noise, cycles, seed)
    for note in run.warnings:
        warnings.warn(note, stacklevel=2)
    return run


def simulate_quietly(
    item: Item,
    given: Mapping[str, Any],
    noise: str | Iterable[float] | None = None,
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
) -> Simulation | ShopSimulation:
    """As `simulate`, for callers that show the result's warnings themselves."""
    cycles, seed = _whole_number("cycles", cycles, 2, MAX_CYCLES), _whole_number("seed", seed, 0, 2**64 - 1)
    is_shop = is_shop_item(item)
    if is_shop and noise is not None:
        raise InputError(
            "this item's demand varies by demand_sd, so it takes no other noise or samples; "
            "set demand_sd to 0 to draw from those"
        )
    policy, notes = _choose_policy(item, given)
    if is_shop:
        return simulate_shop(item, policy, notes, cycles, seed)
    return simulate_cycles(item, policy, notes, "normal" if noise is None else noise, cycles, seed)


def _whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}")
    return int(value)


def _choose_policy(item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]]:
    if any(value is not None for value in given.values()):
        return checked_with_levels(item, given)
    best = solve(item)
    policy, verdict = policy_with_levels(best), f"the item's status is {best.status} ({best.message})"
    if policy is None:
        raise InputError(f"there is no best policy to simulate: {verdict}")
    return policy, [] if best.status == "optimal" else [f"{verdict}; this is the policy of least loss"]
