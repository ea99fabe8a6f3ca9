"""State the paper's problem: choose the price p, the stock-out time t1 and the cycle T for the greatest profit.

    maximise     revenue − purchasing − ordering − holding − backlogging − lost sales − spoilage
    subject to   t_d ≤ t1 ≤ T            in scenario 1, where some of the stock decays
                 0 ≤ t1 ≤ min(t_d, T)    in scenario 2, where all of it is sold fresh

Customers come at the mean rate d = D(p) + μ. The comments cite section 3 of the paper, by Najafi Ghobadi, Nakhai
Kamalabadi and Aghdasi: its equations (3.1) to (3.14), and the items 1 to 7 of its list of costs and revenue.
The formulas are derived from its differential equations, because some of the printed ones have misprints.
"""

from typing import Any, NamedTuple

from pyomo.core import Constraint, Expression, Var

from formulations.closed_forms.integrals import Choice, waiting_integrals
from formulations.elementary import times

COSTS = ("purchasing", "ordering", "holding", "backlogging", "lost_sales", "spoilage")


class Stocked(NamedTuple):
    """What happens on the shelf in one cycle, for a demand rate of 1."""

    peak: Any
    sold: Any
    spoiled: Any
    stock_time: Any


class Shortage(NamedTuple):
    """What happens once the shelf is empty, for a demand rate of 1."""

    backlog: Any
    backlog_time: Any
    lost: Any


def add_times(m: Any) -> None:
    """Add t1 and T, and the lengths of the three phases: fresh stock, decaying stock and shortage.

    The two scenarios differ only here.
    """
    t_d, decays = m.fresh_time, m.scenario == 1
    m.stockout_time = t1 = Var(bounds=(t_d, None) if decays else (0, t_d))
    m.cycle_length = T = Var(bounds=(0, None))
    m.stockout_within_cycle = Constraint(expr=t1 <= T)

    m.time_fresh = Expression(expr=t_d if decays else t1)
    m.time_decaying = Expression(expr=t1 - t_d if decays else 0)
    m.shortage_time = Expression(expr=T - t1)


def stocked(f: Any, y: Any, theta: Any, W: Any) -> Stocked:
    """Integrate the stock, which falls by I′ = −1 for the time f (3.1), and then by I′ = −1 − θI for y (3.3).

    W is the integral of the decaying stock (3.4), which is (e^(θy) − 1 − θy)/θ².
    """
    E = y + times(theta, W)  # (3.4) at t_d: the stock when decay begins, (e^(θy) − 1)/θ
    return Stocked(
        peak=f + E,  # (3.5)
        sold=f + y,
        spoiled=times(theta, W),
        stock_time=f**2 / 2 + f * E + W,  # the integrals of (3.6) and (3.4)
    )


def shortage(tau: Any, delta: Any, choose: Choice) -> Shortage:
    """Integrate a shortage of length τ, in which a customer who faces the wait x stays with the chance 1/(1 + δx)."""
    L, B = waiting_integrals(delta, tau, choose)
    return Shortage(
        backlog=L,  # (3.8) at T: ln(1 + δτ)/δ
        backlog_time=B,  # (3.9): (τ − L)/δ
        lost=delta * B,
    )


def add_flows(m: Any, shelf: Stocked, short: Shortage, scale: Any) -> None:
    """Add the units that move in one cycle. `scale` multiplies those on the shelf, and in the paper it is d."""
    d = m.demand_rate
    m.peak_stock = Expression(expr=scale * shelf.peak)
    m.max_backlog = Expression(expr=d * short.backlog)
    m.order_quantity = Expression(expr=m.peak_stock + m.max_backlog)  # (3.11) and (3.13)
    m.units_sold = Expression(expr=scale * shelf.sold + m.max_backlog)
    m.units_spoiled = Expression(expr=scale * shelf.spoiled)
    m.units_lost = Expression(expr=d * short.lost)
    m.stock_time = Expression(expr=scale * shelf.stock_time)
    m.backlog_time = Expression(expr=d * short.backlog_time)
    m.fill_rate = Expression(expr=m.stockout_time / m.cycle_length)
    m.waste_share = Expression(expr=m.units_spoiled / m.order_quantity)


def add_money(m: Any, c: Any, k: Any) -> None:
    """Add revenue and the six costs, per unit of time, for the unit cost c and the order cost k."""
    p, T = m.price, m.cycle_length
    m.spend = Expression(expr=c * m.order_quantity)
    m.revenue = Expression(expr=p * m.units_sold / T)  # item 7
    m.purchasing = Expression(expr=m.spend / T)  # item 5
    m.ordering = Expression(expr=k / T)  # item 1
    m.holding = Expression(expr=m.holding_cost * m.stock_time / T)  # item 2
    m.backlogging = Expression(expr=m.backlog_cost * m.backlog_time / T)  # item 3
    m.lost_sales = Expression(expr=m.lost_sale_cost * m.units_lost / T)  # item 4
    m.spoilage = Expression(expr=m.spoilage_cost * m.units_spoiled / T)  # item 6


def profit(m: Any) -> Any:
    """Return the expected profit per unit of time: (3.12) in scenario 1, and (3.14) in scenario 2."""
    return m.revenue - m.purchasing - m.ordering - m.holding - m.backlogging - m.lost_sales - m.spoilage
