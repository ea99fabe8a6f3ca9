"""Solve checked inputs: by the engine, a global solver if asked, and the simulation. Also `solve`, for one item."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from formulations import InputError, Item
from formulations.item import as_columns
from formulations.model import SCENARIOS
from formulations.schema import schema_for
from runners.engine.groups import Records
from runners.engine.rows import solve_rows
from runners.options import DEFAULT_SOLVER, Options
from runners.phrases import as_message
from runners.results import (
    EVIDENCE,
    LATER_COLUMNS,
    MONEY_PREFIX,
    OBJECTIVE_SENSE,
    SHADOW_PREFIX,
    VALUE_PREFIX,
    Columns,
    Result,
    Scenario,
    column_name,
    result_columns,
    scenario_columns,
)
from runners.shop.simulation.plans import with_simulation
from runners.solvers.registry import solver_for


def solve_inputs(
    inputs: Columns, options: Options, records: Records = None, *, in_detail: bool = False
) -> Columns:
    """The result columns. The other arguments are those of `solve_rows`."""
    if options.prove:
        from runners.solvers.proving.prove import solve_and_prove  # its imports would slow every other run

        results = solve_and_prove(inputs, options, records, in_detail=in_detail)
    else:
        results = solve_rows(inputs, options, records, in_detail=in_detail)
    return with_simulation(inputs, results, options)


def solve(
    item: Item,
    *,
    solver: Any = DEFAULT_SOLVER,
    solver_options: Mapping[str, Any] | None = None,
    cross_check: bool = True,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    prove: bool = False,
    prove_seconds: float = Options.prove_seconds,
    starts: int | None = None,
    simulation: bool = True,
    **changes: Any,
) -> Result:
    """The price p, stock-out time t1 and cycle T that earn an item the most.

    `solver` is a name or a `Solver`. `customize(model)` may edit each scenario's Pyomo model
    (see docs/reference/constraints.md), and `variations` are the user's own (docs/reference/own-models.md).
    With `prove`, an optimum that has no proof goes to a global solver (docs/reference/global.md).
    `starts` is the number of starting points of the search in each regime. Without `simulation`, a shop gets
    the model's answer alone (docs/reference/shop.md). Other keywords change the item, as in `Item.replace`.

    >>> result = solve(Item.example())
    >>> result.status, round(result.price, 4), round(result.profit, 4), result.cross_check
    ('optimal', 36.3812, 643.9107, 'agree')
    >>> solve(Item.example(), max_stock=40).binding
    'max_stock'
    """
    if not isinstance(item, Item):
        raise InputError(f"solve takes an Item, not a {type(item).__name__}; for a table, use solve_table")
    item = item.replace(variations=variations, **changes) if changes or variations is not None else item
    options = Options(
        solver,
        solver_options or {},
        cross_check,
        customize,
        item.variations,
        prove,
        prove_seconds,
        starts,
        simulation,
    )
    chosen = solver_for(options)
    options = replace(options, solver=chosen, solver_options={})
    inputs = as_columns(item.to_dict())
    columns = solve_inputs(inputs, options, [item.to_dict()], in_detail=True)
    row = {name: _plain(column[0]) for name, column in columns.items()}
    if row["status"] == "invalid":
        raise InputError(row["message"])
    row["message"] = as_message(row["message"], *schema_for(item.variations).unused_inputs(inputs))
    row["regime"] = row["regime"] and int(row["regime"])
    solved_apart = not (chosen.on_items and row["solver"] == chosen.name)
    scenarios = tuple(_scenario(item, row, scenario, solved_apart) for scenario in SCENARIOS)
    fields = {name: row.pop(name) for name in result_columns()}
    shadows, variables, money = (_take(row, prefix) for prefix in (SHADOW_PREFIX, VALUE_PREFIX, MONEY_PREFIX))
    has_objective = isinstance(row.get(column_name(OBJECTIVE_SENSE, row)), str)
    basis = [column_name(name, row) for name in (LATER_COLUMNS if has_objective else [EVIDENCE])]
    return Result(
        item,
        **fields,
        shadow_prices=shadows,
        variables=variables,
        money=money if fields["regime"] else {},
        scenarios=scenarios,
        basis={name: row.pop(name) for name in basis},
        added=row,
    )


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return str(cell)
    return None if math.isnan(cell) else float(cell)


def _take(row: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): row.pop(name) for name in list(row) if name.startswith(prefix)}


def _scenario(item: Item, row: dict[str, Any], scenario: int, solved_apart: bool) -> Scenario:
    policy = [row.pop(name) for name in scenario_columns(scenario)]
    if item.case_size and row["regime"] not in (None, scenario):
        return Scenario(scenario, note="earns no more in any whole number of cases")
    if (item.price_step or item.cycle_step) and row["regime"] not in (None, scenario):
        return Scenario(scenario, note="earns no more in any whole number of steps")
    if None in policy or not row["regime"]:
        note = (
            "no allowed policy was found that pays" if solved_apart else "not solved: the algorithm picks one"
        )
        return Scenario(scenario, note=note)
    return Scenario(scenario, *policy)
