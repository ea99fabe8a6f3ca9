"""Simulate independent cycles, each with its own steady demand, and describe the outcome.

Each cycle is run twice: with an order that matches its demand, and with one that was fixed before it was known.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from formulations import InputError, Item
from formulations.columns import Items
from formulations.limits import LIMITS
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, listed, number, percent
from runners.analysis.policies.policy import gain_over, money_goal
from runners.analysis.policies.valuation import breaks_limit, itemise, value_for_item, value_policies
from runners.analysis.risk.paths import Paths
from runners.analysis.roles import Policy
from runners.engine.problem import GroupProblem
from runners.results import Goal, ShownAsTable, goal_of

CONFIDENCE = 0.95
PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
#: The engine confirms a model's integrals to this share, so a smaller difference is no disagreement.
_MODEL_PRECISION = 1e-7
#: Samples whose mean is further from `noise_mean` than this share of demand get a warning.
_OFF_CENTRE = 1e-4
#: Each of these draws numbers with mean 0 and deviation 1.
_NOISES: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda generator, size: generator.standard_normal(size),
    "uniform": lambda generator, size: generator.uniform(-math.sqrt(3), math.sqrt(3), size),
}


@dataclass(frozen=True)
class CycleStatistics:
    """What came of the cycles under one rule for the order. Profit is per unit of time."""

    mean: float
    #: The 95% confidence interval of the mean.
    interval: tuple[float, float]
    #: The profit of one cycle at each percentile.
    quantiles: dict[int, float]
    chance_of_loss: float
    #: The shares of all demand met from the shelf, and of all units bought that spoil; None if there are none.
    fill_rate: float | None
    waste_share: float | None
    #: For each limit, the share of cycles that overstep it. A limit binds only the plan, which is for mean demand.
    over_limit: dict[str, float]
    #: The mean revenue and costs per unit of time, as in a `Result`.
    money: dict[str, float]
    profits: np.ndarray = field(repr=False, compare=False)


@dataclass(frozen=True)
class Simulation(ShownAsTable):
    """The result of `simulate` for steady demand. Without a price, every profit is the running cost as a loss."""

    price: float | None
    stockout_time: float
    cycle_length: float
    noise: str
    cycles: int
    seed: int
    #: The model's expected profit for this policy, at the mean of the noise.
    model_profit: float
    #: Whether that lies in the interval of `matched`. By chance it does not, for one seed in twenty.
    agrees: bool
    #: Each order matches its cycle's demand, as the model assumes.
    matched: CycleStatistics
    #: The shelf is filled to the planned peak before demand is known.
    planned: CycleStatistics
    #: The mean of `matched` less that of `planned`, on the same draws.
    gap: float
    gap_interval: tuple[float, float]
    warnings: tuple[str, ...]
    #: The decisions that variations add to the policy.
    decisions: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the profits of the single cycles."""
        by_rule = {"matched": self.matched, "planned": self.planned}
        return vars(self) | {
            name: {key: value for key, value in vars(statistics).items() if key != "profits"}
            for name, statistics in by_rule.items()
        }

    @property
    def _goal(self) -> Goal:
        return money_goal(has_price=self.price is not None)

    def describe(self) -> Words:
        """Return the text that `perishopt simulate` prints."""
        compared, goal = (self.matched, self.planned), self._goal
        rows = list_means(compared, goal, number)
        for level in PERCENTILES:
            quantiles = (
                each.quantiles[level] if goal.has_price else -each.quantiles[100 - level] for each in compared
            )
            rows.append([f"{level}% quantile", *map(number, quantiles)])
        for share in (
            ("chance_of_loss", "fill_rate", "waste_share") if goal.has_price else ("fill_rate", "waste_share")
        ):
            rows.append([share.replace("_", " "), *(percent(getattr(each, share)) for each in compared)])
        for limit in self.matched.over_limit:
            rows.append(
                [f"cycles that break {limit}", *(percent(each.over_limit[limit]) for each in compared)]
            )

        policy = {
            "price": self.price,
            "stock-out time": self.stockout_time,
            "cycle length": self.cycle_length,
        }
        policy |= self.decisions
        decisions = listed(f"{name} {number(value)}" for name, value in policy.items() if value is not None)
        noise = "drawn from the samples" if self.noise == "samples" else self.noise
        return [
            f"{self.cycles:,} cycles at {decisions}.\nThe noise is {noise}, with seed {self.seed}.",
            "Matched: each order matches that cycle's demand, as the model assumes.\n"
            "Planned: the shelf is filled to the planned peak before demand is known.",
            TextTable(["Per unit of time", "matched", "planned"], rows),
            TextTable(["Mean per unit of time", "matched", "planned"], list_money(compared, goal, number)),
            f"Filling the shelf before demand is known {self._describe_gap()}.",
        ]

    def _describe_gap(self) -> str:
        if not gain_over(self.planned.mean, self.matched.mean):
            return "changes nothing"
        verb, sign = ("costs", 1) if self.gap >= 0 else ("gains", -1)
        low, high = sorted(sign * end for end in self.gap_interval)
        return (
            f"{verb} {number(abs(self.gap))} per unit of time (95% interval {number(low)} to {number(high)})"
        )

    def describe_agreement(self) -> str:
        """Say whether the model's promise lies within the sampling error of the matched cycles."""
        sentence = (
            f"The model's expected {self._goal.name}, {number(self._goal.sense * self.model_profit)}, lies"
        )
        if self.agrees:
            return f"{sentence} inside the 95% interval of the matched mean."
        return (
            f"{sentence} OUTSIDE the 95% interval of the matched mean.\n"
            "That happens by chance for one seed in twenty. It also does where demand is often cut off at 0,\n"
            "or where a cost of your own variation is not linear in demand."
        )


