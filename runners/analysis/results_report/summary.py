"""What a page says about a table of results, gathered in one pass and in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.schema import Schema
from runners.analysis.results_report.sweeps import RowChanges
from runners.analysis.results_report.totals import Totals
from runners.analysis.results_report.trend import Trend
from runners.io.tables.cells import ReadOptions
from runners.io.tables.results_reader import LABELS, NUMBERS, ResultsSource, open_results
from runners.io.tables.sources import no_rows_error
from runners.results import STATUSES

#: A table of up to the first number of rows is listed whole; of a longer one, the second number.
MOST_PLANNED, PLANNED_OF_MANY = 2000, 50
MOST_LISTED = 25
MOST_RANKED = 10
OTHER_STATUS = "no known status"
#: Why a row needs attention, the gravest first.
CONCERNS = (
    "failed", "invalid", OTHER_STATUS, "no profit given", "check disagrees",
    "infeasible", "unbounded", "unprofitable", "with a note",
)  # fmt: skip
_DEFAULT_READING = ReadOptions()


@dataclass
class ResultsSummary:
    """The frames are rows of the table, whose index counts from 0."""

    time_unit: str | None = None
    #: The columns that variations added to the results.
    added: list[str] = field(default_factory=list)
    #: The first rows.
    plan: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: Totals = field(default_factory=Totals)
    #: Whether the rows are what-ifs of the same items, so that their sum means nothing.
    are_alternatives: bool = False
    statuses: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)
    #: The gravest rows, with the position of their `concern` in CONCERNS.
    attention: pd.DataFrame = field(default_factory=pd.DataFrame)
    best: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The inputs that were changed with all else held, as `batch --vary` does.
    swept: list[str] = field(default_factory=list)
    #: By input to plot: profit against it. A running cost counts as a loss.
    trends: dict[str, Trend] = field(default_factory=dict)
    #: By input that is a word: its choices, for which a trend has their positions.
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return self.statuses.total()


def summarise(
    source: ResultsSource, against: Sequence[str] = (), reading: ReadOptions = _DEFAULT_READING
) -> ResultsSummary:
    wanted = [
        _input_name(name, reading.schema) for name in ([against] if isinstance(against, str) else against)
    ]
    trends: defaultdict[str, Trend] = defaultdict(Trend)
    with open_results(source, reading) as table:
        summary, steps = ResultsSummary(table.time_unit, table.added), RowChanges(list(table.inputs), LABELS)
        summary.choices = {name: entry.choices for name, entry in table.inputs.items() if entry.choices}
        for chunk in table.chunks:
            rows = _without_void_numbers(chunk)
            _add_rows(summary, rows)
            steps.add(rows)
            # An item that cannot pay is not stocked. Leaving it out would flatter the bad cases.
            earned = rows.profit.fillna(-rows.running_cost)
            earned = earned.mask(earned.isna() & (rows.status == "unprofitable"), 0).to_numpy()
            for name in table.inputs:
                if name in wanted or not wanted:
                    trends[name].add(_as_numbers(rows[name], summary.choices.get(name)), earned)
    if not summary.rows:
        raise no_rows_error(table.name)

    if summary.totals.with_week:
        summary.time_unit = summary.time_unit or "day"
    summary.swept = steps.swept()
    summary.are_alternatives = table.is_sensitivity or (bool(summary.swept) and steps.repeats_items)
    for name in set(wanted) - steps.varying:
        choices = ", ".join(other for other in table.inputs if other in steps.varying) or "none does"
        raise InputError(f"cannot plot profit against {name}; choose an input that varies: {choices}")
    summary.trends = {name: trends[name] for name in wanted or summary.swept if len(trends[name].value)}
    for trend in summary.trends.values():
        trend.pool(60)
    if summary.rows > MOST_PLANNED:
        summary.plan = summary.plan.head(PLANNED_OF_MANY)
    if summary.totals.with_profit > MOST_RANKED:
        # No row is to be among both the best and the worst.
        summary.best = summary.best.head((summary.totals.with_profit + 1) // 2)
        summary.worst = summary.worst.drop(summary.best.index, errors="ignore")
    return summary


def _input_name(spelling: str, schema: Schema) -> str:
    name = schema.named(spelling)
    if name is None:
        raise InputError(f"cannot plot profit against {spelling!r}, which is not an input")
    return name


def _without_void_numbers(chunk: pd.DataFrame) -> pd.DataFrame:
    """Without the numbers of a row whose status gives it no policy."""
    has_policy = chunk.status.isin(("optimal", "unprofitable"))
    numbers = {name: chunk[name].where(has_policy & np.isfinite(chunk[name])) for name in NUMBERS}
    return chunk.assign(status=chunk.status.where(chunk.status.isin(STATUSES), OTHER_STATUS), **numbers)


def _add_rows(summary: ResultsSummary, rows: pd.DataFrame) -> None:
    def keep(kept: pd.DataFrame, new: pd.DataFrame, by: str, most: int, ascending: bool) -> pd.DataFrame:
        """The first `most` rows of both, in the order of one column."""
        column = new[by].dropna()
        new = new.loc[(column.nsmallest(most) if ascending else column.nlargest(most)).index]
        both = pd.concat([kept, new]) if len(kept) else new
        return both.sort_index().sort_values(by, ascending=ascending, kind="stable").head(most)

    if len(summary.plan) < MOST_PLANNED:
        summary.plan = (pd.concat([summary.plan, rows]) if len(summary.plan) else rows).head(MOST_PLANNED)
    summary.totals.add(rows)
    summary.statuses.update(rows.status.value_counts().to_dict())
    doubts = {
        "no profit given": rows.profit.isna() & rows.running_cost.isna(),
        "check disagrees": rows.cross_check.isin(["disagree"]),
        "with a note": ~rows.message.isin([""]),
    }
    concern = rows.status.map({name: at for at, name in enumerate(CONCERNS)}).astype(float)
    for name, applies in doubts.items():
        concern = concern.mask(concern.isna() & applies, CONCERNS.index(name))
    summary.concerns.update({CONCERNS[int(at)]: count for at, count in concern.value_counts().items()})
    summary.attention = keep(summary.attention, rows.assign(concern=concern), "concern", MOST_LISTED, True)
    summary.best = keep(summary.best, rows, "profit", MOST_RANKED, False)
    summary.worst = keep(summary.worst, rows, "profit", MOST_RANKED, True)


def _as_numbers(column: pd.Series, choices: Sequence[str] | None) -> np.ndarray:
    """A word is its position among the input's choices."""
    if choices:
        column = column.map({word: at for at, word in enumerate(choices)})
    return column.to_numpy(float)
