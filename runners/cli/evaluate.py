"""The command `perishopt evaluate`, and the flags for a policy, which `simulate` shares."""

import json
from typing import Annotated, Any

import typer

from formulations import InputError
from runners.cli.flags import ItemFlags, number, with_item_flags
from runners.cli.variation_files import CustomizeFlag, load_customize

_PANEL = "Your policy"
PRICE = typer.Option("--price", metavar="X", help="The price, p.", rich_help_panel=_PANEL)
STOCKOUT_TIME = typer.Option(
    "--stockout-time", metavar="X", help="Time from a delivery to an empty shelf, t1.", rich_help_panel=_PANEL
)
CYCLE_LENGTH = typer.Option(
    "--cycle-length", metavar="X", help="Time between deliveries, T.", rich_help_panel=_PANEL
)
ORDER_UP_TO = typer.Option(
    "--order-up-to",
    metavar="X",
    help="The level to order up to, where there is a --demand-sd.",
    rich_help_panel=_PANEL,
)
DECISION = typer.Option(
    "--decision",
    metavar="NAME=X",
    help="A further decision, such as promotion_lift=0.2 or level_mon=20; may be repeated.",
    rich_help_panel=_PANEL,
)
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def given_policy(
    item_flags: ItemFlags, decisions: list[str] | None, any_name: bool = False, **policy: float | None
) -> dict[str, Any]:
    """Add the `--decision` flags to a policy. With `any_name`, one may be a variable that `customize` adds."""
    from runners.analysis.roles import kind_specific_decisions

    known = [each.name for variation in item_flags.schema.variations for each in variation.decisions]
    known += [name for name in kind_specific_decisions() if name not in policy]
    for pair in decisions or []:
        name, equals, text = pair.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or not (name in known or (any_name and not item_flags.schema.named(name))):
            raise InputError(
                f"--decision takes NAME=X, where NAME is one of {', '.join(known)}; not {pair!r}"
            )
        if policy.get(name) is not None:
            raise InputError(f"{name} is given twice")
        policy[name] = number(text)
    return policy


@with_item_flags
def evaluate(
    item_flags: ItemFlags,
    price: Annotated[float | None, PRICE] = None,
    stockout_time: Annotated[float | None, STOCKOUT_TIME] = None,
    cycle_length: Annotated[float | None, CYCLE_LENGTH] = None,
    order_up_to: Annotated[float | None, ORDER_UP_TO] = None,
    decision: Annotated[list[str] | None, DECISION] = None,
    as_json: JsonFlag = False,
    customize: CustomizeFlag = None,
) -> None:
    """Value the policy that you run today against the best one, cost by cost."""
    item = item_flags.item()
    given = given_policy(
        item_flags,
        decision,
        bool(customize),
        price=price,
        stockout_time=stockout_time,
        cycle_length=cycle_length,
        order_up_to=order_up_to,
    )

    from runners.analysis.evaluation import describe_evaluation
    from runners.analysis.evaluation import evaluate as evaluate_policy
    from runners.analysis.pages.wording import for_terminal
    from runners.results import UNANSWERED

    mine = evaluate_policy(item, customize=load_customize(customize), **given)
    print(json.dumps(mine.to_dict(), indent=2) if as_json else for_terminal(describe_evaluation(mine)))
    if mine.optimum.status in UNANSWERED:
        raise typer.Exit(1)
