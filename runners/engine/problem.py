"""The engine's only entry: build the problem of a table, and then solve it or evaluate policies in it.

    problem = build_problem(columns, options)    # a TableProblem, with a GroupProblem for each model
    results = problem.solve()

A study, a proof or a joint plan works with the groups. It gets a `Solution` from a group, by solving or from given
points, has `refine_quadrature` confirm it, and lets the table turn it into result columns.

>>> problem = build_item_problem(Item.example())
>>> (group,) = problem.groups
>>> len(group.regimes), group.solve().evaluate(("price",))["price"].round(4).tolist()
(2, [36.3812])
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from formulations import InputError, Item
from formulations.box import Box
from formulations.columns import Items
from formulations.cycle import Cycle
from formulations.item import as_columns
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE, keeps_price
from runners.engine import compiled, duals, grids, instance, messages, optimum, route, table
from runners.engine.answers import Answers, Candidates
from runners.engine.checks.integration import find_inexact
from runners.engine.grids import Grid
from runners.engine.groups import (
    MOST_CUSTOMIZED_ROWS,
    MOST_ROWS,
    Records,
    group_rows,
    meet_restrictions,
    without_restrictions,
)
from runners.engine.objective import weigh_objective
from runners.engine.search.box import search_box
from runners.engine.strategies import EXTENSION_ROLE, strategy_of
from runners.engine.strategy import Strategy
from runners.extensions import extensions_for
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.compile.unread import unread_notes
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import Program
from runners.options import Options
from runners.phrases import as_message
from runners.results import SHADOW_PREFIX, Columns, blank_columns, write_rows
from runners.solvers.base import Solver
from runners.solvers.ipopt import Ipopt
from runners.solvers.registry import solver_for

if TYPE_CHECKING:
    from runners.solvers.algebra import Boxed

#: The positions of the first outputs of every `GroupProblem.nlp`.
OBJECTIVE, CYCLE, DEMAND = instance.PROFIT, instance.CYCLE, instance.DEMAND
#: The note on a row whose search may have missed the best policy. A proof takes it back.
MANY_OPTIMA = messages.MANY_OPTIMA
#: The quadrature's nodes are doubled until the check by integration passes, up to so many times their usual number.
_FINEST_QUADRATURE = 4
#: So many groups are searched together, which bounds the memory.
_MOST_GROUPS = 32
_PRICE_RULES = ("min_price", "max_price", "price_step", "price_ending")


def build_problem(
    columns: Mapping[str, np.ndarray],
    options: Options | None = None,
    records: Records = None,
    only: np.ndarray | None = None,
) -> "TableProblem":
    """Complete the inputs, group the rows by their model, run `customize`, and compile each model.

    Args:
        columns: The checked inputs by name, with one entry for each row.
        options: The choices for the whole run.
        records: The user's own rows, which `options.customize` sees as `model.row`.
        only: A mask of the rows to build. By default, all are built.
    """
    return TableProblem(columns, options or Options(), records, only)


def build_item_problem(
    item: Item, customize: Callable[[Any], object] | None = None, row: Mapping[Any, Any] | None = None
) -> "TableProblem":
    """Build the problem of one item. `row` is what `customize` sees, by default the item's inputs."""
    options = Options(customize=customize, variations=item.variations)
    problem = build_problem(as_columns(item.to_dict()), options, [row or item.to_dict()])
    if problem.invalid:
        raise InputError(problem.invalid[0])
    return problem


