"""Measure how right and how quick `fit` is: python -m benchmarks.fit accuracy | forecast SALES | scale

These end within two minutes: `accuracy --seeds 101 102`, `forecast data/sales.csv` and `scale --lines 200000`.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.histories import History, draw_items, history
from benchmarks.processes import HERE, cost
from runners import fit

HORIZON, LOOK_BACK = pd.Timedelta(days=14), pd.Timedelta(days=28)


def plain_elasticity(lines: pd.DataFrame) -> float:
    sold = lines[lines.units > 0]
    return -np.polyfit(np.log(sold.price), np.log(sold.units), 1)[0]


def judge(made: History) -> dict[str, float]:
    """Compare the elasticities of the priced items, and the demand of all items, with the truth."""
    found = fit(made.sales).set_index("item")
    truth = made.truth.loc[found.index]
    priced = found.fit_status == "priced"
    plain = made.sales.groupby("item")[["units", "price"]].apply(plain_elasticity)[found.index]
    covered = (found.elasticity_low <= truth.elasticity) & (truth.elasticity <= found.elasticity_high)
    return {
        "priced": priced.mean(),
        "elasticity error": (found.elasticity - truth.elasticity).abs().median(),
        "plain log-log error": (plain - truth.elasticity)[priced].abs().median(),
        "coverage": covered[priced].mean(),
        "demand error": (found.current_demand / truth.demand - 1).abs().median(),
        "demand bias": (found.current_demand / truth.demand - 1).median(),
        "demand_sd error": (found.demand_sd / truth.demand_sd - 1).abs().median(),
    }


def accuracy(seeds: range, count: int) -> None:
    rows = {}
    for seed in seeds:
        print(f"Fitting the year of seed {seed}.", flush=True)
        rng = np.random.default_rng(seed)
        rows[f"seed {seed}"] = judge(history(draw_items(count, rng), rng))
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.agg(["min", "mean", "max"])]).round(3).to_string())


def forecasts(sales: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    """Return two forecasts for each item sold in the four weeks up to `cut`, and its sales in the next two."""

    def daily(start: pd.Timestamp, stop: pd.Timestamp) -> pd.DataFrame:
        lines = sales[(sales.date > start) & (sales.date <= stop)]
        by_item = lines.groupby("item")
        return pd.DataFrame(
            {
                "mean": by_item.units.sum() / lines.date.nunique(),
                "share": by_item.date.nunique() / lines.date.nunique(),
            }
        )

    print(f"Fitting up to {cut:%F}.", flush=True)
    before, after = daily(cut - LOOK_BACK, cut), daily(cut, cut + HORIZON)
    after = after.reindex(before.index, fill_value=0)
    return pd.DataFrame(
        {
            "fit": fit(sales[sales.date <= cut]).set_index("item").current_demand[before.index],
            "four weeks": before["mean"],
            "sold": after["mean"],
            "is_regular": (before.share >= 0.75) & (after.share >= 0.75),
        }
    )


def forecast(path: Path, renames: list[str], cuts: int) -> None:
    theirs = dict(pair.rsplit("=", 1) for pair in renames)
    sales = pd.read_csv(path).rename(columns=theirs)[["date", "item", "units", "price"]]
    sales["date"] = pd.to_datetime(sales.date)
    dates = pd.date_range(sales.date.min() + 6 * LOOK_BACK, sales.date.max() - HORIZON, cuts).normalize()
    table = pd.concat({cut.date(): forecasts(sales, cut) for cut in dates})
    for name, rows in (
        ("all items sold lately", table),
        ("items on sale throughout", table[table.is_regular]),
    ):
        error_covariance = rows[["fit", "four weeks"]].sub(rows.sold, axis=0).abs()
        by_cut = error_covariance.groupby(level=0).sum().div(rows.sold.groupby(level=0).sum(), axis=0)
        print(f"\n{name}: absolute error as a share of the units sold\n{by_cut.round(3).to_string()}")
        whole = error_covariance.sum() / rows.sold.sum()
        print(
            f"{len(rows):,} forecasts: fit {whole['fit']:.3f}, four weeks {whole['four weeks']:.3f}; "
            f"fit is better at {(by_cut.fit < by_cut['four weeks']).sum()} of {len(by_cut)} cuts"
        )


def scale(lines: int, shapes: list[str]) -> None:
    """Time a fit of so many lines. A `daily` file has a line per item, store and day, and a `till` one per sale."""
    rng = np.random.default_rng(0)
    base = history(draw_items(150, rng), rng).sales
    print(f"{'':8}{'lines':>12}{'series':>8}{'seconds':>9}{'CPU s':>7}{'peak MiB':>10}", flush=True)
    for shape in shapes:
        with tempfile.TemporaryDirectory() as folder:
            path, output, written = Path(folder, "sales.csv"), Path(folder, "items.csv"), 0
            while written < lines:
                part = base if shape == "daily" else _receipts(base, rng)
                part.assign(store=f"store {written}").to_csv(path, mode="a", header=not written, index=False)
                written += len(part)
            started = time.perf_counter()
            cpu, peak = cost(HERE, "fit", path, "-o", output)
            seconds, series = time.perf_counter() - started, len(pd.read_csv(output))
        print(f"{shape:8}{written:>12,}{series:>8,}{seconds:>9.0f}{cpu:>7.0f}{peak:>10.0f}", flush=True)


def _receipts(daily: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    lines = daily.loc[daily.index.repeat(-(-daily.units // 2))].assign(units=2).drop(columns="stockout")
    lines["date"] += pd.to_timedelta(rng.integers(8 * 3600, 20 * 3600, len(lines)), unit="s")
    return lines.sort_values("date")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("accuracy", help="against synthetic years whose truth is known")
    command.add_argument("--seeds", type=int, nargs=2, default=(101, 110), metavar=("FIRST", "LAST"))
    command.add_argument("--items", type=int, default=150)
    command = commands.add_parser("forecast", help="against the next two weeks of a daily history in CSV")
    command.add_argument("sales", type=Path)
    command.add_argument("--rename", action="append", default=[], metavar="THEIRS=OURS")
    command.add_argument("--cuts", type=int, default=12)
    command = commands.add_parser("scale", help="time and memory, from CSV to CSV")
    command.add_argument("--lines", type=int, default=5_000_000)
    command.add_argument("--shapes", nargs="+", default=["daily", "till"], choices=["daily", "till"])
    arguments = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.filterwarnings("ignore", "These have .*stopped selling")
    if arguments.command == "accuracy":
        accuracy(range(arguments.seeds[0], arguments.seeds[1] + 1), arguments.items)
    elif arguments.command == "forecast":
        forecast(arguments.sales, arguments.rename, arguments.cuts)
    else:
        scale(arguments.lines, arguments.shapes)


if __name__ == "__main__":
    main()
