"""The cycle of a shop that, every T, orders up to a level."""

from typing import Any, NamedTuple

from pyomo.core import Expression, Var, quicksum

from formulations.cycle import Cycle
from formulations.elementary import is_zero
from formulations.errors import InputError
from formulations.shop.ageing import Ageing, Decayed
from formulations.shop.cases import Flows, WholeCases
from formulations.shop.cover import Cover, usual_cover
from formulations.shop.tails import Tail, positive_part, shared, smaller
from formulations.shop.waves import floor
from formulations.units import NUMBER

#: Moments closer than this share of a cycle are the same moment.
_TIE = 1e-9
#: Where stock is free to keep, many levels earn the same. Up to this share of revenue tips it to the least.
_TIE_BREAK = 1e-7


class Unmet(NamedTuple):
    """Demand that finds the shelf empty, in units of time; the share of it that waits; and its mean wait."""

    demand: Any
    staying: Any
    wait: Any


class OrderUpToCycle(Cycle):
    """Each flow is the mean, over the cover τ, of what a shelf gives that lasts for τ.

    The unknown is the mean of τ, `stock_cover`, from which `order_up_to` follows. The other way round
    would take an equation to be solved. Amounts here are per unit of demand rate, and so are times.
    """

    own_limits = ("shelf_life", "case_size")
    shrinks_if_orders_are_free = True
    ripples = ("cycle", "cover_ratio")

    def add_decisions(self) -> None:
        m = self.m
        for variation in (*self.steps.replacing("course"), *self.steps.replacing("display")):
            raise InputError(f"demand_sd cannot be combined with {variation.name}")
        m.cycle_length = Var(bounds=(0, None))
        m.stock_cover = Var(bounds=(0, None))
        self.substitutions.append((m.cycle_length, self.unknown("cycle")))
        self._cover_ratio = self.unknown("cover_ratio", unit=NUMBER, start=1.0)

    def add_flows(self) -> None:
        """The long-run means for one cycle."""
        m, d = self.m, self.m.demand_rate
        self.substitutions.append((m.stock_cover, self._cover_ratio * usual_cover(m)))
        self._ageing = ageing = Ageing(m, self.steps)
        self._cover = cover = Cover(m, self.steps, ageing)
        T, selling, life = cover.period, cover.selling_time, ageing.shelf_life
        start, end = cover.low(0), cover.low(selling)
        self._end = end
        self._expired = None if life is None else cover.high(life).after

        self._unmet = unmet = self._unmet_demand(start.before, cover.gap)
        # Those whom a whole delivery cannot serve. Without a lead time, the order has counted them all.
        L = cover.lead_time
        carried = shared(start.before.mass * unmet.staying**2 * L / (L + 0.05 * cover.mean + _TIE * T))
        self._decayed = decayed = self._decay()
        stocked, left = start.after.up_to(end.after), end.after.mass
        stock_time = stocked.mass * stocked.length / 2 + selling * left + decayed.stock_time
        spoiled, outlasting = decayed.units, decayed.stock_time * left / start.after.mass
        if self._expired is not None:
            spoiled = spoiled + self._expired.mass
            stock_time = stock_time + (life - selling) * self._expired.mass
            outlasting = outlasting + (life - selling) * self._expired.mass
        peak = start.after.mass + decayed.units + outlasting / T

        flows = Flows(
            unmet=unmet.demand,
            spoiled=spoiled,
            peak=peak,
            stock_time=stock_time * cover.stock_time_factor,
            backlog_time=unmet.demand * unmet.wait + carried * T,
        )
        arriving = shared(start.after.mass - carried + cover.level_shift)
        level = arriving + self._sold_on_the_way() + self._due_to_spoil()
        if not is_zero(cover.case):
            expired = 0 if self._expired is None else self._expired.mass
            cases = WholeCases(
                m, cover, ageing, arriving, unmet.demand * (1 - unmet.staying), decayed, expired
            )
            flows, level = cases.flows(flows), cases.level(level)

        per_cycle = shared(d * m.cycle_length / T)
        m.shortage_time = Expression(expr=m.cycle_length * flows.unmet / T)
        m.stockout_time = Expression(expr=m.cycle_length - m.shortage_time)
        m.peak_stock = Expression(expr=d * flows.peak)
        m.max_backlog = Expression(expr=d * (flows.unmet * unmet.staying + carried))
        m.units_lost = Expression(expr=per_cycle * flows.unmet * (1 - unmet.staying))
        m.units_sold = Expression(expr=d * m.cycle_length - m.units_lost)
        m.units_spoiled = Expression(expr=per_cycle * flows.spoiled)
        m.order_quantity = Expression(expr=m.units_sold + m.units_spoiled)
        m.stock_time = Expression(expr=per_cycle * flows.stock_time)
        m.backlog_time = Expression(expr=per_cycle * flows.backlog_time)
        m.fill_rate = Expression(expr=m.stockout_time / m.cycle_length)
        m.waste_share = Expression(expr=m.units_spoiled / m.order_quantity)
        m.order_up_to = Expression(expr=d * level)
        m.safety_stock = Expression(expr=m.order_up_to - d * (m.cycle_length + L))

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any:
        m, left = self.m, self._end.after.mass
        surplus = left / (left + self._cover.period + self._cover.lead_time)
        tie_break = _TIE_BREAK * price * m.demand_rate * m.cycle_length * surplus
        return (price - unit_cost) * m.units_lost + unit_cost * m.units_spoiled + tie_break

    def _unmet_demand(self, before: Tail, gap: Any) -> Unmet:
        """From the mark of `before` to the next delivery, the last `gap` of which is past the shelf life."""
        waits = self._end.before.up_to(before)
        if not is_zero(gap):
            mass = shared(waits.mass + gap)
            share = shared((waits.mass + waits.trace) / (mass + waits.trace))
            waits = Tail(mass, shared(gap + share * (gap + waits.length)), shared(share * waits.taper), 0)
        nodes = list(waits.nodes(3))
        staying = [weight * self.steps.patience(wait) for wait, weight in nodes]
        if all(map(is_zero, staying)):
            return Unmet(waits.mass, 0, 0)
        wait = quicksum(share * wait for share, (wait, _) in zip(staying, nodes, strict=True))
        return Unmet(waits.mass, shared(quicksum(staying)), shared(wait))

    def _sales_after(self, age: Any) -> Tail:
        """Of a delivery and of all older ones, once it has this age."""
        if self._expired is None:
            return self._cover.high(age).after
        return self._cover.high(smaller(self.steps, age, self._ageing.shelf_life)).after.up_to(self._expired)

    def _decay(self) -> Decayed:
        """Of one delivery. Its sales are those of all stock that old, less those of stock a cycle older."""
        ageing, fresh = self._ageing, self._ageing.fresh_time
        both, older = (
            ageing.for_sales(self._sales_after(age)) for age in (fresh, fresh + self._cover.period)
        )
        # Where almost nothing sells, so few nodes can make the part seem greater than the whole.
        units, stock_time = (
            whole - smaller(self.steps, part, whole) for whole, part in zip(both, older, strict=True)
        )
        if self._expired is not None:
            each = ageing.for_one(ageing.shelf_life - fresh)
            units = units + self._expired.mass * each.units
            stock_time = stock_time + self._expired.mass * each.stock_time
        return Decayed(shared(units * self._cover.decay_factor), shared(stock_time))

    # These serve `order_up_to` alone, so their corners and jumps are no part of the profit.

    def _sold_on_the_way(self) -> Any:
        """Demand in the lead time, less what is lost in its whole cycles and in the part of one before them."""
        cover = self._cover
        T, L = cover.period, cover.lead_time
        if is_zero(L):
            return 0
        cycles = floor(L / T + _TIE)
        rest = shared(L - cycles * T)
        ordering = cover.low(smaller(self.steps, T - rest, cover.selling_time)).before
        last = self._unmet_demand(ordering, 0 if is_zero(cover.gap) else smaller(self.steps, cover.gap, rest))
        return L - cycles * self._unmet.demand * (1 - self._unmet.staying) - last.demand * (1 - last.staying)

    def _due_to_spoil(self) -> Any:
        """Of the stock that an order counts, itself included, but for its own expiry, which is part of τ."""
        ageing, T, L = self._ageing, self._cover.period, self._cover.lead_time
        life, fresh = ageing.shelf_life, ageing.fresh_time
        still_fresh = 1 + floor((L + fresh) / T - _TIE)
        age = shared(still_fresh * T - L)
        if self._expired is None:
            expired = earlier = 0
        else:
            age, expired = smaller(self.steps, age, life), self._expired.mass
            earlier = expired * floor((L + life) / T - _TIE)
        later = ageing.still_to_decay(positive_part(self.steps, age - fresh), self._sales_after(age), expired)
        return still_fresh * self._decayed.units + later + earlier
