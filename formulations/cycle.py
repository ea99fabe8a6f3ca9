"""Define what a kind of order cycle states: its decisions, the units that move, and a solver's unknowns."""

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
    #: The unit tells the search what sizes to try. It is None if it is not known.
    unit: Unit | None = None
    start: Any = None
    integer: bool = False
    #: A first search holds the unknown at each of these values, until the other unknowns have settled.
    held_at: tuple[float, ...] = ()


class Border(NamedTuple):
    """The range of a formula within which a scenario holds. Beyond it, another scenario takes over."""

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
    """State another kind of order cycle. Subclass it, and return the subclass from a variation's `cycle`.

    `add_decisions` adds the cycle's variables. `add_flows` then adds whatever is missing of `cycle_length`,
    `stockout_time`, `peak_stock`, `max_backlog`, `order_quantity`, `units_sold`, `units_spoiled`, `units_lost`,
    `stock_time` and `backlog_time`. Money, limits and the objective follow from these.
    See docs/reference/own-models.md.

    Args:
        m: The Pyomo model, kept as `self.m`. It has the inputs, and will have `price`, the variations' decisions and
            `demand_rate` by the time of `add_flows`.
        steps: Kept as `self.steps`. It gives each step with the variations' changes, as in `self.steps.decay_rate()`.
            A variation is refused if the cycle never asks for a step that it replaces.

    Examples:
        The economic order quantity, for goods that keep and never run short:

        >>> import pyomo.environ as pyo
        >>> from formulations import Item, Variation
        >>> from runners import solve
        >>> class Sawtooth(Cycle):
        ...     def add_decisions(self):
        ...         self.m.cycle_length = pyo.Var(bounds=(0, None))
        ...     def add_flows(self):
        ...         T, order = self.m.cycle_length, self.m.demand_rate * self.m.cycle_length
        ...         flows = dict.fromkeys(["max_backlog", "units_spoiled", "units_lost", "backlog_time"], 0)
        ...         flows |= dict.fromkeys(["peak_stock", "order_quantity", "units_sold"], order)
        ...         for name, formula in (flows | {"stockout_time": T, "stock_time": order * T / 2}).items():
        ...             self.m.add_component(name, pyo.Expression(expr=formula))
        >>> class Classic(Variation):
        ...     def cycle(self):
        ...         return Sawtooth
        >>> round(solve(Item.example(), variations=[Classic], fixed_price=38).order_quantity, 2)
        158.11
    """

    #: Each scenario is a model of its own, with its number as `m.scenario`.
    scenarios: tuple[int, ...] = (1,)
    #: The limits that the cycle states itself. Such a limit is a parameter of the model, and bounds nothing else.
    own_limits: tuple[str, ...] = ()

    def __init__(self, m: Any, steps: Steps) -> None:
        self.m, self.steps = m, steps
        #: The solver's variables after the price. The search begins with those whose unit is TIME.
        self.unknowns: list[Unknown] = []
        #: Pairs of a variable or an expression of the model, and its formula in the unknowns.
        self.substitutions: list[tuple[Any, Any]] = []
        #: Further substitutions that lose fewer digits to rounding. They hold only while no flow is edited.
        self.exact: list[tuple[Any, Any]] = []
        self.borders: list[Border] = []
        #: By the name of a constraint: what its shadow price is called. None for a constraint without one, and
        #: "" for one that the substitutions already satisfy, which a solver does not get.
        self.shadow_names: dict[str, str | None] = {}
        #: The flows that the money does not read, so that an edit of them cannot be followed.
        self.bypassed: set[str] = set()
        #: For the id of each decision that lies from 0 to t1, the ids of the decisions that cannot be later than it.
        self.shelf_times: dict[int, set[int]] = {}
        #: The integrals, and the formulas of time from which the stock follows, are kept for printing the model.
        self.integrals: list[StatedIntegral] = []
        self.laws: dict[str, Any] = {}

    def add_decisions(self) -> None:
        """Add the cycle's variables to the model. They come before `demand_rate`, which may depend on them."""
        raise InputError(f"{type(self).__name__} needs the method add_decisions")

    def add_flows(self) -> None:
        """Add the units that move in one cycle. Each refers to the others by name, so that it follows an edit."""
        raise InputError(f"{type(self).__name__} needs the method add_flows")

    def net_stock(self, time: Any) -> Any:
        """Return, for figures, the stock at a time after the delivery, with a backlog below 0; None if unknown."""
        return None

    def price_at(self, time: Any) -> Any:
        """Return, for figures, the price that a customer pays who comes at this time."""
        return self.m.price

    # Few cycles need the methods below.

    @cached_property
    def shelf(self) -> Shelf:
        """What a variation's steps may ask about the stock within the cycle, as `m.shelf`."""
        return Shelf(self.m, self.steps)

    def amend_money(self, unit_cost: Any) -> None:
        """Give other formulas to revenue or the six costs, which at this point stand as the paper has them."""

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any | None:
        """Return (p − c)·d·T less revenue plus spend for one cycle, in a form without that subtraction, or None."""
        return None

    def traced(self, clock: Any) -> dict[str, Any]:
        """Return the formulas of `integrals.trace.trace`, for an independent check of the cycle's integrals."""
        return {}

    def unknown(self, name: str, *, unit: Unit = TIME, **box: Any) -> Any:
        """Add an unknown for the solver that is no variable of the model, and return its symbol."""
        variable = symbol(name)
        self.unknowns.append(Unknown(name, variable, unit=unit, **box))
        return variable
