"""What a manager should know before changing a price."""

import math
from typing import Any

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, Notice
from runners.analysis.results_report.summary import ResultsSummary
from runners.shop.fitting.caveats import CAUTION, caveats

BOUND_MARK = "* "


def price_bound(row: Any) -> str:
    """The limit, if any, on which a free price rests, or within one step of which it lies."""

    def cell(name: str) -> float:
        return getattr(row, name, math.nan)

    is_free = math.isnan(cell("fixed_price")) and not cell("min_price") >= cell("max_price")
    if not is_free or (math.isnan(cell("elasticity")) and math.isnan(cell("price_sensitivity"))):
        return ""
    slack = 1e-6 * row.price
    room = cell("price_step") - slack if cell("price_step") > 0 else slack
    if row.price - cell("min_price") < room:
        return "min_price"
    return "max_price" if cell("max_price") - row.price < room else ""


def price_note(row: Any) -> str:
    """The line below an item's price: whether it sits on a bound, and the doubts of the fit behind it."""
    parts = []
    if bound := price_bound(row):
        side = "lowest" if bound == "min_price" else "highest"
        parts.append(f"{BOUND_MARK}This is the {side} price that {bound} allows")
    if row.has_new_price and row.elasticity_low < row.elasticity_high:
        parts.append(
            f"the elasticity is probably between {row.elasticity_low:.1f} and {row.elasticity_high:.1f}"
        )
    parts += caveats(row.fit_status, row.fit_message)
    return shorten(" ".join(f"{part[0].upper()}{part[1:]}." for part in parts), 600)


def price_warnings(summary: ResultsSummary) -> list[Block]:
    totals, sentences = summary.totals, []
    if totals.new_prices > 1 and not summary.are_alternatives:
        sentences.append(
            f"{totals.new_prices:,} prices move, and each gain is worked out as if the others stayed. The gains "
            "ignore customers who switch between these items. Among rival brands or sizes, that can cancel the "
            "whole gain, so change a few prices at a time and watch their neighbours."
        )
    if totals.new_fitted_prices:
        sentences.append(CAUTION)
    return [Notice(" ".join(sentences))] if sentences else []
