"""Turn answers into result columns, and let the variations add their reports and remarks to the finished table."""

from collections.abc import Mapping

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import SCENARIOS
from formulations.schema import Schema, by_row
from formulations.values import Values
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.compiled import evaluate, money_names, own_variables, regimes_of
from runners.engine.duals import touches
from runners.engine.grids import grids_of
from runners.phrases import as_message
from runners.results import (
    EVIDENCE,
    LATER_COLUMNS,
    MONEY_PREFIX,
    OBJECTIVE_COLUMNS,
    POLICY_COLUMNS,
    PROVEN,
    RENAMED_PREFIX,
    SEARCHED,
    SENSE_WORDS,
    TEXT_COLUMNS,
    VALUE_PREFIX,
    Columns,
    blank_column,
    blank_columns,
    result_columns,
    scenario_columns,
)
from runners.solvers.fixed_point import FixedPoint, cross_check

#: A sum of money that differs from another by less than this share of the revenue differs only by rounding.
_ROUNDING = 1e-13
#: A policy on the open side of a threshold lies just short of it, so only a much nearer one is written as on it.
_THRESHOLD_LEEWAY = 0.01


def answer_columns(items: Items, answers: Answers, shadows: Columns, *, check: bool) -> Columns:
    """Return the result columns of one group. With `check`, the paper's algorithm gives its second opinion.

    The `LATER_COLUMNS` have their prefix, until `add_reports` knows whether a variation needs their names.
    """
    columns = blank_columns(len(items)) | shadows | _policy_columns(items, answers)
    columns.update(status=answers.status, solver=answers.solver, message=answers.message.copy())
    columns["regime"] = _scenario_column(items, answers, columns["stockout_time"])
    columns["optimality_gap"] = np.maximum(answers.ceiling / columns["profit"] - 1, 0)
    columns[RENAMED_PREFIX + EVIDENCE] = _evidence(answers, columns["optimality_gap"])
    if objective := items.formulation.objective:
        value = evaluate(items, answers.regime, answers.point.T, ("objective",))["objective"]
        cells = value, objective.name, SENSE_WORDS[objective.sign]
        columns |= {RENAMED_PREFIX + name: cell for name, cell in zip(OBJECTIVE_COLUMNS, cells, strict=True)}
    if check:
        _add_cross_check(items, answers, columns)
    return columns


def money_columns(items: Items, answers: Answers) -> Columns:
    """Return the revenue and each cost of the policies, per unit of time."""
    names = money_names(items)
    *amounts, profit = evaluate(items, answers.regime, answers.point.T, (*names, "profit")).values()
    # A cost that only another regime has is 0 in this one.
    money = dict(zip(names, np.where(np.isnan(amounts) & (answers.regime > 0), 0.0, amounts), strict=True))
    if items.formulation.edited:
        # Whatever else `customize` did to the profit counts as extra cost, so that the amounts add up.
        rest = 2 * money["revenue"] - sum(money.values()) - profit
        money["extra_cost"] += np.where(np.abs(rest) > _ROUNDING * np.abs(money["revenue"]), rest, 0)
    return {MONEY_PREFIX + name: amount for name, amount in money.items()}


def best_by_scenario(items: Items, answers: Answers, profit: np.ndarray) -> Columns:
    """Return the best policy that was found in each of the paper's scenarios. `profit` is that of the best of all."""
    columns: Columns = {}
    scenarios = np.array([0, *(regime.scenario for regime in regimes_of(items))])[answers.regime]
    for scenario in SCENARIOS:
        *policy, earned = answers.by_scenario[:, scenario - 1].T
        if items.formulation.objective:
            # The scenarios were compared by the objective, so only the best one's profit is known.
            earned = np.where(scenarios == scenario, profit, np.nan)
        columns |= dict(zip(scenario_columns(scenario), (*policy, earned), strict=True))
    return columns


