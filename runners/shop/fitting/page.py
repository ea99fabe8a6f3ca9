"""Write the page about a fitted history, with each item's weekdays and its sales against price and over time."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.variations.week import DAYS
from runners.analysis.pages.figures import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    RED,
    WIDTH,
    empty_figure,
    shorten,
    style_axes,
)
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.analysis.pages.wording import amount, price
from runners.io.tables.progress import progress_bar
from runners.shop.fitting.caveats import CAUTION, PRICED
from runners.shop.fitting.fit import Fit
from runners.shop.fitting.history import Fitted
from runners.shop.fitting.labels import key_of
from runners.shop.fitting.markdowns import LEAST_MOVE
from runners.shop.fitting.summary import verdict_line, what_was_read
from runners.shop.fitting.totals import ran_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A browser becomes slow with more items than these.
MOST_DRAWN, MOST_LISTED = 300, 2_000
#: More dots, or more steps in time, would make the page heavy and show no more.
_MOST_DOTS, _MOST_STEPS = 250, 200
#: The axes end at this share of the width, which leaves room for half of the last label.
_RIGHT = 0.94
#: A step of several periods is marked as a promotion or a stock-out if this share of them were.
_MARKED_SHARE = 0.4

_CAUTION = f"{CAUTION} What one item's price does to the sales of others is left out."
_WEEK_KEY = "Each item's table gives the demand that is now expected on each weekday, with a stocked shelf."
_TIME_KEY = (
    "Sales over time are grey, and are averaged in a long history. The blue line is demand at today's price without "
    "a promotion, and the black diamond is today. Orange triangles are promotions, and red crosses are stock-outs. "
    "Gaps are times when the item was not on sale, or that the calendar sets apart."
)
_PRICE_KEY = (
    "Where the price has moved, the first plot shows sales against price, and its grey dots are the periods in "
    "stock. For a priced item, sales are adjusted to today's season, an average weekday and no promotion. The blue "
    "curve is then the fitted demand, the blue band is its elasticity's 95% interval, and the grey band holds the "
    "prices that a plan may choose. Other items' sales are shown as they were sold."
)


def fit_page(fit: Fit) -> str:
    """Write the page's HTML."""
    fits = sorted(fit.fits, key=lambda each: (each.level is None, -_revenue(each)))
    has_prices = any(map(_price_moved, fits))
    header = ["item", "price today", "demand", "its s.d.", "elasticity", "95% interval"]
    overview: list[Block] = [
        verdict_line(fit),
        *map(Notice, fit.cautions),
        TextTable(header, list(map(_table_row, fits[:MOST_LISTED])), is_listing=True),
        "The elasticity is the per cent of demand lost for 1% more on the price. The largest revenues come first.",
    ]
    if len(fits) > MOST_DRAWN:
        listed = f"lists the first {MOST_LISTED:,}, and " if len(fits) > MOST_LISTED else ""
        overview.append(
            f"This page {listed}draws the first {MOST_DRAWN}. To see others, fit their lines alone."
        )
    key = [_WEEK_KEY, _TIME_KEY] if fit.clock.is_daily else [_TIME_KEY]
    if has_prices:
        overview.append(Notice(_CAUTION))
        key.append(_PRICE_KEY)
    sections = [
        Section("The items", overview),
        Section("What was read", what_was_read(fit)),
        Section("How to read the figures", key),
    ]
    with progress_bar(len(fits[:MOST_DRAWN]), True, "Drawing") as advance:
        for fitted in fits[:MOST_DRAWN]:
            sections.append(Section(item_name(fitted.labels), _item_blocks(fitted)))
            advance(1)
        return render_page(shorten(f"Demand fitted to {Path(fit.name).name}", 200), sections)


def _revenue(fitted: Fitted) -> float:
    series = fitted.series
    return float(fitted.demand * fitted.prices.current if fitted.level else series.units @ series.price)


