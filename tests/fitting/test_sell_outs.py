"""The days with an empty shelf, worked out from deliveries, waste and orders."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from formulations import InputError
from formulations.variations.week import WEEKDAY_DEMANDS
from runners import fit, order, solve_table
from runners.cli.main import run
from tests.fitting.samples import calendar, sales, shop

DAYS = 112
DATES = calendar(DAYS)
DEMAND = np.random.default_rng(1).gamma(100 / 9, 9, DAYS).round()
STOCK = np.random.default_rng(2).integers(80, 110, DAYS)
BREAD = pd.DataFrame({"date": DATES, "item": "bread", "units": np.minimum(DEMAND, STOCK), "price": 1.0})
ORDERS = pd.DataFrame({"item": "Bread", "store": "", "arrives": DATES, "order_units": STOCK})


def catalogue(**columns):
    return pd.DataFrame({"item": ["bread"], "unit_cost": 0.4, "shelf_life": 1} | columns)


def estimates(lines, items=None, **keywords):
    found = fit(lines, items=catalogue() if items is None else items, **keywords)
    return found.loc[0, ["current_demand", "dispersion", *WEEKDAY_DEMANDS]].tolist()


def in_two_lines(lines):
    """Split each day's sales over two lines, which repeat its other cells."""
    return pd.concat([lines.assign(units=1), lines.assign(units=lines.units - 1)], ignore_index=True)


