"""Starts for the paper's model: a guess in closed form, or under limits a scan of all the cycles that they allow."""

import numpy as np

from formulations.closed_forms.guess import Point, first_guess
from formulations.closed_forms.region import SLACK, Region
from formulations.limits import CYCLE_LIMITS
from formulations.model import SCENARIOS
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.checks.bound import pays
from runners.engine.paper.scan import COARSE, FINE, Scanned, scan
from runners.engine.search.verdicts import EVERY_REGIME
from runners.engine.shapes import evaluate, pays_for_sharing

#: A least loss that needs a shortage this many times the customers' patience is not worth calling attained.
LONGEST_WAIT = 1e6
#: Up to this many, a first guess mostly falls between the right two whole numbers of cases.
_FEW_CASES = 20


def is_limited(region: Region) -> np.ndarray:
    """The other items have a certificate that covers all their policies."""
    return region.items.has_any((*CYCLE_LIMITS, "price_step")) | pays_for_sharing(region.items)


def paper_starts(region: Region, least_loss: bool) -> SearchFindings:
    limited, verdicts, parts = is_limited(region), Answers.like(region.items), [Candidates.none(3)]
    if (rows := np.flatnonzero(limited)).size:
        verdicts[rows], scanned = _scanned(region.only(rows), least_loss)
        parts.append(scanned.replace(item=rows[scanned.item]))
    # Without limits, the certificate finds any least loss.
    if (rows := np.flatnonzero(~limited)).size and not least_loss:
        for scenario in SCENARIOS:
            guessed = _guessed(region.only(rows), scenario)
            parts.append(guessed.replace(item=rows[guessed.item]))
    return SearchFindings(verdicts, Candidates.joined(parts))


def _guessed(region: Region, scenario: int) -> Candidates:
    """Only starts that pay. From any other a solver drifts towards selling nothing, and stalls its stack."""
    items, prices = region.items, region.prices
    point = first_guess(items, prices, scenario)
    names = ("profit", "demand_rate", "gross_margin")
    at = evaluate(items, scenario, point.as_array(), names)
    if not items.curve.concave and prices.capped.any():
        # The cap may beat the interior peak.
        top = first_guess(items, prices.replace(floor=prices.ceiling), scenario)
        at_top = evaluate(items, scenario, top.as_array(), names)
        better = prices.capped & (at_top["profit"] > at["profit"])
        point[better] = top[better]
        at = {name: np.where(better, at_top[name], at[name]) for name in names}
    paying = pays(at["profit"], point.price, at["demand_rate"])
    # The guess treats every cost as quadratic in time, which a long shortage is not.
    # On a convex curve, heavy running costs also move the price further than its few rounds follow.
    thin = (at["profit"] < 0.6 * at["gross_margin"]) & (not items.curve.concave)
    poor = thin | (items.delta * point.shortage > 0.7)
    # Where a guess does not pay, the certificate finds any policy that does, but only in the better scenario.
    poor = np.flatnonzero(poor | ~paying if EVERY_REGIME in items.values else poor & paying)
    if poor.size:
        longest = np.full(poor.size, np.inf) if scenario == 1 else items.t_d[poor]
        found = scan(region[poor], scenario, point[poor], (np.zeros(poor.size), longest))
        point[poor], paying[poor] = found.point, found.pays
    return Candidates.at(np.arange(len(items)), scenario, point.as_array())[paying]


