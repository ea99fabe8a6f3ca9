"""A scenario model after a user's function has added to it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, maximize

from formulations import InputError
from formulations.columns import Items
from formulations.inputs import PARAMETERS
from formulations.limits import LIMITS
from formulations.model import MONEY, scenario_model
from formulations.paper.region import Region
from formulations.tape import record
from runners.engine.problems import constrained_quantities, constraint_bounds, scaled, variable_bounds
from runners.engine.shadows import TOUCHING, Edge, Shadows, limit_edges, price_edges
from runners.engine.shapes import record_in_phases
from runners.nlp.block import Block
from runners.nlp.functions import COMPILING
from runners.nlp.program import compiled
from runners.nlp.pyomo_solver import bounds_of, problem_parts
from runners.results import POLICY_COLUMNS

_REPORTED = (*POLICY_COLUMNS, *MONEY)


class CustomModel:
    """Built afresh for each item, since the function may read its numbers. Equal shapes still compile once."""

    def __init__(
        self, item: Items, scenario: int, customize: Callable[[Any], object], row: Mapping[Any, Any]
    ):
        self.scenario = scenario
        self._quantities = constrained_quantities(item)
        with COMPILING:
            model = scenario_model(
                item.curve, {name: float(item.values[name][0]) for name in PARAMETERS}, scenario
            )
            model.row = row
            decisions = [model.price, model.stockout_time, model.cycle_length]
            own_bounds, own_objective = (
                [variable.bounds for variable in decisions],
                _fingerprint(model.profit),
            )
            customize(model)
            _turn_bounds_into_constraints(model, decisions, own_bounds)
            objective, constraints = problem_parts(model)
            if objective is not model.profit or objective.sense != maximize:
                raise InputError(
                    "customize must leave model.profit as the objective; add costs to model.extra_cost"
                )
            constraints = [entry for entry in constraints if entry is not model.stockout_within_cycle]
            outputs = [model.component(name) for name in ("profit", *self._quantities)]
            outputs += [entry.body for entry in constraints]
            reported = [model.component(name) for name in _REPORTED]
            recording = record_in_phases(model, outputs + reported, numbers_vary=True)
            self.keeps_objective = _fingerprint(model.profit) == own_objective

        self.constraint_names = [entry.name for entry in constraints]
        for name in set(self.constraint_names) & set(LIMITS):
            raise InputError(f"the constraint {name} has the name of a built-in limit; give it another")
        added = recording.variables[3:]
        self.variable_names = [variable.name for variable in added]
        self._added_bounds, self._constraint_bounds = bounds_of(added), bounds_of(constraints)
        self._added_start = np.array([variable.value or 0.0 for variable in added], dtype=float).reshape(
            -1, 1
        )
        self._parameters = recording.parameter_values()[:, None]
        tape = recording.tape
        self._program = compiled(replace(tape, outputs=tape.outputs[: len(outputs)]))
        self._report = compiled(replace(tape, outputs=tape.outputs[len(outputs) :]))

    def block(self, region: Region, x: np.ndarray, *, scale: bool = True) -> Block:
        """One problem per column of `x`, for a region of one item. Added variables default to their own start."""
        count = x.shape[1]
        own = (*variable_bounds(region, self.scenario), *constraint_bounds(region, self._quantities))
        lower, upper, floor, ceiling = (
            np.repeat(np.vstack(pair), count, axis=1)
            for pair in zip(own, (*self._added_bounds, *self._constraint_bounds), strict=True)
        )
        x = np.vstack([x, np.repeat(self._added_start, count, axis=1)]) if len(x) == 3 else x[: len(lower)]
        x, parameters = np.clip(x, lower, upper), np.repeat(self._parameters, count, axis=1)
        ones = np.ones_like(x), np.ones((1 + len(floor), count))
        block = Block(self._program, parameters, x, lower, upper, upper, *ones, floor, ceiling)
        return scaled(block, region.items[np.zeros(count, dtype=int)], self.scenario) if scale else block

    def report(self, x: np.ndarray) -> dict[str, np.ndarray]:
        values = self._report.values(x[: 3 + len(self.variable_names)], self._parameters)
        return dict(zip(_REPORTED, values, strict=True))

    def shadows(self, region: Region, x: np.ndarray) -> Shadows:
        block = self.block(region, x)
        values, jacobian = block.linearised(block.start)
        edges, money = limit_edges(region, self.scenario, block, values, jacobian), -1 / block.weights[0]
        axes = np.eye(len(block.start))[:, :, None]
        sides: list[tuple[Any, ...]] = [
            (None, axes[i], block.start[i], block.lower[i], block.upper[i], 1 / block.scale[i])
            for i in range(3, len(axes))
        ]
        sides += [
            (name, jacobian[i], values[i], block.floor[i - 1], block.ceiling[i - 1], block.weights[i])
            for i, name in enumerate(self.constraint_names, 1 + len(self._quantities))
        ]
        for name, normal, level, low, high, weight in sides:
            for sign, bound in [(0, low)] if low == high else [(-1, low), (1, high)]:
                edges.append(
                    Edge(name, sign, normal, np.abs(level - bound) * weight <= TOUCHING, money * weight)
                )
        return price_edges(-jacobian[0], edges)


def _fingerprint(objective: Any) -> tuple[Any, bytes]:
    recording = record([objective.expr])
    return recording.tape, recording.parameter_values().tobytes()


def _turn_bounds_into_constraints(model: Any, decisions: list[Any], own_bounds: list[Any]) -> None:
    """`model.price.setub(30)` and `model.cycle_length.fix(2)` then hold, and get a dual, like any constraint."""
    for variable, own in zip(decisions, own_bounds, strict=True):
        if not variable.is_continuous():
            raise InputError(f"the variable {variable.name} is not continuous, and IPOPT takes no integers")
        bounds = (variable.value, variable.value) if variable.fixed else variable.bounds
        variable.unfix()
        if bounds != own:
            low, high = (
                new if new != old or bounds[0] == bounds[1] else None
                for new, old in zip(bounds, own, strict=True)
            )
            if (low, high) != (None, None):
                model.add_component(f"{variable.name}_bounds", Constraint(expr=(low, variable, high)))
