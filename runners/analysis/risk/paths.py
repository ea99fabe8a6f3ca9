"""Follow one cycle forward in time, at any demand rate r and from any stock.

With the course of demand g, the display effect β, decay Λ and the share w of customers who wait:

    while stocked    I' = −r·g(t) − (β + Λ'(t))·I
    once empty       backlog' = r·g(t)·w(T − t)

The stock may lie in several stores, which sell in turn. The model cannot give these paths, because in the model
the stock always runs out on time, and nothing is left over.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.cycles.steady import SteadyCycle
from runners.analysis.risk.assumptions import Assumptions, Known

#: Stock that has shrunk by e to this power beyond the planned stock-out counts as none.
_NEGLIGIBLE_EXPONENT = 40
_MONEY = ("price", "holding_cost", "weight")
#: A difference of two amounts is rounding if it is below this share of them.
_ROUNDING = 1e-13

#: On each panel of time, a function is taken as the polynomial of this degree through Chebyshev's nodes.
_DEGREE = 9
_NODES = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_TEST_POINTS = np.array([0, 0.31, 0.5, 1])
_AT_NODES, _AT_TEST_POINTS = (
    np.vander(points, _DEGREE + 1, increasing=True) for points in (_NODES, _TEST_POINTS)
)
_MOST_PANELS, _MOST_HALVINGS = 5000, 60
#: A panel is halved if a function changes by more than the first number on it, or if the polynomial's error adds
#: more than the second to an integral, as a share of the whole span.
_LARGEST_CHANGE, _INTEGRAL_ERROR = 0.5, 1e-14
#: Newton's method inverts an integral to this share of a panel, within so many steps.
_TIME_ERROR, _MOST_NEWTON_STEPS = 1e-9, 20


class _Panels:
    """A span of time, cut at `edges` and then halved until each of the `shapes` is a polynomial on every panel."""

    def __init__(self, edges: list[float], shapes: Callable[[np.ndarray], list[np.ndarray]]) -> None:
        self.edges = np.unique(edges)
        for _ in range(_MOST_HALVINGS):
            self.widths = np.diff(self.edges)
            #: The times of the nodes, as [node, panel].
            self.times = self.edges[:-1] + _NODES[:, None] * self.widths
            test_times = self.edges[:-1] + _TEST_POINTS[:, None] * self.widths
            error = np.zeros(len(self.widths))
            for values, exact in zip(shapes(self.times), shapes(test_times), strict=True):
                residual = np.abs(_AT_TEST_POINTS @ np.linalg.solve(_AT_NODES, values) - exact).max(axis=0)
                error = np.fmax(error, np.where(np.ptp(exact, axis=0) > _LARGEST_CHANGE, 1, residual))
            is_rough = error * self.widths > _INTEGRAL_ERROR * self.edges[-1]
            if not is_rough.any() or len(self.widths) > _MOST_PANELS:
                break
            self.edges = np.unique([*self.edges, *(self.edges[:-1] + self.widths / 2)[is_rough]])

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Return the slope at `times` of the function that has these values there."""
        terms = np.linalg.solve(_AT_NODES, values - values[0])[1:] * np.arange(1, _DEGREE + 1)[:, None]
        return _AT_NODES[:, :-1] @ terms / self.widths


class _Integral:
    """The running integral, from the first edge, of the function that has these `values` at the panels' `times`."""

    def __init__(self, panels: _Panels, values: np.ndarray) -> None:
        self._edges, self._widths = panels.edges, panels.widths
        self._slopes = np.linalg.solve(_AT_NODES, values) * panels.widths
        self._terms = self._slopes / np.arange(1, _DEGREE + 2)[:, None]
        self._totals = np.concatenate([[0], np.cumsum(self._terms.sum(axis=0))])

    def __call__(self, time: Any) -> np.ndarray:
        panel = self._panel(self._edges, time)
        part = (time - self._edges[panel]) / self._widths[panel]
        return self._totals[panel] + part * _horner(self._terms, panel, part)

    def reaches(self, total: np.ndarray) -> np.ndarray:
        """Return when the integral of a non-negative function reaches a total, or the last edge if it never does."""
        panel = self._panel(self._totals, total)
        rest = total - self._totals[panel]
        part = np.clip(np.nan_to_num(rest / np.diff(self._totals)[panel]), 0, 1)
        for _ in range(_MOST_NEWTON_STEPS):
            step = (rest - part * _horner(self._terms, panel, part)) / _horner(self._slopes, panel, part)
            part, before = np.clip(part + np.nan_to_num(step), 0, 1), part
            if np.abs(part - before).max() < _TIME_ERROR:
                break
        return np.where(
            total >= self._totals[-1], self._edges[-1], self._edges[panel] + part * self._widths[panel]
        )

    def _panel(self, starts: np.ndarray, value: Any) -> np.ndarray:
        return np.clip(np.searchsorted(starts, value, side="right") - 1, 0, len(self._widths) - 1)


