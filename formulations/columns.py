"""Hold many checked items as one array for each input."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from formulations.curves import DemandCurve
from formulations.errors import InputError
from formulations.formulation import Formulation, by_formulation
from formulations.inputs import PARAMETERS, SPELLINGS, STEPS, plain_spelling
from formulations.item import Item, as_columns
from formulations.limits import LIMITS
from formulations.schema import schema_for

_NAMES = {
    spelling: SPELLINGS[plain_spelling(spelling)]
    for entry in PARAMETERS.values()
    for spelling in (entry.name, entry.symbol)
    if spelling
}


def implied(limit: str) -> str:
    """Return the name of the column that marks a limit which follows from other inputs, as a kept price does."""
    return f"implied {limit}"


class Items:
    """Items that share a formulation. Each of the paper's inputs is an attribute, by its name and by its symbol.

    In the column of a limit, NaN means that the item does not have it.
    """

    def __init__(self, formulation: Formulation, values: Mapping[str, np.ndarray]) -> None:
        self.formulation, self.curve = formulation, formulation.curve
        self.values = dict(values)
        self.__dict__.update({spelling: self.values[name] for spelling, name in _NAMES.items()})

    @classmethod
    def from_columns(cls, formulation: Formulation | DemandCurve, columns: Mapping[str, np.ndarray]) -> Self:
        """Make items from valid columns, of which an optional one may be missing or hold NaN.

        A demand curve in place of the formulation stands for the paper's model with that curve.
        """
        if isinstance(formulation, DemandCurve):
            formulation = Formulation(formulation)
        size, optional = len(columns["order_cost"]), (*LIMITS, *STEPS, *formulation.numbers)
        values = {name: np.asarray(columns[name], dtype=float) + 0.0 for name in optional if name in columns}
        for name, entry in PARAMETERS.items():
            column = np.asarray(columns[name], dtype=float) if name in columns else np.full(size, np.nan)
            values[name] = (
                column + 0.0 if entry.default is None else np.nan_to_num(column, nan=float(entry.default))
            )
        return cls(formulation, values)

    @classmethod
    def from_item(cls, item: Item) -> Self:
        """Make a table of one item."""
        schema = schema_for(item.variations)
        values = schema.completed(as_columns(item.to_dict()))
        ((_, formulation),) = by_formulation(schema, values)
        if isinstance(formulation, InputError):
            raise formulation
        given = {name: column for name, column in values.items() if values.given(name)[0]}
        return cls.from_columns(formulation, given)

    def __getattr__(self, name: str) -> np.ndarray:
        # The inputs are plain attributes. This method only tells type checkers that they exist.
        raise AttributeError(name)

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.formulation, {name: column[rows] for name, column in self.values.items()})

    def only(self, rows: np.ndarray) -> Self:
        """Select rows as indexing does, but make no copy if `rows` are all of them in order."""
        return self if np.array_equal(rows, np.arange(len(self))) else self[rows]

    def replace(self, **columns: np.ndarray) -> Self:
        """Return the same items with some columns added or replaced."""
        return type(self)(self.formulation, self.values | columns)

    @property
    def limits(self) -> dict[str, np.ndarray]:
        """The limits that bound a quantity, without those that the formulation's cycle states itself."""
        own = self.formulation.cycle.own_limits
        return {name: self.values[name] for name in LIMITS if name in self.values and name not in own}

    def limit(self, name: str) -> np.ndarray:
        """Return the column of a limit or of any other optional input, with NaN where it is not given."""
        return self.values[name] if name in self.values else np.full(self.k.shape, np.nan)

    def given(self, name: str) -> np.ndarray:
        """Return the column of a limit, with NaN also where it only follows from other inputs."""
        return np.where(self.limit(implied(name)) > 0, np.nan, self.limit(name))

    def has_any(self, names: tuple[str, ...]) -> np.ndarray:
        """Return which items carry at least one of these limits."""
        found = np.zeros(len(self), dtype=bool)
        for name in self.values.keys() & names:
            found |= ~np.isnan(self.values[name])
        return found

    def bounds(self, quantity: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the tightest lower and upper limits on a quantity, which are infinite where there is none."""
        low, high = np.full(self.k.shape, -np.inf), np.full(self.k.shape, np.inf)
        for name, column in self.limits.items():
            limit = LIMITS[name]
            if limit.quantity == quantity and limit.sense in ("min", "fixed"):
                low = np.fmax(low, column)
            if limit.quantity == quantity and limit.sense in ("max", "fixed"):
                high = np.fmin(high, column)
        return low, high

    def demand_rate(self, price: Any) -> np.ndarray:
        """Return the paper's mean demand, D(p) + μ, at a price."""
        return self.curve.demand(price, self.a, self.b) + self.mu

    def price_for(self, demand_rate: Any) -> np.ndarray:
        """Return the price at which the paper's mean demand is `demand_rate`."""
        return self.curve.price_at(demand_rate - self.mu, self.a, self.b)


class Rows:
    """A base for dataclasses whose fields have one entry for each item, which lets them be indexed like one array."""

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: field[rows] for name, field in vars(self).items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, field in vars(self).items():
            field[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            **{name: np.concatenate([getattr(each, name) for each in parts]) for name in vars(parts[0])}
        )

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose as `numpy.where` does, but keep scalars as scalars, on which arithmetic is several times quicker."""
    return np.where(condition, then, otherwise) if condition.ndim else then if condition else otherwise


def in_parts(rows: np.ndarray, most: int) -> list[np.ndarray]:
    """Split rows into as few parts of about equal size as keep each within `most`. No rows give no parts."""
    return np.array_split(rows, -(-rows.size // most)) if rows.size else []
