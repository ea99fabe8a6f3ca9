"""The choices that apply to a whole run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from formulations import InputError
from formulations.variation import Variation

DEFAULT_SOLVER = "ipopt"


@dataclass(frozen=True)
class Options:
    """How the rows of a run are solved. `solve` describes these for users."""

    #: A solver's name, or an instance of `Solver`.
    solver: Any = DEFAULT_SOLVER
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    cross_check: bool = True
    #: Called with each scenario's Pyomo model, to add constraints, variables or costs.
    customize: Callable[[Any], object] | None = None
    #: The user's own variations, as instances.
    variations: tuple[Variation, ...] = ()
    #: Hand each optimum that has no proof to a global solver.
    prove: bool = False
    #: The processor time that a global solver may take for each such row.
    prove_seconds: float = 30.0
    #: The number of quasi-random starting points of the search in each regime. None leaves it to the search.
    starts: int | None = None
    #: Simulate each shop's plan, and improve it there.
    simulation: bool = True
    #: Add the revenue and each cost to the result columns.
    money: bool = False

    def __post_init__(self) -> None:
        is_whole = isinstance(self.starts, Integral) and not isinstance(self.starts, bool)
        if self.starts is not None and not (is_whole and self.starts >= 1):
            raise InputError(f"starts must be a whole number, 1 or more, not {self.starts!r}")
