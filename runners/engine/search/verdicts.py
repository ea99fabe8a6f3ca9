"""Turn the ends of the searches into candidates for the solver, or into a verdict with its evidence.

Far from the usual policies, a model's numbers may be mere rounding or integration error. So a profit counts only once
it is bracketed, and `unbounded` needs a ray along which such profits keep rising.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from formulations.formulation import Formulation, Regime, per_formulation
from formulations.model import assemble
from formulations.tape import ON_ARRAYS, Tape
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.compiled import most_unknowns, regimes_of, settings_of
from runners.engine.instance import CYCLE, DEMAND, PROFIT, instance_of
from runners.engine.search import SearchSettings
from runners.engine.search.box import Trials, is_valid, live_constraints, search_box
from runners.engine.search.qp import QpSolution
from runners.engine.search.sqp import OUTSIDE, SAME_OPTIMUM, LocalResults
from runners.engine.search.starts import sample
from runners.engine.search.subproblem import Linearised, Pool, within_bounds
from runners.nlp.compile.compiled_regime import CompiledRegime, compile_problem
from runners.nlp.compile.rounding import first_undefined, with_errors
from runners.nlp.compile.symbolic_problem import read_symbolic_problem

#: The relative precision of the profit at which a search converges.
_PRECISION = 1e-7
#: A profit of so many times the usual revenue lies far out.
_HUGE = 1e3
#: A ray's points, from its far end inwards, as shares of the way there.
_SHARES = np.array([1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
#: A profit is reliable if its error is less than this share of it, or of the usual revenue.
_RELIABLE = 0.1
#: How far inside an inequality a point is put, and how far outside it rounding may leave it.
_INSIDE = 1e-9
#: The number of points at which an undefined formula is sought.
_SAMPLE = 64
#: A point is near the usual policy if no unknown is further than sinh of this many sizes from it, which is ten.
_NEAR_USUAL = 3


class Searches(NamedTuple):
    """Hold the searches of all the regimes of one group. Every field has one entry for each search."""

    item: np.ndarray
    regime: np.ndarray
    pool: Pool
    ends: LocalResults


def judge_searches(
    items: Items, searches: Searches, least_loss: bool, settings: SearchSettings
) -> SearchFindings:
    """Return the verdicts that the searches support, and the best end of each regime that may hold the optimum."""
    item, regime, _, ends = searches
    counts = ends.pays | least_loss
    sure = _sure_profits(items, searches, counts & ends.feasible & (ends.direction == 0), settings)
    top = greatest(item, sure + _PRECISION * np.abs(np.nan_to_num(sure, neginf=0)), len(items))
    # These ends claim to beat the best, but lie on a ray or where the model cannot be trusted.
    unproven = counts & (sure == -np.inf) & (ends.feasible | (ends.direction != 0))
    unproven &= ends.profit >= top[item] - 1e-9 * np.abs(top[item])
    verdicts = _judge_unproven(items, searches, np.flatnonzero(unproven), top, least_loss)
    has_claim = np.isin(np.arange(len(items)), item[counts & ends.feasible])
    verdicts.decide(has_claim & (top == -np.inf), "failed", messages.UNRELIABLE)

    may_be_best = ends.profit + ends.doubt >= top[item] - SAME_OPTIMUM * np.abs(top[item])
    wanted = may_be_best | (settings_of(items).every_regime)
    best, profit = _best_in_each_regime(searches, wanted & (sure > -np.inf), -sure), ends.profit.copy()
    if settings.has_hard_constraints:
        # A search that stalls just outside many constraints has not shown them to conflict, so the solver tries too.
        stalled = ~ends.converged & ~ends.feasible & (ends.direction == 0) & (ends.violation < OUTSIDE)
        retries = _best_in_each_regime(searches, stalled & counts & (ends.profit > top[item]), ends.violation)
        best, profit[retries] = np.append(best, retries), -np.inf
    point = np.pad(ends.point[best], ((0, 0), (0, most_unknowns(items) - ends.point.shape[1])))
    return SearchFindings(verdicts, Candidates(item[best], regime[best], point, profit[best], sure[best]))


def _judge_unproven(
    items: Items, searches: Searches, unproven: np.ndarray, top: np.ndarray, least_loss: bool
) -> Answers:
    """Return the verdicts that follow from the searches `unproven`. `top` is each item's best finite optimum."""
    verdicts, item, regime = Answers.like(items), searches.item[unproven], searches.regime[unproven]
    if least_loss and not items.formulation.must_trade:
        # To show no least loss claims nothing, so it needs no evidence.
        verdicts.status[item] = "unbounded"
        return verdicts
    # One ray is enough, and each regime that has one must be built again with more nodes.
    for number in np.unique(regime).tolist():
        own = unproven[(regime == number) & (verdicts.status[item] != "unbounded")]
        if own.size:
            _judge_rays(items, searches, own, top if least_loss else np.maximum(top, 0), verdicts)
    return verdicts


