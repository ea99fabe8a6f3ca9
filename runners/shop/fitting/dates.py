"""Read dates and times in their usual spellings. The whole column decides whether the day or the month is first."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from formulations import InputError
from runners.io.tables.cells import as_text, quoted

ORDERS = ("dmy", "mdy", "ymd")
NO_HOUR = -1
#: At most so many lines are taken for mistyped dates.
_MOST_STRAYS = 5

#: Numbers in these ranges are a spreadsheet's days (1954 to 2119) and Unix seconds (1985 to 2096).
_SPREADSHEET_DAYS, _UNIX_SECONDS = (20_000, 80_000), (5e8, 4e9)

#: How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "jan ene gen", "feb fev", "mar maer mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_TIME = re.compile(
    r"(?:T|(?<![\d:+-]))(\d{1,2})(?:[:h]\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?|\s*([ap])\.?m\b\.?)"
    r"\s*(?:Z|UTC|GMT)?\s*(?:[-+]\d\d(?::?\d\d)?$)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T ]?(\d\d)\d\d(?:\d\d)?Z?")
_WEEK = re.compile(
    r"(\d{4})[-/ ]?(?:w|wk|kw|week) ?(\d\d?)(?:-(\d))?|(?:w|wk|kw|week) ?(\d\d?)[-/, ]+(\d{4})"
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_SPREADSHEET_ZERO, _UNIX_ZERO = datetime(1899, 12, 30), datetime(1970, 1, 1)


def split_time(cell: Any) -> tuple[str, int]:
    """Split a cell into its date, as text, and its hour. A time zone is dropped, as a shop keeps its own time."""
    if isinstance(cell, datetime):
        return cell.date().isoformat(), cell.hour
    text = as_text(cell).strip()
    if found := _TIME.search(text):
        return f"{text[: found.start()]} {text[found.end() :]}".strip(), _hour(found)
    if found := _COMPACT.fullmatch(text):
        return found[1], int(found[2]) % 24
    if _NUMBER.fullmatch(text):
        return _from_number(text)
    return text, NO_HOUR


def hour_of(cell: Any) -> int:
    """Read an hour from a column of its own, such as 14, 14:35, 2 pm, or a spreadsheet's share of a day."""
    if isinstance(cell, time | datetime):
        return cell.hour
    text = as_text(cell).strip()
    if found := _TIME.search(text):
        return _hour(found)
    number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else NO_HOUR
    return int(number * 24 + 1e-6 if 0 < number < 1 else number) % 24 if 0 <= number <= 24 else NO_HOUR


def _hour(found: re.Match[str]) -> int:
    half = (found[2] or found[3] or "").lower()
    return int(found[1]) % 12 + 12 * (half == "p") if half else int(found[1]) % 24


def _from_number(text: str) -> tuple[str, int]:
    """Read a spreadsheet's serial day, or Unix time in seconds or milliseconds, as `split_time` does."""
    number = float(text.replace(",", "."))
    if _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1]:
        return split_time(_SPREADSHEET_ZERO + timedelta(days=number, seconds=0.5))
    for ticks in (1, 1000):
        if _UNIX_SECONDS[0] < number / ticks < _UNIX_SECONDS[1]:
            return split_time(_UNIX_ZERO + timedelta(seconds=number / ticks))
    return text.removesuffix(".0"), NO_HOUR


def is_spelled_date(cell: Any) -> bool:
    """Tell whether a cell is written as a date. A bare number does not count, as it could be anything."""
    return not _NUMBER.fullmatch(as_text(cell).strip()) and is_date(cell)


def is_date(cell: Any) -> bool:
    return any(_date(split_time(cell)[0], order) for order in ORDERS)


def is_month(text: str) -> bool:
    """Tell whether a date names no day, as in 2026-03. `read_dates` gives the first day of such a month."""
    numbers, month = _tokens(text)
    return len(numbers) + bool(month) == 2 and not _WEEK.fullmatch(text.lower())


def check_order(order: str | None) -> None:
    if order not in (None, *ORDERS):
        raise InputError(f"the date order must be one of {', '.join(ORDERS)}, not {quoted(order)}")