def _policy_columns(items: Items, answers: Answers) -> Columns:
    variations, variables = items.formulation.variations, own_variables(items)
    added = [
        name
        for each in variations
        for name in (*(decision.name for decision in each.decisions), *each.results)
    ]
    names = tuple(dict.fromkeys([*POLICY_COLUMNS, *added, *variables]))
    columns = evaluate(items, answers.regime, answers.point.T, names)
    # A quantity that rests on a limit, a grid or a threshold is written as that number, and not as its neighbour.
    marks = [
        (LIMITS[name].quantity, bound, 1.0) for name, bound in items.limits.items() if name != "case_size"
    ]
    marks += [
        (grid.quantity, grid.level(np.round(grid.steps_in(columns[grid.quantity]))), 1)
        for grid in grids_of(items)
    ]
    marks += [
        (split.quantity, items.limit(name), _THRESHOLD_LEEWAY)
        for split in items.formulation.splits
        for name in split.thresholds
    ]
    for quantity, mark, leeway in marks:
        if quantity in columns:
            columns[quantity] = np.where(touches(columns[quantity], mark, leeway), mark, columns[quantity])
    columns["stockout_time"] = np.minimum(columns["stockout_time"], columns["cycle_length"])
    return {VALUE_PREFIX + name if name in variables else name: column for name, column in columns.items()}


def _scenario_column(items: Items, answers: Answers, stockout_time: np.ndarray) -> np.ndarray:
    """Return the column `regime`, which is the paper's scenario of each policy."""
    if len(items.formulation.cycle.scenarios) == 1:
        return np.where(answers.regime > 0, np.where(stockout_time > items.t_d, 1, 2), np.nan)
    return np.array([np.nan, *(regime.scenario for regime in regimes_of(items))])[answers.regime]


def _evidence(answers: Answers, optimality_gap: np.ndarray) -> np.ndarray:
    evidence = np.full(len(optimality_gap), SEARCHED, dtype=object)
    evidence[answers.proven_verdict | ~np.isnan(optimality_gap)] = PROVEN
    evidence[answers.status == "failed"] = ""
    return evidence


def _add_cross_check(items: Items, answers: Answers, columns: Columns) -> None:
    """Set the paper's algorithm beside each optimum that no limit holds back, unless it found that optimum itself."""
    columns["cross_check"][:] = "not_applicable"
    rows = np.flatnonzero(
        answers.unconstrained & (columns["binding"] == "") & (answers.solver != FixedPoint.name)
    )
    if rows.size:
        policy = {name: columns[name][rows] for name in POLICY_COLUMNS}
        columns["cross_check"][rows], columns["cross_check_gap"][rows] = cross_check(items[rows], policy)
        columns["message"][columns["cross_check"] == "disagree"] = messages.DISAGREES


def add_reports(results: Mapping[str, np.ndarray], schema: Schema, values: Values) -> Columns:
    """Add the variations' reports, remarks and neutral values, and put the columns in the order of a table."""
    variations = list(schema.in_play(values))
    results = {name: np.full(values.size, np.nan) for name in schema.results(values.typed)} | dict(results)
    has_policy, is_valid = ~np.isnan(results["regime"]), results["status"] != "invalid"
    for variation in variations:
        rows = variation.applies(values)
        for name in variation.neutral.keys() & results.keys():
            neutral = variation.neutral[name]
            results[name] = np.where(
                has_policy & ~rows, values[neutral] if isinstance(neutral, str) else neutral, results[name]
            )
        for name, column in variation.report(values.beside(results)).items() if rows.any() else ():
            if np.asarray(column).dtype.kind in "OSU" and name not in TEXT_COLUMNS:
                raise InputError(
                    f"{type(variation).__name__}.report gives text for {name}; use a number, or remarks()"
                )
            results[name] = np.where(rows & is_valid, column, results.get(name, np.nan))
    both = values.beside(results)
    for row, remarks in by_row(each for variation in variations for each in variation.remarks(both)).items():
        if is_valid[row]:
            results["message"][row] = as_message(results["message"][row], *remarks)
    return _in_table_order(results, schema, values)


def _in_table_order(results: Columns, schema: Schema, values: Values) -> Columns:
    """Order the columns, and give each of the `LATER_COLUMNS` its plain name unless a variation has that."""
    evidence = RENAMED_PREFIX + EVIDENCE
    results.setdefault(evidence, blank_column(evidence, values.size))
    usual = result_columns(values.typed)
    checks, limits = usual.index("cross_check"), usual.index("binding")
    objective = [RENAMED_PREFIX + name for name in OBJECTIVE_COLUMNS if RENAMED_PREFIX + name in results]
    first = [*usual[:checks], *objective, *schema.results(values.typed), *usual[checks:limits], evidence]
    first, last = [*first, *usual[limits:-2]], usual[-2:]
    order = [*first, *(name for name in results if name not in first and name not in last), *last]
    taken = {*results, *schema.results(schema.inputs)}
    plain = {
        RENAMED_PREFIX + name: name for name in LATER_COLUMNS if name not in taken and not schema.named(name)
    }
    return {plain.get(name, name): results[name] for name in order}
