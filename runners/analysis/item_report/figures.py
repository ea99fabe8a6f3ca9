"""Draw the figures of one item."""

from collections.abc import Callable, Container
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import Item
from formulations.limits import PRICE_LIMITS
from runners.analysis.item_report.study import STEP_PERCENT, ItemStudy, PriceCurve, Surface
from runners.analysis.pages.figures import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    as_bar_chart,
    empty_figure,
    legend_above,
    new_figure,
    plain,
    style_axes,
)
from runners.analysis.pages.wording import brief, name_axis
from runners.analysis.policies.policy import money_goal
from runners.analysis.policies.profile import Phase
from runners.analysis.policies.valuation import accounts_of
from runners.analysis.risk.cycle_simulation import Simulation
from runners.io.tables.progress import progress_bar
from runners.results import Goal, Result, goal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STOCK_AXIS = "Units in stock (backlog below 0)"
#: The colour and the hatching of each phase.
_PHASES = {"fresh": (GREEN, ""), "decaying": (ORANGE, "//"), "shortage": (PINK, "..")}
#: Profits that differ by less than this share have no spread to draw.
_NO_SPREAD = 1e-9
#: This share of the surface, at its worst end, gets one colour. Its deep losses would otherwise flatten the peak.
_WORST_SHARE = 0.2


def draw_item(study: ItemStudy, leave_out: Container[str] = ()) -> dict[str, "Figure"]:
    """Draw the figures that have something to show, by their public names. A terminal shows the progress."""
    result, phases = study.result, study.phases
    drawings: dict[str, Callable[[], Any]] = {
        "stock": lambda: phases and _draw_two_cycles(phases),
        "price": lambda: study.price_curve and _draw_price_curve(result, study.price_curve),
        "money": lambda: result.money and _draw_money(result),
        "tornado": lambda: _draw_tornado(study),
        "spread": lambda: isinstance(study.run, Simulation) and _draw_spread(study.run),
        "cycle": lambda: phases and study.goal.has_price and _draw_one_cycle(phases),
        "surface": lambda: study.surface and _draw_contours(study.surface, result),
    }
    with progress_bar(1 + len(drawings), wanted=True, doing="Studying") as advance:
        drawn = {name: plot.figure for name, (_, plot) in study.own_plots.items()}
        advance(1)
        for name, draw in drawings.items():
            if name not in leave_out and (figure := draw()):
                drawn[name] = figure
            advance(1)
    return drawn


def _label_goal(goal: Goal) -> str:
    """Label the axis of a goal. The unit of a user's own objective is unknown."""
    return name_axis(goal.name) if goal.is_money else goal.name


def _label_optimum(result: Result, *decisions: float) -> str:
    return (
        f"{'optimum' if result.status == 'optimal' else 'least loss'} at {', '.join(map(brief, decisions))}"
    )


def _draw_two_cycles(phases: dict[str, Phase]) -> "Figure":
    figure, axes = new_figure("Time since the first delivery", _STOCK_AXIS)
    _draw_stock(axes, phases, 2)
    legend_above(figure)
    return figure


def _draw_stock(axes: "Axes", phases: dict[str, Phase], cycles: int) -> None:
    cycle, path = max(each.times[-1] for each in phases.values()), []
    for delivery in cycle * np.arange(cycles):
        for name, phase in phases.items():
            colour, hatch = _PHASES[name]
            look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            axes.fill_between(delivery + phase.times, phase.stock, label=None if delivery else name, **look)
            path.append([delivery + phase.times, phase.stock])
    axes.plot(*np.concatenate(path, axis=1), color=BLACK, linewidth=1.2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, cycles * cycle)


def _draw_one_cycle(phases: dict[str, Phase]) -> "Figure":
    figure = empty_figure(height=4.4)
    places = figure.add_gridspec(2, height_ratios=(5, 2))
    below = figure.add_subplot(places[1])
    above = figure.add_subplot(places[0], sharex=below)
    above.tick_params(labelbottom=False)
    _draw_stock(style_axes(above, "", _STOCK_AXIS), phases, 1)
    times, prices = np.concatenate([[each.times, each.price] for each in phases.values()], axis=1)
    style_axes(below, "Time in the cycle", "Price").plot(times, prices, color=BLUE, linewidth=2)
    room = 0.2 * np.ptp(prices) or 0.05 * prices[0] or 1
    below.set_ylim(prices.min() - room, prices.max() + room)
    figure.align_ylabels()
    legend_above(figure)
    return figure


def _draw_price_curve(result: Result, curve: PriceCurve) -> "Figure | None":
    if np.isfinite(curve.values).sum() < 2:
        return None
    goal = goal_of(result)
    figure, axes = new_figure("Price", _label_goal(goal))
    name = "best cycle at each price" if curve.unlimited is None else "best allowed cycle"
    axes.plot(curve.prices, curve.values, color=BLUE, linewidth=2, label=name)
    if curve.unlimited is not None:
        axes.plot(curve.prices, curve.unlimited, color=ORANGE, linestyle="--", label="without limits")
    best = result.to_dict().get(goal.column)
    if result.price is not None and best is not None:
        axes.plot(result.price, best, "o", color=BLACK, label=_label_optimum(result, result.price), zorder=4)
    if goal.is_money:
        axes.axhline(0, color=GREY, linewidth=0.8)
        # Deep losses at absurd prices would flatten the peak, so they are cut off.
        top = np.nanmax([curve.values, curve.values if curve.unlimited is None else curve.unlimited])
        if np.nanmax(curve.values) > 0:
            axes.set_ylim(max(axes.get_ylim()[0], min(-0.5 * top, 1.2 * (best or 0))), 1.1 * top)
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
            forbidden = left if name == "min_price" else right, float(np.clip(bound, left, right))
            axes.axvspan(*forbidden, color=GREY, alpha=0.15, linewidth=0)
    axes.set_xlim(left, right)


