"""perishopt beside two baselines, on one core and in one run: python -m benchmarks.speed"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import baselines, samples
from formulations import Item
from runners import solve, solve_table

COMMAND = [sys.executable, "-c", "from runners.cli.main import main; main()"]


def per_item(method: Callable[[Any], float], items: pd.DataFrame, expected: np.ndarray) -> float:
    """The median over ten batches of the seconds an item takes, after a warm-up. Profits must agree."""
    rows = list(items.itertuples(index=False))
    method(rows[0])
    seconds = []
    for batch in np.array_split(np.arange(len(rows)), 10):
        started = time.perf_counter()
        profits = [method(rows[index]) for index in batch]
        seconds.append((time.perf_counter() - started) / len(batch))
        np.testing.assert_allclose(profits, expected[batch], rtol=1e-6, err_msg=f"{method.__name__} differs")
    return statistics.median(seconds)


def whole_process(items: pd.DataFrame, folder: Path, *flags: str) -> tuple[float, pd.DataFrame]:
    """Seconds per row from CSV to CSV, start-up included; and the results."""
    items.to_csv(folder / "items.csv", index=False)
    arguments = ["batch", str(folder / "items.csv"), "-o", str(folder / "results.csv"), "--jobs", "1", *flags]
    started = time.perf_counter()
    subprocess.run(COMMAND + arguments, check=True, stderr=subprocess.DEVNULL)
    seconds = time.perf_counter() - started
    return seconds / len(items), pd.read_csv(folder / "results.csv", usecols=["status", "profit"])


def one_more_solve(row: Any) -> float | None:
    return solve(Item(**row._asdict())).profit


def harder_tables(items: pd.DataFrame) -> dict[str, pd.DataFrame]:
    count, free = len(items), solve_table(items, cross_check=False)
    pays = free.status == "optimal"
    mixed = items.copy()
    mixed.iloc[::100] = samples.wide(count, curves=False).iloc[::100]
    return {
        "one hard row in 100": mixed,
        "units over 6 decades": samples.in_other_units(
            items, *10 ** np.random.default_rng(0).uniform(-3, 3, (3, count))
        ),
        "all values over 6 decades": samples.wide(count, curves=False),
        "one limit a row": samples.with_limits(items[pays], free[pays], each=1, cases=False),
        "two limits a row": samples.with_limits(items[pays], free[pays], each=2, cases=False),
        "case_size on every row": items.assign(case_size=12),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--typical-only", action="store_true", help="skip the harder tables")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{platform.platform()}, Python {platform.python_version()}, {arguments.rows:,} rows")

    items = samples.typical(arguments.rows)
    with tempfile.TemporaryDirectory() as name:
        default, results = whole_process(items, Path(name))
        fixed_point, others = whole_process(items, Path(name), "--solver", "fixed-point")
        np.testing.assert_allclose(others.profit, results.profit, rtol=1e-7)
        # The baselines cannot tell that an item does not pay, and are spared the thinnest margins.
        sample = items[results.profit > 100]
        expected = results.profit[sample.index].to_numpy()
        pyomo = per_item(baselines.fresh_pyomo_models, sample[:200], expected)
        slsqp = per_item(baselines.slsqp_loop, sample[:2000], expected)
        single = per_item(one_more_solve, sample[:500], expected)

        print(f"{'':30}{'ms an item':>12}{'times (a)':>12}{'times (b)':>12}")
        for label, seconds in {
            "(a) fresh Pyomo models": pyomo,
            "(b) SLSQP loop": slsqp,
            "batch": default,
            "batch --solver fixed-point": fixed_point,
            "one more solve()": single,
        }.items():
            print(
                f"{label:30}{1e3 * seconds:12.3f}{pyomo / seconds:12.1f}{slsqp / seconds:12.1f}", flush=True
            )
        if not arguments.typical_only:
            print(f"\n{'':30}{'ms an item':>12}{'of typical':>12}")
            for label, table in harder_tables(items).items():
                seconds, _ = whole_process(table, Path(name))
                print(f"{label:30}{1e3 * seconds:12.3f}{seconds / default:12.2f}", flush=True)


if __name__ == "__main__":
    main()
