"""Describe one item's result in plain words: what to do, what it earns, what holds it back, and what it rests on."""

import itertools
import math
from collections.abc import Callable

from formulations import InputError, Item
from formulations.columns import Items
from formulations.cycles.steady import SteadyCycle
from formulations.inputs import STEPS
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import ASSUMED_ZERO, AT_CURRENT_PRICE
from runners.analysis.pages.wording import brief, for_terminal, money, number, price, units_of_time, verdict
from runners.analysis.policies.policy import is_price_held, is_simulated, kind_of_item, money_goal, policy_of
from runners.analysis.policies.profile import find_reorder_point
from runners.analysis.policies.valuation import accounts_of
from runners.analysis.policies.variants import build_model_of, find_limit_cost
from runners.analysis.roles import Customize, PolicyText, kind_specific_decisions
from runners.io.tables.needs import SHOP_ROWS, assumptions
from runners.nlp.compile.symbolic_problem import TRACED
from runners.results import (
    CHOSEN_DAYS,
    CLOSED_GAP,
    EVIDENCE,
    GLOBAL_GAP,
    Result,
    Scenario,
    column_name,
    goal_of,
)

LEAST_LOSS = "The least loss comes from this policy."
_SCENARIO_LABELS = {1: "1, some stock decays (t1 >= t_d)", 2: "2, all is sold fresh (t1 <= t_d)"}
#: The added results that other sentences already give.
_WORDED_ELSEWHERE = (
    "safety_stock",
    "running_cost",
    GLOBAL_GAP,
    "profit_error",
    CHOSEN_DAYS,
    AT_CURRENT_PRICE,
)
#: Stock below this share of an order is an empty shelf.
_EMPTY_SHELF = 1e-9


