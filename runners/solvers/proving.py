"""`--prove`: a global solver's upper bound on the objective, for the optima that have no proof of ours.

It takes cases, steps, integers, variations and `customize`. Each regime's bound is checked against our best
policy in that regime. For a shop, the proof is of its model and says nothing of the simulation.

The bound holds within a box, which is rounded outwards to two digits and narrowed by the row's limits. The cycle runs
from a tenth of ours to ten times ours. The price runs from the unit cost, or a tenth of ours where the model has no
floor, to `max_price` or else ten times ours, and never past the last customer. An order in cases runs from one case to
ten times ours. Any other decision runs each way until moving it alone has cost the whole profit.
"""

import math
import threading
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from formulations import InputError
from formulations.box import Box, box_text
from runners.engine.problem import MANY_OPTIMA, GroupProblem, Solution, TableProblem, build_problem
from runners.extras import install_hint
from runners.phrases import as_message
from runners.results import CLOSED_GAP, EVIDENCE, GLOBAL_GAP, PROVEN, Columns, column_name, write_rows
from runners.solvers.algebra import Boxed
from runners.solvers.problem import Problem
from runners.solvers.registry import LONGEST_TIME_LIMIT, SOLVERS, checked_time_limit, make_solver

if TYPE_CHECKING:
    from runners.solvers.guard import Guard

#: Each global solver, with the option that limits its time and any others. The second takes what the first leaves open.
PROVERS = {"maingo": ("maxTime", {}), "scip": ("limits/time", {"timing/clocktype": 1})}
#: A global solver meets limits and states bounds only to about this share.
SOLVER_TOLERANCE = 1e-5
#: Limits are on processor time, so that a busy machine proves as much. After so many times that, a solver has hung.
_HANG_FACTOR = 5
#: A solver may stop at this gap, which leaves room for its own tolerance.
_TARGET_GAP = CLOSED_GAP / 2
#: The share of the time that the first solver may use, so that the second gets a turn.
_FIRST_SOLVERS_SHARE = 0.7
#: A policy is better than ours only if it beats it by more than this share, to which our integrals are exact.
_BETTER = 1e-7
_workers = threading.local()


@dataclass
class Proof:
    """The bounds that global solvers have given for one row, and what they amount to."""

    solution: Solution
    box: Box
    regimes: list[int]
    solvers: list[str]
    #: Why a solver gave no bound, by its name.
    obstacles: dict[str, str] = field(default_factory=dict)
    #: The solvers that gave this row a bound below a known policy. None of their bounds counts.
    refuted: set[str] = field(default_factory=set)
    #: By solver and regime, a maximand that no policy in the box exceeds.
    ceilings: dict[str, dict[int, float]] = field(default_factory=dict)
    #: The solver whose policy replaced ours, if any.
    finder: str = ""
    #: The processor time that the solvers took.
    seconds: float = 0.0

    @property
    def best(self) -> float:
        """The maximand of the best policy that is known."""
        return float(self.solution.answers.profit[0])

    @property
    def has_policy(self) -> bool:
        return bool(self.solution.answers.regime[0])

    def ceiling(self, regime: int) -> float:
        return min((each.get(regime, math.inf) for each in self.ceilings.values()), default=math.inf)

    def check(self, regime: int, known: float) -> None:
        """Discard the bounds of every solver whose bound on this regime lies below a `known` policy in it."""
        slack = SOLVER_TOLERANCE * max(abs(known), abs(self.best))
        for name, ceilings in list(self.ceilings.items()):
            if ceilings.get(regime, math.inf) < known - slack:
                self.obstacles[name] = (
                    f"its bound of {_as_stated(self.solution, ceilings[regime]):.6g} is wrong, "
                    f"as a policy in that regime {_reaching(self.solution, known)}"
                )
                self.refuted.add(name)
                del self.ceilings[name]

    @property
    def gap(self) -> float:
        excess = max([self.best, *map(self.ceiling, self.regimes)]) - self.best
        return excess / abs(self.best) if self.best else math.inf if excess else 0.0

    @property
    def note(self) -> str:
        """What the row's message says of this proof."""
        obstacles = [f"{name}: {obstacle}" for name, obstacle in self.obstacles.items()]
        if math.isinf(self.gap):
            late = [
                f"{name}: it found no finite bound in the time given"
                for name in self.solvers
                if name not in self.obstacles
            ]
            reasons = "; ".join(obstacles + late)
            return f"the optimum is not proven, as no global solver could bound the profit: {reasons}"
        provers = dict.fromkeys(
            min(self.ceilings, key=lambda name: self.ceilings[name].get(regime, math.inf))
            for regime in self.regimes
        )
        notes = [
            f"global_gap, by {' and '.join(sorted(provers))}, holds for {box_text(self.box)}",
            *obstacles,
        ]
        if self.gap > CLOSED_GAP:
            notes.insert(0, "the optimum is not proven, as the gap did not close in the time given")
        return "; ".join(notes)


