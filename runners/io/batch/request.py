"""What `perishopt batch` was asked for, and what it refuses or warns of before any row is solved."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from formulations import InputError, Item
from formulations.inputs import CURVE_INPUT, label
from formulations.variations.random_demand import may_have_random_demand
from runners.io.batch.job import Job, prepare_job
from runners.io.tables import sizes
from runners.io.tables.cells import ReadOptions, Table
from runners.io.tables.changes import GridAxis, flag_axes
from runners.io.tables.files import STANDARD_STREAM, is_stream, refuse_same_file
from runners.io.tables.inspection import MissingInputsError
from runners.io.tables.needs import DELIVERY_DAYS, is_shop_sheet
from runners.io.tables.sources import print_warning
from runners.options import Options
from runners.plans import Linking

_EXAMPLE = "the example"
#: Without any of these, a shop would order all the time.
_LIMITING_ORDERS = ("order_cost", "fixed_cycle", "min_cycle", "cycle_step", "min_order", DELIVERY_DAYS)


@dataclass(frozen=True)
class Request:
    """The flags of one `perishopt batch`."""

    #: The file of items, or None where the flags describe the only item.
    source: str | None
    #: None stands for standard output.
    output: Path | None
    reading: ReadOptions
    example: bool
    #: The item flags as typed, by input.
    flags: Mapping[str, str]
    vary: Sequence[str]
    options: Options
    shared: Linking
    jobs: int | None
    scheduler: str | None
    resume: bool
    simulate: bool
    #: The files of rules, as paths, and the rules that were typed, as texts.
    rules: Sequence[Path | str] = ()
    scenarios: str | None = None


def check_flags(request: Request) -> None:
    """Refuse the flags that do not go together, before any file is read."""
    if request.source is None and not (request.example or request.flags):
        raise InputError("give a file of items, - for standard input, or --example")
    if request.source is None:
        request.reading.warn_without_table(print_warning)
    files = [
        request.source,
        request.scenarios,
        *(str(each) for each in request.rules if isinstance(each, Path)),
    ]
    if files.count(STANDARD_STREAM) > 1:
        raise InputError("only one file can come from standard input")
    for file in filter(None, files):
        refuse_same_file(file, request.output)
    if request.resume and request.options.customize:
        raise InputError("--resume cannot be used with --customize, whose rows are written only at the end")
    if request.jobs and request.scheduler:
        raise InputError("--jobs cannot be used with --scheduler; the cluster has its own workers")
    if request.resume and is_stream(request.output):
        raise InputError("--resume needs the output file of the interrupted run; give it with -o")


def _fill_axes(request: Request) -> list[GridAxis]:
    """Return the values with which `--example` and the item flags fill the columns that the table lacks."""
    schema = request.reading.schema
    example = Item.example().to_dict() if request.example else {}
    stated = {
        name: value
        for name, value in example.items()
        if name != CURVE_INPUT and value != schema.inputs[name].default
    }
    axes = [*flag_axes(stated, schema, _EXAMPLE), *flag_axes(request.flags, schema)]
    return list({axis.name: axis for axis in axes}.values())


def job_for(request: Request, table: Table) -> Job:
    """Prepare the table as the flags ask, and warn of each flag that will not do what it seems to."""
    try:
        job = prepare_job(
            table,
            request.reading,
            request.options,
            request.shared,
            print_warning,
            rules=list(request.rules) or None,
            scenarios=request.scenarios,
            fill=_fill_axes(request),
            vary=request.vary,
        )
    except MissingInputsError as error:
        if request.source is not None:
            raise
        missing = ", ".join(map(label, error.names))
        raise InputError(f"missing {missing}; give a file of items, a flag for each, or --example") from None
    layout = job.layout
    if request.resume and layout.is_linked:
        raise InputError(
            "--resume cannot be used with a shared limit or other link, which makes one plan of the rows"
        )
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
    if request.simulate and not may_have_random_demand(layout.input_names):
        raise InputError(
            "--simulate runs a shop whose demand is random, so give demand_sd as a column or a flag; "
            "for the paper's noise_sd, use `perishopt simulate`"
        )
    borrowed = [axis.name for axis in layout.axes if axis.origin == _EXAMPLE]
    if borrowed and request.source is not None:
        print_warning(
            f"these come from the paper's example, and say nothing of your items: {', '.join(borrowed)}"
        )
    return job


def identity(request: Request, job: Job, path: Path | None) -> dict[str, Any]:
    """Return everything that the output depends on, under the names that a refusal to resume uses."""
    digest = None
    if path is not None:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {
        "input": digest,
        "reading flags": vars(request.reading) | {"schema": None},
        "item flags": [request.example, dict(request.flags)],
        "grid": list(request.vary),
        "rules": [(rule.name, rule.text, rule.where and str(rule.where.tree)) for rule in job.shared.rules],
        "scenarios": job.layout.scenarios and job.layout.scenarios.digest(),
        "solver flags": vars(request.options) | {"variations": None, "simulate": request.simulate},
        # The name of a variation's module holds a digest of its file.
        "variations": [repr(type(each)) for each in request.options.variations],
        "version of perishopt": [version("perishopt"), sizes.CHUNK_ROWS],
    }
