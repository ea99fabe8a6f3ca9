"""One row as the simulation sees it: its inputs, its variations' assumptions, and a plan for it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.declarations import replaced_steps
from formulations.formulation import Formulation
from formulations.schema import Schema
from formulations.values import Values
from formulations.variations.week import LEVELS, WEEKDAY_DEMANDS
from runners.engine.checks.assumptions import Assumptions
from runners.engine.groups import groups_of
from runners.options import Options


@dataclass(frozen=True)
class ShopPlan:
    """With `days`, a week's plan, which has a level for each of them. Else it has one, and orders every cycle."""

    price: float
    cycle_length: float
    levels: tuple[float, ...]
    days: tuple[int, ...] = ()

    @classmethod
    def of(cls, columns: Mapping[str, Any], row: int) -> "ShopPlan | None":
        """From result columns, in which `price` is not empty."""

        def cell(name: str) -> float:
            return float(columns[name][row]) if name in columns else math.nan

        weekly = {day: level for day, name in enumerate(LEVELS) if not math.isnan(level := cell(name))}
        if weekly:
            return cls(cell("price"), 7 / len(weekly), tuple(weekly.values()), tuple(weekly))
        level = cell("order_up_to")
        return None if math.isnan(level) else cls(cell("price"), cell("cycle_length"), (level,))


def delivery_gaps(days: Sequence[int]) -> list[int]:
    """For each of a week's delivery days, in order: the days until the next."""
    return [later - day for day, later in pairwise([*days, days[0] + 7])]


@dataclass(frozen=True)
class _Group:
    """What the shops of one formulation share."""

    formulation: Formulation
    assumed: Assumptions
    #: By step of the model: how many variations replace it.
    replaced: Counter[str]
    #: By shop: the price and the cycle of the plan that `assumed` was given, and the demand rate under it.
    planned: list[tuple[float, float, float]]


class Shop:
    """The shop at position `index` of its `group`. `inputs` are its completed ones, without those that are empty."""

    def __init__(self, inputs: Mapping[str, Any], group: _Group, index: int) -> None:
        self.inputs, self.formulation, self._group, self._index = inputs, group.formulation, group, index
        self.lead_time: float = inputs.get("lead_time", 0.0)
        self.shelf_life: float = inputs.get("shelf_life", math.inf)
        self.lifo_share: float = inputs.get("lifo_share", 0.0)
        self.is_whole: bool = inputs.get("whole_units") == "yes"
        self.case_size: float = inputs.get("case_size", float(self.is_whole))
        self.decays = inputs["decay_rate"] > 0 or bool(group.replaced.keys() & {"decay", "decay_rate"})
        # The waiting curve "none" replaces the patience itself, and another variation may replace it again.
        self.waits = inputs.get("waiting_curve") != "none" or group.replaced["patience"] > 1
        weights = np.array([inputs.get(name, 1.0) for name in WEEKDAY_DEMANDS])
        self.weekdays = weights / (weights.sum() / 7 or 1)
        price, cycle_length, rate = group.planned[index]
        self._demand_rates = {(price, cycle_length): rate}

    @cached_property
    def _assumed(self) -> Assumptions:
        return self._group.assumed[self._index : self._index + 1]

    def with_inputs(self, changes: Mapping[str, float]) -> "Shop":
        """With other limits. An infinite one is left out."""
        finite = {name: float(cell) for name, cell in changes.items() if math.isfinite(cell)}
        return Shop({**self.inputs, **finite}, self._group, self._index) if finite else self

    def demand_rate(self, price: float, cycle_length: float) -> float:
        if (price, cycle_length) not in self._demand_rates:
            rate = self._assumed.planned("demand_rate", price=price, cycle_length=cycle_length).item()
            self._demand_rates[price, cycle_length] = rate
        if not 0 < (rate := self._demand_rates[price, cycle_length]) < math.inf:
            raise InputError(f"demand at price {price:g} is {rate:g}; it must be finite and above 0")
        return rate

    def unit_cost(self, price: float, cycle_length: float) -> float:
        if "unit_cost" not in self._group.replaced:
            return self.inputs["unit_cost"]
        return self._assumed.planned("unit_cost_paid", price=price, cycle_length=cycle_length).item()

    def dispersion(self, demand_rate: float) -> float:
        """The variance of demand over its mean. A count never has less than 1."""
        dispersion = self.inputs.get("dispersion", self.inputs["demand_sd"] ** 2 / demand_rate)
        return max(dispersion, 1.0) if self.is_whole else dispersion

    def survival(self, ages: np.ndarray) -> np.ndarray:
        """The share of a delivery that has not decayed."""
        return np.exp(-self._assumed.at("decay", ages)) if self.decays else np.ones(ages.shape)

    def patience(self, waits: np.ndarray) -> np.ndarray:
        return self._assumed.at("patience", waits) if self.waits else np.zeros(waits.shape)

    def own_costs(self, means: Mapping[str, float]) -> dict[str, float]:
        """What the variations charge per unit of time, on these mean flows."""
        costs = self._assumed.costs(means) if "cost" in self._group.replaced else {}
        return {name: amount.item() for name, amount in costs.items()}


def shops_of(
    schema: Schema, values: Values, plan: Mapping[str, np.ndarray], only: np.ndarray
) -> Iterator[tuple[int, Shop]]:
    """Each shop among the rows of the mask `only`. `plan` has the result columns, for what variations read."""
    numbers = {
        name: np.asarray(column) for name, column in plan.items() if np.asarray(column).dtype.kind == "f"
    }
    for rows, items, _ in groups_of(schema, values, Options(), None, only=only & (values["demand_sd"] > 0)):
        if isinstance(items, InputError):
            raise items
        assert isinstance(items, Items)
        assumed = Assumptions(items, {name: column[rows] for name, column in numbers.items()})
        replaced = Counter(step for each in items.formulation.variations for step in replaced_steps(each))
        planned = (numbers["price"][rows], numbers["cycle_length"][rows], assumed.planned("demand_rate"))
        group = _Group(items.formulation, assumed, replaced, np.column_stack(planned).tolist())
        cells = zip(*(column[rows].tolist() for column in values.values()), strict=True)
        for index, (row, record) in enumerate(zip(rows.tolist(), cells, strict=True)):
            inputs = {
                name: cell for name, cell in zip(values, record, strict=True) if cell == cell and cell != ""
            }
            yield row, Shop(inputs, group, index)


def priced(plan: Mapping[str, Any], values: Values) -> dict[str, Any]:
    """The plan, with the unit cost as the price of each `cost_only` row."""
    price = np.asarray(plan["price"], float)
    return {**plan, "price": np.where(values["cost_only"] == "yes", values["unit_cost"], price)}
