"""Tell a closed store and an item that was not on sale from a true zero, and find the weekdays on which each is so."""

import numpy as np

#: A run of zeros that chance would give less often than this is not taken for demand.
_UNLIKELY = 1e-4
#: A run of zeros is compared with so many sales on either side of it.
_NEIGHBOURS = 15
#: So many days without a sale are never chance.
LONG_GAP_DAYS = 56
#: With fewer sales than this, their sizes and their spacing say too little.
_LEAST_SALES = 8
#: A weekday is given up after three weeks without a sale, since Christmas and New Year close the same one twice.
#: It is taken up again after two weeks with a sale.
_WEEKS_TO_CLOSE, _WEEKS_TO_OPEN = 3, 2
#: The opening days are judged from the latest half year.
_WEEKS = 26


def open_periods(store_units: np.ndarray, weekdays: np.ndarray | None) -> np.ndarray:
    """Tell whether a store was open in each period, from the units that it sold of all items."""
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


def off_sale(units: np.ndarray, periods: np.ndarray, period_days: float) -> np.ndarray:
    """Mark the periods without a sale in which the item was probably not on sale.

    These are the runs of zeros that last for weeks, that are too long beside the other runs to be chance, or that
    stand among sales which never come near zero.
    """
    sales, longest = np.flatnonzero(units > 0), max(LONG_GAP_DAYS / period_days, 8)
    if len(sales) in (0, len(units)):
        return np.zeros(len(units), bool)
    # Run i ends before sale i. The first and the last may have been cut short, so they tell nothing of others.
    lengths = np.diff(sales, prepend=-1, append=len(units)) - 1
    runs = np.flatnonzero(lengths)
    inner = np.where(lengths < longest, lengths, 0)[1:-1]
    nearby = np.sort(_nearest(inner, runs - 1), axis=1)
    if nearby.shape[1]:
        # The longest tenth are capped, as they are probably other absences, or this one.
        nearby = np.minimum(nearby, nearby[:, [int(0.9 * (nearby.shape[1] - 1))]])
    zeros = nearby.sum(axis=1)
    chance_of_zero = (zeros + 1) / (zeros + nearby.shape[1] + 2)
    is_off = lengths >= longest
    is_off[runs] |= lengths[runs] * np.log(chance_of_zero) < np.log(_UNLIKELY)
    if len(sales) >= _LEAST_SALES and not _is_scattered(units, periods):
        is_off[runs] |= _never_near_zero(_nearest(units[sales], runs), _is_whole(units), share=0)
    return (units == 0) & is_off[np.cumsum(units > 0)]


def sells_in_lots(units: np.ndarray, periods: np.ndarray) -> bool:
    """Tell whether an item sells only now and then, and never just a little."""
    return _is_scattered(units, periods) and bool(
        _never_near_zero(units[units > 0][None], _is_whole(units))[0]
    )


def _is_scattered(units: np.ndarray, periods: np.ndarray) -> bool:
    """Tell whether sales are scattered, so that a period without one is ordinary however large they are.

    An item that sells whenever it is on sale mostly sells again in the next period or, if it has its own weekday,
    a week later. One that is bought now and then, in large lots, mostly does neither.
    """
    sale_periods = periods[units > 0]
    if len(sale_periods) < _LEAST_SALES:
        return False
    for lag in (1, 7):
        could_follow = np.isin(sale_periods + lag, periods)
        if np.isin(sale_periods + lag, sale_periods).sum() > could_follow.sum() / 2:
            return False
    return True


def _nearest(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return a row of the nearest values for each centre."""
    width = min(2 * _NEIGHBOURS, len(values))
    return values[np.clip(centres - _NEIGHBOURS, 0, len(values) - width)[:, None] + np.arange(width)]


def _is_whole(units: np.ndarray) -> bool:
    return bool((units == np.rint(units)).all())


def _never_near_zero(sales: np.ndarray, is_whole: bool, share: float = 0.05) -> np.ndarray:
    """Tell for each row of positive sales whether at most this `share` are small, so that chance gives no zeros."""
    small = 2 if is_whole else 0.25 * sales.mean(axis=1, keepdims=True)
    # Weighed sales that are all equal may each be a single pack.
    is_varied = sales.min(axis=1) < sales.max(axis=1)
    return ((sales <= small).mean(axis=1) <= share) & (is_varied | is_whole)


def weekly_opening(is_open: np.ndarray, last_weekday: int, is_store: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the weekdays on which a store is now open, or an item on sale.

    `is_open` has a 1, a 0 or NaN for each day. The first result is each weekday's share of open weeks, from Monday.
    It is 1 or 0 unless a store has no fixed days; an item that comes and goes is taken to have been out of stock.
    The second result marks the weekdays that were open in the latest half year, and have been given up.
    """
    weekdays = (last_weekday - np.arange(len(is_open))[::-1]) % 7
    was_ever_open = np.bincount(weekdays, is_open == 1, 7) > 0
    every_day, no_day = np.ones(7), np.zeros(7, bool)
    is_open = is_open[np.argmax(is_open == 1) :][-7 * _WEEKS :]
    if not (is_open == 0).any() and (was_ever_open.all() or not is_store or len(is_open) < 7):
        return every_day, no_day
    weeks = np.concatenate([np.full(-len(is_open) % 7, np.nan), is_open]).reshape(-1, 7)
    weeks = np.roll(weeks, last_weekday + 1, axis=1)
    is_active = (weeks == 1).any(axis=1)
    has_changed = (np.abs(np.diff(weeks, axis=0)) == 1).any(axis=1)[is_active[1:] | is_active[:-1]]
    # There are no fixed days if, over six weeks or more, most weeks differ from the one before.
    if len(has_changed) >= 6 and has_changed.mean() > 2 / 3:
        shares = np.nansum(weeks, axis=0) / np.maximum(np.isfinite(weeks).sum(axis=0), 1)
        return shares if is_store else every_day, no_day
    # Each weekday's record is a text with an "o" for each open week and a "c" for each closed one.
    records = ["".join("o" if week else "c" for week in day[~np.isnan(day)]) for day in weeks[is_active].T]
    last_open = np.array([record.rfind("o" * _WEEKS_TO_OPEN) for record in records])
    is_open_now = np.array([record.rfind("c" * _WEEKS_TO_CLOSE) for record in records]) <= last_open
    if is_store:
        # A weekday with no record was closed by the calendar throughout, so the time before that decides.
        is_open_now &= [
            "o" in record if record else was_ever_open[day] or len(is_open) < 7
            for day, record in enumerate(records)
        ]
    if not is_open_now.any():
        return every_day, no_day
    return is_open_now.astype(float), ~is_open_now & (last_open >= 0)
