"""The inputs of an item: their names, symbols, defaults and allowed values."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from formulations.limits import LIMITS

CURVE_INPUT = "demand_curve"
DEFAULT_CURVE = "linear"


@dataclass(frozen=True)
class Input:
    """One number that describes an item. It is required unless it has a default or is a limit."""

    name: str
    symbol: str | None
    meaning: str
    default: float | None = None
    lowest: float = 0.0
    highest: float = math.inf
    zero_allowed: bool = True

    @property
    def required(self) -> bool:
        return self.default is None and self.name not in LIMITS

    @property
    def requirement(self) -> str:
        """What a value must be, to follow "must be" in a message."""
        if self.highest < math.inf:
            return f"a number from {self.lowest:g} to {self.highest:g}"
        if self.lowest < 0:
            return "a finite number"
        return "a finite number, 0 or more" if self.zero_allowed else "a finite number above 0"

    def allows(self, value: Any) -> Any:
        """Whether a number is allowed; for an array, element by element."""
        in_range = (value >= self.lowest) & (value <= self.highest) & (abs(value) < math.inf)
        return in_range & ((value != 0) | self.zero_allowed)


PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        Input("demand_scale", "a", "scale of the demand curve"),
        Input("price_sensitivity", "b", "how fast demand falls with price"),
        Input("noise_mean", "mu", "mean of the random part of demand", default=0.0, lowest=-math.inf),
        Input("noise_sd", "sigma", "standard deviation of the random part of demand", default=0.0),
        Input("order_cost", "k", "cost of placing one order"),
        Input("unit_cost", "c", "purchase cost of one unit"),
        Input("holding_cost", "h", "cost of holding one unit for one unit of time"),
        Input("backlog_cost", "s", "cost of one unit backlogged for one unit of time"),
        Input("lost_sale_cost", "o", "cost of one lost sale, on top of its margin"),
        Input("spoilage_cost", "m", "cost of one spoiled unit, on top of its purchase"),
        Input("decay_rate", "theta", "rate at which stock decays once it is no longer fresh"),
        Input("impatience", "delta", "a customer facing a wait x stays with probability 1/(1 + delta*x)"),
        Input("fresh_time", "t_d", "time for which a delivery keeps before it decays"),
        Input("unit_volume", None, "space taken by one unit", default=1.0),
    )
}

INPUTS = PARAMETERS | {
    name: Input(
        name,
        None,
        limit.meaning,
        highest=1.0 if limit.is_share else math.inf,
        zero_allowed=limit.zero_allowed,
    )
    for name, limit in LIMITS.items()
}

_GREEK = str.maketrans({"μ": "mu", "σ": "sigma", "ς": "sigma", "θ": "theta", "δ": "delta", "∆": "delta"})


def plain_spelling(text: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores, and with Greek letters spelled out."""
    return re.sub(r"[\s_\-‐-―]+", "", unicodedata.normalize("NFKC", text).lower().translate(_GREEK))


SPELLINGS = {plain_spelling(CURVE_INPUT): CURVE_INPUT} | {
    plain_spelling(spelling): name
    for name, entry in INPUTS.items()
    for spelling in (name, entry.symbol)
    if spelling
}


def input_named(text: str) -> str | None:
    """The name of the input that `text` spells, by name or by symbol, or None."""
    return SPELLINGS.get(plain_spelling(text))


def label(name: str) -> str:
    """An input as messages name it: `order_cost (k)`."""
    symbol = INPUTS[name].symbol if name in INPUTS else None
    return f"{name} ({symbol})" if symbol else name
