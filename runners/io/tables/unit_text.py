"""Reading what a heading says of its unit, as in `Shelf life (hours)`, `Cost per case` or `Sales last 4 weeks`."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.number_text import CURRENCY

#: Each unit of time: its length in days, its spellings, and the adjectives that mean "per" it.
_TIMES = {
    "second": (Fraction(1, 86_400), "seconds? secs?", ""),
    "minute": (Fraction(1, 1_440), "minutes? mins minuten minutos?", ""),
    "hour": (Fraction(1, 24), "hours? hrs? h stunden? std heures? horas?", "hourly"),
    "day": (Fraction(1), "days? d tage? tagen jours? d[ií]as? giorn[oi] dag dagen", "daily"),
    "week": (Fraction(7), "weeks? wks? w wochen? semaines? semanas? settiman[ae] weken", "weekly"),
    "fortnight": (Fraction(14), "fortnights?", "fortnightly"),
    "month": (Fraction(365, 12), "months? mos? mths? monate? mois mes meses", "monthly"),
    "quarter": (Fraction(365, 4), "quarters? qtrs?", "quarterly"),
    "year": (Fraction(365), r"years? yrs? y annum jahre? ans? années? años? jaar", r"yearly annual annually p\.a"),
}  # fmt: skip
#: Ways to count goods. Those of `BULK` hold several units, unless the item is sold by them.
BULK = {
    "case": "cases? cs", "carton": "cartons? ctns?", "crate": "crates?", "box": "box boxes", "tray": "trays?",
    "pack": "packs?", "pallet": "pallets?", "dozen": "dozens? doz",
}  # fmt: skip
_WEIGHTS = {"kg": "kgs? kilos? kilograms?", "gram": "g grams?", "tonne": "tonnes? tons?", "lb": "lbs?"}
_GOODS = {"unit": "units? pcs? pieces? each ea items?"} | BULK | _WEIGHTS
_SCALES = {"cents": "cents? ct pence ¢", "thousands": "thousands? 000s? k", "millions": "millions?"}


def any_word(*spellings: str) -> str:
    """Return a pattern for any of these spellings, separated by spaces, as a whole word."""
    return rf"(?<![^\W\d])(?:{'|'.join(' '.join(spellings).split())})(?![^\W\d])"


_ADJECTIVE = any_word(*(adjectives for _, _, adjectives in _TIMES.values()))
TIME_NOUN = any_word(*(nouns for _, nouns, _ in _TIMES.values()))
_NOUN = f"(?:{TIME_NOUN}|{any_word('min s')})"
_MONEY = re.compile(rf"{CURRENCY}|{any_word('money value dollars? euros? currency')}", re.IGNORECASE)
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|（([^（）]*)）")
_MARKS = re.compile(r"[*:\u200b\ufeff]")
_PER = r"(?:\b(?:per|in|a|pro|par|por)\s+|/\s*)"
_PHRASE = re.compile(
    rf"{_ADJECTIVE}|{_PER}(?:\d+\s*)?{_NOUN}|{_PER}{any_word(*BULK.values(), *_WEIGHTS.values())}"
    rf"|^(?:days|hours|weeks)(?=\s)"
    rf"|(?<=\w\s){any_word('hours days weeks months years cases pallets kg')}\s*$|%|\bper ?cent\b|\bpct\b|[$£€¥]",
    re.IGNORECASE,
)
#: "Last year" and "week 12" say when, not in what unit.
_DATE = re.compile(rf"\b(?:last|this|next|previous|prior|current)\s+{_NOUN}|{_NOUN}\s+\d+\b")
_SHARE = re.compile(r"(?<!\d)(?<!\d )(?:%|\bper ?cent\b|\bpct\b)")
#: The words of a stretch of time, as in "average of the last four weeks".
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
class Period:
    """A unit of time."""

    name: str
    days: Fraction


@dataclass(frozen=True)
class StatedUnit:
    """What a heading says of its column's unit."""

    period: Period | None = None
    #: A key of `BULK`, a weight, or "unit".
    goods: str | None = None
    is_money: bool = False
    #: "cents", "thousands" or "millions".
    scale: str | None = None
    is_share: bool = False
    #: Whether every word was understood, so that the text is a unit and not a remark.
    is_complete: bool = False
    #: Whether `period` is the stretch that a total covers, such as the last 4 weeks, and not a unit.
    is_span: bool = False

    @property
    def is_stated(self) -> bool:
        """Whether the heading says anything of a unit."""
        return bool(self.period or self.goods or self.is_money or self.scale or self.is_share)


def bare_spelling(heading: str) -> str:
    """Return a heading in plain spelling, without what stands in brackets."""
    return plain_spelling(_MARKS.sub("", _BRACKETS.sub("", heading)))


