"""Turn a linked plan into a case of a study: one smooth problem over all the rows that our own plan keeps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pyomo.core import Constraint, Objective, Var, value

from formulations import InputError
from formulations.box import BOX_FACTOR, bounds_of_variable
from formulations.tape import record
from runners.analysis.policies.policy import list_decisions
from runners.analysis.policies.valuation import locate_policy
from runners.engine.problem import Solution
from runners.nlp.problem_batch import ARTIFICIAL_RANGE, ProblemBatch
from runners.nlp.program import compiled
from runners.plans.row_models import RowError
from runners.plans.solve import best_plan, plan_model
from runners.plans.stating import LinkedTable
from runners.rules.single_rows import row_rules
from runners.solvers.base import Solver
from runners.solvers.comparison.cases import Batches, Case, MeasuredPolicy

#: A plan is one problem, and this stands for its regime.
_ONLY = 1


@dataclass(frozen=True)
class PlanCase(Case):
    """A plan, with each row in its regime and at its whole numbers in our best plan."""

    #: The plan's Pyomo model, and the engine's solutions for its rows.
    model: Any
    solutions: Sequence[Solution]

    is_plan = True

    @classmethod
    def of(cls, suite: str, number: int, table: LinkedTable, inputs: Sequence[Mapping[str, Any]]) -> Self:
        """Find a table's best plan, for the reference answer, and state that plan in Pyomo."""
        try:
            best = best_plan(table)
            model = plan_model(table, start="alone", best=best)
        except RowError as error:
            raise InputError(f"{table.name_row(error.row)}: {error.reason}") from error
        rules = [
            *row_rules(table.problem.options.variations),
            *(each for each in table.linking.rules if each.links_rows),
        ]
        is_kept = any(block.active for block in model.item.values())
        verdict = ("optimal", _ONLY, best.total) if is_kept else ("unprofitable", 0, math.nan)
        return cls(suite, number, inputs, *verdict, math.nan, rules, model, best.solutions)

    @cached_property
    def _compiled(self) -> "_CompiledPlan":
        return _compile(self.model)

    def started(self, rng: Generator | None) -> Batches:
        batch = self._compiled.batch
        x = batch.start
        if rng is not None:
            factors = np.where(
                self._compiled.is_time, 10 ** rng.uniform(-1, 1, x.shape), rng.uniform(0.1, 1.9, x.shape)
            )
            origin = np.where(np.isfinite(batch.lower), batch.lower, 0.0)
            x = np.minimum(origin + (x - origin) * factors, origin + 0.95 * (batch.upper - origin))
        return {
            _ONLY: self._scaled(
                replace(batch, start=x, artificial_upper=x + ARTIFICIAL_RANGE * self._compiled.sizes)
            )
        }

    def boxed(self, solver: Solver) -> Batches:
        batch = self._scaled(self._compiled.batch)
        lower = np.maximum(batch.lower, batch.start - BOX_FACTOR * self._compiled.sizes)
        upper = np.minimum(batch.upper, batch.start + BOX_FACTOR * self._compiled.sizes)
        return {
            _ONLY: replace(batch, lower=lower, upper=upper, scale=np.where(upper > lower, upper - lower, 1.0))
        }

    def measure(self, regime: int, point: np.ndarray) -> MeasuredPolicy:
        batch, x = self._compiled.batch, point[:, None]
        outputs = batch.values(x)
        ends = np.abs([batch.floor, batch.ceiling])
        # A constraint whose bound is 0, such as one price less another, is measured against its largest term.
        sizes = np.where(
            (ends > 0) & (ends < np.inf), ends, 1 / _constraint_weights(batch, self._compiled.sizes)
        )
        excesses = [(batch.lower - x) / self._compiled.sizes, (x - batch.upper) / self._compiled.sizes]
        excesses += [(batch.floor - outputs[1:]) / sizes[0], (outputs[1:] - batch.ceiling) / sizes[1]]
        violation = np.vstack(excesses).max(initial=0.0) if np.isfinite(outputs).all() else math.inf
        return MeasuredPolicy(float(outputs[0, 0]), float(violation))

    def is_exact(self, regime: int, point: np.ndarray) -> bool:
        for variable, level in zip(self._compiled.variables, point.tolist(), strict=True):
            variable.set_value(level, skip_validation=True)
        for cycle, formula in self._compiled.substitutions:
            cycle.set_value(value(formula), skip_validation=True)
        blocks = list(self.model.item.values())
        for solution in self.solutions:
            group = solution.problem[solution.answers.regime > 0]
            names = list_decisions(group.items)
            policy = {
                name: np.array([value(blocks[row].component(name)) for row in group.rows]) for name in names
            }
            if len(group) and locate_policy(group, policy).inexact().any():
                return False
        return True

    def _scaled(self, batch: ProblemBatch) -> ProblemBatch:
        """Scale a row's profit, the curvatures and the constraints' slopes to about 1 at the start."""
        money = (
            abs(float(self._compiled.batch.values(self._compiled.batch.start)[0, 0])) / len(self.inputs)
            or 1.0
        )
        function, rows, columns = batch.program.second_order
        entries = function(batch.start, batch.parameters, np.eye(len(batch.weights), 1))
        curvatures = np.zeros_like(batch.start)
        curvatures[rows[rows == columns]] = np.abs(entries[rows == columns])
        scale = self._compiled.sizes / np.sqrt(np.fmax(curvatures * self._compiled.sizes**2 / money, 1))
        return replace(
            batch, scale=scale, weights=np.vstack([[-1 / money], _constraint_weights(batch, scale)])
        )


