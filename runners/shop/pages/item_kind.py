"""Tell the studies of one item what is different about a shop, and describe its plan in a shop's words.

Every study of any item loads this module to ask whether the item is a shop, so the simulator is loaded only on use.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.cycles.shop import OrderUpToCycle
from formulations.formulation import Formulation
from formulations.roots import last_true
from formulations.variations.week import (
    BEST,
    DAY_NAMES,
    LEVELS,
    SCHEDULES,
    WEEKDAY_DEMANDS,
    delivery_gaps,
    expected_sales,
)
from runners.analysis.pages.page import Plot, TextTable
from runners.analysis.pages.wording import amount, listed, money, percent, price, span, units_of_time
from runners.analysis.policies.policy import check_number, is_price_held, read_model_policy
from runners.analysis.roles import (
    Customize,
    ItemKind,
    Policy,
    PolicyText,
    PolicyValue,
    SimulationRun,
    StudyScope,
)
from runners.engine.problem import GroupProblem
from runners.results import CHOSEN_DAYS, Columns, Result

#: The bisection for the unknown behind a level searches this range, which holds every level that a shop would use.
_COVER_RANGE = 1e-6, 1e6
#: A level that the bisection misses by more than this share lies beyond the model.
_LEVEL_TOLERANCE = 1e-6


class ShopKind(ItemKind):
    """An item with random demand, which orders up to a level, and whose plan the simulated shop values."""

    timing = ("cycle_length", "order_up_to")
    own_decisions = {"order_up_to": "demand_sd"} | dict.fromkeys(LEVELS, "delivery_days")
    regime_name = "random demand"
    caveat = "The model of random demand is an approximation; `perishopt simulate` tests the plan."
    why_no_value = (
        "the model of random demand cannot value a level that is so far from what the cycle needs; "
        "`simulate` can run it"
    )

    def covers(self, formulation: Formulation) -> bool:
        return formulation.cycle is OrderUpToCycle

    def show_money(self, amount: float) -> str:
        return money(amount)

    def read_policy(self, item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]] | None:
        if item.delivery_days is None:
            return None
        names = [name for name in LEVELS if name in given]
        needed = (
            names if item.delivery_days == BEST else [LEVELS[day] for day in SCHEDULES[item.delivery_days]]
        )
        if not names or names != needed or given.keys() & {*self.timing}:
            raise InputError(
                "with delivery_days, a policy is the price and a level for each of them "
                f"({', '.join(needed or LEVELS)}), with no order_up_to or cycle_length"
            )
        levels = {name: check_number(name, given[name], 0.0) for name in names}
        others = {name: value for name, value in given.items() if name not in levels}
        policy, notes = read_model_policy(
            item, others | {"cycle_length": 7 / len(levels), "order_up_to": 0.0}
        )
        return _with_levels(policy, levels), notes

    def complete_policy(self, result: Result, policy: Policy) -> Policy:
        levels = {LEVELS[day]: level for day, level in _levels_by_day(result).items()}
        return _with_levels(policy, levels) if levels else policy

    def find_unknowns(self, group: GroupProblem, regime: int, policy: Policy) -> np.ndarray:
        """Bisect on the one unknown that is no decision. The order-up-to level rises with it."""
        axes = group.regimes[regime - 1].axes
        known, level = policy | {"cycle": policy["cycle_length"]}, policy["order_up_to"]
        program, parameters = group.program(regime, ("order_up_to",))

        def point(cover: np.ndarray) -> list[np.ndarray]:
            return [known.get(axis.name, cover) for axis in axes]

        def excess(cover: np.ndarray) -> np.ndarray:
            return program.values(point(cover), parameters)[0] - level

        cover = last_true(
            lambda cover: excess(cover) <= 0, *(np.full(len(group), end) for end in _COVER_RANGE)
        )
        return np.array(
            point(np.where(np.abs(excess(cover)) <= _LEVEL_TOLERANCE * np.abs(level), cover, np.nan))
        )

    def value_policy(self, item: Item, policy: Policy, customize: Customize) -> PolicyValue | None:
        from runners.shop.pages.shop_rows import value_in_shop

        if customize and item.delivery_days:
            raise InputError("only the simulation can value a week's levels, and it cannot follow customize")
        return None if customize else value_in_shop(item, policy)

    def keep_policy(
        self, result: Result, columns: Columns, valid: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from runners.shop.pages.shop_rows import keep_in_shop

        return keep_in_shop(result, columns, valid)

    def simulate(
        self, item: Item, policy: Policy, notes: list[str], noise: Any, cycles: int, seed: int
    ) -> SimulationRun:
        from runners.shop.pages.shop_simulation import simulate_shop

        if noise is not None:
            raise InputError(
                "this item's demand varies by demand_sd, so it takes no other noise or samples; "
                "set demand_sd to 0 to draw from those"
            )
        return simulate_shop(item, policy, notes, cycles, seed)

    def scope_study(self, item: Item) -> StudyScope:
        # A week takes only whole days, and whole units take only whole cases.
        unvaried = ["lead_time", "shelf_life"] if item.delivery_days else [*WEEKDAY_DEMANDS]
        unvaried += ["case_size"] if item.whole_units == "yes" else []
        # A count's deviation follows from its mean, unless the user gave one.
        unmodelled = ["lifo_share", *WEEKDAY_DEMANDS, *(["demand_sd"] if item.demand_sd is None else [])]
        # A week has too many levels for a printed line. They are in the table that is written to a file.
        unprinted = ["safety_stock", "stockout_time"]
        unprinted += [*LEVELS, CHOSEN_DAYS, "order_up_to"] if item.delivery_days else []
        deviation = float(Items.from_item(item).values["demand_sd"][0])
        return StudyScope(
            {"demand_sd": deviation} if item.dispersion is None else {}, unvaried, unmodelled, unprinted
        )

    def hold_choices(self, result: Result) -> Item:
        # To choose the delivery days anew at each price would take half a minute.
        days = result.added.get(CHOSEN_DAYS)
        return result.item.replace(delivery_days=days) if days else result.item

    def describe_policy(self, result: Result, time_unit: str | None) -> PolicyText:
        charge = ""
        if result.price is not None:
            is_kept = is_price_held(result.item) or result.price == result.item.current_price
            charge = f"{'Keep the price at' if is_kept else 'Charge'} {price(result.price)}. "
        is_week = result.order_up_to is None
        first, *rest = _describe_week(result) if is_week else _describe_cycle(result, time_unit)
        outcome = (
            f"On average, {percent(result.fill_rate)} of demand is met from the shelf, "
            f"and {percent(result.waste_share)} of the goods go to waste."
        )
        return PolicyText([charge + first, *rest, outcome], _list_week(result) if is_week else None)

    def illustrate(self, result: Result, policy: Policy) -> dict[str, tuple[str, Plot]]:
        from runners.shop.pages.shop_figures import draw_shop

        return draw_shop(result, policy)


def _with_levels(policy: Policy, levels: Mapping[str, float]) -> Policy:
    """Return a week's policy, which has a level for each delivery day in the place of `order_up_to`."""
    return {name: value for name, value in policy.items() if name != "order_up_to"} | dict(levels)


