"""Turn an item into a case of a study: its reference answer, and the problems that every solver is given for it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from formulations import InputError, Item
from formulations.box import Box
from formulations.roots import last_true
from formulations.standalone import rough_policy
from runners.engine.problem import CYCLE, DEMAND, OBJECTIVE, GroupProblem, Solution, build_item_problem
from runners.nlp.problem_batch import ProblemBatch
from runners.rules.rule import Rule
from runners.rules.single_rows import row_rules
from runners.solvers.base import Problem, Solver
from runners.solvers.comparison.design import SCALINGS, SUITE_NAMES, Design
from runners.solvers.comparison.suites import generator

DEFAULT_START = "default"
#: A price may rise until this share of the start's customers is left. Not far beyond lies negative demand.
_LEAST_DEMAND = 1e-4
#: The problem of each regime.
Batches = Mapping[int, ProblemBatch]


@dataclass(frozen=True)
class MeasuredPolicy:
    """What the model says of a point that a solver returned."""

    profit: float
    #: The furthest that it passes any bound or limit, relative to that limit.
    violation: float
    #: A plan has none of these.
    regime: int | None = None
    price: float = math.nan
    stockout_time: float = math.nan
    cycle_length: float = math.nan


@dataclass(frozen=True)
class Case:
    """One problem of a study, with the engine's answer to it. The numbers are NaN where that has no policy."""

    suite: str
    #: Its place in the suite or file, from 1.
    number: int
    #: Each of its items' inputs, for items.csv.
    inputs: Sequence[Mapping[str, Any]]
    status: str
    #: The regime of the engine's policy, or 0.
    regime: int
    profit: float
    #: A proven ceiling on profit, or NaN.
    ceiling: float
    #: The rules that hold in it.
    rules: Sequence[Rule]

    is_plan = False
    has_integers = False
    is_outside_sampled_box = False

    @property
    def stream(self) -> str:
        """The name of its random numbers, which must not depend on what a user's file is called."""
        return self.suite if self.suite in SUITE_NAMES else "any file"

    @property
    def may_have_optimum(self) -> bool:
        return math.isfinite(self.profit)

    def started(self, rng: Generator | None) -> Batches:
        """Return the problems of a local solver, from the default start or from a drawn one."""
        raise NotImplementedError

    def boxed(self, solver: Solver) -> Batches:
        """Return the problems within finite bounds, for a solver that samples or searches a box."""
        raise NotImplementedError

    def measure(self, regime: int, point: np.ndarray) -> MeasuredPolicy:
        """Work out a point in the model. It is in the user's units, in the order of a problem's variables."""
        raise NotImplementedError

    def is_exact(self, regime: int, point: np.ndarray) -> bool:
        """Return whether an integration confirms a point's profit, which a few nodes can overstate far out."""
        raise NotImplementedError


