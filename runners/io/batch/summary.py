"""Counting what a run found, and wording the summary that closes it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from formulations.inputs import plain_spelling
from formulations.variations.shop_row import ASSUMED_ZERO
from runners.io.tables.cells import quoted
from runners.io.tables.headers import SIMULATED, input_of
from runners.io.tables.layout import Layout
from runners.io.tables.needs import SHOP_ROWS
from runners.io.tables.rows import CheckedRows
from runners.phrases import counted
from runners.results import EVIDENCE, EVIDENCE_KINDS, STATUSES, UNANSWERED, column_name

_EXPLAINED = (*UNANSWERED, "infeasible", "unbounded")
_MESSAGES_SHOWN = 3
_COLUMNS_SHOWN = 40
_SCENARIOS_SHOWN = 20


@dataclass
class Tally:
    """The counts of one chunk or of many. It holds only what JSON can, for the journal."""

    statuses: dict[str, int] = field(default_factory=dict)
    evidence: dict[str, int] = field(default_factory=dict)
    checks: dict[str, int] = field(default_factory=dict)
    worst_gap: float = 0.0
    #: By status: why the first few rows have no plan.
    messages: dict[str, list[str]] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, int] = field(default_factory=dict)
    unused: dict[str, int] = field(default_factory=dict)
    #: How many rows `--simulate` gave a figure.
    simulated: int = 0
    #: Of the optimal rows that `--prove` was for: how many got a bound and how many none, and the widest gap.
    with_bound: int = 0
    without_bound: int = 0
    widest_gap: float = 0.0
    #: For each of the first scenarios: its rows, how many are optimal, and their total profit and running cost.
    totals: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: CheckedRows, results: dict[str, np.ndarray]) -> Self:
        """Count the results of some rows."""
        statuses = Counter(results["status"].tolist())
        messages: dict[str, list[str]] = {}
        for status in sorted(statuses.keys() & _EXPLAINED):
            for row in np.flatnonzero(results["status"] == status)[:_MESSAGES_SHOWN].tolist():
                place = f"{rows.name_row(row)}: "
                messages.setdefault(status, []).append(place + results["message"][row].removeprefix(place))
        gaps = np.empty(0)
        if "global_gap" in results:
            gaps = results["global_gap"][
                (results["status"] == "optimal") & np.isnan(results["optimality_gap"])
            ]
        simulated = [results[name] for name in SIMULATED.values() if name in results]
        return cls(
            statuses=dict(statuses),
            evidence=dict(Counter(map(str, results.get(column_name(EVIDENCE, results), ())))),
            checks=dict(Counter(results["cross_check"].tolist())),
            worst_gap=float(np.fmax.reduce(np.abs(results["cross_check_gap"]), initial=0.0)),
            messages=messages,
            cautions=rows.cautions,
            assumed=rows.assumed,
            unused=rows.unused,
            simulated=int(np.isfinite(simulated).sum()),
            with_bound=int((~np.isnan(gaps)).sum()),
            without_bound=int(np.isnan(gaps).sum()),
            widest_gap=float(np.fmax.reduce(gaps, initial=0.0)),
            totals=_totals_by_scenario(rows.scenarios, results),
        )

    def add(self, other: "Tally") -> None:
        """Add the counts of a later chunk."""
        self.statuses = _add_counts(self.statuses, other.statuses)
        self.evidence = _add_counts(self.evidence, other.evidence)
        self.checks = _add_counts(self.checks, other.checks)
        self.worst_gap = max(self.worst_gap, other.worst_gap)
        for status, messages in other.messages.items():
            self.messages[status] = (self.messages.get(status, []) + messages)[:_MESSAGES_SHOWN]
        self.cautions = other.cautions | self.cautions
        self.assumed = _add_counts(self.assumed, other.assumed)
        self.unused = _add_counts(self.unused, other.unused)
        self.simulated += other.simulated
        self.with_bound += other.with_bound
        self.without_bound += other.without_bound
        self.widest_gap = max(self.widest_gap, other.widest_gap)
        for scenario, amounts in other.totals.items():
            if scenario in self.totals or len(self.totals) <= _SCENARIOS_SHOWN:
                self.totals[scenario] = np.add(self.totals.get(scenario, 0.0), amounts).tolist()

    @property
    def rows(self) -> int:
        return sum(self.statuses.values())

    @property
    def unanswered(self) -> int:
        return sum(self.statuses.get(status, 0) for status in UNANSWERED)

    def lines(self, seconds: float, simulates: bool) -> list[str]:
        """Word the counts. `simulates` tells whether `--simulate` was given."""
        counts = ", ".join(
            f"{self.statuses[status]:,} {status}" for status in STATUSES if status in self.statuses
        )
        lines = [f"{counted(self.rows, 'row')} in {seconds:.1f} s: {counts}"]
        if kinds := [f"{self.evidence[kind]:,} {kind}" for kind in EVIDENCE_KINDS if kind in self.evidence]:
            lines.append(f"evidence: {', '.join(kinds)}")
        agree, disagree = self.checks.get("agree", 0), self.checks.get("disagree", 0)
        if agree or disagree:
            lines.append(
                f"cross-check: {agree:,} agree, {disagree:,} disagree; worst gap {self.worst_gap:.1e}"
            )
        else:
            lines.append("cross-check: no row was compared")
        if self.with_bound:
            lines.append(f"global solver: {self.with_bound:,} bounded; widest gap {self.widest_gap:.1e}")
        if self.without_bound:
            lines.append(f"global solver: no bound for {self.without_bound:,}; see the message column")
        if simulates:
            rest = "; the others have no demand_sd, no plan, or a message that says why"
            lines.append(
                f"simulated: {self.simulated:,} of {self.rows:,}{rest if self.simulated < self.rows else ''}"
            )
        for status in _EXPLAINED:
            # A verdict such as infeasible is an answer and not a fault, so one example of it will do.
            shown = self.messages.get(status, [])[: _MESSAGES_SHOWN if status in UNANSWERED else 1]
            lines += shown
            if more := self.statuses.get(status, 0) - len(shown):
                lines.append(f"and {more:,} more {status}; see the message column")
        for reason, count in self.unused.items():
            lines.append(f"on {counted(count, 'row')}, {reason}")
        return lines + self._assumptions()

    def _assumptions(self) -> list[str]:
        """Say what was assumed for the shops' rows, and for how many where it was not for all."""
        if not self.assumed:
            return []
        shop_rows = self.assumed[SHOP_ROWS]
        worded = {
            name: name if count == shop_rows else f"{name} ({count:,} of them)"
            for name, count in self.assumed.items()
            if name != SHOP_ROWS
        }
        zeros = ", ".join(text for name, text in worded.items() if name in ASSUMED_ZERO)
        others = [text for name, text in worded.items() if name not in ASSUMED_ZERO]
        assumed = "; ".join([f"0 for {zeros}", *others] if zeros else others) or "nothing"
        return [f"assumed for {counted(shop_rows, 'shop row')}: {assumed}"]


