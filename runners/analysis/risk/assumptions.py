"""Restate what an item's variations assume as functions that a simulation can call.

The variations are stated on a model whose flows are plain numbers, which the simulation measures itself.
A simulation thus shares their definitions with the real model, and none of its integrals.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from pyomo.core import Var

from formulations import InputError
from formulations.columns import Items
from formulations.cycle import Cycle
from formulations.declarations import ALL_STEPS
from formulations.formulation import Formulation, Regime, per_formulation
from formulations.integrals.breakpoints import Timeline
from formulations.integrals.symbols import NOW, SINCE_FRESH, symbol
from formulations.model import Side, assemble
from formulations.shelf import Shelf
from formulations.steps import Steps
from formulations.tape import ON_ARRAYS, Recording, record
from runners.nlp.functions import COMPILING

_TIMES = ("cycle_length", "stockout_time", "shortage_time", "time_fresh", "time_decaying", "fill_rate")
_UNITS = (
    "peak_stock", "max_backlog", "order_quantity", "units_sold", "units_spoiled", "units_lost", "stock_time",
    "backlog_time", "waste_share", "order_up_to", "safety_stock",
)  # fmt: skip
#: A level within this share of a threshold has not crossed it.
_ON_THRESHOLD = 1e-9
Known = Mapping[str, Any]


class _MeasuredShelf(Shelf):
    """Stands in for `m.shelf`, and notes what was asked of it."""

    def __init__(self, m: Any, steps: Steps) -> None:
        super().__init__(m, steps)
        #: For each symbol that was given out, its flow and the formula of the time from which it counts.
        self.asked: dict[str, tuple[str, Any]] = {}

    def _ask(self, flow: str, start: Any) -> Any:
        """Return a symbol for an amount that the simulation will measure."""
        name = f"shelf {len(self.asked)}"
        self.asked[name] = flow, start
        return symbol(name)

    # The simulation cannot measure these two. Their names appear in the message that says so.

    def integral(self, formula: Any, start: Any = 0, end: Any = None) -> Any:
        return symbol("an integral of its own")

    def stock(self, time: Any) -> Any:
        return symbol("the stock at a time")

    def spoiling(self) -> Any:
        return self._ask("spoiling", 0) if self._steps.replaces("weight_at") else super().spoiling()

    def sold(self, start: Any = 0) -> Any:
        return self._ask("sold", start)

    def sales_time(self, start: Any = 0) -> Any:
        return self._ask("sales_time", start)

    def stock_time(self, start: Any = 0) -> Any:
        return self._ask("stock_time", start)


class _MeasuredCycle(Cycle):
    """A cycle whose flows are free variables, into which the simulation puts what it has measured."""

    def add_decisions(self) -> None:
        for name in (*_TIMES, *_UNITS):
            self.m.add_component(name, Var())

    def add_flows(self) -> None:
        self.steps.followed |= ALL_STEPS

    @cached_property
    def shelf(self) -> _MeasuredShelf:
        return _MeasuredShelf(self.m, self.steps)


class _MeasuredFormulation(Formulation):
    cycle = _MeasuredCycle


@dataclass(frozen=True)
class _Formulas:
    """The recorded formulas of one regime."""

    scenario: int
    recordings: dict[str, Recording]
    #: The names of the variations' own costs.
    costs: tuple[str, ...]
    #: The flow behind each symbol that `m.shelf` gave out.
    shelf: dict[str, str]
    #: The regime's side of each split, with the thresholds given by name.
    sides: list[Side]


def _formulas_in(formulation: Formulation, regime: Regime) -> _Formulas:
    assembled = assemble(formulation, regime)
    m, steps, clock = assembled.model, assembled.cycle.steps, symbol("clock")
    if steps.edited:
        raise InputError("this item cannot be simulated, as a variation edits the model's formulas")
    m.shelf = assembled.cycle.shelf
    terms = {
        "demand_rate": m.demand_rate,
        "unit_cost_paid": assembled.unit_cost,
        "course": steps.course(clock),
        "display": steps.display(),
        "decay": steps.decay(clock, steps.decay_rate() * symbol("clock since fresh")),
        "patience": steps.patience(clock),
    }
    price = steps.price_at(clock)
    at_price = m.shelf.demand_at_price(price) if steps.replaces("price_at") else m.demand_rate
    terms |= {
        "price": price,
        "shelf_demand": steps.demand_at(clock, price, at_price),
        "holding_cost": steps.holding_cost_at(clock),
        "weight": steps.weight_at(clock),
        "cost_per_order": steps.cost_per_order(),
    }
    by_store = [steps.decay(NOW, steps.decay_rate() * SINCE_FRESH), steps.holding_cost_at(NOW)]
    handovers = dict.fromkeys(point for store in Timeline(m, steps, {}).stores(by_store) for point in store)
    terms |= {f"handover {index}": point.time for index, point in enumerate(handovers)}
    terms |= {f"cost {name}": term for name, term in assembled.costs.items()}
    terms |= {f"split {quantity}": m.component(quantity) for quantity, *_ in assembled.sides}
    terms |= {name: start for name, (_, start) in m.shelf.asked.items()}
    substitutions = [(m.demand_rate, symbol("demand_rate"))]
    return _Formulas(
        regime.scenario,
        {
            name: record(
                [term], (), () if name == "demand_rate" else substitutions, integers=True, nonsmooth=True
            )
            for name, term in terms.items()
        },
        tuple(assembled.costs),
        {name: flow for name, (flow, _) in m.shelf.asked.items()},
        [Side(side.quantity, _name(side.lower), _name(side.upper)) for side in assembled.sides],
    )


def _name(threshold: Any) -> str | None:
    return None if threshold is None else threshold.name


@per_formulation
def _formulas(formulation: Formulation) -> list[_Formulas]:
    variations = tuple(each for each in formulation.variations if not each.cycle())
    measured = _MeasuredFormulation(formulation.curve, variations, formulation.words, formulation.numbers)
    with COMPILING:
        return [_formulas_in(measured, regime) for regime in formulation.regimes]


class Assumptions:
    """The rates and the costs that some items' variations assume, under a plan.

    `plan` has the policy and whatever else is known of it, as numbers or with an entry for each item.
    """

    def __init__(self, items: Items, plan: Known) -> None:
        self._regimes = _formulas(items.formulation)
        self._size = len(items)
        self._plan = {
            name: np.broadcast_to(value, len(items)) for name, value in (items.values | dict(plan)).items()
        }
        self._planned = self._regimes_of(self._plan)
        self._plan["demand_rate"] = self.planned("demand_rate")

    def __getitem__(self, rows: Any) -> Self:
        """Select some of the items, by a mask, a slice or a list of positions."""
        part = copy.copy(self)
        part._plan = {name: column[rows] for name, column in self._plan.items()}
        part._planned = [(formulas, holds[rows]) for formulas, holds in self._planned if holds[rows].any()]
        part._size = len(part._plan["demand_rate"])
        return part

    def planned(self, name: str, **changes: Any) -> np.ndarray:
        """Evaluate `demand_rate`, `unit_cost_paid`, `cost_per_order` or `display`, with some inputs changed."""
        known = self._plan | changes
        return self._merged(self._planned, lambda formulas: _value(formulas, name, known))

    def handovers(self) -> list[float]:
        """Return the times at which another store takes over the sales of the first item."""
        names = [name for name in self._planned[0][0].recordings if name.startswith("handover ")]
        return sorted(self.planned(name).flat[0] for name in names)

    def at(
        self, name: str, times: np.ndarray, rows: np.ndarray | None = None, sold_at: float = 0
    ) -> np.ndarray:
        """Evaluate `course`, `decay`, `patience`, `price`, `shelf_demand`, `holding_cost` or `weight` at these times.

        The first axis of `times` runs over the `rows`. Without `rows`, all times are for the first item.
        """
        which = 0 if rows is None else rows.reshape(-1, *[1] * (times.ndim - 1))
        known = _OnRows(self._plan, which)
        known |= {
            "sold_at": sold_at,
            "clock": times,
            "clock since fresh": np.maximum(times - known["fresh_time"], 0),
        }
        holds = [(formulas, mask[which]) for formulas, mask in self._planned]
        return self._merged(holds, lambda formulas: _value(formulas, name, known)) + 0 * times

    def costs(self, flows: Known, shelf: Any = None) -> dict[str, np.ndarray]:
        """Return the variations' own costs per unit of time. `shelf(flow, start)` measures what `m.shelf` offers.

        A threshold on a time is judged by these flows. Any other, such as a discount's, stays on the plan's side.
        """
        known = self._plan | dict(flows)

        def amount(formulas: _Formulas, name: str) -> Any:
            asked = {
                key: shelf(flow, _value(formulas, key, known))
                for key, flow in (formulas.shelf.items() if shelf else ())
            }
            return _value(formulas, f"cost {name}", known | asked) if name in formulas.costs else 0.0

        holds = self._regimes_of(known)
        names = dict.fromkeys(name for formulas in self._regimes for name in formulas.costs)
        return {name: self._merged(holds, partial(amount, name=name)) for name in names}

    def crossings(self, flows: Known) -> dict[str, float]:
        """Return, for each threshold that `costs` holds to the plan's side, the share of these flows beyond it."""
        known = self._plan | dict(flows)
        shares: dict[str, Any] = {}
        for formulas, _ in self._planned:
            for quantity, floor, ceiling in formulas.sides:
                if quantity not in _TIMES:
                    level = _value(formulas, f"split {quantity}", known)
                    shares |= {floor: np.mean(level < known[floor] * (1 - _ON_THRESHOLD))} if floor else {}
                    shares |= (
                        {ceiling: np.mean(level > known[ceiling] * (1 + _ON_THRESHOLD))} if ceiling else {}
                    )
        return {name: float(share) for name, share in shares.items() if share}

    def _regimes_of(self, known: Known) -> list[tuple[_Formulas, np.ndarray]]:
        """Return the regimes that hold somewhere, each with the mask of where it does."""
        regimes = []
        has_scenarios = len({formulas.scenario for formulas in self._regimes}) > 1
        for formulas in self._regimes:
            holds = np.ones(self._size, dtype=bool)
            if has_scenarios:
                holds = holds & ((known["stockout_time"] > known["fresh_time"]) == (formulas.scenario == 1))
            for quantity, floor, ceiling in formulas.sides:
                level = _value(formulas, f"split {quantity}", known if quantity in _TIMES else self._plan)
                holds = holds & (level >= known[floor] if floor else True)
                holds = holds & (level < known[ceiling] if ceiling else True)
            if holds.any():
                regimes.append((formulas, holds))
        return regimes

    @staticmethod
    def _merged(holds: list[tuple[_Formulas, np.ndarray]], compute: Callable[[_Formulas], Any]) -> np.ndarray:
        merged = np.array(np.nan)
        for formulas, where in holds:
            merged = np.where(where, compute(formulas), merged)
        return merged


class _OnRows(dict[str, Any]):
    """Takes a column's rows only when it is asked for."""

    def __init__(self, columns: Known, rows: Any) -> None:
        self._columns, self._rows = columns, rows

    def __missing__(self, name: str) -> Any:
        return self._columns[name][self._rows]


def _value(formulas: _Formulas, name: str, known: Known) -> Any:
    recording = formulas.recordings[name]
    try:
        variables, parameters = (
            [known[leaf.name] for leaf in leaves] for leaves in (recording.variables, recording.parameters)
        )
    except KeyError as error:
        raise InputError(
            f"this item cannot be simulated: a variation's {name} depends on {error.args[0]}, "
            "which the simulation does not know at that point"
        ) from None
    return recording.tape.replay(ON_ARRAYS, variables, parameters)[0]
