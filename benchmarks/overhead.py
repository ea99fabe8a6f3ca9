"""What `batch` spends besides solving, from CSV to CSV: python -m benchmarks.overhead [--release]

As it stands, it ends within two minutes.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks import samples
from benchmarks.processes import HERE, run_python
from benchmarks.release import unpacked
from runners.io.tables.sizes import CHUNK_ROWS

# The first chunk also pays for imports and compiling, so the later ones tell what solving costs.
TIMED = """
import atexit, time
from runners.io.batch.chunks import Work
from runners.cli.main import main

solve_chunk, calls = Work.solve, []
def solve_timed(work, chunk):
    from runners import solving
    solve_inputs = solving.solve_inputs
    def timed(*arguments, **keywords):
        started = time.process_time()
        results = solve_inputs(*arguments, **keywords)
        calls.append((time.process_time() - started, chunk.size))
        return results
    solving.solve_inputs = timed
    outcome = solve_chunk(work, chunk)
    solving.solve_inputs = solve_inputs
    return outcome

Work.solve = solve_timed
atexit.register(lambda: print(sum(each[0] for each in calls[1:]) / sum(each[1] for each in calls[1:])))
main()
"""


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def arrow_seconds(items: Path, results: Path) -> float:
    """To read the items and write the results."""
    table = csv.read_csv(results)
    started = time.process_time()
    csv.read_csv(items)
    csv.write_csv(table, results)
    return time.process_time() - started


def measure(checkout: Path, items: Path, rows: int) -> dict[str, float]:
    """CPU seconds a row."""
    results, started = items.with_stem("results"), children_seconds()
    solving = float(run_python(checkout, TIMED, "batch", str(items), "-o", str(results), "--jobs", "1"))
    whole = (children_seconds() - started) / rows
    arrow = arrow_seconds(items, results) / rows
    print(f"{checkout}: {1e3 * whole:.4f} ms a row", flush=True)
    return {"whole": whole, "solving": solving, "Arrow": arrow, "left between": whole - solving - arrow}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3, help="the checkouts take turns; medians are shown")
    parser.add_argument("--release", action="store_true", help="also time the last release")
    arguments = parser.parse_args()
    if arguments.rows <= CHUNK_ROWS:
        parser.error(f"--rows must be above {CHUNK_ROWS:,}, as the first chunk is not timed")
    checkouts = {"here": HERE} | ({"release": unpacked()} if arguments.release else {})
    pa.set_cpu_count(1)
    with tempfile.TemporaryDirectory() as folder:
        items = Path(folder) / "items.csv"
        samples.typical(arguments.rows).to_csv(items, index=False)
        rounds = [
            pd.DataFrame({name: measure(path, items, arguments.rows) for name, path in checkouts.items()})
            for _ in range(arguments.rounds)
        ]
    table = 1e3 * pd.concat(rounds).groupby(level=0, sort=False).median()
    if arguments.release:
        table["here over release"] = table.here / table.release
    print(f"CPU ms a row, on {arguments.rows:,} rows", table.round(4).to_string(), sep="\n")


if __name__ == "__main__":
    main()
