"""`perishopt evaluate`."""

import json
from typing import Annotated

import typer

from runners.cli.flags import ItemFlags, with_item_flags

_PANEL = "Your policy"
PRICE = typer.Option("--price", metavar="X", help="The price, p.", rich_help_panel=_PANEL)
STOCKOUT_TIME = typer.Option(
    "--stockout-time", metavar="X", help="Time from a delivery to an empty shelf, t1.", rich_help_panel=_PANEL
)
CYCLE_LENGTH = typer.Option(
    "--cycle-length", metavar="X", help="Time between deliveries, T.", rich_help_panel=_PANEL
)
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


@with_item_flags
def evaluate(
    item_flags: ItemFlags,
    price: Annotated[float, PRICE],
    stockout_time: Annotated[float, STOCKOUT_TIME],
    cycle_length: Annotated[float, CYCLE_LENGTH],
    as_json: JsonFlag = False,
) -> None:
    """Value the policy that you run today against the best one, cost by cost."""
    item = item_flags.item()

    from runners.reports.evaluation_text import describe_evaluation
    from runners.reports.wording import as_text
    from runners.results import UNANSWERED
    from runners.studies.evaluation import evaluate as evaluate_policy

    mine = evaluate_policy(item, price=price, stockout_time=stockout_time, cycle_length=cycle_length)
    print(json.dumps(mine.to_dict(), indent=2) if as_json else as_text(describe_evaluation(mine)))
    if mine.optimum.status in UNANSWERED:
        raise typer.Exit(1)
