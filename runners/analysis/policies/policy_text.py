"""What to do, in plain words."""

import itertools

from formulations import InputError
from formulations.columns import Items
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import ASSUMED_ZERO, AT_CURRENT_PRICE
from formulations.variations.week import LEVELS
from runners.analysis.pages.wording import amount, money, number, percent, price, span, units_of_time
from runners.analysis.policies.policy import is_price_held, is_shop, policy_of
from runners.analysis.policies.reordering import reorder
from runners.io.tables.needs import SHOP_ROWS, assumptions
from runners.results import CHOSEN_DAYS, Result
from runners.shop.pages.week_text import week_lines

#: These have sentences of their own.
_WORDED = (
    "order_up_to",
    "safety_stock",
    "running_cost",
    "global_gap",
    "profit_error",
    CHOSEN_DAYS,
    *LEVELS,
    AT_CURRENT_PRICE,
)


def policy_lines(result: Result, time_unit: str | None = None) -> list[str]:
    items = Items.from_item(result.item)
    lines = _shop(result, time_unit) if is_shop(items.formulation) else _steady(result, items, time_unit)
    return [*lines, *_added(result, time_unit), *_gain(result)]


def assumed_lines(result: Result) -> list[str]:
    assumed = assumptions(as_columns(result.item.to_dict()), schema_for(result.item.variations))
    zeros = ", ".join(name for name in assumed if name in ASSUMED_ZERO)
    others = [text for text in assumed if text not in (*ASSUMED_ZERO, SHOP_ROWS)]
    return [f"Assumed: {'; '.join([f'0 for {zeros}'] * bool(zeros) + others)}."] if zeros or others else []


def _steady(result: Result, items: Items, time_unit: str | None) -> list[str]:
    verb, supply = (
        ("Make", "run") if result.added.get("production_time") is not None else ("Order", "delivery")
    )
    every = units_of_time(number(result.cycle_length), time_unit)
    shelf = f"The shelf empties just as the next {supply} {'starts' if supply == 'run' else 'arrives'}."
    if result.stockout_time != result.cycle_length:
        after = f"{number(result.max_backlog)} units then wait" if result.max_backlog else "nobody then waits"
        shelf = f"The shelf empties at {number(result.stockout_time)}; {after} for the next {supply}."
    # The fill rate is a share of time, which is one of demand only while demand is even.
    served = f"{result.fill_rate:.1%} of demand is met from the shelf"
    if items.formulation.replaces("course", "display"):
        served = f"The shelf is stocked {result.fill_rate:.1%} of the time"
    return [
        f"Charge {number(result.price)}. " * (result.price is not None)
        + f"{verb} {number(result.order_quantity)} units every {every}.",
        *_when_to_order(result, time_unit),
        shelf,
        f"{served}, and {result.waste_share:.1%} of each order spoils.",
    ]


def _when_to_order(result: Result, time_unit: str | None) -> list[str]:
    lead = result.item.lead_time
    if not lead:
        return []
    ahead = f"Place each order {units_of_time(f'{lead:.10g}', time_unit)} before it is due"
    try:
        moment = reorder(result.item, policy_of(result) or {})
    except InputError:
        return [f"{ahead}."]
    stock = moment.net_stock if abs(moment.net_stock) > 1e-9 * (result.order_quantity or 0) else 0
    state = f"{number(stock)} units are left" if stock > 0 else f"{number(-stock)} units are backlogged"
    on_order = f"{moment.on_order} earlier {'order is' if moment.on_order == 1 else 'orders are'} on the way"
    return [
        f"{ahead}: {number(moment.time)} after a delivery, when {state if stock else 'the shelf is empty'}"
        + (f" and {on_order}." if moment.on_order else ".")
    ]


def _shop(result: Result, time_unit: str | None) -> list[str]:
    item, safety = result.item, result.safety_stock
    served, wasted = percent(result.fill_rate), percent(result.waste_share)
    outcome = f"On average, {served} of demand is met from the shelf, and {wasted} of the goods go to waste."
    charge = "" if result.price is None else f"Charge {price(result.price)}. "
    if charge and (is_price_held(item) or result.price == item.current_price):
        charge = charge.replace("Charge", "Keep the price at")
    if result.order_up_to is None:
        first, *rest = week_lines(result)
        return [charge + first, *rest, outcome]
    every = units_of_time(span(result.cycle_length or 0), time_unit).removeprefix("1 ")
    counted = ["what is on the shelf", *["what is on its way"] * bool(item.lead_time)]
    waiting = ", less what customers are waiting for" * bool(result.max_backlog)
    cushion = f"Of the level, {amount(safety)} units are safety stock."
    if safety < 0:
        cushion = f"There is no safety stock: the level is {amount(-safety)} units short of mean demand."
    lines = [
        f"{charge}Every {every}, order up to {amount(result.order_up_to)} units.",
        f"Count {' and '.join(counted)}{waiting}, and order the rest"
        + (f", to the nearest case of {item.case_size:.10g}." if item.case_size else "."),
        f"That is about {amount(result.order_quantity or 0)} units an order. {cushion}",
    ]
    if item.lead_time:
        lines.append(f"Each order arrives {units_of_time(span(item.lead_time), time_unit)} later.")
    return [*lines, outcome]


def _added(result: Result, time_unit: str | None) -> list[str]:
    added = {name: value for name, value in result.added.items() if name not in _WORDED and value is not None}
    later_prices = []
    for count in itertools.takewhile(lambda count: f"price_{count}_from" in added, itertools.count(2)):
        start, charged = added.pop(f"price_{count}_from"), added.pop(f"price_{count}")
        when = (
            f"From {number(start)} after each delivery"
            if start
            else "That price is for those who wait. On the shelf"
        )
        later_prices.append(f"{when}, charge {number(charged)}.")
    sentences = {
        "rented_stock": lambda stock: (
            f"Of each delivery, {number(stock)} units go to the rented warehouse"
            if stock
            else "Rent no warehouse"
        ),
        "rented_until": lambda time: f"Sell from the rented warehouse first, until {number(time)}",
        "production_time": lambda time: f"Each run lasts {units_of_time(number(time), time_unit)}",
        "promotion_lift": lambda lift: (
            f"Promote it, to raise demand by {lift:.1%}" if lift else "Do not promote it"
        ),
        "preservation_spend": lambda spend: (
            f"Spend {number(spend)} per unit of time on preservation"
            if spend
            else "Spend nothing on preservation"
        ),
        "unit_cost_paid": lambda cost: (
            f"The order earns {'a' if cost < result.item.c else 'no'} discount: each unit costs {number(cost)}"
        ),
    }
    if not added.get("rented_stock"):
        added.pop("rented_until", None)
    return later_prices + [
        f"{sentences[name](value)}." if name in sentences else f"{name} is {number(value)}."
        for name, value in added.items()
    ]


def _gain(result: Result) -> list[str]:
    today = result.added.get(AT_CURRENT_PRICE)
    if today is None or result.profit is None or result.price == result.item.current_price:
        return []
    gain = result.profit - today
    return [
        f"At today's price of {price(result.item.current_price)}, the best profit is {money(today)}, "
        f"which is {money(abs(gain))} {'less' if gain >= 0 else 'more'}."
    ]
