"""Checking a table as a whole, and working out the columns of its run from its header, the flags and the scenarios."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from formulations import InputError
from formulations.inputs import label, plain_spelling
from formulations.schema import Schema
from formulations.variations.discounts import MOST_DISCOUNTS
from formulations.variations.shop_row import ASSUMED_ZERO
from runners.io.tables import headers, sizes
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, quoted
from runners.io.tables.changes import DEMAND, SET, Change, GridAxis
from runners.io.tables.conversion import TIME_UNIT, read_units, stated_unit, time_position
from runners.io.tables.formats.delimited import unescape
from runners.io.tables.layout import Layout
from runners.io.tables.needs import SHOP_INPUTS, is_shop_sheet
from runners.io.tables.non_data_rows import NonDataRows, drop, find_non_data_rows
from runners.io.tables.own_columns import find_own_columns
from runners.io.tables.rows import missing_inputs
from runners.io.tables.scenarios import SCENARIO, ScenarioTable
from runners.io.tables.suggestions import suggest
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import bare_spelling
from runners.results import LATER_COLUMNS, RENAMED_PREFIX, SHADOW_PREFIX, VALUE_PREFIX

_DISCOUNT = re.compile(r"discount\d+(from|cost)")
#: The results that only some runs write. In a results file, these stand after `status`.
_RESULT_PREFIXES = (SHADOW_PREFIX, VALUE_PREFIX, RENAMED_PREFIX, "use_", "limit_", "group_", "money_")
_PLAN_RESULTS = (
    "left_out_by", "switched_demand", "base_cycle", "cycle_multiple", "regret", "criterion", "committed",
    "criterion_value",
)  # fmt: skip


class MissingInputsError(InputError):
    """The table has no column, and the command no flag, for the inputs in `names`."""

    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


def find_non_items(table: Table, schema: Schema) -> NonDataRows:
    """Find the rows of a table of items that are totals, notes or the like."""
    names = {headers.input_of(heading, schema): at for at, heading in enumerate(table.header)}
    numbers = headers.number_inputs({name: at for name, at in names.items() if name}, schema)
    needs_numbers = any(schema.inputs[name].required for name in numbers) or is_shop_sheet(numbers)
    return find_non_data_rows(table, list(numbers.values()), needs_numbers)


def items_only(table: Table, schema: Schema, warn: Warn) -> Table:
    """Return a table of items without such rows, and warn of them."""
    return drop(table, find_non_items(table, schema), warn)


def lay_out(
    table: Table,
    options: ReadOptions,
    warn: Warn,
    fill: Sequence[GridAxis] = (),
    vary: Sequence[GridAxis] = (),
    scenarios: ScenarioTable | None = None,
    read_names: Collection[str] = (),
) -> Layout:
    """Check a table as a whole, and work out the columns of its run.

    `fill` supplies inputs that the table lacks, and `vary` also overrides those that it has. `read_names` are
    the names that rules and scenarios read, in plain spelling. No warning says that such a column has no effect.
    """
    schema = options.schema
    misnamed = find_own_columns(table, schema, warn)
    located = headers.locate_inputs(table.header, table.name, schema, ignored=misnamed)
    layout = _place_columns(table, schema, located, fill, vary, scenarios)
    read = {at for at, heading in enumerate(table.header) if plain_spelling(heading) in read_names}
    _check_header(table, layout, located, misnamed | read, warn)

    numbers = {position: schema.inputs[name] for name, position in layout.numbers.items()}
    units = read_units(table, numbers, layout.input_names, options.time_unit, warn)
    if scenarios:
        scenarios.check_unit_of_time(units.period)
    given = set(layout.input_names)
    with_results = {
        name: at
        for name, at in layout.inputs.items()
        if name not in layout.changed_names and _adds_result_columns(name, given, schema)
    }
    found = survey(table, list(numbers), options, switches=with_results.values())
    layout = replace(
        layout,
        style=found.style,
        is_escaped=table.is_delimited and headers.is_results_header(table.header),
        units=units,
        empty_inputs=frozenset(name for name, at in with_results.items() if at in found.switched_off),
        rows=found.rows * layout.copies,
    )
    if layout.copies > 1 and layout.rows > sizes.MAX_CROSSED_ROWS:
        names = ", ".join([*(label(axis.name) for axis in vary), *(["the scenario"] if scenarios else [])])
        raise InputError(
            f"varying {names} gives {layout.rows:,} rows; the limit is {sizes.MAX_CROSSED_ROWS:,}"
        )

    # These are written as fractions, which a % in their heading would belie.
    in_percent = [at for at in numbers if headers.is_in_percent(table.full_heading(at), schema)]
    headings = {
        position: unescape(heading) if layout.is_escaped else heading
        for position, heading in enumerate(table.header)
        if position not in found.empty_columns
    }
    restated = {
        at: units.heading(entry) if stated_unit(table, at, entry).period else entry.name
        for at, entry in numbers.items()
        if entry.name in units.conversions or at in in_percent or at in table.typed
    }
    earlier = _earlier_results(table.header, schema)
    displaced = [at for name, at in located.items() if name not in layout.inputs]
    displaced += [at for at, heading in headings.items() if heading in (*earlier, *layout.added_names)]
    # These two are found under any spelling, so one that the run writes itself must not stand twice.
    found_by_spelling = {TIME_UNIT: time_position(table), SCENARIO: layout.own_scenarios}
    displaced += [
        at for name, at in found_by_spelling.items() if name in layout.added_names and at is not None
    ]
    return replace(
        layout,
        kept=headers.output_names(headings | restated, displaced),
        hundredths=frozenset(in_percent if options.percent == "hundredths" else ()),
        own_result_names=frozenset(LATER_COLUMNS).intersection(table.header).difference(earlier),
    )


def _place_columns(
    table: Table,
    schema: Schema,
    located: dict[str, int],
    fill: Sequence[GridAxis],
    vary: Sequence[GridAxis],
    scenarios: ScenarioTable | None,
) -> Layout:
    """Decide whether each input and each changed column comes from the table, a flag or the grid."""
    varied = {axis.name for axis in vary}
    inputs = {name: position for name, position in located.items() if name not in varied}
    axes = [axis for axis in fill if axis.name not in located and axis.name not in varied]
    header = list(map(table.heading, range(len(table.header))))
    own_scenarios = next(
        (at for at, text in enumerate(table.header) if bare_spelling(text) == SCENARIO), None
    )
    layout = Layout(
        schema, header, table.place, inputs, [*axes, *vary], scenarios, own_scenarios=own_scenarios
    )

    # A value that a scenario sets needs a column, if only an empty one.
    own = [heading for at, heading in enumerate(table.header) if not headers.input_of(heading, schema)]
    present = {*inputs, *varied, *(axis.name for axis in axes), *own, DEMAND}
    for change in sorted(layout.changes, key=lambda change: change.kind != SET):
        if change.target in present:
            continue
        entry = Change(change.target).entry(schema)
        is_assumed = change.target in ASSUMED_ZERO and is_shop_sheet(present)
        if change.kind != SET and entry.default is None and not is_assumed:
            raise InputError(f"{change.name} has nothing to change, as {table.name} has no {change.target}")
        empty = (entry.default or "") if entry.choices else math.nan
        values = np.array([empty], dtype=object if entry.choices else float)
        axes.append(GridAxis(Change(change.target), change.target, values, "the changes"))
        present.add(change.target)
    return replace(layout, axes=[*axes, *vary])


def _earlier_results(header: list[str], schema: Schema) -> list[str]:
    """List the results in a results file. They must not pass for this run's, even if it has none of that name."""
    if not headers.is_results_header(header):
        return []
    added = [
        name
        for name in header[header.index("status") :]
        if name.startswith(_RESULT_PREFIXES) or name in (*LATER_COLUMNS, *_PLAN_RESULTS)
    ]
    return [*schema.results(schema.inputs), *added]


