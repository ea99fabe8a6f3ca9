"""What a kind of order cycle states: its decisions, the units that move, and the unknowns that a solver sees."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo.core import Var

from formulations.steps import Steps
from formulations.units import TIME, Unit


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


class Cycle:
    """The model has the inputs, `price`, the variations' decisions, `unit_cost_paid` if any, and `demand_rate`.

    A cycle adds `cycle_length` and `stockout_time`, and the expressions `shortage_time`, `peak_stock`,
    `max_backlog`, `order_quantity`, `units_sold`, `units_spoiled`, `units_lost`, `stock_time`, `backlog_time`,
    `fill_rate` and `waste_share`. Each refers to the others by name where it depends on them, so that it follows
    a user's edit. Money, limits and the objective are then added from these.
    """

    #: Each is a model of its own, with this number as `m.scenario`.
    scenarios: tuple[int, ...] = (1,)
    #: Limits that it states itself. One that the row has is a parameter of the model, and bounds nothing else.
    own_limits: tuple[str, ...] = ()
    #: Without an order cost, a shorter cycle is always better. A search cannot show that where the gain fades out.
    shrinks_if_orders_are_free = False
    #: The unknowns along which profit may have several crests, close together. The first is a time.
    ripples: tuple[str, ...] = ()

    def __init__(self, m: Any, steps: Steps) -> None:
        self.m, self.steps = m, steps
        #: The solver's variables after the price. The search begins with those whose unit is TIME.
        self.unknowns: list[Unknown] = []
        #: (variable or expression of the model, its formula in the unknowns).
        self.substitutions: list[tuple[Any, Any]] = []
        #: Likewise, for forms that keep more digits, and that hold only while no flow is edited.
        self.exact: list[tuple[Any, Any]] = []
        #: (lower, formula, upper): where this scenario ends and another takes over.
        self.borders: list[tuple[Any, Any, Any]] = []

    def add_decisions(self) -> None:
        """Its variables. They come before `demand_rate`, which may depend on them."""
        raise NotImplementedError

    def add_flows(self) -> None:
        raise NotImplementedError

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any | None:
        """Per cycle, (p − c)·d·T less revenue plus spend, in a form without that subtraction; if it has one."""
        return None

    def traced(self, clock: Any) -> dict[str, Any]:
        """Formulas for an independent check of its integrals, with `clock` as a time."""
        return {}

    def unknown(self, name: str, *, unit: Unit = TIME, **box: Any) -> Any:
        """A new unknown that is no variable of the model."""
        variable = Var(name=name)
        variable.construct()
        self.unknowns.append(Unknown(name, variable, unit=unit, **box))
        return variable
