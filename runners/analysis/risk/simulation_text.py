"""A simulation in words."""

from collections.abc import Callable, Sequence

from formulations.variations.week import DAY_NAMES, LEVELS
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, amount, money, number, percent, price, span
from runners.analysis.policies.accounts import itemise, measure
from runners.analysis.risk.cycle_simulation import CycleStatistics, Simulation
from runners.shop.pages.shop_simulation import ShopSimulation, ShopStatistics


def describe_simulation(run: Simulation | ShopSimulation) -> Words:
    return _shop(run) if isinstance(run, ShopSimulation) else _cycles(run)


def describe_agreement(run: Simulation | ShopSimulation) -> str:
    subject = run.shop if isinstance(run, ShopSimulation) else run
    if subject.model_profit is None:
        if isinstance(subject, ShopStatistics) and subject.levels:
            return "The model does not know the days of the week, so only the simulation values this plan."
        return "The model cannot value a level so far from what the cycle needs."
    sign, what = -1 if subject.price is None else 1, measure(subject.price is None)
    stated = sign * subject.model_profit
    if isinstance(run, ShopSimulation):
        mean = sign * run.shop.mean
        off = percent(abs(stated / mean - 1)) if mean else money(abs(stated))
        side = "above" if stated > mean else "below"
        return f"The model's {what}, {money(stated)}, is {off} {side} the simulated mean."
    sentence = f"The model's expected {what}, {number(stated)}, lies"
    if run.agrees:
        return f"{sentence} inside the 95% interval of the matched mean."
    return (
        f"{sentence} OUTSIDE the 95% interval of the matched mean.\n"
        "That happens by chance for one seed in twenty. It also does where demand is often cut off at 0,\n"
        "or where a cost of your own variation is not linear in demand."
    )


def _mean_rows(
    compared: Sequence[CycleStatistics | ShopStatistics], is_cost: bool, show: Callable[[float], str]
) -> list[list[str]]:
    sign = -1 if is_cost else 1
    rows = [[f"mean {measure(is_cost)}", *(show(sign * each.mean) for each in compared)]]
    for end, name in enumerate(("95% interval from", "95% interval to")):
        rows.append([name, *(show(sign * each.interval[::sign][end]) for each in compared)])
    return rows


def _money_rows(
    compared: Sequence[CycleStatistics | ShopStatistics], is_cost: bool, show: Callable[[float], str]
) -> list[list[str]]:
    columns = [itemise(each.money, is_cost, each.waste_share).amounts for each in compared]
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(show(column.get(name, 0)) for column in columns)] for name in names]


def _shop(run: ShopSimulation) -> Words:
    compared = [run.shop, *([run.paper] if run.paper else [])]
    is_cost, titles = run.shop.price is None, ["this policy", "the paper's"][: len(compared)]
    sign = -1 if is_cost else 1

    def row(words: str, name: str, show: Callable[[float], str]) -> list[str]:
        return [words, *(show(getattr(each, name)) for each in compared)]

    rows = [] if is_cost else [row("price", "price", price)]
    if run.shop.levels:
        rows += [
            [f"level for {DAY_NAMES[LEVELS.index(name)]}", f"{level:,.10g}"]
            for name, level in run.shop.levels.items()
        ]
    else:
        rows += [row("order every", "cycle_length", span), row("order up to", "order_up_to", amount)]
    rows += [[name, *(number(each.decisions[name]) for each in compared)] for name in run.shop.decisions]
    rows += [
        row("mean order", "order_quantity", amount),
        *_mean_rows(compared, is_cost, money),
        row(f"one {'week' if run.shop.levels else 'cycle'}'s standard deviation", "spread", money),
        row(
            f"its model's {measure(is_cost)}",
            "model_profit",
            lambda profit: "-" if profit is None else money(sign * profit),
        ),
        row("fill rate", "fill_rate", percent),
        row("waste share", "waste_share", percent),
    ]
    rows = [cells for cells in rows if {*cells[1:]} != {"-"}]
    counted = "deliveries" if run.shop.levels else "cycles"
    spent = _money_rows(compared, is_cost, money)
    words: Words = [
        f"{run.cycles:,} {counted} in a shop that orders before it knows its demand, with seed {run.seed}."
        + "\nThe paper's policy is the best one for steady demand." * bool(run.paper),
        TextTable(["", *titles], rows),
        TextTable(["Mean per unit of time", *titles], [row for row in spent if {*row[1:]} != {money(0)}]),
    ]
    if run.paper:
        gain = run.shop.mean - run.paper.mean
        words.append(
            f"On the same demand, this policy {'costs' if is_cost else 'earns'} {money(abs(gain))} "
            f"{'more' if sign * gain >= 0 else 'less'} per unit of time than the paper's."
        )
    return words


def _cycles(run: Simulation) -> Words:
    compared, is_cost = (run.matched, run.planned), run.price is None
    rows = _mean_rows(compared, is_cost, number)
    for level in run.matched.quantiles:
        quantiles = (-each.quantiles[100 - level] if is_cost else each.quantiles[level] for each in compared)
        rows.append([f"{level}% quantile", *map(number, quantiles)])
    for share in ("chance_of_loss", "fill_rate", "waste_share")[is_cost:]:
        rows.append([share.replace("_", " "), *(percent(getattr(each, share)) for each in compared)])
    for limit in run.matched.over_limit:
        rows.append([f"cycles that break {limit}", *(percent(each.over_limit[limit]) for each in compared)])

    noise = "drawn from the samples" if run.noise == "samples" else run.noise
    low, high = run.gap_interval
    gap = f"{'costs' if run.gap >= 0 else 'gains'} {number(abs(run.gap))} per unit of time"
    if run.gap < 0:
        low, high = -high, -low
    if abs(run.gap) > 1e-11 * abs(run.matched.mean):
        gap += f" (95% interval {number(low)} to {number(high)})"
    else:
        gap = "changes nothing"
    policy = {"price": run.price, "stock-out time": run.stockout_time, "cycle length": run.cycle_length}
    *parts, last = (
        f"{name} {number(value)}" for name, value in (policy | run.decisions).items() if value is not None
    )
    return [
        f"{run.cycles:,} cycles at {', '.join(parts)} and {last}.\nThe noise is {noise}, with seed {run.seed}.",
        "Matched: each order matches that cycle's demand, as the model assumes.\n"
        "Planned: the shelf is filled to the planned peak before demand is known.",
        TextTable(["Per unit of time", "matched", "planned"], rows),
        TextTable(["Mean per unit of time", "matched", "planned"], _money_rows(compared, is_cost, number)),
        f"Filling the shelf before demand is known {gap}.",
    ]