def _constraint_weights(batch: ProblemBatch, scale: np.ndarray) -> np.ndarray:
    """Return one over each constraint's steepest slope at the start, in these units of the variables."""
    function, rows, columns = batch.program.first_order
    slopes = np.abs(function(batch.start, batch.parameters)[len(batch.weights) :] * scale[columns])
    steepest = np.zeros_like(batch.weights)
    np.fmax.at(steepest, rows, slopes)
    return 1 / np.where(steepest[1:] > 0, steepest[1:], 1.0)


class _CompiledPlan(NamedTuple):
    #: The unscaled problem, at the model's own rough start.
    batch: ProblemBatch
    variables: Sequence[Any]
    #: Each cycle that is no variable of the problem, with its formula.
    substitutions: list[tuple[Any, Any]]
    #: By variable: its usual size, and whether it is a phase of a cycle.
    sizes: np.ndarray
    is_time: np.ndarray


def _compile(model: Any) -> _CompiledPlan:
    """Compile a plan's Pyomo model as one problem, with its whole numbers fixed.

    As for a single item, the shortage takes the cycle's place as a variable. Otherwise t1 ≤ T would be a constraint
    on every row, and next to no random point would meet them all.
    """
    substitutions, relations = [], []
    cycles: dict[int, float] = {}
    for variable in model.component_data_objects(Var):
        if not variable.is_continuous():
            variable.fix(round(variable.value or 0))
    for block in model.item.values():
        t1, T, order = (
            block.component(name) for name in ("stockout_time", "cycle_length", "stockout_within_cycle")
        )
        if block.active and order is not None and t1.ctype is Var and not T.fixed:
            block.study_shortage = shortage = Var(bounds=(0, None), initialize=max(T.value - t1.value, 0))
            order.deactivate()
            substitutions.append((T, t1 + shortage))
            cycles |= {id(t1): T.value, id(shortage): T.value}
            if T.has_ub() or (T.has_lb() and T.lb > (t1.lb or 0)):
                relations.append((T.lb, T, T.ub))
    relations += [
        (each.lb, each.body, each.ub) for each in model.component_data_objects(Constraint, active=True)
    ]
    (objective,) = model.component_data_objects(Objective, active=True)
    recording = record(
        [objective.expr, *(body for _, body, _ in relations)], (), substitutions, nonsmooth=True
    )

    def column(numbers: Any) -> np.ndarray:
        return np.array(list(numbers), dtype=float).reshape(-1, 1)

    variables = recording.variables
    lower, upper = map(column, zip(*map(bounds_of_variable, variables), strict=True))
    start = np.clip(column(each.value or 0.0 for each in variables), lower, upper)
    floor = column(-math.inf if low is None else low for low, _, _ in relations)
    ceiling = column(math.inf if high is None else high for _, _, high in relations)
    weights, parameters = np.ones((1 + len(relations), 1)), column(recording.parameter_values())
    batch = ProblemBatch(
        compiled(recording.tape),
        parameters,
        start,
        lower,
        upper,
        upper,
        1 + 0 * start,
        weights,
        floor,
        ceiling,
    )
    sizes = column(cycles.get(id(each)) or abs(each.value or 0.0) or 1.0 for each in variables)
    return _CompiledPlan(
        batch, variables, substitutions, sizes, column(id(each) in cycles for each in variables) > 0
    )
