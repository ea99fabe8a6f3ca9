"""Judge or time the models that change within the cycle: python -m benchmarks.phases sweep, or speed.

`sweep` has an independent search judge random combinations. `speed` times a file of each beside the paper's.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks import samples
from benchmarks.judging import LEEWAY, ROUNDING, TOLERANCE, add_flags, counted, run_sweep
from benchmarks.oracle.phases import Schedule, all_slacks, outcome, phased_item
from benchmarks.oracle.phases_search import best_with_phases
from benchmarks.oracle.profit import FINE, demand, price_span
from runners import solve_table

WRONG = ("breaks a limit", "misstated", "pays", "feasible", "has an optimum", "invalid")
LESSER, MOST_LESSER, MOST_FAILED = "a lesser peak", 0.003, 0.005


def searched_items(count: int, seed: int) -> pd.DataFrame:
    """Draw items, a third of them with limits, and add what the independent search finds as the columns `best_*`."""
    items, rng, rows = samples.phase_combinations(count, seed), np.random.default_rng([seed, 5]), []
    for draw in counted("searched", items.index):
        item = items.loc[[draw]]
        best = best_with_phases(item.iloc[0])
        if rng.random() < 0.4 and best.profit > 0 and not best.may_be_unbounded:
            free = pd.DataFrame([best], item.index)
            item = samples.with_limits(item, free, rng.integers(2**31), cases=False)
            best = best_with_phases(item.iloc[0])
        rows.append(item.assign(**{f"best_{name}": value for name, value in best._asdict().items()}))
    return pd.concat(rows).rename_axis("draw").reset_index()


def verdict(item: pd.Series, result: pd.Series) -> str:
    """Return what is wrong with a result (one of WRONG, or LESSER), what is doubtful about it, or nothing."""
    x, best = phased_item(item), item.best_profit
    if result.status == "invalid" and demand(x, price_span(x)[1]) >= x.production_rate:
        return ""
    if result.status in ("failed", "invalid"):
        return result.status
    if result.status == "infeasible":
        return "feasible" if best > -np.inf else ""
    if result.status == "unbounded":
        return "" if item.best_may_be_unbounded or _without_stopping(x) > best else "has an optimum"
    if result.status == "unprofitable" and best > ROUNDING * x.k / item.best_cycle_length:
        return "pays"
    if pd.isna(result.cycle_length):
        return ""
    with np.errstate(all="ignore"):
        plan = _schedule(x, result)
        at = outcome(x, plan, FINE)
        times = np.r_[0, plan.ages[0], result.stockout_time, result.cycle_length] / result.cycle_length
        if min(all_slacks(x, plan, at).min(), np.diff(times).min()) < -LEEWAY:
            return "breaks a limit"
    allowed = TOLERANCE * abs(result.profit) + ROUNDING * at["revenue"][0]
    if not (
        abs(at["profit"][0] - result.profit) <= allowed and np.isclose(at["order"][0], result.order_quantity)
    ):
        return "misstated"
    if result.status == "unprofitable":
        return "a smaller loss exists" if best > result.profit + allowed else ""
    if best > result.profit + allowed:
        return LESSER
    return "the search earned less" if best < result.profit - allowed else ""


def _without_stopping(x: Any) -> float:
    """Return what production earns in the limit of an endless cycle, at the price whose demand it just meets."""
    floor, ceiling = map(float, price_span(x))
    if not demand(x, floor) >= x.production_rate >= demand(x, ceiling):
        return -np.inf
    return (brentq(lambda p: demand(x, p) - x.production_rate, floor, ceiling) - x.c) * x.production_rate


def _schedule(x: Any, result: pd.Series) -> Schedule:
    later = [f"price_{number + 2}" for number in range(x.price_changes)]
    shortage = result.cycle_length - result.stockout_time

    def with_wait(wait: float) -> Schedule:
        return Schedule(
            np.array([[result[name] for name in ("price", *later)]], float),
            np.array([[result[f"{name}_from"] for name in later]], float),
            *np.nan_to_num([[result.get("rented_until", 0)], [result.stockout_time], [wait]]),
        )

    def excess(share: float) -> float:
        return outcome(x, with_wait(share * shortage), FINE)["tau"][0] - shortage

    # With production, only a part of the shortage passes before the restart.
    return with_wait(shortage * (brentq(excess, 0, 1, xtol=1e-15) if excess(1) > 0 else 1))


def sweep(arguments: argparse.Namespace) -> bool:
    results = run_sweep(
        arguments, lambda: searched_items(arguments.rows or 1000, arguments.seed), verdict, WRONG
    )
    shares = results.verdict.value_counts(normalize=True)
    return not (
        shares.index.isin(WRONG).any()
        or shares.get(LESSER, 0) > MOST_LESSER
        or shares.get("failed", 0) > MOST_FAILED
    )


def speed(arguments: argparse.Namespace) -> bool:
    """Print the CPU time for a whole table once its model is compiled. The paper's model is timed again beside each."""
    count, within = arguments.rows or 2000, True
    plain = samples.typical(count, arguments.seed)
    tables = {
        name: samples.with_phases(
            plain, np.tile(np.array(samples.PHASES) == name, (count, 1)), arguments.seed
        )
        for name in samples.PHASES
    }
    print(f"{count:,} rows{'ms a row':>22}{'times the paper':>18}{'first row, s':>15}")
    for name, items in tables.items():
        items = items.dropna(axis=1, how="all")
        first = _seconds(
            items.drop_duplicates(items.columns.intersection(["price_changes"]).tolist() or "k")[:4]
        )
        _seconds(plain[:4])
        paper, own = min(_seconds(plain) for _ in range(3)), _seconds(items)
        within &= own / paper <= (100 if name == "price_changes" else 15)
        print(f"{name:20}{1000 * own / count:12.3f}{own / paper:18.1f}{first:15.2f}", flush=True)
    return within


def _seconds(items: pd.DataFrame) -> float:
    started = time.process_time()
    if not (solve_table(items).status.isin(["optimal", "unprofitable"])).all():
        print("some rows got no answer", file=sys.stderr)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["sweep", "speed"])
    parser.add_argument(
        "--rows", type=int, help="1,000 for sweep and 2,000 for speed; 100 end within two minutes"
    )
    add_flags(parser)
    arguments = parser.parse_args()
    sys.exit(0 if (sweep if arguments.part == "sweep" else speed)(arguments) else 1)


if __name__ == "__main__":
    main()
