"""The pairs of variations that cannot be combined."""

from collections.abc import Iterator, Sequence
from collections.abc import Set as AbstractSet
from typing import Any, NamedTuple

from formulations.declarations import ALL_STEPS, replaced_steps
from formulations.variation import Finding, Variation
from formulations.variations.cost_only import CostOnly
from formulations.variations.credit import Credit
from formulations.variations.discounts import Discounts
from formulations.variations.display import Display
from formulations.variations.freshness import Freshness
from formulations.variations.production import Production
from formulations.variations.random_demand import RandomDemand
from formulations.variations.two_warehouses import TwoWarehouses


class _Excluded(NamedTuple):
    #: Any variation that replaces one of these, the user's too.
    steps: AbstractSet[str] = frozenset()
    variations: tuple[type[Variation], ...] = ()
    advice: str = ""


#: A shop's simulation follows these steps, and no others.
_IN_A_SHOP = {"demand", "decay_rate", "decay", "patience", "unit_cost", "cost", "constraints", "quantities"}
_EXCLUDED: dict[type[Variation], _Excluded] = {
    RandomDemand: _Excluded(
        ALL_STEPS - _IN_A_SHOP, (Credit, Discounts), "; set demand_sd to 0 to plan for steady demand"
    ),
    Production: _Excluded(
        {"course", "display", "decay", "holding_cost_at", "price_at", "demand_at", "weight_at"}, (Credit,)
    ),
    # Its interest is on takings at one price, and is not discounted.
    Credit: _Excluded({"price_at", "weight_at"}),
    TwoWarehouses: _Excluded(variations=(Display,)),
    CostOnly: _Excluded(variations=(Freshness,)),
}


def incompatible(variations: Sequence[Variation], values: Any) -> Iterator[Finding]:
    """The rows of completed `values` that have such a pair."""
    for first in variations:
        if (excluded := _EXCLUDED.get(type(first))) is None:
            continue
        for second in variations:
            if second is not first and (
                isinstance(second, excluded.variations) or replaced_steps(second) & excluded.steps
            ):
                yield (
                    first.applies(values) & second.applies(values),
                    f"{second.label} cannot be combined with {first.label}{excluded.advice}",
                )
