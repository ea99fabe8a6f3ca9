"""The inputs of a run, built in or declared by the user's variations, and what each row needs of them.

One rule settles every clash of names: a user's variation wins its names. The names that existed when variations
were introduced are the only exception. So no input or result that we add can break a variation that already
uses its name.
"""

import copy
import itertools
import keyword
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from formulations.declarations import checked_instance
from formulations.errors import InputError
from formulations.inputs import (
    CURVE,
    CURVE_INPUT,
    INPUTS,
    LINK_INPUTS,
    PARAMETERS,
    SPELLINGS,
    Input,
    plain_spelling,
)
from formulations.variation import Finding, Variation
from formulations.variations import BUILT_IN
from formulations.variations.incompatible import incompatible
from formulations.variations.random_demand import has_random_demand
from formulations.variations.week import unused_by_plan

if TYPE_CHECKING:
    from formulations.values import Values

#: The inputs that have been built in from the start. A column with one of these names is always that input.
ORIGINAL_INPUTS = frozenset({
    CURVE_INPUT, *PARAMETERS, "min_price", "max_price", "fixed_price", "max_stock", "min_order", "max_order",
    "case_size", "max_spend", "shelf_life", "min_cycle", "max_cycle", "fixed_cycle", "min_fill_rate", "max_wait",
    "max_waste",
})  # fmt: skip
#: The built-in variations that are as old as the users' own, and so never give way to them. Never add to these.
_ORIGINAL_VARIATIONS = frozenset({
    "shop_row", "cost_only", "waiting", "weibull", "fade", "display", "credit", "promotion", "preservation",
    "discounts", "random_demand",
})  # fmt: skip
#: The names that those variations gained later, and which a user's variation may therefore take from them.
_LATER_NAMES = frozenset({"dispersion", "profit_error"})
#: The result columns of the paper's model, some keywords of `solve`, and the names on every model.
_RESERVED = frozenset({
    "status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit", "demand_rate",
    "peak_stock", "max_backlog", "fill_rate", "waste_share", "cross_check", "cross_check_gap",
    "optimality_gap", "global_gap", "binding", "solver", "message", "variations", "customize", "prove",
    "units_sold", "units_spoiled", "units_lost", "stock_time", "backlog_time", "shortage_time", "spend", "revenue",
    "purchasing", "ordering", "holding", "backlogging", "lost_sales", "spoilage", "extra_cost", "gross_margin",
    "scenario",
})  # fmt: skip
#: What to say of each input that is given to a row that is planned alone.
UNUSED_LINKS = {
    "must_stock": "must_stock is not used, as no rule links the row to others",
    "switch_share": "switch_share is not used without a table that has a column substitute_group",
    "joint_order_cost": "joint_order_cost is not used without a table that has a column delivery_group",
}


