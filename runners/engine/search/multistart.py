"""Search every regime from a few starts, and then from more for the items on which one optimum may hide another.

The rounds end by the Bayesian stopping rule of Boender and Rinnooy Kan. After n searches that ended at w distinct
optima, it expects w(n − 1)/(n − w − 2) optima in all, and stops once that is within ½ of w.

A model may ask for some unknowns to be held during a first search, such as the breakpoints of its cycle. A phase that
vanished before its price was right would leave that price without effect, and the search on a saddle.
"""

import itertools
from collections.abc import Iterator, Sequence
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
from runners.engine.search.starts import (
    PILOT,
    Starts,
    far_starts,
    mutate_points,
    revenue_stays_low,
    sample,
    starting_points,
)
from runners.engine.search.subproblem import Pool, pad_and_join
from runners.engine.search.verdicts import Searches, judge_searches

#: The number of starts in each round.
#: The stopping rule asks for 7 in all with one optimum, 16 with two and 29 with three.
_ROUNDS = (6, 12, 24)
#: The most searches in one pool, which bounds its memory.
_AT_ONCE = 20000


@dataclass(frozen=True)
class RegimeSearch:
    """Hold the search of one regime of a group of items. It covers the `rows` for which the bounds leave any policy."""

    items: Items
    number: int
    rows: np.ndarray
    instance: Instance
    box: SearchBox
    #: For each search so far, the position of its item among those rows, and where it ended.
    places: np.ndarray
    ends: LocalResults

    def optima(self, least_loss: bool) -> np.ndarray:
        """Return one search for each distinct local optimum, ordered by row and then from the best down."""
        worth = self.ends.worth(least_loss)
        order = np.lexsort((-worth, self.places))
        order = order[(self.ends.converged & self.ends.feasible)[order]]
        is_lower = -np.diff(worth[order], prepend=0) > SAME_OPTIMUM * np.abs(worth[order])
        return order[(np.diff(self.places[order], prepend=-1) != 0) | is_lower]


class _Standing(NamedTuple):
    """Describe how far the search of a regime has come, for each of its rows."""

    #: The best that any regime has reached, by `LocalResults.worth`.
    to_beat: np.ndarray
    #: This regime's best optimum, or else the centre of its box, as [unknown, row].
    best: np.ndarray
    needs_more: np.ndarray
    #: The regime has shown several optima that pay, or one that may hide others.
    is_rugged: np.ndarray


def multistart(groups: Sequence[Items], least_loss: bool, settings: SearchSettings) -> list[SearchFindings]:
    """Search each group of items, and return its verdicts and its candidates for the solver.

    Unless `least_loss` is set, only policies that pay are candidates.
    """
    findings = []
    for items, regimes in zip(groups, search_regimes(groups, least_loss, settings), strict=True):
        verdicts, candidates = Answers.like(items), Candidates.none(most_unknowns(items))
        if regimes:
            verdicts, candidates = judge_searches(items, _gather_searches(regimes), least_loss, settings)
            unsure = _find_unsettled(regimes, least_loss)
            verdicts.message[unsure[verdicts.undecided[unsure]]] = messages.MANY_OPTIMA
        _explain_absence(items, regimes, verdicts)
        findings.append(SearchFindings(verdicts, candidates))
    return findings


def _explain_absence(items: Items, regimes: list[RegimeSearch], verdicts: Answers) -> None:
    """Give a verdict to the items for which no search ended within the limits."""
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