WASTE = STOCK - BREAD.units
RECORDS = {
    "delivered": (BREAD.assign(delivered=STOCK), None),
    "delivered, on every line of the day": (in_two_lines(BREAD.assign(delivered=STOCK)), None),
    "delivered, on lines of its own": (
        pd.concat([BREAD, BREAD[["date", "item"]].assign(delivered=STOCK)]),
        None,
    ),
    "wasted": (BREAD.assign(wasted=WASTE), None),
    "wasted, with a minus sign": (BREAD.assign(wasted=-WASTE), None),
    "wasted, and empty for none": (BREAD.assign(wasted=WASTE.where(WASTE > 0)), None),
    "delivered, and wasted despite theft": (BREAD.assign(delivered=STOCK + 3, wasted=WASTE), None),
    "orders": (BREAD, ORDERS),
    "orders, in two parts that overlap": (BREAD, [ORDERS[:60], ORDERS[50:]]),
    "delivered, short of the orders": (BREAD.assign(delivered=STOCK), ORDERS.assign(order_units=200)),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("records", RECORDS)
def test_records_show_what_a_stockout_column_would(records):
    lines, orders = RECORDS[records]
    marked = estimates(BREAD.assign(stockout=DEMAND >= STOCK))
    assert estimates(lines, orders=orders) == pytest.approx(marked, rel=0.01)
    assert marked[0] == pytest.approx(DEMAND.mean(), rel=0.06) and BREAD.units.mean() < 0.9 * DEMAND.mean()
    assert fit(lines, items=catalogue(), orders=orders).fit_stockouts[0] == records.partition(",")[0]


@pytest.mark.parametrize("life", [{"shelf_life": 3}, {"shelf_life (hours)": 72}])
@pytest.mark.parametrize("lifo_share", [0, 1])
def test_goods_that_keep_are_followed_through_the_shelf(life, lifo_share):
    delivered, shelf, sold = np.where(DATES.day_of_week % 2, 0, 160), np.zeros(3), np.zeros(DAYS)
    has_leftovers = np.zeros(DAYS, bool)
    for day in range(DAYS):
        shelf = np.array([*shelf[1:], delivered[day]])
        sold[day], queue = min(shelf.sum(), DEMAND[day]), shelf[:: 1 - 2 * lifo_share]
        queue -= np.diff(np.minimum(queue.cumsum(), sold[day]), prepend=0)
        has_leftovers[day] = shelf.sum() > 0
    lines, items = (
        BREAD.assign(units=sold),
        catalogue(lifo_share=lifo_share).drop(columns="shelf_life").assign(**life),
    )
    assert 10 < (~has_leftovers).sum() < 50
    found = estimates(lines.assign(delivered=np.where(delivered, delivered, np.nan)), items)
    assert found == estimates(lines.assign(stockout=~has_leftovers), items)


def test_a_routine_that_refits_on_its_own_sales_keeps_its_demand():
    """Eight shops each order enough for three days in ten, by their own fit, for twenty weeks."""
    dates, shops = pd.date_range("2025-01-06", periods=168), np.arange(8)
    demand = np.random.default_rng(5).gamma(100 / 9, 9, (168, 8)).round()
    sold, delivered = demand.copy(), np.full(demand.shape, np.nan)
    for first in range(28, 168, 7):
        lines = pd.DataFrame({"date": dates.repeat(8), "store": np.tile(shops, 168), "units": sold.ravel()})
        lines = lines.assign(item="bread", price=1.0, delivered=delivered.ravel())
        found = fit(lines[: 8 * first], items=catalogue())
        mean, scale = (
            found.current_demand.values * found[list(WEEKDAY_DEMANDS)].values.T,
            found.dispersion.values,
        )
        week = slice(first, first + 7)
        delivered[week] = gamma.ppf(0.3, mean / scale, scale=scale).round()
        sold[week] = np.minimum(demand[week], delivered[week])
    assert found.current_demand.mean() == pytest.approx(100, rel=0.05)
    assert found.current_demand.between(85, 115).all()


def test_a_shelf_that_always_sold_out_gets_more_than_it_sold():
    found = fit(BREAD.assign(units=50, delivered=50), items=catalogue()).iloc[0]
    assert 53 < found.current_demand < 65 and "nearly always sold out" in found.fit_message


@pytest.mark.parametrize(
    ("lines", "items", "orders", "warning"),
    [
        (BREAD, catalogue(), None, "orders will shrink.*delivered.*wasted.*--orders.*'bread'"),
        (BREAD[:50], catalogue(), ORDERS[50:], "none of them arrives"),
        (BREAD, catalogue(), ORDERS[:50], "orders will shrink"),
        (BREAD, catalogue(), ORDERS.assign(item="rolls"), "does not have their items: 'rolls'"),
        (BREAD, catalogue(), [ORDERS, ORDERS[-1:].assign(order_units=1)], "replace those of an earlier file"),
        (BREAD.assign(wasted=WASTE), catalogue(shelf_life=2), None, "add delivered for these: 'bread'"),
        (BREAD.assign(delivered=STOCK / 12), catalogue(), None, "must count the same units"),
        (BREAD.assign(delivered="yes"), catalogue(), None, "delivered is not used"),
        (BREAD.assign(delivered=STOCK), None, None, "taken to keep for one day"),
        (BREAD.assign(delivered=STOCK), catalogue(impatience=0), None, "customers wait"),
        (BREAD.assign(delivered=STOCK)[::7], catalogue(), None, "only daily sales"),
        (BREAD.assign(Baked=STOCK), catalogue(), None, 'did you mean --rename "Baked=delivered"'),
    ],
)
def test_what_hides_a_sell_out_is_said(lines, items, orders, warning):
    with pytest.warns(UserWarning) as caught:
        fit(lines, items=items, orders=orders)
    assert pd.Series([str(each.message) for each in caught]).str.contains(warning).any()


@pytest.mark.filterwarnings("error::UserWarning")
def test_goods_that_keep_long_need_no_records():
    assert fit(BREAD, items=catalogue(shelf_life=10)).fit_stockouts[0] == "unknown"


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        (ORDERS.drop(columns="arrives"), "no column for arrives"),
        (ORDERS.assign(order_units=-1), "row 0: order_units must be a number, 0 or more"),
        (ORDERS.assign(arrives="soon"), "row 0: arrives must be one day"),
        (ORDERS.assign(store=["a", "b"] * 56), "the history needs a column store"),
    ],
)
def test_damaged_orders_are_refused(orders, cause):
    with pytest.raises(InputError, match=cause):
        fit(BREAD, orders=orders)


