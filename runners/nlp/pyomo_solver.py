"""IPOPT as a Pyomo solver for any smooth nonlinear program, with nothing to compile or download."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pyomo import core
from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from formulations import InputError
from formulations.tape import record
from runners.nlp import ipopt
from runners.nlp.block import Block
from runners.nlp.program import compiled
from runners.nlp.stack import Stack

SOLVER_NAME = "perishopt.ipopt"
_ENDINGS = {
    ipopt.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    ipopt.ACCEPTABLE: (SolverStatus.warning, TerminationCondition.feasible),
    ipopt.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    ipopt.DIVERGING: (SolverStatus.warning, TerminationCondition.unbounded),
    ipopt.ITERATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations),
    ipopt.CPU_TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    ipopt.WALL_TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
}
_ALGEBRAIC = (
    core.Block, core.Constraint, core.Expression, core.Objective, core.Param, core.RangeSet, core.Set,
    core.SetOf, core.Suffix, core.Var, core.BuildAction, core.BuildCheck, core.ExternalFunction,
)  # fmt: skip


def register_solver() -> str:
    """Make `SolverFactory("perishopt.ipopt")` available, and return that name."""
    if SOLVER_NAME not in SolverFactory:
        SolverFactory.register(SOLVER_NAME, doc="IPOPT through cyipopt, with CasADi's derivatives")(
            PyomoIpopt
        )
    return SOLVER_NAME


def problem_parts(model: Any) -> tuple[Any, list[Any]]:
    """The one active objective and the active constraints. Anything else that binds is refused, not dropped."""
    for component in model.component_objects(active=True):
        if component.ctype not in _ALGEBRAIC and hasattr(component, "deactivate") and len(component):
            raise InputError(f"{component.name} is a {component.ctype.__name__}, which IPOPT cannot take")
    objectives = list(model.component_data_objects(core.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs exactly one active objective, and has {len(objectives)}")
    return objectives[0], list(model.component_data_objects(core.Constraint, active=True))


def bounds_of(components: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of variables or constraints, as columns; infinite where there is none."""
    lower = [-np.inf if component.lb is None else component.lb for component in components]
    upper = [np.inf if component.ub is None else component.ub for component in components]
    return np.array(lower, dtype=float).reshape(-1, 1), np.array(upper, dtype=float).reshape(-1, 1)


class PyomoIpopt:
    """Loads variables, and the suffixes `dual`, `ipopt_zL_out` and `ipopt_zU_out` where the model has them.

    As with Pyomo's `ipopt`, each is the change in the objective per unit by which its bound is raised.
    """

    name = SOLVER_NAME

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        try:
            ipopt.load_cyipopt()
        except InputError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(ipopt.load_cyipopt().IPOPT_VERSION)

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
    ) -> Any:
        objective, constraints = problem_parts(model)
        recording = record([objective.expr, *(row.body for row in constraints)], numbers_vary=True)
        variables = recording.variables
        if not variables:
            raise InputError("the model has no free variable")
        lower, upper = bounds_of(variables)
        start = np.array([[variable.value or 0.0] for variable in variables], dtype=float)
        weights = np.ones((1 + len(constraints), 1))
        weights[0] = sense = int(objective.sense)
        # Unscaled and unshifted, so that IPOPT's options mean what its manual says.
        parameters, zero, one = recording.parameter_values()[:, None], 0 * start, 0 * start + 1
        block = Block(
            compiled(recording.tape),
            parameters,
            zero,
            lower,
            upper,
            upper,
            one,
            weights,
            *bounds_of(constraints),
        )
        stack = Stack([block])
        stack.start = start.ravel()
        settings: dict[str, Any] = {"print_level": 5 if tee else 0, "honor_original_bounds": "yes"}
        settings |= {"max_cpu_time": float(timelimit)} if timelimit else {}
        run = ipopt.run_ipopt(stack, settings | dict(self.options) | dict(options or {}))

        results = SolverResults()
        results.solver.name, results.solver.message = SOLVER_NAME, run.message
        results.solver.iterations = run.iterations
        ending = _ENDINGS.get(run.status, (SolverStatus.error, TerminationCondition.solverFailure))
        results.solver.status, results.solver.termination_condition = ending
        if load_solutions and results.solver.status != SolverStatus.error:
            for variable, number in zip(variables, run.x.tolist(), strict=True):
                variable.set_value(number, skip_validation=True)
            bounded = [row for row in constraints if row.lb is not None or row.ub is not None]
            _load(model, "dual", bounded, -sense * run.multipliers)
            _load(model, "ipopt_zL_out", variables, sense * run.at_lower)
            _load(model, "ipopt_zU_out", variables, -sense * run.at_upper)
        return results


def _load(model: Any, name: str, components: list[Any], numbers: np.ndarray) -> None:
    suffix = model.component(name)
    if isinstance(suffix, core.Suffix) and suffix.import_enabled():
        suffix.clear_all_values()
        suffix.update(zip(components, numbers.tolist(), strict=True))
