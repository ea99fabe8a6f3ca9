"""The fitted part of the model: two small neural networks, written out as algebra.

`python -m benchmarks.shop_fit` fits their weights to simulated shops. Each correction lies between -1 and 1,
however far the traits are from those that were fitted, and 0 changes nothing.
"""

import csv
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pyomo.core import quicksum, sqrt

from formulations.elementary import is_zero
from formulations.shop.tails import shared


class OfCover(NamedTuple):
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


class OfCases(NamedTuple):
    unmet: Any
    spoiled: Any
    stock: Any
    wait: Any


#: A row for each unit, in the order of its layers; a column for the bias, for each trait and for each hidden unit.
WEIGHTS: dict[type, Path] = {
    OfCover: Path(__file__).with_name("cover_weights.csv"),
    OfCases: Path(__file__).with_name("case_weights.csv"),
}
Corrections = TypeVar("Corrections", OfCover, OfCases)


def corrections(network: type[Corrections], traits: Mapping[str, Any]) -> Corrections:
    """A trait that is not given is 0."""
    terms = {name: shared(term) for name, term in traits.items() if not is_zero(term)} | {"bias": 1}
    for unit, weights in _weights(WEIGHTS[network]).items():
        total = shared(quicksum(weight * terms[name] for name, weight in weights.items() if name in terms))
        # Shaped like tanh, and cheaper on arrays.
        terms[unit] = shared(total / sqrt(1 + total * total))
    return network(*(terms[f"to_{name}"] for name in network._fields))


@functools.cache
def _weights(path: Path) -> dict[str, dict[str, float]]:
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    return {row.pop("unit"): {name: float(cell) for name, cell in row.items() if cell} for row in rows}
