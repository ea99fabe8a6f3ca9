"""Read the plan that `batch` wrote into each row's rule for ordering. A damaged plan is refused by its cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from formulations import InputError
from formulations.inputs import plain_spelling
from formulations.units import TIME
from formulations.variations.random_demand import has_random_demand
from formulations.variations.week import BEST, DAY_NAMES, LEVELS, SCHEDULES
from runners.io.tables import headers
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, as_list, as_text, quoted
from runners.io.tables.conversion import time_position
from runners.io.tables.formats.delimited import unescape
from runners.io.tables.inspection import items_only, lay_out
from runners.io.tables.number_text import Numbers, means_empty, parse_numbers
from runners.io.tables.own_columns import find_own_columns
from runners.io.tables.results_reader import status_word, time_unit_of
from runners.io.tables.rows import CheckedRows, check_rows
from runners.io.tables.sources import no_rows_error
from runners.io.tables.survey import AmbiguityError, survey
from runners.io.tables.unit_text import bare_spelling, period_named
from runners.results import CHOSEN_DAYS, SHADOW_PREFIX, STATUSES
from runners.shop.calendar import parse_events
from runners.shop.fitting.caveats import EVENTS, LAST_DATE, absence
from runners.shop.fitting.dates import ORDERS, read_dates, split_time
from runners.shop.fitting.labels import label_key
from runners.shop.simulation.daily_rule import DailyRule, daily_rules
from runners.shop.simulation.shop import SWITCHED_DEMAND, built_in_values

_FIT_PREFIX, _FIT_MESSAGE = "fit_", "fit_message"
#: The columns that are read as text.
_TEXTS = ("status", "solver", CHOSEN_DAYS, _FIT_MESSAGE, LAST_DATE, EVENTS)
#: The limits that the ordering rule itself reads. A plan has the shadow price of each that it was made with.
_RULE_LIMITS = ("shelf_life", "case_size")
_REMEDY = "mend it, or write the plan again"


class PlannedRow(NamedTuple):
    #: None where there is no level to order up to, and then `reason` says why.
    rule: DailyRule | None
    reason: str
    #: The last day of the history that the row was fitted to, if it says so.
    last_date: date | None
    #: The factors that `fit` estimated for the calendar's events.
    events: Mapping[str, float]


@dataclass(frozen=True)
class StoredPlan:
    name: str
    rows: list[PlannedRow] = field(default_factory=list)
    #: The user's own columns, with their headings. One of them names the items, and one perhaps their stores.
    labels: list[tuple[str, list[str]]] = field(default_factory=list)

    @cached_property
    def stores(self) -> list[str]:
        """Each row's store, which is empty in a plan without stores."""
        columns = {bare_spelling(heading): texts for heading, texts in self.labels}
        return columns.get("store", [""] * len(self.rows))


