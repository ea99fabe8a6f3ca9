"""Read the rules of a run from files, DataFrames and texts."""

import difflib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from formulations import InputError
from formulations.inputs import plain_spelling
from formulations.limits import LIMITS
from runners.io.tables.cells import ReadOptions, Table, Warn, as_list, as_text, quoted
from runners.io.tables.sources import no_rows_error, open_source
from runners.rules.rule import Rule, parse_rules

_HEADINGS = ("rule", "name", "per", "where")
#: Other words for the headings that change a rule's meaning. Such a column must not pass for a remark.
_OTHER_WORDS = {
    "per": ("by", "group", "groups", "groupby", "foreach", "each"),
    "where": ("if", "when", "filter", "condition", "only", "rows"),
}
_NAMED_TEXT = re.compile(r"\s*([\w -]+?)\s*:")
_SIGN_OF_A_RULE = re.compile(r"[<>=≤≥⩽⩾]|^[\w :-]*same\s*\(", re.IGNORECASE)


class _Entry(NamedTuple):
    """One rule as typed."""

    place: str
    rule: str
    name: str = ""
    per: str = ""
    where: str = ""


def read_rules(source: Any, reading: ReadOptions, warn: Warn) -> tuple[Rule, ...]:
    """Read and parse rules from a file, a DataFrame, a text, a dict of one rule's cells, or a list of these.

    A text is a rule if it has a comparison or begins with same(, and is otherwise a file's name. It may begin with
    the rule's name and a colon. A rule without a name is called rule_1, rule_2 and so on, by its place in the run.
    """
    if source is None:
        return ()
    sources = source if isinstance(source, list | tuple) else [source]
    entries = [
        entry for number, each in enumerate(sources, 1) for entry in _entries(each, number, reading, warn)
    ]
    rules = [
        rule
        for number, entry in enumerate(entries, 1)
        for rule in parse_rules(entry.rule, entry.place, _name(entry, number), entry.per, entry.where)
    ]
    _refuse_repeated_names(rules)
    return tuple(rules)


def _entries(source: Any, number: int, reading: ReadOptions, warn: Warn) -> Iterable[_Entry]:
    if isinstance(source, str) and _is_rule(source):
        named = _NAMED_TEXT.match(source)
        # Spaces take the name's place, so that an error's column counts from the start of the text.
        text = " " * named.end() + source[named.end() :] if named else source
        return [_Entry(f"rule {number}", text, named[1] if named else "")]
    if isinstance(source, Mapping):
        if "rule" not in source or source.keys() - set(_HEADINGS):
            raise InputError(f"rule {number} must have the key rule, and may have name, per and where")
        return [_Entry(f"rule {number}", **{key: _text(cell) for key, cell in source.items()})]
    # The sheet and the separator that were given are those of the items' file.
    options = ReadOptions(headings=_HEADINGS, schema=reading.schema)
    with ExitStack() as stack:
        return list(_table_entries(open_source(source, "the rules", options, warn, stack), warn))


def _is_rule(text: str) -> bool:
    if os.path.exists(text):
        return False
    return bool(_SIGN_OF_A_RULE.search(text)) or not re.search(r"\.[A-Za-z]\w*$|^-$", text)


def _table_entries(table: Table, warn: Warn) -> Iterator[_Entry]:
    positions = _locate(table, warn)
    is_empty = True
    for block in table.blocks():
        cells = block.cells()
        columns = {heading: as_list(cells.columns[at]) for heading, at in positions.items()}
        for row, line in enumerate(cells.places):
            place = f"{table.name}, {table.place} {line}"
            typed = {heading: _text(column[row]) for heading, column in columns.items()}
            filled = [as_text(as_list(column)[row]).strip() for column in cells.columns]
            if next(filter(None, filled), "").startswith("#"):
                warn(f"{place} begins with #, so it is taken for a remark")
            elif row in cells.faults:
                raise InputError(f"{place}: {cells.faults[row]}")
            elif typed["rule"].strip():
                is_empty = False
                yield _Entry(place, **typed)
            elif any(map(str.strip, typed.values())):
                raise InputError(
                    f"{place} has no rule; write one, or begin the line with # to make it a remark"
                )
    if is_empty:
        raise no_rows_error(table.name)


def _locate(table: Table, warn: Warn) -> dict[str, int]:
    """Find our headings, and refuse one that was probably meant as `per` or `where`."""
    positions: dict[str, int] = {}
    others = []
    for at, heading in enumerate(table.header):
        spelling = plain_spelling(heading)
        if spelling in positions:
            raise InputError(f"{table.name} has two columns headed {spelling}; keep one")
        if spelling in _HEADINGS:
            positions[spelling] = at
        elif spelling:
            others.append(heading)
    if "rule" not in positions:
        nearest = difflib.get_close_matches("rule", others, n=1)
        hint = f"; is it {quoted(nearest[0])}?" if nearest else ", and may have name, per and where"
        raise InputError(f"{table.name} needs a column headed rule{hint}")
    for heading in others:
        for ours, words in _OTHER_WORDS.items():
            spelling = plain_spelling(heading)
            if ours not in positions and (spelling in words or difflib.get_close_matches(spelling, [ours])):
                raise InputError(
                    f"{table.name} has a column {quoted(heading)}; if it means {ours}, head it so"
                )
    if others:
        warn(
            f"{table.name}: only name, per, where and rule are read, and not {', '.join(map(quoted, others))}"
        )
    return positions


def _text(cell: Any) -> str:
    if isinstance(cell, list | tuple):
        return " ".join(f"`{each}`" for each in cell)
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    return as_text(cell)


def _name(entry: _Entry, number: int) -> str:
    """Return a rule's name in a form that can end the heading shadow_<name>."""
    name = re.sub(r"\W+", "_", entry.name).strip("_") or str(number)
    name = name if f"rule_{name}".isidentifier() else str(number)
    if name in LIMITS:
        raise InputError(f"{entry.place}: {name} is the name of a limit; give the rule another")
    return name if name.isidentifier() else f"rule_{name}"


def _refuse_repeated_names(rules: list[Rule]) -> None:
    seen: dict[str, Rule] = {}
    for rule in rules:
        first = seen.setdefault(plain_spelling(rule.name), rule)
        if first is not rule:
            raise InputError(
                f"{rule.place}: the name {rule.name} is taken by {first.place}; give each rule its own"
            )
