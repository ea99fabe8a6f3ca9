"""Find the best plan of a statement: start from each row's own optimum, and search each separate plan from there."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.links.statement import PlanStatement, PlanVariable, RowFormula
from runners.engine.problem import GroupProblem, Solution, solve_groups
from runners.plans.candidate import PlanCandidate
from runners.plans.link_table import PROFIT_TERM, LinkTable, Members, separate_plans
from runners.plans.pricing import charges_of, term_worth
from runners.plans.row_models import Policies, RowError, RowModels
from runners.plans.search import PlanSearch, search_plans
from runners.plans.together import WholeSolver
from runners.solvers.ipopt import Ipopt

#: Calls a function with each of some arguments, perhaps in other processes, and gives the results in order.
MapParts = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
#: Separate plans go to a worker together until they have so many rows, which makes the trip worth its while.
ROWS_IN_A_PART = 500
SELLS_NOTHING = "it may not be left out, and the plan does best if it sells next to nothing"
WITHERS = f"{SELLS_NOTHING}, in ever longer cycles; set max_price or max_cycle"
BREAKS_LIMITS = "its policy in the plan breaks its own limits, so the plan cannot be trusted"
UNCONFIRMED = "its limits and the links do not quite explain its policy, so a slightly better plan may exist"
#: In the engine's scaled units, a row keeps its own limits if it misses them by no more than this.
_WITHIN_LIMITS = 1e-6
GROWS = "its profit in the plan keeps rising as a decision grows, so no policy is best; set max_price or max_cycle"


class Workplace(NamedTuple):
    """Where separate plans are solved, and who is told of the progress, in rows."""

    map_parts: MapParts | None = None
    advance: Callable[[float], None] = lambda rows: None


@dataclass
class Plan:
    """The best plan that was found for a statement. Arrays follow its rows, its variables or its links."""

    models: RowModels
    policies: Policies
    #: Each row's answer without the others.
    alone: list[Solution]
    #: The rows whose separate plan needed a search, and those for which IPOPT solved none.
    is_searched: np.ndarray
    is_unsolved: np.ndarray
    #: On the first row of each separate plan, how much more a plan could earn; inf if that has no bound.
    gaps: np.ndarray
    variable_values: np.ndarray
    #: [field, link]: the fields are those named in the properties below.
    link_values: np.ndarray
    #: By row that the search left out, the names of the links that it was not worth, the weightiest first.
    reasons: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def statement(self) -> PlanStatement:
        return self.models.table.statement

    @property
    def multipliers(self) -> np.ndarray:
        """The links' multipliers while the whole numbers stay as they are."""
        return self.link_values[0]

    @property
    def shadow_prices(self) -> np.ndarray:
        return self.link_values[1]

    @property
    def excess(self) -> np.ndarray:
        """By how much each link is missed, which is 0 unless no plan was found to meet it."""
        return self.link_values[2]

    @property
    def usual_sizes(self) -> np.ndarray:
        """The sum of the sizes of each link's terms at the rows' own optima, against which a miss is judged."""
        return self.link_values[3]

    @property
    def profits(self) -> np.ndarray:
        return self.policies.terms[:, PROFIT_TERM]

    def term_values(self) -> dict[RowFormula, np.ndarray]:
        """Return each term's value on each row, with 0 where it is not read or the row is left out."""
        return dict(zip(self.models.table.terms, self.policies.terms.T.copy(), strict=True))

    def values(self) -> dict[PlanVariable, float]:
        return dict(zip(self.statement.variables, self.variable_values.tolist(), strict=True))

    def take_policies(self, other: "Plan", rows: np.ndarray, variables: np.ndarray) -> None:
        """Take some rows and variables from a plan of the same rows, whose first variables are this plan's."""
        own, theirs = self.policies, other.policies
        for name in ("regime", "point", "freed", "drifts"):
            getattr(own, name)[rows] = getattr(theirs, name)[rows]
        self.variable_values[variables], self.is_searched[rows] = other.variable_values[variables], True
        self.models.evaluate(own)

    def pays_alone(self) -> np.ndarray:
        """Return which rows would trade if there were no links."""
        pays = np.zeros(self.statement.size, bool)
        for solution in self.alone:
            pays[solution.problem.rows] = np.isin(solution.answers.status, ("optimal", "unbounded"))
        return pays

    @np.errstate(all="ignore")
    def solutions(self) -> list[Solution]:
        """Return the rows' policies as the engine's solutions, each checked at the multipliers of the links."""
        policies, table = self.policies, self.models.table
        is_planned = self.is_searched & policies.kept
        solutions = []
        for solution in self.alone:
            if (as_alone := ~is_planned[solution.problem.rows]).any():
                solutions.append(rest := solution[as_alone])
                is_out = ~policies.kept[rest.problem.rows]
                rest.answers.drop_policy(is_out)
                rest.answers.unconstrained[is_out], rest.answers.ceiling[is_out] = False, np.nan
                rest.answers.status[is_out & np.isin(rest.answers.status, ("optimal", "unbounded"))] = (
                    "unprofitable"
                )
        charges = charges_of(
            term_worth(self.models, policies.row, np.arange(table.lower.size), self.multipliers)
        )
        for model, rows in self.models.split(policies, is_planned):
            problem = model.charged(model.rows_of(policies[rows]), charges[rows])
            solutions.append(problem.solution_at(policies.regime[rows], policies.point[rows]))
            answers = solutions[-1].answers
            answers.solver[:] = Ipopt.name
            # Such a row is part of the plan, and `unprofitable` would say that it is left out.
            has_longest_cycle = np.isfinite(problem.items.bounds("cycle_length")[1])
            answers.decide(policies.drifts[rows] & has_longest_cycle, "optimal", SELLS_NOTHING)
            answers.decide(policies.drifts[rows], "optimal", WITHERS)
            answers.decide(_breaks_own_limits(solutions[-1]), "failed", BREAKS_LIMITS)
            answers.decide(solutions[-1].unexplained(), "optimal", UNCONFIRMED)
            answers.decide(answers.undecided, "optimal")
        return solutions