def list_means(compared: Sequence[Any], goal: Goal, show: Callable[[float], str]) -> list[list[str]]:
    """Return a table's rows for the `mean` and the `interval` of some statistics, with a column for each."""
    intervals = [sorted(goal.sense * end for end in each.interval) for each in compared]
    return [
        [f"mean {goal.name}", *(show(goal.sense * each.mean) for each in compared)],
        ["95% interval from", *(show(low) for low, _ in intervals)],
        ["95% interval to", *(show(high) for _, high in intervals)],
    ]


def list_money(compared: Sequence[Any], goal: Goal, show: Callable[[float], str]) -> list[list[str]]:
    """Return a table's rows for the itemised `money` of some statistics, with a column for each."""
    columns = [itemise(each.money, goal.has_price, each.waste_share).amounts for each in compared]
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(show(column.get(name, 0)) for column in columns)] for name in names]


def simulate_cycles(
    item: Item, policy: Policy, notes: list[str], noise: str | Iterable[float], cycles: int, seed: int
) -> Simulation:
    """Simulate a policy for steady demand. `notes` become the first of the warnings."""
    draws, noise_mean = _draw_noise(item, noise, cycles, seed)
    plan, _, broken = value_for_item(item, policy)
    notes, items = [*notes, *broken.values()], Items.from_item(item)
    with np.errstate(all="ignore"):
        paths = Paths(items, plan)
        model_profit = plan["profit"] if noise_mean == item.mu else _value_at_mean(noise_mean, items, policy)
        unclipped = paths.assumptions.planned("demand_rate", noise_mean=draws)
        rate = np.maximum(unclipped, 0)
        runs = paths.run(rate), paths.run(rate, plan["demand_rate"])
        matched, planned = (_summarise_cycles(item, policy, run, rate) for run in runs)
        gap, gap_interval = _estimate_mean(matched.profits - planned.profits)
        notes += _warn_of_noise(item, noise_mean, unclipped)
        notes += [
            f"{100 * share:.3g}% of the matched cycles fall on the other side of {name}; "
            "every cycle is still charged on the plan's terms"
            for name, share in paths.assumptions.crossings(runs[0] | {"demand_rate": rate}).items()
        ]
    if not np.isfinite([*matched.interval, *planned.interval]).all():
        raise InputError("the simulated profits are too large to compute; check noise_sd, or the samples")

    rounding = _MODEL_PRECISION * (plan["revenue"] + abs(plan["profit"]))
    (_, price), (_, stockout_time), (_, cycle_length), *decisions = policy.items()
    return Simulation(
        price=price if goal_of(item).has_price else None,
        stockout_time=stockout_time,
        cycle_length=cycle_length,
        noise=noise if isinstance(noise, str) else "samples",
        cycles=cycles,
        seed=seed,
        model_profit=model_profit,
        agrees=matched.interval[0] - rounding <= model_profit <= matched.interval[1] + rounding,
        matched=matched,
        planned=planned,
        gap=gap,
        gap_interval=gap_interval,
        warnings=tuple(notes),
        decisions=dict(decisions),
    )


