"""State the smooth model of a shop that orders up to a level every T. docs/methods/shop.md derives it.

The model rests on the cover τ: the time after a delivery for which the stock would last, if none of it expired.
Demand is random, and so is τ. Each flow is the mean, over τ, of what a shelf gives that lasts for τ.
"""

import math
from typing import Any

from pyomo.core import Expression, Var, exp, log, quicksum, sqrt

from formulations.cycle import Cycle
from formulations.elementary import is_zero
from formulations.errors import InputError
from formulations.integrals.quadrature import gauss
from formulations.steps import Steps
from formulations.units import NUMBER

#: The nodes of the quadrature over waits and ages. A variation's own decay gets twice as many.
_NODES = 3
#: The cumulative decay Λ stops here, far beyond any policy that pays, so that e^Λ cannot overflow.
_MOST_DECAY = 30.0
#: Where stock is free to keep, many levels earn the same. A cost of up to this share of revenue favours the lowest.
_TIE_BREAK = 1e-7


def _shared(formula: Any) -> Any:
    """Name a formula that is used many times over, so that Pyomo's writers state it only once."""
    named = Expression(expr=formula)
    named.construct()
    return named


def _smaller(steps: Steps, first: Any, second: Any) -> Any:
    return _shared(steps.if_at_most(first, second, first, second))


def _demand_variance(m: Any, steps: Steps) -> Any:
    """Return the variance of demand in one unit of time. It stays above 0, where its root would have no slope."""
    # A user's own variation may have an input of this name, which the shop's variation then does not list.
    is_ours = any(entry.name == "dispersion" for each in steps.replacing("cycle") for entry in each.inputs)
    if is_ours and m.component("dispersion") is not None:
        return m.dispersion * m.demand_rate
    return m.demand_sd**2 + 1e-100


class Cover:
    """The distribution of the cover τ, which is logistic with the mean `stock_cover`.

    Its variance is that of the time which demand takes to use up the stock: (σ²·horizon + case_size²/12)/d². Here σ²
    is the variance of demand in one unit of time, and `horizon` is the time over which that adds up.
    """

    def __init__(self, m: Any, steps: Steps, horizon: Any) -> None:
        self._mean, self._steps = m.stock_cover, steps
        rounding = 0 if m.component("case_size") is None else m.case_size**2 / 12
        # The small terms matter only far from any optimum, where they keep the quotients finite.
        horizon = _shared(horizon + 1e-9 * m.cycle_length)
        units = _shared(_demand_variance(m, steps) * horizon + rounding)
        variance = units / (m.demand_rate**2 + 1e-4 * units / horizon**2)
        # The spread is at least a millionth of the horizon, or nearly steady demand would give the solver a kink.
        variance += 1e-12 * horizon**2
        self._scale = _shared(math.sqrt(3) / math.pi * sqrt(variance))

    def beyond(self, age: Any) -> Any:
        """Return E(τ − age)⁺, which is the stock that is left at this age, divided by the demand rate."""
        return self._loss(_shared(self._mean - age))

    def short_of(self, age: Any) -> Any:
        """Return E(age − τ)⁺, which is the demand that has found the shelf empty by this age, over the demand rate."""
        return self._loss(_shared(age - self._mean))

    def spread_of(self, amount: Any, window: Any | None) -> Any:
        """Return the time over which a mean `amount` of sales or shortage is spread, within any `window`.

        If τ were certain, that would be the amount itself. A small mean amount comes from rare events, each of which
        lasts for about twice the logistic scale.
        """
        rare = _shared(4 * self._scale**2)
        within = 1 if window is None else window**2 / (window**2 + rare) + 1e-24
        return _shared(sqrt((amount**2 + rare) * within))

    def _loss(self, x: Any) -> Any:
        """Return b·ln(1 + e^(x/b)) for the logistic scale b, in a form that cannot overflow."""
        over = _shared(self._steps.if_at_most(x, 0, 0, x))
        return _shared(over + self._scale * log(1 + exp((x - 2 * over) / self._scale)))


