"""A week's plan in a shop's words."""

import math

from formulations.variations.week import DAY_NAMES, LEVELS
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import amount
from runners.results import Result
from runners.shop.simulation.shop import delivery_gaps


def _levels(result: Result) -> dict[int, float]:
    return {day: level for day, name in enumerate(LEVELS) if (level := result.added.get(name)) is not None}


def _is_standing(result: Result) -> bool:
    """Whether no delivery lasts until the next one, and nobody waits, so that an order has nothing to count."""
    shortest = min(delivery_gaps(list(_levels(result))))
    return (result.item.shelf_life or math.inf) <= shortest and not result.max_backlog


def week_lines(result: Result) -> list[str]:
    *others, last = (DAY_NAMES[day] for day in _levels(result))
    days = "every day" if len(others) == 6 else f"on {', '.join(others)}{' and ' * bool(others)}{last}"
    case = result.item.case_size
    rounding = f", to the nearest case of {case:.10g}" if case else ""
    rule = (
        f"Each order is its day's level less the stock that you expect to have left on that morning{rounding}.\n"
        "Leave out stock that will expire unsold before the next delivery. The order command does this sum."
    )
    if _is_standing(result):
        rule = f"Nothing lasts until the next delivery, so each level is a standing order{rounding}."
    return [
        f"Deliveries are best {days}." if result.added.get("chosen_days") else f"Deliveries come {days}.",
        *rule.splitlines(),
        f"That is about {amount(result.order_quantity or 0)} units an order.",
    ]


def week_table(result: Result) -> TextTable | None:
    """None unless the result is a week's plan."""
    lead, life = int(result.item.lead_time or 0), int(result.item.shelf_life or 0)
    is_dated = 0 < life <= 7
    rows = [
        [
            DAY_NAMES[(day - lead) % 7] + f", {lead} days ahead" * (lead >= 7),
            DAY_NAMES[day],
            *[DAY_NAMES[(day + life - 1) % 7]] * is_dated,
            f"{level:,.10g}",
        ]
        for day, level in _levels(result).items()
    ]
    header = ["Order on", "Arrives", *["Last day of sale"] * is_dated, "Level"]
    return TextTable(header, rows, text_columns=tuple(range(len(header) - 1))) if rows else None
