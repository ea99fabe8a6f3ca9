"""Estimate a series' demand today, its weekdays and its spread.

Today's demand is a blend of means with different half-lives, each weighted by how well it has predicted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from runners.shop.fitting.regression import VARIANCE_POWER, censored_moments
from runners.shop.fitting.series import HALF_LIFE, LEAST_DAYS_ON_SALE, Series

#: The half-lives are in days. Each but the last gives two forecasts: the level, and the level corrected for its lag.
_HALF_LIVES = (3.5, 7, 14, 28, 56, 112)
#: Forecasts are judged by the sales of so many days after them.
_HORIZON = 14
#: The level around a period is a mean of both sides with this half-life, in days.
_LOCAL_HALF_LIFE = 10
#: The correction for lag stays within these factors, so that one odd week does not become a trend.
_LAG_LIMITS = (0.7, 1.4)
#: A promoted period counts at most this much towards the level, as its lift is itself a guess.
_PROMOTION_WEIGHT = 0.5
#: In choosing a series' blend, the errors on all series count as much as so many horizons of its own.
_BORROWED_HORIZONS = 20
#: A forecast's weight falls by a factor of e for each 1/40 by which its error exceeds the best one's.
_SHARPNESS = 40
#: With fewer periods than this, a spread cannot be measured.
_LEAST_PERIODS = 6
#: Hidden demand is estimated at most so many times, or until no period's moves by this share of their mean.
_MOST_STEPS, _SETTLED = 30, 0.002
#: However often the shelf ran empty, a half-life is at most four times as long.
_LEAST_INFORMATION = 0.25
#: An item's weekdays are expected to differ from its store's by at least this share.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True)
class Level:
    """What one series shows of its own demand, before its forecasts are blended."""

    #: Candidate forecasts of a period's demand now, at the regular price, without promotion.
    forecasts: np.ndarray
    #: The error that each made in the past, relative to the mean error, and the number of horizons behind it.
    errors: np.ndarray
    horizons: float
    #: A period's variance is `noise * mean**VARIANCE_POWER`, and at least `least_dispersion * mean`.
    noise: float
    least_dispersion: float
    #: With the weights `w` on the forecasts, their error adds `w @ error_covariance @ w` to `noise`.
    error_covariance: np.ndarray
    #: Each weekday's factor. Their mean over the days on sale is 1.
    week: np.ndarray
    #: For each of the series' periods: the level around it, and the factor of its weekday.
    around: np.ndarray
    weekday: np.ndarray
    #: The position of an outlying period, and the units that it counts as.
    outlier: tuple[int, float] | None

    def variance(self, mean: Any) -> Any:
        """Return the variance of a period's demand around a known mean."""
        return np.maximum(self.noise * mean**VARIANCE_POWER, self.least_dispersion * mean)

    def forecast_variance(self, mean: Any, weights: np.ndarray) -> Any:
        """Return the variance around a forecast of the week before, which is no surer than a mean of all periods."""
        variance = self.variance(mean)
        return variance + np.maximum(
            weights @ self.error_covariance @ weights * mean**VARIANCE_POWER, variance / len(self.around)
        )


