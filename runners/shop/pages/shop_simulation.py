"""Run one item's policy in the simulated shop beside the paper's policy, and describe the outcome."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from formulations import InputError, Item
from formulations.variations.week import DAY_NAMES, LEVELS
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, amount, money, number, percent, price, span
from runners.analysis.policies.policy import earnings_of, money_goal, policy_of
from runners.analysis.policies.profile import find_reorder_point
from runners.analysis.risk.cycle_simulation import CONFIDENCE, list_means, list_money
from runners.analysis.roles import Policy
from runners.results import Goal, ShownAsTable, goal_of
from runners.shop.pages.shop_rows import describe_broken_limits, shop_of, value_by_model
from runners.shop.simulation.plans import SWINGS
from runners.shop.simulation.traces import spread
from runners.shop.simulation.trials import Trial
from runners.shop.simulation.valuation import valuing_trial
from runners.solving import solve

#: A confidence interval needs a few independent runs, however few cycles were asked for.
_FEWEST_RUNS = 4
#: The first part of the seed. It keeps these draws apart from those on which `solve` chose and valued the plan.
_FRESH_DRAWS = 2


@dataclass(frozen=True)
class ShopStatistics:
    """A policy and its long-run means per unit of time. Without a price, a profit is the running cost as a loss."""

    price: float | None
    cycle_length: float
    #: None in a week, which has `levels`.
    order_up_to: float | None
    #: The decisions that variations add to the policy.
    decisions: dict[str, float]
    #: What the policy earns by the model that chose or valued it. None for a week, or a level beyond the model.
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
    #: A week's levels, by their result columns.
    levels: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ShopSimulation(ShownAsTable):
    """The result of `simulate` for an item with random demand."""

    cycles: int
    seed: int
    #: The best policy, or the one that was given.
    shop: ShopStatistics
    #: The best policy for steady demand, on the same draws. None in a week, and wherever `warnings` says why.
    paper: ShopStatistics | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def _goal(self) -> Goal:
        return money_goal(has_price=self.shop.price is not None)

    def describe(self) -> Words:
        """Return the text that `perishopt simulate` prints."""
        compared, goal = [self.shop, self.paper] if self.paper else [self.shop], self._goal
        titles = ["this policy", "the paper's"][: len(compared)]
        counted = "deliveries" if self.shop.levels else "cycles"
        opening = f"{self.cycles:,} {counted} in a shop that orders before it knows its demand, with seed {self.seed}."
        if self.paper:
            opening += "\nThe paper's policy is the best one for steady demand."
        spent = [row for row in list_money(compared, goal, money) if {*row[1:]} != {money(0)}]
        words: Words = [
            opening,
            TextTable(["", *titles], [row for row in self._list_figures(compared) if {*row[1:]} != {"-"}]),
            TextTable(["Mean per unit of time", *titles], spent),
        ]
        if self.paper:
            gain = self.shop.mean - self.paper.mean
            words.append(
                f"On the same demand, this policy {'earns' if goal.has_price else 'costs'} {money(abs(gain))} "
                f"{'more' if goal.sense * gain >= 0 else 'less'} per unit of time than the paper's."
            )
        return words

    def _list_figures(self, compared: list[ShopStatistics]) -> list[list[str]]:
        goal, levels = self._goal, self.shop.levels

        def line(words: str, name: str, show: Callable[[float], str]) -> list[str]:
            figures = (getattr(each, name) for each in compared)
            return [words, *("-" if figure is None else show(figure) for figure in figures)]

        timing = [line("order every", "cycle_length", span), line("order up to", "order_up_to", amount)]
        if levels:
            timing = [
                [f"level for {DAY_NAMES[LEVELS.index(name)]}", f"{level:,.10g}"]
                for name, level in levels.items()
            ]
        return [
            line("price", "price", price),
            *timing,
            *([name, *(number(each.decisions[name]) for each in compared)] for name in self.shop.decisions),
            line("mean order", "order_quantity", amount),
            *list_means(compared, goal, money),
            line(f"one {'week' if levels else 'cycle'}'s standard deviation", "spread", money),
            line(f"its model's {goal.name}", "model_profit", lambda profit: money(goal.sense * profit)),
            line("fill rate", "fill_rate", percent),
            line("waste share", "waste_share", percent),
        ]

    def describe_agreement(self) -> str:
        """Say how far the model's promise is from the simulated mean."""
        if self.shop.levels:
            return "The model does not know the days of the week, so only the simulation values this plan."
        if self.shop.model_profit is None:
            return "The model cannot value a level so far from what the cycle needs."
        stated, mean = self._goal.sense * self.shop.model_profit, self._goal.sense * self.shop.mean
        off = percent(abs(stated / mean - 1)) if mean else money(abs(stated))
        side = "above" if stated > mean else "below"
        return f"The model's {self._goal.name}, {money(stated)}, is {off} {side} the simulated mean."


