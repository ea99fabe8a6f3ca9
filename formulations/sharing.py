"""What many items share: a room and a budget.

Each has a rent. At the right rents, each item alone picks its part of the joint plan.
"""

from typing import Any

#: For each resource, what the engine calls the amount of it that an item takes.
RESOURCES = {"shared_space": "space_taken", "shared_budget": "budget_taken"}


def rent_name(resource: str) -> str:
    return f"{resource}_rent"


def taken(m: Any) -> dict[str, Any]:
    return {"space_taken": m.unit_volume * m.peak_stock, "budget_taken": m.spend}
