"""Study how the optimum moves with each parameter, and what it costs to have misjudged one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.columns import Items
from formulations.inputs import STEPS, label
from formulations.item import as_columns
from formulations.limits import LIMITS
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.analysis.pages.latex import document_part, item_symbols
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, number
from runners.analysis.policies.policy import (
    change_item,
    check_number,
    earnings_of,
    gain_over,
    is_price_held,
    is_simulated,
    kind_of_item,
    list_decisions,
    money_goal,
    policy_of,
    score_of,
)
from runners.analysis.policies.valuation import value_on_groups
from runners.analysis.policies.variants import build_variants, solve_variants
from runners.analysis.roles import Customize, Policy, kind_specific_decisions
from runners.engine.problem import GroupProblem
from runners.phrases import as_message
from runners.results import (
    CHOSEN_DAYS,
    EVIDENCE,
    SEARCHED,
    VALUE_PREFIX,
    Columns,
    Result,
    column_name,
    frame_html,
    goal_of,
)
from runners.solving import solve

PAPER_STEPS = (-50, -25, 25, 50)
MAX_STEPS = 1000
_RESPONSES = ("price", "cycle_length", "order_quantity", "profit")
_SOLVED = ("status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit")
#: The parameters that do not enter one item's expected profit.
_OUTSIDE_PROFIT = ("noise_sd", "unit_volume")
#: The parameters of the demand curve that say nothing about an item without a price.
_ABOUT_PRICE = ("price_sensitivity", "current_price", "elasticity")
#: The relative step of the central differences. Optima are polished to about 1e-12.
_DIFFERENCE_STEP = 1e-5
#: Elasticities to the left and to the right mark a kink if they differ by more than this share of their mean.
#: A mean below the second number counts as that, or the rounding of a flat response would look like a kink.
_KINK, _FLAT = 0.02, 0.05
#: A loss below this share of today's value is the solver's rounding.
_NO_LOSS = 1e-7

_SYMBOLS = {
    "price": "p",
    "stockout_time": "t1",
    "cycle_length": "T",
    "order_up_to": "S",
    "order_quantity": "Q",
}
_SHORT_NAMES = {
    "cycle_length": "cycle",
    "order_quantity": "order",
    "order_up_to": "level",
    "running_cost": "cost",
}


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The result of `sensitivity`. docs/reference/studies.md describes the columns of both frames."""

    #: The result of the unchanged item.
    base: Result
    #: A row for each parameter and step.
    table: pd.DataFrame
    #: For each parameter, the change in each response in per cent, for 1% more. NaN where there is no single slope.
    elasticities: pd.DataFrame

    def _repr_html_(self) -> str | None:
        return frame_html(self.table)


def sensitivity(
    item: Item,
    *,
    steps: Iterable[float] = PAPER_STEPS,
    parameters: Iterable[str] | None = None,
    customize: Customize = None,
    variations: Iterable[Any] | None = None,
    **changes: Any,
) -> Sensitivity:
    """Solve an item again with one parameter changed at a time.

    A parameter that is 0 stays 0, and one that leaves its range gives an `invalid` row.

    Args:
        item: The item.
        steps: The changes, in per cent.
        parameters: The names or symbols of the inputs to change, which may include the item's limits. By default,
            all that enter the expected profit, those of its variations among them.
        customize: A function that edits the item's Pyomo model, as for `solve`.
        variations: The user's own variations.
        **changes: The inputs to change before the study, as in `Item.replace`.

    Returns:
        The `base` result, a `table` with a row for each parameter and step, and the `elasticities`, which are
        measured over ±0.001%.

    Examples:
        >>> study = sensitivity(Item.example(), steps=[50], parameters=["s"])
        >>> study.table[["parameter", "value", "price", "profit_lost"]].round(2)
              parameter  value  price  profit_lost
        0  backlog_cost    7.5  36.45         2.29
    """
    item = change_item(item, "sensitivity", variations, changes)
    names, percents = choose_parameters(item, parameters), _check_steps(steps)
    base = solve(item, customize=customize)
    table = tabulate_changes(base, names, percents, customize)
    return Sensitivity(base, table, find_elasticities(base, names, customize))


def _scalable_inputs(item: Item) -> dict[str, float]:
    given = {name: value for name, value in item.to_dict().items() if isinstance(value, float)}
    return given | dict(kind_of_item(item).scope_study(item).assumed)


