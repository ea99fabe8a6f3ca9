"""Draw random demand by stratified sampling, which needs far fewer draws than plain sampling does.

Each step's demand is listed as 1,024 quantiles. In every eight rounds, the 128 lanes together draw each of them once.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtri

from runners.shop.simulation.shelf import binomials

LANES, QUANTILES = 128, 1024
#: The number of rounds in which the lanes use up the quantiles.
BLOCK = QUANTILES // LANES
#: Mean sales from the listed quantiles differ from the exact ones by about this share of demand's deviation.
QUANTILE_ERROR = 3e-4
#: Each step reads one of so many fixed shuffles, from a random point on. That is much quicker than a new shuffle.
_SHUFFLES = 256
#: Gamma quantiles are interpolated between coefficients of variation that differ by this factor.
_RATIO = 2**0.25
#: A count with a greater deviation is a rounded gamma variate, as its own distribution is too long to list.
_WIDEST_COUNT = 300
#: The multiples of this number spread evenly over the interval from 0 to 1, however many are taken.
_GOLDEN = (5**0.5 - 1) / 2


@cache
def ranks() -> np.ndarray:
    """Return the shuffles of the quantiles, each written twice, so that one can be read from any point on."""
    shuffles = np.tile(np.arange(QUANTILES, dtype=np.uint16), (_SHUFFLES, 1))
    return np.tile(np.random.default_rng(0).permuted(shuffles, axis=1), 2).ravel()


@lru_cache(maxsize=1024)
def rank_starts(seed: tuple[int, ...], blocks: int, steps: int) -> np.ndarray:
    """Return where in `ranks` the draws of each step of so many blocks begin.

    A longer run starts with the same draws, and so does a cycle with more steps, up to 32.
    """
    points = np.random.default_rng(seed).integers(_SHUFFLES * QUANTILES, size=(blocks, max(steps, 32)))[
        :, :steps
    ]
    starts = points // QUANTILES * 2 * QUANTILES + points % QUANTILES
    return (starts[:, None, :] + LANES * np.arange(BLOCK)[:, None]).ravel()


class Demand:
    """The demand in each step of a round. It is gamma, or in whole units Poisson or negative binomial.

    In whole units, the `dispersion` must be at least 1.
    """

    def __init__(self, means: np.ndarray, dispersion: float, is_whole: bool, lifo_share: float) -> None:
        self._is_whole, self._lifo_share = is_whole, lifo_share
        self._dispersion = dispersion
        self._means = means.tolist()
        self._counts = {
            mean: _count_distribution(mean, self._dispersion)
            for mean in self._means
            if is_whole and 0 < mean * self._dispersion <= _WIDEST_COUNT**2
        }
        self._listed: dict[float, np.ndarray] = {}

    def quantiles(self, run: int) -> np.ndarray:
        """Return the lists of demand for one run, as `shelf.advance` takes them.

        For whole units, each run takes its quantiles at another point of the strata, so that no rare count is missed.
        """
        point = (0.5 + run * _GOLDEN) % 1 if self._is_whole else 0.5
        if point not in self._listed:
            sides = {mean: self._sides(mean, point) for mean in set(self._means)}
            self._listed[point] = listed = np.empty((2, len(self._means), QUANTILES))
            for step, mean in enumerate(self._means):
                listed[0, step], listed[1, step] = sides[mean]
        return self._listed[point]

    def _sides(self, mean: float, point: float) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Return the quantiles of the demand for the oldest stock, and those for the freshest."""
        if mean in self._counts:
            lowest, below = self._counts[mean]
            # The number of quantiles up to each count.
            reached = np.ceil(below * QUANTILES - point).astype(int)
            total = lowest + np.bincount(reached, minlength=QUANTILES + 1)[:QUANTILES].cumsum()
        elif mean > 0:
            total = mean * _gamma(math.sqrt(self._dispersion / mean))
            total = np.round(total) if self._is_whole else total
        else:
            return 0.0, 0.0
        if not self._lifo_share:
            return total, 0.0
        freshest = (
            binomials(total, self._lifo_share, *_chances(point))
            if self._is_whole
            else self._lifo_share * total
        )
        return total - freshest, freshest


def _count_distribution(mean: float, dispersion: float) -> tuple[float, np.ndarray]:
    """Return the lowest count that matters, and the cumulative probabilities from there on.

    The count is negative binomial, or Poisson at a `dispersion` of 1. The list reaches seven deviations each way.
    """
    span = 7 * math.sqrt(mean * dispersion)
    lowest = float(max(math.floor(mean - span), 0))
    counts = np.arange(lowest, mean + span + min(12 * dispersion, 1e5))
    logs = np.zeros(len(counts) + 1)
    np.cumsum(np.log((mean + counts * (dispersion - 1)) / (dispersion * (counts + 1))), out=logs[1:])
    below = np.exp(logs - logs.max()).cumsum()
    return lowest, below / below[-1]


@lru_cache(maxsize=256)
def _chances(point: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a second probability for each quantile, which splits its customers, and the matching normal quantile.

    The pairs form a lattice, so that the split does not depend on the size of the demand.
    """
    chances = (point + (np.arange(QUANTILES) + 0.5) * _GOLDEN) % 1
    return chances, ndtri(chances)


def _gamma(variation: float) -> np.ndarray:
    """Return the quantiles of the gamma distribution with the mean 1 and this coefficient of variation."""
    node = min(max(math.floor(math.log(max(variation, 1e-100), _RATIO)), -24), 40)
    if variation < _RATIO**node:
        return 1 + (_gamma_at(node) - 1) * (variation / _RATIO**node)
    share = min((variation / _RATIO**node - 1) / (_RATIO - 1), 1)
    return (1 - share) * _gamma_at(node) + share * _gamma_at(node + 1)


@cache
def _gamma_at(node: int) -> np.ndarray:
    """List the gamma distribution at one node, by its mean within each stratum, so that the mean of all is exact."""
    shape = _RATIO ** (-2 * node)
    edges = gammaincinv(shape, np.linspace(0, 1, QUANTILES + 1))
    return QUANTILES * np.diff(gammainc(shape + 1, edges))
