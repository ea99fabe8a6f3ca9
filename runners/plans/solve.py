"""One optimum over all rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formulations import InputError
from formulations.inputs import Input
from formulations.schema import schema_for
from formulations.sharing import RESOURCES
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.duals import shadow_columns
from runners.engine.exactness import NODE_FACTORS, inexact
from runners.engine.groups import Records, groups_of
from runners.engine.reporting import at_current_price, reported
from runners.engine.route import answer
from runners.engine.rows import place
from runners.engine.table import tabulate
from runners.options import Options
from runners.plans.cutting_planes import minimise_dual
from runners.plans.dual import JointProblem, Plan, surplus
from runners.plans.rounding import CLOSED_GAP, best_plan
from runners.plans.together import Solved
from runners.results import SHADOW_PREFIX, Columns, blank_columns
from runners.solvers.base import Solver
from runners.solvers.ipopt import Ipopt
from runners.solvers.registry import solver_for


class RowError(InputError):
    """One row leaves no joint plan."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(f"row {row + 1}: {reason}")
        self.row, self.reason = row, reason


@dataclass(frozen=True)
class JointSummary:
    total_profit: float
    dual_bound: float
    #: (dual_bound − total_profit) / |total_profit|.
    gap: float
    used: dict[str, float]
    shadow_prices: dict[str, float]
    #: The positions of items that would pay alone, but are not worth what they would take.
    dropped: tuple[int, ...]


class JointPlan(NamedTuple):
    """The best plan, before it becomes result columns."""

    problem: JointProblem
    answers: Answers
    solved: Solved
    summary: JointSummary


def solve_jointly(
    columns: Mapping[str, np.ndarray],
    options: Options,
    *,
    space: float | None,
    budget: float | None,
    records: Records = None,
) -> tuple[Columns, JointSummary]:
    """`records` are as in `solve_rows`."""
    problem, answers, solved, summary = joint_plan(
        columns, options, space=space, budget=budget, records=records
    )
    schema = schema_for(options.variations)
    values = schema.completed(columns)
    with np.errstate(all="ignore"):
        results = blank_columns(values.size, columns)
        for rows, items in problem.groups:
            charged, part = problem.charged(items, solved.multipliers), answers[rows]
            place(
                results,
                rows,
                tabulate(charged, part, shadow_columns(charged, part)[0], check=options.cross_check),
            )
        _add_shared_columns(results, solved.plan, summary)
        free, held = at_current_price(schema, values)
        if free.any():
            with suppress(RowError):
                today, _ = solve_jointly(held, options, space=space, budget=budget, records=records)
                results[AT_CURRENT_PRICE] = np.where(free, today["profit"], np.nan)
        return reported(results, schema, values), summary


def joint_plan(
    columns: Mapping[str, np.ndarray],
    options: Options,
    *,
    space: float | None,
    budget: float | None,
    records: Records = None,
) -> JointPlan:
    """With more nodes in the integrals, until a step-by-step integration confirms every item's profit."""
    capacities, solver = _capacities(space, budget), solver_for(options)
    if solver.name != Ipopt.name:
        raise InputError(f"a shared room or budget is solved by ipopt, not by {solver.name}")
    if options.prove:
        raise InputError(
            "a shared room or budget cannot be combined with prove; its dual bound is in the summary"
        )
    schema = schema_for(options.variations)
    values = schema.completed(columns)
    with np.errstate(all="ignore"):
        for node_factor in NODE_FACTORS:
            problem = JointProblem([], capacities, values.size)
            for rows, items, _ in groups_of(schema, values, options, records, node_factor):
                if isinstance(items, InputError):
                    raise RowError(int(rows[0]), str(items))
                problem.groups.append((rows, items))
            found = _planned(problem, solver)
            unconfirmed = np.concatenate(
                [rows[inexact(items, found.answers[rows])] for rows, items in problem.groups]
            )
            if not unconfirmed.size:
                return found
    raise RowError(int(unconfirmed[0]), messages.INEXACT)


def _planned(everyone: JointProblem, solver: Solver) -> JointPlan:
    answers, competes = _alone(everyone, solver)
    plan = everyone.plan(np.where(competes, answers.regime, 0), answers.point)
    capacities = everyone.capacities
    if plan.fits and (plan.regime > 0).sum() == competes.sum():
        solved = Solved(plan, np.zeros(len(capacities)))
        bound = float(np.fmax(answers.ceiling, answers.profit)[competes].sum())
    else:
        rivals = [
            (rows[competes[rows]], items[competes[rows]])
            for rows, items in everyone.groups
            if competes[rows].any()
        ]
        solved, bound = _compete(JointProblem(rivals, capacities, everyone.size), solver)
        answers[competes] = _answers_of(solved.plan, capacities).widened(everyone.width)[competes]
    answers.drop_policy(~competes)
    return JointPlan(everyone, answers, solved, _summary(solved, bound, capacities, competes))


