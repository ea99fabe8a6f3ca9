"""`order`: this morning's orders, by the rule that the plan was simulated with."""

import datetime
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.schema import schema_for
from runners.io.tables.cells import ReadOptions, Warn, quoted
from runners.io.tables.number_text import Numbers
from runners.io.tables.progress import progress_bar
from runners.io.tables.renaming import renamed_in_each
from runners.io.tables.sources import Source, open_source, read_options
from runners.shop.fitting.dates import check_order, read_dates, split_time
from runners.shop.fitting.labels import listed
from runners.shop.ordering.matching import match, named, plan_keys
from runners.shop.ordering.on_hand import on_hand_of
from runners.shop.ordering.plan import StoredPlan, read_plan
from runners.shop.ordering.stock import STOCK_HEADINGS, Lot, Stock, read_stock
from runners.shop.simulation.daily_rule import DailyRule, MorningOrder

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("item", "store", "arrives", "level", "projected_stock", "order_units", "order_cases", "message")
_NUMBERS = ("level", "projected_stock", "order_units", "order_cases")
NOT_COUNTED = "no order, as the stock has no line for it; give one with 0 units for an empty shelf"
NO_DAYS = "the plan has no delivery_days, so place this order only if its cycle has come round"
_ROWS_A_STEP = 2_000


@dataclass(frozen=True)
class Orders:
    today: datetime.date
    #: Each is `Numbers` or a list.
    columns: dict[str, Any]
    #: The next day on which something is ordered, if any is.
    next_day: datetime.date | None

    @property
    def unanswered(self) -> int:
        """The items that order today, but whose stock is not known."""
        return int(np.isnan(self.columns["order_units"].values).sum())

    @property
    def summary(self) -> str:
        units = self.columns["order_units"].values
        if not len(units):
            later = f"; the next order is on {_in_words(self.next_day)}" if self.next_day else ""
            return f"nothing is ordered on {_in_words(self.today)}{later}"
        counts = {
            "to order": (units > 0).sum(),
            "with enough stock": (units == 0).sum(),
            "with unknown stock": self.unanswered,
        }
        parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        return f"{len(units):,} {'item' if len(units) == 1 else 'items'} on {_in_words(self.today)}: {parts}"


def order(
    plan: Source,
    *,
    stock: Source,
    date: datetime.date | str | None = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    variations: Iterable[Any] | None = None,
) -> "pd.DataFrame":
    """A row for each item that orders on `date`, or else today (docs/reference/order.md).

    `plan` is what `solve_table` or `batch` gave, and `stock` has `item`, perhaps `store`, `units`, and on each
    line `expires` or `arrives`. Both are frames or files. An item whose stock is not known has an empty order.
    `date_order` is "dmy", "mdy" or "ymd", for dates that do not show it. `time_unit` is that of a plan which
    states none, and `variations` are the user's own that it was made with.

    Each of these cases gets a warning that names the items:
    - An item that the plan lacks, or has no level for, is not ordered.
    - Stock that has expired, or is due after today's order arrives, is not counted.
    - A line without a date is taken to be of the latest delivery.
    - Goods that were due before today are taken to have come on that day.
    """
    import pandas as pd

    def warn(message: str) -> None:
        warnings.warn(message, stacklevel=2)

    reading = read_options(rename, time_unit, schema=schema_for(variations))
    orders = run_order(plan, stock, date, reading, date_order, warn)
    if not orders.columns["item"]:
        warn(orders.summary)
    numbers = {name: orders.columns[name].values for name in _NUMBERS}
    return pd.DataFrame(orders.columns | numbers | {"arrives": pd.to_datetime(orders.columns["arrives"])})


def run_order(
    plan_source: Source,
    stock_source: Source,
    day: datetime.date | str | None,
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool = False,
) -> Orders:
    """The options for reading a file are for the stock, since we wrote the plan."""
    check_order(date_order)
    today = _today(day, date_order)
    with ExitStack() as stack:
        tables = [
            open_source(stock_source, "the stock", replace(options, headings=STOCK_HEADINGS), warn, stack),
            open_source(plan_source, "the plan", ReadOptions(schema=options.schema), warn, stack),
        ]
        stock_table, plan_table = renamed_in_each(tables, options.rename)
        stock = read_stock(stock_table, options, date_order, warn)
        plan = read_plan(plan_table, options, warn)
    return _orders(plan, stock, today, warn, progress)