def _horner(terms: np.ndarray, panel: np.ndarray, part: np.ndarray) -> np.ndarray:
    total = np.zeros(np.shape(part))
    for term in terms[::-1]:
        total = total * part + term[panel]
    return total


class _Store:
    """The goods that the plan sells from `first` to `last`. Its integrals are for a demand rate of 1."""

    def __init__(self, assumed: Assumptions, edges: list[float], first: float, last: float) -> None:
        self._assumed = assumed
        self._sold_at = (first + last) / 2
        self._display = assumed.planned("display").item()
        # The cap on shrinkage is found by a call that must not yet be capped.
        self._most_shrunk = np.inf
        self._most_shrunk = self._shrinkage(np.array(last)) + _NEGLIGIBLE_EXPONENT

        def shapes(times: np.ndarray) -> dict[str, np.ndarray]:
            course = (
                assumed.at("course", times)
                * assumed.at("shelf_demand", times)
                / assumed.planned("demand_rate")
            )
            money = {name: assumed.at(name, times, sold_at=self._sold_at) for name in _MONEY}
            return {"shrinkage": self._shrinkage(times), "course": course, **money}

        sizes = {
            name: np.abs(shape).max() or 1
            for name, shape in shapes(np.array(edges)).items()
            if name in _MONEY
        }
        panels = _Panels(
            edges, lambda times: [shape / sizes.get(name, 1) for name, shape in shapes(times).items()]
        )
        at = shapes(panels.times)
        kept = np.exp(-at["shrinkage"])
        #: The stock at the delivery that a unit of demand rate has used up by a time.
        self.used = _Integral(panels, at["course"] / kept)
        self.planned = self.used(last) - self.used(first)
        self._panels = panels
        self._integrals: dict[str, dict[str, _Integral]] = {}
        self._parts = {"course": at["course"], "kept": kept, "used": kept * self.used(panels.times)}
        self._factors = {
            "1": 1,
            "time": panels.times,
            "price": at["price"] * at["weight"],
            "holding_cost": at["holding_cost"] * at["weight"],
            "decay": (panels.slope(at["shrinkage"]) - self._display) * at["weight"],
        }

    def stock(self, filled: Any, rate: Any, opens: Any, time: Any) -> np.ndarray:
        """Return the stock at a time before the store is empty, if it starts with `filled` and sells from `opens`."""
        return (filled - rate * np.maximum(self.used(time) - self.used(opens), 0)) * np.exp(
            -self._shrinkage(time)
        )

    def integral(self, flow: str, factor: str, sale: "_Sale", start: Any = 0) -> np.ndarray:
        """Integrate the store's `stock` or its `sales`, times a factor, from `start` until it closes."""
        if factor not in self._integrals:
            parts = {name: part * self._factors[factor] for name, part in self._parts.items()}
            self._integrals[factor] = {name: _Integral(self._panels, part) for name, part in parts.items()}
        integrals, (filled, rate, opens, closes) = self._integrals[factor], sale
        first, selling = np.minimum(start, closes), np.clip(start, opens, closes)
        course, kept, used = (integrals[name](closes) - integrals[name](selling) for name in self._parts)
        stock = filled * (integrals["kept"](closes) - integrals["kept"](first)) - rate * (
            used - self.used(opens) * kept
        )
        return stock if flow == "stock" else rate * course + self._display * stock

    def _shrinkage(self, times: np.ndarray) -> np.ndarray:
        decay = self._assumed.at("decay", np.asarray(times), sold_at=self._sold_at)
        return np.minimum(self._display * times + decay, self._most_shrunk)


class _Sale(NamedTuple):
    """One store in each cycle: its stock at the delivery, the demand rate, and when it starts and stops selling."""

    filled: np.ndarray
    rate: np.ndarray
    opens: np.ndarray
    closes: np.ndarray


