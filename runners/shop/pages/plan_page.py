"""Add the shop's parts to the page about a plan: the week's levels, and the doubts of the fit behind it."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from formulations.variations.week import DAYS, LEVELS, expected_sales
from runners.analysis.pages.page import Block, Notice, TextTable
from runners.analysis.pages.wording import amount, listed
from runners.analysis.results_report.plan import in_cases
from runners.analysis.results_report.summary import ResultsSummary, name_item
from runners.analysis.roles import PlanPageExtension
from runners.phrases import counted
from runners.shop.fitting.caveats import CAUTION, SELL_OUT_CAUTION, absence, caveats, hides_sell_outs

_LEVELS_LEGEND = (
    "Each large figure is a level, in units, under the day on which the order is placed. A level is not yet an order. "
    "Order the level less the stock that will be left when the delivery comes and will still sell; "
    "'perishopt order' works that out from a count. Goods that keep for one day leave nothing, so for them the "
    "level is the order."
)
_SALES_LEGEND = (
    "'Sales' are the units that you can expect to sell until the next delivery, if the shelf stays stocked."
)
_CASES_LEGEND = "The cases are the order when nothing will be left."
#: The warning about sell-outs names at most this many items.
_MOST_NAMED = 8


class ShopPlanPage(PlanPageExtension):
    """The shop's additions to the page about a table of results."""

    def count_rows(self, rows: pd.DataFrame) -> dict[str, int]:
        is_fitted_move = rows.has_new_price & (rows.status == "optimal") & (rows.fit_status != "")
        return {
            "weeks": int(_is_weekly(rows).sum()),
            "new fitted prices": int(is_fitted_move.sum()),
            "hidden sell-outs": len(_with_hidden_sell_outs(rows)),
        }

    def imply_time_unit(self, tally: Counter[str]) -> str | None:
        return "day" if tally["weeks"] else None

    def caution(self, summary: ResultsSummary) -> list[Block]:
        blocks: list[Block] = []
        if dates := sorted({date[:10] for date in summary.plan.fit_last_date if date}):
            blocks.append(f"The plan rests on the sales up to {dates[-1]}.")
        if count := summary.tally["hidden sell-outs"]:
            rows = _with_hidden_sell_outs(summary.plan)
            names = list(
                dict.fromkeys(filter(None, (name_item(r, with_store=False) for r in rows.itertuples())))
            )
            if names and (len(names) > _MOST_NAMED or len(rows) < count):
                names = [*names[:_MOST_NAMED], "others"]
            subject = listed(names) if names else counted(count, "row")
            blocks.append(Notice(f"The history shows no deliveries for {subject}. {SELL_OUT_CAUTION}"))
        return blocks

    def list_orders(
        self, rows: pd.DataFrame, name_row: Callable[[Any], str]
    ) -> tuple[list[Block], pd.DataFrame]:
        weeks = rows[_is_weekly(rows)]
        if weeks.empty:
            return [], rows
        table = TextTable(
            ["item", *map(str.title, DAYS)],
            [_list_levels(row, name_row(row)) for row in weeks.itertuples()],
            "The week's levels, by the day of ordering",
            is_listing=True,
        )
        legend = [_LEVELS_LEGEND]
        if weeks.demand_rate.notna().any():
            legend.append(_SALES_LEGEND)
        if "case_size" in weeks and weeks.case_size.notna().any():
            legend.append(_CASES_LEGEND)
        return [table, " ".join(legend)], rows.drop(weeks.index)

    def explain_absence(self, row: Any) -> str | None:
        return absence(row.fit_message)

    def doubt_price(self, row: Any) -> list[str]:
        doubts = caveats(row.fit_status, row.fit_message)
        if row.has_new_price and row.elasticity_low < row.elasticity_high:
            interval = f"between {row.elasticity_low:.1f} and {row.elasticity_high:.1f}"
            return [f"the elasticity is probably {interval}", *doubts]
        return doubts

    def doubt_prices(self, tally: Counter[str]) -> list[str]:
        return [CAUTION] if tally["new fitted prices"] else []


def _is_weekly(rows: pd.DataFrame) -> pd.Series:
    return rows[list(LEVELS)].notna().any(axis="columns")


def _with_hidden_sell_outs(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the stocked rows of short-lived goods whose history does not show when they sold out."""
    if "shelf_life" not in rows or not rows.fit_stockouts.any():
        return rows.iloc[:0]
    hides = np.fromiter(map(hides_sell_outs, rows.fit_stockouts, rows.shelf_life), bool)
    return rows[(rows.status == "optimal") & hides]


def _list_levels(row: Any, name: str) -> list[str]:
    """Return an item's line: under each day of ordering, the level, the expected sales and the cases."""
    lead_time, case_size = getattr(row, "lead_time", math.nan), getattr(row, "case_size", math.nan)
    lead_days = round(lead_time) if math.isfinite(lead_time) else 0
    case_size = case_size if 0 < case_size != 1 else math.nan
    sales, cells = expected_sales(row._asdict()), []
    for order_day in range(7):
        arrival = (order_day + lead_days) % 7
        level = getattr(row, LEVELS[arrival])
        sold = "" if math.isnan(sales[arrival]) else f"\nsales {amount(sales[arrival])}"
        nearest_cases = (level / case_size + 0.5) // 1
        cells.append("" if math.isnan(level) else amount(level) + sold + in_cases(nearest_cases))
    comes = {0: "the same day", 1: "the next day"}.get(lead_days, f"{lead_days} days later")
    packed = "" if math.isnan(case_size) else f", in cases of {case_size:g}"
    return [f"{name}\ncomes {comes}{packed}", *cells]
