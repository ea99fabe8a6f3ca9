"""Matching headings to our names, and advising on one that is not an input but may have been meant as one."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from formulations import InputError
from formulations.inputs import Input, plain_spelling
from formulations.schema import Schema
from runners.io.tables.cells import Cells, Table, Warn, as_list, quoted
from runners.io.tables.headers import INPUT_PREFIX, LONGEST_INPUT_HEADER, RESULT_NAMES, is_results_header
from runners.io.tables.number_text import MARKS, means_empty, parse_numbers
from runners.io.tables.unit_text import bare_spelling, without_span, without_unit

NO_EFFECT = "is not an input and has no effect"
#: What shops and their software call our inputs.
_SYNONYMS = {
    "unit_cost": "cost, cost price, purchase price, purchase cost, buy price, buying price, wholesale price, "
    "cost per unit, cost/unit, cost each, landed cost, supplier price, cogs",
    "order_cost": "delivery fee, delivery cost, delivery charge, ordering cost, setup cost, cost per order",
    "holding_cost": "carrying cost, storage cost",
    "spoilage_cost": "disposal cost, waste cost",
    "min_order": "moq, min qty, min quantity, min order qty, min order quantity, min buy",
    "max_order": "max qty, max quantity, max order qty, max order quantity",
    "case_size": "pack size, pack qty, case pack, case qty, case quantity, units, pcs, qty, pieces, "
    "order multiple, lot size, carton size, outer size, pack",
    "max_stock": "shelf capacity, capacity, storage capacity, max inventory, max on hand, shelf space",
    "min_fill_rate": "service level, target service level, target fill rate, availability target",
    "shelf_life": "life, expiry, days to expiry, best before, use by",
    "fixed_cycle": "review period, order interval, order cycle, days between orders, days between deliveries",
    "lead_time": "lead, delivery time, supplier lead time",
    "current_price": "price, selling price, sale price, sales price, sell price, retail price, retail, "
    "shelf price, unit price, rrp",
    "current_demand": "sales, demand, units sold, qty sold, sold, avg sales, average sales, unit sales, "
    "rate of sale, units",
    "elasticity": "price elasticity",
    "delivery_days": "delivery day, delivery, delivery schedule, deliveries, delivery weekdays",
    "salvage_value": "salvage, salvage price, scrap value, residual value",
}
#: These words may count anything. Only with "per case" or the like do they mean the size of a case.
_COUNTS = ("units", "pcs", "qty", "pieces")
#: Today's figures, which a row with a demand curve has no need of.
_SHOP_ONLY = ("current_price", "current_demand")
_ADVICE = {
    "order days, order day": "give the days on which goods arrive as delivery_days, and the wait as lead_time",
    "waste, shrink, shrinkage, spoilage, wastage": (
        "waste follows from the plan; shelf_life and decay_rate say how goods spoil, and max_waste caps it"
    ),
}
#: How alike two spellings must be, by difflib's measure, for one to pass as a slip: about one letter in five
#: may differ. Where the run lacks that input anyway, a wrong guess costs nothing, so a looser likeness will do.
_MISSPELT, _MISSPELT_IF_MISSING = 0.8, 0.7
#: Other commands write these beside the inputs.
_OUR_PREFIXES = (INPUT_PREFIX, "fit_", "elasticity_", "expected_", "simulated_")


@dataclass(frozen=True)
class Suggestion:
    """A heading of the user's, with the name that it may mean or with other advice."""

    heading: str
    #: The input that it may mean.
    name: str | None = None
    advice: str = ""

    @property
    def flag(self) -> str:
        """The `--rename` flag for it, quoted so that a shell passes it on unchanged."""
        pair = f"{' '.join(self.heading.split())}={self.name}"
        is_plain = not set(pair) & set('"`!\\') and "$" not in pair.replace("$)", "")
        return f'--rename "{pair}"' if is_plain else "--rename '" + pair.replace("'", "'\\''") + "'"

    @property
    def warning(self) -> str:
        remedy = self.advice or f"did you mean {self.name}? Then give {self.flag}"
        return f"column {quoted(self.heading)} {NO_EFFECT}; {remedy}"


