"""What a page says about a results file, gathered in one pass and in bounded memory."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, INPUTS, input_named
from runners.results import STATUSES, VALUE_PREFIX
from runners.studies.trend import Trend
from runners.studies.variants import OUTSIDE_PROFIT
from runners.tables import headers
from runners.tables.cells import ReadOptions
from runners.tables.sources import no_rows_error, read_results

ResultsSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

MOST_LISTED = 25
MOST_RANKED = 10
_MOST_PLOTTED = 4
OTHER_STATUS = "no known status"
#: Why a row needs attention, the gravest first.
CONCERNS = (
    "failed", "invalid", OTHER_STATUS, "no profit given", "check disagrees",
    "infeasible", "unbounded", "unprofitable",
)  # fmt: skip
_NUMBERS = ("price", "cycle_length", "order_quantity", "profit")


@dataclass(frozen=True)
class ResultsFile:
    """A path that carries the flags for reading it."""

    path: str
    reading: ReadOptions

    def __fspath__(self) -> str:
        return self.path


@dataclass
class ResultsSummary:
    """The frames are rows of the file, whose index counts from 0."""

    statuses: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)
    #: The gravest rows, with the position of their `concern` in CONCERNS.
    attention: pd.DataFrame = field(default_factory=pd.DataFrame)
    best: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst: pd.DataFrame = field(default_factory=pd.DataFrame)
    with_profit: int = 0
    #: The inputs that take several values, and those of them that are plotted.
    trends: dict[str, Trend] = field(default_factory=dict)
    plotted: list[str] = field(default_factory=list)
    #: The inputs that were changed with all else held, as `batch --vary` does.
    swept: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return self.statuses.total()


def summarise(source: ResultsSource, against: Sequence[str] = ()) -> ResultsSummary:
    wanted = [_input_name(name) for name in ([against] if isinstance(against, str) else against)]
    summary = ResultsSummary()
    trends: defaultdict[str, Trend] = defaultdict(Trend)
    steps: Counter[str] = Counter()
    for chunk in _chunks(source):
        rows = _tidy(chunk)
        _add_rows(summary, rows)
        # An item that cannot pay is not stocked. Leaving it out would flatter the bad cases.
        earned = rows.profit.mask(rows.profit.isna() & (rows.status == "unprofitable"), 0).to_numpy()
        for name, values in _inputs(rows):
            trends[name].add(values, earned)
        steps += _leading_changes(chunk)
    if not summary.rows:
        raise no_rows_error("the table" if isinstance(source, pd.DataFrame) else os.fspath(source))

    summary.trends = {name: trend for name, trend in trends.items() if len(trend.value) > 1}
    summary.swept = [
        name
        for name, trend in summary.trends.items()
        if len(summary.trends) == 1 or (steps[name] and not trend.is_pooled and trend.count.min() > 1)
    ]
    for name in wanted:
        if name not in summary.trends:
            choices = ", ".join(summary.trends) or "none does"
            raise InputError(f"cannot plot profit against {name}; choose an input that varies: {choices}")
    for trend in summary.trends.values():
        trend.pool(60)
    summary.plotted = wanted or _worth_plotting(summary)
    if summary.with_profit > MOST_RANKED:
        # No row is to be among both the best and the worst.
        summary.best = summary.best.head((summary.with_profit + 1) // 2)
        summary.worst = summary.worst.drop(summary.best.index, errors="ignore")
    return summary


def _worth_plotting(summary: ResultsSummary) -> list[str]:
    if len(summary.trends) <= _MOST_PLOTTED:
        return list(summary.trends)
    causes = [name for name in summary.trends if name not in OUTSIDE_PROFIT]
    return summary.swept or sorted(causes, key=lambda name: -summary.trends[name].strength())[:_MOST_PLOTTED]


def _input_name(spelling: str) -> str:
    name = input_named(spelling)
    if name is None:
        raise InputError(f"cannot plot profit against {spelling!r}, which is not an input")
    return name


def _chunks(source: ResultsSource) -> Iterator[pd.DataFrame]:
    if isinstance(source, str | os.PathLike):
        yield from read_results(
            Path(source), source.reading if isinstance(source, ResultsFile) else ReadOptions()
        )
        return
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"give an Item, a results file or a table of results, not a {type(source).__name__}")
    header = list(map(str, source.columns))
    if not headers.is_results_header(header):
        raise InputError("the table holds no results; solve_table gives them")
    inputs = {at: name for name, at in headers.locate_inputs(header, "the table").items()}
    columns = {} if isinstance(source.index, pd.RangeIndex) else {"": list(map(str, source.index))}
    for at, heading in enumerate(header):
        name, cells = inputs.get(at, heading), source.iloc[:, at].astype(object)
        if name in (*INPUTS, *_NUMBERS):
            columns[name] = pd.to_numeric(cells, errors="coerce").astype(float).tolist()
        else:
            columns[name] = list(map(str, cells.where(cells.notna(), "")))
    if len(source):
        yield pd.DataFrame(columns)


def _own_columns(chunk: pd.DataFrame) -> list[str]:
    ours = {CURVE_INPUT, *INPUTS, *headers.RESULT_NAMES}
    return [
        name
        for name in chunk
        if name not in ours and not name.startswith((headers.INPUT_PREFIX, VALUE_PREFIX))
    ]


def _tidy(chunk: pd.DataFrame) -> pd.DataFrame:
    """The inputs and results, and the user's first two columns as `item` and `detail`."""
    inputs = [name for name in chunk if name == CURVE_INPUT or name in INPUTS]
    rows = chunk.reindex(columns=[*inputs, *_NUMBERS, "cross_check", "message"])
    own = [chunk[name] for name in _own_columns(chunk)[:2]] + ["", ""]
    status = chunk["status"].str.strip().str.lower()
    status = status.where(status.isin(STATUSES), OTHER_STATUS)
    profit = rows.profit.where(np.isfinite(rows.profit) & status.isin(("optimal", "unprofitable")))
    return rows.assign(item=own[0], detail=own[1], status=status, profit=profit)


