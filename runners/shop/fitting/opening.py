"""Periods without a sale: a closed shop, an item that was not on sale, or a true zero."""

import numpy as np

#: Zeros that chance explains less often than this are not demand.
_UNLIKELY = 1e-4
_NEIGHBOURS = 15
#: So many days without a sale are never chance.
LONG_GAP_DAYS = 56


def open_periods(store_units: np.ndarray, weekdays: np.ndarray | None) -> np.ndarray:
    """Whether a store was open in each period, from the units that it sold of all items."""
    has_sale = store_units > 0
    if not has_sale.any():
        return ~has_sale
    if _never_near_zero(store_units[has_sale][None], _is_whole(store_units))[0]:
        return has_sale
    # So little sells that a day without a sale is ordinary, unless it is always the same weekday.
    is_open = np.ones(len(store_units), bool)
    for days in np.arange(7)[:, None] == weekdays if weekdays is not None else ():
        if not has_sale[days].any() and (1 - has_sale[~days].mean()) ** days.sum() < _UNLIKELY:
            is_open[days] = False
    return is_open


def off_sale(units: np.ndarray, period_days: float) -> np.ndarray:
    """The runs of zeros that last for weeks, or are too long beside the sales around them to be chance."""
    sales, longest = np.flatnonzero(units > 0), max(LONG_GAP_DAYS / period_days, 8)
    if len(sales) in (0, len(units)):
        return np.zeros(len(units), bool)
    # Run i ends before sale i. The first and the last may have been cut short, so they tell nothing of others.
    lengths = np.diff(sales, prepend=-1, append=len(units)) - 1
    runs = np.flatnonzero(lengths)
    inner = np.where(lengths < longest, lengths, 0)[1:-1]
    around = np.sort(_around(inner, runs - 1), axis=1)
    if around.shape[1]:
        # The longest are other absences, or this one.
        around = np.minimum(around, around[:, [int(0.9 * (around.shape[1] - 1))]])
    zeros = around.sum(axis=1)
    chance = (zeros + 1) / (zeros + around.shape[1] + 2)
    is_off = lengths >= longest
    is_off[runs] |= lengths[runs] * np.log(chance) < np.log(_UNLIKELY)
    if len(sales) >= 8:
        is_off[runs] |= _never_near_zero(_around(units[sales], runs), _is_whole(units), share=0)
    return (units == 0) & is_off[np.cumsum(units > 0)]


def _around(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """A row of the nearest values for each centre."""
    width = min(2 * _NEIGHBOURS, len(values))
    return values[np.clip(centres - _NEIGHBOURS, 0, len(values) - width)[:, None] + np.arange(width)]


def _is_whole(units: np.ndarray) -> bool:
    return bool((units == np.rint(units)).all())


def _never_near_zero(sales: np.ndarray, is_whole: bool, share: float = 0.05) -> np.ndarray:
    """For each row of sales above zero: whether so few are small that chance would give no zero either."""
    small = 2 if is_whole else 0.25 * sales.mean(axis=1, keepdims=True)
    is_varied = sales.min(axis=1) < sales.max(axis=1)  # or else each may be a single pack
    return ((sales <= small).mean(axis=1) <= share) & (is_varied | is_whole)


#: In days: how quickly the past stops counting towards the pattern of the week and the spread of demand.
HALF_LIFE = 120
#: A weekday is given up after so many weeks, since Christmas and New Year fall on the same one, and taken up
#: again after so many.
_WEEKS_TO_CLOSE, _WEEKS_TO_OPEN = 3, 2
_WEEKS = 26


def weekly_opening(is_open: np.ndarray, last_weekday: int, is_store: bool) -> np.ndarray:
    """For each weekday from Monday, the share of the weeks in which it is open now: 1 or 0, given fixed days.

    `is_open` has a 1, a 0 or NaN for each day. Holidays do not count. Only a store can have no fixed days, since
    an item that comes and goes was out of stock.
    """
    is_open = is_open[np.argmax(is_open == 1) :][-7 * _WEEKS :]
    if not (is_open == 0).any():
        return np.ones(7)
    weeks = np.concatenate([np.full(-len(is_open) % 7, np.nan), is_open]).reshape(-1, 7)
    weeks = np.roll(weeks, last_weekday + 1, axis=1)
    is_active = (weeks == 1).any(axis=1)
    has_changed = (np.abs(np.diff(weeks, axis=0)) == 1).any(axis=1)[is_active[1:] | is_active[:-1]]
    if len(has_changed) >= 6 and has_changed.mean() > 2 / 3:
        return np.nanmean(weeks, axis=0) if is_store else np.ones(7)
    days = np.array([_is_open_now(day[~np.isnan(day)], is_store) for day in weeks[is_active].T], float)
    return days if days.any() else np.ones(7)


def _is_open_now(weeks: np.ndarray, is_store: bool) -> bool:
    record = "".join("o" if week else "c" for week in weeks)
    closed, opened = record.rfind("c" * _WEEKS_TO_CLOSE), record.rfind("o" * _WEEKS_TO_OPEN)
    return closed <= opened and not (is_store and set(record) == {"c"})