def _add_counts(first: dict[str, int], second: dict[str, int]) -> dict[str, int]:
    return dict(Counter(first) + Counter(second))


def _totals_by_scenario(scenarios: list[str], results: dict[str, np.ndarray]) -> dict[str, list[float]]:
    if not scenarios:
        return {}
    numbers = {name: number for number, name in enumerate(dict.fromkeys(scenarios))}
    scenario = np.array([numbers[name] for name in scenarios])
    costs = results.get("running_cost", np.zeros(len(scenarios)))
    amounts = (np.ones(len(scenarios)), results["status"] == "optimal", results["profit"], costs)
    sums = [np.bincount(scenario, np.nan_to_num(amount.astype(float))) for amount in amounts]
    return dict(zip(numbers, np.column_stack(sums).tolist(), strict=True))


def describe_scenarios(tally: Tally, layout: Layout) -> list[str]:
    """Give the total of each scenario by itself. The scenarios are alternatives, so they are never added up."""
    if len(tally.totals) > _SCENARIOS_SHOWN:
        return [f"more than {_SCENARIOS_SHOWN} scenarios; `perishopt report` sets their totals side by side"]
    lines = []
    for scenario, (rows, optimal, profit, cost) in tally.totals.items():
        amounts = [f"total profit {profit:,.7g}"] if profit or not cost else []
        amounts += [f"total running cost {cost:,.7g}"] if cost else []
        lines.append(
            f"scenario {quoted(scenario)}: {', '.join(amounts)}; {optimal:,.0f} of {rows:,.0f} optimal"
        )
    scenarios = layout.scenarios
    # A row without an answer has no profit to count, so the mean would mislead.
    is_complete = not (tally.unanswered or tally.statuses.get("unbounded"))
    if scenarios and tuple(tally.totals) == scenarios.names and len(lines) > 1 and is_complete:
        _, _, profit, cost = np.array(scenarios.probabilities) @ np.array(list(tally.totals.values()))
        means = [f"{name} {mean:,.7g}" for name, mean in (("profit", profit), ("running cost", cost)) if mean]
        lines += [f"expected, with each scenario's own best policy: {', '.join(means)}"] if means else []
    return lines


def describe_columns(layout: Layout) -> list[str]:
    """Say where each input came from, and which columns had no effect."""

    def named(position: int, name: str | None = None) -> str:
        heading = layout.header[position] or layout.kept[position]
        shown = heading if heading.isidentifier() and len(heading) < 60 else quoted(heading)
        return shown if name in (None, input_of(heading, layout.schema)) else f"{shown} as {name}"

    used: dict[int, str | None] = {position: name for name, position in layout.inputs.items()}
    if layout.units.time_column:
        used[layout.units.time_column.position] = None
    used |= {
        at: None for heading, at in layout.own_columns.items() if plain_spelling(heading) in layout.read_names
    }
    lists = {
        "used": [named(position, name) for position, name in used.items()],
        "passed through, not used": [named(at) for at in layout.kept if at not in used],
    }
    for axis in layout.axes:
        lists.setdefault(f"from {axis.origin}", []).append(axis.name)
    lists["unit of time"] = [layout.units.period.name] if layout.units.period else []
    lists["converted"] = [named(layout.inputs[name]) for name in layout.units.conversions]
    return [
        f"{title}: {', '.join(names[:_COLUMNS_SHOWN])}"
        + (f" and {len(names) - _COLUMNS_SHOWN:,} more" if len(names) > _COLUMNS_SHOWN else "")
        for title, names in lists.items()
        if names
    ]
