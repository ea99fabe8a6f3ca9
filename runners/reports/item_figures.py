"""The figures of one item."""

from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import Item
from formulations.limits import PRICE_LIMITS
from runners.reports.figures import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    as_bar_chart,
    legend_above,
    new_figure,
)
from runners.reports.wording import MONEY_NAMES, PROFIT_AXIS, brief
from runners.results import Result
from runners.studies.item_study import STEP_PERCENT, ItemStudy
from runners.studies.paths import backlog_gathered, stock_needed
from runners.studies.policy import Policy
from runners.studies.price_curve import PriceCurve
from runners.studies.sensitivity import Sensitivity
from runners.studies.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def item_figures(study: ItemStudy) -> dict[str, "Figure"]:
    result, policy = study.result, Policy.of(study.result)
    drawn = {
        "stock": policy and _stock(result, policy),
        "price": _price(result, study.curve),
        "money": policy and _money(result),
        "tornado": _tornado(study.changes),
        "spread": study.run and _spread(study.run),
    }
    return {name: figure for name, figure in drawn.items() if figure}


def _stock(result: Result, policy: Policy) -> "Figure":
    item, rate, t1, cycle = result.item, result.demand_rate, policy.stockout_time, policy.cycle_length
    figure, axes = new_figure("Time since the first delivery", "Units in stock (backlog below 0)")
    decay_starts = min(item.t_d, t1) if item.theta else t1
    phases = (
        ("fresh", 0, decay_starts, GREEN, ""),
        ("decaying", decay_starts, t1, ORANGE, "//"),
        ("shortage", t1, cycle, PINK, ".."),
    )
    path = []
    for delivery in (0, cycle):
        for name, start, end, colour, hatch in phases:
            if end <= start:
                continue
            times = np.linspace(start, end, 40)
            if name == "shortage":
                level = -backlog_gathered(item, times - t1, cycle - t1) * rate
            else:
                level = stock_needed(item, times, t1) * rate
            look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            axes.fill_between(delivery + times, level, label=None if delivery else name, **look)
            path.append([delivery + times, level])
    axes.plot(*np.concatenate(path, axis=1), color=BLACK, linewidth=1.2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, 2 * cycle)
    legend_above(figure)
    return figure


def _price(result: Result, curve: PriceCurve) -> "Figure | None":
    if np.isfinite(curve.profits).sum() < 2:
        return None
    figure, axes = new_figure("Price", PROFIT_AXIS)
    name = "best cycle at each price" if curve.unlimited is None else "best allowed cycle"
    axes.plot(curve.prices, curve.profits, color=BLUE, linewidth=2, label=name)
    if curve.unlimited is not None:
        axes.plot(curve.prices, curve.unlimited, color=ORANGE, linestyle="--", label="without limits")
    if result.price is not None and result.profit is not None:
        name = f"{'optimum' if result.status == 'optimal' else 'least loss'} at {brief(result.price)}"
        axes.plot(result.price, result.profit, "o", color=BLACK, label=name, zorder=4)
    axes.axhline(0, color=GREY, linewidth=0.8)

    # Deep losses at silly prices would flatten the peak.
    top = np.nanmax([curve.profits, curve.profits if curve.unlimited is None else curve.unlimited])
    if top > 0 and np.nanmax(curve.profits) > 0:
        axes.set_ylim(max(axes.get_ylim()[0], min(-0.5 * top, 1.2 * (result.profit or 0))), 1.1 * top)
    _mark_price_limits(axes, result.item)
    legend_above(figure, columns=2)
    return figure


def _mark_price_limits(axes: "Axes", item: Item) -> None:
    left, right = axes.get_xlim()
    for name, dashes in zip(PRICE_LIMITS, (":", "-.", "--"), strict=True):
        bound = item.limits.get(name)
        if bound is None:
            continue
        label = f"{name} {brief(bound)}{'' if left <= bound <= right else ' (off the plot)'}"
        axes.axvline(bound, color=BLACK, linestyle=dashes, linewidth=1, label=label)
        if name != "fixed_price":
            barred = left if name == "min_price" else right, float(np.clip(bound, left, right))
            axes.axvspan(*barred, color=GREY, alpha=0.15, linewidth=0)
    axes.set_xlim(left, right)


def _money(result: Result) -> "Figure":
    costs = {words: result.money[name] for name, words in MONEY_NAMES.items() if name != "revenue"}
    amounts = dict(sorted(costs.items(), key=lambda cost: -cost[1]))
    revenue, profit = result.money["revenue"], result.profit or 0.0
    # A waterfall: each cost starts where the one before left off.
    widths = [revenue, *amounts.values(), profit]
    starts = [0, *(revenue - np.cumsum(list(amounts.values()))), 0]
    figure, axes = new_figure("Money per unit of time", height=3.2)
    colours = [BLUE, *[ORANGE] * len(amounts), GREEN if profit > 0 else RED]
    axes.barh(["revenue", *amounts, "profit"], widths, left=starts, color=colours)
    for row, (start, width) in enumerate(zip(starts, widths, strict=True)):
        amount = brief(-width if 0 < row <= len(amounts) else width)
        axes.annotate(amount, (start + max(width, 0), row), (3, 0), textcoords="offset points", va="center")
    axes.margins(x=0.2)
    as_bar_chart(axes)
    return figure


def _tornado(study: Sensitivity) -> "Figure | None":
    today = study.base.profit
    if today is None:
        return None
    table = study.table[study.table.value != 0].assign(change=lambda rows: rows.profit - today)
    order = (
        table.change.abs().groupby(table.parameter).max().sort_values(ascending=False, na_position="first")
    )
    figure, axes = new_figure("Change in profit per unit of time", height=1.3 + 0.3 * len(order))
    note: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center", "size": 8}
    for sign, colour, hatch in ((-1, ORANGE, "////"), (1, BLUE, "")):
        rows = table[table.change_percent == sign * STEP_PERCENT].set_index("parameter").loc[order.index]
        places = np.arange(len(rows)) + 0.2 * sign
        label = f"{STEP_PERCENT}% {'more' if sign > 0 else 'less'}"
        look: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        axes.barh(places, rows.change.fillna(0), height=0.4, label=label, **look)
        for place, status in zip(places[rows.change.isna()], rows.status[rows.change.isna()], strict=True):
            axes.annotate(f"{label}: {status}", (0, place), (-3, 0), **note)
    axes.set_yticks(range(len(order)), order.index)
    axes.axvline(0, color=BLACK, linewidth=0.8)
    reach = 1.05 * (order.max() if order.max() > 0 else 1)
    axes.set_xlim(-reach, reach)
    as_bar_chart(axes)
    legend_above(figure)
    return figure


def _spread(run: Simulation) -> "Figure | None":
    both = np.concatenate([run.matched.profits, run.planned.profits])
    if np.ptp(both) <= 1e-9 * np.abs(both).max():
        return None
    edges = np.histogram_bin_edges(both, 60)
    matched, planned = (
        100 * np.histogram(each.profits, edges)[0] / run.cycles for each in (run.matched, run.planned)
    )
    figure, axes = new_figure("One cycle's profit per unit of time", "Share of cycles (%)")
    axes.stairs(matched, edges, fill=True, color=BLUE, alpha=0.45, label="matched")
    axes.stairs(planned, edges, color=RED, linewidth=1.8, label="planned")
    axes.axvline(run.model_profit, color=BLACK, linestyle="--", linewidth=1, label="model's profit")
    legend_above(figure)
    return figure
