"""Compile any Pyomo model into a batch of one problem, and read its suffixes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyomo import core
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.core.kernel.block import IBlock

from formulations import InputError
from formulations.edit_checks import unknown_components
from formulations.tape import record
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import compiled, specialised

#: As in Pyomo's NL writer, a fixed variable may pass its bounds by this much.
_ROUNDING = 1e-8


def _objective_and_constraints(model: Any) -> tuple[Any, list[Any]]:
    """Return the active objective, if any, and the active constraints. Anything else that binds is refused."""
    if isinstance(model, IBlock):
        others = [part for part in model.components(active=True) if part.ctype.__name__ == "ISOS"]
    elif isinstance(model, BlockData):
        others = unknown_components(model)
    else:
        raise InputError(f"IPOPT takes a Pyomo model or block, not a {type(model).__name__}")
    for part in others:
        raise InputError(f"{part.name} is a {part.ctype.__name__}, which IPOPT cannot take")
    objectives = list(model.component_data_objects(core.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model needs exactly one active objective, and has {len(objectives)}")
    return next(iter(objectives), None), list(model.component_data_objects(core.Constraint, active=True))


def _bounds_of(components: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper bounds of variables or constraints as columns, infinite where there is none."""
    lower = [-np.inf if component.lb is None else component.lb for component in components]
    upper = [np.inf if component.ub is None else component.ub for component in components]
    return np.array(lower, dtype=float).reshape(-1, 1), np.array(upper, dtype=float).reshape(-1, 1)


def suffix_values(model: Any, name: str, components: list[Any]) -> np.ndarray:
    """Return the number that the model's export suffixes of this name give each component, or NaN."""
    given: dict[int, Any] = {}
    for suffix in model.component_objects(core.Suffix, active=True):
        if suffix.local_name == name and suffix.direction & core.Suffix.EXPORT:
            # An outer block comes first, and has the last word.
            given = {id(component): number for component, number in suffix.items()} | given
    if not given:
        return np.full(len(components), np.nan)
    keys = ((id(each), id(getattr(each, "parent_component", lambda: None)())) for each in components)
    return np.array([given.get(own, given.get(family, np.nan)) for own, family in keys], dtype=float)


@dataclass(frozen=True)
class PyomoProblem:
    """A compiled Pyomo model. It is scaled only by the user's own factors, so IPOPT's options keep their meaning."""

    block: ProblemBatch
    objective: Any
    constraints: list[Any]
    variables: list[Any]
    start: np.ndarray
    #: Which variables matter. One that only a zero multiplies is held, and keeps the value that it had.
    used: np.ndarray
    #: Why the model is infeasible whatever the free variables do. It is empty if there is no such reason.
    conflict: str

    @classmethod
    def of(cls, model: Any, *, user_scaling: bool, reverse: bool = False) -> Self:
        """Compile the model. With `reverse`, the objective has the opposite sense."""
        objective, constraints = _objective_and_constraints(model)
        constraints = [row for row in constraints if row.lb is not None or row.ub is not None]
        outputs = [0.0 if objective is None else objective.expr, *(row.body for row in constraints)]
        recording = record(outputs, numbers_vary=True, nonsmooth=True)
        variables = recording.variables
        if not variables:
            raise InputError("the model has no free variable")
        tape, parameters = specialised(recording.tape, recording.parameter_values())
        program = compiled(tape)
        used = np.isin(np.arange(len(variables)), program.first_order[2])
        start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
        lower, upper = _bounds_of(variables)
        held = ~used[:, None] & (lower <= upper)
        lower, upper = (
            np.where(held, np.clip(start[:, None], lower, upper), side) for side in (lower, upper)
        )
        scaled = [*variables, objective, *constraints]
        factors = _scaling_factors(model, scaled, objective) if user_scaling else np.ones(len(scaled))
        scale, weights = 1 / factors[: len(variables), None], factors[len(variables) :, None]
        weights[0] *= 1 if objective is None else int(objective.sense) * (-1 if reverse else 1)
        block = ProblemBatch(
            program,
            parameters[:, None],
            0 * scale,
            lower,
            upper,
            upper,
            scale,
            weights,
            *_bounds_of(constraints),
        )
        return cls(
            block, objective, constraints, variables, start, used, _fixed_outside_bounds(recording.parameters)
        )

    @property
    def dual_factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factors that turn IPOPT's multipliers into shadow prices: for constraints, lower and upper bounds."""
        weights, scale = self.block.weights[:, 0], self.block.scale[:, 0]
        return -weights[1:] / weights[0], 1 / (weights[0] * scale), -1 / (weights[0] * scale)


def _fixed_outside_bounds(leaves: list[Any]) -> str:
    """Name the first variable among a recording's parameters that is fixed outside its bounds."""
    for leaf in leaves:
        for variable in () if isinstance(leaf, float) else identify_variables(leaf):
            low, high = (end.item() for end in _bounds_of([variable]))
            if variable.fixed and not low - _ROUNDING <= variable.value <= high + _ROUNDING:
                return f"{variable.name} is fixed at {variable.value:g}, outside its bounds of {low:g} to {high:g}"
    return ""


def _scaling_factors(model: Any, components: list[Any], objective: Any) -> np.ndarray:
    """Return each component's `scaling_factor`, or 1. The objective's may be negative, which reverses its sense."""
    factors = suffix_values(model, "scaling_factor", components)
    for component, factor in zip(components, factors.tolist(), strict=True):
        if np.isinf(factor) or (factor < 0 and component is not objective):
            raise InputError(f"the scaling_factor of {component.name} must be positive and finite")
    factors = np.nan_to_num(factors, nan=1.0)
    return np.where(factors == 0, 1.0, factors)  # to AMPL's solvers, 0 means that none is given
