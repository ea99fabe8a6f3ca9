"""Solve plans whose discrete choices are made: who is kept, in which piece, and within which whole numbers.

IPOPT gets all the rows and links of a plan as one problem. Small plans share a call, as one call costs
milliseconds whatever its size. A link may be missed at a high price, so that a plan which cannot meet its links
still has an optimum, and shows which of them conflict.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from runners.engine.problem import CYCLE, DEMAND, GroupProblem
from runners.nlp.problem_batch import ARTIFICIAL_RANGE, ProblemBatch
from runners.plans.candidate import LinkLevels, PlanCandidate, VariableLevels
from runners.plans.link_table import PROFIT_TERM, LinkTable
from runners.plans.program import BRIEF, CAUTIOUS, FEASIBLE, Formulas, LinkedProgram, Optimum, Outputs, Ranges
from runners.plans.row_models import Policies, RowModel, RowModels

#: Plans share a call of IPOPT until they have so many rows. They also share its step length, so more gains nothing.
_ROWS_IN_A_CALL = 1000
#: Up to so many rows, a second and slower attempt costs little, so it comes before any guess at who should leave.
_SMALL_PLAN = 50
#: In one solve, a time or another open-ended decision may grow by so many times its size. Further out, a tiny
#: demand times a huge e^(θy) can pass for a profit.
_REACH = 10
#: In one solve, a demand that links can change may fall to this share of its start.
_LEAST_DEMAND = 1e-4
#: A row that loses money on less than this share of its usual demand is heading for no sales at all.
_NEXT_TO_NOTHING = 1e-3
#: A plan that ends at the edge of that reach is solved again from there, so many times at most.
_MOST_MOVES = 8
#: In scaled units, the price of missing a link by one. A plan that still misses one is tried again at the second.
_PENALTIES = (1e4, 1e7)
#: A multiplier above this share of that price may be an artefact of it.
_STIFF = 0.1
#: So may that of a link whose slope, in scaled units, is below this.
_FLAT = 1e-3
#: A limit of 0 is met within this share of the link's usual terms. A sum such as waste is flat there, so IPOPT
#: can only approach it.
_NEAR_ZERO = 1e-7
#: A link that is flat at the start, as waste is before t_d, is scaled by this share of its terms or its limit.
_FLATTEST = 1e-2
#: A variable of the plan that no row gives a scale moves by about this share of its start.
_USUAL_MOVE = 0.3


class WholeSolver:
    """Finds the best plan near each candidate."""

    def __init__(self, models: RowModels, usual: Policies, may_vanish: np.ndarray) -> None:
        """`usual` has each row's policy without the links. `may_vanish` masks those whose cycle could shrink to 0."""
        self.models, self.table, self.may_vanish = models, models.table, may_vanish
        self._usual, self.usual_demand = usual, models.output(usual, "demand_rate")
        self.usual_sizes = self.table.sizes(usual.terms)

    def solve(self, candidates: Sequence[PlanCandidate]) -> list[PlanCandidate | None]:
        """Return each candidate at its local optimum, or None where IPOPT finds none."""
        solved: list[PlanCandidate | None] = [None] * len(candidates)
        candidates, pending = list(map(self._with_usual_starts, candidates)), list(range(len(candidates)))
        for penalty in _PENALTIES:
            for move in range(_MOST_MOVES):
                starts = [solved[index] or candidates[index] for index in pending]
                found = [each for call in _in_calls(starts) for each in self._solve_call(call, penalty)]
                moving = []
                for index, before, after in zip(pending, starts, found, strict=True):
                    if after is not None:
                        solved[index] = after
                        if self._should_move_on(after) and (move == 0 or after.beats(before, margin=1e-9)):
                            moving.append(index)
                pending = moving
            # Where whole numbers are confined, it is they that break a link, and the search tries others.
            pending = [
                index for index, each in enumerate(solved) if each and each.violation and not each.is_confined
            ]
        return solved

    def _with_usual_starts(self, candidate: PlanCandidate) -> PlanCandidate:
        """Start the rows that have drifted afresh. Near no sales a row's scale is so small that it could not return."""
        rows = candidate.policies.row
        if not (stale := candidate.policies.drifts & self._usual.kept[rows]).any():
            return candidate
        fresh = candidate.copy()
        fresh.policies.regime[stale], fresh.policies.point[stale] = (
            self._usual.regime[rows[stale]],
            self._usual.point[rows[stale]],
        )
        fresh.policies.freed[stale], fresh.variables.value = (
            np.nan,
            self.table.variable_start[fresh.variables.index],
        )
        return fresh

    def _should_move_on(self, candidate: PlanCandidate) -> bool:
        """Tell whether a row wants to go further. One that drifts at a loss is left for the search to drop."""
        policies = candidate.policies
        return bool(policies.drifts.any() and not withers(policies, self.table).any())

    def _solve_call(self, candidates: Sequence[PlanCandidate], penalty: float) -> list[PlanCandidate | None]:
        """Solve some plans in one call. If it fails, halve them, so that one hard plan spoils no other."""
        call = _Call(self, candidates, penalty)
        if call.is_hopeless.any():
            hopeful = [
                each
                for each, is_hopeless in zip(candidates, call.is_hopeless, strict=True)
                if not is_hopeless
            ]
            found = iter(self._solve_call(hopeful, penalty) if hopeful else ())
            return [None if is_hopeless else next(found) for is_hopeless in call.is_hopeless]
        if len(candidates) == 1:
            return [self._solve_alone(call)]
        if (optimum := call.program.solve({})).has_converged:
            return call.read(optimum)
        half = len(candidates) // 2
        return self._solve_call(candidates[:half], penalty) + self._solve_call(candidates[half:], penalty)

    def _solve_alone(self, call: "_Call") -> PlanCandidate | None:
        """Solve one plan. If rows that lose money hold IPOPT up, return it unfinished, for them to be left out.

        A row that cannot pay has no optimum, and IPOPT follows it towards no sales in ever smaller steps.
        """
        optimum = first = call.program.solve(BRIEF)
        if not optimum.has_converged and call.size <= _SMALL_PLAN:
            optimum = call.program.solve(CAUTIOUS)
        if optimum.has_converged:
            return call.read(optimum)[0]
        (unfinished,) = call.read(first._replace(misses=0 * first.misses))
        if unfinished is not None:
            policies = unfinished.policies
            policies.drifts[:] = policies.kept & (policies.terms[:, PROFIT_TERM] <= 0)
            if withers(policies, self.table).any():
                return replace(unfinished, total=np.nan, violation=0.0)
        if call.size > _SMALL_PLAN and (optimum := call.program.solve(CAUTIOUS)).has_converged:
            return call.read(optimum)[0]
        return None


