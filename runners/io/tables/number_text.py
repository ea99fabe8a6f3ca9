"""Reading numbers exactly as people type them, and writing them with every digit."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import orjson

from runners.io.tables.cells import Column, Hundredths, Percentage, as_list, as_text, is_floats, quoted

MARKS = {"point": ".", "comma": ","}
#: What programs write for an empty cell. "-" is not among these, as it means zero in accounts, and neither are
#: the errors "#N/A" and "nan".
_EMPTY = {"", "na", "n/a", "null", "none"}

_TIDY = str.maketrans("−–’\u00a0\u2007\u2009\u202f", "--'    ", "\u200b\u200e\u200f\ufeff")
# Only the full-width forms are added, because Unicode's own normalisation would also turn 10² into 102.
_TIDY |= {ord(character) + 0xFEE0: ord(character) for character in "0123456789.,+-%$"}
_CODES = (
    "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|IDR|IRR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|ZAR|KRW|SGD|HKD"
)
CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[£¤¥￥\u20a0-\u20c0]|{_CODES}|(?:kr|Rp|Rs|Fr|руб)\.?|zł|Kč|Ft)"
_TYPED = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{CURRENCY} *(?P<late_sign>[-+]?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf" *(?:(?P<percent>%)|{CURRENCY})?"
)
_LONGEST_NUMBER = 400


def _digits_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number's digits, with thousands set off in threes or, as in India, in lakhs."""
    in_threes = rf"[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(?:\1\d{{3}})*"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"(?:\d*|{in_threes}|{in_lakhs})(?:[{mark}]\d*)?")


_DIGITS = {"point": _digits_pattern(".", ","), "comma": _digits_pattern(",", ".")}
_TO_PLAIN = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


@lru_cache(maxsize=4096)
def plain_number(text: str, style: str) -> str | None:
    """Return a typed number as plain digits, so `$1,250.50` as `1250.50`, or None if it is not a number.

    `style` names the decimal mark: "point" or "comma".
    """
    text = text.translate(_TIDY).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _TYPED.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if not match or (match["sign"] and match["late_sign"]) or not _DIGITS[style].fullmatch(match["digits"]):
        return None
    digits = match["digits"].translate(_TO_PLAIN[style])
    if match["exponent"] and len(digits) < len(match["digits"]):
        return None  # Thousands are never marked before an exponent.
    sign = "-" if "-" in (match["sign"], match["late_sign"]) else ""
    plain = sign + digits + (match["exponent"] or "")
    return _divide_by_100(plain) if match["percent"] else plain


def typed_number(text: str) -> str | None:
    """Return the plain digits of a number that stands alone, as in a flag, with either decimal mark.

    Return None for 1,250, which could as well be 1.25.
    """
    point, comma = (plain_number(text, style) for style in MARKS)
    return None if point and comma and "," in text else point or comma


def _divide_by_100(plain: str) -> str:
    # Moving the point is exact, where dividing the float by 100 is not.
    sign, digits, exponent = Decimal(plain).as_tuple()
    return str(Decimal((sign, digits, int(exponent) - 2)))


def means_empty(cell: Any) -> bool:
    """Tell whether a cell is empty, or holds a word that programs write for an empty cell."""
    if isinstance(cell, str):
        return cell.translate(_TIDY).strip().lower() in _EMPTY
    return cell is None or (isinstance(cell, float | np.floating) and math.isnan(cell))


def has_percent_sign(cell: Any) -> bool:
    """Tell whether a cell is shown with a percent sign."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and "%" in cell)


def no_percentage(subject: str, typed: str) -> str:
    """Say that an input does not accept the percentage that was typed."""
    return f"{subject} does not accept a percentage such as {quoted(typed)}; give the number itself, without a % sign"


@dataclass(frozen=True)
class Numbers:
    """A column of numbers as it was read. Its `values` are NaN where a cell is empty or is not a number."""

    values: np.ndarray
    #: The plain digits of each cell, where the cells were text.
    digits: list[str] | None = None
    #: By position: the cells that are not numbers, as typed.
    unreadable: dict[int, str] = field(default_factory=dict)
    #: By position: the cells that have a percent sign of their own, as they are shown.
    percentages: dict[int, str] = field(default_factory=dict)

    def texts(self) -> list[str]:
        """Return the numbers as they are written to a text file."""
        return format_floats(self.values, trim=True) if self.digits is None else self.digits


def is_numeric(column: Column) -> bool:
    """Tell whether a column's own type is numeric, so that it has no text to parse."""
    if hasattr(column, "to_pylist"):
        return str(column.type).startswith(("int", "uint", "float", "double"))
    return isinstance(column, np.ndarray) and column.dtype.kind in "iuf"


