"""What weekly plans earn on a daily history in CSV: python -m benchmarks.backtest [SALES] [--release]

Every item gets daily deliveries that cost nothing, and the same shelf life and lead time. Without SALES it takes
the synthetic sample, and with --weeks 4 that ends within two minutes.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import HERE, run_python
from benchmarks.release import unpacked
from runners.io.tables.cells import ReadOptions
from runners.io.tables.renaming import renames
from runners.io.tables.sources import print_warning
from runners.shop.backtesting.backtest import ACCOUNTS, Backtest, figures, run_backtest
from runners.shop.backtesting.plans import WeekPlan
from runners.shop.backtesting.replay import Weeks, realised
from runners.shop.fitting.fit import read_sources
from runners.shop.simulation.daily_rule import DailyRule
from runners.shop.simulation.shop import ShopPlan

#: The release knew no delivery days, so it orders up to one level each day.
RELEASE_PLANS = """
import sys, warnings
import pandas as pd
from runners import fit, solve_table

warnings.simplefilter("ignore")
sales, catalogue, starts = pd.read_pickle(sys.argv[1])
plans = []
for start in starts:
    items = fit(sales[sales.date < start], items=catalogue.assign(fixed_cycle=1))
    plan = solve_table(items.drop(columns=["demand_curve", "elasticity", "min_price", "max_price"]))
    plans.append(plan[plan.status == "optimal"].set_index("item")[["price", "order_up_to"]])
pd.to_pickle(plans, sys.argv[1])
"""


def under_the_release(found: Backtest, sales: pd.DataFrame, catalogue: pd.DataFrame) -> np.ndarray:
    """The same weeks, on the same shelves, with the release's own fits and plans."""
    starts = pd.date_range(end=str(found.starts[-1]), periods=len(found.starts) + 1, freq="7D")
    print(f"The release is planning {len(starts)} weeks.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weeks.pickle")
        pd.to_pickle((sales, catalogue, starts), path)
        run_python(unpacked(), RELEASE_PLANS, str(path))
        tables = pd.read_pickle(path)

    def plan(weeks: Weeks, week: int) -> WeekPlan:
        (shelf, cost), item, rule = weeks.nearest(week), weeks.sales.labels["item"], None
        if item in tables[week].index:
            price, level = tables[week].loc[item]
            rule = DailyRule(shelf.shop, ShopPlan(price, 1.0, (level,)))
        return WeekPlan("", "", rule, shelf, cost, np.ones(7))

    return sum(
        realised(replace(weeks, plans=[plan(weeks, week) for week in range(len(starts))]))[1:]
        for weeks in planned(found)
    )


def planned(found: Backtest) -> list[Weeks]:
    return [each.weeks for each in found.items if each.ledgers]


def unwarned_of_closures(found: Backtest, by_last_week: bool) -> np.ndarray:
    """As if a closed day were one on which nobody came, and the shop knew no more than its sales."""
    always_open = (
        replace(weeks, sales=replace(weeks.sales, is_open=np.ones_like(weeks.sales.is_open)))
        for weeks in planned(found)
    )
    return sum(realised(weeks, by_last_week)[1:] for weeks in always_open)


def measure(
    sales: pd.DataFrame, shelf_life: int, lead_time: int, weeks: int, with_release: bool = False
) -> pd.DataFrame:
    catalogue = pd.DataFrame(
        {"item": sales["item"].unique(), "shelf_life": shelf_life, "lead_time": lead_time}
    )
    sources = read_sources(sales, catalogue, ReadOptions(), None, print_warning, progress=False)
    print(f"Planning {weeks} weeks for {len(catalogue)} items.", flush=True)
    found = run_backtest(sources, weeks, "daily", print_warning, progress=True)
    ledgers = {account: found.ledger(account) for account in ACCOUNTS}
    ledgers["realised, closed days as zeros"] = unwarned_of_closures(found, by_last_week=False)
    ledgers["last_week, closed days as zeros"] = unwarned_of_closures(found, by_last_week=True)
    if with_release:
        ledgers["release"] = under_the_release(found, sales, catalogue)
    print(f"{len(planned(found))} items, {weeks} weeks from {found.starts[0]}")
    print(f"Realised less stated profit, by cause: {pd.Series(found.gap._asdict()).round().to_dict()}")
    table = pd.DataFrame(list(map(figures, ledgers.values())), list(ledgers))
    return table.assign(**{"realised over this": table.profit["realised"] / table.profit - 1})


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
    parser.add_argument("--release", action="store_true", help="also replay the last release's plans")
    arguments = parser.parse_args()
    sales = pd.read_csv(arguments.sales).rename(columns=dict(renames(arguments.rename)))
    sales = sales.filter(["date", "item", "units", "price", "unit_cost", "promotion", "stockout"])
    sales["date"] = pd.to_datetime(sales.date)
    if arguments.cost_share is not None:
        sales["unit_cost"] = arguments.cost_share * sales.price
    table = measure(sales, arguments.shelf_life, arguments.lead_time, arguments.weeks, arguments.release)
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
