"""Choose the policy to simulate, and hand it to the simulation that suits the item."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from formulations import InputError, Item
from formulations.schema import schema_for
from runners.analysis.policies.policy import change_item, kind_of_item, policy_of, read_policy, split_keywords
from runners.analysis.risk.cycle_simulation import simulate_cycles
from runners.analysis.roles import Policy, SimulationRun
from runners.results import Result
from runners.solving import solve

DEFAULT_CYCLES = 100_000
#: Every cycle's flows are held in memory at once.
MAX_CYCLES = 2_000_000
_LARGEST_SEED = 2**64 - 1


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
) -> Any:
    """Run the best policy, or a given one, through many cycles of random demand.

    An item with `demand_sd` orders before it knows its demand, and carries its stock over. For any other item,
    each cycle draws the paper's noise ε once, and carries nothing over.

    Args:
        item: The item.
        price: The selling price p. Without any decision, the best policy is simulated.
        stockout_time: The time t1 at which the shelf is planned to empty.
        cycle_length: The time T between two orders.
        noise: For an item without `demand_sd`: "normal" or "uniform", with `noise_mean` and `noise_sd`, or samples
            of ε. Those are observed demand rates less D(p). They are drawn with replacement, and the plan stays
            the one for `noise_mean`.
        cycles: How many cycles to run. With `demand_sd`, they are rounded up to whole runs.
        seed: The same seed gives the same draws.
        order_up_to: For an item with `demand_sd`, the level to order up to, in place of `stockout_time`.
        variations: The user's own variations.
        **keywords: Further decisions, such as `promotion_lift` or a week's `level_mon`, or inputs to change.

    Returns:
        A result with `warnings`. With `cost_only`, each profit in it is the negative of a running cost.

        With `demand_sd`, it has `shop` and `paper`, the two policies on the same demand; a week has no `paper`.
        Each holds the policy (for a week, `levels`), the `mean` profit and its 95% `interval`, `fill_rate`,
        `waste_share`, `money`, the promised `model_profit`, and `spread`, which is the standard deviation of one
        cycle's profit. The cost of a user's variation is charged on the mean flows, so it adds no spread.

        Otherwise it has `matched` and `planned`:

        - The `matched` shelf empties at t1. The `planned` one is filled to the planned peak, and empties early or
          late. Its backlog is still served, and stock that is left at T or at `shelf_life` spoils. Every cycle pays
          the plan's unit cost, even if its order would miss a discount.
        - Each has `mean`, `interval`, the `quantiles` of one cycle's profit, `profits`, `chance_of_loss`,
          `fill_rate`, `waste_share`, `money`, and `over_limit`, which is the share of cycles that break each limit.
          Limits hold at mean demand, so half of the `matched` cycles break a binding `max_stock`.
        - `gap` is the `matched` mean less the `planned` one, and lies within `gap_interval`.
        - `agrees` says whether `model_profit` is in the interval of `matched`. For one seed in twenty it is not.

    Examples:
        >>> run = simulate(Item.example())
        >>> run.agrees, round(run.matched.mean), round(run.planned.mean)
        (True, 644, 644)
    """
    variations = None if variations is None else schema_for(variations).own
    decisions, changes = split_keywords(item, variations, keywords)
    item = change_item(item, "simulate", variations, changes)
    times = {"stockout_time": stockout_time, "cycle_length": cycle_length, "order_up_to": order_up_to}
    is_default = isinstance(noise, str) and noise == "normal"
    run = simulate_quietly(
        item, {"price": price} | times | decisions, None if is_default else noise, cycles, seed
    )
    for note in run.warnings:
        warnings.warn(note, stacklevel=2)
    return run


def simulate_quietly(
    item: Item,
    given: Mapping[str, Any],
    noise: str | Iterable[float] | None = None,
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
    optimum: Result | None = None,
) -> SimulationRun:
    """Simulate for a caller that shows the warnings itself. It may pass the `optimum` if it has solved the item."""
    cycles, seed = (
        _check_integer("cycles", cycles, 2, MAX_CYCLES),
        _check_integer("seed", seed, 0, _LARGEST_SEED),
    )
    if any(value is not None for value in given.values()):
        policy, notes = read_policy(item, given)
    else:
        policy, notes = _take_best_policy(optimum or solve(item))
    run = kind_of_item(item).simulate(item, policy, notes, noise, cycles, seed)
    return run or simulate_cycles(item, policy, notes, "normal" if noise is None else noise, cycles, seed)


def _check_integer(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}")
    return int(value)


def _take_best_policy(best: Result) -> tuple[Policy, list[str]]:
    policy, verdict = policy_of(best), f"the item's status is {best.status} ({best.message})"
    if policy is None:
        raise InputError(f"there is no best policy to simulate: {verdict}")
    return policy, [] if best.status == "optimal" else [f"{verdict}; this is the policy of least loss"]
