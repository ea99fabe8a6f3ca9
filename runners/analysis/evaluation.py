"""Value a policy that the user already runs, and set it beside the optimum."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import ConstraintList

from formulations import InputError, Item
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, number, verdict
from runners.analysis.policies.answer import evidence_of
from runners.analysis.policies.policy import (
    change_item,
    check_number,
    decisions_of,
    earnings_of,
    gain_over,
    is_simulated,
    kind_of_item,
    read_policy,
    score_of,
    split_keywords,
)
from runners.analysis.policies.valuation import accounts_of, itemise, value_for_item
from runners.analysis.policies.variants import build_model_of
from runners.analysis.roles import Customize, Policy
from runners.engine.problem import build_item_problem
from runners.results import (
    CHOSEN_DAYS,
    OBJECTIVE,
    POLICY_COLUMNS,
    RENAMED_PREFIX,
    SEARCHED,
    VALUE_PREFIX,
    Result,
    ShownAsTable,
    blank_columns,
    goal_of,
)
from runners.solving import solve

#: With a user's own objective, this says how much better the optimum does by it.
OBJECTIVE_LOST = "objective_lost"
_POLICY_WORDS = {
    "price": "price", "stockout_time": "stock-out time", "cycle_length": "cycle length",
    "order_quantity": "order quantity", "demand_rate": "demand rate", "peak_stock": "peak stock",
    "max_backlog": "largest backlog", "fill_rate": "fill rate", "waste_share": "waste share",
}  # fmt: skip


@dataclass(frozen=True)
class Evaluation(ShownAsTable):
    """The user's policy under the names of the result columns, and how it compares with the optimum."""

    price: float | None
    stockout_time: float
    cycle_length: float
    order_quantity: float
    profit: float | None
    demand_rate: float
    peak_stock: float
    max_backlog: float
    fill_rate: float
    waste_share: float
    #: How much more money the optimum makes, or None without an optimum. It can be negative where the policy
    #: breaks a limit, or where the optimum serves a user's own objective.
    profit_lost: float | None
    #: For each limit that the policy breaks, a clause that says how.
    broken_limits: dict[str, str]
    #: The revenue and each cost, per unit of time.
    money: dict[str, float] = field(repr=False)
    optimum: Result = field(repr=False)
    #: The results that variations and `customize` add. They are attributes too.
    added: dict[str, float | None] = field(default_factory=dict)
    #: What was assumed about the policy, and the variations' remarks on it.
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "added"}
        return own | self.added | {"optimum": self.optimum.to_dict() | {"money": self.optimum.money}}

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("added", ()):
            raise AttributeError(f"this Evaluation has no {name!r}")
        return self.added[name]


