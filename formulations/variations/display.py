"""Let the stock on show draw further demand."""

from typing import Any

from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Variation


class Display(Variation):
    """The stock I(t) sells a further β·I(t) per unit of time, as in Wu et al. (2006).

    Where β(p − c) can exceed what a unit costs to keep, more stock always pays, unless a limit stops it.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), display_effect=0.05).profit, 2)
    662.02
    >>> solve(Item.example(), display_effect=0.5).status
    'unbounded'
    """

    inputs = [
        Input("display_effect", "β", "further sales per unit of time for each unit in stock", unit=1 / TIME)
    ]
    # To tell whether more stock always pays, the integrals must hold while it grows many times over.
    nodes = 12

    def applies(self, values: Any) -> Any:
        return values["display_effect"] > 0

    def display(self, m: Any, rate: Any) -> Any:
        return rate + m.display_effect
