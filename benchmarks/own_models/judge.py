"""Draw rows of one kind, solve them, and set each answer beside differential evolution's."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks import samples
from benchmarks.own_models.kind import Kind
from runners import solve_table

LESSER = "a lesser peak"
WRONG = ("misstated", "wrong status")
TOLERANCE = 1e-6
#: The judge's cycles. A best policy at the long end means that there is no finite optimum.
SHORTEST, LONGEST = 0.02, 60.0


def drawn(kind: Kind, count: int, seed: int) -> pd.DataFrame:
    """Draw items around the example, with their costs and rates spread by up to a factor of three."""
    rng, items = np.random.default_rng([seed, *type(kind).__name__.encode()]), samples.typical(count, seed)
    spread = {
        name: items[name] * 3 ** rng.uniform(-1, 1, count)
        for name in ("k", "h", "s", "theta", "delta", "t_d")
    }
    own = {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in kind.draws.items()}
    return items.assign(**spread | own | kind.held)


def best_found(kind: Kind, i: Any) -> tuple[float, bool]:
    """Return the highest profit of three runs, and whether it lies at the longest cycle."""

    def loss(x: np.ndarray) -> np.ndarray:
        T = SHORTEST * (LONGEST / SHORTEST) ** x[1]
        v = SimpleNamespace(p=x[0] * (i.a + i.mu) / i.b, T=T, t1=T * (1 if "max_wait" in kind.held else x[2]))
        vars(v).update(zip(kind.variables, kind.own(i, v, x[3:]), strict=True))
        profit = kind.profit(i, v)
        # A loss counts for a whole cycle, or every run would end at selling nothing.
        return np.nan_to_num(-np.where(profit > 0, profit, profit * T), nan=1e30, posinf=1e30, neginf=1e30)

    how = {"tol": 1e-10, "maxiter": 600, "vectorized": True, "updating": "deferred", "polish": False}
    bounds = [(0, 1)] * (3 + len(kind.variables))
    runs = [differential_evolution(loss, bounds, popsize=25, seed=seed, **how) for seed in range(3)]
    best = min(runs, key=lambda run: run.fun)
    return -best.fun, best.fun < 0 and best.x[1] > 0.999


def verdict(kind: Kind, i: Any, result: pd.Series, best: float, is_endless: bool) -> str:
    if result.status == "failed":
        return "failed"
    if result.status != "optimal":
        right = "unbounded" if is_endless else "optimal" if best > 0 else "unprofitable"
        return "" if result.status == right else "wrong status"
    own = {name: result.get(f"value_{name}", result.get(name)) for name in kind.variables}
    earned = kind.profit(
        i, SimpleNamespace(p=result.price, t1=result.stockout_time, T=result.cycle_length, **own)
    )
    allowed = TOLERANCE * result.profit
    if not abs(earned - result.profit) <= allowed:
        return "misstated"
    if best > result.profit + allowed:
        return "wrong status" if is_endless else LESSER
    return "the judge found less" if best < result.profit - allowed else ""


def judged(kind: Kind, count: int, seed: int) -> pd.DataFrame:
    items = drawn(kind, count, seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        edit = None if kind.variations else lambda m: kind.customize(m, SimpleNamespace(**m.row))
        results = solve_table(items, customize=edit, variations=kind.variations)
        rows = [SimpleNamespace(**row) for row in items.to_dict("records")]
        found = [best_found(kind, i) for i in rows]
        verdicts = [verdict(kind, i, results.iloc[at], *found[at]) for at, i in enumerate(rows)]
    return results.assign(best=[best for best, _ in found], verdict=verdicts)
