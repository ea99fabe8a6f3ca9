"""The figures of an item in the simulated shop."""

from typing import TYPE_CHECKING

import numpy as np

from runners.checks.shop import StockTrace
from runners.reports.accounts import measure
from runners.reports.figures import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    empty_figure,
    legend_above,
    new_figure,
    style_axes,
)
from runners.reports.wording import amount
from runners.studies.shop_simulation import LevelCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def traced_stock(trace: StockTrace, level: float) -> "Figure":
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


def against_level(curve: LevelCurve, level: float, is_cost: bool) -> "Figure":
    figure, outcome = empty_figure(height=5.2), curve.outcome
    panels = {
        measure(is_cost).capitalize(): (-outcome.profit if is_cost else outcome.profit, BLUE),
        "Fill rate (%)": (100 * outcome.fill_rate, GREEN),
        "Waste (%)": (100 * outcome.waste_share, ORANGE),
    }
    every = figure.subplots(len(panels), sharex=True)
    for axes, (name, (values, colour)) in zip(every, panels.items(), strict=True):
        style_axes(axes, "Order up to" if axes is every[-1] else "", name)
        axes.plot(curve.levels, values, color=colour, linewidth=2)
        mark = f"the plan's level, {amount(level)}" if axes is every[0] else None
        axes.axvline(level, color=BLACK, linestyle="--", linewidth=1, label=mark)
        axes.ticklabel_format(useOffset=False)
    every[-1].set_ylim(0, max(every[-1].get_ylim()[1], 1))
    figure.align_ylabels()
    legend_above(figure)
    return figure
