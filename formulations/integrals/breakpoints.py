"""Cut the phases of a cycle into pieces on which some formulas of time are smooth.

A breakpoint is the time at which a conditional of such a formula switches. It may lie anywhere, so it is clipped
to each piece, and the pieces that it misses have no length. One regime then serves every order of breakpoints.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.core import expr

from formulations.elementary import is_pyomo, is_zero, minus, plus, times
from formulations.errors import InputError
from formulations.integrals.rewriter import Line, Rewriter, sign, structure
from formulations.integrals.symbols import SOLD_AT, Kink, Node
from formulations.steps import Steps

FRESH, DECAYING, SHORTAGE = "fresh", "decaying", "shortage"


@dataclass(eq=False)
class Breakpoint:
    """Describe a time at which some formula switches."""

    time: Any
    #: Some formula jumps there, so profit has a kink where t1 or T passes it.
    jumps: bool = False
    #: Its time, clipped to at most t1, and the time to it from t1, clipped to the shortage.
    clipped: tuple[Any, Any] | None = None


#: Whether each breakpoint is past.
Sides = Mapping[Breakpoint, bool]


class Piece(NamedTuple):
    """Describe a part of a phase on which the formulas are smooth.

    `start` and `end` count from the start of the phase.
    """

    phase: str
    start: Any
    end: Any
    sides: Sides

    @property
    def length(self) -> Any:
        return minus(self.end, self.start)

    @property
    def key(self) -> Hashable:
        """A value that is equal for two pieces that were cut alike."""
        return self.phase, *((point, point.jumps, past) for point, past in self.sides.items())


class Timeline:
    """Find the breakpoints of formulas, and cut the cycle at them.

    `shelf_times` maps the id of every time that is known to lie from 0 to t1 to the ids of those that cannot be later.
    """

    def __init__(self, m: Any, steps: Steps, shelf_times: Mapping[int, set[int]]) -> None:
        self._m, self._steps, self.shelf_times = m, steps, dict(shelf_times)
        self.rewriter = Rewriter(steps.if_at_most)
        #: All the breakpoints that were found so far, by the structure of their time.
        self.breakpoints: dict[Hashable, Breakpoint] = {}
        #: The start and the length of each phase.
        self._phases = {FRESH: (0, m.time_fresh), DECAYING: (m.time_fresh, m.time_decaying)}
        self._phases[SHORTAGE] = m.stockout_time, m.shortage_time
        self._lines = {
            "time": Line(0, 1),
            "sold_at": Line(0, 1),
            "since_fresh": Line(-m.time_fresh, 1),
            "wait": Line(m.cycle_length, -1),
        }

    def pieces(self, phase: str, terms: Sequence[Any]) -> list[Piece]:
        """Cut a phase into the pieces on which all the `terms` are smooth, in the order of time."""
        return list(self._cut(Piece(phase, 0, self._phases[phase][1], {}), terms))

    def stores(self, terms: Sequence[Any], sides: Sides | None = None) -> list[Sides]:
        """Divide the stock into the parts that the `terms` treat differently, by when each part is sold."""
        sides = sides or {}
        undecided: list[Breakpoint] = []
        for term in terms:
            self._resolve_conditionals(term, sides.get, undecided, by_sale=True)
        if not undecided:
            return [sides]
        return [
            store for past in (False, True) for store in self.stores(terms, {**sides, undecided[0]: past})
        ]

    def in_store(self, term: Any, store: Sides) -> Any:
        """Return a formula as it stands for the goods of one store."""
        term = self._resolve_conditionals(term, store.get, [], by_sale=True)
        if self.rewriter.holds(term, SOLD_AT):
            raise InputError("a variation may only compare shelf.sold_at with a time, in an Expr_if")
        return term

    def in_piece(self, term: Any, piece: Piece) -> Any:
        """Return a formula as it stands within one piece."""
        return self._resolve_conditionals(term, lambda point: self.is_past(point, piece), [])

    def is_past(self, point: Breakpoint, piece: Piece) -> bool | None:
        """Return whether a breakpoint comes before the piece, or None if it may lie within the piece."""
        m, time = self._m, point.time
        if time is m.cycle_length or (time is m.stockout_time and piece.phase != SHORTAGE):
            return False
        if not is_pyomo(time) and time <= 0:
            return True
        if piece.phase == SHORTAGE and (time is m.stockout_time or id(time) in self.shelf_times):
            return True
        for other, past in piece.sides.items():
            if other is point or (self._precedes(point, other) if past else self._precedes(other, point)):
                return past
        return None

    def times_at(self, piece: Piece, elapsed: Any, left: Any = None) -> Node:
        """Return each symbol of time at `elapsed` after the start of a piece, which is `left` before its end."""
        origin, length = self._phases[piece.phase]
        since = plus(piece.start, elapsed)
        node = {"time": plus(origin, since), "since_fresh": since if piece.phase == DECAYING else 0}
        return node if left is None else node | {"wait": plus(minus(length, piece.end), left)}

    def _precedes(self, first: Breakpoint, second: Breakpoint) -> bool:
        return id(first.time) in self.shelf_times.get(id(second.time), ())

    def _cut(self, piece: Piece, terms: Sequence[Any]) -> Iterator[Piece]:
        """Cut a piece at one breakpoint after another, until none is left within any part."""
        undecided: list[Breakpoint] = []
        terms = [
            self._resolve_conditionals(term, lambda point: self.is_past(point, piece), undecided)
            for term in terms
        ]
        if not undecided:
            yield piece
            return
        # The last of a chain goes first. Where two coincide, each then keeps its own slope.
        point = next(
            each for each in undecided if not any(self._precedes(each, other) for other in undecided)
        )
        at = self._clip_to_piece(point, piece)
        yield from self._cut(piece._replace(end=at, sides={**piece.sides, point: False}), terms)
        yield from self._cut(piece._replace(start=at, sides={**piece.sides, point: True}), terms)

    def _clip_to_piece(self, point: Breakpoint, piece: Piece) -> Any:
        """Return the breakpoint's time, counted from the start of the phase and clipped to the piece."""
        m, steps = self._m, self._steps
        origin, length = self._phases[piece.phase]
        on_shelf, in_shortage = self._clip_to_phases(point)
        at = in_shortage if piece.phase == SHORTAGE else minus(on_shelf, origin)
        is_on_shelf = id(point.time) in self.shelf_times
        if not is_zero(piece.start) or piece.phase == DECAYING or (piece.phase == FRESH and not is_on_shelf):
            at = steps.larger(at, piece.start)
        if piece.end is not length or (piece.phase == FRESH and m.scenario == 1):
            at = steps.smaller(at, piece.end)
        return at

    def _clip_to_phases(self, point: Breakpoint) -> tuple[Any, Any]:
        """Return the two times that `Breakpoint.clipped` describes."""
        m, steps, time = self._m, self._steps, point.time
        t1, tau = m.stockout_time, m.shortage_time
        if id(time) in self.shelf_times:
            return time, 0
        if point.clipped is None and point.jumps:
            # The compiler makes a regime of each side of a conditional that `steps` does not know.
            late = expr.Expr_if(time <= t1, 0, 1)
            point.clipped = (
                (1 - late) * time + late * t1,
                late * expr.Expr_if(time - t1 <= tau, time - t1, tau),
            )
        elif point.clipped is None:
            point.clipped = steps.smaller(time, t1), steps.smaller(steps.larger(time - t1, 0), tau)
        return point.clipped

    def _resolve_conditionals(
        self,
        term: Any,
        is_past: Callable[[Breakpoint], bool | None],
        undecided: list[Breakpoint],
        by_sale: bool = False,
    ) -> Any:
        """Replace each conditional on the time, or with `by_sale` on the time of sale, by the side that holds.

        Where `is_past` cannot tell which, the conditional stays and its breakpoint is added to `undecided`.
        """

        def change(node: Any, visit: Callable[[Any], Any]) -> Any:
            if not isinstance(node, expr.Expr_ifExpression) or not self.rewriter.symbols(node.args[0]):
                return None
            count = len(undecided)
            test = visit(node.args[0])
            if len(undecided) > count or not self.rewriter.symbols(test):
                return None
            if self.rewriter.holds(test, SOLD_AT) != by_sale or not (found := self._find_switch(node, test)):
                return None
            point, holds_before = found
            if (past := is_past(point)) is None:
                undecided.append(point)
                return None
            return visit(node.args[1] if past != holds_before else node.args[2])

        return self.rewriter.rewritten(term, change)

    def _find_switch(self, node: Any, test: Any) -> tuple[Breakpoint, bool] | None:
        """Return where a test switches, and whether it holds before that.

        A kink that is taken node by node gives None.
        """
        operands = test.args if isinstance(test, expr.InequalityExpression) else ()
        sides = [line for each in operands if (line := self.rewriter.linear(each, self._lines))]
        if len(sides) < 2 or not (rises := sign(minus(sides[0].slope, sides[1].slope))):
            if isinstance(node, Kink):
                return None
            raise InputError(
                f"a variation's Expr_if({test}) does not say at what time it switches; "
                "compare the time itself with an input or a decision"
            )
        (a, b), (c, d) = sides if rises > 0 else sides[::-1]
        time = times(minus(c, a), 1 / minus(b, d))
        point = self.breakpoints.setdefault(structure(time), Breakpoint(time))
        if not isinstance(node, Kink) and not point.jumps:
            point.jumps, point.clipped = True, None
        return point, rises > 0
