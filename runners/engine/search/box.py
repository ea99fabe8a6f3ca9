"""Find where to search: a usual policy, and a scale for each unknown.

Both are found by trying the model over many orders of magnitude, so the user's units do not matter. This module also
has the two measures by which the whole search compares points: their score, and how far they break the constraints.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance
from runners.engine.search.interior import with_interior

#: A time, or a multiple of a usual size, that stands for infinity.
FAR = 1e11
#: A decision whose range is at most so many times its size needs no logarithm.
LINEAR_WITHIN = 30
#: The sizes at which a decision, a markup and a cycle are tried. They span any sensible units.
_DECADES = 10.0 ** np.arange(-12, 13)[:, None]
_MARKUPS = 10.0 ** np.arange(-12, 12.1, 0.5)[:, None]
_LENGTHS = _DECADES[::2]
#: The lengths of `_LENGTHS` are a factor of 100 apart, so these multiples of the best are tried too.
_NEARBY_LENGTHS = np.array([1, 0.2, 5])[:, None]
#: The later phases of a first cycle get this share of its length, so that each has an effect on profit.
_LATER_PHASE_SHARE = 0.1
#: A short cycle's loss is its order cost. Once that has changed by this share, the length has begun to matter.
_LENGTH_MATTERS = 0.1
#: A decision matters once it has changed the profit or a constraint by this share of its size.
_DECISION_MATTERS = 0.3
#: The size of the profit is at least this share of the revenue, so that it does not vanish at break-even.
_LEAST_MARGIN = 0.03
#: The centre lies within so many of a decision's sizes. One that pays without end is left to the local search.
_FURTHEST_CENTRE = 100
#: The measure of a constraint is a logarithm down to this share of its bound, and linear below it.
_LOGARITHMIC_FROM = 0.01
#: Points count as equally near to the limits if their violations, which are logarithms, differ by less than this.
_EQUALLY_NEAR = 2
#: Scores that differ by less than this share differ only by rounding.
_ROUNDING = 1e-11


def scores(values: np.ndarray, least_loss: bool) -> np.ndarray:
    """Score points by their profit, or by -inf where the model is not valid.

    Unless `least_loss` is set, a loss counts for a whole cycle. The loss per unit of time tends to 0 as sales cease,
    and would draw every search towards selling nothing.
    """
    profit = values[PROFIT]
    score = profit if least_loss else np.where(profit > 0, profit, profit * values[CYCLE])
    return np.where(is_valid(values) & np.isfinite(score), score, -np.inf)


def is_valid(values: np.ndarray) -> np.ndarray:
    """Return which points have finite outputs, a cycle of some length and positive demand."""
    return np.isfinite(values.sum(axis=0)) & (values[CYCLE] > 0) & (values[DEMAND] > 0)


def live_constraints(floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Return the positions of the constraints that have a bound for at least one item."""
    return np.flatnonzero((np.isfinite(floor) | np.isfinite(ceiling)).any(axis=1))


