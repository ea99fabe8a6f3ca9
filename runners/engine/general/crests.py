"""Where profit ripples: the other crests near a peak, found on grids around it."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from runners.engine.general.chart import Chart
from runners.engine.general.ladder import Ladder
from runners.engine.general.posing import CYCLE, Posed
from runners.engine.general.probes import Starts

#: Unknowns that move together, and their offsets in the chart's coordinates, 0 among them. Lines span a grid.
Line = tuple[list[int], np.ndarray]

_WIDE = np.linspace(-2, 2, 51)
#: For the first unknown that ripples, which is a time, and for any other.
_FINE = 0.022 * np.arange(-32, 29), 0.04 * np.arange(-8, 9)
#: A line along which profit is concave needs only one in so many of those.
_COARSER = 4
#: A crest that lies this share of revenue below the peak is not worth a climb.
_DEEP = 0.004
_MOST_CRESTS = 4
_POINTS_IN_A_PASS = 16_384


def along_each(posed: Posed, x: np.ndarray, least_loss: bool) -> Iterator[Starts]:
    """For a model of which nothing is known: the best other crest along each decision."""
    for axes in ([0], posed.times, *([axis] for axis in posed.further)):
        yield from _crests(posed, x, [(axes, _WIDE)], np.full(len(posed), -np.inf), 1, least_loss)


def among_ripples(
    posed: Posed, x: np.ndarray, unknowns: Sequence[str], revenue: np.ndarray, least_loss: bool
) -> Iterator[Starts]:
    """The best crests of a grid of these unknowns, on the rows whose profit is not concave along each of them."""
    names = [axis.name for axis in posed.statement.axes]
    grid = [([names.index(name)], _FINE[min(place, 1)]) for place, name in enumerate(unknowns)]
    floor = Ladder(posed, list(x[:, None]), least_loss).score[0] - _DEEP * revenue
    rugged = np.array([_bends_up(posed, x, line, floor, least_loss) for line in grid])
    for pattern in np.unique(rugged[:, rugged.any(axis=0)], axis=1).T:
        rows = np.flatnonzero((pattern == rugged.T).all(axis=1))
        own = [(axes, by if fine else by[::_COARSER]) for (axes, by), fine in zip(grid, pattern, strict=True)]
        for some, start in _crests(posed[rows], x[:, rows], own, floor[rows], _MOST_CRESTS, least_loss):
            yield rows[some], start


def _bends_up(posed: Posed, x: np.ndarray, line: Line, floor: np.ndarray, least_loss: bool) -> np.ndarray:
    """Whether the score is convex anywhere on the line, above `floor`."""
    found = np.zeros(len(posed), dtype=bool)
    for rows, ladder in _ladders(posed, x, [line], least_loss):
        score = ladder.score
        convex = np.diff(score, 2, axis=0) > 1e-5 * np.abs(score[1:-1])
        found[rows] = (convex & (np.maximum(score[2:], score[:-2]) > floor[rows])).any(axis=0)
    return found


def _crests(
    posed: Posed, x: np.ndarray, grid: list[Line], floor: np.ndarray, most: int, least_loss: bool
) -> Iterator[Starts]:
    """The highest points of the grid that beat `floor` and all their neighbours, but for `x` itself."""
    shape = [len(offsets) for _, offsets in grid]
    for rows, ladder in _ladders(posed, x, grid, least_loss):
        score = np.where(ladder.violation < 0.02, ladder.score, -np.inf).reshape(*shape, -1)
        points = np.array(ladder.x).reshape(len(x), *score.shape)
        moved = np.any([each != own for each, own in zip(points, x[:, rows], strict=True)], axis=0)
        is_crest = moved & (score > floor[rows])
        # A crest lies within the first line, or across a bound on it. Along the others, it may peak further out.
        is_crest[0] &= (points[:, 0] == points[:, 1]).all(axis=0) & (len(grid) > 1)
        is_crest[-1] = False
        padded = np.pad(score, [(1, 1)] * len(grid) + [(0, 0)], constant_values=-np.inf)
        for shift in product((-1, 0, 1), repeat=len(grid)):
            beside = padded[
                tuple(slice(1 + by, size + 1 + by) for by, size in zip(shift, shape, strict=True))
            ]
            # Of a level stretch, only the first point counts.
            is_earlier = shift < (0,) * len(grid)
            is_crest &= score - 1e-9 * np.abs(score) > beside if is_earlier else score >= beside
        heights = np.where(is_crest, score, -np.inf).reshape(-1, len(rows))
        for rungs in np.argsort(-heights, axis=0, kind="stable")[:most]:
            found = heights[rungs, np.arange(len(rows))] > -np.inf
            yield rows[found], ladder.at(rungs)[:, found]


def _ladders(
    posed: Posed, x: np.ndarray, grid: list[Line], least_loss: bool
) -> Iterator[tuple[np.ndarray, Ladder]]:
    """A few rows at a time, so that a fine grid needs little memory."""
    chart = Chart.around(posed, x, posed.block.values(x)[CYCLE])
    offsets = [each.reshape(-1, 1) for each in np.meshgrid(*(offsets for _, offsets in grid), indexing="ij")]
    for rows in np.array_split(np.arange(len(posed)), 1 + len(posed) * offsets[0].size // _POINTS_IN_A_PASS):
        trial, bend, length = list(x[:, rows]), chart.bend[:, rows], chart.length[:, rows]
        for (axes, _), by in zip(grid, offsets, strict=True):
            for axis in axes:
                trial[axis] = trial[axis] + np.expm1(bend[axis] * by) / bend[axis] * length[axis]
        yield rows, Ladder(posed[rows], trial, least_loss)
