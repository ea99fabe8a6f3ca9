"""Format numbers, names and tables, as the terminal and the pages show them."""

import math
from collections.abc import Callable, Iterable, Sequence

from runners.analysis.pages.page import TextTable
from runners.results import Result

#: Paragraphs and tables, which the terminal, a page and LaTeX can all show.
Words = list[str | TextTable]


def number(value: float | None) -> str:
    """Format a number with four decimals at everyday sizes, and with enough digits at any other."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value + 0.0:.4f}"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.4g}"


def brief(value: float) -> str:
    """Format a number with about four digits, as for a label in a figure."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def _rounded(value: float, decimals: int, digits: int) -> str:
    """Format with this many decimals, or with more where that would leave fewer than `digits` significant ones."""
    if math.isnan(value):
        return "-"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.3g}"
    leading = math.floor(math.log10(abs(value))) + 1 if value else digits
    return f"{value + 0.0:,.{max(decimals, digits - leading)}f}"


def money(value: float) -> str:
    """Format an amount of money, with cents below a thousand."""
    return _rounded(value, 2 if abs(value) < 1000 else 0, 2)


def signed(value: float, show: Callable[[float], str] = money) -> str:
    """Format a change, with a plus sign before a rise."""
    return f"+{show(value)}" if value > 0 else show(value)


def price(value: float) -> str:
    """Format a price in cents, unless it is tiny, is large and whole, or is set in tenths of a cent."""
    if abs(value) >= 1000 and (abs(value) >= 1e5 or math.isclose(value, round(value), rel_tol=1e-9)):
        return _rounded(value, 0, 1)
    exact = [decimals for decimals in (2, 3) if math.isclose(value, round(value, decimals), rel_tol=1e-9)]
    return _rounded(value, exact[0], 1) if exact else _rounded(value, 2, 2)


def amount(value: float) -> str:
    """Format an amount of goods in whole units, unless they are few."""
    return _trimmed(_rounded(value, 0, 2))


def span(value: float) -> str:
    """Format a length of time with about three digits."""
    return _trimmed(_rounded(value, 0, 3))


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float | None) -> str:
    """Format a share. One that is real but would round to 0.0% is shown as below 0.1%."""
    if share is None:
        return "-"
    return "<0.1%" if 1e-12 < share < 5e-4 else f"{abs(share):.1%}"


def units_of_time(count: str, time_unit: str | None) -> str:
    """Put the unit after a formatted length of time, as in "2 days"."""
    plural = "" if count == "1" else "s"
    return (
        f"{count} {time_unit}{plural}"
        if time_unit and time_unit.isalpha()
        else f"{count} unit{plural} of time"
    )


def per_time(time_unit: str | None) -> str:
    """Return the words that follow a rate, such as "a day"."""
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
    """Return the sentence that names the unit of time, if there is one."""
    if not time_unit:
        return []
    return [f"One unit of time is {'one ' if time_unit.isalpha() else ''}{time_unit}."]


def verdict(result: Result) -> str:
    """Return a result's status and message as a sentence."""
    return f"{result.status.capitalize()}: {result.message}."


def for_terminal(blocks: Sequence[str | TextTable]) -> str:
    """Join paragraphs and tables into plain text, with the tables' columns aligned."""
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