def _scanned(region: Region, least_loss: bool) -> SearchFindings:
    items, prices = region.items, region.prices
    verdicts = Answers.like(items)
    shortest, longest, possible = region.stockout_range()
    lowest, highest = items.bounds("price")
    verdicts.decide(~prices.sells & (lowest <= highest), "unprofitable", messages.NO_DEMAND)
    verdicts.decide(~(possible & prices.sells), "infeasible")
    rows = np.flatnonzero(
        verdicts.undecided & (prices.capped | np.isfinite(region.max_cycle) | (not least_loss))
    )

    parts = [Candidates.none(3)]
    for owners, scenario, found in _basins(region, rows, shortest, longest, least_loss):
        # The scan's points are feasible only to within SLACK.
        turnover = found.point.price * items[owners].demand_rate(found.point.price)
        attainable = found.profit - 1e-9 * np.abs(found.profit) - 100 * (SLACK - 1) * turnover
        each = Candidates.at(owners, scenario, found.point.as_array())
        parts.append(each.replace(profit=found.profit, attainable=attainable)[found.pays | least_loss])
    candidates = Candidates.joined(parts)
    best = greatest(candidates.item, candidates.profit, len(items))

    owners, point = candidates.item, Point(*candidates.point.T)
    leads = candidates.profit >= best[owners] - 1e-9 * np.abs(best[owners])
    at_top = point.price * SLACK >= prices.ceiling[owners]
    ceases = (at_top & ~prices.capped[owners]) | ~(items.delta[owners] * point.shortage < LONGEST_WAIT)
    ceases &= least_loss
    for is_unbounded, message in (
        (prices.open_above[owners] & at_top, messages.PRICE_UNBOUNDED),
        (prices.open_below[owners] & (point.price <= 2 * prices.floor[owners]), messages.PRICE_FALLS_TO_ZERO),
        (ceases, ""),
    ):
        if (leads & is_unbounded).any():
            verdicts.decide(
                np.isin(np.arange(len(items)), owners[leads & is_unbounded]), "unbounded", message
            )
    return SearchFindings(verdicts, candidates[~ceases])


def _basins(
    region: Region, rows: np.ndarray, shortest: np.ndarray, longest: np.ndarray, least_loss: bool
) -> list[tuple[np.ndarray, int, Scanned]]:
    """Scan each scenario that the limits allow; twice where the highest price may beat the interior peak."""
    items, prices, t_d = region.items, region.prices, region.items.t_d
    two_peaks = (prices.capped | prices.open_above | (region.min_order > 0)) & (not items.curve.concave)
    # A joint plan uses the scan's points as they are.
    radius = FINE if least_loss or pays_for_sharing(items) else COARSE
    basins: list[tuple[np.ndarray, int, Scanned]] = []
    for scenario in SCENARIOS if rows.size else ():
        guess = first_guess(items, prices, scenario)
        if scenario == 1:
            allowed, low, high = longest >= t_d, np.maximum(shortest - t_d, 0), longest - t_d
        else:
            allowed, low, high = shortest <= t_d, shortest, np.minimum(longest, t_d)
        for top_price, wanted in ((False, allowed), (True, allowed & two_peaks)):
            part = rows[wanted[rows]]
            if part.size:
                how = {"top_price": top_price, "least_loss": least_loss}
                found = scan(
                    region[part], scenario, guess[part], (low[part], high[part]), radius=radius, **how
                )
                if top_price:
                    # The highest price is a basin of its own only if profit still rises there.
                    peak = basins[-1][2][np.searchsorted(basins[-1][0], part)]
                    apart = (found.rising & (found.point.price > peak.point.price)) | (
                        found.score > peak.score
                    )
                    part, found = part[apart], found[apart]
                basins.append((part, scenario, found))
    return basins


def guessed_cases(region: Region) -> np.ndarray:
    """Roughly the best number of cases, where that is all that limits the cycle and few pay; else NaN."""
    items, prices = region.items, region.prices
    others = tuple(name for name in CYCLE_LIMITS if name not in ("case_size", "min_order"))
    simple = (
        (region.min_order == items.limit("case_size"))
        & ~items.has_any(others)
        & ~prices.open_above
        & ~prices.open_below
    )
    if not simple.any():
        return np.full(len(items), np.nan)
    one, two = (
        evaluate(items, each, first_guess(items, prices, each).as_array(), ("profit", "order_quantity"))
        for each in SCENARIOS
    )
    order = np.where(one["profit"] > two["profit"], one["order_quantity"], two["order_quantity"])
    cases = order / items.limit("case_size")
    return np.where(
        simple & (np.fmax(one["profit"], two["profit"]) > 0) & (cases < _FEW_CASES), cases, np.nan
    )