def search_regimes(
    groups: Sequence[Items], least_loss: bool, settings: SearchSettings
) -> list[list[RegimeSearch]]:
    """Run all rounds of searches, and return the regimes of each group. All groups share each local search."""
    by_group = [open_regimes(items) for items in groups]

    def regroup(regimes: list[RegimeSearch]) -> list[list[RegimeSearch]]:
        each = iter(regimes)
        return [[next(each) for _ in group] for group in by_group]

    regimes = _run_first_searches([each for group in by_group for each in group], least_loss, settings)
    for number in range(1, len(_ROUNDS) + 1):
        starts = [
            _further_starts(each, standing, number, least_loss, settings)
            for group in regroup(regimes)
            for each, standing in zip(group, _find_standings(group, least_loss), strict=True)
        ]
        if not any(each.place.size for each in starts):
            break
        regimes = search_from(regimes, starts, least_loss)
    return regroup(regimes)


def _find_unsettled(regimes: list[RegimeSearch], least_loss: bool) -> np.ndarray:
    """Return the items of one group for which the stopping rule asks for yet more starts."""
    standings = zip(regimes, _find_standings(regimes, least_loss), strict=True)
    return np.concatenate([each.rows[standing.needs_more] for each, standing in standings])


def first_starts(regime: RegimeSearch, least_loss: bool) -> Starts:
    """Return the centre and a start in each basin, up to two for each unknown that is neither a price nor held."""
    instance = regime.instance
    free = len(regime.box.centre) - len(instance.prices) - len(_held_axes(instance))
    return starting_points(instance, regime.box, least_loss, least=1, most=2 * free)


def _run_first_searches(
    regimes: list[RegimeSearch], least_loss: bool, settings: SearchSettings
) -> list[RegimeSearch]:
    """Search from the first starts.

    A regime that holds unknowns is searched with them held, and then with them free.
    """
    holding = [_hold_unknowns(each) for each in regimes if _held_axes(each.instance)]
    searched = iter(search_from(holding, [first_starts(each, least_loss) for each in holding], least_loss))
    starts = [
        Starts.joined([_release_unknowns(next(searched), least_loss), _start_at_centres(each)])
        if _held_axes(each.instance)
        else first_starts(each, least_loss)
        for each in regimes
    ]
    starts = [
        Starts.joined([own, *_wide_starts(each, least_loss, settings)])
        for each, own in zip(regimes, starts, strict=True)
    ]
    return search_from(regimes, starts, least_loss)


def _wide_starts(regime: RegimeSearch, least_loss: bool, settings: SearchSettings) -> Iterator[Starts]:
    """Yield the starts that the settings call for whatever is found. They join the first, as a step costs the same."""
    instance, box, count = regime.instance, regime.box, settings.further_starts
    if count:
        yield starting_points(instance, box, least_loss, count, count, round_=len(_ROUNDS) + 1)
    if settings.has_other_income:
        yield far_starts(instance, box, np.zeros(len(instance)), least_loss, np.arange(len(instance)))


def _start_at_centres(regime: RegimeSearch) -> Starts:
    """Return the centre of each box as a start. It matters where every held level of a decision is ruinous."""
    return Starts(np.arange(len(regime.rows)), regime.box.centre.T)


def _find_standings(regimes: list[RegimeSearch], least_loss: bool) -> list[_Standing]:
    """Return the standing of each regime of one group."""
    reached = [
        greatest(each.rows[each.places], each.ends.worth(least_loss), len(each.items)) for each in regimes
    ]
    to_beat = np.max(reached, axis=0, initial=-np.inf)
    return [_find_standing(each, to_beat[each.rows], least_loss) for each in regimes]


