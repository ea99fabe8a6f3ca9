"""Solve a table whose rows are linked, from its statement to its result columns, or build its Pyomo model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.core import Var

from formulations import InputError
from formulations.elementary import name_on
from formulations.links.statement import PlanStatement, RowSum
from formulations.links.switching import GAINING_INPUT
from formulations.plan import FREED_ENDING, new_plan_model, state_plan
from formulations.standalone import state_with_limits
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.engine.problem import Extension, GroupProblem, Solution, build_problem, refine_quadrature
from runners.plans.best import Plan, Workplace, find_plan, require_links_met
from runners.plans.commitments import STAGES, Commitment, CommitmentOutcome, CommittedPlan
from runners.plans.outcome import FinishedPlan, ScenarioOutcome, with_columns
from runners.plans.own_link import add_own_link, items_by_row, run_link
from runners.plans.row_models import RowError
from runners.plans.stating import LinkedTable, StatedPlan, add_links
from runners.results import Columns
from runners.solvers.ipopt import Ipopt
from runners.solvers.registry import solver_for

#: By grid, the variable of an item's Pyomo model that counts its steps.
_COUNT_VARIABLES = {"case_size": "cases", "price_step": "price_steps", "cycle_step": "cycle_steps"}


@dataclass(frozen=True)
class PlanSummary:
    """What a linked table comes to. Without scenarios, it has one scenario, whose name is empty."""

    scenarios: tuple[ScenarioOutcome, ...]
    #: With `commit`, one for each point of `--vary`.
    commitments: tuple[CommitmentOutcome, ...] = ()


class BestPlan(NamedTuple):
    """A table's best plan, before it becomes result columns."""

    stated: StatedPlan
    plan: Plan
    #: Every row's policy, checked by integration. A row that is left out has regime 0.
    solutions: list[Solution]
    committed: CommittedPlan | None

    @property
    def total(self) -> float:
        return float(self.stated.earnings(self.plan.profits, self.plan.values()).sum())


def solve_plan(
    table: LinkedTable,
    workplace: Workplace | None = None,
    advance_finish: Callable[[int], object] | None = None,
) -> tuple[Columns, PlanSummary]:
    """Return the result columns of a linked table, and its summary.

    `advance_finish` is told of the progress of a formulation's last step, such as the simulation of shops.
    """
    problem, workplace = table.problem, workplace or Workplace()
    stated, plan, solutions, committed = best_plan(table, workplace)
    shadow_prices = dict(zip(plan.statement.links, plan.shadow_prices.tolist(), strict=True))
    finished = FinishedPlan(
        table,
        stated,
        plan,
        committed.shadow_prices if committed else shadow_prices,
        committed.names if committed else (),
    )
    results = problem.tabulate(solutions, withdraw=False)
    finished.add_to(results)
    if (today := _profit_at_current_prices(table, stated, workplace)) is not None:
        results[AT_CURRENT_PRICE] = today
    results = problem.add_reports(results)
    for extension in Extension.registered():
        results = extension.finish(problem, results, finished, advance_finish)
    results, scenarios = finished.complete(results)
    if committed is None:
        return results, PlanSummary(tuple(scenarios))
    return with_columns(results, committed.columns), PlanSummary(tuple(scenarios), committed.outcomes)


def work_of(table: LinkedTable) -> int:
    """Return the amount of progress that `solve_plan` will report to its workplace."""
    return table.problem.size * (STAGES if table.linking.commit else 1)


def best_plan(table: LinkedTable, workplace: Workplace | None = None) -> BestPlan:
    """Find a table's best plan, with more nodes in its integrals until an integration confirms every row's profit."""
    _refuse_what_cannot_combine(table)
    workplace, found = workplace or Workplace(), []

    def step(unlinked: list[GroupProblem]) -> list[Solution]:
        stated, groups = state_table(table, unlinked)
        if table.linking.commit:
            committed = Commitment(table, groups, stated).solve(state_table, workplace)
            plan = committed.plan
        else:
            committed, plan = None, find_plan(groups, stated.statement, workplace)
            require_links_met(groups, plan)
        found.append(BestPlan(stated, plan, plan.solutions(), committed))
        return found[-1].solutions

    groups = table.unedited_groups if table.linking.link else table.problem.groups
    for solution in refine_quadrature(groups, step, together=True):
        rows, answers = solution.problem.rows, solution.answers
        for at in np.flatnonzero((answers.status == "failed") & found[-1].plan.policies.kept[rows]):
            raise RowError(int(rows[at]), answers.message[at])
    return found[-1]


def state_table(
    table: LinkedTable, groups: Sequence[GroupProblem]
) -> tuple[StatedPlan, Sequence[GroupProblem]]:
    """State a table's links within each scenario. Return them with the rows' problems, which `link` may have edited."""
    stated = StatedPlan(PlanStatement.of_unlinked_rows(table.problem.size))
    if table.linking.link:
        groups = add_own_link(stated, table, groups)
    add_links(stated, table, groups)
    return stated, groups


