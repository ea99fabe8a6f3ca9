"""The week: on which days a store opens or an item is on sale, and how much each weekday sells."""

import numpy as np

from runners.shop.fitting.censoring import VARIANCE_POWER

#: In days: how quickly the past stops counting towards the pattern of the week and the spread of demand.
HALF_LIFE = 120
#: A weekday is given up after so many weeks, since Christmas and New Year fall on the same one, and taken up
#: again after so many.
_WEEKS_TO_CLOSE, _WEEKS_TO_OPEN = 3, 2
_WEEKS = 26
#: The least by which an item's weekdays are expected to differ from its store's.
_LEAST_SPREAD = 0.1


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


def weekday_factors(
    weekday: np.ndarray, units: np.ndarray, expected: np.ndarray, recency: np.ndarray, store: np.ndarray
) -> np.ndarray:
    """An item's own pattern, drawn towards its `store`'s by as much as chance could explain the difference.

    `expected` is what each day would sell if weekdays were alike.
    """
    expected = expected * store[weekday]
    if len(units) < 14 or not (recency @ units > 0):
        return store
    weight = recency * expected ** (1 - VARIANCE_POWER)
    expected = expected * (weight @ units) / (weight @ expected)
    sold, predicted = (np.bincount(weekday, weight * each, 7) for each in (units, expected))
    is_seen = predicted > 0
    own = np.where(is_seen, sold / np.where(is_seen, predicted, 1), 1)
    squares = (units - expected * own[weekday]) ** 2
    noise = (
        recency @ squares / (recency @ expected**VARIANCE_POWER) * len(units) / (len(units) - is_seen.sum())
    )
    sampling_variance = (
        noise
        * np.bincount(weekday, weight**2 * expected**VARIANCE_POWER, 7)[is_seen]
        / predicted[is_seen] ** 2
    )
    # Twice what chance adds on average, or else a thin item would often keep its noise.
    spread = max(np.mean((own[is_seen] - 1) ** 2 - 2 * sampling_variance), _LEAST_SPREAD**2)
    own[is_seen] = 1 + (own[is_seen] - 1) * spread / (spread + sampling_variance)
    return np.maximum(own * store, 1e-4)
