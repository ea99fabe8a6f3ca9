"""Say what a fit read, assumed and found, in the words that both the terminal and the page show."""

from collections import Counter

import numpy as np

from formulations.variations.week import DAYS, WEEKDAY_DEMANDS
from runners.io.tables.headers import input_of
from runners.phrases import counted
from runners.shop.fitting.caveats import STATUSES
from runners.shop.fitting.fit import Fit
from runners.shop.fitting.labels import listed

#: A plan needs one input of each group: for its margin, for a reason to order seldom, and for one to keep little.
_NEEDS = {
    "unit_cost": {"unit_cost"},
    "order_cost or fixed_cycle": {"delivery_days", "order_cost", "fixed_cycle", "min_cycle", "cycle_step"},
    "shelf_life, decay_rate or holding_cost": {"shelf_life", "decay_rate", "holding_cost", "max_stock"},
}


def summary_lines(fit: Fit) -> list[str]:
    """Write the summary for the terminal."""
    return [*what_was_read(fit), verdict_line(fit), *_still_needed(fit), *_week_advice(fit)]


def what_was_read(fit: Fit) -> list[str]:
    """Describe the history's span and columns, and what was not taken for demand."""
    clock, counts = fit.clock, fit.counts
    noun = clock.noun
    if clock.days:
        first, last = clock.dates(np.array([0, fit.periods - 1]))
        span = f"from {first} to {last}, by the {noun}. Demand is per day"
    else:
        span = "without dates. Each is one unit of time, and an item's last is today"
    used = [name if heading == name else f"{heading} as {name}" for name, heading in fit.used.items()]
    lines = [f"Read {counted(counts['lines'], 'line')} {span}.", f"Columns used: {', '.join(used)}."]
    if fit.unused:
        lines.append(f"Not used: {listed(fit.unused, 20)}.")
    if "item" not in fit.used:
        lines.append("With no column item, all lines count as one item.")
    handled = {
        "closed": f"{counted(counts['closed'], noun)} when a store was closed",
        "off sale": f"{counted(counts['off sale'], noun)} when an item was not on sale",
        "out of stock": f"{counted(counts['out of stock'], noun)} when an item ran out",
        "in the calendar": f"{counted(counts['in the calendar'], noun)} when the calendar set an item apart",
        "returns": counted(counts["returns"], "return"),
        "voided": counted(counts["voided"], "voided line"),
        "cleared": f"{counted(counts['cleared'], 'unit')} of clearance, sold below the shelf price",
        "mistyped": f"{counted(counts['mistyped'], noun)} with an incredible price or quantity",
    }
    if phrases := [phrase for name, phrase in handled.items() if counts[name]]:
        lines.append(f"Not taken for demand: {'; '.join(phrases)}.")
    openings = np.array([each.series.opening for each in fit.fits if each.level] or [np.ones(7)])
    if (openings < 1).any():
        closed = ", ".join(
            day.title() for day, shares in zip(DAYS, openings.T, strict=True) if not shares.any()
        )
        days = (
            f"closed days count as 0: {closed}" if closed else "days on which an item is not sold count as 0"
        )
        lines.append(f"Demand is per calendar day, so {days}.")
    return lines


def verdict_line(fit: Fit) -> str:
    """Count the items of each status."""
    statuses = Counter(each.status for each in fit.fits)
    gone = sum(each.series.is_gone for each in fit.fits)
    tally = ", ".join(f"{statuses[status]:,} {status}" for status in STATUSES if statuses[status])
    note = f" ({gone:,} no longer on sale, with a demand of 0)" if gone else ""
    return f"{counted(len(fit.fits), 'item')}: {tally}{note}."


def _week_advice(fit: Fit) -> list[str]:
    given = set(map(input_of, fit.columns))
    if WEEKDAY_DEMANDS[0] not in given or "delivery_days" in given:
        return []
    return ['To plan for the weekdays, give batch --delivery-days, such as "Mon Wed Fri", daily or best.']


def _still_needed(fit: Fit) -> list[str]:
    given = set(map(input_of, fit.columns))
    needs = [need for need, inputs in _NEEDS.items() if given.isdisjoint(inputs)]
    if not needs:
        return []
    return [f"To plan, batch also needs, as its flags or from a catalogue (--items): {'; '.join(needs)}."]
