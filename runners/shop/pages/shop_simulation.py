"""One item's policy in the simulated shop, beside the paper's."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError, Item
from formulations.variations.week import LEVELS
from runners.analysis.policies.policy import Policy, earned, is_cost_only, policy_of
from runners.analysis.policies.reordering import reorder
from runners.results import ShownAsTable
from runners.shop.pages.shop_rows import broken_limits, by_model, shop_of
from runners.shop.simulation.plans import SWINGS
from runners.solving import solve

if TYPE_CHECKING:
    from runners.shop.simulation.paths import StockTrace, WeekTrace
    from runners.shop.simulation.trials import Trial

_FEWEST_RUNS = 4
_CURVE_POINTS = 21
#: Enough for the picture to look like the path of random demand.
_TRACED_STEPS = 16


@dataclass(frozen=True)
class ShopStatistics:
    """A policy and its long-run means. Profit is per unit of time; with `cost_only`, the running cost as a loss."""

    price: float | None
    cycle_length: float
    #: None in a week, which has `levels`.
    order_up_to: float | None
    #: Those that variations add to the policy.
    decisions: dict[str, float]
    #: What the model that chose or valued the policy says it earns; None for a week, or a level that it cannot value.
    model_profit: float | None
    mean: float
    #: The 95% confidence interval of the mean.
    interval: tuple[float, float]
    #: The standard deviation of one cycle's profit, or of one week's.
    spread: float
    fill_rate: float
    waste_share: float
    order_quantity: float
    money: dict[str, float]
    #: A week's, by their result columns.
    levels: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ShopSimulation(ShownAsTable):
    cycles: int
    seed: int
    #: The best policy, or the one that was given.
    shop: ShopStatistics
    #: The best policy for steady demand, on the same draws. None in a week; or else `warnings` says why.
    paper: ShopStatistics | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class LevelCurve:
    """The policy with other levels, all on the same draws. A week's move together, and their mean is given."""

    levels: np.ndarray
    profit: np.ndarray
    fill_rate: np.ndarray
    waste_share: np.ndarray
    #: The policy's own.
    level: float


def simulate_shop(item: Item, policy: Policy, notes: list[str], cycles: int, seed: int) -> ShopSimulation:
    modelled, broken = by_model(item, policy)
    try:
        trial = _trial(item, policy, cycles, seed)
        shop = _statistics(item, policy, trial, modelled.get("profit"))
    except InputError as error:
        raise InputError(f"this policy cannot be simulated: {error}") from error
    broken |= broken_limits(item, trial.means(trial.plan.levels).results)
    notes = [*notes, *broken.values(), *[SWINGS] * trial.sample.from_empty]
    paper = None
    try:
        if "order_up_to" in policy:
            steady, promised = _papers_policy(item, policy)
            paper = _statistics(item, steady, _trial(item, steady, cycles, seed), promised)
    except InputError as error:
        notes.append(f"the paper's model has no policy to compare with: {error}")
    return ShopSimulation(trial.sample.runs * trial.cycles_a_run, seed, shop, paper, tuple(notes))


def level_curve(item: Item, policy: Policy) -> LevelCurve:
    from runners.shop.simulation.levels import LevelScale
    from runners.shop.simulation.valuation import valuing_trial

    shop, plan = shop_of(item, policy)
    trial, own = valuing_trial(shop, plan), np.array(plan.levels)
    deviations = np.array(LevelScale.of(shop, plan.price, plan.cycle_length, plan.days).deviations)
    reach = max(2.5, 1.5 * shop.case_size / deviations.mean())
    shifts = np.linspace(-min(reach, max(own / deviations)), reach, _CURVE_POINTS)
    shifts[np.abs(shifts).argmin()] = 0
    levels = np.maximum(own + shifts[:, None] * deviations, 0)
    means = [trial.means(tuple(each)) for each in levels.tolist()]
    fill_rate, waste_share = (
        np.array([each.results[name] for each in means]) for name in ("fill_rate", "waste_share")
    )
    profit = np.array([each.profit for each in means])
    return LevelCurve(levels.mean(axis=1), profit, fill_rate, waste_share, float(own.mean()))


def stock_trace(item: Item, policy: Policy) -> "StockTrace | WeekTrace":
    from runners.shop.simulation.traces import trace
    from runners.shop.simulation.trials import Trial
    from runners.shop.simulation.valuation import valuing_trial

    shop, plan = shop_of(item, policy)
    return trace(Trial(shop, plan, replace(valuing_trial(shop, plan).sample, steps=_TRACED_STEPS)))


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


def _trial(item: Item, policy: Policy, cycles: int, seed: int) -> "Trial":
    """Of at least so many cycles, in whole runs."""
    from runners.shop.simulation.valuation import valuing_trial

    with np.errstate(all="ignore"):
        trial = valuing_trial(*shop_of(item, policy))
        return trial.on(seed=(2, seed), runs=max(math.ceil(cycles / trial.cycles_a_run), _FEWEST_RUNS))


def _statistics(item: Item, policy: Policy, trial: "Trial", model_profit: float | None) -> ShopStatistics:
    from scipy.special import stdtrit

    from runners.shop.simulation.traces import spread

    plan = trial.plan
    with np.errstate(all="ignore"):
        means = trial.means(plan.levels)
    margin = float(stdtrit(trial.sample.runs - 1, 0.975)) * means.error
    policy_names = ("price", "cycle_length", "order_up_to", *LEVELS)
    return ShopStatistics(
        price=None if is_cost_only(item) else plan.price,
        cycle_length=plan.cycle_length,
        order_up_to=policy.get("order_up_to"),
        decisions={name: value for name, value in policy.items() if name not in policy_names},
        model_profit=model_profit,
        mean=means.profit,
        interval=(means.profit - margin, means.profit + margin),
        spread=spread(trial),
        **{name: means.results[name] for name in ("fill_rate", "waste_share", "order_quantity")},
        money=means.money,
        levels={name: policy[name] for name in LEVELS if name in policy},
    )
