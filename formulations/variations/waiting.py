"""Give the customers' patience another shape."""

from collections.abc import Mapping
from typing import Any

from formulations.elementary import exp
from formulations.inputs import Input
from formulations.variation import Variation


class Waiting(Variation):
    """A customer who faces the wait x stays with the chance e^(−δx) if `exponential`, and never if `none`.

    The paper's 1/(1 + δx) is `hyperbolic`. See Abad (1996), San José et al. (2006) and Dye et al. (2007).

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), waiting_curve="none", s=None, delta=None)
    >>> round(result.profit, 2), result.fill_rate
    (580.76, 1.0)
    """

    inputs = [
        Input(
            "waiting_curve",
            meaning="how the chance that a customer stays falls with the wait",
            choices=("hyperbolic", "exponential", "none"),
        )
    ]

    def applies(self, values: Any) -> Any:
        return values.given("waiting_curve") & (values["waiting_curve"] != "hyperbolic")

    def fill(self, values: Any) -> Mapping[str, Any]:
        import numpy as np

        needless = np.where(values["waiting_curve"] == "none", 0.0, np.nan)
        return {name: values.otherwise(name, needless) for name in ("backlog_cost", "impatience")}

    def patience(self, m: Any, wait: Any, share: Any) -> Any:
        return 0 if m.waiting_curve == "none" else exp(-m.impatience * wait)

    def waiting_integrals(self, m: Any, shortage: Any, choose: Any) -> tuple[Any, Any, Any]:
        from formulations.closed_forms.integrals import decay_series

        if m.waiting_curve == "none":
            return 0, 0, shortage
        delta, x = m.impatience, m.impatience * shortage
        rate, W = choose(x, 1.0, delta), shortage**2 * decay_series(-choose(x, x, 0.0))
        served = choose(x, shortage - delta * W, (1 - exp(-x)) / rate)
        return (
            served,
            choose(x, shortage * served - W, (served - shortage * exp(-x)) / rate),
            choose(x, delta * W, shortage - served),
        )
