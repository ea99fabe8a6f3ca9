"""The command `perishopt sensitivity`."""

from typing import Annotated

import typer

from formulations import InputError
from runners.cli.flags import ItemFlags, output_path, with_item_flags
from runners.cli.variation_files import CustomizeFlag, load_customize

_PAPER_STEPS = "-50,-25,25,50"
_STEPS = typer.Option(metavar="A,B,C", help="The changes, in per cent.")
_PARAMETERS = typer.Option(
    metavar="A,B,C", help="The parameters or limits to change; by default all parameters."
)
_ELASTICITIES = typer.Option("--elasticities", help="Give only the elasticities.")
_CURVATURE = typer.Option(
    "--curvature", help="Give only the eigenvalues of the reduced Hessian at the optimum."
)
_CSV = typer.Option("--csv", help="Print the changes, or with --elasticities those, as CSV.")
_OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="OUT",
    help="Write that table to a .csv, .tsv, .xlsx, .parquet, .jsonl or .tex file.",
)


@with_item_flags
def sensitivity(
    item_flags: ItemFlags,
    steps: Annotated[str, _STEPS] = _PAPER_STEPS,
    parameters: Annotated[str | None, _PARAMETERS] = None,
    elasticities: Annotated[bool, _ELASTICITIES] = False,
    curvature: Annotated[bool, _CURVATURE] = False,
    as_csv: Annotated[bool, _CSV] = False,
    output: Annotated[str | None, _OUTPUT] = None,
    customize: CustomizeFlag = None,
) -> None:
    """Show how the best policy moves with each parameter, and what misjudging one costs."""
    item, percents, edit = item_flags.item(), _parse_steps(steps), load_customize(customize)
    path = output_path(output)
    as_latex = path is not None and path.suffix.lower() == ".tex"
    if as_latex and as_csv:
        raise InputError(f"--csv asks for CSV, and {output} for LaTeX; give one of them")
    if curvature and (elasticities or parameters is not None or steps != _PAPER_STEPS):
        raise InputError(
            "--curvature changes no parameter, so it takes no --steps, --parameters or --elasticities"
        )

    import pandas as pd

    from runners.analysis.curvature import curvature as test_optimum
    from runners.analysis.curvature import describe_curvature
    from runners.analysis.pages.wording import for_terminal, verdict
    from runners.analysis.sensitivity import (
        choose_parameters,
        describe_changes,
        describe_elasticities,
        find_elasticities,
        typeset_study,
    )
    from runners.analysis.sensitivity import sensitivity as study_item
    from runners.io.tables.files import open_output
    from runners.io.tables.sources import print_warning
    from runners.io.tables.writers import format_of, write_frame
    from runners.results import UNANSWERED
    from runners.solving import solve

    if not as_latex:
        try:
            format_of(path)
        except InputError as error:
            raise InputError(str(error).replace("end it in", "end it in .tex,")) from None
    if as_csv and path is not None and format_of(path) != format_of(None):
        print_warning(f"--csv is not used, as the name {output} asks for another format")
    if elasticities and steps != _PAPER_STEPS:
        print_warning("--steps is not used, as elasticities are measured over a change of 0.001%")

    names = None if parameters is None else parameters.split(",")
    if curvature:
        test = test_optimum(item, customize=edit)
        table = pd.DataFrame({"eigenvalue": list(test.eigenvalues)}, dtype=float)
        words = shown = describe_curvature(test, item)
        base, statuses = None, []
    elif elasticities:
        names = choose_parameters(item, names)
        base = solve(item, customize=edit)
        slopes = find_elasticities(base, names, edit)
        table, statuses = slopes.reset_index(), [base.status]
        words = shown = describe_elasticities(base, slopes)
    else:
        study = study_item(item, steps=percents, parameters=names, customize=edit)
        base, table, words = study.base, study.table, describe_changes(study.base, study.table)
        statuses = [base.status, *table.status]
        shown = [*words, *describe_elasticities(base, study.elasticities)]
    if base and base.status != "optimal":
        print_warning(f"the item as given has no optimum. {verdict(base)}")

    if as_latex:
        with open_output(path) as file:
            file.write(typeset_study(item, words).encode())
    elif as_csv or output is not None:
        write_frame(path, table)
    else:
        print(for_terminal(shown))
    if any(status in UNANSWERED for status in statuses):
        raise typer.Exit(1)


def _parse_steps(text: str) -> list[float]:
    try:
        return [float(step.strip().removesuffix("%").replace("−", "-")) for step in text.split(",")]
    except ValueError:
        raise InputError(f"--steps takes changes in per cent, such as -10,10, not {text!r}") from None
