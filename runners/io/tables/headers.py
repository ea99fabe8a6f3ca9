"""Which row is the header, which input each column holds, and what the columns are called in the output."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from formulations import InputError
from formulations.inputs import label, plain_spelling
from formulations.limits import LIMITS
from formulations.schema import BUILT_IN_SCHEMA, Schema
from runners.io.tables.cells import ReadOptions, is_blank, quoted
from runners.io.tables.number_text import MARKS, plain_number
from runners.io.tables.unit_text import bare_spelling, bracketed
from runners.results import SHADOW_PREFIX, result_columns

INPUT_PREFIX = "input_"
SHARED_SHADOWS = (SHADOW_PREFIX + "shared_space", SHADOW_PREFIX + "shared_budget")
#: The columns that `--simulate` adds, by the result that each puts to the test.
SIMULATED = {"profit": "simulated_profit", "running_cost": "simulated_running_cost"}
RESULT_NAMES = frozenset([*result_columns(LIMITS), *SHARED_SHADOWS, *SIMULATED.values(), "global_gap"])

_NUMBER = re.compile(r"[-+]?[\d.,]+")
LONGEST_INPUT_HEADER = 200


def input_of(heading: Any, schema: Schema = BUILT_IN_SCHEMA) -> str | None:
    """The input that a heading names, with or without a unit in brackets."""
    if not isinstance(heading, str) or len(heading) > LONGEST_INPUT_HEADER:
        return None
    return schema.named(bare_spelling(heading))


def is_in_percent(heading: str, schema: Schema = BUILT_IN_SCHEMA) -> bool:
    unit = bracketed(heading) if input_of(heading, schema) else heading
    return bool(re.search(r"%|per ?cent|\bpct\b", unit, re.IGNORECASE))


def sought_headings(options: ReadOptions) -> frozenset[str]:
    """What marks a header, besides the built-in inputs."""
    own = [entry.name for variation in options.schema.own for entry in variation.inputs]
    return frozenset(
        map(bare_spelling, [*own, *options.headings, *(theirs for theirs, _ in options.rename)])
    ) - {""}


def known_name(cell: Any, sought: Collection[str]) -> str | None:
    """The input or the sought heading that a cell names."""
    if not isinstance(cell, str) or len(cell) > LONGEST_INPUT_HEADER:
        return None
    spelling = bare_spelling(cell)
    return BUILT_IN_SCHEMA.named(spelling) or (spelling if spelling in sought else None)


def header_score(row: Sequence[Any], sought: Collection[str] = ()) -> int:
    """How much a row looks like a header. A lone letter counts for less, since data has those too."""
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
    """The position of the row that names most inputs or, if none does, of the first that is no title."""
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
    """A heading moved out of a result column's way."""
    heading = INPUT_PREFIX + heading
    return prefixed(heading, taken) if heading in taken else heading


def output_names(headings: dict[int, str], displaced: Iterable[int] = ()) -> dict[int, str]:
    """A distinct name for each column, by position. Those in `displaced` give way, as to a result."""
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
    """A results header as we wrote it, where someone has since changed its letter case or spacing."""
    missing = {plain_spelling(name): name for name in names if name not in header}
    # From the right, since the user's own columns come first.
    return [missing.pop(plain_spelling(heading), heading) for heading in reversed(list(header))][::-1]


def is_results_header(header: Collection[str]) -> bool:
    return all(name in header for name in ("status", "price", "profit", "message"))


def number_inputs(positions: dict[str, int], schema: Schema = BUILT_IN_SCHEMA) -> dict[str, int]:
    return {name: position for name, position in positions.items() if not schema.inputs[name].choices}
