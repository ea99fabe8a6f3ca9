"""A user's policy beside the best one, in words."""

from runners.analysis.evaluation import Evaluation
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, number, verdict
from runners.analysis.policies.accounts import itemise
from runners.analysis.policies.answer import accounts_of
from runners.analysis.policies.policy import earned, gain_over, is_cost_only
from runners.results import VALUE_PREFIX

_POLICY_NAMES = {
    "price": "price", "stockout_time": "stock-out time", "cycle_length": "cycle length",
    "order_quantity": "order quantity", "demand_rate": "demand rate", "peak_stock": "peak stock",
    "max_backlog": "largest backlog", "fill_rate": "fill rate", "waste_share": "waste share",
}  # fmt: skip


def describe_evaluation(mine: Evaluation) -> Words:
    best, is_cost = mine.optimum, is_cost_only(mine.optimum.item)
    has_best = earned(best) is not None

    def row(name: str, own: float, other: float | None) -> list[str]:
        if not has_best or other is None:
            return [name, number(own), *["-", "-"] * has_best]
        change = gain_over(own, other)
        is_share = name in ("fill rate", "waste share")
        return [
            name,
            *(f"{round(each, 4) + 0.0:.4f}" if is_share else number(each) for each in (own, other, change)),
        ]

    names = _POLICY_NAMES | {
        name: name.removeprefix(VALUE_PREFIX).replace("_", " ")
        for name in mine.added
        if name not in ("running_cost", "profit_error")
    }
    if mine.added.get("safety_stock") is not None:
        del names["stockout_time"]
    policy = [
        row(words, getattr(mine, name), getattr(best, name, None))
        for name, words in names.items()
        if getattr(mine, name) is not None
    ]
    own = itemise(mine.money, is_cost, mine.waste_share).amounts
    other = accounts_of(best).amounts if has_best else {}
    money = [row(name, own.get(name, 0), other.get(name, 0)) for name in own | other]
    totals = (mine.running_cost, best.running_cost) if is_cost else (mine.profit, best.profit)
    money.append(row("running cost" if is_cost else "expected profit", *totals))

    verb = "costs" if is_cost else "earns"
    lines = [f"Your policy {verb} {number(totals[0])} per unit of time."]
    lines += [f"Not allowed: {words}." for words in mine.broken_limits.values()]
    if best.status != "optimal":
        lines.append(f"The item has no optimum. {verdict(best)}")
    if mine.profit_lost is not None:
        rival = "The best allowed policy" if best.status == "optimal" else "The policy of least loss"
        difference = (
            f"{number(abs(mine.profit_lost))} {'more' if (mine.profit_lost >= 0) != is_cost else 'less'}"
        )
        lines.append(
            f"{rival} {verb} {number(totals[1])}, which is {difference if mine.profit_lost else 'the same'}."
        )
    lines += [f"Note: {note}." for note in mine.notes]
    if (error := mine.added.get("profit_error")) is not None:
        lines.append(f"These are means in a simulated shop; the standard error of yours is {number(error)}.")
    elif "stockout_time" not in names:
        lines.append(
            "With random demand these figures are approximate; `perishopt simulate` tests either policy."
        )
    titles = ["yours", *["best", "change"] * has_best]
    return [
        "\n".join(lines),
        TextTable(["Policy", *titles], policy),
        TextTable(["Per unit of time", *titles], money),
    ]
