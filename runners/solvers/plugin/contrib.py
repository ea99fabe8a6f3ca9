"""Our IPOPT behind Pyomo's newer solver interface, `pyomo.contrib.solver`."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.opt import TerminationCondition as Legacy

from runners.nlp.ipopt import binding
from runners.solvers.plugin.run import PyomoRun, run_model

_TERMINATIONS = {
    Legacy.optimal: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    Legacy.infeasible: (TerminationCondition.locallyInfeasible, SolutionStatus.infeasible),
    Legacy.maxIterations: (TerminationCondition.iterationLimit, SolutionStatus.unknown),
    Legacy.maxTimeLimit: (TerminationCondition.maxTimeLimit, SolutionStatus.unknown),
    Legacy.other: (TerminationCondition.unknown, SolutionStatus.unknown),
    Legacy.unbounded: (TerminationCondition.unbounded, SolutionStatus.noSolution),
    Legacy.internalSolverError: (TerminationCondition.error, SolutionStatus.noSolution),
}


class ContribIpopt(SolverBase):
    """The solver that `pyomo.contrib.solver` finds under the name that `register_solver` returns."""

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return binding().version()

    def solve(self, model: Any, **keywords: Any) -> Any:
        config, results = self.config(value=keywords, preserve_implicit=True), Results()
        results.timing_info.start_timestamp, began = datetime.now(UTC), time.perf_counter()
        run = run_model(model, config.solver_options.value(), config.time_limit, config.tee)
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        results.termination_condition, results.solution_status = _TERMINATIONS[run.termination]
        results.extra_info.iteration_count, results.extra_info.solver_message = run.iterations, run.message
        results.timing_info.wall_time = time.perf_counter() - began
        if run.has_point:
            results.solution_loader = _Loader(model, run)
        else:
            results.solution_status = SolutionStatus.noSolution
            results.solution_loader = NoSolutionSolutionLoader(model, run.message)
        if run.termination == Legacy.optimal:
            results.incumbent_objective = run.objective
        elif config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            if not run.has_point:
                raise NoSolutionError(run.message)
            results.solution_loader.load_solution()
        return results


class _Loader(SolutionLoader):
    """Hands the values and the multipliers of a run to Pyomo."""

    def __init__(self, model: Any, run: PyomoRun) -> None:
        self._pyomo_model, self._run = model, run

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = ComponentMap((each.variable, each.level) for each in self._run.variables)
        return ComponentMap((each, found.get(each, each.value)) for each in vars_to_load or found)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        found = dict(self._run.duals)
        return {each: found.get(each, 0.0) for each in cons_to_load or found}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = ComponentMap((each.variable, each.at_lower + each.at_upper) for each in self._run.variables)
        return ComponentMap((each, found.get(each, 0.0)) for each in vars_to_load or found)

    def load_import_suffixes(self) -> None:
        super().load_import_suffixes()
        for name, side in (("ipopt_zL_out", "at_lower"), ("ipopt_zU_out", "at_upper")):
            if (suffix := self._pyomo_model.component(name)) is not None and suffix.import_enabled():
                suffix.update((each.variable, getattr(each, side)) for each in self._run.variables)
