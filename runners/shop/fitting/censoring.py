"""Censored demand, where the shelf ran empty. Leaving such periods out would drop the best ones."""

import numpy as np
from scipy.special import gammaincc

#: Variance grows as the mean to this power: between Poisson counts (1) and a constant coefficient of variation (2).
VARIANCE_POWER = 1.5


def censored_moments(sold: np.ndarray, mean: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a gamma demand that was `sold` or more, and its mean squared distance from `mean`."""
    scale = max(dispersion, 1e-12) * mean ** (VARIANCE_POWER - 1)
    shape = mean / scale
    chance, first, second = (gammaincc(shape + more, sold / scale) for more in range(3))
    is_far = chance < 1e-9
    chance = np.where(is_far, 1, chance)
    demand = np.where(is_far, sold, mean * first / chance)
    square = np.where(is_far, sold**2, mean * (mean + scale) * second / chance)
    return demand, np.maximum(square - 2 * mean * demand + mean**2, 0)
