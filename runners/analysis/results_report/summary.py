"""Gather what a page says about a table of results, chunk by chunk and in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from runners.analysis.pages.figures import shorten
from runners.analysis.results_report.sweeps import RowChanges, Trend
from runners.analysis.roles import plan_page_extension
from runners.io.tables.results_reader import LABELS, NUMBERS, ResultsTable
from runners.io.tables.sources import no_rows_error
from runners.results import STATUSES

#: A table of up to `MOST_PLANNED` rows is listed whole. Of a longer one, the page lists `PLANNED_OF_MANY`.
MOST_PLANNED, PLANNED_OF_MANY = 2000, 50
#: The lengths of the list of rows that need attention, and of the lists of the best and the worst rows.
MOST_LISTED, MOST_RANKED = 25, 10
#: To follow each row from scenario to scenario, all rows are held in memory. That is done for at most this many.
MOST_MATCHED = 250_000
#: Beyond this many stores, a table of their totals would be too long to read.
MOST_STORES = 200
#: A plot of profit against an input shows at most this many points.
_MOST_POINTS = 60
#: A price within this share of today's is the same price.
_SAME_PRICE = 1e-9

OTHER_STATUS = "no known status"
#: Why a row needs attention, the gravest reason first.
CONCERNS = (
    "failed", "invalid", OTHER_STATUS, "no profit given", "check disagrees",
    "infeasible", "unbounded", "unprofitable", "with a note",
)  # fmt: skip


@dataclass
class WeightedMean:
    """A weighted mean that is gathered in parts."""

    weight: float = 0.0
    weighted_sum: float = 0.0

    def add(self, values: pd.Series, weights: pd.Series) -> None:
        known = np.isfinite(values) & np.isfinite(weights)
        self.weight += float(weights[known].sum())
        self.weighted_sum += float((values * weights)[known].sum())

    @property
    def value(self) -> float:
        return self.weighted_sum / self.weight if self.weight > 0 else np.nan


@dataclass
class Totals:
    """The sums over the optimal rows, which are those that are to be stocked."""

    sums: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    #: For each of the sums, the number of rows that have that figure.
    counts: Counter[str] = field(default_factory=Counter)
    #: The number of rows of any status.
    rows: int = 0
    fill_rate: WeightedMean = field(default_factory=WeightedMean)
    waste_share: WeightedMean = field(default_factory=WeightedMean)

    def add(self, rows: pd.DataFrame) -> None:
        self.rows += len(rows)
        rows = rows[rows.status == "optimal"]
        for name in ("profit", "simulated_profit", "gain", "running_cost"):
            self.sums[name] += float(rows[name].sum())
            self.counts[name] += int(rows[name].count())
        self.fill_rate.add(rows.fill_rate, rows.demand_rate)
        self.waste_share.add(rows.waste_share, rows.order_quantity / rows.cycle_length)

    def to_dict(self) -> dict[str, float]:
        """Return the totals that exist, by column. A simulated profit is given only if every row has one."""
        totals = {name: total for name, total in self.sums.items() if self.counts[name]}
        if self.counts["simulated_profit"] != self.counts["profit"]:
            totals.pop("simulated_profit", None)
        shares = {"fill_rate": self.fill_rate.value, "waste_share": self.waste_share.value}
        return totals | {name: share for name, share in shares.items() if not np.isnan(share)}


@dataclass
class ResultsSummary:
    """All that the page knows of a table. Its frames are rows of the table, whose index counts from 0."""

    time_unit: str | None = None
    #: The columns that variations added to the results.
    added: list[str] = field(default_factory=list)
    #: The first rows.
    plan: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: Totals = field(default_factory=Totals)
    #: The totals of each store. None once there are more than `MOST_STORES`.
    stores: dict[str, Totals] | None = field(default_factory=dict)
    #: Whether the rows are what-ifs of the same items, so that their sum means nothing.
    are_alternatives: bool = False
    statuses: Counter[str] = field(default_factory=Counter)
    #: The number of optimal rows with each kind of evidence.
    evidence: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)
    #: The numbers of rows of several further kinds, some of which the page's extension defines.
    tally: Counter[str] = field(default_factory=Counter)
    #: The gravest rows, each with the position of its `concern` in `CONCERNS`.
    attention: pd.DataFrame = field(default_factory=pd.DataFrame)
    best: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The inputs that were changed with all else held, as `batch --vary` does.
    swept: list[str] = field(default_factory=list)
    #: Profit against each input that is to be plotted. A running cost counts as a loss.
    trends: dict[str, Trend] = field(default_factory=dict)
    #: The choices of each input that is a word. A trend holds their positions.
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return self.statuses.total()

    @property
    def is_all_cost(self) -> bool:
        """Whether the rows have running costs, and none has a profit."""
        return bool(self.totals.counts["running_cost"] and not self.tally["with profit"])

    def name_row(self, row: Any, *, with_store: bool = True) -> str:
        """Name a row by its item, its store, and whatever sets it apart from its alternatives."""
        name = name_item(row, with_store=with_store) or f"row {row.Index + 1:,}"
        if not self.are_alternatives:
            return name
        plan = self._name_plan(row.scenario, *(getattr(row, column) for column in self.swept))
        return f"{name} ({shorten(plan, 120)})" if plan else name

    def name_plans(self, rows: pd.DataFrame) -> pd.Series:
        """Name the scenario, or the point of a sweep, to which each row belongs. A single plan has no name."""
        if not self.are_alternatives:
            return pd.Series("", rows.index, dtype=object)
        keys = rows[["scenario", *self.swept]]
        codes = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
        firsts = keys.iloc[np.unique(codes, return_index=True)[1]]
        names = [self._name_plan(*key) or "unnamed" for key in firsts.itertuples(index=False)]
        return pd.Series(np.array(names, dtype=object)[codes], rows.index, dtype=object)

    def _name_plan(self, scenario: str, *swept_values: Any) -> str:
        settings = (
            f"{name}={_show_input(cell)}" for name, cell in zip(self.swept, swept_values, strict=True)
        )
        return ", ".join(filter(None, [scenario, *settings]))


def name_item(row: Any, *, with_store: bool = True) -> str:
    """Name a row's item by the user's own labels. The name is empty where there are none."""
    store = row.store if with_store and row.store != row.item else ""
    return " – ".join(filter(None, (shorten(f"{row.item} {row.detail}".strip(), 80), shorten(store, 40))))


def _show_input(cell: Any) -> str:
    if isinstance(cell, str):
        return cell or "empty"
    return "empty" if pd.isna(cell) else f"{cell:.10g}"


def summarise(table: ResultsTable, plotted: Sequence[str] = ()) -> ResultsSummary:
    """Read a table of results once. `plotted` names the inputs to plot profit against, by default the swept ones."""
    summary, steps = ResultsSummary(table.time_unit, table.added), RowChanges(list(table.inputs), LABELS)
    summary.choices = {name: entry.choices for name, entry in table.inputs.items() if entry.choices}
    trends: defaultdict[str, Trend] = defaultdict(Trend)
    scenarios: set[str] = set()
    for chunk in table.read_chunks():
        rows = prepare_rows(chunk)
        _add_rows(summary, rows)
        steps.add(rows)
        if len(scenarios) < 2:
            scenarios.update(rows.scenario.unique())
        # An item that cannot pay is not stocked, and earns 0. Leaving it out would flatter the bad cases.
        earned = rows.profit.fillna(-rows.running_cost)
        earned = earned.mask(earned.isna() & (rows.status == "unprofitable"), 0).to_numpy()
        for name in table.inputs:
            if name in plotted or not plotted:
                trends[name].add(_as_numbers(rows[name], summary.choices.get(name)), earned)
    if not summary.rows:
        raise no_rows_error(table.name)

    summary.time_unit = summary.time_unit or plan_page_extension().imply_time_unit(summary.tally)
    summary.swept = steps.find_swept()
    is_sweep = bool(summary.swept) and steps.repeats_items
    summary.are_alternatives = table.is_sensitivity or is_sweep or len(scenarios) > 1
    if len(scenarios) > 1 and not is_sweep:
        summary.swept = []
    for name in set(plotted) - steps.varying:
        choices = ", ".join(other for other in table.inputs if other in steps.varying) or "none does"
        raise InputError(f"cannot plot profit against {name}; choose an input that varies: {choices}")
    summary.trends = {name: trends[name] for name in plotted or summary.swept if len(trends[name].value)}
    for trend in summary.trends.values():
        trend.pool(_MOST_POINTS)
    if summary.rows > MOST_PLANNED:
        summary.plan = summary.plan.head(PLANNED_OF_MANY)
    if summary.tally["with profit"] > MOST_RANKED:
        # No row is to be among both the best and the worst.
        summary.best = summary.best.head((summary.tally["with profit"] + 1) // 2)
        summary.worst = summary.worst.drop(summary.best.index, errors="ignore")
    return summary


def prepare_rows(chunk: pd.DataFrame) -> pd.DataFrame:
    """Blank the numbers of rows whose status gives them no policy, and add `gain` and `has_new_price`."""
    has_policy = chunk.status.isin(("optimal", "unprofitable"))
    numbers = {name: chunk[name].where(has_policy & np.isfinite(chunk[name])) for name in NUMBERS}
    return chunk.assign(
        status=chunk.status.where(chunk.status.isin(STATUSES), OTHER_STATUS),
        gain=numbers["profit"] - numbers["profit_at_current_price"],
        has_new_price=(numbers["price"] / chunk.get("current_price", np.nan) - 1).abs() > _SAME_PRICE,
        **numbers,
    )


def _add_rows(summary: ResultsSummary, rows: pd.DataFrame) -> None:
    if len(summary.plan) < MOST_PLANNED:
        summary.plan = (pd.concat([summary.plan, rows]) if len(summary.plan) else rows).head(MOST_PLANNED)
    summary.totals.add(rows)
    _add_to_stores(summary, rows)
    summary.statuses.update(rows.status.value_counts().to_dict())
    summary.tally["with profit"] += int(rows.profit.count())
    is_optimal = rows.status == "optimal"
    summary.evidence.update(rows.evidence[is_optimal].value_counts().to_dict())
    # A price that was planned with the customers who switch needs no warning about them.
    summary.tally["new prices"] += int((is_optimal & rows.has_new_price & rows.switched_demand.isna()).sum())
    summary.tally["own objectives"] += int(rows.objective.count())
    summary.tally["committed"] += int(rows.criterion_value.count())
    summary.tally["joint deliveries"] += int(rows.base_cycle.count())
    summary.tally.update(plan_page_extension().count_rows(rows))

    concern = _rank_concerns(rows)
    summary.concerns.update({CONCERNS[int(at)]: count for at, count in concern.value_counts().items()})
    ranked = rows.assign(concern=concern)
    summary.attention = keep_first(summary.attention, ranked, "concern", MOST_LISTED, ascending=True)
    summary.best = keep_first(summary.best, rows, "profit", MOST_RANKED, ascending=False)
    summary.worst = keep_first(summary.worst, rows, "profit", MOST_RANKED, ascending=True)


def _add_to_stores(summary: ResultsSummary, rows: pd.DataFrame) -> None:
    if summary.stores is None or not (summary.stores or rows.store.any()):
        return
    if len({*summary.stores, *rows.store.unique()}) > MOST_STORES:
        summary.stores = None
        return
    for store, own_rows in rows.groupby("store", sort=False):
        summary.stores.setdefault(store, Totals()).add(own_rows)


def _rank_concerns(rows: pd.DataFrame) -> pd.Series:
    """Return the position in `CONCERNS` of each row's gravest concern, or NaN for a row without one."""
    doubts = {
        "no profit given": rows.profit.isna() & rows.running_cost.isna(),
        "check disagrees": rows.cross_check.isin(["disagree"]),
        "with a note": ~rows.message.isin([""]),
    }
    concern = rows.status.map({name: at for at, name in enumerate(CONCERNS)}).astype(float)
    for name, applies in doubts.items():
        concern = concern.mask(concern.isna() & applies, CONCERNS.index(name))
    return concern


def keep_first(kept: pd.DataFrame, new: pd.DataFrame, by: str, most: int, *, ascending: bool) -> pd.DataFrame:
    """Return the first `most` rows of both frames, in the order of the column `by`."""
    column = new[by].dropna()
    new = new.loc[(column.nsmallest(most) if ascending else column.nlargest(most)).index]
    both = pd.concat([kept, new]) if len(kept) else new
    return both.sort_index().sort_values(by, ascending=ascending, kind="stable").head(most)


def _as_numbers(column: pd.Series, choices: Sequence[str] | None) -> np.ndarray:
    """Convert a column to floats. A word becomes its position among the input's choices."""
    if choices:
        column = column.map({word: at for at, word in enumerate(choices)})
    return column.to_numpy(float)
