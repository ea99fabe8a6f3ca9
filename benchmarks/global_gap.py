"""How often `--prove` closes its gap on the reference items: python -m benchmarks.global_gap [SECONDS]

With `5 --items 4` it ends within two minutes.
"""

import argparse
import statistics
import time
from pathlib import Path

from formulations import Item
from runners import solve
from runners.io.item_lists import item_list
from runners.io.tables.cells import ReadOptions
from runners.options import Options
from runners.results import CLOSED_GAP

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def has_closed_form(item: Item) -> bool:
    return not ((item.decay_shape or 1) > 1 or item.demand_fade or item.display_effect)


def measure(label: str, items: list[Item], seconds: float) -> None:
    gaps, times, replaced = [], [], 0
    for number, item in enumerate(items, 1):
        print(f"{label}: item {number} of {len(items)}", flush=True)
        began = time.perf_counter()
        result = solve(item, prove=True, prove_seconds=seconds)
        if result.status == "optimal" and result.optimality_gap is None:
            times.append(time.perf_counter() - began)
            gaps.append(float("inf") if result.global_gap is None else result.global_gap)
            replaced += "which our search missed" in result.message
    if not gaps:
        print(f"{label}: no item needed a global solver", flush=True)
        return
    left = ", ".join(f"{gap:.1g}" for gap in sorted(gaps) if gap > CLOSED_GAP) or "none"
    print(
        f"{label}: {sum(gap <= CLOSED_GAP for gap in gaps)} of {len(gaps)} closed to {CLOSED_GAP:g}; median "
        f"{statistics.median(times):.1f} s, longest {max(times):.1f} s; {replaced} policies replaced; open: {left}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=Options.prove_seconds, help="for each item")
    parser.add_argument("--items", type=int, help="only the first so many of each kind")
    arguments = parser.parse_args()
    seconds, most = arguments.seconds, arguments.items
    limits, variations = (
        item_list(REFERENCE / f"{name}.csv", ReadOptions(), lambda _: None).items
        for name in ("limits", "variations")
    )
    solve(Item.example(), prove=True, max_stock=40)  # starts the solvers' processes
    measure("limits", limits[:most], seconds)
    measure("variations in closed form", list(filter(has_closed_form, variations))[:most], seconds)
    # Few of these close in any time, so they get a third of it.
    measure(
        "variations on nodes", [item for item in variations if not has_closed_form(item)][:most], seconds / 3
    )


if __name__ == "__main__":
    main()
