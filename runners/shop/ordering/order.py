"""Work out this morning's orders, by the rule with which the plan was simulated."""

import datetime
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.schema import schema_for
from runners.io.tables.cells import ReadOptions, Warn, quoted
from runners.io.tables.headers import renamed_in_each
from runners.io.tables.number_text import Numbers
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import Source, open_source, read_options
from runners.shop.calendar import CALENDAR_HEADINGS, NO_CALENDAR, Calendar, read_calendar
from runners.shop.fitting.dates import check_order, is_month, read_dates, split_time
from runners.shop.fitting.labels import listed
from runners.shop.ordering.item_order import ItemOrder, in_words, order_item, orders_on_closed_days
from runners.shop.ordering.matching import match_lots, named, plan_keys
from runners.shop.ordering.plan import StoredPlan, read_plan
from runners.shop.ordering.stock import STOCK_HEADINGS, Key, Stock, read_stock
from runners.shop.simulation.daily_rule import DailyRule

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("item", "store", "arrives", "level", "projected_stock", "order_units", "order_cases", "message")
_NUMBERS = ("level", "projected_stock", "order_units", "order_cases")
#: A plan is made every week, so one whose history ended more days ago than this has missed a turn.
_OLDEST_PLAN = 14
#: The progress bar moves after so many rows, and is shown if it would move more than five times.
_ROWS_A_STEP = 2_000
#: Each bad line has a remark of its own, so only so many kinds of remark are warned of.
_MOST_WARNINGS = 20


@dataclass
class Orders:
    """One morning's orders, and what their reader should know besides."""

    today: datetime.date
    rows: list[ItemOrder] = field(default_factory=list)
    #: The next day on which something is ordered, if any is.
    next_day: datetime.date | None = None
    #: The items that have a remark but perhaps no row, such as those without a plan, by that remark.
    asides: defaultdict[str, list[Key]] = field(default_factory=lambda: defaultdict(list))
    #: The warnings that concern all orders.
    notices: list[str] = field(default_factory=list)

    @property
    def columns(self) -> dict[str, Any]:
        """The table of orders, in which each column is `Numbers` or a list."""
        columns: dict[str, Any] = {name: [getattr(row, name) for row in self.rows] for name in COLUMNS}
        # Rounding keeps 3 cases of 0.1 kg from being 3.0000000000000004.
        return columns | {name: Numbers(np.array(columns[name], float).round(6) + 0.0) for name in _NUMBERS}

    @property
    def unanswered(self) -> int:
        """The number of items that order today, but whose stock is not known."""
        return sum(math.isnan(row.order_units) for row in self.rows)

    @property
    def summary(self) -> str:
        if not self.rows:
            later = f"; the next order is on {in_words(self.next_day)}" if self.next_day else ""
            return f"nothing is ordered on {in_words(self.today)}{later}"
        closed = sum(row.is_closed for row in self.rows)
        counts = {
            "to order": sum(row.order_units > 0 for row in self.rows),
            "with enough stock": sum(row.order_units == 0 for row in self.rows) - closed,
            "due on a closed day": closed,
            "with unknown stock": self.unanswered,
        }
        parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        items = "1 item" if len(self.rows) == 1 else f"{len(self.rows):,} items"
        return f"{items} on {in_words(self.today)}: {parts}"


def order(
    plan: Source,
    *,
    stock: "Source | None" = None,
    date: datetime.date | str | None = None,
    rename: Mapping[str, str] | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    variations: Iterable[Any] | None = None,
    calendar: "Source | None" = None,
) -> "pd.DataFrame":
    """Work out one morning's orders from a shop's plan and a count of the stock.

    A warning names each item for which something was assumed or left out, and says if the plan is old.

    Args:
        plan: What `solve_table` or `batch` gave, as a DataFrame or a file.
        stock: A DataFrame or a file with `item`, `units`, perhaps `store`, and on each line the date when the goods
            expire (`expires`) or come (`arrives`). It may be left out for goods that never last until the next
            delivery.
        date: The morning of the order. The default is today.
        rename: Our name for each heading of yours, such as `{"Qty": "units"}`.
        date_order: "dmy", "mdy" or "ymd", for dates that do not show their order.
        time_unit: The unit of time of a plan that states none.
        variations: Your own variations, if the plan was made with any.
        calendar: A DataFrame or a file of closed days, holidays and promotions, as `fit` takes it.

    Returns:
        A row for each item that orders on that day, with `item`, `store`, `arrives`, `level`, `projected_stock`,
        `order_units`, `order_cases` and `message`. The order is empty where the item's stock is not known.

    Raises:
        InputError: If a file cannot be read, or a cell of the plan is damaged.

    Examples:
        >>> import pandas as pd
        >>> from runners import solve_table
        >>> milk = dict(item="Milk", current_price=2, current_demand=10, c=1, shelf_life=5, lead_time=1)
        >>> plan = solve_table(pd.DataFrame([milk]).assign(delivery_days="Tue Fri", case_size=6))
        >>> stock = pd.DataFrame([dict(item="Milk", units=26, expires="2026-03-06")])
        >>> orders = order(plan, stock=stock, date="2026-03-02")
        >>> orders.projected_stock.item(), orders.order_units.item() % 6
        (16.0, 0.0)
    """
    import pandas as pd

    def warn(message: str) -> None:
        warnings.warn(message, stacklevel=2)

    reading = read_options(rename, time_unit, schema=schema_for(variations))
    orders = run_order(plan, stock, calendar, date, reading, date_order, warn)
    if not orders.rows:
        warn(orders.summary)
    columns = orders.columns
    numbers = {name: columns[name].values for name in _NUMBERS}
    return pd.DataFrame(columns | numbers | {"arrives": pd.to_datetime(columns["arrives"])})


