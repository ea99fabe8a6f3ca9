"""Declare the roles through which an application adds to the studies and the pages.

Each base class does what the core does alone. An application overrides what differs, and is registered
through `runners.extensions`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from runners.analysis.pages.page import Block, Plot, TextTable
from runners.analysis.pages.wording import Words, number
from runners.extensions import extensions_for

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from formulations import Item
    from formulations.formulation import Formulation
    from runners.analysis.results_report.summary import ResultsSummary
    from runners.engine.problem import GroupProblem
    from runners.results import Columns, Result

#: The decisions by name, as numbers or as arrays with an entry for each item. An item without a price has its
#: unit cost in the place of the price.
Policy: TypeAlias = dict[str, Any]
Customize: TypeAlias = Callable[[Any], object] | None


class PolicyValue(NamedTuple):
    """What one policy does for one item."""

    #: The value of every quantity that the model names.
    levels: dict[str, float]
    #: The names of the revenue and of every cost.
    money: tuple[str, ...]
    #: For each limit, step or constraint that the policy breaks, a clause that says how.
    broken: dict[str, str]


class PolicyText(NamedTuple):
    """A policy as sentences, of which the first says what to do. A timetable of orders may go with them."""

    lines: list[str]
    timetable: TextTable | None = None


@dataclass(frozen=True)
class StudyScope:
    """How an item's inputs and results take part in a sensitivity study."""

    #: The inputs that have a value although the user gave none.
    assumed: Mapping[str, float] = field(default_factory=dict)
    #: The inputs that are changed only if the user names them. With steady demand, a lead time moves no profit.
    unvaried: Iterable[str] = ("lead_time",)
    #: The inputs that only a simulation follows, so that the model has no slope for them.
    unmodelled: Iterable[str] = ()
    #: The results that the printed table leaves out.
    unprinted: Iterable[str] = ("order_up_to", "safety_stock")


class SimulationRun(Protocol):
    """The result of `simulate`, for any kind of item."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def to_dict(self) -> dict[str, Any]: ...

    def describe(self) -> Words: ...

    def describe_agreement(self) -> str: ...


class ItemKind:
    """How the studies treat the items of one kind of model. The base class stands for steady demand.

    A method that returns None leaves its job to the core.
    """

    #: The decisions that time the cycle, if they are not the stock-out time and the cycle length.
    timing: tuple[str, ...] = ()
    #: The decisions that only this kind has, each with the input that an item needs in order to have it.
    own_decisions: Mapping[str, str] = {}
    #: What a regime is called, if it is not one of the paper's scenarios.
    regime_name = ""
    #: If the model only approximates the item and a simulation has the last word, the sentence that says so.
    caveat = ""
    #: The likely reason why the model has no value for a given policy.
    why_no_value = (
        "this policy's stock or costs are too large to compute; check that its times are in the same unit as "
        "decay_rate"
    )

    def covers(self, formulation: "Formulation") -> bool:
        return True

    def show_money(self, amount: float) -> str:
        return number(amount)

    def read_policy(self, item: "Item", given: Mapping[str, Any]) -> tuple[Policy, list[str]] | None:
        """Check a policy that the user gave. Return it with notes on what had to be assumed."""
        return None

    def complete_policy(self, result: "Result", policy: Policy) -> Policy:
        """Return a result's whole policy, given the part of it that the model decides."""
        return policy

    def find_unknowns(self, group: "GroupProblem", regime: int, policy: Policy) -> "np.ndarray | None":
        """Return the solver's unknowns at which a regime's model has this policy, as [unknown, item]."""
        return None

    def value_policy(self, item: "Item", policy: Policy, customize: Customize) -> PolicyValue | None:
        """Value a policy in the way in which `solve` values its own."""
        return None

    def keep_policy(
        self, result: "Result", columns: "Columns", valid: "np.ndarray"
    ) -> "tuple[np.ndarray, np.ndarray] | None":
        """Return what a result's policy earns on the valid copies of its item, and the limits that it breaks."""
        return None

    def simulate(
        self, item: "Item", policy: Policy, notes: list[str], noise: Any, cycles: int, seed: int
    ) -> SimulationRun | None:
        """Run a policy under random demand. `noise` is None unless the user chose one."""
        return None

    def scope_study(self, item: "Item") -> StudyScope:
        return StudyScope()

    def hold_choices(self, result: "Result") -> "Item":
        """Return the result's item, with any choice fixed that is too slow to make again at every price."""
        return result.item

    def describe_policy(self, result: "Result", time_unit: str | None) -> PolicyText | None:
        return None

    def illustrate(self, result: "Result", policy: Policy) -> dict[str, tuple[str, Plot]] | None:
        """Draw how the stock behaves. Return the heading and the plot of each figure, by its public name."""
        return None


_STEADY_DEMAND = ItemKind()


def kind_of(formulation: "Formulation") -> ItemKind:
    return next((kind for kind in extensions_for("item_kind") if kind.covers(formulation)), _STEADY_DEMAND)


def kind_specific_decisions() -> dict[str, str]:
    """Return the `own_decisions` of all kinds together."""
    return {name: needs for kind in extensions_for("item_kind") for name, needs in kind.own_decisions.items()}


class PlanPageExtension:
    """What an application adds to the page about a table of results. A `row` is one of `itertuples`."""

    def count_rows(self, rows: "pd.DataFrame") -> dict[str, int]:
        """Count the kinds of row that the other methods ask about. Their sums become the summary's `tally`."""
        return {}

    def imply_time_unit(self, tally: Counter[str]) -> str | None:
        """Return the unit of time that the rows imply, for a table that states none."""
        return None

    def caution(self, summary: "ResultsSummary") -> list[Block]:
        """Return what a reader must know before acting on the plan."""
        return []

    def list_orders(
        self, rows: "pd.DataFrame", name_row: Callable[[Any], str]
    ) -> tuple[list[Block], "pd.DataFrame"]:
        """List the orders that do not follow a plain cycle. Return those blocks, and the remaining rows."""
        return [], rows

    def explain_absence(self, row: Any) -> str | None:
        """Say why a row has no plan, where its status would mislead."""
        return None

    def doubt_price(self, row: Any) -> list[str]:
        """Return the clauses to set below one row's price."""
        return []

    def doubt_prices(self, tally: Counter[str]) -> list[str]:
        """Return the sentences of warning that hold for all of the new prices."""
        return []


def plan_page_extension() -> PlanPageExtension:
    return next(iter(extensions_for("plan_page")), PlanPageExtension())
