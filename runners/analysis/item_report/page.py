"""The sections of the page about one item."""

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations import Item
from formulations.inputs import label
from formulations.schema import schema_for
from runners.analysis.curvature_text import describe_curvature
from runners.analysis.item_report.figures import item_figures
from runners.analysis.item_report.study import STEP_PERCENT, ItemStudy
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable
from runners.analysis.pages.wording import money, name_time_unit, number, verdict
from runners.analysis.policies.accounts import measure
from runners.analysis.policies.answer import accounts_of, checks_lines, limits_lines, variable_lines
from runners.analysis.policies.policy import is_cost_only, is_shop_item
from runners.analysis.policies.policy_text import assumed_lines, policy_lines
from runners.analysis.risk.simulation_text import describe_agreement, describe_simulation
from runners.analysis.sensitivity_text import describe_changes, describe_elasticities
from runners.results import Result
from runners.shop.pages.week_text import week_table


def item_sections(study: ItemStudy, time_unit: str | None) -> list[Section]:
    result, run, captions = study.result, study.run, _captions(study)
    is_week = week_table(result) is not None
    time_unit = "day" if is_week else time_unit
    in_shop, what = study.levels is not None, measure(is_cost_only(result.item))
    show = money if in_shop else number
    plots = {
        name: [Plot(figure, captions[name])] for name, figure in item_figures(study, _left_out(study)).items()
    }
    changes = [*describe_changes(study.changes), *describe_elasticities(result, study.changes.elasticities)]
    second_order = describe_curvature(study.curvature) if study.curvature else []
    notes = run.warnings if run else [study.not_simulated] * bool(study.not_simulated)
    simulated: list[Block] = [Notice(f"Note: {note}.") for note in notes]
    if run and (in_shop or "spread" in plots):
        simulated += [*plots.get("spread", []), *describe_simulation(run)]
    checks = [*checks_lines(result), *([describe_agreement(run)] if run else [])] if result.money else []
    sections = [
        Section(
            "The decision",
            [*_decision(study, time_unit, show), *assumed_lines(result), *name_time_unit(time_unit)],
        ),
        Section("A week's stock by age" if is_week else "Stock over time", plots.get("stock", [])),
        Section("A higher or lower level", plots.get("level", [])),
        Section("Profit against price", plots.get("price", [])),
        Section("The price over time", plots.get("cycle", [])),
        Section("Around the best policy", [*plots.get("surface", []), *second_order]),
        Section("Where the money goes", [*plots["money"], _money(result, show)] if "money" in plots else []),
        Section("What if an input is different", [*plots.get("tornado", []), *changes]),
        Section("In a simulated shop" if in_shop else f"The spread of {what}", simulated),
        Section("The checks", checks),
        Section("The item", [_inputs(result.item)]),
    ]
    return [section for section in sections if section.blocks]


def _left_out(study: ItemStudy) -> list[str]:
    """The figures that would add nothing to the page."""
    if is_shop_item(study.result.item):
        return ["surface"]  # it is the model's, which only proposed the plan
    phases = study.stock.values() if isinstance(study.stock, dict) else []
    prices = {price for phase in phases for price in phase.price.tolist()}
    # At one price, `cycle` would only repeat `stock`.
    return [] if len(prices) > 1 else ["cycle"]


def _captions(study: ItemStudy) -> dict[str, str]:
    result, is_cost = study.result, is_cost_only(study.result.item)
    what = measure(is_cost)
    captions = {
        "stock": "Two cycles at mean demand. Each delivery serves the backlog and refills the shelf.",
        "level": f"Simulated means, with the rest of the policy held. The {what} is per unit of time.",
        "price": "The rest of the policy is chosen anew at each price.",
        "money": "The costs add up to the running cost."
        if is_cost
        else "Revenue, less each cost in turn, leaves the profit.",
        "tornado": f"The best {what} after one parameter changes by {STEP_PERCENT}%, less today's.",
        "spread": f"The {what} of single cycles, with matched and with planned orders.",
        "cycle": "One cycle. While the shelf is empty, it is the price that those who wait pay.",
    }
    if study.surface:
        stretched = " and ".join(study.surface.in_proportion)
        keeps = f", but {stretched} in proportion to the cycle" if stretched else ""
        captions["surface"] = (
            f"By the model, with any other decision held at its best{keeps}. Grids and equalities are set aside."
        )
    if week_table(result):
        captions["stock"] = (
            "One typical simulated week. Each bar is the stock after the morning's delivery, with the oldest "
            "at the bottom. What is thrown away that evening hangs below it."
        )
        captions["level"] = (
            f"Simulated means, with all of the week's levels moved together. The {what} is per day."
        )
    elif study.levels:
        captions["stock"] = "A few cycles of random demand."
        captions["stock"] += " The level counts the orders on their way too." * bool(result.item.lead_time)
    if result.item.limits.keys() & {"min_price", "max_price"}:
        captions["price"] += " Shaded prices are not allowed."
    if study.curve and np.isnan(study.curve.profits).any():
        captions["price"] += " The line is missing where no cycle is allowed, or none is best."
    if result.status == "unbounded":
        captions["price"] += " The item is unbounded, so no point on this line is its best policy."
    return captions


def _decision(study: ItemStudy, time_unit: str | None, show: Callable[[float], str]) -> list[Block]:
    result = study.result
    blocks: list[Block] = [] if result.status == "optimal" else [Notice(verdict(result))]
    if result.cycle_length is None:
        return blocks
    if blocks:
        blocks.append("The least loss comes from this policy.")
    elif result.message:
        blocks.append(Notice(f"Note: {result.message}."))
    order, *rest = policy_lines(result, time_unit)
    accounts = accounts_of(result)
    expected = f"Expect a {accounts.measure} of {show(accounts.total)} per {time_unit or 'unit of time'}."
    table = week_table(result)
    blocks += [f"{order} {expected}", *([table] if table else []), " ".join([*rest, *variable_lines(result)])]
    if limits := limits_lines(result, study.customize):
        blocks.append(" ".join(map(str.strip, limits)))
    return blocks


def _money(result: Result, show: Callable[[float], str]) -> TextTable:
    accounts = accounts_of(result)
    amounts = accounts.amounts | {accounts.measure: accounts.total}
    base = accounts.measure if accounts.is_cost else "revenue"
    rows = [
        [name, show(amount), f"{amount / amounts[base] + 0.0:.1%}" if amounts[base] else "-"]
        for name, amount in amounts.items()
    ]
    return TextTable(["", "per unit of time", f"of {base}"], rows)


def _inputs(item: Item) -> TextTable:
    def shown(value: Any) -> str:
        return "your function" if callable(value) else value if isinstance(value, str) else f"{value:.10g}"

    inputs = schema_for(item.variations).inputs
    rows = [[label(name), shown(value), inputs[name].meaning] for name, value in item.to_dict().items()]
    return TextTable(["input", "value", "meaning"], rows, text_columns=(0, 2))
