"""Draw each elasticity towards those of the item's other stores and of the other items, by empirical Bayes."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

#: Fewer items than this say too little of how items differ, so they do not borrow from each other.
_LEAST_ITEMS = 5
#: The least standard deviation of true elasticities: among items, and among one item's stores.
_ITEM_SPREAD, _STORE_SPREAD = 0.35, 0.15
#: An item's stores share their weather and their calendar of prices, so their errors go together.
_STORE_CORRELATION = 0.25
#: The chance that a series is unlike the rest, and its standard deviation then.
_OUTLIER_CHANCE, _OUTLIER_SPREAD = 0.1, 2.0
#: An estimate with a larger standard error is left out of the priors.
_USEFUL_ERROR = 3.0


@dataclass(frozen=True)
class Estimates:
    """A normal estimate for each series. Nothing is known where the variance is infinite."""

    mean: np.ndarray
    variance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance)

    def joined(self, other: "Estimates") -> "Estimates":
        """Combine two independent estimates of the same values."""
        precision = 1 / self.variance + 1 / other.variance
        return _from_sums(self.mean / self.variance + other.mean / other.variance, precision)

    def widened(self, variance: float) -> "Estimates":
        return Estimates(self.mean, self.variance + variance)


def shrink(elasticity: np.ndarray, error: np.ndarray, items: np.ndarray) -> tuple[Estimates, Estimates]:
    """Return each series' posterior twice: given its item's other stores, and given all series."""
    own = Estimates(np.nan_to_num(elasticity), error**2)
    is_useful = error < _USEFUL_ERROR
    with np.errstate(divide="ignore"):
        stores = max(
            _between_variance(own.mean[is_useful], own.variance[is_useful], items[is_useful]),
            _STORE_SPREAD**2,
        )
        weight = np.where(is_useful, 1 / (own.variance + stores), 0)
        parts = (weight * own.mean, weight, is_useful)
        sums = [np.bincount(items, part) for part in parts]
        whole, siblings = _pooled(*sums), _pooled(*(s[items] - p for s, p in zip(sums, parts, strict=True)))
        mean, variance = _population(whole)
        population = Estimates(np.full(len(items), mean), np.full(len(items), variance))
        of_item = _posterior(own, siblings.widened(stores))
        return of_item, _posterior(own, population.joined(siblings).widened(stores))


def _from_sums(weighted: np.ndarray, precision: np.ndarray) -> Estimates:
    is_known = precision > 1e-9
    variance = np.where(is_known, 1 / np.where(is_known, precision, 1), np.inf)
    return Estimates(weighted * np.where(is_known, variance, 0), variance)


def _pooled(weighted: np.ndarray, precision: np.ndarray, count: np.ndarray) -> Estimates:
    """Pool the estimates of `count` stores, allowing for the errors that they share."""
    pooled = _from_sums(weighted, precision)
    return Estimates(pooled.mean, pooled.variance * (1 + _STORE_CORRELATION * np.maximum(count - 1, 0)))


def _population(items: Estimates) -> tuple[float, float]:
    """Return the mean and the variance of the elasticity of an item about which nothing else is known."""
    is_known = np.isfinite(items.variance)
    mean, variance = items.mean[is_known], items.variance[is_known]
    if len(mean) < _LEAST_ITEMS:
        return 0.0, np.inf
    spread = max(_between_variance(mean, variance, np.zeros(len(mean), int)), _ITEM_SPREAD**2)
    weight = 1 / (variance + spread)
    return float(np.average(mean, weights=weight)), spread + 1 / weight.sum()


def _between_variance(mean: np.ndarray, variance: np.ndarray, groups: np.ndarray) -> float:
    """Estimate the variance of true values within groups, by Paule and Mandel's method, at its upper quartile."""
    groups = np.unique(groups, return_inverse=True)[1]
    freedom = len(mean) - len(np.unique(groups))

    def excess(spread: float) -> float:
        weight = 1 / (variance + spread)
        centre = np.bincount(groups, weight * mean) / np.bincount(groups, weight)
        return float(weight @ (mean - centre[groups]) ** 2 - chdtri(freedom, 0.75))

    if freedom < 1 or excess(0) <= 0:
        return 0.0
    return float(brentq(excess, 0, 1e4)) if excess(1e4) < 0 else 1e4


def _posterior(own: Estimates, prior: Estimates) -> Estimates:
    """Combine estimates with a prior that has a wide component, so that one which contradicts it moves little."""
    priors = (prior, prior.widened(_OUTLIER_SPREAD**2))
    usual, outlying = (own.joined(each) for each in priors)
    is_known = np.isfinite(own.variance + prior.variance)
    spreads = [np.where(is_known, own.variance + each.variance, 1) for each in priors]
    usual_fit, outlying_fit = (-0.5 * ((own.mean - prior.mean) ** 2 / s + np.log(s)) for s in spreads)
    chance = 1 / (1 + np.exp(usual_fit - outlying_fit) * (1 - _OUTLIER_CHANCE) / _OUTLIER_CHANCE)
    mean = usual.mean + chance * (outlying.mean - usual.mean)
    within = np.where(is_known, outlying.variance, 0) * chance + usual.variance * np.where(
        is_known, 1 - chance, 1
    )
    return Estimates(mean, within + chance * (1 - chance) * (outlying.mean - usual.mean) ** 2)
