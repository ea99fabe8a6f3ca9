"""What a step did to the model, apart from returning a formula."""

from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var

from formulations.elementary import is_same
from formulations.errors import InputError


class Snapshot:
    """The model's components as they stood before the step."""

    def __init__(self, m: Any) -> None:
        self._m = m
        components = m.component_objects((Param, Var, Expression, Objective, Constraint))
        self._states = {each.name: (each, _state(each)) for each in components if not each.is_indexed()}

    def edited(self, step: str) -> set[int]:
        """The ids of the expressions that have a new formula. No other edit can be followed."""
        found = set()
        for name, (component, state) in self._states.items():
            is_there = self._m.component(name) is component
            if is_there and all(map(is_same, state, _state(component))):
                continue
            if not (is_there and isinstance(component, Expression)):
                raise InputError(
                    f"{step} changes {name} on the model; return a formula from one of the steps instead, "
                    "such as a relation from constraints(), or make the change in customize"
                )
            found.add(id(component))
        return found


def _state(component: Any) -> tuple[Any, ...]:
    if isinstance(component, Var):
        return component.lower, component.upper, component.fixed, component.domain
    if isinstance(component, Param):
        return (component(exception=False),)
    return component.expr, component.active, getattr(component, "sense", None)
