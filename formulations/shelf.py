"""Define `m.shelf`, through which the steps of a variation ask about the stock within the cycle."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from formulations.elementary import kink
from formulations.errors import InputError
from formulations.integrals.symbols import SOLD_AT
from formulations.steps import Steps


class Moment(NamedTuple):
    """Describe the cycle at one time, as the formula of an integral sees it."""

    time: Any
    stock: Any
    backlog: Any
    #: The sales from the shelf per unit of time.
    sales: Any
    #: The units of the delivery that those sales use up, with all that spoiled on the way.
    delivered: Any
    price: Any
    #: The worth of money at this time.
    weight: Any


class Shelf:
    """Answer questions about the stock within a cycle.

    A cycle that can follow its stock through time replaces `integral`.
    """

    #: In `decay_rate`, `decay` and `holding_cost_at`: when the goods in question will be sold. Comparing it with a
    #: time divides the stock into stores, which are emptied in turn.
    sold_at = SOLD_AT

    def __init__(self, m: Any, steps: Steps) -> None:
        self._m, self._steps = m, steps

    def integral(self, formula: Callable[[Moment], Any], start: Any = 0, end: Any = None) -> Any:
        """Integrate `formula(moment)` over the cycle, or from `start` to `end`."""
        raise self._unknown()

    def stock(self, time: Any) -> Any:
        """Return the stock at a time since the delivery. It is 0 once the shelf is empty."""
        raise self._unknown()

    def sold(self, start: Any = 0) -> Any:
        """Return the units sold from the shelf after the time `start`, which is at most t1."""
        return self.integral(lambda at: at.sales, start)

    def sales_time(self, start: Any = 0) -> Any:
        """Return the sum of the times since the delivery at which the units after `start` are sold."""
        return self.integral(lambda at: at.time * at.sales, start)

    def stock_time(self, start: Any = 0) -> Any:
        """Return the integral of the stock from the time `start` on."""
        return self.integral(lambda at: at.stock, start)

    def spoiling(self) -> Any:
        """Return the units that spoil per unit of time, each weighed as money is at the time when it spoils."""
        return self._m.units_spoiled / self._m.cycle_length

    def demand_at_price(self, price: Any) -> Any:
        """Return the mean demand for fresh goods at another price. It is never below 0."""
        rate = self._steps.demand(price)
        return kink(0, rate, rate, 0)

    @cached_property
    def choke_price(self) -> Any:
        """The price at which demand ends, which may be infinite. It is None if it has no formula."""
        return self._steps.choke_price()

    def _unknown(self) -> InputError:
        return InputError(
            f"a variation asks m.shelf for the stock within the cycle, which {self._steps.cycle_name} does not give"
        )
