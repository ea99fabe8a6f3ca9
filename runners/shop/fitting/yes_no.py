"""Cells that say yes or no: of a promotion, an empty shelf or a voided line."""

import re
from typing import Any

from runners.io.tables.cells import as_text
from runners.io.tables.number_text import means_empty, plain_number

_YES = {"yes", "y", "true", "t", "x", "on", "ja", "j", "oui", "si", "sí", "sim", "wahr", "vrai", "✓", "是"}
_NO = {"no", "n", "false", "f", "-", "off", "nein", "nee", "non", "não", "falsch", "faux", "否", "nan"}
_NO |= {"regular", "normal", "no promotion", "no promo", "in stock"}
_OUT = {"out", "oos", "out of stock", "sold out", "stockout"}
_VOID = re.compile(r"void(ed)?|cancell?(ed)?|deleted|refund(ed)?|storn(o|iert)|annul[ée]e?|anulad[oa]")


def yes_or_no(cell: Any, style: str = "point") -> float | None:
    """1, 0 or a share between them; None for any other text."""
    text = as_text(cell).strip().lower()
    if means_empty(cell) or text in _NO or text in _YES:
        return float(text in _YES)
    plain = plain_number(text, style if isinstance(cell, str) else "point") or plain_number(text, "comma")
    return None if plain is None else min(abs(float(plain)), 1.0)


def is_out_word(cell: Any) -> bool:
    return as_text(cell).strip().lower() in _OUT


def is_void_word(cell: Any) -> bool:
    return bool(_VOID.fullmatch(as_text(cell).strip().lower()))
