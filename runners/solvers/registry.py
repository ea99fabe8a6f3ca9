"""Solvers by name."""

from formulations import InputError
from runners.bridge.ipopt import load_cyipopt
from runners.options import Options
from runners.solvers.base import Solver
from runners.solvers.fixed_point import FixedPoint
from runners.solvers.ipopt import Ipopt

SOLVERS = {kind.name: kind for kind in (Ipopt, FixedPoint)}


def solver_for(options: Options) -> Solver:
    if isinstance(options.solver, Solver):
        return options.solver
    if options.solver not in SOLVERS:
        raise InputError(f"unknown solver {options.solver!r}; choose from {', '.join(SOLVERS)}")
    if options.solver == Ipopt.name:
        load_cyipopt()
    return SOLVERS[options.solver](options.solver_options)
