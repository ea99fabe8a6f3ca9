"""IPOPT without its Hessian, and POUNCE, which has IPOPT's interface and options."""

from importlib import import_module
from typing import Any

from runners.nlp.ipopt import SOLVED, binding, run_ipopt, typed_options
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.ipopt import PLAIN, IpoptName


class LimitedMemoryIpopt(Solver):
    """IPOPT with L-BFGS. It takes one problem at a time, as those in a stack would share one estimate of curvature."""

    name: Any = IpoptName("ipopt-lbfgs")

    def load(self) -> None:
        binding()

    def solve(self, problem: Problem) -> Outcome:
        settings = {"hessian_approximation": "limited-memory", "max_wall_time": self.own_time_limit}
        run = run_ipopt(problem, PLAIN | settings | typed_options(self.options))
        return Outcome(run.x, run.status == SOLVED, run.iterations, run.message)


class Pounce(Solver):
    """The adapter for POUNCE. Its options are IPOPT's."""

    name = "pounce"

    def load(self) -> None:
        import_module("pounce")

    def solve(self, problem: Problem) -> Outcome:
        import pounce

        bounds = {"lb": problem.lower, "ub": problem.upper, "cl": problem.floor, "cu": problem.ceiling}
        solver = pounce.Problem(n=problem.start.size, m=problem.floor.size, problem_obj=problem, **bounds)
        settings: dict[str, Any] = {**PLAIN, "print_level": 0, "max_wall_time": self.own_time_limit}
        for name, setting in (settings | self.options).items():
            # POUNCE goes by the Python type, and users write 10 for 10.0.
            real = isinstance(setting, int) and name.endswith(("_time", "tol"))
            solver.add_option(name, float(setting) if real else setting)
        x, info = solver.solve(problem.start)
        return Outcome(x, info["status"] == SOLVED, info["iter_count"], info["status_msg"])