def _value_at_mean(noise_mean: float, items: Items, policy: Policy) -> float:
    items = items.replace(noise_mean=np.array([noise_mean]))
    demand = items.demand_rate(np.array([policy["price"]]))[0]
    if not 0 < demand < math.inf:
        raise InputError(
            f"at the samples' mean of {noise_mean:g}, demand at price {policy['price']:g} is {demand:g}; "
            "it must be finite and above 0"
        )
    return float(value_policies(GroupProblem(items), policy).levels["profit"][0])


def _draw_noise(item: Item, noise: str | Iterable[float], cycles: int, seed: int) -> tuple[np.ndarray, float]:
    """Draw ε for each cycle. Also return the mean of the distribution that it is drawn from."""
    generator = np.random.default_rng(seed)
    if isinstance(noise, str):
        if noise not in _NOISES:
            raise InputError(f"noise must be {' or '.join(_NOISES)}, or a list of samples, not {noise!r}")
        with np.errstate(over="ignore"):
            return item.mu + item.sigma * _NOISES[noise](generator, cycles), item.mu
    try:
        samples = np.array(list(noise), dtype=float)
    except (TypeError, ValueError, OverflowError):
        samples = np.array([np.nan])
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise InputError("the samples of the noise must be a flat list of one or more finite numbers")
    return generator.choice(samples, cycles), float((samples / samples.size).sum())


def _summarise_cycles(item: Item, policy: Policy, run: dict[str, Any], rate: np.ndarray) -> CycleStatistics:
    profits = run["profit"]
    # The price and the cycle length are the same in every cycle, so `run` lacks them and their limits are skipped.
    limits = {name: bound for name, bound in item.limits.items() if LIMITS[name].quantity in run}
    return CycleStatistics(
        *_estimate_mean(profits),
        quantiles=dict(zip(PERCENTILES, np.percentile(profits, PERCENTILES).tolist(), strict=True)),
        chance_of_loss=float(np.mean(profits < 0)),
        fill_rate=_share(rate * run["fill_rate"], rate),
        waste_share=_share(run["units_spoiled"], run["order_quantity"]),
        over_limit={
            name: float(np.mean(breaks_limit(name, bound, run, policy["cycle_length"])))
            for name, bound in limits.items()
        },
        money={name: float(np.mean(amount)) for name, amount in run["money"].items()},
        profits=profits,
    )


def _share(part: np.ndarray, whole: np.ndarray) -> float | None:
    return float(part.sum() / whole.sum()) if whole.any() else None


def _estimate_mean(values: np.ndarray) -> tuple[float, tuple[float, float]]:
    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * _standard_error(values))
    return mean, (mean - margin, mean + margin)


def _standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def _warn_of_noise(item: Item, noise_mean: float, unclipped: np.ndarray) -> list[str]:
    notes = []
    if np.ptp(unclipped) == 0:
        notes.append(
            "the noise has no spread, so every cycle is the same; give noise_sd, or samples that differ"
        )
    if abs(noise_mean - item.mu) > _OFF_CENTRE * abs(unclipped.mean()):
        notes.append(
            f"the samples' mean is {noise_mean:.6g}, but the plan is for noise_mean = {item.mu:.6g}; "
            "set noise_mean to their mean to plan for them"
        )
    # A shift far inside the sampling error changes no conclusion.
    shift = float(np.maximum(-unclipped, 0).mean())
    if shift > _standard_error(unclipped) / 10:
        notes.append(
            f"demand was cut off at 0 in {100 * np.mean(unclipped < 0):.3g}% of cycles, which raises its mean by "
            f"{shift:.3g} to {unclipped.mean() + shift:.4g}; the model's profit leaves this out"
        )
    return notes