def _find_standing(regime: RegimeSearch, to_beat: np.ndarray, least_loss: bool) -> _Standing:
    """Apply the stopping rule to the rows that show a sign of further optima, one of which could be the best."""
    size, optima, ends = len(regime.rows), regime.optima(least_loss), regime.ends
    places, worth = regime.places[optima], ends.worth(least_loss)[optima]
    distinct, searches = np.bincount(places, minlength=size), np.bincount(regime.places, minlength=size)
    tops = optima[np.diff(places, prepend=-1) != 0]
    best = regime.box.centre.copy()
    best[:, regime.places[tops]] = ends.point[tops].T

    # Each way to hold some unknowns is meant to have an optimum of its own.
    expected, may_hide = len(_ways_to_hold(regime.instance)), np.zeros(size, dtype=bool)
    # Limits can cut the feasible set in pieces. An unknown without effect hides any gain beyond its plateau.
    has_limits = regime.items.has_any(tuple(regime.items.limits))[regime.rows[regime.places[tops]]]
    may_hide[regime.places[tops]] = has_limits & ends.on_constraint[tops] | ends.degenerate[tops]
    # An unseen optimum is taken to lie no further above this regime's best than its worst lies below.
    high, low = greatest(places, worth, size), -greatest(places, -worth, size)
    could_win = high + (high - low) + SAME_OPTIMUM * np.abs(high) >= to_beat
    needs_more = (may_hide | (distinct > expected)) & (searches < 2 * distinct**2 + 3 * distinct + 2)
    paying = np.bincount(places[ends.pays[optima] | least_loss], minlength=size)
    return _Standing(to_beat, best, needs_more & could_win, may_hide | (paying > 1))


