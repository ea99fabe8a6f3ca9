"""For each item, the best local optima that the searches find, or a verdict."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.compiled import most_unknowns, regimes_of, settings_of
from runners.engine.instance import Instance, instance_of
from runners.engine.search import SearchSettings
from runners.engine.search.box import SearchBox, has_customers, search_box
from runners.engine.search.sqp import SAME_OPTIMUM, LocalResults, local_search
from runners.engine.search.starts import PILOT, Starts, far_starts, mutations, sample, starting_points
from runners.engine.search.subproblem import Pool, padded
from runners.engine.search.verdicts import Searches, judged

#: The starts in each round. The stopping rule asks for 7 in all with one optimum, 16 with two and 29 with three.
_ROUNDS = (6, 12, 24)
#: Searches in one pool, which bounds its memory.
_AT_ONCE = 20000


@dataclass(frozen=True)
class RegimeSearch:
    """One regime of one group, for the items `rows` on which its bounds leave anything."""

    items: Items
    number: int
    rows: np.ndarray
    instance: Instance
    box: SearchBox
    #: The searches so far: their places among those rows, and their ends.
    places: np.ndarray
    ends: LocalResults

    def optima(self, least_loss: bool) -> np.ndarray:
        """One search for each distinct local optimum, by place and then from the best down."""
        worth = self.ends.worth(least_loss)
        order = np.lexsort((-worth, self.places))
        order = order[(self.ends.converged & self.ends.feasible)[order]]
        is_lower = -np.diff(worth[order], prepend=0) > SAME_OPTIMUM * np.abs(worth[order])
        return order[(np.diff(self.places[order], prepend=-1) != 0) | is_lower]


class _Standing(NamedTuple):
    """For each row of a regime."""

    #: The best that any regime has reached, by `LocalResults.worth`.
    to_beat: np.ndarray
    #: [unknown, row]: this regime's best optimum, or else the centre of its box.
    best: np.ndarray
    needs_more: np.ndarray


def multistart(groups: Sequence[Items], least_loss: bool, settings: SearchSettings) -> list[SearchFindings]:
    """Without `least_loss`, only policies that pay are candidates."""
    found = []
    for items, regimes in zip(groups, searched_regimes(groups, least_loss, settings), strict=True):
        verdicts, candidates = Answers.like(items), Candidates.none(most_unknowns(items))
        if regimes:
            verdicts, candidates = judged(items, together(regimes), least_loss, settings)
            unsure = unsettled(regimes, least_loss)
            verdicts.message[unsure[verdicts.undecided[unsure]]] = messages.MANY_OPTIMA
        _explain_absence(items, regimes, verdicts)
        found.append(SearchFindings(verdicts, candidates))
    return found


def _explain_absence(items: Items, regimes: list[RegimeSearch], verdicts: Answers) -> None:
    """The verdicts of the items on which no search ended within the limits."""
    absent = np.ones(len(items), dtype=bool)
    unsold, undefined, started = np.zeros((3, len(items)), dtype=bool)
    for each in regimes:
        absent[each.rows[each.places[each.ends.feasible]]] = False
        started[each.rows[each.places[each.ends.violation < np.inf]]] = True
    for each in regimes if absent.any() else ():
        places = np.flatnonzero(absent[each.rows] & ~each.instance.empty)
        if places.size:
            instance = each.instance[places]
            points = instance.clipped(sample(instance, each.box[places], PILOT))
            sells = has_customers(instance, points).any(axis=0)
            has_cycle = instance.block.upper[instance.phases].sum(axis=0) > 0
            unsold[each.rows[places[~sells]]] = True
            undefined[each.rows[places[sells & has_cycle]]] = True
    verdicts.decide(absent & undefined & ~started, "failed", messages.UNVERIFIED)
    below_cost = items.bounds("price")[1] < items.c
    verdicts.decide(absent & unsold & below_cost, "unprofitable", messages.CAP_BELOW_COST)
    verdicts.decide(absent & unsold, "unprofitable", messages.NO_DEMAND)
    verdicts.decide(absent, "infeasible")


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
        items, other_income = regime.items.only(regime.rows), settings.has_other_income
        parts.append(
            far_starts(items, regime.instance, regime.box, standing.to_beat, least_loss, other_income)
        )
        if asked := max(settings.further_starts, settings_of(regime.items).starts or 0):
            count, rows = max(count, asked), np.arange(len(regime.rows))
    if rows.size:
        instance, box, half = regime.instance[rows], regime.box[rows], -(-count // 2)
        parts.append(starting_points(instance, box, least_loss, half, half, number).among(rows))
        parts.append(mutations(instance, box, standing.best[:, rows], half, number).among(rows))
    return Starts.joined(parts)


def open_regimes(items: Items) -> list[RegimeSearch]:
    found = []
    for number in range(1, len(regimes_of(items)) + 1):
        instance = instance_of(items, number)
        if (rows := np.flatnonzero(~instance.empty)).size:
            instance, box = search_box(instance[rows])
            no_ends = LocalResults.none(0, len(box.centre))
            found.append(RegimeSearch(items, number, rows, instance, box, rows[:0], no_ends))
    return found


def search_from(regimes: list[RegimeSearch], starts: list[Starts], least_loss: bool) -> list[RegimeSearch]:
    """The regimes, with the ends of a local search from each of their `starts` added."""
    starts = [own[_is_open(each.instance)[own.place]] for each, own in zip(regimes, starts, strict=True)]
    live = [index for index, own in enumerate(starts) if own.place.size]
    if not live:
        return regimes
    pool = _pool([replace(regimes[index], places=starts[index].place) for index in live])
    x = padded([starts[index].point.T for index in live], 0.0)
    pieces = [slice(first, first + _AT_ONCE) for first in range(0, len(pool), _AT_ONCE)]
    has_rival = np.concatenate(
        [_known_to_pay(regimes, regimes[index])[starts[index].place] for index in live]
    )
    ends = LocalResults.joined(
        [local_search(pool[span], x[:, span], least_loss, has_rival[span]) for span in pieces]
    )
    searched = list(regimes)
    for part, index in enumerate(live):
        each, own = regimes[index], ends[pool.part == part]
        own.point = own.point[:, : len(each.box.centre)]
        places = np.append(each.places, starts[index].place)
        searched[index] = replace(each, places=places, ends=LocalResults.joined([each.ends, own]))
    return searched


def _known_to_pay(regimes: list[RegimeSearch], regime: RegimeSearch) -> np.ndarray:
    """Return for which rows of `regime` a search in any regime of the same items has ended at a profit."""
    pays = np.zeros(len(regime.items), dtype=bool)
    for each in regimes:
        if each.items is regime.items:
            pays[each.rows[each.places[each.ends.pays & each.ends.feasible]]] = True
    return pays[regime.rows]


def together(regimes: list[RegimeSearch]) -> Searches:
    pool = _pool(regimes)
    ends = LocalResults.joined([each.ends.replace(point=each.places) for each in regimes])
    ends.point = padded([each.ends.point.T for each in regimes], 0.0).T
    item = np.concatenate([each.rows[each.places] for each in regimes])
    return Searches(item, np.array([each.number for each in regimes])[pool.part], pool, ends)


def _is_open(instance: Instance) -> np.ndarray:
    """A cap on the price may lie below the unit cost, which the price must cover."""
    return ~instance.empty & (instance.block.lower[0] <= instance.block.upper[0])


def _pool(regimes: list[RegimeSearch]) -> Pool:
    return Pool.of(*zip(*((each.instance, each.box, each.places) for each in regimes), strict=True))


def held_axes(instance: Instance) -> dict[int, tuple[float, ...]]:
    return {index: axis.held_at for index, axis in enumerate(instance.statement.axes) if axis.held_at}


def ways_to_hold(instance: Instance) -> np.ndarray:
    """[way, held unknown]. A model that holds none has one way."""
    return np.array(list(itertools.product(*held_axes(instance).values())))


def held(regime: RegimeSearch) -> RegimeSearch:
    """Its rows, once for each way to hold them."""
    axes, ways = list(held_axes(regime.instance)), ways_to_hold(regime.instance)
    places = np.tile(np.arange(len(regime.rows)), len(ways))
    instance, levels = regime.instance[places], np.repeat(ways.T, len(regime.rows), axis=1)
    lower, upper = instance.block.lower.copy(), instance.block.upper.copy()
    lower[axes] = upper[axes] = np.clip(levels, lower[axes], upper[axes])
    instance = replace(instance, block=replace(instance.block, lower=lower, upper=upper))
    return replace(regime, rows=regime.rows[places], instance=instance, box=regime.box[places])


def released(searched: RegimeSearch, least_loss: bool) -> Starts:
    """The best end and every local optimum of each held problem, as starts for the regime itself."""
    ends, size = searched.ends, len(searched.rows) // len(ways_to_hold(searched.instance))
    order = np.lexsort((np.where(ends.feasible, -ends.profit, ends.violation), ~ends.feasible))
    best = order[np.unique(searched.places[order], return_index=True)[1]]
    chosen = np.union1d(best, searched.optima(least_loss))
    return Starts(searched.places[chosen] % size, ends.point[chosen])
