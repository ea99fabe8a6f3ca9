"""Run and time solvers on tasks, with no help, retry or fallback."""

import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

import numpy as np

from formulations import InputError
from runners.solvers.base import Solver
from runners.solvers.comparison.cases import DEFAULT_START, ItemCase, Task
from runners.solvers.comparison.design import Design
from runners.solvers.comparison.suites import generator
from runners.solvers.guard import Attempt, Guard, attempt, attempt_on_items
from runners.solvers.tally import RunAllowance
from runners.solvers.worker import Stopped

#: A solve that takes longer than this many seconds is timed once: warming up and noise matter little to it.
SLOW = 0.25


@dataclass(frozen=True)
class Run:
    """One solver's work on one task."""

    solver: str
    task: Task
    #: By regime.
    attempts: dict[int, Attempt] = field(default_factory=dict)
    stopped: Stopped | None = None


def tasks_of(solver: Solver, tasks: Sequence[Task], seeds: int = 1) -> list[Task]:
    """Return a solver's tasks: from every start if it is local, once for each seed if it samples, or else once."""
    once = [task for task in tasks if task.start == DEFAULT_START]
    if solver.samples_box:
        return [replace(task, seed=seed) for task in once for seed in range(1, seeds + 1)]
    return once if solver.is_global else list(tasks)


def run_all(
    guards: Sequence[Guard], tasks: Sequence[Task], design: Design, advance: Callable[[int], None]
) -> list[Run]:
    """Run every solver. Each works through its tasks in its own process; the threads here only wait for them."""
    abandoned = threading.Event()

    def work(guard: Guard) -> list[Run]:
        runs = []
        try:
            for task in tasks_of(guard.solver, tasks, design.seeds):
                if abandoned.is_set():
                    break
                with np.errstate(all="ignore"):
                    runs.append(_run(guard, task, design))
                advance(1)
        finally:
            guard.close()
        return runs

    with ThreadPoolExecutor(design.jobs) as pool:
        # The slow ones first, so that the others fill in beside them.
        slow_first = sorted(
            guards, key=lambda guard: not (guard.solver.is_global or guard.solver.samples_box)
        )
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


def _run(guard: Guard, task: Task, design: Design) -> Run:
    solver, repeats = guard.solver, design.repeats
    try:
        _require_support(solver, task)
        if solver.on_items and isinstance(task.case, ItemCase):
            price = float(next(iter(task.blocks.values())).start[0, 0])
            found = _timed(guard, repeats, attempt_on_items, task.case.group.items, price)
            return Run(solver.name, task, _in_its_scenario(found))
        problems = task.problems(solver)
        if task.case.is_plan:
            guard.compile(*problems.values())
        allowances = _allowances(task, problems.keys(), design)
        attempts = {
            key: _timed(guard, repeats, attempt, problems[key], each) for key, each in allowances.items()
        }
        return Run(solver.name, task, attempts)
    except NotImplementedError as reason:
        return Run(solver.name, task, stopped=Stopped("unsupported", str(reason)))
    except Stopped as stop:
        return Run(solver.name, task, stopped=stop)
    except InputError as error:  # the options were tried before the study, so this is the solver's own fault
        return Run(solver.name, task, stopped=Stopped("error", str(error)))


def _allowances(task: Task, regimes: Collection[int], design: Design) -> dict[int, RunAllowance]:
    """Share the budget equally among the regimes, and give each a seed that owes nothing to the other runs."""
    case, allowances = task.case, {}
    for index, regime in enumerate(regimes):
        seed = generator(design.seed, f"seeds of {case.stream}", case.number, regime, task.seed or 0)
        budget = design.budget and (design.budget + index) // len(regimes)
        if budget != 0:
            # At half the tolerance, rounding cannot make the judge refuse a point that the solver took as feasible.
            allowances[regime] = RunAllowance(
                int(seed.integers(1, 2**30)), budget, tolerance=design.tolerance / 2
            )
    return allowances


def _require_support(solver: Solver, task: Task) -> None:
    case = task.case
    if case.has_integers and not (solver.takes_integers or solver.samples_box):
        raise NotImplementedError("whole numbers need our branch and bound, which no solver gets in a study")
    if case.is_plan and (solver.on_items or solver.is_global):
        raise NotImplementedError(f"{solver.name} is given one item at a time, not a linked plan")
    if solver.on_items and isinstance(case, ItemCase) and not solver.takes_items(case.group.items):
        raise NotImplementedError(f"{solver.name} takes the paper's model alone, with no limits")


def _timed(guard: Guard, repeats: int, function: Callable[..., Attempt], *arguments: Any) -> Attempt:
    """Return the first call's answer, with the median times of the calls after it."""

    def call() -> Attempt:
        found = guard.call(function, *arguments)
        if found.seconds > guard.solver.time_limit:
            raise Stopped("timeout", "it answered after the time limit")
        return found

    first = call()
    if guard.solver.samples_box or (first.seconds > SLOW and guard.calls > 1):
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
    """Restate the fixed-point algorithm's policy as a point of the scenario in which it lies."""
    if found.point is None:
        return {1: found}
    price, fresh, decaying, shortage = found.point
    scenario, stocked = (1, decaying) if decaying > 0 else (2, fresh)
    return {scenario: replace(found, point=np.array([price, stocked, shortage]))}
