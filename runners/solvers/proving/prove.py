"""`--prove`: a global solver's ceiling on profit, for the optima that have no proof of ours.

It takes cases, steps, integers, variations and `customize`. Each regime's bound is checked against our best
policy in that regime. For a shop, the proof is of its model and says nothing of the simulation.

The box is rounded outwards to two digits, and narrowed by the row's limits. The cycle runs from a tenth of
ours to ten times ours. The price runs from the unit cost, or a tenth of ours where the model has no floor, to
`max_price` or else ten times ours, and never past the last customer. An order in cases runs from one case to
ten times ours. Any other decision runs each way until moving it alone has cost the whole profit.
"""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from formulations import InputError
from formulations.box import Box
from formulations.columns import Items
from formulations.schema import schema_for
from runners.engine.answers import Answers
from runners.engine.duals import shadow_columns
from runners.engine.exactness import inexact
from runners.engine.grids import confined, counts, grids_of
from runners.engine.groups import Records
from runners.engine.local import optimise
from runners.engine.reporting import reported
from runners.engine.route import answer
from runners.engine.rows import place, solve_rows
from runners.engine.scaling import block_at
from runners.engine.search.multistart import MANY_OPTIMA
from runners.engine.shapes import evaluate, statements, width
from runners.engine.table import details, tabulate
from runners.extras import install_hint
from runners.options import Options
from runners.phrases import as_message
from runners.results import EVIDENCE, PROVEN, Columns, blank_columns, column_name, is_text_column
from runners.solvers.algebra import Boxed
from runners.solvers.ipopt import Ipopt
from runners.solvers.problem import Problem
from runners.solvers.proving.boxes import answers_by_row, box_of, boxed_regimes, confined_to, scaled_at
from runners.solvers.proving.proof import CLOSED_GAP, SOLVER_TOLERANCE, Proof
from runners.solvers.registry import LONGEST_TIME_LIMIT, SOLVERS, checked_time_limit, make_solver

if TYPE_CHECKING:
    from runners.solvers.guard import Guard

GLOBAL_GAP = "global_gap"
#: With the option that limits each one's time, and any others. The second takes what the first leaves open.
PROVERS = {"maingo": ("maxTime", {}), "scip": ("limits/time", {"timing/clocktype": 1})}
#: Limits are on processor time, so that a busy machine proves as much. After so many times that, a solver has hung.
_HANG_FACTOR = 5
#: A solver may stop at this gap.
_TARGET_GAP = CLOSED_GAP / 2
_kept = threading.local()


def solve_and_prove(
    columns: Mapping[str, np.ndarray], options: Options, records: Records = None, *, in_detail: bool = False
) -> Columns:
    """As `solve_rows`, with the further column `global_gap`."""
    guards, seconds = _guards(), checked_time_limit(options.prove_seconds)
    solved, results = solve_rows(columns, options, records, in_detail=in_detail), {}
    for name, column in solved.items():
        results[name] = column
        if name == "optimality_gap":
            results[GLOBAL_GAP] = np.full(len(column), np.nan)
    unproven = (results["status"] == "optimal") & np.isnan(results["optimality_gap"])
    with np.errstate(all="ignore"):
        found = answers_by_row(columns, options, records, unproven)
        for row, (item, answers) in zip(np.flatnonzero(unproven).tolist(), found, strict=True):
            notes = results["message"][row].split("; ")
            proof = prove(item, answers, guards, seconds) if answers.regime[0] else None
            if proof and proof.finder:
                inputs = {name: column[[row]] for name, column in columns.items()}
                place(results, [row], _as_columns(item, proof.answers, inputs, options, in_detail))
                notes = [
                    results["message"][row],
                    f"{proof.finder} found this policy, which our search missed",
                ]
            if proof and proof.answers.regime[0]:
                results[GLOBAL_GAP][row] = proof.gap if proof.gap < math.inf else math.nan
                if proof.gap <= CLOSED_GAP:
                    notes = [note for note in notes if note != MANY_OPTIMA]
                    results[column_name(EVIDENCE, results)][row] = PROVEN
                notes.append(proof.note)
            results["message"][row] = as_message(*notes)
    return results


def prove(item: Items, answers: Answers, guards: list["Guard"], seconds: float) -> Proof:
    """A better policy gets a box of its own, and the time that is left."""
    proof = Proof(answers, box={}, regimes=[], solvers=[guard.solver.name for guard in guards])
    while True:
        finder = proof.finder
        proof = _within_box(item, proof, guards, seconds)
        if not (proof.finder and proof.answers.regime[0]):
            return replace(proof, finder=proof.finder or finder)
        seconds -= proof.seconds


def best_in_regime(item: Items, regime: int, box: Box, block: Boxed) -> float:
    """The most profit that our search finds within the box; NaN if it finds no policy."""
    alone = Items(replace(item.formulation, edited=(statements(item)[regime - 1],)), item.values)
    prices = float(block.lower[0, 0]), float(block.upper[0, 0])
    return float(answer(confined_to(alone, box | {"price": prices}), Ipopt()).profit[0])


