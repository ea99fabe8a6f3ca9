"""Check a finished plan against its rules, and write what it came to: result columns, and a summary."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from formulations.links.commitment import COMMITMENT
from formulations.links.statement import Link, ModelPart, Operand, PlanVariable, RowFormula, RowSum
from formulations.links.switching import GAINING_INPUT
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.phrases import as_message
from runners.plans import SHARED_LIMITS
from runners.plans.best import Plan
from runners.plans.search import CLOSED_GAP
from runners.plans.stating import Clause, LinkedTable, StatedPlan
from runners.results import (
    EVIDENCE,
    MONEY_PREFIX,
    POLICY_COLUMNS,
    RENAMED_PREFIX,
    SEARCHED,
    SHADOW_PREFIX,
    VALUE_PREFIX,
    Columns,
)

LEFT_OUT_BY = "left_out_by"
#: A rule holds if it is missed by no more than this share of its sides and terms.
_HOLDS = 1e-6
#: Numbers that differ by less than this share differ only by the solver's precision.
_SAME = 1e-9
_ROUNDING = 1e-12
#: A gap is shown as a percentage from this size on.
_READABLE_GAP = 1e-4


@dataclass(frozen=True)
class RuleOutcome:
    """How a rule stands in one group. Of a rule on pairs of rows, this is the tightest pair."""

    name: str
    group: str
    use: float
    limit: float
    #: What the total gains as the right side is raised by one. NaN for same(x), and where it has no slope.
    shadow_price: float
    binds: bool
    holds: bool
    #: The rule is same(x).
    is_same: bool = False


@dataclass(frozen=True)
class ScenarioOutcome:
    """What the plan of a table, or of one of its scenarios, comes to."""

    name: str
    total_profit: float
    #: No plan that meets the rules earns more. It is inf where the plan does not separate by multipliers.
    dual_bound: float
    #: (dual_bound − total_profit) / |total_profit|.
    gap: float
    rules: tuple[RuleOutcome, ...]
    #: The positions of the rows that would pay alone, but are not worth what they would take.
    dropped: tuple[int, ...]
    #: What `link` adds to the rows' own costs. The total bears it, and no row's profit does.
    extra_cost: float = 0.0
    #: The total once the shops have been simulated, if there are any.
    simulated_profit: float | None = None


class RuleSum(NamedTuple):
    """A rule as a simulation takes it: the rows' amounts add up to no more than the bound."""

    name: str
    rows: np.ndarray
    amounts: np.ndarray
    bound: float
    #: Gives a row's amount from the parts of a simulated plan.
    amount: Callable[[int, Mapping[str, float]], float]


