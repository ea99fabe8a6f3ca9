"""Preparing a table for solving: its columns, its scenarios and its rules, all checked before any row is solved."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.inputs import label, plain_spelling
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table, Warn, is_blank, quoted
from runners.io.tables.changes import SET, SHARED_LIMITS, Change, GridAxis, Targets, parse_vary
from runners.io.tables.headers import input_of
from runners.io.tables.inspection import lay_out
from runners.io.tables.layout import Layout
from runners.io.tables.number_text import parse_numbers
from runners.io.tables.rows import CheckedRows, check_rows
from runners.io.tables.scenarios import ScenarioTable, read_scenarios
from runners.io.tables.suggestions import allowing_for_customize
from runners.options import Options
from runners.plans import GROUP_COLUMNS, Linking

if TYPE_CHECKING:
    from runners.rules.rule import Rule
    from runners.rules.syntax import Node


@dataclass(frozen=True)
class Job:
    """A table that is ready to be solved."""

    table: Table
    layout: Layout
    #: The run's options, with the rules that hold for each row alone among the variations.
    options: Options
    #: What links the rows, if `layout.is_linked`. It has all the rules.
    shared: Linking

    @property
    def needs_records(self) -> bool:
        """Whether a function of the user's is given the rows as dicts."""
        return bool(self.options.customize or self.shared.link)


def prepare_job(
    table: Table,
    reading: ReadOptions,
    options: Options,
    shared: Linking,
    warn: Warn,
    *,
    rules: Any = None,
    scenarios: Any = None,
    fill: Sequence[GridAxis] = (),
    vary: Sequence[str] = (),
) -> Job:
    """Read the rules and the scenarios, and lay out the table with them.

    `rules` and `scenarios` are as the user gave them. `fill` holds the item flags, and `vary` the texts of `--vary`.
    """
    if rules is not None:
        from runners.io.rule_files import read_rules

        shared = replace(shared, rules=read_rules(rules, reading, warn))
    own_columns = _own_columns(table, reading)
    changeable = (*SHARED_LIMITS, *own_columns, *_free_names(shared.rules))
    targets = Targets(reading.schema, changeable, tuple(rule.name for rule in shared.rules))
    axes = parse_vary(vary, targets)
    futures = None if scenarios is None else read_scenarios(scenarios, targets, reading, warn)
    _check_commitment(shared, futures)
    changed = {
        change.target for change in [*(axis.change for axis in axes), *(futures.changes if futures else ())]
    }
    fill = [*fill, *_shared_limit_axes(shared, changed)]
    _refuse_flags_that_are_varied(fill, axes)
    read_names = _read_names(shared.rules, futures)
    inputs = {*(input_of(heading, reading.schema) for heading in table.header), *(axis.name for axis in fill)}
    for column, name in GROUP_COLUMNS.items():
        if name in inputs or name in changed:
            read_names |= {plain_spelling(column), "store"}
    has_functions = bool(options.customize or shared.link)
    layout = lay_out(
        table,
        reading,
        allowing_for_customize(warn) if has_functions else warn,
        fill,
        axes,
        futures,
        read_names,
    )

    is_linked = shared.links_rows([*layout.input_names, *own_columns]) or not changed.isdisjoint(
        SHARED_LIMITS
    )
    if is_linked and options.prove:
        raise InputError(
            "--prove cannot be used with a shared limit or other link, which makes one plan of the rows"
        )
    for name in sorted(changed.intersection(own_columns)):
        if plain_spelling(name) not in read_names and not has_functions:
            warn(
                f"changing the column {quoted(name)} has no effect, as it is not an input and no rule reads it"
            )
    set_by_axes = {axis.name for axis in layout.axes}
    own_columns = {heading: at for heading, at in own_columns.items() if heading not in set_by_axes}
    layout = replace(layout, own_columns=own_columns, read_names=read_names, is_linked=is_linked)
    _refuse_text_in_changed_columns(table, layout)
    _refuse_filters_without_rows(table, layout)

    if row_rules := [rule for rule in shared.rules if not rule.links_rows]:
        from runners.rules.single_rows import RowRules

        chunks = (
            rows.take(rows.valid).item_columns(layout.schema) for rows in _checked_chunks(table, layout)
        )
        stated = RowRules(row_rules, chunks, warn)
        layout = replace(layout, row_rules=stated)
        options = replace(options, variations=(*options.variations, *stated.variations))
    if not is_linked:
        # Reading a column of the user's takes time, so rows that stream carry only those that are needed.
        needed = read_names | {*map(plain_spelling, changed)}
        carried = {heading: at for heading, at in own_columns.items() if plain_spelling(heading) in needed}
        layout = replace(layout, own_columns=carried)
    return Job(table, layout, options, shared)


