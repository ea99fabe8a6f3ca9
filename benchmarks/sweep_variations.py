"""Judge random combinations of variations by an independent search: python -m benchmarks.sweep_variations"""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import oracle, samples
from benchmarks.judging import LEEWAY, ROUNDING, TOLERANCE, add_flags, counted, run_sweep
from runners import solve_table

MOST_FAILED = 0.002
_RATES = ("display_effect", "demand_fade", "theta")
WRONG = ("breaks a limit", "misstated", "beaten", "pays", "feasible", "invalid", "has an optimum")


def searched_items(count: int, seed: int) -> pd.DataFrame:
    """Draw items, half with limits and some next to break-even, and add the judge's best policy as `best_*`."""
    items, rng = samples.combinations(count, seed), np.random.default_rng([seed, 3])
    limited = items[rng.random(count) < 0.5]
    policies = [_ordinary_policy(item) for _, item in counted("limits set", limited.iterrows())]
    free = pd.DataFrame(policies, limited.index)
    items = pd.concat([items.drop(limited.index), samples.with_limits(limited, free, seed)]).sort_index()
    for row in counted(
        "moved to break-even", items.index[(rng.random(count) < 0.2) & items.cost_only.isna()]
    ):
        best = oracle.best_policy(items.loc[row], per_cycle=True)
        if best.profit + items.k[row] > 0 and not best.may_be_unbounded:
            items.loc[row, "k"] = (best.profit + items.k[row]) * (
                1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-3.5, -0.5)
            )
    best = pd.DataFrame([oracle.best_policy(item) for _, item in counted("searched", items.iterrows())])
    return items.join(best.add_prefix("best_")).rename_axis("draw").reset_index()


def _ordinary_policy(item: pd.Series) -> dict[str, float]:
    """Return the quantities of the best policy, or else of a moderate cycle, around which limits are set."""
    x, best = oracle.one_item(item), oracle.best_policy(item)
    with np.errstate(all="ignore"):
        policy = best[1:6]
        if best.may_be_unbounded or not np.isfinite(best.profit):
            price = float(oracle.price_span(x)[0])
            time = min(3 * x.k / x.c / abs(oracle.demand(x, price)), 1 / (x.theta + x.display_effect))
            policy = price, time, time / 3
        at = oracle.cycle(x, *policy)
    names = {
        "order_quantity": "order",
        "cycle_length": "T",
        "peak_stock": "stock",
        "stockout_time": "t1",
        "waste_share": "waste",
    }
    return {name: float(at[term]) if at["order"] > 0 else np.nan for name, term in names.items()}


def verdict(item: pd.Series, result: pd.Series) -> str:
    """Return what is wrong with a result (one of WRONG), what is doubtful about it, or nothing. `item` has `best_*`."""
    x, best = oracle.one_item(item), item.best_profit
    if result.status in ("failed", "invalid"):
        return result.status
    if result.status == "infeasible":
        return "feasible" if best > -np.inf else ""
    if result.status == "unbounded":
        if item.best_may_be_unbounded or _keeps_rising(item):
            return ""
        return "has an optimum" if best > -np.inf else "the search found neither an optimum nor a ray"
    with np.errstate(all="ignore"):
        if result.status == "unprofitable":
            if best > -np.inf and (
                x.cost_only or best > ROUNDING * x.k / (item.best_stockout_time + item.best_shortage_time)
            ):
                return "pays"
            if pd.isna(result.cycle_length):
                return ""
        stated, at = -result.running_cost if x.cost_only else result.profit, _valued(x, result)
        if not at["is_allowed"]:
            return "breaks a limit"
    allowed = TOLERANCE * abs(stated) + ROUNDING * at["revenue"]
    same_order = np.isclose(result.order_quantity, float(at["order"]), rtol=TOLERANCE, atol=0)
    if not (abs(at["profit"] - stated) <= allowed and same_order):
        return "misstated"
    if result.status == "unprofitable":
        return "pays" if stated > allowed else "a smaller loss exists" if best > stated + allowed else ""
    if best > stated + allowed:
        return "beaten"
    if stated < -allowed and not x.cost_only:
        return "misstated"
    return "the search earned less" if best < stated - allowed else ""


def _valued(x: Any, result: pd.Series) -> dict[str, Any]:
    lift, care = (np.nan_to_num(result.get(name, 0.0)) for name in ("promotion_lift", "preservation_spend"))
    price, t1 = x.c if x.cost_only else result.price, result.stockout_time
    with np.errstate(all="ignore"):
        at = oracle.cycle(x, price, t1, result.cycle_length - t1, lift, care)
        slack = min(oracle.slacks(x, at, whole_cases=True).min(), lift, care, at["fill"], 1 - at["fill"])
    return at | {"is_allowed": slack >= -LEEWAY}


def _keeps_rising(item: pd.Series) -> bool:
    """Return whether ever looser caps on the cycle or the price beat the independent search, which may have stopped
    short.

    perishopt finds those policies, but the independent formulas value them.
    """
    usual = 1 / sum(np.nan_to_num(item.get(name, 0.0)) for name in _RATES)
    cycles = np.fmin(item.get("max_cycle", np.nan), usual * 4.0 ** np.r_[1:8, 8:26:2])
    prices = np.fmin(item.get("max_price", np.nan), item.c * 100.0 ** np.arange(1, 6))
    return _rises(item, max_cycle=cycles, fixed_cycle=np.nan) or _rises(item, max_price=prices)


def _rises(item: pd.Series, **caps: Any) -> bool:
    count, x = max(map(np.size, caps.values())), oracle.one_item(item)
    capped = solve_table(pd.DataFrame([item] * count).assign(**caps))
    earned = [item.best_profit]
    for _, result in capped[capped.status == "optimal"].iterrows():
        at = _valued(x, result)
        if at["is_allowed"] and at["profit"] - TOLERANCE * abs(at["profit"]) > earned[-1]:
            earned.append(float(at["profit"]))
    return len(earned) > 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000, help="200 end within two minutes")
    add_flags(parser)
    arguments = parser.parse_args()
    results = run_sweep(arguments, lambda: searched_items(arguments.rows, arguments.seed), verdict, WRONG)
    sys.exit(int(results.verdict.isin(WRONG).any() or (results.status == "failed").mean() > MOST_FAILED))


if __name__ == "__main__":
    main()
