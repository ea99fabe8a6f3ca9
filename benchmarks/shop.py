"""The plans for random demand, judged in the simulated shop: python -m benchmarks.shop

It ends with status 1 if the reference or the groceries miss a target.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.shop_samples import GROCERIES, ONE_LIFE, OTHERS, draws
from benchmarks.shop_search import POLICY, best_policies, simulate
from formulations.inputs import PARAMETERS, input_named
from runners import solve_table

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "shop.csv"
#: In per cent: what nine in ten must be within, and all.
TARGETS = {"forgone": (0.5, 2.0), "misstated": (2.0, 6.0)}
MOST_TIME = 50
#: In per cent: a profit whose 95% interval reaches further is simulated again, longer and in finer steps.
_MOST_DOUBT = 1.0


def reference() -> tuple[pd.DataFrame, np.ndarray]:
    """Its items, and the best policies that another search found."""
    table = pd.read_csv(REFERENCE)
    items = table.rename(columns=lambda name: input_named(name) or name).fillna({"lead_time": 0.0})
    items = items.loc[:, ~items.columns.str.startswith("expected_")].rename(columns={"case": "kind"})
    return items, table[[f"expected_{name}" for name in POLICY]].to_numpy()


def judged(items: pd.DataFrame, known: np.ndarray | None = None) -> pd.DataFrame:
    """For each plan, in per cent: the best profit found that it forgoes, and the errors of what it states."""
    plans = solve_table(items)
    stocked = (plans.status == "optimal").to_numpy()
    if not stocked.all():
        left = items[~stocked]
        most = simulate(left, best_policies(left)).profit
        print(
            f"no plan: {plans.status[~stocked].tolist()}, where the search finds profits of {most.round(2)}"
        )
    items, plans = items[stocked], plans[stocked]
    rivals = np.array(
        [best_policies(items, plans[POLICY].to_numpy()), *([] if known is None else [known[stocked]])]
    )
    found = _errors(items, plans, rivals, runs=600, steps=16)
    # On a thin profit the simulation's own error would pass for the model's.
    thin = (found.doubt > _MOST_DOUBT).to_numpy()
    if thin.any():
        found.loc[thin] = _errors(items[thin], plans[thin], rivals[:, thin], runs=4000, steps=64)
    return found.drop(columns="doubt")


def _errors(items: pd.DataFrame, plans: pd.DataFrame, rivals: np.ndarray, **effort: int) -> pd.DataFrame:
    """On draws that the search has not seen, so that its winner has no luck on its side."""
    outcome = simulate(items, plans[POLICY].to_numpy(), seed=200, **effort)
    best = np.max([simulate(items, each, seed=200, **effort).profit for each in rivals], axis=0)
    return pd.DataFrame(
        {
            "kind": items.kind,
            "doubt": 100 * outcome.profit_error / np.abs(outcome.profit),
            "forgone": 100 * np.maximum(1 - outcome.profit / best, 0),
            "misstated": 100 * (plans.profit / outcome.profit - 1),
            "fill_rate": 100 * (plans.fill_rate - outcome.fill_rate),
            "waste_share": 100 * (plans.waste_share - outcome.waste_share),
            "warned": plans.message.str.contains("simulate"),
        }
    )


def summarise(name: str, found: pd.DataFrame) -> bool:
    """Print the errors, and say whether they meet the targets."""
    sizes = found.drop(columns=["kind", "warned"]).abs()
    print(f"\n{name}: {len(found)} plans, {found.warned.sum()} with a warning")
    table = sizes.quantile([0.5, 0.9, 1], interpolation="higher").set_axis(["median", "nine in ten", "worst"])
    table.loc["worst unwarned"] = sizes[~found.warned].max()
    print(table.round(2).to_string())
    beyond = np.any([sizes[column] > worst for column, (_, worst) in TARGETS.items()], axis=0)
    if beyond.any():
        print(found[beyond].round(2).to_string(), flush=True)
    return not beyond.any() and all(
        table[column]["nine in ten"] <= most for column, (most, _) in TARGETS.items()
    )


def time_ratio(count: int) -> float:
    """CPU time for the same items with random demand and in the paper's model; the best of three turns."""
    shop = draws(count, seed=1)
    tables, seconds = (shop, shop[shop.columns.intersection(list(PARAMETERS))]), np.full(2, np.inf)
    for _ in range(3):
        for index, table in enumerate(tables):
            started = time.process_time()
            solve_table(table)
            seconds[index] = min(seconds[index], time.process_time() - started)
    random, steady = 1000 * seconds / count
    print(f"a row takes {random:.2f} ms, {random / steady:.1f} times the paper's {steady:.3f} ms", flush=True)
    return random / steady


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="groceries of the reference's kinds")
    parser.add_argument("--others", type=int, default=70, help="items in each further sample")
    parser.add_argument("--timed", type=int, default=8000, help="rows in the timed table")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    met = [time_ratio(arguments.timed) <= MOST_TIME] if arguments.timed else []
    met.append(summarise("reference", judged(*reference())))
    if arguments.draws:
        met.append(summarise("groceries", judged(draws(arguments.draws, arguments.seed, GROCERIES))))
    if arguments.others:
        summarise("other kinds", judged(draws(arguments.others, arguments.seed + 1, OTHERS)))
        summarise("a cycle of one life", judged(draws(arguments.others, arguments.seed + 2, ONE_LIFE)))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