def withers(policies: Policies, table: LinkTable) -> np.ndarray:
    """Return which rows are in a unit that could be left out, loses money, and is heading for no sales at all."""
    if not policies.drifts.any():
        return policies.drifts
    _, unit_of = np.unique(table.statement.units[policies.row], return_inverse=True)
    amounts = policies.drifts, policies.terms[:, PROFIT_TERM], table.statement.must_stay[policies.row]
    drifting, profit, staying = (np.bincount(unit_of, each) for each in amounts)
    return ((drifting > 0) & (profit <= 0) & (staying == 0))[unit_of]


def _in_calls(candidates: Sequence[PlanCandidate]) -> Iterator[Sequence[PlanCandidate]]:
    first = rows = 0
    for last, candidate in enumerate(candidates, 1):
        rows += candidate.policies.row.size
        if rows >= _ROWS_IN_A_CALL or last == len(candidates):
            yield candidates[first:last]
            first, rows = last, 0


class _RowBatch(NamedTuple):
    """The kept rows that lie in one piece of one model."""

    model: RowModel
    piece: int
    positions: np.ndarray
    problem: GroupProblem
    nlp: ProblemBatch
    #: By row, the least cycle and the least demand that this solve allows; -inf where it sets none.
    floors: np.ndarray


class _Call:
    """The program of some candidates. Its variables are the rows' unknowns, the plans' own, and the links' slacks."""

    def __init__(self, solver: WholeSolver, candidates: Sequence[PlanCandidate], penalty: float) -> None:
        self._solver, self._table, self._candidates = solver, solver.table, candidates
        self._policies = Policies.joined([each.policies for each in candidates])
        self._variables = VariableLevels.joined([each.variables for each in candidates])
        self._links = np.concatenate([each.links.index for each in candidates])
        self._sizes = np.array(
            [
                [each.policies.row.size, each.variables.index.size, each.links.index.size]
                for each in candidates
            ]
        ).T
        self._plan_of_row, self._plan_of_variable, self._plan_of_link = (
            np.repeat(np.arange(len(candidates)), sizes) for sizes in self._sizes
        )
        self.size, self._penalty = self._policies.row.size, penalty
        self._in_force = self._table.in_force(self._policies.row[self._policies.kept])[self._links]
        #: By candidate: a row's limits leave it no policy in its piece, or its model has no value at its start.
        self.is_hopeless = np.zeros(len(candidates), bool)
        self._batches = list(self._row_batches())
        if not self.is_hopeless.any():
            self._lay_out()
            self._build(penalty)

    def _row_batches(self) -> Iterator[_RowBatch]:
        models = self._solver.models
        pieces = models.pieces(self._policies)
        for model, of_model in models.split(self._policies, self._policies.kept):
            for piece in sorted(set(pieces[of_model].tolist())):
                positions = of_model[pieces[of_model] == piece]
                part = self._policies[positions]
                problem = model.rows_of(part)
                smooth = models.within_counts(model.in_pieces(problem), part)
                nlp = smooth.nlp(piece, around=model.to_piece(problem, part, piece), also=model.outputs)
                numbers = np.vstack([nlp.start, nlp.scale, nlp.weights])
                is_hopeless = smooth.is_empty(piece) | ~np.isfinite(numbers).all(axis=0)
                is_hopeless |= (nlp.lower > nlp.upper + FEASIBLE * nlp.scale).any(axis=0)
                self.is_hopeless[self._plan_of_row[positions[is_hopeless]]] = True
                nlp, floors = self._within_reach(nlp, self._solver.may_vanish[part.row], bool(model.freed))
                yield _RowBatch(
                    model, piece, positions, problem, model.with_inputs_freed(nlp, part.row), floors
                )

    @staticmethod
    def _within_reach(
        nlp: ProblemBatch, may_vanish: np.ndarray, has_freed: bool
    ) -> tuple[ProblemBatch, np.ndarray]:
        """Keep the rows near their starts. The engine has already kept the price to where there is demand."""
        nearer = nlp.start + (nlp.artificial_upper - nlp.start) * (_REACH / ARTIFICIAL_RANGE)
        upper = np.where(np.isfinite(nlp.upper), nlp.artificial_upper, nearer)
        upper[0] = nlp.artificial_upper[0]
        floors, floor = np.full((2, len(nlp)), -np.inf), nlp.floor.copy()
        if has_freed or may_vanish.any():
            levels = nlp.values(nlp.start)
            floors[0, may_vanish] = levels[CYCLE, may_vanish] / _REACH
            floors[1] = levels[DEMAND] * _LEAST_DEMAND if has_freed else -np.inf
            own = floor[[CYCLE - 1, DEMAND - 1]]
            floors[(floors <= own) | (floors >= nlp.ceiling[[CYCLE - 1, DEMAND - 1]])] = -np.inf
            floor[[CYCLE - 1, DEMAND - 1]] = np.maximum(own, floors)
        return replace(nlp, artificial_upper=upper, floor=floor), floors

    def _lay_out(self) -> None:
        """Number the variables, and state each link as a sum of outputs."""
        table, links = self._table, self._links
        ends = np.cumsum([0, *(batch.nlp.start.size for batch in self._batches)])
        self._unknowns = [
            first + np.arange(batch.nlp.start.size).reshape(batch.nlp.start.shape)
            for first, batch in zip(ends, self._batches, strict=False)
        ]
        self._own = ends[-1] + np.arange(self._variables.index.size)
        # A slack for each finite end of a link's range.
        sides, self._slack_links = np.nonzero(
            np.isfinite([table.upper[links], table.lower[links]]) & self._in_force
        )
        self._slack_signs = 2.0 * sides - 1
        self._slacks = ends[-1] + self._own.size + np.arange(sides.size)

        formulas = [
            Formulas(b.nlp.program, b.nlp.parameters, at)
            for b, at in zip(self._batches, self._unknowns, strict=True)
        ]
        line_of, place_of = np.full(table.lower.size, -1), np.full(table.worth.size, -1)
        line_of[links[self._in_force]], place_of[self._variables.index] = (
            np.flatnonzero(self._in_force),
            self._own,
        )
        formula_lines = []
        for batch in table.formulas:
            if (chosen := line_of[batch.links] >= 0).any():
                formulas.append(
                    Formulas(batch.program, batch.parameters[:, chosen], place_of[batch.variables[:, chosen]])
                )
                formula_lines.append(line_of[batch.links[chosen]])
        self._outputs = outputs = Outputs(formulas, ends[-1] + self._own.size + sides.size)

        #: [row, term]: the output that holds it; -1 for a row that is left out, or a term that is not read.
        self._term_outputs = np.full(self._policies.terms.shape, -1)
        for row_batch, positions in zip(self._batches, outputs.positions, strict=False):
            terms = row_batch.model.terms
            self._term_outputs[row_batch.positions[:, None], terms] = positions[-terms.size :].T
        on_terms = sparse.coo_array(table.coefficients(links, self._policies.row))
        on_variables = sparse.coo_array(table.on_variables[links][:, self._variables.index])
        read = self._term_outputs.ravel()[on_terms.col]
        self._on_outputs = self._matrix(
            links.size,
            (on_terms.row[read >= 0], read[read >= 0], on_terms.data[read >= 0]),
            (on_variables.row, outputs.of_variables[self._own[on_variables.col]], on_variables.data),
            *(
                (lines, at[0], 1.0)
                for lines, at in zip(formula_lines, outputs.positions[len(self._batches) :], strict=True)
            ),
        )
        self._on_variables = on_variables

    def _matrix(self, height: int, *entries: tuple[Any, Any, Any]) -> sparse.csr_array:
        """Return a matrix over the outputs, from some triples of lines, outputs and coefficients."""
        triples = [np.broadcast_arrays(*entry) for entry in entries]
        lines, outputs, numbers = (np.concatenate([triple[at] for triple in triples]) for at in range(3))
        return sparse.csr_array((numbers, (lines, outputs)), (height, self._outputs.size))

    def _build(self, penalty: float) -> None:
        """Scale everything, so that each plan's money, the curvatures and the links' slopes are near 1."""
        table, links, outputs = self._table, self._links, self._outputs
        lower, upper, start, scale, plan_of = np.zeros((5, outputs.of_variables.size))
        self._money = money = self._money_of_plans()
        own_constraints, ranges = [], []
        for batch, at, positions in zip(self._batches, self._unknowns, outputs.positions, strict=False):
            nlp, plans = batch.nlp, self._plan_of_row[batch.positions]
            lower[at], upper[at] = nlp.lower, np.minimum(nlp.upper, nlp.artificial_upper)
            # Profits are added, so all of a plan's rows get one weight, and their unknowns make up for their sizes.
            stretch = np.sqrt(-money[plans] * nlp.weights[0])
            start[at], scale[at], plan_of[at] = nlp.start, nlp.scale * stretch, plans
            used, weights = nlp.constrained, nlp.weights[1:] / stretch
            own_constraints.append((positions[1:][used], weights[used]))
            ranges.append(
                [(nlp.floor * weights)[used], (nlp.ceiling * weights)[used], (plans + 0 * used)[used]]
            )

        easing = np.array([each.easing for each in self._candidates])[self._plan_of_link]
        floor, ceiling = table.lower[links], table.upper[links]
        self._limits = np.where(np.isfinite(ceiling), ceiling, floor)
        lower[self._own], upper[self._own] = self._variables.least, self._variables.most
        plan_of[self._own], plan_of[self._slacks] = (
            self._plan_of_variable,
            self._plan_of_link[self._slack_links],
        )
        upper[self._slacks] = np.inf
        self._start_variables(start)
        self._link_weights = weights = self._weigh_links(start, scale)
        ease = np.where(floor < ceiling, easing * np.maximum(np.abs(self._limits), 1 / weights), 0.0)
        self._floor = np.where(self._in_force, floor - ease, -np.inf)
        self._ceiling = np.where(self._in_force, ceiling + ease, np.inf)
        self._free_scales = scale * (lower < upper)
        scale[self._slacks] = 1.0
        ranges.insert(0, [self._floor * weights, self._ceiling * weights, self._plan_of_link])

        kept = np.flatnonzero(self._policies.kept)
        self._objective = self._matrix(
            money.size,
            (
                self._plan_of_row[kept],
                self._term_outputs[kept, PROFIT_TERM],
                table.statement.weights[self._policies.row[kept]],
            ),
            (self._plan_of_variable, outputs.of_variables[self._own], table.worth[self._variables.index]),
        )
        slacks = outputs.of_variables[self._slacks]
        lines = [
            sparse.csr_array((1 / money)[None]) @ self._objective + self._matrix(1, (0, slacks, -1.0)),
            sparse.diags_array(weights * self._in_force) @ self._on_outputs
            + self._matrix(links.size, (self._slack_links, slacks, self._slack_signs / penalty)),
            *(self._matrix(at.size, (np.arange(at.size), at, factors)) for at, factors in own_constraints),
        ]
        self._constraints = Ranges(*map(np.concatenate, zip(*ranges, strict=True)))
        bounds = Ranges(lower, np.maximum(lower, upper), plan_of)
        self.program = LinkedProgram(outputs, sparse.vstack(lines), self._constraints, bounds, start, scale)

    def _money_of_plans(self) -> np.ndarray:
        """Return for each plan the mean of the money that its rows' cycles decide."""
        money, count = np.zeros(self._policies.row.size), len(self._candidates)
        for batch in self._batches:
            money[batch.positions] = -1 / batch.nlp.weights[0]
        sums, kept = (np.bincount(self._plan_of_row, each, count) for each in (money, money > 0))
        return np.where(kept > 0, sums / np.maximum(kept, 1), 1.0)

    def _start_variables(self, start: np.ndarray) -> None:
        """Start each variable that has no value at the mean of the values at which its links would just be met."""
        levels, is_unset = self._variables, np.isnan(self._variables.value)
        start[self._own] = np.clip(np.nan_to_num(levels.value), levels.least, levels.most)
        # A link tells a value once it has no other unknown, so a variable that is a formula of others waits a pass.
        while is_unset.any():
            values, jacobian = self._linearise_links(start)
            on = sparse.coo_array(jacobian[:, self._own[is_unset]])
            moves = (self._limits - self._on_outputs @ values)[on.row] / on.data
            tells = (np.bincount(on.row)[on.row] == 1) & self._in_force[on.row] & np.isfinite(moves)
            sums, number = (np.bincount(on.col[tells], each, on.shape[1]) for each in (moves[tells], None))
            if not tells.any():
                break
            start[self._own[is_unset]] += sums / np.maximum(number, 1)
            start[self._own] = np.clip(start[self._own], levels.least, levels.most)
            is_unset[is_unset] = number == 0

    def _linearise_links(self, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the outputs, and the derivatives of the links as [link, variable]."""
        outputs = self._outputs
        values, slopes = outputs.linearise(x)
        jacobian = sparse.csr_array(
            (slopes, (outputs.slope_outputs, outputs.slope_variables)), (outputs.size, x.size)
        )
        return values, self._on_outputs @ jacobian

    def _weigh_links(self, start: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Give the plans' variables their scales, and return the weights that make each link's gradient 1 long."""
        outputs, on = self._outputs, self._on_variables
        values, jacobian = self._linearise_links(start)
        squared_slopes = jacobian.power(2)
        terms = np.zeros(outputs.size)
        read = self._term_outputs[self._term_outputs >= 0]
        terms[read] = values[read]
        by_rows = (
            np.maximum(squared_slopes @ scale**2, _FLATTEST**2 * (self._on_outputs.power(2) @ terms**2))
            ** 0.5
        )

        counts = (by_rows[on.row] > 0) & self._in_force[on.row]
        moves = by_rows[on.row[counts]] / np.abs(on.data[counts])
        sums, number = (np.bincount(on.col[counts], each, self._own.size) for each in (moves, None))
        by_start = np.where(start[self._own] == 0, 1.0, _USUAL_MOVE * np.abs(start[self._own]))
        scale[self._own] = np.where(number > 0, sums / np.maximum(number, 1), by_start)
        lengths = np.fmax(np.sqrt(squared_slopes @ scale**2), by_rows)
        sizes = np.where(self._limits == 0, self._solver.usual_sizes[self._links], np.abs(self._limits))
        members = np.maximum(np.diff(self._on_outputs.indptr), 1)
        lengths = np.maximum(lengths, _FLATTEST * sizes / members)
        return 1 / np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0)

    def read(self, optimum: Optimum) -> list[PlanCandidate | None]:
        """Return the candidates at the optimum; None for one whose rows break their own limits."""
        models, policies, count = self._solver.models, self._policies, self._links.size
        values, jacobian = self._linearise_links(optimum.x)
        for batch, at, positions in zip(self._batches, self._unknowns, self._outputs.positions, strict=False):
            x, nlp, rows = optimum.x[at], batch.nlp, batch.positions
            own = len(x) - len(batch.model.freed)
            policies.regime[rows], point = batch.model.from_piece(batch.problem, batch.piece, x[:own])
            policies.point[rows, :own] = point.T
            policies.freed[rows[:, None], list(batch.model.freed.values())] = x[own:].T
            at_edge = (nlp.artificial_upper < nlp.upper) & (
                nlp.artificial_upper - x <= 1e-3 * (x - nlp.start)
            )
            at_floor = values[positions[[CYCLE, DEMAND]]] <= batch.floors * (1 + 1e-3)
            is_idle = (
                values[positions[DEMAND]] < _NEXT_TO_NOTHING * self._solver.usual_demand[policies.row[rows]]
            )
            is_idle &= values[self._term_outputs[rows, PROFIT_TERM]] <= 0
            policies.drifts[rows] = at_edge.any(axis=0) | at_floor.any(axis=0) | is_idle
        models.evaluate(policies)

        levels = self._on_outputs @ values
        excess = np.where(self._in_force, levels - np.clip(levels, self._floor, self._ceiling), 0.0)
        near_zero = _NEAR_ZERO * self._solver.usual_sizes[self._links] * (self._limits == 0)
        excess[np.abs(excess) <= np.maximum(FEASIBLE / self._link_weights, near_zero)] = 0.0
        pressure = self._in_force * np.abs(optimum.multipliers[:count])
        slopes = np.sqrt(jacobian.power(2) @ self._free_scales**2) * self._link_weights
        is_stiff = (pressure > _STIFF * self._penalty) | ((pressure > 0) & (slopes < _FLAT))
        multipliers = optimum.multipliers[:count] * self._link_weights * self._money[self._plan_of_link]
        links = LinkLevels(self._links, levels, np.where(self._in_force, multipliers, 0.0), excess, is_stiff)
        variables = self._variables.replace(value=optimum.x[self._own])
        shares = np.abs(excess) / np.where(self._limits == 0, 1.0, np.abs(self._limits))
        violations = np.bincount(self._plan_of_link, shares, len(self._candidates))
        totals = self._objective @ values
        is_sound = np.isfinite(totals + violations)
        is_sound[self._constraints.plan[count:][~(optimum.misses[count:] <= FEASIBLE)].astype(int)] = False

        ends = np.cumsum(np.pad(self._sizes, ((0, 0), (1, 0))), axis=1).T.tolist()
        solved: list[PlanCandidate | None] = []
        for plan, (firsts, lasts) in enumerate(itertools.pairwise(ends)):
            its_rows, its_variables, its_links = map(slice, firsts, lasts)
            candidate = replace(
                self._candidates[plan],
                policies=policies[its_rows],
                variables=variables[its_variables],
                links=links[its_links],
                total=float(totals[plan]),
                violation=float(violations[plan]),
            )
            solved.append(candidate if is_sound[plan] else None)
        return solved
