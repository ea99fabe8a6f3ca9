"""Recognise clearance, which is old stock sold below the shelf price and says nothing of demand at that price."""

import numpy as np
from scipy.ndimage import grey_closing

#: A price that moved by less than this share did not move.
LEAST_MOVE = 0.01
#: A markdown leaves at most four fifths of the price, give or take rounding.
MARKDOWN = 0.81
#: Where only a day's mean price is known, its markdowns are taken to be at half price.
_HALF_PRICE = 0.5
#: A pattern of prices must show on so many days before it is believed.
LEAST_DAYS = 3
#: A day's price is compared with those of so many days on either side.
_NEARBY_DAYS = 14


def find_clearance(
    price: np.ndarray, sold: np.ndarray, entry: np.ndarray, median: np.ndarray, series: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each day's shelf price, the lines of clearance, and the series that are several products.

    `price`, `sold` and `entry` are by line; `median` and `series` by entry, which is one series' day.
    """
    starts = np.flatnonzero(np.diff(entry, prepend=-1))
    price = np.where(sold > 0, price, np.nan)
    is_split = np.fmin.reduceat(price, starts) < MARKDOWN * np.fmax.reduceat(price, starts)
    # On a bad day the marked-down units outnumber the rest, so the days around it count too.
    days = np.flatnonzero(is_split)
    first, last = np.searchsorted(series, series[days]), np.searchsorted(series, series[days], "right") - 1
    week = np.minimum(
        np.maximum(np.minimum(days - 3, last - 6), first)[:, None] + np.arange(7), last[:, None]
    )
    ceiling = median.copy()
    ceiling[days] = np.fmax(median[days], np.nanmedian(median[week], axis=1))
    below_ceiling = np.where(price <= (1 + LEAST_MOVE) * ceiling[entry], price, np.nan)
    shelf = np.where(is_split, np.fmax(median, np.fmax.reduceat(below_ceiling, starts)), median)
    is_cheap = is_split[entry] & (price < MARKDOWN * shelf[entry])

    # A series is several products if some of it sells above the shelf price, or over a third of it below, since
    # nothing is marked up for clearance and no shop clears so much.
    is_dear = np.logical_or.reduceat(MARKDOWN * price > shelf[entry], starts)
    split, dear = (np.bincount(series, marks) for marks in (is_split, is_split & is_dear))
    cheap, units = (np.bincount(series[entry], each) for each in (sold * is_cheap, sold))
    is_mixed = (split >= np.maximum(LEAST_DAYS, 0.1 * np.bincount(series))) & (
        (dear >= np.maximum(LEAST_DAYS, 0.25 * split)) | (3 * cheap > units)
    )
    with np.errstate(invalid="ignore"):
        mean = np.bincount(entry, np.nan_to_num(price) * sold) / np.bincount(entry, sold * (price > 0))
    shelf = np.where(is_mixed[series] & (mean > 0), mean, shelf)
    return shelf, is_cheap & ~is_mixed[series][entry], is_mixed


def _are_blends(logs: np.ndarray, times: np.ndarray, held: float) -> bool:
    """Tell whether dips in price are too varied to be list prices.

    `times` is how often each dip's price was seen in its month, and `held` how often a shelf price usually is.
    """
    if len(logs) < LEAST_DAYS:
        return False
    commonest = np.unique(logs.round(3), return_counts=True)[1].max()
    return bool(2 * commonest < len(logs) and np.median(times) <= min(2, held / 3))


def _without_dips(prices: np.ndarray) -> np.ndarray:
    """Fill each dip of less than a week, up to a price that two days nearby reached."""
    filled = np.asarray(grey_closing(prices, 7, mode="mirror"))
    # At either end, the mirror image would count one high day twice.
    for end, week in ((slice(3), slice(7)), (slice(-3, None), slice(-7, None))):
        filled[end] = np.maximum(prices[end], np.minimum(filled[end], np.sort(prices[week])[-2]))
    return filled


def remove_clearance(
    price: np.ndarray, promotion: np.ndarray, has_markdowns: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shelf price on each of one series' days, and the share of the units that sold at it.

    A day's revenue over its units dips below the shelf price when stock is cleared. Unlike a list price,
    such a figure does not last and is seldom seen again. `has_markdowns` says that other lines have shown some.
    """
    shares = np.ones(len(price))
    days = np.flatnonzero((price > 0) & ~promotion)
    if len(days) < _NEARBY_DAYS:
        return price, shares
    logs = np.log(price[days])
    shelf = _without_dips(logs)
    is_dip = logs < shelf - LEAST_MOVE / 2
    if is_dip.sum() < (1 if has_markdowns else LEAST_DAYS):
        return price, shares
    near = np.lib.stride_tricks.sliding_window_view(
        np.pad(logs, _NEARBY_DAYS, constant_values=np.inf), 2 * _NEARBY_DAYS + 1
    )
    is_same = np.abs(near - logs[:, None]) < LEAST_MOVE / 20
    times = is_same.sum(axis=1)
    is_held = np.mean(times[~is_dip] > 1) > 0.75
    held = np.median(times[~is_dip])
    # A lower price that lasts for three days running is a list price.
    starts = range(_NEARBY_DAYS - 2, _NEARBY_DAYS + 1)
    is_dip &= ~np.any([is_same[:, start : start + 3].all(axis=1) for start in starts], axis=0)
    if not (is_held and (has_markdowns or _are_blends(logs[is_dip], times[is_dip], held))):
        return price, shares
    price, dips = price.copy(), days[is_dip]
    paid = np.exp(logs - shelf)[is_dip]
    price[dips] /= paid
    shares[dips] = np.clip((paid - _HALF_PRICE) / (1 - _HALF_PRICE), 0, 1)
    return price, shares
