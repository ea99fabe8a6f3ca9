"""The fitted part of the model: a small neural network, written out as algebra.

`python -m benchmarks.shop_fit` fits weights.csv to simulated shops.
"""

import csv
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.core import quicksum, tanh

from formulations.elementary import is_zero
from formulations.shop.tails import shared

#: A column for each hidden unit; a row for the bias, for each trait and for each correction.
WEIGHTS = Path(__file__).with_name("weights.csv")


class Corrections(NamedTuple):
    """Each lies between -1 and 1, however far the traits are from those that were fitted. 0 changes nothing."""

    #: Of the low values of τ, which empty the shelf.
    low_width: Any
    low_swing: Any
    low_skew: Any
    low_length: Any
    #: Of the high ones, which spoil.
    high_width: Any
    high_swing: Any
    high_skew: Any
    high_length: Any
    units_decayed: Any
    stock_time: Any
    level: Any


def corrections(traits: Mapping[str, Any]) -> Corrections:
    weights = _weights()
    terms = {name: shared(term) for name, term in traits.items() if not is_zero(term)}
    hidden = [
        shared(tanh(bias + quicksum(weights[name][unit] * term for name, term in terms.items())))
        for unit, bias in enumerate(weights["bias"])
    ]
    sums = (
        quicksum(weight * term for weight, term in zip(weights[name], hidden, strict=True))
        for name in Corrections._fields
    )
    return Corrections(*(shared(tanh(each)) for each in sums))


@functools.cache
def _weights() -> dict[str, list[float]]:
    rows = csv.reader(WEIGHTS.read_text(encoding="utf-8").splitlines())
    return {name: [float(weight) for weight in weights] for name, *weights in rows}
