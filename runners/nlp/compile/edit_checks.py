"""A model as it was before a user's function edited it, and the edits that cannot be honoured."""

from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var, maximize

from formulations.errors import InputError
from formulations.limits import LIMITS
from formulations.model import Assembled

_STATED = (Param, Var, Expression, Objective, Constraint)


class Unedited:
    def __init__(self, m: Any) -> None:
        self.components = {each.local_name: each for each in m.component_objects(_STATED)}
        self.formulas = {
            name: each.expr
            for name, each in self.components.items()
            if isinstance(each, Expression | Objective)
        }
        self.bounds = {
            name: (each.lower, each.upper) for name, each in self.components.items() if isinstance(each, Var)
        }
        self.words = {
            name: word for name, word in vars(m).items() if isinstance(word, str | int) and name[0] != "_"
        }


def refuse_what_cannot_be_honoured(assembled: Assembled, before: Unedited) -> None:
    m = assembled.model
    objectives = list(m.component_data_objects(Objective, active=True))
    if objectives != [m.component("profit")] or objectives[0].sense != maximize:
        raise InputError("customize must leave model.profit as the objective; add costs to model.extra_cost")
    for name, old in before.components.items():
        new = m.component(name)
        if new is None and not isinstance(old, Constraint):
            raise InputError(f"customize removes {name}, which the model needs; give it a new value instead")
        if isinstance(old, Var) and new is not old:
            raise InputError(
                f"customize replaces the variable {name}; bound it, fix it or constrain it instead"
            )
    for name, word in before.words.items():
        if getattr(m, name, None) != word:
            raise InputError(
                f"customize changes {name}, which chose the formulas; give it as an input instead"
            )
    for constraint in m.component_objects(Constraint, active=True):
        if constraint.name in LIMITS:
            raise InputError(
                f"the constraint {constraint.name} has the name of a built-in limit; give it another"
            )
    for kind in m.collect_ctypes(active=True):
        if kind.__name__ in ("Disjunction", "LogicalConstraint", "Complementarity"):
            raise InputError(
                f"customize adds a {kind.__name__}; state it with bounded integer variables instead"
            )
    for name in (name for name, shadow in assembled.cycle.shadow_names.items() if shadow == ""):
        kept, was = m.find_component(name), before.components[name.split("[")[0]]
        if kept is None or not kept.active or kept.parent_component() is not was:
            raise InputError(f"customize lifts {name}, without which the flows have no meaning")
