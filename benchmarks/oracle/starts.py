"""Choose where the search starts, from a grid over the cycle, the stock-out and the preservation."""

from typing import Any

import numpy as np

from benchmarks.oracle.profit import demand, price_span, priced, slacks, takings_and_costs, unit_cycle

SHARES = np.array([0, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1])
#: Stock may be e to this power times the demand that it meets. A policy near that suggests an unbounded profit.
MOST_GROWTH = 60


def growth(x: Any, t1: Any, xi: Any) -> Any:
    theta = x.theta * np.exp(-x.preservation_effect * xi)
    return x.display_effect * t1 + (theta * np.maximum(t1 - x.t_d, 0)) ** x.decay_shape


def cycle_span(x: Any) -> tuple[float, float]:
    """Return cycles over some eight orders of magnitude around the EOQ's, widened to what the limits need."""
    price = float(price_span(x)[0])
    d = max(demand(x, price), 1e-3 * abs(demand(x, price / 2)))
    keeping = x.h + x.theta * (x.c + x.m) + x.c * (x.interest_charged + x.demand_fade)
    usual = np.sqrt(x.k / d / keeping) if x.k * keeping > 0 else max(x.k / d / price, x.t_d) or 1.0
    short = [usual / 100, x.max_cycle, x.fixed_cycle, x.shelf_life, x.max_order / d, x.max_stock / d, x.t_d]
    long = [usual * 1e3, x.min_cycle, x.fixed_cycle, x.min_order / d, x.case_size / d]
    return min(time for time in short if time > 0) / 10, max(time for time in long if time > 0) * 100


def longest_stock(x: Any) -> float:
    return np.fmin(x.shelf_life, x.t_d if x.max_waste == 0 and x.theta > 0 else np.inf)


def grid(x: Any) -> dict[str, Any]:
    """Return a grid of unit cycles, by cycle length, stock-out time and preservation."""
    shortest, longest = cycle_span(x)
    shortest, longest = (
        np.nanmax([shortest, x.min_cycle, x.fixed_cycle]),
        np.nanmin([longest, x.max_cycle, x.fixed_cycle]),
    )
    last, wait, fill = longest_stock(x), np.fmin(x.max_wait, np.inf), np.fmax(x.min_fill_rate, 0)
    longest = max(shortest, np.nanmin([longest, last + wait, last / fill]))
    T = np.geomspace(shortest, longest, 1 + int(np.ceil(7 * np.log10(longest / shortest))))[:, None, None]
    low, high = np.maximum(fill * T, T - wait), np.minimum(T, last)
    t1 = np.concatenate([low + (high - low) * SHARES[:, None], np.clip(x.t_d, low, high)], axis=1)
    xi = np.array([0, 0.7, 2, 4, 8]) / x.preservation_effect if x.preservation_effect else np.zeros(1)
    unit = unit_cycle(x, t1, np.maximum(T - t1, 0), xi, nodes=12)
    unit["stock"] = np.where(growth(x, t1, xi) < MOST_GROWTH, unit["stock"], np.nan)
    return {
        name: np.broadcast_to(np.asarray(v, dtype=float), unit["stock"].shape) for name, v in unit.items()
    }


