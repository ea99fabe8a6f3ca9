"""The highest peak that can be found in each regime."""

from dataclasses import dataclass

import numpy as np

from formulations.columns import Items
from runners.engine.general.climb import Summits, climb
from runners.engine.general.crests import along_each, among_ripples
from runners.engine.general.gauge import FAR
from runners.engine.general.posing import Posed, pinned, pose
from runners.engine.general.probes import Starts, borrowed_start, other_decisions, other_starts
from runners.engine.general.starts import first_start, usual_price
from runners.engine.shapes import evaluate, statements, width


@dataclass
class Searched:
    """One regime, for the items `rows` that have any customers in it."""

    regime: int
    rows: np.ndarray
    posed: Posed
    summits: Summits


@dataclass
class Survey:
    regimes: list[Searched]
    #: In some regime that the limits allow, nobody buys at any allowed price.
    unsold: np.ndarray

    def best(self, field: str = "score") -> np.ndarray:
        found = np.full(len(self.unsold), -np.inf)
        for each in self.regimes:
            found[each.rows] = np.fmax(found[each.rows], getattr(each.summits, field))
        return found


def search(items: Items, *, above_cost: bool, least_loss: bool = False) -> Survey:
    """One climb in each regime, and then one from wherever a higher peak may lie."""
    survey, firsts = Survey([], np.zeros(len(items), dtype=bool)), []
    for regime in range(1, len(statements(items)) + 1):
        posed = pose(items, regime, above_cost=above_cost)
        price = usual_price(posed)
        survey.unsold |= np.isnan(price) & ~posed.empty
        posed = pinned(posed, price)
        rows = np.flatnonzero(~np.isnan(price) & ~posed.empty)
        if rows.size:
            price = price[rows]
            posed, x = first_start(posed[rows], price, least_loss)
            revenue = price * posed.demand_at(price, x)
            survey.regimes.append(Searched(regime, rows, posed, climb(posed, x, revenue, least_loss)))
            firsts.append((price, x, revenue))

    is_users = not items.formulation.is_built_in
    to_beat, concave = survey.best(), items.curve.concave and not is_users
    for each, (price, x, revenue) in zip(survey.regimes, firsts, strict=True):
        summits = each.summits
        # A climb that found no profit has often ended where nothing is sold.
        sound = ((summits.score > 0) | (least_loss & (summits.score > -np.inf))) & (summits.runaway == 0)
        around = np.where(sound, summits.point.T, x)
        starts = list(other_starts(each.posed, price, around, to_beat[each.rows], least_loss, concave))
        if is_users:
            starts += along_each(each.posed, around, least_loss)
        if rippling := items.formulation.cycle.ripples:
            starts += among_ripples(each.posed, around, rippling, revenue, least_loss)
        before = summits.score.copy()
        _climb_from(each, starts, revenue, least_loss)
        _decide_again(each, before, revenue, least_loss)
        if least_loss and len(each.posed.times) > 1:
            _try_never_ordering(each, around, revenue)
    _cross_borders(items, survey, [revenue for _, _, revenue in firsts], least_loss)
    return survey


def _decide_again(searched: Searched, before: np.ndarray, revenue: np.ndarray, least_loss: bool) -> None:
    """At a peak that beats the score `before`, a further decision may pay that did not pay at the first."""
    summits = searched.summits
    rows = np.flatnonzero((summits.score - 1e-4 * np.abs(summits.score) > before) & (summits.runaway == 0))
    if rows.size:
        starts = other_decisions(searched.posed[rows], summits.point[rows].T, least_loss)
        _climb_from(searched, [(rows[some], x) for some, x in starts], revenue, least_loss)


def _try_never_ordering(searched: Searched, x: np.ndarray, revenue: np.ndarray) -> None:
    """Beyond the horizon the integrals are wrong, but for an endless shortage that nobody waits out."""
    posed, axis = searched.posed, searched.posed.times[-1]
    rows = np.flatnonzero(
        np.isfinite(posed.horizon) & (posed.block.upper[axis] == posed.horizon) & ~posed.has_endless_patience
    )
    if rows.size:
        part, x = posed[rows], x[:, rows]
        part.block.upper[axis], x[axis] = np.inf, 10 * FAR
        found = climb(part, x, revenue[rows], least_loss=True)
        wins = (found.runaway > 0) & (found.score > searched.summits.score[rows])
        searched.summits[rows[wins]] = found[wins]


def _cross_borders(items: Items, survey: Survey, revenues: list[np.ndarray], least_loss: bool) -> None:
    """The best policy may press against a border beyond which the search has done badly."""
    best, stockout_time = survey.best(), np.full(len(items), np.nan)
    point = np.full((width(items), len(items)), np.nan)
    for each in survey.regimes:
        leads = np.flatnonzero((each.summits.score == best[each.rows]) & np.isfinite(each.summits.score))
        rows, x = each.rows[leads], each.summits.point[leads].T
        if rows.size:
            point[: len(x), rows] = x
            stockout_time[rows] = evaluate(items[rows], each.regime, x, ("stockout_time",))["stockout_time"]
    for each, revenue in zip(survey.regimes, revenues, strict=True) if len(survey.regimes) > 1 else ():
        x = point[: len(each.posed.statement.axes), each.rows]
        # The first phase begins at another time in each scenario.
        here = evaluate(items[each.rows], each.regime, x, ("stockout_time",))["stockout_time"]
        x[each.posed.times[0]] += stockout_time[each.rows] - here
        _climb_from(
            each, [borrowed_start(each.posed, x, each.summits.score, least_loss)], revenue, least_loss
        )


def _climb_from(searched: Searched, starts: list[Starts], revenue: np.ndarray, least_loss: bool) -> None:
    if any(rows.size for rows, _ in starts):
        rows, x = np.concatenate([rows for rows, _ in starts]), np.hstack([x for _, x in starts])
        found, best = climb(searched.posed[rows], x, revenue[rows], least_loss), searched.summits
        # In rising order, so that each item's best is written last.
        order = np.argsort(found.score, kind="stable")
        lead = np.where(found.runaway[order] != 0, 0.0, 1e-9) * np.abs(found.score[order])
        order = order[found.score[order] - lead > best.score[rows[order]]]
        best[rows[order]] = found[order]
