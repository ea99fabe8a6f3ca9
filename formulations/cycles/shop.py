"""The cycle of a shop that, every T, orders up to a level. docs/methods/shop.md derives it."""

from typing import Any

from pyomo.core import Expression, Var, exp, quicksum, sqrt

from formulations.cycle import Cycle
from formulations.cycles.cover import Cover, demand_variance, shared, smaller
from formulations.elementary import is_zero
from formulations.errors import InputError
from formulations.integrals.quadrature import gauss
from formulations.units import NUMBER

_NODES = 3
#: Λ stops here, far beyond any policy that pays, so that e^Λ cannot overflow.
_MOST_DECAY = 30.0
#: Where stock is free to keep, many levels earn the same. Up to this share of revenue tips it to the least.
_TIE_BREAK = 1e-7


class OrderUpToCycle(Cycle):
    """Each flow is the mean, over the cover τ, of what a shelf gives that lasts for τ.

    The unknown is the mean of τ, `stock_cover`, from which `order_up_to` follows. Amounts are divided by the
    demand rate until the end, so they are times.
    """

    own_limits = ("shelf_life", "case_size")

    def add_decisions(self) -> None:
        m = self.m
        if not is_zero(self.steps.decay(m.fresh_time, 0)):
            names = " and ".join(variation.name for variation in self.steps.replacing("decay"))
            raise InputError(f"{names} cannot be combined with demand_sd, as stock then decays while fresh")
        m.cycle_length = Var(bounds=(0, None))
        m.stock_cover = Var(bounds=(0, None))
        self.substitutions.append((m.cycle_length, self.unknown("cycle")))
        self._cover_ratio = self.unknown("cover_ratio", unit=NUMBER, start=1.0)
        self._life = m.component("shelf_life")
        self._lead = 0 if m.component("lead_time") is None else m.lead_time

    def add_flows(self) -> None:
        """The long-run means for one cycle."""
        m, life, L = self.m, self._life, self._lead
        d, T = m.demand_rate, m.cycle_length
        self.substitutions.append((m.stock_cover, self._cover_ratio * self._usual_cover()))
        selling = self._within_life(T)
        # Shortage turns on the demand until the next delivery, and spoilage on that until the stock is sold.
        cover, ageing = (Cover(m, self.steps, L + until) for until in (selling, m.stock_cover))

        unmet = shared(T - selling + cover.short_of(selling) - cover.short_of(0))
        waiting, waiting_time = self._waiting(unmet, cover.spread_of(unmet, T))
        arriving, self._left = cover.beyond(0), cover.beyond(selling)
        expired = 0 if life is None else ageing.beyond(life)
        decayed, decayed_time = self._decay(ageing, expired)
        # What expires, and what decays of the stock that is carried over, lies beside later deliveries too.
        outlasting = decayed_time * self._left / (self._left + T)
        stock_time = (arriving - self._left) ** 2 / 2 + selling * self._left + decayed_time
        if life is not None:
            outlasting, stock_time = (each + (life - selling) * expired for each in (outlasting, stock_time))

        m.shortage_time = Expression(expr=unmet)
        m.stockout_time = Expression(expr=T - m.shortage_time)
        m.peak_stock = Expression(expr=d * (arriving + decayed + outlasting / T))
        m.max_backlog = Expression(expr=d * waiting)
        m.units_lost = Expression(expr=d * (unmet - waiting))
        m.units_sold = Expression(expr=d * T - m.units_lost)
        m.units_spoiled = Expression(expr=d * (decayed + expired))
        m.order_quantity = Expression(expr=m.units_sold + m.units_spoiled)
        m.stock_time = Expression(expr=d * stock_time)
        m.backlog_time = Expression(expr=d * waiting_time)
        m.fill_rate = Expression(expr=m.stockout_time / T)
        m.waste_share = Expression(expr=m.units_spoiled / m.order_quantity)
        # The level is the stock after the delivery, plus all that leaves while the order is on its way.
        m.order_up_to = Expression(expr=m.peak_stock + m.order_quantity * L / T)
        m.safety_stock = Expression(expr=m.order_up_to - d * (T + L))

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any:
        m = self.m
        surplus = self._left / (self._left + m.cycle_length + self._lead)
        tie_break = _TIE_BREAK * price * m.demand_rate * m.cycle_length * surplus
        return (price - unit_cost) * m.units_lost + unit_cost * m.units_spoiled + tie_break

    def _usual_cover(self) -> Any:
        """About a cycle and a deviation more, within the shelf life. A solver does best in multiples of this."""
        m, horizon, variance = self.m, self.m.cycle_length + self._lead, demand_variance(self.m)
        usual = shared(m.cycle_length + horizon * sqrt(variance / (m.demand_rate**2 * horizon + variance)))
        return usual if self._life is None else usual * self._life / sqrt(usual**2 + self._life**2)

    def _within_life(self, age: Any) -> Any:
        """min(age, shelf_life). The best cycle often lies at the corner, so that is rounded on its far side."""
        if self._life is None:
            return age
        late = shared(self.steps.if_at_most(age, self._life, 0, age - self._life))
        corner = 1e-6 * self._life**2
        return shared(smaller(self.steps, age, self._life) + late * corner / (late**2 + corner + 1e-100))

    def _waiting(self, unmet: Any, longest: Any) -> tuple[Any, Any]:
        """Those who stay, and the time that they wait, if the waits are spread evenly up to the `longest`."""
        rule = gauss(_NODES)
        waits = [shared(longest * x) for x in rule.nodes]
        stay = [weight * self.steps.patience(wait) for wait, weight in zip(waits, rule.weights, strict=True)]
        if all(map(is_zero, stay)):
            return 0, 0
        waited = quicksum(share * wait for share, wait in zip(stay, waits, strict=True))
        return shared(unmet * quicksum(stay)), shared(unmet * waited)

    def _decay(self, cover: Cover, expired: Any) -> tuple[Any, Any]:
        """What decays of one delivery, and the time that those units spend on the shelf.

        Its sales past the fresh time are those of all stock that old, less those of stock a cycle older.
        """
        m, life = self.m, self._life
        rule = gauss(2 * _NODES if self.steps.replaces("decay") else _NODES)
        fresh = m.fresh_time if life is None else smaller(self.steps, m.fresh_time, life)
        window = None if life is None else shared(life - fresh)
        units, time = (0, 0) if life is None else (expired * each for each in self._decay_for_one(window))
        for sign, age in ((1, fresh), (-1, self._within_life(fresh + m.cycle_length))):
            sold = shared(cover.beyond(age) - expired)
            spread = cover.spread_of(sold, window)
            for x, weight in zip(rule.nodes, rule.weights, strict=True):
                lost, kept = self._decay_for_one(shared(spread * x))
                units, time = units + sign * weight * sold * lost, time + sign * weight * sold * kept
        units = shared(units)
        return units, shared(units * fresh + time)

    def _decay_for_one(self, time: Any) -> tuple[Any, Any]:
        """e^Λ − 1 units decay so that one lasts this long past the fresh time; and their time since, by Simpson."""
        steps, rate = self.steps, shared(self.steps.decay_rate())
        halfway, whole = (
            smaller(steps, steps.decay(self.m.fresh_time + since, rate * since), _MOST_DECAY)
            for since in (time / 2, time)
        )
        units = shared(exp(whole) - 1)
        return units, time * (units + 4 * (exp(whole - halfway) - 1)) / 6
