"""List the solvers, and make one from its name. A solver's module is imported only when it is chosen."""

import math
import pkgutil
import runpy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from formulations import InputError
from runners.extras import install_hint
from runners.options import Options

if TYPE_CHECKING:
    from runners.solvers.base import Solver

#: A day; a timer cannot hold a much longer wait on every system.
LONGEST_TIME_LIMIT = 86_400
NIAPY_PREFIX = "niapy:"


@dataclass(frozen=True)
class Listing:
    name: str
    #: Its class, as module:Class within this package.
    location: str
    method: str
    #: The module that it needs.
    library: str
    #: What it is given: second or first derivatives, values alone, the formulas, or the item.
    uses: str
    finds: str = "local"
    takes_limits: bool = True

    @property
    def extra(self) -> str:
        """The extra of this package that installs its library."""
        return "population" if self.library in ("pymoo", "niapy") else "solvers"

    @property
    def installed(self) -> bool:
        # CasADi stands in for cyipopt.
        return self.library == "cyipopt" or find_spec(self.library) is not None


SOLVERS = {
    entry.name: entry
    for entry in (
        Listing("ipopt", "ipopt:Ipopt", "interior point", "cyipopt", "Hessian"),
        Listing("ipopt-lbfgs", "ipopt_family:LimitedMemoryIpopt", "interior point, L-BFGS", "cyipopt", "gradient"),
        Listing("fixed-point", "fixed_point:FixedPoint", "the paper's algorithm", "runners", "item", "local", False),
        Listing("slsqp", "scipy_methods:Slsqp", "SQP, BFGS", "scipy", "gradient"),
        Listing("trust-constr", "scipy_methods:TrustConstr", "trust-region barrier", "scipy", "Hessian"),
        Listing("pounce", "ipopt_family:Pounce", "interior point", "pounce", "Hessian"),
        Listing("uno", "uno:Uno", "filter SQP", "unopy", "Hessian"),
        Listing("scip", "scip:Scip", "branch and bound", "pyscipopt", "formulas", "global"),
        Listing("maingo", "maingo:Maingo", "branch and bound", "maingopy", "formulas", "global"),
        Listing("de", "population:DifferentialEvolution", "differential evolution", "scipy", "values", "sampled"),
        Listing("dual-annealing", "population:DualAnnealing", "simulated annealing", "scipy", "values", "sampled"),
        Listing("pso", "population:ParticleSwarm", "particle swarm", "pymoo", "values", "sampled"),
        Listing("ga", "population:GeneticAlgorithm", "genetic algorithm", "pymoo", "values", "sampled"),
        Listing("cma-es", "population:CmaEs", "CMA-ES with restarts", "pymoo", "values", "sampled"),
        Listing("grey-wolf", "population:GreyWolf", "grey wolf optimiser", "niapy", "values", "sampled"),
    )
}  # fmt: skip


def solver_for(options: Options) -> "Solver":
    return make_solver(options.solver, options.solver_options)


def make_solver(choice: Any, options: Mapping[str, Any] | None = None) -> "Solver":
    """Make a solver from a listed name, pyomo:NAME, niapy:NAME, FILE.py:Class, module:Class or a `Solver`."""
    from runners.solvers.base import Solver

    options = dict(options or {})
    if isinstance(choice, Solver):
        if options:
            raise InputError("give the options to the solver itself, as in MySolver({'tol': 1e-6})")
        solver = choice
    elif isinstance(choice, str):
        solver = _named(choice, options)
    elif isinstance(choice, type) and issubclass(choice, Solver):
        solver = choice(options)
    else:
        raise InputError(f"a solver is a name, or a subclass of perishopt.Solver, not {choice!r}")
    if not isinstance(getattr(solver, "name", None), str):
        raise InputError(f"the solver {type(solver).__name__} needs a `name`")
    if not hasattr(solver, "options"):
        raise InputError(f"the __init__ of {type(solver).__name__} must call super().__init__(options)")
    # IPOPT's stacks and the fixed point run in this process, and have no use for this option.
    if "time_limit" in solver.options and not (solver.in_stacks or solver.on_items):
        solver.time_limit = checked_time_limit(solver.options.pop("time_limit"))
    return solver


def checked_time_limit(seconds: Any) -> float:
    number = seconds if isinstance(seconds, int | float) else math.nan
    if not 0 < number <= LONGEST_TIME_LIMIT:
        raise InputError(
            f"the time limit must be above 0 and at most {LONGEST_TIME_LIMIT} s, not {seconds!r}"
        )
    return float(number)


def version_of(solver: "Solver") -> str:
    """Return the solver's own version, and that of the package which carries it."""
    from runners.nlp.ipopt import binding
    from runners.solvers.by_pyomo import PyomoSolver

    if isinstance(solver, PyomoSolver):
        return solver.version()
    location = f"{type(solver).__module__}:{type(solver).__name__}"
    listed = (entry.library for entry in SOLVERS.values() if location == f"{__package__}.{entry.location}")
    library, inside = next(listed, "niapy" if solver.name.startswith(NIAPY_PREFIX) else None), ""
    if library == "cyipopt":
        library = "casadi" if binding().SUFFIX else library
        inside = "IPOPT " + ".".join(map(str, binding().version()))
    elif library == "pyscipopt":
        scip = import_module(library).Model()
        inside = f"SCIP {scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    elif library == "unopy":
        inside = f"Uno {import_module(library).current_uno_version()}"
    owner = _distributions().get(library or "")
    package = f"{owner[0]} {metadata.version(owner[0])}" if owner else "unknown"
    return f"{inside} in {package}" if inside else package


@cache
def _distributions() -> dict[str, list[str]]:
    return {**metadata.packages_distributions(), "runners": ["perishopt"]}


def _named(name: str, options: dict[str, Any]) -> "Solver":
    if name in SOLVERS:
        entry = SOLVERS[name]
        if not entry.installed:
            raise InputError(f"the solver {name} is not installed; {install_hint(entry.extra)}")
        return pkgutil.resolve_name(f"{__package__}.{entry.location}")(options)

    if name.startswith(NIAPY_PREFIX):
        from runners.solvers.population import NiapyAlgorithm

        return NiapyAlgorithm(name.removeprefix(NIAPY_PREFIX), options)

    from runners.solvers.by_pyomo import PREFIX, PyomoSolver, known_to_pyomo

    if ":" in name and not name.startswith(PREFIX):
        return make_solver(_users_class(name), options)
    if not (name.startswith(PREFIX) or known_to_pyomo(name)):
        raise InputError(
            f"unknown solver {name!r}; choose from {', '.join(SOLVERS)}, "
            "or give pyomo:NAME, niapy:NAME or FILE.py:Class"
        )
    solver = PyomoSolver(name, options)
    solver.load()
    return solver


def _users_class(name: str) -> Any:
    source, _, attribute = name.rpartition(":")
    try:
        found = (
            runpy.run_path(source).get(attribute) if source.endswith(".py") else pkgutil.resolve_name(name)
        )
    except Exception as error:
        raise InputError(f"cannot load the solver {name}: {type(error).__name__}: {error}") from error
    if not isinstance(found, type):
        raise InputError(f"{source} has no class {attribute}")
    return found
