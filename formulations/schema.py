"""The inputs of a run, built in or declared by the user's variations, and what each row needs of them."""

import itertools
import keyword
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from formulations.declarations import checked_instance
from formulations.errors import InputError
from formulations.inputs import CURVE, CURVE_INPUT, INPUTS, PARAMETERS, SPELLINGS, Input, plain_spelling
from formulations.variation import Finding, Variation
from formulations.variations import BUILT_IN, REPLACEABLE, SHOP
from formulations.variations.incompatible import incompatible
from formulations.variations.week import unused_by_plan

if TYPE_CHECKING:
    from formulations.values import Values

#: The result columns that every table has, some keywords of `solve`, and the names on every model.
_RESERVED = {
    "status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit", "demand_rate",
    "peak_stock", "max_backlog", "fill_rate", "waste_share", "cross_check", "cross_check_gap",
    "optimality_gap", "global_gap", "binding", "solver", "message", "variations", "customize", "prove",
    "units_sold", "units_spoiled", "units_lost", "stock_time", "backlog_time", "shortage_time", "spend", "revenue",
    "purchasing", "ordering", "holding", "backlogging", "lost_sales", "spoilage", "extra_cost", "gross_margin",
    "scenario",
}  # fmt: skip
_NO_SHOPS = (
    "demand cannot be random, as your variation declares an input that a shop has too, such as delivery_days or "
    "dispersion; rename that input, or set demand_sd to 0"
)