@dataclass(frozen=True)
class ItemCase(Case):
    """One item, with a problem for each regime that its limits leave open."""

    solution: Solution
    regimes: Sequence[int]

    @classmethod
    def of(cls, suite: str, number: int, item: Item, customize: Any = None) -> Self:
        """Solve an item, for its reference answer."""
        (solution,) = build_item_problem(item, customize).solve_each()
        return cls.of_solution(suite, number, item.to_dict(), solution)

    @classmethod
    def of_solution(cls, suite: str, number: int, inputs: Mapping[str, Any], solution: Solution) -> Self:
        """Make the case of one item that the engine has solved."""
        if solution.problem.items.formulation.objective:
            raise InputError("a study ranks solvers by profit, so customize cannot give it another objective")
        answers, regime = solution.answers, int(solution.answers.regime[0])
        regimes = sorted({*solution.problem.open_regimes(), regime} - {0})
        rules = row_rules(solution.problem.items.formulation.variations)
        numbers = float(answers.profit[0]), float(answers.ceiling[0])
        return cls(suite, number, [inputs], answers.status[0], regime, *numbers, rules, solution, regimes)

    @property
    def group(self) -> GroupProblem:
        return self.solution.problem

    @property
    def may_have_optimum(self) -> bool:
        return bool(self.regimes) and (math.isfinite(self.profit) or self.status == "failed")

    @property
    def has_integers(self) -> bool:  # type: ignore[override]
        return bool(self.group.grids)

    @property
    def is_outside_sampled_box(self) -> bool:  # type: ignore[override]
        if not self.regime:
            return False
        if self.regime not in self._sampled:
            return True
        box = self._sampled[self.regime]
        x = self.solution.answers.point[:, : len(box.start)].T
        cycle, margin = box.values(x)[CYCLE, 0], 1e-9 * box.scale
        is_inside = (box.lower - margin <= x).all() and (x <= box.upper + margin).all()
        return not (
            is_inside
            and (1 - 1e-9) * box.floor[CYCLE - 1, 0] <= cycle <= (1 + 1e-9) * box.ceiling[CYCLE - 1, 0]
        )

    def started(self, rng: Generator | None) -> Batches:
        draw = None if rng is None else RandomStart.of(rng)
        return {regime: _start_batch(self.group, regime, draw) for regime in self.regimes}

    def boxed(self, solver: Solver) -> Batches:
        return self._around_answer if solver.is_global else self._sampled

    @cached_property
    def _around_answer(self) -> dict[int, ProblemBatch]:
        """The box of `--prove`. A global solver's work is the proof, so the answer may place the box."""
        boxes = self.group.boxed_regimes(self.group.box_around(self.solution.answers))
        money = abs(self.profit) if math.isfinite(self.profit) else None
        return {
            regime: box.scaled_at(box.start, money) for regime, box in boxes.items() if regime in self.regimes
        }

    @cached_property
    def _sampled(self) -> dict[int, ProblemBatch]:
        """For each regime, a box that owes nothing to a solve, scaled to a width of 1."""
        boxes: dict[int, ProblemBatch] = {}
        for regime in self.regimes:
            if box := self.group.boxed_regimes(_rough_box(self.group, regime)).get(regime):
                boxes[regime] = replace(
                    box, scale=np.where(box.upper > box.lower, box.upper - box.lower, 1.0)
                )
        return boxes

    def measure(self, regime: int, point: np.ndarray) -> MeasuredPolicy:
        outputs, violation = _outputs_and_violation(self.group, regime, point[:, None])
        at = self.group.evaluate(regime, point[:, None], ("price", "stockout_time", "cycle_length"))
        return MeasuredPolicy(
            float(outputs[OBJECTIVE, 0]), violation, regime, *(float(level[0]) for level in at.values())
        )

    def is_exact(self, regime: int, point: np.ndarray) -> bool:
        return not self.group.solution_at(np.array([regime]), point[None]).inexact().any()


def _rough_box(group: GroupProblem, regime: int) -> Box:
    """Return ranges that reach ten times beyond two rough policies of one item.

    The engine's first guess heeds the limits, but may put a phase at next to no length. The paper's first guess has
    the cycle of an economic order quantity, but ignores the variations.
    """
    guess = group.first_guess(regime)
    cycle = rough_policy(group.items, group.regimes[regime - 1].scenario)["cycle_length"]
    economic, batch, phases = guess.copy(), group.nlp(regime), group.unknowns(regime).phases
    economic[phases] = np.clip(cycle / len(phases), batch.lower[phases], batch.upper[phases])
    first, second = (
        group.box_around(group.solution_at(np.array([regime]), x.T).answers) for x in (guess, economic)
    )
    return {
        name: (min(low, second[name][0]), max(high, second[name][1])) for name, (low, high) in first.items()
    }


class RandomStart(NamedTuple):
    """A random start: any price up to twice the default's markup, and a cycle within a factor of 10."""

    price_share: np.ndarray
    stocked_share: np.ndarray
    cycle_factor: np.ndarray

    @classmethod
    def of(cls, rng: Generator) -> Self:
        price_share, stocked_share = rng.uniform(0.05, 0.95, (2, 1))
        return cls(price_share, stocked_share, 10 ** rng.uniform(-1, 1, 1))


