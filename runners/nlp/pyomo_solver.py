"""A stand-in for Pyomo's `ipopt`, with nothing to compile or download."""

import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, ResultsFormat, SolutionStatus, SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Ending

from formulations import InputError
from runners.nlp import ipopt_run
from runners.nlp.ipopt import binding, run_ipopt
from runners.nlp.optimality import failed_condition
from runners.nlp.pyomo_options import ipopt_settings, logged
from runners.nlp.pyomo_problem import PyomoProblem, bounds_of, problem_parts, suffix_values
from runners.nlp.stack import Stack

__all__ = ["PyomoIpopt", "bounds_of", "problem_parts", "register_solver"]

SOLVER_NAME = "perishopt.ipopt"
#: For each of IPOPT's endings: Pyomo's word for it, and AMPL's number.
_ENDINGS = {
    ipopt_run.SOLVED: (Ending.optimal, 0),
    ipopt_run.ACCEPTABLE: (Ending.optimal, 1),
    ipopt_run.FEASIBLE_POINT: (Ending.optimal, 2),
    ipopt_run.INFEASIBLE: (Ending.infeasible, 200),
    ipopt_run.DIVERGING: (Ending.unbounded, 300),
    ipopt_run.ITERATION_LIMIT: (Ending.maxIterations, 400),
    ipopt_run.CPU_TIME_LIMIT: (Ending.maxIterations, 401),
    ipopt_run.WALL_TIME_LIMIT: (Ending.maxIterations, 402),
}
_POINTS = {
    Ending.optimal: SolutionStatus.optimal,
    Ending.infeasible: SolutionStatus.infeasible,
    Ending.maxIterations: SolutionStatus.stoppedByLimit,
    Ending.maxTimeLimit: SolutionStatus.stoppedByLimit,
    Ending.other: SolutionStatus.other,
}
#: Keywords that only shape the NL file, of which none is needed.
_FOR_THE_WRITER = (
    "symbolic_solver_labels", "file_determinism", "export_defined_variables", "export_nonlinear_variables",
    "skip_trivial_constraints", "output_fixed_variable_bounds", "include_all_variable_bounds",
    "row_order", "column_order", "show_section_timing", "linear_presolve", "scale_model",
)  # fmt: skip
_logger = logging.getLogger("pyomo.solvers")


def register_solver() -> str:
    """Make `SolverFactory("perishopt.ipopt")` available, and return that name."""
    if SOLVER_NAME not in SolverFactory:
        SolverFactory.register(SOLVER_NAME, doc="IPOPT in this process, with CasADi's derivatives")(
            PyomoIpopt
        )
    return SOLVER_NAME


