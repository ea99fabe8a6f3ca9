"""Draw an item in the simulated shop: the path of its stock, and what other levels would earn."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from formulations.variations.week import DAYS
from runners.analysis.pages.figures import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    empty_figure,
    legend_above,
    new_figure,
    style_axes,
)
from runners.analysis.pages.page import Plot
from runners.analysis.pages.wording import amount
from runners.analysis.roles import Policy
from runners.phrases import counted
from runners.results import Goal, Result, goal_of
from runners.shop.pages.shop_rows import shop_of
from runners.shop.simulation.levels import LevelScale
from runners.shop.simulation.paths import StockTrace, WeekTrace
from runners.shop.simulation.traces import trace
from runners.shop.simulation.trials import Trial
from runners.shop.simulation.valuation import valuing_trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The colours of stock from fresh to old. Stock that is older still shares the last.
_AGE_COLOURS = ("#00583f", GREEN, "#7fceb9", "#cdebe2")
#: So many steps in a cycle are enough for the picture to look like the path of random demand.
_TRACED_STEPS = 16
_CURVE_POINTS = 21
#: The curve reaches this many deviations of demand to each side of the plan's level, and at least this many cases.
_REACH, _REACH_IN_CASES = 2.5, 1.5


def draw_shop(result: Result, policy: Policy) -> dict[str, tuple[str, Plot]]:
    """Draw a typical path of the stock, and what other levels would earn. Each plot comes with its heading."""
    shop, plan = shop_of(result.item, policy)
    trial, goal = valuing_trial(shop, plan), goal_of(result)
    path = trace(Trial(shop, plan, replace(trial.sample, steps=_TRACED_STEPS)))
    if isinstance(path, WeekTrace):
        caption = (
            "One typical simulated week. Each bar is the stock after the morning's delivery, with the oldest "
            "at the bottom. What is thrown away that evening hangs below it."
        )
        stock = "A week's stock by age", Plot(_draw_week(path), caption)
        others = f"Simulated means, with all of the week's levels moved together. The {goal.name} is per day."
    else:
        caption = "A few cycles of random demand."
        if result.item.lead_time:
            caption += " The level counts the orders on their way too."
        stock = "Stock over time", Plot(_draw_cycles(path, result.order_up_to), caption)
        others = f"Simulated means, with the rest of the policy held. The {goal.name} is per unit of time."
    return {
        "stock": stock,
        "level": ("A higher or lower level", Plot(_draw_other_levels(trial, goal), others)),
    }


def _draw_week(path: WeekTrace) -> "Figure":
    figure, axes = new_figure("", "Units", height=4)
    days, below, last = np.arange(7), np.zeros(7), len(_AGE_COLOURS) - 1
    oldest = int(np.flatnonzero(path.opening.any(axis=0)).max(initial=0))
    for age in reversed(range(min(oldest, last) + 1)):
        units = path.opening[:, age:].sum(axis=1) if age == last else path.opening[:, age]
        days_old = f"{age} or more days" if last == age < oldest else counted(age, "day")
        label = f"{days_old} old" if age else "came today"
        if units.any():
            axes.bar(days, units, 0.7, below, color=_AGE_COLOURS[age], edgecolor="white", label=label)
        below = below + units
    if path.wasted.any():
        axes.bar(days, -path.wasted, 0.7, color=RED, hatch="//", edgecolor="white", label="thrown away")
    axes.plot(days, path.demand, "o", color=ORANGE, markeredgecolor=BLACK, label="demand", clip_on=False)
    axes.hlines(path.levels, days - 0.48, days + 0.48, color=SKY, linewidth=2.5, label="level")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = not path.wasted.any()
    axes.set_xticks(days, [day.title() for day in DAYS])
    axes.xaxis.grid(visible=False)
    axes.yaxis.set_major_formatter(lambda units, _: f"{abs(units):,.10g}")
    legend_above(figure)
    return figure


def _draw_cycles(path: StockTrace, level: float) -> "Figure":
    figure, axes = new_figure("Time since a delivery", "Units in stock (backlog below 0)")
    net = path.stock - path.backlog
    axes.fill_between(path.time, path.stock, color=GREEN, alpha=0.6, linewidth=0, label="on the shelf")
    if path.backlog.any():
        axes.fill_between(path.time, -path.backlog, color=PINK, linewidth=0, label="waiting")
    axes.plot(path.time, net, color=BLACK, linewidth=1.2)
    axes.axhline(level, color=BLUE, linestyle="--", linewidth=1, label=f"order up to {amount(level)}")
    placed = path.order_times[path.orders > 0]
    axes.plot(placed, np.full(len(placed), level), "v", color=BLUE, label="order placed", clip_on=False)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, path.time[-1])
    legend_above(figure, columns=2 if path.backlog.any() else 3)
    return figure


def _draw_other_levels(trial: Trial, goal: Goal) -> "Figure":
    """Draw the policy with other levels, all on the same draws. A week's levels move together, around their mean."""
    shop, plan, own = trial.shop, trial.plan, np.array(trial.plan.levels)
    deviations = np.array(LevelScale.of(shop, plan.price, plan.cycle_length, plan.days).deviations)
    reach = max(_REACH, _REACH_IN_CASES * shop.case_size / deviations.mean())
    shifts = np.linspace(-min(reach, max(own / deviations)), reach, _CURVE_POINTS)
    shifts[np.abs(shifts).argmin()] = 0
    levels = np.maximum(own + shifts[:, None] * deviations, 0)
    means = [trial.means(tuple(each)) for each in levels.tolist()]
    panels = {
        goal.name.capitalize(): ([goal.sense * each.profit for each in means], BLUE),
        "Fill rate (%)": ([100 * each.results["fill_rate"] for each in means], GREEN),
        "Waste (%)": ([100 * each.results["waste_share"] for each in means], ORANGE),
    }

    figure, level = empty_figure(height=5.2), float(own.mean())
    axis, which = ("Mean level of the week", "mean level") if plan.days else ("Order up to", "level")
    every = figure.subplots(len(panels), sharex=True)
    for axes, (name, (values, colour)) in zip(every, panels.items(), strict=True):
        style_axes(axes, axis if axes is every[-1] else "", name)
        axes.plot(levels.mean(axis=1), np.array(values), color=colour, linewidth=2)
        mark = f"the plan's {which}, {amount(level)}" if axes is every[0] else None
        axes.axvline(level, color=BLACK, linestyle="--", linewidth=1, label=mark)
        axes.ticklabel_format(useOffset=False)
    every[-1].set_ylim(0, max(every[-1].get_ylim()[1], 1))
    figure.align_ylabels()
    legend_above(figure)
    return figure
