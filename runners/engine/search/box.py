"""Where to search: a centre, and a scale for each unknown. All are found by trying the model, in any units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance
from runners.engine.search.interior import with_interior

#: A time, or a multiple of a usual size, that stands for infinity.
FAR = 1e11
#: A decision whose range is at most so many times its size needs no logarithm.
LINEAR_WITHIN = 30
_DECADES = 10.0 ** np.arange(-12, 13)[:, None]
_MARKUPS = 10.0 ** np.arange(-12, 12.1, 0.5)[:, None]
_LENGTHS = _DECADES[::2]


def scores(values: np.ndarray, least_loss: bool) -> np.ndarray:
    """Until a policy pays, the profit of a whole cycle, which does not draw a search towards selling nothing."""
    profit = values[PROFIT]
    score = profit if least_loss else np.where(profit > 0, profit, profit * values[CYCLE])
    return np.where(is_valid(values) & np.isfinite(score), score, -np.inf)


def is_valid(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values.sum(axis=0)) & (values[CYCLE] > 0) & (values[DEMAND] > 0)


def live_constraints(floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    return np.flatnonzero((np.isfinite(floor) | np.isfinite(ceiling)).any(axis=1))


@dataclass(frozen=True)
class Violation:
    """Measures the constraints `live` as asinh(level / unit), which is a logarithm where they have one sign."""

    live: np.ndarray
    unit: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, floor: np.ndarray, ceiling: np.ndarray, live: np.ndarray, otherwise: np.ndarray) -> Self:
        """`otherwise` is the unit of a constraint whose bound is 0."""
        floor, ceiling = floor[live], ceiling[live]
        size = np.minimum(*(np.where(end == 0, np.inf, np.abs(end)) for end in (floor, ceiling)))
        unit = np.where(np.isfinite(size), 0.01 * size, np.where(otherwise > 0, otherwise, 1.0))
        return cls(live, unit, np.arcsinh(floor / unit), np.arcsinh(ceiling / unit))

    def __getitem__(self, rows: np.ndarray) -> "Violation":
        return Violation(self.live, self.unit[:, rows], self.floor[:, rows], self.ceiling[:, rows])

    def room(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each constraint may fall (0 or less if it holds), and rise. `values` may hold a sample."""
        spread = (slice(None), *[None] * (values.ndim - 2))
        level = np.arcsinh(values[1 + self.live] / self.unit[spread])
        return self.floor[spread] - level, self.ceiling[spread] - level

    def excess(self, values: np.ndarray) -> np.ndarray:
        down, up = self.room(values)
        # A level that overflows is no distance from a bound that is not there.
        return np.fmax(np.fmax(down, -up), 0)


@dataclass(frozen=True)
class SearchBox:
    """Each array has a row for each unknown, and a column for each item."""

    centre: np.ndarray
    #: An unknown is sampled at distances of about `size` from its `origin`, as far as its `end`.
    origin: np.ndarray
    size: np.ndarray
    end: np.ndarray
    #: At the centre, as a unit of money per unit of time.
    revenue: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "SearchBox":
        return SearchBox(*(field[..., rows] for field in vars(self).values()))


class Trials:
    """Some points for each item, as [unknown, trial, item], with their scores and violations.

    In a scan over many orders of magnitude, a constraint with a bound of 0 has no scale, so it only holds or fails.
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
        return np.array([row[trials, np.arange(len(trials))] for row in self.x])

    def eligible(self) -> np.ndarray:
        """The scores of the points that are about as near to the limits as any."""
        return np.where(self.violation <= self.violation.min(axis=0) + 2, self.score, -np.inf)

    def best(self) -> np.ndarray:
        score = self.eligible()
        top = score.max(axis=0)
        return (score >= top - 1e-11 * np.abs(top)).argmax(axis=0)


def search_box(instance: Instance) -> tuple[Instance, SearchBox]:
    """The instance comes back as `with_interior` leaves it."""
    price, least_price, dearest = _usual_price(instance)
    instance = with_interior(instance, price)
    block, phases = instance.block, instance.phases
    x, prices = block.start.copy(), instance.prices
    x[prices] = price
    x, length = _usual_cycle(instance, x)
    origin, size, end = origins(instance), np.ones_like(x), block.upper.copy()
    first = x
    for axis in instance.decisions:
        size[axis], x = decision_size(instance, x, axis)
    # A decision may have started where it is ruinous, and the cycle that suited it there says nothing of the best.
    has_moved = (x != first)[instance.decisions].any(axis=0)
    if has_moved.any():
        x[:, has_moved], length[has_moved] = _usual_cycle(instance[has_moved], x[:, has_moved])
    values = block.values(x)
    size[phases] = np.fmax(length, values[CYCLE])
    size[phases[1:]] /= 2
    origin[prices], end[prices] = least_price, dearest
    size[prices] = price
    # The margin, which does not vanish where the price rests on a bound.
    size[0] = np.where(price > instance.unit_cost, price - instance.unit_cost, price)
    revenue = price * values[DEMAND]
    return instance, SearchBox(x, origin, size, end, np.where(revenue > 0, revenue, 1.0))


def has_customers(instance: Instance, x: Any) -> np.ndarray:
    """At an allowed price."""
    return ~(instance.demand_at(x[0], x) <= 0) & (instance.block.lower[0] <= instance.block.upper[0])


def origins(instance: Instance) -> np.ndarray:
    lower, upper = instance.block.lower, instance.block.upper
    return np.where(np.isfinite(lower), lower, np.minimum(upper, 0))


def _usual_price(instance: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A price near the first peak of the gross margin; and the range of prices with a margin and customers."""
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


