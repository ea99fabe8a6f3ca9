"""Measure how good the shops' plans are, and how truly they state their results: python -m benchmarks.shop

It ends with status 1 if a sample misses a target. `--count 8 --samples weeks,groceries` takes under a minute.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.shop_judge import judge
from benchmarks.shop_rules import best_of_all_rules
from benchmarks.shop_samples import ONE_LIFE, OTHERS, draws, shelves, weeks
from benchmarks.shop_search import best_plan, on_fresh_draws
from formulations.schema import BUILT_IN_SCHEMA
from runners import solve_table
from runners.io.tables.progress import progress_bar
from runners.shop.simulation.shop import Shop, ShopPlan, shops_of

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
#: In per cent: what nine plans in ten must be within.
FORGONE, MISSTATED, MISSTATED_IN_A_WEEK = 0.5, 2.0, 1.0
#: What every small item must be within, of the best of all rules.
BELOW_ANY_RULE = 2.0
#: An item that earns less than this share of its revenue is judged against that share.
BREAK_EVEN = 0.05
_CYCLES, _DAYS = 100_000, 700_000


def reference(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the items of a reference file, and as result columns the best plans that another search found."""
    table = pd.read_csv(REFERENCE / f"{name}.csv")
    is_answer = table.columns.str.startswith("expected_")
    best = table.loc[:, is_answer].rename(columns=lambda name: name.removeprefix("expected_"))
    items = table.loc[:, ~is_answer].rename(columns=lambda name: BUILT_IN_SCHEMA.named(name) or name)
    return items.rename(columns={"case": "kind"}), best if "price" in best else best.assign(
        price=items.current_price
    )


def shops(items: pd.DataFrame, plans: pd.DataFrame) -> Iterator[tuple[int, Shop, ShopPlan]]:
    """Yield the position, the shop and the plan of each row that has a plan."""
    columns = {}
    for name, entry in BUILT_IN_SCHEMA.inputs.items():
        if name in items:
            words = [entry.word(cell) or "" for cell in items[name]] if entry.choices else None
            columns[name] = np.array(words, object) if words else items[name].to_numpy(float)
    results = {"cycle_length": np.ones(len(plans))} | {
        str(name): cells.to_numpy() for name, cells in plans.items()
    }
    values = BUILT_IN_SCHEMA.completed(columns)
    for row, shop in shops_of(BUILT_IN_SCHEMA, values, results, ~np.isnan(results["price"])):
        if plan := ShopPlan.of(results, row):
            yield row, shop, plan


def judge_plans(items: pd.DataFrame, known: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return, in per cent, the profit that each plan forgoes and the errors of what it and its model state."""
    plans, modelled = solve_table(items), solve_table(items, simulation=False)
    print("statuses:", plans.status.value_counts().to_dict())
    rivals = {row: [plan] for row, _, plan in shops(items, known)} if known is not None else {}
    starts = {row: plan for row, _, plan in shops(items, modelled)}
    found: dict[int, dict[str, Any]] = {}
    with progress_bar(len(items), True, "Judging") as advance, np.errstate(all="ignore"):
        for row, shop, plan in shops(items, plans):
            stated, own = plans.iloc[row], on_fresh_draws(shop, plan)
            others = [best_plan(shop, plan), *rivals.get(row, [])]
            best = max(
                own.profit,
                *(on_fresh_draws(shop, other).profit for other in others if other != plan),
                -np.inf,
            )
            true = judge(shop.inputs, stated.to_dict(), _DAYS if plan.days else _CYCLES)
            scale = max(abs(best), BREAK_EVEN * own.money["revenue"]) / 100
            found[row] = {
                "kind": stated.kind,
                "forgone": (best - own.profit) / scale,
                "misstated": (stated.profit - true["profit"]) / scale,
                "fill_rate": 100 * (stated.fill_rate - true["fill_rate"]),
                "waste_share": 100 * (stated.waste_share - true["waste_share"]),
            }
            if row in starts:
                alone = on_fresh_draws(shop, starts[row]).profit
                found[row]["model forgoes"] = max(best - alone, 0) / scale
                found[row]["model misstates"] = (modelled.profit.iloc[row] - alone) / scale
            if stated.kind.startswith(("exact", "small")):
                found[row]["below any rule"] = 100 * (1 - own.profit / best_of_all_rules(shop.inputs))
            advance(1)
    return pd.DataFrame.from_dict(found, orient="index").sort_index()


def summarise(found: pd.DataFrame, is_week: bool) -> bool:
    """Print the errors, and say whether they meet the targets."""
    sizes = found.drop(columns="kind").abs()
    table = sizes.quantile([0.5, 0.9, 1], interpolation="higher").set_axis(["median", "nine in ten", "worst"])
    print(table.round(2).to_string())
    targets = {"forgone": FORGONE, "misstated": MISSTATED_IN_A_WEEK if is_week else MISSTATED}
    beyond = np.any([sizes[name] > most for name, most in targets.items()], axis=0)
    if beyond.any():
        print(found[beyond].round(2).to_string(), flush=True)
    is_near_any_rule = "below any rule" not in table or table["below any rule"]["worst"] <= BELOW_ANY_RULE
    return is_near_any_rule and all(table[name]["nine in ten"] <= most for name, most in targets.items())


def main() -> None:
    samples = {
        "week.csv": lambda count, seed: reference("week"),
        "weeks": lambda count, seed: (weeks(count, seed), None),
        "small": lambda count, seed: (weeks(count // 4, seed, ("small",)), None),
        "shop.csv": lambda count, seed: reference("shop"),
        "groceries": lambda count, seed: (draws(count, seed), None),
        "shelves": lambda count, seed: (shelves(count, seed), None),
        "others": lambda count, seed: (draws(count, seed, OTHERS + ONE_LIFE), None),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=80, help="fresh items in each sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--samples", default=",".join(samples))
    arguments, passed = parser.parse_args(), []
    for name in arguments.samples.split(","):
        items, known = samples[name](arguments.count, arguments.seed)
        print(f"\n{name}: {len(items)} items", flush=True)
        passed.append(summarise(judge_plans(items, known), "delivery_days" in items))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
