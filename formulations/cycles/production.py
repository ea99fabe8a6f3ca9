"""State the cycle of goods that are made at a finite rate P, and not delivered."""

from typing import Any

from pyomo.core import Constraint, Expression, Var
from pyomo.core.expr import Expr_if

from formulations import paper
from formulations.closed_forms.integrals import waiting_integrals
from formulations.cycle import Cycle
from formulations.cycles import LEAST_SPARE
from formulations.cycles.steady import add_stocked_time, decay_time
from formulations.elementary import exp, is_zero, times
from formulations.errors import InputError
from formulations.integrals.shortage import closed_shortage
from formulations.integrals.symbols import JOINING, LEAVING, NOW, SALES, SINCE_FRESH, SPOILING, STOCK, WAIT
from formulations.integrals.trace import Claim, Laws, StoreLaws, trace

#: The formulas never use less spare capacity than this share, so that they stay finite outside the constraint.
#: It is below `LEAST_SPARE`, so that their derivatives are still the true ones where that constraint binds.
_GUARD = LEAST_SPARE / 2


class ProductionCycle(Cycle):
    """State a cycle in which production runs from 0 to t_p, and again from `restart_time` to T.

    With G(t) = ∫_0^t e^Λ, all that is made is gone at t1 if P·G(t_p) = d·G(t1), which gives t_p. From then on the stock
    falls as the paper's does.
    """

    scenarios = (1, 2)

    def add_decisions(self) -> None:
        m = self.m
        paper.add_times(m)
        m.restart_time = Var(bounds=(0, None))
        m.restart_after_stockout = Constraint(expr=m.stockout_time <= m.restart_time)
        m.time_waiting = Expression(expr=m.restart_time - m.stockout_time)
        m.time_catching_up = Expression(expr=m.cycle_length - m.restart_time)
        add_stocked_time(self)
        self._shortage_phase = self.unknown("shortage")

    def add_flows(self) -> None:
        m, steps = self.m, self.steps
        d, P, f = m.demand_rate, m.production_rate, m.time_fresh
        self._theta = theta = steps.decay_rate()
        spare = steps.larger(P - d, _GUARD * P)

        # This is G(t_p), which is `fresh` up to t_d and `late` from then on.
        needed = steps.smaller(d / P, 1 - _GUARD) * self._G(f, m.time_decaying)
        if m.scenario == 1:
            fresh = steps.smaller(needed, f)
            late = needed - fresh
            # Production goes on past t_d for the time v, over which a share `kept` of the stock survives.
            v, W = waiting_integrals(theta, late, steps.choose)
            kept, y = 1 / (1 + theta * late), m.time_decaying - v
            # This is ∫I/(P − d) over that time.
            decaying_stock_time = kept * ((fresh + v) * late - W)
            falling = paper.stocked(f - fresh, y, theta, decay_time(steps, theta, y))
            # The stock goes on growing then only if less spoils of it than is added.
            highest = fresh + kept * late * steps.larger(1 - theta * f, 0)
        else:
            fresh, highest, v, decaying_stock_time = needed, needed, 0, 0
            falling = paper.stocked(f - fresh, 0, theta, 0)
        m.time_building = Expression(expr=fresh + v)
        short = self._shortage(m.time_waiting)

        m.peak_stock = Expression(expr=spare * highest)
        m.max_backlog = Expression(expr=d * short.backlog)
        m.units_sold = Expression(expr=d * (m.stockout_time + m.time_catching_up) + m.max_backlog)
        m.units_spoiled = Expression(
            expr=times(spare, theta, decaying_stock_time) + times(d, falling.spoiled)
        )
        m.order_quantity = Expression(expr=m.units_sold + m.units_spoiled)
        m.units_lost = Expression(expr=d * short.lost)
        m.stock_time = Expression(expr=spare * (fresh**2 / 2 + decaying_stock_time) + d * falling.stock_time)
        m.backlog_time = Expression(expr=d * short.backlog_time + m.max_backlog * m.time_catching_up / 2)
        m.production_time = Expression(expr=m.time_building + m.time_catching_up)

        m.backlog_cleared = Constraint(expr=spare * m.time_catching_up == m.max_backlog)
        m.production_keeps_up = Constraint(expr=d <= (1 - LEAST_SPARE) * P)
        # Near full capacity, a tiny wait takes nearly the whole shortage to catch up. So a solver's unknown is the
        # length that the shortage would have if every customer stayed, which keeps its size at any spare capacity.
        waiting = self._shortage_phase if is_zero(short.backlog) else self._shortage_phase * spare / P
        self.substitutions += [
            (m.time_waiting, waiting),
            (m.restart_time, m.stockout_time + waiting),
            (m.shortage_time, waiting + m.time_catching_up),
            (m.cycle_length, m.stockout_time + m.shortage_time),
            (m.time_catching_up, m.max_backlog / spare),
        ]
        self.shadow_names |= {
            "restart_after_stockout": "",
            "backlog_cleared": "",
            "production_keeps_up": None,
        }
        self._state_for_the_check(short)

    def _state_for_the_check(self, short: paper.Shortage) -> None:
        """Note the assumptions and the flows for the independent check, before a variation or a user can edit them."""
        m, steps, theta = self.m, self.steps, self._theta
        d, P = m.demand_rate, m.production_rate
        self._laws = Laws(
            demand=d,
            stores=[StoreLaws(sells=1, decay=theta * SINCE_FRESH, holding=m.holding_cost)],
            course=1,
            patience=steps.patience(WAIT),
            shortage=m.time_waiting,
            breakpoints=[m.time_building],
            supply=Expr_if(m.time_building >= NOW, P, 0),
        )
        self._claims = [
            Claim(P * m.time_building - m.units_spoiled.arg(0), SALES),
            Claim(m.stock_time.arg(0), STOCK),
            Claim(m.units_spoiled.arg(0), SPOILING, size=d * m.stockout_time, is_spoilage=True),
            Claim(short.backlog, JOINING, size=m.stockout_time),
            Claim(short.backlog_time, JOINING * WAIT, size=m.stockout_time**2),
            Claim(short.lost, LEAVING, size=m.cycle_length),
        ]

    def margin_forgone(self, price: Any, unit_cost: Any) -> Any:
        return (price - unit_cost) * self.m.units_lost + unit_cost * self.m.units_spoiled

    def net_stock(self, time: Any) -> Any:
        m, steps, theta = self.m, self.steps, self._theta
        d, P = m.demand_rate, m.production_rate

        def G(until: Any) -> Any:
            y = steps.larger(until - m.fresh_time, 0)
            return self._G(until - y, y)

        kept = exp(-theta * steps.larger(time - m.fresh_time, 0))
        stock = kept * (P * G(steps.smaller(time, m.time_building)) - d * G(time))
        to_come = d * self._shortage(steps.larger(m.restart_time - time, 0)).backlog
        cleared = (P - d) * steps.larger(time - m.restart_time, 0)
        return Expr_if(time <= m.stockout_time, stock, to_come + cleared - m.max_backlog)

    def traced(self, clock: Any) -> dict[str, Any]:
        return trace(self.m, self.steps, clock, self._laws, self._claims)

    def _G(self, fresh: Any, decaying: Any) -> Any:
        """Return G at the end of a fresh and a decaying phase of these lengths."""
        W = decay_time(self.steps, self._theta, decaying) if self.m.scenario == 1 else 0
        return paper.stocked(fresh, decaying, self._theta, W).peak

    def _shortage(self, length: Any) -> paper.Shortage:
        if (short := closed_shortage(self.m, self.steps, length)) is None:
            raise InputError(
                f"{self.steps.replacing('patience')[-1].label} cannot be combined with production_rate"
            )
        return short