class Schema:
    """`columns` are arrays by input name: floats with NaN for an empty cell, or words with ""."""

    def __init__(self, variations: Iterable[Any] = ()) -> None:
        if isinstance(variations, Variation | type | str):
            variations = [variations]
        #: The user's own, as instances.
        self.own = tuple(map(checked_instance, variations))
        replaced = _replaced_by({plain_spelling(name) for each in self.own for name in _declared(each)})
        self.variations = (*(each for each in BUILT_IN if each not in replaced), *self.own)
        #: False where one of the user's inputs has a name that a shop reads.
        self.plans_shops = not any(isinstance(each, SHOP) for each in replaced)
        self.inputs: dict[str, Input] = {CURVE_INPUT: CURVE} | INPUTS
        self._spellings = dict(SPELLINGS)
        taken = set(_RESERVED)
        for variation in self.variations:
            self._add(variation, taken)
        #: The other inputs of those that were replaced. They stay known, as they are flags, but are refused.
        self._disabled = [entry for each in replaced for entry in each.inputs if not self.named(entry.name)]
        self._add_inputs(self._disabled)
        for variation in self.own:
            self._check_thresholds(variation)

    def _add(self, variation: Variation, taken: set[str]) -> None:
        for name in _declared(variation):
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
                raise InputError(f"{type(variation).__name__} declares {name!r}, which is no plain name")
            if name in taken or self.named(name):
                raise InputError(f"{type(variation).__name__} declares {name}, which is taken; rename it")
            taken.add(name)
        taken.update(variation.columns([entry.name for entry in variation.inputs]))
        self._add_inputs(variation.inputs)

    def _add_inputs(self, inputs: Sequence[Input]) -> None:
        # Their symbols are for reading only: K and M would pass for the paper's k and m.
        self.inputs |= {entry.name: entry for entry in inputs}
        self._spellings |= {plain_spelling(entry.name): entry.name for entry in inputs}

    def _check_thresholds(self, variation: Variation) -> None:
        """A threshold that no model has as a parameter would pass for one that the row leaves out."""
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
        """The name of the input that `text` spells, by name or by symbol, or None."""
        return self._spellings.get(plain_spelling(text))

    def results(self, given: Collection[str]) -> list[str]:
        """The result columns that these inputs call for, beyond the paper's."""
        return list(dict.fromkeys(name for each in self.variations for name in each.columns(given)))

    def unused_variations(self, given: Collection[str]) -> list[str]:
        """For each of the user's variations that no row could have with these inputs, what it lacks."""
        needs = {type(each).__name__: _required(each) for each in self.own}
        return [
            f"the variation {name} needs {' and '.join(inputs)}"
            for name, inputs in needs.items()
            if inputs and not any(each in given for each in inputs)
        ]

    def unused_inputs(self, columns: Mapping[str, Any]) -> dict[str, int]:
        """Why an input that could have served another plan is not used, and on how many rows."""
        from formulations.values import Values

        findings = unused_by_plan(Values(columns, self.inputs)) if self.plans_shops else ()
        return {reason: int(rows.sum()) for rows, reason in findings if rows.any()}

    def in_play(self, values: "Values") -> Iterator[Variation]:
        """The variations that some row may have. Most tables have none, and should not pay for them."""
        for variation in self.variations:
            if variation in self.own or any(entry.name in values for entry in variation.inputs):
                yield variation

    def completed(self, columns: Mapping[str, Any]) -> "Values":
        """The columns, with all that follows from them, and 0 for what a row cannot use."""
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
        steady = ~(values["demand_sd"] > 0)
        never_short = steady & ((values["max_wait"] == 0) | (values["min_fill_rate"] == 1))
        keeps = values["decay_rate"] == 0
        for rows, names in (
            (never_short, ("backlog_cost", "lost_sale_cost", "impatience")),
            (keeps, ("fresh_time",)),
            (keeps & (steady | ~values.given("shelf_life")), ("spoilage_cost",)),
        ):
            if rows.any():
                values.put(rows, {name: values.otherwise(name, 0.0) for name in names})
        return values

    def lacking(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """By input: the rows that need it and leave it out. Inputs that no row lacks are not listed."""
        import numpy as np

        values = self.completed(columns)
        lacks = {name: ~values.given(name) for name, entry in PARAMETERS.items() if entry.required}
        with np.errstate(all="ignore"):
            for variation in self.in_play(values):
                rows = variation.applies(values)
                lacks |= {name: rows & ~values.given(name) for name in _required(variation)}
        return {name: rows for name, rows in lacks.items() if rows.any()}

    def conflicts(self, columns: Mapping[str, Any]) -> dict[int, list[str]]:
        """By row: the inputs that do not go together. Each value alone is for `Input.allows` to judge."""
        import numpy as np

        from formulations.values import Values

        typed = Values(columns, self.inputs)
        findings: list[Finding] = [
            (typed.given("price_ending") & ~typed.given("price_step"), "price_ending needs price_step"),
            *_endings_in_cents(typed),
        ]
        findings += [
            (
                typed.given(entry.name),
                f"{entry.name} cannot be used, as your own variation replaces the built-in one",
            )
            for entry in self._disabled
            if entry.name != "demand_sd"
        ]
        if any(self.in_play(typed)):
            values = self.completed(columns)
            variations = list(self.in_play(values))
            with np.errstate(all="ignore"):
                findings += [each for variation in variations for each in variation.check(values)]
                findings += incompatible(variations, values)
                if not self.plans_shops:
                    findings.append((values["demand_sd"] > 0, _NO_SHOPS))
                findings += [
                    each for variation in self.own for each in _falling_thresholds(variation, values)
                ]
        return by_row(findings)


def _replaced_by(own_names: set[str]) -> list[Variation]:
    """The built-in variations that give way to a user's older one, which declares these names."""
    # 0.2 had these already.
    newer = own_names - set(map(plain_spelling, ("demand_sd", "lead_time", "order_up_to", "safety_stock")))
    found: list[Variation] = [
        each
        for each in BUILT_IN
        if isinstance(each, (*REPLACEABLE, *SHOP))
        and newer.intersection(map(plain_spelling, (*_declared(each), *each.results)))
    ]
    if any(isinstance(each, SHOP) for each in found):
        found += [each for each in BUILT_IN if isinstance(each, SHOP) and each not in found]
    return found


def by_row(findings: Iterable[Finding]) -> dict[int, list[str]]:
    """The messages of each row that has any."""
    found = defaultdict(list)
    for rows, message in findings:
        for row in rows.nonzero()[0].tolist():
            found[row].append(message)
    return dict(found)


def _endings_in_cents(values: "Values") -> Iterator[Finding]:
    """An ending of 99 on a grid of 0.10 is a whole number of steps, and would change no price."""
    if "price_ending" not in values:
        return
    ending, step = values["price_ending"], values["price_step"]
    is_too_large = (step <= 1) | (ending > values["current_price"]) | (ending > values["max_price"])
    rows = is_too_large & (ending > step) & (ending == ending.round())
    for cents in sorted(set(ending[rows].tolist())):
        meant = cents / 10 ** max(2, len(f"{cents:.0f}"))
        yield (
            rows & (ending == cents),
            f"price_ending is in the same money as the price, so {cents:g} is no ending; did you mean {meant:g}?",
        )


def _falling_thresholds(variation: Variation, values: "Values") -> Iterator[Finding]:
    for split in variation.regimes:
        for earlier, later in itertools.combinations(split.thresholds, 2):
            yield values[later] < values[earlier], f"{later} must not be below {earlier}"


def _declared(variation: Variation) -> list[str]:
    return [entry.name for entry in variation.inputs] + [decision.name for decision in variation.decisions]


def _required(variation: Variation) -> list[str]:
    return [entry.name for entry in variation.inputs if entry.required]


BUILT_IN_SCHEMA = Schema()


def schema_for(variations: Iterable[Any] | None = None) -> Schema:
    return Schema(variations) if variations else BUILT_IN_SCHEMA