def _today(day: datetime.date | str | None, date_order: str | None) -> datetime.date:
    if day is None:
        return datetime.date.today()
    text = split_time(day)[0]
    (found,) = read_dates([text], date_order, "the day of the order")
    # The reader of dates takes a month, such as 2026-03, for its first day.
    if found is None or (
        found.day == 1 and len(re.findall(r"\d{1,4}|[^\W\d]+", text)) < 3 and not text.isdigit()
    ):
        raise InputError(f"the day of the order must be a date such as 2026-03-02, not {quoted(day)}")
    return found


def _orders(plan: StoredPlan, stock: Stock, today: datetime.date, warn: Warn, progress: bool) -> Orders:
    keys = plan_keys(plan, stock)
    lots, unknown = match(keys, plan, stock)
    if unknown:
        warn(f"{plan.name} has no row for these items of {stock.name}: {listed(map(named, unknown))}")
    remarked: defaultdict[str, list[str]] = defaultdict(list)
    rows, waits = [], set()
    with progress_bar(len(keys), progress and len(keys) > 5 * _ROWS_A_STEP, "Ordering") as advance:
        for row, (key, rule) in enumerate(zip(keys, plan.rules, strict=True)):
            if row and not row % _ROWS_A_STEP:
                advance(_ROWS_A_STEP)
            if rule is None:
                remarked[f"no order, as {plan.reasons[row]}"].append(named(key))
                continue
            waits.add(wait := _days_to_order(rule, today))
            if wait:
                continue
            found, remarks = _order_of(rule, lots.get(row, []), stock.counts_cases, today)
            for remark in remarks:
                remarked[remark].append(named(key))
            arrives = today + datetime.timedelta(rule.lead)
            rows.append((*key, arrives, *found, found.units / _case_size(rule), "; ".join(remarks)))
    _warn_of(remarked, warn)
    columns: dict[str, Any] = {name: [row[at] for row in rows] for at, name in enumerate(COLUMNS)}
    # Rounded, so that 3 cases of 0.1 kg are not 3.0000000000000004.
    columns |= {name: Numbers(np.array(columns[name], float).round(6) + 0.0) for name in _NUMBERS}
    return Orders(today, columns, today + datetime.timedelta(min(waits)) if waits else None)


def _case_size(rule: DailyRule) -> float:
    """NaN where the plan gives none."""
    return float(rule.shop.inputs.get("case_size", math.nan))


def _days_to_order(rule: DailyRule, today: datetime.date) -> int:
    return next(wait for wait in range(7) if not math.isnan(rule.level_ordered_on(today.weekday() + wait)))


def _order_of(
    rule: DailyRule, lots: list[Lot], counts_cases: bool, today: datetime.date
) -> tuple[MorningOrder, list[str]]:
    units_each = _case_size(rule) if counts_cases else 1.0
    if obstacle := _obstacle(lots, units_each):
        return MorningOrder(rule.level_ordered_on(today.weekday()), math.nan, math.nan), [obstacle]
    on_hand, remarks = on_hand_of(lots, rule, today, units_each)
    found = rule.order(today.weekday(), on_hand)
    assert found
    return _for_reading(found, rule), remarks if rule.plan.days else [*remarks, NO_DAYS]


def _obstacle(lots: list[Lot], units_each: float) -> str | None:
    """Why the stock of an item is not known."""
    if not lots:
        return NOT_COUNTED
    if fault := next((lot.fault for lot in lots if lot.fault), None):
        return f"no order, as it cannot read {fault}"
    return (
        "no order, as the stock counts cases and the plan has no case_size"
        if math.isnan(units_each)
        else None
    )


def _for_reading(found: MorningOrder, rule: DailyRule) -> MorningOrder:
    """To two decimals, or more for a level below 1. An order in cases or whole units is round already."""
    decimals = max(2, 2 - math.floor(math.log10(found.level or 1)))
    units = found.units if rule.shop.case_size else round(found.units, decimals)
    return MorningOrder(found.level, round(found.projected_stock, decimals), units)


def _warn_of(remarked: Mapping[str, list[str]], warn: Warn, most: int = 20) -> None:
    """Each bad line has a remark of its own, so there may be very many."""
    commonest = sorted(remarked, key=lambda remark: -len(remarked[remark]))
    for remark in commonest[:most]:
        warn(f"{listed(remarked[remark])}: {remark}")
    if left := sum(len(remarked[remark]) for remark in commonest[most:]):
        warn(f"and {left:,} more remarks; see the message column")


def _in_words(day: datetime.date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"
