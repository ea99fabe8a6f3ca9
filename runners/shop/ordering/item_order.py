"""Work out one item's order from its counted lots and the calendar, and say what had to be assumed."""

import math
from datetime import date, timedelta
from typing import NamedTuple

from runners.shop.calendar import Outlook
from runners.shop.ordering.stock import Lot
from runners.shop.simulation.daily_rule import AgedDelivery, DailyRule, MorningOrder, OnHand

EXPIRED = "stock that has expired is not counted"
EXPIRES_ON_THE_WAY = "goods that expire before they come are not counted"
UNDATED = "stock with no date is taken to be of the latest delivery"
OVERDUE = "goods that were due before today are taken to have come on that day"
TOO_LATE = "goods that come after today's order does are not counted"
TOO_FRESH = "stock that expires later than shelf_life allows is taken to be fresh"
NEVER_EXPIRES = "the plan has no shelf_life, so stock counts in full until it has expired"
NOT_COUNTED = "no order, as the stock has no line for it; give one with 0 units for an empty shelf"
NO_CASE_SIZE = "the stock counts cases and the plan has no case_size"
NO_DAYS = "the plan has no delivery_days, so place this order only if its cycle has come round"


class ItemOrder(NamedTuple):
    """One row of the orders. The amounts are NaN where they are not known."""

    item: str
    store: str
    arrives: date
    level: float
    projected_stock: float
    order_units: float
    order_cases: float
    #: What was assumed or left out, of which the user is warned.
    doubts: list[str]
    #: What the calendar did to the order.
    notes: list[str]
    is_closed: bool

    @property
    def message(self) -> str:
        return "; ".join([*self.notes, *self.doubts])


def in_words(day: date) -> str:
    """Write a date as, for example, Monday 2 March 2026."""
    return f"{day:%A} {day.day} {day:%B %Y}"


def order_item(
    key: tuple[str, str], rule: DailyRule, lots: list[Lot], counts_cases: bool, today: date, outlook: Outlook | None
) -> ItemOrder:  # fmt: skip
    """Work out the order of an item and store that orders today. `outlook` starts today."""
    weekday, arrives = today.weekday(), today + timedelta(rule.lead)
    factors = outlook.factors if outlook else None
    case_size = float(rule.shop.inputs.get("case_size", math.nan))
    if factors is not None and factors[rule.lead] == 0:
        note = f"no order, as the calendar says closed on {in_words(arrives)}, so nothing is delivered"
        return ItemOrder(*key, arrives, 0.0, math.nan, 0.0, 0.0 / case_size, [], [note], is_closed=True)

    on_hand, doubts = _count(lots, rule, today, case_size if counts_cases else 1.0)
    if on_hand is None:
        amounts = MorningOrder(rule.level(weekday, factors), math.nan, math.nan)
    else:
        amounts = _rounded_for_reading(rule.order(weekday, on_hand, factors), rule)
        doubts += [] if rule.plan.days else [NO_DAYS]
    notes = []
    if outlook:
        days = rule.days_that_matter(weekday, factors)
        unknown_events = outlook.unstated_days.keys() - outlook.estimates.keys()
        if any(outlook.unstated_days[event][days.start : days.stop].any() for event in unknown_events):
            doubts += outlook.remarks(days)
        else:
            notes = outlook.remarks(days)
    return ItemOrder(*key, arrives, *amounts, amounts.units / case_size, doubts, notes, is_closed=False)


def orders_on_closed_days(rule: DailyRule, today: date, outlook: Outlook) -> list[date]:
    """List the days of a closure that starts tomorrow on which an order must be placed for an open day."""
    factors, days = outlook.factors, []
    for later in range(1, len(factors) - rule.lead):
        if factors[later] > 0:
            break
        if factors[later + rule.lead] > 0 and not math.isnan(rule.level_ordered_on(today.weekday() + later)):
            days.append(today + timedelta(later))
    return days


def _rounded_for_reading(amounts: MorningOrder | None, rule: DailyRule) -> MorningOrder:
    """Round to two decimals, or more for a level below 1. An order in cases or whole units is round already."""
    assert amounts, "only an item that orders today is asked for its order"
    decimals = max(2, 2 - math.floor(math.log10(amounts.level or 1)))
    units = amounts.units if rule.shop.case_size else round(amounts.units, decimals)
    return MorningOrder(amounts.level, round(amounts.projected_stock, decimals), units)


def _count(
    lots: list[Lot], rule: DailyRule, today: date, units_each: float
) -> tuple[OnHand | None, list[str]]:
    """Return an item's goods, or None if they are not known, with a remark on each thing that was assumed.

    `units_each` is what 1 on a line of the stock stands for, and is NaN for cases of an unknown size.
    """
    is_standing = rule.is_standing_order(today.weekday())
    if not lots and not is_standing:
        return None, [NOT_COUNTED]
    remarks, readable = [], []
    for lot in lots:
        fault = f"it cannot read {lot.fault}" if lot.fault else NO_CASE_SIZE if math.isnan(units_each) else ""
        if not fault:
            readable.append(lot)
        elif is_standing and not lot.is_on_order:
            remarks.append(
                f"{fault}, which does not matter, as today's stock expires before this order comes"
            )
        else:
            return None, [f"no order, as {fault}"]
    on_hand, assumed = _on_hand(readable, rule, today, units_each)
    return on_hand, list(dict.fromkeys(filter(None, [*remarks, *assumed])))


def _on_hand(lots: list[Lot], rule: DailyRule, today: date, units_each: float) -> tuple[OnHand, list[str]]:
    """Sort dated lots into the stock by age and the deliveries by day, with remarks that may be empty."""
    shelf_life = rule.shop.shelf_life
    days_of_sale = math.inf if math.isinf(shelf_life) else max(math.ceil(shelf_life - 1e-9), 1)
    stock: list[float] = []
    due, due_aged, remarks = [0.0] * (rule.lead + 1), [], []
    for lot in lots:
        if not (units := lot.units * units_each):
            continue
        remarks.append(lot.remark)
        days_until = max((lot.arrives - today).days, 0) if lot.arrives else 0
        if days_until > rule.lead:
            remarks.append(TOO_LATE)
            continue
        age, remark = _age_on(today + timedelta(days_until), lot, rule, days_of_sale)
        remarks.append(remark)
        if age >= days_of_sale:
            remarks.append(EXPIRES_ON_THE_WAY if days_until else EXPIRED)
        elif days_until and age:
            due_aged.append(AgedDelivery(days_until, int(age), units))
        elif days_until:
            due[days_until] += units
        else:
            stock += [0.0] * (int(age) + 1 - len(stock))
            stock[int(age)] += units
    return OnHand(stock, due, due_aged=due_aged), remarks


def _age_on(day: date, lot: Lot, rule: DailyRule, days_of_sale: float) -> tuple[float, str]:
    """Return how many days of its shelf life a lot has used up by this day, and what was assumed to tell that."""
    if lot.expires and lot.expires < day:
        return math.inf, ""
    if lot.expires and days_of_sale == math.inf:
        return 0, "" if lot.expires == date.max else NEVER_EXPIRES
    if lot.expires:
        age = days_of_sale - 1 - (lot.expires - day).days
        return (0, TOO_FRESH) if age < 0 else (age, "")
    if lot.arrives:
        return (day - lot.arrives).days, OVERDUE if lot.arrives < day else ""
    return next(back for back in range(7) if not math.isnan(rule.levels[day.weekday() - back])), UNDATED
