"""Reading a table of scenarios: named sets of changes to the items, each with a probability."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.inputs import Input, label
from runners.io.tables.cells import Joined, ReadOptions, Table, Warn, as_list, as_text, is_blank, quoted
from runners.io.tables.changes import CHANGE, FACTOR, SET, Change, Targets, percentage_problem
from runners.io.tables.headers import is_in_percent
from runners.io.tables.non_data_rows import drop, find_non_data_rows
from runners.io.tables.number_text import means_empty, parse_numbers
from runners.io.tables.sources import Source, no_rows_error, open_source
from runners.io.tables.suggestions import locate_headings
from runners.io.tables.survey import AmbiguityError, survey
from runners.io.tables.unit_text import BULK, Period, bare_spelling, bracketed, read_unit

if TYPE_CHECKING:
    from runners.rules.columns import RowFilter

SCENARIO, PROBABILITY, WHERE = "scenario", "probability", "where"
_SYNONYMS = {
    SCENARIO: "scenario name, name, case",
    PROBABILITY: "prob, weight, chance, likelihood",
    WHERE: "if, when, filter, condition, only",
}
#: Columns for the reader alone.
_REMARKS = ("note", "notes", "comment", "comments", "description", "remark", "remarks")
#: The probabilities may miss 1 by this much, so that thirds can be typed as 0.333. They are then scaled.
_PROBABILITY_SLACK = 1.001e-3
_PROBABILITY = Input(PROBABILITY, upper=1)


@dataclass(frozen=True)
class ScenarioLine:
    """One line of the table: changes that are made to the rows that `where` picks, or to all."""

    where: "RowFilter | None"
    #: In the order in which they are applied: values first, then factors, then additions.
    amounts: Mapping[Change, Any]


@dataclass(frozen=True)
class ScenarioTable:
    #: What messages call the table.
    source: str
    names: tuple[str, ...]
    probabilities: tuple[float, ...]
    #: By scenario: its lines, in the order of the table.
    lines: tuple[tuple[ScenarioLine, ...], ...]
    #: By heading: the unit of time that it states.
    periods: Mapping[str, Period]

    @property
    def changes(self) -> list[Change]:
        return list(dict.fromkeys(each for lines in self.lines for line in lines for each in line.amounts))

    @property
    def filters(self) -> list["RowFilter"]:
        return [line.where for lines in self.lines for line in lines if line.where]

    def digest(self) -> str:
        """Return a text that differs between any two tables which would give different results."""
        lines = [
            [(line.where and str(line.where.tree), line.amounts) for line in each] for each in self.lines
        ]
        return hashlib.sha256(repr((self.names, self.probabilities, lines)).encode()).hexdigest()

    def check_unit_of_time(self, period: Period | None) -> None:
        """Refuse a heading whose unit of time is not the run's, as the changes are not converted."""
        for heading, stated in self.periods.items():
            if period is None or stated.days != period.days:
                known = f"is the {period.name}" if period else "is not stated (see --time-unit)"
                raise InputError(
                    f"{self.source}: column {quoted(heading)} goes by the {stated.name}, but the items' unit of "
                    f"time {known}; give the scenarios in the items' unit"
                )


def read_scenarios(source: Source, targets: Targets, reading: ReadOptions, warn: Warn) -> ScenarioTable:
    """Read a file or a DataFrame of scenarios. Any heading or cell that cannot be used is an error."""
    relative = [f"{name}_{kind}" for name in ("demand", *targets.schema.inputs) for kind in (FACTOR, CHANGE)]
    # The sheet and the separator that were given are those of the items' file.
    options = ReadOptions(headings=(*_SYNONYMS, *relative), schema=targets.schema)
    with ExitStack() as stack:
        table = open_source(source, "the scenarios", options, warn, stack)
        positions, changes = _read_header(table, targets)
        entries = {at: change.entry(targets.schema) for at, change in changes.items()}
        if PROBABILITY in positions:
            entries[positions[PROBABILITY]] = _PROBABILITY
        reader = _CellReader(table, entries, reading, warn)

    lines: dict[str, list[ScenarioLine]] = {}
    names: dict[str, str] = {}
    probabilities: dict[str, float] = {}
    in_order = sorted(changes, key=lambda at: (SET, FACTOR, CHANGE).index(changes[at].kind))
    columns = {at: reader.values(at, entries[at], changes.get(at)) for at in entries}
    for row, place in enumerate(reader.places):
        typed = reader.text(positions[SCENARIO], row)
        if not typed:
            raise InputError(f"{place} has no scenario; write its name on each of its lines")
        name = names.setdefault(" ".join(typed.casefold().split()), typed)
        amounts = {changes[at]: columns[at][row] for at in in_order if columns[at][row] is not None}
        where = _parse_where(reader.text(positions[WHERE], row), place) if WHERE in positions else None
        if where and not amounts:
            warn(f"{place} has a where, but changes nothing")
        lines.setdefault(name, []).append(ScenarioLine(where, amounts))
        given = columns[positions[PROBABILITY]][row] if PROBABILITY in positions else None
        if given is not None and probabilities.setdefault(name, given) != given:
            raise InputError(
                f"{place}: {quoted(name)} has the probabilities {probabilities[name]:g} and {given:g}; give it one"
            )
    unchanged = [name for name, own in lines.items() if not any(line.amounts for line in own)]
    if len(unchanged) > 1:
        warn(
            f"{table.name}: {quoted(unchanged[1])} changes nothing, so it is the same as {quoted(unchanged[0])}"
        )
    has_only_letters = all(len(table.header[at].strip()) == 1 for at in changes)
    if changes and has_only_letters and all(len(name) > 1 and targets.change_named(name) for name in lines):
        raise InputError(f"{table.name} seems to have a column for each scenario; give each a line instead")
    return ScenarioTable(
        table.name,
        tuple(lines),
        _check_probabilities(table.name, list(lines), probabilities),
        tuple(map(tuple, lines.values())),
        dict(_stated_periods(reader.table, changes)),
    )


