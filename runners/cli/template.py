"""`perishopt template`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from formulations import InputError, Item
from formulations.inputs import CURVE_INPUT, INPUTS
from formulations.limits import LIMITS

_OUTPUT = typer.Option(
    "--output", "-o", metavar="OUT", help="A new file, such as items.xlsx; else CSV is printed."
)
_LIMITS = typer.Option("--limits/--no-limits", help="Include an empty column for every limit.")


def template(output: Annotated[str | None, _OUTPUT] = None, limits: Annotated[bool, _LIMITS] = True) -> None:
    """Write a starter file for `batch`, with the paper's item as its one row."""
    import numpy as np

    from runners.tables.number_text import Numbers
    from runners.tables.output import is_stream, open_output
    from runners.tables.writers import format_of

    path = None if output in (None, "-") else Path(output)
    if path and not is_stream(path) and path.is_file():
        raise InputError(f"{path} exists already; choose another name, or remove it first")
    example = Item.example().to_dict()
    columns: dict[str, Any] = {"name": ["example"], CURVE_INPUT: [example[CURVE_INPUT]]}
    for name in INPUTS:
        if limits or name not in LIMITS:
            columns[name] = Numbers(np.array([example.get(name, np.nan)]))
    output_format = format_of(path)
    with open_output(path) as file:
        output_format.write(file, list(columns), [output_format.encode(columns)])
