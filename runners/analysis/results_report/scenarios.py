"""Set the scenarios of a table of results side by side, and draw the trade-off over a limit that was varied.

Each scenario, and each point of a sweep, is a plan of its own. Nothing here adds up two plans.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from runners.analysis.pages.figures import (
    BLACK,
    BLUE,
    ORANGE,
    bar_chart,
    legend_above,
    new_figure,
    plain,
    series_style,
    shorten,
)
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable
from runners.analysis.pages.wording import (
    Words,
    amount,
    brief,
    listed,
    money,
    name_axis,
    per_time,
    percent,
    price,
    signed,
    span,
)
from runners.analysis.results_report.summary import MOST_MATCHED, ResultsSummary, Totals, name_item
from runners.io.tables.results_reader import LABELS, MONEY_COLUMN_PREFIX, ResultsTable
from runners.phrases import counted
from runners.results import SHADOW_PREFIX

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: More plans than this are a sweep to be plotted, and too many to set side by side.
MOST_PLANS = 200
_MOST_MOVERS, _MOST_BARS, _MOST_CURVES = 15, 30, 6
#: Two figures within this share of each other differ only by a solver's rounding.
_ROUNDING = 1e-6
#: The decisions that are compared, each with its heading and its format.
_POLICY: dict[str, tuple[str, Callable[[float], str]]] = {
    "price": ("price", price),
    "cycle_length": ("order every", span),
    "order_quantity": ("order size", amount),
}
_CRITERIA = {
    "mean": "the expected profit",
    "worst": "the least profit of any scenario",
    "regret": "the least, over the scenarios, of the profit less the best for that scenario alone",
}


@dataclass
class _PlanFigures:
    """The totals of one scenario, or of one point of a sweep."""

    #: Its first row, as `itertuples` gives it.
    first: Any
    totals: Totals = field(default_factory=Totals)
    #: Over the optimal rows: the money, the regret, and the shadow prices of the rows' own limits.
    sums: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    stocked: int = 0
    #: The rows that have neither a plan nor the verdict that they do not pay.
    unsettled: int = 0

    @property
    def earned(self) -> float:
        """The total profit, less the running cost of the rows without a price."""
        return self.totals.sums["profit"] - self.totals.sums["running_cost"]


@dataclass(frozen=True)
class TradeOff:
    """The plans along one varied number, with all else held. The arrays follow its rising values."""

    #: What else sets these plans apart from those of other curves.
    label: str
    values: np.ndarray
    #: The total profit less running costs, and its slope by the shadow prices.
    earned: np.ndarray
    slopes: np.ndarray


class ScenarioComparison:
    """The plans of a table of alternatives. Each chunk that is added has the column `plan`, which names them."""

    def __init__(self, table: ResultsTable, summary: ResultsSummary) -> None:
        self._summary, self._money = summary, table.money
        self._input_spellings = {*table.inputs, *(entry.symbol for entry in table.inputs.values())}
        self._own_limits = [name for name in table.priced if name in table.inputs]
        self._plans: dict[str, _PlanFigures] = {}
        self._policies: list[pd.DataFrame] = []
        self._is_all_cost = summary.is_all_cost

    def add(self, rows: pd.DataFrame) -> None:
        summed = [MONEY_COLUMN_PREFIX + name for name in self._money] + ["regret", "criterion_value"]
        summed += [SHADOW_PREFIX + name for name in self._own_limits]
        for name, own_rows in rows.groupby("plan", sort=False):
            if name not in self._plans:
                self._plans[name] = _PlanFigures(next(own_rows.itertuples()))
            plan, stocked = self._plans[name], own_rows[own_rows.status == "optimal"]
            plan.totals.add(own_rows)
            plan.stocked += len(stocked)
            plan.unsettled += int((~own_rows.status.isin(("optimal", "unprofitable"))).sum())
            for column, total in stocked[summed].sum().items():
                plan.sums[column] += total
        if self._summary.rows <= MOST_MATCHED:
            self._policies.append(rows[["plan", *LABELS, "status", *_POLICY, "profit", "running_cost"]])

    def section(self) -> Section:
        """Return the section of the page: the tables of `describe`, with a chart and any warning."""
        totals, *others = self.describe()
        chart = self.draw_totals()
        caption = "Each bar is the total of one scenario."
        notices = [Notice(text) for text in self._list_cautions()]
        return Section(
            "Scenarios side by side", [totals, *notices, *([Plot(chart, caption)] if chart else []), *others]
        )

    def describe(self) -> Words:
        """Return the tables that compare the plans, each followed by its explanation."""
        return [self._list_totals(), *self._describe_commitment(), *self._list_money(), *self._list_movers()]

    def describe_for_print(self) -> Words:
        totals, *others = self.describe()
        return [totals, *self._list_cautions(), *others]

    def _list_totals(self) -> TextTable:
        plans = list(self._plans.values())
        columns = {
            "scenario": [shorten(name, 80) for name in self._plans],
            "probability": [_show(plan.first.probability, brief) for plan in plans],
        }
        if self._is_one_item:
            columns["status"] = ["-" if plan.stocked else plan.first.status for plan in plans]
            for name, (heading, show) in (_POLICY | {"objective": ("objective", brief)}).items():
                columns[heading] = [_show(getattr(plan.first, name), show) for plan in plans]
        elif any(plan.stocked < plan.totals.rows for plan in plans):
            columns["stocked"] = [f"{plan.stocked:,} of {plan.totals.rows:,}" for plan in plans]
        measures = [name for name in ("profit", "running_cost") if self._summary.totals.counts[name]]
        for name in measures:
            # A plan of which no row has an answer has no total, and not a total of 0.
            totals = [
                math.nan if each.unsettled == each.totals.rows else each.totals.sums[name] for each in plans
            ]
            heading, which = name.replace("_", " "), " in cost" if name != measures[0] else ""
            columns[heading] = [money(total) for total in totals]
            columns[f"change{which}"] = ["", *(signed(_change(totals[0], total)) for total in totals[1:])]
            columns[f"change{which}, %"] = [
                "",
                *(_show_percent_change(totals[0], total) for total in totals[1:]),
            ]
        columns["fill rate"] = [_show(plan.totals.fill_rate.value, percent) for plan in plans]
        columns["waste"] = [_show(plan.totals.waste_share.value, percent) for plan in plans]
        if plans[0].first.criterion:
            columns["regret"] = [
                money(_change(plan.earned, plan.earned + plan.sums["regret"])) for plan in plans
            ]
            if not self._has_one_criterion_value:
                columns["criterion"] = [money(plan.sums["criterion_value"]) for plan in plans]
        caption = f"Each scenario's totals {per_time(self._summary.time_unit)}, and the change from the first"
        return TextTable(
            list(columns), list(zip(*columns.values(), strict=True)), caption
        ).without_empty_columns()

    @property
    def _is_one_item(self) -> bool:
        return all(plan.totals.rows == 1 for plan in self._plans.values())

    @property
    def _has_one_criterion_value(self) -> bool:
        first, *others = (plan.sums["criterion_value"] for plan in self._plans.values())
        return not any(_change(first, other) for other in others)

    def _list_cautions(self) -> list[str]:
        """Say where the totals do not cover the same rows."""
        cautions = []
        if len({plan.totals.rows for plan in self._plans.values()}) > 1:
            cautions.append(
                "The scenarios do not have the same number of rows, so their totals may not compare."
            )
        if names := [shorten(name, 40) for name, plan in self._plans.items() if plan.unsettled]:
            which = listed(names) if len(names) <= _MOST_CURVES else f"{len(names)} scenarios"
            cautions.append(
                f"Some rows have no answer in {which}, and add nothing to the totals there. "
                "Their status and message say why."
            )
        return cautions

    def _describe_commitment(self) -> Words:
        plan = next(iter(self._plans.values()))
        if not (criterion := plan.first.criterion):
            return []
        kind, _, share = criterion.partition(":")
        meaning = (
            f"the mean profit in the worst {share} of the probability"
            if kind == "cvar"
            else _CRITERIA.get(kind)
        )
        decisions = plan.first.committed.replace("_", " ").split(";")
        committed = "every decision" if decisions == ["all"] else listed(decisions)
        text = f"The scenarios share one choice of {shorten(committed, 200)}. "
        text += f"The criterion is '{shorten(criterion, 40)}'"
        text += f", which maximises {shorten(meaning, 120)}." if meaning else "."
        if self._has_one_criterion_value:
            value = f"{money(plan.sums['criterion_value'])} {per_time(self._summary.time_unit)}"
            text += f" Summed over the items or linked plans, it is {value}."
        return [f"{text} 'Regret' is how much more a plan for that scenario alone would have earned."]

    def _list_money(self) -> Words:
        """List the revenue and each cost in the first scenario, and then how each of the others changes them."""
        (first_name, first), *others = self._plans.items()
        columns = [MONEY_COLUMN_PREFIX + name for name in self._money]
        columns = [name for name in columns if any(plan.sums[name] for plan in self._plans.values())]
        if not columns:
            return []
        rows = [[shorten(first_name, 80), *(money(first.sums[column]) for column in columns)]]
        for name, plan in others:
            changes = (_change(first.sums[column], plan.sums[column]) for column in columns)
            rows.append([shorten(name, 80), *map(signed, changes)])
        header = [
            "scenario",
            *(shorten(name.removeprefix(MONEY_COLUMN_PREFIX).replace("_", " "), 40) for name in columns),
        ]
        return [
            TextTable(
                header,
                rows,
                "The revenue and each cost in the first scenario, and their changes in the others",
            )
        ]

    def _list_movers(self) -> Words:
        if self._is_one_item:
            return []
        if not self._policies:
            return [
                f"The rows whose policy moves most are listed only for tables of up to {MOST_MATCHED:,} rows."
            ]
        movers, unmatched = _find_movers(pd.concat(self._policies))
        notes = (
            [f"The first scenario has no item of the same name for {counted(unmatched, 'row')}."]
            if unmatched
            else []
        )
        if movers.empty:
            return ["No item's price, cycle or order differs from the first scenario's.", *notes]
        measure = "running_cost" if self._is_all_cost else "profit"
        shown = _POLICY | {measure: (measure.replace("_", " "), money)}
        rows = [
            [
                name_item(row) or f"item {row.occurrence + 1:,}",
                shorten(row.plan, 80),
                *(
                    _show_move(getattr(row, f"{name}_first"), getattr(row, name), show)
                    for name, (_, show) in shown.items()
                ),
            ]
            for row in movers.itertuples()
        ]
        header = ["item", "scenario", *(heading for heading, _ in shown.values())]
        table = TextTable(header, rows, "The items whose policy moves most", text_columns=(0, 1))
        legend = (
            "Each item is shown in the scenario that moves it furthest from the first, by the largest relative "
            "change in its price, cycle or order. 'None' means that it is not stocked."
        )
        return [table.without_empty_columns(), legend, *notes]

    def draw_totals(self) -> "Figure | None":
        """Draw each scenario's total as a bar. A sweep gets none, as its trend shows the same."""
        plans = {name: plan for name, plan in self._plans.items() if plan.unsettled < plan.totals.rows}
        if not 1 < len(plans) <= _MOST_BARS or self._summary.swept:
            return None
        totals = [-plan.earned if self._is_all_cost else plan.earned for plan in plans.values()]
        colours = [BLUE if total > 0 else ORANGE for total in totals]
        return bar_chart(list(plans), totals, list(map(money, totals)), colours, self._axis_label)

    @property
    def _axis_label(self) -> str:
        measure = "total running cost" if self._is_all_cost else "total profit"
        if self._summary.totals.counts["running_cost"] and not self._is_all_cost:
            measure = "profit less running costs"
        return name_axis(measure, self._summary.time_unit)

    def find_trade_offs(self, rules: Mapping[str, pd.DataFrame]) -> dict[str, list[TradeOff]]:
        """Return the curves over each varied number that is a limit. `rules` is from `LinkReport.list_limits`."""
        lines: defaultdict[tuple[str, str], dict[float, str]] = defaultdict(dict)
        for name, plan in self._plans.items():
            words, settings = _split_settings(name)
            for varied, value in settings.items():
                others = [
                    *words,
                    *(f"{other}={level:g}" for other, level in settings.items() if other != varied),
                ]
                if not plan.unsettled:
                    lines[varied, ", ".join(others)][value] = name
        curves: defaultdict[str, list[TradeOff]] = defaultdict(list)
        for (varied, held), names_by_value in lines.items():
            values = np.array(sorted(names_by_value))
            names = [names_by_value[value] for value in values]
            if len(values) > 1 and (slopes := list(self._find_slopes(varied, values, names, rules))):
                earned = np.array([self._plans[name].earned for name in names])
                total = np.sum(slopes, axis=0) if self._prices_its_total else np.full(len(values), np.nan)
                curves[varied].append(TradeOff(held, values, earned, total))
        return dict(curves)

    @property
    def _prices_its_total(self) -> bool:
        """Whether the shadow prices are slopes of a plan's total, and not of an own objective or of a criterion."""
        return not (self._summary.tally["own objectives"] or self._summary.tally["committed"])

    def _find_slopes(
        self, varied: str, values: np.ndarray, names: list[str], rules: Mapping[str, pd.DataFrame]
    ) -> Iterator[np.ndarray]:
        """Yield what each limit that follows the varied number adds to the slope of the total, at each value."""
        if varied in self._own_limits:
            yield np.array([self._plans[name].sums[SHADOW_PREFIX + varied] for name in names])
        elif re.sub("_(factor|change)$", "", varied) in self._input_spellings:
            # Such an input also moves the profit directly, so a shadow price would be only a part of the slope.
            return
        for groups in rules.values():
            limits, shadows = (
                groups.pivot(index="group", columns="plan", values=column)
                .reindex(columns=names)
                .to_numpy(float)
                for column in ("limit", "shadow")
            )
            if (rates := _find_rates(limits, values)).any():
                # A row that is not stocked has no limit, and adds nothing to the slope.
                moves = np.isfinite(limits) & (rates != 0)[:, None]
                yield (rates[:, None] * np.where(moves, shadows, 0)).sum(axis=0)

    def draw_trade_off(self, varied: str, curves: list[TradeOff]) -> "Figure":
        """Draw the total against a limit, with a short tangent from the shadow price at each point."""
        figure, axes = new_figure(varied, self._axis_label)
        sign = -1 if self._is_all_cost else 1
        for index, curve in enumerate(curves[:_MOST_CURVES]):
            style: dict[str, Any] = series_style(index) | {"markersize": 5, "linewidth": 1.2}
            axes.plot(curve.values, sign * curve.earned, label=plain(curve.label or "best plan"), **style)
        for index, curve in enumerate(curves[:_MOST_CURVES] if self._prices_its_total else []):
            steps = 0.35 * np.diff(curve.values).min() * np.array([-1, 1, np.nan])
            across = curve.values[:, None] + steps
            up = sign * (curve.earned[:, None] + _finite(curve.slopes)[:, None] * steps)
            label = None if index else "slope: the shadow price"
            axes.plot(across.ravel(), up.ravel(), color=BLACK, linewidth=1.8, alpha=0.6, label=label)
        legend_above(figure, columns=2)
        return figure

    def list_trade_off(self, varied: str, curves: list[TradeOff]) -> TextTable:
        sign, measure = (-1, "running cost") if self._is_all_cost else (1, "profit")
        rows = [
            [shorten(curve.label, 80), f"{value:.10g}", money(sign * earned), _show(sign * slope, brief)]
            for curve in curves
            for value, earned, slope in zip(curve.values, curve.earned, _finite(curve.slopes), strict=True)
        ]
        header = ["scenario", shorten(varied, 40), f"total {measure}", "slope"]
        return TextTable(header, rows, f"The trade-off over {shorten(varied, 40)}").without_empty_columns(
            keep=("slope",)
        )

    def trade_off_section(self, trade_offs: Mapping[str, list[TradeOff]]) -> Section:
        blocks: list[Block] = []
        for varied, curves in trade_offs.items():
            caption = f"Each point is the best plan at that {shorten(varied, 40)}. "
            if self._prices_its_total:
                caption += "The short line through it has the slope that the shadow prices of the moving limits give."
            else:
                caption += "No slope is drawn, as these plans maximise something other than this total."
            if len(curves) > _MOST_CURVES:
                caption += f" These are the first {_MOST_CURVES} of {len(curves)} curves."
            blocks += [
                Plot(self.draw_trade_off(varied, curves), caption),
                self.list_trade_off(varied, curves),
            ]
        return Section("Trade-offs", blocks)