def without_unit(heading: str) -> str:
    """Return a heading's `bare_spelling` without words such as "weekly" and "per case"."""
    return plain_spelling(_PHRASE.sub("", _outside_brackets(heading)))


def _outside_brackets(heading: str) -> str:
    return _MARKS.sub("", _BRACKETS.sub("", heading)).replace("_", " ")


def bracketed(heading: str) -> str:
    """Return all that stands in brackets in a heading."""
    return " ".join("".join(groups).strip() for groups in _BRACKETS.findall(heading)).strip()


def unit_text(heading: str) -> str:
    """Return all that a heading says of its unit, in brackets or in words."""
    return " ".join([bracketed(heading), *_PHRASE.findall(_outside_brackets(heading))]).strip()


def read_unit(text: str) -> StatedUnit:
    """Read a text such as `$/unit/day`. Whether time multiplies or divides is left to the input's dimension."""
    if not text:
        return StatedUnit(is_complete=True)  # This saves compiling the patterns below.
    rest = _DATE.sub("remark", unicodedata.normalize("NFKC", text).lower().replace("_", " "))

    def take(pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        nonlocal rest
        found = re.search(pattern, rest)
        rest = re.sub(pattern, " ", rest)
        return found

    def first_of(table: dict[str, str]) -> str | None:
        return next(iter([name for name, spellings in table.items() if take(any_word(spellings))]), None)

    is_share = bool(take(_SHARE))
    periods = []
    for name, (days, nouns, adjectives) in _TIMES.items():
        # Alone, "min" may be a minimum and "s" a plural.
        short = {"minute": "min", "second": "s"}.get(name)
        pattern = any_word(nouns, adjectives) + (rf"|(?:^|{_PER}){short}$" if short else "")
        if found := take(rf"(?:(?<![\d.,^-])([1-9]\d{{0,2}})[\s-]*)?(?:{pattern})"):
            count = int(found[1] or 1)
            periods.append(Period(name if count == 1 else f"{count} {name}s", days * count))
    goods, scale, is_money = first_of(_GOODS), first_of(_SCALES), bool(take(_MONEY))
    take(any_word("per in a of pro par por sqrt"))
    is_complete = not re.search(r"[^\W\d]", rest)
    return StatedUnit(periods[0] if periods else None, goods, is_money, scale, is_share, is_complete)


def period_named(text: str) -> Period:
    """Return the unit of time that a text such as "day" names, or raise InputError."""
    unit = read_unit(str(text))
    if unit.period is None or unit != StatedUnit(unit.period, is_complete=True):
        raise InputError(f"the time unit must be one of {', '.join(_TIMES)}, not {str(text)[:60]!r}")
    return unit.period


@dataclass(frozen=True)
class TimeSpan:
    """A stretch of time that a heading names, as in `Sales last 4 weeks`, `28-day sales` or `Sales March`."""

    #: The words that name it.
    text: str
    #: Its length, if the heading tells.
    period: Period | None
    #: Whether it is a number of days, weeks or the like.
    is_counted: bool
    #: Whether it is only that, without a word such as "last".
    is_bare: bool
    #: Whether the heading speaks of an average, so that the numbers are not totals.
    is_average: bool
    #: The heading without it.
    rest: str


@cache
def _span_pattern() -> re.Pattern[str]:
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
    """Return the stretch of time that a heading names, or None. A rate's unit, such as "per 4 weeks", is not one."""
    words = heading.replace("_", " ")
    found = (
        [each for each in _span_pattern().finditer(words) if not each["rate"]] if words.strip("()") else []
    )
    if not found:
        return None
    # In "4 weeks to 1 March" the length matters, and the date does not.
    first = max(found, key=lambda each: (bool(each["count"]), _length(each) is not None))
    rest = _span_pattern().sub(lambda each: each["rate"] or " ", words)
    is_counted, is_average = bool(first["count"]), bool(re.search(_AVERAGE, words, re.IGNORECASE))
    return TimeSpan(first[0], _length(first), is_counted, is_counted and not first["past"], is_average, rest)


def without_span(heading: str) -> str:
    """Return a heading without the stretch of time that it names."""
    span = find_span(heading)
    return span.rest if span else heading


def _length(found: re.Match[str]) -> Period | None:
    """Return how long the matched stretch is, if the heading tells."""
    count = (found["count"] or "1").lower()
    count = str(_COUNTS.index(count) + 1) if count in _COUNTS else count
    noun = found["counted"] or found["single"] or found["numbered"]
    return period_named(f"{int(count)} {noun}") if noun and count.isdecimal() and int(count) else None