def _breaks_own_limits(solution: Solution) -> np.ndarray:
    """Check policies against their rows' own regimes, as the engine states them without a plan's changes."""
    breaks, answers = np.zeros(len(solution.problem), bool), solution.answers
    for regime in set(answers.regime.tolist()):
        rows = np.flatnonzero(answers.regime == regime)
        x = answers.point[rows, : len(solution.problem.regimes[regime - 1].axes)].T
        nlp = solution.problem[rows].nlp(regime, around=x)
        levels = nlp.values(x)[1:]
        misses = np.where(
            nlp.constrained, np.maximum(nlp.floor - levels, levels - nlp.ceiling) * nlp.weights[1:], 0.0
        )
        # The engine moves a start that lies outside the bounds onto them.
        breaks[rows] = (np.vstack([misses, np.abs(nlp.start - x) / nlp.scale]) > _WITHIN_LIMITS).any(axis=0)
    return breaks


@np.errstate(all="ignore")
def find_plan(
    groups: Sequence[GroupProblem], statement: PlanStatement, workplace: Workplace | None = None
) -> Plan:
    """Return the best plan that is found. It misses a link only if no plan was found to meet them all."""
    workplace = workplace or Workplace()
    models = RowModels(groups, LinkTable(statement))
    separate = separate_plans(statement)
    parts = list(_in_parts(separate))
    if workplace.map_parts is None or len(parts) < 2:
        return _find_here(groups, models, separate, workplace.advance)

    plan = _blank_plan(models, [])
    tasks = [(_groups_of(groups, part.rows), statement.restricted(*part), part.rows) for part in parts]
    for part, (own_groups, *_), found in zip(
        parts, tasks, workplace.map_parts(_find_part, tasks), strict=True
    ):
        if isinstance(found, RowError):
            raise found
        _put_part(plan, part, found)
        for group, answers in zip(own_groups, found.alone, strict=True):
            plan.alone.append(Solution(GroupProblem(group.items, part.rows[group.rows]), answers))
        workplace.advance(part.rows.size)
    models.evaluate(plan.policies)
    return plan


def _blank_plan(models: RowModels, alone: list[Solution]) -> Plan:
    table, size = models.table, models.table.statement.size
    by_row = np.zeros(size, bool), np.zeros(size, bool), np.zeros(size)
    values = np.full(table.worth.size, np.nan), np.zeros((4, table.lower.size))
    return Plan(models, models.left_out(np.arange(size)), alone, *by_row, *values)


