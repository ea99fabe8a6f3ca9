"""The rows' own models as a plan needs them: with the links' terms, in smooth pieces, and charged at multipliers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations import InputError
from formulations.columns import Rows
from formulations.links.statement import RowFormula
from runners.engine.problem import GroupProblem, Solution
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.functions import COMPILING
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import compiled
from runners.plans import splicing
from runners.plans.link_table import LinkTable
from runners.plans.splicing import STOCKED_AXIS


class RowError(InputError):
    """One row leaves no plan."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(f"row {row + 1}: {reason}")
        self.row, self.reason = row, reason

    def __reduce__(self) -> tuple[type, tuple[int, str]]:
        return RowError, (self.row, self.reason)


@dataclass
class Policies(Rows):
    """A policy for each of some rows. A row that is left out has regime 0, and all its terms are 0."""

    row: np.ndarray
    regime: np.ndarray
    #: [row, unknown], and [row, freed input] with NaN where the input is the row's own.
    point: np.ndarray
    freed: np.ndarray
    #: [row, term], in the order of `LinkTable.terms`.
    terms: np.ndarray
    #: [row, grid]: how many cases or steps it takes, and the range that the search allows; NaN for none.
    counts: np.ndarray
    least: np.ndarray
    most: np.ndarray
    #: It is heading for no sales, or the solver stopped only because it may not go further from its start.
    drifts: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        return self.regime > 0

    def copy(self) -> "Policies":
        return self[np.arange(self.row.size)]

    def leave_out(self, which: np.ndarray) -> None:
        self.regime[which], self.terms[which], self.counts[which], self.drifts[which] = 0, 0.0, np.nan, False