def _price_moved(fitted: Fitted) -> bool:
    return bool(fitted.series.size and np.ptp(np.log(fitted.series.price)) >= LEAST_MOVE)


def item_name(labels: dict[str, Any]) -> str:
    """Name an item and its store for a heading or a table."""
    item, store = key_of(labels)
    return shorten(", ".join(filter(None, [item, store and f"store {store}"])) or "The item", 80)


def _table_row(fitted: Fitted) -> list[str]:
    cells = [
        item_name(fitted.labels),
        price(fitted.prices.current),
        amount(fitted.demand_rate),
        amount(fitted.demand_sd),
    ]
    if fitted.status != PRICED:
        return [*cells, _status(fitted)]
    elasticity, low, high = fitted.interval
    return [*cells, f"{elasticity:.1f}", f"{low:.1f} to {high:.1f}"]


def _status(fitted: Fitted) -> str:
    return "not on sale" if fitted.series.is_gone else fitted.status.replace("_", " ")


def _item_blocks(fitted: Fitted) -> list[Block]:
    verdict, clock = _status(fitted).capitalize(), fitted.series.clock
    if fitted.status == PRICED:
        verdict = "Elasticity {:.2f} ({:.2f} to {:.2f})".format(*fitted.interval)
    blocks: list[Block] = [f"{verdict}: {fitted.message}."]
    if fitted.level and clock.is_daily:
        demands = [f"{units:,.{1 if 0 < units < 10 else 0}f}" for units in fitted.demand_rate * fitted.week]
        blocks.append(TextTable([day.title() for day in DAYS], [demands], "Demand by weekday", ()))
    if fitted.events:
        factors = ", ".join(f"{factor:.2f} for {event}" for event, factor in sorted(fitted.events.items()))
        blocks.append(f"On the days of an event, demand is multiplied by {factors}.")
    if fitted.series.units.any():
        per = "a day" if clock.days else "a row"
        today = f"Today: {amount(fitted.demand_rate)} {per} at {price(fitted.prices.current)}."
        blocks.append(Plot(history_figure(fitted), today if fitted.level else ""))
    return blocks


def history_figure(fitted: Fitted) -> "Figure":
    """Draw an item's sales over time. If its price has moved, also draw that, and its sales against it."""
    has_moved = _price_moved(fitted)
    figure = empty_figure(WIDTH, 4.9 if has_moved else 1.9)
    figure.set_layout_engine("none")
    label = "Units per day" if fitted.series.clock.days else "Units per row"
    prices = None
    if has_moved:
        by_price = style_axes(figure.add_axes((0, 0.6, 1, 0.38)), "Price", label)
        by_time = style_axes(figure.add_axes((0, 0.225, 1, 0.26)), "", label)
        prices = style_axes(figure.add_axes((0, 0.06, 1, 0.13), sharex=by_time), "", "Price")
        _draw_against_price(by_price, fitted)
        by_price.locator_params(axis="x", nbins=6)
        by_price.xaxis.set_major_formatter(_tick)
    else:
        by_time = style_axes(figure.add_axes((0, 0.16, 1, 0.78)), "", label)
    _draw_over_time(by_time, prices, fitted)
    for axes in figure.axes:
        axes.yaxis.set_major_formatter(_tick)
        if axes is not prices:
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            axes.locator_params(axis="y", nbins=4)
    # Measuring the labels would take most of a long page's time, so their characters are counted instead.
    longest = max(len(_tick(value)) for axes in figure.axes for value in axes.get_yticks())
    left = 0.07 + 0.0175 * max(longest, 4)
    for axes in figure.axes:
        place = axes.get_position()
        axes.set_position((left, place.y0, _RIGHT - left, place.height))
    return figure


def _tick(value: float, _position: float = 0) -> str:
    return f"{value:,.10g}" if abs(value) > 1e-12 else "0"


