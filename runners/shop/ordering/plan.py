"""Reading the plan that `batch` wrote: each row's rule for ordering, and the columns that may name it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from formulations import InputError
from formulations.inputs import plain_spelling
from formulations.units import TIME
from runners.io.tables import headers
from runners.io.tables.cells import ReadOptions, Table, Warn, as_list, as_texts, quoted
from runners.io.tables.formulas import unescape
from runners.io.tables.inspection import items_only, lay_out
from runners.io.tables.number_text import Numbers, parse_numbers
from runners.io.tables.results_reader import status_word, time_unit_of
from runners.io.tables.rows import CheckedRows, check_rows
from runners.io.tables.sources import no_rows_error
from runners.io.tables.survey import AmbiguityError, survey
from runners.io.tables.time_column import time_position
from runners.io.tables.unit_text import period_named
from runners.results import CHOSEN_DAYS
from runners.shop.fitting.labels import label_key
from runners.shop.simulation.daily_rule import DailyRule, daily_rules


@dataclass(frozen=True)
class StoredPlan:
    name: str
    #: The user's own columns, with their headings. One of them names the items, and one perhaps their stores.
    labels: list[tuple[str, list[str]]]
    #: By row; None where there is no level to order up to.
    rules: list[DailyRule | None]
    #: By row without a rule: why.
    reasons: dict[int, str]


def read_plan(table: Table, options: ReadOptions, warn: Warn) -> StoredPlan:
    schema, header = options.schema, headers.with_result_names(table.header)
    if not headers.is_results_header(header):
        raise InputError(f"{table.name} is not a plan; `perishopt batch ITEMS -o PLAN` writes one")
    table = items_only(replace(table, header=header), schema, warn)
    located = headers.locate_inputs(header, table.name, schema)
    wanted = {plain_spelling(name): name for name in ("price", "cycle_length", *schema.results(located))}
    # From the left, so that a result takes the place of a user's column that is named like it.
    results = {wanted[word]: at for at, word in enumerate(map(plain_spelling, header)) if word in wanted}
    numbers = [*headers.number_inputs(located, schema).values(), *results.values()]
    try:
        style = survey(table, numbers, ReadOptions(percent="as-is")).style
    except AmbiguityError:  # the flag is for the stock, unless the plan needs it too
        style = survey(table, numbers, replace(options, percent="as-is")).style
    unit = time_unit_of(table, located, options)
    layout = lay_out(table, replace(options, decimal=style, time_unit=unit), lambda _: None)
    own = [
        at
        for at in layout.kept
        if at not in (*located.values(), *results.values(), time_position(table))
        and header[at] not in headers.RESULT_NAMES
    ]

    labels: dict[int, list[str]] = {at: [] for at in own}
    rules: list[DailyRule | None] = []
    reasons: dict[int, str] = {}
    for cells in (block.cells() for block in table.blocks()):
        rows = check_rows(cells, layout)
        inputs = _in_days(rows.inputs, options, unit)
        parsed = {name: parse_numbers(cells.columns[at], style) for name, at in results.items()}
        plan = {name: numbers.values for name, numbers in parsed.items()}
        statuses = map(status_word, as_texts(cells.columns[header.index("status")]))
        unplanned = {
            row: f"its status is {word or 'empty'}" for row, word in enumerate(statuses) if word != "optimal"
        }
        _refuse_unreadable(rows, parsed, unplanned, table.name)
        found = _rules(inputs, plan, list(unplanned), options)
        for row, rule in enumerate(found):
            if rule is None:
                reasons[len(rules) + row] = unplanned.get(row, "its plan has no level to order up to")
        rules += found
        for at in own:
            texts = map(label_key, as_list(cells.columns[at]))
            labels[at] += map(unescape, texts) if layout.is_escaped else texts
    if not rules:
        raise no_rows_error(table.name)
    if unit is None and any(rule and not rule.plan.days for rule in rules):
        warn(f"{table.name} states no unit of time, so it is taken to count days; --time-unit names another")
    named = [(header[at], texts) for at, texts in labels.items()]
    return StoredPlan(table.name, named, rules, reasons)


def _refuse_unreadable(
    rows: CheckedRows, results: dict[str, Numbers], unplanned: Collection[int], name: str
) -> None:
    """A row that was solved could be read then. Passing over it, or over one level, would drop an order."""
    faults = rows.problems | {
        row: f"{rows.name_row(row)}: {column} must be a number, not {quoted(text)}"
        for column, numbers in results.items()
        for row, text in numbers.unreadable.items()
        if column != CHOSEN_DAYS
    }
    if damaged := faults.keys() - unplanned:
        raise InputError(f"{name}, {faults[min(damaged)]}; mend it, or write the plan again")


def _in_days(inputs: dict[str, np.ndarray], options: ReadOptions, unit: str | None) -> dict[str, np.ndarray]:
    """Only the lengths of time: a plan in another unit has no week, and its rule reads no rate."""
    days = period_named(unit or "day").days
    return {
        name: column * days.numerator / days.denominator
        if options.schema.inputs[name].unit == TIME
        else column
        for name, column in inputs.items()
    }


def _rules(
    inputs: dict[str, np.ndarray], plan: dict[str, np.ndarray], unplanned: list[int], options: ReadOptions
) -> list[DailyRule | None]:
    rules: list[DailyRule | None] = [None] * len(plan["price"])
    rows = np.delete(np.arange(len(rules)), unplanned)
    if rows.size:
        columns, results = ({name: column[rows] for name, column in each.items()} for each in (inputs, plan))
        for row, rule in zip(rows.tolist(), daily_rules(columns, results, options.schema.own), strict=True):
            rules[row] = rule
    return rules
