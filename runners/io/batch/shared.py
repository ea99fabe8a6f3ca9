"""Hand a table whose rows are linked to the planner, and word what its plan comes to."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.variations.random_demand import has_random_demand
from runners.io.batch.chunks import Results
from runners.io.tables.progress import progress_bar
from runners.io.tables.rows import CheckedRows
from runners.io.tables.sources import no_rows_error
from runners.options import Options
from runners.phrases import counted
from runners.plans import SHARED_LIMITS, Linking, Scenarios

if TYPE_CHECKING:
    from runners.plans.best import MapParts
    from runners.plans.commitments import CommitmentOutcome
    from runners.plans.outcome import RuleOutcome, ScenarioOutcome
    from runners.plans.solve import PlanSummary
    from runners.plans.stating import LinkedTable

#: The summary names so many rows that are left out, groups of one rule, and scenarios. The results have them all.
_ROWS_SHOWN, _GROUPS_SHOWN, _SCENARIOS_SHOWN = 10, 3, 20
#: A plan of fewer rows is over too soon to need a progress bar.
_LONG_PLAN = 200


def solve_shared(
    pieces: list[CheckedRows],
    table_name: str,
    options: Options,
    shared: Linking,
    records: Sequence[Mapping[Any, Any]] | None = None,
    progress: bool = False,
    *,
    map_parts: "MapParts | None" = None,
    **details: Any,
) -> tuple[list[Results], "PlanSummary"]:
    """Return the results of each piece of a table, and the summary of the whole. `details` go to `linked_table`."""
    from runners.plans.best import Workplace
    from runners.plans.solve import solve_plan, work_of

    with naming_rows(pieces, table_name), ExitStack() as bars:
        table = linked_table(pieces, table_name, options, shared, records, **details)
        has_shops = options.simulation and bool(has_random_demand(table.problem.values).any())
        work = work_of(table) + (table.problem.size if has_shops else 0)
        advance = bars.enter_context(
            progress_bar(work, progress and (has_shops or work >= _LONG_PLAN), "Planning together")
        )
        results, summary = solve_plan(table, Workplace(map_parts, advance), advance)  # type: ignore[arg-type]
    ends = np.cumsum([rows.size for rows in pieces])
    return [
        {name: values[end - rows.size : end] for name, values in results.items()}
        for rows, end in zip(pieces, ends, strict=True)
    ], summary


def linked_table(
    pieces: list[CheckedRows],
    table_name: str,
    options: Options,
    shared: Linking,
    records: Sequence[Mapping[Any, Any]] | None = None,
    *,
    cells: Mapping[Any, Any] | None = None,
    labels: Sequence[Any] | None = None,
    scenarios: Scenarios | None = None,
    warn: Callable[[str], None] | None = None,
) -> "LinkedTable":
    """Join the pieces of a table into one problem.

    `cells` has the user's own columns by heading, and `labels` has each item's label in a DataFrame's index.
    """
    from runners.engine.problem import build_problem
    from runners.plans.stating import LinkedTable

    if not any(rows.size for rows in pieces):
        raise no_rows_error(table_name)
    for rows in pieces:
        if rows.problems:
            raise InputError(f"{table_name}, {rows.first_problem}; a shared plan needs every row to be valid")
    columns = {name: np.concatenate([rows.inputs[name] for rows in pieces]) for name in pieces[0].inputs}
    problem, name_row = build_problem(columns, options, records), partial(_name_row, pieces)
    return LinkedTable(
        problem, shared, cells or {}, labels, scenarios, name_row, warn or (lambda message: None)
    )


@contextmanager
def naming_rows(pieces: list[CheckedRows], table_name: str) -> Iterator[None]:
    """Restate the planner's error about a row with the name that the row has in the user's table."""
    from runners.plans.row_models import RowError

    try:
        yield
    except RowError as error:
        raise InputError(f"{table_name}, {_name_row(pieces, error.row)}: {error.reason}") from error


def plan_attrs(
    summary: "PlanSummary", shared: Linking, results: list[Results] | None = None
) -> dict[str, Any]:
    """Return what a plan adds to a DataFrame's `attrs`: "plan", and "shared" for a shared space or budget."""
    first = summary.scenarios[0]
    if first.name:
        plan: dict[str, Any] = {"scenarios": {each.name: _as_dict(each) for each in summary.scenarios}}
        if len(summary.commitments) == 1:
            plan["commitment"] = asdict(summary.commitments[0])
        elif summary.commitments:
            plan["commitments"] = list(map(asdict, summary.commitments))
        return {"plan": plan}
    attrs = {"plan": _as_dict(first)}
    if limits := [rule for rule in first.rules if rule.name in shared.limits]:
        attrs["shared"] = {name: getattr(first, name) for name in ("total_profit", "dual_bound", "gap")}
        attrs["shared"]["used"] = {rule.name: rule.use for rule in limits}
        attrs["shared"]["shadow_prices"] = {rule.name: rule.shadow_price for rule in limits}
        attrs["shared"]["dropped"] = first.dropped
        if first.simulated_profit is not None:
            attrs["shared"]["simulated_profit"] = first.simulated_profit
    return attrs


