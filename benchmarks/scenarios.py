"""What scenarios cost beside as many plain rows, with and without a committed price: python -m benchmarks.scenarios

The plain rows are the very rows that the scenarios make, written out. Times are processor time in this process,
from the file of items to the file of results, after a small run has imported and compiled everything.
"""

import argparse
import statistics
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import samples
from runners.cli.main import run


def draw_scenarios(count: int, seed: int = 0) -> pd.DataFrame:
    """Draw equally likely scenarios, in which demand, the unit cost and the decay all move."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "scenario": [f"draw {number}" for number in range(1, count + 1)],
            "demand_factor": random.uniform(0.8, 1.2, count).round(3),
            "unit_cost_factor": random.uniform(0.9, 1.2, count).round(3),
            "decay_rate_factor": random.uniform(0.5, 2.0, count).round(3),
        }
    )


def time_batch(output: Path, *arguments: object) -> float:
    """Run `batch` in one process, and return its processor time."""
    messages, started = StringIO(), time.process_time()
    with redirect_stderr(messages):
        status = run(["batch", *map(str, arguments), "--jobs", "1", "-o", str(output)])
    if status > 1:
        raise SystemExit(messages.getvalue())
    return time.process_time() - started


def measure(folder: Path, items: int, scenarios: int) -> dict[str, float]:
    """Return the processor time of each kind of run. Its results stay in the folder, under its name."""
    samples.typical(items).to_csv(folder / "items.csv", index=False)
    draw_scenarios(scenarios).to_csv(folder / "futures.csv", index=False)
    arguments = folder / "items.csv", "--scenarios", folder / "futures.csv"
    seconds = {"scenarios": time_batch(folder / "scenarios.csv", *arguments)}
    results = pd.read_csv(folder / "scenarios.csv", dtype=str)
    results.loc[:, :"scenario"].drop(columns="scenario").to_csv(folder / "written_out.csv", index=False)
    seconds["plain"] = time_batch(folder / "plain.csv", folder / "written_out.csv")
    seconds["committed"] = time_batch(folder / "committed.csv", *arguments, "--commit", "price")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=1_000)
    parser.add_argument("--scenarios", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=3, help="the ratios are medians over these")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure(folder, 8, 3)
        rounds = [measure(folder, arguments.items, arguments.scenarios) for _ in range(arguments.rounds)]
        print(f"{arguments.items:,} items in {arguments.scenarios} scenarios")
        for kind in ("plain", "scenarios", "committed"):
            seconds = ", ".join(f"{each[kind]:.2f}" for each in rounds)
            ratio = statistics.median(each[kind] / each["plain"] for each in rounds)
            statuses = Counter(pd.read_csv(folder / f"{kind}.csv", usecols=["status"]).status)
            counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
            print(f"{kind:10} {ratio:6.2f} times the plain rows ({seconds} s); {counts}")


if __name__ == "__main__":
    main()
