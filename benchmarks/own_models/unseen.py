"""Define the kinds of model that played no part in developing the search."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.own_models.kind import Kind, paper, within
from formulations import MONEY, TIME, Decision, Input, Variation


class CarbonCap(Kind):
    """Emissions are capped. Green spending lowers them, at falling returns, and so do bought permits."""

    draws, variables = (
        {"cap": (20, 150), "permit_price": (0.5, 6), "effect": (0.002, 0.05)},
        ("green", "permits"),
    )

    def customize(self, m: Any, i: Any) -> None:
        m.green, m.permits = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 30))
        emitted = (90 + m.order_quantity + 8 * m.units_spoiled) / m.cycle_length
        m.carbon = pyo.Constraint(
            expr=emitted * (0.3 + 0.7 * pyo.exp(-i.effect * m.green)) <= i.cap + m.permits
        )
        m.extra_cost.expr += m.green + i.permit_price * m.permits

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        return [1000 * shares[0] ** 2, 30 * shares[1]]

    def profit(self, i: Any, v: Any) -> Any:
        flows = paper(i, v)
        emitted = (90 + flows.order + 8 * flows.spoiled) / v.T * (0.3 + 0.7 * np.exp(-i.effect * v.green))
        return within(flows.profit - v.green - i.permit_price * v.permits, i.cap + v.permits - emitted)


class ReferencePrice(Kind):
    """Customers mind a price above the one they remember more than they enjoy one below; a round number is a cliff."""

    draws = {"remembered": (28, 42), "aversion": (1, 8), "cliff": (30, 40)}

    def customize(self, m: Any, i: Any) -> None:
        gap = i.remembered - m.price
        m.demand_rate.expr += pyo.Expr_if(gap >= 0, 0.4 * gap, i.aversion * gap)
        m.demand_rate.expr *= pyo.Expr_if(m.price <= i.cliff, 1, 0.93)

    def profit(self, i: Any, v: Any) -> Any:
        gap = i.remembered - v.p
        demand = i.a + i.mu - i.b * v.p + np.where(gap >= 0, 0.4, i.aversion) * gap
        return paper(i, v, d=demand * np.where(v.p <= i.cliff, 1, 0.93)).profit


class RainCheck(Kind):
    """A discount for those who wait makes them more patient."""

    draws, variables = {"appeal": (0.1, 3), "delta": (0.3, 4)}, ("rebate",)

    def customize(self, m: Any, i: Any) -> None:
        m.rebate = pyo.Var(bounds=(0, None))
        m.impatience = i.delta / (1 + (i.appeal * m.rebate) ** 2)
        m.at_most = pyo.Constraint(expr=m.rebate <= m.price - m.unit_cost)
        m.revenue.expr -= m.rebate * m.max_backlog / m.cycle_length

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        return [np.maximum(1.2 * shares[0] - 0.2, 0) * np.maximum(v.p - i.c, 0)]

    def profit(self, i: Any, v: Any) -> Any:
        flows = paper(i, v, delta=i.delta / (1 + (i.appeal * v.rebate) ** 2))
        return within(flows.profit - v.rebate * flows.backlog / v.T, v.p - i.c - v.rebate)


class Fleet(Kind):
    """The order comes in whole vans and lorries."""

    draws, variables = {"van_cost": (15, 60), "lorry_cost": (40, 150)}, ("vans", "lorries")

    def customize(self, m: Any, i: Any) -> None:
        m.vans, m.lorries = (pyo.Var(domain=pyo.Integers, bounds=(0, 5)) for _ in range(2))
        m.payload = pyo.Constraint(expr=m.order_quantity <= 22 * m.vans + 70 * m.lorries)
        m.ordering.expr += (i.van_cost * m.vans + i.lorry_cost * m.lorries) / m.cycle_length

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        vans = np.floor(5.999 * shares[0])
        return [vans, np.clip(np.ceil((paper(i, v).order - 22 * vans) / 70), 0, 5)]

    def profit(self, i: Any, v: Any) -> Any:
        flows, fares = paper(i, v), i.van_cost * v.vans + i.lorry_cost * v.lorries
        return within(flows.profit - fares / v.T, 22 * v.vans + 70 * v.lorries - flows.order)


class Ripening(Kind):
    """Goods that hardly spoil gain in worth with age. Where that outruns the costs, no cycle is long enough."""

    draws, held = {"gain": (0.2, 4)}, {"theta": 1e-4, "m": 0}

    def customize(self, m: Any, i: Any) -> None:
        m.revenue.expr += i.gain * m.stock_time / m.cycle_length
        m.holding.expr *= 1 + 2 / (1 + m.cycle_length)
        m.decay_rate = 0

    def profit(self, i: Any, v: Any) -> Any:
        return paper(i, v, t_d=np.inf, h=i.h * (1 + 2 / (1 + v.T)) - i.gain).profit


class _Chilling(Variation):
    inputs = [Input("chill_effect"), Input("shine")]
    decisions = [Decision("chilling", unit=MONEY / TIME), Decision("polishing", unit=MONEY / TIME)]

    def decay_rate(self, m: Any, rate: Any) -> Any:
        return rate * (1 + m.polishing / 100) / (1 + (m.chill_effect * m.chilling) ** 2)

    def demand(self, m: Any, rate: Any) -> Any:
        return rate * (1 + m.shine * m.polishing**2 / (60**2 + m.polishing**2))

    def cost(self, m: Any) -> Any:
        return m.chilling + m.polishing


class ChillAndPolish(Kind):
    """A `Variation` with two decisions that each pay only beyond a threshold, and work against each other."""

    draws, variables = {"chill_effect": (0.003, 0.05), "shine": (0.1, 0.4)}, ("chilling", "polishing")
    variations = (_Chilling,)

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        return list(500 * np.maximum(1.3 * shares - 0.3, 0))

    def profit(self, i: Any, v: Any) -> Any:
        theta = i.theta * (1 + v.polishing / 100) / (1 + (i.chill_effect * v.chilling) ** 2)
        demand = (i.a + i.mu - i.b * v.p) * (1 + i.shine * v.polishing**2 / (60**2 + v.polishing**2))
        return paper(i, v, theta=theta, d=demand).profit - v.chilling - v.polishing


UNSEEN = (CarbonCap, ReferencePrice, RainCheck, Fleet, Ripening, ChillAndPolish)
