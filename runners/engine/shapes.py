"""The scenario models, compiled once for each shape and then given new numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np
from pyomo.core import Var

from formulations.columns import Items
from formulations.curves import DemandCurve
from formulations.inputs import PARAMETERS
from formulations.model import scenario_model
from formulations.sharing import RESOURCES, add_rents, rent_name
from formulations.tape import Recording, record
from runners.nlp.functions import COMPILING, VectorFunction
from runners.nlp.program import Program, compiled


def record_in_phases(
    model: Any, outputs: Sequence[Any], *, free_demand: bool = False, **how: Any
) -> Recording:
    """Record a scenario model with the fields of `Point` as its first variables.

    It is a linear change of variables. It turns t1 ≤ T into a bound, and no short phase is ever the
    difference of two long times. With `free_demand`, the demand rate is a fourth variable.
    """
    stocked, shortage, demand = (_loose_variable() for _ in range(3))
    substitutions = [
        (model.stockout_time, model.fresh_time + stocked if model.scenario == 1 else stocked),
        (model.cycle_length, model.stockout_time + shortage),
        (model.shortage_time, shortage),
    ]
    if model.scenario == 1:
        substitutions.append((model.time_decaying, stocked))
    variables = [model.price, stocked, shortage]
    if free_demand:
        substitutions.append((model.demand_rate, demand))
        variables.append(demand)
    return record(outputs, variables, substitutions, **how)


def _loose_variable() -> Any:
    variable = Var()
    variable.construct()
    return variable


@dataclass(frozen=True)
class Shape:
    """Named expressions of a scenario model, compiled."""

    program: Program
    parameter_names: tuple[str, ...]

    def parameters(self, items: Items) -> np.ndarray:
        return np.array([items.values[name] for name in self.parameter_names]).reshape(-1, len(items))

    @cached_property
    def by_cycle(self) -> VectorFunction:
        """For a shape with free demand: (stocked, shortage, parameters) → what a cycle fixes.

        The first output is profit = d·(share·p − cost) − fixed, and this gives share, cost and fixed.
        The others are proportional to d, and this gives them at d = 1.
        """
        with COMPILING:
            variables, outputs = self.program.variables, self.program.outputs
            price, demand = variables[0], variables[3]
            per_unit = casadi.jacobian(outputs[0], demand)
            terms = casadi.vertcat(casadi.jacobian(per_unit, price), -per_unit, -outputs[0])
            at_zero = casadi.substitute(terms, casadi.vertcat(price, demand), casadi.SX.zeros(2))
            at_one = casadi.substitute(outputs[1:], demand, casadi.SX(1))
            inputs = casadi.vertcat(variables[1:3], self.program.parameters)
            return VectorFunction(inputs, casadi.vertcat(at_zero, at_one))


def shape_of(items: Items, scenario: int, outputs: tuple[str, ...], *, free_demand: bool = False) -> Shape:
    """Items that carry rents for shared resources get the model that charges them."""
    pays_rent = any(rent_name(resource) in items.values for resource in RESOURCES)
    return _shape(items.curve, scenario, outputs, pays_rent, free_demand)


@lru_cache(maxsize=256)
def _shape(
    curve: DemandCurve, scenario: int, outputs: tuple[str, ...], pays_rent: bool, free_demand: bool
) -> Shape:
    with COMPILING:
        model = scenario_model(curve, dict.fromkeys(PARAMETERS, 1.0), scenario)
        if pays_rent:
            add_rents(model)
        recording = record_in_phases(
            model, [model.component(name) for name in outputs], free_demand=free_demand
        )
    return Shape(compiled(recording.tape), tuple(parameter.name for parameter in recording.parameters))


def evaluate(
    items: Items, scenario: int | np.ndarray, x: np.ndarray, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Named expressions of the model at the points `x` (rows: price, stocked, shortage); NaN for scenario 0."""
    if isinstance(scenario, int):
        shape = shape_of(items, scenario, names)
        return dict(zip(names, shape.program.values(x, shape.parameters(items)), strict=True))
    values = np.full((len(names), len(items)), np.nan)
    for each in (1, 2):
        rows = np.flatnonzero(scenario == each)
        if rows.size:
            shape = shape_of(items, each, names)
            values[:, rows] = shape.program.values(x[:3, rows], shape.parameters(items)[:, rows])
    return dict(zip(names, values, strict=True))
