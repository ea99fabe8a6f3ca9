"""From an item's dated lots to its stock by age and its deliveries by day, as the rule takes them."""

import math
from datetime import date

from runners.shop.ordering.stock import Lot
from runners.shop.simulation.daily_rule import DailyRule, OnHand

EXPIRED = "stock that has expired is not counted"
UNDATED = "stock with no date is taken to be of the latest delivery"
OVERDUE = "goods that were due before today are taken to have come on that day"
TOO_LATE = "goods that come after today's order does are not counted"
TOO_FRESH = "stock that expires later than shelf_life allows is taken to have come today"
NEVER_EXPIRES = "the plan has no shelf_life, so stock counts in full until it has expired"


def on_hand_of(lots: list[Lot], rule: DailyRule, today: date, units_each: float) -> tuple[OnHand, list[str]]:
    """With a remark on whatever was assumed or left out. `units_each` is what 1 on a line stands for."""
    shelf_life = rule.shop.shelf_life
    days_of_sale = math.inf if math.isinf(shelf_life) else max(math.ceil(shelf_life - 1e-9), 1)
    stock: list[float] = []
    due = [0.0] * (rule.lead + 1)
    remarks = []
    for units, expires, arrives, _ in lots:
        if not units:
            continue
        if arrives and arrives > today:
            if (wait := (arrives - today).days) <= rule.lead:
                due[wait] += units * units_each
            else:
                remarks.append(TOO_LATE)
            continue
        age, remark = _age(expires, arrives, rule, days_of_sale, today)
        if age >= days_of_sale:
            remarks += [remark, EXPIRED]
            continue
        remarks.append(remark)
        stock += [0.0] * (int(age) + 1 - len(stock))
        stock[int(age)] += units * units_each
    return OnHand(stock, due), list(dict.fromkeys(filter(None, remarks)))


def _age(
    expires: date | None, arrives: date | None, rule: DailyRule, days_of_sale: float, today: date
) -> tuple[float, str]:
    """The days since a lot came, and what is assumed to tell them."""
    if expires and expires < today:
        return math.inf, ""
    if expires and days_of_sale == math.inf:
        return 0, NEVER_EXPIRES
    if expires:
        age = days_of_sale - 1 - (expires - today).days
        return max(age, 0), TOO_FRESH * (age < 0)
    if arrives:
        return (today - arrives).days, OVERDUE * (arrives < today)
    return next(back for back in range(7) if not math.isnan(rule.levels[today.weekday() - back])), UNDATED
