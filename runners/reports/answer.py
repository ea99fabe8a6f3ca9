"""One item's result in plain words."""

import math

from runners.reports.wording import MONEY_NAMES, number
from runners.results import Result, Scenario
from runners.studies.limit_costs import limit_cost

_SCENARIO_LABELS = {1: "1, some stock decays (t1 >= t_d)", 2: "2, all is sold fresh (t1 <= t_d)"}


def describe(result: Result) -> str:
    headline = f"{result.status.capitalize()}: {result.message}." if result.status != "optimal" else ""
    if result.price is None:
        return headline
    sections = [[headline, "The least loss comes from this policy."]] if headline else []
    sections += [
        policy_lines(result),
        _money(result),
        limits_lines(result),
        _scenarios(result),
        checks_lines(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def policy_lines(result: Result) -> list[str]:
    if result.max_backlog:
        shelf = (
            f"The shelf empties at {number(result.stockout_time)}; "
            f"{number(result.max_backlog)} units then wait for the next delivery."
        )
    else:
        shelf = "The shelf empties just as the next delivery arrives."
    return [
        f"Charge {number(result.price)}. Order {number(result.order_quantity)} units "
        f"every {number(result.cycle_length)} units of time.",
        shelf,
        f"{result.fill_rate:.1%} of demand is met from the shelf, and {result.waste_share:.1%} of each order spoils.",
    ]


def _money(result: Result) -> list[str]:
    amounts = {
        MONEY_NAMES[name]: number(amount if name == "revenue" else 0.0 - amount)
        for name, amount in result.money.items()
        if name in MONEY_NAMES
    }
    amounts["expected profit"] = number(result.profit)
    width = max(map(len, amounts.values()))
    return ["Per unit of time", *(f"  {name:<17}{amount:>{width}}" for name, amount in amounts.items())]


def limits_lines(result: Result) -> list[str]:
    lines = []
    for name, bound in result.item.limits.items():
        if name not in result.binding.split(";"):
            lines.append(f"  {name} = {bound:.10g} does not bind.")
            continue
        cost, shadow = limit_cost(result, name), result.shadow_prices[name]
        shadow_text = (
            "" if shadow is None or math.isinf(shadow) else f", with a shadow price of {number(shadow)}"
        )
        lines.append(f"  {name} = {bound:.10g} binds{shadow_text}.")
        gains = {
            f"with {name} = {cost.eased:.10g}": cost.gain_if_eased,
            "without this limit": cost.gain_if_removed,
        }
        known = [f"{number(gain)} higher {how}" for how, gain in gains.items() if gain is not None]
        lines += [f"    Profit would be {', and '.join(known)}."] if known else []
    return ["Limits", *lines] if lines else []


def _scenarios(result: Result) -> list[str]:
    def cells(scenario: Scenario) -> list[str]:
        numbers = (scenario.price, scenario.stockout_time, scenario.cycle_length, scenario.profit)
        return list(map(number, numbers))

    width = 2 + max(len(cell) for scenario in result.scenarios for cell in [*cells(scenario), "profit"])
    lines = [f"{'Scenario':<34}" + "".join(f"{title:>{width}}" for title in ("p", "t1", "T", "profit"))]
    for scenario in result.scenarios:
        figures = (
            f"  {scenario.note}" if scenario.note else "".join(f"{cell:>{width}}" for cell in cells(scenario))
        )
        lines.append(
            f"  {_SCENARIO_LABELS[scenario.regime]}{figures}{'  best' * (scenario.regime == result.regime)}"
        )
    return lines


def checks_lines(result: Result) -> list[str]:
    verdicts = {
        "agree": f"the paper's algorithm agrees to {result.cross_check_gap or 0:.0e}",
        "disagree": f"the paper's algorithm DISAGREES, by {result.cross_check_gap or 0:.1e}",
        "not_applicable": "not applicable",
        "": "switched off",
    }
    proof = "none; this is the best policy that a search of all allowed ones found"
    if result.optimality_gap is not None:
        proof = f"no allowed policy earns more than profit * (1 + {result.optimality_gap:.1e})"
    lines = [f"Solved by {result.solver}.", f"  Cross-check: {verdicts[result.cross_check]}."]
    if result.status == "optimal":
        lines += [f"  Proof: {proof}.", *([f"  Note: {result.message}."] if result.message else [])]
    return lines
