"""Define the kinds of model on which the search was developed."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.own_models.kind import Kind, paper, within


class Markdown(Kind):
    """A second price from a chosen age, as the willingness to pay falls. No shortage."""

    draws, held, variables = {"ageing": (0.03, 0.3)}, {"t_d": 0, "max_wait": 0}, ("p2", "switch")

    @staticmethod
    def flows(exp: Any, i: Any, p: Any, p2: Any, switch: Any, T: Any) -> tuple[Any, ...]:
        def integral(price: Any, start: Any, end: Any, rate: float) -> Any:
            fading = i.a * (exp((rate - i.ageing) * end) - exp((rate - i.ageing) * start)) / (rate - i.ageing)
            steady = (exp(rate * end) - exp(rate * start)) / rate if rate else end - start
            return fading + (i.mu - i.b * price) * steady

        first, second = integral(p, 0, switch, 0), integral(p2, switch, T, 0)
        order = integral(p, 0, switch, i.theta) + integral(p2, switch, T, i.theta)
        last = [i.a * exp(-i.ageing * age) + i.mu - i.b * price for age, price in ((switch, p), (T, p2))]
        return p * first + p2 * second, order, order - first - second, *last

    def customize(self, m: Any, i: Any) -> None:
        m.p2, m.switch, T = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), m.cycle_length
        takings, order, spoiled, early, late = self.flows(pyo.exp, i, m.price, m.p2, m.switch, T)
        m.peak_stock.expr, m.units_spoiled.expr, m.stock_time.expr = order, spoiled, spoiled / i.theta
        m.revenue.expr = takings / T
        m.in_order = pyo.Constraint(expr=m.switch <= T)
        m.early, m.late = pyo.Constraint(expr=early >= 0), pyo.Constraint(expr=late >= 0)

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        return [shares[0] * (i.a + i.mu) / i.b, shares[1] * v.T]

    def profit(self, i: Any, v: Any) -> Any:
        takings, order, spoiled, early, late = self.flows(np.exp, i, v.p, v.p2, v.switch, v.T)
        costs = i.k + i.c * order + (i.m + i.h / i.theta) * spoiled
        return within((takings - costs) / v.T, early, late, v.T - v.switch)


class TwoWarehouses(Kind):
    """A small own store, and a rented one with its own costs and decay that is emptied first."""

    draws = {"room": (15, 60), "rented_cost": (1.5, 6), "rented_rate": (0.02, 0.12)}
    held, variables = {"t_d": 0}, ("emptied",)

    @staticmethod
    def flows(exp: Any, i: Any, d: Any, emptied: Any, t1: Any) -> tuple[Any, ...]:
        rented = d * (exp(i.rented_rate * emptied) - 1) / i.rented_rate
        own = d * (exp(i.theta * t1) - exp(i.theta * emptied)) / i.theta
        holding = (
            i.h * (own - d * (t1 - emptied)) / i.theta
            + i.rented_cost * (rented - d * emptied) / i.rented_rate
        )
        return own, rented + own, holding

    def customize(self, m: Any, i: Any) -> None:
        m.emptied, d, t1 = pyo.Var(bounds=(0, None)), m.demand_rate, m.stockout_time
        own, stock, holding = self.flows(pyo.exp, i, d, m.emptied, t1)
        m.peak_stock.expr, m.units_spoiled.expr, m.holding.expr = (
            stock,
            stock - d * t1,
            holding / m.cycle_length,
        )
        m.fits, m.in_order = pyo.Constraint(expr=own <= i.room), pyo.Constraint(expr=m.emptied <= t1)

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        taken = shares[0] * i.room * i.theta / paper(i, v).d
        return [np.log(np.maximum(np.exp(i.theta * v.t1) - taken, 1)) / i.theta]

    def profit(self, i: Any, v: Any) -> Any:
        free = paper(i, v, h=0, theta=1e-30)
        own, stock, holding = self.flows(np.exp, i, free.d, v.emptied, v.t1)
        costs = holding + (i.c + i.m) * (stock - free.d * v.t1)
        return within(free.profit - costs / v.T, i.room - own, v.t1 - v.emptied, own)


class Advertising(Kind):
    """Demand answers to spending along an S, so that none and much are both peaks."""

    draws, variables = {"half_way": (150, 900)}, ("spent",)

    def customize(self, m: Any, i: Any) -> None:
        m.spent = pyo.Var(bounds=(0, None))
        m.demand_rate.expr *= 1 + m.spent**3 / (i.half_way**3 + m.spent**3)
        m.extra_cost.expr += m.spent

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        return [np.maximum(4 * shares[0] - 1, 0) * i.half_way]

    def profit(self, i: Any, v: Any) -> Any:
        return paper(i, v, d=paper(i, v).d * (1 + v.spent**3 / (i.half_way**3 + v.spent**3))).profit - v.spent


class RoundTrips(Kind):
    """Orders are cheaper when the cycle keeps time with the carrier's round."""

    draws = {"saving": (10, 80), "round": (0.3, 1.2)}

    def customize(self, m: Any, i: Any) -> None:
        m.ordering.expr -= i.saving * (pyo.cos(2 * np.pi * m.cycle_length / i.round) - 1) / m.cycle_length

    def profit(self, i: Any, v: Any) -> Any:
        return paper(i, v).profit + i.saving * (np.cos(2 * np.pi * v.T / i.round) - 1) / v.T


class Tariff(Kind):
    """Freight at falling rates, by Pyomo's Piecewise."""

    draws = {"tier": (30, 120), "rate": (0.5, 3)}

    @staticmethod
    def corners(i: Any) -> tuple[list[float], list[float]]:
        return [0, i.tier, 2 * i.tier, 2000], [i.rate * i.tier * share for share in (0, 1, 1.3, 2)]

    def customize(self, m: Any, i: Any) -> None:
        m.shipped, m.freight, (loads, charges) = pyo.Var(bounds=(0, 2000)), pyo.Var(), self.corners(i)
        m.link = pyo.Constraint(expr=m.shipped == m.order_quantity)
        m.tariff = pyo.Piecewise(m.freight, m.shipped, pw_pts=loads, f_rule=charges, pw_constr_type="EQ")
        m.extra_cost.expr += m.freight / m.cycle_length

    def profit(self, i: Any, v: Any) -> Any:
        flows = paper(i, v)
        return within(flows.profit - np.interp(flows.order, *self.corners(i)) / v.T, 2000 - flows.order)


class Fridges(Kind):
    """Exactly one of three fridges is hired."""

    draws, sizes = {"hire": (0.2, 2)}, (30, 50, 90)

    def customize(self, m: Any, i: Any) -> None:
        m.take = pyo.Var(self.sizes, domain=pyo.Binary)
        m.one = pyo.Constraint(expr=sum(m.take.values()) == 1)
        m.fits = pyo.Constraint(expr=m.peak_stock <= sum(size * m.take[size] for size in self.sizes))
        m.extra_cost.expr += sum(i.hire * size**0.9 * m.take[size] for size in self.sizes)

    def profit(self, i: Any, v: Any) -> Any:
        flows = paper(i, v)
        return np.max(
            [within(flows.profit - i.hire * size**0.9, size - flows.stock) for size in self.sizes], axis=0
        )


SEEN = (Markdown, TwoWarehouses, Advertising, RoundTrips, Tariff, Fridges)