def _capacities(space: float | None, budget: float | None) -> dict[str, float]:
    given = {
        name: amount for name, amount in zip(RESOURCES, (space, budget), strict=True) if amount is not None
    }
    for name, amount in given.items():
        rule = Input(name, above=0)
        if not isinstance(amount, int | float | np.number) or not rule.allows(amount):
            raise InputError(f"{name} must be {rule.requirement}, not {amount!r}")
    return {name: float(amount) for name, amount in given.items()}


def _alone(problem: JointProblem, solver: Solver) -> tuple[Answers, np.ndarray]:
    """Each item's answer without the others, and which items would trade."""
    answers = Answers.empty(problem.size, problem.width)
    for rows, items in problem.groups:
        found = answer(items, solver)
        # An item that would grow without end on its own may be held back by the room.
        unbounded = found.status == "unbounded"
        if unbounded.any():
            held = answer(problem.confined(items[unbounded]), solver)
            held.drop_policy(np.ones(unbounded.sum(), dtype=bool))
            found[unbounded] = held
        answers[rows] = found.widened(problem.width)
    stuck = (answers.status == "unbounded") | (answers.status == "failed")
    for row in np.flatnonzero(stuck | (problem.must_trade & (answers.status != "optimal"))):
        raise RowError(int(row), answers.message[row])
    return answers, answers.status == "optimal"


def _compete(problem: JointProblem, solver: Solver) -> tuple[Solved, float]:
    """The best plan found, and the least dual bound at its own multipliers or at the dual's best."""
    dual = minimise_dual(problem)
    solved, bound = best_plan(problem, dual), np.inf
    if solved is None:
        reason = f"the items that must be stocked do not all fit; raise {' or '.join(problem.capacities)}"
        raise RowError(int(problem.must_trade.argmax()), reason)
    for multipliers in (solved.multipliers, dual.multipliers):
        if bound > solved.total + 1e-9 * abs(solved.total):
            alone = np.maximum(
                surplus(problem.response(multipliers, solver), multipliers), surplus(solved.plan, multipliers)
            )
            bound = min(bound, float(multipliers.sum() + alone.sum()))
    return solved, max(bound, solved.total)


def _answers_of(plan: Plan, capacities: dict[str, float]) -> Answers:
    answers, kept = Answers.empty(*plan.point.shape), plan.regime > 0
    answers.regime, answers.point[kept], answers.solver[kept] = plan.regime, plan.point[kept], Ipopt.name
    answers.decide(kept, "optimal")
    names = " or ".join(capacities)
    answers.decide(
        ~kept, "unprofitable", f"it would pay alone, but is not worth what it takes of {names}; raise that"
    )
    return answers


def _summary(
    solved: Solved, bound: float, capacities: dict[str, float], competes: np.ndarray
) -> JointSummary:
    amounts = np.array(list(capacities.values()))
    return JointSummary(
        total_profit=solved.total,
        dual_bound=bound,
        gap=max(bound - solved.total, 0.0) / abs(solved.total)
        if solved.total
        else (np.inf if bound > 0 else 0.0),
        used=dict(
            zip(capacities, (np.minimum(solved.plan.taken.sum(axis=0), 1) * amounts).tolist(), strict=True)
        ),
        shadow_prices=dict(zip(capacities, (solved.multipliers / amounts).tolist(), strict=True)),
        dropped=tuple(np.flatnonzero(competes & (solved.plan.regime == 0)).tolist()),
    )


def _add_shared_columns(results: Columns, plan: Plan, summary: JointSummary) -> None:
    kept = plan.regime > 0
    results["profit"] = np.where(kept, plan.profit, np.nan)
    for name, price in summary.shadow_prices.items():
        results[SHADOW_PREFIX + name] = np.full(len(kept), price)
        if price > 0:
            results["binding"][kept] = [
                ";".join(filter(None, [own, name])) for own in results["binding"][kept]
            ]
    if summary.gap > CLOSED_GAP:
        results["message"][kept] = (
            f"part of the best plan found; another choice of items or cases might earn up to {summary.gap:.2%} more"
            if summary.gap >= 1e-4
            else f"part of the best plan found, which is within {summary.gap:.1e} of the dual bound"
        )
