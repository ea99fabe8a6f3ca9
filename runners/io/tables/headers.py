"""The headings of a table: which row holds them, which input each names, and what the output calls them.

This includes `--rename`, which gives a user's headings our names.
"""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from formulations import InputError
from formulations.inputs import label, plain_spelling
from formulations.limits import LIMITS
from formulations.schema import BUILT_IN_SCHEMA, Schema
from runners.io.tables.cells import ReadOptions, Renames, Table, is_blank, quoted
from runners.io.tables.number_text import MARKS, plain_number
from runners.io.tables.unit_text import bare_spelling, bracketed, unit_text
from runners.results import SHADOW_PREFIX, result_columns

INPUT_PREFIX = "input_"
SHARED_SHADOWS = (SHADOW_PREFIX + "shared_space", SHADOW_PREFIX + "shared_budget")
#: The columns that `--simulate` adds, by the result that each puts to the test.
SIMULATED = {"profit": "simulated_profit", "running_cost": "simulated_running_cost"}
RESULT_NAMES = frozenset([*result_columns(LIMITS), *SHARED_SHADOWS, *SIMULATED.values(), "global_gap"])

_NUMBER = re.compile(r"[-+]?[\d.,]+")
LONGEST_INPUT_HEADER = 200


def input_of(heading: Any, schema: Schema = BUILT_IN_SCHEMA) -> str | None:
    """Return the input that a heading names, with or without a unit in brackets, or None."""
    if not isinstance(heading, str) or len(heading) > LONGEST_INPUT_HEADER:
        return None
    return schema.named(bare_spelling(heading))


def is_in_percent(heading: str, schema: Schema = BUILT_IN_SCHEMA) -> bool:
    """Tell whether a heading says that its numbers are percentages."""
    unit = bracketed(heading) if input_of(heading, schema) else heading
    return bool(re.search(r"%|per ?cent|\bpct\b", unit, re.IGNORECASE))


def sought_headings(options: ReadOptions) -> frozenset[str]:
    """Return the spellings that mark a row as the header, besides those of the built-in inputs."""
    own = [entry.name for variation in options.schema.own for entry in variation.inputs]
    return frozenset(
        map(bare_spelling, [*own, *options.headings, *(theirs for theirs, _ in options.rename)])
    ) - {""}


def known_name(cell: Any, sought: Collection[str]) -> str | None:
    """Return the input or the sought heading that a cell names, or None."""
    if not isinstance(cell, str) or len(cell) > LONGEST_INPUT_HEADER:
        return None
    spelling = bare_spelling(cell)
    return BUILT_IN_SCHEMA.named(spelling) or (spelling if spelling in sought else None)


def header_score(row: Sequence[Any], sought: Collection[str] = ()) -> int:
    """Score how much a row looks like a header.

    Each known name counts 2. A lone letter counts 1, because data have those too, and one of them alone counts
    nothing.
    """
    named = {known_name(cell, sought): cell for cell in row if isinstance(cell, str)}
    score = sum(1 if len(cell.strip()) == 1 else 2 for name, cell in named.items() if name)
    # One name among many numbers is a row that mentions an input, such as "theta,0.04,0.08".
    if score == 2 and 2 * sum(map(_is_number, row)) >= sum(not is_blank(cell) for cell in row):
        return 0
    return score if score > 1 else 0


def is_figure(cell: Any) -> bool:
    """Tell whether a workbook's cell holds a number or a date, also as text such as `$1.20`."""
    if isinstance(cell, str):
        return any(plain_number(cell, style) for style in MARKS)
    return cell is not None


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and bool(_NUMBER.fullmatch(cell.strip())))


def find_header(rows: Sequence[Sequence[Any]], sought: Collection[str]) -> int | None:
    """Return the position of the row that names the most inputs or, if none does, of the first that is not a title."""
    filled = [min(sum(not is_blank(cell) for cell in row), 2) for row in rows]
    if not any(filled):
        return None
    return max(
        range(len(rows)), key=lambda position: (header_score(rows[position], sought), filled[position])
    )


def locate_inputs(
    header: Sequence[str], table_name: str, schema: Schema = BUILT_IN_SCHEMA, ignored: Collection[int] = ()
) -> dict[str, int]:
    """Return the position of each input's column, leaving out the columns at the `ignored` positions."""
    positions: dict[str, int] = {}
    for position, heading in enumerate(header):
        name = None if position in ignored else input_of(heading, schema)
        if name in positions:
            both = f"{quoted(header[positions[name]])} and {quoted(heading)}"
            raise InputError(f"{table_name} has two columns for {label(name)}: {both}; rename or remove one")
        if name:
            positions[name] = position
    return positions


