"""Find starts for the paper's model: a guess in closed form, or under limits a scan of the cycles that they allow.

The paper's profit is linear in demand and in revenue, so each cycle's best price has a closed form. The scan therefore
searches only the two times, on a wide grid that then closes in. Every point that it tries meets the limits.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi
import numpy as np

from formulations.closed_forms.region import SLACK, Point, Region, first_guess
from formulations.columns import Items, Rows, in_parts
from formulations.limits import CYCLE_LIMITS
from formulations.model import SCENARIOS
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.checks.bound import pays
from runners.engine.compiled import MAXIMAND, evaluate, is_restated, regimes_of, settings_of
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.functions import COMPILING, VectorFunction
from runners.nlp.program import compiled

#: A least loss that needs a shortage this many times the customers' patience is not worth calling attained.
LONGEST_WAIT = 1e6
#: Up to this many, a first guess mostly falls between the right two whole numbers of cases.
_FEW_CASES = 20
#: A guess is poor if its running costs leave less than this share of the margin, on a curve that is not concave.
_THIN_MARGIN = 0.6
#: A guess is poor if its shortage, times the impatience δ, exceeds this.
_LONG_SHORTAGE = 0.7
#: The offsets of the first grid and of later ones, as shares of the radius. The centre comes first, to win ties.
_WIDE = np.array([0, -1, 1, -2, 2, -3, 3]) / 3
_CLOSE = np.array([0, -1, 1, -2, 2]) / 2
#: A radius is the logarithm of the factor by which a grid reaches from its centre.
_FIRST_RADIUS = 3.0
#: A coarse scan is close enough for a solver to start from. A fine one is used where its points count as they are.
COARSE, FINE = 0.3, 2e-3
_BREAK_EVEN_RADIUS = 1e-6
#: The number of items in one grid, which then stays in the processor's cache.
_AT_ONCE = 1024
_MOST_ROUNDS = 80
#: The radius shrinks by these factors after the first and later grids, unless the best point is still travelling.
_FIRST_SHRINK, _SHRINK, _GROWTH = 0.3, 0.4, 1.5


@dataclass
class ScanResult(Rows):
    """Hold the best point that a scan found for each item."""

    point: Point
    profit: np.ndarray
    pays: np.ndarray
    #: A higher price would earn more from this cycle, were it allowed.
    rising: np.ndarray
    #: What the search maximised.
    score: np.ndarray


def is_limited(region: Region) -> np.ndarray:
    """Return which items need the scan. The others have a bound that covers all their policies."""
    return region.items.has_any((*CYCLE_LIMITS, "price_step")) | is_restated(region.items)


def paper_starts(region: Region, least_loss: bool) -> SearchFindings:
    """Return the candidates from which a solver starts, and the verdicts that the scan finds."""
    limited, verdicts, parts = is_limited(region), Answers.like(region.items), [Candidates.none(3)]
    if (rows := np.flatnonzero(limited)).size:
        verdicts[rows], scanned = _scan_for_starts(region.only(rows), least_loss)
        parts.append(scanned.replace(item=rows[scanned.item]))
    # Without limits, the certificate finds any least loss.
    if (rows := np.flatnonzero(~limited)).size and not least_loss:
        for scenario in SCENARIOS:
            guessed = _guess_starts(region.only(rows), scenario)
            parts.append(guessed.replace(item=rows[guessed.item]))
    return SearchFindings(verdicts, Candidates.joined(parts))


def _guess_starts(region: Region, scenario: int) -> Candidates:
    """Return a guess in one scenario for each item on which it pays.

    From a start that does not pay, a solver drifts towards selling nothing, and stalls its whole stack.
    """
    items, prices = region.items, region.prices
    point = first_guess(items, prices, scenario)
    names = (MAXIMAND, "demand_rate", "gross_margin")
    at = evaluate(items, scenario, point.as_array(), names)
    if not items.curve.concave and prices.capped.any():
        # The cap may beat the interior peak.
        top = first_guess(items, prices.replace(floor=prices.ceiling), scenario)
        at_top = evaluate(items, scenario, top.as_array(), names)
        better = prices.capped & (at_top[MAXIMAND] > at[MAXIMAND])
        point[better] = top[better]
        at = {name: np.where(better, at_top[name], at[name]) for name in names}
    paying = pays(at[MAXIMAND], point.price, at["demand_rate"])
    # The guess treats every cost as quadratic in time, which a long shortage is not.
    # On a convex curve, heavy running costs also move the price further than its few rounds follow.
    thin = (at[MAXIMAND] < _THIN_MARGIN * at["gross_margin"]) & (not items.curve.concave)
    poor = thin | (items.delta * point.shortage > _LONG_SHORTAGE)
    # Where a guess does not pay, the certificate finds any policy that does, but only in the better scenario.
    poor = np.flatnonzero(poor | ~paying if settings_of(items).every_regime else poor & paying)
    if poor.size:
        longest = np.full(poor.size, np.inf) if scenario == 1 else items.t_d[poor]
        scanned = scan(region[poor], scenario, point[poor], (np.zeros(poor.size), longest))
        point[poor], paying[poor], at[MAXIMAND][poor] = scanned.point, scanned.pays, scanned.profit
    # With the profits known, a lesser start on the border t1 = t_d waits for the optimum of the other scenario.
    candidates = Candidates.at(np.arange(len(items)), scenario, point.as_array())
    return candidates.replace(profit=at[MAXIMAND])[paying]


def _scan_for_starts(region: Region, least_loss: bool) -> SearchFindings:
    """Scan the items that have limits on their cycle, and return their verdicts and candidates."""
    items, prices = region.items, region.prices
    verdicts = Answers.like(items)
    shortest, longest, possible = region.stockout_range()
    lowest, highest = items.bounds("price")
    verdicts.decide(~prices.sells & (lowest <= highest), "unprofitable", messages.NO_DEMAND)
    verdicts.decide(~(possible & prices.sells), "infeasible")
    rows = np.flatnonzero(
        verdicts.undecided & (prices.capped | np.isfinite(region.max_cycle) | (not least_loss))
    )

    parts = [Candidates.none(3)]
    for owners, scenario, scanned in _scan_basins(region, rows, shortest, longest, least_loss):
        # The scan's points are feasible only to within SLACK.
        turnover = scanned.point.price * items[owners].demand_rate(scanned.point.price)
        attainable = scanned.profit - 1e-9 * np.abs(scanned.profit) - 100 * (SLACK - 1) * turnover
        each = Candidates.at(owners, scenario, scanned.point.as_array())
        parts.append(each.replace(profit=scanned.profit, attainable=attainable)[scanned.pays | least_loss])
    candidates = Candidates.joined(parts)
    best = greatest(candidates.item, candidates.profit, len(items))

    owners, point = candidates.item, Point(*candidates.point.T)
    leads = candidates.profit >= best[owners] - 1e-9 * np.abs(best[owners])
    at_top = point.price * SLACK >= prices.ceiling[owners]
    ceases = (at_top & ~prices.capped[owners]) | ~(items.delta[owners] * point.shortage < LONGEST_WAIT)
    ceases &= least_loss
    for is_unbounded, message in (
        (prices.open_above[owners] & at_top, messages.PRICE_UNBOUNDED),
        (prices.open_below[owners] & (point.price <= 2 * prices.floor[owners]), messages.PRICE_FALLS_TO_ZERO),
        (ceases, ""),
    ):
        if (leads & is_unbounded).any():
            verdicts.decide(
                np.isin(np.arange(len(items)), owners[leads & is_unbounded]), "unbounded", message
            )
    return SearchFindings(verdicts, candidates[~ceases])


def _scan_basins(
    region: Region, rows: np.ndarray, shortest: np.ndarray, longest: np.ndarray, least_loss: bool
) -> list[tuple[np.ndarray, int, ScanResult]]:
    """Scan each scenario that the limits allow, and return the rows, the scenario and the result of each scan.

    Where the highest price may beat the interior peak, a second scan holds the price there.
    """
    items, prices, t_d = region.items, region.prices, region.items.t_d
    two_peaks = (prices.capped | prices.open_above | (region.min_order > 0)) & (not items.curve.concave)
    # A joint plan uses the scan's points as they are.
    radius = FINE if least_loss or is_restated(items) else COARSE
    basins: list[tuple[np.ndarray, int, ScanResult]] = []
    for scenario in SCENARIOS if rows.size else ():
        guess = first_guess(items, prices, scenario)
        if scenario == 1:
            allowed, low, high = longest >= t_d, np.maximum(shortest - t_d, 0), longest - t_d
        else:
            allowed, low, high = shortest <= t_d, shortest, np.minimum(longest, t_d)
        for top_price, wanted in ((False, allowed), (True, allowed & two_peaks)):
            part = rows[wanted[rows]]
            if part.size:
                how = {"top_price": top_price, "least_loss": least_loss}
                scanned = scan(
                    region[part], scenario, guess[part], (low[part], high[part]), radius=radius, **how
                )
                if top_price:
                    # The highest price is a basin of its own only if profit still rises there.
                    peak = basins[-1][2][np.searchsorted(basins[-1][0], part)]
                    apart = (scanned.rising & (scanned.point.price > peak.point.price)) | (
                        scanned.score > peak.score
                    )
                    part, scanned = part[apart], scanned[apart]
                basins.append((part, scenario, scanned))
    return basins


def guess_cases(region: Region) -> np.ndarray:
    """Guess the best number of cases, where that number is small and nothing else limits the cycle. NaN is no guess."""
    items, prices = region.items, region.prices
    others = tuple(name for name in CYCLE_LIMITS if name not in ("case_size", "min_order"))
    simple = (
        (region.min_order == items.limit("case_size"))
        & ~items.has_any(others)
        & ~prices.open_above
        & ~prices.open_below
    )
    if not simple.any():
        return np.full(len(items), np.nan)
    one, two = (
        evaluate(items, each, first_guess(items, prices, each).as_array(), (MAXIMAND, "order_quantity"))
        for each in SCENARIOS
    )
    order = np.where(one[MAXIMAND] > two[MAXIMAND], one["order_quantity"], two["order_quantity"])
    cases = order / items.limit("case_size")
    return np.where(
        simple & (np.fmax(one[MAXIMAND], two[MAXIMAND]) > 0) & (cases < _FEW_CASES), cases, np.nan
    )


def scan(
    region: Region,
    scenario: int,
    guess: Point,
    stocked_range: tuple[np.ndarray, np.ndarray],
    *,
    top_price: bool = False,
    least_loss: bool = False,
    radius: float = COARSE,
) -> ScanResult:
    """Return the best point of one scenario, once the grid has closed in to this `radius`.

    With `top_price`, each cycle gets its highest allowed price instead of its best. Until a policy pays, the scan
    maximises the profit of a whole cycle, which unlike the profit rate does not draw it towards selling nothing. With
    `least_loss` it maximises the rate throughout.
    """
    low, high = stocked_range
    cycle = guess.stockout_time(region.items, scenario) + guess.shortage
    ageing = np.minimum(cycle, 1 / region.items.theta) if scenario == 1 else cycle
    usual = np.array(
        [np.maximum(guess.stocked, 0.05 * ageing), np.where(guess.shortage > 0, guess.shortage, cycle)]
    )
    size = len(low)
    unset = np.full(size, -np.inf)
    centre = Point(guess.price.copy(), np.minimum(np.maximum(usual[0], low), high), usual[1].copy())
    best = ScanResult(centre, unset.copy(), np.zeros(size, dtype=bool), np.zeros(size, dtype=bool), unset)
    rows, radii = np.arange(size), np.full(size, _FIRST_RADIUS)
    for round_number in range(_MOST_ROUNDS):
        offsets = _CLOSE if round_number else _WIDE
        for part in in_parts(rows, _AT_ONCE):
            times = np.array([best.point.stocked[part], best.point.shortage[part]])
            # The grid is logarithmic in each time plus a cushion, so that it can reach 0 and leave it again.
            cycle = times.sum(axis=0) + (region.items.t_d[part] if scenario == 1 else 0)
            cushion = (0.2 if round_number else 0.02) * np.minimum(usual[:, part], cycle)
            grid = times[:, None] + (times + cushion)[:, None] * np.expm1(offsets[:, None] * radii[part])
            stocked, shortage = np.minimum(np.maximum(grid[0], low[part]), high[part]), grid[1]
            if round_number == 0:
                # A limit may allow only a sliver of time past t_d, which no logarithmic grid would hit.
                stocked = np.vstack([stocked, low[part]])
            scanned, on_edge = _best_on_grid(region[part], scenario, stocked, shortage, top_price, least_loss)
            gain = scanned.score - best.score[part]
            travels = on_edge & (gain > 1e-3 * radii[part] ** 2 * np.abs(scanned.score))
            radii[part] *= np.where(
                travels,
                np.minimum(_GROWTH, _FIRST_RADIUS / radii[part]),
                _SHRINK if round_number else _FIRST_SHRINK,
            )
            best[part[gain > 0]] = scanned[gain > 0]
        rows = rows[
            radii[rows]
            > np.where(best.pays[rows] | least_loss, radius, _finest_radius(best[rows], region.items.k[rows]))
        ]
        if not rows.size:
            break
    return best


def _finest_radius(best: ScanResult, order_cost: np.ndarray) -> np.ndarray:
    """Return how closely to look for a profit. A cycle that is far from paying for its order will not get there."""
    shortfall = np.nan_to_num(-best.score / order_cost, nan=1.0)
    return np.clip(0.1 * np.sqrt(np.abs(shortfall)), _BREAK_EVEN_RADIUS, 0.1)


def _best_on_grid(
    region: Region,
    scenario: int,
    stocked: np.ndarray,
    shortage: np.ndarray,
    top_price: bool,
    least_loss: bool,
) -> tuple[ScanResult, np.ndarray]:
    """Return the best point of a grid of [stocked, shortage, item], and whether it lies on the grid's edge."""
    items, side = region.items, len(shortage)
    stocked = stocked[:, None]
    fresh, decaying = (items.t_d + 0 * stocked, stocked) if scenario == 1 else (stocked, 0 * stocked)
    least, most = region.shortage_range(fresh, decaying)
    shortage = np.minimum(np.maximum(shortage, least), most)

    share, cost, fixed, stock, order = cycle_terms(items, scenario, stocked, shortage)
    lowest, price = region.price_interval(stock, order)
    if not top_price:
        price = np.fmin(
            np.maximum(items.curve.markup_price(cost / share, items.a, items.b, items.mu), lowest), price
        )
    price = np.broadcast_to(price, share.shape)
    demand = np.maximum(items.demand_rate(price), 0)
    profit = demand * (share * price - cost) - fixed
    score = profit if least_loss else np.where(profit > 0, profit, profit * (fresh + decaying + shortage))
    score = np.where(score < np.inf, score, -np.inf)

    down, across = np.divmod(score.reshape(-1, len(items)).argmax(axis=0), side)
    each = np.arange(len(items))
    pick = down, across, each
    point = Point(price[pick], stocked[down, 0, each], shortage[pick])
    paying = pays(profit[pick], point.price, demand[pick])
    margin = share[pick] * point.price - cost[pick]
    rising = demand[pick] * share[pick] + items.curve.slope(point.price, items.a, items.b) * margin > 0
    return ScanResult(point, profit[pick], paying, rising, score[pick]), np.maximum(down, across) >= side - 2