def run_order(
    plan_source: Source,
    stock_source: "Source | None",
    calendar_source: "Source | None",
    day: datetime.date | str | None,
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool = False,
) -> Orders:
    """Read the files, and work out the orders. The options for reading are for the user's files, not the plan."""
    check_order(date_order)
    today = _day_of_order(day, date_order)
    sources = {
        "the stock": (stock_source, replace(options, headings=STOCK_HEADINGS)),
        "the plan": (plan_source, ReadOptions(schema=options.schema)),
        # The name of a sheet is that of the stock's workbook.
        "the calendar": (calendar_source, replace(options, headings=CALENDAR_HEADINGS, sheet=None)),
    }
    with ExitStack() as stack:
        opened = {
            role: open_source(source, role, reading, warn, stack)
            for role, (source, reading) in sources.items()
            if source is not None or role == "the plan"
        }
        tables = dict(zip(opened, renamed_in_each(list(opened.values()), options.rename), strict=True))
        plan = read_plan(tables["the plan"], options, warn)
        stock, calendar = Stock("the stock", {}), NO_CALENDAR
        if "the stock" in tables:
            stores = set(plan.stores) - {""}
            stock = read_stock(tables["the stock"], options, date_order, today, stores, warn)
        if "the calendar" in tables:
            calendar = read_calendar(tables["the calendar"], options, date_order, warn)
    orders = _order_all(plan, stock, calendar, today, progress)
    if stock_source is None and orders.unanswered:
        names = (named((row.item, row.store)) for row in orders.rows if math.isnan(row.order_units))
        raise InputError(
            f"these orders depend on the stock, so give a count of it with --stock: {listed(names)}"
        )
    _warn_of(orders, warn)
    return orders


def _day_of_order(day: datetime.date | str | None, date_order: str | None) -> datetime.date:
    if day is None:
        return datetime.date.today()
    text = split_time(day)[0]
    (today,) = read_dates([text], date_order, "the day of the order")
    if today is None or is_month(text):
        raise InputError(f"the day of the order must be a date such as 2026-03-02, not {quoted(day)}")
    return today


def _order_all(
    plan: StoredPlan, stock: Stock, calendar: Calendar, today: datetime.date, progress: bool
) -> Orders:
    orders, keys, waits = Orders(today), plan_keys(plan, stock), set()
    lots, unknown = match_lots(keys, plan, stock)
    if unknown:
        names = listed(map(named, unknown))
        orders.notices.append(f"{plan.name} has no row for these items of {stock.name}: {names}")
    orders.notices += _describe_age(plan, today)
    calendar.check_names(keys, orders.notices.append)
    if not calendar and any(row.events for row in plan.rows):
        orders.notices.append(
            f"{plan.name} was fitted with a calendar of events; give it here too, with --calendar"
        )
    with progress_bar(len(keys), progress and len(keys) > 5 * _ROWS_A_STEP, "Ordering") as advance:
        for position, (key, (rule, reason, _, events)) in enumerate(zip(keys, plan.rows, strict=True)):
            if position and not position % _ROWS_A_STEP:
                advance(_ROWS_A_STEP)
            if rule is None:
                orders.asides[f"no order, as {reason}"].append(key)
                continue
            outlook = calendar.outlook(*key, today, rule.days_ahead, events) if calendar else None
            for day in orders_on_closed_days(rule, today, outlook) if outlook else ():
                remark = (
                    f"an order is due on {in_words(day)}, which is closed; place it early, with --date {day}"
                )
                orders.asides[remark].append(key)
            waits.add(wait := _days_to_order(rule, today))
            if not wait:
                own_lots = lots.get(position, [])
                orders.rows.append(order_item(key, rule, own_lots, stock.counts_cases, today, outlook))
    orders.next_day = today + datetime.timedelta(min(waits)) if waits else None
    return orders


def _describe_age(plan: StoredPlan, today: datetime.date) -> list[str]:
    """Return a warning if the history behind any of the plan's rules ended long ago."""
    last_dates = [row.last_date for row in plan.rows if row.rule and row.last_date]
    if not last_dates or (age := (today - min(last_dates)).days) <= _OLDEST_PLAN:
        return []
    return [
        f"{plan.name} is {age:,} days old: its sales history ends on {in_words(min(last_dates))}; "
        "run fit and batch again on the latest sales"
    ]


def _days_to_order(rule: DailyRule, today: datetime.date) -> int:
    return next(wait for wait in range(7) if not math.isnan(rule.level_ordered_on(today.weekday() + wait)))


def _warn_of(orders: Orders, warn: Warn) -> None:
    """Give the notices, and then each of the commonest remarks with the items that it concerns."""
    for notice in orders.notices:
        warn(notice)
    for remark, keys in orders.asides.items():
        warn(f"{listed(map(named, keys))}: {remark}")
    doubted = defaultdict(list)
    for row in orders.rows:
        for doubt in row.doubts:
            doubted[doubt].append(named((row.item, row.store)))
    counts = Counter({doubt: len(names) for doubt, names in doubted.items()}).most_common()
    for doubt, _ in counts[:_MOST_WARNINGS]:
        warn(f"{listed(doubted[doubt])}: {doubt}")
    if left := sum(count for _, count in counts[_MOST_WARNINGS:]):
        warn(f"and {left:,} more remarks; see the message column")
