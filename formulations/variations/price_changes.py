"""Change the shelf price as the goods age."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from formulations.elementary import where
from formulations.inputs import Input
from formulations.units import PRICE, TIME
from formulations.variation import Decision, Finding, Variation

MOST_CHANGES = 4


class PriceChanges(Variation):
    """The shelf price is `price` at first, `price_2` from the age `price_2_from`, and so on; all are decisions.

        revenue per cycle = ∫_0^t1 p(t)·(D(p(t)) + μ) dt + price·backlog

    The paper cites Abad (1996) for a price that changes. With `freshness_loss` the changes are markdowns:

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), price_changes=1, freshness_loss=0.3, max_wait=0)
    >>> round(result.price, 2), round(result.price_2, 2), round(result.price_2_from, 2)
    (34.09, 32.21, 0.4)
    """

    inputs = [
        Input("price_changes", meaning="times that the shelf price changes in a cycle", upper=MOST_CHANGES)
    ]
    count_inputs = ["price_changes"]
    nodes = 5

    def __init__(self, count: int = MOST_CHANGES) -> None:
        self.price_decisions = [f"price_{number}" for number in range(2, count + 2)]
        self.decisions = []
        since: float | str = 0.0
        for left, name in zip(range(count, 0, -1), self.price_decisions, strict=True):
            # The search starts with phases of equal length, and also with a first price only for those who wait.
            start = (1 / (left + 1), 0.0) if left == count else (1 / (left + 1),)
            self.decisions += [
                Decision(name, lower=_least_price, upper=_highest_price, unit=PRICE),
                Decision(f"{name}_from", lower=since, upper="stockout_time", start=start, unit=TIME),
            ]
            since = f"{name}_from"

    def with_counts(self, *counts: int) -> Variation:
        return _with_count(*counts)

    def applies(self, values: Any) -> Any:
        return (values["price_changes"] >= 1) & ~values.given("fixed_price")

    def check(self, values: Any) -> Iterable[Finding]:
        yield (
            values["price_changes"] % 1 > 0,
            f"price_changes must be a whole number from 0 to {MOST_CHANGES}",
        )
        yield (
            self.applies(values) & values.given("price_step"),
            "price_changes cannot be combined with price_step",
        )

    def remarks(self, values: Any) -> Iterable[Finding]:
        yield (
            (values["price_changes"] > 0) & values.given("fixed_price"),
            "price_changes is not used, as the price is not free to move",
        )

    def price_at(self, m: Any, age: Any, price: Any) -> Any:
        for name in self.price_decisions:
            price = where(age <= m.component(f"{name}_from"), price, m.component(name))
        return price


_with_count = cache(PriceChanges)


def _least_price(m: Any) -> Any:
    return m.price.lower


def _highest_price(m: Any) -> Any:
    choke, least = m.shelf.choke_price, m.price.lower
    return None if choke is None else where(choke <= least, least, choke)
