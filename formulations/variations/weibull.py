"""Let decay speed up with age."""

from typing import Any

from formulations.elementary import power
from formulations.inputs import Input
from formulations.variation import Variation


class Weibull(Variation):
    """A share e^(−Λ) survives to the age t, with Λ = (θ·max(t − t_d, 0))^γ, as in Philip (1974).

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), decay_shape=2).profit, 2)
    742.43
    """

    inputs = [Input("decay_shape", "γ", "Weibull shape of decay; 1 is a constant rate", lower=1)]

    def applies(self, values: Any) -> Any:
        return values["decay_shape"] > 1

    def decay(self, m: Any, age: Any, exponent: Any) -> Any:
        return power(exponent, m.decay_shape)