@dataclass(frozen=True)
class Violation:
    """Measure how far the constraints `live` are broken.

    The scale is asinh(level / unit). It is a logarithm for large levels, and stays defined where a level passes 0.
    """

    live: np.ndarray
    unit: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, floor: np.ndarray, ceiling: np.ndarray, live: np.ndarray, otherwise: np.ndarray) -> Self:
        """Build the measure from the bounds of all constraints. `otherwise` is the unit of one whose bound is 0."""
        floor, ceiling = floor[live], ceiling[live]
        size = np.minimum(*(np.where(end == 0, np.inf, np.abs(end)) for end in (floor, ceiling)))
        unit = np.where(np.isfinite(size), _LOGARITHMIC_FROM * size, np.where(otherwise > 0, otherwise, 1.0))
        return cls(live, unit, np.arcsinh(floor / unit), np.arcsinh(ceiling / unit))

    def __getitem__(self, rows: np.ndarray) -> "Violation":
        return Violation(self.live, self.unit[:, rows], self.floor[:, rows], self.ceiling[:, rows])

    def room(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each constraint is below its floor and below its ceiling. `values` may hold a whole sample."""
        spread = (slice(None), *[None] * (values.ndim - 2))
        level = np.arcsinh(values[1 + self.live] / self.unit[spread])
        return self.floor[spread] - level, self.ceiling[spread] - level

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Return by how much each constraint is broken, or 0 where it holds."""
        down, up = self.room(values)
        # A level that overflows is no distance from a bound that is not there.
        return np.fmax(np.fmax(down, -up), 0)


@dataclass(frozen=True)
class SearchBox:
    """Hold the centre and the scales of a search. The arrays are indexed [unknown, item]."""

    centre: np.ndarray
    #: An unknown is sampled at distances of about `size` from its `origin`, as far as its `end`.
    origin: np.ndarray
    size: np.ndarray
    end: np.ndarray
    #: The revenue at the centre, which serves as the unit of money per unit of time.
    revenue: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "SearchBox":
        return SearchBox(*(field[..., rows] for field in vars(self).values()))


class Trials:
    """Evaluate some points for each item, given as [unknown, trial, item], and keep their scores and violations.

    In a scan over many orders of magnitude (`is_scan`), a constraint with a bound of 0 has no scale, so it only holds
    or fails.
    """

    def __init__(
        self, instance: Instance, x: list[np.ndarray], least_loss: bool, is_scan: bool = False
    ) -> None:
        block, x = instance.block, instance.clipped(x)
        self.values = block.program.values(x, block.parameters)
        self.x, self.score = np.broadcast_arrays(*x), scores(self.values, least_loss)
        live = live_constraints(block.floor, block.ceiling)
        # A constraint with a bound of 0 is measured against its usual level, if the points have one.
        usual = np.sort(np.abs(self.values[1 + live]), axis=1)[:, len(self.score) // 4]
        excess = Violation.of(block.floor, block.ceiling, live, usual).excess(self.values)
        if is_scan:
            has_no_size = (block.floor[live] == 0) | (block.ceiling[live] == 0)
            excess = np.where(has_no_size[:, None], excess > 0, excess)
        self.violation = np.where(self.score > -np.inf, excess.sum(axis=0), np.inf)

    def at(self, trials: np.ndarray) -> np.ndarray:
        """Return the point of one chosen trial for each item, as [unknown, item]."""
        return np.array([row[trials, np.arange(len(trials))] for row in self.x])

    def eligible(self) -> np.ndarray:
        """Return the scores of the points that come about as near to the limits as any, and else -inf."""
        return np.where(self.violation <= self.violation.min(axis=0) + _EQUALLY_NEAR, self.score, -np.inf)

    def best(self) -> np.ndarray:
        """Return the first trial of each item that has the highest eligible score, to within rounding."""
        score = self.eligible()
        top = score.max(axis=0)
        return (score >= top - _ROUNDING * np.abs(top)).argmax(axis=0)


def search_box(instance: Instance) -> tuple[Instance, SearchBox]:
    """Return the instance as `with_interior` restates it, and the box in which to search it."""
    price, least_price, dearest = _find_usual_price(instance)
    instance = with_interior(instance, price)
    block, phases = instance.block, instance.phases
    x, prices = block.start.copy(), instance.prices
    x[prices] = price
    x, length = _find_usual_cycle(instance, x)
    origin, size, end = origins(instance), np.ones_like(x), block.upper.copy()
    first = x
    for axis in instance.decisions:
        size[axis], x = decision_size(instance, x, axis)
    # A decision may have started where it is ruinous, and the cycle that suited it there says nothing of the best.
    has_moved = (x != first)[instance.decisions].any(axis=0)
    if has_moved.any():
        x[:, has_moved], length[has_moved] = _find_usual_cycle(instance[has_moved], x[:, has_moved])
    values = block.values(x)
    size[phases] = np.fmax(length, values[CYCLE])
    size[phases[1:]] /= 2
    origin[prices], end[prices] = least_price, dearest
    size[prices] = price
    # The price's size is the margin, which does not vanish where the price rests on a bound.
    size[0] = np.where(price > instance.unit_cost, price - instance.unit_cost, price)
    revenue = price * values[DEMAND]
    return instance, SearchBox(x, origin, size, end, np.where(revenue > 0, revenue, 1.0))


def has_customers(instance: Instance, x: Any) -> np.ndarray:
    """Return which points have positive demand at a feasible price."""
    return ~(instance.demand_at(x[0], x) <= 0) & (instance.block.lower[0] <= instance.block.upper[0])


def origins(instance: Instance) -> np.ndarray:
    """Return the level from which each unknown is measured, which is its lower bound where it has one."""
    lower, upper = instance.block.lower, instance.block.upper
    return np.where(np.isfinite(lower), lower, np.minimum(upper, 0))


def _find_usual_price(instance: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a price near the first peak of the gross margin, and the least and greatest price that have customers."""
    block, cost, each = instance.block, instance.unit_cost, np.arange(len(instance))
    x = instance.clipped([1.0 if axis in instance.phases else row for axis, row in enumerate(block.start)])
    lower, upper, base = block.lower[0], block.upper[0], np.where(cost > 0, cost, 1.0)
    origin = np.where((cost < upper) & (instance.demand_at(np.maximum(cost, 1e-100), x) > 0), cost, 0.0)
    least = np.maximum(origin, lower)
    prices = np.minimum(least + base * _MARKUPS, upper)
    demand = instance.demand_at(prices, x)
    margin = np.where((demand > 0) & (demand < np.inf), (prices - origin) * demand, -np.inf)
    falls = (margin[1:] < margin[:-1] * (1 - 1e-12)) & (margin[:-1] > 0)
    peak = np.where(falls.any(axis=0), falls.argmax(axis=0), margin.argmax(axis=0))
    # The margin has no peak where free goods sell the better the cheaper they are, or where nobody buys.
    middle = len(prices) // 2
    is_free = (peak == 0) & (prices[0] * FAR < base) & (demand[middle] > 0)
    peak = np.where(is_free | (margin[peak, each] == -np.inf), middle, peak)

    # Two rounds of subdivision find the highest price with customers, to 1/256 of the step.
    ends = (demand <= 0) & (prices > prices[peak, each]) & (demand[peak, each] > 0)
    low, high = prices[ends.argmax(axis=0) - 1, each], prices[ends.argmax(axis=0), each]
    for _ in range(2 * ends.any()):
        between = np.linspace(low, high, 17)
        last = (instance.demand_at(between[1:-1], x) > 0).sum(axis=0)
        low, high = between[last, each], between[last + 1, each]
    return prices[peak, each], least, np.where(ends.any(axis=0), low, upper)


def _find_usual_cycle(instance: Instance, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `x` with a cycle of about the right length, of which the first phase takes most.

    Also return that length.
    """
    scan = _try_cycles(instance, x, _LENGTHS, spreads=False)
    # A violation, as a logarithm, falls about as fast as the length moves. So half the distance is worth going
    # for it, but not a leap to where the model's numbers mean nothing.
    distance = np.abs(np.log(_LENGTHS / _LENGTHS[_find_first_peak(scan.score), 0]))
    lengths = _LENGTHS[(scan.violation + distance / 2).argmin(axis=0), 0] * _NEARBY_LENGTHS
    trials = _try_cycles(instance, x, lengths, spreads=True)
    best = trials.best()
    return trials.at(best), lengths[best, np.arange(len(best))]


def _try_cycles(instance: Instance, x: np.ndarray, lengths: np.ndarray, spreads: bool | np.ndarray) -> Trials:
    """Try the cycles whose first phase has these `lengths`.

    The other phases get a share of that length if `spreads` is set or an earlier phase is at its bound, and else none.
    """
    trial = [row + 0 * lengths for row in x]
    for place, axis in enumerate(instance.phases):
        trial[axis] = instance.block.lower[axis] + lengths * (_LATER_PHASE_SHARE * spreads if place else 1)
        spreads = spreads | (trial[axis] > instance.block.upper[axis])
    return Trials(instance, trial, least_loss=False, is_scan=True)


def _find_first_peak(score: np.ndarray) -> np.ndarray:
    """Return the trial at which the profit first peaks, among cycles of rising length.

    All very short cycles score alike, as they lose just the order cost. The peak is sought from where that begins to
    change.
    """
    index, first = np.arange(len(score))[:, None], (score > -np.inf).argmax(axis=0)
    short = np.take_along_axis(score, first[None], axis=0)
    changes = (np.abs(score - short) > _LENGTH_MATTERS * np.abs(short)) & (index > first)
    rises = np.diff(np.maximum(score, 0), axis=0, append=0) > _ROUNDING * np.abs(score)
    peak = (~rises & (index >= changes.argmax(axis=0) - 1)).argmax(axis=0)
    # If the length changes nothing, any will do.
    return np.where(changes.any(axis=0), peak, len(score) // 2)


def decision_size(instance: Instance, x: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how far a decision must move to change the profit or a constraint much.

    Also return `x` with that decision at the best of the levels that were tried.
    """
    block, origin = instance.block, origins(instance)[axis]
    away = np.where(origin < block.upper[axis], 1, -1) * _DECADES
    levels = np.vstack([origin, origin + away, x[axis]])
    trials = Trials(instance, [*x[:axis], levels, *x[axis + 1 :]], least_loss=False, is_scan=True)
    moved, values = np.abs(trials.x[axis] - origin), trials.values
    first = (trials.score > -np.inf).argmax(axis=0)
    near = np.take_along_axis(values, first[None, None], axis=1)
    scales = np.vstack([_LEAST_MARGIN * x[0] * near[DEMAND], _constraint_sizes(instance, x, axis)])
    scales = np.maximum(np.abs(near), scales[:, None])
    counts = np.vstack([np.ones(len(instance), dtype=bool), block.constrained])[:, None] & (scales > 0)
    matters = (counts & ~(np.abs(values - near) <= _DECISION_MATTERS * scales)).any(axis=0)
    size = np.where(matters & (moved > moved[first, np.arange(len(first))]), moved, np.inf).min(axis=0)
    width = block.upper[axis] - block.lower[axis]
    size = np.maximum(size, instance.statement.axes[axis].integer)
    size = np.minimum(size, np.where(width > 0, width, np.inf))
    size = np.where(size < np.inf, size, np.where(moved[-1] > 0, moved[-1], 1.0))
    trials.score[moved > _FURTHEST_CENTRE * np.maximum(size, moved[-1])] = -np.inf
    trials.violation[trials.score == -np.inf] = np.inf
    best = trials.best()
    stays = trials.eligible()[-1] >= trials.score[best, np.arange(len(best))]
    return size, trials.at(np.where(stays, len(levels) - 1, best))


def _constraint_sizes(instance: Instance, x: np.ndarray, axis: int) -> np.ndarray:
    """Return the size of each constraint: its bound, or where that is 0, its largest term in the other unknowns."""
    block = instance.block
    bounds = np.nan_to_num(np.abs([block.floor, block.ceiling]), posinf=0).max(axis=0)
    if not (block.constrained & (bounds == 0)).any():
        return bounds
    extents = np.abs(x)
    extents[instance.decisions] += np.nan_to_num(block.upper - block.lower, posinf=0)[instance.decisions]
    terms = np.delete(np.abs(block.linearised(x)[1][1:]) * extents, axis, axis=1)
    return np.where(bounds > 0, bounds, np.nan_to_num(terms).max(axis=1))


def price_scale(price: np.ndarray, demand: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the change in price that changes demand by its own size, or the price itself if that is less."""
    return np.where(np.abs(slope) * price > demand, np.abs(demand / slope), np.where(price > 0, price, 1e-6))
