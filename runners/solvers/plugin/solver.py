"""A stand-in for Pyomo's `ipopt`, with nothing to compile or download."""

import logging
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, ResultsFormat, SolutionStatus, SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from formulations import InputError
from runners.nlp.ipopt import STANDARD_OUTPUT, binding, version_text
from runners.solvers.plugin.run import PyomoRun, run_model

SOLVER_NAME = "perishopt.ipopt"
_SOLUTION_STATUSES = {
    Termination.optimal: SolutionStatus.optimal,
    Termination.infeasible: SolutionStatus.infeasible,
    Termination.maxIterations: SolutionStatus.stoppedByLimit,
    Termination.maxTimeLimit: SolutionStatus.stoppedByLimit,
    Termination.other: SolutionStatus.other,
}
#: These keywords only shape the NL file, which is written for `keepfiles` alone.
_FOR_THE_WRITER = (
    "symbolic_solver_labels", "file_determinism", "export_defined_variables", "export_nonlinear_variables",
    "skip_trivial_constraints", "output_fixed_variable_bounds", "include_all_variable_bounds",
    "row_order", "column_order", "show_section_timing", "linear_presolve", "scale_model",
)  # fmt: skip
_logger = logging.getLogger("pyomo.solvers")
_registering = threading.Lock()


def register_solver() -> str:
    """Make `SolverFactory("perishopt.ipopt")` available in both of Pyomo's solver interfaces.

    The newer interface, `pyomo.contrib.solver`, needs Pyomo 6.10.1. Several threads may use the solver at once.
    Options, ipopt.opt, logs, `load_solutions=False`, warm starts and scaling work as with the executable,
    through the suffixes `dual`, `ipopt_zL_in`, `ipopt_zU_in`, `ipopt_zL_out`, `ipopt_zU_out` and
    `scaling_factor`. Derivatives are exact, from CasADi.

    These things differ from Pyomo's `ipopt`:

    - It reports `optimal` only after its own test of bounds, constraints and stationarity, and otherwise
      `other`.
    - Equalities may outnumber the variables. A variable fixed outside its bounds gives `infeasible`, and no
      exception.
    - The answer is moved onto any bound that IPOPT let it pass slightly, unless `honor_original_bounds=no`.
    - The log shows a model with scaling factors in its scaled units. `keepfiles` keeps the log and an NL
      file, but no .sol file. With `output_file`, `tee` and `logfile` follow `file_print_level`.
    - Before IPOPT 3.14, a time limit is on processor time.
    - It raises InputError for integer variables, `floor`, `ceil`, external functions, SOS constraints,
      several objectives, and an .nl file in place of a model.

    Returns:
        The solver's name, to pass to `SolverFactory`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var(initialize=0)
        >>> model.distance = pyo.Objective(expr=(model.x - 3) ** 2)
        >>> results = pyo.SolverFactory(register_solver()).solve(model)
        >>> str(results.solver.termination_condition), round(model.x.value, 6)
        ('optimal', 3.0)
    """
    doc = "IPOPT in this process, with CasADi's derivatives"
    with _registering:
        if SOLVER_NAME not in SolverFactory:
            with suppress(ImportError):  # the newer interface had other names in older versions
                from pyomo.contrib.solver.common import factory

                from runners.solvers.plugin.contrib import ContribIpopt

                factory.SolverFactory.register(SOLVER_NAME, doc=doc)(ContribIpopt)
            SolverFactory.register(SOLVER_NAME, doc=doc)(PyomoIpopt)
    return SOLVER_NAME


class PyomoIpopt(OptSolver):
    """Our IPOPT behind Pyomo's classic interface, whose base class merges the options and loads the solution."""

    _log_file: str | None

    def __init__(self, options: Any = None, **keywords: Any) -> None:
        if keywords.get("executable"):
            _logger.warning(f"{SOLVER_NAME} runs IPOPT in this process, and not {keywords['executable']}")
        super().__init__(**keywords | {"type": SOLVER_NAME, "options": options})
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def _get_version(self) -> tuple[int, ...]:
        return (*binding().version(), 0)

    def _presolve(self, model: Any, **keywords: Any) -> None:
        if isinstance(model, str | Path):
            raise InputError(
                f"{SOLVER_NAME} takes a Pyomo model, and reads no file such as {model}; "
                "give that to an `ipopt` executable"
            )
        self._model, self._keepfiles = model, keywords.pop("keepfiles", False)
        self._for_writer = {name: keywords.pop(name) for name in _FOR_THE_WRITER if name in keywords}
        if keywords.pop("solver_io", None) not in (None, "nl"):
            raise InputError(f"{SOLVER_NAME} takes only solver_io='nl'")
        super()._presolve(model, **keywords)

    def _default_results_format(self, _problem_format: Any) -> Any:
        return ResultsFormat.soln  # there is no file to read

    def _apply_solver(self) -> Any:
        model, self._model = self._model, None
        if self._keepfiles:
            self._keep_files(model)
        with STANDARD_OUTPUT:
            tee = [sys.stdout] if self._tee else []
        self.results, symbols = _results(run_model(model, self.options, self._timelimit, tee, self._log_file))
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


def _results(run: PyomoRun) -> tuple[Any, Any]:
    """Return a run as Pyomo's `SolverResults`, and the map from their labels to the model's components."""
    results, symbols, problem = SolverResults(), SymbolMap(), run.problem
    statuses = {Termination.optimal: SolverStatus.ok, Termination.internalSolverError: SolverStatus.error}
    solver = results.solver
    solver.name = SOLVER_NAME + binding().SUFFIX
    solver.status = statuses.get(run.termination, SolverStatus.warning)
    solver.message = f"Ipopt {version_text()}, {run.message}"
    solver.termination_condition, solver.id, solver.error_rc = run.termination, run.ampl_code, 0
    solver.iterations, solver.time = run.iterations, run.seconds
    results.problem.number_of_variables = int(problem.used.sum())
    results.problem.number_of_constraints = len(problem.constraints)
    results.problem.number_of_objectives = int(problem.objective is not None)
    if run.has_point:
        solution = results.solution.add()
        solution.status, solution.message = _SOLUTION_STATUSES[run.termination], solver.message
        for index, (variable, level, at_lower, at_upper) in enumerate(run.variables):
            symbols.addSymbol(variable, f"v{index}")
            solution.variable[f"v{index}"] = {
                "Value": level,
                "ipopt_zL_out": at_lower,
                "ipopt_zU_out": at_upper,
            }
        for index, (constraint, dual) in enumerate(run.duals):
            symbols.addSymbol(constraint, f"c{index}")
            solution.constraint[f"c{index}"] = {"Dual": dual}
    return results, symbols
