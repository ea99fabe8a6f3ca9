"""A solver kept in a worker, so that an error, a crash or a hang costs one problem and no more."""

import copy
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from formulations import InputError
from formulations.tape import Tape
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import compiled
from runners.solvers.base import Solver
from runners.solvers.problem import Outcome, Problem
from runners.solvers.worker import Stopped, Worker

T = TypeVar("T")

#: For starting an interpreter and importing a solver, on a slow disk.
_LOAD_SECONDS = 120
#: Beyond the time limit, for sending a problem and compiling it.
_GRACE_SECONDS = 1.0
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


def attempt(solver: Solver, given: Problem) -> Attempt:
    began, used = time.perf_counter(), time.process_time()
    problem = Problem(*given.blocks, shared=given.shared)  # with no value cached and no call counted
    ready = time.perf_counter()
    with np.errstate(all="ignore"):
        outcome = solver.solve(problem)
    ended, used = time.perf_counter(), time.process_time() - used
    if not isinstance(outcome, Outcome):
        raise InputError(f"{solver.name}: solve must return an Outcome, not {type(outcome).__name__}")
    point = None
    if outcome.x is not None:
        points = problem.points(np.asarray(outcome.x, dtype=float).reshape(problem.start.shape))
        point = np.concatenate([each.ravel() for each in points])
    return Attempt(
        point,
        bool(outcome.claims_success),
        " ".join(str(outcome.message).split()),
        seconds=ended - ready - outcome.setup_seconds,
        setup_seconds=ready - began + outcome.setup_seconds,
        iterations=None if outcome.iterations is None else int(outcome.iterations),
        evaluations=problem.evaluations or None,
        bound=None if outcome.bound is None else float(outcome.bound / problem.block.weights[0, 0]),
        processor_seconds=used,
    )


def attempt_on_items(solver: Solver, items: Any, price: float) -> Attempt:
    """Its point has both times in stock: price, fresh, decaying, shortage."""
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
        """A worker with the solver loaded. Raises Stopped if there can be none."""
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
        """Outside a study, a solver that cannot be loaded is the user's to put right."""
        try:
            self._start()
        except Stopped as stop:
            raise InputError(f"{self.solver.name}: {stop.message}") from None

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(solver, *arguments)`, within the solver's time limit. Raises Stopped without a result."""
        return self._call(self.solver, function, *arguments)

    def check_options(self) -> None:
        """Options are bad if an easy problem raises an error with them, and none without."""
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
    """What `Solver.solve_blocks` returns. The engine gives each problem left as NaN to IPOPT, and says so."""
    guard = _guard_for(solver) if solver.isolated else None
    points, failures = [np.full(block.start.shape, np.nan) for block in blocks], 0
    for block, point in zip(blocks, points, strict=True):
        for index in range(len(block)):
            if failures == _MOST_FAILURES:
                return points
            problem = Problem(block[index : index + 1])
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


def _guard_for(solver: Solver) -> Guard:
    """Each thread keeps its last solver's worker, since starting one takes seconds."""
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
    """The least sum of three squares, in a box."""
    steps: list[tuple[str, Any]] = [("variable", index) for index in range(3)]
    steps += [("product", (index, index)) for index in range(3)] + [("sum", (3, 4, 5))]
    ones, none = np.ones((3, 1)), np.ones((0, 1))
    program = compiled(Tape(tuple(steps), (6,), 3, 0))
    return Problem(
        ProblemBatch(program, none, ones, ones / 2, 2 * ones, 1e3 * ones, ones, ones[:1], none, none)
    )