def read_plan(table: Table, options: ReadOptions, warn: Warn) -> StoredPlan:
    """Read a results file, which a spreadsheet may have saved again since `batch` wrote it."""
    schema, header = options.schema, headers.with_result_names(table.header)
    if not headers.is_results_header(header):
        raise InputError(f"{table.name} is not a plan; `perishopt batch ITEMS -o PLAN` writes one")
    table = items_only(replace(table, header=header), schema, warn)
    # Such a column may also be a damaged input, such as a lead time, so it is warned of each time.
    own_columns = find_own_columns(table, schema, warn)
    inputs = headers.locate_inputs(header, table.name, schema, ignored=own_columns)
    for name in _RULE_LIMITS:
        if SHADOW_PREFIX + name in header and name not in inputs:
            raise InputError(f"{table.name} was made with a {name}, but has lost that column; {_REMEDY}")
    wanted: tuple[str, ...] = ("price", "cycle_length", *LEVELS, *schema.results(inputs), *_TEXTS)
    if "switch_share" in inputs:
        wanted += (SWITCHED_DEMAND,)
    names = {plain_spelling(name): name for name in wanted}
    # The last column of a name counts, so that a result takes the place of a user's column that is named like it.
    results = {names[word]: at for at, word in enumerate(map(plain_spelling, header)) if word in names}
    numbers = {name: at for name, at in results.items() if name not in _TEXTS}
    style = _decimal_style(
        table, [*headers.number_inputs(inputs, schema).values(), *numbers.values()], options
    )
    unit = time_unit_of(table, inputs, options)
    layout = lay_out(table, replace(options, decimal=style, time_unit=unit), lambda _: None)
    not_labels = {*inputs.values(), *results.values(), time_position(table)}
    labels: dict[int, list[str]] = {
        at: []
        for at in layout.kept
        if at not in not_labels
        and header[at] not in headers.RESULT_NAMES
        and not header[at].startswith(_FIT_PREFIX)
    }

    rows: list[PlannedRow] = []
    for cells in (block.cells() for block in table.blocks()):
        if not cells.size:
            continue
        parsed = {name: parse_numbers(cells.columns[at], style) for name, at in numbers.items()}
        texts = {name: _texts(cells, at) for name, at in results.items() if name in _TEXTS}
        rows += _Block(table.name, check_rows(cells, layout), parsed, texts).planned_rows(options, unit)
        for at, column in labels.items():
            keys = map(label_key, as_list(cells.columns[at]))
            column += map(unescape, keys) if layout.is_escaped else keys
    if not rows:
        raise no_rows_error(table.name)
    if unit is None and any(row.rule and not row.rule.plan.days for row in rows):
        warn(f"{table.name} states no unit of time, so it is taken to count days; --time-unit names another")
    return StoredPlan(table.name, rows, [(header[at], column) for at, column in labels.items()])


def _decimal_style(table: Table, positions: list[int], options: ReadOptions) -> str:
    """Tell a decimal point from a comma. The user's flag is for the stock, unless the plan needs it too."""
    try:
        return survey(table, positions, ReadOptions(percent="as-is")).style
    except AmbiguityError:
        return survey(table, positions, replace(options, percent="as-is")).style


def _texts(cells: Cells, position: int) -> list[str]:
    return ["" if means_empty(cell) else as_text(cell) for cell in as_list(cells.columns[position])]


