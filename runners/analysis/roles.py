"""Declare the roles through which an application adds to the studies and the pages.

Each base class does what the core does alone. An application overrides what differs, and is registered
through `runners.extensions`.
"""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from runners.analysis.pages.page import Block
from runners.extensions import extensions_for

if TYPE_CHECKING:
    import pandas as pd

    from runners.analysis.results_report.summary import ResultsSummary


class PlanPageExtension:
    """What an application adds to the page about a table of results. A `row` is one of `itertuples`."""

    def count_rows(self, rows: "pd.DataFrame") -> dict[str, int]:
        """Count the kinds of row that the other methods ask about. Their sums become the summary's `tally`."""
        return {}

    def imply_time_unit(self, tally: Counter[str]) -> str | None:
        """Return the unit of time that the rows imply, for a table that states none."""
        return None

    def caution(self, summary: "ResultsSummary") -> list[Block]:
        """Return what a reader must know before acting on the plan."""
        return []

    def list_orders(
        self, rows: "pd.DataFrame", name_row: Callable[[Any], str]
    ) -> tuple[list[Block], "pd.DataFrame"]:
        """List the orders that do not follow a plain cycle. Return those blocks, and the remaining rows."""
        return [], rows

    def explain_absence(self, row: Any) -> str | None:
        """Say why a row has no plan, where its status would mislead."""
        return None

    def doubt_price(self, row: Any) -> list[str]:
        """Return the clauses to set below one row's price."""
        return []

    def doubt_prices(self, tally: Counter[str]) -> list[str]:
        """Return the sentences of warning that hold for all of the new prices."""
        return []


def plan_page_extension() -> PlanPageExtension:
    return next(iter(extensions_for("plan_page")), PlanPageExtension())