def evaluate(
    item: Item,
    *,
    price: float | None = None,
    stockout_time: float | None = None,
    cycle_length: float | None = None,
    order_up_to: float | None = None,
    customize: Customize = None,
    variations: Iterable[Any] | None = None,
    **keywords: Any,
) -> Evaluation:
    """Value a policy per unit of time, cost by cost, beside the best allowed one.

    Leave out any decision that the item fixes. A policy that breaks a limit is still valued.

    Args:
        item: The item.
        price: The selling price p. By default, the item's `current_price`.
        stockout_time: The time t1 at which the shelf empties.
        cycle_length: The time T between two orders.
        order_up_to: For an item with `demand_sd`, the level to order up to, in place of `stockout_time`.
        customize: A function that edits the item's Pyomo model, as for `solve`.
        variations: The user's own variations.
        **keywords: Further decisions, such as `promotion_lift` or a week's `level_mon`; the variables that
            `customize` adds; or inputs to change, as in `Item.replace`.

    Returns:
        The policy's result columns, with `profit_lost`, `broken_limits`, `money`, `notes` and the `optimum`. With
        a user's own objective, it also has `objective` and `objective_lost`.

    Examples:
        >>> mine = evaluate(Item.example(), price=35, stockout_time=1, cycle_length=1)
        >>> round(mine.profit, 2), round(mine.profit_lost, 2), mine.broken_limits
        (555.66, 88.25, {})
    """
    variations = None if variations is None else schema_for(variations).own
    decisions, changes = split_keywords(item, variations, keywords)
    schema = schema_for(getattr(item, "variations", None) if variations is None else variations)
    variables = {name: changes.pop(name) for name in list(changes) if customize and not schema.named(name)}
    item = change_item(item, "evaluate", variations, changes)
    times = {"stockout_time": stockout_time, "cycle_length": cycle_length, "order_up_to": order_up_to}
    policy, notes = read_policy(item, {"price": price} | times | decisions)

    valued = kind_of_item(item).value_policy(item, policy, customize)
    if customize:
        variables, chosen = _complete_variables(item, policy, variables, customize)
        notes += chosen
    levels, money, broken = valued or value_for_item(item, policy | variables, customize)
    optimum = solve(item, customize=customize)
    names = [name for name in optimum.added if name not in (AT_CURRENT_PRICE, CHOSEN_DAYS)]
    row, remarks = _report_policy(item, levels, names)
    added = {name: row[name] for name in names} | {
        VALUE_PREFIX + name: level for name, level in variables.items()
    }
    if objective := build_model_of(item, customize).items.formulation.objective if customize else None:
        # A user's variation that has a result of the same name keeps it.
        prefix = RENAMED_PREFIX if OBJECTIVE in added else ""
        added[prefix + OBJECTIVE] = objective.sign * levels["maximand"]
        added[prefix + OBJECTIVE_LOST] = _shortfall(levels["maximand"], score_of(optimum))
    return Evaluation(
        **{name: row[name] for name in POLICY_COLUMNS},
        profit_lost=_shortfall(levels["profit"], earnings_of(optimum)),
        broken_limits=broken,
        money={name: levels[name] for name in money},
        optimum=optimum,
        added=added,
        notes=tuple(filter(None, [*notes, remarks])),
    )


def _shortfall(own: float, best: float | None) -> float | None:
    return None if best is None else gain_over(own, best)


def _complete_variables(
    item: Item, policy: Policy, given: Mapping[str, Any], customize: Callable[[Any], object]
) -> tuple[dict[str, float], list[str]]:
    """Return the variables that `customize` adds, and notes on them. One that is not given takes its best value."""
    names = build_model_of(item, customize).variables
    for name in sorted(given.keys() - names):
        raise InputError(
            f"{name} is no input, and no variable that customize adds ({', '.join(names) or 'it adds none'})"
        )
    levels = {name: check_number(name, level, -math.inf) for name, level in given.items()}
    if not (missing := [name for name in names if name not in levels]):
        return levels, []

    def with_policy_fixed(m: Any) -> None:
        customize(m)
        m.given_policy = ConstraintList()
        for name, level in (policy | levels).items():
            if (quantity := m.find_component(name)) is not None:
                m.given_policy.add(quantity == level)

    best = solve(item, customize=with_policy_fixed, cross_check=False).variables
    chosen = {name: level for name in missing if (level := best.get(name)) is not None}
    if len(chosen) < len(missing):
        raise InputError(
            f"no value of {', '.join(missing)} was found with which this policy meets every constraint; "
            "give it as part of the policy"
        )
    notes = [
        f"{name} was not given, and is taken as {level:g}, its best for this policy"
        for name, level in chosen.items()
    ]
    return {name: (levels | chosen)[name] for name in names}, notes


