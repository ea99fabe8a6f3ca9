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

from formulations import InputError, Item
from formulations.columns import Items
from formulations.paper.guess import first_guess
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.engine.problems import scenario_block
from runners.nlp.block import Block
from runners.nlp.ipopt import load_cyipopt
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.fixed_point import FixedPoint
from runners.solvers.ipopt import Ipopt
from runners.solvers.worker import Stopped, Worker

T = TypeVar("T")

#: For starting an interpreter and importing a solver, on a slow disk.
_LOAD_SECONDS = 120
#: Beyond the time limit, for sending a problem and compiling it.
_GRACE_SECONDS = 1.0
#: After this many crashes or hangs in a row, the remaining problems go straight to the fallback.
_MOST_LOSSES = 3


@dataclass(frozen=True)
class Attempt:
    """One timed call of `solve`, in the user's units."""

    point: np.ndarray | None
    claims_success: bool
    message: str
    iterations: int | None
    evaluations: int | None
    #: A global solver's ceiling on profit.
    bound: float | None
    setup_seconds: float
    seconds: float


def attempt(solver: Solver, given: Problem) -> Attempt:
    began = time.perf_counter()
    problem = Problem(given.block)  # a fresh one, with no value cached and no call counted
    ready = time.perf_counter()
    with np.errstate(all="ignore"):
        outcome = solver.solve(problem)
    ended = time.perf_counter()
    if not isinstance(outcome, Outcome):
        raise InputError(f"{solver.name}: solve must return an Outcome, not {type(outcome).__name__}")
    point = None
    if outcome.x is not None:
        point = problem.points(np.asarray(outcome.x, dtype=float).reshape(problem.start.shape))[0][:, 0]
    return Attempt(
        point,
        bool(outcome.claims_success),
        " ".join(str(outcome.message).split()),
        None if outcome.iterations is None else int(outcome.iterations),
        problem.evaluations or None,
        None if outcome.bound is None else float(outcome.bound / problem.block.weights[0, 0]),
        ready - began + outcome.setup_seconds,
        ended - ready - outcome.setup_seconds,
    )


class Guard:
    """Runs one solver's calls in a worker, and starts another when that one is lost."""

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

    def start(self) -> Worker:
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
                return self.start()
        return self._worker

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(solver, *arguments)`, within the solver's time limit. Raises Stopped without a result."""
        return self._call(self.solver, function, *arguments)

    def check_options(self) -> None:
        """Options are bad if the paper's example raises an error with them, and none without."""
        if not self.solver.options:
            return
        try:
            self.call(_try_example)
        except Stopped as stop:
            if stop.status not in ("error", "crashed"):
                return
            plain = copy.copy(self.solver)
            plain.options = {}
            with suppress(Stopped):
                self._call(plain, _try_example)
                given = ", ".join(f"{name}={value}" for name, value in self.solver.options.items())
                raise InputError(f"{plain.name} does not accept {given} ({stop.message})") from None

    def close(self) -> None:
        if self._worker:
            self._worker.close()

    def _call(self, solver: Solver, function: Callable[..., T], *arguments: Any) -> T:
        worker = self.start()
        self.calls += 1
        return worker.call(solver.time_limit + _GRACE_SECONDS, function, solver, *arguments)


_kept = threading.local()


def end_points(solver: Solver, blocks: Sequence[Block]) -> list[np.ndarray]:
    """What `Solver.solve_blocks` returns. The engine gives each problem left as NaN to IPOPT, and says so."""
    guard = _guard_for(solver) if solver.isolated else None
    points, losses = [np.full(block.start.shape, np.nan) for block in blocks], 0
    for block, point in zip(blocks, points, strict=True):
        for index in range(len(block)):
            if losses == _MOST_LOSSES:
                return points
            problem = Problem(block[index : index + 1])
            try:
                found = guard.call(attempt, problem) if guard else attempt(solver, problem)
            except Stopped as stop:
                losses += stop.status in ("timeout", "crashed")
            except InputError:
                raise
            except Exception:
                if guard:
                    raise
            else:
                losses = 0
                if found.point is not None:
                    point[:, index] = found.point
    return points


def _guard_for(solver: Solver) -> Guard:
    """Each thread keeps its last solver's worker, since starting one takes seconds."""
    guard, kept = Guard(solver), getattr(_kept, "guard", None)
    if kept and kept.identity == guard.identity:
        return kept
    try:
        guard.start()
    except Stopped as stop:
        raise InputError(f"{solver.name}: {stop.message}") from None
    guard.check_options()
    _kept.guard = guard
    return guard


def _load(solver: Solver) -> None:
    solver.load()
    if isinstance(solver, Ipopt):
        load_cyipopt()
    _example()


def _try_example(solver: Solver) -> None:
    if isinstance(solver, FixedPoint):
        solver.solve_items(Items.from_item(Item.example()))
    else:
        attempt(solver, _example())


def _example() -> Problem:
    items = Items.from_item(Item.example())
    with np.errstate(all="ignore"):
        prices = price_range(items)
        return Problem(scenario_block(Region.of(items, prices), 1, first_guess(items, prices, 1)))
