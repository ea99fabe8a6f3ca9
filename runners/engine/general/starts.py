"""Where to climb from. Every scale is found by trying the model, so none depends on the units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.roots import last_true
from runners.engine.general.chart import Chart
from runners.engine.general.climb import FAR, Gauge, live_constraints, scores
from runners.engine.general.posing import CYCLE, PROFIT, Posed

#: Some rows, and a point for each.
Starts = tuple[np.ndarray, np.ndarray]


#: The middle comes first, so that it wins ties.
_LENGTHS = 10.0 ** np.array([0, -2, 2, -4, 4, -6, 6, -8, 8, -10, 10, -12, 12])[:, None]
_SIZES = 10.0 ** np.arange(-12, 13)[:, None]
_MARKUPS = 10.0 ** np.arange(-12, 12.1, 0.5)[:, None]
#: Other prices are tried where demand is so many times that at the usual price.
_DEMAND_LEVELS = (1e8, 1e3, 2.5, 1.0, 0.3, 0.02, 1e-4, 1e-9)
_NEARBY = np.linspace(-2, 2, 51)[:, None]
_LONGER = np.array([0.3, 1, 3, 8, 20, 60, 200, 1e3, 1e4, 1e5])[:, None]


def usual_price(posed: Posed) -> np.ndarray:
    """Near the first peak of the gross margin; NaN where no allowed price has customers."""
    x, lower, upper = posed.block.start, posed.block.lower[0], posed.block.upper[0]
    x = np.array(posed.clipped([1.0 if axis in posed.times else row for axis, row in enumerate(x)]))
    cost, each = posed.unit_cost, np.arange(len(posed))
    base = np.where(cost > 0, cost, 1.0)
    origin = np.where((cost < upper) & (posed.demand_at(np.maximum(cost, 1e-100), x) > 0), cost, 0.0)
    prices = np.clip(np.maximum(origin, lower) + base * _MARKUPS, lower, upper)
    demand = posed.demand_at(prices, x)
    margin = np.where((demand > 0) & (demand < np.inf), (prices - origin) * demand, -np.inf)
    falls = (margin[1:] < margin[:-1] * (1 - 1e-12)) & (margin[:-1] > 0)
    peak = np.where(falls.any(axis=0), falls.argmax(axis=0), margin.argmax(axis=0))
    # With goods that cost nothing, the margin may only grow as the price falls.
    peak = np.where(
        (peak == 0) & (prices[0] * FAR < base) & (demand[len(prices) // 2] > 0), len(prices) // 2, peak
    )
    return np.where((margin[peak, each] > -np.inf) & (lower <= upper), prices[peak, each], np.nan)


class _Ladder:
    """Some points for each problem, as [unknown, rung, problem], with their scores and violations."""

    def __init__(self, posed: Posed, x: list[np.ndarray], least_loss: bool) -> None:
        x, self._least_loss = posed.clipped(x), least_loss
        self.values = posed.block.program.values(x, posed.block.parameters)
        self.x, self.score = np.broadcast_arrays(*x), scores(self.values, least_loss)
        excess = Gauge.of(posed, live_constraints(posed), 1e-300).excess(self.values)
        # A constraint with a bound of 0 has no size, so all that counts is whether it holds.
        excess = np.where(excess > 300, 1.0, excess).sum(axis=0)
        self.violation = np.where(self.score > -np.inf, excess, np.inf)

    def at(self, rungs: np.ndarray) -> np.ndarray:
        return np.array([row[rungs, np.arange(len(rungs))] for row in self.x])

    def _eligible(self) -> np.ndarray:
        """The scores of the points that are about as near to the limits as any."""
        return np.where(self.violation <= self.violation.min(axis=0) + 2, self.score, -np.inf)

    def best(self) -> np.ndarray:
        return self.at(self._first_best())

    def _first_best(self) -> np.ndarray:
        score = self._eligible()
        top = score.max(axis=0)
        return (score >= top - 1e-11 * np.abs(top)).argmax(axis=0)

    def best_length(self) -> np.ndarray:
        """The rung. All very short cycles lose the same, so without a profit it is the longest that loses little."""
        score = self._eligible()
        top = score.max(axis=0)
        cycle = np.where(self.score > -np.inf, self.values[CYCLE], 0)
        bearable = np.where((score >= 2 * top) & (score > -np.inf), cycle, 0)
        # Where a long cycle loses little too, there is no such knee.
        has_knee = (top <= 0) & (bearable.max(axis=0) < 1e-2 * FAR) & (not self._least_loss)
        return np.where(has_knee, bearable.argmax(axis=0), self._first_best())


def best_times(posed: Posed, x: np.ndarray, least_loss: bool) -> np.ndarray:
    """The point with a cycle of about the right length, of which the first phase takes most."""
    length = np.ones(len(posed))
    first, lower, upper = posed.times[0], posed.block.lower, posed.block.upper
    for factors, always in ((_LENGTHS, False), (np.array([1, 0.2, 5])[:, None], True)):
        trial = list(x)
        trial[first] = lower[first] + length * factors
        for axis in posed.times[1:]:
            trial[axis] = lower[axis] + 0.1 * length * factors * (always | (trial[first] > upper[first]))
        ladder = _Ladder(posed, trial, least_loss)
        rungs = ladder.best_length()
        length = length * factors[rungs, 0]
    return ladder.at(rungs)


def _along(posed: Posed, x: np.ndarray, axis: int, least_loss: bool) -> _Ladder:
    """One further decision at every size. The first rung is where it stands."""
    lower, upper = posed.block.lower[axis], posed.block.upper[axis]
    origin = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    rungs = [x[None, axis], origin[None], origin + _SIZES]
    if np.isinf(lower).any():
        rungs.append(origin - _SIZES)
    if np.isfinite(upper - lower).any():
        rungs.append(origin + np.nan_to_num(upper - lower, posinf=0) * np.linspace(0.125, 1, 8)[:, None])
    return _Ladder(posed, [*x[:axis], np.vstack(rungs), *x[axis + 1 :]], least_loss)


def first_start(posed: Posed, price: np.ndarray, least_loss: bool) -> tuple[Posed, np.ndarray]:
    """The problems, now with the sizes of their further decisions, and a start for each."""
    return sized(posed, best_times(posed, np.vstack([price, posed.block.start[1:]]), least_loss), least_loss)


def sized(posed: Posed, x: np.ndarray, least_loss: bool) -> tuple[Posed, np.ndarray]:
    """Try each further decision in turn. The point comes back with the best value of each."""
    sizes = posed.sizes.copy()
    for axis in posed.further:
        ladder = _along(posed, x, axis, least_loss)
        moved = np.abs(ladder.x[axis] - ladder.x[axis][1])
        change = np.abs(ladder.values - ladder.values[:, 1:2])
        level = np.maximum(np.abs(ladder.values[:, :1]), np.abs(ladder.values[:, 1:2]))
        same = (change[1:] <= 0.3 * level[1:]) | ~posed.block.constrained[:, None]
        matters = ~(same.all(axis=0) & (change[PROFIT] <= 3e-3 * np.abs(ladder.values[PROFIT, 0])))
        size = np.where(matters & (moved > 0), moved, np.inf).min(axis=0)
        sizes[axis] = np.minimum(np.where(size < np.inf, size, 1.0), np.maximum(moved.max(axis=0), 1e-100))
        x = ladder.best()
    return replace(posed, sizes=sizes), x


def other_starts(
    posed: Posed, price: np.ndarray, x: np.ndarray, to_beat: np.ndarray, least_loss: bool, concave: bool
) -> Iterator[Starts]:
    """Starts for any other peak, around the points `x`, on rows whose best score so far is `to_beat`.

    A point that beats it is worth a climb even if it breaks a limit. Where nothing pays yet, any point is.
    """
    needy = ~(to_beat > 0)
    values = posed.block.values(x)
    cycle, (down, up) = values[CYCLE], Gauge.of(posed, live_constraints(posed)).room(values)
    # Unless demand is concave, a binding limit can make a peak at another price that no ladder shows.
    pressed = (np.minimum(-down, up) < 1e-3).any(axis=0) & (values[PROFIT] > 0.5 * to_beat) & (not concave)

    def promising(part: Posed, rows: np.ndarray, trial: list[np.ndarray], anyway: np.ndarray) -> Starts:
        ladder = _Ladder(part, trial, least_loss)
        beats = ladder.score > to_beat[rows] + 1e-9 * np.abs(to_beat[rows])
        beats |= np.isinf(to_beat[rows]) & (ladder.score > -np.inf)
        # The shortest such cycle: far out, integrals on a few nodes mean little.
        nearest = ladder.at(np.where(beats, ladder.violation, np.inf).argmin(axis=0))
        found = beats.any(axis=0)
        keep = found | (anyway & (ladder.score > -np.inf).any(axis=0))
        return rows[keep], np.where(found, nearest, ladder.at(ladder.best_length()))[:, keep]

    stocked, everyone = posed.times[0], np.arange(len(posed))
    for rows, level, anyway in _price_levels(posed, price, x):
        trial = [level, *x[1:, rows]]
        trial[stocked] = np.vstack([x[stocked, rows], cycle[rows] * _LONGER])
        yield promising(
            posed if len(rows) == len(posed) else posed[rows], rows, trial, anyway | (needy | pressed)[rows]
        )
    for axis in posed.times[1:]:
        trial = list(x)
        trial[axis] = cycle * np.vstack([_LONGER, [[1e8], [1e18]]]) if least_loss else cycle * _LONGER[:6]
        yield promising(posed, everyone, trial, needy)
        if needy.any():
            trial = list(x[:, needy])
            trial[stocked], trial[axis] = 0.01 * cycle[needy], cycle[needy] * _LONGER[1:3]
            yield promising(posed[needy], everyone[needy], trial, needy[needy])
    rows = np.flatnonzero(needy & posed.block.constrained.any(axis=0))
    for factor in (0.03, 1e-3) if rows.size else ():
        shorter = np.where(np.isin(np.arange(len(x)), posed.times), factor, 1)[:, None]
        yield rows, np.array(posed[rows].clipped(shorter * x[:, rows]))
    for axis in posed.further:
        if posed.statement.axes[axis].name in posed.statement.positions:
            yield from _other_levels(posed, x, axis, least_loss)


def nearby_starts(posed: Posed, x: np.ndarray, least_loss: bool) -> Iterator[Starts]:
    """A user's formula may ripple. This finds the best other crest along the price, the cycle and each decision."""
    chart = Chart.around(posed, x, posed.block.values(x)[CYCLE])
    for axes in ([0], posed.times, *([axis] for axis in posed.further)):
        trial = list(x)
        for axis in axes:
            moved = np.expm1(chart.bend[axis] * _NEARBY) / chart.bend[axis] * chart.length[axis]
            trial[axis] = x[axis] + moved
        ladder = _Ladder(posed, trial, least_loss)
        score = np.where(ladder.violation < 0.02, ladder.score, -np.inf)
        margin = 1e-9 * np.abs(score[1:-1])
        crests = (
            (score[1:-1] - margin > score[:-2]) & (score[1:-1] >= score[2:]) & (np.abs(_NEARBY[1:-1]) > 0.1)
        )
        rows = np.flatnonzero(crests.any(axis=0))
        yield rows, ladder.at(1 + np.where(crests, score[1:-1], -np.inf).argmax(axis=0))[:, rows]


