"""The studies as sentences and tables, which the terminal and the page both show."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from formulations.inputs import label
from runners.reports.page import Table
from runners.results import Result

if TYPE_CHECKING:
    from runners.studies.evaluation import Evaluation
    from runners.studies.sensitivity import Sensitivity
    from runners.studies.simulation import Simulation

Words = list[str | Table]

PROFIT_AXIS, COST_AXIS = "Profit per unit of time", "Running cost per unit of time"
MONEY_NAMES = {
    "revenue": "revenue", "purchasing": "purchasing", "ordering": "ordering", "holding": "holding",
    "backlogging": "backlog", "lost_sales": "lost sales", "spoilage": "spoilage",
}  # fmt: skip
_POLICY_NAMES = {
    "price": "price", "stockout_time": "stock-out time", "cycle_length": "cycle length",
    "order_quantity": "order quantity", "demand_rate": "demand rate", "peak_stock": "peak stock",
    "max_backlog": "largest backlog", "fill_rate": "fill rate", "waste_share": "waste share",
}  # fmt: skip


def number(value: float | None) -> str:
    """Four decimals at everyday sizes, and enough digits at any other."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value + 0.0:.4f}"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.4g}"


def brief(value: float) -> str:
    """About four digits, for a label in a figure."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def _rounded(value: float, decimals: int, digits: int) -> str:
    """With this many decimals, or more where that would leave fewer than `digits` significant ones."""
    if math.isnan(value):
        return "-"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.3g}"
    leading = math.floor(math.log10(abs(value))) + 1 if value else digits
    return f"{value + 0.0:,.{max(decimals, digits - leading)}f}"


def money(value: float) -> str:
    return _rounded(value, 2 * (abs(value) < 1000), 2)


def price(value: float) -> str:
    """In cents, unless it is tiny, large and whole, or set in tenths of a cent."""
    if abs(value) >= 1000 and (abs(value) >= 1e5 or math.isclose(value, round(value), rel_tol=1e-9)):
        return _rounded(value, 0, 1)
    exact = [decimals for decimals in (2, 3) if math.isclose(value, round(value, decimals), rel_tol=1e-9)]
    return _rounded(value, exact[0], 1) if exact else _rounded(value, 2, 2)


def amount(value: float) -> str:
    """Of goods: whole units, unless they are few."""
    return _trimmed(_rounded(value, 0, 2))


def span(value: float) -> str:
    """Of time."""
    return _trimmed(_rounded(value, 0, 3))


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    return "<0.1%" if 1e-12 < share < 5e-4 else f"{abs(share):.1%}"


def name_time_unit(time_unit: str | None) -> list[str]:
    return [f"One unit of time is {'one ' * time_unit.isalpha()}{time_unit}."] if time_unit else []


def verdict(result: Result) -> str:
    return f"{result.status.capitalize()}: {result.message}."


def as_text(blocks: Sequence[str | Table]) -> str:
    return "\n\n".join(block if isinstance(block, str) else _aligned(block) for block in blocks)


def _aligned(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if at in table.text_columns else str.rjust for at in range(len(widths))]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
    return "\n".join(line.rstrip() for line in [table.caption, *lines] if line)


def describe_evaluation(mine: "Evaluation") -> Words:
    best = mine.optimum

    def row(name: str, own: float, other: float | None, sign: int = 1) -> list[str]:
        if other is None:
            return [name, number(sign * own)]
        change = 0 if math.isclose(own, other, rel_tol=1e-11) else other - own
        return [name, *(number(sign * amount) for amount in (own, other, change))]

    titles = ["yours"] if best.profit is None else ["yours", "best", "change"]
    policy = [row(words, getattr(mine, name), getattr(best, name)) for name, words in _POLICY_NAMES.items()]
    money = [
        row(words, mine.money[name], best.money.get(name), 1 if name == "revenue" else -1)
        for name, words in MONEY_NAMES.items()
    ]
    money.append(row("expected profit", mine.profit, best.profit))

    lines = [f"Your policy earns {number(mine.profit)} per unit of time."]
    lines += [f"Not allowed: {words}." for words in mine.broken_limits.values()]
    if best.status != "optimal":
        lines.append(f"The item has no optimum. {verdict(best)}")
    if mine.profit_lost is not None:
        rival = "The best allowed policy" if best.status == "optimal" else "The policy of least loss"
        difference = f"{number(abs(mine.profit_lost))} {'more' if mine.profit_lost >= 0 else 'less'}"
        is_same = abs(mine.profit_lost) <= 1e-11 * abs(mine.profit)
        lines.append(
            f"{rival} earns {number(best.profit)}, which is {'the same' if is_same else difference}."
        )
    return ["\n".join(lines), Table(["Policy", *titles], policy), Table(["Per unit of time", *titles], money)]


def describe_changes(study: "Sensitivity") -> Words:
    base, table = study.base, study.table
    zeros = [name for name in study.elasticities.index if getattr(base.item, name) == 0]
    shown = ("price", "stockout_time", "cycle_length", "order_quantity", "profit")

    def cells(row: Any) -> list[str]:
        notes = [row.status] * (row.status != "optimal")
        notes += [row.message] * (row.status == "invalid" or (row.status == "optimal" and bool(row.message)))
        notes += [f"today's policy breaks {row.kept_breaks.replace(';', ', ')}"] * bool(row.kept_breaks)
        numbers = [number(getattr(row, name)) for name in (*shown, "profit_lost")]
        return [row.parameter, f"{row.change_percent:+g}%", *numbers, "; ".join(notes)]

    today = [number(getattr(base, name)) for name in shown]
    rows = [["as given", "", *today, "", "" if base.status == "optimal" else base.status]]
    rows += [cells(row) for row in table[~table.parameter.isin(zeros)].itertuples()]
    header = ["parameter", "change", "p", "t1", "T", "Q", "profit", "lost", "note"]
    width = len(header) - (not any(row[-1] for row in rows))
    caption = "The best policy after each change"
    words: Words = [Table(header[:width], [row[:width] for row in rows], caption, (0, len(header) - 1))]
    if base.profit is not None:
        words.append(
            "'lost' is the profit given up by keeping today's p, t1 and T when the changed value is true."
        )
    if (table.profit_lost < 0).any():
        words.append("It is negative where today's policy would earn more by breaking a limit.")
    if zeros:
        words.append(f"Left out, since a percentage of 0 changes nothing: {', '.join(map(label, zeros))}.")
    return words


def describe_elasticities(study: "Sensitivity") -> Words:
    if study.base.profit is None:
        return ["There are no elasticities, since the item as given has no best policy."]
    rows = [
        [name, *("-" if math.isnan(slope) else f"{round(slope, 4) + 0.0:.4f}" for slope in slopes)]
        for name, *slopes in study.elasticities.itertuples()
    ]
    caption = "Elasticities: the % change for 1% more of a parameter"
    words: Words = [Table(["parameter", "price", "cycle", "order", "profit"], rows, caption)]
    if study.elasticities.isna().any(axis=None):
        words.append(
            "A dash means no single slope: the optimum turns or jumps here, as where a limit starts to bind."
        )
    return words


def describe_simulation(run: "Simulation") -> Words:
    readings = run.matched, run.planned
    rows = [["mean profit", *(number(reading.mean) for reading in readings)]]
    for end, name in enumerate(("95% interval from", "95% interval to")):
        rows.append([name, *(number(reading.interval[end]) for reading in readings)])
    for level in run.matched.quantiles:
        rows.append([f"{level}% quantile", *(number(reading.quantiles[level]) for reading in readings)])
    for share in ("chance_of_loss", "fill_rate", "waste_share"):
        rows.append([share.replace("_", " "), *(percent(getattr(reading, share)) for reading in readings)])
    for limit in run.matched.over_limit:
        rows.append(
            [f"cycles that break {limit}", *(percent(reading.over_limit[limit]) for reading in readings)]
        )

    noise = "drawn from the samples" if run.noise == "samples" else run.noise
    low, high = run.gap_interval
    gap = f"{'costs' if run.gap >= 0 else 'gains'} {number(abs(run.gap))} per unit of time"
    if run.gap < 0:
        low, high = -high, -low
    if abs(run.gap) > 1e-11 * abs(run.matched.mean):
        gap += f" (95% interval {number(low)} to {number(high)})"
    else:
        gap = "changes nothing"
    return [
        f"{run.cycles:,} cycles at price {number(run.price)}, stock-out time {number(run.stockout_time)} and "
        f"cycle length {number(run.cycle_length)}.\nThe noise is {noise}, with seed {run.seed}.",
        "Matched: each order matches that cycle's demand, as the model assumes.\n"
        "Planned: the shelf is filled to the planned peak before demand is known.",
        Table(["Per unit of time", "matched", "planned"], rows),
        f"Filling the shelf before demand is known {gap}.",
    ]


def describe_agreement(run: "Simulation") -> str:
    sentence = f"The model's expected profit, {number(run.model_profit)}, lies"
    if run.agrees:
        return f"{sentence} inside the 95% interval of the matched mean."
    return (
        f"{sentence} OUTSIDE the 95% interval of the matched mean.\n"
        "Chance does that for one seed in twenty, and so does cutting demand off at 0."
    )
