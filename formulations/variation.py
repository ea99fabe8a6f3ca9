"""What a variation of the model may declare and replace. It loads neither Pyomo nor NumPy."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from formulations.inputs import Input
from formulations.units import NUMBER, Unit

#: Which rows are meant, as a mask, and what to tell of them.
Finding = tuple[Any, str]
#: A number, the name of an input or of another decision, or a function of the model.
Level = float | str | Callable[[Any], Any]


@dataclass(frozen=True)
class Decision:
    """A variable that is optimised with the others, and reported as a result column."""

    name: str
    _: KW_ONLY
    lower: Level = 0.0
    upper: Level = math.inf
    #: One of the values from which the search begins. Between two decisions, it is a share of the way,
    #: or several shares.
    start: Level | tuple[float, ...] | None = None
    unit: Unit = NUMBER
    integer: bool = False


@dataclass(frozen=True)
class Split:
    """Cuts the problem into regimes where a quantity of the model passes the inputs `at`, which rise.

    Within a regime, `m.regime[name]` counts the thresholds that the quantity has reached, so plain Python
    can choose the formula. An optional input that a row leaves out is no threshold for that row.
    """

    name: str
    quantity: str
    at: str | Sequence[str]

    @property
    def thresholds(self) -> tuple[str, ...]:
        return (
            tuple(self.at) if isinstance(self.at, Iterable) and not isinstance(self.at, str) else (self.at,)
        )


class Variation:
    """A changed assumption. Subclass it, declare what it adds, and replace the steps that it changes.

    A step gets the Pyomo model `m`, on which every input and decision stands under its name, and the value
    that the paper or an earlier variation gives. So variations combine. See docs/reference/own-models.md.

    >>> from formulations import Input, Item
    >>> from runners import solve
    >>> class SalesTax(Variation):
    ...     inputs = [Input("tax_rate", upper=1)]
    ...     def cost(self, m):
    ...         return m.tax_rate * m.revenue
    >>> round(solve(Item.example(), variations=[SalesTax], tax_rate=0.05).money["sales_tax"], 2)
    98.93
    """

    inputs: Sequence[Input] = ()
    decisions: Sequence[Decision] = ()
    regimes: Sequence[Split] = ()
    #: Expressions of the model that become result columns.
    results: Sequence[str] = ()
    #: Its results and decisions on a row without the variation, as a number or an input's name; by default, empty.
    neutral: Mapping[str, float | str] = {}
    #: The decisions that are prices, so that the limits on the price hold for them too.
    price_decisions: Sequence[str] = ()
    #: The inputs that are counts. `with_counts` gives the variation for each value of them.
    count_inputs: Sequence[str] = ()
    #: Gauss–Legendre nodes on each smooth piece, where an integral has no closed form.
    nodes = 8
    #: The item is stocked even at a loss, so the least loss is its optimum.
    must_trade = False
    #: It adds constraints and nothing else, and perishopt itself made it, from a user's rule.
    only_restricts = False

    @property
    def name(self) -> str:
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def label(self) -> str:
        """What messages call it: the input that switches it on, or else its name."""
        return self.inputs[0].name if self.inputs else self.name

    # The steps of the model. One that takes a time may hold `Expr_if`, `kink` or `abs` on it: the integrals are
    # then split where that switches.

    def demand(self, m: Any, rate: Any) -> Any:
        """Mean demand per unit of time; in the paper, D(p) + μ."""
        return rate

    def course(self, m: Any, time: Any, share: Any) -> Any:
        """Demand at a time since the delivery, as a multiple of that mean; in the paper, 1."""
        return share

    def display(self, m: Any, rate: Any) -> Any:
        """Further sales per unit of time for each unit on the shelf; in the paper, 0."""
        return rate

    def decay_rate(self, m: Any, rate: Any) -> Any:
        """θ."""
        return rate

    def decay(self, m: Any, age: Any, exponent: Any) -> Any:
        """Λ, where a share e^(−Λ) survives to this age; in the paper, 0 up to t_d and then θ(age − t_d)."""
        return exponent

    def patience(self, m: Any, wait: Any, share: Any) -> Any:
        """The share of customers who accept this wait; in the paper, 1/(1 + δ·wait)."""
        return share

    def unit_cost(self, m: Any, cost: Any) -> Any:
        """What is paid for each unit, which is `m.unit_cost_paid` and the least price; in the paper, c."""
        return cost

    def cost_per_order(self, m: Any, cost: Any) -> Any:
        """In the paper, k."""
        return cost

    def holding_cost_at(self, m: Any, age: Any, cost: Any) -> Any:
        """Of one unit of this age, per unit of time; in the paper, h."""
        return cost

    def price_at(self, m: Any, age: Any, price: Any) -> Any:
        """Of the goods on the shelf at this age; in the paper, p. Customers who wait pay p."""
        return price

    def demand_at(self, m: Any, age: Any, price: Any, rate: Any) -> Any:
        """Mean demand for goods of this age at this price; in the paper, that for fresh ones."""
        return rate

    def weight_at(self, m: Any, time: Any, weight: Any) -> Any:
        """The worth of money at this time; in the paper, 1. Profit is then the level flow of equal worth."""
        return weight

    def quantities(self, m: Any) -> Mapping[str, Any]:
        """Formulas by name, which are put on the model for `results`, `cost` and `constraints`."""
        return {}

    def cost(self, m: Any) -> Any:
        """Further money spent per unit of time, or a dict of such amounts by name. Income is negative."""
        return {}

    def constraints(self, m: Any) -> Mapping[str, Any]:
        """Pyomo relations by name. Each gets a shadow price."""
        return {}

    # Shortcuts and replacements that few variations need.

    def waiting_integrals(self, m: Any, shortage: Any, choose: Any) -> tuple[Any, Any, Any] | None:
        """For its own `patience` w over a shortage, the closed forms of ∫w, ∫wait·w and ∫(1 − w)."""
        return None

    def discount_rate(self, m: Any) -> Any:
        """The r > 0 of its own `weight_at`, if that is e^(−rt). Long cycles are then integrated more exactly."""
        return None

    def fade_rate(self, m: Any, rate: Any) -> Any:
        """How fast its `course` falls off, so that the nodes in a long shortage are placed where demand is left."""
        return rate

    def with_counts(self, *counts: int) -> "Variation":
        """The variation for these values of its `count_inputs`."""
        return self

    def cycle(self) -> Any:
        """A subclass of `Cycle`, to replace the decisions and flows of the paper's."""
        return None

    # Rows. `values` holds an array for every input, with NaN or "" where a row leaves it out.

    def applies(self, values: Any) -> Any:
        """Which rows have this variation: by default, those with any of its inputs that has no default."""
        switches = [entry.name for entry in self.inputs if entry.default is None]
        return values.given(*switches) if switches else values.everywhere

    def fill(self, values: Any) -> Mapping[str, Any]:
        """Inputs that follow from its own, or that it makes needless, for the rows that have it."""
        return {}

    def check(self, values: Any) -> Iterable[Finding]:
        """Rows whose inputs do not go together. They are `invalid`."""
        return ()

    def report(self, values: Any) -> Mapping[str, Any]:
        """Result columns to add or replace, for the rows that have it. Here `values` has the results too."""
        return {}

    def remarks(self, values: Any) -> Iterable[Finding]:
        """What to add to `message`. Here too, `values` has the results."""
        return ()

    def columns(self, given: Collection[str]) -> Sequence[str]:
        """The result columns that it adds to a table with these inputs."""
        switches = [entry.name for entry in self.inputs if entry.default is None]
        is_called_for = not switches or any(name in given for name in switches)
        return [*(decision.name for decision in self.decisions), *self.results] if is_called_for else []


def is_built_in(part: object) -> bool:
    """Tell whether a variation or a cycle is perishopt's own, so that it needs none of the checks of a user's."""
    return type(part).__module__.startswith("formulations.") or getattr(part, "only_restricts", False)
