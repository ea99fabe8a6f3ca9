"""Adapt the population methods of SciPy, pymoo and NiaPy. Each keeps its library's own defaults."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

import numpy as np

from formulations import InputError
from runners.extras import require
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.registry import NIAPY_PREFIX

#: It takes one point or a population, and returns the fitness of each.
Fitness = Callable[[np.ndarray], Any]


class _Sampler(Solver):
    """A library's method, on the variables that are free. The answer is the best point that it evaluated."""

    samples_box = True

    def solve(self, problem: Problem) -> Outcome:
        # These libraries refuse a variable whose bounds are equal, or divide by its range.
        free = problem.lower < problem.upper

        def fitness(population: np.ndarray) -> Any:
            points = np.empty((*np.shape(population)[:-1], free.size))
            points[...], points[..., free] = problem.lower, population
            return problem.fitness(points)

        if free.any():
            assert problem.budget
            self.minimise(fitness, problem.lower[free], problem.upper[free], problem.seed, problem.budget)
        else:
            problem.fitness(problem.lower)
        is_spent = problem.evaluations == problem.budget
        message = "it used its budget of evaluations" if is_spent else "it stopped by its own rule"
        return Outcome(problem.tally.best_point, message=message)

    def minimise(
        self, fitness: Fitness, lower: np.ndarray, upper: np.ndarray, seed: int, budget: int
    ) -> None:
        """Run the method until it ends, or until `fitness` stops it."""
        raise NotImplementedError

    def checked_options(self, *callables: Any) -> dict[str, Any]:
        """Return the options, if each is an argument of one of these. pymoo and NiaPy would ignore any other."""
        known = [name for each in callables for name in inspect.signature(each).parameters]
        for name in sorted(self.options.keys() - set(known)):
            raise InputError(f"{self.name} has no option {name}{_nearest(name, known)}")
        if "seed" in self.options:
            raise InputError(f"{self.name} takes its seed from the study; give --seed or --seeds")
        return self.options


class DifferentialEvolution(_Sampler):
    """Options go to `scipy.optimize.differential_evolution`."""

    name = "de"

    def load(self) -> None:
        import_module("scipy.optimize")

    def minimise(
        self, fitness: Fitness, lower: np.ndarray, upper: np.ndarray, seed: int, budget: int
    ) -> None:
        from scipy.optimize import Bounds, differential_evolution

        # By default it stops at a spread of 1% and hands over to a gradient method, which is not the one on trial.
        settings = {"tol": 0, "polish": False, "maxiter": budget, "vectorized": True, "updating": "deferred"}
        settings |= self.checked_options(differential_evolution)
        differential_evolution(lambda x: fitness(x.T), Bounds(lower, upper), seed=seed, **settings)


class DualAnnealing(_Sampler):
    """Options go to `scipy.optimize.dual_annealing`. Its local searches' differences count as evaluations."""

    name = "dual-annealing"

    def load(self) -> None:
        import_module("scipy.optimize")

    def minimise(
        self, fitness: Fitness, lower: np.ndarray, upper: np.ndarray, seed: int, budget: int
    ) -> None:
        from scipy.optimize import Bounds, dual_annealing

        settings = {"maxiter": budget} | self.checked_options(dual_annealing)
        dual_annealing(fitness, Bounds(lower, upper), seed=seed, **settings)


class _PymooAlgorithm(_Sampler):
    """Options go to the algorithm's class in pymoo."""

    #: The class, within `pymoo.algorithms.soo.nonconvex`.
    location: str
    defaults: Mapping[str, Any] = {}

    def load(self) -> None:
        import_module("pymoo.optimize")
        import_module("pymoo.config").Config.warnings["not_compiled"] = False
        self._algorithm()

    def _algorithm(self) -> Any:
        return resolve_name(f"pymoo.algorithms.soo.nonconvex.{self.location}")

    def minimise(
        self, fitness: Fitness, lower: np.ndarray, upper: np.ndarray, seed: int, budget: int
    ) -> None:
        from pymoo.core.problem import Problem as PymooProblem
        from pymoo.optimize import minimize

        class Box(PymooProblem):
            def _evaluate(self, population: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
                out["F"] = fitness(population)

        algorithm = self._algorithm()(**{**self.defaults, **self.checked_options(self._algorithm())})
        minimize(Box(n_var=lower.size, xl=lower, xu=upper), algorithm, ("n_eval", budget), seed=seed)


class ParticleSwarm(_PymooAlgorithm):
    name, location = "pso", "pso:PSO"


class GeneticAlgorithm(_PymooAlgorithm):
    name, location = "ga", "ga:GA"


class CmaEs(_PymooAlgorithm):
    name, location = "cma-es", "cmaes:CMAES"
    # Without restarts it would end on its first peak, with most of its budget unused.
    defaults = {"restarts": 9}


class NiapyAlgorithm(_Sampler):
    """Any of NiaPy's algorithms, by the name of its class. Options go to that class."""

    def __init__(self, algorithm: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        self.name, self._class_name = NIAPY_PREFIX + algorithm, algorithm
        self._algorithm()

    def load(self) -> None:
        self._algorithm()

    def _algorithm(self) -> Any:
        families = [
            require(f"niapy.algorithms.{family}", "population", f"the solver {self.name}")
            for family in ("basic", "modified", "other")
        ]
        classes = {name: getattr(family, name) for family in families for name in family.__all__}
        if self._class_name not in classes:
            raise InputError(
                f"NiaPy has no algorithm {self._class_name}{_nearest(self._class_name, list(classes))}"
            )
        return classes[self._class_name]

    def minimise(
        self, fitness: Fitness, lower: np.ndarray, upper: np.ndarray, seed: int, budget: int
    ) -> None:
        from niapy.problems import Problem as NiapyProblem
        from niapy.task import Task

        class Box(NiapyProblem):
            def _evaluate(self, x: np.ndarray) -> float:
                return fitness(x)

        algorithm = self._algorithm()
        options = self.checked_options(*(each.__init__ for each in algorithm.__mro__[:-1]))
        method = algorithm(seed=seed, **options)
        method.run(Task(problem=Box(lower.size, lower, upper), max_evals=budget))
        if method.exception:  # Outside the main thread, NiaPy keeps an error instead of raising it.
            raise method.exception


class GreyWolf(NiapyAlgorithm):
    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__("GreyWolfOptimizer", options)
        self.name = "grey-wolf"


def _nearest(name: str, known: list[str]) -> str:
    return "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(name, known, n=1))
