"""List the limits that an item may carry. Columns, flags, constraints and shadow prices follow from this table."""

from dataclasses import dataclass
from typing import Literal

from formulations.units import GOODS, MONEY, NUMBER, PRICE, TIME

QUANTITY_UNITS = {
    "price": PRICE, "peak_stock": GOODS, "order_quantity": GOODS, "spend": MONEY, "stockout_time": TIME,
    "cycle_length": TIME, "shortage_time": TIME, "fill_rate": NUMBER, "waste_share": NUMBER,
}  # fmt: skip


@dataclass(frozen=True)
class Limit:
    """A bound on one named quantity of the model."""

    name: str
    quantity: str
    sense: Literal["min", "max", "fixed", "multiple"]
    meaning: str
    zero_allowed: bool = True
    is_share: bool = False


LIMITS = {
    limit.name: limit
    for limit in (
        Limit("min_price", "price", "min", "lowest price"),
        Limit("max_price", "price", "max", "highest price", zero_allowed=False),
        Limit("fixed_price", "price", "fixed", "the price, when it is not a decision", zero_allowed=False),
        Limit("max_stock", "peak_stock", "max", "most units on the shelf"),
        Limit("min_order", "order_quantity", "min", "fewest units in an order"),
        Limit("max_order", "order_quantity", "max", "most units in an order", zero_allowed=False),
        Limit("case_size", "order_quantity", "multiple", "units in a case", zero_allowed=False),
        Limit("max_spend", "spend", "max", "most money paid for one order's goods", zero_allowed=False),
        Limit("shelf_life", "stockout_time", "max", "greatest age of a unit sold"),
        Limit("min_cycle", "cycle_length", "min", "shortest time between orders"),
        Limit("max_cycle", "cycle_length", "max", "longest time between orders", zero_allowed=False),
        Limit("fixed_cycle", "cycle_length", "fixed", "the time between orders", zero_allowed=False),
        Limit("min_fill_rate", "fill_rate", "min", "least share of demand met from the shelf", is_share=True),
        Limit("max_wait", "shortage_time", "max", "longest wait of a customer"),
        Limit("max_waste", "waste_share", "max", "greatest share of an order that spoils", is_share=True),
    )
}

PRICE_LIMITS = tuple(name for name, limit in LIMITS.items() if limit.quantity == "price")
CYCLE_LIMITS = tuple(name for name in LIMITS if name not in PRICE_LIMITS)