def parse_numbers(column: Column, style: str, hundredths: bool = False) -> Numbers:
    """Read a column as numbers. With `hundredths`, a number without a percent sign is read as if it had one."""
    if is_numeric(column):
        values = np.asarray(column)
        if values.dtype.kind == "f" and values.itemsize < 8:
            values = values.astype(str)  # In single precision, 0.08 means 0.08 and not 0.079999998.
        column = values.astype(float) + 0.0
        if not hundredths:
            return Numbers(column)
    cells = as_list(column)
    plain = None if hundredths else _parse_plain(cells, style)
    return plain or _parse_each(cells, style, hundredths)


def _parse_plain(cells: list[Any], style: str) -> Numbers | None:
    """Parse a whole column at once, if every cell is empty or has bare digits. Otherwise return None."""
    try:
        if style == "comma":
            if "." in "".join(cells):
                return None
            cells = [cell.replace(",", ".") for cell in cells]
        joined = ",".join(cells).encode()
    except (TypeError, UnicodeError):
        return None
    if joined.translate(None, b"0123456789eE+-.,"):
        return None
    if not all(cells):
        joined = ",".join([cell or "null" for cell in cells]).encode()
    try:
        values = orjson.loads(b"[" + joined + b"]")
    except orjson.JSONDecodeError:
        return None
    # There are more values than cells if one had a comma in it.
    return (
        Numbers(np.fromiter(values, float, len(values)) + 0.0, cells) if len(values) == len(cells) else None
    )


def _parse_each(cells: list[Any], style: str, hundredths: bool) -> Numbers:
    """Parse a column cell by cell, which copes with currency signs, percentages and text."""
    digits, unreadable, percentages = [], {}, {}
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        plain = None
        if isinstance(cell, str):
            plain = plain_number(cell, style)
        elif isinstance(cell, float | Real | Decimal) and not isinstance(cell, bool):
            plain = _digits_of(cell)
        if plain is not None:
            if isinstance(cell, Hundredths) or (hundredths and not has_percent_sign(cell)):
                plain = _divide_by_100(plain)
            values[position] = float(plain) + 0.0
            if values[position] and (has_percent_sign(cell) or isinstance(cell, Hundredths)):
                percentages[position] = cell if isinstance(cell, str) else f"{100 * values[position]:.12g}%"
        elif not means_empty(cell):
            unreadable[position] = as_text(cell)
        digits.append(plain or "")
    return Numbers(values, digits, unreadable, percentages)


def _digits_of(number: Any) -> str | None:
    try:
        value = float(number)
    except (OverflowError, ValueError):
        return None
    return repr(value).removesuffix(".0") if math.isfinite(value) else None


def format_floats(values: np.ndarray, trim: bool = False) -> list[str]:
    """Write each float with the fewest digits that read back exactly, and NaN as "". `trim` writes 2 for 2.0."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1] + ","
    if trim:
        text = text.replace(".0,", ",")
    texts = text.replace("null", "").split(",")[: len(values)]
    for position in np.flatnonzero(np.isinf(values)):
        texts[position] = str(values[position])
    return texts


def python_values(column: Column) -> list[Any]:
    """Return an output column as Python values, for the formats whose cells have types.

    An empty number is None. Infinity is text, because neither JSON nor a workbook can hold it.
    """
    if isinstance(column, Numbers):
        cells = python_values(column.values)
        for position, text in column.unreadable.items():
            cells[position] = text
        return cells
    if is_floats(column):
        cells = column.tolist()
        for position in np.flatnonzero(~np.isfinite(column)).tolist():
            cells[position] = None if np.isnan(column[position]) else str(column[position])
        return cells
    return as_list(column)
