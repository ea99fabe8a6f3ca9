"""Describe one row as the simulation sees it: its inputs, its variations' assumptions, and a plan for it."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.declarations import replaced_steps
from formulations.formulation import Formulation, by_formulation
from formulations.schema import BUILT_IN_SCHEMA, Schema
from formulations.values import Values
from formulations.variations.random_demand import has_random_demand
from formulations.variations.week import LEVELS, WEEKDAY_DEMANDS
from runners.analysis.risk.assumptions import Assumptions
from runners.rules.single_rows import RowRule
from runners.rules.syntax import Node, evaluate

#: The result of a linked plan that holds the demand which a row gains from customers who switch.
SWITCHED_DEMAND = "switched_demand"
#: A rule may be broken by this share, as when a price that lies on its bound is worked out in another way.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ShopPlan:
    """A price, a cycle and the levels to order up to.

    A week's plan has `days`, counted from Monday, and a level for each. Any other plan has one level, and orders
    every cycle.
    """

    price: float
    cycle_length: float
    levels: tuple[float, ...]
    days: tuple[int, ...] = ()

    @classmethod
    def of(cls, columns: Mapping[str, Any], row: int) -> "ShopPlan | None":
        """Read a row's plan from result columns in which `price` is filled. Return None if it has no level."""

        def cell(name: str) -> float:
            return float(columns[name][row]) if name in columns else math.nan

        weekly = {day: level for day, name in enumerate(LEVELS) if not math.isnan(level := cell(name))}
        if weekly:
            return cls(cell("price"), 7 / len(weekly), tuple(weekly.values()), tuple(weekly))
        level = cell("order_up_to")
        return None if math.isnan(level) else cls(cell("price"), cell("cycle_length"), (level,))


class Share(NamedTuple):
    """A shop's part of a sum that a linked plan limits, such as its part of a room."""

    #: Gives the shop's term of the sum, from the simulated means under the model's names.
    amount: Callable[[Mapping[str, float]], float]
    limit: float
    #: A large change of the amount, against which an excess over the limit is measured.
    scale: float


@dataclass(frozen=True)
class _Group:
    """What the shops of one formulation have in common."""

    formulation: Formulation
    assumed: Assumptions
    #: For each step of the model, the number of variations that replace it.
    replaced: Counter[str]
    #: For each shop: the price and the cycle that `assumed` was given, the demand rate that they bring, and the
    #: further demand that it gains at that price from customers who switch.
    planned: list[tuple[float, float, float, float]]
    #: The shops' inputs and the model's results, from which a rule reads whatever is not simulated.
    columns: Mapping[str, np.ndarray]


