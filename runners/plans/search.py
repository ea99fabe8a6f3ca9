"""Search each separate plan's discrete choices: who is kept, in which piece, and with which whole numbers.

The whole plan is solved first. Then each row is priced alone at the multipliers, and those that would gain by
another choice make it. When that stops helping, the rows at the margin are tried one and two at a time. The search
ends early once its total reaches the dual bound. The method is in docs/methods/linked.md.

A plan's search is a generator, which yields what it needs solved or priced. So the requests of a thousand small
plans can be answered together, while each search reads as if it ran alone.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from runners.plans.candidate import PlanCandidate
from runners.plans.link_table import PROFIT_TERM
from runners.plans.pricing import PriceRequest, Responses, price_rows
from runners.plans.row_models import Policies, RowModels
from runners.plans.together import WholeSolver, withers
from runners.plans.whole_numbers import Allowance, counts_of, make_whole, needs_dive, without_ranges

#: A plan whose total is within this share of the dual bound is taken to be the best.
CLOSED_GAP = 1e-6
#: The attempts of one plan's search may add up to so many solves of a row, and so many of the plan.
#: In a large plan one row matters little, and each solve takes long.
_ROW_SOLVES, _MOST_SOLVES = 4000, 200
#: So many rows at the margin are tried out of the plan, and so many in it.
_MARGINAL_ROWS = 6
#: A gain below this share of a row's profit and charges is the solvers' rounding.
_NOISE = 1e-7
#: The dual bound is lowered by so many pricings at most, or until it could fall by only this share of the gap.
_MOST_PRICINGS, _BOUND_PRECISION = 10, 0.01
#: Rounding to whole numbers commonly leaves a gap of up to this share, which no multipliers close.
_GAP_OF_ROUNDING = 0.01
#: The links are eased by this share to find what raising a limit gains while the whole numbers stay.
_EASING = 1e-5


class SolvedPlan(NamedTuple):
    """A plan in whole numbers, and the same rows with those free, whose multipliers say what the links are worth."""

    plan: PlanCandidate
    relaxed: PlanCandidate


class SearchResult(NamedTuple):
    """The best plan found, which is None if IPOPT solved none at all."""

    plan: PlanCandidate | None
    #: No plan that meets the links earns more; inf if there is no such bound.
    bound: float
    #: By link, the multipliers to report.
    shadow_prices: np.ndarray
    #: By row that is left out, the names of the links that it was not worth, the weightiest first.
    reasons: dict[int, tuple[str, ...]]


class _Change(NamedTuple):
    """Some rows take other policies."""

    positions: np.ndarray
    policies: Policies
    #: What it is expected to lose at the multipliers.
    loss: float


def search_plans(
    solver: WholeSolver, searches: Sequence["PlanSearch"], advance: Callable[[float], None]
) -> list[SearchResult]:
    """Run the searches of several plans in step. `advance` is told of the work done, in rows."""
    may_trade = np.zeros(solver.table.statement.size, bool)
    for search in searches:
        may_trade[search.rows] = search.may_trade
    runs, results = {index: search.run() for index, search in enumerate(searches)}, {}
    answers: dict[int, Any] = dict.fromkeys(runs)
    unreported = np.array([float(search.rows.size) for search in searches])
    while answers:
        requests = {}
        for index, answer in answers.items():
            try:
                requests[index] = runs[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        # Nobody knows how many steps a search will take, so each step counts for a fifth of what is left.
        shares = np.array([0.2 if index in requests else 1.0 for index in range(len(searches))])
        advance(float(unreported @ shares))
        unreported *= 1 - shares
        to_solve = {index: each for index, each in requests.items() if isinstance(each, PlanCandidate)}
        to_price = {index: each for index, each in requests.items() if index not in to_solve}
        answers = dict(zip(to_solve, solver.solve(list(to_solve.values())), strict=True))
        if to_price:
            answers |= zip(
                to_price, price_rows(solver.models, list(to_price.values()), may_trade), strict=True
            )
    return [results[index] for index in range(len(searches))]


class PlanSearch:
    """The search of one separate plan."""

    def __init__(
        self,
        models: RowModels,
        start: PlanCandidate,
        spares: Policies,
        ceilings: np.ndarray,
        may_trade: np.ndarray,
    ) -> None:
        """`spares` has a policy for each row that has any, and `ceilings` the most that each could earn alone."""
        self._models, self._table, self._start, self._spares = models, models.table, start, spares
        self.rows, self.may_trade = start.policies.row, may_trade
        statement = self._table.statement
        _, self._unit_of = np.unique(statement.units[self.rows], return_inverse=True)
        self._must_stay = self._by_unit(statement.must_stay[self.rows]) > 0
        self._weights = statement.weights[self.rows]
        has_income = (self._table.worth[start.variables.index] > 0).any() or bool(statement.freed)
        self._ceilings = np.full(self.rows.size, np.inf) if has_income else self._weights * ceilings
        solves = min(_ROW_SOLVES // self.rows.size, _MOST_SOLVES)
        self._for_neighbours, self._for_branches = Allowance(solves), Allowance(solves)
        self._tried: set[bytes] = set()
        self._step = self.rows.size
        self._bound, self._has_tightened = np.inf, False
        #: By unit, its surplus in the least dual bound so far.
        self._dual_surplus = np.zeros(self._must_stay.size)
        #: The latest responses to multipliers that were not all 0. They tell what a row takes of the scarce links.
        self._scarce: Responses | None = None

    def run(self) -> Generator[Any, Any, SearchResult]:
        best = yield from self._complete(self._start, None)
        if best is None:
            fewest = self._start.copy()
            fewest.policies.leave_out(~self._must_stay[self._unit_of])
            best = yield from self._complete(fewest, None)
        if best is None:
            return SearchResult(None, np.inf, np.zeros(self._start.links.index.size), {})
        while True:
            responses = yield from self._price(best.relaxed, best.relaxed.links.multiplier, best.plan)
            better = None if self._is_closed(best) else (yield from self._follow_prices(best, responses))
            if better is None and not self._is_closed(best):
                yield from self._tighten_bound(best)
                better = yield from self._try_neighbours(best, responses)
            if better is None:
                break
            best = better
        shadow_prices = yield from self._shadow_prices(best)
        reasons = self._reasons(best.plan, self._scarce or responses)
        return SearchResult(best.plan, max(self._bound, best.plan.total), shadow_prices, reasons)

    def _reasons(self, plan: PlanCandidate, responses: Responses) -> dict[int, tuple[str, ...]]:
        """Name for each row that is left out the links that would charge it most.

        If it would still pay after those charges, a link that lapsed with it comes first, as that held others back.
        """
        out = np.flatnonzero(~plan.policies.kept & self.may_trade)
        if not out.size:
            return {}
        table, links = self._table, plan.links.index
        options = self._options(plan.policies, responses)
        pays = responses.surplus(options) > 0
        entries = table.coefficients(links, self.rows[out]).tocoo()
        charges = responses.multipliers[entries.row] * entries.data * options.terms[out].ravel()[entries.col]
        has_lapsed = ~table.in_force(self.rows[plan.policies.kept])[links] & table.may_lapse[links]
        weights: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for link, position, charge in zip(
            entries.row, out[entries.col // len(table.terms)], charges, strict=True
        ):
            weight = (np.inf if pays[position] else 0.0) if has_lapsed[link] else charge
            weights[int(self.rows[position])][table.statement.links[links[link]].name] += weight
        ranked = {row: sorted(own, key=own.__getitem__, reverse=True) for row, own in weights.items()}
        return {
            row: tuple([name for name in names if weights[row][name] > 0] or names)
            for row, names in ranked.items()
        }

    def _is_closed(self, best: SolvedPlan) -> bool:
        plan = best.plan
        return not plan.violation and self._bound <= plan.total + CLOSED_GAP * abs(plan.total)

    def _by_unit(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self._unit_of, amounts)

    def _complete(
        self, start: PlanCandidate, best: SolvedPlan | None
    ) -> Generator[Any, Any, SolvedPlan | None]:
        """Solve a choice of rows and pieces, in whole numbers. Return it only if it beats the best so far."""
        to_beat = best.plan if best else None
        self._tried.add(self._models.pieces(start.policies).tobytes())
        if not replace(start, total=self._ceilings[start.policies.kept].sum(), violation=0.0).beats(to_beat):
            return None
        relaxed = yield without_ranges(start, self._table)
        while relaxed is not None and (leaving := withers(relaxed.policies, self._table)).any():
            relaxed = relaxed.copy()
            relaxed.policies.leave_out(leaving)
            relaxed = yield relaxed
        if relaxed is None or not relaxed.beats(to_beat):
            return None
        # Rounding many counts costs about as much in one plan as in another, so a lesser relaxed plan will not win.
        if (
            best
            and not best.plan.violation
            and needs_dive(relaxed, self._table)
            and not relaxed.beats(best.relaxed)
        ):
            return None
        plan = yield from make_whole(relaxed, to_beat, self._table, self._for_branches)
        if plan is None:
            return None
        healthy = relaxed.policies.kept & ~relaxed.policies.drifts
        self._spares[healthy] = relaxed.policies[healthy]
        return SolvedPlan(plan, relaxed)

    def _price(
        self, plan: PlanCandidate, multipliers: np.ndarray, known: PlanCandidate
    ) -> Generator[Any, Any, Responses]:
        """Get the rows' responses to some multipliers, and lower the dual bound by them if the plan has one."""
        responses = yield PriceRequest(known if plan.variables.index.size else plan, multipliers)
        if multipliers.any():
            self._scarce = responses
        links, table = plan.links.index, self._table
        if (
            responses.is_complete
            and not plan.variables.index.size
            and table.is_sum[links[multipliers != 0]].all()
        ):
            surplus = self._best_surplus(responses, known)
            bound = multipliers @ self._limits(multipliers) + surplus.sum()
            if bound < self._bound:
                self._bound, self._dual_surplus = float(bound), surplus
        return responses

    def _limits(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the end of each link's range that its multiplier presses on."""
        links = self._start.links.index
        return np.select(
            [multipliers > 0, multipliers < 0], [self._table.upper[links], self._table.lower[links]]
        )

    def _best_surplus(self, responses: Responses, known: PlanCandidate) -> np.ndarray:
        """Return by unit the most that it can earn after its charges. A row that nothing pays can come near 0."""
        surplus = responses.surplus(responses.policies)
        # The engine's search may miss a policy that the plan itself has found.
        surplus = np.where(
            known.policies.kept, np.maximum(surplus, responses.surplus(known.policies)), surplus
        )
        return np.maximum(self._by_unit(surplus), np.where(self._must_stay, -np.inf, 0.0))

    def _tighten_bound(self, best: SolvedPlan) -> Generator[Any, Any, None]:
        """Look for the least dual bound among the multiples of the multipliers, where two tangents meet.

        The bound is convex in that factor. A plan's own multipliers are the best only if no row is on the verge.
        """
        if self._has_tightened or self._scarce is None or self._bound == np.inf or best.plan.violation:
            return
        # With whole numbers each pricing is a branch and bound of every row, and they leave a small gap in any case.
        has_counts = np.isfinite(counts_of(best.plan, self._table)).any()
        if has_counts and self._bound <= best.plan.total + _GAP_OF_ROUNDING * abs(best.plan.total):
            return
        self._has_tightened, responses, direction = True, self._scarce, self._scarce.multipliers
        if not self._table.is_sum[best.plan.links.index[direction != 0]].all():
            return
        income = self._weights[:, None] * (np.arange(responses.worth.shape[1]) == PROFIT_TERM)
        charges, allowed, factor = income - responses.worth, direction @ self._limits(direction), 1.0
        # By the sign of its slope, the last tangent, as its height at a factor of 0 and its slope.
        tangents: dict[bool, tuple[float, float]] = {}
        for _ in range(_MOST_PRICINGS):
            trades = (self._must_stay | (self._by_unit(responses.surplus(responses.policies)) > 0))[
                self._unit_of
            ]
            terms = responses.policies.terms[trades]
            slope = allowed - (terms * charges[trades]).sum()
            tangents[bool(slope > 0)] = (terms * income[trades]).sum(), slope
            if len(tangents) == 2:
                (low, falling), (high, rising) = tangents[False], tangents[True]
                factor = (low - high) / (rising - falling)
                if self._bound - (low + falling * factor) <= _BOUND_PRECISION * (
                    self._bound - best.plan.total
                ):
                    break
            else:
                factor = 0.0 if slope > 0 else 2 * factor
            if self._is_closed(best) or not factor >= 0 or (slope > 0 and not responses.multipliers.any()):
                break
            scarce, bound = self._scarce, self._bound
            responses = yield from self._price(best.relaxed, factor * direction, best.plan)
            if self._bound == bound:
                self._scarce = scarce

    def _options(self, current: Policies, responses: Responses) -> Policies:
        """Return each row's best known policy at the multipliers if it is kept."""
        options = self._spares.copy()
        options[current.kept] = current[current.kept]
        gain = responses.surplus(responses.policies) - responses.surplus(options)
        is_better = responses.policies.kept & (
            ~options.kept | ~current.kept | (gain > self._noise(options, responses))
        )
        options[is_better] = responses.policies[is_better]
        return options

    @staticmethod
    def _noise(policies: Policies, responses: Responses) -> np.ndarray:
        return _NOISE * np.abs(policies.terms * responses.worth).sum(axis=1)

    def _follow_prices(
        self, best: SolvedPlan, responses: Responses
    ) -> Generator[Any, Any, SolvedPlan | None]:
        """Let the units that would gain by another choice make it: all at once, or failing that, the best half."""
        current = best.relaxed.policies
        wanted = self._options(current, responses)
        can_trade = self._by_unit(~wanted.kept) == 0
        trades = can_trade & (self._must_stay | (self._by_unit(responses.surplus(wanted)) > 0))
        wanted.leave_out(~trades[self._unit_of])
        gains = self._by_unit(responses.surplus(wanted) - responses.surplus(current))
        units = np.flatnonzero(gains > self._by_unit(self._noise(current, responses)))
        if not best.plan.violation and gains[units].sum() <= 0.1 * CLOSED_GAP * abs(best.plan.total):
            return None

        # As in a knapsack, those go first that gain most for each unit of the scarce links that they take or free.
        scarce, profit = (
            self._scarce or responses,
            self._weights * (wanted.terms - current.terms)[:, PROFIT_TERM],
        )
        taken = self._by_unit(profit - scarce.surplus(wanted) + scarce.surplus(current))
        units = units[np.lexsort((-gains[units], -gains[units] / np.abs(taken[units])))]
        step = min(self._step, units.size)
        if best.relaxed.violation:
            excess = best.relaxed.links.multiplier @ best.relaxed.links.excess
            step = min(1 + int((np.cumsum(-taken[units]) < excess).sum()), units.size)
        while step:
            changed, moves = best.relaxed.copy(), np.isin(self._unit_of, units[:step])
            changed.policies[moves] = wanted[moves]
            if better := (yield from self._complete(changed, best)):
                self._step = 2 * step
                return better
            step //= 2
        self._step = 1
        return None

    def _try_neighbours(
        self, best: SolvedPlan, responses: Responses
    ) -> Generator[Any, Any, SolvedPlan | None]:
        """Try one change, then two or three, among those that lose least at the multipliers."""
        may_leave = yield from self._may_gain_by_leaving(best)
        for changes in self._neighbours(best, responses, may_leave):
            changed = best.relaxed.copy()
            for change in changes:
                changed.policies[change.positions] = change.policies
            # A plan falls short of the dual bound by at least the surplus of the units that it leaves out.
            ceiling = self._bound - self._dual_surplus[self._by_unit(changed.policies.kept) == 0].sum()
            if self._models.pieces(changed.policies).tobytes() in self._tried:
                continue
            if not replace(changed, total=ceiling, violation=0.0).beats(best.plan):
                continue
            if self._is_closed(best) or not self._for_neighbours.spend():
                break
            if better := (yield from self._complete(changed, best)):
                return better
        return None

    def _neighbours(
        self, best: SolvedPlan, responses: Responses, may_leave: np.ndarray
    ) -> Iterator[tuple[_Change, ...]]:
        current = best.relaxed.policies
        options, is_kept = self._options(current, responses), self._by_unit(current.kept) > 0
        surplus = self._by_unit((self._scarce or responses).surplus(options))

        def toggles(among: np.ndarray, losses: np.ndarray, policies: Policies) -> Iterator[_Change]:
            for unit in np.flatnonzero(among)[np.argsort(losses[among], kind="stable")][:_MARGINAL_ROWS]:
                rows = np.flatnonzero(self._unit_of == unit)
                yield _Change(rows, policies[rows], losses[unit])

        leaving = list(
            toggles(
                is_kept & ~self._must_stay & may_leave,
                surplus,
                self._models.left_out(self.rows),
            )
        )
        entering = list(toggles(~is_kept & (self._by_unit(~options.kept) == 0), -surplus, options))
        moving = list(itertools.islice(self._other_pieces(current, surplus), 4 * _MARGINAL_ROWS))
        yield from (
            (change,) for change in [*sorted(leaving + entering, key=lambda each: each.loss), *moving]
        )
        # Without a dual bound to rule most of them out, three changes at once would be too many to try.
        for count in (2, 3) if self._bound < np.inf else (2,):
            together = itertools.combinations(leaving + entering, count)
            yield from sorted(together, key=lambda changes: sum(change.loss for change in changes))
        for first, second in itertools.product(moving, leaving + entering + moving):
            if self._unit_of[first.positions[0]] != self._unit_of[second.positions[0]]:
                yield first, second

    def _may_gain_by_leaving(self, best: SolvedPlan) -> Generator[Any, Any, np.ndarray]:
        """Return by unit whether the plan might do better without it.

        While every row trades at its best response, a sum cannot repay what a row gives up by leaving. Only its ties
        can, such as a common price that it holds away from where the others want it. They repay at most what its
        cluster would gain if it were charged for the sums and had no ties at all.
        """
        plan, table, anyone = best.plan, self._table, np.ones(self._must_stay.size, bool)
        policies, links = plan.policies, plan.links
        has_choices = bool(plan is not best.relaxed or not policies.kept.all() or policies.drifts.any())
        has_choices |= bool((self._models.piece_counts(self.rows) > 1).any())
        is_plain = not (table.worth[plan.variables.index].any() or table.statement.freed or plan.violation)
        if (
            has_choices
            or not is_plain
            or self._bound < np.inf
            or anyone.size == 1
            or not self._for_neighbours.left
        ):
            return anyone
        free = yield PriceRequest(plan, links.multiplier * table.is_sum[links.index], is_unpinned=True)
        best_surplus = np.maximum(free.surplus(free.policies), free.surplus(policies))
        clusters = table.clusters[self.rows]
        cost_of_ties = np.bincount(clusters, best_surplus - free.surplus(policies))[clusters]
        most_repaid = self._by_unit(cost_of_ties) / np.bincount(self._unit_of)
        return (self._by_unit(best_surplus) <= most_repaid) | (not free.is_complete)

    def _other_pieces(self, current: Policies, surplus: np.ndarray) -> Iterator[_Change]:
        """Yield each kept row's own point in each of its other pieces, such as another tier of a discount."""
        pieces = self._models.pieces(current)
        movable = np.flatnonzero(current.kept & (self._models.piece_counts(self.rows) > 1))
        for position in movable[np.argsort(surplus[self._unit_of[movable]], kind="stable")]:
            model, policy = self._models.model_of(self.rows[position]), current[[position]]
            scenario = model.regimes[policy.regime[0] - 1].scenario
            for number, regimes in enumerate(model.pieces, 1):
                if number != pieces[position]:
                    regime = max(regimes, key=lambda each: model.regimes[each - 1].scenario == scenario)
                    yield _Change(np.array([position]), policy.replace(regime=np.array([regime])), 0.0)

    def _shadow_prices(self, best: SolvedPlan) -> Generator[Any, Any, np.ndarray]:
        """Return what raising each link's limit gains, or NaN where the total has no slope there.

        Whole numbers or whole rows can fill a limit exactly, and then its multiplier is arbitrary. So the plan is
        solved again with a little more room. If that gains nothing, the total rises in steps. The relaxed plan gives
        the trend of the steps that whole numbers make, and those of whole rows have none.
        """
        links, table = best.plan.links, self._table
        lower, upper = table.lower[links.index], table.upper[links.index]
        is_tight = np.isclose(links.level, np.where(np.isfinite(upper), upper, lower), rtol=1e-9, atol=0)
        has_counts = np.isfinite(counts_of(best.plan, table)).any()
        is_doubtful = (lower < upper) & ((is_tight & has_counts) | links.is_stiff)
        shadow_prices = np.where(links.is_stiff, np.nan, links.multiplier)
        if (
            best.plan.violation
            or not is_doubtful.any()
            or (eased := (yield replace(best.plan, easing=_EASING))) is None
        ):
            return shadow_prices
        relaxed = best.relaxed.links
        trend = np.where(relaxed.is_stiff, np.nan, relaxed.multiplier)
        is_slope = np.isclose(eased.links.multiplier, links.multiplier, rtol=0.1, atol=0)
        slope = np.where(
            is_slope,
            links.multiplier,
            np.where(eased.links.is_stiff | links.is_stiff, np.nan, eased.links.multiplier),
        )
        return np.where(is_doubtful, np.where(eased.links.multiplier == 0, trend, slope), shadow_prices)
