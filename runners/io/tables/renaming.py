"""`--rename`: giving a table's headings our names."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Renames, Table, quoted
from runners.io.tables.unit_text import bare_spelling, bracketed, unit_text


def renames(given: Mapping[str, str] | Iterable[str] | None) -> Renames:
    """From a mapping of their headings to our names, or from texts such as `Pack size=case_size`."""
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
    """The positions of a heading: as typed, or else in any case and spacing, or else without its unit."""
    for spell in (str.strip, plain_spelling, bare_spelling):
        if found := [at for at, heading in enumerate(header) if spell(wanted) == spell(heading) != ""]:
            return found
    return []


def renamed(table: Table, pairs: Renames, every: bool = True) -> Table:
    """A heading keeps its unit, unless the new name states one: `Weekly sales` is `current_demand (weekly)`.

    With `every`, a heading that the table lacks is an error.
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
    """A heading is renamed in each table that has it. One that none has is the first table's error."""
    nowhere = tuple(
        pair for pair in pairs if not any(columns_headed(pair[0], each.header) for each in tables)
    )
    renamed(tables[0], nowhere)
    return [renamed(table, pairs, every=False) for table in tables]