def _start_batch(group: GroupProblem, regime: int, draw: RandomStart | None) -> ProblemBatch:
    """Return a regime's problem, scaled at the default start or at a drawn one."""
    batch, x = group.nlp(regime), group.first_guess(regime)

    def demand_at(prices: np.ndarray) -> np.ndarray:
        return batch.program.values([prices, *x[1:]], batch.parameters)[DEMAND]

    least = _LEAST_DEMAND * demand_at(x[0])
    highest_price = last_true(lambda prices: demand_at(prices) >= least, x[0], 1e6 * x[0])
    if draw:
        _, phases, decisions = group.unknowns(regime)
        low = batch.lower[0]
        high = np.minimum(np.minimum(highest_price, batch.upper[0]), low + 2 * (x[0] - low))
        x[0] = low + draw.price_share * (high - low)
        cycle = x[phases].sum(axis=0) * draw.cycle_factor
        shares = [draw.stocked_share, 1 - draw.stocked_share] if len(phases) == 2 else 1 / len(phases)
        x[phases] = np.minimum(cycle, batch.upper[phases]) * np.array(shares)
        x[decisions] *= 2 * draw.stocked_share
    batch = group.nlp(regime, x)
    return replace(batch, artificial_upper=np.vstack([highest_price, batch.artificial_upper[1:]]))


def _outputs_and_violation(group: GroupProblem, regime: int, x: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the outputs at `x`, and the worst violation. The bounds are the model's, not those a solver was given."""
    batch = group.nlp(regime)
    outputs = batch.values(x)
    levels = np.vstack([x, outputs[1:]])
    low, high = np.vstack([batch.lower, batch.floor]), np.vstack([batch.upper, batch.ceiling])
    low[len(x) + DEMAND - 1] = np.maximum(low[len(x) + DEMAND - 1], 0)
    nearest_bound = np.abs(np.where(levels < low, low, high))
    sizes = np.where(nearest_bound > 0, nearest_bound, 1.0)
    sizes[group.unknowns(regime).phases] = np.abs(outputs[CYCLE])
    excess = [
        np.where((levels < low) | (levels > high), np.maximum(low - levels, levels - high) / sizes, 0).max()
    ]
    for grid in group.grids:
        steps = grid.steps_in(group.evaluate(np.full(len(group), regime), x, (grid.quantity,))[grid.quantity])
        excess.append(np.nan_to_num(np.abs(steps - np.rint(steps)) / np.maximum(np.abs(steps), 1)).max())
    is_defined = np.isfinite(levels).all() and np.isfinite(outputs[OBJECTIVE]).all()
    return outputs, float(max(excess)) if is_defined else math.inf


@dataclass(frozen=True)
class Task:
    """One case from one start, or with one seed. A solver gets each regime in turn, and its best policy is judged."""

    case: Case
    start: str
    scaling: str
    #: A local solver's problems, with scaling on.
    blocks: Batches
    seed: int | None = None

    def problems(self, solver: Solver) -> dict[int, Problem]:
        """Return the problem of each regime, in the form that this solver asks for."""
        needs_box = solver.is_global or solver.samples_box or self.case.has_integers
        batches = self.case.boxed(solver) if needs_box else self.blocks
        return {
            regime: Problem(each if self.scaling == "on" else _unscaled(each), is_joint=self.case.is_plan)
            for regime, each in batches.items()
        }


def tasks_for(case: Case, design: Design) -> Iterator[Task]:
    """Yield a case's tasks: each start, with each kind of scaling."""
    for index in range(design.random_starts + 1):
        batches = case.started(
            generator(design.seed, f"starts of {case.stream}", case.number, index) if index else None
        )
        for scaling in SCALINGS[design.scaling]:
            yield Task(case, f"random-{index}" if index else DEFAULT_START, scaling, batches)


def _unscaled(batch: ProblemBatch) -> ProblemBatch:
    return replace(batch, scale=np.ones_like(batch.scale), weights=np.sign(batch.weights))