def _own_columns(table: Table, reading: ReadOptions) -> dict[str, int]:
    """Return the position of each column that is not an input. Of two with one heading, the first counts."""
    positions: dict[str, int] = {}
    for position, heading in enumerate(table.header):
        if not (is_blank(heading) or input_of(heading, reading.schema) or heading in SHARED_LIMITS):
            positions.setdefault(heading, position)
    return positions


def _names_in(tree: "Node") -> list[str]:
    return [node.value for node in tree.walk() if node.kind in ("name", "column")]


def _free_names(rules: Sequence["Rule"]) -> list[str]:
    """List the names in the rules that are not parts of the model, so that a scenario or the grid may supply them."""
    if not rules:
        return []
    from runners.rules.columns import paper_parts

    return [name for rule in rules for name in _names_in(rule.tree) if name not in paper_parts()]


def _read_names(rules: Sequence["Rule"], scenarios: ScenarioTable | None) -> frozenset[str]:
    """Return, in plain spelling, every name that a rule or a `where` reads."""
    filters = [*(rule.where for rule in rules if rule.where), *(scenarios.filters if scenarios else ())]
    names = [name for each in (*rules, *filters) for name in _names_in(each.tree)]
    for rule in rules:
        names += [
            rule.per.strip(" `"),
            *(word.strip("`") for word in re.findall(r"`[^`]+`|[^\s,;+`]+", rule.per)),
        ]
    return frozenset(map(plain_spelling, filter(None, names)))


def _check_commitment(shared: Linking, scenarios: ScenarioTable | None) -> None:
    if shared.commit and scenarios is None:
        raise InputError("a commitment is the same in every scenario, so --commit needs --scenarios")
    if shared.criterion and not shared.commit:
        raise InputError(
            "--criterion has no effect without --commit, as each scenario then has its own best policy; "
            "give --commit all, or the decisions to commit"
        )


def _shared_limit_axes(shared: Linking, changed: set[str]) -> list[GridAxis]:
    """Turn each shared limit that a scenario or the grid changes into a column, filled with its flag's value."""
    return [
        GridAxis(Change(name), name, np.array([limit], dtype=float), "flags")
        for name, limit in zip(SHARED_LIMITS, (shared.space, shared.budget), strict=True)
        if name in changed and limit is not None
    ]


def _refuse_flags_that_are_varied(fill: Sequence[GridAxis], vary: Sequence[GridAxis]) -> None:
    flags = {axis.name for axis in fill if axis.origin == "flags"}
    for axis in vary:
        if axis.name in flags:
            raise InputError(f"{label(axis.name)} is given both as a flag and in --vary")


def _refuse_text_in_changed_columns(table: Table, layout: Layout) -> None:
    positions = [at for heading, at in layout.own_columns.items() if heading in layout.changed_names]
    for block in table.blocks() if positions else ():
        cells = block.cells()
        for position in positions:
            for row, text in parse_numbers(cells.columns[position], layout.style).unreadable.items():
                raise InputError(
                    f"{table.name}, {table.place} {cells.places[row]!r}: the column "
                    f"{quoted(table.heading(position))} is to be changed, so it must hold numbers, not {quoted(text)}"
                )


def _refuse_filters_without_rows(table: Table, layout: Layout) -> None:
    """Refuse a scenario's `where` that picks no row. The table is read only until each has picked one."""
    if not (layout.scenarios and (unpicked := layout.scenarios.filters)):
        return
    unchanged = replace(
        layout, scenarios=None, axes=[axis for axis in layout.axes if axis.change.kind == SET]
    )
    for rows in _checked_chunks(table, unchanged):
        columns = rows.item_columns(layout.schema)
        if not (unpicked := [where for where in unpicked if not where.picks(columns).any()]):
            return
    raise unpicked[0].no_row_error()


def _checked_chunks(table: Table, layout: Layout) -> Iterator[CheckedRows]:
    for block in table.blocks():
        cells = block.cells()
        for start in range(0, max(cells.size * layout.copies, 1), sizes.CHUNK_ROWS):
            yield check_rows(cells, layout, start, start + sizes.CHUNK_ROWS)
