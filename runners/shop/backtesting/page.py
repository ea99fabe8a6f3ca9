"""Show what a back-test found, as a summary for the terminal and as a page."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from runners.analysis.pages.figures import BLUE, GREY, ORANGE, legend_above, new_figure, shorten
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.analysis.pages.wording import for_terminal, money, percent
from runners.phrases import counted
from runners.shop.backtesting.backtest import (
    ACCOUNTS,
    HISTORY,
    LIVED,
    Backtest,
    Figures,
    ItemBacktest,
    figures,
)
from runners.shop.backtesting.replay import PROFIT
from runners.shop.fitting.page import MOST_LISTED, item_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"stated": "plans, as stated", "realised": "plans, as realised", "last_week": "last week's sales"}
#: These are in the order of the fields of a `ProfitGap`.
_CAUSES = (
    "prices or costs were not those planned",
    "weeks in which an item went off sale",
    "demand in the other weeks was not as forecast",
)
_STYLES = {"stated": (GREY, ":"), "realised": (BLUE, "-"), "last_week": (ORANGE, "--")}
_HIDDEN_DEMAND = "Sales stand for demand here, and they hide the demand that met an empty shelf."
_REPLAY = (
    "Each week was fitted on the days before it, and planned at the price that was then charged. The week's sales "
    "were then replayed as demand, at each day's own price, with the shelf carried over. One week before the first "
    "fills the shelf, and is not counted."
)
_KNOWLEDGE = {
    LIVED: "Each fit saw only what the plans' own orders let the shop sell, and worked out from those orders which "
    "days had sold out. The orders knew of closed days and events only through the calendar. A day for which the "
    "plan had no demand, as for a new item, earned nothing, but the next fit saw the history's sales for it.",
    HISTORY: "Each fit saw the history's own sales, whatever the plans had ordered. The shop knew its opening "
    "days in advance: nothing was ordered for a closed day, and a day that a plan took for closed was ordered by "
    "last week's sales.",
}
_METHOD = (
    "The rule of last week's sales orders, for the same delivery days, what the history sold on the latest such "
    "weekdays on which the store was open. It knows of the same closed days as the plans, and of no events.",
    "A plan takes the latest regular price and cost to hold all week, and the item to stay on sale. An item is off "
    "sale where it has more days in a row without a sale than chance explains. The history does not say why, so the "
    "replay still buys for those days, and finds no demand.",
)


def backtest_summary(backtest: Backtest) -> str:
    """Write the summary for the terminal."""
    return for_terminal(
        [_scope(backtest), _totals(backtest), _verdict(backtest), _gap(backtest), _caution(backtest)]
    )


def backtest_page(backtest: Backtest) -> str:
    """Write the page's HTML."""
    items = sorted(
        backtest.items, key=lambda each: -figures(each.ledgers["realised"]).profit if each.ledgers else np.inf
    )
    listed = items[:MOST_LISTED]
    by_item: list[Block] = [_by_item(listed, figure) for figure in range(len(Figures._fields))]
    if len(items) > MOST_LISTED:
        by_item.insert(0, f"These are the {MOST_LISTED:,} that earned most.")
    overview: list[Block] = [
        _scope(backtest),
        _verdict(backtest),
        _totals(backtest),
        _gap(backtest),
        Notice(_caution(backtest)),
    ]
    plots: list[Block] = [
        Plot(_weekly_figure(backtest), "The profit of all items in each week."),
        Plot(_gain_figure(backtest), "What the plans had earned so far beyond ordering last week's sales."),
    ]
    sections = [Section("All items", overview), Section("Week by week", plots), Section("Each item", by_item)]
    if remarks := [[item_name(each.weeks.sales.labels), each.message] for each in listed if each.message]:
        sections.append(Section("Remarks", [TextTable(["item", "remark"], remarks, text_columns=(0, 1))]))
    sections.append(Section("How it was tested", [_REPLAY, _KNOWLEDGE[backtest.fit_on], *_METHOD]))
    return render_page(shorten(f"Back-test on {Path(backtest.name).name}", 200), sections)


