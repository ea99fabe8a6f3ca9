"""State the paper's cycle, in which each order matches the demand that follows and the shelf runs empty at t1.

Its integrals are the paper's closed forms where those hold, and quadrature where a variation has changed them.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from pyomo.core.expr import Expr_if

from formulations import paper
from formulations.closed_forms.integrals import decay_integral, decay_series
from formulations.cycle import Border, Cycle, StatedIntegral
from formulations.elementary import exp, is_pyomo, is_zero, minus, plus, times
from formulations.integrals.breakpoints import DECAYING, Timeline
from formulations.integrals.quadrature import dot, gauss
from formulations.integrals.shortage import ShortageIntegrals, closed_shortage
from formulations.integrals.stock import StockIntegrals
from formulations.integrals.symbols import (
    BACKLOG,
    GROWTH,
    HOLDING,
    JOINING,
    LEAVING,
    NOW,
    SALES,
    SPOILING,
    STOCK,
    WAIT,
)
from formulations.integrals.trace import Claim, Laws, StoreLaws, trace
from formulations.shelf import Moment, Shelf
from formulations.steps import Steps


class SteadyCycle(Cycle):
    """State the cycle of a steady demand: fresh stock, decaying stock, and then a shortage."""

    scenarios = (1, 2)

    @cached_property
    def shelf(self) -> "SteadyShelf":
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
        """Restate the money as integrals, where prices, costs or the worth of money change with time."""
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


class SteadyShelf(Shelf):
    """Integrate over the paper's cycle.

    `stocked`, `shortage` and `worth` leave out a factor, which is `scale` on the shelf and the demand rate d in the
    shortage.
    """

    def __init__(self, m: Any, steps: Steps, shelf_times: Mapping[int, set[int]]) -> None:
        super().__init__(m, steps)
        self._shelf_times = shelf_times
        self.integrals: list[StatedIntegral] = []
        #: Every integral, for the independent check.
        self._claims: list[Claim] = []

    def integral(self, formula: Callable[[Moment], Any], start: Any = 0, end: Any = None) -> Any:
        stock, sales = (times(self.scale, each) for each in (STOCK, SALES))
        moment = Moment(
            NOW, stock, self._m.demand_rate * BACKLOG, sales, sales * GROWTH, self.price, self._weight
        )
        return self._integral(self._plain(formula(moment)), start, end)

    def stock(self, time: Any) -> Any:
        """Return the stock at a time: what will still be sold, and all that spoils of it from then on."""
        decay = self._stock.decay_at(time)
        ahead = self._integral(times(SALES, GROWTH, 1 if is_zero(decay) else exp(-decay)), time)
        return times(self.scale, ahead)

    def backlog(self, time: Any) -> Any:
        return times(self._m.demand_rate, self._integral(JOINING, 0, time))

    def sold(self, start: Any = 0) -> Any:
        return self._since(start, SALES, lambda: self._closed_forms(start).sold)

    def sales_time(self, start: Any = 0) -> Any:
        return self._since(start, NOW * SALES, lambda: (self._m.stockout_time**2 - start**2) / 2)

    def stock_time(self, start: Any = 0) -> Any:
        return self._since(start, STOCK, lambda: self._closed_forms(start).stock_time)

    def spoiling(self) -> Any:
        return self._weighed_spoiling if self._steps.replaces("weight_at") else super().spoiling()

    @cached_property
    def stocked(self) -> paper.Stocked:
        """The flows while there is stock."""
        integrands = {"sold": SALES, "spoiled": SALES * (GROWTH - 1), "stock_time": STOCK}
        if self._has_closed_forms:
            flows = self._closed_forms(0)
        else:
            parts = {name: self._by_quadrature(integrand) for name, integrand in integrands.items()}
            flows = paper.Stocked(peak=plus(parts["sold"], parts["spoiled"]), **parts)
        self._claims += [
            Claim(flows.sold, SALES),
            Claim(flows.stock_time, STOCK),
            Claim(flows.spoiled, integrands["spoiled"], size=flows.peak, is_spoilage=True),
        ]
        return flows

    @cached_property
    def shortage(self) -> paper.Shortage:
        """The flows while the shelf is empty."""
        m, integrands = self._m, (JOINING, JOINING * WAIT, LEAVING)
        flows = None if self._steps.replaces("course") else closed_shortage(m, self._steps, m.shortage_time)
        flows = flows or paper.Shortage(*map(self._by_quadrature, integrands))
        # An error in a short shortage is judged against the whole order.
        units = (self.stocked.peak if self.scale is m.demand_rate else m.stockout_time) + flows.backlog
        sizes = units, units * m.stockout_time, units
        self._claims += [
            Claim(amount, integrand, size=size)
            for amount, integrand, size in zip(flows, integrands, sizes, strict=True)
        ]
        return flows

    @cached_property
    def scale(self) -> Any:
        """The demand rate d, or 1 where demand on the shelf is not in proportion to it."""
        return 1 if self._steps.replaces("price_at", "demand_at") else self._m.demand_rate

    @cached_property
    def price(self) -> Any:
        return self._plain(self._steps.price_at(NOW))

    def price_at(self, time: Any) -> Any:
        m = self._m
        return Expr_if(
            time <= m.stockout_time, self._timeline.rewriter.at(self.price, {"time": time}), m.price
        )

    def weight_at(self, time: Any) -> Any:
        return self._timeline.rewriter.at(self._weight, {"time": time})

    def worth(self, flow: Any, size: Any = 0) -> Any:
        """Integrate a flow over the cycle, with each moment weighed as money is. `size` is that of its `Claim`."""
        return self._integral(times(flow, self._weight), size=size, shortage=self._discounted_shortage)

    @cached_property
    def annuity(self) -> Any:
        """The worth of a level flow of 1 over the cycle."""
        r, T, choose = self._steps.discount_rate(), self._m.cycle_length, self._steps.choose
        if r is None:
            return self.worth(1) if self._steps.replaces("weight_at") else T
        x = r * T
        closed = choose(x, T * (1 - x * decay_series(-choose(x, x, 0.0))), (1 - exp(-x)) / r)
        self._claims.append(Claim(closed, self._weight))
        return closed

    @property
    def laws(self) -> dict[str, Any]:
        """The formulas of time from which the stock follows, for printing. There are none where closed forms hold."""
        if self._has_closed_forms:
            return {}
        stock = self._stock
        return {"sales": plus(stock.demand, times(stock.display, STOCK)), "decay": stock.decay[DECAYING]}

    def traced(self, clock: Any) -> dict[str, Any]:
        """List the assumptions and the integrals, for the independent check."""
        stock = self._stock
        stores = [
            StoreLaws(
                sells=times(
                    *(Expr_if(point.time >= NOW, 1 - past, int(past)) for point, past in store.sides.items())
                ),
                decay=store.decay[DECAYING],
                holding=store.holding_cost,
            )
            for store in stock.stores
        ]
        laws = Laws(
            demand=stock.demand,
            stores=stores,
            course=self._shortage.course,
            patience=self._shortage.patience,
            shortage=self._m.shortage_time,
            breakpoints=[point.time for point in self._timeline.breakpoints.values()],
            display=stock.display,
            grading=self._grading_of_the_check(),
        )
        return trace(self._m, self._steps, clock, laws, self._claims)

    def _grading_of_the_check(self) -> int:
        """Return how strongly the check must shorten its steps at the start of each piece."""
        if self._stock.is_singular:
            return 6 * self._steps.node_factor
        return 2 if self._steps.replaces("decay") else 1

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self._m, self._steps, self._shelf_times)

    @cached_property
    def _stock(self) -> StockIntegrals:
        m, steps = self._m, self._steps
        demand = steps.course(NOW)
        if self.scale is not m.demand_rate:
            at_price = self.demand_at_price(self.price) if steps.replaces("price_at") else m.demand_rate
            demand = times(demand, steps.demand_at(NOW, self.price, at_price))
        return StockIntegrals(m, steps, self._timeline, self._timeline.rewriter.at(demand, {"sold_at": NOW}))

    @cached_property
    def _shortage(self) -> ShortageIntegrals:
        return ShortageIntegrals(self._m, self._steps, self._timeline, self._steps.fade_rate())

    @cached_property
    def _discounted_shortage(self) -> ShortageIntegrals:
        """The shortage with nodes of its own for money, which fades as demand does when it loses its worth."""
        if (rate := self._steps.discount_rate()) is None:
            return self._shortage
        return ShortageIntegrals(self._m, self._steps, self._timeline, plus(self._steps.fade_rate(), rate))

    @cached_property
    def _weight(self) -> Any:
        return self._plain(self._steps.weight_at(NOW))

    @cached_property
    def _weighed_spoiling(self) -> Any:
        return times(self.scale, self.worth(SPOILING, size=0.01 * self.stocked.peak)) / self.annuity

    @cached_property
    def _has_closed_forms(self) -> bool:
        if self._steps.replaces("course", "display", "decay", "price_at", "demand_at"):
            return False
        # Only these two steps can divide the stock into stores.
        return not self._steps.replaces("decay_rate", "holding_cost_at") or len(self._stock.stores) == 1

    def _plain(self, term: Any) -> Any:
        return self._timeline.rewriter.with_plain_conditions(term)

    def _integral(
        self,
        integrand: Any,
        start: Any = 0,
        end: Any = None,
        size: Any = 0,
        shortage: ShortageIntegrals | None = None,
    ) -> Any:
        """Integrate by quadrature, and note the result for the independent check."""
        amount = self._by_quadrature(integrand, start, end, shortage)
        self._claims.append(Claim(amount, integrand, start, end, size))
        return amount

    def _by_quadrature(
        self, integrand: Any, start: Any = 0, end: Any = None, shortage: ShortageIntegrals | None = None
    ) -> Any:
        def over(part: StockIntegrals | ShortageIntegrals, term: Any) -> Any:
            if is_zero(term):
                return 0
            term = term if is_zero(start) else Expr_if(start >= NOW, 0, term)
            return part.integral(term if end is None else Expr_if(end >= NOW, term, 0))

        m, shortage = self._m, shortage or self._shortage
        in_stock, in_shortage = self._stock.restricted(integrand), shortage.restricted(integrand)
        amount = plus(over(self._stock, in_stock), over(shortage, in_shortage))
        if is_pyomo(amount):
            first = m.stockout_time if is_zero(in_stock) else 0
            last = m.stockout_time if is_zero(in_shortage) else m.cycle_length
            self.integrals.append(
                StatedIntegral(
                    amount, integrand, first if is_zero(start) else start, last if end is None else end
                )
            )
        return amount

    def _since(self, start: Any, integrand: Any, closed_form: Callable[[], Any]) -> Any:
        """Integrate from the time `start`, which is at most t1. The `closed_form` is used where it holds."""
        self._timeline.shelf_times.setdefault(id(start), set())
        if not self._has_closed_forms:
            return times(self.scale, self._integral(integrand, start))
        amount = closed_form()
        self._claims.append(Claim(amount, integrand, start))
        return times(self.scale, amount)

    def _closed_forms(self, start: Any) -> paper.Stocked:
        """Return the paper's closed forms for the stock from the time `start` on."""
        m = self._m
        theta = self._stock.decay_rate if self._steps.replaces("decay_rate") else m.decay_rate
        fresh_gone = start if is_zero(start) or m.scenario == 2 else self._steps.smaller(start, m.time_fresh)
        f, y = minus(m.time_fresh, fresh_gone), minus(m.time_decaying, minus(start, fresh_gone))
        return paper.stocked(f, y, theta, decay_time(self._steps, theta, y) if m.scenario == 1 else 0)


def decay_time(steps: Steps, theta: Any, y: Any) -> Any:
    """Return W = (e^(θy) − 1 − θy)/θ², in a form that suits whether θ is an input or depends on a decision."""
    if not is_pyomo(theta) or theta.is_fixed():
        return decay_integral(theta, y, steps.choose)
    # A decision may take the rate near 0, where the closed form is noise to a solver that knows no series.
    rule, exponent = gauss(steps.nodes), theta * y
    return y**2 * dot(rule.weights, [(1 - x) * exp(x * exponent) for x in rule.nodes])
