"""The command `perishopt simulate`."""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formulations import InputError
from runners.cli.evaluate import (
    CYCLE_LENGTH,
    DECISION,
    ORDER_UP_TO,
    PRICE,
    STOCKOUT_TIME,
    JsonFlag,
    given_policy,
)
from runners.cli.flags import ItemFlags, with_item_flags, with_reading_flags

if TYPE_CHECKING:
    from runners.io.tables.cells import ReadOptions


class Noise(StrEnum):
    NORMAL = "normal"
    UNIFORM = "uniform"


def _sampling(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Your samples")


_NOISE = typer.Option(help="The shape of the noise, with --noise-mean and --noise-sd; normal by default.")


@with_item_flags
@with_reading_flags
def simulate(
    item_flags: ItemFlags,
    reading: "ReadOptions",
    noise: Annotated[Noise | None, _NOISE] = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="How many cycles to run.")] = 100_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")] = 0,
    as_json: JsonFlag = False,
    price: Annotated[float | None, PRICE] = None,
    stockout_time: Annotated[float | None, STOCKOUT_TIME] = None,
    cycle_length: Annotated[float | None, CYCLE_LENGTH] = None,
    order_up_to: Annotated[float | None, ORDER_UP_TO] = None,
    decision: Annotated[list[str] | None, DECISION] = None,
    samples: Annotated[str | None, _sampling("Draw the noise from this file's numbers.", "FILE")] = None,
    column: Annotated[str | None, _sampling("Their heading, if it is not 'noise'.", "NAME")] = None,
) -> None:
    """Run the best policy, or yours, through many cycles of random demand."""
    item = item_flags.item()
    given = given_policy(
        item_flags,
        decision,
        price=price,
        stockout_time=stockout_time,
        cycle_length=cycle_length,
        order_up_to=order_up_to,
    )
    if samples is not None and noise:
        raise InputError("give --noise or --samples, not both")
    if samples is None and (column or reading != type(reading)(time_unit=reading.time_unit)):
        raise InputError(
            "--column, --rename and the other flags for reading describe the file given to --samples"
        )

    from runners.analysis.pages.wording import for_terminal, name_time_unit
    from runners.analysis.risk.samples import read_samples
    from runners.analysis.risk.simulation import simulate_quietly
    from runners.io.tables.files import refuse_same_file
    from runners.io.tables.sources import print_warning

    source: Any = noise and noise.value
    if samples is not None:
        refuse_same_file(samples, None)
        source = read_samples(samples, column, reading, print_warning)
    run = simulate_quietly(item, given, source, cycles, seed)
    for warning in run.warnings:
        print_warning(warning)
    if as_json:
        print(json.dumps(run.to_dict(), indent=2))
    else:
        print(for_terminal([*run.describe(), run.describe_agreement(), *name_time_unit(reading.time_unit)]))