class TableProblem:
    """The rows of a table, sorted into `groups` that share a model. `invalid` says why any other row has none."""

    def __init__(
        self, columns: Mapping[str, np.ndarray], options: Options, records: Records, only: np.ndarray | None
    ) -> None:
        self.columns, self.options, self.records = columns, options, records
        self.schema = schema_for(options.variations)
        #: The inputs, completed with their defaults and with what follows from them.
        self.values = self.schema.completed(columns)
        self.size = self.values.size
        self.invalid: dict[int, str] = {}
        self._included = self.values.everywhere if only is None else only
        self.groups = self._build_groups(self._included, node_factor=1)

    @np.errstate(all="ignore")
    def _build_groups(self, only: np.ndarray, node_factor: int) -> list["GroupProblem"]:
        groups = []
        for rows, items in group_rows(
            self.schema, self.values, self.options, self.records, only, node_factor
        ):
            if isinstance(items, InputError):
                self.invalid |= dict.fromkeys(rows.tolist(), str(items))
            else:
                compiled.regimes_of(items)
                groups.append(GroupProblem(items, rows, self))
        return groups

    def solve(self, in_detail: bool = False) -> Columns:
        """Solve and check every row, and return the result columns.

        `in_detail` adds what only a `Result` shows: the money, and the best policy in each scenario.
        """
        step = partial(_solve_with_proofs, solver=solver_for(self.options), every_regime=in_detail)
        results = self.tabulate(refine_quadrature(self.groups, step), in_detail)
        free, held = self.at_current_price()
        if free.any():
            today = build_problem(held, replace(self.options, cross_check=False), self.records, only=free)
            profit = today.tabulate(refine_quadrature(today.groups, partial(step, every_regime=False)))[
                "profit"
            ]
            write_rows(results, free, {AT_CURRENT_PRICE: profit[free]})
        return self.add_reports(results)

    def solve_each(self, only: np.ndarray | None = None) -> list["Solution"]:
        """Solve the rows of the mask `only`, or all, by IPOPT. Return one solution for each, in the table's order."""
        wanted = self._included if only is None else only
        for row in sorted(self.invalid.keys() & np.flatnonzero(wanted).tolist()):
            raise InputError(f"item {row + 1}: {self.invalid[row]}")
        groups = [group[wanted[group.rows]] for group in self.groups if wanted[group.rows].any()]
        solutions = refine_quadrature(groups, solve_groups)
        singles = (solution[[at]] for solution in solutions for at in range(len(solution.problem)))
        return sorted(singles, key=lambda single: single.problem.rows[0])

    @np.errstate(all="ignore")
    def tabulate(
        self, solutions: Iterable["Solution"], in_detail: bool = False, withdraw: bool = True
    ) -> Columns:
        """Return the solutions as columns of the table, with their shadow prices, cross-check and evidence.

        With `withdraw`, a row fails if its limits do not explain why its policy cannot be improved. The columns are
        not final until `add_reports` has had them.
        """
        results = blank_columns(self.size, self.columns)
        write_rows(results, list(self.invalid), {"status": "invalid", "message": list(self.invalid.values())})
        for solution in solutions:
            write_rows(results, solution.problem.rows, solution._columns(self.options, in_detail, withdraw))
        return results

    @np.errstate(all="ignore")
    def add_reports(self, results: Columns) -> Columns:
        """Add the variations' own reports and remarks, and put the columns in their final order."""
        return table.add_reports(results, self.schema, self.values)

    def at_current_price(self) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        """Return the mask of the rows whose price may move from today's, and the inputs with those prices held."""
        typed = self.values.typed
        if AT_CURRENT_PRICE not in self.schema.results(typed):
            return ~self.values.everywhere, typed
        free = typed.given("current_price") & ~keeps_price(self.values) & ~self.values.given("fixed_price")
        typed.put(
            free, dict.fromkeys(typed.keys() & _PRICE_RULES, np.nan) | {"fixed_price": typed["current_price"]}
        )
        return free & self._included, typed


class Unknowns(NamedTuple):
    """The positions of a regime's unknowns, by their kind."""

    prices: list[int]
    #: The lengths of the cycle's phases.
    phases: list[int]
    decisions: list[int]