@np.errstate(all="ignore")
def solve_and_prove(problem: TableProblem, in_detail: bool = False) -> Columns:
    """Return the columns of `problem.solve`, and `global_gap` for each optimum that has no proof of ours."""
    guards, seconds = _guards(), checked_time_limit(problem.options.prove_seconds)
    results = {}
    for name, column in problem.solve(in_detail).items():
        results[name] = column
        if name == "optimality_gap":
            results[GLOBAL_GAP] = np.full(problem.size, np.nan)
    unproven = (results["status"] == "optimal") & np.isnan(results["optimality_gap"])
    for solution in problem.solve_each(unproven):
        if not solution.answers.regime[0]:
            continue
        proof, (row,) = prove(solution, guards, seconds), solution.problem.rows
        notes = results["message"][row].split("; ")
        if proof.finder:
            write_rows(results, [row], _columns_of_policy(problem, proof.solution, in_detail))
            notes = [results["message"][row], f"{proof.finder} found this policy, which our search missed"]
        if proof.has_policy:
            results[GLOBAL_GAP][row] = proof.gap if proof.gap < math.inf else math.nan
            if proof.gap <= CLOSED_GAP:
                notes = [note for note in notes if note != MANY_OPTIMA]
                results[column_name(EVIDENCE, results)][row] = PROVEN
            notes.append(proof.note)
        results["message"][row] = as_message(*notes)
    return results


def prove(solution: Solution, guards: list["Guard"], seconds: float) -> Proof:
    """Bound one row's objective. If a solver finds a better policy, that gets a box of its own and the time left."""
    proof = Proof(solution, box={}, regimes=[], solvers=[guard.solver.name for guard in guards])
    while True:
        finder = proof.finder
        proof = _prove_within_box(proof, guards, seconds)
        if not (proof.finder and proof.has_policy):
            return replace(proof, finder=proof.finder or finder)
        seconds -= proof.seconds


def _prove_within_box(last: Proof, guards: list["Guard"], seconds: float) -> Proof:
    """Bound each regime in the box around the last proof's policy. End early, with a `finder`, at a better policy."""
    from runners.solvers.guard import attempt
    from runners.solvers.worker import Stopped

    ours, best = last.solution, last.best
    box, own = ours.problem.box_around(ours.answers), int(ours.answers.regime[0])
    target, blocks = best + _TARGET_GAP * abs(best), ours.problem.boxed_regimes(box)
    proof = Proof(ours, box, [*blocks, own], last.solvers, last.obstacles, last.refuted)
    known = {
        each: best if each == own else ours.problem.best_in_regime(each, box, blocks[each]) for each in blocks
    }
    for turn, guard in enumerate(guards, 1):
        # Our own regime is the hardest to close, so it comes last and gets all the time that is left.
        waiting = sorted(
            (each for each in blocks if proof.ceiling(each) > target), key=lambda each: each == own
        )
        name, end = guard.solver.name, seconds if turn == len(guards) else _FIRST_SOLVERS_SHARE * seconds
        for regime in waiting:
            block, left = blocks[regime], end - proof.seconds
            if left <= 0 or name in proof.refuted:
                break
            start = ours.answers.point[:, : len(block.start)].T if regime == own else block.start
            block = replace(block.scaled_at(start, abs(best)), target_bound=target)
            share = left if regime == waiting[-1] else left / 2
            option, others = PROVERS[name]
            guard.solver.options = others | {option: share}
            guard.solver.time_limit = min(_HANG_FACTOR * (share + 1), LONGEST_TIME_LIMIT)
            guard.require_loaded()
            try:
                found = guard.call(attempt, Problem(block))
            except Stopped as stop:
                proof.obstacles[name] = stop.message
                if stop.status == "timeout":
                    proof.seconds += share
                continue
            proof.seconds += found.processor_seconds or 0.0
            proof.ceilings.setdefault(name, {})[regime] = math.inf if found.bound is None else found.bound
            proof.check(regime, known[regime])
            if found.point is not None and (better := _better_optimum(ours, regime, block, found.point)):
                # The optimum near that point may lie outside the box, of which the bounds say nothing.
                inside = float(block.values(found.point[:, None])[0, 0])
                proof.check(regime, float(np.fmin(inside, better.answers.profit[0])))
                return replace(proof, solution=better, finder=name)
    return proof


