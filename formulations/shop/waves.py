"""Periodic functions, for what turns on the moment of an order or on whole cases."""

import math
from typing import Any

from pyomo.core import atan, cos, sin, sqrt, tan

from formulations.shop.tails import shared


def floor(x: Any) -> Any:
    """Pyomo's own has no derivative, so no solver takes it."""
    x = shared(x)
    return shared(x - 0.5 - atan(tan(math.pi * (x - 0.5))) / math.pi)


def arch(angle: Any, rounding: float) -> Any:
    """|sin|, with its corners rounded."""
    return sqrt(sin(angle) ** 2 + rounding**2) - rounding


def sawtooth(x: Any, width: float) -> Any:
    """From x up to the next whole number, with each jump spread over about `width` to either side."""
    angle, radius = shared(2 * math.pi * x), math.exp(-2 * math.pi * width)
    return shared(0.5 + atan(radius * sin(angle) / (1 - radius * cos(angle))) / math.pi)


def until_whole(turns: Any) -> Any:
    """A sawtooth that jumps just past each whole number.

    An order at the moment of an expiry comes after it, and does far better than one just before. So the tie
    must lie on the good side of the cliff, and so must the crest at which a solver stops.
    """
    return sawtooth(turns - 0.012, 0.003)
