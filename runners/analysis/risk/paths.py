"""One cycle followed forward in time, at any demand rate r and from any stock.

With the course of demand g, the display effect β, decay Λ and the share w of customers who wait:

    while stocked    I' = −r·g(t) − (β + Λ'(t))·I
    once empty       backlog' = r·g(t)·w(T − t)

The stock may lie in several stores, which sell in turn. On purpose, this shares no integral with the model:
that is what makes the simulation a check on it.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.cycles.steady import SteadyCycle
from runners.analysis.risk.assumptions import Assumptions, Known
from runners.analysis.risk.panels import Integral, Panels

#: Stock that has shrunk by e to this power beyond the planned stock-out counts as none.
_NEGLIGIBLE_EXPONENT = 40
_MONEY = ("price", "holding_cost", "weight")


class _Store:
    """The goods that the plan sells from `first` to `last`. Its integrals are for a demand rate of 1."""

    def __init__(self, assumed: Assumptions, edges: list[float], first: float, last: float) -> None:
        self._assumed = assumed
        self._sold_at = (first + last) / 2
        self._display = assumed.planned("display").item()
        self._most_shrunk = np.inf  # for the next line, which sets the cap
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
        panels = Panels(
            edges, lambda times: [shape / sizes.get(name, 1) for name, shape in shapes(times).items()]
        )
        at = shapes(panels.times)
        kept = np.exp(-at["shrinkage"])
        #: The stock at the delivery that a unit of demand rate has used up by a time.
        self.used = Integral(panels, at["course"] / kept)
        self.planned = self.used(last) - self.used(first)
        self._panels = panels
        self._integrals: dict[str, dict[str, Integral]] = {}
        self._parts = {"course": at["course"], "kept": kept, "used": kept * self.used(panels.times)}
        self._factors = {
            "1": 1,
            "time": panels.times,
            "price": at["price"] * at["weight"],
            "holding_cost": at["holding_cost"] * at["weight"],
            "decay": (panels.slope(at["shrinkage"]) - self._display) * at["weight"],
        }

    def stock(self, filled: Any, rate: Any, opens: Any, time: Any) -> np.ndarray:
        """At a time before it is empty, if it starts with `filled` and sells from `opens`."""
        return (filled - rate * np.maximum(self.used(time) - self.used(opens), 0)) * np.exp(
            -self._shrinkage(time)
        )

    def integral(self, flow: str, factor: str, sale: "_Sale", start: Any = 0) -> np.ndarray:
        """Of its `stock` or its `sales`, times a factor, from `start`."""
        if factor not in self._integrals:
            parts = {name: part * self._factors[factor] for name, part in self._parts.items()}
            self._integrals[factor] = {name: Integral(self._panels, part) for name, part in parts.items()}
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
    """Of one store, in each cycle: its stock at the delivery, the demand rate, and when it sells."""

    filled: np.ndarray
    rate: np.ndarray
    opens: np.ndarray
    closes: np.ndarray


class Paths:
    """For one item. `plan` is its policy, with the model's levels for it."""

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

        short = Panels([0, cycle], shortage_shapes)
        arriving, staying, weight = shortage_shapes(short.times)
        to_delivery = Integral(short, weight)
        self._annuity = float(to_delivery(np.array(cycle))) if self._has_weights else cycle
        self._backlog = Integral(short, arriving * staying)
        self._backlog_time = Integral(short, arriving * staying * short.times)
        self._lost = Integral(short, arriving * (1 - staying))
        self._waiting_worth = Integral(short, arriving * staying * to_delivery(short.times))
        self._lost_worth = Integral(short, arriving * (1 - staying) * weight)

    def run(self, rate: np.ndarray, planned_rate: float | None = None) -> dict[str, Any]:
        """Cycles that meet demand at `rate`, under the model's names, from a shelf filled for that or for the plan.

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
                closes = np.where(np.abs(needed - store.used(last)) <= 1e-13 * store.used(last), last, closes)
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
        spoiled, order = np.where(shelf - sold > 1e-13 * shelf, shelf - sold, 0), shelf + backlog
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
