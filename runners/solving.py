"""Solve one item."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.model import MONEY, SCENARIOS
from runners.engine.answers import Answers
from runners.engine.route import answer
from runners.engine.shapes import evaluate
from runners.engine.table import tabulate
from runners.options import DEFAULT_SOLVER, Options
from runners.results import SHADOW_PREFIX, VALUE_PREFIX, Result, Scenario, result_columns
from runners.solvers.registry import solver_for


def solve(
    item: Item,
    *,
    solver: Any = DEFAULT_SOLVER,
    solver_options: Mapping[str, Any] | None = None,
    cross_check: bool = True,
    customize: Callable[[Any], object] | None = None,
    **changes: Any,
) -> Result:
    """The price p, stock-out time t1 and cycle T that earn an item the most.

    `solver` is a name or a `Solver`. `customize(model)` may add constraints, variables or costs to each
    scenario's Pyomo model (see docs/constraints.md). Other keywords change the item, as in `Item.replace`.

    >>> result = solve(Item.example())
    >>> result.status, round(result.price, 4), round(result.profit, 4), result.cross_check
    ('optimal', 36.3812, 643.9107, 'agree')
    >>> solve(Item.example(), max_stock=40).binding
    'max_stock'
    """
    if not isinstance(item, Item):
        raise InputError(f"solve takes an Item, not a {type(item).__name__}; for a table, use solve_table")
    item = item.replace(**changes) if changes else item
    options = Options(solver, solver_options or {}, cross_check, customize)
    items, chosen = Items.from_item(item), solver_for(options)
    with np.errstate(all="ignore"):
        if customize is None:
            answers = answer(items, chosen)
            columns = tabulate(items, answers, check=cross_check)
            money = evaluate(items, answers.scenario, answers.point.T, MONEY)
        else:
            from runners.engine.custom import solve_customized

            answers, columns, money = solve_customized(items, chosen, options, item.to_dict())

    row = {name: _plain(column[0]) for name, column in columns.items()}
    row["regime"] = row["regime"] and int(row["regime"])
    return Result(
        item,
        **{name: row[name] for name in result_columns()},
        shadow_prices=_with_prefix(row, SHADOW_PREFIX),
        variables=_with_prefix(row, VALUE_PREFIX),
        money={name: float(amount[0]) for name, amount in money.items() if row["regime"]},
        scenarios=tuple(_scenario(item, answers, scenario) for scenario in SCENARIOS),
    )


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return str(cell)
    return None if math.isnan(cell) else float(cell)


def _with_prefix(row: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): cell for name, cell in row.items() if name.startswith(prefix)}


def _scenario(item: Item, answers: Answers, scenario: int) -> Scenario:
    price, stocked, shortage, profit = answers.by_scenario[0, scenario - 1].tolist()
    if item.case_size and answers.scenario[0] not in (0, scenario):
        return Scenario(scenario, note="earns no more in any whole number of cases")
    if math.isnan(profit) or not answers.scenario[0]:
        solved_apart = answers.solver[0] != "fixed-point"
        note = (
            "no allowed policy was found that pays" if solved_apart else "not solved: the algorithm picks one"
        )
        return Scenario(scenario, note=note)
    stockout_time = stocked + (item.t_d if scenario == 1 else 0)
    return Scenario(scenario, price, stockout_time, stockout_time + shortage, profit)