def _refuse_what_cannot_combine(table: LinkedTable) -> None:
    options, linking = table.problem.options, table.linking
    is_shared = not (linking.rules or linking.link or linking.commit) and linking.limits
    subject = "a shared room or budget" if is_shared else "a plan of linked rows"
    if (name := solver_for(options).name) != Ipopt.name:
        raise InputError(f"{subject} is solved by ipopt, not by {name}")
    if options.prove:
        raise InputError(f"{subject} cannot be combined with prove; its dual bound is in the summary")
    if linking.criterion is not None and not linking.commit:
        raise InputError("criterion chooses the decisions that commit names, so it needs commit")
    if linking.link is not None and not callable(linking.link):
        raise InputError(f"link must be a function of the plan's model, not a {type(linking.link).__name__}")
    for row, reason in sorted(table.problem.invalid.items())[:1]:
        raise RowError(row, reason)


def _profit_at_current_prices(
    table: LinkedTable, stated: StatedPlan, workplace: Workplace
) -> np.ndarray | None:
    """Return the rows' profits in the best plan at today's prices, to which rules on prices alone do not apply."""
    is_free, held = table.problem.at_current_price()
    if not is_free.any():
        return None
    reading_more = {
        clause.link.name
        for clause in stated.clauses
        if any(isinstance(each, RowSum) and set(each.term.parts) - {"price"} for each in clause.operands)
    }
    rules = [rule for rule in table.linking.rules if rule.name in reading_more]
    problem = build_problem(held, table.problem.options, table.problem.records)
    today = replace(
        table, problem=problem, linking=replace(table.linking, rules=rules, commit=(), criterion=None)
    )
    with suppress(InputError):
        best = best_plan(today, Workplace(workplace.map_parts))
        earnings = best.plan.profits - best.stated.delivery_shares(best.plan.values())
        return np.where(is_free & best.plan.policies.kept, earnings, np.nan)
    return None


def plan_model(
    table: LinkedTable, start: Literal["best", "alone"] = "best", best: BestPlan | None = None
) -> Any:
    """Return a table's plan as one Pyomo model, which starts at the best plan that perishopt finds.

    Each row's Block is in the regime that it has in that plan, and is deactivated if the row is left out. With a
    `start` of "alone", the rows' continuous variables start at their own first guesses. `best` saves a solve.
    """
    if len(table.cases) > 1 or table.linking.commit:
        raise InputError("a plan's model holds one scenario; build one for each")
    best, rows = best or best_plan(table), np.arange(table.problem.size)
    m = new_plan_model(table.labels_of(rows), table.frame_of(rows))
    blocks, is_editable = list(m.item.values()), bool(table.linking.link or table.problem.options.customize)
    items = items_by_row(table.unedited_groups)
    for solution in best.solutions:
        for row, number in zip(solution.problem.rows.tolist(), solution.answers.regime.tolist(), strict=True):
            regime = solution.problem.regimes[max(number, 1) - 1].regime
            state_with_limits(blocks[row], items[row], regime, editable=is_editable)
            blocks[row].row = table.record(row)
    run_link(m, blocks, table)

    # The function's own constraints are on the model now, so only the other links come from the statement.
    stated = StatedPlan(PlanStatement.of_unlinked_rows(rows.size))
    add_links(stated, table, table.problem.groups)
    values = best.plan.values()
    levels = list(values.values())[len(values) - len(stated.statement.variables) :]
    for row in np.flatnonzero(~best.plan.policies.kept):
        blocks[row].deactivate()
    state_plan(m, blocks, stated.statement, dict(zip(stated.statement.variables, levels, strict=True)))
    for name, variable, _ in best.stated.own_variables:
        if start == "best" or variable.is_whole:
            m.find_component(name).set_value(values[variable], skip_validation=True)
    for solution in best.solutions:
        if (is_kept := solution.answers.regime > 0).any():
            _start_at(solution[is_kept], blocks, only_whole=start == "alone")
    return m


def _start_at(solution: Solution, blocks: Sequence[Any], only_whole: bool) -> None:
    """Set the variables of some rows' Blocks to their policies."""
    problem = solution.problem
    variables = [
        {name_on(blocks[row], each): each for each in blocks[row].component_data_objects(Var)}
        for row in problem.rows.tolist()
    ]
    levels = solution.evaluate(tuple(dict.fromkeys(name for each in variables for name in each)))
    levels[GAINING_INPUT + FREED_ENDING] = problem.items.values[GAINING_INPUT]
    for grid, counts in zip(problem.grids, solution.whole_numbers(), strict=True):
        levels[_COUNT_VARIABLES.get(grid.name, grid.name)] = counts
    for at, own in enumerate(variables):
        for name, variable in own.items():
            if (
                not variable.fixed
                and not np.isnan(levels[name][at])
                and (variable.is_integer() or not only_whole)
            ):
                variable.set_value(float(levels[name][at]), skip_validation=True)
