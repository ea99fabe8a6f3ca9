"""The command `perishopt export`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from formulations import InputError
from runners.cli.flags import (
    ItemFlags,
    RuleFlag,
    RulesFlag,
    number,
    rule_sources,
    with_item_flags,
    with_reading_flags,
)
from runners.cli.variation_files import CustomizeFlag, LinkFlag, load_customize, load_link
from runners.phrases import counted

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions

_ITEMS = typer.Argument(metavar="ITEMS", help="A file of items, as for batch; or give one item by flags.")
_OUTPUT = typer.Option("--output", "-o", metavar="FOLDER", help="For the instances and instances.csv.")
_FORMAT = typer.Option("--format", metavar="nl|gms|bar", help="For AMPL's solvers, GAMS or BARON.")
_SPACE = typer.Option(
    metavar="X", parser=number, help="Write one instance, in which all rows share this space."
)
_BUDGET = typer.Option(
    metavar="X", parser=number, help="Write one instance, in which all rows share this budget."
)


@with_item_flags
@with_reading_flags
def export(
    item_flags: ItemFlags,
    reading: "ReadOptions",
    output: Annotated[Path, _OUTPUT],
    items: Annotated[str | None, _ITEMS] = None,
    file_format: Annotated[str, _FORMAT] = "nl",
    shared_space: Annotated[float | None, _SPACE] = None,
    shared_budget: Annotated[float | None, _BUDGET] = None,
    customize: CustomizeFlag = None,
    rules: RulesFlag = None,
    rule: RuleFlag = None,
    link: LinkFlag = None,
) -> None:
    """Write each row's regimes, or one linked plan, as instances for any other solver."""
    from runners.io.item_lists import read_linked_table
    from runners.io.tables.sources import print_warning
    from runners.options import Options
    from runners.plans import Linking
    from runners.solvers.exporting.export import INDEX, write_instances

    if items is None and not (item_flags.example or item_flags.values):
        raise InputError("give a file of items, - for standard input, or --example")
    if items is not None and item_flags.example:
        raise InputError(
            "give either a file of items or --example; a flag fills a column that the file lacks"
        )
    reading = replace(reading, schema=item_flags.schema)
    source = item_flags.item() if items is None else items
    table = read_linked_table(
        source,
        reading,
        Options(customize=load_customize(customize), variations=reading.schema.own),
        Linking(shared_space, shared_budget, link=load_link(link)),
        print_warning,
        rules=rule_sources(rules, rule),
        fill=item_flags.values if items else None,
    )
    index, refused = write_instances(table, output, file_format, items, progress=True)
    count = counted(len(index), "instance")
    print(f"perishopt: wrote {count} and {INDEX} to {output}", file=sys.stderr)
    if refused:
        raise typer.Exit(1)