def simulate_shop(item: Item, policy: Policy, notes: list[str], cycles: int, seed: int) -> ShopSimulation:
    """Simulate a policy, and the paper's on the same draws. `notes` become the first of the warnings."""
    modelled, broken = value_by_model(item, policy)
    try:
        trial = _set_up_trial(item, policy, cycles, seed)
        shop = _measure(item, policy, trial, modelled.get("profit"))
    except InputError as error:
        raise InputError(f"this policy cannot be simulated: {error}") from error
    broken |= describe_broken_limits(item, trial.means(trial.plan.levels).results)
    notes = [*notes, *broken.values(), *([SWINGS] if trial.sample.from_empty else [])]
    paper = None
    try:
        if "order_up_to" in policy:
            steady, promised = _find_papers_policy(item, policy)
            paper = _measure(item, steady, _set_up_trial(item, steady, cycles, seed), promised)
    except InputError as error:
        notes.append(f"the paper's model has no policy to compare with: {error}")
    return ShopSimulation(trial.sample.runs * trial.cycles_a_run, seed, shop, paper, tuple(notes))


def _find_papers_policy(item: Item, like: Policy) -> tuple[Policy, float]:
    """Return the best policy for steady demand, with the level that gives its orders, and the profit it promises."""
    best = solve(item, demand_sd=0, cross_check=False)
    if best.status == "infeasible" and item.case_size:
        # The shop rounds each order to whole cases anyway.
        best = solve(best.item, case_size=None, cross_check=False)
    policy, profit = policy_of(best), earnings_of(best)
    if policy is None or profit is None:
        raise InputError(f"with steady demand the item is {best.status} ({best.message})")
    policy["order_up_to"] = find_reorder_point(best.item, policy).level
    return {name: policy[name] for name in like}, profit


@np.errstate(all="ignore")
def _set_up_trial(item: Item, policy: Policy, cycles: int, seed: int) -> Trial:
    """Return a trial of at least so many cycles, in whole runs."""
    trial = valuing_trial(*shop_of(item, policy))
    return trial.on(seed=(_FRESH_DRAWS, seed), runs=max(math.ceil(cycles / trial.cycles_a_run), _FEWEST_RUNS))


def _measure(item: Item, policy: Policy, trial: Trial, model_profit: float | None) -> ShopStatistics:
    plan = trial.plan
    with np.errstate(all="ignore"):
        means = trial.means(plan.levels)
    margin = float(stdtrit(trial.sample.runs - 1, (1 + CONFIDENCE) / 2)) * means.error
    usual = ("price", "cycle_length", "order_up_to", *LEVELS)
    return ShopStatistics(
        price=plan.price if goal_of(item).has_price else None,
        cycle_length=plan.cycle_length,
        order_up_to=policy.get("order_up_to"),
        decisions={name: value for name, value in policy.items() if name not in usual},
        model_profit=model_profit,
        mean=means.profit,
        interval=(means.profit - margin, means.profit + margin),
        spread=spread(trial),
        **{name: means.results[name] for name in ("fill_rate", "waste_share", "order_quantity")},
        money=means.money,
        levels={name: policy[name] for name in LEVELS if name in policy},
    )
