"""Define what a variation of the model may declare and replace. This module loads neither Pyomo nor NumPy."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from formulations.inputs import Input
from formulations.units import NUMBER, Unit

#: A mask of rows, and what to tell the user about them.
Finding = tuple[Any, str]
#: A number, the name of an input or of another decision, or a function of the model.
Level = float | str | Callable[[Any], Any]


@dataclass(frozen=True)
class Decision:
    """Declare a variable that is optimised with the price and the cycle, and reported as a result column.

    A bound or a start is a number, the name of an input or of another decision, or a function of the model.

    Args:
        name: The variable's name on the model, and its result column.
        lower: Its least value.
        upper: Its greatest value.
        start: One of the values from which the search begins. If both bounds are decisions, it is a share of the
            way between them, or a tuple of such shares.
        unit: Its dimension, made of `MONEY`, `TIME` and `GOODS`, which tells the search what sizes to try.
        integer: Whether it takes whole numbers only.

    Examples:
        >>> Decision("markdown_time", upper="stockout_time").lower
        0.0
    """

    name: str
    _: KW_ONLY
    lower: Level = 0.0
    upper: Level = math.inf
    start: Level | tuple[float, ...] | None = None
    unit: Unit = NUMBER
    integer: bool = False


@dataclass(frozen=True)
class Split:
    """Cut the problem into regimes at the points where a quantity of the model passes some thresholds.

    Within a regime, `m.regime[name]` counts the thresholds that the quantity has reached, so plain Python can
    choose the formula.

    Args:
        name: The key in `m.regime`.
        quantity: The name of a part of the model, such as `order_quantity`.
        at: The name of the input that is the threshold, or several names whose values rise. An optional input that
            a row leaves out is no threshold for that row.

    Examples:
        >>> Split("large", "order_quantity", at="free_from").thresholds
        ('free_from',)
    """

    name: str
    quantity: str
    at: str | Sequence[str]

    @property
    def thresholds(self) -> tuple[str, ...]:
        """The names in `at`, always as a tuple."""
        return (
            tuple(self.at) if isinstance(self.at, Iterable) and not isinstance(self.at, str) else (self.at,)
        )


class Variation:
    """Change an assumption of the model. Subclass it, declare what it adds, and replace the steps that it changes.

    A step gets the Pyomo model `m`, on which every input and decision stands under its name, and the value that
    the paper or an earlier variation gives. That is how variations combine. See docs/reference/own-models.md.

    Examples:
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
    #: Its results and decisions on a row without the variation, each as a number or an input's name.
    #: By default, those cells are empty.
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
        """The class's name in snake case, which also names a cost that `cost` returns without a name."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def label(self) -> str:
        """What messages call the variation: the input that switches it on, or else its name."""
        return self.inputs[0].name if self.inputs else self.name

    # The steps of the model. One that takes a time may hold `Expr_if`, `kink` or `abs` on it: the integrals are
    # then split where that switches.

    def demand(self, m: Any, rate: Any) -> Any:
        """Return the mean demand per unit of time. In the paper it is D(p) + μ."""
        return rate

    def course(self, m: Any, time: Any, share: Any) -> Any:
        """Return the demand at a time after the delivery, as a multiple of the mean. In the paper it is 1."""
        return share

    def display(self, m: Any, rate: Any) -> Any:
        """Return the further sales per unit of time that each unit on the shelf brings. In the paper there are none."""
        return rate

    def decay_rate(self, m: Any, rate: Any) -> Any:
        """Return the rate at which stock decays once it is no longer fresh. In the paper it is θ."""
        return rate

    def decay(self, m: Any, age: Any, exponent: Any) -> Any:
        """Return Λ, where a share e^(−Λ) survives to this age. In the paper it is 0 up to t_d, then θ(age − t_d)."""
        return exponent

    def patience(self, m: Any, wait: Any, share: Any) -> Any:
        """Return the share of customers who accept this wait. In the paper it is 1/(1 + δ·wait)."""
        return share

    def unit_cost(self, m: Any, cost: Any) -> Any:
        """Return what is paid for each unit, which becomes `m.unit_cost_paid`. In the paper it is c."""
        return cost

    def cost_per_order(self, m: Any, cost: Any) -> Any:
        """Return the cost of placing one order. In the paper it is k."""
        return cost

    def holding_cost_at(self, m: Any, age: Any, cost: Any) -> Any:
        """Return the cost of holding one unit of this age for one unit of time. In the paper it is h."""
        return cost

    def price_at(self, m: Any, age: Any, price: Any) -> Any:
        """Return the price of goods on the shelf at this age. In the paper it is p, which customers who wait pay."""
        return price

    def demand_at(self, m: Any, age: Any, price: Any, rate: Any) -> Any:
        """Return the mean demand for goods of this age at this price. In the paper, age makes no difference."""
        return rate

    def weight_at(self, m: Any, time: Any, weight: Any) -> Any:
        """Return the worth of money at this time; in the paper, 1. Profit is then the level flow of equal worth."""
        return weight

    def quantities(self, m: Any) -> Mapping[str, Any]:
        """Return formulas by name, which are put on the model for `results`, `cost` and `constraints` to use."""
        return {}

    def cost(self, m: Any) -> Any:
        """Return further money spent per unit of time, or a dict of such amounts by name. Income is negative."""
        return {}

    def constraints(self, m: Any) -> Mapping[str, Any]:
        """Return Pyomo relations by name. Each one gets a shadow price."""
        return {}

    # Shortcuts and replacements that few variations need.

    def waiting_integrals(self, m: Any, shortage: Any, choose: Any) -> tuple[Any, Any, Any] | None:
        """Return closed forms of ∫w, ∫wait·w and ∫(1 − w) over a shortage, for this variation's `patience` w."""
        return None

    def discount_rate(self, m: Any) -> Any:
        """Return r > 0 if this variation's `weight_at` is e^(−rt), so that long cycles are integrated more exactly."""
        return None

    def fade_rate(self, m: Any, rate: Any) -> Any:
        """Return how fast `course` falls off, so that a long shortage gets its nodes where demand is left."""
        return rate

    def with_counts(self, *counts: int) -> "Variation":
        """Return the variation that serves these values of its `count_inputs`."""
        return self

    def cycle(self) -> Any:
        """Return a subclass of `Cycle` that replaces the decisions and flows of the paper's cycle, or None."""
        return None

    # The methods below work on rows, and not on the model. `values` holds an array for every input, with NaN
    # or "" where a row leaves it out.

    def applies(self, values: Any) -> Any:
        """Return which rows have this variation. By default, those that give one of its inputs without a default."""
        switches = [entry.name for entry in self.inputs if entry.default is None]
        return values.given(*switches) if switches else values.everywhere

    def fill(self, values: Any) -> Mapping[str, Any]:
        """Return the inputs that follow from this variation's own, or that it makes needless, for its rows."""
        return {}

    def check(self, values: Any) -> Iterable[Finding]:
        """Yield the rows whose inputs do not go together, each mask with its reason. Such rows are `invalid`."""
        return ()

    def report(self, values: Any) -> Mapping[str, Any]:
        """Return result columns to add or replace on this variation's rows. Here `values` has the results too."""
        return {}

    def remarks(self, values: Any) -> Iterable[Finding]:
        """Yield masks of rows, each with a text to add to their `message`. Here `values` has the results too."""
        return ()

    def columns(self, given: Collection[str]) -> Sequence[str]:
        """Return the names of the result columns that this variation adds to a table with the `given` inputs."""
        switches = [entry.name for entry in self.inputs if entry.default is None]
        is_called_for = not switches or any(name in given for name in switches)
        return [*(decision.name for decision in self.decisions), *self.results] if is_called_for else []


def is_built_in(part: object) -> bool:
    """Tell whether a variation or a cycle is perishopt's own, so that it needs none of the checks of a user's."""
    return type(part).__module__.startswith("formulations.") or getattr(part, "only_restricts", False)
