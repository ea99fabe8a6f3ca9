"""Define the commands `compare` and `solvers`."""

import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formulations import InputError
from runners.cli.flags import (
    RuleFlag,
    RulesFlag,
    VariationFlag,
    number,
    parse_solver_options,
    rule_sources,
    with_reading_flags,
)
from runners.cli.variation_files import CustomizeFlag, LinkFlag, load_customize, load_link, load_schema
from runners.extras import install_hint
from runners.solvers.comparison.design import SUITE_NAMES, Design
from runners.solvers.registry import SOLVERS, make_solver, version_of

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions


def _method(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Method")


_ITEMS = typer.Argument(metavar="[ITEMS]", help="A file of items, as for batch; without one, the suites.")
_SOLVERS = typer.Option(
    "--solvers", metavar="A,B", help="By default, all installed; see `perishopt solvers`."
)
_SUITES = typer.Option(metavar="A,B", help=f"Any of {', '.join(SUITE_NAMES)}.")
_OUTPUT = typer.Option("--output", "-o", metavar="FOLDER", help="For runs.csv, report.html and the rest.")
_OPTION = typer.Option(metavar="SOLVER.NAME=VALUE", help="An option for one solver; may be repeated.")
_SPACE = typer.Option(metavar="X", parser=number, help="Make ITEMS one joint plan, with this much space.")
_BUDGET = typer.Option(metavar="X", parser=number, help="Make ITEMS one joint plan, with this budget.")


@with_reading_flags
def compare(
    reading: "ReadOptions",
    items: Annotated[str | None, _ITEMS] = None,
    names: Annotated[str | None, _SOLVERS] = None,
    suites: Annotated[str | None, _SUITES] = None,
    output: Annotated[Path | None, _OUTPUT] = None,
    solver_option: Annotated[list[str] | None, _OPTION] = None,
    shared_space: Annotated[float | None, _SPACE] = None,
    shared_budget: Annotated[float | None, _BUDGET] = None,
    variation: VariationFlag = None,
    customize: CustomizeFlag = None,
    rules: RulesFlag = None,
    rule: RuleFlag = None,
    link: LinkFlag = None,
    count: Annotated[int, _method("N", "Items in each synthetic suite.")] = Design.count,
    seed: Annotated[int, _method("N", "For the suites, the starts and the random solvers.")] = Design.seed,
    random_starts: Annotated[int, _method("N", "Besides the default start.")] = Design.random_starts,
    scaling: Annotated[str, _method("on|off|both", "Our scaling of each problem.")] = Design.scaling,
    repeats: Annotated[int, _method("N", "Timed calls, after a warm-up.")] = Design.repeats,
    time_limit: Annotated[float, _method("SECONDS", "For one regime, or one plan.")] = Design.time_limit,
    tolerance: Annotated[float, _method("X", "On profit and limits, relative.")] = Design.tolerance,
    jobs: Annotated[int, _method("N", "Solvers at a time; 1 gives the steadiest times.")] = Design.jobs,
    seeds: Annotated[int, _method("N", "Runs of each random solver on each item.")] = Design.seeds,
    budget: Annotated[int | None, _method("N", "The most evaluations in one run.")] = Design.budget,
) -> None:
    """Run the same items through many solvers, and say which is right and at what cost."""
    from runners.analysis.pages.wording import for_terminal
    from runners.io.tables.sources import print_warning
    from runners.plans import Linking
    from runners.solvers.comparison import study, summary
    from runners.solvers.comparison.report import BOX_NOTE

    design = Design(
        count=count,
        seed=seed,
        random_starts=random_starts,
        scaling=scaling,
        repeats=repeats,
        time_limit=time_limit,
        tolerance=tolerance,
        jobs=jobs,
        seeds=seeds,
        budget=budget,
    )
    options = _options_by_solver(solver_option, names)
    reading = replace(reading, schema=load_schema(variation))
    linking = Linking(shared_space, shared_budget, link=load_link(link))
    runs = study.run_study(
        items,
        suites,
        names,
        options,
        output,
        design,
        reading,
        study.Edits(linking, rule_sources(rules, rule) or None, load_customize(customize)),
        progress=True,
        warn=print_warning,
    ).runs
    tables = [
        *summary.ranking_tables(runs),
        *(summary.suite_tables(runs) if runs.suite.nunique() > 1 else ()),
        *summary.size_tables(runs),
    ]
    checks = list(summary.proof_checks(runs, tolerance))
    notes = [summary.LEGEND, *checks, *([BOX_NOTE] if checks else [])]
    print(for_terminal([*tables, *(textwrap.fill(note, 80) for note in notes)]), flush=True)
    if output is not None:
        print(f"perishopt: wrote the study to {output}", file=sys.stderr)


def solvers() -> None:
    """List the solvers: which are installed, what each can do, and how to get the rest."""
    from runners.analysis.pages.page import TextTable
    from runners.analysis.pages.wording import for_terminal

    entries = SOLVERS.values()
    rows = [
        [entry.name, entry.method, entry.finds, entry.uses, "yes" if entry.takes_limits else "no"]
        + [version_of(make_solver(entry.name)) if entry.installed else "no"]
        for entry in entries
    ]
    header = ["Name", "Method", "Optimum", "Uses", "Limits", "Installed"]
    print(for_terminal([TextTable(header, rows, text_columns=range(len(header)))]), end="\n\n")
    if missing := [entry.name for entry in entries if not entry.installed]:
        print(f"To get {', '.join(missing)}, {install_hint('all')}")
    print("pyomo:NAME is any solver that Pyomo can run; `pyomo help --solvers` lists them.")
    print("niapy:NAME is any algorithm of NiaPy, by the name of its class, such as niapy:BatAlgorithm.")
    print("FILE.py:Class or module:Class is your own subclass of perishopt.Solver.")


def _options_by_solver(pairs: list[str] | None, names: str | None) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for key, value in parse_solver_options(pairs).items():
        # Either name may hold dots, so try the names that were given before the first dot.
        given = [name for name in map(str.strip, (names or "").split(",")) if key.startswith(f"{name}.")]
        solver = max(given, key=len, default=key.partition(".")[0])
        if len(key) <= len(solver) + 1:
            raise InputError(
                f"--solver-option takes SOLVER.NAME=VALUE here, as in ipopt.tol=1e-6, not {key!r}"
            )
        options.setdefault(solver, {})[key[len(solver) + 1 :]] = value
    return options
