"""Judge small linked plans by an independent search: python -m benchmarks.linked_sweep

The plans have sums, means, one price and ladders, rows that may be left out or must stay, customers who switch, and
joint deliveries. The judge values each answer by its own formulas, and runs SLSQP on every set of kept rows.
"""

import argparse
import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.judging import TOLERANCE, counted
from benchmarks.oracle.linked import RULES, KeptRows, best_alone, best_total, must_stay
from perishopt import InputError, solve_table

WRONG = ("breaks a rule", "misstated")
NOT_BEST = ("beaten", "failed")
#: At least this share of the plans must be the best that the judge finds.
LEAST_BEST = 0.9
KINDS = ("rules", "tight", "must_stock", "rules", "switching", "deliveries")
_RANGES = {
    "a": (180, 300), "b": (2.8, 4.4), "mu": (1, 3), "k": (150, 400), "c": (12, 22), "h": (0.6, 1.5), "s": (3, 8),
    "o": (15, 40), "m": (15, 37), "theta": (0.05, 0.13), "delta": (0.06, 0.14),
}  # fmt: skip


class LinkedPlan(NamedTuple):
    """Hold a table of items, and the names of the `RULES` that link them."""

    kind: str
    items: pd.DataFrame
    rules: list[str]


def draw_plan(number: int, seed: int) -> LinkedPlan:
    """Draw a plan of three to five items. Its limits are set around what the rows would use on their own."""
    rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    size = 3 if kind == "deliveries" else int(rng.integers(3, 6))
    items = pd.DataFrame({name: rng.uniform(*ends, size) for name, ends in _RANGES.items()})
    items["t_d"] = rng.choice([0.05, 0.4, 0.9, 2.0], size)
    alone, position = best_alone(items), np.arange(size)

    if kind == "must_stock":
        # Without a longest cycle, a row that must stay at a loss would have no best policy.
        items = items.assign(must_stock=np.where(rng.permutation(size) < 2, "yes", "no"), max_cycle=3.0)
    elif kind == "switching":
        items["current_price"] = alone.price * rng.uniform(0.85, 1.1, size)
        # A fifth row competes with no other, and may be left out.
        items["substitute_group"] = np.where(position < 4, "greens", "")
        items["switch_share"] = np.where(position < 4, rng.uniform(0.05, 0.5, size), np.nan)
    elif kind == "deliveries":
        items = items.assign(delivery_group="north", joint_order_cost=rng.uniform(30, 300))
        items["k"] *= 4 ** rng.uniform(-1.5, 1, size)
        alone = best_alone(items)

    def limit(amounts: pd.Series, groups: np.ndarray | None = None) -> pd.Series:
        share = rng.uniform(0.1, 0.4) if kind in ("tight", "must_stock") else rng.uniform(0.5, 1.05)
        return share * amounts.groupby(0 * position if groups is None else groups).transform("sum")

    zone, volume = rng.choice(["chilled", "dry"], size), rng.uniform(0.6, 1.8, size)
    columns = {
        "room": {"zone": zone, "unit_volume": volume, "room_size": limit(volume * alone.stock, zone)},
        "budget": {"budget": limit(items.c * alone.order / alone.cycle)},
        "waste": {"waste_cap": limit(alone.spoiled / alone.cycle) + 0.01},
        "fill": {"fill_target": rng.uniform(0.75, 0.98)},
        "dock": {"dock_slots": np.maximum(limit(1 / alone.cycle), 0.4 * size)},
        "ladder": {
            "family": np.array(["kale", "leek", "leek"])[position // 2],
            "tier": np.array(["plain", "organic"])[position % 2],
        },
        "index": {"rival_price": alone.price * rng.uniform(0.85, 1.05, size)},
        "one_price": {"sku": np.array(["small", "large"])[position % 2]},
        "truck": {"truck_size": limit(alone.order)},
    }
    choices = [name for name in RULES if name != "truck" or kind == "deliveries"]
    count = rng.integers(0, 3) if kind in ("switching", "deliveries") else rng.integers(1, 4)
    rules = rng.choice(choices, count, replace=False).tolist()
    if kind in ("tight", "must_stock") and not {"room", "budget"} & set(rules):
        rules[0] = "budget"
    for name in rules:
        items = items.assign(**columns[name])
    return LinkedPlan(kind, items, rules)


def solve_plan(plan: LinkedPlan) -> pd.DataFrame:
    rules = pd.DataFrame(
        [{"name": name, "per": RULES[name].per, "rule": RULES[name].text} for name in plan.rules]
    )
    return solve_table(plan.items, rules=rules if plan.rules else None)


def judge_results(plan: LinkedPlan, results: pd.DataFrame, best: float) -> tuple[str, float]:
    """Return what is wrong or doubtful about the results, or nothing, and the total that they earn."""
    kept = (results.status == "optimal").to_numpy()
    if not results.status.isin(["optimal", "unprofitable"]).all():
        is_right = best == -np.inf and (results.status == "infeasible").any()
        return "" if is_right else "failed", -np.inf
    if (must_stay(plan.items) & ~kept).any():
        return "breaks a rule", np.nan
    total = 0.0
    if kept.any():
        rows, answers = KeptRows(plan.items[kept], plan.rules), results[kept]
        price, t1, cycle = (
            answers[name].to_numpy(float)[None] for name in ("price", "stockout_time", "cycle_length")
        )
        base_cycle = answers.base_cycle.iloc[0] if rows.shares_deliveries else np.nan
        v = rows.quantities(price, t1, cycle, base_cycle)
        total = float(v.profit.sum())
        x = rows.x
        margins = [price / x.c - 1, 1 - price * x.b / (x.a + x.mu), v.fill, 1 - v.fill]
        if rows.shares_deliveries:
            margins.append(-np.abs(cycle / base_cycle - np.maximum(np.round(cycle / base_cycle), 1)))
        if not (rows.slacks(v).min() >= -TOLERANCE and np.min(margins) >= -TOLERANCE):
            return "breaks a rule", total
        if not np.allclose(answers.profit, v.profit[0].astype(float), TOLERANCE, TOLERANCE * x.k.mean()):
            return "misstated", total
    allowed = TOLERANCE * max(abs(total), plan.items.k.mean())
    return (
        "beaten" if best > total + allowed else "the judge found less" if best < total - allowed else "",
        total,
    )


def judge_plan(plan: LinkedPlan) -> dict[str, object]:
    """Solve and judge one plan, and return its line of the report."""
    start = time.process_time()
    with np.errstate(all="ignore"):
        best = best_total(plan.items, plan.rules)
    judged_at = time.process_time()
    try:
        results = solve_plan(plan)
    except InputError as error:
        verdict, total, message = "" if best == -np.inf else "failed", -np.inf, str(error)
    else:
        verdict, total = judge_results(plan, results, best)
        message = " | ".join(dict.fromkeys(filter(None, results.message.fillna(""))))
    return {
        "kind": plan.kind, "rules": " ".join(plan.rules), "verdict": verdict, "total": total, "best": best,
        "message": message, "judge_seconds": judged_at - start, "seconds": time.process_time() - judged_at,
    }  # fmt: skip


def check_the_judge(path: Path) -> bool:
    """Print the judge's best total beside that of each plan in a file of known answers. Return whether all agree."""
    agrees = True
    for name, case in json.loads(path.read_text(encoding="utf-8")).items():
        if "expected_total" in case:
            with np.errstate(all="ignore"):
                best = best_total(pd.DataFrame(case["items"]), [rule["name"] for rule in case["rules"]])
            print(f"{name:24}{best:16.6f}{case['expected_total']:16.6f}")
            agrees &= bool(np.isclose(best, case["expected_total"], rtol=TOLERANCE))
    return agrees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="judge only the plans with these numbers")
    parser.add_argument("--known", type=Path, help="check the judge against a JSON file of known answers")
    arguments = parser.parse_args()
    if arguments.known:
        sys.exit(int(not check_the_judge(arguments.known)))

    numbers = arguments.only or list(range(arguments.plans))
    report = pd.DataFrame(
        [judge_plan(draw_plan(number, arguments.seed)) for number in counted("plans", numbers)], numbers
    )
    for number, line in report[report.verdict != ""].iterrows():
        print(f"  plan {number} ({line.kind}; {line.rules}): {line.verdict}; ", end="")
        print(f"{line.total:.8g}, judge {line.best:.8g}; {line.message}")
    counts = Counter(report.verdict)
    wrong, is_best = sum(counts[name] for name in WRONG), ~report.verdict.isin(WRONG + NOT_BEST)
    print(f"{len(report)} plans: " + ", ".join(f"{counts[name]} {name}" for name in WRONG + NOT_BEST))
    print(
        f"{is_best.sum()} are the best, of which {(is_best & (report.total == -np.inf)).sum()} have no feasible plan"
    )
    print(f"CPU time: perishopt {report.seconds.sum():.0f} s, the judge {report.judge_seconds.sum():.0f} s")
    sys.exit(int(wrong > 0 or is_best.mean() < LEAST_BEST))


if __name__ == "__main__":
    main()