def _draw_against_price(axes: "Axes", fitted: Fitted) -> None:
    series, level = fitted.series, fitted.level
    units = series.units / series.stocked / (series.clock.days or 1)
    is_priced = fitted.status == PRICED
    if level and is_priced:
        units = units * fitted.demand / (level.around * level.weekday * fitted.promotion_factor)
    shown = np.flatnonzero(~series.censored)
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, min(len(shown), _MOST_DOTS)).astype(int))]
    for promoted, colour, marker in ((False, GREY, "o"), (True, ORANGE, "^")):
        dots = shown[series.promotion[shown] == promoted]
        axes.plot(series.price[dots], units[dots], marker, color=colour, markersize=3, markeredgewidth=0)
    highest = 1.3 * np.quantile(units, 0.98)
    if is_priced:
        price = np.geomspace(series.price.min(), series.price.max(), 30)
        curve, low, high = (
            fitted.demand_on_sale * (price / fitted.prices.current) ** -e for e in fitted.interval
        )
        axes.axvspan(fitted.prices.least, fitted.prices.most, color="#f0f0f0", zorder=0)
        axes.fill_between(price, low, high, color=BLUE, alpha=0.25, linewidth=0, zorder=3)
        axes.plot(price, curve, color=BLUE, zorder=3)
    if level:
        axes.plot(fitted.prices.current, fitted.demand_on_sale, "D", color=BLACK, markersize=6, zorder=4)
    # One outlier must not flatten the rest.
    if is_priced and units[shown].max() > highest > 1.2 * fitted.demand_on_sale:
        axes.set_ylim(top=highest)


def _draw_over_time(axes: "Axes", prices: "Axes | None", fitted: Fitted) -> None:
    series, clock = fitted.series, fitted.series.clock
    length = int(np.ptp(series.period)) // _MOST_STEPS + 1
    length = -(-length // 7) * 7 if clock.is_daily and length > 1 else length
    # The steps are counted back from the end, so that the last step is a whole one.
    steps = (series.period[-1] - series.period[0]) // length
    step = steps - (series.period[-1] - series.period) // length
    periods = np.bincount(step).astype(float)
    periods[periods == 0] = np.nan

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(step, values) / periods)

    ends = series.period[-1] - length * np.arange(steps, -1, -1)
    time: Any = clock.dates(ends) if clock.days else ends + 1
    days = clock.days or 1
    sold = mean(series.units) / days
    alone: dict[str, Any] = {"marker": ".", "markersize": 3, "markevery": _isolated(sold)}
    axes.plot(time, sold, color=GREY, linewidth=0.9, **alone)
    stockouts = ran_out(series.stocked, series.censored)
    for flags, colour, marker in ((series.promotion, ORANGE, "^"), (stockouts, RED, "x")):
        marked = mean(flags) >= _MARKED_SHARE
        axes.plot(time[marked], sold[marked], marker, color=colour, markersize=3.5)
    if fitted.level:
        axes.plot(time, mean(fitted.level.around) / days, color=BLUE, linewidth=1.4)
        axes.plot(time[-1], fitted.demand_on_sale, "D", color=BLACK, markersize=6)
    if prices:
        prices.plot(time, mean(series.price), color=BLACK, linewidth=0.9, drawstyle="steps-mid", **alone)
        prices.locator_params(axis="y", nbins=2)
        axes.tick_params(labelbottom=False)
    if clock.days:
        from matplotlib import dates

        if ends[-1] - ends[0] < 7 / days:
            axes.set_xlim(time[-1] - 8, time[-1] + 1)
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        axes.xaxis.set_major_locator(locator)
        is_long = (ends[-1] - ends[0]) * days > 150
        axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y" if is_long else "%d %b %y"))


def _isolated(values: np.ndarray) -> list[bool]:
    """Mark the points that no line reaches, which need a dot of their own."""
    is_gap = np.pad(np.isnan(values), 1, constant_values=True)
    return list(map(bool, is_gap[:-2] & is_gap[2:]))