def test_the_files_that_order_writes_are_read_back(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders").mkdir()
    items = catalogue(delivery_days="daily", lead_time=1)
    plan, lines = solve_table(fit(BREAD[:-3].assign(delivered=STOCK[:-3]), items=items)), BREAD.copy()
    plan.to_csv("plan.csv", index=False)
    pd.DataFrame({"item": ["bread"], "units": 0}).to_csv("stock.csv", index=False)
    for day, ending in zip(range(DAYS - 3, DAYS), ("csv", "xlsx", "parquet"), strict=True):
        eve = f"{DATES[day - 1]:%Y-%m-%d}"
        assert (
            run(["order", "plan.csv", "--stock", "stock.csv", "--date", eve, "-o", f"orders/{eve}.{ending}"])
            == 0
        )
        lines.loc[day, "units"] = order(plan, stock="stock.csv", date=eve).order_units[0]
    lines.to_csv("sales.csv", index=False)
    items.to_csv("items.csv", index=False)
    for files in (["orders"], sorted(map(str, (tmp_path / "orders").iterdir()))):
        capsys.readouterr()
        assert run(["fit", "sales.csv", "--items", "items.csv", "--orders", *files]) == 0
        assert "3 days when an item ran out" in capsys.readouterr().err
    assert run(["fit", "sales.csv", "items.csv"]) == 2 and "one history" in capsys.readouterr().err


def bread_and_cake(absent, **columns):
    cake = sales(42, price=2.0, **columns)
    return shop(cake=cake[~np.isin(np.arange(42), absent)], bread=sales(42, price=2.0, seed=1))


GOODS = catalogue(item=["cake", "bread"], shelf_life=5)
LAST_EIGHT_DAYS, THREE_MONDAYS = range(34, 42), [21, 28, 35]


@pytest.mark.parametrize(
    ("absent", "message", "warning"),
    [
        (LAST_EIGHT_DAYS, "no sale since 21 June 2025", "lately stopped selling.*'cake'.*on_sale"),
        (THREE_MONDAYS, "stopped selling on Mondays", r"'cake \(Mon\)'.*on_sale"),
    ],
)
def test_on_sale_brings_back_an_item_or_its_weekday(absent, message, warning):
    with pytest.warns(UserWarning, match=warning):
        unmarked = fit(bread_and_cake(absent), items=GOODS).iloc[0]
    assert message in unmarked.fit_message and not unmarked.current_demand * unmarked.demand_mon > 0
    marked = fit(bread_and_cake(absent), items=GOODS.assign(on_sale=["yes", None])).iloc[0]
    assert marked.current_demand * marked.demand_mon == pytest.approx(100, rel=0.1)


def test_on_sale_opens_no_weekday_on_which_the_item_never_sold():
    found = fit(bread_and_cake(range(0, 42, 7)), items=GOODS.assign(on_sale="yes"))
    assert found.demand_mon[0] == 0 < found.demand_tue[0]


def test_an_older_column_on_sale_takes_no_demand_away():
    with pytest.warns(UserWarning, match="yes or no.*'spring'"):
        found = fit(bread_and_cake([]), items=GOODS.assign(on_sale=["no", "spring"]))
    assert found.current_demand.min() > 90 and "on_sale is no, but" in found.fit_message[0]


@pytest.mark.parametrize("absent", [LAST_EIGHT_DAYS, THREE_MONDAYS])
@pytest.mark.parametrize("source", ["delivered", "orders"])
def test_a_day_without_goods_is_no_evidence_against_demand(absent, source):
    delivered = np.where(np.isin(np.arange(42), absent), 0, 200)
    if source == "delivered":
        lines, orders = bread_and_cake([], factor=delivered > 0, delivered=delivered), None
    else:
        lines = bread_and_cake(absent)
        orders = pd.DataFrame({"item": "cake", "arrives": calendar(42), "order_units": delivered})
    found = fit(lines, items=GOODS.assign(shelf_life=[1, 5]), orders=orders).iloc[0]
    assert found.current_demand * found.demand_mon == pytest.approx(100, rel=0.1)