class Shop:
    """The shop at position `index` of its `group`. `inputs` are its completed inputs, without the empty ones."""

    def __init__(self, inputs: Mapping[str, Any], group: _Group, index: int) -> None:
        self.inputs, self.formulation, self._group, self._index = inputs, group.formulation, group, index
        self.shares: Sequence[Share] = ()
        #: The rules that hold for this row alone.
        self.rules = [each for each in group.formulation.variations if isinstance(each, RowRule)]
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
        self._planned_price, cycle_length, rate, self._switched_demand = group.planned[index]
        self._own_demand_rates = {(self._planned_price, cycle_length): rate}

    @cached_property
    def _assumed(self) -> Assumptions:
        return self._group.assumed[self._index : self._index + 1]

    def with_limits(self, limits: Mapping[str, float], shares: Sequence[Share] | None = None) -> "Shop":
        """Return a copy with these limits on its decisions, and with other `shares` if any are given."""
        limited = copy.copy(self)
        limited.inputs = {**self.inputs, **limits}
        limited.shares = self.shares if shares is None else shares
        return limited

    def demand_rate(self, price: float, cycle_length: float) -> float:
        """Return the mean demand. What customers who switch add to it is known only at the plan's own price."""
        if (price, cycle_length) not in self._own_demand_rates:
            rate = self._assumed.planned("demand_rate", price=price, cycle_length=cycle_length).item()
            self._own_demand_rates[price, cycle_length] = rate
        rate = self._own_demand_rates[price, cycle_length]
        rate += self._switched_demand if price == self._planned_price else 0.0
        if not 0 < rate < math.inf:
            raise InputError(f"demand at price {price:g} is {rate:g}; it must be finite and above 0")
        return rate

    def unit_cost(self, price: float, cycle_length: float) -> float:
        if "unit_cost" not in self._group.replaced:
            return self.inputs["unit_cost"]
        return self._assumed.planned("unit_cost_paid", price=price, cycle_length=cycle_length).item()

    def dispersion(self, demand_rate: float) -> float:
        """Return the variance of demand over its mean, which is at least 1 for demand in whole units."""
        dispersion = self.inputs.get("dispersion", self.inputs["demand_sd"] ** 2 / demand_rate)
        return max(dispersion, 1.0) if self.is_whole else dispersion

    def survival(self, ages: np.ndarray) -> np.ndarray:
        """Return the share of a delivery that has not decayed by each age."""
        return np.exp(-self._assumed.at("decay", ages)) if self.decays else np.ones(ages.shape)

    def patience(self, waits: np.ndarray) -> np.ndarray:
        """Return the share of customers who accept each wait."""
        return self._assumed.at("patience", waits) if self.waits else np.zeros(waits.shape)

    def own_costs(self, means: Mapping[str, float]) -> dict[str, float]:
        """Return what the variations charge per unit of time on these mean flows."""
        costs = self._assumed.costs(means) if "cost" in self._group.replaced else {}
        return {name: amount.item() for name, amount in costs.items()}

    def check_constraints(self) -> None:
        """Raise an InputError if the model has a constraint that the simulation cannot keep."""
        for variation in self.formulation.variations:
            if isinstance(variation, RowRule):
                if variation.rule.sense == "==":
                    raise InputError(
                        f"{variation.label} is an equation, which a simulation cannot keep exactly"
                    )
            elif "constraints" in replaced_steps(variation):
                raise InputError("a variation adds constraints to the model")

    def excess_over(self, rule: RowRule, parts: Mapping[str, float]) -> float:
        """Return by how much these simulated means break a rule, relative to its sides. It is negative if it holds."""

        def value_of(node: Node) -> float:
            name = node.value if node.kind == "part" else rule.input_names[node.value]
            column = self._group.columns.get(name)
            value = parts.get(name, math.nan if column is None else column[self._index])
            if math.isnan(value):
                raise InputError(f"{rule.label} reads {name}, which the simulation does not know")
            return np.float64(value)

        left, right = (float(evaluate(side, value_of)) for side in rule.tree.args)
        above = (left - right) / (max(abs(left), abs(right)) or 1.0)
        if math.isnan(above):
            return 1.0
        return (above if rule.rule.sense == "<=" else -above) - _ROUNDING


def built_in_values(schema: Schema, values: Values) -> Values:
    """Hide the inputs of the user's own variations, one of which may be named like an input of the shop."""
    return values.without(schema.own_names, BUILT_IN_SCHEMA.inputs)


def shops_of(
    schema: Schema, values: Values, plan: Mapping[str, np.ndarray], only: np.ndarray
) -> Iterator[tuple[int, Shop]]:
    """Yield each shop among the rows of the mask `only`, with its position.

    `values` are the completed inputs. `plan` has the result columns, which the variations' formulas may read.
    """
    planned = {name: np.asarray(each) for name, each in plan.items() if np.asarray(each).dtype.kind == "f"}
    is_switched = SWITCHED_DEMAND in planned and SWITCHED_DEMAND not in schema.own_names
    switched = np.nan_to_num(planned[SWITCHED_DEMAND]) if is_switched else np.zeros(values.size)
    only, shop_values = only & has_random_demand(values), built_in_values(schema, values)
    for alike, formulation in by_formulation(schema, values):
        if not (rows := alike[only[alike]]).size:
            continue
        if isinstance(formulation, InputError):
            raise formulation
        numbers = {name: column[rows] for name, column in values.items() if column.dtype != object}
        # A rule assumes nothing, and may name a variable that only the smooth model has.
        assuming = tuple(each for each in formulation.variations if not isinstance(each, RowRule))
        items = Items.from_columns(replace(formulation, variations=assuming), numbers)
        results = {name: column[rows] for name, column in planned.items()}
        assumed = Assumptions(items, results)
        replaced = Counter(step for each in formulation.variations for step in replaced_steps(each))
        policies = (results["price"], results["cycle_length"], assumed.planned("demand_rate"), switched[rows])
        group = _Group(formulation, assumed, replaced, np.column_stack(policies).tolist(), numbers | results)
        records = zip(*(column[rows].tolist() for column in shop_values.values()), strict=True)
        for index, (row, record) in enumerate(zip(rows.tolist(), records, strict=True)):
            cells = zip(shop_values, record, strict=True)
            yield row, Shop({name: cell for name, cell in cells if cell == cell and cell != ""}, group, index)


def priced(plan: Mapping[str, Any], values: Values) -> dict[str, Any]:
    """Return the plan with a price on every row. A row with `cost_only` is simulated at its unit cost."""
    price = np.asarray(plan["price"], float)
    return {**plan, "price": np.where(values["cost_only"] == "yes", values["unit_cost"], price)}