def _find_here(
    groups: Sequence[GroupProblem],
    models: RowModels,
    separate: list[Members],
    advance: Callable[[float], None],
) -> Plan:
    plan, table = _blank_plan(models, solve_groups(groups)), models.table
    starts = _Starts(models, plan.alone, separate)
    plan.policies = starts.policies
    plan.link_values[3] = table.sizes(plan.policies.terms)
    levels = table.on_terms @ plan.policies.terms.ravel()
    is_broken = table.in_force(np.flatnonzero(plan.policies.kept)) & ~(
        (levels >= table.lower) & (levels <= table.upper)
    )
    open_plans = [
        each
        for each in separate
        if each.variables.size or is_broken[each.links].any() or starts.is_guess[each.rows].any()
    ]
    for members in open_plans:
        plan.is_searched[members.rows] = True
    plan.gaps = np.where(
        plan.is_searched | ~plan.policies.kept, 0.0, np.maximum(starts.ceilings - plan.profits, 0)
    )
    advance(float((~plan.is_searched).sum()))
    if not open_plans:
        return plan

    models.keep_scenarios_apart_where_needed(starts.spares)
    searches = [
        PlanSearch(
            models,
            PlanCandidate.starting_at(plan.policies[each.rows], each, table),
            starts.spares[each.rows],
            starts.ceilings[each.rows],
            starts.may_trade[each.rows],
        )
        for each in open_plans
    ]
    solver = WholeSolver(models, starts.spares, starts.is_open_ended)
    results = search_plans(solver, searches, advance)
    for members, (best, bound, shadow_prices, reasons) in zip(open_plans, results, strict=True):
        if best is None:
            plan.is_unsolved[members.rows] = True
            continue
        plan.policies[members.rows], plan.variable_values[members.variables] = (
            best.policies,
            best.variables.value,
        )
        plan.link_values[:3, members.links] = best.links.multiplier, shadow_prices, best.links.excess
        plan.reasons |= reasons
        plan.gaps[members.rows[0]] = bound - best.total
        for row in members.rows[best.policies.drifts] if not best.violation else ():
            if starts.is_open_ended[row] or plan.profits[row] > 0:
                raise RowError(int(row), starts.messages[row] if starts.is_open_ended[row] else GROWS)
    return plan


class _Starts:
    """The policies from which the searches start: each row's own best, or a guess for a row that has none."""

    def __init__(self, models: RowModels, alone: list[Solution], separate: list[Members]) -> None:
        statement = models.table.statement
        self._models, size = models, statement.size
        #: A policy for each row that has one, also where it starts left out.
        self.spares = models.left_out(np.arange(size))
        status, self.messages = np.full((2, size), "", dtype=object)
        #: The most that each row could earn alone.
        self.ceilings = np.zeros(size)
        for solution in alone:
            rows, answers = solution.problem.rows, solution.answers
            models.adopt(self.spares, rows, solution)
            status[rows], self.messages[rows] = answers.status, answers.message
            self.ceilings[rows] = np.nan_to_num(np.fmax(answers.ceiling, answers.profit))

        is_linked = statement.must_stay.copy()
        for members in separate:
            is_linked[members.rows] |= members.links.size > 0
        for row in np.flatnonzero(
            is_linked & ((status == "failed") | (statement.must_stay & (status == "infeasible")))
        ):
            raise RowError(int(row), self.messages[row])
        #: The rows that have no best policy alone, as they gain without end. A link may hold them back.
        self.is_open_ended = is_linked & (status == "unbounded")
        self.ceilings[self.is_open_ended] = np.inf
        self.may_trade = is_linked & ~statement.stays_out & ~self._in_unit_with(status == "infeasible")
        pays = (status == "optimal") | self.is_open_ended
        trades = np.where(
            is_linked,
            self.may_trade & self._in_unit_with(pays | statement.must_stay),
            pays & ~statement.stays_out,
        )
        self.is_guess = trades & (status != "optimal")
        self._guess(trades & ~self.spares.kept)
        models.evaluate(self.spares)
        for row in np.flatnonzero(
            trades & ~(self.spares.kept & np.isfinite(self.spares.terms[:, PROFIT_TERM]))
        ):
            raise RowError(int(row), self.messages[row])
        self.spares.leave_out(~self.may_trade & ~trades)
        self.policies = self.spares.copy()
        self.policies.leave_out(~trades)

    def _in_unit_with(self, rows: np.ndarray) -> np.ndarray:
        units = self._models.table.statement.units
        return np.isin(units, units[rows])

    def _guess(self, lacking: np.ndarray) -> None:
        """Give rows the best policy at a usual cycle, or failing that, the engine's first guess."""
        if not lacking.any():
            return
        models, spares = self._models, self.spares
        usual = float(np.nanmedian(models.output(spares, "cycle_length"))) if spares.kept.any() else 1.0
        for model, rows in models.split(spares, lacking):
            problem = model.rows_of(spares[rows])
            held = problem.with_values(fixed_cycle=np.clip(usual, *problem.items.bounds("cycle_length")))
            (solution,) = solve_groups([held], optima_only=True, least_loss=True)
            models.adopt(spares, rows, solution)
            for regime in range(1, len(problem.regimes) + 1):
                if (at := np.flatnonzero(~spares.kept[rows])).size:
                    x = problem[at].first_guess(regime)
                    demand, profit = problem[at].evaluate(regime, x, ("demand_rate", "profit")).values()
                    spares.regime[rows[at]] = regime * ((demand > 0) & np.isfinite(profit))
                    spares.point[rows[at], : len(x)] = x.T


