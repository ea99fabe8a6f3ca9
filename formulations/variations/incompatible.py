"""List the pairs of variations that cannot be combined, and find the rows that have such a pair."""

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
from formulations.variations.week import Week


class _Excluded(NamedTuple):
    """What one variation cannot be combined with."""

    #: Any variation that replaces one of these steps is excluded, also a user's own.
    steps: AbstractSet[str] = frozenset()
    variations: tuple[type[Variation], ...] = ()


#: A shop's simulation follows these steps, and no others.
_IN_A_SHOP = {"demand", "decay_rate", "decay", "patience", "unit_cost", "cost", "constraints", "quantities"}
_EXCLUDED: dict[type[Variation], _Excluded] = {
    RandomDemand: _Excluded(ALL_STEPS - _IN_A_SHOP, (Credit, Discounts)),
    Production: _Excluded(
        {"course", "display", "decay", "holding_cost_at", "price_at", "demand_at", "weight_at"}, (Credit,)
    ),
    # Its interest is on takings at one price, and is not discounted.
    Credit: _Excluded({"price_at", "weight_at"}),
    TwoWarehouses: _Excluded(variations=(Display,)),
    CostOnly: _Excluded(variations=(Freshness,)),
}


def incompatible(variations: Sequence[Variation], values: Any) -> Iterator[Finding]:
    """Yield the rows of completed `values` that have each such pair, with a message that names it."""
    for first in variations:
        if (excluded := _EXCLUDED.get(type(first))) is None:
            continue
        for second in variations:
            if second is not first and (
                isinstance(second, excluded.variations) or replaced_steps(second) & excluded.steps
            ):
                rows = first.applies(values) & second.applies(values)
                for cause, words in _causes(first, variations, values):
                    yield rows & cause, f"{second.label} cannot be combined with {words}"


def _causes(variation: Variation, variations: Sequence[Variation], values: Any) -> Iterator[Finding]:
    """Yield what switches a variation on in which rows, with the way to switch it off where that is not plain."""
    if not isinstance(variation, RandomDemand):
        yield values.everywhere, variation.label
        return
    remedy = "set demand_sd to 0 to plan for steady demand"
    weekly = next((each.applies(values) for each in variations if isinstance(each, Week)), ~values.everywhere)
    yield weekly, f"delivery_days; leave delivery_days out and {remedy}"
    yield ~weekly, f"demand_sd; {remedy}"