def _add_rows(summary: ResultsSummary, rows: pd.DataFrame) -> None:
    def keep(kept: pd.DataFrame, new: pd.DataFrame, by: str, most: int, ascending: bool) -> pd.DataFrame:
        new = new.nsmallest(most, by) if ascending else new.nlargest(most, by)
        both = pd.concat([kept, new]) if len(kept) else new
        return both.sort_index().sort_values(by, ascending=ascending, kind="stable").head(most)

    summary.statuses.update(rows.status.value_counts().to_dict())
    concern = rows.status.mask((rows.status == "optimal") & rows.profit.isna(), "no profit given")
    concern = concern.mask((concern == "optimal") & (rows.cross_check == "disagree"), "check disagrees")
    concern = concern[concern != "optimal"]
    if len(concern):
        summary.concerns.update(concern.value_counts().to_dict())
        flagged = rows.loc[concern.index].assign(concern=concern.map(CONCERNS.index).astype(int))
        summary.attention = keep(summary.attention, flagged, "concern", MOST_LISTED, True)
    earning = rows[rows.profit.notna()]
    summary.with_profit += len(earning)
    summary.best = keep(summary.best, earning, "profit", MOST_RANKED, False)
    summary.worst = keep(summary.worst, earning, "profit", MOST_RANKED, True)


def _inputs(rows: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """As numbers; a demand curve is its position in CURVES."""
    for name in rows:
        if name == CURVE_INPUT:
            yield name, rows[name].map({curve: at for at, curve in enumerate(CURVES)}).to_numpy(float)
        elif name in INPUTS:
            yield name, rows[name].to_numpy(float)


def _leading_changes(chunk: pd.DataFrame) -> Counter[str]:
    """By column: how often it is the first to change from one row to the next. A grid's axes come last."""
    changes: Counter[str] = Counter()
    same_so_far = np.ones(len(chunk) - 1, dtype=bool)
    for name in chunk:
        if name not in headers.RESULT_NAMES and same_so_far.any():
            cells = chunk[name].to_numpy()
            same = (cells[1:] == cells[:-1]) | (pd.isna(cells[1:]) & pd.isna(cells[:-1]))
            changes[name] = int((same_so_far & ~same).sum())
            same_so_far &= same
    return changes
