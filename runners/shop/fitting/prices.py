"""Today's regular price, and how far from it the history can speak."""

from dataclasses import dataclass

import numpy as np

from runners.shop.fitting.markdowns import LEAST_MOVE
from runners.shop.fitting.series import Series

_FARTHEST_MOVE = 0.2
#: An offer is a cut of at least this share that ends within so many days, at the price from which it began.
_LEAST_CUT, _LONGEST_OFFER = 0.08, 14


@dataclass(frozen=True)
class Prices:
    current: float = np.nan
    least: float = np.nan
    most: float = np.nan
    #: The latest price, where it was taken for an offer.
    offer: float | None = None
    #: Whether price was often cut for a few days, though no promotion was marked.
    has_unmarked_offers: bool = False


def prices_of(series: Series) -> Prices:
    current = series.regular_price
    if not series.size:
        return Prices(current, current, current)
    if np.isnan(current):
        current = float(series.price[-1])
    offer, has_offers = None, False
    if not series.promotion.any():
        starts = np.flatnonzero(np.abs(np.diff(np.log(series.price), prepend=-np.inf)) > LEAST_MOVE)
        price, days = series.price[starts], np.diff(starts, append=series.size) * (series.clock.days or 1)
        is_cut = (
            (price[1:] < (1 - _LEAST_CUT) * price[:-1])
            & (days[1:] <= _LONGEST_OFFER)
            & (days[:-1] > days[1:])
        )
        has_ended = np.abs(price[2:] / price[:-2] - 1) <= LEAST_MOVE
        offers = (is_cut[:-1] & has_ended).sum()
        has_offers = bool(offers >= max(3, 0.6 * is_cut[:-1].sum()))
        if has_offers and is_cut[-1] and current == series.price[-1]:
            offer, current = current, float(series.price[starts[-1] - 1])
    regular = series.price[~series.promotion]
    seen = regular if len(regular) and np.ptp(np.log(regular)) >= LEAST_MOVE else series.price
    least = min(max(seen.min(), (1 - _FARTHEST_MOVE) * current), current)
    most = max(min(seen.max(), (1 + _FARTHEST_MOVE) * current), current)
    return Prices(current, float(least), float(most), offer, has_offers)