@dataclass
class FinishedPlan:
    """A plan as its results show it. It is also what a formulation's last step, such as a simulation, is given."""

    table: LinkedTable
    stated: StatedPlan
    plan: Plan
    #: By link, and the rows that a commitment ties to other scenarios.
    shadow_prices: Mapping[Link, float]
    committed: Sequence[str] = ()
    #: The rows whose terms a last step has replaced.
    _recorded: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.kept, self._values = self.plan.policies.kept, self.plan.values()
        self._terms = self.plan.term_values()
        self._usual_sizes = dict(zip(self.plan.statement.links, self.plan.usual_sizes, strict=True))
        self._reads = dict(zip(self._terms, self.plan.models.table.reads.T, strict=True))

    # What a last step reads and calls.

    @cached_property
    def linked(self) -> np.ndarray:
        """The rows that keep their price. A shared room or budget alone leaves a shop free to choose it."""
        linked = np.zeros(self.kept.size, bool)
        for link in self.plan.statement.links:
            if link.name not in SHARED_LIMITS:
                linked[link.rows()] = True
        return linked & self.kept

    @cached_property
    def keeps_cycle(self) -> np.ndarray:
        """The rows that also keep their cycle, which are all but those with only a committed price."""
        keeps = np.full(self.kept.size, "cycle_length" in self.committed)
        for link in self.plan.statement.links:
            if link.name not in (*SHARED_LIMITS, COMMITMENT):
                keeps[link.rows()] = True
        return keeps

    @cached_property
    def switched_demand(self) -> np.ndarray | None:
        """The demand that each row gains from its substitutes; NaN for a row that has none."""
        freed = list(self.plan.statement.freed)
        if GAINING_INPUT not in freed:
            return None
        gain = self.plan.policies.freed[:, freed.index(GAINING_INPUT)].copy()
        for solution in self.plan.alone:
            gain[solution.problem.rows] -= solution.problem.items.values[GAINING_INPUT]
        return gain

    @cached_property
    def sums(self) -> list[RuleSum]:
        """The linear rules whose terms a simulation may change."""
        sums = []
        for link in (clause.link for clause in self.stated.clauses if self._is_in_force(clause.link)):
            totals = [
                (each, factor)
                for each, factor in zip(link.operands, link.coefficients, strict=True)
                if isinstance(each, RowSum)
            ]
            parts = {name for total, _ in totals for name in total.term.parts}
            if link.formula or len(totals) < len(link.operands) or parts <= {"price", "cycle_length"}:
                continue
            rows = np.unique(np.concatenate([total.rows for total, _ in totals]))
            rows, amounts = rows[self.kept[rows]], np.zeros(self.kept.size)
            for total, factor in totals:
                amounts[total.rows] += factor * self._terms[total.term][total.rows]
            for sign, bound in ((1.0, link.upper), (-1.0, -link.lower)):
                if bound < np.inf:
                    weighted = [
                        (total.term, set(total.rows.tolist()), sign * factor) for total, factor in totals
                    ]
                    sums.append(
                        RuleSum(link.name, rows, sign * amounts[rows], bound, partial(self._amount, weighted))
                    )
        return sums

    def record(self, row: int, parts: Mapping[str, float]) -> None:
        """Take a row's terms from its simulated plan, so that the rules are checked on that."""
        self._recorded.add(row)
        for term, values in self._terms.items():
            if self._reads[term][row]:
                values[row] = self._term_of(term, row, parts)

    def _amount(
        self, weighted: Sequence[tuple[RowFormula, set[int], float]], row: int, parts: Mapping[str, float]
    ) -> float:
        return sum(factor * self._term_of(term, row, parts) for term, rows, factor in weighted if row in rows)

    def _term_of(self, term: RowFormula, row: int, parts: Mapping[str, float]) -> float:
        """Return a term of one row from some of its parts; the model's own value if it reads any other."""
        if not all(name in parts for name in term.parts):
            return self._terms[term][row]
        columns = self.plan.statement.columns
        return float(term.formula(lambda name: columns[name][row] if name in term.columns else parts[name]))

    # The results.

    def add_to(self, results: Columns) -> None:
        """Complete the engine's columns, before the variations report on them."""
        self._write_equal_parts(results)
        self._read_terms_from(results)
        is_moved = self.plan.is_searched & (self.kept | self.plan.pays_alone())
        results[RENAMED_PREFIX + EVIDENCE][is_moved] = SEARCHED
        results["profit"] = results["profit"] - self._delivery_shares
        if self.stated.deliveries and self.table.problem.options.money:
            results[MONEY_PREFIX + "joint_ordering"] = np.where(self.kept, self._delivery_shares, np.nan)
        if self.switched_demand is not None:
            results["switched_demand"] = self.switched_demand

    def _write_equal_parts(self, results: Columns) -> None:
        """Write one number for a result that a link makes the same on several rows, whose last digits may differ."""
        tied: dict[tuple[str, Any], list[int]] = defaultdict(list)
        for link in self.plan.statement.links:
            if link.pins and not link.formula:
                (term, (row,)), *level = link.operands  # type: ignore[misc]
                if isinstance(term, ModelPart) and self.kept[row]:
                    tied[term.name, level[0] if level else link.upper].append(row)
        for (name, _), rows in tied.items():
            if name in results:
                column, middle = results[name], np.sort(results[name][rows])[len(rows) // 2]
                column[rows] = np.where(
                    np.abs(column[rows] - middle) <= _SAME * abs(middle), middle, column[rows]
                )

    def _read_terms_from(self, results: Columns) -> None:
        """Work the terms out again from the results where those have all their parts, as a reader would."""
        if self.table.problem.options.customize or self.table.linking.link:
            return
        columns = self.plan.statement.columns
        for term, values in self._terms.items():
            if set(term.parts) <= set(POLICY_COLUMNS) and GAINING_INPUT not in term.columns:
                named = {name: columns[name] for name in term.columns} | {
                    name: results[name] for name in term.parts
                }
                with np.errstate(all="ignore"):
                    shown = term.formula(named.__getitem__)
                values[:] = np.where(self._reads[term] & self.kept, shown, 0.0)

    @cached_property
    def _delivery_shares(self) -> np.ndarray:
        return self.stated.delivery_shares(self._values)

    def complete(self, results: Columns) -> tuple[Columns, list[ScenarioOutcome]]:
        """Check every rule on the final results. Return those with the plan's own columns, and the summaries."""
        simulated = np.isin(np.arange(self.kept.size), list(self._recorded))
        for name, sign in (("profit", -1), (AT_CURRENT_PRICE, -1), ("running_cost", 1)):
            if name in results:
                results[name] = results[name] + sign * simulated * self._delivery_shares
        added = self._timetables() | self._own_variables()
        # A shop that cannot keep its own limits in the simulation is left without a policy, and takes nothing.
        for values in self._terms.values():
            values[np.isnan(results["order_quantity"])] = 0.0
        rules = list(self._check_rules(results, added, simulated))
        is_dropped = self.plan.pays_alone() & ~self.kept & (results["status"] == "unprofitable")
        if self.stated.clauses or self.committed:
            added[LEFT_OUT_BY] = self._explain_left_out(results, is_dropped)
        summaries = [
            self._summarise(rows, rules, results, is_dropped, simulated) for rows in self.table.cases
        ]
        return with_columns(results, added), summaries

    def _blank(self, filler: Any = np.nan) -> np.ndarray:
        return np.full(self.kept.size, filler, dtype=object if isinstance(filler, str) else float)

    def _timetables(self) -> Columns:
        if not self.stated.deliveries:
            return {}
        base_cycle, multiples = self._blank(), self._blank()
        for group in self.stated.deliveries:
            base_cycle[group.rows] = self._values[group.base_cycle]
            multiples[group.rows] = [round(self._values[each]) for each in group.multiples]
        return {"base_cycle": base_cycle, "cycle_multiple": multiples}

    def _own_variables(self) -> Columns:
        columns: Columns = defaultdict(self._blank)
        for name, variable, rows in self.stated.own_variables:
            columns[VALUE_PREFIX + name][rows] = self._values[variable]
        return dict(columns)

    def _is_in_force(self, link: Link) -> bool:
        return all(self.kept[rows].any() for rows in link.needs)

    def _value_of(self, operand: Operand) -> Any:
        if isinstance(operand, PlanVariable):
            return np.float64(self._values[operand])
        return self._terms[operand.term][operand.rows].sum()

    @np.errstate(all="ignore")
    def _judge(self, clause: Clause) -> tuple[float, RuleOutcome]:
        """Return how much room a clause has left, as a share of its size, and its outcome."""
        link = clause.link
        if not self._is_in_force(link):
            return np.inf, RuleOutcome(link.name, link.group, np.nan, np.nan, 0.0, False, True)
        values = [self._value_of(each) for each in clause.operands]
        left, right = map(float, clause.sides(values))
        divisor = 1.0 if clause.divisor is None else values[clause.divisor]
        terms = [
            abs(factor * value / divisor) for factor, value in zip(link.coefficients, values, strict=False)
        ]
        above, below = (np.isfinite(end) for end in (link.upper, link.lower))
        room = -abs(right - left) if above and below else (right - left) * (1 if above else -1)
        size = (
            max(
                abs(left),
                abs(right),
                self._usual_sizes.get(link, 0.0) / abs(divisor),
                *(terms or map(abs, values)),
            )
            or 1.0
        )
        room /= size
        shadow = float(self.shadow_prices[link] * divisor)
        holds = bool(room >= -_HOLDS or divisor == 0)
        # A use that is the limit but for rounding is written as the limit.
        left = right if abs(left - right) <= _ROUNDING * size else left
        return room, RuleOutcome(link.name, link.group, left, right, shadow + 0.0, shadow != 0, holds)

    def _check_rules(
        self, results: Columns, added: Columns, simulated: np.ndarray
    ) -> Iterator[tuple[int, RuleOutcome]]:
        """Write each rule's columns, and yield its outcome in each group, with a row of that group."""
        case_of = np.zeros(self.kept.size, int)
        for index, rows in enumerate(self.table.cases):
            case_of[rows] = index
        by_group: dict[tuple[str, int, str], list[Clause]] = defaultdict(list)
        for clause in self.stated.clauses:
            by_group[clause.link.name, case_of[clause.rows[0]], clause.link.group].append(clause)
        for (name, _, group), clauses in by_group.items():
            rooms, outcomes = zip(*map(self._judge, clauses), strict=True)
            tightest, shadows = (
                outcomes[int(np.argmin(np.nan_to_num(rooms, nan=-np.inf)))],
                [each.shadow_price for each in outcomes],
            )
            is_same = clauses[0].link.pins
            rows = np.concatenate([clause.rows for clause in clauses]) if is_same else clauses[0].rows
            binds = self.kept[rows].sum() > 1 if is_same else any(shadows)
            shadow = np.nan if is_same else sum(shadows)
            outcome = RuleOutcome(
                name, group, tightest.use, tightest.limit, shadow, bool(binds), tightest.holds, is_same
            )
            cells = {
                "use_": outcome.use,
                "limit_": outcome.limit,
                SHADOW_PREFIX: shadows if is_same else shadow,
                "group_": group or "all",
            }
            for prefix, cell in cells.items():
                if prefix + name not in added:
                    added[prefix + name] = self._blank("" if prefix == "group_" else np.nan)
                added[prefix + name][rows] = cell
            kept = rows[self.kept[rows]]
            if binds:
                results["binding"][kept] = [_with_name(own, name) for own in results["binding"][kept]]
            if not outcome.holds:
                self._report_broken(results, kept, outcome, simulated[kept].any())
            yield int(rows[0]), outcome

    @staticmethod
    def _report_broken(results: Columns, rows: np.ndarray, outcome: RuleOutcome, is_simulated: bool) -> None:
        where = "in the simulation, " if is_simulated else ""
        note = f"{where}the plan breaks {outcome.name}: {outcome.use:.6g} against {outcome.limit:.6g}"
        results["message"][rows] = [as_message(message, note) for message in results["message"][rows]]
        if not is_simulated:
            results["status"][rows] = "failed"

    def _explain_left_out(self, results: Columns, is_dropped: np.ndarray) -> np.ndarray:
        """Say in each message which rules its row was not worth, and return the weightiest of them."""
        reasons = self._blank("")
        for row in np.flatnonzero(is_dropped).tolist():
            names = [name for name in self.plan.reasons.get(row, ()) if name != COMMITMENT]
            if not names:
                names, message = (
                    ["commit"],
                    "it would pay in this scenario, but no one policy pays across the scenarios",
                )
            elif set(names) <= set(SHARED_LIMITS):
                message = (
                    f"it would pay alone, but is not worth what it takes of {' or '.join(names)}; raise that"
                )
            else:
                message = f"it would pay alone, but is not worth keeping under the rule {' or '.join(names)}"
            reasons[row], results["message"][row] = names[0], message
        return reasons

    def _summarise(
        self,
        rows: np.ndarray,
        rules: Sequence[tuple[int, RuleOutcome]],
        results: Columns,
        is_dropped: np.ndarray,
        simulated: np.ndarray,
    ) -> ScenarioOutcome:
        scenarios, members = self.table.scenarios, set(rows.tolist())
        total = float(self.stated.earnings(self.plan.profits, self._values)[rows].sum())
        room = np.inf if self.committed else float(self.plan.gaps[rows].sum())
        gap = room / abs(total) if total else (np.inf if room > 0 else 0.0)
        if gap > CLOSED_GAP and room < np.inf:
            note = f"part of the best plan found, which is within {gap:.1e} of the dual bound"
            if gap >= _READABLE_GAP:
                note = f"part of the best plan found; another choice of items or cases might earn up to {gap:.2%} more"
            planned = rows[(self.kept & self.plan.is_searched)[rows]]
            results["message"][planned] = [
                as_message(note, message) for message in results["message"][planned]
            ]
        extra_cost = float(self.stated.shares(self.stated.extra_costs, self._values)[rows].sum())
        costs = results.get("running_cost", self._blank())[rows]
        shown = (
            np.nansum(np.where(np.isnan(results["profit"][rows]), -costs, results["profit"][rows]))
            - extra_cost
        )
        return ScenarioOutcome(
            name=scenarios.names[scenarios.scenario[rows[0]]] if scenarios else "",
            total_profit=total,
            dual_bound=total + room,
            gap=gap,
            rules=tuple(outcome for row, outcome in rules if row in members),
            dropped=tuple(rows[is_dropped[rows]].tolist()),
            extra_cost=extra_cost,
            simulated_profit=float(shown) if simulated[rows].any() else None,
        )


def with_columns(results: Columns, added: Columns) -> Columns:
    """Return the results with further columns before `solver`. A variation's own column keeps its name."""
    added = {RENAMED_PREFIX + name if name in results else name: column for name, column in added.items()}
    last = {name: results[name] for name in ("solver", "message")}
    return {name: column for name, column in results.items() if name not in last} | added | last


def _with_name(binding: str, name: str) -> str:
    return binding if name in binding.split(";") else ";".join(filter(None, [binding, name]))
