"""The command `perishopt solve`."""

import json
import math
from typing import Annotated

import typer

from runners.cli.flags import (
    CrossCheckFlag,
    ItemFlags,
    ProveFlag,
    ProveSecondsFlag,
    SimulationFlag,
    SolverFlag,
    SolverOptionFlag,
    StartsFlag,
    parse_solver_options,
    proof_options,
    with_item_flags,
)
from runners.cli.variation_files import CustomizeFlag, load_customize
from runners.options import DEFAULT_SOLVER


@with_item_flags
def solve(
    item_flags: ItemFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result columns as JSON.")] = False,
    solver: SolverFlag = DEFAULT_SOLVER,
    solver_option: SolverOptionFlag = None,
    starts: StartsFlag = None,
    cross_check: CrossCheckFlag = True,
    simulation: SimulationFlag = True,
    customize: CustomizeFlag = None,
    prove: ProveFlag = False,
    prove_seconds: ProveSecondsFlag = None,
) -> None:
    """Find the best price and order cycle for one item."""
    item, proof = item_flags.item(), proof_options(prove, prove_seconds)

    from runners.analysis.policies.answer import describe
    from runners.results import UNANSWERED
    from runners.solving import solve as solve_item

    options, edit = parse_solver_options(solver_option), load_customize(customize)
    result = solve_item(
        item, solver=solver, solver_options=options, cross_check=cross_check, customize=edit, starts=starts,
        simulation=simulation, **proof,
    )  # fmt: skip
    # JSON has no infinity, which a shadow price can be.
    infinite = (math.inf, -math.inf)
    columns = {name: str(cell) if cell in infinite else cell for name, cell in result.to_dict().items()}
    print(json.dumps(columns, indent=2) if as_json else describe(result, edit))
    if result.status in UNANSWERED:
        raise typer.Exit(1)
