"""The week's orders of a plan, by the day on which each is placed."""

import math
from typing import Any

import pandas as pd

from formulations.variations.week import DAYS, LEVELS
from runners.analysis.pages.page import Block, TextTable
from runners.analysis.pages.wording import amount
from runners.analysis.results_report.row_names import row_name
from runners.analysis.results_report.summary import ResultsSummary

_RULE = (
    "Each figure is a level, in units, under the day on which the order is placed. Order the level less the stock "
    "that will be left when the delivery comes and will still sell; 'perishopt order' works that out from a count. "
    "Goods that keep for one day leave nothing, so for them the level is the order."
)
_CASES = " The cases are the order when nothing will be left."


def week_blocks(rows: pd.DataFrame, summary: ResultsSummary) -> list[Block]:
    if rows.empty:
        return []
    lines = [_line(row, summary) for row in rows.itertuples()]
    table = TextTable(
        ["item", *map(str.title, DAYS)], lines, "The week's orders, by the day of ordering", is_listing=True
    )
    return [table, _RULE + _CASES * ("case_size" in rows and bool(rows.case_size.notna().any()))]


def in_cases(cases: float) -> str:
    """The small print of a cell; nothing for an item without cases."""
    return "" if math.isnan(cases) else f"\n{amount(cases)} {'case' if amount(cases) == '1' else 'cases'}"


def _line(row: Any, summary: ResultsSummary) -> list[str]:
    lead_time, case_size = getattr(row, "lead_time", math.nan), getattr(row, "case_size", math.nan)
    lead = round(lead_time) if math.isfinite(lead_time) else 0
    case_size = case_size if 0 < case_size != 1 else math.nan
    cells = []
    for day in range(7):
        level = getattr(row, LEVELS[(day + lead) % 7])
        cases = (level / case_size + 0.5) // 1
        cells.append("" if math.isnan(level) else amount(level) + in_cases(cases))
    comes = {0: "the same day", 1: "the next day"}.get(lead, f"{lead} days later")
    packed = "" if math.isnan(case_size) else f", in cases of {case_size:g}"
    return [f"{row_name(row, summary)}\ncomes {comes}{packed}", *cells]
