"""One item's result in plain words."""

import math

from formulations.columns import Items
from formulations.cycles.steady import SteadyCycle
from formulations.inputs import STEPS
from runners.analysis.pages.wording import brief, for_terminal, money, number, verdict
from runners.analysis.policies.accounts import Accounts, itemise, measure
from runners.analysis.policies.limit_costs import limit_cost
from runners.analysis.policies.policy import is_cost_only, is_price_held, is_shop, is_shop_item, is_simulated
from runners.analysis.policies.policy_text import assumed_lines, policy_lines
from runners.analysis.policies.variants import Customize
from runners.engine.shapes import statements
from runners.nlp.compile.symbolic_problem import TRACED
from runners.results import Result, Scenario
from runners.shop.pages.week_text import week_table
from runners.solvers.proving.proof import CLOSED_GAP
from runners.solvers.proving.prove import GLOBAL_GAP

_SCENARIO_LABELS = {1: "1, some stock decays (t1 >= t_d)", 2: "2, all is sold fresh (t1 <= t_d)"}


def describe(result: Result, customize: Customize = None) -> str:
    headline = [verdict(result)] * (result.status != "optimal")
    sections = [headline, assumed_lines(result)]
    if result.cycle_length is not None:
        sections = [
            [*headline, *["The least loss comes from this policy."] * bool(headline)],
            [*policy_lines(result), *variable_lines(result)],
            [for_terminal([table])] if (table := week_table(result)) else [],
            _money(result),
            ["Limits", *limits] if (limits := limits_lines(result, customize)) else [],
            _scenarios(result),
            assumed_lines(result),
            checks_lines(result),
        ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def variable_lines(result: Result) -> list[str]:
    """Those that `customize` added."""
    return [f"{name} is {number(value)}." for name, value in result.variables.items() if value is not None]


def accounts_of(result: Result) -> Accounts:
    # A shop's row leaves most costs out.
    in_shop = is_shop_item(result.item)
    amounts = {
        name: amount
        for name, amount in result.money.items()
        if amount or not in_shop or name in ("revenue", "purchasing")
    }
    return itemise(amounts, is_cost_only(result.item), result.waste_share)


def _money(result: Result) -> list[str]:
    accounts = accounts_of(result)
    show = money if is_shop_item(result.item) else number
    amounts = {name: show(amount) for name, amount in accounts.amounts.items()}
    amounts[accounts.measure if accounts.is_cost else "expected profit"] = show(accounts.total)
    left, right = 2 + max(map(len, amounts)), max(map(len, amounts.values()))
    title = "Per day" if week_table(result) else "Per unit of time"
    return [title, *(f"  {name:<{left}}{amount:>{right}}" for name, amount in amounts.items())]


def limits_lines(result: Result, customize: Customize = None) -> list[str]:
    item, binding, lines = result.item, result.binding.split(";"), []
    own = Items.from_item(item).formulation.cycle.own_limits
    for name, shadow in result.shadow_prices.items():
        rule = f"{name} = {item.limits[name]:.10g}" if name in item.limits else name
        # A shop's hard date and cases are rules of the shop, not bounds on the plan.
        if name in own or (shadow is None and name not in binding):
            continue
        if name not in binding:
            lines.append(f"  {rule} does not bind.")
            continue
        priced = "" if shadow is None or math.isinf(shadow) else f", with a shadow price of {number(shadow)}"
        lines.append(f"  {rule} binds{priced}.")
        if name in item.limits:
            lines += _limit_cost_lines(result, name, customize)
    steps = {name: value for name, value in item.to_dict().items() if name in STEPS}
    steps = {name: value for name, value in steps.items() if name == "cycle_step" or not is_price_held(item)}
    if steps:
        lines.append(
            f"  The policy is the best with {', '.join(f'{name} = {value:.10g}' for name, value in steps.items())}."
        )
    return lines


def _limit_cost_lines(result: Result, name: str, customize: Customize) -> list[str]:
    cost, is_cost = limit_cost(result, name, customize), is_cost_only(result.item)
    gains = {
        f"with {name} = {cost.eased:.10g}": cost.gain_if_eased,
        "without this limit": cost.gain_if_removed,
    }
    better = "lower" if is_cost else "higher"
    known = [
        f"{number(gain)} {better} {how}" if gain else f"the same {how}"
        for how, gain in gains.items()
        if gain is not None
    ]
    return [f"    {measure(is_cost).capitalize()} would be {', and '.join(known)}."] if known else []


def _scenarios(result: Result) -> list[str]:
    if Items.from_item(result.item).formulation.cycle is not SteadyCycle:
        return []
    is_cost = is_cost_only(result.item)
    titles = ["t1", "T", "cost"] if is_cost else ["p", "t1", "T", "profit"]

    def cells(scenario: Scenario) -> list[str]:
        times, profit = (scenario.stockout_time, scenario.cycle_length), scenario.profit
        return list(
            map(number, (*times, profit and -profit) if is_cost else (scenario.price, *times, profit))
        )

    width = 2 + max(len(cell) for scenario in result.scenarios for cell in [*cells(scenario), "profit"])
    lines = [f"{'Scenario':<34}" + "".join(f"{title:>{width}}" for title in titles)]
    for scenario in result.scenarios:
        figures = (
            f"  {scenario.note.removesuffix(' that pays' * is_cost)}"
            if scenario.note
            else "".join(f"{cell:>{width}}" for cell in cells(scenario))
        )
        lines.append(
            f"  {_SCENARIO_LABELS[scenario.regime]}{figures}{'  best' * (scenario.regime == result.regime)}"
        )
    return lines


def checks_lines(result: Result) -> list[str]:
    lines = [f"Solved by {result.solver}.", f"  {_check(result)}."]
    if result.status == "optimal":
        lines += [f"  Proof: {_proof(result)}.", *([f"  Note: {result.message}."] if result.message else [])]
    return lines


def _check(result: Result) -> str:
    items = Items.from_item(result.item)
    if is_simulated(result):
        return (
            "The plan was then improved and valued in a simulated shop. "
            f"The {measure(is_cost_only(result.item))} has a standard error of {money(result.profit_error)}"
        )
    if is_shop(items.formulation):
        return "The model of random demand is an approximation; `perishopt simulate` tests the plan"
    if any(name.startswith(TRACED) for name in statements(items)[0].outputs):
        return "Check: integrating the stock and the backlog step by step gives the same result"
    verdicts = {
        "agree": f"the paper's algorithm agrees to {result.cross_check_gap or 0:.0e}",
        "disagree": f"the paper's algorithm DISAGREES, by {result.cross_check_gap or 0:.1e}",
        "not_applicable": "not applicable",
        "": "switched off",
    }
    return f"Cross-check: {verdicts[result.cross_check]}"


def _proof(result: Result) -> str:
    if result.optimality_gap is not None:
        return f"no allowed policy earns more than profit * (1 + {result.optimality_gap:.1e})"
    searched, gap = "none; this is the best policy that a search found", result.added.get(GLOBAL_GAP)
    if gap is None:
        return searched
    total = measure(is_cost_only(result.item))
    if gap > CLOSED_GAP:
        margin = f"{brief(100 * gap)}% of the {total}"
        return f"{searched}, and a global solver could not rule out one that is better by {margin}"
    proof = f"no policy in the range named below does better by more than {gap:.1e} of the {total}"
    return f"in the model, and not in the simulation, {proof}" if is_simulated(result) else proof
