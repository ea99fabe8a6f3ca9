"""One checked item."""

import difflib
import math
from typing import Any, Self

from formulations.curves import CURVES, DemandFunction
from formulations.errors import InputError
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, INPUTS, input_named, label
from formulations.limits import LIMITS

_EXAMPLE = {
    "a": 200, "b": 4, "mu": 2, "sigma": 1, "k": 250, "c": 20, "h": 1, "s": 5, "o": 25, "m": 23,
    "theta": 0.08, "delta": 0.1, "t_d": 0.08,
}  # fmt: skip


class Item:
    """A product's demand, costs, decay and limits. It cannot be changed; `replace` makes a changed copy.

    Every input is a keyword and an attribute, under its name or its symbol (see docs/reference.md).
    `demand_curve` is a curve's name, or a falling function `f(price, a, b)` written in Pyomo terms.
    A missing, unknown or impossible value raises InputError.

    >>> item = Item.example().replace(t_d=0.25, max_stock=40)
    >>> item.fresh_time, item.k, item.limits
    (0.25, 250.0, {'max_stock': 40.0})
    """

    __slots__ = ("_values",)
    _values: dict[str, Any]

    def __init__(self, **inputs: Any) -> None:
        given = {name: value for name, value in _by_name(inputs).items() if value is not None}
        missing = [label(name) for name, entry in INPUTS.items() if entry.required and name not in given]
        if missing:
            raise InputError(f"missing {', '.join(missing)}")
        values: dict[str, Any] = {CURVE_INPUT: checked_curve(given.get(CURVE_INPUT, DEFAULT_CURVE))}
        for name, entry in INPUTS.items():
            values[name] = _checked_number(name, given[name]) if name in given else entry.default
        self._values = values

    @classmethod
    def example(cls) -> Self:
        """The numerical example of Najafi Ghobadi, Nakhai Kamalabadi and Aghdasi."""
        return cls(**_EXAMPLE)

    def replace(self, **changes: Any) -> Self:
        """A copy with some inputs changed. None removes a limit."""
        return type(self)(**(self._values | _by_name(changes)))

    def to_dict(self) -> dict[str, Any]:
        """Every input that has a value, by name."""
        return {name: value for name, value in self._values.items() if value is not None}

    @property
    def limits(self) -> dict[str, float]:
        """The limits that this item carries."""
        return {name: value for name, value in self.to_dict().items() if name in LIMITS}

    def __getattr__(self, name: str) -> Any:
        known = None if name.startswith("_") else input_named(name)
        if known is None:
            raise AttributeError(f"an Item has no input {name!r}")
        return self._values[known]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Item) and self._values == other._values

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        return f"Item({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def checked_curve(curve: Any) -> str | DemandFunction:
    """A built-in curve's name in its own spelling, or the user's function."""
    if callable(curve):
        return curve
    name = str(curve).strip().lower()
    if name not in CURVES:
        raise InputError(f"{CURVE_INPUT} must be one of {', '.join(CURVES)}, not {curve!r}")
    return name


def _by_name(inputs: dict[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for spelling, value in inputs.items():
        name = input_named(spelling)
        if name is None:
            nearest = difflib.get_close_matches(spelling, [CURVE_INPUT, *INPUTS], n=1)
            raise InputError(
                f"unknown input {spelling!r}" + (f"; did you mean {nearest[0]}?" if nearest else "")
            )
        if name in named:
            raise InputError(f"{label(name)} is given twice")
        named[name] = value
    return named


def _checked_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not INPUTS[name].allows(number):
        raise InputError(f"{label(name)} must be {INPUTS[name].requirement}, not {value!r}")
    return number + 0.0  # -0.0 would flip the sign of a division
