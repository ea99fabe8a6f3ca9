"""perishopt beside two baselines, on one core and in one run: python -m benchmarks.speed"""

import argparse
import os
import platform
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
PYOMO, SLSQP, BATCH = "(a) fresh Pyomo models", "(b) SLSQP loop", "batch"


def per_item(method: Callable[[Any], float | None], items: pd.DataFrame, expected: pd.Series) -> float:
    """The seconds that an item takes, after a warm-up. Profits must agree."""
    rows = list(items.itertuples(index=False))
    method(rows[0])
    started = time.perf_counter()
    profits = [method(row) for row in rows]
    seconds = time.perf_counter() - started
    np.testing.assert_allclose(
        profits, expected[items.index], rtol=1e-6, err_msg=f"{method.__name__} differs"
    )
    return seconds / len(rows)


def whole_process(items: pd.DataFrame, folder: Path, *flags: str) -> tuple[float, pd.DataFrame]:
    """Seconds per row from CSV to CSV, start-up included; and the results."""
    items.to_csv(folder / "items.csv", index=False)
    arguments = ["batch", str(folder / "items.csv"), "-o", str(folder / "results.csv"), "--jobs", "1", *flags]
    started = time.perf_counter()
    finished = subprocess.run(COMMAND + arguments, stderr=subprocess.PIPE, text=True)
    seconds = time.perf_counter() - started
    if finished.returncode not in (0, 1) or "Traceback" in finished.stderr:
        sys.exit(finished.stderr)
    if finished.returncode:
        print(f"Some rows got no answer: {finished.stderr}", end="", flush=True)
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
        "the same, four curves, zeros": samples.wide(count),
        "one limit a row": samples.with_limits(items[pays], free[pays], each=1, cases=False),
        "two limits a row": samples.with_limits(items[pays], free[pays], each=2, cases=False),
        "case_size on every row": items.assign(case_size=12),
    }


def one_round(items: pd.DataFrame, harder: dict[str, pd.DataFrame], folder: Path) -> dict[str, float]:
    default, results = whole_process(items, folder)
    fixed_point, others = whole_process(items, folder, "--solver", "fixed-point")
    np.testing.assert_allclose(others.profit, results.profit, rtol=1e-7)
    # The baselines cannot tell that an item does not pay, and are spared the thinnest margins.
    sample = items[results.profit > 100]
    methods = {
        PYOMO: baselines.fresh_pyomo_models,
        SLSQP: baselines.slsqp_loop,
        "one more solve()": one_more_solve,
    }
    # In turns, so that a change in the machine's speed meets all three alike.
    turns = pd.DataFrame(
        {
            label: per_item(method, sample[first : first + 20], results.profit)
            for label, method in methods.items()
        }
        for first in range(0, min(300, len(sample)), 20)
    )
    whole = {BATCH: default, "batch --solver fixed-point": fixed_point}
    return (
        turns.mean().to_dict()
        | whole
        | {label: whole_process(table, folder)[0] for label, table in harder.items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3, help="each times everything once; medians are shown")
    parser.add_argument("--typical-only", action="store_true", help="skip the harder tables")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{platform.platform()}, Python {platform.python_version()}, {arguments.rows:,} rows", flush=True)

    items = samples.typical(arguments.rows)
    harder = {} if arguments.typical_only else harder_tables(items)
    with tempfile.TemporaryDirectory() as name:
        rounds = pd.DataFrame(one_round(items, harder, Path(name)) for _ in range(arguments.rounds))
    seconds = rounds.median()
    table = {
        "ms an item": (1e3 * seconds).round(3),
        "least": (1e3 * rounds.min()).round(3),
        "most": (1e3 * rounds.max()).round(3),
        "speed over (a)": (seconds[PYOMO] / seconds).round(1),
        "speed over (b)": (seconds[SLSQP] / seconds).round(1),
        "time over batch": (seconds / seconds[BATCH]).round(2),
    }
    print(pd.DataFrame(table).to_string())


if __name__ == "__main__":
    main()
