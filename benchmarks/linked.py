"""Time plans of a chain under rooms, budgets and one price for each item: python -m benchmarks.linked

The plan of 1,000 rows is compared with the same problem written by hand, as `build_model` in Pyomo Blocks. The plan
of 10,000 rows is compared with that of 1,000, and with an earlier method on the same rows in one shared room. A rule
on each row alone is compared with plain rows. Each is solved in a process of its own, after a small plan has warmed
it up. Times are processor time.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.chain import ROOM_SHARE, RULES, chain
from benchmarks.release import ROOT, unpacked

#: The last release that planned a shared room by cutting planes.
RELEASE = "83fa94d"
#: With a plain and an organic item of each, a store has 100 rows.
FAMILIES = 50
#: It binds on about a third of the rows.
ROW_RULE = {"rules": "purchasing <= 80"}
#: It runs in any release, with the folder of that release as the working directory.
_MEASURE = """
import json, resource, sys, time
import pandas as pd
from runners import solve_table

items, choices = pd.read_csv(sys.argv[1]), json.loads(sys.argv[2])
solve_table(items[:20], **choices)
started = time.process_time()
results = solve_table(items, **choices)
seconds = time.process_time() - started
if sys.platform == "linux":
    # There, ru_maxrss starts at the parent's peak.
    peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 2**10
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(json.dumps([seconds, peak, results.profit.sum()]))
"""


def measure(label: str, items: pd.DataFrame, choices: dict, tree: Path = ROOT) -> float:
    """Solve the items in a new process, print what that took, and return its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        items.to_csv(path := Path(folder, "items.csv"), index=False)
        command = [sys.executable, "-c", _MEASURE, str(path), json.dumps(choices)]
        seconds, peak, total = json.loads(
            subprocess.run(command, cwd=tree, stdout=subprocess.PIPE, check=True).stdout
        )
    print(f"{label}, {len(items):,} rows: {seconds:.1f} s, {peak:,.0f} MiB, total {total:,.2f}", flush=True)
    return seconds


def measure_by_hand(items: pd.DataFrame) -> float:
    """State the plan as a user would, with each row in the regime of its own optimum, and time building and solving."""
    import pyomo.environ as pyo

    import perishopt

    regimes = perishopt.solve_table(items).regime
    inputs = items[items.columns.intersection(list(perishopt.Item.example().to_dict()))].to_dict("records")
    started, m = time.process_time(), pyo.ConcreteModel()
    blocks = [
        perishopt.build_model(perishopt.Item(**row), int(each))
        for row, each in zip(inputs, regimes, strict=True)
    ]
    for number, block in enumerate(blocks):
        block.profit.deactivate()
        m.add_component(f"item_{number}", block)
    m.rules = pyo.ConstraintList()
    for rows in items.groupby(["store", "zone"]).indices.values():
        m.rules.add(
            sum(blocks[row].unit_volume * blocks[row].peak_stock for row in rows) <= items.room_size[rows[0]]
        )
    for rows in items.groupby("category").indices.values():
        m.rules.add(7 * sum(blocks[row].purchasing for row in rows) <= items.weekly_budget[rows[0]])
    for first, *others in items.groupby("sku").indices.values():
        for row in others:
            m.rules.add(blocks[row].price == blocks[first].price)
    m.total = pyo.Objective(expr=sum(block.profit.expr for block in blocks), sense=pyo.maximize)
    outcome = pyo.SolverFactory(perishopt.register_solver()).solve(m).solver.termination_condition
    seconds = time.process_time() - started
    print(
        f"Pyomo Blocks, {len(items):,} rows: {seconds:.1f} s, {outcome}, total {pyo.value(m.total):,.2f}",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stores", type=int, default=100, help="in the larger chain; the other has a tenth")
    stores = parser.parse_args().stores
    small, large = chain(FAMILIES, stores // 10), chain(FAMILIES, stores)
    rules = {"rules": RULES[RULES.name != "ladder"].to_dict("records")}
    few, many = (measure("rules", items, rules) for items in (small, large))
    by_hand = measure_by_hand(small)
    room = {"shared_space": float(large.drop_duplicates(["store", "zone"]).room_size.sum())}
    released = measure(f"one room at {RELEASE}", large, room, unpacked(RELEASE))
    measure("one room", large, room)
    plain, single = (
        measure(label, large, choices) for label, choices in (("plain", {}), ("a rule on each row", ROW_RULE))
    )
    measure("a rule on each row", pd.concat([large] * 4), ROW_RULE)
    print(f"The rooms hold about {ROOM_SHARE:.0%} of what the rows would take.")
    print(f"The smaller plan is {by_hand / few:.1f} times as fast as Pyomo Blocks.")
    print(
        f"The larger takes {many / few:.1f} times as long, and {many / released:.1f} times one room at {RELEASE}."
    )
    print(f"A rule on each row takes {single / plain:.1f} times the time of a plain row.")


if __name__ == "__main__":
    main()
