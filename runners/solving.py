"""`solve`, and the steps that every table of checked inputs takes: the engine, a proof if asked, and a last step."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from formulations import InputError, Item
from formulations.item import as_columns
from formulations.model import SCENARIOS
from formulations.schema import schema_for
from runners.engine.problem import Extension, Records, TableProblem, build_problem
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
from runners.solvers.registry import solver_for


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
    """Find the price p, the stock-out time t1 and the cycle T that earn an item the most.

    Args:
        item: The item to solve.
        solver: A solver's name, or an instance of `Solver`.
        solver_options: Options that are passed to that solver.
        cross_check: Whether the paper's own algorithm also solves the item, as a second opinion.
        customize: A function that edits the item's Pyomo model, once for each regime. It may add constraints,
            variables and costs, or an objective of its own. See docs/reference/constraints.md.
        variations: The user's own variations of the model. See docs/reference/own-models.md.
        prove: Whether an optimum without a proof of ours goes to a global solver. See docs/reference/global.md.
        prove_seconds: The processor time that the global solvers may take.
        starts: The number of starting points of the search in each regime. By default, the search decides.
        simulation: Whether the plan of an item with random demand is improved and valued in a simulation.
            See docs/reference/shop.md.
        **changes: Inputs to change before solving, as in `Item.replace`.

    Returns:
        The result. Its `status` says whether the item has an optimum, and if not, its `message` says why.

    Raises:
        InputError: If an input or an option is not valid, or if the model cannot be stated.

    Examples:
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
        solver=solver,
        solver_options=solver_options or {},
        cross_check=cross_check,
        customize=customize,
        variations=item.variations,
        prove=prove,
        prove_seconds=prove_seconds,
        starts=starts,
        simulation=simulation,
    )
    chosen = solver_for(options)
    options = replace(options, solver=chosen, solver_options={})
    inputs = as_columns(item.to_dict())
    columns = solve_inputs(inputs, options, [item.to_dict()], in_detail=True)
    row = {name: _as_python(column[0]) for name, column in columns.items()}
    if row["status"] == "invalid":
        raise InputError(row["message"])
    row["message"] = as_message(row["message"], *schema_for(item.variations).unused_inputs(inputs))
    return _as_result(item, row, solves_one_scenario=chosen.on_items and row["solver"] == chosen.name)


def solve_inputs(
    inputs: Columns, options: Options, records: Records = None, *, in_detail: bool = False
) -> Columns:
    """Return the result columns of checked inputs. See `build_problem` and `TableProblem.solve` for the arguments."""
    problem = build_problem(inputs, options, records)
    if options.prove:
        from runners.solvers.proving import solve_and_prove  # Its imports would slow every other run.

        return finish_rows(problem, solve_and_prove(problem, in_detail))
    return finish_rows(problem, problem.solve(in_detail))


def finish_rows(
    problem: TableProblem, results: Columns, plan: Any = None, advance: Callable[[int], object] | None = None
) -> Columns:
    """Run the last step of each formulation that is plugged in. See `Extension.finish` for the arguments."""
    for extension in Extension.registered():
        results = extension.finish(problem, results, plan, advance)
    return results


def add_simulated(problem: TableProblem, results: Columns) -> Columns:
    """Add the columns that `batch --simulate` asks of each formulation that is plugged in."""
    for extension in Extension.registered():
        results = extension.add_simulated(problem, results)
    return results


def _as_python(cell: Any) -> Any:
    if isinstance(cell, str):
        return str(cell)
    return None if math.isnan(cell) else float(cell)


def _as_result(item: Item, row: dict[str, Any], solves_one_scenario: bool) -> Result:
    """Move the cells of a row into the fields of a `Result`. Those that are left over are its added columns."""
    row["regime"] = row["regime"] and int(row["regime"])
    has_objective = isinstance(row.get(column_name(OBJECTIVE_SENSE, row)), str)
    scenarios = tuple(
        _pop_scenario(item, row, each, solves_one_scenario, has_objective) for each in SCENARIOS
    )
    fields = {name: row.pop(name) for name in result_columns()}
    shadows, variables, money = (
        _pop_prefixed(row, each) for each in (SHADOW_PREFIX, VALUE_PREFIX, MONEY_PREFIX)
    )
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


def _pop_prefixed(row: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): row.pop(name) for name in list(row) if name.startswith(prefix)}


def _pop_scenario(
    item: Item, row: dict[str, Any], scenario: int, solves_one_scenario: bool, has_objective: bool
) -> Scenario:
    """Take a scenario's best policy out of the row, or say why it has none."""
    policy = [row.pop(name) for name in scenario_columns(scenario)]
    is_beaten = row["regime"] not in (None, scenario)
    if is_beaten and has_objective:
        return Scenario(scenario, note="does no better on the objective")
    if is_beaten and item.case_size:
        return Scenario(scenario, note="earns no more in any whole number of cases")
    if is_beaten and (item.price_step or item.cycle_step):
        return Scenario(scenario, note="earns no more in any whole number of steps")
    if None not in policy and row["regime"]:
        return Scenario(scenario, *policy)
    if solves_one_scenario:
        return Scenario(scenario, note="not solved: the algorithm picks one")
    return Scenario(scenario, note="no allowed policy was found that pays")