def read_dates(texts: Sequence[str], order: str | None, table_name: str) -> list[date | None]:
    """Return each text's date, or None. It is an error if the dates are ambiguous and no `order` is given."""
    if order:
        return [_date(text, order) for text in texts]
    parsed = {order: [_date(text, order) for text in texts] for order in ORDERS}
    read = {order: [day for day in days if day] for order, days in parsed.items()}
    most = max(map(len, read.values()))
    fitting = [order for order in ORDERS if len(read[order]) == most]
    # 15/03/24 could be in 2015, but then the days of a month would be spread over decades.
    spans = {order: (max(read[order]) - min(read[order])).days + 1 for order in fitting if most}
    if "ymd" in spans and len(spans) > 1:
        others = min(span for order, span in spans.items() if order != "ymd")
        if others > 3 * spans["ymd"]:
            fitting = ["ymd"]
        elif spans["ymd"] >= others:
            fitting.remove("ymd")
    for at, text in enumerate(texts):
        days = {order: parsed[order][at] for order in fitting}
        if len(set(days.values())) > 1:
            ways = " or ".join(f"{day.day} {day:%B %Y}" if day else "no date" for day in days.values())
            flags = " or ".join(f"--date-order {order}" for order in fitting)
            raise InputError(f"{table_name}: the date {quoted(text)} may be {ways}; give {flags}")
    chosen = parsed[fitting[0]]
    # One stray date is a typing error, but more of them are a second spelling, which spoils the rest too.
    other = parsed["mdy" if fitting[0] == "dmy" else "dmy"]
    strays = [text for text, day, swapped in zip(texts, chosen, other, strict=True) if swapped and not day]
    if len(strays) > 1:
        raise InputError(
            f"{table_name} has dates in two orders: most are {fitting[0]}, but not {quoted(strays[0])}; "
            "save them as year-month-day"
        )
    return chosen


def are_stray(days: np.ndarray) -> np.ndarray:
    """Mark the few lines whose dates lie far before or after the rest. `days` is 0 where there is no date.

    A mistyped date would otherwise become the history's last day, and make every other item look long gone.
    """
    distinct, lines = np.unique(days[days > 0], return_counts=True)
    if len(distinct) < 5:
        return np.zeros(len(days), bool)
    gaps = np.diff(distinct)
    usual = np.quantile(gaps, 0.9 if len(gaps) >= 10 else 0.5, method="lower")
    is_thin = 2 * lines < np.median(lines)
    few, is_stray = min(_MOST_STRAYS, max(1, 0.02 * lines.sum())), np.zeros(len(distinct), bool)
    for way in (1, -1):
        # The dates are taken from the outside in, each with the gap on its inner side. That gap is suspect if it
        # is over a year, if it is the outermost and over a week, or if only thin days lie beyond it.
        is_far = gaps[::way] > 366
        is_far[0] |= gaps[::way][0] > max(7, 4 * usual)
        is_far |= (gaps[::way] > usual) & np.logical_and.accumulate(is_thin[::way][:-1])
        for last in np.flatnonzero(is_far & (np.cumsum(lines[::way][:-1]) <= few)):
            is_stray[::way][: last + 1] = True
    return np.isin(days, distinct[is_stray])


def _date(text: str, order: str) -> date | None:
    try:
        if week := _WEEK.fullmatch(text.lower()):
            return date.fromisocalendar(int(week[1] or week[5]), int(week[2] or week[4]), int(week[3] or 1))
        parts = _year_month_day(*_tokens(text), order)
        if parts is None or len(parts[0]) not in (2, 4):
            return None
        year, month, day = map(int, parts)
        year += 0 if len(parts[0]) == 4 else 2000 if year < 70 else 1900
        return date(year, month, day) if 1900 < year < 2200 else None
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def _tokens(text: str) -> tuple[list[str], str | None]:
    """Return the numbers in a date, and the number of its month if that is named."""
    plain = "".join(
        char for char in unicodedata.normalize("NFKD", text[:80]) if not unicodedata.combining(char)
    )
    named = [
        str(number)
        for word in re.findall("[a-z]+", plain.lower())
        for number, starts in enumerate(_MONTHS, 1)
        if word.startswith(tuple(starts.split()))
    ]
    # The last name is the month, since a weekday before it may begin alike, as in "mardi 5 mars".
    return re.findall(r"\d+", plain), named[-1] if named else None


def _year_month_day(numbers: list[str], month: str | None, order: str) -> tuple[str, str, str] | None:
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        is_year_first = digits[:2] in ("19", "20") and digits[4:6] <= "12"
        cuts = (4, 6) if is_year_first else (2, 4)
        numbers = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    if len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4 or order == "ymd":
            return first, second, third
        return (third, second, first) if order == "dmy" else (third, first, second)
    if len(numbers) == 2 and month:
        day, year = (
            numbers[::-1] if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4) else numbers
        )
        return year, month, day
    # What remains may be a whole month, such as 2024-03 or March 2024.
    years = [number for number in numbers if len(number) == 4]
    rest = [part for part in (*numbers, month) if part and len(part) != 4]
    return (years[0], rest[0], "1") if len(years) == len(rest) == 1 else None
