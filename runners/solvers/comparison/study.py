"""Run the same items through many solvers: `compare`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE
from formulations.schema import schema_for
from formulations.user_curve import curve_for
from runners.io.item_lists import item_list, read_linked_table
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import read_options
from runners.options import Options
from runners.plans import Linking
from runners.plans.stating import LinkedTable
from runners.results import frame_html
from runners.solvers.comparison import folder
from runners.solvers.comparison.cases import Case, ItemCase, tasks_for
from runners.solvers.comparison.design import PLAN_SIZES, SUITE_NAMES, Design
from runners.solvers.comparison.history import history_of
from runners.solvers.comparison.judge import judge
from runners.solvers.comparison.plan_cases import PlanCase
from runners.solvers.comparison.report import left_out_text, outside_box_text
from runners.solvers.comparison.runner import run_all, tasks_of
from runners.solvers.comparison.suites import suite_items, suite_plans
from runners.solvers.comparison.summary import rank
from runners.solvers.guard import Guard
from runners.solvers.registry import SOLVERS, make_solver


@dataclass(frozen=True)
class Study:
    """What `compare` returns."""

    #: One row per run, as in runs.csv.
    runs: pd.DataFrame
    #: The inputs of every item, by suite and number.
    items: pd.DataFrame
    #: The options, seed, versions and machine.
    record: dict[str, Any]
    #: Each run's best profit against its evaluations and its time, as in history.csv.
    history: pd.DataFrame | None = None

    @property
    def ranking(self) -> pd.DataFrame:
        """One row for each scaling and solver, best first."""
        return rank(self.runs)

    def _repr_html_(self) -> str | None:
        return frame_html(self.ranking)

    def save(self, output: str | Path) -> None:
        """Write the study's tables, its page, its LaTeX and its plots into a folder."""
        folder.save(Path(output), self.runs, self.items, self.record, self.history, warnings.warn)


class Edits(NamedTuple):
    """What a user adds to the models of their own items."""

    linking: Linking
    #: As `read_rules` takes them.
    rules: Any
    customize: Callable[[Any], object] | None

    @property
    def has_rules(self) -> bool:
        return self.rules is not None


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
    rules: Any = None,
    link: Callable[[Any], object] | None = None,
    **choices: Any,
) -> Study:
    """Run the same items through many solvers, and judge each by the policies that it returns.

    A run is one item from one start, or with one seed. docs/reference/solvers.md describes the suites, the columns
    and how a run is timed and judged.

    Args:
        items: A file, a DataFrame, an Item or a list of Items. Without it or `suites`, every suite is run.
        suites: The names of the built-in sets of items to run.
        solvers: Names, or subclasses or instances of `Solver`. By default, every listed one that is installed.
        solver_options: Each solver's own options, under its name.
        output: A folder to write the study into.
        rename: Maps the table's headings to our names.
        time_unit: The unit of time of the items, such as "day".
        customize: Edits each item's Pyomo model, as for `solve`.
        variations: Your own subclasses of `Variation`.
        shared_space: Makes the items one plan, within this much space.
        shared_budget: Makes the items one plan, within this budget for one order of each.
        rules: Rules that make the items one plan, as for `solve_table`.
        link: A function that links the items in Pyomo, as for `solve_table`.
        **choices: The design of the study. `count` is the items in each synthetic suite, and `seed` draws them and
            every other random number. `random_starts` is a local solver's starts besides the default one, and
            `seeds` the runs of a random solver. `budget` caps the evaluations of a run, and `time_limit` the seconds
            of a regime. `scaling` is "on", "off" or "both". `repeats` is the timed calls of a quick solve,
            `tolerance` the error that still counts as solved, and `jobs` the solvers that run at once.

    Returns:
        A study with the tables `runs`, `ranking`, `history` and `items`, the dict `record`, and `save(folder)`.

    Examples:
        >>> from formulations import Item
        >>> study = compare(Item.example(), solvers=["slsqp"], random_starts=0)
        >>> study.runs[["solver", "status"]].values.tolist()
        [['slsqp', 'solved']]
    """
    for name in sorted(choices.keys() - {entry.name for entry in fields(Design)}):
        raise InputError(f"compare has no option {name!r}")
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    edits = Edits(Linking(shared_space, shared_budget, link=link), rules, customize)
    return run_study(
        items,
        suites,
        solvers,
        solver_options or {},
        output,
        Design(**choices),
        reading,
        edits,
    )