def _scope(backtest: Backtest) -> str:
    items = counted(sum(bool(each.ledgers) for each in backtest.items), "item")
    first, last = backtest.starts[0], backtest.starts[-1] + np.timedelta64(6, "D")
    basis = "what its own orders let the shop sell" if backtest.fit_on == LIVED else "the history's own sales"
    scope = (
        f"Replayed {items} for {counted(len(backtest.starts), 'week')}, from {first} to {last}. "
        f"Each week was fitted on {basis}, {'with' if backtest.has_calendar else 'without'} a calendar."
    )
    if backtest.delivery_days:
        scope += f" Delivery days, where the catalogue has none: {backtest.delivery_days}."
    return scope


def _totals(backtest: Backtest) -> TextTable:
    rows = [[_NAMES[account], *_shown(backtest.ledger(account))] for account in ACCOUNTS]
    return TextTable(["", "profit", "fill rate", "waste"], rows)


def _gap(backtest: Backtest) -> TextTable:
    rows = [[cause, money(amount)] for cause, amount in zip(_CAUSES, backtest.gap, strict=True)]
    return TextTable(["Realised less stated profit, by cause", "profit"], rows)


def _shown(ledger: np.ndarray) -> list[str]:
    profit, *shares = figures(ledger)
    return [money(profit), *(percent(None if np.isnan(share) else share) for share in shares)]


def _verdict(backtest: Backtest) -> str:
    stated, realised, last_week = (figures(backtest.ledger(account)).profit for account in ACCOUNTS)
    return (
        f"The plans earned {_beside(realised, last_week)} ordering what sold a week ago. "
        f"They stated {_beside(stated, realised)} they earned."
    )


def _beside(value: float, base: float) -> str:
    """Compare two profits: in per cent if both are positive, and otherwise in money, as a share would mislead."""
    if value == base:
        return "the same as"
    gap = percent(abs(value / base - 1)) if base > 0 and value > 0 else money(abs(value - base))
    return f"{gap} {'more' if value > base else 'less'} than"


def _caution(backtest: Backtest) -> str:
    if not backtest.marks_stockouts:
        return f"{_HIDDEN_DEMAND} The history does not mark stock-outs."
    days = sum(each.stockout_days for each in backtest.items if each.ledgers)
    return f"{_HIDDEN_DEMAND} The history marks {counted(days, 'day')} on which an item ran out."


def _by_item(items: list[ItemBacktest], figure: int) -> TextTable:
    rows = [
        [item_name(each.weeks.sales.labels), *(_shown(each.ledgers[account])[figure] for account in ACCOUNTS)]
        for each in items
        if each.ledgers
    ]
    caption = (
        "Profit over all weeks",
        "Fill rate: the share of demand that was served",
        "Waste, of the units bought",
    )
    return TextTable(
        ["item", "stated", "realised", "last week's sales"], rows, caption[figure], is_listing=True
    )


def _weekly_figure(backtest: Backtest) -> "Figure":
    lines = {account: backtest.ledger(account)[:, PROFIT] for account in ACCOUNTS}
    figure = _over_weeks(backtest, "Profit a week", lines)
    legend_above(figure)
    return figure


def _gain_figure(backtest: Backtest) -> "Figure":
    gain = (backtest.ledger("realised") - backtest.ledger("last_week"))[:, PROFIT]
    return _over_weeks(backtest, "Gain so far", {"realised": np.cumsum(gain)}, height=2.4)


def _over_weeks(
    backtest: Backtest, label: str, lines: dict[str, np.ndarray], height: float = 3.2
) -> "Figure":
    from matplotlib import dates

    figure, axes = new_figure("", label, height=height)
    for account, values in lines.items():
        colour, style = _STYLES[account]
        axes.plot(
            backtest.starts, values, style, color=colour, marker=".", markersize=4, label=_NAMES[account]
        )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_xticks(backtest.starts[:: -(-len(backtest.starts) // 4)])
    axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b %y"))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}")
    return figure
