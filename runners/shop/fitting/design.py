"""The regression's columns: what is held fixed, and whether price still moves once it is."""

from dataclasses import dataclass

import numpy as np

from runners.shop.fitting.markdowns import LEAST_MOVE
from runners.shop.fitting.series import Series

#: The level has one term for this many days, or two or four where the sales call for them.
_DAYS_A_TERM = 45
_MOST_TERMS = 160


@dataclass(frozen=True)
class Regressors:
    #: Weekdays, the level's terms, promotion if `has_promotion`, and the logarithm of price if no `obstacle`.
    columns: np.ndarray
    has_promotion: bool
    #: Why price has no column: "steady", "promotion", "weekday", "season" or "short".
    obstacle: str | None


def design_for(series: Series, log_units: np.ndarray) -> Regressors | None:
    """None where neither price nor promotion ever changed."""
    clean = ~series.censored
    log_price, promotion = centred_log(series.price), series.promotion
    has_promotion = bool(promotion[clean].any() and not promotion[clean].all())
    weekday = series.clock.weekdays(series.period) * (series.clock.is_daily and clean.sum() >= 14)
    obstacle = None
    for name, groups in (("steady", 0 * weekday), ("promotion", promotion), ("weekday", weekday)):
        if not obstacle and _is_set_by(log_price[clean], groups[clean]):
            obstacle = name
    if obstacle == "steady" and not has_promotion:
        return None

    weekdays = (weekday[:, None] == np.unique(weekday[clean])[1:]).astype(float)
    fixed = np.column_stack([np.ones(series.size), weekdays])
    last = [promotion] * has_promotion
    level, choices = _level(series, int(np.count_nonzero(series.units[clean])))
    start = fixed.shape[1] + len(last)
    terms = _choose_terms(np.column_stack([fixed, *last, level, log_price, log_units])[clean], start, choices)
    columns = np.column_stack([fixed, level[:, :terms], *last, log_price])
    if columns.shape[1] + 2 > clean.sum():
        return Regressors(fixed, False, obstacle or "short")

    # How much of each column those before it leave unexplained.
    leftover = np.abs(np.diag(np.linalg.qr(columns[clean], "r")))
    obstacle = obstacle or ("season" if leftover[-1] < LEAST_MOVE else None)
    is_used = leftover > 1e-6
    is_used[-1] = not obstacle
    if has_promotion:
        is_used[-2] = has_promotion = bool(leftover[-2] > 0.3)
    return Regressors(columns[:, is_used], has_promotion, obstacle)


def centred_log(price: np.ndarray) -> np.ndarray:
    logs = np.log(price)
    return logs - logs.mean()


def _is_set_by(log_price: np.ndarray, groups: np.ndarray) -> bool:
    mean = np.bincount(groups, log_price) / np.maximum(np.bincount(groups), 1)
    return bool(np.ptp(log_price - mean[groups.astype(int)]) < LEAST_MOVE)


def _level(series: Series, size: int) -> tuple[np.ndarray, list[int]]:
    """Terms for season and trend, slowest first, and how many of them `size` periods with a sale allow."""
    days = series.clock.days
    # An absence counts as two months at most, which is enough to let the level start afresh.
    time = np.cumsum(np.minimum(np.diff(series.period, prepend=series.period[0]), 60 / (days or 1)))
    least = time[-1] * days / _DAYS_A_TERM if days else min(size / 26, 8)
    most = min(size // 3, _MOST_TERMS)
    choices = sorted({min(max(round(least * factor), 1), most) for factor in (1, 2, 4)})
    share = time / time[-1]
    waves = np.cos(np.pi * share[:, None] * np.arange(1, choices[-1] - 1))
    return np.column_stack([share - 0.5, (share - 0.5) ** 2, waves])[:, : choices[-1]], choices


def _choose_terms(columns: np.ndarray, start: int, choices: list[int]) -> int:
    """By least squares of the last column on the others. The level begins at `start`, and price follows it."""
    size = len(columns)
    price, units = np.asarray(np.linalg.qr(columns, "r"))[:, -2:].T
    fits = []
    for terms in choices:
        used = start + terms
        moved = price[used:] @ price[used:] + 1e-12
        slope = price[used:] @ units[used:] / moved
        spare = max(size - used - 2, 1)
        missed = max(units[used:] @ units[used:] - slope**2 * moved, 1e-12)
        fits.append((np.log(missed) + 2 * used / spare, slope, moved, missed / spare))
    chosen = int(np.argmin([fit[0] for fit in fits]))  # Akaike's criterion, corrected for few periods
    # Price may be standing in for a season that these terms miss. Then more terms take nearly all of its
    # movement, or change its effect by more than chance would.
    for finer in range(chosen + 1, len(fits)):
        (_, slope, moved, _), (_, fine_slope, fine_moved, noise) = fits[chosen], fits[finer]
        is_smooth = fine_moved < 0.04 * moved
        if is_smooth or (slope - fine_slope) ** 2 > 2.5**2 * noise * (1 / fine_moved - 1 / moved):
            chosen = finer
    return choices[chosen]
