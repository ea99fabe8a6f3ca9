"""Which column of a history holds what."""

from collections.abc import Collection

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Table, Warn, is_blank, quoted
from runners.io.tables.unit_text import bare_spelling, read_unit, unit_text, without_unit
from runners.shop.fitting.banners import with_banner_dates
from runners.shop.fitting.first_rows import FirstRows
from runners.shop.fitting.suggestions import SYNONYMS, candidates, flag, suggested_columns, variant_suggestion

LABELS = ("item", "store")
NUMBER_COLUMNS = ("units", "price", "revenue", "unit_cost")
#: What tells a history's header from a title above it.
HEADINGS = (*SYNONYMS, *" ".join(SYNONYMS.values()).split())
_NAMES = {plain_spelling(name): name for name in SYNONYMS} | {"time": "hour"}
_NAMES |= dict.fromkeys(("void?", "voided", "voided?", "isvoid"), "void")
#: One of each.
_REQUIRED = (("units",), ("price", "revenue"))
_WITHOUT = {
    "item": "all rows count as one item",
    "store": "all rows count as one store",
    "date": "each row counts as one unit of time",
    "void": "voided lines count as sales",
    "promotion": "the effect of promotions is put down to price",
    "stockout": "the shelf counts as stocked",
    "unit_cost": "the items get no cost from the history",
}


def column_named(heading: str) -> str | None:
    return _NAMES.get(bare_spelling(heading)) or _NAMES.get(without_unit(heading))


def locate_columns(table: Table, warn: Warn) -> tuple[Table, dict[str, int]]:
    """The table to read, and the position of each column that is used."""
    found, sample = _named_columns(table), FirstRows(table)
    if "date" not in found and (dated := with_banner_dates(sample)):
        found["date"], table, sample = len(table.header), dated, FirstRows(dated)
    if "date" not in found:
        found.pop("hour", None)
    # Where it holds reasons or names, it does not say which lines are void.
    if (
        "void" in found
        and found["void"] not in table.typed
        and not sample.can_hold("void", found["void"], {})
    ):
        del found["void"]
    positions = suggested_columns(sample, found)
    flags = {name: flag(sample, at, name) for name, at in positions.items()}
    _require(table, found, flags)
    for name, consequence in _WITHOUT.items():
        if name in flags:
            warn(f"{table.name} has no column {name}, so {consequence}; did you mean {flags[name]}?")
    if suggestion := variant_suggestion(sample, found):
        warn(f"{table.name}: {suggestion}")
    _warn_of_units(table, found, warn)
    return table, found


def other_column(table: Table, name: str, found: dict[str, int]) -> str | None:
    """The flag that takes a better column for `name` than the one in `found`."""
    sample = FirstRows(table)
    return next((flag(sample, at, name) for at in candidates(sample, name, found)), None)


def _named_columns(table: Table) -> dict[str, int]:
    """A renamed column displaces one that had the name."""
    found: dict[str, int] = {}
    for position in sorted(range(len(table.header)), key=lambda at: at not in table.typed):
        name = column_named(table.header[position])
        # Only on request, since it changes the names by which a catalogue finds its items.
        if position in table.typed and bare_spelling(table.header[position]) == "variant":
            name = "variant"
        if name is None:
            continue
        if name not in found:
            found[name] = position
        elif (found[name] in table.typed) == (position in table.typed):
            both = f"{quoted(table.heading(found[name]))} and {quoted(table.heading(position))}"
            raise InputError(f"{table.name} has two columns for {name}: {both}; rename or remove one")
    return found


def unused_headings(table: Table, used: Collection[int]) -> list[str]:
    return [
        table.heading(at) for at, name in enumerate(table.header) if at not in used and not is_blank(name)
    ]


def _require(table: Table, found: dict[str, int], flags: dict[str, str]) -> None:
    missing = [" or ".join(names) for names in _REQUIRED if found.keys().isdisjoint(names)]
    if not missing:
        return
    wanted = [name for name in flags if name != "revenue" or not {"price"} & {*found, *flags}]
    hint = f"try {' '.join(flags[name] for name in wanted)}" if wanted else 'give --rename "THEIRS=OURS"'
    headings = ", ".join(map(quoted, unused_headings(table, found.values())[:30])) or "none"
    raise InputError(
        f"{table.name} has no column for {', nor for '.join(missing)}; {hint} (its other columns: {headings})"
    )


def unconverted_unit(heading: str) -> str | None:
    """A scale or a bulk unit in the heading, such as thousands or cases."""
    unit = read_unit(unit_text(heading))
    return unit.scale or (unit.goods if unit.goods not in ("unit", "kg", "lb") else None)


def _warn_of_units(table: Table, found: dict[str, int], warn: Warn) -> None:
    for name in sorted(found.keys() & NUMBER_COLUMNS):
        if stated := unconverted_unit(table.header[found[name]]):
            warn(
                f"column {quoted(table.heading(found[name]))} is not converted ({stated}); "
                "units, prices and costs must count the same goods in the same money"
            )
