"""Measure the time and memory of shops' batches, beside the last release: python -m benchmarks.shop_speed

Each is the CPU time of `batch --jobs 1`, start-up included, after a first run that compiles and caches the
simulator. It ends with status 1 if a target is missed. `--rows 200` takes under two minutes.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.processes import HERE, Run, batch
from benchmarks.release import RELEASE, unpacked
from benchmarks.shop_samples import draws, shelves, weeks

#: The most that a batch may take, as a multiple of the release's time. A row with decay is allowed more, because it
#: is also valued in twice the steps.
USUAL, WITH_DECAY = 1.2, 1.5
#: The most by which peak memory may grow for four times the rows.
MEMORY_GROWTH = 1.15


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000)
    rows, release, passed = parser.parse_args().rows, unpacked(), []

    def report(name: str, figure: str, ratio: float, most: float) -> None:
        print(f"{name}: {figure}; {ratio:.2f} times, against at most {most:g}", flush=True)
        passed.append(ratio <= most)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def beside_release(name: str, items: pd.DataFrame, most: float) -> Run:
            now, then = batch(items, folder), batch(items, folder, checkout=release)
            figure = f"{now.cpu_seconds:.1f} s, and {then.cpu_seconds:.1f} s at {RELEASE}"
            report(name, figure, now.cpu_seconds / then.cpu_seconds, most)
            return now

        for checkout in (HERE, release):
            batch(weeks(2, 0), folder, checkout=checkout)
        beside_release("data/shop.csv", pd.read_csv(HERE / "data" / "shop.csv"), USUAL)
        now = beside_release(f"{rows:,} shelves", shelves(rows, 0), USUAL)
        beside_release(f"{rows:,} groceries", draws(rows, 0), WITH_DECAY)
        beside_release(f"{rows // 5:,} weeks", weeks(rows // 5, 0), USUAL)
        fewer = batch(shelves(rows // 4, 0), folder)
        figure = f"{now.peak_mib:.0f} MiB, and {fewer.peak_mib:.0f} MiB for a quarter of the shelves"
        report("memory", figure, now.peak_mib / fewer.peak_mib, MEMORY_GROWTH)
        print(
            f"the shelves with --no-simulation: {batch(shelves(rows, 0), folder, '--no-simulation').cpu_seconds:.1f} s"
        )
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
