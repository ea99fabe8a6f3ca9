"""The fixed-point algorithm of Najafi Ghobadi, Nakhai Kamalabadi and Aghdasi, over arrays of items.

It serves as a solver, and as a cross-check of the Pyomo route. For that reason it writes
every formula of the cycle again, in the paper's terms.
Where the paper divides by θ or δ, the formulas are multiplied out so that both may be 0. It searches in
T − t1, because in t1 the root can lie within rounding of a pole.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items, Rows, where
from formulations.roots import solve_rising
from runners.solvers.base import Solver
from runners.solvers.ipopt import Ipopt

#: The paper stops once the price moves by no more than this amount of money.
PAPER_STEP = 0.005
#: Our own rule stops once the price moves by no more than this share of the margin.
_TIGHT_STEP = 1e-10
#: Two answers agree if no figure differs by more than this share.
AGREEMENT = 1e-6
_MOST_UPDATES = 2000


@dataclass
class Iterate(Rows):
    """A price, with the cycle that it came from. NaN where the algorithm has no answer."""

    price: np.ndarray
    fresh: np.ndarray
    decaying: np.ndarray
    shortage: np.ndarray
    order_quantity: np.ndarray
    profit: np.ndarray
    updates: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Iterate":
        return cls(*np.full((7, size), np.nan))

    @property
    def stockout_time(self) -> np.ndarray:
        return self.fresh + self.decaying

    @property
    def cycle_length(self) -> np.ndarray:
        return self.stockout_time + self.shortage


class FixedPoint(Solver):
    """The paper's algorithm as a solver. It works on items and not on their models, and it takes no limit.

    Its options are `start`, the first price, and `rule`, the stopping rule, which is `tight` or `paper`.
    """

    name = "fixed-point"
    on_items = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        start, rule = self.options.get("start"), self.options.get("rule", "tight")
        if (
            self.options.keys() - {"start", "rule"}
            or rule not in ("tight", "paper")
            or isinstance(start, str)
        ):
            raise InputError(f"{self.name} takes the options start=PRICE and rule=tight or rule=paper")

    def takes_items(self, items: Items) -> bool:
        return items.formulation.is_paper and not items.has_any(tuple(items.limits)).any()

    def solve_items(self, items: Items) -> Iterate:
        return fixed_point(items, self.options.get("start"), paper_rule=self.options.get("rule") == "paper")

    def for_models(self) -> Solver:
        return Ipopt()


def cross_check(items: Items, answer: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Compare answers with the algorithm's. Return each verdict, and the largest gap in p, t1, T, Q or profit."""
    other = fixed_point(items, extrapolate=True)
    cycle, profit = answer["cycle_length"], answer["profit"]
    # A profit near 0 is a difference of large sums, and only as exact as they are.
    profit_scale = np.maximum(np.abs(profit), 1e-6 * answer["price"] * answer["demand_rate"])
    differences = [
        other.price / answer["price"] - 1,
        (other.stockout_time - answer["stockout_time"]) / cycle,
        other.cycle_length / cycle - 1,
        other.order_quantity / answer["order_quantity"] - 1,
        (other.profit - profit) / profit_scale,
    ]
    gap = np.abs(differences).max(axis=0)
    # Only for a concave curve does the paper promise more than a local peak.
    lesser_peak = (gap > AGREEMENT) & (differences[-1] < -AGREEMENT) & (not items.curve.concave)
    applies = np.isfinite(other.profit) & ~lesser_peak
    verdict = np.where(applies, np.where(gap <= AGREEMENT, "agree", "disagree"), "not_applicable")
    return verdict, np.where(applies, gap, np.nan)


def fixed_point(
    items: Items,
    start: np.ndarray | float | None = None,
    *,
    paper_rule: bool = False,
    extrapolate: bool = False,
    trace: list[Iterate] | None = None,
) -> Iterate:
    """Alternate the best cycle for a price with the best price for that cycle. Limits are ignored.

    It starts from `start`, by default the unit cost. `trace` receives every iterate, with NaN for the items
    that have stopped. Where shortages are nearly free, the cycle at the unit cost is so long that the next
    price has no customers; the default then starts again from the price that ignores all running costs.
    With `extrapolate`, the price skips ahead by the secant method, and reaches the same limit sooner.
    """
    with np.errstate(all="ignore"):
        first = items.c if start is None else np.full(len(items), 1.0) * start
        result = _iterate(items, first, paper_rule, extrapolate, trace)
        lost = np.flatnonzero(~(result.profit > 0))
        if start is None and lost.size:
            part = items[lost]
            result[lost] = _iterate(part, _best_price(part, part.c), paper_rule, extrapolate, None)
    return result


def _iterate(
    items: Items, price: np.ndarray, paper_rule: bool, extrapolate: bool, trace: list[Iterate] | None
) -> Iterate:
    result, rows = Iterate.empty(len(items)), np.arange(len(items))
    tau, last_price, last_step = np.full((3, len(items)), np.nan)
    for update in range(1, _MOST_UPDATES + 1):
        if rows.size == 1:
            now = Iterate(*np.array([*vars(_update(items[0], price[0], tau[0], update)).values()])[:, None])
        else:
            now = _update(items, price, tau, update)
        if trace is not None:
            trace.append(Iterate.empty(len(result.price)))
            trace[-1][rows] = now
        tolerance = PAPER_STEP if paper_rule else _TIGHT_STEP * (now.price - items.c)
        step, following = now.price - price, now.price
        moving = np.abs(step) > tolerance + 1e-15 * now.price
        if extrapolate and update > 2:
            # Add the remaining steps at once, as if each shrank as the last one did.
            ratio = 1 + (step - last_step) / (price - last_price)
            following = following + np.where(np.abs(ratio) < 0.98, step * ratio / (1 - ratio), 0)
        price, tau, last_price, last_step = following, now.shortage, price, step
        if not moving.all():
            result[rows[~moving]] = now[~moving]
            if not moving.any():
                break
            items, rows = items[moving], rows[moving]
            price, tau, last_price, last_step = (each[moving] for each in (price, tau, last_price, last_step))
    return result


