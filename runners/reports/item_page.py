"""The sections of the page about one item."""

import numpy as np

from formulations import Item
from formulations.inputs import CURVE_INPUT, INPUTS, label
from runners.reports.answer import checks_lines, limits_lines, policy_lines
from runners.reports.item_figures import item_figures
from runners.reports.page import Block, Notice, Plot, Section, Table
from runners.reports.sensitivity_text import describe_changes, describe_elasticities
from runners.reports.simulation_text import describe_agreement, describe_simulation
from runners.reports.wording import (
    MONEY_NAMES,
    name_time_unit,
    number,
    verdict,
)
from runners.results import Result
from runners.studies.item_study import STEP_PERCENT, ItemStudy

_CAPTIONS = {
    "stock": "Two cycles at mean demand. Each delivery serves the backlog and refills the shelf.",
    "price": "The cycle is chosen anew at each price.",
    "money": "Revenue, less each cost in turn, leaves the profit.",
    "tornado": f"The best profit after one parameter changes by {STEP_PERCENT}%, less today's.",
    "spread": "The profit of single cycles, in both readings.",
}


def item_sections(study: ItemStudy, time_unit: str | None) -> list[Section]:
    result, run = study.result, study.run
    captions = dict(_CAPTIONS)
    if result.item.limits.keys() & {"min_price", "max_price"}:
        captions["price"] += " Shaded prices are not allowed."
    if np.isnan(study.curve.profits).any():
        captions["price"] += " The line is missing where no cycle is allowed, or none is best."
    if result.status == "unbounded":
        captions["price"] += (
            " The item is unbounded: profit is higher beyond these prices than at any peak here."
        )
    plots = {name: [Plot(figure, captions[name])] for name, figure in item_figures(study).items()}
    changes = [*describe_changes(study.changes), *describe_elasticities(study.changes)]
    spread: list[Block] = [Notice(f"Note: {note}.") for note in run.warnings] if run else []
    if run and "spread" in plots:
        spread += [*plots["spread"], *describe_simulation(run)]
    checks = [*checks_lines(result), describe_agreement(run)] if run else []
    sections = [
        Section("The decision", [*_decision(result), *name_time_unit(time_unit)]),
        Section("Stock over time", plots.get("stock", [])),
        Section("Profit against price", plots.get("price", [])),
        Section("Where the money goes", [*plots["money"], _money(result)] if "money" in plots else []),
        Section("What if an input is different", [*plots.get("tornado", []), *changes]),
        Section("The spread of profit", spread),
        Section("The checks", checks),
        Section("The item", [_inputs(result.item)]),
    ]
    return [section for section in sections if section.blocks]


def _decision(result: Result) -> list[Block]:
    blocks: list[Block] = [] if result.status == "optimal" else [Notice(verdict(result))]
    if result.price is None:
        return blocks
    if blocks:
        blocks.append("The least loss comes from this policy.")
    elif result.cross_check == "disagree":
        blocks.append(Notice(f"Note: {result.message}."))
    order, *rest = policy_lines(result)
    profit = f"Expect a profit of {number(result.profit)} per unit of time."
    blocks += [f"{order} {profit}", " ".join(rest)]
    return blocks + [" ".join(map(str.strip, limits))] if (limits := limits_lines(result)[1:]) else blocks


def _money(result: Result) -> Table:
    amounts = {words: result.money[name] for name, words in MONEY_NAMES.items()} | {
        "profit": result.profit or 0.0
    }
    revenue = amounts["revenue"]
    rows = [
        [name, number(amount), f"{amount / revenue:.1%}" if revenue else "-"]
        for name, amount in amounts.items()
    ]
    return Table(["", "per unit of time", "of revenue"], rows)


def _inputs(item: Item) -> Table:
    inputs = item.to_dict()
    curve = inputs.pop(CURVE_INPUT)
    rows = [
        [CURVE_INPUT, curve if isinstance(curve, str) else "your function", "how demand falls with price"]
    ]
    rows += [[label(name), f"{value:.10g}", INPUTS[name].meaning] for name, value in inputs.items()]
    return Table(["input", "value", "meaning"], rows, text_columns=(0, 2))