class PyomoIpopt(OptSolver):
    """Pyomo's base class merges the options and loads the solution, as it does for `ipopt`."""

    _log_file: str | None

    def __init__(self, options: Any = None, **keywords: Any) -> None:
        if keywords.get("executable"):
            _logger.warning(f"{SOLVER_NAME} runs IPOPT in this process, and not {keywords['executable']}")
        super().__init__(**keywords | {"type": SOLVER_NAME, "options": options})
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def _get_version(self) -> tuple[int, ...]:
        return (*binding().version(), 0)

    def _presolve(self, model: Any, **keywords: Any) -> None:
        self._model, self._keepfiles = model, keywords.pop("keepfiles", False)
        self._for_writer = {name: keywords.pop(name) for name in _FOR_THE_WRITER if name in keywords}
        if keywords.pop("solver_io", None) not in (None, "nl"):
            raise InputError(f"{SOLVER_NAME} takes only solver_io='nl'")
        super()._presolve(model, **keywords)

    def _default_results_format(self, _problem_format: Any) -> Any:
        return ResultsFormat.soln  # there is no file to read

    def _apply_solver(self) -> Any:
        model, self._model = self._model, None
        settings = ipopt_settings(self.options)
        user_scaling = settings.get("nlp_scaling_method") == "user-scaling"
        problem = PyomoProblem.of(model, user_scaling=user_scaling)
        stack = Stack([problem.block])
        stack.start = problem.start / problem.block.scale[:, 0]
        if user_scaling:
            # The block is scaled already, and this tolerance is meant in the model's own units.
            least = np.concatenate([1 / problem.block.scale, problem.block.weights[1:], [[1]]]).min()
            settings["constr_viol_tol"] = max(settings.get("constr_viol_tol", 1e-4) * float(least), 1e-12)
            settings["nlp_scaling_method"] = "none"
        elif np.isfinite(suffix_values(model, "scaling_factor", _components(problem))).any():
            _logger.warning("IPOPT uses scaling_factor only with the option nlp_scaling_method=user-scaling")
        if self._keepfiles:
            self._keep_files(model)
        level = settings.get("print_level", 5)
        settings = {"file_print_level": level} | settings
        settings["print_level"] = level if self._tee or self._log_file else 0
        if self._timelimit:
            settings["max_wall_time"] = min(float(self._timelimit), settings.get("max_wall_time", np.inf))

        began = time.perf_counter()
        with logged(self._tee, self._log_file):
            # The point is tested where IPOPT left it, and only then moved onto its bounds.
            run = run_ipopt(
                stack, settings | {"honor_original_bounds": "no"}, _duals(model, problem, settings)
            )
        self.results = self._summary(problem, stack, run, settings)
        self.results.solver.time = time.perf_counter() - began
        if settings.get("honor_original_bounds") != "no":
            run = replace(run, x=np.clip(run.x, stack.lower, stack.upper))
        symbols = SymbolMap()
        if self.results.solver.termination_condition in _POINTS and not stack.infeasible.any():
            _add_solution(self.results, symbols, problem, stack, run)
        self._smap_id = id(symbols)
        if isinstance(model, IBlock):
            setattr(model, "._symbol_maps", {self._smap_id: symbols})  # where the base class looks
        else:
            if not hasattr(model, "solutions"):  # a block within a model
                model.solutions = ModelSolutions(model)
            model.solutions.add_symbol_map(symbols)
        return Bunch(rc=0)

    def _keep_files(self, model: Any) -> None:
        from pyomo.repn.plugins.nl_writer import NLWriter

        folder = Path(tempfile.mkdtemp(prefix="perishopt-"))
        self._log_file = self._log_file or str(folder / "ipopt.log")
        NLWriter()(model, str(folder / "model.nl"), lambda _: True, dict(self._for_writer))
        print(f"Solver log file: '{self._log_file}'\nSolver problem files: ('{folder / 'model.nl'}',)")

    def _summary(self, problem: PyomoProblem, stack: Stack, run: ipopt_run.IpoptRun, settings: Any) -> Any:
        ending, number = _ENDINGS.get(run.status, (Ending.internalSolverError, 500))
        message = "Optimal Solution Found" if run.status == ipopt_run.SOLVED else run.message
        if run.status == ipopt_run.WALL_TIME_LIMIT and self._timelimit:
            ending = Ending.maxTimeLimit
        with np.errstate(all="ignore"):
            if ending == Ending.optimal and (failure := failed_condition(stack, run, settings)):
                ending, number, message = Ending.other, 100, f"IPOPT claims an optimum, but {failure}"
        results = SolverResults()
        statuses = {Ending.optimal: SolverStatus.ok, Ending.internalSolverError: SolverStatus.error}
        solver = results.solver
        solver.name, solver.status = (
            SOLVER_NAME + binding().SUFFIX,
            statuses.get(ending, SolverStatus.warning),
        )
        solver.message = f"Ipopt {'.'.join(map(str, binding().version()))}, {message}"
        solver.termination_condition, solver.id, solver.error_rc = ending, number, 0
        solver.iterations = run.iterations
        results.problem.number_of_variables = int(problem.used.sum())
        results.problem.number_of_constraints = len(problem.constraints)
        results.problem.number_of_objectives = int(problem.objective is not None)
        return results


def _components(problem: PyomoProblem) -> list[Any]:
    return [problem.objective, *problem.constraints, *problem.variables]


def _duals(model: Any, problem: PyomoProblem, settings: dict[str, Any]) -> list[np.ndarray]:
    """The multipliers of a warm start. One that the suffixes lack is 0 for a constraint, and 1 for a bound."""
    on_bounds = [suffix_values(model, f"ipopt_z{side}_in", problem.variables) for side in "LU"]
    if settings.get("warm_start_init_point") != "yes":
        if np.isfinite(on_bounds).any():
            _logger.warning("IPOPT uses ipopt_zL_in and ipopt_zU_in only with warm_start_init_point=yes")
        return []
    given = [suffix_values(model, "dual", problem.constraints), *on_bounds]
    bounded = [0.0, *(np.isfinite(side[:, 0]) for side in (problem.block.lower, problem.block.upper))]
    return [
        np.where(np.isnan(numbers), default, numbers / factors)
        for numbers, factors, default in zip(given, problem.dual_factors, bounded, strict=True)
    ]


def _add_solution(
    results: Any, symbols: Any, problem: PyomoProblem, stack: Stack, run: ipopt_run.IpoptRun
) -> None:
    solution = results.solution.add()
    solution.status, solution.message = _POINTS[results.solver.termination_condition], results.solver.message
    multipliers = run.multipliers, run.at_lower, run.at_upper
    duals, at_lower, at_upper = (
        (numbers * factors).tolist()
        for numbers, factors in zip(multipliers, problem.dual_factors, strict=True)
    )
    values = stack.points(run.x)[0][:, 0].tolist()
    for index in np.flatnonzero(problem.used).tolist():
        symbols.addSymbol(problem.variables[index], f"v{index}")
        entry = {"Value": values[index], "ipopt_zL_out": at_lower[index], "ipopt_zU_out": at_upper[index]}
        solution.variable[f"v{index}"] = entry
    for index, constraint in enumerate(problem.constraints):
        symbols.addSymbol(constraint, f"c{index}")
        solution.constraint[f"c{index}"] = {"Dual": duals[index]}