def borrowed_start(posed: Posed, x: np.ndarray, own: np.ndarray, least_loss: bool) -> Starts:
    """Another regime's policy, on the rows where it is allowed here too and beats this regime's `own` score."""
    ladder = _Ladder(posed, list(x[:, None]), least_loss)
    rows = np.flatnonzero(
        (ladder.violation[0] < 0.05) & (ladder.score[0] - 1e-6 * np.abs(ladder.score[0]) > own)
    )
    return rows, np.array(ladder.x)[:, 0, rows]


def _price_levels(
    posed: Posed, price: np.ndarray, x: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows, another price for each, and whether it is a peak of the margin."""
    base = np.where(posed.unit_cost > 0, posed.unit_cost, 1.0)
    lowest = np.maximum(posed.block.lower[0], np.minimum(base / FAR / 10, posed.block.upper[0]))
    highest = np.maximum(np.minimum(posed.block.upper[0], 10 * FAR * base), lowest)
    wanted = np.array(_DEMAND_LEVELS)[:, None] * posed.demand_at(price, x)
    levels = last_true(lambda p: posed.demand_at(p, x) >= wanted, lowest + 0 * wanted, highest)
    # A price that only covers the cost is no use, so go a little way towards the usual one.
    levels = np.where(levels == lowest, lowest + 0.2 * (price - lowest), levels)
    at_top, below_top = (
        posed.demand_at(highest * share, x) * (highest * share - posed.unit_cost) for share in (1, 0.999)
    )
    rises = (at_top > 0) & (at_top > below_top) & (highest > price)
    last = np.full(len(posed), np.nan)
    # Where demand persists, its levels leave out most of the way to the highest price.
    dearest = np.where(levels < highest, levels, price).max(axis=0)
    beyond = np.where(rises, [dearest * np.minimum(highest / dearest, 1e4) ** 0.25, highest], levels[-1])
    for level in (*np.where(rises & (levels == highest), dearest, levels), *beyond):
        rows = np.flatnonzero(level != last)
        if rows.size:
            yield rows, level[rows], (rises & (level == highest))[rows]
        last = level


def _other_levels(posed: Posed, x: np.ndarray, axis: int, least_loss: bool) -> Iterator[Starts]:
    """A decision often pays only with another cycle, so try it at nothing, as declared, and as high as is bearable."""
    ladder = _along(posed, x, axis, least_loss)
    here, levels = ladder.score[0], ladder.x[axis]
    bearable = ladder.score >= here - 0.7 * np.abs(here)
    lower, size = levels[1], posed.sizes[axis]
    generous = np.minimum(np.where(bearable, levels, -np.inf).max(axis=0), lower + 1e4 * size)
    tried = [x[axis]]
    for level in (ladder.best()[axis], lower, posed.block.start[axis], generous):
        apart = [
            np.abs(np.log((np.abs(level - lower) + size) / (np.abs(other - lower) + size))) > 0.7
            for other in tried
        ]
        rows = np.flatnonzero(np.all(apart, axis=0) & np.isfinite(level))
        tried.append(level)
        if rows.size:
            trial = np.vstack([*x[:axis], level, *x[axis + 1 :]])[:, rows]
            yield rows, best_times(posed[rows], trial, least_loss)
