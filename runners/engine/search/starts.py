"""Choose the starting points of the local searches from a quasi-random sample of the box.

The points that beat their neighbours are kept. That rule is known as topographical global optimisation, and gives about
one start to each basin. A second sample lies far outside the box, where profit may rise again beyond a valley.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from formulations.columns import Items, Rows
from formulations.tape import ON_ARRAYS
from runners.engine.instance import CYCLE, PROFIT, Instance
from runners.engine.search.box import FAR, LINEAR_WITHIN, SearchBox, Trials

#: The number of points in a first look at a model.
PILOT = 32
_POINTS_PER_START = 16
#: The number of neighbours for each unknown.
#: With half as many, a single hill shows false peaks, each of which costs a search.
_NEIGHBOURS = 4
#: This share of the sample has an unknown on its lower bound, and as much on its upper one.
_ON_BOUND = 1 / 8
#: Merits are logarithms, so this offset sorts one class of points before or after all others.
_ABOVE_ANY_MERIT = 1e5
#: The number of points in one evaluation, which then stays in the processor's cache.
_AT_ONCE = 16384
#: Each round takes its points so much further along the sequence.
_ROUNDS_APART = 1000
#: The far sample reaches so many times the size of the box.
_RANGE = 1e6
#: Far out, a revenue of up to so many times the usual one is no sign that profit rises again.
_MODEST_REVENUE = 10
#: The merit of a point is linear in its profit up to this share of the usual revenue, and a logarithm beyond it.
_LINEAR_MERIT = 0.1
#: Half of the sampled distances lie within a factor of e to this power from the unknown's size.
_LOG_SPREAD = 1.2


@dataclass
class Starts(Rows):
    """Hold starting points, as [start, unknown]."""

    #: The position of each start's item in its instance.
    place: np.ndarray
    point: np.ndarray

    @classmethod
    def none(cls, unknowns: int) -> Self:
        return cls(np.zeros(0, dtype=int), np.zeros((0, unknowns)))

    def among(self, rows: np.ndarray) -> Self:
        """Renumber the starts of `instance[rows]` as starts of the whole instance."""
        return self.replace(place=rows[self.place])


def starting_points(
    instance: Instance, box: SearchBox, least_loss: bool, least: int, most: int, round_: int = 0
) -> Starts:
    """Return from `least` to `most` starts for each item: the best sampled point of each basin, the best basins first.

    In round 0 the centre comes before them. If there are too few basins, the first of the other points make up the
    number.
    """
    size, parts = _POINTS_PER_START * most, []
    for span in spans(len(instance), size):
        part, within = instance[span], box[span]
        trials = Trials(part, sample(part, within, size, round_), least_loss)
        merit = _merits(trials, within, least_loss, np.where(trials.violation > 0, within.revenue, np.inf))
        is_peak = merit > -np.inf
        for others in _neighbours(size, len(box.centre), round_).T:
            is_peak &= merit >= merit[others]
        in_order = np.where(merit > -np.inf, -_ABOVE_ANY_MERIT - np.arange(size)[:, None], -np.inf)
        rank = np.where(is_peak, merit, in_order)
        if round_ == 0:
            rank[0] += 2 * _ABOVE_ANY_MERIT
        chosen = np.argsort(-rank, axis=0, kind="stable")[:most]
        needed = np.where(np.arange(most) < least, -np.inf, -_ABOVE_ANY_MERIT)
        item, turn = np.nonzero(needed < np.take_along_axis(rank, chosen, axis=0).T)
        points = np.array([each[chosen[turn, item], item] for each in trials.x])
        parts.append(Starts(span.start + item, points.T))
    return Starts.joined(parts)


def mutate_points(instance: Instance, box: SearchBox, x: np.ndarray, count: int, round_: int) -> Starts:
    """Return `count` copies of each point `x`, in each of which about two unknowns are drawn afresh."""
    size, copies = len(x), np.arange(count)
    is_drawn = size * unit_sample(count, 2 * size, round_)[:, size:].T < 1
    is_drawn[(copies + round_ * count) % size, copies] = True
    drawn = np.array(instance.clipped(sample(instance, box, count, round_)))
    points = np.where(is_drawn[:, :, None], drawn, x[:, None])
    return Starts(np.tile(np.arange(len(instance)), count), points.reshape(size, -1).T)


def spans(count: int, size: int) -> list[slice]:
    """Cut `count` rows into slices whose samples, of `size` points a row, can be evaluated at once."""
    step = max(_AT_ONCE // size, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _merits(trials: Trials, box: SearchBox, least_loss: bool, most: np.ndarray) -> np.ndarray:
    """Rank points by their profit, capped at `most`, less their violation. Both count as logarithms.

    A loss counts for a whole cycle, as in `scores`.
    """
    profit, cycle = trials.values[PROFIT], trials.values[CYCLE]
    worth = profit if least_loss else np.where(profit > 0, profit, trials.score / cycle[0])
    merit = np.arcsinh(np.minimum(worth, most) / (_LINEAR_MERIT * box.revenue)) - trials.violation
    return np.where((trials.score > -np.inf) & ~np.isnan(merit), merit, -np.inf)


def sample(instance: Instance, box: SearchBox, size: int, round_: int = 0) -> list[np.ndarray]:
    """Sample the box, as [unknown, point, item].

    Round 0 begins with the centre, and all prices of a point are equal.
    """
    x: list[np.ndarray] = []
    for axis, shares in enumerate(unit_sample(size, len(box.centre), round_).T[:, :, None]):
        x.append(x[0] if axis in instance.prices[1:] else _quantiles(instance, box, axis, shares))
        if round_ == 0:
            x[-1][0] = box.centre[axis]
    return x


def _quantiles(instance: Instance, box: SearchBox, axis: int, shares: np.ndarray) -> np.ndarray:
    """Return the levels of one unknown at these shares of its distribution.

    The logarithm of its distance from the origin has Cauchy tails, so that a few points lie far out.
    """
    lower, upper = instance.block.lower[axis], instance.block.upper[axis]
    origin, width = box.origin[axis], box.end[axis] - box.origin[axis]
    # A price that only covers the cost is of no use, while one without a cap may pay without end.
    low = _ON_BOUND * (axis not in instance.prices)
    high = 1 - _ON_BOUND * (np.isfinite(upper) & (box.end[axis] == upper) | (axis == 0) & np.isinf(width))
    inner = np.clip((shares - low) / (high - low), 0, 1)
    spread = np.clip(_LOG_SPREAD * np.tan(np.pi * (inner - 0.5)), -np.log(FAR), np.log(10 * FAR))
    middle = np.minimum(box.size[axis], width / 2)
    level = origin + np.nan_to_num(1 / ((1 / middle - 1 / width) * np.exp(-spread) + 1 / width))
    if axis in instance.decisions:
        # A decision that matters over all its range is drawn evenly from it.
        level = np.where(width <= LINEAR_WITHIN * box.size[axis], origin + width * inner, level)
    level = np.where(shares < low, origin, np.where((shares > high) & np.isfinite(upper), upper, level))
    return np.where(np.isinf(lower), origin + box.size[axis] * np.sinh(spread), level)


@lru_cache
def unit_sample(size: int, dimensions: int, round_: int = 0) -> np.ndarray:
    """Return points of Richtmyer's sequence in the unit cube, from its centre.

    SciPy's Sobol would slow every start-up.
    """
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    places = round_ * _ROUNDS_APART + np.arange(size)[:, None]
    return (0.5 + places * np.sqrt(list(itertools.islice(primes, dimensions)))) % 1


@lru_cache
def _neighbours(size: int, dimensions: int, round_: int) -> np.ndarray:
    """Return the nearest other points of each point in the unit sample."""
    shares, count = unit_sample(size, dimensions, round_), min(_NEIGHBOURS * dimensions, size - 1)
    return np.array([np.argsort(np.square(shares - each).sum(axis=1))[1 : 1 + count] for each in shares])


def far_starts(
    whole: Instance, boxes: SearchBox, to_beat: np.ndarray, least_loss: bool, open_rows: np.ndarray
) -> Starts:
    """Return the best point of a far sample for each of the `open_rows`, if it pays or beats the loss `to_beat`."""
    unknowns = len(boxes.centre)
    size, parts = 4 ** min(unknowns + 1, 6), [Starts.none(unknowns)]
    for span in spans(len(open_rows), size):
        rows = open_rows[span]
        instance, box = whole[rows], boxes[rows]
        trials = Trials(instance, _far_sample(instance, box, size), least_loss)
        # Of the points that earn as good as infinity, the lowest has derivatives that are least likely to overflow.
        enough = FAR * box.revenue
        merit = _merits(trials, box, least_loss, enough) - np.log(np.fmax(trials.score / enough, 1)) / 1e3
        # Where no search has met the limits, nothing else counts.
        best = np.where(to_beat[rows] > -np.inf, merit, -trials.violation).argmax(axis=0)
        profit = np.where(trials.score > -np.inf, trials.values[PROFIT], -np.inf)
        wins = profit[best, np.arange(len(rows))] > np.minimum(to_beat[rows], 0)
        parts.append(Starts(rows, trials.at(best).T)[wins])
    return Starts.joined(parts)


def revenue_stays_low(items: Items, whole: Instance, boxes: SearchBox, rows: np.ndarray) -> np.ndarray:
    """Return which rows have a modest revenue at every point of a small far sample. An overflow is not modest."""
    tape, names = whole.statement.select(["revenue"])
    is_low = np.zeros(len(rows), dtype=bool)
    # A replay saves compiling, but keeps every step's array, so it takes a few rows at a time.
    for span in spans(len(rows), 4 * PILOT):
        instance, box = whole[rows[span]], boxes[rows[span]]
        numbers = [items.values[name][rows[span]] for name in names]
        (revenue,) = tape.replay(ON_ARRAYS, instance.clipped(_far_sample(instance, box, PILOT)), numbers)
        is_low[span] = (revenue <= _MODEST_REVENUE * box.revenue).all(axis=0)
    return is_low


def _far_sample(instance: Instance, box: SearchBox, size: int) -> list[np.ndarray]:
    """Sample prices and phases evenly in their logarithms, far beyond the box.

    Stock that sells itself earns most at the highest price, so half the points have that price.
    """
    x, shares = sample(instance, box, size), unit_sample(size, len(box.centre)).T[:, :, None]
    for axis in instance.prices + instance.phases:
        share = np.minimum(2 * shares[axis], 1) if axis in instance.prices else shares[axis]
        most = np.fmin((box.end[axis] - box.origin[axis]) / box.size[axis], _RANGE)
        x[axis] = box.origin[axis] + box.size[axis] * most**share
    return x