def _split_settings(plan: str) -> tuple[list[str], dict[str, float]]:
    """Split a plan's name, such as "heat, room_size=300", into its plain words and the numbers that it sets."""
    words, settings = [], {}
    for part in filter(None, plan.split(", ")):
        name, _, text = part.partition("=")
        try:
            settings[name] = float(text)
        except ValueError:
            words.append(part)
    return words, settings


def _find_rates(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how fast each group's limit follows the varied number, or 0. `limits` is [group, value].

    A limit follows the number if it is a multiple or a shift of it. A right side that holds a decision, as in a
    price ladder, also moves from plan to plan, but is neither.
    """
    limit = np.ma.masked_invalid(limits)
    value = np.ma.masked_array(np.broadcast_to(values, limits.shape), limit.mask)
    rounding = _ROUNDING * abs(limit).max(axis=1)
    factors = (limit * value).sum(axis=1) / (value**2).sum(axis=1)
    is_multiple = abs(limit - factors[:, None] * value).max(axis=1) <= rounding
    is_shift = np.ma.ptp(limit - value, axis=1) <= rounding
    rates = np.ma.where(is_shift, 1.0, np.ma.where(is_multiple, factors, 0.0)).filled(0)
    return np.where(limit.count(axis=1) > 1, rates, 0)


def _find_movers(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Return the items that move furthest from the first plan, and the number of rows that it has no match for.

    The first plan's figures are in the columns that end in `_first`.
    """
    figures = [*_POLICY, "profit", "running_cost"]
    rows = rows.assign(
        occurrence=rows.groupby(["plan", *LABELS], sort=False).cumcount(),
        **{name: rows[name].where(rows.status == "optimal") for name in figures},
    )
    key, is_first = [*LABELS, "occurrence"], rows.plan == rows.plan.iloc[0]
    pairs = rows[~is_first].merge(rows[is_first][[*key, *figures]], on=key, suffixes=("", "_first"))
    before, after = (pairs[[name + suffix for name in _POLICY]].to_numpy() for suffix in ("_first", ""))
    with np.errstate(all="ignore"):
        moves = np.abs(np.log(after / before))
    # To be stocked in only one of the two plans is the largest move of all.
    moves = np.where(np.isnan(before) != np.isnan(after), np.inf, np.where(np.isnan(moves), 0, moves))
    pairs = pairs.assign(move=moves.max(axis=1, initial=0)).sort_values(
        "move", ascending=False, kind="stable"
    )
    return pairs[pairs.move > _ROUNDING].drop_duplicates(key).head(_MOST_MOVERS), int(
        (~is_first).sum()
    ) - len(pairs)


def _change(before: float, after: float) -> float:
    return 0.0 if math.isclose(before, after, rel_tol=_ROUNDING) else after - before


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _show(value: float, show: Callable[[float], str]) -> str:
    return "-" if math.isnan(value) else show(value)


def _show_percent_change(before: float, after: float) -> str:
    return _show(_change(before, after) / abs(before), "{:+.1%}".format) if before else "-"


def _show_move(before: float, after: float, show: Callable[[float], str]) -> str:
    texts = ["none" if math.isnan(value) else show(value) for value in (before, after)]
    return _show(before, show) if texts[0] == texts[1] else " → ".join(texts)
