"""Plan with decisions that are the same in every scenario, and measure what that uncertainty costs.

Four plans are found. Each scenario's own best gives the regret and the worth of perfect information. The committed
plan maximises the criterion. Under its commitments, each scenario then gets the best of its other decisions. Last,
the plan for the mean inputs is tried in every scenario.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.links.commitment import COMMITMENT, Criterion, ScenarioTotal, add_criterion
from formulations.links.statement import Link, ModelPart, PlanStatement
from runners.engine.problem import Extension, GroupProblem, build_problem
from runners.plans import Scenarios
from runners.plans.best import Plan, Workplace, find_plan, require_links_met
from runners.plans.link_table import Members, positions_by_label, separate_plans
from runners.plans.row_models import RowError
from runners.plans.stating import LinkedTable, StatedPlan
from runners.results import Columns

#: How many plans of the table are found, for the progress bar.
STAGES = 4
_OWN_DECISIONS = ("price", "stockout_time", "cycle_length")
_SYMBOLS = {"p": "price", "t1": "stockout_time", "T": "cycle_length"}
#: States a table's links, and returns them with the rows' problems.
Stating = Callable[[LinkedTable, Sequence[GroupProblem]], tuple[StatedPlan, Sequence[GroupProblem]]]


@dataclass(frozen=True)
class CommitmentOutcome:
    """What a commitment comes to, at one point of `--vary`. Each figure is summed over the separate plans."""

    committed: tuple[str, ...]
    criterion: str
    #: The criterion's value, and what it would gain if each scenario were known beforehand.
    value: float
    perfect_information_gain: float
    #: What it would lose under the commitments that are best for the mean inputs. NaN if those were not found.
    mean_inputs_loss: float
    #: That loss leaves out so many separate plans, whose commitments for the mean inputs fail in some scenario.
    impossible_at_mean: int


class CommittedPlan(NamedTuple):
    plan: Plan
    #: The slopes of the criterion.
    shadow_prices: Mapping[Link, float]
    names: tuple[str, ...]
    columns: Columns
    outcomes: tuple[CommitmentOutcome, ...]


class _Outlook(NamedTuple):
    """One separate plan across its scenarios."""

    members: Members
    #: The rows of each scenario, and its probability.
    rows: list[np.ndarray]
    probabilities: np.ndarray

    def totals(self, earnings: np.ndarray) -> np.ndarray:
        return np.array([earnings[rows].sum() for rows in self.rows])


class Commitment:
    """The decisions that a table's rows commit to, and the criterion that chooses them."""

    def __init__(self, table: LinkedTable, groups: Sequence[GroupProblem], stated: StatedPlan) -> None:
        if table.scenarios is None:
            raise InputError("commit makes decisions the same in every scenario, so it needs scenarios")
        self._table, self._groups, self._stated, self._scenarios = table, groups, stated, table.scenarios
        self.criterion = Criterion.parse(table.linking.criterion or "mean")
        #: By decision, the rows that have it.
        self._has = _committed_decisions(table, groups)
        self.names = tuple(self._has)
        for extension in Extension.registered():
            extension.check_commitment(table.problem, self.names)
        items, self._unit_of = np.unique(
            table.points * (self._scenarios.item.max() + 1) + self._scenarios.item, return_inverse=True
        )
        self._units = positions_by_label(self._unit_of, items.size)
        self._probabilities = np.asarray(self._scenarios.probabilities, float)[self._scenarios.scenario]

    def solve(self, state: Stating, workplace: Workplace) -> CommittedPlan:
        free = find_plan(self._groups, self._stated.statement, workplace)
        require_links_met(self._groups, free)
        best = self._earnings(free)
        statement, outlooks = self.statement(best)
        plan = committed = find_plan(self._groups, statement, workplace)
        require_links_met(self._groups, committed)
        if self.criterion.name == "mean" and self._probabilities.all():
            workplace.advance(statement.size)
        else:
            plan = self._best_of_the_rest(committed, outlooks, workplace)
        shadow_prices = dict(zip(statement.links, committed.shadow_prices.tolist(), strict=True))

        earnings, at_mean = self._earnings(plan), self._at_mean_inputs(state, outlooks, workplace)
        figures, shares = np.zeros((len(outlooks), 3)), np.zeros(statement.size)
        for line, outlook in zip(figures, outlooks, strict=True):
            odds = outlook.probabilities, outlook.totals(best)
            line[:] = [
                self.criterion.value(outlook.totals(each), *odds) for each in (earnings, best, at_mean)
            ]
            for rows in outlook.rows:
                shares[rows] = line[0] / rows.size
        points = self._table.points[[outlook.members.rows[0] for outlook in outlooks]]
        columns = {
            "regret": best - earnings,
            "criterion": np.full(statement.size, str(self.criterion), dtype=object),
            "committed": np.full(statement.size, ";".join(self.names), dtype=object),
            "criterion_value": shares,
        }
        outcomes = tuple(self._outcome(*figures[points == point].T) for point in np.unique(points))
        return CommittedPlan(plan, shadow_prices, self.names, columns, outcomes)

    def _outcome(self, values: np.ndarray, informed: np.ndarray, at_mean: np.ndarray) -> CommitmentOutcome:
        is_possible = ~np.isnan(at_mean)
        loss = float((values - at_mean)[is_possible].sum()) if is_possible.any() else np.nan
        gain = float((informed - values).sum())
        return CommitmentOutcome(
            self.names, str(self.criterion), float(values.sum()), gain, loss, int((~is_possible).sum())
        )

    def _earnings(self, plan: Plan) -> np.ndarray:
        return self._stated.earnings(plan.profits, plan.values())

    def _in_units(self) -> PlanStatement:
        """Return the statement in which each item is kept or left out in all its scenarios together."""
        statement = self._stated.statement.copy()
        statement.units = self._unit_of
        statement.must_stay = np.isin(self._unit_of, self._unit_of[statement.must_stay])
        return statement

    def _committed_rows(self) -> Iterator[tuple[str, int, np.ndarray]]:
        """Yield each decision with each unit that has it, and the rows of that unit which do."""
        for name, has in self._has.items():
            yield from (
                (name, unit, rows[has[rows]]) for unit, rows in enumerate(self._units) if has[rows].any()
            )

    def statement(self, best: np.ndarray) -> tuple[PlanStatement, list[_Outlook]]:
        """State the committed plan. `best` is what each row earns in its scenario's own best plan."""
        statement = self._in_units()
        variables, outlooks = list(statement.variables), []
        for members in separate_plans(statement):
            numbers, labels = np.unique(self._scenarios.scenario[members.rows], return_inverse=True)
            rows = [members.rows[each] for each in positions_by_label(labels, numbers.size)]
            probabilities = self._probabilities[[each[0] for each in rows]]
            if not np.isclose(probabilities.sum(), 1):
                self._table.warn(
                    "where a scenario leaves an item no valid row, its other scenarios share that probability"
                )
            outlook = _Outlook(members, rows, probabilities / (probabilities.sum() or 1.0))
            own = [variables[index] for index in members.variables]
            totals = [
                ScenarioTotal(
                    probability,
                    each,
                    [one for one in own if statement.variables[one] and one.row in each],
                    total,
                )
                for probability, each, total in zip(
                    outlook.probabilities, rows, outlook.totals(best), strict=True
                )
            ]
            add_criterion(statement, self.criterion, totals)
            outlooks.append(outlook)
        for name, _, of_item in self._committed_rows():
            statement.make_same(COMMITMENT, ModelPart(name), of_item, name)
        return statement, outlooks

    def _under(self, decisions: Mapping[str, np.ndarray], kept: np.ndarray, workplace: Workplace) -> Plan:
        """Return each scenario's best plan if these units are kept, with these values of the committed decisions."""
        statement = self._in_units()
        statement.must_stay = kept[self._unit_of]
        statement.stays_out = ~statement.must_stay
        for name, unit, rows in self._committed_rows():
            if kept[unit] and not np.isnan(decisions[name][unit]):
                statement.hold(COMMITMENT, ModelPart(name), rows, decisions[name][unit])
        return find_plan(self._groups, statement, workplace)

    def _best_of_the_rest(self, committed: Plan, outlooks: Sequence[_Outlook], workplace: Workplace) -> Plan:
        """Give each scenario its best other decisions. The criterion leaves them open where it does not count."""
        decisions, kept = self._decisions(committed, self._unit_of)
        plan = self._under(decisions, kept, workplace)
        plan.reasons = committed.reasons
        before, after = self._earnings(committed), self._earnings(plan)
        has_failed = _failed_rows(plan)
        for outlook in outlooks:
            rows = outlook.members.rows
            falls_short = (
                outlook.totals(after) < outlook.totals(before) - 1e-6 * np.abs(outlook.totals(before)).max()
            )
            if has_failed[rows].any() or falls_short.any():
                plan.take_policies(committed, rows, outlook.members.variables)
        return plan

    def _decisions(self, plan: Plan, unit_of: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return by unit the values of the committed decisions in a plan, and whether it is kept."""
        decisions = {name: np.full(len(self._units), np.nan) for name in self.names}
        for name, by_unit in decisions.items():
            values = plan.models.output(plan.policies, name)
            by_unit[unit_of[~np.isnan(values)]] = values[~np.isnan(values)]
        return decisions, np.bincount(unit_of, plan.policies.kept) > 0

    def _at_mean_inputs(
        self, state: Stating, outlooks: Sequence[_Outlook], workplace: Workplace
    ) -> np.ndarray:
        """Return what each row earns under the commitments that are best for the mean inputs; NaN if those fail."""
        try:
            table = self._mean_table()
            stated, groups = state(
                table, table.unedited_groups if table.linking.link else table.problem.groups
            )
            at_mean = find_plan(groups, stated.statement, Workplace(workplace.map_parts))
            plan = self._under(*self._decisions(at_mean, np.arange(len(self._units))), workplace)
        except InputError as error:
            reason = error.reason if isinstance(error, RowError) else error
            self._table.warn(f"no plan for the mean inputs could be compared: {reason}")
            return np.full(self._unit_of.size, np.nan)
        earnings, has_failed = self._earnings(plan), _failed_rows(plan) | _failed_rows(at_mean)[self._unit_of]
        for outlook in outlooks:
            if has_failed[outlook.members.rows].any():
                earnings[outlook.members.rows] = np.nan
        return earnings

    def _mean_table(self) -> LinkedTable:
        """Return the table that has each item once at each point, with the mean of each number that it is given."""
        table, firsts = self._table, np.array([rows[0] for rows in self._units])

        def mean(column: Any) -> np.ndarray:
            cells = np.asarray(column, dtype=None if isinstance(column, np.ndarray) else object)
            if cells.dtype == object and not all(isinstance(cell, float | int) for cell in cells):
                return cells[firsts]
            numbers = cells.astype(float)
            weights = np.where(np.isnan(numbers), 0.0, self._probabilities)
            # As a change from the first scenario's, a number that is the same in all keeps its digits.
            first = np.nan_to_num(numbers[firsts])
            changes = np.nan_to_num(numbers - first[self._unit_of])
            return first + np.bincount(self._unit_of, weights * changes) / np.bincount(self._unit_of, weights)

        with np.errstate(all="ignore"):
            inputs, cells = (
                {name: mean(each) for name, each in given.items()}
                for given in (table.problem.columns, table.cells)
            )
            limits: dict[str, Any] = {
                name: mean(each)
                for name in ("space", "budget")
                if isinstance(each := getattr(table.linking, name), np.ndarray)
            }
        records = table.problem.records and [
            {
                name: cells[name][unit] if name in cells and isinstance(cell, float) else cell
                for name, cell in table.record(row).items()
            }
            for unit, row in enumerate(firsts.tolist())
        ]
        points = table.points[firsts]
        return LinkedTable(
            build_problem(inputs, table.problem.options, records),
            replace(table.linking, **limits),
            cells,
            table.labels,
            Scenarios(["the mean inputs"], [1.0], 0 * points, self._scenarios.item[firsts], points),
            lambda row: table.name_row(int(firsts[row])),
        )


def _failed_rows(plan: Plan) -> np.ndarray:
    """Return which rows have a link that the plan misses, or were not solved at all."""
    has_failed = plan.is_unsolved.copy()
    for index in np.flatnonzero(plan.excess):
        has_failed[plan.statement.links[index].rows()] = True
    return has_failed


def _committed_decisions(table: LinkedTable, groups: Sequence[GroupProblem]) -> dict[str, np.ndarray]:
    """Return the decisions that the user commits to, each with the mask of the rows that have it."""
    size = table.problem.size
    has = {name: np.ones(size, bool) for name in _OWN_DECISIONS}
    has["price"] = table.problem.values["cost_only"] != "yes"
    for group in groups:
        added = [
            decision.name
            for variation in group.items.formulation.variations
            for decision in variation.decisions
        ]
        for name in (*added, *group.variables):
            has.setdefault(name, np.zeros(size, bool))[group.rows] = True

    given = table.linking.commit
    typed = [
        name
        for text in ([given] if isinstance(given, str) else given)
        for name in str(text).replace(",", " ").replace(";", " ").split()
    ]
    if "all" in map(str.lower, typed):
        return {name: rows for name, rows in has.items() if rows.any()}
    has["order_quantity"] = np.ones(size, bool)
    names = [_SYMBOLS.get(name) or (name if name in has else name.lower()) for name in typed]
    for name in names:
        if name not in has:
            nearest = get_close_matches(name, has, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"give all, or any of {', '.join(has)}"
            raise InputError(f"commit names {name}, which is no decision of these rows; {hint}")
        if not has[name].any():
            raise InputError(f"commit names {name}, which a cost_only row does not decide")
    return {name: has[name] for name in names}
