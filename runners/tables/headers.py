"""Which row is the header, which input each column holds, and what the columns are called in the output."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from formulations import InputError
from formulations.inputs import CURVE_INPUT, INPUTS, SPELLINGS, input_named, label, plain_spelling
from formulations.limits import LIMITS
from runners.results import SHADOW_PREFIX, result_columns
from runners.tables.cells import ReadOptions, Warn, is_blank, quoted
from runners.tables.unit_text import bare_spelling

INPUT_PREFIX = "input_"
SHARED_SHADOWS = (SHADOW_PREFIX + "shared_space", SHADOW_PREFIX + "shared_budget")
RESULT_NAMES = frozenset([*result_columns(LIMITS), *SHARED_SHADOWS])

_NUMBER = re.compile(r"[-+]?[\d.,]+")
_LONGEST_INPUT_HEADER = 200


def input_of(heading: Any) -> str | None:
    """The input that a heading names, with or without a unit in brackets."""
    if not isinstance(heading, str) or len(heading) > _LONGEST_INPUT_HEADER:
        return None
    return input_named(bare_spelling(heading))


def is_in_percent(heading: str) -> bool:
    return bool(re.search(r"%|per ?cent|\bpct\b", heading, re.IGNORECASE))


def sought_headings(options: ReadOptions) -> frozenset[str]:
    """What marks a header, besides the built-in inputs."""
    return frozenset(map(bare_spelling, [*options.headings, *(theirs for theirs, _ in options.rename)])) - {
        ""
    }


def known_name(cell: Any, sought: Collection[str]) -> str | None:
    """The input or the sought heading that a cell names."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_INPUT_HEADER:
        return None
    spelling = bare_spelling(cell)
    return input_named(spelling) or (spelling if spelling in sought else None)


def header_score(row: Sequence[Any], sought: Collection[str] = ()) -> int:
    """How much a row looks like a header. A lone letter counts for less, since data has those too."""
    named = {known_name(cell, sought): cell for cell in row if isinstance(cell, str)}
    score = sum(1 if len(cell.strip()) == 1 else 2 for name, cell in named.items() if name)
    # One name among many numbers is a row that mentions an input, such as "theta,0.04,0.08".
    if score == 2 and 2 * sum(map(_is_number, row)) >= sum(not is_blank(cell) for cell in row):
        return 0
    return score if score > 1 else 0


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


def locate_inputs(header: Sequence[str], table_name: str) -> dict[str, int]:
    """The position of each input's column."""
    positions: dict[str, int] = {}
    for position, heading in enumerate(header):
        name = input_of(heading)
        if name in positions:
            both = f"{quoted(header[positions[name]])} and {quoted(heading)}"
            raise InputError(f"{table_name} has two columns for {label(name)}: {both}; rename or remove one")
        if name:
            positions[name] = position
    return positions


def check_header(header: Sequence[str], given: Collection[str], table_name: str, warn: Warn) -> None:
    """Stop if a required input is not `given`, and warn of a heading that nearly spells an optional one."""
    others = {_loose_spelling(heading): heading for heading in header if _may_be_misspelt(heading)}
    missing = [name for name, entry in INPUTS.items() if entry.required and name not in given]
    if missing:
        named = ", ".join(label(name) + _suggestion(name, missing, others) for name in missing)
        raise InputError(f"{table_name} has no column for {named}")
    optional = {
        spelling: name for spelling, name in SPELLINGS.items() if name not in given and len(spelling) > 2
    }
    for spelling, heading in others.items():
        nearest = difflib.get_close_matches(spelling, optional, n=1, cutoff=0.8)
        nearest = nearest or [start for start in optional if len(start) > 5 and spelling.startswith(start)]
        if nearest:
            name = optional[nearest[0]]
            warn(f"column {quoted(heading)} is not an input and has no effect; did you mean {name}?")


def _may_be_misspelt(heading: str) -> bool:
    is_ours = heading in RESULT_NAMES or heading.startswith(INPUT_PREFIX)
    return len(heading) <= _LONGEST_INPUT_HEADER and not is_ours and not input_of(heading)


def _loose_spelling(heading: str) -> str:
    return bare_spelling(heading).replace("maximum", "max").replace("minimum", "min")


def _suggestion(name: str, missing: list[str], others: dict[str, str]) -> str:
    """The nearest heading, unless it is nearer to another missing input."""
    spellings = {spelling: input for spelling, input in SPELLINGS.items() if input in missing}
    own = [
        spelling
        for spelling in others
        if any(spellings[match] == name for match in difflib.get_close_matches(spelling, spellings, n=1))
    ]
    nearest = difflib.get_close_matches(plain_spelling(name), own, n=1, cutoff=0)
    return f" (is it {quoted(others[nearest[0]])}?)" if nearest else ""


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


def with_result_names(header: Collection[str]) -> list[str]:
    """A results header as we wrote it, where someone has since changed its letter case or spacing."""
    missing = {plain_spelling(name): name for name in RESULT_NAMES if name not in header}
    # From the right, since the user's own columns come first.
    return [missing.pop(plain_spelling(heading), heading) for heading in reversed(list(header))][::-1]


def is_results_header(header: Collection[str]) -> bool:
    return all(name in header for name in ("status", "price", "profit", "message"))


def number_inputs(positions: dict[str, int]) -> dict[str, int]:
    return {name: position for name, position in positions.items() if name != CURVE_INPUT}
