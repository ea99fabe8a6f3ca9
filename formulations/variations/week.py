"""Describe a shop's week: its delivery days, and its demand on each weekday."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from formulations.inputs import Input
from formulations.variation import Finding, Variation
from formulations.variations.shop_row import sells_nothing

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAYS = tuple(name[:3].lower() for name in DAY_NAMES)
LEVELS = tuple(f"level_{day}" for day in DAYS)
WEEKDAY_DEMANDS = tuple(f"demand_{day}" for day in DAYS)
BEST = "best"
_CYCLE_LIMITS = ("min_cycle", "max_cycle", "fixed_cycle")
UNUSED_WEEK = (
    "demand_mon to demand_sun are not used without delivery_days; give that column, or a flag such as "
    '--delivery-days "Mon Wed Fri" or --delivery-days best'
)


def spelled(days: Collection[int]) -> str:
    """Write days, counted from Monday, as `delivery_days` and `chosen_days` spell them."""
    return "daily" if len(days) == 7 else " ".join(DAYS[day].title() for day in sorted(days))


#: Every choice of days, by its spelling.
SCHEDULES = {spelled(days): days for count in range(1, 8) for days in itertools.combinations(range(7), count)}


def delivery_gaps(days: Sequence[int]) -> list[int]:
    """Return the number of days from each of a week's deliveries to the next."""
    return [later - day for day, later in itertools.pairwise([*days, days[0] + 7])]


def covered_days(weights: Sequence[float], days: Sequence[int], shelf_life: float) -> list[float]:
    """Return the demand that each delivery covers until the next, or until it expires, in days of mean demand.

    `weights` are the relative demands of the weekdays, from Monday.
    """
    fortnight = [7 * weight / (sum(weights) or 1) for weight in (*weights, *weights)]
    return [
        sum(fortnight[day : day + int(min(gap, shelf_life))])
        for day, gap in zip(days, delivery_gaps(days), strict=True)
    ]


def expected_sales(row: Mapping[str, Any]) -> list[float]:
    """Return what each weekday's delivery would sell from a stocked shelf, or NaN on a day without a delivery.

    `row` is a line of a plan, with its inputs and its results.

    >>> expected_sales({"demand_rate": 10, "level_mon": 40, "level_thu": 45, "shelf_life": 3})
    [30.0, nan, nan, 30.0, nan, nan, nan]
    """

    def number(name: str, default: float) -> float:
        return default if (cell := row.get(name)) is None or math.isnan(cell) else float(cell)

    sales = [math.nan] * 7
    if days := [day for day, name in enumerate(LEVELS) if not math.isnan(number(name, math.nan))]:
        weights = [number(name, 1.0) for name in WEEKDAY_DEMANDS]
        for day, covered in zip(
            days, covered_days(weights, days, number("shelf_life", math.inf)), strict=True
        ):
            sales[day] = number("demand_rate", math.nan) * covered
    return sales


@dataclass(frozen=True)
class DaysInput(Input):
    """An input that names days of the week, in any usual spelling."""

    @property
    def requirement(self) -> str:
        return "days such as 'Mon Wed Fri' or 'Mon-Sat', or daily, or best"

    def word(self, cell: Any) -> str | None:
        """Return our spelling of the days in a cell, or None if it cannot be read.

        A day is its English name, or at least its first three letters. A range may pass Sunday, as in Sat-Mon.
        """
        text = str(cell).strip().lower()
        if text in ("daily", BEST):
            return text
        days: set[int] = set()
        for part in re.findall(r"[^\s,;/+&]+", re.sub(r"\s*[-‐-―]\s*", "-", text)):
            ends = [_day_number(name) for name in part.split("-")]
            if len(ends) > 2 or -1 in ends:
                return None
            days.update((ends[0] + later) % 7 for later in range(1 + (ends[-1] - ends[0]) % 7))
        return spelled(days) or None


def _day_number(text: str) -> int:
    """Return the day that `text` names, counted from Monday, or -1 if it names none."""
    days = (day for day, name in enumerate(DAY_NAMES) if len(text) >= 3 and name.lower().startswith(text))
    return next(days, -1)


def allows_cycle(values: Any, cycle: Any) -> Any:
    """Tell whether a mean time between deliveries keeps the limits on the cycle. A fixed cycle may be rounded."""
    low, high, fixed = (values[name] / cycle for name in _CYCLE_LIMITS)
    return ~((low > 1 + 1e-9) | (high < 1 - 1e-9) | (abs(fixed - 1) > 1e-3))


