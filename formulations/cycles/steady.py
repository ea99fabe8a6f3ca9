"""The paper's cycle: each order matches the demand that follows, and the shelf runs empty at t1."""

import math
from functools import cached_property
from typing import Any

from formulations import paper
from formulations.cycle import Border, Cycle
from formulations.cycles.steady_shelf import SteadyShelf
from formulations.elementary import times
from formulations.integrals.symbols import BACKLOG, HOLDING, LEAVING, SALES


class SteadyCycle(Cycle):
    scenarios = (1, 2)

    @cached_property
    def shelf(self) -> SteadyShelf:
        return SteadyShelf(self.m, self.steps, self.shelf_times)

    def add_decisions(self) -> None:
        m = self.m
        paper.add_times(m)
        add_stocked_time(self)
        shortage = self.unknown("shortage")
        self.substitutions += [(m.cycle_length, m.stockout_time + shortage), (m.shortage_time, shortage)]

    def add_flows(self) -> None:
        m, shelf = self.m, self.shelf
        stocked, short = shelf.stocked, shelf.shortage
        paper.add_flows(m, stocked, short, shelf.scale)
        self.integrals, self.laws = shelf.integrals, shelf.laws
        if shelf.scale is m.demand_rate:
            self.exact.append((m.waste_share, stocked.spoiled / (stocked.peak + short.backlog)))
        else:
            self.bypassed.add("demand_rate")

    def amend_money(self, unit_cost: Any) -> None:
        """Where prices, costs or the worth of money change with time, an amount is an integral of its own."""
        m, shelf, replaces = self.m, self.shelf, self.steps.replaces
        if not replaces("price_at", "holding_cost_at", "weight_at"):
            return
        first, last = shelf.weight_at(0), shelf.weight_at(m.cycle_length)
        amounts = {}
        if replaces("price_at", "weight_at"):
            on_shelf = times(shelf.scale, shelf.worth(shelf.price * SALES))
            amounts["revenue"] = on_shelf + times(m.price, last, m.max_backlog)
            self.bypassed.add("units_sold")
        if replaces("holding_cost_at", "weight_at"):
            amounts["holding"] = times(shelf.scale, shelf.worth(HOLDING))
            self.bypassed.add("stock_time")
        if replaces("weight_at"):
            # The shortage may be tiny, so an error in its flows is judged against the time in stock.
            t1 = m.stockout_time
            amounts |= {
                "purchasing": unit_cost * (times(first, m.peak_stock) + times(last, m.max_backlog)),
                "ordering": times(first, self.steps.cost_per_order()),
                "backlogging": m.backlog_cost * m.demand_rate * shelf.worth(BACKLOG, size=t1**2),
                "lost_sales": m.lost_sale_cost * m.demand_rate * shelf.worth(LEAVING, size=t1),
            }
            m.spoilage.expr = m.spoilage_cost * shelf.spoiling()
            self.bypassed |= {"order_quantity", "spend", "backlog_time", "units_lost", "units_spoiled"}
        for name, amount in amounts.items():
            m.component(name).expr = amount / shelf.annuity

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any | None:
        if self.steps.replaces("course", "display", "price_at", "demand_at", "weight_at"):
            return None
        return (price - unit_cost) * self.m.units_lost + unit_cost * self.m.units_spoiled

    def net_stock(self, time: Any) -> Any:
        return self.shelf.stock(time) - self.shelf.backlog(time)

    def price_at(self, time: Any) -> Any:
        return self.shelf.price_at(time)

    def traced(self, clock: Any) -> dict[str, Any]:
        return self.shelf.traced(clock)


def add_stocked_time(cycle: Cycle) -> None:
    """Give a solver the length of the last phase with stock in place of t1.

    With phases for unknowns, t1 ≤ T is a bound, and no short phase is a difference of long times.
    """
    m, t_d, decays = cycle.m, cycle.m.fresh_time, cycle.m.scenario == 1
    stocked = cycle.unknown("stocked", lower=None if decays else 0.0)
    cycle.substitutions.append((m.stockout_time, t_d + stocked if decays else stocked))
    if decays:
        cycle.substitutions.append((m.time_decaying, stocked))
    cycle.borders.append(Border(0.0, stocked, math.inf) if decays else Border(-math.inf, stocked - t_d, 0.0))
    cycle.shadow_names["stockout_within_cycle"] = ""
