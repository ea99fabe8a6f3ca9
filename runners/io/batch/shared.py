"""A table whose rows share space or a budget, and so are solved all at once."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from formulations import InputError
from runners.io.batch.chunks import Results
from runners.io.tables.needs import RANDOM_DEMAND_INPUTS
from runners.io.tables.progress import progress_bar
from runners.io.tables.rows import CheckedRows
from runners.io.tables.sources import no_rows_error
from runners.options import Options

if TYPE_CHECKING:
    from runners.engine.groups import Records
    from runners.plans import JointSummary

_DROPPED_SHOWN = 10


@dataclass(frozen=True)
class Shared:
    space: float | None = None
    budget: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        given = {"shared_space": self.space, "shared_budget": self.budget}
        return {name: value for name, value in given.items() if value is not None}


def solve_shared(
    pieces: list[CheckedRows],
    table_name: str,
    options: Options,
    shared: Shared,
    records: "Records" = None,
    progress: bool = False,
) -> tuple[list[Results], "JointSummary"]:
    """The results of each piece of a table, and the summary of the whole."""
    from runners.plans import RowError, solve_jointly
    from runners.shop.simulation.plans import with_simulation

    if not any(rows.size for rows in pieces):
        raise no_rows_error(table_name)
    for rows in pieces:
        if rows.problems:
            raise InputError(f"{table_name}, {rows.first_problem}; a shared plan needs every row to be valid")
    columns = {name: np.concatenate([rows.inputs[name] for rows in pieces]) for name in pieces[0].inputs}
    has_shops = bool(columns.keys() & RANDOM_DEMAND_INPUTS)
    with progress_bar(
        sum(rows.size for rows in pieces), progress and has_shops, "Planning together"
    ) as advance:
        try:
            results, summary = solve_jointly(
                columns, options, space=shared.space, budget=shared.budget, records=records
            )
        except RowError as error:
            raise InputError(f"{table_name}, {_name_row(pieces, error.row)}: {error.reason}") from error
        results = with_simulation(columns, results, options, shared.limits, advance)
    ends = np.cumsum([rows.size for rows in pieces])
    return [
        {name: values[end - rows.size : end] for name, values in results.items()}
        for rows, end in zip(pieces, ends, strict=True)
    ], summary


def simulated_total(results: list[Results]) -> float | None:
    """The plan's profit less its running costs, if the simulation has changed it from the model's."""
    if not any(np.isfinite(each.get("profit_error", np.nan)).any() for each in results):
        return None
    return float(sum(np.nansum(each["profit"]) - np.nansum(each.get("running_cost", 0)) for each in results))


def describe_plan(
    summary: "JointSummary", shared: Shared, pieces: list[CheckedRows], results: list[Results]
) -> list[str]:
    lines = [f"total profit {summary.total_profit:,.10g}; no plan earns more than {summary.dual_bound:,.10g}"]
    lines[0] += f" (gap {summary.gap:.1e})"
    if (total := simulated_total(results)) is not None:
        lines = [f"in the simulation: total profit {total:,.6g}", f"in the model: {lines[0]}"]
    for name, limit in shared.limits.items():
        use = f"{summary.used[name]:,.8g} of {limit:,.8g} used"
        lines.append(f"{name.replace('_', ' ')}: {use}; shadow price {summary.shadow_prices[name]:.6g}")
    if summary.dropped:
        named = ", ".join(_name_row(pieces, row) for row in summary.dropped[:_DROPPED_SHOWN])
        more = len(summary.dropped) - _DROPPED_SHOWN
        lines.append(f"not worth their room: {named}" + (f" and {more:,} more" if more > 0 else ""))
    return lines


def _name_row(pieces: list[CheckedRows], position: int) -> str:
    for rows in pieces:
        if position < rows.size:
            return rows.name_row(position)
        position -= rows.size
    raise IndexError(position)
