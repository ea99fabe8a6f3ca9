"""The choices that apply to a whole run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from formulations.variation import Variation

DEFAULT_SOLVER = "ipopt"


@dataclass(frozen=True)
class Options:
    #: A solver's name, or an instance of `Solver`.
    solver: Any = DEFAULT_SOLVER
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    cross_check: bool = True
    #: Called with each scenario's Pyomo model, to add constraints, variables or costs.
    customize: Callable[[Any], object] | None = None
    #: The user's own, as `Schema.own` holds them.
    variations: tuple[Variation, ...] = ()
    #: Hand each optimum that has no proof to a global solver.
    prove: bool = False
    #: For each such row.
    prove_seconds: float = 30.0
