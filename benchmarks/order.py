"""Time `order` on synthetic items, with three lines of stock each: python -m benchmarks.order

With --items 20000 it ends within two minutes.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from runners import solve_table

MONDAY = pd.Timestamp("2026-03-02")
STORES = 50


def small_plan() -> pd.DataFrame:
    """Plan eight items that all order on a Monday, which is the most work."""
    items = pd.DataFrame(
        {
            "current_demand": [8, 25, 60, 140] * 2,
            "shelf_life": [3, 5, 7, 14] * 2,
            "delivery_days": ["Tue Fri", "Mon-Sat"] * 4,
            "lifo_share": [0] * 4 + [0.4] * 4,
        }
    )
    shared = {"current_price": 3, "unit_cost": 1.6, "holding_cost": 0.01, "lead_time": 1, "case_size": 6}
    return solve_table(items.assign(**shared, demand_sat=2, time_unit="day"))


def write_files(plan: pd.DataFrame, count: int, folder: Path) -> None:
    random, rows = np.random.default_rng(0), np.arange(count)
    plan = plan.iloc[rows % len(plan)].reset_index(drop=True)
    plan.insert(0, "item", [f"{row // STORES:06}" for row in rows])
    plan.insert(1, "store", [f"S{row % STORES}" for row in rows])
    plan.to_csv(folder / "plan.csv", index=False)
    lots = plan.loc[rows.repeat(3)]
    expires = MONDAY + pd.to_timedelta(random.integers(lots.shelf_life), "D")
    stock = lots[["item", "store"]].assign(units=random.poisson(0.6 * lots.current_demand), expires=expires)
    stock.to_csv(folder / "stock.csv", index=False)


def measure(plan: pd.DataFrame, count: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(plan, count, folder)
        files = [folder / "plan.csv", "--stock", folder / "stock.csv", "-o", folder / "orders.csv"]
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "perishopt", "order", *files, "--date", f"{MONDAY:%F}"], check=True
        )
        seconds = time.perf_counter() - started
        assert pd.read_csv(folder / "orders.csv").order_cases.count() == count
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000, help="the larger size; the other is a tenth")
    most = parser.parse_args().items
    print("Making a plan.", flush=True)
    plan, times = small_plan(), []
    for count in (most // 10, most):
        times.append(measure(plan, count))
        print(f"{count:7,} items: {times[-1]:.1f} s, start-up, reading and writing included", flush=True)
    print(f"Ten times the items take {times[1] / times[0]:.1f} times the time.")


if __name__ == "__main__":
    main()