def _as_dict(outcome: "ScenarioOutcome") -> dict[str, Any]:
    fields = asdict(outcome) | {"rules": [asdict(rule) for rule in outcome.rules]}
    return {name: value for name, value in fields.items() if name != "name" and value is not None}


def describe_plan(
    summary: "PlanSummary", shared: Linking, pieces: list[CheckedRows], results: list[Results] | None = None
) -> list[str]:
    """Return the lines that a plan adds to a batch's summary."""
    lines = []
    for outcome in summary.scenarios[:_SCENARIOS_SHOWN]:
        own = [*_describe_total(outcome, bool(summary.commitments)), *_describe_rules(outcome.rules)]
        if outcome.dropped:
            names = (_name_row(pieces, row) for row in outcome.dropped[:_ROWS_SHOWN])
            named = ", ".join(name.removesuffix(f", scenario {outcome.name!r}") for name in names)
            more = len(outcome.dropped) - _ROWS_SHOWN
            is_room = {rule.name for rule in outcome.rules} <= set(SHARED_LIMITS) and not summary.commitments
            own.append(
                f"{'not worth their room' if is_room else 'left out'}: {named}"
                + (f" and {more:,} more" if more > 0 else "")
            )
        lines += [f"{outcome.name}: {own[0]}", *(f"  {line}" for line in own[1:])] if outcome.name else own
    if (more := len(summary.scenarios) - _SCENARIOS_SHOWN) > 0:
        lines.append(f"and {counted(more, 'more plan')}")
    for number, commitment in enumerate(summary.commitments, 1):
        first, *rest = _describe_commitment(commitment)
        lines += [f"at point {number} of --vary, {first}" if len(summary.commitments) > 1 else first, *rest]
    return lines


def _describe_total(outcome: "ScenarioOutcome", is_committed: bool) -> list[str]:
    line = f"total profit {outcome.total_profit:,.10g}"
    if outcome.extra_cost:
        line += f", after the link's extra cost of {outcome.extra_cost:,.6g}"
    if math.isfinite(outcome.dual_bound):
        line += f"; no plan earns more than {outcome.dual_bound:,.10g} (gap {outcome.gap:.1e})"
    elif not is_committed:
        line += "; the plan was searched, as its links give no bound on the total"
    if outcome.simulated_profit is None:
        return [line]
    return [f"in the simulation: total profit {outcome.simulated_profit:,.6g}", f"in the model: {line}"]


def _describe_rules(outcomes: Sequence["RuleOutcome"]) -> Iterator[str]:
    """Yield a line for each rule in each of a few groups. Of more groups, only the dearest and the broken show."""
    by_name: dict[str, list[RuleOutcome]] = {}
    for outcome in outcomes:
        by_name.setdefault(outcome.name, []).append(outcome)
    for name, groups in by_name.items():
        shown = groups
        if len(groups) > _GROUPS_SHOWN or groups[0].is_same:
            binding = [each for each in groups if each.binds]
            yield f"{name}: binds in {len(binding):,} of {counted(len(groups), 'group')}"
            priced = [each for each in binding if not math.isnan(each.shadow_price)]
            dearest = sorted(priced, key=lambda each: -abs(each.shadow_price))[:1]
            shown = [each for each in groups if not each.holds][:_GROUPS_SHOWN] or dearest
        for outcome in shown:
            title = (
                name.replace("_", " ")
                if name in SHARED_LIMITS
                else ", ".join(filter(None, [name, outcome.group]))
            )
            yield f"{'' if shown is groups else '  '}{title}: {_describe_use(outcome)}"


def _describe_use(outcome: "RuleOutcome") -> str:
    if math.isnan(outcome.use):
        return "does not apply, as a row that it compares is left out"
    joint = "of" if outcome.name in SHARED_LIMITS else "against"
    use = f"{outcome.use:,.8g} {joint} {outcome.limit:,.8g}" + (" used" if joint == "of" else "")
    if not outcome.holds:
        return f"{use}, so the rule is broken"
    if math.isnan(outcome.shadow_price):
        return f"{use}; no shadow price, as the total has no slope there"
    return f"{use}; shadow price {outcome.shadow_price:.6g}"


def _describe_commitment(outcome: "CommitmentOutcome") -> Iterator[str]:
    yield f"committed {', '.join(outcome.committed)} (searched): {outcome.criterion} {outcome.value:,.10g}"
    yield f"perfect information would add {outcome.perfect_information_gain:,.6g}"
    plans = counted(outcome.impossible_at_mean, "plan")
    impossible = f"in {plans}, the policy for the mean inputs is impossible in some scenario"
    if math.isnan(outcome.mean_inputs_loss):
        yield impossible
    else:
        rest = f", apart from this: {impossible}" if outcome.impossible_at_mean else ""
        yield f"planning for the mean inputs would lose {outcome.mean_inputs_loss:,.6g}{rest}"


def _name_row(pieces: list[CheckedRows], position: int) -> str:
    for rows in pieces:
        if position < rows.size:
            return rows.name_row(position)
        position -= rows.size
    raise IndexError(position)
