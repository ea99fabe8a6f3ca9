"""Measure what the weekly routine earns on a daily history in CSV: python -m benchmarks.backtest [SALES]

Every item gets free daily deliveries, and the same shelf life and lead time. The history is replayed twice, with
the same calendar: lived, and refitted on its original sales. Without SALES the synthetic sample is used, and with
--weeks 4 that ends within two minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import HERE
from runners.io.tables.cells import ReadOptions
from runners.io.tables.headers import renames
from runners.io.tables.sources import print_warning
from runners.shop.backtesting.backtest import ACCOUNTS, FIT_ON, figures, run_backtest
from runners.shop.fitting.fit import read_sources


def closed_days(sales: pd.DataFrame) -> pd.DataFrame:
    """List the days on which nothing sold as a calendar, since a shop knows in advance when it will be closed."""
    days = pd.date_range(sales.date.min(), sales.date.max())
    return pd.DataFrame({"date": days.difference(pd.Index(sales.date[sales.units > 0])), "factor": 0})


def measure(
    sales: pd.DataFrame, shelf_life: int, lead_time: int, weeks: int, calendar: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the profit, fill rate and waste of each account, for both ways to refit."""
    catalogue = pd.DataFrame(
        {"item": sales["item"].unique(), "shelf_life": shelf_life, "lead_time": lead_time}
    )
    sources = read_sources(sales, catalogue, ReadOptions(), None, print_warning, calendar=calendar)
    rows = {}
    for fit_on in FIT_ON:
        print(f"Planning {weeks} weeks for {len(catalogue)} items, with --fit-on {fit_on}.", flush=True)
        backtest = run_backtest(sources, weeks, "daily", print_warning, fit_on, progress=True)
        planned = sum(bool(each.ledgers) for each in backtest.items)
        gap = pd.Series(backtest.gap._asdict()).round().to_dict()
        print(f"{planned} items from {backtest.starts[0]}. Realised less stated profit, by cause: {gap}")
        rows |= {f"{fit_on}, {account}": figures(backtest.ledger(account)) for account in ACCOUNTS}
    table = pd.DataFrame(list(rows.values()), list(rows))
    return table.assign(**{"lived over this": table.profit["lived, realised"] / table.profit - 1})


def steady_sellers(cost_share: float, weeks: int, items: int = 10) -> pd.Series:
    """Live the routine on one-day goods whose demand has a mean of 100 and a standard deviation of 30.

    Returns a summary of the demand that the weekly fits found, which should stay near 100.
    """
    days = pd.date_range("2025-01-06", periods=7 * (weeks + 8))
    sales = pd.MultiIndex.from_product([days, range(items)], names=["date", "item"]).to_frame(index=False)
    sales = sales.assign(units=np.random.default_rng(2026).gamma(100 / 9, 9, len(sales)).round(), price=1.0)
    catalogue = pd.DataFrame({"item": range(items), "unit_cost": cost_share, "shelf_life": 1})
    sources = read_sources(sales, catalogue, ReadOptions(), None, print_warning)
    backtest = run_backtest(sources, weeks, "daily", print_warning, progress=True)
    fitted = [plan.demand.mean() for each in backtest.items for plan in each.weeks.plans[1:] if plan]
    return pd.Series(fitted).describe(percentiles=[])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales", type=Path, nargs="?", default=HERE / "data" / "sales.csv")
    parser.add_argument("--rename", action="append", default=[], metavar="THEIRS=OURS")
    parser.add_argument("--shelf-life", type=int, default=1)
    parser.add_argument("--lead-time", type=int, default=1)
    parser.add_argument(
        "--cost-share", type=float, help="the unit cost as a share of the price, if SALES has none"
    )
    parser.add_argument("--weeks", type=int, default=26)
    parser.add_argument("--calendar", type=Path, help="a calendar in CSV, with dates as year-month-day")
    parser.add_argument(
        "--closed-days", action="store_true", help="add the days without a sale to the calendar"
    )
    parser.add_argument("--steady", action="store_true", help="in place of SALES, follow ten steady sellers")
    arguments = parser.parse_args()
    if arguments.steady:
        print(steady_sellers(arguments.cost_share or 0.7, arguments.weeks).round(1).to_string())
        return
    sales = pd.read_csv(arguments.sales).rename(columns=dict(renames(arguments.rename)))
    sales = sales.filter(["date", "item", "units", "price", "unit_cost", "promotion", "stockout"])
    sales["date"] = pd.to_datetime(sales.date)
    if arguments.cost_share is not None:
        sales["unit_cost"] = arguments.cost_share * sales.price
    parts = [pd.read_csv(arguments.calendar, parse_dates=["date"])] if arguments.calendar else []
    if arguments.closed_days:
        parts.append(closed_days(sales))
    calendar = pd.concat(parts, ignore_index=True) if parts else None
    table = measure(sales, arguments.shelf_life, arguments.lead_time, arguments.weeks, calendar)
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
