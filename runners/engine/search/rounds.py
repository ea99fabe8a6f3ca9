"""A few starts in every regime, and then rounds of more for the items on which one optimum may hide another.

The rounds end by the Bayesian stopping rule of Boender and Rinnooy Kan. After n searches that ended at w distinct
optima, it expects w(n − 1)/(n − w − 2) optima in all, and stops once that is within ½ of w.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine.answers import greatest
from runners.engine.search.far import far_starts
from runners.engine.search.held import held, held_axes, released, ways_to_hold
from runners.engine.search.regimes import RegimeSearch, open_regimes, search_from
from runners.engine.search.sample import Starts, mutations, starting_points
from runners.engine.search.settings import SearchSettings
from runners.engine.search.sqp import SAME_OPTIMUM

#: A column of the items: the user's number of starts.
STARTS = "number of starts"
#: The starts in each round. The stopping rule asks for 7 in all with one optimum, 16 with two and 29 with three.
_ROUNDS = (6, 12, 24)


class _Standing(NamedTuple):
    """For each row of a regime."""

    #: The best that any regime has reached, by `LocalResults.worth`.
    to_beat: np.ndarray
    #: [unknown, row]: this regime's best optimum, or else the centre of its box.
    best: np.ndarray
    needs_more: np.ndarray


def searched_regimes(
    groups: Sequence[Items], least_loss: bool, settings: SearchSettings
) -> list[list[RegimeSearch]]:
    """The regimes of each group. Those of all groups share each local search."""
    by_group = [open_regimes(items) for items in groups]

    def grouped(regimes: list[RegimeSearch]) -> list[list[RegimeSearch]]:
        each = iter(regimes)
        return [[next(each) for _ in group] for group in by_group]

    regimes = _first_searches([each for group in by_group for each in group], least_loss)
    for number in range(1, len(_ROUNDS) + 1):
        starts = [
            _further_starts(each, standing, number, least_loss, settings)
            for group in grouped(regimes)
            for each, standing in zip(group, _standings(group, least_loss), strict=True)
        ]
        if not any(each.place.size for each in starts):
            break
        regimes = search_from(regimes, starts, least_loss)
    return grouped(regimes)


def unsettled(regimes: list[RegimeSearch], least_loss: bool) -> np.ndarray:
    """The items of one group for which the stopping rule asks for yet more starts."""
    standings = zip(regimes, _standings(regimes, least_loss), strict=True)
    return np.concatenate([each.rows[standing.needs_more] for each, standing in standings])


def first_starts(regime: RegimeSearch, least_loss: bool) -> Starts:
    """The centre and one start in each basin; at most two for each unknown that is neither a price nor held."""
    instance = regime.instance
    free = len(regime.box.centre) - len(instance.prices) - len(held_axes(instance))
    return starting_points(instance, regime.box, least_loss, least=1, most=2 * free)


def _first_searches(regimes: list[RegimeSearch], least_loss: bool) -> list[RegimeSearch]:
    holding = [held(each) for each in regimes if held_axes(each.instance)]
    searched = iter(search_from(holding, [first_starts(each, least_loss) for each in holding], least_loss))
    starts = [
        Starts.joined([released(next(searched), least_loss), _centres(each)])
        if held_axes(each.instance)
        else first_starts(each, least_loss)
        for each in regimes
    ]
    return search_from(regimes, starts, least_loss)


def _centres(regime: RegimeSearch) -> Starts:
    return Starts(np.arange(len(regime.rows)), regime.box.centre.T)


def _standings(regimes: list[RegimeSearch], least_loss: bool) -> list[_Standing]:
    """Of the regimes of one group."""
    reached = [
        greatest(each.rows[each.places], each.ends.worth(least_loss), len(each.items)) for each in regimes
    ]
    to_beat = np.max(reached, axis=0, initial=-np.inf)
    return [_standing(each, to_beat[each.rows], least_loss) for each in regimes]


def _standing(regime: RegimeSearch, to_beat: np.ndarray, least_loss: bool) -> _Standing:
    """The stopping rule applies where there is a sign of further optima, and one of them could be the best."""
    size, optima, ends = len(regime.rows), regime.optima(least_loss), regime.ends
    places, worth = regime.places[optima], ends.worth(least_loss)[optima]
    found, searches = np.bincount(places, minlength=size), np.bincount(regime.places, minlength=size)
    tops = optima[np.diff(places, prepend=-1) != 0]
    best = regime.box.centre.copy()
    best[:, regime.places[tops]] = ends.point[tops].T

    # Each way to hold some unknowns is meant to have an optimum of its own.
    has_sign = found > len(ways_to_hold(regime.instance))
    # Limits can cut the feasible set in pieces. An unknown without effect hides any gain beyond its plateau.
    has_limits = regime.items.has_any(tuple(regime.items.limits))[regime.rows[regime.places[tops]]]
    has_sign[regime.places[tops]] |= has_limits & ends.on_constraint[tops] | ends.degenerate[tops]
    # An unseen optimum is taken to lie no further above this regime's best than its worst lies below.
    high, low = greatest(places, worth, size), -greatest(places, -worth, size)
    could_win = high + (high - low) + SAME_OPTIMUM * np.abs(high) >= to_beat
    return _Standing(to_beat, best, has_sign & could_win & (searches < 2 * found**2 + 3 * found + 2))


def _further_starts(
    regime: RegimeSearch, standing: _Standing, number: int, least_loss: bool, settings: SearchSettings
) -> Starts:
    """Those of the round `number`. Half are new, and half change a few unknowns of the best optimum so far."""
    count, rows = _ROUNDS[number - 1], np.flatnonzero(standing.needs_more)
    parts = [Starts.none(len(standing.best))]
    if number == 1:
        parts.append(far_starts(regime, standing.to_beat, least_loss, settings))
        if asked := max(settings.further_starts, int(np.nan_to_num(regime.items.limit(STARTS)[0]))):
            count, rows = max(count, asked), np.arange(len(regime.rows))
    if rows.size:
        instance, box, half = regime.instance[rows], regime.box[rows], -(-count // 2)
        parts.append(starting_points(instance, box, least_loss, half, half, number).among(rows))
        parts.append(mutations(instance, box, standing.best[:, rows], half, number).among(rows))
    return Starts.joined(parts)
