"""Build the sections of the page about one item."""

from typing import Any

import numpy as np

from formulations import Item
from formulations.inputs import label
from formulations.schema import schema_for
from runners.analysis.curvature import describe_curvature
from runners.analysis.item_report.figures import draw_item
from runners.analysis.item_report.study import STEP_PERCENT, ItemStudy
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable
from runners.analysis.pages.wording import name_time_unit, verdict
from runners.analysis.policies.answer import (
    LEAST_LOSS,
    describe_assumptions,
    describe_checks,
    describe_limits,
    describe_policy,
)
from runners.analysis.policies.policy import money_goal
from runners.analysis.policies.valuation import accounts_of
from runners.analysis.sensitivity import describe_changes, describe_elasticities


def item_sections(study: ItemStudy, time_unit: str | None) -> list[Section]:
    """Return the page's sections, without those that have nothing to show."""
    result, run, drawn = study.result, study.run, draw_item(study, _list_repeats(study))

    def plot(name: str) -> list[Block]:
        return [Plot(drawn[name], _write_caption(name, study))] if name in drawn else []

    notes = run.warnings if run else filter(None, [study.not_simulated])
    simulated: list[Block] = [Notice(f"Note: {note}.") for note in notes]
    if run and (study.own_plots or "spread" in drawn):
        simulated += [*plot("spread"), *run.describe()]
    stock = [Section(heading, [each]) for heading, each in study.own_plots.values()]
    second_order = describe_curvature(study.curvature, study.item) if study.curvature else []
    changes = [*describe_changes(result, study.changes), *describe_elasticities(result, study.elasticities)]
    checks = [*describe_checks(result), *([run.describe_agreement()] if run else [])] if result.money else []
    subject = study.goal.name.capitalize() if study.goal.is_money else "The objective"
    spread = f"The spread of {money_goal(study.goal.has_price).name}"
    sections = [
        Section("The decision", _describe_decision(study, time_unit)),
        *(stock or [Section("Stock over time", plot("stock"))]),
        Section(f"{subject} against price", plot("price")),
        Section("The price over time", plot("cycle")),
        Section("Around the best policy", [*plot("surface"), *second_order]),
        Section("Where the money goes", [*plot("money"), _list_money(study)] if "money" in drawn else []),
        Section("What if an input is different", [*plot("tornado"), *changes]),
        Section("In a simulation" if study.own_plots else spread, simulated),
        Section("The checks", checks),
        Section("The item", [_list_inputs(study.item)]),
    ]
    return [section for section in sections if section.blocks]


def _list_repeats(study: ItemStudy) -> list[str]:
    """Name the figures that would add nothing to the page."""
    if study.kind.caveat:
        # The surface is that of the model, which only proposed the plan.
        return ["surface"]
    prices = {price for phase in (study.phases or {}).values() for price in phase.price.tolist()}
    # At one price, the figure `cycle` would only repeat `stock`.
    return [] if len(prices) > 1 else ["cycle"]


def _write_caption(name: str, study: ItemStudy) -> str:
    if name == "price":
        return _write_price_caption(study)
    if name == "surface" and study.surface:
        stretched = " and ".join(study.surface.in_proportion)
        keeps = f", but {stretched} in proportion to the cycle" if stretched else ""
        return f"By the model, with any other decision held at its best{keeps}. Grids and equalities are set aside."
    has_price = study.goal.has_price
    return {
        "stock": "Two cycles at mean demand. Each delivery serves the backlog and refills the shelf.",
        "money": "Revenue, less each cost in turn, leaves the profit."
        if has_price
        else "The costs add up to the running cost.",
        "tornado": f"The best {study.goal.name} after one parameter changes by {STEP_PERCENT}%, less today's.",
        "spread": f"The {money_goal(has_price).name} of single cycles, with matched and with planned orders.",
        "cycle": "One cycle. While the shelf is empty, it is the price that those who wait pay.",
    }[name]


def _write_price_caption(study: ItemStudy) -> str:
    caption = "The rest of the policy is chosen anew at each price."
    if study.item.limits.keys() & {"min_price", "max_price"}:
        caption += " Shaded prices are not allowed."
    if study.price_curve and np.isnan(study.price_curve.values).any():
        caption += " The line is missing where no cycle is allowed, or none is best."
    if study.result.status == "unbounded":
        caption += " The item is unbounded, so no point on this line is its best policy."
    return caption


def _describe_decision(study: ItemStudy, time_unit: str | None) -> list[Block]:
    result = study.result
    blocks: list[Block] = [] if result.status == "optimal" else [Notice(verdict(result))]
    if result.cycle_length is not None:
        if blocks:
            blocks.append(LEAST_LOSS)
        elif result.message:
            blocks.append(Notice(f"Note: {result.message}."))
        (order, *rest), timetable = describe_policy(result, time_unit)
        # A timetable is by the days of the week, so its item counts time in days.
        time_unit = "day" if timetable else time_unit
        accounts = accounts_of(result)
        total = f"{accounts.goal.name} of {study.kind.show_money(accounts.total)}"
        blocks.append(f"{order} Expect a {total} per {time_unit or 'unit of time'}.")
        blocks += [timetable, " ".join(rest)] if timetable else [" ".join(rest)]
        if limits := describe_limits(result, study.customize):
            blocks.append(" ".join(map(str.strip, limits)))
    return [*blocks, *describe_assumptions(result), *name_time_unit(time_unit)]


def _list_money(study: ItemStudy) -> TextTable:
    accounts = accounts_of(study.result)
    amounts = accounts.amounts | {accounts.goal.name: accounts.total}
    base = "revenue" if accounts.goal.has_price else accounts.goal.name
    rows = [
        [name, study.kind.show_money(amount), f"{amount / amounts[base] + 0.0:.1%}" if amounts[base] else "-"]
        for name, amount in amounts.items()
    ]
    return TextTable(["", "per unit of time", f"of {base}"], rows)


def _list_inputs(item: Item) -> TextTable:
    def show(value: Any) -> str:
        return "your function" if callable(value) else value if isinstance(value, str) else f"{value:.10g}"

    inputs = schema_for(item.variations).inputs
    rows = [[label(name), show(value), inputs[name].meaning] for name, value in item.to_dict().items()]
    return TextTable(["input", "value", "meaning"], rows, text_columns=(0, 2))