def suggest(
    table: Table,
    unused: Collection[int],
    schema: Schema,
    located: Collection[str],
    missing: Collection[str],
) -> list[Suggestion]:
    """Say what each of the columns at the `unused` positions may have been meant as.

    `located` holds the inputs that have a column, and `missing` those that the rows need and lack.
    """
    spellings = {
        spelling: name
        for name, entry in schema.inputs.items()
        for spelling in map(plain_spelling, (name, entry.symbol or name))
        if schema.named(spelling) == name
    }
    still_free = {
        spelling: name for spelling, name in spellings.items() if name not in located and len(spelling) > 2
    }
    results = {*RESULT_NAMES, *schema.results(schema.inputs)}
    is_results = is_results_header(table.header)
    cells = table.first_cells() if unused else None
    found: list[Suggestion] = []
    guesses: list[Suggestion] = []
    for position in unused:
        heading = table.header[position]
        if (
            len(heading) > LONGEST_INPUT_HEADER
            or heading.startswith(_OUR_PREFIXES)
            or (is_results and heading.endswith(("_factor", "_change")))
            or (is_results and (heading in results or position > table.header.index("status")))
        ):
            continue
        typed = table.typed.get(position, heading)
        words = _abbreviate(without_unit(without_span(heading)))
        name = spellings.get(words) if len(words) > 2 else None
        name = name or _input_for_synonym(heading, words)
        advice = next((text for names, text in _ADVICE.items() if _is_among(heading, words, names)), "")
        if name and not (name in schema.inputs and _suits(schema.inputs[name], cells, position)):
            name = None
        if name in _SHOP_ONLY and "demand_scale" in located:
            continue
        if name in located:
            if name not in _SHOP_ONLY:
                found.append(
                    Suggestion(typed, advice=f"{name} has a column already, which is the one that counts")
                )
        elif name or advice:
            found.append(Suggestion(typed, name, "" if name else advice))
        elif heading not in results and (
            name := _nearest_input(_abbreviate(bare_spelling(heading)), still_free, missing)
        ):
            is_plausible = _suits(schema.inputs[name], cells, position)
            guesses += [Suggestion(typed, name)] if is_plausible else []
    return _one_flag_each([*found, *guesses])


def locate_headings(
    table: Table, synonyms: Mapping[str, str], required: Collection[str] = (), can_rename: bool = True
) -> dict[str, int]:
    """Return the position of each of our names in the header of a stock list, a calendar or the like.

    `synonyms` gives, for each name, what else people call it, separated by commas. A missing column is an error
    if it is `required`, or if another heading seems to mean it, because a row without its item, store or date
    would count for the wrong thing. The error offers the `--rename` flags that mend it, if the table
    is one that the command `can_rename`.
    """
    names = {plain_spelling(name): name for name in synonyms}
    positions: dict[str, int] = {}
    for position, heading in enumerate(table.header):
        if (name := names.get(bare_spelling(heading))) in positions:
            both = f"{quoted(table.heading(positions[name]))} and {quoted(table.heading(position))}"
            raise InputError(f"{table.name} has two columns for {name}: {both}; rename or remove one")
        if name:
            positions[name] = position
    spare = {at: heading for at, heading in enumerate(table.header) if at not in positions.values()}
    offers: dict[str, Suggestion] = {}
    for name, others in synonyms.items():
        if name not in positions and (ranked := rank_headings(spare, name, others.split(","))):
            heading = spare.pop(ranked[0])
            # Under our name, a heading that is only "Cases" would lose what it counts.
            unit = " (cases)" if plain_spelling(heading) == "cases" else ""
            offers[name] = Suggestion(table.heading(ranked[0]), name + unit)
    if missing := [name for name in synonyms if name not in positions and name in (*required, *offers)]:
        if not can_rename:
            meant = [f"head {quoted(each.heading)} as {name}" for name, each in offers.items()]
            remedy = ", and ".join(meant) or "add one"
        elif offers:
            remedy = f"try {' '.join(each.flag for each in offers.values())}"
        else:
            remedy = 'give --rename "THEIRS=OURS"'
        raise InputError(f"{table.name} has no column for {', '.join(missing)}; {remedy}")
    return positions