def _draw_money(result: Result) -> "Figure":
    accounts = accounts_of(result)
    amounts = dict(
        sorted(accounts.amounts.items(), key=lambda entry: (entry[0] != "revenue", -abs(entry[1])))
    )
    # This is a waterfall, in which each amount starts where the one before left off.
    changes = np.array([*amounts.values(), accounts.total])
    before = np.array([0, *np.cumsum(changes[:-2]), 0])
    starts = np.where(np.arange(len(changes)) < len(amounts), np.minimum(before, before + changes), 0)
    widths = [*np.abs(changes[:-1]), accounts.total]
    figure, axes = new_figure("Money per unit of time", height=0.9 + 0.29 * len(changes))
    colours = [BLUE if accounts.goal.sense * amount > 0 else ORANGE for amount in amounts.values()]
    colours.append(GREY if accounts.goal.is_minimised else GREEN if accounts.total > 0 else RED)
    names = [*map(plain, amounts), accounts.goal.name]
    axes.barh(range(len(names)), widths, left=starts, color=colours, tick_label=names)
    for row, (start, width, amount) in enumerate(zip(starts, widths, changes, strict=True)):
        axes.annotate(
            brief(amount), (start + max(width, 0), row), (3, 0), textcoords="offset points", va="center"
        )
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.set_xlim(left=min(0, starts.min(), accounts.total))
    as_bar_chart(axes)
    return figure


def _draw_tornado(study: ItemStudy) -> "Figure | None":
    goal = study.goal
    if (today := study.result.to_dict().get(goal.column)) is None:
        return None
    table = study.changes[study.changes.value != 0].assign(change=lambda rows: rows[goal.column] - today)
    order = (
        table.change.abs().groupby(table.parameter).max().sort_values(ascending=False, na_position="first")
    )
    axis = f"Change in {goal.name} per unit of time" if goal.is_money else f"Change in {goal.name}"
    figure, axes = new_figure(axis, height=1.3 + 0.3 * len(order))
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
    widest = 1.05 * (order.max() if order.max() > 0 else 1)
    axes.set_xlim(-widest, widest)
    as_bar_chart(axes)
    legend_above(figure)
    return figure


def _draw_spread(run: Simulation) -> "Figure | None":
    goal = money_goal(has_price=run.price is not None)
    sign, name = goal.sense, goal.name
    both = sign * np.concatenate([run.matched.profits, run.planned.profits])
    if np.ptp(both) <= _NO_SPREAD * np.abs(both).max():
        return None
    edges = np.histogram_bin_edges(both, 60)
    matched, planned = (
        100 * np.histogram(sign * each.profits, edges)[0] / run.cycles for each in (run.matched, run.planned)
    )
    figure, axes = new_figure(f"One cycle's {name} per unit of time", "Share of cycles (%)")
    axes.stairs(matched, edges, fill=True, color=BLUE, alpha=0.45, label="matched")
    axes.stairs(planned, edges, color=RED, linewidth=1.8, label="planned")
    axes.axvline(sign * run.model_profit, color=BLACK, linestyle="--", linewidth=1, label=f"model's {name}")
    legend_above(figure)
    return figure


def _draw_contours(surface: Surface, result: Result) -> "Figure | None":
    from matplotlib.ticker import MaxNLocator

    heights, goal = np.ma.masked_invalid(surface.values), goal_of(result)
    # A contour needs at least one cell of the grid, and some difference in height.
    if heights.count() < 4 or not np.ptp(known := heights.compressed()):
        return None
    figure, axes = new_figure(*(name.replace("_", " ").capitalize() for name in surface.decisions), height=4)
    axes.grid(visible=False)
    low, high = np.quantile(known, (0, 1 - _WORST_SHARE) if goal.is_minimised else (_WORST_SHARE, 1))
    levels, grid = MaxNLocator(12).tick_values(low, high), (surface.across, surface.up)
    colours, beyond = ("viridis_r", "max") if goal.is_minimised else ("viridis", "min")
    filled = axes.contourf(*grid, heights, levels, cmap=colours, extend=beyond)
    axes.contour(*grid, heights, levels, colors="white", linewidths=0.4, linestyles="solid")
    figure.colorbar(filled, label=plain(_label_goal(goal), 80))
    if surface.is_infeasible.any():
        infeasible = np.ma.masked_where(np.ma.getmaskarray(heights), surface.is_infeasible * 1.0)
        axes.contourf(*grid, infeasible, [0.5, 1.5], colors=[(1, 1, 1, 0.55)], hatches=["//"])
        axes.fill([], [], facecolor="white", edgecolor=BLACK, hatch="//", label="breaks a constraint")
    label = _label_optimum(result, *surface.optimum)
    axes.plot(*surface.optimum, "o", color=RED, markeredgecolor="white", label=label, clip_on=False)
    legend_above(figure, columns=2)
    return figure