def _usual_cycle(instance: Instance, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point with a cycle of about the right length, of which the first phase takes most; and that length."""
    scan = _cycles(instance, x, _LENGTHS, spreads=False)
    # A violation, as a logarithm, falls about as fast as the length moves. So half the distance is worth going
    # for it, but not a leap to where the model's numbers mean nothing.
    distance = np.abs(np.log(_LENGTHS / _LENGTHS[_first_peak(scan.score), 0]))
    lengths = _LENGTHS[(scan.violation + distance / 2).argmin(axis=0), 0] * np.array([1, 0.2, 5])[:, None]
    trials = _cycles(instance, x, lengths, spreads=True)
    best = trials.best()
    return trials.at(best), lengths[best, np.arange(len(best))]


def _cycles(instance: Instance, x: np.ndarray, lengths: np.ndarray, spreads: bool | np.ndarray) -> Trials:
    """The first phase has these `lengths`. The others get a tenth if it `spreads`, or once a phase is at its bound."""
    trial = [row + 0 * lengths for row in x]
    for place, axis in enumerate(instance.phases):
        trial[axis] = instance.block.lower[axis] + lengths * (0.1 * spreads if place else 1)
        spreads = spreads | (trial[axis] > instance.block.upper[axis])
    return Trials(instance, trial, least_loss=False, is_scan=True)


def _first_peak(score: np.ndarray) -> np.ndarray:
    """All very short cycles score alike. From where that begins to change, go on for as long as profit rises."""
    index, first = np.arange(len(score))[:, None], (score > -np.inf).argmax(axis=0)
    short = np.take_along_axis(score, first[None], axis=0)
    changes = (np.abs(score - short) > 0.1 * np.abs(short)) & (index > first)
    rises = np.diff(np.maximum(score, 0), axis=0, append=0) > 1e-11 * np.abs(score)
    peak = (~rises & (index >= changes.argmax(axis=0) - 1)).argmax(axis=0)
    # If the length changes nothing, any will do.
    return np.where(changes.any(axis=0), peak, len(score) // 2)


def decision_size(instance: Instance, x: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """How far a decision moves before profit or a constraint changes much; and `x` with it at its best."""
    block, origin = instance.block, origins(instance)[axis]
    away = np.where(origin < block.upper[axis], 1, -1) * _DECADES
    levels = np.vstack([origin, origin + away, x[axis]])
    trials = Trials(instance, [*x[:axis], levels, *x[axis + 1 :]], least_loss=False, is_scan=True)
    moved, values = np.abs(trials.x[axis] - origin), trials.values
    first = (trials.score > -np.inf).argmax(axis=0)
    near = np.take_along_axis(values, first[None, None], axis=1)
    scales = np.vstack([0.03 * x[0] * near[DEMAND], _constraint_sizes(instance, x, axis)])
    scales = np.maximum(np.abs(near), scales[:, None])
    counts = np.vstack([np.ones(len(instance), dtype=bool), block.constrained])[:, None] & (scales > 0)
    matters = (counts & ~(np.abs(values - near) <= 0.3 * scales)).any(axis=0)
    size = np.where(matters & (moved > moved[first, np.arange(len(first))]), moved, np.inf).min(axis=0)
    width = block.upper[axis] - block.lower[axis]
    size = np.maximum(size, instance.statement.axes[axis].integer)
    size = np.minimum(size, np.where(width > 0, width, np.inf))
    size = np.where(size < np.inf, size, np.where(moved[-1] > 0, moved[-1], 1.0))
    # A decision that pays without end is left for the local search to follow.
    trials.score[moved > 100 * np.maximum(size, moved[-1])] = -np.inf
    trials.violation[trials.score == -np.inf] = np.inf
    best = trials.best()
    stays = trials.eligible()[-1] >= trials.score[best, np.arange(len(best))]
    return size, trials.at(np.where(stays, len(levels) - 1, best))


def _constraint_sizes(instance: Instance, x: np.ndarray, axis: int) -> np.ndarray:
    """Each one's bound; or where that is 0, the largest of its terms in the other unknowns."""
    block = instance.block
    bounds = np.nan_to_num(np.abs([block.floor, block.ceiling]), posinf=0).max(axis=0)
    if not (block.constrained & (bounds == 0)).any():
        return bounds
    extents = np.abs(x)
    extents[instance.decisions] += np.nan_to_num(block.upper - block.lower, posinf=0)[instance.decisions]
    terms = np.delete(np.abs(block.linearised(x)[1][1:]) * extents, axis, axis=1)
    return np.where(bounds > 0, bounds, np.nan_to_num(terms).max(axis=1))


def price_scale(price: np.ndarray, demand: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """A change in price that changes demand, or else the price, by its own size."""
    return np.where(np.abs(slope) * price > demand, np.abs(demand / slope), np.where(price > 0, price, 1e-6))
