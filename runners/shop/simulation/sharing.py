"""Keep the simulated shops of a linked plan within the sums that it limits, such as a room or a budget.

Each shop is first planned without regard to the sums. Where a sum is then too large, the shops that took more than
the model gave them are cut back towards that share, so that they divide whatever the others left over. If a shop
needs more than its share to keep its own limits, the others give way.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from runners.shop.simulation.shop import Share

if TYPE_CHECKING:
    from runners.shop.simulation.search import Planned

#: Shares are cut at most so many times. A sum that is still too large is left for the plan to report.
_MOST_ROUNDS = 6
#: An excess below this share of the sum's size is rounding.
_ROUNDING = 1e-9


class SharedSum(Protocol):
    """One limit of a linked plan: the sum of the rows' amounts must not exceed the `bound`."""

    rows: np.ndarray
    #: Each row's amount in the model's plan.
    amounts: np.ndarray
    bound: float

    def amount(self, row: int, parts: Mapping[str, float]) -> float:
        """Return a row's amount, from its simulated means under the model's names."""


class LinkedPlan(Protocol):
    """What the simulation needs to know of rows that were planned together."""

    #: Which rows keep the price that the plan gave them, and which of those also keep their cycle.
    linked: np.ndarray
    keeps_cycle: Any
    sums: Sequence[SharedSum]

    def record(self, row: int, parts: Mapping[str, float]) -> None:
        """Take note of a row's final simulated means, on which the plan checks its rules."""


@dataclass
class _Account:
    """The state of one sum, by row."""

    shared: SharedSum
    modelled: dict[int, float]
    modelled_total: float
    taken: dict[int, float]
    #: By how much a shop's amount falls when its levels move by one deviation. It is 0 if they cannot lower it.
    leeway: dict[int, float] = field(default_factory=dict)
    limits: dict[int, float] = field(default_factory=dict)

    def cut_shares(self) -> list[int]:
        """Lower some shops' limits by as much as the sum is too large, and return their rows."""
        excess = sum(self.taken.values()) - self.shared.bound
        if excess <= _ROUNDING * sum(map(abs, self.taken.values())):
            return []
        # A shop that is already over its limit has nothing more to give.
        movable = [
            row for row, leeway in self.leeway.items() if leeway and self.taken[row] <= self.limits.get(row, np.inf)
        ]  # fmt: skip
        weights = {row: over for row in movable if (over := self.taken[row] - self.modelled[row]) > 0}
        if sum(weights.values()) < excess * (1 - 1e-3):
            weights = {row: self.leeway[row] for row in movable}
        total = sum(weights.values())
        for row, weight in weights.items():
            self.limits[row] = self.taken[row] - excess * weight / total
        return list(weights)


class Sharing:
    """What each shop takes of each sum, and the share to which it is held."""

    def __init__(self, sums: Sequence[SharedSum]) -> None:
        self._accounts: list[_Account] = []
        self._accounts_by_row: defaultdict[int, list[_Account]] = defaultdict(list)
        self._rounds = 0
        for shared in sums:
            amounts = dict(zip(shared.rows.tolist(), shared.amounts.tolist(), strict=True))
            self._accounts.append(_Account(shared, amounts, sum(amounts.values()), dict(amounts)))
            for row in amounts:
                self._accounts_by_row[row].append(self._accounts[-1])

    def covers(self, row: int) -> bool:
        return row in self._accounts_by_row

    def shares_of(self, row: int) -> list[Share]:
        return [
            Share(partial(account.shared.amount, row), account.limits[row], account.leeway[row])
            for account in self._accounts_by_row.get(row, ())
            if row in account.limits and row in account.leeway
        ]

    def stock_limit(self, row: int, parts: Mapping[str, float]) -> float:
        """Return the most stock that the model's plan leaves room for, or infinity if no sum counts this row's stock.

        This is for a row that is not simulated, whose `parts` are the model's.
        """
        limit, stock = np.inf, parts["peak_stock"]
        for account in self._accounts_by_row.get(row, ()):
            amount, used = account.shared.amount, account.modelled_total
            if used > 0 and amount(row, {**parts, "peak_stock": 2 * stock}) > amount(row, parts):
                limit = min(limit, stock * max(account.shared.bound / used, 1.0))
        return limit

    def take(self, row: int, planned: "Planned") -> None:
        """Enter a shop's plan. One that breaks the shop's own limits is no plan, and takes nothing."""
        for account in self._accounts_by_row.get(row, ()):
            if planned.broken:
                account.taken[row] = 0.0
                account.leeway.pop(row, None)
                continue
            account.taken[row] = amount = account.shared.amount(row, planned.means.parts)
            if row not in account.leeway:
                lowest = min(account.shared.amount(row, means.parts) for means in planned.neighbours())
                account.leeway[row] = amount - lowest if lowest < amount - _ROUNDING * abs(amount) else 0.0

    def rows_to_plan_again(self) -> list[int]:
        """Cut the shares of each sum that is too large, and return the rows concerned; none once all sums hold."""
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            return []
        return sorted({row for account in self._accounts for row in account.cut_shares()})
