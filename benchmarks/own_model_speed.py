"""Compare a user's own model with release 83fa94d, in time and in memory: python -m benchmarks.own_model_speed

It times `solve()` with an edited cost, and a table under the same edit at several sizes. Every measurement has a
process of its own, and the two checkouts take turns. As it stands, it ends within five minutes.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import samples
from benchmarks.processes import HERE, cost, run_python
from benchmarks.release import unpacked

RELEASE = "83fa94d"
EDITS = """
def crowding(model):
    model.extra_cost.expr += 0.001 * model.peak_stock**2


def cheaper_purchases(model):
    model.purchasing.expr *= 0.9


def dearer_waste(model):
    model.extra_cost.expr += 10 * model.units_spoiled / model.cycle_length
"""
ONE_BY_ONE = f"""{EDITS}
import json, sys, time
import pandas as pd
from formulations import Item
from runners import solve

items, seconds, profits = [Item(**row) for row in pd.read_csv(sys.argv[1]).to_dict("records")], {{}}, []
for edit in (crowding, cheaper_purchases, dearer_waste):
    solve(items[0], customize=edit)
    started = time.process_time()
    profits += [solve(item, customize=edit).profit for item in items]
    seconds[edit.__name__] = (time.process_time() - started) / len(items)
print(json.dumps({{"seconds": seconds, "profits": profits}}))
"""


def time_single_solves(checkouts: dict[str, Path], items: Path, rounds: int) -> None:
    """Print the median CPU time of one more `solve()` under each edit, and how far the profits differ."""
    runs: dict[str, list[dict]] = {name: [] for name in checkouts}
    for _ in range(rounds):
        for name, checkout in checkouts.items():
            runs[name].append(json.loads(run_python(checkout, ONE_BY_ONE, str(items))))
    table = 1e3 * pd.DataFrame(
        {name: pd.DataFrame(run["seconds"] for run in runs[name]).median() for name in runs}
    )
    table.loc["all three"] = table.mean()
    print("CPU ms for one solve()", table.assign(ratio=table.here / table.release).round(2), sep="\n")
    profits = pd.DataFrame({name: runs[name][0]["profits"] for name in runs}, dtype=float)
    print(
        f"The profits differ by at most {(profits.here / profits.release - 1).abs().max():.0e} of their size."
    )


def measure_tables(checkouts: dict[str, Path], folder: Path, sizes: list[int]) -> None:
    """Print the CPU time and the peak memory of `batch --customize` for each number of rows."""
    (folder / "edits.py").write_text(EDITS)
    lines = {}
    for rows in sizes:
        samples.typical(rows).to_csv(folder / "table.csv", index=False)
        command = ["batch", folder / "table.csv", "-o", folder / "results.csv", "--jobs", "1"]
        lines[rows] = {
            f"{name} {unit}": amount
            for name, checkout in checkouts.items()
            for unit, amount in zip(
                ("CPU s", "MiB"),
                cost(checkout, *command, "--customize", f"{folder}/edits.py:crowding"),
                strict=True,
            )
        }
    print("A table under the edit crowding", pd.DataFrame(lines).T.rename_axis("rows").round(1), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=20, help="how many items are solved one by one")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--rows", type=int, nargs="*", default=[240, 960, 3840], help="the sizes of the table"
    )
    arguments = parser.parse_args()
    checkouts = {"here": HERE, "release": unpacked(RELEASE)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples.typical(arguments.items).to_csv(folder / "items.csv", index=False)
        if arguments.rounds:
            time_single_solves(checkouts, folder / "items.csv", arguments.rounds)
        if arguments.rows:
            measure_tables(checkouts, folder, arguments.rows)


if __name__ == "__main__":
    main()