def starts(x: Any, unit: dict[str, Any], per_cycle: bool) -> list[np.ndarray]:
    """Return the policies (p, t1, τ, lift, ξ) at the local maxima of the grid, for an item without discounts."""
    p, lift = _prices_and_lifts(x, unit)
    terms = priced(x, unit, p, lift)
    violation = np.maximum(-slacks(x, terms) - 1e-9, 0).sum(axis=0)
    usable = np.isfinite(terms["profit"] + violation) & (terms["d"] > 0)
    policies = np.stack(np.broadcast_arrays(p, unit["t1"], unit["tau"], lift, unit["xi"]), axis=-1)
    if not (usable & (violation == 0)).any():
        nearest = np.argsort(np.where(usable, violation, np.inf), axis=None)[[0, 5]]
        return [policies.reshape(-1, 5)[index] for index in nearest if usable.flat[index]]

    allowed = usable & (violation == 0)
    by_cycle = np.where(allowed, terms["profit"] * terms["T"], -np.inf)
    merit = by_cycle if per_cycle else np.where(allowed, terms["profit"], -np.inf)
    maxima = []
    for price in range(len(p)):
        for spends in (slice(0, 1), slice(1, None))[: unit["xi"].shape[-1]]:
            part = merit[price, :, :, spends]
            profile = np.r_[-np.inf, part.max(axis=(1, 2)), -np.inf]
            for row in np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:])):
                share, xi = np.unravel_index(part[row].argmax(), part[row].shape)
                maxima.append((price, row, share, xi + spends.start))
    maxima.sort(key=lambda at: -merit[at])
    # A local maximum is kept unless it lies below the best by more than a coarse grid can explain.
    grid_error = 0.15 * (np.abs(terms["profit"]) + 3 * x.k / terms["T"]) * (terms["T"] if per_cycle else 1)
    chosen = [at for at in maxima if merit[at] + grid_error[at] >= merit[maxima[0]]][:4]
    if merit.max() <= grid_error[maxima[0]]:
        # Near break-even the least loss on the grid is an endless cycle; the best profit of one cycle is not.
        chosen.append(np.unravel_index(by_cycle.argmax(), by_cycle.shape))
    return list(np.unique([policies[at] for at in chosen], axis=0))


def _prices_and_lifts(x: Any, unit: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the first peak of the margin and the highest price, each moved to where the order fits its limits."""
    floor, ceiling = price_span(x)
    takings, costs = takings_and_costs(x, unit, x.c)
    bought = unit["stock"] + unit["backlog"]
    most = np.fmin(np.fmin(x.max_order, x.max_spend / x.c) / bought, x.max_stock / unit["stock"])
    most, least = np.fmin(most, np.inf), np.fmax(x.min_order / bought, 0)
    if ceiling > floor * (1 + 1e-6):
        steps = np.r_[np.geomspace(1e-12, 1, 400), np.linspace(0, 1, 100), 1 - np.geomspace(1e-6, 1e-2, 20)]
        prices = np.unique(floor + (ceiling - floor) * steps)
        sales = demand(x, prices)
        marginal = np.fmax.accumulate(np.nan_to_num(np.diff(prices * sales) / np.diff(sales), nan=-1e300))
        peak = np.interp(x.c + costs / takings, marginal, (prices[1:] + prices[:-1]) / 2)
        p = np.array([peak, np.full_like(peak, ceiling)])
        if not x.promotion_cost:
            p = np.minimum(p, _price_for(x, least, floor, ceiling))
        p = np.maximum(p, _price_for(x, most, floor, ceiling))
    else:
        p = np.full((1, *bought.shape), floor)
    if not x.promotion_cost:
        return p, np.zeros(1)
    if ceiling > floor * (1 + 1e-6):
        p = np.concatenate([p, np.minimum(p[:1], _price_for(x, least, floor, ceiling))])
    d = demand(x, p)
    lift = d * ((p - x.c) * takings - costs) / (unit["t1"] + unit["tau"]) / (2 * x.promotion_cost)
    return p, np.maximum(np.minimum(np.maximum(lift, least / d - 1), most / d - 1), 0)


def _price_for(x: Any, rate: np.ndarray, floor: float, ceiling: float) -> np.ndarray:
    rest = np.maximum(rate - x.mu, 0)
    match x.demand_curve:
        case "linear":
            p = (x.a + x.mu - rate) / x.b
        case "quadratic":
            p = np.sqrt(np.maximum(x.a + x.mu - rate, 0) / x.b)
        case "exponential":
            p = np.log(x.a / rest) / x.b
        case _:
            p = (x.a / rest) ** (1 / x.b)
    return np.clip(p, floor, ceiling)