class Paths:
    """The cycles of one item. `plan` is its policy, with the model's levels for it."""

    def __init__(self, items: Items, plan: Known) -> None:
        if items.formulation.cycle is not SteadyCycle:
            (owner,) = (each.label for each in items.formulation.variations if each.cycle())
            raise InputError(
                f"simulate does not cover {owner}: it follows only cycles that begin with a whole delivery; "
                "evaluate gives the profit of any policy at mean demand"
            )
        self.assumptions = assumed = Assumptions(items, plan)
        self._item = {name: float(column[0]) for name, column in items.values.items()}
        self._price, self._stockout, self._cycle = (
            plan[name] for name in ("price", "stockout_time", "cycle_length")
        )
        t1, cycle = self._stockout, self._cycle
        self._has_weights = items.formulation.replaces("weight_at")
        #: From when to when each store sells, by the plan.
        self._turns = list(pairwise([0, *np.clip(assumed.handovers(), 0, t1), t1]))
        self._turns = [(first, last) for first, last in self._turns if last > first] or [(0, 0)]
        edges = [0, min(self._item["fresh_time"], cycle), cycle]
        self._stores = [_Store(assumed, edges, *turn) for turn in self._turns]

        def shortage_shapes(waits: np.ndarray) -> list[np.ndarray]:
            course, weight = (assumed.at(name, cycle - waits) for name in ("course", "weight"))
            return [course, assumed.at("patience", waits), weight]

        short = _Panels([0, cycle], shortage_shapes)
        arriving, staying, weight = shortage_shapes(short.times)
        to_delivery = _Integral(short, weight)
        self._annuity = float(to_delivery(np.array(cycle))) if self._has_weights else cycle
        self._backlog = _Integral(short, arriving * staying)
        self._backlog_time = _Integral(short, arriving * staying * short.times)
        self._lost = _Integral(short, arriving * (1 - staying))
        self._waiting_worth = _Integral(short, arriving * staying * to_delivery(short.times))
        self._lost_worth = _Integral(short, arriving * (1 - staying) * weight)

    def run(self, rate: np.ndarray, planned_rate: float | None = None) -> dict[str, Any]:
        """Run a cycle at each demand `rate`, and return its flows under the model's names, its money and its profit.

        The shelf is filled for `planned_rate`, or else for each cycle's own rate.
        Where the price or demand changes on the shelf, `rate` scales all of it. What is left at the next delivery,
        or at the item's shelf life, is written off as spoiled.
        """
        item, cycle, assumed = self._item, self._cycle, self.assumptions
        # A policy that itself plans to sell past the shelf life is flagged elsewhere, and followed here.
        last_sale = min(cycle, max(item.get("shelf_life", cycle), self._stockout))
        sales, in_stock = [], np.zeros(len(rate))
        for store, (_, last) in zip(self._stores, self._turns, strict=True):
            filled = store.planned * (rate if planned_rate is None else planned_rate + 0 * rate)
            closes = last + 0 * rate
            if planned_rate is not None:
                needed = store.used(in_stock) + np.where(rate > 0, filled / rate, np.inf)
                closes = np.clip(store.used.reaches(needed), in_stock, last_sale)
                # Where demand has ended by the planned time, the stock runs out then, and not when it ended.
                closes = np.where(
                    np.abs(needed - store.used(last)) <= _ROUNDING * store.used(last), last, closes
                )
            sales.append(_Sale(filled, rate, in_stock, closes))
            in_stock = closes

        def total(flow: str, factor: str = "1", start: Any = 0) -> Any:
            return sum(
                store.integral(flow, factor, sale, start)
                for store, sale in zip(self._stores, sales, strict=True)
            )

        def on_shelf(flow: str, start: Any) -> np.ndarray:
            if flow == "spoiling":
                return spoiled_worth / self._annuity
            return total(
                "stock" if flow == "stock_time" else "sales", "time" if flow == "sales_time" else "1", start
            )

        shelf, sold, shortage = sum(sale.filled for sale in sales), on_shelf("sold", 0), cycle - in_stock
        backlog, fresh = rate * self._backlog(shortage), np.minimum(in_stock, item["fresh_time"])
        spoiled, order = np.where(shelf - sold > _ROUNDING * shelf, shelf - sold, 0), shelf + backlog
        flows = {
            "stockout_time": in_stock,
            "shortage_time": shortage,
            "time_fresh": fresh,
            "time_decaying": in_stock - fresh,
            "fill_rate": in_stock / cycle,
            "peak_stock": shelf,
            "max_backlog": backlog,
            "order_quantity": order,
            "spend": self.assumptions.planned("unit_cost_paid") * order,
            "units_sold": sold + backlog,
            "units_spoiled": spoiled,
            "units_lost": rate * self._lost(shortage),
            "stock_time": on_shelf("stock_time", 0),
            "backlog_time": rate * self._backlog_time(shortage),
            "waste_share": np.where(order > 0, spoiled / order, 0),
        }
        first, last = assumed.at("weight", np.array([0, cycle]))
        spoiled_worth = spoiled
        if self._has_weights:
            left = sum(store.stock(*sale) for store, sale in zip(self._stores, sales, strict=True))
            spoiled_worth = total("stock", "decay") + left * assumed.at("weight", in_stock)
        per_cycle = {
            "revenue": total("sales", "price") + self._price * backlog * last,
            "purchasing": assumed.planned("unit_cost_paid") * (shelf * first + backlog * last),
            "ordering": assumed.planned("cost_per_order", **flows) * first,
            "holding": total("stock", "holding_cost"),
            "backlogging": item["backlog_cost"] * rate * self._waiting_worth(shortage),
            "lost_sales": item["lost_sale_cost"] * rate * self._lost_worth(shortage),
            "spoilage": item["spoilage_cost"] * spoiled_worth,
        }
        money = {name: amount / self._annuity for name, amount in per_cycle.items()}
        money |= self.assumptions.costs(flows | {"demand_rate": rate}, on_shelf)
        profit = money["revenue"] - sum(amount for name, amount in money.items() if name != "revenue")
        # Without customers, nobody waits and no unit is sold late.
        idle = {"stockout_time": 0, "shortage_time": 0, "fill_rate": 1}
        flows |= {name: np.where(rate > 0, flows[name], idle[name]) for name in idle}
        return flows | {"profit": profit, "money": money}