def _adds_result_columns(name: str, given: set[str], schema: Schema) -> bool:
    """Tell whether an input adds result columns, alone or together with the others that are `given`."""
    results = schema.results
    return results({name}) != results(()) or results(given) != results(given - {name})


def _check_header(
    table: Table, layout: Layout, located: dict[str, int], spoken_for: set[int], warn: Warn
) -> None:
    """Stop if the rows need an input that is nowhere, and warn of each heading that may be meant as one."""
    used = {*located.values(), *spoken_for, time_position(table)}
    unused = [position for position in range(len(table.header)) if position not in used]
    for heading in (table.header[position] for position in unused):
        if _DISCOUNT.fullmatch(bare_spelling(heading)):
            raise InputError(
                f"{table.name}: column {quoted(heading)}: discounts count from 1 to {MOST_DISCOUNTS}"
            )
    missing = missing_inputs(table.first_cells() or Cells([1], [["1"]] * len(table.header)), layout)
    suggestions = suggest(table, unused, layout.schema, located, missing)
    meant = {each.name: f" (is it {quoted(each.heading)}?)" for each in suggestions if each.name}
    flags = " ".join(each.flag for each in suggestions if each.name)
    remedy = f"; try {flags}" if flags else ""
    if missing:
        if "demand_scale" in missing and is_shop_sheet([*layout.input_names, *meant]):
            missing = [name for name in SHOP_INPUTS if name not in layout.input_names]
        named = ", ".join(label(name) + meant.get(name, "") for name in missing)
        raise MissingInputsError(
            f"{table.name} has no column for {named}{remedy}. `perishopt template` writes a sheet to fill in, "
            "and `perishopt template --shop` one that needs only today's price, sales and cost",
            missing,
        )
    if without_effect := layout.schema.unused_variations(layout.input_names):
        raise InputError(f"{table.name}: {'; '.join(without_effect)}, as a column or a flag{remedy}")
    for each in suggestions:
        warn(each.warning)