def _read_header(table: Table, targets: Targets) -> tuple[dict[str, int], dict[int, Change]]:
    """Return the positions of scenario, probability and where, and the change that each other column makes."""
    changes = {
        at: change
        for at, heading in enumerate(table.header)
        if bare_spelling(heading) not in (*_SYNONYMS, *_REMARKS) and (change := targets.change_named(heading))
    }
    has_names = any(bare_spelling(heading) == SCENARIO for heading in table.header)
    others = ["" if at in changes and has_names else heading for at, heading in enumerate(table.header)]
    positions = locate_headings(replace(table, header=others), _SYNONYMS, [SCENARIO], can_rename=False)
    seen: dict[Change, str] = {}
    for at, heading in enumerate(table.header):
        if at in changes:
            if changes[at] in seen:
                both = f"{quoted(seen[changes[at]])} and {quoted(heading)}"
                raise InputError(f"{table.name} has two columns for {changes[at].name}: {both}; keep one")
            seen[changes[at]] = heading
        elif not (at in positions.values() or is_blank(heading) or bare_spelling(heading) in _REMARKS):
            raise InputError(f"{table.name}: column {targets.explain_unknown(heading, [*_SYNONYMS, 'note'])}")
    return positions, changes


class _CellReader:
    """The cells of a table of scenarios, held in memory."""

    def __init__(self, table: Table, entries: Mapping[int, Input], reading: ReadOptions, warn: Warn) -> None:
        numeric = [at for at, entry in entries.items() if not entry.choices]
        # A scenario called Average may well be the mean of the others, so only a sum counts as a row of totals.
        skipped = find_non_data_rows(table, numeric, needs_numbers=False, has_averages=False)
        self.table = table = drop(table, skipped, warn)
        try:
            self._style = survey(table, numeric, ReadOptions(percent="as-is")).style
        except AmbiguityError:
            if reading.decimal is None:
                raise
            self._style = reading.decimal
        blocks = list(table.blocks())
        if not (blocks and (cells := Joined(blocks).cells()).size):
            raise no_rows_error(table.name)
        self.places = [f"{table.name}, {table.place} {place!r}" for place in cells.places]
        self._columns = [as_list(column) for column in cells.columns]
        for row, fault in cells.faults.items():
            raise InputError(f"{self.places[row]}: {fault}")
        for at, heading in enumerate(table.header):
            if is_blank(heading) and not all(map(means_empty, self._columns[at])):
                raise InputError(f"{table.name}: column {at + 1} has cells, but no heading")

    def text(self, position: int, row: int) -> str:
        cell = self._columns[position][row]
        if isinstance(cell, float):
            return "" if math.isnan(cell) else f"{cell:.15g}"
        return as_text(cell).strip()

    def values(self, position: int, entry: Input, change: Change | None) -> list[Any]:
        """Return a column's checked values, with None for an empty cell."""
        cells = self._columns[position]
        if entry.choices:
            values = [None if cell is None else entry.word(cell) for cell in cells]
            wrong = [row for row, word in enumerate(values) if word is None and not means_empty(cells[row])]
        else:
            in_percent = change is None and is_in_percent(self.table.full_heading(position))
            numbers = parse_numbers(cells, self._style, in_percent)
            if in_percent and np.nansum(numbers.values) < 0.5:  # Then they were typed as fractions after all.
                numbers = parse_numbers(cells, self._style)
            for row, typed in numbers.percentages.items():
                if change and (problem := percentage_problem(change, entry, typed, numbers.values[row])):
                    raise InputError(f"{self.places[row]}: {problem}")
            values = [None if math.isnan(value) else value for value in numbers.values.tolist()]
            wrong = [row for row, value in enumerate(values) if value is not None and not entry.allows(value)]
            wrong += numbers.unreadable
        if wrong:
            row = min(wrong)
            raise InputError(
                f"{self.places[row]}: {label(entry.name)} must be {entry.requirement}, not {quoted(cells[row])}"
            )
        return values


def _parse_where(text: str, place: str) -> "RowFilter | None":
    from runners.rules.columns import RowFilter

    return None if means_empty(text) else RowFilter.parse(text, f"{place}, where")


def _check_probabilities(source: str, names: list[str], given: Mapping[str, float]) -> tuple[float, ...]:
    if not given:
        return (1 / len(names),) * len(names)
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"{source}: {quoted(missing[0])} has no probability; give one to every scenario, or to none"
        )
    total = math.fsum(given.values())
    if abs(total - 1) > _PROBABILITY_SLACK:
        raise InputError(f"{source}: the probabilities sum to {total:.6g}, and not to 1")
    return tuple(given[name] / total for name in names)


def _stated_periods(table: Table, changes: Mapping[int, Change]) -> Iterator[tuple[str, Period]]:
    """Yield the units of time that headings state. Refuse any other unit that would call for a conversion."""
    for at, change in changes.items():
        heading = table.full_heading(at)
        unit = read_unit(bracketed(heading))
        if unit.is_share or unit.scale or unit.goods in BULK:
            raise InputError(
                f"{table.name}: the unit of column {quoted(heading)} cannot be converted; give plain numbers in "
                "the items' own units, such as a factor of 1.1 for 10% more"
            )
        if unit.period and change.kind != FACTOR:
            yield heading, unit.period