def choose_parameters(item: Item, parameters: Iterable[str] | None = None) -> list[str]:
    """Return the full names of the parameters that the user named, or else those that are studied by default."""
    schema, numbers = schema_for(item.variations), _scalable_inputs(item)
    if parameters is None:
        left_out = {*_OUTSIDE_PROFIT, *STEPS, *LIMITS} - {*Items.from_item(item).formulation.cycle.own_limits}
        left_out |= {name for variation in schema.variations for name in variation.count_inputs}
        left_out.update(kind_of_item(item).scope_study(item).unvaried)
        left_out.update(() if goal_of(item).has_price else _ABOUT_PRICE)
        return [name for name in numbers if name not in left_out]
    names = []
    for spelling in [parameters] if isinstance(parameters, str) else parameters:
        name = schema.named(str(spelling))
        if name is None or schema.inputs[name].choices:
            raise InputError(f"cannot vary {spelling!r}; choose from {', '.join(numbers)}")
        if name not in numbers:
            lack = "has no such limit" if name in LIMITS else "gives no value for it"
            raise InputError(f"cannot vary {label(name)}, since the item {lack}")
        names.append(name)
    if not names:
        raise InputError("parameters is empty; name at least one")
    return list(dict.fromkeys(names))


def _check_steps(steps: Iterable[float]) -> np.ndarray:
    if isinstance(steps, str) or not isinstance(steps, Iterable):
        raise InputError(f"steps must be a list of changes in per cent, such as [-10, 10], not {steps!r}")
    percents = list(dict.fromkeys(check_number("a step in per cent", step, lowest=-100) for step in steps))
    if not 0 < len(percents) <= MAX_STEPS:
        raise InputError(f"give from 1 to {MAX_STEPS} steps, not {len(percents)}")
    return np.array(percents)


def _scale_inputs(item: Item, names: Sequence[str], factors: np.ndarray) -> Columns:
    """Return a copy of the item for each name and factor. The factors change fastest."""
    size, numbers = len(names) * len(factors), _scalable_inputs(item)
    columns = as_columns(dict.fromkeys(names, np.nan) | item.to_dict(), size)
    with np.errstate(over="ignore"):
        for index, name in enumerate(names):
            columns[name][index * len(factors) : (index + 1) * len(factors)] = numbers[name] * factors
    return columns


def _added_results(base: Result) -> list[str]:
    """Name the results that a user's own objective, the variations and `customize` add."""
    goal = goal_of(base)
    added = [name for name in base.added if name not in (AT_CURRENT_PRICE, "profit_error")]
    return [
        *([] if goal.is_money else [goal.column]),
        *added,
        *(VALUE_PREFIX + name for name in base.variables),
    ]


def tabulate_changes(
    base: Result, names: Sequence[str], percents: np.ndarray, customize: Customize
) -> pd.DataFrame:
    """Solve the item after each change, and value today's policy there."""
    columns = _scale_inputs(base.item, names, 1 + percents / 100)
    solved = solve_variants(base.item, columns, customize, cross_check=True)
    varied, nothing = np.repeat(names, len(percents)), np.full(len(solved["status"]), np.nan)
    kept, kept_breaks = _keep_policy(base, columns, solved, customize)

    own_goal = goal_of(base)
    outcome = dict.fromkeys(("profit_change_percent", "kept_profit"), nothing)
    scores = {money_goal(own_goal.has_price): kept["profit"], own_goal: kept["maximand"]}
    for goal, kept_score in scores.items():
        best, today = goal.score(solved) + np.zeros_like(nothing), score_of(base, goal) or np.nan
        lost = gain_over(kept_score, best)
        if is_simulated(base):
            # A search in the simulation may end a little short of a policy that is allowed.
            lost[(lost < 0) & (kept_breaks == "")] = 0
        outcome[f"{goal.column}_change_percent"] = goal.sense * 100 * (best - today) / abs(today)
        outcome[f"kept_{goal.column}"] = goal.sense * kept_score
        outcome[_lost_column(goal.column)] = lost
    evidence = column_name(EVIDENCE, base.basis)
    table = {
        "parameter": varied,
        "change_percent": np.tile(percents, len(names)),
        "value": [columns[name][row] for row, name in enumerate(varied)],
        **{name: solved.get(name, nothing) for name in (*_SOLVED, *_added_results(base))},
        **outcome,
        "kept_breaks": kept_breaks,
        "binding": solved["binding"],
        "message": solved["message"],
        evidence: solved.get(evidence, ""),
    }
    return pd.DataFrame(table).astype({"regime": "Int64"})


def _lost_column(goal_column: str) -> str:
    """Name the column of what keeping today's policy loses. Money that is lost is always `profit_lost`."""
    return "profit_lost" if goal_column == "running_cost" else f"{goal_column}_lost"


