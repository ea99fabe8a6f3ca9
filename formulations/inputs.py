"""The inputs of an item: their names, symbols, defaults and allowed values."""

import math
import re
import unicodedata
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

from formulations.curves import CURVES
from formulations.limits import LIMITS, QUANTITY_UNITS
from formulations.units import GOODS, MONEY, NUMBER, PRICE, SPACE, TIME, Unit

CURVE_INPUT = "demand_curve"
DEFAULT_CURVE = "linear"
_ALSO_SPELLED = {"yes": ("y", "true", "1", "1.0"), "no": ("n", "false", "0", "0.0")}


@dataclass(frozen=True)
class Input:
    """One value that describes an item. It is a column of a file, a flag and a keyword.

    Args:
        name: Its name, which is also that of its parameter on the Pyomo model.
        symbol: The symbol under which formulas show it.
        meaning: A phrase that says what it is, for `--help`.
        unit: Its dimension, made of `MONEY`, `GOODS` and `TIME`, by which a column's unit is converted.
        default: Its value on a row that leaves it out.
        lower: The least value that it may have.
        above: A value that it must exceed, in place of `lower`.
        upper: The greatest value that it may have.
        choices: The words that it may be, if it is a word and not a number.
        optional: Whether a row may leave it out although it has no default. It is then not on the model.

    Examples:
        >>> tax = Input("tax_rate", meaning="share of the revenue that is paid as tax", upper=1)
        >>> tax.requirement, tax.allows(1.2)
        ('a number from 0 to 1', False)
    """

    name: str
    symbol: str | None = None
    meaning: str = ""
    _: KW_ONLY
    unit: Unit = NUMBER
    default: float | str | None = None
    lower: float = 0.0
    above: float | None = None
    upper: float = math.inf
    choices: tuple[str, ...] = ()
    optional: bool = False

    @property
    def required(self) -> bool:
        """Whether a row that has this input's variation must give it."""
        return self.default is None and not self.optional

    @property
    def requirement(self) -> str:
        """What a value must be, in words that follow "must be" in a message."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        if self.above is not None:
            most = f" and at most {self.upper:g}" if self.upper < math.inf else ""
            return f"a finite number above {self.above:g}{most}"
        if self.upper < math.inf:
            return f"a number from {self.lower:g} to {self.upper:g}"
        return "a finite number" if self.lower == -math.inf else f"a finite number, {self.lower:g} or more"

    @property
    def may_be_percentage(self) -> bool:
        """Whether it is a share or a rate. An elasticity is not: 2% would be misread as 0.02."""
        counts = self.unit.money or self.unit.goods or self.unit.space or self.unit.time > 0
        return not counts and self.name != "elasticity"

    def word(self, cell: Any) -> str | None:
        """Return the choice that a cell spells, or None. Yes and no may have their usual other spellings."""
        text = str(cell).strip().lower()
        for choice in self.choices:
            if text == choice.lower() or text in _ALSO_SPELLED.get(choice, ()):
                return choice
        return None

    def allows(self, value: Any) -> Any:
        """Tell whether a number is allowed, or each number of an array."""
        high_enough = value >= self.lower if self.above is None else value > self.above
        return high_enough & (value <= self.upper) & (abs(value) < math.inf)


_FLOW = GOODS / TIME
PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        Input("demand_scale", "a", "scale of the demand curve", unit=_FLOW),
        # This is the linear curve's unit; each curve gives its own, as `sensitivity_unit`.
        Input("price_sensitivity", "b", "how fast demand falls with price", unit=_FLOW / PRICE),
        Input("noise_mean", "mu", "mean of the random part of demand", unit=_FLOW, default=0.0, lower=-math.inf),
        Input("noise_sd", "sigma", "standard deviation of the random part of demand", unit=_FLOW, default=0.0),
        Input("order_cost", "k", "cost of placing one order", unit=MONEY),
        Input("unit_cost", "c", "purchase cost of one unit", unit=PRICE),
        Input("holding_cost", "h", "cost of holding one unit for one unit of time", unit=PRICE / TIME),
        Input("backlog_cost", "s", "cost of one unit backlogged for one unit of time", unit=PRICE / TIME),
        Input("lost_sale_cost", "o", "cost of one lost sale, on top of its margin", unit=PRICE),
        Input("spoilage_cost", "m", "cost of one spoiled unit, on top of its purchase", unit=PRICE),
        Input("decay_rate", "theta", "rate at which stock decays once it is no longer fresh", unit=1 / TIME),
        Input("impatience", "delta", "a customer facing a wait x stays with chance 1/(1 + delta*x)", unit=1 / TIME),
        Input("fresh_time", "t_d", "time for which a delivery keeps before it decays", unit=TIME),
        Input("unit_volume", None, "space taken by one unit", unit=SPACE / GOODS, default=1.0),
    )
}  # fmt: skip

INPUTS = PARAMETERS | {
    name: Input(
        name,
        None,
        limit.meaning,
        unit=QUANTITY_UNITS[limit.quantity],
        above=None if limit.zero_allowed else 0.0,
        upper=1.0 if limit.is_share else math.inf,
        optional=True,
    )
    for name, limit in LIMITS.items()
}
#: The grids on which the price and the cycle must lie.
STEPS = {
    entry.name: entry
    for entry in (
        Input("price_step", meaning="the price moves in steps of this", unit=PRICE, above=0, optional=True),
        Input("price_ending", meaning="the price is this plus whole steps", unit=PRICE, optional=True),
        Input(
            "cycle_step", meaning="the cycle is a whole number of these", unit=TIME, above=0, optional=True
        ),
    )
}
INPUTS |= STEPS
#: These matter only where rows are planned together, and are no part of an item's own model.
LINK_INPUTS = {
    entry.name: entry
    for entry in (
        Input("must_stock", meaning="a plan may not leave the row out", choices=("no", "yes"), optional=True),
        Input(
            "switch_share",
            meaning="share of its lost demand that goes to the rest of its substitute_group",
            upper=1,
            optional=True,
        ),
        Input("joint_order_cost", meaning="cost of one delivery to its delivery_group", unit=MONEY, optional=True),
    )
}  # fmt: skip
CURVE = Input(
    CURVE_INPUT, meaning="how demand falls with price", default=DEFAULT_CURVE, choices=tuple(CURVES)
)

_GREEK = str.maketrans({"μ": "mu", "σ": "sigma", "ς": "sigma", "θ": "theta", "δ": "delta", "∆": "delta"})


@lru_cache(maxsize=1024)
def plain_spelling(text: str) -> str:
    """Return a name in lower case, without spaces, hyphens and underscores, and with Greek letters spelled out."""
    return re.sub(r"[\s_\-‐-―]+", "", unicodedata.normalize("NFKC", text).lower().translate(_GREEK))


SPELLINGS = {plain_spelling(CURVE_INPUT): CURVE_INPUT} | {
    plain_spelling(spelling): name
    for name, entry in INPUTS.items()
    for spelling in (name, entry.symbol)
    if spelling
}


def input_named(text: str) -> str | None:
    """Return the name of the paper's input or limit that `text` spells, by name or by symbol, or None."""
    return SPELLINGS.get(plain_spelling(text))


def label(name: str) -> str:
    """Name an input as messages do, as in `order_cost (k)`."""
    symbol = INPUTS[name].symbol if name in INPUTS else None
    return f"{name} ({symbol})" if symbol else name


def advice(name: str, value: Any) -> str:
    """Return a hint at what a refused value may have been meant for, to add to the message that refuses it."""
    if name == "spoilage_cost" and isinstance(value, float) and value < 0:
        return f" (for money that a spoiled unit brings in, give salvage_value {-value:g})"
    return ""