class Schema:
    """The inputs and the variations that a run knows: the built-in ones, and the user's own.

    Its methods take `columns`, which are arrays by input name. An empty number is NaN, and an empty word is "".
    """

    def __init__(self, variations: Iterable[Any] = ()) -> None:
        if isinstance(variations, Variation | type | str):
            variations = [variations]
        #: The user's own variations, as instances.
        self.own = tuple(map(checked_instance, variations))
        own_spellings = {
            plain_spelling(name) for variation in self.own for name in _declared_names(variation)
        }
        #: The names that belong to the user's variations. Built-in code must not read them as its own.
        self.own_names = frozenset(name for variation in self.own for name in _declared_names(variation))
        kept, withdrawn = _make_way_for(own_spellings)
        self.variations = (*kept, *self.own)
        self.inputs: dict[str, Input] = {CURVE_INPUT: CURVE} | INPUTS
        self._spellings = dict(SPELLINGS)
        taken = set(_RESERVED)
        for variation in self.variations:
            self._add_variation(variation, taken)
        #: The other inputs of the withdrawn variations. They stay known, because they are flags, but are refused.
        self._disabled = [entry for each in withdrawn for entry in each.inputs if not self.named(entry.name)]
        self._add_inputs(self._disabled)
        self._add_inputs([entry for name, entry in LINK_INPUTS.items() if not self.named(name)])
        for variation in self.own:
            self._check_thresholds(variation)

    def _add_variation(self, variation: Variation, taken: set[str]) -> None:
        for name in _declared_names(variation):
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
                raise InputError(f"{type(variation).__name__} declares {name!r}, which is not a valid name")
            if name in taken or self.named(name):
                raise InputError(f"{type(variation).__name__} declares {name}, which is taken; rename it")
            taken.add(name)
        taken.update(set(_result_names(variation)) - _LATER_NAMES)
        self._add_inputs(variation.inputs)

    def _add_inputs(self, inputs: Sequence[Input]) -> None:
        # A variation's symbols are only shown, never matched: K and M would pass for the paper's k and m.
        self.inputs |= {entry.name: entry for entry in inputs}
        self._spellings |= {plain_spelling(entry.name): entry.name for entry in inputs}

    def _check_thresholds(self, variation: Variation) -> None:
        """Refuse a split at an unknown name, which would otherwise pass for an input that the row leaves out."""
        numbers = {entry.name for each in self.variations for entry in each.inputs if not entry.choices}
        for split in variation.regimes:
            for name in split.thresholds:
                if name not in numbers and name not in PARAMETERS:
                    raise InputError(
                        f"the split {split.name} is at {name!r}, which must be the full name of one of the "
                        "paper's parameters or of a variation's numeric input"
                    )

    def __reduce__(self) -> tuple[Any, ...]:
        return schema_for, (self.own,)

    def named(self, text: str) -> str | None:
        """Return the name of the input that `text` spells, by name or by symbol, or None."""
        return self._spellings.get(plain_spelling(text))

    def is_later_input(self, name: str) -> bool:
        """Tell whether we added this input after the first release, so that a user's column may have its name."""
        return name not in ORIGINAL_INPUTS and name not in self.own_names

    def results(self, given: Collection[str]) -> list[str]:
        """List the result columns that these inputs call for, beyond the paper's."""
        return list(dict.fromkeys(name for each in self.variations for name in each.columns(given)))

    def unused_variations(self, given: Collection[str]) -> list[str]:
        """Say what is lacking for each of the user's variations that no row with these inputs could have."""
        needs = {type(each).__name__: _required_names(each) for each in self.own}
        return [
            f"the variation {name} needs {' and '.join(inputs)}"
            for name, inputs in needs.items()
            if inputs and not any(each in given for each in inputs)
        ]

    def unused_inputs(self, columns: Mapping[str, Any], is_linked: bool = False) -> dict[str, int]:
        """Count the rows with an input that only another kind of plan would use, by a sentence that says so."""
        from formulations.values import Values

        values = Values(columns, self.inputs).without(self.own_names, BUILT_IN_SCHEMA.inputs)
        findings = list(unused_by_plan(values))
        if not is_linked:
            findings += [(values.given(name), reason) for name, reason in UNUSED_LINKS.items()]
        return {reason: int(rows.sum()) for rows, reason in findings if rows.any()}

    def in_play(self, values: "Values") -> Iterator[Variation]:
        """Yield the variations that some row may have. Most tables have none, and should not pay for them."""
        for variation in self.variations:
            if variation in self.own or any(entry.name in values for entry in variation.inputs):
                yield variation

    def completed(self, columns: Mapping[str, Any]) -> "Values":
        """Return the columns with the inputs that follow from them, and with 0 for those that a row cannot use."""
        import numpy as np

        from formulations.values import Values

        values = Values(columns, self.inputs)
        with np.errstate(all="ignore"):
            for variation in self.in_play(values):
                rows = variation.applies(values)
                if rows.any():
                    defaults = [entry for entry in variation.inputs if entry.default is not None]
                    values.put(
                        rows, {each.name: values.otherwise(each.name, each.default) for each in defaults}
                    )
                    values.put(rows, variation.fill(values))
        steady = ~has_random_demand(values)
        never_short = steady & ((values["max_wait"] == 0) | (values["min_fill_rate"] == 1))
        never_decays = values["decay_rate"] == 0
        for rows, names in (
            (never_short, ("backlog_cost", "lost_sale_cost", "impatience")),
            (never_decays, ("fresh_time",)),
            (never_decays & (steady | ~values.given("shelf_life")), ("spoilage_cost",)),
        ):
            if rows.any():
                values.put(rows, {name: values.otherwise(name, 0.0) for name in names})
        return values

    def lacking(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Return, for each input that some row needs and leaves out, the mask of those rows."""
        import numpy as np

        values = self.completed(columns)
        lacks = {name: ~values.given(name) for name, entry in PARAMETERS.items() if entry.required}
        with np.errstate(all="ignore"):
            for variation in self.in_play(values):
                rows = variation.applies(values)
                lacks |= {name: rows & ~values.given(name) for name in _required_names(variation)}
        return {name: rows for name, rows in lacks.items() if rows.any()}

    def conflicts(self, columns: Mapping[str, Any]) -> dict[int, list[str]]:
        """Say, by row, which inputs do not go together. `Input.allows` judges each value by itself."""
        import numpy as np

        from formulations.values import Values

        typed = Values(columns, self.inputs)
        findings: list[Finding] = [
            (typed.given("price_ending") & ~typed.given("price_step"), "price_ending needs price_step"),
            *_find_endings_in_cents(typed),
        ]
        replaced = "cannot be used, as your own variation replaces the built-in one"
        findings += [(typed.given(entry.name), f"{entry.name} {replaced}") for entry in self._disabled]
        if any(self.in_play(typed)):
            values = self.completed(columns)
            variations = list(self.in_play(values))
            with np.errstate(all="ignore"):
                findings += [each for variation in variations for each in variation.check(values)]
                findings += incompatible(variations, values)
                for variation in self.own:
                    findings += _find_falling_thresholds(variation, values)
        return by_row(findings)


def _make_way_for(own_spellings: set[str]) -> tuple[list[Variation], list[Variation]]:
    """Split the built-in variations into those that stay beside a user's names, and those that are withdrawn.

    A variation that loses one of its names is withdrawn, unless it is an original one. Those that stay see an
    empty column under each lost name.
    """
    kept: list[Variation] = []
    withdrawn: list[Variation] = []
    lost_names: set[str] = set()
    for variation in BUILT_IN:
        names = (*_declared_names(variation), *_result_names(variation)) if own_spellings else ()
        lost = {name for name in names if plain_spelling(name) in own_spellings}
        is_original = variation.name in _ORIGINAL_VARIATIONS
        lost_names |= lost & _LATER_NAMES if is_original else lost
        (withdrawn if lost and not is_original else kept).append(variation)
    if lost_names:
        kept = [_blind_to(frozenset(lost_names), variation) for variation in kept]
    return kept, withdrawn


@lru_cache(
    maxsize=256
)  # Compiled models are cached by their variations, so the copy must be the same each time.
def _blind_to(names: frozenset[str], variation: Variation) -> Variation:
    """Return a copy of a built-in variation that neither reads nor writes these names."""
    blind = copy.copy(variation)
    blind.inputs = [entry for entry in variation.inputs if entry.name not in names]
    for method in ("applies", "fill", "check", "report", "remarks", "columns"):
        setattr(blind, method, _BlindMethod(getattr(variation, method), names))
    return blind


@dataclass(frozen=True)
class _BlindMethod:
    """A variation's method on rows, with some names removed from what it is given and from what it returns."""

    method: Callable[[Any], Any]
    names: frozenset[str]

    def __call__(self, given: Any) -> Any:
        if self.method.__name__ == "columns":
            return [name for name in self.method(set(given) - self.names) if name not in self.names]
        returned = self.method(given.without(self.names, BUILT_IN_SCHEMA.inputs))
        if isinstance(returned, Mapping):
            return {name: column for name, column in returned.items() if name not in self.names}
        return returned


def by_row(findings: Iterable[Finding]) -> dict[int, list[str]]:
    """Collect the messages of each row that has any."""
    messages = defaultdict(list)
    for rows, message in findings:
        for row in rows.nonzero()[0].tolist():
            messages[row].append(message)
    return dict(messages)


def _find_endings_in_cents(values: "Values") -> Iterator[Finding]:
    """Find price endings typed in cents: 99 on a grid of 0.10 is a whole number of steps, and changes no price."""
    if "price_ending" not in values:
        return
    ending, step = values["price_ending"], values["price_step"]
    is_too_large = (step <= 1) | (ending > values["current_price"]) | (ending > values["max_price"])
    rows = is_too_large & (ending > step) & (ending == ending.round())
    for cents in sorted(set(ending[rows].tolist())):
        meant = cents / 10 ** max(2, len(f"{cents:.0f}"))
        yield (
            rows & (ending == cents),
            f"price_ending is in the same money as the price, so it cannot be {cents:g}; did you mean {meant:g}?",
        )


def _find_falling_thresholds(variation: Variation, values: "Values") -> Iterator[Finding]:
    for split in variation.regimes:
        for earlier, later in itertools.combinations(split.thresholds, 2):
            yield values[later] < values[earlier], f"{later} must not be below {earlier}"


def _declared_names(variation: Variation) -> list[str]:
    return [entry.name for entry in variation.inputs] + [decision.name for decision in variation.decisions]


def _result_names(variation: Variation) -> Sequence[str]:
    return variation.columns([entry.name for entry in variation.inputs])


def _required_names(variation: Variation) -> list[str]:
    return [entry.name for entry in variation.inputs if entry.required]


BUILT_IN_SCHEMA = Schema()


def schema_for(variations: Iterable[Any] | None = None) -> Schema:
    """Return the schema with these variations of the user's. Without any, it is the shared built-in one."""
    return Schema(variations) if variations else BUILT_IN_SCHEMA
