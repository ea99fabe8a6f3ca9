"""`perishopt batch`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from runners.cli.flags import (
    CrossCheckFlag,
    ItemFlags,
    SolverFlag,
    SolverOptionFlag,
    parse_solver_options,
    with_item_flags,
)
from runners.options import DEFAULT_SOLVER, Options


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class PercentReading(StrEnum):
    HUNDREDTHS = "hundredths"
    AS_IS = "as-is"


def _reading(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Reading the file")


def _running(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, **settings, rich_help_panel="Large runs")


_ITEMS = typer.Argument(metavar="[ITEMS]", help="CSV, .xlsx, Parquet or JSON Lines; - for standard input.")
_OUTPUT = typer.Option(
    "--output", "-o", metavar="OUT", help="A .csv, .tsv, .xlsx, .parquet or .jsonl file; else CSV is printed."
)
_VARY = typer.Option(
    metavar="NAME=VALUES", help="Cross every row with A,B,C or START:STOP:COUNT; may be repeated."
)
_SPACE = typer.Option(metavar="X", help="Most space for all rows' peak stock together.")
_BUDGET = typer.Option(metavar="X", help="Most money for one order of every row together.")
_JOBS = _running("--jobs", "-j", metavar="N", min=1, help="Processes; by default as many as pay off.")
_SCHEDULER = _running(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
_RESUME = _running("--resume", help="Continue an interrupted run with the same input, flags and -o.")


@with_item_flags
def batch(
    item_flags: ItemFlags,
    items: Annotated[str | None, _ITEMS] = None,
    output: Annotated[str | None, _OUTPUT] = None,
    vary: Annotated[list[str] | None, _VARY] = None,
    shared_space: Annotated[float | None, _SPACE] = None,
    shared_budget: Annotated[float | None, _BUDGET] = None,
    solver: SolverFlag = DEFAULT_SOLVER,
    solver_option: SolverOptionFlag = None,
    cross_check: CrossCheckFlag = True,
    jobs: Annotated[int | None, _JOBS] = None,
    scheduler: Annotated[str | None, _SCHEDULER] = None,
    resume: Annotated[bool, _RESUME] = False,
    decimal: Annotated[
        DecimalMark | None, _reading("The decimal mark, if the file does not show it.")
    ] = None,
    percent: Annotated[PercentReading | None, _reading("Whether 8 under a heading with % is 0.08.")] = None,
    delimiter: Annotated[
        str | None, _reading("What separates the cells: a character, or tab.", "CHAR")
    ] = None,
    encoding: Annotated[str | None, _reading("The text encoding, such as cp1250.", "NAME")] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.", "NAME")] = None,
) -> None:
    """Solve every row of a file. An item flag fills a column that the file lacks."""
    from runners.batch.run import Request, run_batch
    from runners.batch.shared import Shared
    from runners.tables.cells import ReadOptions

    request = Request(
        source=items,
        output=None if output in (None, "-") else Path(output),
        reading=ReadOptions(encoding, delimiter, decimal and decimal.value, percent and percent.value, sheet),
        example=item_flags.example,
        flags=item_flags.values,
        vary=vary or (),
        options=Options(solver, parse_solver_options(solver_option), cross_check),
        shared=Shared(shared_space, shared_budget),
        jobs=jobs,
        scheduler=scheduler,
        resume=resume,
    )
    if run_batch(request).unanswered:
        raise typer.Exit(1)
