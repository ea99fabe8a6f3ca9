"""Run a solver in a worker process, so that an error, a crash or a hang costs one problem and no more."""

import copy
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from formulations import InputError
from formulations.box import BOX_FACTOR
from formulations.tape import Tape
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import compiled
from runners.solvers.base import Solver
from runners.solvers.problem import Outcome, Problem
from runners.solvers.tally import DEFAULT_BUDGET, RunAllowance
from runners.solvers.worker import Stopped, Worker

T = TypeVar("T")

#: For starting an interpreter and importing a solver, on a slow disk.
_LOAD_SECONDS = 120
#: Beyond the time limit, for sending a problem and compiling it.
_GRACE_SECONDS = 2.0
#: After this many crashes or hangs in a row, the remaining problems go straight to the fallback.
_MOST_FAILURES = 3


@dataclass(frozen=True)
class Attempt:
    """One timed call of `solve`, in the user's units."""

    point: np.ndarray | None
    claims_success: bool
    message: str
    seconds: float
    setup_seconds: float = 0.0
    iterations: int | None = None
    evaluations: int | None = None
    #: A global solver's ceiling on profit.
    bound: float | None = None
    #: Of the solve and its set-up, in this process: it leaves out an executable, and any wait for a busy machine.
    processor_seconds: float | None = None
    #: Each feasible point that beat all before it, as rows of evaluations, seconds and profit.
    history: tuple[tuple[int, float, float], ...] = ()


def attempt(solver: Solver, given: Problem, allowance: RunAllowance | None = None) -> Attempt:
    """Call a solver once, and time it. One that passes its allowance is stopped, and its best point is taken."""
    allowance = allowance or RunAllowance()
    if solver.samples_box:
        allowance = replace(
            allowance, budget=allowance.budget or DEFAULT_BUDGET, seconds=solver.own_time_limit
        )
    began, used = time.perf_counter(), time.process_time()
    # A new problem has no value cached and no evaluation counted.
    problem = Problem(given.block, given.is_joint, allowance)
    ready, tally = time.perf_counter(), problem.tally
    with np.errstate(all="ignore"):
        outcome = _outcome(solver, problem)
    ended, used = time.perf_counter(), time.process_time() - used
    if not isinstance(outcome, Outcome):
        raise InputError(f"{solver.name}: solve must return an Outcome, not {type(outcome).__name__}")
    point = None
    if outcome.x is not None:
        x = np.asarray(outcome.x, dtype=float).reshape(problem.start.shape)
        with np.errstate(all="ignore"):
            points = problem.points(problem.projected(x[None])[0] if solver.samples_box else x)
        point = np.concatenate([each.ravel() for each in points])
    weight = float(problem.block.weights[0, 0])
    return Attempt(
        point,
        bool(outcome.claims_success),
        " ".join(str(outcome.message).split()),
        seconds=ended - ready - outcome.setup_seconds,
        setup_seconds=ready - began + outcome.setup_seconds,
        iterations=None if outcome.iterations is None else int(outcome.iterations),
        evaluations=problem.evaluations or None,
        bound=None if outcome.bound is None else float(outcome.bound / weight),
        processor_seconds=used,
        history=tuple(
            (count, seconds, objective / weight) for count, seconds, objective in tally.improvements
        ),
    )


def _outcome(solver: Solver, problem: Problem) -> Outcome:
    tally = problem.tally
    try:
        outcome = solver.solve(problem)
    except Exception:
        # A library may wrap the exception that stops it in one of its own.
        if not tally.stop_reason:
            raise
    return Outcome(tally.best_point, message=tally.stop_reason) if tally.stop_reason else outcome


def attempt_on_items(solver: Solver, items: Any, price: float) -> Attempt:
    """Run the paper's algorithm from a price. Its point holds the price and the fresh, decaying and short times."""
    # Given a start, the algorithm does not try a second one.
    solver.options.setdefault("start", price)
    began, used = time.perf_counter(), time.process_time()
    found = solver.solve_items(items)
    seconds, used = time.perf_counter() - began, time.process_time() - used
    point = np.concatenate([found.price, found.fresh, found.decaying, found.shortage])
    if not np.isfinite(point).all():
        return Attempt(None, False, "it reached a price with no best cycle", seconds, processor_seconds=used)
    updates = int(found.updates[0])
    return Attempt(
        point, True, "the price stopped moving", seconds, iterations=updates, processor_seconds=used
    )


