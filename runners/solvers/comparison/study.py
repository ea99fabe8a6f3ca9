"""`compare`: the same items through many solvers."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import CURVE_INPUT
from formulations.schema import schema_for
from formulations.user_curve import curve_for
from runners.io.batch.shared import Shared
from runners.io.item_lists import item_list
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import read_options
from runners.results import frame_html
from runners.solvers.comparison import folder
from runners.solvers.comparison.cases import Case, tasks_for
from runners.solvers.comparison.design import JOINT, SUITE_NAMES, Design
from runners.solvers.comparison.judge import judge
from runners.solvers.comparison.record import describe
from runners.solvers.comparison.report import left_out_text
from runners.solvers.comparison.runner import run_all, tasks_of
from runners.solvers.comparison.suites import suite_items, suite_plans
from runners.solvers.comparison.summary import rank
from runners.solvers.guard import Guard
from runners.solvers.registry import SOLVERS, make_solver


@dataclass(frozen=True)
class Study:
    #: One row per run, as in runs.csv.
    runs: pd.DataFrame
    #: The inputs of every item, by suite and number.
    items: pd.DataFrame
    #: The options, seed, versions and machine.
    record: dict[str, Any]

    @property
    def ranking(self) -> pd.DataFrame:
        return rank(self.runs)

    def _repr_html_(self) -> str | None:
        return frame_html(self.ranking)

    def save(self, output: str | Path) -> None:
        """Write runs.csv, items.csv, study.json, table.tex, report.html and the plots into a folder."""
        folder.save(Path(output), self.runs, self.items, self.record, warnings.warn)


def compare(
    items: Any = None,
    *,
    suites: Sequence[str] | str | None = None,
    solvers: Any = None,
    solver_options: Mapping[str, Mapping[str, Any]] | None = None,
    output: str | Path | None = None,
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    shared_space: float | None = None,
    shared_budget: float | None = None,
    **choices: Any,
) -> Study:
    """Run the same items through many solvers, and judge each by the policies that it returns.

    `items` is a file, a DataFrame, an Item or a list of Items; without it or `suites`, every suite is run.
    `solvers` holds names, or subclasses or instances of `Solver`; by default, every listed one that is
    installed. `solver_options` is keyed by the solver's name. With a shared space or budget, the items are
    one joint plan. `customize` edits their models, as for `solve`. The other keywords are `count`, `seed`,
    `random_starts`, `scaling`, `repeats`, `time_limit`, `tolerance` and `jobs` (see docs/reference/solvers.md).

    A run is one item from one start. Its `iterations` (a global solver's nodes), `evaluations` of the
    objective and times are summed over the regimes. A joint plan is one smooth problem of `item_count` items:
    those that our plan keeps, each in its regime there. Each phase is bounded at 1,000 starting cycles, and
    the fixed point takes only the price of a start. A global solver runs once, from a rough start in a box,
    with the factors of its nonlinear terms scaled to near 1 whatever `scaling` is.

    The judge evaluates the best feasible policy in the model, against a reference that is `proven` or
    `best_known`. `violation` is relative to the limit or, for a part of the cycle, to the cycle.
    `claims_success` makes a false claim only in the optimum's regime. The runs also have the policy, a global
    solver's `bound`, and the solver's own `message`.

    Times leave out imports and compilation. `seconds` is the median wall-clock time after a warm-up, or that
    of the first solve if it takes over 0.25 s. `setup_seconds` goes on building the solver's form of the
    problem. `processor_seconds` covers both, but not a solver's own executable. A solver that can watch the
    clock, which `ipopt` does not, is told to stop at 80% of the limit so that it can return its best point.

    >>> from formulations import Item
    >>> study = compare(Item.example(), solvers=["slsqp"], random_starts=0)
    >>> study.runs[["solver", "status"]].values.tolist()
    [['slsqp', 'solved']]
    """
    for name in sorted(choices.keys() - {entry.name for entry in fields(Design)}):
        raise InputError(f"compare has no option {name!r}")
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    shared = Shared(shared_space, shared_budget)
    return run_study(
        items,
        suites,
        solvers,
        solver_options or {},
        output,
        Design(**choices),
        reading,
        shared,
        customize=customize,
    )


def run_study(
    items: Any,
    suites: Sequence[str] | str | None,
    solvers: Any,
    solver_options: Mapping[str, Mapping[str, Any]],
    output: str | Path | None,
    design: Design,
    reading: ReadOptions,
    shared: Shared,
    *,
    customize: Callable[[Any], object] | None = None,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> Study:
    guards = _guards(solvers, solver_options, design)
    if items is None and (shared.limits or reading.schema.own or customize):
        raise InputError(
            "a shared room or budget, customize, or a variation of your own, needs items of your own"
        )
    if customize and suites is not None:
        raise InputError("customize edits only items of your own, so compare on the suites apart")
    names = _listed(suites) if suites is not None else SUITE_NAMES if items is None else ()
    if items is None:
        reading.warn_without_table(warn)
    if design.count != Design.count and not set(names) - {"paper"}:
        warn("count is not used, as it sets the size of the synthetic suites and none is run")
    with np.errstate(all="ignore"):
        cases = [] if items is None else _users_cases(items, reading, shared, customize, warn)
        for name in dict.fromkeys(names):
            cases += _suite_cases(name, design)
        tasks = [task for case in cases if case.may_have_optimum for task in tasks_for(case, design)]
    record = describe(design, [guard.solver for guard in guards], cases)
    if customize:
        # items.csv alone would not repeat this study.
        record["customize"] = getattr(customize, "__qualname__", repr(customize))
    if not tasks:
        raise InputError(
            f"no item to compare on. {left_out_text(record['left_out']) if cases else ''}".strip()
        )
    if record["left_out"]:
        warn(left_out_text(record["left_out"]))
    for guard in guards:
        try:
            guard.check_options()
        finally:
            guard.close()
    if output is not None:
        folder.prepare(Path(output), str(items) if isinstance(items, str | os.PathLike) else None)

    with progress_bar(sum(len(tasks_of(guard.solver, tasks)) for guard in guards), progress) as advance:
        runs = run_all(guards, tasks, design, advance)
    with np.errstate(all="ignore"):
        study = Study(
            judge(runs, design.tolerance),
            pd.DataFrame([line for case in cases for line in _inputs(case)]),
            record,
        )
    if output is not None:
        folder.save(Path(output), study.runs, study.items, record, warn)
    return study


def _listed(choice: Any) -> list[Any]:
    if isinstance(choice, str):
        return [name.strip() for name in choice.split(",") if name.strip()]
    return list(choice) if isinstance(choice, Iterable) else [choice]


def _guards(solvers: Any, options: Mapping[str, Mapping[str, Any]], design: Design) -> list[Guard]:
    chosen = (
        [name for name, entry in SOLVERS.items() if entry.installed] if solvers is None else _listed(solvers)
    )
    if not chosen:
        raise InputError("name at least one solver; `perishopt solvers` lists them")
    for name, given in options.items():
        if not isinstance(given, Mapping):
            raise InputError("solver_options is keyed by the solver's name, as in {'ipopt': {'tol': 1e-6}}")
        if "time_limit" in given:
            raise InputError(f"{name} cannot have a time limit of its own: a study has one for all solvers")
    guards: dict[str, Guard] = {}
    unused = set(options)
    for choice in chosen:
        solver = make_solver(choice)
        key = choice if isinstance(choice, str) and choice in options else solver.name
        guard = Guard(make_solver(choice, options[key]) if key in options else solver)
        unused.discard(key)
        if guards.setdefault(solver.name, guard) is not guard:
            raise InputError(f"two solvers are named {solver.name}; give each its own `name`")
        guard.solver.time_limit = design.time_limit
    for name in unused:
        raise InputError(
            f"there are options for {name!r}, which is not among the solvers: {', '.join(guards)}"
        )
    return list(guards.values())


def _suite_cases(name: str, design: Design) -> list[Case]:
    if name == JOINT:
        plans = suite_plans(design.count, design.seed)
        return [Case.of_plan(name, at, items, room) for at, (items, room) in enumerate(plans, 1)]
    return [
        Case.of(name, at, item) for at, item in enumerate(suite_items(name, design.count, design.seed), 1)
    ]


def _users_cases(
    source: Any, reading: ReadOptions, shared: Shared, customize: Callable[[Any], object] | None, warn: Warn
) -> list[Case]:
    name = "items"
    items, rows = item_list(source, reading, warn, with_rows=bool(customize))
    if isinstance(source, str | os.PathLike):
        name = Path(source).name.encode(errors="replace").decode()
        name = f"{name} (file)" if name in SUITE_NAMES else name
    if shared.limits and items:
        return [Case.of_plan(name, 1, items, shared.space, shared.budget, customize, rows)]
    return [
        Case.of(name, at, item, customize, rows[at - 1] if rows else None) for at, item in enumerate(items, 1)
    ]


def _inputs(case: Case) -> Iterator[dict[str, Any]]:
    for item in case.inputs:
        curve = {CURVE_INPUT: curve_for(item.demand_curve).name}
        yield {"suite": case.suite, "item": case.number} | item.to_dict() | curve | dict(case.capacities)
