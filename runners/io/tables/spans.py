"""The stretch of time that a heading names: `Sales last 4 weeks`, `28-day sales`, `Sales March`."""

import re
from dataclasses import dataclass
from functools import cache

from runners.io.tables.unit_text import TIME_NOUN, Period, any_word, period_named

_COUNTS = [
    "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve",
]  # fmt: skip
_PAST = any_word("last past previous prev prior trailing rolling recent latest letzten?")
_DATES = any_word(
    r"jan(?:uary)? feb(?:ruary)? mar(?:ch)? apr(?:il)? may june? july? aug(?:ust)? sept?(?:ember)? oct(?:ober)?",
    r"nov(?:ember)? dec(?:ember)? [ymwq]td ttm ltm since to\sdate so\sfar today yesterday",
)
_AVERAGE = any_word("avg av ave average averaged mean median moving ma rate")


@dataclass(frozen=True)
class TimeSpan:
    #: As the heading has it.
    text: str
    #: Its length, if the heading tells.
    period: Period | None
    #: Whether it is a number of days or weeks, and whether it is nothing else.
    is_counted: bool
    is_bare: bool
    #: Whether the heading speaks of an average, and so of no total.
    is_average: bool
    #: The heading without it.
    rest: str


@cache
def _pattern() -> re.Pattern[str]:
    count = rf"(?:(?<![\d.,^])\d{{1,3}}(?:[.,]\d+)?|{any_word(*_COUNTS)})"
    kinds = (
        rf"(?P<rate>(?:\b(?:per|every|pro|par|por)\s+|/\s*)(?:{count}[\s-]*)?{TIME_NOUN})",
        rf"(?P<past>{_PAST}\s*|\bl(?=\d))?(?P<count>{count})[\s-]*(?P<counted>{TIME_NOUN})",
        rf"{_PAST}\s+(?P<single>{TIME_NOUN})|(?P<numbered>{TIME_NOUN})\s+\d\d?\b(?!\s*(?:[-–]|to)\s*\d)",
        rf"(?:\b(?:this|current)\s+){TIME_NOUN}|{TIME_NOUN}\s+\d+\s*(?:[-–]|to)\s*\d+|\bl\d+m\b",
        rf"{_DATES}|\bq[1-4]\b|(?<!\d)20\d\d(?!\d)|\bfy\s*\d+",
    )
    return re.compile("|".join(kinds), re.IGNORECASE)


def find_span(heading: str) -> TimeSpan | None:
    """A rate's unit, such as "per 4 weeks", is none."""
    words = heading.replace("_", " ")
    found = [each for each in _pattern().finditer(words) if not each["rate"]] if words.strip("()") else []
    if not found:
        return None
    # In "4 weeks to 1 March" the length matters, and the date does not.
    first = max(found, key=lambda each: (bool(each["count"]), _length(each) is not None))
    rest = _pattern().sub(lambda each: each["rate"] or " ", words)
    is_counted, is_average = bool(first["count"]), bool(re.search(_AVERAGE, words, re.IGNORECASE))
    return TimeSpan(first[0], _length(first), is_counted, is_counted and not first["past"], is_average, rest)


def without_span(heading: str) -> str:
    span = find_span(heading)
    return span.rest if span else heading


def _length(found: re.Match[str]) -> Period | None:
    count = (found["count"] or "1").lower()
    count = str(_COUNTS.index(count) + 1) if count in _COUNTS else count
    noun = found["counted"] or found["single"] or found["numbered"]
    return period_named(f"{int(count)} {noun}") if noun and count.isdecimal() and int(count) else None