def _keep_policy(
    base: Result, columns: Columns, solved: Columns, customize: Customize
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the `profit` and the `maximand` of today's policy after each change, and the limits that it breaks."""
    item, valid = base.item, solved["status"] != "invalid"
    if is_simulated(base) and (simulated := kind_of_item(item).keep_policy(base, columns, valid)):
        return dict.fromkeys(("profit", "maximand"), simulated[0]), simulated[1]
    kept = {name: np.full(len(valid), np.nan) for name in ("profit", "maximand")}
    broken = np.full(len(valid), "", dtype=object)
    try:
        policy = policy_of(base)
    except InputError as error:
        solved["message"] = np.array(
            [as_message(each, f"profit_lost is empty: {error}") for each in solved["message"]]
        )
        return kept, broken
    if policy is None or not policy.keys() >= set(names := list_decisions(Items.from_item(item))):
        return kept, broken

    def policy_for(group: GroupProblem) -> Policy:
        return policy | {"price": group.items.limit("fixed_price")} if is_price_held(item) else policy

    # A row whose inputs are out of range still says which limits the policy breaks, but it cannot be edited.
    built = valid | (customize is None)
    # A change that switches a variation off leaves a model with other decisions.
    groups = [
        group
        for group in build_variants(item, columns, customize, built)
        if list_decisions(group.items) == names and policy.keys() >= set(group.variables)
    ]
    for rows, valued in value_on_groups(groups if None not in policy.values() else [], policy_for):
        for name, column in kept.items():
            column[rows] = np.where(
                valid[rows] & np.isfinite(valued.levels[name]), valued.levels[name], np.nan
            )
        broken[rows] = [
            ";".join(name for name, where in valued.broken.items() if where[at]) for at in range(len(rows))
        ]
    return kept, broken


def find_elasticities(base: Result, names: Sequence[str], customize: Customize) -> pd.DataFrame:
    """Measure each response's elasticity to each parameter, by central differences."""
    if is_simulated(base):
        # A simulated optimum is not smooth, so the slopes are those of the model behind it.
        base = solve(base.item, simulation=False)
    item, today = base.item, base.to_dict()
    scope, timing = kind_of_item(item).scope_study(item), kind_of_item(item).timing
    # The model does not decide these, so they have no slope.
    undecided = {CHOSEN_DAYS, *kind_specific_decisions()} - {*timing}
    responses = [*_RESPONSES, *(name for name in _added_results(base) if name not in undecided)]
    frame = pd.DataFrame(np.nan, index=pd.Index(names, name="parameter"), columns=responses)
    if earnings_of(base) is None:
        return frame
    factors = np.array([1 - _DIFFERENCE_STEP, 1 + _DIFFERENCE_STEP])
    solved = solve_variants(item, _scale_inputs(item, names, factors), customize, simulation=False)
    for response in responses:
        level = today[response] or np.nan
        below, above = solved.get(response, np.full(2 * len(names), np.nan)).reshape(-1, 2).T
        # The change is divided by the level's size, so that a positive elasticity means a rise for a loss too.
        step = _DIFFERENCE_STEP * abs(level)
        left, right = (level - below) / step, (above - level) / step
        slope = (left + right) / 2
        is_smooth = np.abs(right - left) <= _KINK * np.maximum(np.abs(slope), _FLAT)
        frame[response] = np.where(is_smooth, slope.round(8) + 0.0, np.nan)
    frame.loc[frame.index.isin(scope.unmodelled)] = np.nan
    return frame


def describe_changes(base: Result, table: pd.DataFrame) -> Words:
    """Return the table of changes as it is printed, with the notes that explain it."""
    numbers, goal, today = _scalable_inputs(base.item), goal_of(base), base.to_dict()
    zeros = [name for name in dict.fromkeys(table.parameter) if numbers[name] == 0]
    shown, losses = _choose_printed(base, table), table[_lost_column(goal.column)]
    messages = set(table.message[table.status == "optimal"])
    common_message = messages.pop() if len(messages) == 1 else ""

    def line(row: Any, lost: float) -> list[str]:
        notes = [] if row.status == "optimal" else [row.status]
        if row.status in ("invalid", "optimal") and row.message not in ("", common_message):
            notes.append(row.message)
        if row.kept_breaks:
            notes.append(f"today's policy breaks {row.kept_breaks.replace(';', ', ')}")
        lost = 0 if abs(lost) < _NO_LOSS * abs(score_of(base) or 0) else lost
        figures = [number(figure) for figure in (*row[shown], lost)]
        return [row.parameter, f"{row.change_percent:+g}%", *figures, "; ".join(notes)]

    status = "" if base.status == "optimal" else base.status
    rows = [["as given", "", *(number(today[name]) for name in shown), "", status]]
    rows += [line(row, losses[at]) for at, row in table[~table.parameter.isin(zeros)].iterrows()]
    header = [
        "parameter",
        "change",
        *((_SHORT_NAMES | _SYMBOLS).get(name, name) for name in shown),
        "lost",
        "note",
    ]
    width = len(header) if any(row[-1] for row in rows) else len(header) - 1
    caption = "The best policy after each change"
    words: Words = [TextTable(header[:width], [row[:width] for row in rows], caption, (0, len(header) - 1))]
    if score_of(base) is not None:
        harm = "less you would earn" if goal.has_price else "more it would cost"
        harm = harm if goal.is_money else f"worse your objective {goal.name} would be"
        words.append(f"'lost' is how much {harm}, after that change, if you kept today's policy.")
    if (losses < 0).any():
        words.append("It is negative where today's policy would do better by breaking a limit.")
    if searched := (table[column_name(EVIDENCE, base.basis)] == SEARCHED).sum():
        which = "These answers are" if searched == len(table) else f"Of these answers, {searched} are"
        words.append(f"{which} the best that a search found, without a proof.")
    if common_message:
        words.append(f"Note: {common_message}.")
    if zeros:
        words.append(f"Left out, since a percentage of 0 changes nothing: {', '.join(map(label, zeros))}.")
    return words


def _choose_printed(base: Result, table: pd.DataFrame) -> list[str]:
    """Name the printed columns: the policy, what variations add to it, the money, and last the goal."""
    goal = goal_of(base)
    totals = list(dict.fromkeys([money_goal(goal.has_price).column, goal.column]))
    left_out = {"running_cost", *totals, *kind_of_item(base.item).scope_study(base.item).unprinted}
    left_out.update(() if goal.has_price else ["price"])
    names = dict.fromkeys([*_SYMBOLS, *_added_results(base)])
    return [*(name for name in names if name in table and name not in left_out), *totals]


def describe_elasticities(base: Result, elasticities: pd.DataFrame) -> Words:
    """Return the table of elasticities as it is printed, with the notes that explain it."""
    if earnings_of(base) is None:
        return ["There are no elasticities, since the item as given has no best policy."]
    # A response that the item lacks, or that is 0, has no change in per cent.
    slopes = elasticities[[name for name in elasticities if getattr(base, name)]]
    unmodelled = slopes.index.intersection(
        list(kind_of_item(base.item).scope_study(base.item).unmodelled)
    ).tolist()
    slopes = slopes.drop(unmodelled)
    rows = [
        [name, *("-" if math.isnan(slope) else f"{round(slope, 4) + 0.0:.4f}" for slope in row)]
        for name, *row in slopes.itertuples()
    ]
    caption = "Elasticities: the % change for 1% more of a parameter"
    words: Words = [
        TextTable(["parameter", *(_SHORT_NAMES.get(name, name) for name in slopes)], rows, caption)
    ]
    if slopes.isna().any(axis=None):
        words.append(
            "A dash means that a rise and a fall have different effects, as where a limit starts to bind."
        )
    if is_simulated(base):
        lacking = f", which has no slope for {', '.join(unmodelled)}" if unmodelled else ""
        words.append(f"These are the smooth model's{lacking}.")
    return words


def typeset_study(item: Item, words: Words) -> str:
    """Return a study's tables and remarks as LaTeX, with the symbols that `equations` uses."""
    symbols = item_symbols(item)
    headings = {
        heading: symbols[name]
        for name, heading in (*_SHORT_NAMES.items(), *_SYMBOLS.items())
        if name in symbols
    }
    blocks = [
        part for block in words for part in ([block] if isinstance(block, str) else _lay_out_for_print(block))
    ]
    return document_part(blocks, symbols | headings)


def _lay_out_for_print(table: TextTable) -> Words:
    """Move a table's notes below it, and name each parameter only once."""
    header, rows = list(table.header), [list(row) for row in table.rows]
    notes = list(dict.fromkeys(row[-1] for row in rows if row[-1])) if header[-1] == "note" else []
    for row, above in zip(rows, [[""], *table.rows], strict=False):
        row[0] = "" if row[0] == above[0] else row[0]
        if notes and row[-1]:
            row[-1] = f"({notes.index(row[-1]) + 1})"
    labels = (0, 1) if header[1] == "change" else (0,)
    header = [name.removeprefix(VALUE_PREFIX).replace("_", " ") for name in header]
    below = [f"({number}) {note}." for number, note in enumerate(notes, 1)]
    return [TextTable(header, rows, table.caption, labels), *below]
