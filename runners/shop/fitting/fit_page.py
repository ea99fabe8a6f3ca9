"""The page about a fitted sales history."""

from pathlib import Path
from typing import Any

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.analysis.pages.wording import amount, price
from runners.io.tables.progress import progress_bar
from runners.shop.fitting.caveats import CAUTION, PRICED
from runners.shop.fitting.fit import Fit
from runners.shop.fitting.fit_figures import history_figure
from runners.shop.fitting.fit_summary import verdict_line, what_was_read
from runners.shop.fitting.history import Fitted
from runners.shop.fitting.labels import label_key

#: A browser labours under more.
MOST_DRAWN, MOST_LISTED = 300, 2_000

_CAUTION = f"{CAUTION} What one item's price does to the sales of others is left out."
_KEY = (
    "Above, sales against price: grey dots are periods in stock, orange triangles are promotions, and the black "
    "diamond is today. For a priced item, sales are moved to today's season, an average weekday and no "
    "promotion; the blue curve is the fitted demand, the blue band is its elasticity's 95% interval, and the grey "
    "band holds the prices that a plan may choose. Other items' sales are shown as sold.",
    "Below, sales and price over time, averaged in a long history: the blue line is demand at today's price "
    "without a promotion, and red crosses are stock-outs. Gaps are times when the item was not on sale.",
)


def fit_page(found: Fit) -> str:
    fits = sorted(found.fits, key=lambda each: (each.level is None, -_revenue(each)))
    header = ["item", "price today", "demand", "its s.d.", "elasticity", "95% interval"]
    overview: list[Block] = [
        verdict_line(found),
        TextTable(header, list(map(_line, fits[:MOST_LISTED])), is_listing=True),
        "The elasticity is the per cent of demand lost for 1% more on the price. The largest revenues come first.",
    ]
    if len(fits) > MOST_DRAWN:
        listed = f"lists the first {MOST_LISTED:,}, and " * (len(fits) > MOST_LISTED)
        overview.append(
            f"This page {listed}draws the first {MOST_DRAWN}. To see others, fit their lines alone."
        )
    sections = [
        Section("The items", [*overview, Notice(_CAUTION)]),
        Section("What was read", what_was_read(found)),
        Section("How to read the figures", _KEY),
    ]
    with progress_bar(len(fits[:MOST_DRAWN]), True, "Drawing") as advance:
        for fitted in fits[:MOST_DRAWN]:
            sections.append(Section(item_name(fitted.labels), _blocks(fitted)))
            advance(1)
        return render_page(shorten(f"Demand fitted to {Path(found.name).name}", 200), sections)


def _revenue(fitted: Fitted) -> float:
    series = fitted.series
    return float(fitted.demand * fitted.prices.current if fitted.level else series.units @ series.price)


def item_name(labels: dict[str, Any]) -> str:
    item, store = (label_key(labels.get(name)) for name in ("item", "store"))
    return shorten(", ".join(filter(None, [item, store and f"store {store}"])) or "The item", 80)


def _line(fitted: Fitted) -> list[str]:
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
    return "not on sale" if fitted.series.gone_since is not None else fitted.status.replace("_", " ")


def _blocks(fitted: Fitted) -> list[Block]:
    verdict = _status(fitted).capitalize()
    if fitted.status == PRICED:
        verdict = "Elasticity {:.2f} ({:.2f} to {:.2f})".format(*fitted.interval)
    blocks: list[Block] = [f"{verdict}: {fitted.message}."]
    if fitted.series.units.any():
        per = "a day" if fitted.series.clock.days else "a row"
        today = f"Today: {amount(fitted.demand_rate)} {per} at {price(fitted.prices.current)}."
        blocks.append(Plot(history_figure(fitted), today if fitted.level else ""))
    return blocks