class Week(Variation):
    """Deliveries come on given days of the week, and time is counted in days.

    The model sees only the mean time between deliveries. The simulation follows the days themselves.

    >>> from formulations import Item
    >>> from runners import solve
    >>> milk = Item(current_price=1.3, current_demand=40, c=0.8, h=0.01, shelf_life=5)
    >>> solve(milk, delivery_days="Mon Thu").cycle_length
    3.5
    """

    inputs = [
        DaysInput(
            "delivery_days",
            meaning="days on which deliveries come, such as 'Mon Wed Fri', Mon-Sat, daily, or best",
            choices=(*SCHEDULES, BEST),
        ),
        *(
            Input(name, meaning=f"{day}'s demand beside the other days'; 0 if closed", optional=True)
            for name, day in zip(WEEKDAY_DEMANDS, DAY_NAMES, strict=True)
        ),
    ]

    def applies(self, values: Any) -> Any:
        return values.given("delivery_days") & ~sells_nothing(values)

    def columns(self, given: Collection[str]) -> Sequence[str]:
        return [*LEVELS, "chosen_days"] if "delivery_days" in given else []

    def fill(self, values: Any) -> Mapping[str, Any]:
        import numpy as np

        cycle = _mean_cycles(values)
        is_named, is_free = ~np.isnan(cycle), np.isnan(cycle) & ~values.given("fixed_cycle")
        by_dispersion = values.given("dispersion") | ~values.typed.given("demand_sd")
        return {
            "fixed_cycle": np.where(is_named, cycle, values["fixed_cycle"]),
            "min_cycle": np.where(is_free, np.fmax(values["min_cycle"], 1), np.nan),
            "max_cycle": np.where(is_free, np.fmin(values["max_cycle"], 7), np.nan),
            "cycle_step": math.nan,
            "dispersion": np.where(by_dispersion, values.otherwise("dispersion", 1.0), np.nan),
            "demand_sd": np.where(by_dispersion, np.nan, values["demand_sd"]),
        }

    def check(self, values: Any) -> Iterable[Finding]:
        import numpy as np

        weekly, typed = self.applies(values), values.typed
        yield (
            weekly & (values["demand_sd"] == 0),
            "delivery_days needs demand that varies, so demand_sd above 0",
        )
        for name, least, words in (("lead_time", 0, "days"), ("shelf_life", 1, "days, 1 or more,")):
            yield (
                weekly & ((values[name] % 1 > 0) | (values[name] < least)),
                f"{name} must be a whole number of {words} with delivery_days",
            )
        yield (
            weekly & np.all([values[name] == 0 for name in WEEKDAY_DEMANDS], axis=0),
            "demand_mon to demand_sun are all 0, so the week has no demand; give the days that are open",
        )
        yield (
            weekly & (abs(1 / typed["cycle_step"] - np.round(1 / typed["cycle_step"])) > 1e-9),
            "cycle_step cannot be combined with delivery_days, which sets the time between deliveries",
        )
        cycle = _mean_cycles(values)
        any_count = np.any([allows_cycle(typed, 7 / count) for count in range(1, 8)], axis=0)
        is_allowed = np.where(np.isnan(cycle), any_count, allows_cycle(typed, cycle))
        for name in _CYCLE_LIMITS:
            yield (
                weekly & ~is_allowed & typed.given(name),
                f"{name} does not go with delivery_days, whose mean cycle is 7 over the number of deliveries",
            )


def unused_by_plan(typed: Any) -> Iterable[Finding]:
    """Yield the rows with an input that only the other kind of shop uses: one with a week, or one without.

    `fit` writes the inputs of both kinds, so a table says this once, and not in each row's message.
    """
    weekly, has_both = typed.given("delivery_days"), typed.given("demand_sd") & typed.given("dispersion")
    variance = "the variance of demand comes from"
    yield ~weekly & typed.given(*WEEKDAY_DEMANDS), UNUSED_WEEK
    yield has_both & ~weekly, f"{variance} demand_sd; dispersion is for rows with delivery_days"
    yield has_both & weekly, f"{variance} dispersion; demand_sd is for rows without delivery_days"


def _mean_cycles(values: Any) -> Any:
    """Return each row's mean time between deliveries, which is NaN unless its days are named."""
    import numpy as np

    return np.array(
        [7 / len(SCHEDULES[days]) if days in SCHEDULES else np.nan for days in values["delivery_days"]]
    )