def _further_starts(
    regime: RegimeSearch, standing: _Standing, number: int, least_loss: bool, settings: SearchSettings
) -> Starts:
    """Return the starts of the round `number`.

    Half are new, and half change a few unknowns of the best optimum so far.
    """
    count, rows = _ROUNDS[number - 1], np.flatnonzero(standing.needs_more)
    parts = [Starts.none(len(standing.best))]
    if number == 1:
        # Far out, sales fade or costs grow. So a far point can win only where the best so far is worse than no
        # trade at all, or where revenue grows too. A model with other income has had its far start already.
        may_win = standing.to_beat < 0
        if not settings.has_other_income:
            items, others = regime.items.only(regime.rows), np.flatnonzero(~may_win)
            may_win[others] = ~revenue_stays_low(items, regime.instance, regime.box, others)
        parts.append(
            far_starts(regime.instance, regime.box, standing.to_beat, least_loss, np.flatnonzero(may_win))
        )
        if settings.further_starts:
            count, rows = settings.further_starts, np.flatnonzero(standing.needs_more | standing.is_rugged)
        if asked := settings_of(regime.items).starts:
            count, rows = max(count, asked), np.arange(len(regime.rows))
    if rows.size:
        instance, box, half = regime.instance[rows], regime.box[rows], -(-count // 2)
        parts.append(starting_points(instance, box, least_loss, half, half, number).among(rows))
        parts.append(mutate_points(instance, box, standing.best[:, rows], half, number).among(rows))
    return Starts.joined(parts)


def open_regimes(items: Items) -> list[RegimeSearch]:
    """Return an empty search for each regime in which any of the items has a policy."""
    regimes = []
    for number in range(1, len(regimes_of(items)) + 1):
        instance = instance_of(items, number)
        if (rows := np.flatnonzero(~instance.empty)).size:
            instance, box = search_box(instance[rows])
            no_ends = LocalResults.none(0, len(box.centre))
            regimes.append(RegimeSearch(items, number, rows, instance, box, rows[:0], no_ends))
    return regimes


def search_from(regimes: list[RegimeSearch], starts: list[Starts], least_loss: bool) -> list[RegimeSearch]:
    """Run a local search from each of the `starts`, and return the regimes with those ends added."""
    starts = [own[_is_open(each.instance)[own.place]] for each, own in zip(regimes, starts, strict=True)]
    live = [index for index, own in enumerate(starts) if own.place.size]
    if not live:
        return regimes
    pool = _pool_searches([replace(regimes[index], places=starts[index].place) for index in live])
    x = pad_and_join([starts[index].point.T for index in live], 0.0)
    pieces = [slice(first, first + _AT_ONCE) for first in range(0, len(pool), _AT_ONCE)]
    first_numbers, known_to_pay = _number_items(regimes)
    owners = np.concatenate(
        [first_numbers[index] + regimes[index].rows[starts[index].place] for index in live]
    )
    ends = LocalResults.joined(
        [local_search(pool[span], x[:, span], least_loss, owners[span], known_to_pay) for span in pieces]
    )
    searched = list(regimes)
    for part, index in enumerate(live):
        each, own = regimes[index], ends[pool.part == part]
        own.point = own.point[:, : len(each.box.centre)]
        places = np.append(each.places, starts[index].place)
        searched[index] = replace(each, places=places, ends=LocalResults.joined([each.ends, own]))
    return searched


def _number_items(regimes: list[RegimeSearch]) -> tuple[list[int], np.ndarray]:
    """Number the items of all groups. Return each regime's first number, and which items are known to pay."""
    sizes = {id(each.items): len(each.items) for each in regimes}
    offsets = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
    pays = np.zeros(sum(sizes.values()), dtype=bool)
    for each in regimes:
        pays[offsets[id(each.items)] + each.rows[each.places[each.ends.pays & each.ends.feasible]]] = True
    return [offsets[id(each.items)] for each in regimes], pays


def _gather_searches(regimes: list[RegimeSearch]) -> Searches:
    """Join the searches of all the regimes of one group."""
    pool = _pool_searches(regimes)
    ends = LocalResults.joined([each.ends.replace(point=each.places) for each in regimes])
    ends.point = pad_and_join([each.ends.point.T for each in regimes], 0.0).T
    item = np.concatenate([each.rows[each.places] for each in regimes])
    return Searches(item, np.array([each.number for each in regimes])[pool.part], pool, ends)


def _is_open(instance: Instance) -> np.ndarray:
    """Return which items have a policy. A cap on the price may lie below the unit cost, which the price must cover."""
    return ~instance.empty & (instance.block.lower[0] <= instance.block.upper[0])


def _pool_searches(regimes: list[RegimeSearch]) -> Pool:
    """Return a pool with one problem for each of the regimes' searches."""
    return Pool.of(*zip(*((each.instance, each.box, each.places) for each in regimes), strict=True))


def _held_axes(instance: Instance) -> dict[int, tuple[float, ...]]:
    """Return the levels at which each unknown is held during a first search, by its position."""
    return {index: axis.held_at for index, axis in enumerate(instance.statement.axes) if axis.held_at}


def _ways_to_hold(instance: Instance) -> np.ndarray:
    """List every combination of held levels, as [combination, held unknown]. A model that holds none has one."""
    return np.array(list(itertools.product(*_held_axes(instance).values())))


def _hold_unknowns(regime: RegimeSearch) -> RegimeSearch:
    """Repeat each row for every combination of held levels, with those unknowns fixed."""
    axes, ways = list(_held_axes(regime.instance)), _ways_to_hold(regime.instance)
    places = np.tile(np.arange(len(regime.rows)), len(ways))
    instance, levels = regime.instance[places], np.repeat(ways.T, len(regime.rows), axis=1)
    lower, upper = instance.block.lower.copy(), instance.block.upper.copy()
    lower[axes] = upper[axes] = np.clip(levels, lower[axes], upper[axes])
    instance = replace(instance, block=replace(instance.block, lower=lower, upper=upper))
    return replace(regime, rows=regime.rows[places], instance=instance, box=regime.box[places])


def _release_unknowns(searched: RegimeSearch, least_loss: bool) -> Starts:
    """Return the best end and every local optimum of each held problem, as starts for the regime itself."""
    ends, size = searched.ends, len(searched.rows) // len(_ways_to_hold(searched.instance))
    order = np.lexsort((np.where(ends.feasible, -ends.profit, ends.violation), ~ends.feasible))
    best = order[np.unique(searched.places[order], return_index=True)[1]]
    chosen = np.union1d(best, searched.optima(least_loss))
    return Starts(searched.places[chosen] % size, ends.point[chosen])