class _Smoother:
    """Exponentially weighted sums over a series' periods, which may have gaps."""

    def __init__(self, series: Series) -> None:
        self.at = series.period - series.period[0]
        # Thousands of undated rows are unlikely to be days, so they are taken to span two years.
        self.days = series.clock.days or min(1, 730 / series.size)
        #: The share of the information on demand that empty shelves have left. With less of it, a mean needs
        #: more periods to be as sure, so every half-life is lengthened in proportion.
        self.information = 1.0

    def spread_out(self, *rows: np.ndarray) -> np.ndarray:
        """Lay each row out over all periods, with zeros in the gaps."""
        grid = np.zeros((len(rows), self.at[-1] + 1))
        grid[:, self.at] = rows
        return grid

    def past(self, grid: np.ndarray, half_life: float) -> np.ndarray:
        """Return each period's weighted sum of itself and all that came before."""
        return np.asarray(lfilter([1], [1, -(0.5 ** (self.information * self.days / half_life))], grid))

    def around(self, units: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Estimate the level at each period from the periods on both sides of it, leaving its own sales out."""
        grid = self.spread_out(units, factor)
        before, after = self.past(np.array([grid, grid[:, ::-1]]), max(_LOCAL_HALF_LIFE, 2 * self.days))
        sums = (before + after[:, ::-1] - 2 * grid)[:, self.at]
        # A tenth of a period at the overall mean keeps the level defined where a period has no neighbours.
        pseudo = 0.1 * factor.mean()
        return np.asarray((np.maximum(sums[0], 0) + pseudo * units.sum() / factor.sum()) / (sums[1] + pseudo))


def level_of(series: Series, factor: np.ndarray) -> Level:
    """Estimate a series' level, week and spread.

    `factor` is the effect of price and promotion on each period's demand, relative to today's.
    """
    smoother, units, censored = _Smoother(series), series.units.copy(), series.censored
    factor = factor * series.stocked
    # Promotions differ so much among themselves that they would be most of the spread.
    is_regular = ~series.promotion | ((~series.promotion & ~censored).sum() < _LEAST_PERIODS)
    recency = is_regular * 0.5 ** ((series.period[-1] - series.period) * smoother.days / HALF_LIFE)
    if outlier := _outlier(smoother, series, factor, is_regular):
        units[outlier[0]] = outlier[1]

    # Expectation-maximisation: the demand that empty shelves hid is estimated from the level, the week and the
    # spread, and those are estimated again with it. Where nearly every period sold out, nothing bounds demand from
    # above, so only one step is taken.
    steps = 0 if not censored.any() else 1 if (~censored).sum() < _LEAST_PERIODS else _MOST_STEPS
    sold, hidden_variance, has_settled = units[censored], np.zeros(len(units)), False
    for step in range(steps + 1):
        week = _week(series, units, hidden_variance, factor * smoother.around(units, factor), recency)
        weekday = week[series.clock.weekdays(series.period)]
        around = smoother.around(units * is_regular + 1e-9, factor * weekday * is_regular)
        mean = around * factor * weekday
        noise = recency @ ((units - mean) ** 2 + hidden_variance) / (recency @ mean**VARIANCE_POWER)
        if step == steps or has_settled:
            break
        # Steady deliveries that always sell out show no spread, but counts vary at least as Poisson's do.
        noise = max(noise, series.is_whole * mean.mean() ** (1 - VARIANCE_POWER), 1e-12)
        variance = noise * mean**VARIANCE_POWER
        demand, squares = censored_moments(sold, mean[censored], noise)
        has_settled = np.abs(demand - units[censored]).max() < _SETTLED * demand.mean()
        units[censored] = demand
        hidden_variance[censored] = np.maximum(squares - (demand - mean[censored]) ** 2, 0)
        smoother.information = max(1 - recency @ hidden_variance / (recency @ variance), _LEAST_INFORMATION)
    factor = factor * weekday

    # Periods that sold out count in full. They are the best ones, so a smaller weight would pull the level down.
    trust = np.where(series.promotion, _PROMOTION_WEIGHT * np.minimum(weekday / factor, 1), 1)
    forecasts, errors, horizons = _forecasts(smoother, units * trust, factor * trust, around)
    if series.is_lumpy:
        # A recent mean would only say how long ago the last lot was sold.
        forecasts[:] = forecasts[len(_HALF_LIVES) - 1]
    # A count's variance is at least its mean. For weighed goods with a short history, the least sale is the unit.
    least = float(
        series.is_whole or (series.size < _LEAST_PERIODS and min(series.units[series.units > 0].min(), 1))
    )
    error_covariance = _error_covariance(smoother, forecasts, units, factor, mean, recency)
    return Level(
        forecasts[:, -1].copy(),
        errors,
        horizons,
        float(noise),
        least,
        error_covariance,
        week,
        around,
        weekday,
        outlier,
    )


def _outlier(
    smoother: _Smoother, series: Series, factor: np.ndarray, is_regular: np.ndarray
) -> tuple[int, float] | None:
    """Find a period whose residual is over twice any other, and cap its units at the next largest residual."""
    if is_regular.sum() < LEAST_DAYS_ON_SALE or np.count_nonzero(series.units) < 10:
        return None
    factor = factor * series.store_week[series.clock.weekdays(series.period)]
    mean = factor * smoother.around(series.units, factor)
    scale = np.sqrt(mean**VARIANCE_POWER + series.is_whole)
    excess = is_regular * (series.units - mean) / scale
    second, first = np.argsort(excess)[-2:]
    # An outlier distorts its neighbours' residuals too, so the usual size is their median.
    usual = np.median(np.abs(excess[is_regular]))
    is_double = series.units[first] > 2 * mean[first] + 3 * series.is_whole
    if is_double and excess[first] > max(2 * excess[second], 10 * usual):
        return int(first), float(mean[first] + max(excess[second], 0) * scale[first])
    return None


def _week(
    series: Series, units: np.ndarray, hidden_variance: np.ndarray, expected: np.ndarray, recency: np.ndarray
) -> np.ndarray:
    """Return each weekday's factor, scaled so that their mean over the days on sale is 1."""
    if not series.clock.is_daily:
        return np.ones(7)
    columns = (series.clock.weekdays(series.period), units, hidden_variance, expected, recency)
    week = _weekday_factors(series.store_week, *(column[recency > 0] for column in columns))
    return np.asarray(week / np.average(week, weights=series.opening))


def _weekday_factors(
    store: np.ndarray,
    weekday: np.ndarray,
    units: np.ndarray,
    hidden_variance: np.ndarray,
    expected: np.ndarray,
    recency: np.ndarray,
) -> np.ndarray:
    """Estimate an item's weekdays, drawn towards its `store`'s by as much as chance could explain the difference.

    `expected` is what each day would sell if weekdays were alike.
    """
    expected = expected * store[weekday]
    if len(units) < LEAST_DAYS_ON_SALE or not (recency @ units > 0):
        return store
    weight = recency * expected ** (1 - VARIANCE_POWER)
    expected = expected * (weight @ units) / (weight @ expected)
    sold, predicted = (np.bincount(weekday, weight * each, 7) for each in (units, expected))
    is_seen = predicted > 0
    own = np.where(is_seen, sold / np.where(is_seen, predicted, 1), 1)
    squares = (units - expected * own[weekday]) ** 2 + hidden_variance
    noise = (
        recency @ squares / (recency @ expected**VARIANCE_POWER) * len(units) / (len(units) - is_seen.sum())
    )
    sampling_variance = (
        noise
        * np.bincount(weekday, weight**2 * expected**VARIANCE_POWER, 7)[is_seen]
        / predicted[is_seen] ** 2
    )
    # Demand that was hidden, and is only estimated, makes a weekday's own mean less sure.
    sampling_variance /= max(
        1 - recency @ hidden_variance / max(recency @ squares, 1e-300), _LEAST_INFORMATION
    )
    # Twice the variance that chance adds is taken off, or else a slow seller would often keep its noise.
    spread = max(np.mean((own[is_seen] - 1) ** 2 - 2 * sampling_variance), _LEAST_SPREAD**2)
    own[is_seen] = 1 + (own[is_seen] - 1) * spread / (spread + sampling_variance)
    return np.maximum(own * store, 1e-4)


def _error_covariance(
    smoother: _Smoother,
    forecasts: np.ndarray,
    units: np.ndarray,
    factor: np.ndarray,
    mean: np.ndarray,
    recency: np.ndarray,
) -> np.ndarray:
    """Measure how much worse forecasts made once a week were than `mean`, which is known only afterwards."""
    at, week = smoother.at, max(round(7 / smoother.days), 1)
    cut = at[-1] - week * ((at[-1] - at) // week + 1)
    made = np.searchsorted(at, cut, "right") - 1
    weight = recency * (made >= week) * (at - at[made] <= 2 * week)
    if not weight.any():
        return np.zeros((len(forecasts), len(forecasts)))
    errors = forecasts[:, made] * factor - units
    return np.asarray(
        ((errors * weight) @ errors.T - weight @ (mean - units) ** 2) / (weight @ mean**VARIANCE_POWER)
    )


def _forecasts(
    smoother: _Smoother, units: np.ndarray, factor: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the candidate forecasts at every period, their relative errors, and the horizons that were scored."""
    grid, at = smoother.spread_out(units, factor), smoother.at
    sums = np.array([smoother.past(grid, half_life)[:, at] for half_life in _HALF_LIVES])
    levels = sums[:, 0] / sums[:, 1]
    # A level lags behind a trend by as much as the next slower one lags behind it.
    catching_up = np.clip((levels[:-1] + 1e-12) / (levels[1:] + 1e-12), *_LAG_LIMITS)
    forecasts = np.concatenate([levels, levels[:-1] * catching_up])

    horizon = max(round(_HORIZON / smoother.days), 1)
    running = np.cumsum(grid, axis=1)
    sold, exposed = running[:, np.minimum(at + horizon, at[-1])] - running[:, at]
    # A horizon is scored only if the item was on sale for a fair part of it.
    is_scored = (at >= horizon) & (exposed > 0.3 * horizon * np.median(factor))
    scale = np.sqrt(around * exposed)[is_scored]
    errors = np.abs(forecasts[:, is_scored] * exposed[is_scored] - sold[is_scored]) @ (1 / scale)
    if not errors.sum() > 1e-9:
        return forecasts, np.ones(len(forecasts)), 0.0
    return forecasts, errors / errors.mean(), float(is_scored.sum() / horizon)


def forecast_weights(levels: list[Level]) -> np.ndarray:
    """Return each series' weights on its candidate forecasts, from their errors on it and on all series."""
    errors = np.array([each.errors for each in levels])
    horizons = np.array([[each.horizons] for each in levels])
    # Without any record, a half-life of two weeks is preferred.
    half_lives = np.array([*_HALF_LIVES, *(half_life / 3 for half_life in _HALF_LIVES[:-1])])
    prior = 1 + 0.05 * np.log2(half_lives / 14) ** 2 + 0.1 * (np.arange(len(half_lives)) >= len(_HALF_LIVES))
    shared = ((horizons * errors).sum(axis=0) + 3 * prior / prior.mean()) / (horizons.sum() + 3)
    record = horizons * errors + _BORROWED_HORIZONS * shared
    weights = np.exp(-_SHARPNESS * (record / record.min(axis=1, keepdims=True) - 1))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
