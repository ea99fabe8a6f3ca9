"""Recognise the items with a production rate for which it is best never to stop."""

from collections.abc import Sequence

import numpy as np

from formulations.columns import Items
from formulations.cycles import LEAST_SPARE
from runners.engine.answers import SearchFindings
from runners.engine.compiled import evaluate, is_restated
from runners.engine.strategy import Strategy

NEVER_STOPS = (
    "production_rate is not far enough above demand, so it is best never to stop and no finite cycle is best; "
    "raise production_rate or the price, or set max_cycle"
)
#: With less than this share of the rate to spare, a search has ended at full capacity.
_AT_CAPACITY = 100 * LEAST_SPARE
#: After so many mean lifetimes of the goods, the stock differs from its steady level by e^−30, which is rounding.
_LEVEL_AFTER = 30


class ProductionStrategy(Strategy):
    """Search as for any model, and then call an item `unbounded` if an endless run beats its best cycle."""

    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        findings = super().starts(groups, least_loss)
        for items, (verdicts, candidates) in zip(groups, findings, strict=True):
            best, demand, run = np.zeros((3, len(items)))
            ranked = candidates[np.argsort(candidates.profit)]
            best[ranked.item] = np.maximum(ranked.profit, 0)
            demand[ranked.item], run[ranked.item] = evaluate(
                items[ranked.item], ranked.regime, ranked.point.T, ("demand_rate", "time_building")
            ).values()
            at_capacity = (demand >= (1 - _AT_CAPACITY) * items.values["production_rate"]) & (best > 0)
            levels_off = _stock_levels_off(items, run)
            endless = _may_go_on(items) & ((_without_stopping(items) > best) | at_capacity | levels_off)
            verdicts.status[endless], verdicts.message[endless] = "unbounded", NEVER_STOPS
        return findings


def _without_stopping(items: Items) -> np.ndarray:
    """Return (p − c)·P, which ever longer cycles tend to at the price whose demand is P.

    NaN if that price is not allowed.
    """
    rate, (low, high) = items.values["production_rate"], items.bounds("price")
    price = items.price_for(rate)
    return np.where((price >= low) & (price <= high), (price - items.c) * rate, np.nan)


def _stock_levels_off(items: Items, run: np.ndarray) -> np.ndarray:
    """Return which production runs are so long that decay has long balanced what is added to the stock.

    From then on, each further moment earns the same. So no such run is best, unless a limit ends it.
    """
    has_fixed_decay = ~(items.limit("preservation_effect") > 0)
    is_limited = items.has_any(("shelf_life", "max_waste"))
    return has_fixed_decay & ~is_limited & (items.theta * (run - items.t_d) > _LEVEL_AFTER)


def _may_go_on(items: Items) -> np.ndarray:
    """Return the items for which no limit ends the cycle, and a longer one saves something."""
    ends = items.has_any(("max_cycle", "fixed_cycle", "max_order", "max_spend", "price_step"))
    ends |= items.has_any(("shelf_life",)) & (
        items.has_any(("max_wait",)) | (items.limit("min_fill_rate") > 0)
    )
    return ~ends & (items.k > 0) & (not is_restated(items))