def _levels_by_day(result: Result) -> dict[int, float]:
    return {day: level for day, name in enumerate(LEVELS) if (level := result.added.get(name)) is not None}


def _describe_rounding(item: Item) -> str:
    return f", to the nearest case of {item.case_size:.10g}" if item.case_size else ""


def _describe_cycle(result: Result, time_unit: str | None) -> list[str]:
    item, safety = result.item, result.safety_stock
    every = units_of_time(span(result.cycle_length or 0), time_unit).removeprefix("1 ")
    counted = "what is on the shelf and what is on its way" if item.lead_time else "what is on the shelf"
    if result.max_backlog:
        counted += ", less what customers are waiting for"
    cushion = f"Of the level, {amount(safety)} units are safety stock."
    if safety < 0:
        cushion = f"There is no safety stock: the level is {amount(-safety)} units short of mean demand."
    lines = [
        f"Every {every}, order up to {amount(result.order_up_to)} units.",
        f"Count {counted}, and order the rest{_describe_rounding(item)}.",
        f"That is about {amount(result.order_quantity or 0)} units an order. {cushion}",
    ]
    if item.lead_time:
        lines.append(f"Each order arrives {units_of_time(span(item.lead_time), time_unit)} later.")
    return lines


def _describe_week(result: Result) -> list[str]:
    days, rounding = list(_levels_by_day(result)), _describe_rounding(result.item)
    when = "every day" if len(days) == 7 else f"on {listed(DAY_NAMES[day] for day in days)}"
    rule = [
        f"Each order is its day's level less the stock that you expect to have left on that morning{rounding}.",
        "Leave out stock that will expire unsold before the next delivery. The order command does this sum.",
    ]
    if (result.item.shelf_life or math.inf) <= min(delivery_gaps(days)) and not result.max_backlog:
        rule = [f"Nothing lasts until the next delivery, so each level is a standing order{rounding}."]
    return [
        f"Deliveries are best {when}." if result.added.get(CHOSEN_DAYS) else f"Deliveries come {when}.",
        *rule,
        f"That is about {amount(result.order_quantity or 0)} units an order.",
    ]


def _list_week(result: Result) -> TextTable:
    """List each delivery of the week: when it is ordered, when it comes and expires, its level and its sales."""
    lead, life = int(result.item.lead_time or 0), int(result.item.shelf_life or 0)
    sales = expected_sales(result.item.to_dict() | result.to_dict())
    ahead = f", {lead} days ahead" if lead >= 7 else ""
    rows = [
        [
            DAY_NAMES[(day - lead) % 7] + ahead,
            DAY_NAMES[day],
            DAY_NAMES[(day + life - 1) % 7] if 0 < life <= 7 else "",
            f"{level:,.10g}",
            amount(sales[day]),
        ]
        for day, level in _levels_by_day(result).items()
    ]
    header = ["Order on", "Arrives", "Last day of sale", "Level", "Expected sales"]
    return TextTable(header, rows, text_columns=(0, 1, 2)).without_empty_columns()