def cycle_terms(items: Items, scenario: int, stocked: np.ndarray, shortage: np.ndarray) -> np.ndarray:
    """Return five terms of each cycle that do not depend on the price.

    They are share, cost and fixed in profit = d·(share·p − cost) − fixed, and then the peak stock and the order at d =
    1.
    """
    outputs = (MAXIMAND, "peak_stock", "order_quantity")
    function, parameters = _compile_cycle_terms(regimes_of(items)[scenario - 1], outputs)
    return function([stocked, shortage], [items.values[name] for name in parameters])


@lru_cache(maxsize=64)
def _compile_cycle_terms(
    regime: CompiledRegime, names: tuple[str, ...]
) -> tuple[VectorFunction, tuple[str, ...]]:
    """Compile the terms from the regime's own tape, in which the demand rate becomes a fourth unknown."""
    steps = list(regime.tape.steps)
    steps[regime.tape.outputs[regime.positions["demand_rate"]]] = "variable", 3
    with COMPILING:
        tape, parameters = replace(
            regime, tape=replace(regime.tape, steps=tuple(steps), variable_count=4)
        ).select(names)
        program = compiled(tape)
        variables, outputs = program.variables, program.outputs
        price, demand = variables[0], variables[3]
        per_unit = casadi.jacobian(outputs[0], demand)
        terms = casadi.vertcat(casadi.jacobian(per_unit, price), -per_unit, -outputs[0])
        at_zero = casadi.substitute(terms, casadi.vertcat(price, demand), casadi.SX.zeros(2))
        at_one = casadi.substitute(outputs[1:], demand, casadi.SX(1))
        inputs = casadi.vertcat(variables[1:3], program.parameters)
        return VectorFunction(inputs, casadi.vertcat(at_zero, at_one)), parameters
