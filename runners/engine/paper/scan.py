"""A search over all allowed cycles, each at its best price, for a start in the right basin.

Every point that it tries meets the limits. It looks at a wide grid first, then closes in.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_forms.guess import Point
from formulations.closed_forms.region import Region
from formulations.columns import Rows, in_parts
from runners.engine.checks.bound import pays
from runners.engine.paper.by_cycle import cycle_terms

#: The centre comes first, so that it wins ties.
_WIDE = np.array([0, -1, 1, -2, 2, -3, 3]) / 3
_CLOSE = np.array([0, -1, 1, -2, 2]) / 2
#: Radii are logarithms of a factor.
_FIRST_RADIUS = 3.0
COARSE, FINE = 0.3, 2e-3
_BREAK_EVEN_RADIUS = 1e-6
_AT_ONCE = 1024


@dataclass
class Scanned(Rows):
    point: Point
    profit: np.ndarray
    pays: np.ndarray
    #: A higher price would earn more from this cycle, were it allowed.
    rising: np.ndarray
    #: What the search maximised.
    score: np.ndarray


def scan(
    region: Region,
    scenario: int,
    guess: Point,
    stocked_range: tuple[np.ndarray, np.ndarray],
    *,
    top_price: bool = False,
    least_loss: bool = False,
    radius: float = COARSE,
) -> Scanned:
    """The best point found. With `top_price`, each cycle gets its highest allowed price instead.

    Until a policy pays, it maximises the profit of a whole cycle, which unlike the profit rate does not
    draw a search towards selling nothing. With `least_loss` it maximises the rate throughout.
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
    best = Scanned(centre, unset.copy(), np.zeros(size, dtype=bool), np.zeros(size, dtype=bool), unset)
    rows, radii = np.arange(size), np.full(size, _FIRST_RADIUS)
    for round_number in range(80):
        offsets = _CLOSE if round_number else _WIDE
        # In pieces, so that the grid stays in the processor's cache.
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
            found, on_edge = _best_on_grid(region[part], scenario, stocked, shortage, top_price, least_loss)
            gain = found.score - best.score[part]
            travels = on_edge & (gain > 1e-3 * radii[part] ** 2 * np.abs(found.score))
            radii[part] *= np.where(
                travels, np.minimum(1.5, _FIRST_RADIUS / radii[part]), 0.3 if round_number == 0 else 0.4
            )
            best[part[gain > 0]] = found[gain > 0]
        rows = rows[
            radii[rows]
            > np.where(best.pays[rows] | least_loss, radius, _finest(best[rows], region.items.k[rows]))
        ]
        if not rows.size:
            break
    return best


def _finest(best: Scanned, order_cost: np.ndarray) -> np.ndarray:
    """How closely to look for a profit: a cycle that is far from paying for its order will not get there."""
    shortfall = np.nan_to_num(-best.score / order_cost, nan=1.0)
    return np.clip(0.1 * np.sqrt(np.abs(shortfall)), _BREAK_EVEN_RADIUS, 0.1)


def _best_on_grid(
    region: Region,
    scenario: int,
    stocked: np.ndarray,
    shortage: np.ndarray,
    top_price: bool,
    least_loss: bool,
) -> tuple[Scanned, np.ndarray]:
    """Arrays are indexed [stocked, shortage, item]. Also says whether the best lies on the grid's edge."""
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
    return Scanned(point, profit[pick], paying, rising, score[pick]), np.maximum(down, across) >= side - 2
