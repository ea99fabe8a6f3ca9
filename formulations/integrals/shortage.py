"""Integrate what happens while the shelf is empty, for each unit of demand rate.

With the course of demand g and the share w of customers who accept a wait, they join the backlog at the rate g(t)·w(T −
t), and the others leave.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from pyomo.core import sqrt

from formulations import paper
from formulations.elementary import exp, is_zero, minus, plus, times
from formulations.integrals.breakpoints import SHORTAGE, Piece, Timeline
from formulations.integrals.quadrature import dot, gauss
from formulations.integrals.symbols import BACKLOG, JOINING, LEAVING, NOW, SHELF_STATES, WAIT, Node
from formulations.steps import Steps

_NO_STOCK = {each.name: 0 for each in SHELF_STATES}


def closed_shortage(m: Any, steps: Steps, length: Any) -> paper.Shortage | None:
    """Return the flows of a shortage with level demand, or None if the customers' patience has no closed forms."""
    patience = steps.replacing("patience")
    if not patience:
        return paper.shortage(length, m.impatience, steps.choose)
    closed = len(patience) == 1 and steps.call(patience[0], "waiting_integrals", length, steps.choose)
    steps.followed.add("patience")
    return paper.Shortage(*closed) if closed else None


class _SampledShortage(NamedTuple):
    """Hold a piece with its nodes, which run from the end of the piece back to its start."""

    piece: Piece
    nodes: list[Node]
    #: At each node, the derivative of the change of variable that places the nodes.
    jacobians: list[Any]


class ShortageIntegrals:
    """Integrate over the shortage by quadrature. `fade` is the rate at which the integrands fall off with time."""

    def __init__(self, m: Any, steps: Steps, timeline: Timeline, fade: Any) -> None:
        self._m, self._timeline, self._rewriter = m, timeline, timeline.rewriter
        self._rule, self._fade = gauss(steps.shortage_nodes), fade
        self.course = self._rewriter.with_plain_conditions(steps.course(NOW))
        self.patience = self._rewriter.with_plain_conditions(steps.patience(WAIT))
        #: Integrals that are cut into the same pieces share their nodes.
        self._samples: dict[Hashable, list[_SampledShortage]] = {}

    def restricted(self, integrand: Any) -> Any:
        """Return what a formula of time comes to while the shelf is empty."""
        return self._rewriter.at(integrand, _NO_STOCK)

    def integral(self, integrand: Any) -> Any:
        """Integrate a formula of time from t1 to T."""
        holds, at = self._rewriter.holds, self._rewriter.at
        pieces = self._timeline.pieces(SHORTAGE, [self.course, self.patience, integrand])
        if holds(integrand, LEAVING):
            # The nodes for those who wait would miss those who leave, so count all who come, less the others.
            all_who_come = self._sum(at(integrand, {"leaving": self.course}), self._sample_for_demand(pieces))
            return minus(all_who_come, self.integral(at(integrand, {"leaving": JOINING})))
        if not holds(integrand, BACKLOG, JOINING):
            return self._sum(integrand, self._sample_for_demand(pieces))
        if (key := tuple(piece.key for piece in pieces)) not in self._samples:
            self._samples[key] = list(self._sample_for_waiting(pieces))
        if holds(integrand, BACKLOG):
            self._add_backlog(self._samples[key])
        return self._sum(integrand, self._samples[key])

    def _sample_for_demand(self, pieces: list[Piece]) -> list[_SampledShortage]:
        """Place nodes that are denser where demand has not yet faded."""
        return [
            self._grade_nodes(piece, 1 / plus(1, times(self._fade, piece.length) / 4)) for piece in pieces
        ]

    def _sample_for_waiting(self, pieces: list[Piece]) -> Iterator[_SampledShortage]:
        """Place nodes that are denser where customers join the backlog.

        In a long shortage only the last customers wait, so that is at its end, unless demand fades first.
        """
        for piece in pieces:
            length = piece.length
            fading = times(self._fade, length)
            density = sqrt(1 + times(self._m.impatience, length, 1 if is_zero(fading) else exp(-fading / 2)))
            sampled = self._grade_nodes(piece, times(density, 1 / plus(1, fading / 4)))
            joining = self._timeline.in_piece(times(self.course, self.patience), piece)
            for node in sampled.nodes:
                node["joining"] = self._rewriter.at(joining, node)
            yield sampled

    def _add_backlog(self, samples: list[_SampledShortage]) -> None:
        """Add the backlog to each node. It is done only on demand, as it costs the square of the number of nodes."""
        earlier, rule = 0, self._rule
        for piece, nodes, jacobians in samples:
            length, joined = piece.length, list(map(times, (node["joining"] for node in nodes), jacobians))
            for node, weights in zip(nodes, rule.tail_weights, strict=True):
                node["backlog"] = plus(earlier, times(length, dot(weights, joined)))
            earlier = plus(earlier, times(length, dot(rule.weights, joined)))

    def _grade_nodes(self, piece: Piece, density: Any) -> _SampledShortage:
        """Place nodes that are `density` times closer at the end of the piece, and as many times wider at its start."""
        length, nodes, jacobians = piece.length, [], []
        for x in self._rule.nodes:
            early = (1 - x) * density
            share = 1 / (x + early)
            nodes.append(self._timeline.times_at(piece, length * (early * share), length * (x * share)))
            jacobians.append(density * share**2)
        return _SampledShortage(piece, nodes, jacobians)

    def _sum(self, integrand: Any, samples: list[_SampledShortage]) -> Any:
        parts = []
        for piece, nodes, jacobians in samples:
            mean = self._timeline.in_piece(integrand, piece)
            if self._rewriter.symbols(mean):
                values = [self._rewriter.at(mean, node) for node in nodes]
                mean = dot(self._rule.weights, list(map(times, values, jacobians)))
            parts.append(times(piece.length, mean))
        return plus(*parts)
