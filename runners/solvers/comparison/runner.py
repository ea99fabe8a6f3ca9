"""Running and timing solvers on tasks, with no help, retry or fallback."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

import numpy as np

from formulations import InputError
from runners.engine.grids import grids_of
from runners.solvers.base import Solver
from runners.solvers.comparison.cases import DEFAULT_START, Task
from runners.solvers.comparison.design import Design
from runners.solvers.guard import Attempt, Guard, attempt, attempt_on_items
from runners.solvers.worker import Stopped

#: A solve that takes longer than this many seconds is timed once: warming up and noise matter little to it.
SLOW = 0.25


@dataclass(frozen=True)
class Run:
    solver: str
    task: Task
    #: By regime.
    attempts: dict[int, Attempt] = field(default_factory=dict)
    stopped: Stopped | None = None


def tasks_of(solver: Solver, tasks: Sequence[Task]) -> list[Task]:
    return [task for task in tasks if task.start == DEFAULT_START or not solver.is_global]


def run_all(
    guards: Sequence[Guard], tasks: Sequence[Task], design: Design, advance: Callable[[int], None]
) -> list[Run]:
    """Each solver works through its tasks in its own process; the threads here only wait for them."""
    abandoned = threading.Event()

    def work(guard: Guard) -> list[Run]:
        runs = []
        try:
            for task in tasks_of(guard.solver, tasks):
                if abandoned.is_set():
                    break
                with np.errstate(all="ignore"):
                    runs.append(_run(guard, task, design.repeats))
                advance(1)
        finally:
            guard.close()
        return runs

    with ThreadPoolExecutor(design.jobs) as pool:
        # The slow ones first, so that the others fill in beside them.
        slow_first = sorted(guards, key=lambda guard: not guard.solver.is_global)
        futures = {guard: pool.submit(work, guard) for guard in slow_first}
        try:
            for future in as_completed(futures.values()):
                future.result()
        except BaseException:
            abandoned.set()
            for guard in guards:
                guard.close()
            raise
    return [run for guard in guards for run in futures[guard].result()]


def _run(guard: Guard, task: Task, repeats: int) -> Run:
    solver = guard.solver
    try:
        _require_support(solver, task)
        if solver.on_items:
            price = float(next(iter(task.blocks.values()))[0].start[0, 0])
            found = _timed(guard, repeats, attempt_on_items, task.case.models[0], price)
            return Run(solver.name, task, _in_its_scenario(found))
        problems = task.problems(in_box=solver.is_global)
        return Run(
            solver.name, task, {key: _timed(guard, repeats, attempt, one) for key, one in problems.items()}
        )
    except NotImplementedError as reason:
        return Run(solver.name, task, stopped=Stopped("unsupported", str(reason)))
    except Stopped as stop:
        return Run(solver.name, task, stopped=stop)
    except InputError as error:  # the options were tried before the study, so this is the solver's own fault
        return Run(solver.name, task, stopped=Stopped("error", str(error)))


def _require_support(solver: Solver, task: Task) -> None:
    case = task.case
    if any(map(grids_of, case.models)):
        raise NotImplementedError("whole numbers need our branch and bound, which no solver gets in a study")
    if case.capacities and (solver.on_items or solver.is_global):
        raise NotImplementedError(f"{solver.name} is given one item at a time, not a joint plan")
    if solver.on_items and not solver.takes_items(case.models[0]):
        raise NotImplementedError(f"{solver.name} takes the paper's model alone, with no limits")


def _timed(guard: Guard, repeats: int, function: Callable[..., Attempt], *arguments: Any) -> Attempt:
    """The first call's answer, with the median times of the calls after it."""

    def call() -> Attempt:
        found = guard.call(function, *arguments)
        if found.seconds > guard.solver.time_limit:
            raise Stopped("timeout", "it answered after the time limit")
        return found

    first = call()
    if first.seconds > SLOW and guard.calls > 1:
        return first
    timed = [call()]
    while len(timed) < repeats and timed[0].seconds <= SLOW:
        timed.append(call())
    return replace(
        first,
        seconds=median(each.seconds for each in timed),
        setup_seconds=median(each.setup_seconds for each in timed),
        processor_seconds=median(each.processor_seconds or 0.0 for each in timed),
    )


def _in_its_scenario(found: Attempt) -> dict[int, Attempt]:
    if found.point is None:
        return {1: found}
    price, fresh, decaying, shortage = found.point
    scenario, stocked = (1, decaying) if decaying > 0 else (2, fresh)
    return {scenario: replace(found, point=np.array([price, stocked, shortage]))}
