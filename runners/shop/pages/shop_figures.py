"""The figures of an item in the simulated shop."""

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
from runners.analysis.pages.wording import amount
from runners.analysis.policies.accounts import measure
from runners.analysis.policies.policy import is_cost_only
from runners.results import Result
from runners.shop.pages.shop_simulation import LevelCurve
from runners.shop.simulation.paths import StockTrace, WeekTrace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: From fresh to old. Stock that is older still shares the last.
_AGE_COLOURS = ("#00583f", GREEN, "#7fceb9", "#cdebe2")


def traced_stock(trace: StockTrace | WeekTrace, result: Result) -> "Figure":
    return _week(trace) if isinstance(trace, WeekTrace) else _cycles(trace, result.order_up_to)


def _week(trace: WeekTrace) -> "Figure":
    figure, axes = new_figure("", "Units", height=4)
    days, below, last = np.arange(7), np.zeros(7), len(_AGE_COLOURS) - 1
    oldest = int(np.flatnonzero(trace.opening.any(axis=0)).max(initial=0))
    for age in reversed(range(min(oldest, last) + 1)):
        units = trace.opening[:, age:].sum(axis=1) if age == last else trace.opening[:, age]
        label = (
            f"{age}{' or more' * (last == age < oldest)} day{'s' * (age > 1)} old" if age else "came today"
        )
        if units.any():
            axes.bar(days, units, 0.7, below, color=_AGE_COLOURS[age], edgecolor="white", label=label)
        below = below + units
    if trace.wasted.any():
        axes.bar(days, -trace.wasted, 0.7, color=RED, hatch="//", edgecolor="white", label="thrown away")
    axes.plot(days, trace.demand, "o", color=ORANGE, markeredgecolor=BLACK, label="demand", clip_on=False)
    axes.hlines(trace.levels, days - 0.48, days + 0.48, color=SKY, linewidth=2.5, label="level")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = not trace.wasted.any()
    axes.set_xticks(days, [day.title() for day in DAYS])
    axes.xaxis.grid(visible=False)
    axes.yaxis.set_major_formatter(lambda units, _: f"{abs(units):,.10g}")
    legend_above(figure)
    return figure


def _cycles(trace: StockTrace, level: float) -> "Figure":
    figure, axes = new_figure("Time since a delivery", "Units in stock (backlog below 0)")
    net = trace.stock - trace.backlog
    axes.fill_between(trace.time, trace.stock, color=GREEN, alpha=0.6, linewidth=0, label="on the shelf")
    if trace.backlog.any():
        axes.fill_between(trace.time, -trace.backlog, color=PINK, linewidth=0, label="waiting")
    axes.plot(trace.time, net, color=BLACK, linewidth=1.2)
    axes.axhline(level, color=BLUE, linestyle="--", linewidth=1, label=f"order up to {amount(level)}")
    placed = trace.order_times[trace.orders > 0]
    axes.plot(placed, np.full(len(placed), level), "v", color=BLUE, label="order placed", clip_on=False)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, trace.time[-1])
    legend_above(figure, columns=2 if trace.backlog.any() else 3)
    return figure


def against_level(curve: LevelCurve, result: Result) -> "Figure":
    figure, level, is_cost = empty_figure(height=5.2), curve.level, is_cost_only(result.item)
    axis, which = (
        ("Mean level of the week", "mean level") if result.order_up_to is None else ("Order up to", "level")
    )
    panels = {
        measure(is_cost).capitalize(): (-curve.profit if is_cost else curve.profit, BLUE),
        "Fill rate (%)": (100 * curve.fill_rate, GREEN),
        "Waste (%)": (100 * curve.waste_share, ORANGE),
    }
    every = figure.subplots(len(panels), sharex=True)
    for axes, (name, (values, colour)) in zip(every, panels.items(), strict=True):
        style_axes(axes, axis if axes is every[-1] else "", name)
        axes.plot(curve.levels, values, color=colour, linewidth=2)
        mark = f"the plan's {which}, {amount(level)}" if axes is every[0] else None
        axes.axvline(level, color=BLACK, linestyle="--", linewidth=1, label=mark)
        axes.ticklabel_format(useOffset=False)
    every[-1].set_ylim(0, max(every[-1].get_ylim()[1], 1))
    figure.align_ylabels()
    legend_above(figure)
    return figure
