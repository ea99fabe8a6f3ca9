"""`perishopt batch`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runners.cli.flags import (
    CrossCheckFlag,
    ItemFlags,
    OutputFlag,
    ProveFlag,
    ProveSecondsFlag,
    RuleFlag,
    RulesFlag,
    SimulationFlag,
    SolverFlag,
    SolverOptionFlag,
    StartsFlag,
    number,
    output_path,
    parse_solver_options,
    proof_options,
    rule_sources,
    with_item_flags,
    with_reading_flags,
)
from runners.cli.help_groups import LARGE, LINKS
from runners.cli.variation_files import CustomizeFlag, LinkFlag, load_customize, load_link
from runners.options import DEFAULT_SOLVER, Options

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions


def _running(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, **settings, rich_help_panel=LARGE)


def _linking(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, **settings, rich_help_panel=LINKS)


_ITEMS = typer.Argument(metavar="ITEMS", help="CSV, a workbook, Parquet or JSON; - for standard input.")
_VARY = typer.Option(
    metavar="NAME=VALUES",
    help="Cross every row with A,B,C or START:STOP:COUNT; may be repeated. NAME_factor multiplies.",
)
_SCENARIOS = typer.Option(metavar="FILE", help="Solve every row in each of these named sets of changes.")
_MONEY = typer.Option("--money", help="Add the revenue and each cost as columns.")
_SPACE = _linking(metavar="X", parser=number, help="Most space for all rows' peak stock together.")
_BUDGET = _linking(metavar="X", parser=number, help="Most money for one order of every row together.")
_COMMIT = _linking(
    metavar="NAMES", help="Decisions that are the same in every scenario, such as price, or all."
)
_CRITERION = _linking(
    metavar="NAME", help="What --commit maximises: mean (the default), worst, cvar:0.3 or regret."
)
_SIMULATE = typer.Option("--simulate", help="Add simulated_profit for each shop, also with --no-simulation.")
_JOBS = _running("--jobs", "-j", metavar="N", min=1, help="Processes; by default as many as pay off.")
_SCHEDULER = _running(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
_RESUME = _running("--resume", help="Continue an interrupted run with the same input, flags and -o.")


@with_item_flags
@with_reading_flags
def batch(
    item_flags: ItemFlags,
    reading: "ReadOptions",
    items: Annotated[str | None, _ITEMS] = None,
    output: OutputFlag = None,
    vary: Annotated[list[str] | None, _VARY] = None,
    scenarios: Annotated[str | None, _SCENARIOS] = None,
    rules: RulesFlag = None,
    rule: RuleFlag = None,
    money: Annotated[bool, _MONEY] = False,
    link: LinkFlag = None,
    commit: Annotated[str | None, _COMMIT] = None,
    criterion: Annotated[str | None, _CRITERION] = None,
    shared_space: Annotated[float | None, _SPACE] = None,
    shared_budget: Annotated[float | None, _BUDGET] = None,
    solver: SolverFlag = DEFAULT_SOLVER,
    solver_option: SolverOptionFlag = None,
    starts: StartsFlag = None,
    cross_check: CrossCheckFlag = True,
    simulation: SimulationFlag = True,
    simulate: Annotated[bool, _SIMULATE] = False,
    prove: ProveFlag = False,
    prove_seconds: ProveSecondsFlag = None,
    customize: CustomizeFlag = None,
    jobs: Annotated[int | None, _JOBS] = None,
    scheduler: Annotated[str | None, _SCHEDULER] = None,
    resume: Annotated[bool, _RESUME] = False,
) -> None:
    """Solve every row of a file. An item flag fills a column that the file lacks."""
    from runners.io.batch.run import Request, run_batch
    from runners.plans import Linking

    request = Request(
        source=items,
        output=output_path(output),
        reading=replace(reading, schema=item_flags.schema),
        example=item_flags.example,
        flags=item_flags.values,
        vary=vary or (),
        options=Options(
            solver,
            parse_solver_options(solver_option),
            cross_check,
            load_customize(customize),
            variations=item_flags.schema.own,
            starts=starts,
            simulation=simulation,
            money=money,
            **proof_options(prove, prove_seconds),
        ),
        shared=Linking(
            shared_space, shared_budget, link=load_link(link), commit=commit or (), criterion=criterion
        ),
        rules=rule_sources(rules, rule),
        scenarios=scenarios,
        jobs=jobs,
        scheduler=scheduler,
        resume=resume,
        simulate=simulate,
    )
    if run_batch(request).unanswered:
        raise typer.Exit(1)