def run_study(
    items: Any,
    suites: Sequence[str] | str | None,
    solvers: Any,
    solver_options: Mapping[str, Mapping[str, Any]],
    output: str | Path | None,
    design: Design,
    reading: ReadOptions,
    edits: Edits,
    *,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> Study:
    """Run a study whose options have been read, and write it to `output` if that is given."""
    guards = _guards(solvers, solver_options, design)
    if items is None and (
        edits.linking.links_rows() or edits.has_rules or edits.customize or reading.schema.own
    ):
        raise InputError(
            "a shared limit, a rule, a link, customize or a variation of your own needs items of your own"
        )
    if (edits.customize or edits.has_rules or edits.linking.link) and suites is not None:
        raise InputError(
            "customize, rules and link edit only items of your own, so compare on the suites apart"
        )
    names = _listed(suites) if suites is not None else SUITE_NAMES if items is None else ()
    if items is None:
        reading.warn_without_table(warn)
    if design.count != Design.count and not set(names) - {"paper"}:
        warn("count is not used, as it sets the size of the synthetic suites and none is run")
    with np.errstate(all="ignore"):
        cases = [] if items is None else _users_cases(items, reading, edits, warn)
        for name in dict.fromkeys(names):
            cases += _suite_cases(name, design, warn)
        tasks = [task for case in cases if case.may_have_optimum for task in tasks_for(case, design)]
        record = folder.describe(design, [guard.solver for guard in guards], cases)
    # items.csv alone would not repeat such a study.
    functions = {"customize": edits.customize, "link": edits.linking.link}
    record |= {name: getattr(each, "__qualname__", repr(each)) for name, each in functions.items() if each}
    if not tasks:
        raise InputError(
            f"no item to compare on. {left_out_text(record['left_out']) if cases else ''}".strip()
        )
    if record["left_out"]:
        warn(left_out_text(record["left_out"]))
    if record["outside_box"]:
        warn(outside_box_text(record["outside_box"]))
    if design.seeds > 1 and not any(guard.solver.samples_box for guard in guards):
        warn("seeds is not used, as none of these solvers is random")
    for guard in guards:
        try:
            guard.check_options()
        finally:
            guard.close()
    if output is not None:
        folder.prepare(Path(output), str(items) if isinstance(items, str | os.PathLike) else None)

    with progress_bar(
        sum(len(tasks_of(guard.solver, tasks, design.seeds)) for guard in guards), progress
    ) as advance:
        runs = run_all(guards, tasks, design, advance)
    with np.errstate(all="ignore"):
        judged = judge(runs, design.tolerance)
        history = history_of(runs, judged, design.tolerance)
    uncounted = judged.dropna(subset="seconds").groupby("solver", sort=False).evaluations.count() == 0
    if design.budget and uncounted.any():
        warn(
            f"the budget does not hold for {', '.join(uncounted.index[uncounted])}, whose evaluations we cannot count"
        )
    study = Study(judged, pd.DataFrame([line for case in cases for line in _inputs(case)]), record, history)
    if output is not None:
        folder.save(Path(output), study.runs, study.items, record, history, warn)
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


def _suite_cases(name: str, design: Design, warn: Warn) -> list[Case]:
    if name not in PLAN_SIZES:
        items = suite_items(name, design.count, design.seed)
        return [ItemCase.of(name, at, item) for at, item in enumerate(items, 1)]
    tables = (
        read_linked_table(items, ReadOptions(), Options(), Linking(), warn, rules=rules)
        for items, rules in suite_plans(name, design.count, design.seed)
    )
    return [
        PlanCase.of(name, at, table, _table_rows(table, with_own=True)) for at, table in enumerate(tables, 1)
    ]


def _users_cases(source: Any, reading: ReadOptions, edits: Edits, warn: Warn) -> list[Case]:
    name = "items"
    if isinstance(source, str | os.PathLike):
        name = Path(source).name.encode(errors="replace").decode()
        name = f"{name} (file)" if name in SUITE_NAMES else name
    elif not (isinstance(source, pd.DataFrame) or edits.has_rules or edits.linking.links_rows()):
        # Items in a list need not share their variations, as the rows of a table do.
        items = item_list(source, reading, warn).items
        return [ItemCase.of(name, at, item, edits.customize) for at, item in enumerate(items, 1)]
    options = Options(customize=edits.customize, variations=reading.schema.own)
    table = read_linked_table(source, reading, options, edits.linking, warn, rules=edits.rules)
    if table.linking.links_rows([*table.cells, *table.problem.columns]):
        return [PlanCase.of(name, 1, table, _table_rows(table, with_own=True))]
    solved = zip(_table_rows(table, with_own=edits.has_rules), table.problem.solve_each(), strict=True)
    return [ItemCase.of_solution(name, at, row, solution) for at, (row, solution) in enumerate(solved, 1)]


def _table_rows(table: LinkedTable, with_own: bool) -> list[dict[str, Any]]:
    """Return each row's inputs for items.csv; `with_own` adds the user's own columns, which rules may read."""
    schema = schema_for([each for each in table.problem.options.variations if not each.only_restricts])
    columns = {name: column for name, column in table.problem.columns.items() if name in schema.inputs}
    if with_own:
        own = {name: cells for name, cells in table.cells.items() if not schema.named(str(name))}
        columns |= {
            f"own_{name}" if name in ("suite", "item") else name: cells for name, cells in own.items()
        }
    return pd.DataFrame(columns).assign(**table.linking.limits).to_dict("records")


def _inputs(case: Case) -> Iterator[dict[str, Any]]:
    for row in case.inputs:
        curve = {CURVE_INPUT: curve_for(row.get(CURVE_INPUT) or DEFAULT_CURVE).name}
        yield {"suite": case.suite, "item": case.number, **row, **curve}