def _better_optimum(ours: Solution, regime: int, block: Boxed, point: np.ndarray) -> Solution | None:
    """Return the optimum near a global solver's point, if it passes our checks and beats our own.

    If the point plainly beats our policy but no such optimum holds, return a solution that has failed.
    """
    theirs = ours.problem.solution_at(np.array([regime]), np.clip(point[:, None], block.lower, block.upper).T)
    best, claimed = float(ours.answers.profit[0]), float(theirs.answers.profit[0])
    if not claimed > best + _BETTER * abs(best):
        return None
    size = (
        claimed if ours.problem.items.formulation.objective else theirs.evaluate(("revenue",))["revenue"][0]
    )
    is_plainly_better = claimed > best + _TARGET_GAP * abs(best) + SOLVER_TOLERANCE * abs(size)
    optimum = theirs.nearest_optima()
    is_better = optimum.answers.profit[0] > best + _BETTER * abs(best)
    if is_better and not (optimum.inexact()[0] or optimum.unexplained()[0]):
        return optimum
    if not is_plainly_better or theirs.inexact()[0]:
        return None
    theirs.answers.withdraw(
        np.ones(1, dtype=bool),
        f"a global solver found a policy that {_reaching(ours, claimed)}, "
        f"which beats our {_as_stated(ours, best):.6g}, but no optimum near it passes the checks; "
        "there may be no best policy, so try a limit on the price or the cycle",
    )
    return theirs


def _as_stated(solution: Solution, maximand: float) -> float:
    """Return a maximand as the user states the objective, which may be one to minimise."""
    objective = solution.problem.items.formulation.objective
    return objective.sign * maximand if objective else maximand


def _reaching(solution: Solution, maximand: float) -> str:
    verb = "reaches" if solution.problem.items.formulation.objective else "earns"
    return f"{verb} {_as_stated(solution, maximand):.6g}"


def _columns_of_policy(problem: TableProblem, solution: Solution, in_detail: bool) -> Columns:
    """Return the result columns of one row that change with its policy."""
    inputs = {name: column[solution.problem.rows] for name, column in problem.columns.items()}
    alone = build_problem(inputs, problem.options, only=np.zeros(1, dtype=bool))
    own = alone.tabulate(
        [Solution(GroupProblem(solution.problem.items), solution.answers)], in_detail, withdraw=False
    )
    return {
        name: column
        for name, column in alone.add_reports(own).items()
        if name in own or column.dtype == object or not np.isnan(column[0])
    }


def _guards() -> list["Guard"]:
    """Return a guarded worker for each installed global solver. A thread keeps them, as starting one takes seconds."""
    from runners.solvers.guard import Guard

    names = [name for name in PROVERS if SOLVERS[name].installed]
    if not names:
        raise InputError(f"a proof needs a global solver, {' or '.join(PROVERS)}; {install_hint('solvers')}")
    guards = vars(_workers).setdefault("guards", {})
    return [guards.setdefault(name, Guard(make_solver(name))) for name in names]