def prefixed(heading: str, taken: Collection[Any]) -> str:
    """Return a heading with the prefix `input_`, repeated until it is not among those `taken`."""
    heading = INPUT_PREFIX + heading
    return prefixed(heading, taken) if heading in taken else heading


def output_names(headings: dict[int, str], displaced: Iterable[int] = ()) -> dict[int, str]:
    """Give each column a distinct name in the output. Those that are `displaced` or named like a result get a
    prefix.
    """
    moved = set(displaced)
    taken = {*headings.values(), *RESULT_NAMES}
    names: dict[int, str] = {}
    used: set[str] = set()
    for position, heading in headings.items():
        name = heading
        if position in moved or heading in RESULT_NAMES:
            name = prefixed(heading, taken)
        elif is_blank(heading) or heading in used:
            name = f"{heading.strip() or 'column'}_{position + 1}"
            while name in taken:
                name += "_"
        names[position] = name
        taken.add(name)
        used.add(name)
    return names


def with_result_names(header: Collection[str], names: Iterable[str] = RESULT_NAMES) -> list[str]:
    """Restore the names of a results header in which someone has changed the letter case or the spacing."""
    missing = {plain_spelling(name): name for name in names if name not in header}
    # The search goes from the right, since the user's own columns come first.
    return [missing.pop(plain_spelling(heading), heading) for heading in reversed(list(header))][::-1]


def is_results_header(header: Collection[str]) -> bool:
    """Tell whether a header is that of a table of results."""
    return all(name in header for name in ("status", "price", "profit", "message"))


def number_inputs(positions: dict[str, int], schema: Schema = BUILT_IN_SCHEMA) -> dict[str, int]:
    """Keep, of the inputs' positions, those of the inputs that are numbers and not words."""
    return {name: position for name, position in positions.items() if not schema.inputs[name].choices}


def renames(given: Mapping[str, str] | Iterable[str] | None) -> Renames:
    """Return pairs of their heading and our name, from a mapping or from texts such as `Pack size=case_size`."""
    if isinstance(given, Mapping):
        return tuple((str(theirs), str(ours)) for theirs, ours in given.items())
    if not isinstance(given, Iterable | None):
        raise InputError(f"rename maps their headings to our names; it cannot be {quoted(given)}")
    pairs = []
    for text in [given] if isinstance(given, str) else given or ():
        theirs, _, ours = (part.strip() for part in str(text).rpartition("="))
        if not (theirs and ours):
            raise InputError(f'--rename takes "Their heading=our_name", not {quoted(text)}')
        pairs.append((theirs, ours))
    return tuple(pairs)


def columns_headed(wanted: str, header: list[str]) -> list[int]:
    """Find a heading as typed, or else in any case and spacing, or else without its unit. Return its positions."""
    for spell in (str.strip, plain_spelling, bare_spelling):
        if found := [at for at, heading in enumerate(header) if spell(wanted) == spell(heading) != ""]:
            return found
    return []


def renamed(table: Table, pairs: Renames, every: bool = True) -> Table:
    """Return the table under its new headings. With `every`, a heading that the table lacks is an error.

    A heading keeps its unit unless the new name states one, so `Weekly sales` becomes `current_demand (weekly)`.
    """
    header, typed = list(table.header), dict(table.typed)
    for theirs, ours in dict.fromkeys(pairs):
        found = columns_headed(theirs, table.header)
        if every and not found:
            nearest = difflib.get_close_matches(theirs, table.header, n=1)
            hint = f"; is it {quoted(nearest[0])}?" if nearest else ""
            raise InputError(f"{table.name} has no column {quoted(theirs)} to rename{hint}")
        if len(found) > 1:
            raise InputError(f"{table.name} has {len(found)} columns headed {quoted(theirs)}; keep one")
        for position in found:
            if position in typed:
                raise InputError(f"column {quoted(theirs)} is renamed twice")
            typed[position] = table.header[position]
            unit = "" if bracketed(ours) else unit_text(typed[position])
            header[position] = f"{ours} ({unit.lower() if unit.istitle() else unit})" if unit else ours
    return replace(table, header=header, typed=typed)


def renamed_in_each(tables: list[Table], pairs: Renames) -> list[Table]:
    """Rename a heading in each table that has it. One that no table has is reported as the first table's error."""
    nowhere = tuple(
        pair for pair in pairs if not any(columns_headed(pair[0], each.header) for each in tables)
    )
    renamed(tables[0], nowhere)
    return [renamed(table, pairs, every=False) for table in tables]
