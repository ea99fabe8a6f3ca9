"""Where a higher peak than the first may lie."""

from collections.abc import Iterator

import numpy as np

from formulations.roots import last_true
from runners.engine.general.gauge import FAR, Gauge, live_constraints
from runners.engine.general.ladder import Ladder, along
from runners.engine.general.posing import CYCLE, PROFIT, Posed
from runners.engine.general.starts import best_times

#: Some rows, and a point for each.
Starts = tuple[np.ndarray, np.ndarray]


#: Other prices are tried where demand is so many times that at the usual price.
_DEMAND_LEVELS = (1e8, 1e3, 2.5, 1.0, 0.3, 0.02, 1e-4, 1e-9)
_LONGER = np.array([0.3, 1, 3, 8, 20, 60, 200, 1e3, 1e4, 1e5])[:, None]
#: Of a further decision's range: either end, and the way between.
_SHARES = ([0.0], [1.0], 2.0 ** np.arange(-6.5, -1.9, 0.5))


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
        ladder = Ladder(part, trial, least_loss)
        beats = ladder.score > to_beat[rows] + 1e-9 * np.abs(to_beat[rows])
        beats |= np.isinf(to_beat[rows]) & (ladder.score > -np.inf)
        # The shortest such cycle: far out, integrals on a few nodes mean little.
        nearest = ladder.at(np.where(beats, ladder.violation, np.inf).argmin(axis=0))
        found = beats.any(axis=0)
        keep = found | (anyway & (ladder.score > -np.inf).any(axis=0))
        return rows[keep], np.where(found, nearest, ladder.at(ladder.best_length()))[:, keep]

    stocked, everyone = posed.times[0], np.arange(len(posed))
    is_time = np.isin(np.arange(len(x)), posed.times)[:, None]
    for rows, level, anyway in _price_levels(posed, price, x):
        trial = [level, *x[1:, rows]]
        trial[stocked] = np.vstack([x[stocked, rows], cycle[rows] * _LONGER])
        yield promising(
            posed if len(rows) == len(posed) else posed[rows], rows, trial, anyway | (needy | pressed)[rows]
        )
        shown = posed.has_display[rows] & bool(posed.further)
        if shown.any():
            part = posed[rows[shown]]
            for trial in _huge_displays(part, level[shown], cycle[rows[shown]]):
                yield promising(part, rows[shown], trial, np.zeros(len(part), dtype=bool))
    for axis in posed.times[1:]:
        trial = list(x)
        trial[axis] = cycle * np.vstack([_LONGER, [[1e8], [1e18]]]) if least_loss else cycle * _LONGER[:6]
        yield promising(posed, everyone, trial, needy)
        rows = np.flatnonzero(needy | pressed)
        if rows.size:
            trial = [price[rows], *x[1:, rows]]
            trial[stocked], trial[axis] = 0.01 * cycle[rows], cycle[rows] * _LONGER[1:3]
            yield promising(posed[rows], rows, trial, np.ones(rows.size, dtype=bool))
    rows = np.flatnonzero(np.isfinite(posed.horizon) & least_loss)
    for axis in posed.times if rows.size else ():
        yield (
            rows,
            np.array(posed[rows].clipped([*x[:axis, rows], posed.horizon[rows], *x[axis + 1 :, rows]])),
        )
    # Once demand has faded, a cycle's profit is level, and shows a climb no way back.
    rows = np.flatnonzero(np.isfinite(posed.horizon) & needy & (not least_loss))
    for share in (0.02, 0.002) if rows.size else ():
        early = posed.block.lower[:, rows] + share * posed.horizon[rows]
        yield rows, np.array(posed[rows].clipped(np.where(is_time, early, x[:, rows])))
    rows = np.flatnonzero(needy & posed.block.constrained.any(axis=0))
    for factor in (0.03, 1e-3) if rows.size else ():
        yield rows, np.array(posed[rows].clipped(np.where(is_time, factor, 1) * x[:, rows]))
    if least_loss and rows.size:
        # The least loss lures a start to an endless cycle, from which the way to the limits is level.
        yield rows, best_times(posed[rows], x[:, rows], least_loss=False)
    yield from other_decisions(posed, x, least_loss)


def other_decisions(posed: Posed, x: np.ndarray, least_loss: bool) -> Iterator[Starts]:
    for axis in posed.further:
        if posed.statement.axes[axis].name in posed.statement.positions:
            yield from _other_levels(posed, x, axis, least_loss)


def _huge_displays(posed: Posed, price: np.ndarray, cycle: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Ever more stock may pay only at other levels of the further decisions: decay itself can call for more."""
    lower, upper, start = posed.block.lower, posed.block.upper, posed.block.start
    least = np.where(np.isfinite(lower), lower, start)
    most = np.where(np.isfinite(upper), upper, least + 10 * (start - least))
    times = np.vstack([cycle * _LONGER[2:], posed.horizon * [[0.3], [0.5], [0.7], [1]]])
    for shares in _SHARES:
        levels = least[:, None] + (most - least)[:, None] * np.repeat(shares, len(times))[:, None]
        trial = [
            price,
            *(least[axis] if axis in posed.times else levels[axis] for axis in range(1, len(start))),
        ]
        trial[posed.times[0]] = np.tile(times, (len(shares), 1))
        yield trial


def borrowed_start(posed: Posed, x: np.ndarray, own: np.ndarray, least_loss: bool) -> Starts:
    """Another regime's policy, on the rows where it is allowed here too and beats this regime's `own` score."""
    ladder = Ladder(posed, list(x[:, None]), least_loss)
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
    shares = np.array(_DEMAND_LEVELS)[:, None] + np.zeros(len(posed))
    if posed.has_display.any():
        # A display sells at prices at which nobody else would buy.
        shares = np.vstack([shares, np.where(posed.has_display, [[1e-20], [1e-60]], shares[-1])])
    wanted = shares * posed.demand_at(price, x)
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
    ladder = along(posed, x, axis, least_loss)
    here, levels = ladder.score[0], ladder.x[axis]
    bearable = ladder.score >= here - 0.7 * np.abs(here)
    lower, size = levels[1], posed.sizes[axis]
    generous = np.minimum(np.where(bearable, levels, -np.inf).max(axis=0), lower + 1e4 * size)
    tried, declared = [x[axis]], posed.block.start[axis]
    size = np.where(declared > lower, np.minimum(size, 0.5 * (declared - lower)), size)
    # Where far more than declared is bearable, a peak may lie between the two.
    between = np.where(generous - lower > 10 * (declared - lower), lower + 3 * (declared - lower), np.nan)
    for level in (ladder.best()[axis], lower, declared, generous, between):
        apart = [
            np.abs(np.log((np.abs(level - lower) + size) / (np.abs(other - lower) + size))) > 0.7
            for other in tried
        ]
        rows = np.flatnonzero(np.all(apart, axis=0) & np.isfinite(level))
        tried.append(level)
        if rows.size:
            trial = np.vstack([*x[:axis], level, *x[axis + 1 :]])[:, rows]
            yield rows, best_times(posed[rows], trial, least_loss)