def describe(result: Result, customize: Customize = None) -> str:
    """Return the text that `perishopt solve` prints."""
    if result.cycle_length is None:
        sections = [[verdict(result), *_describe_evidence(result)], describe_assumptions(result)]
    else:
        lines, timetable = describe_policy(result)
        limits = describe_limits(result, customize)
        sections = [
            [] if result.status == "optimal" else [verdict(result), LEAST_LOSS],
            lines,
            [for_terminal([timetable])] if timetable else [],
            _list_money(result, "Per day" if timetable else "Per unit of time"),
            ["Limits", *limits] if limits else [],
            _list_scenarios(result),
            describe_assumptions(result),
            describe_checks(result),
        ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def describe_policy(result: Result, time_unit: str | None = None) -> PolicyText:
    """Say what to do. The result must have a policy."""
    lines, timetable = kind_of_item(result.item).describe_policy(result, time_unit) or PolicyText(
        _describe_steady_policy(result, time_unit)
    )
    variables = [
        f"{name} is {number(value)}." for name, value in result.variables.items() if value is not None
    ]
    further = [*_describe_added(result, time_unit), *_describe_gain(result), *variables]
    return PolicyText([*lines, *further, *_describe_objective(result)], timetable)


def _describe_steady_policy(result: Result, time_unit: str | None) -> list[str]:
    is_made = result.added.get("production_time") is not None
    verb, supply, begins = ("Make", "run", "starts") if is_made else ("Order", "delivery", "arrives")
    charge = "" if result.price is None else f"Charge {number(result.price)}. "
    every = units_of_time(number(result.cycle_length), time_unit)
    shelf = f"The shelf empties just as the next {supply} {begins}."
    if result.stockout_time != result.cycle_length:
        after = f"{number(result.max_backlog)} units then wait" if result.max_backlog else "nobody then waits"
        shelf = f"The shelf empties at {number(result.stockout_time)}; {after} for the next {supply}."
    # The fill rate is a share of time, which is also a share of demand only while demand is even.
    served = f"{result.fill_rate:.1%} of demand is met from the shelf"
    if Items.from_item(result.item).formulation.replaces("course", "display"):
        served = f"The shelf is stocked {result.fill_rate:.1%} of the time"
    return [
        f"{charge}{verb} {number(result.order_quantity)} units every {every}.",
        *_describe_reordering(result, time_unit),
        shelf,
        f"{served}, and {result.waste_share:.1%} of each order spoils.",
    ]


def _describe_reordering(result: Result, time_unit: str | None) -> list[str]:
    if not (lead := result.item.lead_time):
        return []
    ahead = f"Place each order {units_of_time(f'{lead:.10g}', time_unit)} before it is due"
    try:
        moment = find_reorder_point(result.item, policy_of(result) or {})
    except InputError:
        return [f"{ahead}."]
    if abs(stock := moment.net_stock) <= _EMPTY_SHELF * (result.order_quantity or 0):
        state = "the shelf is empty"
    else:
        state = f"{number(stock)} units are left" if stock > 0 else f"{number(-stock)} units are backlogged"
    if moment.on_order:
        state += f" and {moment.on_order} earlier {'order is' if moment.on_order == 1 else 'orders are'} on the way"
    return [f"{ahead}: {number(moment.time)} after a delivery, when {state}."]


def _describe_added(result: Result, time_unit: str | None) -> list[str]:
    """Give a sentence for each result that a variation adds."""
    worded = {*_WORDED_ELSEWHERE, *kind_specific_decisions()}
    added = {name: value for name, value in result.added.items() if name not in worded and value is not None}
    later_prices = []
    for count in itertools.takewhile(lambda count: f"price_{count}_from" in added, itertools.count(2)):
        start, charged = added.pop(f"price_{count}_from"), added.pop(f"price_{count}")
        when = (
            f"From {number(start)} after each delivery"
            if start
            else "That price is for those who wait. On the shelf"
        )
        later_prices.append(f"{when}, charge {number(charged)}.")
    sentences: dict[str, Callable[[float], str]] = {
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


def _describe_gain(result: Result) -> list[str]:
    today = result.added.get(AT_CURRENT_PRICE)
    if today is None or result.profit is None or result.price == result.item.current_price:
        return []
    gain = result.profit - today
    profit = "the best profit" if goal_of(result).is_money else "the profit of the best policy"
    return [
        f"At today's price of {price(result.item.current_price)}, {profit} is {money(today)}, "
        f"which is {money(abs(gain))} {'less' if gain >= 0 else 'more'}."
    ]


def _describe_objective(result: Result) -> list[str]:
    if (goal := goal_of(result)).is_money:
        return []
    aim = "minimises" if goal.is_minimised else "maximises"
    return [f"This policy {aim} your objective {goal.name}, at {number(result.to_dict()[goal.column])}."]


def describe_assumptions(result: Result) -> list[str]:
    """List the inputs that the user left out, and that were given a value for them."""
    assumed = assumptions(as_columns(result.item.to_dict()), schema_for(result.item.variations))
    clauses = [text for text in assumed if text not in (*ASSUMED_ZERO, SHOP_ROWS)]
    if zeros := ", ".join(name for name in assumed if name in ASSUMED_ZERO):
        clauses.insert(0, f"0 for {zeros}")
    return [f"Assumed: {'; '.join(clauses)}."] if clauses else []


def _list_money(result: Result, title: str) -> list[str]:
    accounts, show = accounts_of(result), kind_of_item(result.item).show_money
    amounts = {name: show(amount) for name, amount in accounts.amounts.items()}
    amounts[accounts.total_name] = show(accounts.total)
    left, right = 2 + max(map(len, amounts)), max(map(len, amounts.values()))
    return [title, *(f"  {name:<{left}}{amount:>{right}}" for name, amount in amounts.items())]


def describe_limits(result: Result, customize: Customize = None) -> list[str]:
    """Say which limits bind, and solve the item again to say what each of those costs."""
    item, binding, lines, goal = result.item, result.binding.split(";"), [], goal_of(result)
    # A cycle's own limits, such as a hard shelf life, are part of how it works, and no bounds on the plan.
    own_limits = Items.from_item(item).formulation.cycle.own_limits
    unit = "" if goal.is_money else f" in {goal.name}"
    for name, shadow in result.shadow_prices.items():
        if name in own_limits or (shadow is None and name not in binding):
            continue
        rule = f"{name} = {item.limits[name]:.10g}" if name in item.limits else name
        if name not in binding:
            lines.append(f"  {rule} does not bind.")
            continue
        priced = (
            "" if shadow is None or math.isinf(shadow) else f", with a shadow price of {number(shadow)}{unit}"
        )
        lines.append(f"  {rule} binds{priced}.")
        if name in item.limits:
            lines += _describe_limit_cost(result, name, customize)
    return lines + _describe_steps(item)


def _describe_limit_cost(result: Result, name: str, customize: Customize) -> list[str]:
    cost, goal = find_limit_cost(result, name, customize), goal_of(result)
    gains = {
        f"with {name} = {cost.eased:.10g}": cost.gain_if_eased,
        "without this limit": cost.gain_if_removed,
    }
    better = "lower" if goal.is_minimised else "higher"
    known = [
        f"{number(gain)} {better} {how}" if gain else f"the same {how}"
        for how, gain in gains.items()
        if gain is not None
    ]
    subject = goal.name.capitalize() if goal.is_money else "The objective"
    return [f"    {subject} would be {', and '.join(known)}."] if known else []


def _describe_steps(item: Item) -> list[str]:
    steps = [
        f"{name} = {value:.10g}"
        for name, value in item.to_dict().items()
        if name in STEPS and (name == "cycle_step" or not is_price_held(item))
    ]
    return [f"  The policy is the best with {', '.join(steps)}."] if steps else []


def _list_scenarios(result: Result) -> list[str]:
    """List the best policy in each of the paper's two scenarios. They are ranked by money, so only for that goal."""
    goal = goal_of(result)
    if Items.from_item(result.item).formulation.cycle is not SteadyCycle or not goal.is_money:
        return []
    titles = ["p", "t1", "T", "profit"] if goal.has_price else ["t1", "T", "cost"]

    def cells(scenario: Scenario) -> list[str]:
        total = scenario.profit and goal.sense * scenario.profit
        figures = [scenario.price, scenario.stockout_time, scenario.cycle_length, total]
        return list(map(number, figures[-len(titles) :]))

    width = 2 + max(len(cell) for scenario in result.scenarios for cell in [*cells(scenario), "profit"])
    lines = [f"{'Scenario':<34}" + "".join(f"{title:>{width}}" for title in titles)]
    for scenario in result.scenarios:
        note = scenario.note if goal.has_price else scenario.note.removesuffix(" that pays")
        figures = f"  {note}" if note else "".join(f"{cell:>{width}}" for cell in cells(scenario))
        mark = "  best" if scenario.regime == result.regime else ""
        lines.append(f"  {_SCENARIO_LABELS[scenario.regime]}{figures}{mark}")
    return lines


def describe_checks(result: Result) -> list[str]:
    """Say which solver found the policy, how it was checked, and what the claim that it is best rests on."""
    lines = [f"Solved by {result.solver}.", f"  {_describe_check(result)}"]
    lines += [f"  {line}" for line in _describe_evidence(result)]
    if result.status == "optimal":
        lines.append(f"  Proof: {_describe_proof(result)}.")
        if result.message:
            lines.append(f"  Note: {result.message}.")
    return lines


def evidence_of(result: Result) -> str:
    """Return `proven`, `searched` or `simulated`, also where a user's variation has taken the column's name."""
    return result.basis.get(column_name(EVIDENCE, result.basis), "")


def _describe_evidence(result: Result) -> list[str]:
    return [f"Evidence: {evidence}."] if (evidence := evidence_of(result)) else []


def _describe_check(result: Result) -> str:
    if is_simulated(result):
        return (
            "The plan was then improved and valued in a simulation. "
            f"The {money_goal(goal_of(result).has_price).name} has a standard error of {money(result.profit_error)}."
        )
    if caveat := kind_of_item(result.item).caveat:
        return caveat
    if any(name.startswith(TRACED) for name in build_model_of(result.item).regimes[0].outputs):
        return "Check: integrating the stock and the backlog step by step gives the same result."
    verdicts = {
        "agree": f"the paper's algorithm agrees to {result.cross_check_gap or 0:.0e}",
        "disagree": f"the paper's algorithm DISAGREES, by {result.cross_check_gap or 0:.1e}",
        "not_applicable": "not applicable",
        "": "switched off",
    }
    return f"Cross-check: {verdicts[result.cross_check]}."


def _describe_proof(result: Result) -> str:
    if result.optimality_gap is not None:
        return f"no allowed policy earns more than profit * (1 + {result.optimality_gap:.1e})"
    searched, gap = "none; this is the best policy that a search found", result.added.get(GLOBAL_GAP)
    if gap is None:
        return searched
    goal = goal_of(result)
    total = goal.name if goal.is_money else "objective"
    if gap > CLOSED_GAP:
        margin = f"{brief(100 * gap)}% of the {total}"
        return f"{searched}, and a global solver could not rule out one that is better by {margin}"
    proof = f"no policy in the range named below does better by more than {gap:.1e} of the {total}"
    return f"in the model, and not in the simulation, {proof}" if is_simulated(result) else proof