class GroupProblem:
    """Items that share one compiled model. `rows` are their positions in the table.

    Regimes count from 1, and 0 is no policy. Points `x` are arrays of [unknown, item].
    """

    def __init__(
        self, items: Items, rows: np.ndarray | None = None, source: TableProblem | None = None
    ) -> None:
        self.items, self._source = items, source
        self.rows = np.arange(len(items)) if rows is None else rows

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(self.items[which], self.rows[which], self._source)

    # What the model has.

    @property
    def regimes(self) -> tuple[CompiledRegime, ...]:
        return compiled.regimes_of(self.items)

    @property
    def grids(self) -> list[Grid]:
        """The quantities that take only whole numbers of steps."""
        return grids.grids_of(self.items)

    @property
    def variables(self) -> list[str]:
        """The names of the variables that `customize` added."""
        return compiled.own_variables(self.items)

    @property
    def money(self) -> tuple[str, ...]:
        """The names of the revenue and of every cost."""
        return compiled.money_names(self.items)

    def limited_quantities(self, limit: str) -> tuple[str, ...]:
        """Return the quantities that a limit bounds. A limit on the price holds for every price of the cycle."""
        return instance.limited_quantities(self.items, limit)

    @np.errstate(all="ignore")
    def unknowns(self, regime: int) -> Unknowns:
        stated = instance.instance_of(self.items, regime)
        return Unknowns(stated.prices, stated.phases, stated.decisions)

    @np.errstate(all="ignore")
    def is_empty(self, regime: int) -> np.ndarray:
        """Return the items whose bounds leave no policy in the regime."""
        return search_box(instance.instance_of(self.items, regime))[0].empty

    # The same rows, with a changed problem.

    def with_items(self, items: Items) -> Self:
        return type(self)(items, self.rows, self._source)

    def with_values(self, **columns: np.ndarray) -> Self:
        return self.with_items(self.items.replace(**columns))

    def confined(self, grid: Grid, least: np.ndarray, most: np.ndarray) -> Self:
        """Return the problem with further bounds on a grid's quantity. NaN is no bound."""
        return self.with_items(grids.confine(self.items, grid, least, most))

    def tightened(self) -> Self:
        """Return the problem with each limit moved inwards to the nearest point of its grid."""
        return self.with_items(grids.tighten_to_grids(self.items))

    def restated(
        self,
        regimes: Sequence[CompiledRegime],
        columns: Mapping[str, np.ndarray] | None = None,
        keeps_form: bool = True,
    ) -> Self:
        """Return the problem with other regimes, whose further parameters are in `columns`.

        Nothing that is proven of the profit holds for another maximand, so solve it with `optima_only`. With
        `keeps_form`, the maximand at a fixed cycle is still affine in demand and revenue, as the paper's starts need.
        """
        items = self.items.replace(**(columns or {}))
        return self.with_items(compiled.with_settings(items, restated=tuple(regimes), keeps_form=keeps_form))

    # Evaluating and solving.

    @np.errstate(all="ignore")
    def evaluate(
        self, regime: int | np.ndarray, x: np.ndarray, names: tuple[str, ...]
    ) -> dict[str, np.ndarray]:
        """Return the named outputs at `x`, in one regime or in each item's own. NaN where an item's lacks one."""
        return compiled.evaluate(self.items, regime, x, names)

    def program(self, regime: int, names: tuple[str, ...]) -> tuple[Program, np.ndarray]:
        """Return the compiled function of the named outputs, which has derivatives too, and its parameters."""
        return compiled.program_for(self.items, regime, names)

    @np.errstate(all="ignore")
    def nlp(self, regime: int, around: np.ndarray | None = None, also: tuple[str, ...] = ()) -> ProblemBatch:
        """Return a regime as a solver takes it: unscaled, or else starting at the points `around` and scaled there.

        Its outputs are `OBJECTIVE`, `CYCLE`, `DEMAND`, the constraints, and last those named in `also`.
        """
        if around is None:
            return instance.instance_of(self.items, regime, also).block
        return optimum.scale_around(self.items, regime, around, also)

    @np.errstate(all="ignore")
    def first_guess(self, regime: int) -> np.ndarray:
        """Return a usual policy in the regime, without solving anything."""
        return strategy_of(self.items).first_guess(self.items, regime)

    def solve(self, solver: Solver | None = None) -> "Solution":
        """Find each item's best policy or verdict, by default with IPOPT. Its integrals are not yet checked."""
        return solve_groups([self], solver)[0]

    def solution_at(self, regime: np.ndarray, point: np.ndarray) -> "Solution":
        """Return given policies as a solution without a status. `point` is [item, unknown]."""
        answers = Answers.like(self.items)
        width = min(point.shape[1], answers.point.shape[1])
        answers.regime[:], answers.point[:, :width] = regime, point[:, :width]
        answers.point[answers.regime == 0] = np.nan
        (answers.profit,) = self.evaluate(answers.regime, answers.point.T, (compiled.MAXIMAND,)).values()
        return Solution(self, answers)

    # One item within finite bounds, as global solvers need it. Only they load the module for that.

    @np.errstate(all="ignore")
    def open_regimes(self) -> list[int]:
        """List the regimes in which some policy of the one item meets its limits and has customers."""
        from runners.engine.boxes import cold_starts

        feasible = strategy_of(self.items).feasible_regimes(self.items)
        return [regime for regime, _, _ in cold_starts(self.items) if regime in feasible]

    @np.errstate(all="ignore")
    def box_around(self, answers: Answers) -> Box:
        """Return finite ranges around the one item's policy, or else around its first guess."""
        from runners.engine.boxes import box_around

        return box_around(self.items, answers)

    @np.errstate(all="ignore")
    def boxed_regimes(self, box: Box, also: tuple[str, ...] = ()) -> dict[int, "Boxed"]:
        """Return each regime of the one item that reaches into the box, as a problem within it."""
        from runners.engine.boxes import boxed_regimes

        return boxed_regimes(self.items, box, also)

    @np.errstate(all="ignore")
    def best_in_regime(self, regime: int, box: Box, boxed: "Boxed") -> float:
        """Return the greatest maximand that our search finds in one of the `boxed_regimes`, or NaN."""
        from runners.engine.boxes import best_in_regime

        return best_in_regime(self.items, regime, box, boxed)

    @property
    def _can_be_refined(self) -> bool:
        formulation = self.items.formulation
        return formulation.node_factor < _FINEST_QUADRATURE and not (
            formulation.edited and self._source is None
        )

    def _with_more_nodes(self) -> list["GroupProblem"]:
        formulation = self.items.formulation
        finer = replace(formulation, node_factor=2 * formulation.node_factor)
        if self._source and formulation.edited:
            return self._source._build_groups(
                np.isin(np.arange(self._source.size), self.rows), finer.node_factor
            )
        return [self.with_items(compiled.with_settings(self.items, finer))]


