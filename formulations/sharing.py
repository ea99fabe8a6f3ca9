"""What many items share: a room and a budget."""

from typing import Any

from pyomo.core import Expression, Param

#: For each resource, the expression of the scenario model that says how much of it an item takes.
RESOURCES = {"shared_space": "space_taken", "shared_budget": "spend"}


def rent_name(resource: str) -> str:
    return f"{resource}_rent"


def add_rents(m: Any) -> None:
    """Charge an item for what it takes. At the right rents, each item alone picks its part of the joint plan."""
    m.space_taken = Expression(expr=m.unit_volume * m.peak_stock)
    for resource, taken in RESOURCES.items():
        rent = Param(initialize=0.0, mutable=True)
        m.add_component(rent_name(resource), rent)
        m.extra_cost.expr += rent * m.component(taken)