def _best_in_each_regime(searches: Searches, among: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Return the search of the lowest rank in each regime of each item, from those marked in `among`."""
    order = np.argsort(rank, kind="stable")
    order = order[among[order]]
    key = searches.item[order] * (1 + searches.regime.max(initial=0)) + searches.regime[order]
    return order[np.unique(key, return_index=True)[1]]


def _sure_profits(
    items: Items, searches: Searches, finite: np.ndarray, settings: SearchSettings
) -> np.ndarray:
    """Return the profit that can surely be had at each `finite` end that may be the best, and else -inf."""
    item, _, pool, ends = searches
    claimed = np.where(finite, ends.profit - 2 * ends.doubt - _PRECISION * np.abs(ends.profit), -np.inf)
    # Integrals with too few nodes fail the later check, and come back with more.
    is_trusted = ends.converged & (not settings.may_lose_digits and items.formulation.node_factor == 1)
    is_trusted &= ends.profit < _HUGE * pool.revenue
    sure = np.where(is_trusted, claimed, -np.inf)
    doubtful = np.flatnonzero(~is_trusted & (claimed > greatest(item, sure, len(items))[item]))
    if doubtful.size:
        x, least, _ = bracket_profit(items[item[doubtful]], pool[doubtful], ends.point[doubtful].T)
        reliable = doubtful[~np.isnan(least)]
        ends.point[reliable] = x.T[~np.isnan(least)]
        sure[reliable] = np.fmin(least, claimed[doubtful])[~np.isnan(least)]
    return sure


def _judge_rays(
    items: Items, searches: Searches, unproven: np.ndarray, to_beat: np.ndarray, verdicts: Answers
) -> None:
    """Call an item `unbounded` if a ray passes its best finite optimum, and `failed` if only a lone point does."""
    item, regime, pool, ends = searches
    x, suspected = ends.point[unproven].T, ends.direction[unproven]
    remoteness = np.where((pool.lower < pool.upper)[:, unproven], np.abs(x) / pool.size[:, unproven], 0)
    direction = np.where(suspected != 0, suspected, 1 + remoteness.argmax(axis=0))
    last, highest = follow_ray(items[item[unproven]], pool[unproven], x, direction)
    to_beat, revenue = to_beat[item[unproven]], pool.revenue[unproven]
    refuted = item[unproven[highest > to_beat + SAME_OPTIMUM * np.abs(np.nan_to_num(to_beat, neginf=0))]]
    verdicts.status[refuted], verdicts.message[refuted] = "failed", messages.UNRELIABLE
    passes = (
        (suspected != 0) & (last > np.where(to_beat < 0, -np.inf, 0)) & (last >= to_beat - 1e-13 * revenue)
    )
    for each in unproven[passes][np.argsort(last[passes], kind="stable")].tolist():
        statement, code = regimes_of(items)[regime[each] - 1], ends.direction[each]
        name, diverges = statement.axes[abs(code) - 1].name, ends.profit[each] > _HUGE * pool.revenue[each]
        verdicts.status[item[each]] = "unbounded"
        verdicts.message[item[each]] = messages.unbounded_along(
            name, code > 0, name in statement.positions, diverges
        )


def bracket_profit(
    items: Items, pool: Pool, x: np.ndarray, *, strictly: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nearest points that meet every constraint, and the least and the most that they earn.

    The profits are NaN where they are not reliable. Their range allows for rounding, and for too few nodes in an
    integral. `items` has one item for each problem. Far out, the least violation can earn any amount, so there the
    inequalities must hold `strictly`.
    """
    x, here = _restore_feasibility(pool, x, _INSIDE * strictly)
    errors, finer = np.zeros_like(here.values), np.zeros(len(pool))
    for instance, span, parameters in pool.spans:
        unknowns = x[: len(instance.block.start), span]
        _, rounding = with_errors(instance.block.program.tape, list(unknowns), list(parameters))
        errors[: len(rounding), span] = rounding
        finer[span] = _gain_from_more_nodes(items[span], instance.statement.regime, unknowns)
    profit, error = here.values[PROFIT], errors[PROFIT]
    excess = np.maximum(*(here.measure.excess(here.values + sign * errors) for sign in (-1, 1)))
    feasible = is_valid(here.values) & (excess <= _INSIDE).all(axis=0)
    feasible &= ((here.excess == 0) | _is_equality(here) | (not strictly)).all(axis=0)
    allowed = _RELIABLE * np.maximum(np.abs(profit), 1e-6 * pool.revenue)
    reliable = feasible & (errors[DEMAND] < here.values[DEMAND]) & (error <= allowed)
    # Too few nodes err by a factor, and twice as many by less than that factor again.
    better, ratio = profit + finer, (profit + finer) / profit
    ends = np.sort([profit, np.where(ratio > 0, better * ratio, better + finer)], axis=0)
    reliable &= (np.abs(finer) <= allowed) | (ratio > 0)
    return x, np.where(reliable, ends[0] - error, np.nan), np.where(reliable, ends[1] + error, np.nan)


def follow_ray(
    items: Items, pool: Pool, x: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Follow the ray out to each point `x`, and return two profits that can surely be had on it.

    The first is that at its last reliable point, or -inf unless the profit rises to there. The second is its highest.
    """
    axis, each = np.abs(direction) - 1, np.arange(len(pool))
    moving = np.arange(len(x))[:, None] == axis
    # The phases that keep pace with it go along.
    moving |= pool.is_phase & pool.is_phase[axis, each] & ((direction < 0) | (x >= 1e-3 * x[axis, each]))
    points = x[:, :, None] * np.where(moving[:, :, None], _SHARES ** np.sign(direction)[:, None], 1.0)
    copies = np.repeat(each, len(_SHARES))
    wide = pool[copies]
    _, *ranges = bracket_profit(
        items[copies], wide, np.clip(points.reshape(len(x), -1), wide.lower, wide.upper), strictly=True
    )
    low, high = (end.reshape(len(pool), -1) for end in ranges)
    last = (~np.isnan(low)).argmax(axis=1)
    rises = low[each, last] > np.where(np.isnan(high), np.inf, high).min(axis=1)
    highest = np.where(np.isnan(low), -np.inf, low).max(axis=1)
    is_highest = high[each, last] >= highest
    # Where the error is all rounding, a ray that comes level with an optimum is that optimum's limit.
    reached = np.where(high - low <= 1e-9 * (np.abs(low) + pool.revenue[:, None]), high, low)[each, last]
    return np.where(rises & is_highest, reached, -np.inf), highest


def _restore_feasibility(pool: Pool, x: np.ndarray, margin: float) -> tuple[np.ndarray, Linearised]:
    """Move the points by the shortest steps that meet the linearised constraints, until they meet the true ones."""
    live = live_constraints(pool.floor, pool.ceiling)
    identity, none = np.eye(len(x))[:, :, None] * np.ones(len(pool)), np.zeros((len(live), len(pool)))
    here = Linearised(pool, x, live, least_loss=True)
    for _ in range(12):
        breaks = here.usable & (here.excess > 0.01 * _INSIDE * (_is_equality(here) | (margin == 0))).any(
            axis=0
        )
        if not breaks.any():
            break
        step = here.step(pool, identity, QpSolution(np.zeros_like(x), none, none.astype(int)), margin).step
        x = np.where(breaks, within_bounds(pool, here.coordinates, np.clip(np.nan_to_num(step), -5, 5)), x)
        here = Linearised(pool, x, live, least_loss=True)
    return x, here


def _is_equality(here: Linearised) -> np.ndarray:
    return here.measure.ceiling - here.measure.floor <= 2 * _INSIDE


def _gain_from_more_nodes(items: Items, regime: Regime, x: np.ndarray) -> np.ndarray | float:
    """Return how much twice the nodes change the profit of the model, as it was before any edit."""
    formulation = items.formulation
    # The profit says nothing about the error of a user's own objective.
    if not formulation.variations or formulation.objective:
        return 0.0
    coarse = next(each for each in regimes_of(items) if each.regime == regime).select(["profit"])
    if formulation.edited:
        formulation = replace(formulation, edited=())
        coarse = _compile_profit(formulation, regime)
    fine = _compile_profit(replace(formulation, node_factor=2 * formulation.node_factor), regime)
    if coarse == fine:
        return 0.0
    # Replayed once, a tape is quicker than compiled.
    first, second = (
        tape.replay(ON_ARRAYS, list(x), [items.values[name] for name in names])[0]
        for tape, names in (coarse, fine)
    )
    return second - first


@per_formulation
def _compile_profit(formulation: Formulation, regime: Regime) -> tuple[Tape, tuple[str, ...]]:
    """Return the tape of a regime's profit, and the names of its parameters."""
    draft = read_symbolic_problem(assemble(formulation, regime), replace(formulation, variations=()))
    statement, recording = next(compile_problem(replace(draft, outputs={"profit": draft.outputs["profit"]})))
    return replace(statement, parameters=tuple(leaf.name for leaf in recording.parameters)).select(["profit"])


def find_undefined_formula(item: Items) -> str:
    """Return a message that names the formula of one item that has no value near its usual policy, or else "".

    An overflow counts only if no sampled point escapes it, since far points always overflow.
    """
    for regime, statement in enumerate(regimes_of(item), 1):
        instance, box = search_box(instance_of(item, regime))
        trials = Trials(instance, sample(instance, box, _SAMPLE), least_loss=True)
        values = trials.values[..., 0]
        is_defined = np.isfinite(values).all(axis=0)
        broken = ~is_defined & ~(values[DEMAND] <= 0) & ~(values[CYCLE] <= 0) & ~instance.empty
        remoteness = np.abs(np.arcsinh((np.array(trials.x)[..., 0] - box.centre) / box.size)).max(axis=0)
        for trial in sorted(np.flatnonzero(broken), key=remoteness.__getitem__)[:1]:
            x = [float(each[trial, 0]) for each in trials.x]
            name, event = _find_culprit(item, statement, x)
            if (
                event.endswith("undefined")
                and remoteness[trial] < _NEAR_USUAL
                or event
                and not is_defined.any()
            ):
                return (
                    f"{name} has no value at price = {x[0]:.4g} and cycle_length = {values[CYCLE, trial]:.4g}, "
                    f"where {event}; correct the formula, or add limits that keep it defined"
                )
    return ""


def _find_culprit(item: Items, statement: CompiledRegime, x: list[float]) -> tuple[str, str]:
    """Return the shortest named formula that has no value at `x`, and the reason."""
    names = [name for name in statement.outputs if " " not in name]
    names += [each.key for each in statement.conditions if each.name]
    called = {each.key: f"the constraint {each.name}" for each in statement.conditions}
    for name in sorted(names, key=lambda name: len(statement.select([name])[0].steps)):
        tape, parameters = statement.select([name])
        if all(each in item.values for each in parameters) and (
            event := first_undefined(tape, x, [item.values[each][0] for each in parameters])
        ):
            return called.get(name, name), event
    return "", ""
