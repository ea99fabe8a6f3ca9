"""`perishopt template`."""

from typing import Annotated, Any

import typer

from formulations import InputError, Item
from formulations.limits import LIMITS
from formulations.schema import BUILT_IN_SCHEMA
from runners.cli.flags import output_path

_OUTPUT = typer.Option(
    "--output", "-o", metavar="OUT", help="A new file, such as items.xlsx; else CSV is printed."
)
_LIMITS = typer.Option("--limits/--no-limits", help="Include an empty column for every limit.")
_SHOP = typer.Option(
    "--shop", help="A shop's sheet with its week, which needs only today's price, sales and cost."
)
#: A synthetic item, in days, of a shop that is closed on Sundays. Only the first three are required.
_SHOP_ROW = {
    "current_price": 3.99, "current_demand": 37, "unit_cost": 2.1, "order_cost": 18, "holding_cost": 0.02,
    "shelf_life": 4, "case_size": 8, "lead_time": 1, "delivery_days": "Mon Wed Fri", "demand_mon": 0.8,
    "demand_tue": 0.8, "demand_wed": 0.9, "demand_thu": 1, "demand_fri": 1.3, "demand_sat": 1.6, "demand_sun": 0,
    "lifo_share": 0.3,
}  # fmt: skip
_SHOP_EMPTY = (
    "cycle_step", "fixed_cycle", "min_fill_rate", "demand_sd", "elasticity", "price_step", "price_ending",
)  # fmt: skip


def template(
    output: Annotated[str | None, _OUTPUT] = None,
    limits: Annotated[bool, _LIMITS] = True,
    shop: Annotated[bool, _SHOP] = False,
) -> None:
    """Write a starter file for `batch`, with one example row."""
    import numpy as np

    from runners.io.tables.files import is_stream, open_output
    from runners.io.tables.number_text import Numbers
    from runners.io.tables.writers import format_of

    path = output_path(output)
    if path and not is_stream(path) and path.is_file():
        raise InputError(f"{path} exists already; choose another name, or remove it first")
    columns: dict[str, Any] = {"name": ["example"]}
    if shop:
        row, empty = _SHOP_ROW, [name for name in _SHOP_EMPTY if limits or name not in LIMITS]
    else:
        row, empty = Item.example().to_dict(), list(LIMITS if limits else ())
    for name, value in (row | dict.fromkeys(empty, np.nan)).items():
        # A shop's headings state their units, so that the results do too.
        time = BUILT_IN_SCHEMA.inputs[name].unit.time if shop else 0
        heading = f"{name} ({'days' if time > 0 else 'per day'})" if time else name
        columns[heading] = [value] if isinstance(value, str) else Numbers(np.array([value], dtype=float))
    output_format = format_of(path)
    with open_output(path) as file:
        output_format.write_columns(file, columns)
