"""One item, with its inputs checked."""

import difflib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

from formulations.errors import InputError
from formulations.inputs import CURVE, CURVE_INPUT, PARAMETERS, Input, advice, label
from formulations.limits import LIMITS
from formulations.schema import Schema, schema_for
from formulations.typed_names import TypedInputs
from formulations.variation import Variation

_EXAMPLE: dict[str, Any] = {
    "a": 200, "b": 4, "mu": 2, "sigma": 1, "k": 250, "c": 20, "h": 1, "s": 5, "o": 25, "m": 23,
    "theta": 0.08, "delta": 0.1, "t_d": 0.08,
}  # fmt: skip
_DEFAULTED = {CURVE_INPUT: CURVE} | {name: entry for name, entry in PARAMETERS.items() if not entry.required}
_REQUIRED = PARAMETERS.keys() - _DEFAULTED.keys()
#: These inputs go together in any way.
_PLAIN = {CURVE_INPUT, *PARAMETERS, *LIMITS}


class Item(TypedInputs):
    """A product's demand, costs, decay and limits. It cannot be changed, but `replace` makes a changed copy.

    Every input is also an attribute, under its name and under its symbol.

    Args:
        variations: Your own subclasses of `Variation`, whose inputs are then keywords too.
        **inputs: Each input, under its name or its symbol, as docs/reference/inputs.md lists them. `demand_curve`
            is the name of a curve, or a falling function `f(price, a, b)` that is written in Pyomo's terms.

    Raises:
        InputError: If an input is missing or unknown, or has an impossible value.

    Examples:
        >>> item = Item.example().replace(t_d=0.25, max_stock=40)
        >>> item.fresh_time, item.k, item.limits
        (0.25, 250.0, {'max_stock': 40.0})
    """

    __slots__ = ("_schema", "_values")
    _schema: Schema
    _values: dict[str, Any]

    # Editors and type checkers see these two as `TypedInputs` declares them, with every keyword.
    if not TYPE_CHECKING:

        def __init__(self, *, variations: Iterable[Any] | None = None, **inputs: Any) -> None:
            self._schema = schema_for(variations)
            self._values = _check_inputs(inputs, self._schema)

        def replace(self, *, variations: Iterable[Any] | None = None, **changes: Any) -> Self:
            """Return a copy with some inputs changed.

            Args:
                variations: Your own variations, in place of those that the item has.
                **changes: The new values. None removes a limit, or any other input that may be left out.

            Returns:
                The new item, which is checked as any other.
            """
            schema = self._schema if variations is None else schema_for(variations)
            return type(self)(variations=schema.own, **(self._values | _by_name(changes, schema)))

    @classmethod
    def example(cls) -> Self:
        """Return the numerical example of Najafi Ghobadi, Nakhai Kamalabadi and Aghdasi."""
        return cls(**_EXAMPLE)

    def to_dict(self) -> dict[str, Any]:
        """Return every input that has a value, under its full name."""
        return dict(self._values)

    @property
    def limits(self) -> dict[str, float]:
        """The limits that this item carries."""
        return {name: value for name, value in self._values.items() if name in LIMITS}

    @property
    def variations(self) -> tuple[Variation, ...]:
        """The user's own variations. The built-in ones are switched on by their inputs."""
        return self._schema.own

    def __getattr__(self, name: str) -> Any:
        known = None if name.startswith("_") else self._schema.named(name)
        if known is None:
            raise AttributeError(f"an Item has no input {name!r}")
        return self._values.get(known)

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *TypedInputs.__annotations__, *self._schema.inputs})

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # An item that was pickled before there were variations has no schema, and None for absent limits.
        self._schema = state[1].get("_schema", schema_for())
        self._values = {name: value for name, value in state[1]["_values"].items() if value is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Item) and (self._values, self.variations) == (
            other._values,
            other.variations,
        )

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        return f"Item({', '.join(f'{name}={value!r}' for name, value in self._values.items())})"


def as_columns(inputs: Mapping[str, Any], count: int = 1) -> dict[str, Any]:
    """Return one item's inputs as the columns of `count` equal rows."""
    import numpy as np

    return {
        name: np.full(count, value, dtype=float if isinstance(value, float) else object)
        for name, value in inputs.items()
    }


def _check_inputs(inputs: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """Return the inputs under their full names and with their defaults, or raise InputError."""
    given = {name: value for name, value in _by_name(inputs, schema).items() if value is not None}
    given = {name: entry.default for name, entry in _DEFAULTED.items()} | given
    values = {
        name: _check_value(entry, given[name]) for name, entry in schema.inputs.items() if name in given
    }
    if schema.own or not _REQUIRED <= given.keys() <= _PLAIN:
        _check_together(schema, values)
    return values


def _check_together(schema: Schema, inputs: dict[str, Any]) -> None:
    """Refuse inputs that conflict, and an item that lacks one."""
    columns = as_columns(inputs)
    problems = [*schema.conflicts(columns).get(0, []), *schema.unused_variations(inputs)]
    if problems:
        raise InputError("; ".join(problems))
    missing = [label(name) for name in schema.lacking(columns)]
    if missing:
        raise InputError(f"missing {', '.join(missing)}")


def _by_name(inputs: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """Return the inputs under their full names. Refuse an unknown name, and an input that is given twice."""
    named: dict[str, Any] = {}
    for spelling, value in inputs.items():
        name = spelling if spelling in schema.inputs else schema.named(spelling)
        if name is None:
            nearest = difflib.get_close_matches(spelling, schema.inputs, n=1)
            raise InputError(
                f"unknown input {spelling!r}" + (f"; did you mean {nearest[0]}?" if nearest else "")
            )
        if name in named:
            raise InputError(f"{label(name)} is given twice")
        named[name] = value
    return named


def _check_value(entry: Input, value: Any) -> Any:
    """Return one input's value as a float or a word, or raise InputError."""
    if entry is CURVE and callable(value):
        return value
    number = math.nan
    if entry.choices:
        checked: Any = entry.word(value)
    else:
        with suppress(TypeError, ValueError, OverflowError):
            number = math.nan if isinstance(value, bool) else float(value)
        checked = number + 0.0 if entry.allows(number) else None  # Adding 0 turns -0.0 into 0.0.
    if checked is None:
        raise InputError(
            f"{label(entry.name)} must be {entry.requirement}, not {value!r}" + advice(entry.name, number)
        )
    return checked
