"""What a kind of order cycle states: its decisions, the units that move, and the unknowns that a solver sees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.integrals.symbols import symbol
from formulations.shelf import Shelf
from formulations.steps import Steps
from formulations.units import TIME, Unit

#: What every cycle must put on the model.
FLOWS = (
    "cycle_length", "stockout_time", "peak_stock", "max_backlog", "order_quantity", "units_sold", "units_spoiled",
    "units_lost", "stock_time", "backlog_time",
)  # fmt: skip


@dataclass(frozen=True)
class Unknown:
    """One of a solver's variables. Its bounds and start are numbers, or formulas of the inputs."""

    name: str
    variable: Any
    lower: Any = 0.0
    upper: Any = math.inf
    #: It tells the search what sizes to try; None if it is not known.
    unit: Unit | None = None
    start: Any = None
    integer: bool = False
    #: Numbers at each of which it is held during a first search, until the other unknowns have settled.
    held_at: tuple[float, ...] = ()


class Border(NamedTuple):
    """A scenario holds while `formula` lies within these bounds. Beyond them another takes over."""

    lower: Any
    formula: Any
    upper: Any


class StatedIntegral(NamedTuple):
    """A weighted sum in the model, and the integral that it stands for."""

    amount: Any
    integrand: Any
    start: Any
    end: Any


class Cycle:
    """Another kind of order cycle. Subclass it, and return the subclass from a variation's `cycle`.

    `self.m` is the Pyomo model. It has the inputs, `price`, the variations' decisions and `demand_rate`.
    `add_decisions` adds the cycle's variables, and `add_flows` whatever is then missing of `cycle_length`,
    `stockout_time`, `peak_stock`, `max_backlog`, `order_quantity`, `units_sold`, `units_spoiled`, `units_lost`,
    `stock_time` and `backlog_time`. Money, limits and the objective follow from these.
    See docs/reference/own-models.md.

    `self.steps` gives each step with the variations' changes, such as `self.steps.decay_rate()`. A variation
    whose step the cycle never asks for is refused.
    """

    #: Each is a model of its own, with this number as `m.scenario`.
    scenarios: tuple[int, ...] = (1,)
    #: Limits that it states itself. One that the row has is a parameter of the model, and bounds nothing else.
    own_limits: tuple[str, ...] = ()

    def __init__(self, m: Any, steps: Steps) -> None:
        self.m, self.steps = m, steps
        #: The solver's variables after the price. The search begins with those whose unit is TIME.
        self.unknowns: list[Unknown] = []
        #: (variable or expression of the model, its formula in the unknowns).
        self.substitutions: list[tuple[Any, Any]] = []
        #: Further substitutions that lose fewer digits to rounding. They hold only while no flow is edited.
        self.exact: list[tuple[Any, Any]] = []
        self.borders: list[Border] = []
        #: By the name of a constraint: what its shadow price is called. None for a constraint without one, and
        #: "" for one that the substitutions already satisfy, which a solver does not get.
        self.shadow_names: dict[str, str | None] = {}
        #: The flows that the money does not read, so that an edit of them cannot be followed.
        self.bypassed: set[str] = set()
        #: By the id of each decision that lies from 0 to t1: the ids of those that cannot be later.
        self.shelf_times: dict[int, set[int]] = {}
        #: To print the model: its integrals, and the formulas of time from which the stock follows.
        self.integrals: list[StatedIntegral] = []
        self.laws: dict[str, Any] = {}

    def add_decisions(self) -> None:
        """Its variables. They come before `demand_rate`, which may depend on them."""
        raise InputError(f"{type(self).__name__} needs the method add_decisions")

    def add_flows(self) -> None:
        """The units that move in one cycle. Each refers to the others by name, so that it follows an edit."""
        raise InputError(f"{type(self).__name__} needs the method add_flows")

    def net_stock(self, time: Any) -> Any:
        """For figures: the stock at a time after the delivery, or the backlog below 0. None if it is not known."""
        return None

    def price_at(self, time: Any) -> Any:
        """For figures: what a customer pays who comes at this time."""
        return self.m.price

    # What few cycles need.

    @cached_property
    def shelf(self) -> Shelf:
        return Shelf(self.m, self.steps)

    def amend_money(self, unit_cost: Any) -> None:
        """Give another formula to any of revenue and the six costs, which stand as the paper has them."""

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any | None:
        """Per cycle, (p − c)·d·T less revenue plus spend, in a form without that subtraction; if it has one."""
        return None

    def traced(self, clock: Any) -> dict[str, Any]:
        """What `integrals.trace.trace` gives, for an independent check of the cycle's integrals."""
        return {}

    def unknown(self, name: str, *, unit: Unit = TIME, **box: Any) -> Any:
        """A new unknown that is no variable of the model."""
        variable = symbol(name)
        self.unknowns.append(Unknown(name, variable, unit=unit, **box))
        return variable
