"""What a workbook's cell means, from its value and its number format, in any kind of workbook."""

import re
from datetime import datetime, time
from typing import Any

from runners.io.tables.cells import Hundredths, LabelledPercent, Percentage, ReadOptions

GENERAL = "General"
_LITERALS = re.compile(r'"[^"]*"|\\.')


def labelled_kind(options: ReadOptions) -> type[float]:
    """What a number becomes that has a percent sign as a mere label."""
    return {None: LabelledPercent, "hundredths": Hundredths}.get(options.percent, float)


def as_shown(value: Any, number_format: str, labelled: type[float]) -> Any:
    """`number_format` is a code in Excel's notation, such as 0.0%."""
    if isinstance(value, datetime) and value.time() == time() and "h" not in number_format.lower():
        return value.date()
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)  # too long for the integers of other formats
    if type(value) in (int, float) and number_format != GENERAL:
        if "%" in _LITERALS.sub("", number_format):
            return Percentage(value)
        if "%" in number_format:
            return labelled(value)
        if isinstance(value, int) and value >= 0 and len(number_format) > 1 and not number_format.strip("0"):
            return str(value).zfill(len(number_format))  # a code such as 00123
    return value


def whole_if_whole(number: Any) -> Any:
    """For the formats that hold every number as a float."""
    return int(number) if isinstance(number, float) and number.is_integer() and abs(number) < 1e16 else number