def _within_box(item: Items, last: Proof, guards: list["Guard"], seconds: float) -> Proof:
    """Around the last proof's policy. It ends early, with a `finder`, at a better one."""
    from runners.solvers.guard import attempt
    from runners.solvers.worker import Stopped

    answers = last.answers
    box, own, profit = box_of(item, answers), int(answers.regime[0]), float(answers.profit[0])
    target, blocks = profit + _TARGET_GAP * abs(profit), boxed_regimes(item, box)
    proof = Proof(answers, box, [*blocks, own], last.solvers, last.obstacles, last.refuted)
    known = {
        each: profit if each == own else best_in_regime(item, each, box, blocks[each]) for each in blocks
    }
    for turn, guard in enumerate(guards, 1):
        # Our own regime is the hardest to close, so it comes last and gets all the time that is left.
        waiting = sorted(
            (each for each in blocks if proof.ceiling(each) > target), key=lambda each: each == own
        )
        name, end = guard.solver.name, seconds if turn == len(guards) else 0.7 * seconds
        for regime in waiting:
            block, left = blocks[regime], end - proof.seconds
            if left <= 0 or name in proof.refuted:
                break
            start = answers.point[:, : len(block.start)].T if regime == own else block.start
            block = replace(scaled_at(block, start, abs(profit)), target_bound=target)
            share = left if regime == waiting[-1] else left / 2
            option, others = PROVERS[name]
            guard.solver.options = others | {option: share}
            guard.solver.time_limit = min(_HANG_FACTOR * (share + 1), LONGEST_TIME_LIMIT)
            guard.require_loaded()
            try:
                found = guard.call(attempt, Problem(block))
            except Stopped as stop:
                proof.obstacles[name] = stop.message
                proof.seconds += share * (stop.status == "timeout")
                continue
            proof.seconds += found.processor_seconds or 0.0
            proof.ceilings.setdefault(name, {})[regime] = math.inf if found.bound is None else found.bound
            proof.check(regime, known[regime])
            if found.point is not None and (
                better := _better_optimum(item, answers, regime, block, found.point)
            ):
                # The optimum near that point may lie outside the box, of which the ceilings say nothing.
                inside = float(block.values(found.point[:, None])[0, 0])
                proof.check(regime, float(np.fmin(inside, better.profit[0])))
                return replace(proof, answers=better, finder=name)
    return proof


def _better_optimum(
    item: Items, ours: Answers, regime: int, block: Boxed, point: np.ndarray
) -> Answers | None:
    """The optimum near a global solver's point, checked like any answer, if it beats ours.

    If the point plainly beats ours and no such optimum holds, the answer is withdrawn.
    """
    x, profit = np.clip(point[:, None], block.lower, block.upper), float(ours.profit[0])
    at = evaluate(item, regime, x, ("profit", "revenue"))
    if not at["profit"][0] > profit + 1e-7 * abs(profit):
        return None
    answers = Answers.empty(1, width(item))
    answers.regime[0], answers.point[0, : len(x)], answers.status[0] = regime, x[:, 0], "optimal"
    is_plainly_better = at["profit"][0] > profit + _TARGET_GAP * abs(profit) + SOLVER_TOLERANCE * abs(
        at["revenue"][0]
    )
    is_plainly_better &= not inexact(item, answers)[0]

    held = item
    for grid, count in zip(grids_of(item), counts(item, answers.regime, answers.point), strict=True):
        held = confined(held, grid, grid.level(np.round(count)), grid.level(np.round(count)))
    (optimum,) = optimise([block_at(held, regime, x)], Ipopt())
    answers.point[0, : len(x)] = optimum.x[:, 0]
    answers.profit = optimum.objective
    answers.solver = optimum.solver
    is_better = answers.profit[0] > profit + 1e-7 * abs(profit)
    if is_better and not (inexact(item, answers)[0] or shadow_columns(item, answers)[1][0]):
        return answers
    if not is_plainly_better:
        return None
    answers.withdraw(
        np.ones(1, dtype=bool),
        f"a global solver found a policy that earns {at['profit'][0]:.6g}, more than our {profit:.6g}, but no "
        "optimum near it passes the checks; profit may grow without end, so try a limit on the price or the cycle",
    )
    return answers


def _as_columns(
    item: Items, answers: Answers, inputs: Mapping[str, np.ndarray], options: Options, in_detail: bool
) -> Columns:
    """Those of one row that its policy decides."""
    schema = schema_for(options.variations)
    own = tabulate(item, answers, shadow_columns(item, answers)[0], check=options.cross_check)
    own = blank_columns(1, inputs) | own | (details(item, answers) if in_detail else {})
    columns = reported(dict(own), schema, schema.completed(inputs))
    return {
        name: column
        for name, column in columns.items()
        if name in own or is_text_column(name) or not np.isnan(column[0])
    }


def _guards() -> list["Guard"]:
    """Each thread keeps its workers, since starting one takes seconds."""
    from runners.solvers.guard import Guard

    names = [name for name in PROVERS if SOLVERS[name].installed]
    if not names:
        raise InputError(f"a proof needs a global solver, {' or '.join(PROVERS)}; {install_hint('solvers')}")
    guards = vars(_kept).setdefault("guards", {})
    return [guards.setdefault(name, Guard(make_solver(name))) for name in names]