def _update(items: Items, p: np.ndarray, tau: np.ndarray, update: int) -> Iterate:
    """Take the paper's steps 2 and 3. The root of F is sought in τ, since in t1 it can lie on the pole of T(t1)."""
    k, c, h, t_d, theta, delta = items.k, items.c, items.h, items.t_d, items.theta, items.delta
    theta_M = theta * (c + h * t_d + items.m) + h
    delta_N = items.s + delta * items.o
    delta_P = delta * (p - c) + delta_N
    k_over_d = k / items.demand_rate(p)

    data = (k_over_d, delta_P, theta_M, h, t_d, theta, delta)
    solvable = (k_over_d > 0) & (k_over_d < np.inf) & (delta_P > 0) & (theta_M > 0)
    first = where(np.isnan(tau), np.sqrt(k_over_d / delta_P), tau)
    tau = np.full(p.shape, np.nan)
    tau[solvable] = solve_rising(_f_balance, first[solvable], *(array[solvable] for array in data))

    f, y, C, stock = _stock_phase(delta_P * tau / (1 + delta * tau), theta_M, h, t_d, theta)
    backlog_time = tau**2 * _log_tail(delta * tau)
    backlog = where(delta > 0, np.log1p(delta * tau) / delta, tau)
    sold, T = f + y + backlog, f + y + tau
    cost_per_sale = c + (C + delta_N * backlog_time) / sold
    price = _best_price(items, cost_per_sale, p if update > 1 else np.nan)
    d = items.demand_rate(price)
    profit = (d * sold * (price - cost_per_sale) - k) / T
    return Iterate(price, f, y, tau, d * (stock + backlog), profit, np.full(p.shape, float(update)))


def _stock_phase(A: Any, theta_M: Any, h: Any, t_d: Any, theta: Any) -> tuple[Any, Any, Any, Any]:
    """Invert A(t1). Return the times fresh and decaying, C(t1), and the peak stock per unit of demand rate.

    A above h·t_d is scenario 1, which is what the sign of the paper's G(p) decides.
    """
    E = np.maximum(A - h * t_d, 0) / theta_M
    W = E**2 * _log_tail(theta * E)
    f = np.minimum(A / h, t_d)
    y = where(theta > 0, np.log1p(theta * E) / theta, E)
    return f, y, h * f * (f / 2 + y) + theta_M * W, f + E


def _f_balance(
    tau: Any, k_over_d: Any, delta_P: Any, theta_M: Any, h: Any, t_d: Any, theta: Any, delta: Any
) -> tuple[Any, Any]:
    """Return 1 − F/(k/d), which is 1 at the root of F, and its slope in τ."""
    u = delta * tau
    A = delta_P * tau / (1 + u)
    f, y, C, _ = _stock_phase(A, theta_M, h, t_d, theta)
    # (P/δ)·ln(P/(P − A)) − A/δ
    waiting = delta_P * where(
        u < 1, tau**2 * (1 / (1 + u) - _log_tail(u)), (np.log1p(u) - u / (1 + u)) / delta**2
    )
    return (A * (f + y) - C + waiting) / k_over_d, (f + y + tau) / (1 + u) * delta_P / (1 + u) / k_over_d


def _log_tail(u: Any) -> Any:
    """Return (u − ln(1 + u))/u², by the series of artanh where the subtraction would lose digits."""
    r = 1 / (2 + u)
    v = (u * r) ** 2
    return where(u < 0.02, r - 2 * u * r * r * r * (1 / 3 + v * (1 / 5 + v / 7)), (1 - np.log1p(u) / u) / u)


def _best_price(items: Items, cost: np.ndarray, near: np.ndarray | float = np.nan) -> np.ndarray:
    """Return the lowest price above `cost` at which ∂TP/∂p = 0, that is d + D'(p)(p − cost) = 0."""
    curve = items.curve

    def balance(markup: Any, cost: Any, most: Any, a: Any, b: Any, mu: Any) -> tuple[Any, Any]:
        p = cost + markup
        slope = curve.slope(p, a, b)
        bend = (curve.slope(p + 1e-5 * markup, a, b) - slope) * 1e5
        d = curve.demand(p, a, b) + mu
        if curve.concave:
            return 1 - (d + slope * markup) / most, -(2 * slope + bend) / most
        # Demand at the root may be a tiny share of `most`, which would leave that form flat there.
        height = where(d > 0, -slope * markup / d, np.inf)
        return height, -(slope + bend + height * slope) / d

    most = items.demand_rate(cost)
    first = most / -curve.slope(cost, items.a, items.b) / 2
    first = where(near - cost > first, near - cost, where(np.isfinite(first), first, np.float64(1)))
    sells = (most > 0) & (first > 0)
    markup = np.full(cost.shape, np.nan)
    data = (cost, most, items.a, items.b, items.mu)
    markup[sells] = solve_rising(balance, first[sells], *(array[sells] for array in data))
    return cost + markup
