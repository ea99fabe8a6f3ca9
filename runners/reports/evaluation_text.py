"""A user's policy beside the best one, in words."""

import math

from runners.reports.page import Table
from runners.reports.wording import MONEY_NAMES, Words, number, verdict
from runners.studies.evaluation import Evaluation

_POLICY_NAMES = {
    "price": "price", "stockout_time": "stock-out time", "cycle_length": "cycle length",
    "order_quantity": "order quantity", "demand_rate": "demand rate", "peak_stock": "peak stock",
    "max_backlog": "largest backlog", "fill_rate": "fill rate", "waste_share": "waste share",
}  # fmt: skip


def describe_evaluation(mine: Evaluation) -> Words:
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
