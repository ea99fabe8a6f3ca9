"""Numbers, names and tables as the terminal and the pages show them."""

import math
from collections.abc import Callable, Iterable, Sequence

from runners.analysis.pages.page import TextTable
from runners.results import Result

Words = list[str | TextTable]


def number(value: float | None) -> str:
    """Four decimals at everyday sizes, and enough digits at any other."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value + 0.0:.4f}"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.4g}"


def brief(value: float) -> str:
    """About four digits, for a label in a figure."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def _rounded(value: float, decimals: int, digits: int) -> str:
    """With this many decimals, or more where that would leave fewer than `digits` significant ones."""
    if math.isnan(value):
        return "-"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.3g}"
    leading = math.floor(math.log10(abs(value))) + 1 if value else digits
    return f"{value + 0.0:,.{max(decimals, digits - leading)}f}"


def money(value: float) -> str:
    return _rounded(value, 2 * (abs(value) < 1000), 2)


def signed(value: float, show: Callable[[float], str] = money) -> str:
    """Format a change, with a plus sign before a rise."""
    return f"+{show(value)}" if value > 0 else show(value)


def price(value: float) -> str:
    """In cents, unless it is tiny, large and whole, or set in tenths of a cent."""
    if abs(value) >= 1000 and (abs(value) >= 1e5 or math.isclose(value, round(value), rel_tol=1e-9)):
        return _rounded(value, 0, 1)
    exact = [decimals for decimals in (2, 3) if math.isclose(value, round(value, decimals), rel_tol=1e-9)]
    return _rounded(value, exact[0], 1) if exact else _rounded(value, 2, 2)


def amount(value: float) -> str:
    """Of goods: whole units, unless they are few."""
    return _trimmed(_rounded(value, 0, 2))


def span(value: float) -> str:
    """Of time."""
    return _trimmed(_rounded(value, 0, 3))


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    return "<0.1%" if 1e-12 < share < 5e-4 else f"{abs(share):.1%}"


def units_of_time(count: str, time_unit: str | None) -> str:
    if time_unit and time_unit.isalpha():
        return f"{count} {time_unit}{'s' * (count != '1')}"
    return f"{count} unit{'s' * (count != '1')} of time"


def per_time(time_unit: str | None) -> str:
    if time_unit and time_unit.isalpha():
        return f"{'an' if time_unit == 'hour' else 'a'} {time_unit}"
    return f"per {time_unit or 'unit of time'}"


def name_axis(measure: str, time_unit: str | None = None) -> str:
    """Label the axis of a rate, such as profit."""
    return f"{measure[:1].upper()}{measure[1:]} per {time_unit or 'unit of time'}"


def listed(names: Iterable[str]) -> str:
    """Join one or more names as in "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def name_time_unit(time_unit: str | None) -> list[str]:
    return [f"One unit of time is {'one ' * time_unit.isalpha()}{time_unit}."] if time_unit else []


def verdict(result: Result) -> str:
    return f"{result.status.capitalize()}: {result.message}."


def for_terminal(blocks: Sequence[str | TextTable]) -> str:
    return "\n\n".join(block if isinstance(block, str) else _aligned(block) for block in blocks)


def _aligned(table: TextTable) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if at in table.text_columns else str.rjust for at in range(len(widths))]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
    return "\n".join(line.rstrip() for line in [table.caption, *lines] if line)