class OrderUpToCycle(Cycle):
    """The cycle of a shop with random demand.

    Its decisions are the cycle and the mean cover, `stock_cover`, from which `order_up_to` follows. Amounts of goods
    are divided by the demand rate until the end, so that they are times.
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
        """Add the long-run means of one cycle's flows."""
        m, life, L = self.m, self._life, self._lead
        d, T = m.demand_rate, m.cycle_length
        self.substitutions.append((m.stock_cover, self._cover_ratio * self._usual_cover()))
        selling = self._within_life(T)
        # Shortage turns on the demand until the next delivery, and spoilage on that until the stock is sold.
        cover, ageing = (Cover(m, self.steps, L + until) for until in (selling, m.stock_cover))

        unmet = _shared(T - selling + cover.short_of(selling) - cover.short_of(0))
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
        """Return the margin that one cycle loses to lost sales and spoilage, with the tie-break on surplus stock."""
        m = self.m
        surplus = self._left / (self._left + m.cycle_length + self._lead)
        tie_break = _TIE_BREAK * price * m.demand_rate * m.cycle_length * surplus
        return (price - unit_cost) * m.units_lost + unit_cost * m.units_spoiled + tie_break

    def _usual_cover(self) -> Any:
        """Return about one cycle plus one deviation, within the shelf life. The solver works in multiples of it."""
        m = self.m
        horizon, variance = m.cycle_length + self._lead, _demand_variance(m, self.steps)
        usual = _shared(m.cycle_length + horizon * sqrt(variance / (m.demand_rate**2 * horizon + variance)))
        return usual if self._life is None else usual * self._life / sqrt(usual**2 + self._life**2)

    def _within_life(self, age: Any) -> Any:
        """Return min(age, shelf_life). The best cycle often lies at that corner, so it is rounded off just past it."""
        if self._life is None:
            return age
        late = _shared(self.steps.if_at_most(age, self._life, 0, age - self._life))
        corner = 1e-6 * self._life**2
        return _shared(_smaller(self.steps, age, self._life) + late * corner / (late**2 + corner + 1e-100))

    def _waiting(self, unmet: Any, longest: Any) -> tuple[Any, Any]:
        """Return the unmet demand that waits, and its total waiting time, with waits spread evenly up to `longest`."""
        rule = gauss(_NODES)
        waits = [_shared(longest * x) for x in rule.nodes]
        stay = [weight * self.steps.patience(wait) for wait, weight in zip(waits, rule.weights, strict=True)]
        if all(map(is_zero, stay)):
            return 0, 0
        waited = quicksum(share * wait for share, wait in zip(stay, waits, strict=True))
        return _shared(unmet * quicksum(stay)), _shared(unmet * waited)

    def _decay(self, cover: Cover, expired: Any) -> tuple[Any, Any]:
        """Return what decays of one delivery, and the total time that those units spend on the shelf.

        Each unit that is sold or expires after the fresh time stands for some that decayed. The delivery's sales after
        that time are those of all stock that old, less those of the stock that is a cycle older still.
        """
        m, life = self.m, self._life
        rule = gauss(2 * _NODES if self.steps.replaces("decay") else _NODES)
        fresh = m.fresh_time if life is None else _smaller(self.steps, m.fresh_time, life)
        window = None if life is None else _shared(life - fresh)
        units, time = (0, 0) if life is None else (expired * each for each in self._decay_for_one(window))
        for sign, age in ((1, fresh), (-1, self._within_life(fresh + m.cycle_length))):
            sold = _shared(cover.beyond(age) - expired)
            spread = cover.spread_of(sold, window)
            for x, weight in zip(rule.nodes, rule.weights, strict=True):
                lost, kept = self._decay_for_one(_shared(spread * x))
                units, time = units + sign * weight * sold * lost, time + sign * weight * sold * kept
        units = _shared(units)
        return units, _shared(units * fresh + time)

    def _decay_for_one(self, time: Any) -> tuple[Any, Any]:
        """Return the e^Λ − 1 units that decay for each one that lasts this long past the fresh time.

        The second value is the total time for which they lay on the shelf past the fresh time, by Simpson's rule.
        """
        steps, rate = self.steps, _shared(self.steps.decay_rate())
        halfway, whole = (
            _smaller(steps, steps.decay(self.m.fresh_time + since, rate * since), _MOST_DECAY)
            for since in (time / 2, time)
        )
        units = _shared(exp(whole) - 1)
        return units, time * (units + 4 * (exp(whole - halfway) - 1)) / 6
