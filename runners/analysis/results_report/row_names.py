"""What a page calls a row of a table of results."""

from typing import Any

import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.results_report.summary import ResultsSummary


def item_name(row: Any) -> str:
    return shorten(f"{row.item} {row.detail}".strip(), 80)


def row_name(row: Any, summary: ResultsSummary) -> str:
    """The item and, in a sweep, the values that set this row apart."""
    values = {name: getattr(row, name) for name in summary.swept if summary.are_alternatives}
    changed = ", ".join(f"{name} {_input_text(value)}" for name, value in values.items())
    return (item_name(row) or f"row {row.Index + 1:,}") + (f" ({changed})" if changed else "")


def _input_text(value: Any) -> str:
    return shorten(value, 20) if isinstance(value, str) else "empty" if pd.isna(value) else f"{value:.6g}"
