"""Define the placeholders from which a formula of time is built."""

from typing import Any

from pyomo.core import Param, Var, expr


class Kink(expr.Expr_ifExpression):
    """Mark a conditional whose two sides are equal where it switches."""

    __slots__ = ()


def symbol(name: str) -> Any:
    """Return a variable that is on no model."""
    variable = Var(name=name)
    variable.construct()
    return variable


def free_parameter(name: str) -> Any:
    """Return a mutable parameter that is on no model."""
    parameter = Param(name=name, mutable=True, initialize=0.0)
    parameter.construct()
    return parameter


#: The time since the delivery.
NOW = symbol("time")
#: The time since decay began, max(time − t_d, 0).
SINCE_FRESH = symbol("since_fresh")
#: The time until the next delivery, T − time.
WAIT = symbol("wait")
#: The time at which the goods in question will be sold.
SOLD_AT = symbol("sold_at")

STOCK = symbol("stock")
#: Per unit of time: the sales from the shelf, the units that spoil, and the cost of holding the stock.
SALES, SPOILING, HOLDING = symbol("sales"), symbol("spoiling"), symbol("holding")
#: e^Λ, the units that were delivered for each one that is sold now.
GROWTH = symbol("growth")

BACKLOG = symbol("backlog")
#: Per unit of time: the customers who join the backlog, and those who leave.
JOINING, LEAVING = symbol("joining"), symbol("leaving")

#: The states of each part of the cycle, which are 0 in the other.
SHELF_STATES = (STOCK, SALES, SPOILING, HOLDING, GROWTH)
SHORTAGE_STATES = (BACKLOG, JOINING, LEAVING)
SYMBOLS = (NOW, SINCE_FRESH, WAIT, SOLD_AT, *SHELF_STATES, *SHORTAGE_STATES)

#: The value of some symbols at one node of a quadrature rule, by name.
Node = dict[str, Any]
