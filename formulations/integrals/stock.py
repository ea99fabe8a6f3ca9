"""Integrate the stock from a delivery until the shelf is empty, by quadrature.

With the demand r(t) for goods of age t, the display effect β, decay Λ and K(t) = βt + Λ(t):

    stock   I(t) = e^(−K(t)) ∫_t^t1 r·e^K        sales   σ(t) = r(t) + β·I(t)

Where decay or holding depends on when the goods will be sold, each such part of the stock is a store. It follows
these equations with its own Λ, and with r = 0 while another store sells.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from pyomo.core.expr import Expr_if, differentiate

from formulations.elementary import exp, is_pyomo, is_zero, plus, times
from formulations.errors import InputError
from formulations.integrals.breakpoints import DECAYING, FRESH, Piece, Sides, Timeline
from formulations.integrals.quadrature import QuadratureRule, dot, gauss
from formulations.integrals.rewriter import Line
from formulations.integrals.symbols import NOW, SHORTAGE_STATES, SINCE_FRESH, Node
from formulations.steps import Steps

#: This is added to an age of which a root is taken, so that a piece without length gives 0.
_TINY = 1e-100
_NO_SHORTAGE = {each.name: 0 for each in SHORTAGE_STATES}


class Store(NamedTuple):
    """Describe a part of the stock that has its own decay and holding cost."""

    #: Its goods are sold on these sides of some breakpoints.
    sides: Sides
    #: The exponent of decay, Λ, in each phase.
    decay: dict[str, Any]
    holding_cost: Any


class _Sampled(NamedTuple):
    """Hold a piece with its rule, and the value of each symbol at each node."""

    piece: Piece
    rule: QuadratureRule
    nodes: list[Node]


class StockIntegrals:
    """Integrate over the time with stock. `demand` is the r above, and every amount here is in proportion to it."""

    def __init__(self, m: Any, steps: Steps, timeline: Timeline, demand: Any) -> None:
        self._m, self._steps, self._timeline, self._rewriter = m, steps, timeline, timeline.rewriter
        plain = timeline.rewriter.with_plain_conditions
        self.demand, self.display, self.decay_rate = plain(demand), steps.display(), steps.decay_rate()
        exponents = {FRESH: 0, DECAYING: self.decay_rate * SINCE_FRESH}
        self.decay = {phase: plain(steps.decay(NOW, exponent)) for phase, exponent in exponents.items()}
        holding_cost = plain(steps.holding_cost_at(NOW))
        self.stores = [
            Store(
                sides,
                {phase: timeline.in_store(decay, sides) for phase, decay in self.decay.items()},
                timeline.in_store(holding_cost, sides),
            )
            for sides in timeline.stores([*self.decay.values(), holding_cost])
        ]
        if len(self.stores) > 1 and not is_zero(self.display):
            raise InputError(
                "a display effect cannot be combined with a stock that is kept in several stores"
            )
        self.is_singular = any(
            map(self._rewriter.is_singular, (self.demand, holding_cost, *self.decay.values()))
        )
        #: Integrals that are cut into the same pieces share their nodes.
        self._samples: dict[Hashable, list[_Sampled]] = {}

    def restricted(self, integrand: Any) -> Any:
        """Return what a formula of time comes to while there is stock."""
        return self._rewriter.at(integrand, _NO_SHORTAGE)

    def integral(self, integrand: Any) -> Any:
        """Integrate a formula of time from 0 to t1."""
        pieces = self._pieces(integrand)
        if (key := tuple(piece.key for piece in pieces)) not in self._samples:
            self._samples[key] = list(self._sample_pieces(pieces))
        parts = []
        for piece, rule, nodes in self._samples[key]:
            term = self._timeline.in_piece(integrand, piece)
            values = [self._rewriter.at(term, node) for node in nodes]
            parts.append(times(piece.length, dot(rule.weights, values)))
        return plus(*parts)

    def decay_at(self, age: Any) -> Any:
        """Return Λ at any age, for the goods that are sold at `NOW`."""
        since_fresh = self._steps.larger(age - self._m.fresh_time, 0)
        return self._rewriter.at(
            self.decay[DECAYING], {"time": age, "since_fresh": since_fresh, "sold_at": NOW}
        )

    def _pieces(self, integrand: Any) -> list[Piece]:
        handovers = [Expr_if(point.time >= NOW, 0, 1) for store in self.stores for point in store.sides]
        terms = [*handovers, self.demand, *(store.holding_cost for store in self.stores)]
        return [
            piece
            for phase in ((FRESH, DECAYING) if self._m.scenario == 1 else (FRESH,))
            for piece in self._timeline.pieces(
                phase, [*terms, *(store.decay[phase] for store in self.stores), integrand]
            )
        ]

    def _sample_pieces(self, pieces: list[Piece]) -> Iterator[_Sampled]:
        """Yield each piece with the states at its nodes, working back from t1, where nothing is left."""
        later = [0] * len(self.stores)
        for piece in reversed(pieces):
            rule, length, offset = self._rule_for(piece), piece.length, _TINY if self.is_singular else 0
            nodes = [
                self._timeline.times_at(piece, plus(length * x, offset))
                | {"stock": 0, "sales": 0, "spoiling": 0, "holding": 0, "growth": 1}
                for x in rule.nodes
            ]
            sampled = _Sampled(piece, rule, nodes)
            later = [
                self._add_store(store, sampled, each) for store, each in zip(self.stores, later, strict=True)
            ]
            yield sampled

    def _rule_for(self, piece: Piece) -> QuadratureRule:
        steps = self._steps
        if self.is_singular:
            # The error of t^(α − 1) falls as nodes^(−2α·grading), so a small α needs a grading that grows fast.
            return gauss(steps.nodes, 2 * steps.node_factor**2)
        # A variation's decay need not be smooth where it sets in, so the nodes are denser there.
        return gauss(steps.nodes, 2 if piece.phase == DECAYING and steps.replaces("decay") else 1)

    def _add_store(self, store: Store, sampled: _Sampled, later: Any) -> Any:
        """Add a store's part to each node.

        Given its ∫r·e^K from the piece's end as `later`, return that from its start.
        """
        (piece, rule, nodes), timeline, at = sampled, self._timeline, self._rewriter.at
        has_passed = {point: timeline.is_past(point, piece) for point in store.sides}
        if any(has_passed[point] and not sold_after for point, sold_after in store.sides.items()):
            return later  # it is sold out
        sells = not any(
            has_passed[point] is False and sold_after for point, sold_after in store.sides.items()
        )
        demand = timeline.in_piece(self.demand, piece) if sells else 0
        decay = timeline.in_piece(store.decay[piece.phase], piece)
        holding_cost = timeline.in_piece(store.holding_cost, piece)
        # The time at which a unit spoils matters only where the worth of money changes.
        hazard = self._derivative(decay) if self._steps.replaces("weight_at") else 0

        length, demands = piece.length, [at(demand, node) for node in nodes]
        exp_decay = [_exp(at(decay, node)) for node in nodes]
        exp_K = [
            times(each, _exp(times(self.display, node["time"])))
            for each, node in zip(exp_decay, nodes, strict=True)
        ]
        needed = list(map(times, demands, exp_K))
        for i, node in enumerate(nodes):
            ahead = plus(later, times(length, dot(rule.tail_weights[i], needed)))
            stock = ahead / exp_K[i] if is_pyomo(ahead) and is_pyomo(exp_K[i]) else ahead
            node["stock"] = plus(node["stock"], stock)
            node["holding"] = plus(node["holding"], times(at(holding_cost, node), stock))
            node["spoiling"] = plus(node["spoiling"], times(at(hazard, node), stock))
            if sells:
                node["sales"], node["growth"] = plus(demands[i], times(self.display, stock)), exp_decay[i]
        return plus(later, times(length, dot(rule.weights, needed)))

    def _derivative(self, decay: Any) -> Any:
        """Return the rate of spoilage, dΛ/dt."""
        ages = [each for each in (NOW, SINCE_FRESH) if self._rewriter.holds(decay, each)]
        if len(ages) == 1 and (line := self._rewriter.linear(decay, {ages[0].name: Line(0, 1)})):
            return line.slope
        try:
            return plus(*(differentiate(decay, wrt=each, mode="reverse_symbolic") for each in ages))
        except Exception as error:
            raise InputError(
                f"the rate of spoilage is needed, and the decay has no derivative: {error}"
            ) from error


def _exp(exponent: Any) -> Any:
    return 1 if is_zero(exponent) else exp(exponent)