@dataclass(frozen=True)
class Solution:
    """The answers to a group's problem."""

    problem: GroupProblem
    answers: Answers
    #: They were found in the paper's model, and meet with room to spare the constraints that the problem adds to it.
    is_unrestricted: bool = field(default=False, kw_only=True)

    def __getitem__(self, which: Any) -> Self:
        return replace(self, problem=self.problem[which], answers=self.answers[which])

    def evaluate(self, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Return the named outputs of each policy, or NaN without one."""
        return self.problem.evaluate(self.answers.regime, self.answers.point.T, names)

    @np.errstate(all="ignore")
    def whole_numbers(self) -> np.ndarray:
        """Return each policy's number of steps on each of the problem's grids, as [grid, item]."""
        return np.round(grids.count_steps(self.problem.items, self.answers.regime, self.answers.point))

    @np.errstate(all="ignore")
    def nearest_optima(self) -> Self:
        """Return the local optima that IPOPT reaches from these policies, in their regimes and whole numbers."""
        items, answers = grids.hold_steps(self.problem.items, self.whole_numbers()), self.answers
        rows, optima = np.flatnonzero(answers.regime), Answers.like(items)
        unknown = np.full(rows.size, np.nan), np.full(rows.size, -np.inf)
        weighted, weight = weigh_objective(items)
        optimum.improve(
            weighted, optima, Candidates(rows, answers.regime[rows], answers.point[rows], *unknown), Ipopt()
        )
        optima.decide(optima.regime > 0, "optimal")
        return replace(self, answers=optima.replace(profit=optima.profit / weight))

    @np.errstate(all="ignore")
    def inexact(self) -> np.ndarray:
        """Return which policies have a profit that a step-by-step integration does not confirm.

        A policy under which demand turns negative is withdrawn from the answers instead.
        """
        if self.is_unrestricted or not self.problem.items.formulation.variations:
            return np.zeros(len(self.problem), dtype=bool)
        return find_inexact(self.problem.items, self.answers)

    @np.errstate(all="ignore")
    def unexplained(self) -> np.ndarray:
        """Return which policies are no optima, as their limits do not explain why they cannot be improved."""
        return duals.shadow_columns(self.problem.items, self.answers)[1]

    def _columns(self, options: Options, in_detail: bool, withdraw: bool) -> Columns:
        stated, answers = self.problem.items, self.answers
        items = (without_restrictions(stated) if self.is_unrestricted else None) or stated
        shadows, unexplained = duals.shadow_columns(items, answers)
        if withdraw and unexplained.any():
            answers.withdraw(unexplained & (answers.status == "optimal"), messages.UNVERIFIED)
            answers.drop_policy(unexplained)
        if self.is_unrestricted:
            slack = np.where(answers.regime > 0, 0.0, np.nan)
            shadows |= {SHADOW_PREFIX + name: slack for name in compiled.constraint_names(stated)}
        columns = table.answer_columns(items, answers, shadows, check=options.cross_check)
        added = tuple(name for variation in stated.formulation.variations for name in variation.results)
        if self.is_unrestricted and added:
            columns |= self.evaluate(added)
        for rows, note in unread_notes(stated):
            columns["message"][rows] = [as_message(message, note) for message in columns["message"][rows]]
        if in_detail or options.money:
            columns |= table.money_columns(items, answers)
        return columns | table.best_by_scenario(items, answers, columns["profit"]) if in_detail else columns


@np.errstate(all="ignore")
def solve_groups(
    groups: Sequence[GroupProblem],
    solver: Solver | None = None,
    *,
    optima_only: bool = False,
    least_loss: bool = False,
) -> list[Solution]:
    """Solve many groups, which is quicker than one at a time because small ones share each search.

    Args:
        groups: The problems.
        solver: By default, IPOPT.
        optima_only: Find only the best policies, with no proof and no reasons for the other items.
        least_loss: With `optima_only`, give a policy also to an item that cannot pay, if it has a least loss.
    """
    solver, answers = solver or Ipopt(), []
    for batch in _in_batches([group.items for group in groups]):
        if optima_only:
            answers += route.find_optima(batch, solver, least_loss)
        else:
            answers += route.find_answers(batch, solver)
    return list(map(Solution, groups, answers))


def refine_quadrature(
    groups: Sequence[GroupProblem],
    step: Callable[[list[GroupProblem]], Iterable[Solution]],
    together: bool = False,
) -> list[Solution]:
    """Run `step`, and repeat it with more nodes in the integrals until an integration confirms every profit.

    Args:
        groups: The problems, whose `rows` must be distinct.
        step: Returns solutions to the groups that it is given. An edited model is built anew for each pass, so
            any change to the problems belongs in here.
        together: Repeat all rows if any is refuted, as for a joint plan. By default only those rows are repeated.

    Returns:
        Solutions that hold each row once. A row that is never confirmed is `failed`, with a message that says why.
    """
    confirmed: list[Solution] = []
    while groups:
        solutions = list(step(list(groups)))
        repeats = [_withdraw_refuted(solution) for solution in solutions]
        again = [solution.problem.rows[repeat] for solution, repeat in zip(solutions, repeats, strict=True)]
        if not any(rows.size for rows in again):
            return confirmed + solutions
        if not together:
            confirmed += [
                each[~repeat] for each, repeat in zip(solutions, repeats, strict=True) if not repeat.all()
            ]
            masks = [np.isin(group.rows, np.concatenate(again)) for group in groups]
            groups = [group[mask] for group, mask in zip(groups, masks, strict=True) if mask.any()]
        groups = [finer for group in groups for finer in group._with_more_nodes()]
    return confirmed


def _withdraw_refuted(solution: Solution) -> np.ndarray:
    """Withdraw the answers that the integration refutes, and return the rows that more nodes may help."""
    refuted = solution.inexact()
    solution.answers.withdraw(refuted, messages.INEXACT)
    if solution.problem.items.formulation.variations:
        refuted = refuted | (solution.answers.message == messages.UNRELIABLE)
    return refuted & solution.problem._can_be_refined


@np.errstate(all="ignore")
def _solve_with_proofs(groups: list[GroupProblem], solver: Solver, every_regime: bool) -> list[Solution]:
    """Solve the groups. Where only constraints were added to the paper's model, its proven answers are tried first."""
    solutions, pending = [], []
    for group in groups:
        if (unrestricted := without_restrictions(group.items)) is not None:
            answers = route.find_answers([unrestricted], solver)[0]
            stands = meet_restrictions(group.items, answers)
            if stands.any():
                solutions.append(Solution(group, answers, is_unrestricted=True)[stands])
            group = group[~stands]
        if len(group) and every_regime:
            group = group.with_items(compiled.with_settings(group.items, every_regime=True))
        if len(group):
            pending.append(group)
    return solutions + solve_groups(pending, solver)


def _in_batches(groups: Sequence[Items]) -> Iterator[list[Items]]:
    """Yield as many groups at a time as can be searched together."""
    batch: list[Items] = []
    for items in groups:
        most_rows = MOST_CUSTOMIZED_ROWS if items.formulation.edited else MOST_ROWS
        if batch and (len(batch) == _MOST_GROUPS or sum(map(len, [*batch, items])) > most_rows):
            yield batch
            batch = []
        batch.append(items)
    if batch:
        yield batch


class Extension:
    """A formulation from outside the core, with a strategy and a last step of its own.

    An application subclasses it, and registers the subclass under the role "formulation" in `runners.extensions`.
    """

    #: The rows whose model has this cycle are solved by this strategy.
    cycle: type[Cycle]
    strategy: Strategy

    @staticmethod
    def registered() -> list["Extension"]:
        return extensions_for(EXTENSION_ROLE)

    def finish(
        self,
        problem: TableProblem,
        results: Columns,
        plan: Any = None,
        advance: Callable[[int], object] | None = None,
    ) -> Columns:
        """Return the results of any table, with this formulation's rows completed.

        `plan` is the joint plan that links the rows, if there is one. `advance` is told how many more rows are done.
        """
        return results

    def add_simulated(self, problem: TableProblem, results: Columns) -> Columns:
        """Return the results, with what a simulation of this formulation's rows gives."""
        return results

    def check_commitment(self, problem: TableProblem, names: Sequence[str]) -> None:
        """Raise an InputError if this formulation's rows cannot keep these decisions the same in every scenario."""