def rank_headings(
    headings: Mapping[int, str], name: str, synonyms: Iterable[str], as_parts: bool = False
) -> list[int]:
    """Return the positions of the headings that may mean `name`, the likeliest first.

    First come those that are one of the `synonyms`, in the synonyms' order, and then misspellings of the name.
    With `as_parts`, a synonym may be any part of a heading, also within brackets, as in `Sales[NetQty]`. One of
    three letters or fewer must then be a word of its own, because it lies within too many others.
    """
    letters = {at: re.sub(r"[\W_]", "", plain_spelling(heading)) for at, heading in headings.items()}

    def means(at: int, synonym: str) -> bool:
        if not as_parts:
            return synonym in (bare_spelling(headings[at]), without_unit(headings[at]))
        is_short = len(synonym) <= 3 and synonym.isascii()
        return synonym in (_words_of(headings[at]) if is_short else letters[at])

    shortest_first = sorted(headings, key=lambda at: len(letters[at]))
    ranked = [
        at for each in map(plain_spelling, synonyms) for at in shortest_first if each and means(at, each)
    ]
    misspelt = difflib.get_close_matches(plain_spelling(name), letters.values(), cutoff=_MISSPELT)
    return list(dict.fromkeys([*ranked, *(at for at in headings if letters[at] in misspelt)]))


def _words_of(heading: str) -> list[str]:
    """Split a heading into words in lower case, also where they are joined as in `NetQty`."""
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)]


def _one_flag_each(suggestions: list[Suggestion]) -> list[Suggestion]:
    """Keep one offer to rename for each input, because a second would only lead to the next error."""
    offered: set[str | None] = set()
    kept = []
    for each in suggestions:
        is_second = each.name and each.name in offered
        kept.append(Suggestion(each.heading, advice=f"it may be {each.name} too") if is_second else each)
        offered.add(each.name)
    return kept


def _suits(entry: Input, cells: Cells | None, position: int) -> bool:
    """Tell whether a column's cells could be that input's. Dates under "Best before" are not a shelf life."""
    if cells is None:
        return True
    column = [cell for cell in as_list(cells.columns[position][:100]) if not means_empty(cell)]
    words = min(len(parse_numbers(column, style).unreadable) for style in MARKS)
    return not column or bool(entry.choices) or words < len(column)


def _abbreviate(spelling: str) -> str:
    return spelling.replace("maximum", "max").replace("minimum", "min").replace(".", "")


def _is_among(heading: str, words: str, names: str) -> bool:
    return bool({words, bare_spelling(heading)} & set(map(plain_spelling, names.split(","))))


def _input_for_synonym(heading: str, words: str) -> str | None:
    """Return the input for which a heading is another word, or None. `words` is the heading without its unit."""
    if words in _COUNTS:
        whole = bare_spelling(heading)
        if any(bulk in whole for bulk in ("case", "pack", "carton", "box", "crate", "tray")):
            return "case_size"
        return "current_demand" if whole != words else None
    return next((name for name, names in _SYNONYMS.items() if _is_among(heading, words, names)), None)


def _nearest_input(spelling: str, spellings: dict[str, str], missing: Collection[str]) -> str | None:
    """Return the input of which this is a misspelling, or None. A looser likeness will do for one that is
    `missing`.
    """
    needed = [each for each, name in spellings.items() if name in missing]
    nearest = (
        difflib.get_close_matches(spelling, spellings, n=1, cutoff=_MISSPELT)
        or [start for start in spellings if len(start) > 5 and spelling.startswith(start)]
        or difflib.get_close_matches(spelling, needed, n=1, cutoff=_MISSPELT_IF_MISSING)
    )
    return spellings[nearest[0]] if nearest else None


def allowing_for_customize(warn: Warn) -> Warn:
    """Return `warn` for a run with a function of the user's, which may read a column that is not an input."""
    return lambda message: warn(message.replace(NO_EFFECT, f"{NO_EFFECT}, unless customize reads it"))