def _report_policy(item: Item, levels: dict[str, float], added: list[str]) -> tuple[dict[str, Any], str]:
    """Return the policy's columns and its message, after the variations have revised them as they do an optimum's."""
    problem, names = build_item_problem(item), [*POLICY_COLUMNS, *added]
    active = problem.groups[0].items.formulation.variations
    stated = [decision.name for decision in decisions_of(active)]
    stated += [name for variation in active for name in variation.results]
    columns = blank_columns(1, as_columns(item.to_dict())) | {"regime": np.ones(1)}
    columns |= {name: np.array([levels.get(name, math.nan)]) for name in (*names, *stated)}
    columns = problem.add_reports(columns)
    cells = {name: float(columns[name][0]) for name in names}
    return {name: None if math.isnan(cell) else cell for name, cell in cells.items()}, columns["message"][0]


def describe_evaluation(mine: Evaluation) -> Words:
    """Return the text that `perishopt evaluate` prints: a verdict, the two policies, and their money."""
    best, kind = mine.optimum, kind_of_item(mine.optimum.item)
    has_best, best_columns = mine.profit_lost is not None, mine.optimum.to_dict()

    def line(name: str, own: float, other: float | None) -> list[str]:
        if not has_best:
            return [name, number(own)]
        if other is None:
            return [name, number(own), "-", "-"]
        show = _show_share if name in ("fill rate", "waste share") else number
        return [name, *map(show, (own, other, gain_over(own, other)))]

    words = _POLICY_WORDS | {
        name: name.removeprefix(VALUE_PREFIX).replace("_", " ")
        for name in mine.added
        if name not in ("running_cost", "profit_error") and not name.endswith(OBJECTIVE_LOST)
    }
    if kind.timing and "stockout_time" not in kind.timing:
        del words["stockout_time"]
    policy = [
        line(text, getattr(mine, name), best_columns.get(name))
        for name, text in words.items()
        if getattr(mine, name) is not None
    ]
    own = itemise(mine.money, goal_of(best).has_price, mine.waste_share)
    other = accounts_of(best).amounts if has_best else {}
    money = [line(name, own.amounts.get(name, 0), other.get(name, 0)) for name in own.amounts | other]
    money.append(line(own.total_name, getattr(mine, own.goal.column), best_columns.get(own.goal.column)))

    lines = _compare_totals(mine) + [f"Note: {note}." for note in mine.notes]
    if is_simulated(mine):
        lines.append(
            f"These are simulated means; the standard error of yours is {number(mine.profit_error)}."
        )
    elif kind.caveat:
        lines.append(kind.caveat)
    titles = ["yours", "best", "change"] if has_best else ["yours"]
    return [
        "\n".join(lines),
        TextTable(["Policy", *titles], policy),
        TextTable(["Per unit of time", *titles], money),
    ]


def _compare_totals(mine: Evaluation) -> list[str]:
    """Say how the policy does by the item's goal, and how the optimum does."""
    best, goal = mine.optimum, goal_of(mine.optimum)
    verb, lost = "earns" if goal.has_price else "costs", mine.profit_lost
    lines = [
        f"Your policy {verb} {number(mine.profit if goal.has_price else mine.running_cost)} per unit of time."
    ]
    if not goal.is_money:
        verb, lost = "reaches", mine.added.get(f"{goal.column}_lost")
        aim = "minimised" if goal.is_minimised else "maximised"
        lines.append(
            f"By your objective {goal.name}, which is {aim}, it reaches {number(mine.added[goal.column])}."
        )
    lines += [f"Not allowed: {breach}." for breach in mine.broken_limits.values()]
    if best.status != "optimal":
        lines.append(f"The item has no optimum. {verdict(best)}")
    if lost is not None:
        rival = "The best allowed policy" if best.status == "optimal" else "The policy of least loss"
        if evidence_of(best) == SEARCHED:
            rival += " that a search found"
        difference = (
            f"{number(abs(lost))} {'more' if goal.sense * lost > 0 else 'less'}" if lost else "the same"
        )
        lines.append(f"{rival} {verb} {number(best.to_dict()[goal.column])}, which is {difference}.")
    return lines


def _show_share(share: float) -> str:
    return f"{round(share, 4) + 0.0:.4f}"
