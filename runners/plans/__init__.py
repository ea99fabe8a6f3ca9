"""Rows that are planned together. The method is in docs/methods/linked.md.

`stating`, `own_link` and `commitments` turn what a user asks into a statement of `formulations.links`. `best` finds
its plan: `search` makes the discrete choices, `together` has IPOPT solve the whole, and `pricing` solves each row
alone at the multipliers. `outcome` checks the rules and writes the results, and `solve` calls these steps in order.

This module holds only what a user asks, so that a table without links need not load the rest.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from formulations.inputs import plain_spelling

if TYPE_CHECKING:
    import numpy as np

    from runners.rules.rule import Rule

#: The two limits that have flags of their own, with the sum that each bounds.
SHARED_LIMITS = {"shared_space": "sum(unit_volume * peak_stock)", "shared_budget": "sum(spend)"}
#: Each column that makes groups, with the input without which it is only a user's own column.
GROUP_COLUMNS = {"substitute_group": "switch_share", "delivery_group": "joint_order_cost"}


@dataclass(frozen=True)
class Linking:
    """What a user asks of a table's rows together."""

    #: The shared space and budget. Each is a number, or an array by row where scenarios change it.
    space: Any = None
    budget: Any = None
    #: Those that hold for each row alone are ignored here.
    rules: Sequence["Rule"] = ()
    #: A user's function, which is called with the plan's Pyomo model.
    link: Callable[[Any], object] | None = None
    #: The decisions that are the same in every scenario, and what is then maximised.
    commit: str | Sequence[str] = ()
    criterion: str | None = None

    @property
    def limits(self) -> dict[str, Any]:
        """The shared space and budget that are given, by name."""
        given = dict(zip(SHARED_LIMITS, (self.space, self.budget), strict=True))
        return {name: amount for name, amount in given.items() if amount is not None}

    def links_rows(self, headings: Iterable[Any] = ()) -> bool:
        """Tell whether a table with these inputs and own columns must be solved as a whole."""
        is_asked = self.limits or self.link is not None or self.commit or self.criterion is not None
        spellings = {plain_spelling(str(heading)) for heading in headings}
        has_groups = any(spellings >= set(map(plain_spelling, pair)) for pair in GROUP_COLUMNS.items())
        return bool(is_asked or has_groups or any(rule.links_rows for rule in self.rules))


@dataclass(frozen=True)
class Scenarios:
    """How the rows of an expanded table belong to scenarios. Each scenario is a plan of its own."""

    names: Sequence[str]
    probabilities: Sequence[float]
    #: By row: its scenario, and its item in the table before it was expanded.
    scenario: "np.ndarray"
    item: "np.ndarray"
    #: By row: its point of `--vary`. A commitment joins only the scenarios of one point.
    point: "np.ndarray | None" = None
