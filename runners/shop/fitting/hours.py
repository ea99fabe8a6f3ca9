"""The share of a period's demand that found the shelf stocked, by what each empty hour usually sells."""

import numpy as np

_DAY = 24


def ran_out(stocked: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """The periods that are reported as stock-outs."""
    return censored | (stocked < 0.9)


def stocked_shares(
    stockout: np.ndarray,
    sold: np.ndarray,
    hour: np.ndarray | None,
    entry: np.ndarray,
    series: np.ndarray,
    period: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each entry: that share, and whether its sales are only a lower bound of demand.

    `stockout`, `sold`, `hour` and `entry` are by line; `series` and `period` by entry.
    """
    lines, flagged = np.bincount(entry), np.bincount(entry, stockout >= 1)
    if hour is None:
        censored = flagged > 0
        return np.where(censored, 1, 1 - np.bincount(entry, stockout) / lines), censored

    slots, slot = np.unique(entry * _DAY + hour, return_inverse=True)
    day, hours = slots // _DAY, slots % _DAY
    units, empty = np.bincount(slot, sold), np.zeros(len(slots))
    np.maximum.at(empty, slot, stockout)
    # A flag on every line of a day says nothing of the hour.
    censored = flagged == lines
    # The shelf ran empty some time within a flagged hour that has a sale.
    empty[(empty == 1) & (units > 0)] = 0.5
    empty[censored[day]] = 0
    profile = _profile(units, empty, hours, series[day], len(period))
    later = 1 - np.cumsum(profile)
    lost = np.bincount(day, empty * profile[hours])
    last = np.flatnonzero(np.diff(day, append=len(period)))
    lost += np.where(empty[last] > 0, later[hours[last]], 0)

    # A history that was exported at noon has only half of its last day.
    is_last_day = period == period.max()
    unseen = later[hours[last][is_last_day].max()]
    closing = np.zeros(period.max() + 1, int)
    np.maximum.at(closing, period, hours[last])
    if unseen > 0.1 and np.quantile(later[closing[np.unique(period)]], 0.9) < unseen:
        lost += np.where(is_last_day & (empty[last] == 0), unseen, 0)
    return np.clip(1 - lost, 0, 1), censored


def _profile(
    units: np.ndarray, empty: np.ndarray, hours: np.ndarray, series: np.ndarray, days: int
) -> np.ndarray:
    """Each hour's share of a stocked day's sales, over all series alike."""
    mean = np.bincount(series, units) / np.bincount(series)
    relative = units / np.where(mean > 0, mean, 1)[series]
    rate = np.bincount(hours, relative, _DAY) / np.maximum(days - np.bincount(hours, empty, _DAY), 1)
    return rate / rate.sum() if rate.any() else np.full(_DAY, 1 / _DAY)
