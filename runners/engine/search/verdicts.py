"""From where the searches ended to candidates for the solver, or to a verdict with its evidence."""

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.search.evidence import along_ray, attainable
from runners.engine.search.regimes import Searches
from runners.engine.search.settings import SearchSettings
from runners.engine.search.sqp import OUTSIDE, SAME_OPTIMUM
from runners.engine.shapes import statements, width

#: A column of the items: the best of each regime is wanted, and not only the best of all.
EVERY_REGIME = "every regime"
#: Of the profit at which a search converges.
_PRECISION = 1e-7
#: A profit of so many times the usual revenue lies far out.
_HUGE = 1e3


def judged(items: Items, searches: Searches, least_loss: bool, settings: SearchSettings) -> SearchFindings:
    item, regime, _, ends = searches
    counts = ends.pays | least_loss
    sure = _sure_profits(items, searches, counts & ends.feasible & (ends.direction == 0), settings)
    top = greatest(item, sure + _PRECISION * np.abs(np.nan_to_num(sure, neginf=0)), len(items))
    # These ends claim to beat the best, but lie on a ray or where the model cannot be trusted.
    unproven = counts & (sure == -np.inf) & (ends.feasible | (ends.direction != 0))
    unproven &= ends.profit >= top[item] - 1e-9 * np.abs(top[item])
    verdicts = _verdicts(items, searches, np.flatnonzero(unproven), top, least_loss)
    has_claim = np.isin(np.arange(len(items)), item[counts & ends.feasible])
    verdicts.decide(has_claim & (top == -np.inf), "failed", messages.UNRELIABLE)

    may_be_best = ends.profit + ends.doubt >= top[item] - SAME_OPTIMUM * np.abs(top[item])
    wanted = may_be_best | (EVERY_REGIME in items.values)
    best, profit = _best_in_each_regime(searches, wanted & (sure > -np.inf), -sure), ends.profit.copy()
    if settings.has_hard_constraints:
        # A search that stalls just outside many constraints has not shown them to conflict, so the solver tries too.
        stalled = ~ends.converged & ~ends.feasible & (ends.direction == 0) & (ends.violation < OUTSIDE)
        retries = _best_in_each_regime(searches, stalled & counts & (ends.profit > top[item]), ends.violation)
        best, profit[retries] = np.append(best, retries), -np.inf
    point = np.pad(ends.point[best], ((0, 0), (0, width(items) - ends.point.shape[1])))
    return SearchFindings(verdicts, Candidates(item[best], regime[best], point, profit[best], sure[best]))


def _verdicts(
    items: Items, searches: Searches, unproven: np.ndarray, top: np.ndarray, least_loss: bool
) -> Answers:
    """What follows from the searches `unproven`. `top` is each item's best finite optimum."""
    verdicts, item, regime = Answers.like(items), searches.item[unproven], searches.regime[unproven]
    if least_loss and not items.formulation.must_trade:
        # To show no least loss claims nothing, so it needs no evidence.
        verdicts.status[item] = "unbounded"
        return verdicts
    # One ray is enough, and each regime that has one must be built again with more nodes.
    for number in np.unique(regime).tolist():
        own = unproven[(regime == number) & (verdicts.status[item] != "unbounded")]
        if own.size:
            _follow_rays(items, searches, own, top if least_loss else np.maximum(top, 0), verdicts)
    return verdicts


def _best_in_each_regime(searches: Searches, among: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The search of the lowest rank in each item's each regime."""
    order = np.argsort(rank, kind="stable")
    order = order[among[order]]
    key = searches.item[order] * (1 + searches.regime.max(initial=0)) + searches.regime[order]
    return order[np.unique(key, return_index=True)[1]]


def _sure_profits(
    items: Items, searches: Searches, finite: np.ndarray, settings: SearchSettings
) -> np.ndarray:
    """What can surely be had at each of the `finite` ends that may be the best; else -inf."""
    item, _, pool, ends = searches
    stated = np.where(finite, ends.profit - 2 * ends.doubt - _PRECISION * np.abs(ends.profit), -np.inf)
    # Integrals with too few nodes fail the later check, and come back with more.
    is_trusted = ends.converged & (not settings.may_lose_digits and items.formulation.node_factor == 1)
    is_trusted &= ends.profit < _HUGE * pool.revenue
    sure = np.where(is_trusted, stated, -np.inf)
    doubtful = np.flatnonzero(~is_trusted & (stated > greatest(item, sure, len(items))[item]))
    if doubtful.size:
        x, least, _ = attainable(items[item[doubtful]], pool[doubtful], ends.point[doubtful].T)
        reliable = doubtful[~np.isnan(least)]
        ends.point[reliable] = x.T[~np.isnan(least)]
        sure[reliable] = np.fmin(least, stated[doubtful])[~np.isnan(least)]
    return sure


def _follow_rays(
    items: Items, searches: Searches, unproven: np.ndarray, to_beat: np.ndarray, verdicts: Answers
) -> None:
    """A ray that passes the best finite optimum makes an item `unbounded`. A lone point that does, `failed`."""
    item, regime, pool, ends = searches
    x, suspected = ends.point[unproven].T, ends.direction[unproven]
    remoteness = np.where((pool.lower < pool.upper)[:, unproven], np.abs(x) / pool.size[:, unproven], 0)
    direction = np.where(suspected != 0, suspected, 1 + remoteness.argmax(axis=0))
    last, highest = along_ray(items[item[unproven]], pool[unproven], x, direction)
    to_beat, revenue = to_beat[item[unproven]], pool.revenue[unproven]
    refuted = item[unproven[highest > to_beat + SAME_OPTIMUM * np.abs(np.nan_to_num(to_beat, neginf=0))]]
    verdicts.status[refuted], verdicts.message[refuted] = "failed", messages.UNRELIABLE
    passes = (
        (suspected != 0) & (last > np.where(to_beat < 0, -np.inf, 0)) & (last >= to_beat - 1e-13 * revenue)
    )
    for each in unproven[passes][np.argsort(last[passes], kind="stable")].tolist():
        statement, code = statements(items)[regime[each] - 1], ends.direction[each]
        name, diverges = statement.axes[abs(code) - 1].name, ends.profit[each] > _HUGE * pool.revenue[each]
        verdicts.status[item[each]] = "unbounded"
        verdicts.message[item[each]] = messages.unbounded_along(
            name, code > 0, name in statement.positions, diverges
        )