@dataclass(frozen=True)
class _Block:
    """Consecutive rows of a plan: their checked inputs, and their results as numbers and as text."""

    plan_name: str
    rows: CheckedRows
    numbers: dict[str, Numbers]
    texts: dict[str, list[str]]

    def planned_rows(self, options: ReadOptions, unit: str | None) -> list[PlannedRow]:
        """Check the rows, and make their rules. Passing over a damaged cell would drop or shrink an order."""
        statuses = [self._status(row) for row in range(self.rows.size)]
        optimal = [row for row, status in enumerate(statuses) if status == "optimal"]
        for row in optimal:
            self._check_readable(row)
        rules: dict[int, DailyRule | None] = {}
        if optimal:
            inputs = _in_days({name: each[optimal] for name, each in self.rows.inputs.items()}, options, unit)
            values = built_in_values(options.schema, options.schema.completed(inputs))
            for at in np.flatnonzero(has_random_demand(values)).tolist():
                self._check_policy(optimal[at], values["delivery_days"][at], values["cost_only"][at] != "yes")
            results = {name: numbers.values[optimal] for name, numbers in self.numbers.items()}
            rules = dict(zip(optimal, daily_rules(inputs, results, options.schema.own), strict=True))
        return [self._planned_row(row, status, rules.get(row)) for row, status in enumerate(statuses)]

    def _planned_row(self, row: int, status: str, rule: DailyRule | None) -> PlannedRow:
        reason = ""
        if status != "optimal":
            absent = absence(self._text(_FIT_MESSAGE, row))
            reason = f"there has been {absent}" if absent else f"its status is {status}"
        elif rule is None:
            reason = "its plan has no level to order up to"
        try:
            last_date, events = _last_date(self._text(LAST_DATE, row)), parse_events(self._text(EVENTS, row))
        except InputError as error:
            raise self._damage(row, str(error)) from None
        return PlannedRow(rule, reason, last_date, events)

    def _status(self, row: int) -> str:
        status = status_word(self._text("status", row))
        if status not in STATUSES:
            typed = quoted(self._text("status", row)) if status else "empty"
            raise self._damage(row, f"status is {typed}, which is not a status that batch writes")
        return status

    def _check_readable(self, row: int) -> None:
        """Refuse a solved row with a cell that cannot be read, or that ends early."""
        if row in self.rows.problems:
            raise InputError(f"{self.plan_name}, {self.rows.problems[row]}; {_REMEDY}")
        for name, numbers in self.numbers.items():
            if row in numbers.unreadable:
                raise self._damage(row, f"{name} must be a number, not {quoted(numbers.unreadable[row])}")
        # Every solved row names its solver, in the last cell before its message.
        if "solver" in self.texts and not self._text("solver", row):
            filled = [name for name in self.numbers if not math.isnan(self._number(name, row))]
            after = f" at or after {filled[-1]}" if filled else ""
            raise self._damage(row, f"the row is cut short{after}, as its solver is empty")

    def _check_policy(self, row: int, delivery_days: str, has_price: bool) -> None:
        """Refuse a shop's row that lacks a part of its policy, or that has a level for a day without a delivery."""
        if has_price:
            self._check_amount(row, "price", is_zero_allowed=False)
        given = [day for day, name in enumerate(LEVELS) if not math.isnan(self._number(name, row))]
        if not delivery_days:
            if given:
                raise self._damage(row, f"it has {LEVELS[given[0]]}, but no delivery_days")
            self._check_amount(row, "cycle_length", is_zero_allowed=False)
            self._check_amount(row, "order_up_to", is_zero_allowed=True)
            return
        column = CHOSEN_DAYS if delivery_days == BEST else "delivery_days"
        spelling = self._text(CHOSEN_DAYS, row).strip() if delivery_days == BEST else delivery_days
        if spelling not in SCHEDULES:
            raise self._damage(row, f"{column} must be days such as 'Mon Wed Fri', not {quoted(spelling)}")
        for day in SCHEDULES[spelling]:
            self._check_amount(row, LEVELS[day], is_zero_allowed=True)
        for day in given:
            if day not in SCHEDULES[spelling]:
                raise self._damage(row, f"it has {LEVELS[day]}, but {DAY_NAMES[day]} is not in its {column}")

    def _check_amount(self, row: int, name: str, is_zero_allowed: bool) -> None:
        amount = self._number(name, row)
        if name not in self.numbers:
            raise self._damage(row, f"it needs {name}, but the plan has no such column")
        if math.isnan(amount):
            raise self._damage(row, f"{name} is empty")
        if row in self.numbers[name].percentages:
            raise self._damage(row, f"{name} cannot be a percentage")
        if not 0 <= amount < math.inf or (amount == 0 and not is_zero_allowed):
            least = "0 or more" if is_zero_allowed else "above 0"
            raise self._damage(row, f"{name} must be finite and {least}, not {amount:g}")

    def _number(self, name: str, row: int) -> float:
        return float(self.numbers[name].values[row]) if name in self.numbers else math.nan

    def _text(self, name: str, row: int) -> str:
        return self.texts[name][row] if name in self.texts else ""

    def _damage(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.plan_name}, {self.rows.name_row(row)}: {problem}; {_REMEDY}")


@cache
def _last_date(text: str) -> date | None:
    """Read the last day of a history. A spreadsheet may have respelled it, and the earliest reading is the safe one."""
    if not text:
        return None
    day_text = split_time(text)[0]
    readings = [day for order in ORDERS[:2] if (day := read_dates([day_text], order, LAST_DATE)[0])]
    if not readings:
        raise InputError(f"{LAST_DATE} must be a date, not {quoted(text)}")
    return min(readings)


def _in_days(inputs: dict[str, np.ndarray], options: ReadOptions, unit: str | None) -> dict[str, np.ndarray]:
    """Convert the lengths of time to days. A plan in another unit has no week, and its rule reads no rate."""
    days = period_named(unit or "day").days
    return {
        name: column * days.numerator / days.denominator
        if options.schema.inputs[name].unit == TIME
        else column
        for name, column in inputs.items()
    }
