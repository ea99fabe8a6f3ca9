"""What a back-test found, as a summary for the terminal and as a page."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from runners.analysis.pages.figures import BLUE, GREY, ORANGE, legend_above, new_figure, shorten
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.analysis.pages.wording import for_terminal, money, percent
from runners.phrases import counted
from runners.shop.backtesting.backtest import ACCOUNTS, HIDDEN_DEMAND, Backtest, ItemBacktest, figures
from runners.shop.backtesting.replay import PROFIT
from runners.shop.fitting.page import MOST_LISTED, item_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"stated": "plans, as stated", "realised": "plans, as realised", "last_week": "last week's sales"}
#: In the order of a `ProfitGap`.
_CAUSES = (
    "prices or costs were not those planned",
    "weeks in which an item went off sale",
    "demand in the other weeks was not as forecast",
)
_STYLES = {"stated": (GREY, ":"), "realised": (BLUE, "-"), "last_week": (ORANGE, "--")}
_METHOD = (
    "Each week was fitted on the days before it alone, and planned at the price then charged, so no plan knew of a "
    "coming promotion. The week's sales were then replayed as demand, at each day's own price, with the shelf carried "
    "over. One week before the first fills the shelf, and is not counted.",
    "The rule of last week's sales orders, for the same delivery days, what sold on the latest such weekdays on which "
    "the store was open. The shop is taken to know its own opening days: nothing is ordered for closed days, and a "
    "day that a plan took for closed is ordered by that rule.",
    "A plan takes the latest regular price and cost to hold all week, and the item to stay on sale. An item is off "
    "sale where it has more days in a row without a sale than chance explains. The history does not say why, so the "
    "replay still buys for those days, and finds no demand.",
)


def backtest_summary(found: Backtest) -> str:
    return for_terminal([_scope(found), _totals(found), _verdict(found), _gap(found), _caution(found)])


def backtest_page(found: Backtest) -> str:
    items = sorted(
        found.items, key=lambda each: -figures(each.ledgers["realised"]).profit if each.ledgers else np.inf
    )
    listed = items[:MOST_LISTED]
    more: list[Block] = (
        [f"These are the {MOST_LISTED:,} that earned most."] if len(items) > MOST_LISTED else []
    )
    remarks = [[item_name(each.weeks.sales.labels), each.message] for each in listed if each.message]
    sections = [
        Section(
            "All items",
            [_scope(found), _verdict(found), _totals(found), _gap(found), Notice(_caution(found))],
        ),
        Section(
            "Week by week",
            [
                Plot(_weekly_figure(found), "The profit of all items in each week."),
                Plot(
                    _gain_figure(found), "What the plans had earned so far beyond ordering last week's sales."
                ),
            ],
        ),
        Section("Each item", [*more, *(_by_item(listed, figure) for figure in range(3))]),
        *[Section("Remarks", [TextTable(["item", "remark"], remarks, text_columns=(0, 1))])] * bool(remarks),
        Section("How it was tested", _METHOD),
    ]
    return render_page(shorten(f"Back-test on {Path(found.name).name}", 200), sections)


def _scope(found: Backtest) -> str:
    items = counted(sum(bool(each.ledgers) for each in found.items), "item")
    first, last = found.starts[0], found.starts[-1] + 6
    scope = f"Replayed {items} for {counted(len(found.starts), 'week')}, from {first} to {last}."
    if found.delivery_days:
        scope += f" Delivery days, where the catalogue has none: {found.delivery_days}."
    return scope


def _totals(found: Backtest) -> TextTable:
    rows = [[_NAMES[account], *_shown(found.ledger(account))] for account in ACCOUNTS]
    return TextTable(["", "profit", "fill rate", "waste"], rows)


def _gap(found: Backtest) -> TextTable:
    rows = [[cause, money(amount)] for cause, amount in zip(_CAUSES, found.gap, strict=True)]
    return TextTable(["Realised less stated profit, by cause", "profit"], rows)


def _shown(ledger: np.ndarray) -> list[str]:
    profit, *shares = figures(ledger)
    return [money(profit), *(percent(None if np.isnan(share) else share) for share in shares)]


def _verdict(found: Backtest) -> str:
    stated, realised, last_week = (figures(found.ledger(account)).profit for account in ACCOUNTS)
    return (
        f"The plans earned {_beside(realised, last_week)} ordering what sold a week ago. "
        f"They stated {_beside(stated, realised)} they earned."
    )


def _beside(value: float, base: float) -> str:
    """A share of a loss, or of nothing, would mislead."""
    if value == base:
        return "the same as"
    gap = percent(value / base - 1) if base > 0 and value > 0 else money(abs(value - base))
    return f"{gap} {'more' if value > base else 'less'} than"


def _caution(found: Backtest) -> str:
    if not found.marks_stockouts:
        return f"{HIDDEN_DEMAND} The history does not mark stock-outs."
    days = sum(each.stockout_days for each in found.items if each.ledgers)
    return f"{HIDDEN_DEMAND} The history marks {counted(days, 'day')} on which an item ran out."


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


def _weekly_figure(found: Backtest) -> "Figure":
    lines = {account: found.ledger(account)[:, PROFIT] for account in ACCOUNTS}
    figure = _over_weeks(found, "Profit a week", lines)
    legend_above(figure)
    return figure


def _gain_figure(found: Backtest) -> "Figure":
    gain = (found.ledger("realised") - found.ledger("last_week"))[:, PROFIT]
    return _over_weeks(found, "Gain so far", {"realised": np.cumsum(gain)}, height=2.4)


def _over_weeks(found: Backtest, label: str, lines: dict[str, np.ndarray], height: float = 3.2) -> "Figure":
    from matplotlib import dates

    figure, axes = new_figure("", label, height=height)
    for account, values in lines.items():
        colour, style = _STYLES[account]
        axes.plot(found.starts, values, style, color=colour, marker=".", markersize=4, label=_NAMES[account])
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_xticks(found.starts[:: -(-len(found.starts) // 4)])
    axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b %y"))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}")
    return figure
