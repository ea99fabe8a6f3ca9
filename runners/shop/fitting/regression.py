"""Estimate one series' elasticity by a quasi-Poisson regression, with statsmodels.

    log E[units] = level(time) + weekday + lift * promotion - elasticity * log(price) + log(stocked)

It models the mean itself, so zeros count and nothing is lost in going back from logarithms.
"""

import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import gammaincc, stdtrit

from runners.extras import require
from runners.shop.fitting.markdowns import LEAST_MOVE
from runners.shop.fitting.series import LEAST_DAYS_ON_SALE, Series

#: Variance grows as the mean to this power: between Poisson counts (1) and a constant coefficient of variation (2).
VARIANCE_POWER = 1.5


def censored_moments(sold: np.ndarray, mean: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of a gamma demand that was at least `sold`, and its mean squared distance from `mean`."""
    scale = max(dispersion, 1e-12) * mean ** (VARIANCE_POWER - 1)
    shape = mean / scale
    chance, first, second = (gammaincc(shape + more, sold / scale) for more in range(3))
    is_far = chance < 1e-9
    chance = np.where(is_far, 1, chance)
    demand = np.where(is_far, sold, mean * first / chance)
    square = np.where(is_far, sold**2, mean * (mean + scale) * second / chance)
    return demand, np.maximum(square - 2 * mean * demand + mean**2, 0)


#: The level has one term for this many days, or two or four where the sales call for them.
_DAYS_A_TERM = 45
_MOST_TERMS = 160
#: An absence counts as so many days at most, which is enough to let the level start afresh.
_LONGEST_ABSENCE = 60
#: Price stands in for the season if finer terms leave less than this share of its variance, or move its effect by
#: more than so many standard errors.
_SMOOTH_PRICE, _SHIFT_ERRORS = 0.04, 2.5


@dataclass(frozen=True)
class Regressors:
    """The columns of one series' regression."""

    #: Weekdays, the level's terms, promotion if `has_promotion`, and the logarithm of price if no `obstacle`.
    columns: np.ndarray
    has_promotion: bool
    #: Why price has no column: "steady", "promotion", "weekday", "season" or "short".
    obstacle: str | None


def design_for(series: Series, log_units: np.ndarray) -> Regressors | None:
    """Build a series' regressors. Return None if neither its price nor its promotion ever changed."""
    clean = ~series.censored
    log_price, promotion = centred_log(series.price), series.promotion
    has_promotion = bool(promotion[clean].any() and not promotion[clean].all())
    weekday = series.clock.weekdays(series.period) * (
        series.clock.is_daily and clean.sum() >= LEAST_DAYS_ON_SALE
    )
    obstacle = None
    for name, groups in (("steady", 0 * weekday), ("promotion", promotion), ("weekday", weekday)):
        if not obstacle and _is_set_by(log_price[clean], groups[clean]):
            obstacle = name
    if obstacle == "steady" and not has_promotion:
        return None

    weekdays = (weekday[:, None] == np.unique(weekday[clean])[1:]).astype(float)
    fixed = np.column_stack([np.ones(series.size), weekdays])
    last = [promotion] if has_promotion else []
    level, choices = _level_terms(series, int(np.count_nonzero(series.units[clean])))
    start = fixed.shape[1] + len(last)
    terms = _choose_terms(np.column_stack([fixed, *last, level, log_price, log_units])[clean], start, choices)
    columns = np.column_stack([fixed, level[:, :terms], *last, log_price])
    if columns.shape[1] + 2 > clean.sum():
        return Regressors(fixed, False, obstacle or "short")

    # The diagonal of R tells how much of each column those before it leave unexplained.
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
    """Tell whether the price stays the same within each of these groups of periods."""
    mean = np.bincount(groups, log_price) / np.maximum(np.bincount(groups), 1)
    return bool(np.ptp(log_price - mean[groups.astype(int)]) < LEAST_MOVE)


def _level_terms(series: Series, size: int) -> tuple[np.ndarray, list[int]]:
    """Build the terms for season and trend, slowest first, and list how many of them `size` sales allow."""
    days = series.clock.days
    time = np.cumsum(
        np.minimum(np.diff(series.period, prepend=series.period[0]), _LONGEST_ABSENCE / (days or 1))
    )
    least = time[-1] * days / _DAYS_A_TERM if days else min(size / 26, 8)
    most = min(size // 3, _MOST_TERMS)
    choices = sorted({min(max(round(least * factor), 1), most) for factor in (1, 2, 4)})
    share = time / time[-1]
    waves = np.cos(np.pi * share[:, None] * np.arange(1, choices[-1] - 1))
    return np.column_stack([share - 0.5, (share - 0.5) ** 2, waves])[:, : choices[-1]], choices


def _choose_terms(columns: np.ndarray, start: int, choices: list[int]) -> int:
    """Choose the number of the level's terms, by least squares of the last column on the others.

    The level's terms begin at column `start`, and the price is the last column but one.
    """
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
    # This is Akaike's criterion, corrected for few periods.
    chosen = int(np.argmin([fit[0] for fit in fits]))
    # Price may be standing in for a season that these terms miss. Then more terms take nearly all of its
    # movement, or change its effect by more than chance would.
    for finer in range(chosen + 1, len(fits)):
        (_, slope, moved, _), (_, fine_slope, fine_moved, noise) = fits[chosen], fits[finer]
        is_smooth = fine_moved < _SMOOTH_PRICE * moved
        if is_smooth or (slope - fine_slope) ** 2 > _SHIFT_ERRORS**2 * noise * (1 / fine_moved - 1 / moved):
            chosen = finer
    return choices[chosen]


#: A 95% interval reaches this many standard errors to either side.
Z = 1.96
#: Only the latest periods of a longer series are used, to bound the memory.
LONGEST = 50_000
#: This share of a first fit is added to the sales, to keep the level finite through a run of zeros.
_PSEUDO_SALES = 0.01
#: Hidden demand is estimated only if at least this share of the periods sold out after fair sales.
_LEAST_CENSORED = 0.02


@dataclass(frozen=True)
class Effects:
    """The effects of price and promotion on one series, from its own sales alone."""

    elasticity: float = np.nan
    #: Its standard error, widened where it is itself uncertain.
    error: float = np.inf
    #: Why there is no elasticity: a `Regressors.obstacle`, "rare" or "diverged".
    obstacle: str | None = None
    #: The logarithms of a promotion's sales and of its price, relative to those of other periods.
    gross_lift: float = 0.0
    promotion_cut: float = 0.0

    def lift(self, elasticity: float) -> float:
        """Return the logarithm of the factor by which a promotion raises demand, beyond the effect of its price."""
        return self.gross_lift + elasticity * self.promotion_cut


def statsmodels() -> ModuleType:
    return require("statsmodels.discrete.discrete_model", "fit", "Fitting a sales history")


def regress(series: Series) -> Effects:
    """Estimate the effects of price and promotion on a series, or say why its sales cannot show them."""
    series = series.where(slice(-LONGEST, None))
    clean = ~series.censored
    if clean.sum() < 6 or np.count_nonzero(series.units[clean]) < 5:
        return Effects(obstacle="short")
    units = series.units / series.units[clean].mean()
    log_units = np.log(units / series.stocked + 0.2)
    design = design_for(series, log_units)
    if design is None or (design.obstacle and not design.has_promotion):
        return Effects(obstacle=design.obstacle if design else "steady")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # Convergence is checked in `_maximise`.
            return _effects(series, design, units, log_units)
    except np.linalg.LinAlgError:
        return Effects(obstacle=design.obstacle or "diverged")


def _effects(series: Series, design: Regressors, units: np.ndarray, log_units: np.ndarray) -> Effects:
    columns, clean, stocked = design.columns, ~series.censored, series.stocked
    # Orthonormal columns keep Newton's method quick, however alike the level's terms are.
    basis, triangle = np.linalg.qr(columns[clean])
    inverse = np.linalg.inv(triangle)
    orthonormal = columns @ inverse
    solution = basis.T @ log_units[clean]
    rough = stocked * np.exp(orthonormal @ solution)
    weight = rough ** (1 - VARIANCE_POWER)
    units = units + _PSEUDO_SALES * rough
    solution = _maximise(_poisson(orthonormal[clean], units[clean], stocked[clean], weight[clean]), solution)
    mean = stocked * np.exp(orthonormal @ solution)
    # Expectation-maximisation restores the demand of the periods that sold out. Leaving them out would drop the best.
    if np.mean(~clean & (units > 0.5 * mean)) > _LEAST_CENSORED:
        for is_last in (False, False, True):
            dispersion = np.mean(((units - mean) ** 2 / mean**VARIANCE_POWER)[clean])
            demand = units.copy()
            demand[~clean] = censored_moments(units[~clean], mean[~clean], dispersion)[0]
            model = _poisson(orthonormal, demand, stocked, weight)
            # While the hidden demand is still moving, one Newton step is as good as many.
            solution = solution - np.linalg.solve(model.hessian(solution), model.score(solution))
            solution = _maximise(model, solution) if is_last else solution
            mean = stocked * np.exp(orthonormal @ solution)

    coefficients = inverse @ solution
    # Without this floor, one stray sale in a run of zeros would be all of the noise.
    mean = np.maximum(mean, 5 * _PSEUDO_SALES * rough)
    root = np.sqrt(weight * mean)[clean]
    price = [centred_log(series.price)] if design.obstacle else []
    basis, triangle = np.linalg.qr(root[:, None] * np.column_stack([columns, *price])[clean])
    elasticity = 0.0 if design.obstacle else -coefficients[-1]
    lift = cut = 0.0
    if design.has_promotion:
        cut = triangle[-2, -1] / triangle[-2, -2]
        lift = coefficients[len(triangle) - 2] - elasticity * cut
    # Unless a few periods share the price's movement, one unusual day would decide.
    obstacle = design.obstacle or (
        "rare" if np.sum(basis[:, -1] ** 4) > 1 / min(2.5, len(root) / 5) else None
    )
    if obstacle:
        return Effects(np.nan, np.inf, obstacle, lift, cut)
    residuals = root * ((units - mean) / mean)[clean]
    error = _score_deviation(basis, residuals, series.period[clean]) / abs(triangle[-1, -1])
    return Effects(elasticity, max(error, 1e-6), None, lift, cut)


def _poisson(columns: np.ndarray, units: np.ndarray, stocked: np.ndarray, weight: np.ndarray) -> Any:
    """Build a weighted Poisson model. Scaling a period's sales and its exposure alike gives it its weight."""
    return statsmodels().Poisson(
        weight * units, columns, offset=np.log(weight * stocked), hasconst=True, check_rank=False
    )


def _maximise(model: Any, start: np.ndarray) -> np.ndarray:
    for method, settings in (("newton", {"tol": 1e-3, "maxiter": 20}), ("bfgs", {"maxiter": 500})):
        # The default callback, which only warns of a perfect fit, would take a third of the time.
        result = model.fit(start, method, disp=False, callback=lambda _: None, skip_hessian=True, **settings)
        if result.mle_retvals["converged"] and np.isfinite(result.params).all():
            return np.asarray(result.params)
    raise np.linalg.LinAlgError("the regression did not converge")


def _score_deviation(basis: np.ndarray, residuals: np.ndarray, period: np.ndarray) -> float:
    """Estimate the standard deviation of the residuals' sum along the last column of `basis`, which is price's.

    Sandwich estimates, such as Newey and West's, come out too small where price changed only a few times.
    So take the larger of the plain and the sandwich variance, and multiply it by how much more noise the
    residuals have at the frequencies at which price moved than at all others.
    """
    size, width = basis.shape
    price, squares = basis[:, -1], residuals**2
    plain = squares.sum() / (size - width)
    sandwich = price**2 @ (squares / np.maximum(1 - np.sum(basis**2, axis=1), 0.05))

    time = np.cumsum(np.minimum(np.diff(period, prepend=period[0]), 14))
    padded = np.zeros((width + 1, 2 ** int(np.log2(time[-1] + 1) + 1)))
    padded[:width, time], padded[width, time] = basis.T, residuals
    power = np.abs(np.fft.rfft(padded)) ** 2
    moved, noise = power[width - 1], power[width]
    # This is what the regression would leave of white noise, at each frequency.
    left = np.maximum(size - power[:width].sum(axis=0), 0)
    serial = moved @ noise / (moved @ left) / max(plain, 1e-300)
    freedom = 2 * (moved @ left) ** 2 / np.sum((moved * left) ** 2) * size / padded.shape[1]
    widening = stdtrit(np.clip(freedom, 2, size - width), 0.975) / Z
    return float(np.sqrt(max(plain, sandwich) * max(serial, 1)) * widening)
