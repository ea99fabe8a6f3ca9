"""Small neural networks like those of formulations/shop/corrections.py, and least squares for their weights."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

_RIDGE = 6e-6
#: Trials in one pass: the arrays then stay in the processor's cache.
_PASS = 2000
#: Trials from which the curvature is estimated, and the steps for which that estimate is kept.
_SAMPLE, _STEPS = 20_000, 40


class Loss(NamedTuple):
    """Quadratic in the outputs, about `fitted`. The last axis of each array runs over the trials."""

    inputs: np.ndarray
    fitted: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray

    def of(self, trials: np.ndarray) -> "Loss":
        return Loss(*(np.ascontiguousarray(each[..., trials], np.float32) for each in self))


class Network:
    """`sizes` counts the inputs, the units of each hidden layer, and the outputs."""

    def __init__(self, sizes: list[int]) -> None:
        self._random = np.random.default_rng(0)
        self._shapes = [(units, 1 + inputs) for inputs, units in pairwise(sizes)]
        layers = [self._random.normal(0, 0.8 / np.sqrt(shape[1]), shape) for shape in self._shapes]
        layers[-1] /= 8
        self._weights = np.concatenate([layer.ravel() for layer in layers])

    def layers(self, weights: np.ndarray | None = None) -> list[np.ndarray]:
        """Each has a row for each unit, which begins with its bias."""
        weights = self._weights if weights is None else weights
        parts = np.split(weights.astype(np.float32), np.cumsum(np.prod(self._shapes, axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return _forward(self.layers(), inputs)[-1]

    def improve(self, loss: Loss, caution: float) -> None:
        """Some steps of L-BFGS, in coordinates that undo Gauss and Newton's curvature, damped by `caution`."""
        count = loss.inputs.shape[1]
        passes = [loss.of(rows) for rows in np.array_split(np.arange(count), 1 + count // _PASS)]
        curvature = self._curvature(loss.of(self._random.integers(count, size=_SAMPLE)))
        root = cholesky(curvature + np.diag(caution + 1e-4 * curvature.diagonal()))

        def mean_loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            weights = self._weights + solve_triangular(root, step, check_finite=False)
            layers = self.layers(weights)
            total, slope = (
                sum(each) / count for each in zip(*(_sum(layers, p) for p in passes), strict=True)
            )
            slope = solve_triangular(root, slope + _RIDGE * weights, trans="T", check_finite=False)
            return total + _RIDGE * weights @ weights / 2, slope

        options = {"maxiter": _STEPS, "maxcor": _STEPS, "ftol": 0, "gtol": 0}
        found = minimize(mean_loss, 0 * self._weights, jac=True, method="L-BFGS-B", options=options)
        self._weights += solve_triangular(root, found.x)

    def _curvature(self, loss: Loss) -> np.ndarray:
        """From one random direction for each trial."""
        layers = self.layers()
        values, signs = _forward(layers, loss.inputs), self._random.choice([-1, 1], loss.fitted.shape)
        roots = np.linalg.cholesky(loss.curvature.T.astype(float) + 1e-3 * np.eye(len(signs)))
        directions = np.einsum("nij,jn->in", roots, signs).astype(np.float32)
        jacobian = np.vstack(
            [
                (by_sum[:, None] * np.vstack([np.ones_like(inputs[:1]), inputs])).reshape(-1, _SAMPLE)
                for by_sum, inputs in zip(_backward(layers, values, directions), values, strict=False)
            ]
        )
        return (jacobian @ jacobian.T).astype(float) / _SAMPLE


def _forward(layers: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    values = [inputs]
    for layer in layers:
        total = layer[:, 1:] @ values[-1] + layer[:, :1]
        values.append(total / np.sqrt(1 + total**2))
    return values


def _backward(layers: list[np.ndarray], values: list[np.ndarray], slope: np.ndarray) -> list[np.ndarray]:
    """From the slope in the outputs, that in each layer's sums."""
    found: list[np.ndarray] = []
    for later, value in zip([None, *layers[:0:-1]], values[:0:-1], strict=True):
        room = np.maximum(1 - value**2, 0)
        found.append((slope if later is None else later[:, 1:].T @ found[-1]) * room * np.sqrt(room))
    return found[::-1]


def _sum(layers: list[np.ndarray], loss: Loss) -> tuple[float, np.ndarray]:
    """The loss, and its slope in the weights."""
    values = _forward(layers, loss.inputs)
    change = values[-1] - loss.fitted
    bent = np.einsum("ijn,jn->in", loss.curvature, change)
    slopes = [
        np.column_stack([by_sum.sum(axis=1), by_sum @ inputs.T]).ravel()
        for by_sum, inputs in zip(_backward(layers, values, loss.gradient + bent), values, strict=False)
    ]
    return (change * (loss.gradient + bent / 2)).sum(dtype=float), np.concatenate(slopes).astype(float)