class Guard:
    """Runs one solver's calls in a worker, and starts another when that one crashes or hangs."""

    def __init__(self, solver: Solver) -> None:
        try:
            self.identity = cloudpickle.dumps(solver)
        except Exception as error:
            raise InputError(
                f"{solver.name} cannot be copied to its own process ({error}); make that object inside `solve`"
            ) from error
        self.solver = copy.copy(solver)
        self._worker: Worker | None = None
        self._cannot_load: Stopped | None = None
        #: Calls made of the present worker. The first pays for whatever is loaded on use.
        self.calls = 0

    def _start(self) -> Worker:
        """Return a worker with the solver loaded, or raise Stopped if there can be none."""
        if self._cannot_load:
            raise Stopped(self._cannot_load.status, f"it could not be loaded: {self._cannot_load.message}")
        if not (self._worker and self._worker.usable):
            self._worker, self.calls = Worker(), 0
            try:
                self._worker.call(_LOAD_SECONDS, _load, self.solver)
            except Stopped as stop:
                self.close()
                self._cannot_load = stop
                return self._start()
        return self._worker

    def require_loaded(self) -> None:
        """Raise an InputError if the solver cannot be loaded, which outside a study is the user's to put right."""
        try:
            self._start()
        except Stopped as stop:
            raise InputError(f"{self.solver.name}: {stop.message}") from None

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return `function(solver, *arguments)`, or raise Stopped if it gives none within the time limit."""
        return self._call(self.solver, function, *arguments)

    def compile(self, problem: Problem) -> None:
        """Have the worker compile a large problem, so that this does not count against the solver's time limit."""
        self._start().call(_LOAD_SECONDS, id, problem)

    def check_options(self) -> None:
        """Refuse the solver's options if an easy problem raises an error with them, and none without."""
        if self.solver.on_items or not self.solver.options:
            return
        try:
            self.call(attempt, _easy_problem())
        except Stopped as stop:
            if stop.status not in ("error", "crashed"):
                return
            plain = copy.copy(self.solver)
            plain.options = {}
            with suppress(Stopped):
                self._call(plain, attempt, _easy_problem())
                given = ", ".join(f"{name}={value}" for name, value in self.solver.options.items())
                raise InputError(f"{plain.name} does not accept {given} ({stop.message})") from None

    def close(self) -> None:
        if self._worker:
            self._worker.close()

    def _call(self, solver: Solver, function: Callable[..., T], *arguments: Any) -> T:
        worker = self._start()
        self.calls += 1
        return worker.call(solver.time_limit + _GRACE_SECONDS, function, solver, *arguments)


_kept = threading.local()


def end_points(solver: Solver, blocks: Sequence[ProblemBatch]) -> list[np.ndarray]:
    """Solve each problem in turn. The engine gives each one that is left as NaN to IPOPT, and says so."""
    guard = _guard_for(solver) if solver.isolated else None
    points, failures = [np.full(block.start.shape, np.nan) for block in blocks], 0
    for block, point in zip(blocks, points, strict=True):
        for index in range(len(block)):
            if failures == _MOST_FAILURES:
                return points
            one = block[index : index + 1]
            problem = Problem(_around_start(one) if solver.samples_box else one)
            try:
                found = guard.call(attempt, problem) if guard else attempt(solver, problem)
            except Stopped as stop:
                failures += stop.status in ("timeout", "crashed")
            except InputError:
                raise
            except Exception:
                if guard:
                    raise
            else:
                failures = 0
                if found.point is not None:
                    point[:, index] = found.point
    return points


def _around_start(block: ProblemBatch) -> ProblemBatch:
    """Narrow the bounds to a box that can be sampled. The engine's start is near a peak, and scaled to its width."""
    lower = np.maximum(block.lower, block.start - BOX_FACTOR * block.scale)
    upper = np.minimum(
        np.minimum(block.upper, block.artificial_upper), block.start + BOX_FACTOR * block.scale
    )
    return replace(block, lower=lower, upper=upper)


def _guard_for(solver: Solver) -> Guard:
    """Return a guard for a solver. Each thread keeps its last one, since starting a worker takes seconds."""
    guard, kept = Guard(solver), getattr(_kept, "guard", None)
    if kept and kept.identity == guard.identity:
        return kept
    guard.require_loaded()
    guard.check_options()
    _kept.guard = guard
    return guard


def _load(solver: Solver) -> None:
    solver.load()
    _easy_problem()


def _easy_problem() -> Problem:
    """Return a problem that any solver can take: the least sum of three squares, in a box."""
    steps: list[tuple[str, Any]] = [("variable", index) for index in range(3)]
    steps += [("product", (index, index)) for index in range(3)] + [("sum", (3, 4, 5))]
    ones, none = np.ones((3, 1)), np.ones((0, 1))
    program = compiled(Tape(tuple(steps), (6,), 3, 0))
    return Problem(
        ProblemBatch(program, none, ones, ones / 2, 2 * ones, 1e3 * ones, ones, ones[:1], none, none)
    )