def _in_parts(separate: list[Members]) -> Iterator[Members]:
    """Yield the separate plans joined into parts that are worth sending to a worker."""
    first = rows = 0
    for last, members in enumerate(separate, 1):
        rows += members.rows.size
        if rows >= ROWS_IN_A_PART or last == len(separate):
            yield Members(
                *(np.sort(np.concatenate(each)) for each in zip(*separate[first:last], strict=True))
            )
            first, rows = last, 0


def _groups_of(groups: Sequence[GroupProblem], rows: np.ndarray) -> list[GroupProblem]:
    """Return the groups of some rows, numbered as in a table of those rows alone."""
    chosen = (group[mask] for group in groups if (mask := np.isin(group.rows, rows)).any())
    return [GroupProblem(group.items, np.searchsorted(rows, group.rows)) for group in chosen]


def _find_part(task: tuple[list[GroupProblem], PlanStatement, np.ndarray]) -> Plan | RowError:
    """Find the plan of one part, in a worker. It goes back without its models, and with `alone` as bare answers."""
    groups, statement, rows = task
    try:
        plan = find_plan(groups, statement)
    except RowError as error:
        return RowError(int(rows[error.row]), error.reason)
    return replace(plan, models=None, alone=[solution.answers for solution in plan.alone])  # type: ignore[arg-type,misc]


def _put_part(plan: Plan, part: Members, found: Plan) -> None:
    rows, policies = part.rows, plan.policies
    policies.regime[rows], policies.freed[rows] = found.policies.regime, found.policies.freed
    policies.point[rows, : found.policies.point.shape[1]] = found.policies.point
    plan.reasons |= {int(rows[row]): names for row, names in found.reasons.items()}
    policies.drifts[rows], plan.gaps[rows] = found.policies.drifts, found.gaps
    plan.is_searched[rows], plan.is_unsolved[rows] = found.is_searched, found.is_unsolved
    plan.variable_values[part.variables], plan.link_values[:, part.links] = (
        found.variable_values,
        found.link_values,
    )


def require_links_met(groups: Sequence[GroupProblem], plan: Plan) -> None:
    """Raise an InputError that names the links which cannot all hold, if the plan misses any."""
    if not (plan.excess.any() or plan.is_unsolved.any()):
        return
    members = next(
        each
        for each in separate_plans(plan.statement)
        if plan.excess[each.links].any() or plan.is_unsolved[each.rows[0]]
    )
    if plan.is_unsolved[members.rows[0]]:
        names = (
            _listed(dict.fromkeys(plan.statement.links[index].name for index in members.links))
            or "must_stock"
        )
        reason = (
            f"IPOPT found no plan for this row under {names}; a max_price or a max_cycle on the rows may help"
        )
        raise RowError(int(members.rows[0]), reason)

    conflict = _least_conflict(_groups_of(groups, members.rows), plan.statement.restricted(*members))
    pressing = members.links[(plan.multipliers[members.links] != 0) | (plan.excess[members.links] != 0)]
    links = [
        plan.statement.links[index]
        for index in pressing[np.argsort(plan.excess[pressing] == 0, kind="stable")]
    ]
    places = {name: next((link.group for link in links if link.name == name), "") for name in conflict}
    names = _listed(f"{name} ({group})" if group else name for name, group in places.items())
    rows = links[0].rows()
    staying = rows[plan.statement.must_stay[rows]]
    if len(conflict) > 1:
        together = "both" if len(conflict) == 2 else "all"
        reason = f"no plan was found in which {names} {together} hold; ease one of them"
    elif staying.size and plan.excess[pressing].max() > 0 and links[0].lower == -np.inf:
        reason = f"the items that must be stocked do not all fit; raise {names}"
    else:
        reason = f"no plan was found in which {names} holds within the rows' own limits; ease it or them"
    raise InputError(reason)


def _least_conflict(groups: Sequence[GroupProblem], statement: PlanStatement) -> list[str]:
    """Return names of links that cannot all hold, although they can without any one of them."""
    names = list(dict.fromkeys(link.name for link in statement.links))
    for name in list(names):
        others = [each for each in names if each != name]
        trial = replace(statement, links=[link for link in statement.links if link.name in others])
        # Only whether the links can be met matters, and a variable that has lost its links must not earn without end.
        trial.variables, trial.weights = dict.fromkeys(statement.variables, 0.0), np.ones(statement.size)
        try:
            if others and find_plan(groups, trial).excess.any():
                names = others
        except RowError:
            continue
    return names


def _listed(names: Iterable[str]) -> str:
    *first, last = [*names] or [""]
    return f"{', '.join(first)} and {last}" if first else last