class RowModel:
    """Rows that share one compiled model, and of which the plan reads the same terms.

    A piece is a part of their problem that a solver can range over: a regime, or both scenarios of one together.
    """

    def __init__(self, problem: GroupProblem, table: LinkTable, joins_scenarios: bool = True) -> None:
        statement, reads = table.statement, table.reads[problem.rows[0]]
        self.problem, self._table = problem, table
        #: The positions, among the table's, of its terms and of its freed inputs.
        self.terms = np.flatnonzero(reads)
        self.freed = {
            name: index
            for index, (name, sizes) in enumerate(statement.freed.items())
            if sizes[problem.rows[0]] > 0
        }
        self.outputs = tuple(f"term {index}" for index in self.terms)
        self._joins_scenarios = joins_scenarios
        self._columns = {_column(name): column for name, column in statement.columns.items()}
        self.regimes = tuple(map(self._with_terms, problem.regimes))
        self._charged: dict[tuple[int, ...], tuple[CompiledRegime, ...]] = {}

    def _with_terms(self, regime: CompiledRegime) -> CompiledRegime:
        items = self.problem.items

        def parameter_for(term: RowFormula, name: str) -> str | None:
            if name in term.columns and name not in items.formulation.parameters:
                return _column(name)
            # An input that `customize` has set to a formula is an output too.
            if name in regime.positions and name not in self.freed:
                return None
            if name in items.values and name not in regime.positions:
                return name
            problem = "is a formula, so a link cannot set it" if name in self.freed else "is not in its model"
            raise RowError(
                int(self.problem.rows[0]), f"{name} {problem}; use where to leave the row out of the rule"
            )

        terms = dict(zip(self.outputs, map(self._table.terms.__getitem__, self.terms), strict=True))
        return splicing.with_terms(splicing.with_plain_parameters(regime, items.values), terms, parameter_for)

    @cached_property
    def pieces(self) -> list[tuple[int, ...]]:
        """The regimes of each piece, counted from 1. Of two, the one in which stock decays comes first."""
        pieces: list[tuple[int, ...]] = []
        for number in range(1, len(self.regimes) + 1):
            partners = [each for each in pieces if len(each) == 1 and self._can_join(each[0], number)]
            if partners:
                pieces[pieces.index(partners[0])] += (number,)
            else:
                pieces.append((number,))
        return pieces

    def _can_join(self, first: int, second: int) -> bool:
        """Tell whether two regimes differ only in the side of t1 = t_d on which they lie."""
        decaying, fresh = self.regimes[first - 1], self.regimes[second - 1]
        border = splicing.fresh_time_border(fresh)
        if not (self._joins_scenarios and border and (decaying.scenario, fresh.scenario) == (1, 2)):
            return False
        if (decaying.regime.sides, decaying.axes, decaying.conditions) != (
            fresh.regime.sides,
            fresh.axes,
            fresh.conditions,
        ):
            return False
        others = [
            each.key
            for each in fresh.conditions
            if each.key not in (border, fresh.conditions[STOCKED_AXIS].key)
        ]
        ends = tuple(f"{key} {end}" for key in others for end in ("floor", "ceiling"))
        anywhere = np.ones((len(fresh.axes), len(self.problem)))
        one, other = (
            list(self.problem.evaluate(number, anywhere, ends).values()) for number in (first, second)
        )
        return np.array_equal(one, other, equal_nan=True)

    @cached_property
    def piece_of(self) -> np.ndarray:
        """By regime, its piece. Both are counted from 1, and 0 stands for a row that is left out."""
        piece_of = np.zeros(len(self.regimes) + 1, int)
        for number, regimes in enumerate(self.pieces, 1):
            piece_of[list(regimes)] = number
        return piece_of

    @cached_property
    def _smooth_regimes(self) -> tuple[CompiledRegime, ...]:
        regimes = ([self.regimes[number - 1] for number in piece] for piece in self.pieces)
        smooth = [splicing.joined(*each) if len(each) == 2 else each[0] for each in regimes]
        return tuple(map(self._ready_for_freeing, smooth) if self.freed else smooth)

    def _ready_for_freeing(self, regime: CompiledRegime) -> CompiledRegime:
        keys = [each.key for each in regime.conditions]
        if any(
            splicing.reads(regime, f"{key} {end}", self.freed) for key in keys for end in ("floor", "ceiling")
        ):
            reason = "a bound of this row reads what other rows decide; state it with a variable on each side"
            raise RowError(int(self.problem.rows[0]), reason)
        return splicing.with_conditions_kept(
            regime, [key for key in keys if splicing.reads(regime, key, self.freed)]
        )

    def rows_of(self, policies: Policies) -> GroupProblem:
        """Return the problem of these rows, with each freed input where its policy has it."""
        problem = self.problem[np.searchsorted(self.problem.rows, policies.row)]
        own = problem.items.values
        levels = {name: policies.freed[:, index] for name, index in self.freed.items()}
        levels = {name: np.where(np.isnan(level), own[name], level) for name, level in levels.items()}
        copies = {each: levels[name] for each in own if (name := each.partition(":")[2]) in levels}
        return problem.with_values(**levels, **copies) if levels else problem

    def restated(self, problem: GroupProblem, regimes: Sequence[CompiledRegime] = ()) -> GroupProblem:
        """Return some of its rows with the terms as outputs."""
        columns = {name: column[problem.rows] for name, column in self._columns.items()}
        return problem.restated(tuple(regimes) or self.regimes, columns)

    def charged(self, problem: GroupProblem, charges: np.ndarray) -> GroupProblem:
        """Return some of its rows, each maximising its profit less its charges, which are [row, term]."""
        terms = tuple(np.flatnonzero(charges.any(axis=0)).tolist())
        if terms not in self._charged:
            parameters = {f"term {index}": f"charge {index}" for index in terms}
            self._charged[terms] = tuple(splicing.charged(regime, parameters) for regime in self.regimes)
        columns = {name: column[problem.rows] for name, column in self._columns.items()}
        columns |= {f"charge {index}": charges[:, index] for index in terms}
        return problem.restated(
            self._charged[terms], columns, keeps_form=not self.unlike_profit[list(terms)].any()
        )

    @cached_property
    def unlike_profit(self) -> np.ndarray:
        """By term of the table: whether a charge for it would rule out the paper's quick search."""
        unlike = np.zeros(len(self._table.terms), bool)
        if self.problem.items.formulation.is_paper:
            for index, output in zip(self.terms, self.outputs, strict=True):
                unlike[index] = not all(splicing.is_like_profit(regime, output) for regime in self.regimes)
        return unlike

    def in_pieces(self, problem: GroupProblem) -> GroupProblem:
        """Return some of its rows, with the pieces for regimes."""
        return self.restated(problem, self._smooth_regimes)

    def to_piece(self, problem: GroupProblem, policies: Policies, piece: int) -> np.ndarray:
        """Return the points of policies that lie in one piece, in its unknowns, as [unknown, row]."""
        x = policies.point[:, : len(self._smooth_regimes[piece - 1].axes)].T.copy()
        if len(self.pieces[piece - 1]) == 2:
            x[STOCKED_AXIS] = problem.evaluate(policies.regime, policies.point.T, ("stockout_time",))[
                "stockout_time"
            ]
        return x

    def from_piece(self, problem: GroupProblem, piece: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the regime of each point of a piece, and the points in those regimes' unknowns."""
        regimes, x = self.pieces[piece - 1], x.copy()
        if len(regimes) == 1:
            return np.full(len(problem), regimes[0]), x
        border = splicing.fresh_time_border(self.regimes[regimes[1] - 1])
        assert border is not None
        (decaying,) = problem.evaluate(regimes[1], x, (border,)).values()
        x[STOCKED_AXIS] = np.where(decaying > 0, decaying, x[STOCKED_AXIS])
        return np.where(decaying > 0, *regimes), x

    def with_inputs_freed(self, batch: ProblemBatch, rows: np.ndarray) -> ProblemBatch:
        """Turn the freed inputs of a batch, whose last outputs are the terms, into its last unknowns."""
        if not self.freed:
            return batch
        tape = batch.program.tape
        first = len(tape.outputs) - self.terms.size
        leaves = [
            tape.steps[tape.outputs[first + np.searchsorted(self.terms, 1 + each)]]
            for each in self.freed.values()
        ]
        parameters = [index for _, index in leaves]
        sizes = np.array([self._table.statement.freed[name][rows] for name in self.freed])
        with COMPILING:
            program = compiled(splicing.with_parameters_freed(tape, parameters))
        added = {"start": batch.parameters[parameters], "scale": sizes, "lower": sizes * -np.inf}
        added["upper"] = added["artificial_upper"] = sizes * np.inf
        grown = {name: np.vstack([getattr(batch, name), more]) for name, more in added.items()}
        return replace(batch, program=program, **grown)


class RowModels:
    """The models of all the rows of a plan."""

    def __init__(self, problems: Sequence[GroupProblem], table: LinkTable) -> None:
        self.table = table
        self.models = [RowModel(part, table) for problem in problems for part in _by_terms(problem, table)]
        self._width = max(len(regime.axes) for problem in problems for regime in problem.regimes)
        self.grids = list(dict.fromkeys(grid.name for problem in problems for grid in problem.grids))
        self._index()

    def _index(self) -> None:
        self._model_of = np.zeros(self.table.statement.size, int)
        for index, model in enumerate(self.models):
            self._model_of[model.problem.rows] = index
        self._piece_of = np.zeros(
            (len(self.models), 1 + max(len(model.regimes) for model in self.models)), int
        )
        for line, model in zip(self._piece_of, self.models, strict=True):
            line[: model.piece_of.size] = model.piece_of

    def split(self, policies: Policies, which: np.ndarray) -> Iterator[tuple[RowModel, np.ndarray]]:
        """Yield each model with the positions of its rows among the policies that a mask picks."""
        model_of = np.where(which, self._model_of[policies.row], -1)
        for index in sorted(set(model_of.tolist()) - {-1}):
            yield self.models[index], np.flatnonzero(model_of == index)

    def model_of(self, row: int) -> RowModel:
        return self.models[self._model_of[row]]

    def pieces(self, policies: Policies) -> np.ndarray:
        """Return the piece that each policy lies in; 0 for a row that is left out."""
        return self._piece_of[self._model_of[policies.row], policies.regime]

    def piece_counts(self, rows: np.ndarray) -> np.ndarray:
        return self._piece_of.max(axis=1)[self._model_of[rows]]

    def left_out(self, rows: np.ndarray) -> Policies:
        """Return the policies that leave these rows out."""

        def blank(columns: int) -> np.ndarray:
            return np.full((rows.size, columns), np.nan)

        head = rows, np.zeros(rows.size, int), blank(self._width), blank(len(self.table.statement.freed))
        counts, least, most = (blank(len(self.grids)) for _ in range(3))
        terms = np.zeros((rows.size, len(self.table.terms)))
        return Policies(*head, terms, counts, least, most, np.zeros(rows.size, bool))

    def adopt(self, policies: Policies, positions: np.ndarray, solution: Solution) -> None:
        """Give the policies at some positions the points of an engine's solution. Call `evaluate` afterwards."""
        answers = solution.answers
        policies.regime[positions], policies.point[positions] = answers.regime, np.nan
        policies.point[positions, : answers.point.shape[1]] = answers.point[:, : self._width]

    def evaluate(self, policies: Policies) -> None:
        """Work out the terms and the counts of the policies from their points."""
        policies.leave_out(~policies.kept)
        for model, positions in self.split(policies, policies.kept):
            part = policies[positions]
            problem = model.restated(model.rows_of(part))
            grids = problem.grids
            levels = problem.evaluate(
                part.regime, part.point.T, (*model.outputs, *(grid.quantity for grid in grids))
            )
            policies.terms[positions[:, None], model.terms] = np.array(
                [levels[name] for name in model.outputs]
            ).T
            for grid in grids:
                policies.counts[positions, self.grids.index(grid.name)] = grid.steps_in(levels[grid.quantity])

    def output(self, policies: Policies, name: str) -> np.ndarray:
        """Return one output of each policy; NaN for a row that is left out."""
        values = np.full(policies.row.size, np.nan)
        for model, positions in self.split(policies, policies.kept):
            part = policies[positions]
            values[positions] = model.rows_of(part).evaluate(part.regime, part.point.T, (name,))[name]
        return values

    def within_counts(self, problem: GroupProblem, policies: Policies) -> GroupProblem:
        """Confine each grid of some rows to the range that their policies allow."""
        for grid in problem.grids:
            least, most = (each[:, self.grids.index(grid.name)] for each in (policies.least, policies.most))
            problem = problem.confined(grid, grid.level(least), grid.level(most))
        return problem.tightened()

    def keep_scenarios_apart_where_needed(self, policies: Policies) -> None:
        """Stop joining the scenarios of rows whose limits, such as no waste at all, rule one of them out.

        The engine states such a limit as a bound on a phase of the cycle, which is right only within one scenario.
        """
        apart = np.zeros(self.table.statement.size, bool)
        for model, positions in self.split(policies, policies.kept):
            piece_of = model.piece_of[policies.regime[positions]]
            for piece in (each for each in set(piece_of.tolist()) if len(model.pieces[each - 1]) == 2):
                part = policies[positions[piece_of == piece]]
                problem = model.rows_of(part)
                x = model.to_piece(problem, part, piece)
                start = model.in_pieces(problem).nlp(piece, around=x).start
                apart[part.row] = ~np.isclose(start[STOCKED_AXIS], x[STOCKED_AXIS], atol=0)
        for model in [model for model in self.models if apart[model.problem.rows].any()]:
            chosen = apart[model.problem.rows]
            self.models.remove(model)
            for joins, which in ((False, chosen), (True, ~chosen)):
                if which.any():
                    self.models.append(RowModel(model.problem[np.flatnonzero(which)], self.table, joins))
            self._index()


def _by_terms(problem: GroupProblem, table: LinkTable) -> Iterator[GroupProblem]:
    """Split rows by the terms that the plan reads of them, as a term need have no value on other rows."""
    freed = [np.isnan(sizes[problem.rows]) for sizes in table.statement.freed.values()]
    _, kinds = np.unique(np.column_stack([table.reads[problem.rows], *freed]), axis=0, return_inverse=True)
    for kind in range(kinds.max() + 1):
        yield problem[np.flatnonzero(kinds.ravel() == kind)]


def _column(name: str) -> str:
    """Return the parameter for a column of the statement, whose own name may also be that of an input."""
    return f"column {name}"
