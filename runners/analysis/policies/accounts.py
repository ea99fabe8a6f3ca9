"""An item's money, itemised as it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass

_WORDS = {"backlogging": "backlog"}


@dataclass(frozen=True)
class Accounts:
    """Amounts per unit of time that add up to the total: a profit, or for an item without a price its cost."""

    amounts: dict[str, float]
    is_cost: bool

    @property
    def total(self) -> float:
        return sum(self.amounts.values())

    @property
    def measure(self) -> str:
        return measure(self.is_cost)


def measure(is_cost: bool) -> str:
    return "running cost" if is_cost else "profit"


def itemise(money: Mapping[str, float], is_cost: bool, waste_share: float | None) -> Accounts:
    costs = {
        _WORDS.get(name, name.replace("_", " ")): amount
        for name, amount in money.items()
        if name != "revenue" and (amount or name != "extra_cost")
    }
    if not is_cost:
        return Accounts(
            {"revenue": money["revenue"]} | {name: 0.0 - cost for name, cost in costs.items()}, False
        )
    # Such an item is "sold" at its unit cost, so the goods count only where they spoil or come cheaper.
    wasted = costs.pop("purchasing") * (waste_share or 0)
    saved = money["purchasing"] - money["revenue"] - wasted
    discounts = {"discounts": saved} if abs(saved) > 1e-6 * money["revenue"] else {}
    return Accounts(
        costs | {"goods that spoil": wasted + (0 if discounts else saved * bool(wasted))} | discounts, True
    )
