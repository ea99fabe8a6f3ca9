"""Judge random items over six orders of magnitude by independent searches: python -m benchmarks.sweep

As it stands, it ends within two minutes.
"""

import argparse
import sys

import numpy as np
import pandas as pd

from benchmarks import oracle, samples
from benchmarks.judging import counted
from formulations.inputs import input_named
from runners import solve_table
from runners.engine.problem import build_problem

TOLERANCE = 1e-7
#: A gain below this share of the profit may be rounding, and shows nothing.
_LAST_DIGITS = 1e-14


def second_attempts(items: pd.DataFrame) -> float:
    """Return the share of rows whose policy did not come from IPOPT's first run."""
    columns = {input_named(name) or name: column.to_numpy() for name, column in items.items()}
    with np.errstate(all="ignore"):
        groups = build_problem(columns).groups
        return sum((group.solve().answers.attempts > 1).sum() for group in groups) / len(items)


def wrong_rows(items: pd.DataFrame, results: pd.DataFrame, best: np.ndarray) -> pd.Series:
    """Return which results are wrong. `best` is the highest profit that an independent search found, or -inf."""
    x, r, recomputed = oracle.as_arrays(items), results, _earned(items, results)
    with np.errstate(all="ignore"):
        negligible = 1e-10 * x.c * np.abs(oracle.demand(x, x.c))
    misstated = np.abs(recomputed - r.profit) > TOLERANCE * r.profit.abs()
    beaten = best > r.profit + TOLERANCE * r.profit.abs()
    return (
        ((r.status == "optimal") & (misstated | beaten))
        | ((r.status == "unprofitable") & ((best > negligible) | misstated | beaten))
        | ((r.status == "infeasible") & (best > -np.inf))
        | ~_keeps_rising(items[r.status == "unbounded"]).reindex(r.index, fill_value=True)
    )


def _earned(items: pd.DataFrame, results: pd.DataFrame) -> pd.Series:
    """Return what each result's policy earns by the independent formulas."""
    x = oracle.as_arrays(items)
    with np.errstate(all="ignore"):
        # T − t1 has lost the digits of a very short shortage; the backlog has not.
        served = (results.max_backlog / results.demand_rate).to_numpy()
        shortage = np.where(x.delta > 0, np.expm1(x.delta * served) / x.delta, served)
        profit = oracle.cycle(x, results.price, results.stockout_time, shortage)["profit"]
    return pd.Series(np.asarray(profit, dtype=float), items.index)


def _keeps_rising(items: pd.DataFrame) -> pd.Series:
    """Return whether the best policy still gains from the loosest caps on price and cycle under which one is found."""
    earned = pd.DataFrame(index=items.index)
    for far in 10.0 ** np.arange(1, 14, 1.5) if len(items) else ():
        caps = {"max_price": items.c * far, "max_cycle": 1e-3 * far}
        capped = items.assign(**{name: np.fmin(items.get(name, np.nan), cap) for name, cap in caps.items()})
        earned[far] = _earned(capped, solve_table(capped))
    last_two = (row.dropna().tail(2) for _, row in earned.iterrows())
    gains = [each.diff().sum() > _LAST_DIGITS * each.abs().max() for each in last_two]
    return pd.Series(gains, items.index, bool)


def report(title: str, items: pd.DataFrame, results: pd.DataFrame, best: np.ndarray) -> int:
    optimal = results[results.status == "optimal"]
    concave = optimal[optimal.demand_curve.isin(["linear", "quadratic"])]
    matched = np.isclose(best, results.profit, rtol=1e-6, atol=0)[results.status == "optimal"]
    faults = {
        "wrong": int(wrong_rows(items, results, best).sum()),
        "failed": int((results.status == "failed").sum()),
        "disagree": int((results.cross_check == "disagree").sum()),
    }
    print(f"{title}: {len(items):,} items, {results.status.value_counts().to_dict()}")
    print(f"  {faults}; the search came within 1e-6 on {matched.sum():,} of {len(optimal):,} optimal rows")
    print(f"  cross-check on optimal rows: {optimal.cross_check.value_counts().to_dict()}")
    print(
        f"  largest optimality_gap: {concave.optimality_gap.max():.1e} with linear or quadratic demand, ",
        end="",
    )
    print(
        f"{optimal.optimality_gap.max():.1e} with any\n  second attempts: {second_attempts(items):.2%} of rows"
    )
    return sum(faults.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000, help="items with price limits at most")
    parser.add_argument("--limited", type=int, default=300, help="items with limits of every kind")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    print("Solving and searching.", file=sys.stderr)
    items = samples.wide(arguments.rows, arguments.seed)
    results = solve_table(items)
    best = oracle.best_without_limits(items)
    faults = report("Without limits on the cycle", items, results, best)

    items = samples.wide(3 * arguments.limited, arguments.seed, decades=3)
    free = solve_table(items)
    rows = free.index[free.status == "optimal"][: arguments.limited]
    items = samples.with_limits(items.loc[rows], free.loc[rows], arguments.seed, each=2.5)
    best = np.array([oracle.best_policy(items.loc[row]).profit for row in counted("searched", rows)])
    faults += report("With limits", items, solve_table(items), best)
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
