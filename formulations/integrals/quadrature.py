"""Provide Gauss–Legendre rules, which make an integral plain algebra in its limits."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from formulations.elementary import plus, times


class QuadratureRule(NamedTuple):
    """Hold the nodes and the weights of a rule on the interval from 0 to 1."""

    nodes: list[float]
    weights: list[float]
    #: Row i holds the weights of the integral from node i to 1.
    tail_weights: list[list[float]]


@cache
def gauss(count: int, grading: int = 1) -> QuadratureRule:
    """Return the Gauss–Legendre rule with `count` nodes.

    With `grading` q, the nodes near 0 lie at x^q, which suits an integrand that is not smooth or not finite there.
    Above q = 2, a factor e^((q − 2)(1 − x)) keeps them from thinning out near 1.
    """
    x, weights = legendre.leggauss(count)
    interpolation = np.linalg.inv(legendre.legvander(x, count - 1))
    tails = -legendre.legval(x, legendre.legint(interpolation, lbnd=1)).T
    x = (x + 1) / 2
    spread = max(grading - 2, 0)
    factor = np.exp(spread * (1 - x))
    jacobian = factor * (grading - spread * x) * x ** (grading - 1) / 2
    return QuadratureRule(
        (factor * x**grading).tolist(), (weights * jacobian).tolist(), (tails * jacobian).tolist()
    )


def dot(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    """Return the weighted sum of the terms, as one product if they are all the same formula."""
    if all(term is terms[0] for term in terms):
        return times(math.fsum(weights), terms[0])
    return plus(*map(times, weights, terms))
