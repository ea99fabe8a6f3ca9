"""Fit formulations/shop/weights.csv afresh to simulated shops: python -m benchmarks.shop_fit

Its draws are not those by which benchmarks.shop judges the model.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.shop_errors import Errors
from benchmarks.shop_trials import trials
from formulations.shop.corrections import WEIGHTS, Corrections

_RIDGE = 2e-5
#: Keeps each round close to the corrections at which the errors were linearised.
_DAMPING = 0.02


def fit(table: pd.DataFrame, units: int, rounds: int) -> pd.DataFrame:
    """Gauss and Newton's method, from small random weights. Gives the rows of weights.csv."""
    errors, random = Errors(table), np.random.default_rng(0)
    traits = errors.traits()
    centre, size = traits.mean(axis=1), traits.std(axis=1) + 0.05
    inputs, outputs = len(traits) + 1, len(Corrections._fields)
    weights = np.vstack([random.normal(0, 0.2, (inputs, units)), random.normal(0, 0.01, (outputs, units))])
    # A plan is the best policy of its item, so the better trials count for more.
    forgone = table.groupby("demand_scale").profit.transform("max") - table.profit
    worth = 0.1 + np.exp(-20 * forgone.to_numpy() / errors.margin)

    def standardised() -> np.ndarray:
        return np.vstack([np.ones(len(table)), (errors.traits() - centre[:, None]) / size[:, None]])

    for number in range(rounds):
        found, slopes, reached = errors.linearised()
        sizes = np.percentile(np.abs(found[0] * errors.scale / errors.revenue)[reached], [50, 90, 99])
        print(f"errors in profit, in % of revenue, at 50, 90 and 99 in 100: {sizes.round(2)}", flush=True)
        # Gross errors, of policies that no plan comes near, must not bend the rest.
        trust = reached * worth / np.sqrt(1 + (found / 1.5) ** 2) / (1 + (found**2).sum(axis=0) / 30)
        gradient = np.einsum("ien,en->in", slopes, found * trust)
        curvature = (
            np.einsum("ien,jen,en->ijn", slopes, slopes, trust) + _DAMPING * np.eye(outputs)[:, :, None]
        )
        weights = _improved(
            weights, standardised(), errors.fitted, gradient, curvature, min(60 * 2**number, 1000)
        )
        # The traits depend on the cover, and the cover on the corrections.
        for _ in range(5):
            errors.fitted += 0.7 * (_layers(weights, standardised())[1] - errors.fitted)
            errors.seek_level()

    weights[1:inputs] /= size[:, None]
    weights[0] -= centre @ weights[1:inputs]
    return pd.DataFrame(weights, index=["bias", *errors.model.traits, *Corrections._fields]).round(4)


def _layers(weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hidden = np.tanh(weights[: len(inputs)].T @ inputs)
    return hidden, np.tanh(weights[len(inputs) :] @ hidden)


def _improved(
    weights: np.ndarray,
    inputs: np.ndarray,
    fitted: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Towards the least of a loss that is quadratic in each trial's corrections, about `fitted`."""
    inputs, fitted, gradient, curvature = (
        each.astype(np.float32) for each in (inputs, fitted, gradient, curvature)
    )

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        layers = flat.reshape(weights.shape).astype(np.float32)
        hidden, output = _layers(layers, inputs)
        change = output - fitted
        bent = np.einsum("ijn,jn->in", curvature, change)
        by_output = (gradient + bent) * (1 - output**2)
        by_hidden = (layers[len(inputs) :].T @ by_output) * (1 - hidden**2)
        slope = np.vstack([inputs @ by_hidden.T, by_output @ hidden.T]).ravel()
        total, count = (change * (gradient + bent / 2)).sum(dtype=float), inputs.shape[1]
        return total / count + _RIDGE * flat @ flat / 2, slope / count + _RIDGE * flat

    options = {"maxiter": steps, "maxcor": 50, "ftol": 0, "gtol": 0}
    return minimize(loss, weights.ravel(), jac=True, method="L-BFGS-B", options=options).x.reshape(
        weights.shape
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=82_500, help="simulated policies")
    parser.add_argument("--units", type=int, default=14, help="hidden units")
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    weights = fit(trials(arguments.trials, seed=100), arguments.units, arguments.rounds)
    weights.to_csv(arguments.output, header=False)


if __name__ == "__main__":
    main()
