"""Tell what a till's cells mean: which say yes or no, and whether money is for one unit or for a whole line."""

import re
from typing import Any

import numpy as np

from runners.io.tables.cells import Warn, as_text
from runners.io.tables.number_text import means_empty, plain_number

_YES = {"yes", "y", "true", "t", "x", "on", "ja", "j", "oui", "si", "sí", "sim", "wahr", "vrai", "✓", "是"}
_NO = {"no", "n", "false", "f", "-", "off", "nein", "nee", "non", "não", "falsch", "faux", "否", "nan"}
_NO |= {"regular", "normal", "no promotion", "no promo", "in stock"}
_OUT = {"out", "oos", "out of stock", "sold out", "stockout"}
_VOID = re.compile(r"void(ed)?|cancell?(ed)?|deleted|refund(ed)?|storn(o|iert)|annul[ée]e?|anulad[oa]")


def yes_or_no(cell: Any, style: str = "point") -> float | None:
    """Read a cell as 1, 0 or a share between them. Return None for any other text."""
    text = as_text(cell).strip().lower()
    if means_empty(cell) or text in _NO or text in _YES:
        return float(text in _YES)
    plain = plain_number(text, style if isinstance(cell, str) else "point") or plain_number(text, "comma")
    return None if plain is None else min(abs(float(plain)), 1.0)


def is_out_word(cell: Any) -> bool:
    return as_text(cell).strip().lower() in _OUT


def is_void_word(cell: Any) -> bool:
    return bool(_VOID.fullmatch(as_text(cell).strip().lower()))


#: The meaning of a column of money needs so many changes of quantity, and this share of them must agree.
_LEAST_CHANGES, _AGREEING = 3, 0.75
#: More lines than this would take longer to compare, and tell no more.
_MOST_LINES = 200_000
#: Discounts and changes of price may bend the growth of a line's total by this much.
_GROWTH_SLACK = 0.3


def _changes(money: np.ndarray, units: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Return the relative change of money over that of the units, between an item's consecutive lines."""
    lines = np.flatnonzero((money > 0) & (units > 0))
    lines = lines[np.argsort(items[lines], kind="stable")][:_MOST_LINES]
    steps, moves = (np.diff(np.log(values[lines])) for values in (units, money))
    is_telling = (items[lines][1:] == items[lines][:-1]) & (np.abs(steps) > 0.02)
    return np.asarray(moves[is_telling] / steps[is_telling])


def _agree(votes: np.ndarray) -> bool:
    return bool(len(votes) >= _LEAST_CHANGES and votes.mean() >= _AGREEING)


def is_per_line(money: np.ndarray, units: np.ndarray, items: np.ndarray) -> bool:
    """Tell whether a column of money grows in step with the quantity."""
    return _agree(np.abs(_changes(money, units, items) - 1) < _GROWTH_SLACK)


def is_per_unit(money: np.ndarray, units: np.ndarray, items: np.ndarray) -> bool:
    """Tell whether a column of money stays the same whatever the quantity."""
    return _agree(_changes(money, units, items) == 0)


def is_revenue(units: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column of units is really revenue, because its fractions are whole multiples of the price."""
    is_telling = (price > 0) & (units > 0) & (units != np.rint(units))
    times = units[is_telling] / price[is_telling]
    return _agree(np.abs(times - np.rint(times)) < 1e-6) and len(np.unique(np.rint(times))) > 2


def reinterpret_money(values: dict[str, np.ndarray], headings: dict[str, str], warn: Warn) -> None:
    """Give each column of money in `values` the meaning that its figures show."""
    units = values["units"]
    items = values.get("item", np.zeros(len(units), np.int32))
    if "price" in values and is_per_line(values["price"], units, items):
        total = values.pop("price")
        use = "is not used" if "revenue" in values else "is taken for the line's revenue"
        warn(f"column {headings['price']} grows with the quantity, so it is no unit's price, and {use}")
        values.setdefault("revenue", total)
    if "revenue" in values and "price" not in values and is_per_unit(values["revenue"], units, items):
        values["price"] = values.pop("revenue")
        warn(f"column {headings['revenue']} does not grow with the quantity, so it is taken for the price")
    if "unit_cost" in values and is_per_line(values["unit_cost"], units, items):
        values["unit_cost"] = values["unit_cost"] / np.where(units > 0, units, np.nan)
        warn(f"column {headings['unit_cost']} grows with the quantity, so it is divided by the units")
    if "price" in values and is_revenue(units, values["price"]):
        values["units"] = np.round(units / np.where(values["price"] > 0, values["price"], np.nan), 6)
        warn(f"column {headings['units']} holds multiples of the price, so it is money, and is divided by it")
