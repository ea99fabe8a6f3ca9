"""A start far outside the box, at a long cycle and a dear price. Profit may rise again there, beyond a valley."""

import numpy as np

from formulations.tape import ON_ARRAYS
from runners.engine.instance import PROFIT, Instance
from runners.engine.search.box import SearchBox, Trials
from runners.engine.search.regimes import RegimeSearch
from runners.engine.search.sample import PILOT, Starts, merits, sample, spans, unit_sample
from runners.engine.search.settings import SearchSettings
from runners.engine.search.violation import FAR

#: The far sample reaches so many times the size of the box.
_RANGE = 1e6


def far_starts(
    regime: RegimeSearch, to_beat: np.ndarray, least_loss: bool, settings: SearchSettings
) -> Starts:
    """The best point of a far sample, on the rows where it pays, or beats a loss.

    Far out, sales fade or costs grow. So a far point can win only where revenue grows too, or where
    the best so far is worse than no trade at all.
    """
    may_win = (to_beat < 0) | settings.has_other_income
    may_win[~may_win] = ~_revenue_stays_low(regime, np.flatnonzero(~may_win))
    open_rows, unknowns = np.flatnonzero(may_win), len(regime.box.centre)
    size, parts = 4 ** min(unknowns + 1, 6), [Starts.none(unknowns)]
    for span in spans(len(open_rows), size):
        rows = open_rows[span]
        instance, box = regime.instance[rows], regime.box[rows]
        trials = Trials(instance, _far_sample(instance, box, size), least_loss)
        # Of the points that earn as good as infinity, the lowest has derivatives that are least likely to overflow.
        enough = FAR * box.revenue
        merit = merits(trials, box, least_loss, enough) - np.log(np.fmax(trials.score / enough, 1)) / 1e3
        # Where no search has met the limits, nothing else counts.
        best = np.where(to_beat[rows] > -np.inf, merit, -trials.violation).argmax(axis=0)
        profit = np.where(trials.score > -np.inf, trials.values[PROFIT], -np.inf)
        wins = profit[best, np.arange(len(rows))] > np.minimum(to_beat[rows], 0)
        parts.append(Starts(rows, trials.at(best).T)[wins])
    return Starts.joined(parts)


def _revenue_stays_low(regime: RegimeSearch, rows: np.ndarray) -> np.ndarray:
    """Within ten times the usual, at every point of a small far sample. A point that overflows does not show it."""
    tape, names = regime.instance.statement.select(["revenue"])
    is_low = np.zeros(len(rows), dtype=bool)
    # A replay saves compiling, but keeps every step's array, so it takes a few rows at a time.
    for span in spans(len(rows), 4 * PILOT):
        instance, box = regime.instance[rows[span]], regime.box[rows[span]]
        numbers = [regime.items.values[name][regime.rows[rows[span]]] for name in names]
        (revenue,) = tape.replay(ON_ARRAYS, instance.clipped(_far_sample(instance, box, PILOT)), numbers)
        is_low[span] = (revenue <= 10 * box.revenue).all(axis=0)
    return is_low


def _far_sample(instance: Instance, box: SearchBox, size: int) -> list[np.ndarray]:
    """Even in the logarithms. Stock that sells itself earns most at the dearest price, so half the points have that."""
    x, shares = sample(instance, box, size), unit_sample(size, len(box.centre)).T[:, :, None]
    for axis in instance.prices + instance.phases:
        share = np.minimum(2 * shares[axis], 1) if axis in instance.prices else shares[axis]
        most = np.fmin((box.end[axis] - box.origin[axis]) / box.size[axis], _RANGE)
        x[axis] = box.origin[axis] + box.size[axis] * most**share
    return x
