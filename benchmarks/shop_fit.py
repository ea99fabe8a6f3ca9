"""Fit the weights in formulations/shop afresh to simulated shops: python -m benchmarks.shop_fit

Its draws are not those by which benchmarks.shop judges the model.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.networks import Loss, Network
from benchmarks.shop_errors import Errors
from benchmarks.shop_trials import case_trials, trials
from formulations.shop.corrections import WEIGHTS, OfCases, OfCover

HIDDEN = {OfCover: [18, 16], OfCases: [20, 16]}
#: Keeps each round close to the corrections at which the errors were linearised.
_DAMPING = 0.02


def fit(table: pd.DataFrame, network: type, rounds: int) -> pd.DataFrame:
    """Gauss and Newton's method, from small random weights. Gives the table of the network's file."""
    errors = Errors(table, network)
    traits = errors.traits()
    centre, size = traits.mean(axis=1, keepdims=True), traits.std(axis=1, keepdims=True) + 0.05
    outputs = len(network._fields)
    fitting = Network([len(traits), *HIDDEN[network], outputs])
    for number in range(rounds):
        found, slopes, reached = errors.linearised()
        # Gross errors, of policies that no plan comes near, must not bend the rest.
        trust = reached * _worth(table, errors, found[0]) / np.sqrt(1 + (found / 3) ** 2)
        if network is OfCover:
            # To this network the ripple of cases is noise.
            trust *= np.where(table.case_size > 0, 0.2, 1)
        trust /= 1 + (found**2).sum(axis=0) / 300 + (slopes**2).sum(axis=(0, 1)) / 1e5
        print(
            f"{network.__name__}, round {number + 1}: {(trust * found**2).sum(axis=0).mean():.3f}", flush=True
        )
        gradient = np.einsum("ien,en->in", slopes, found * trust)
        curvature = np.einsum("ien,jen->ijn", slopes, slopes * trust) + _DAMPING * np.eye(outputs)[:, :, None]
        loss = Loss((errors.traits() - centre) / size, errors.fitted, gradient, curvature)
        for _ in range(min(1 + number, 6)):
            fitting.improve(loss, caution=max(0.2**number, 2e-3))
        # The traits depend on the cover, and the cover on the corrections.
        for _ in range(4):
            errors.fitted = errors.fitted + 0.8 * (fitting((errors.traits() - centre) / size) - errors.fitted)
            errors.seek_level()

    layers = [layer.astype(float) for layer in fitting.layers()]
    layers[0][:, 1:] /= size.T
    layers[0][:, :1] -= layers[0][:, 1:] @ centre
    hidden = (
        [f"{depth}.{unit + 1}" for unit in range(units)] for depth, units in enumerate(HIDDEN[network], 1)
    )
    names = [errors.model.traits, *hidden, [f"to_{name}" for name in network._fields]]
    tables = (pd.DataFrame(layer, names[n + 1], ["bias", *names[n]]) for n, layer in enumerate(layers))
    return pd.concat(tables).rename_axis("unit").round(4)


def _worth(table: pd.DataFrame, errors: Errors, excess_cost: np.ndarray) -> np.ndarray:
    """A plan is a policy that the model thinks best, so those count most that are good or seem so."""
    seeming = table.profit - np.minimum(excess_cost, 0) * errors.scale / 100
    forgone = np.maximum(table.groupby("demand_scale").profit.transform("max") - seeming, 0)
    return 0.03 + np.exp(-20 * forgone.to_numpy() / errors.margin)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=8000, help="in the smallest part of the sample")
    parser.add_argument("--rounds", type=int, default=14)
    arguments = parser.parse_args()
    # The second is fitted to what the first leaves.
    for network, table in ((OfCover, trials), (OfCases, case_trials)):
        fit(table(arguments.items, seed=100), network, arguments.rounds).to_csv(WEIGHTS[network])


if __name__ == "__main__":
    main()
