"""The command `perishopt equations`."""

from typing import Annotated

import typer

from formulations import InputError
from runners.cli.flags import ItemFlags, output_path, with_item_flags
from runners.cli.variation_files import CustomizeFlag, load_customize

_OUTPUT = typer.Option("--output", "-o", metavar="FILE.tex", help="By default, standard output.")


@with_item_flags
def equations(
    item_flags: ItemFlags, output: Annotated[str, _OUTPUT] = "-", customize: CustomizeFlag = None
) -> None:
    """Write an item's model as LaTeX: the notation, the objective, the constraints and each named part."""
    item = item_flags.item()

    from runners.analysis.typesetting.equations import equations as model_as_latex
    from runners.io.tables.files import is_stream, open_output

    path = output_path(output)
    # A slip such as `-o mine.py` must not overwrite the model itself.
    if path and not is_stream(path) and path.suffix.lower() != ".tex":
        raise InputError(f"the equations are LaTeX, so end the file's name in .tex, not as in {output!r}")
    text = model_as_latex(item, customize=load_customize(customize))
    with open_output(path) as file:
        file.write(text.encode())
