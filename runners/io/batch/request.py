"""What `perishopt batch` was asked for, and what it refuses or warns of before any row is solved."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from formulations import InputError, Item
from formulations.inputs import CURVE_INPUT, label
from runners.io.batch.shared import Shared
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table
from runners.io.tables.grid import GridAxis, flag_axes, parse_vary
from runners.io.tables.inspection import MissingInputsError, lay_out
from runners.io.tables.layout import Layout
from runners.io.tables.needs import DELIVERY_DAYS, RANDOM_DEMAND_INPUTS, is_shop_sheet
from runners.io.tables.output import is_stream, refuse_same_file
from runners.io.tables.records import allowing_for_customize
from runners.io.tables.sources import print_warning
from runners.options import Options

_EXAMPLE = "the example"
#: Without any of these, a shop would order all the time.
_LIMITING_ORDERS = ("order_cost", "fixed_cycle", "min_cycle", "cycle_step", "min_order", DELIVERY_DAYS)


@dataclass(frozen=True)
class Request:
    source: str | None
    output: Path | None
    reading: ReadOptions
    example: bool
    #: The item flags, by input.
    flags: Mapping[str, str]
    vary: Sequence[str]
    options: Options
    shared: Shared
    jobs: int | None
    scheduler: str | None
    resume: bool
    simulate: bool


def check_flags(request: Request) -> None:
    if request.source is None and not (request.example or request.flags):
        raise InputError("give a file of items, - for standard input, or --example")
    if request.source is not None:
        refuse_same_file(request.source, request.output)
    else:
        request.reading.warn_without_table(print_warning)
    used = {
        "--resume": request.resume,
        "--scheduler": request.scheduler,
        "--vary": request.vary,
        "--prove": request.options.prove,
    }
    for flag, is_used in used.items():
        if is_used and request.shared.limits:
            raise InputError(f"{flag} cannot be used with a shared limit, which makes one plan of all rows")
    if request.resume and request.options.customize:
        raise InputError("--resume cannot be used with --customize, whose rows are written only at the end")
    if request.jobs and request.scheduler:
        raise InputError("--jobs cannot be used with --scheduler; the cluster has its own workers")
    if request.resume and is_stream(request.output):
        raise InputError("--resume needs the output file of the interrupted run; give it with -o")


def command_line_axes(request: Request) -> tuple[list[GridAxis], list[GridAxis]]:
    schema = request.reading.schema
    vary = parse_vary(request.vary, schema)
    for axis in vary:
        if axis.name in request.flags:
            raise InputError(f"{label(axis.name)} is given both as a flag and in --vary")
    example = Item.example().to_dict() if request.example else {}
    stated = {
        name: value
        for name, value in example.items()
        if name != CURVE_INPUT and value != schema.inputs[name].default
    }
    axes = [*flag_axes(stated, schema, _EXAMPLE), *flag_axes(request.flags, schema)]
    return list({axis.name: axis for axis in axes}.values()), vary


def run_layout(request: Request, table: Table, fill: list[GridAxis], vary: list[GridAxis]) -> Layout:
    warn = allowing_for_customize(print_warning) if request.options.customize else print_warning
    try:
        layout = lay_out(table, request.reading, warn, fill, vary)
    except MissingInputsError as error:
        if request.source is not None:
            raise
        missing = ", ".join(map(label, error.names))
        raise InputError(f"missing {missing}; give a file of items, a flag for each, or --example") from None
    for name in request.flags:
        if name in layout.inputs:
            print_warning(
                f"the flag for {label(name)} is ignored, as {table.name} has that column; "
                f"--vary {name}={request.flags[name]} overrides a column"
            )
    if is_shop_sheet(layout.input_names) and not set(_LIMITING_ORDERS) & set(layout.input_names):
        print_warning(
            "nothing says how often an order can come; give --delivery-days, or --order-cost, the cost of one "
            "delivery, or --fixed-cycle, the time between deliveries, as a flag or a column"
        )
    if request.simulate and not RANDOM_DEMAND_INPUTS & set(layout.input_names):
        raise InputError(
            "--simulate runs a shop whose demand is random, so give demand_sd as a column or a flag; "
            "for the paper's noise_sd, use `perishopt simulate`"
        )
    borrowed = [axis.name for axis in layout.axes if axis.origin == _EXAMPLE]
    if borrowed and request.source is not None:
        print_warning(
            f"these come from the paper's example, and say nothing of your items: {', '.join(borrowed)}"
        )
    return layout


def identity(request: Request, path: Path | None) -> dict[str, Any]:
    """Everything that the output depends on, under the names that a refusal uses."""
    digest = None
    if path is not None:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {
        "input": digest,
        "reading flags": vars(request.reading) | {"schema": None},
        "item flags": [request.example, dict(request.flags)],
        "grid": list(request.vary),
        "solver flags": vars(request.options) | {"variations": None, "simulate": request.simulate},
        # The name of a variation's module holds a digest of its file.
        "variations": [repr(type(each)) for each in request.options.variations],
        "version of perishopt": [version("perishopt"), sizes.CHUNK_ROWS],
    }
