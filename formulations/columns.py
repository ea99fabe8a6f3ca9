"""Many checked items, held as one array per input."""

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
    """The column that marks a limit which follows from other inputs, as a kept price does."""
    return f"implied {limit}"


class Items:
    """Items that share a formulation. A parameter is an attribute, by name or symbol; NaN is no limit."""

    def __init__(self, formulation: Formulation, values: Mapping[str, np.ndarray]) -> None:
        self.formulation, self.curve = formulation, formulation.curve
        self.values = dict(values)
        self.__dict__.update({spelling: self.values[name] for spelling, name in _NAMES.items()})

    @classmethod
    def from_columns(cls, formulation: Formulation | DemandCurve, columns: Mapping[str, np.ndarray]) -> Self:
        """From valid columns, in which an optional one may be missing or hold NaN. A curve means the paper's."""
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
        schema = schema_for(item.variations)
        values = schema.completed(as_columns(item.to_dict()))
        ((_, formulation),) = by_formulation(schema, values)
        if isinstance(formulation, InputError):
            raise formulation
        given = {name: column for name, column in values.items() if values.given(name)[0]}
        return cls.from_columns(formulation, given)

    def __getattr__(self, name: str) -> np.ndarray:
        # Only for type checkers' sake: the parameters are plain attributes.
        raise AttributeError(name)

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.formulation, {name: column[rows] for name, column in self.values.items()})

    def only(self, rows: np.ndarray) -> Self:
        """As indexing, but with no copy where `rows` are all of them in order."""
        return self if np.array_equal(rows, np.arange(len(self))) else self[rows]

    def replace(self, **columns: np.ndarray) -> Self:
        return type(self)(self.formulation, self.values | columns)

    @property
    def limits(self) -> dict[str, np.ndarray]:
        """Those that bound a quantity, and not those that the formulation's cycle states itself."""
        own = self.formulation.cycle.own_limits
        return {name: self.values[name] for name in LIMITS if name in self.values and name not in own}

    def limit(self, name: str) -> np.ndarray:
        """The column of a limit, or of any other optional input; NaN where it is not given."""
        return self.values[name] if name in self.values else np.full(self.k.shape, np.nan)

    def given(self, name: str) -> np.ndarray:
        """A limit, where it is the user's own."""
        return np.where(self.limit(implied(name)) > 0, np.nan, self.limit(name))

    def has_any(self, names: tuple[str, ...]) -> np.ndarray:
        """Which items carry at least one of these limits."""
        found = np.zeros(len(self), dtype=bool)
        for name in self.values.keys() & names:
            found |= ~np.isnan(self.values[name])
        return found

    def bounds(self, quantity: str) -> tuple[np.ndarray, np.ndarray]:
        """The tightest lower and upper limits on a quantity; infinite where there is none."""
        low, high = np.full(self.k.shape, -np.inf), np.full(self.k.shape, np.inf)
        for name, column in self.limits.items():
            limit = LIMITS[name]
            if limit.quantity == quantity and limit.sense in ("min", "fixed"):
                low = np.fmax(low, column)
            if limit.quantity == quantity and limit.sense in ("max", "fixed"):
                high = np.fmin(high, column)
        return low, high

    def demand_rate(self, price: Any) -> np.ndarray:
        return self.curve.demand(price, self.a, self.b) + self.mu

    def price_for(self, demand_rate: Any) -> np.ndarray:
        return self.curve.price_at(demand_rate - self.mu, self.a, self.b)


class Rows:
    """Makes a dataclass whose fields have one entry per item indexable like one array."""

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
    """As `numpy.where`, but scalars stay scalars, on which arithmetic is several times quicker."""
    return np.where(condition, then, otherwise) if condition.ndim else then if condition else otherwise


def in_parts(rows: np.ndarray, most: int) -> list[np.ndarray]:
    """As few parts of about one size as keep each within `most`; none if there are no rows."""
    return np.array_split(rows, -(-rows.size // most)) if rows.size else []
