"""Demand today, and how much it varies. Recent periods count most, by as much as has predicted best."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from runners.fitting.censoring import POWER, beyond
from runners.fitting.series import Series

#: In days. Each but the last gives two forecasts: the level, and the level with its lag made up.
_HALF_LIVES = (3.5, 7, 14, 28, 56, 112)
_HORIZON = 14
#: The other series' record counts as much as this many horizons of a series' own.
_BORROWED_HORIZONS = 20
#: How quickly a forecast's weight falls with its error, relative to the best one's.
_SHARPNESS = 40
_WEEKDAY_SPREAD = 0.1
_SPREAD_HALF_LIFE = 120


@dataclass(frozen=True)
class Level:
    #: Rival figures for a period's demand now, at the regular price, without promotion.
    forecasts: np.ndarray
    #: The error that each made in the past, relative to their mean, and over how many horizons.
    errors: np.ndarray
    horizons: float
    #: A period's variance is `dispersion * mean**POWER + weekday_variance * mean**2`.
    dispersion: float
    weekday_variance: float
    #: For each of the series' periods: the level around it, and the factor of its weekday.
    around: np.ndarray
    weekday: np.ndarray

    def deviation(self, mean: float) -> float:
        return float(np.sqrt(self.dispersion * mean**POWER + self.weekday_variance * mean**2))


class _Smoother:
    """Exponentially weighted sums over a series' periods, which may have gaps."""

    def __init__(self, series: Series) -> None:
        self.at = series.period - series.period[0]
        # Thousands of undated rows are no days, so take them for two years.
        self.days = series.clock.days or min(1, 730 / series.size)

    def spread_out(self, *rows: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(rows), self.at[-1] + 1))
        grid[:, self.at] = rows
        return grid

    def past(self, grid: np.ndarray, half_life: float) -> np.ndarray:
        return np.asarray(lfilter([1], [1, -(0.5 ** (self.days / half_life))], grid))

    def around(self, units: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """The level on both sides of each period, from the others alone."""
        grid = self.spread_out(units, factor)
        before, after = self.past(np.array([grid, grid[:, ::-1]]), max(10, 2 * self.days))
        sums = (before + after[:, ::-1] - 2 * grid)[:, self.at]
        trace = 0.1 * factor.mean()
        return np.asarray((np.maximum(sums[0], 0) + trace * units.sum() / factor.sum()) / (sums[1] + trace))


def level_of(series: Series, factor: np.ndarray) -> Level:
    """`factor` is what price and promotion made of each period's demand, relative to today's."""
    smoother, units, censored = _Smoother(series), series.units.copy(), series.censored
    factor = factor * series.stocked
    week = _week(series, factor * smoother.around(units, factor))
    weekday = week[series.clock.weekdays(series.period)]
    factor = factor * weekday
    recency = 0.5 ** ((series.period[-1] - series.period) * smoother.days / _SPREAD_HALF_LIFE)
    recency = np.where(series.promotion, 0.2, 1) * recency

    # Where the shelf was never stocked to the end, nothing bounds demand from above.
    can_restore = censored.any() and censored.mean() < 0.9
    is_seen = ~(censored & can_restore)
    around = smoother.around(units * is_seen + 1e-9, factor * is_seen)
    mean = around * factor
    squares = (units - mean) ** 2
    counted = recency * is_seen
    dispersion = counted @ squares / (counted @ mean**POWER)
    for _ in range(4 if can_restore else 0):
        units[censored], squares[censored] = beyond(series.units[censored], mean[censored], dispersion)
        dispersion = recency @ squares / (recency @ mean**POWER)
        around = smoother.around(units, factor)
        mean = around * factor
        squares = (units - mean) ** 2

    # A promotion's lift is itself a guess, and so is what an empty shelf hid.
    trust = np.where(series.promotion, 0.5 * np.minimum(weekday / factor, 1), 1) * np.where(censored, 0.7, 1)
    forecasts, errors, horizons = _forecasts(smoother, units * trust, factor * trust, around)
    return Level(
        forecasts, errors, horizons, float(dispersion), float(np.var(week[week > 0])), around, weekday
    )


def _week(series: Series, expected: np.ndarray) -> np.ndarray:
    """Each weekday's factor, between the series' own and its store's; 0 for one that the store never opens."""
    if not series.clock.is_daily:
        return np.ones(7)
    clean = ~series.censored
    weekday, units = series.clock.weekdays(series.period[clean]), series.units[clean]
    expected = expected[clean] * series.store_week[weekday]
    own = np.ones(7)
    if len(units) >= 14 and units.any():
        expected = expected * units.sum() / expected.sum()
        noise = np.sum((units - expected) ** 2) / expected.sum()
        prior = noise / _WEEKDAY_SPREAD**2 + 1e-9
        own = (np.bincount(weekday, units, 7) + prior) / (np.bincount(weekday, expected, 7) + prior)
    week = own * series.store_week
    return np.asarray(week / week[week > 0].mean())


def _forecasts(
    smoother: _Smoother, units: np.ndarray, factor: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    grid, at = smoother.spread_out(units, factor), smoother.at
    sums = np.array([smoother.past(grid, half_life)[:, at] for half_life in _HALF_LIVES])
    levels = sums[:, 0] / sums[:, 1]
    # A level lags behind a trend by as much as the next slower one lags behind it.
    catching_up = np.clip((levels[:-1] + 1e-12) / (levels[1:] + 1e-12), 0.7, 1.4)
    rivals = np.concatenate([levels, levels[:-1] * catching_up])

    horizon = max(round(_HORIZON / smoother.days), 1)
    running = np.cumsum(grid, axis=1)
    sold, exposed = running[:, np.minimum(at + horizon, at[-1])] - running[:, at]
    is_scored = (at >= horizon) & (exposed > 0.3 * horizon * np.median(factor))
    scale = np.sqrt(around * exposed)[is_scored]
    errors = np.abs(rivals[:, is_scored] * exposed[is_scored] - sold[is_scored]) @ (1 / scale)
    if not errors.sum() > 1e-9:
        return rivals[:, -1], np.ones(len(rivals)), 0.0
    return rivals[:, -1], errors / errors.mean(), float(is_scored.sum() / horizon)


def demands_now(levels: list[Level]) -> np.ndarray:
    """Each series' blend of its forecasts, weighted by their record on it and on all series."""
    errors, forecasts = (
        np.array([each.errors for each in levels]),
        np.array([each.forecasts for each in levels]),
    )
    horizons = np.array([[each.horizons] for each in levels])
    # Without any record, a level of two weeks is the best guess.
    half_lives = np.array([*_HALF_LIVES, *(half_life / 3 for half_life in _HALF_LIVES[:-1])])
    habit = 1 + 0.05 * np.log2(half_lives / 14) ** 2 + 0.1 * (np.arange(len(half_lives)) >= len(_HALF_LIVES))
    shared = ((horizons * errors).sum(axis=0) + 3 * habit / habit.mean()) / (horizons.sum() + 3)
    record = horizons * errors + _BORROWED_HORIZONS * shared
    weights = np.exp(-_SHARPNESS * (record / record.min(axis=1, keepdims=True) - 1))
    return np.asarray(np.average(forecasts, axis=1, weights=weights))
