"""Synthetic exports in the shapes that tills give them. Each is read rightly, with the flags that `fit` offers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import fit
from tests.fitting.samples import as_offered, calendar, sales, shop

HISTORIES = Path(__file__).parent / "histories"
#: By item: today's price, and the demand in a day.
RIGHT = {
    "saturday_stall": {"Fresh noodles": (8, 60 / 7)},
    "closed_sunday": {"milk": (1.5, 51)},
    "line_total_as_price": {"Lentil soup": (4.5, 5)},
    "rounded_ids": {"Carrot cake": (3.9, 4), "Flat white": (3.2, 30), "Orange juice": (2.5, 9)},
    "sizes_under_one_name": {"Olives, Large tub": (9, 3.8), "Olives, Small tub": (4, 11.8)},
    "dates_as_headings": {"210": (2.5, 5), "305": (5, 2)},
    "voided_lines": {"Fish pie": (12, 4)},
    "order_export": {"SD1": (6, 2), "HN1": (9, 1)},
    "table_prefixed_headings": {"Brioche": (3.5, 7)},
    "last_sale_stickered": {"duck": (9.99, 1.9)},
    "stickers_daily": {"chicken": (5, 20)},
    "stickers_lines": {"chicken": (5, 20)},
}


@pytest.mark.parametrize("name", RIGHT)
def test_an_export(name):
    found, said = as_offered(HISTORIES / f"{name}.csv")
    assert not said and list(found["item"]) == list(RIGHT[name]) and set(found.fit_status) == {"price_kept"}
    prices, demands = zip(*RIGHT[name].values(), strict=True)
    assert tuple(found.current_price) == prices
    assert tuple(found.current_demand) == pytest.approx(demands, rel=0.03)


def test_only_a_dated_fit_states_its_unit_of_time():
    assert list(fit(HISTORIES / "base_history.csv").time_unit) == ["day", "day"]
    assert fit(HISTORIES / "promo_sd.csv").time_unit[0] == "day"
    assert "time_unit" not in fit(sales().drop(columns="date"))


def receipts():
    """Four weeks of a line per sale: 6 buns a day at 1.25, and 3 pies at 4."""
    lines = [
        (day + pd.Timedelta(hours=hour), item, units, price)
        for day in calendar(28)
        for hour, item, units, price in zip(
            range(9, 14), ["Bun", "Pie", "Bun", "Pie", "Bun"], [1, 2, 3, 1, 2], [1.25, 4] * 3, strict=False
        )
    ]
    return pd.DataFrame(lines, columns=["date", "item", "units", "price"])


TILL = receipts()
TOTAL = TILL.units * TILL.price
SLIPS = TILL[::4].assign(units=5)
SAME = {
    "a total headed price": TILL.assign(price=TOTAL),
    "that beside revenue": TILL.assign(price=TOTAL, revenue=TOTAL),
    "a total and a price": TILL.drop(columns="price").assign(
        **{"Price sum": TOTAL, "Price of one": TILL.price}
    ),
    "a price headed amount": TILL.rename(columns={"price": "Amount"}),
    "a price headed revenue": TILL.rename(columns={"price": "revenue"}),
    "takings headed sales": TILL.drop(columns="units").assign(Sales=TOTAL),
    "words under a likely heading": TILL.rename(columns={"price": "Selling price"}).assign(Pricelist="A"),
    "refunds before sales": TILL.rename(columns={"units": "Quantity sold"}).assign(QtyRefund=[1] + [0] * 139),
    "receipts headed name": TILL.rename(columns={"item": "Line name"}).assign(Name=np.arange(140) // 5),
    "a sparse date": TILL.assign(Paid=TILL.date, date=TILL.date.where(TILL.index % 5 == 0)),
    "rounded codes": TILL.assign(Product=TILL["item"], item="4,00638E+12"),
    "codes beyond a float's digits": TILL.assign(Product=TILL["item"], item=7.00000000000001e17),
    "one code for all": TILL.assign(Description=TILL["item"], item=""),
    "a column of voids": pd.concat([TILL.assign(Voided="N"), SLIPS.assign(Voided="Y")]),
    "a status": pd.concat([TILL.assign(State="Paid"), SLIPS.assign(State="Cancelled")]),
    "only the reversal marked": pd.concat([TILL, SLIPS, SLIPS.assign(units=-5, void=True)]),
    "both lines marked": pd.concat([TILL, TILL.assign(void=1), TILL.assign(units=-TILL.units, void=1)]),
    "departments": pd.concat([pd.DataFrame({"item": ["BAKERY", "HOT FOOD"] * 9}), TILL]),
}


@pytest.mark.parametrize("shape", SAME)
def test_the_same_sales_in_another_shape(shape):
    found, _ = as_offered(SAME[shape].reset_index(drop=True))
    assert found[["item", "current_price", "current_demand"]].values.tolist() == [
        ["Bun", 1.25, 6],
        ["Pie", 4, 3],
    ]


@pytest.mark.parametrize(
    ("shape", "warning"),
    [
        ("a total headed price", "'price' grows with the quantity"),
        ("a price headed revenue", "'revenue' does not grow"),
        ("departments", "no figures: row 0 and 17 more"),
    ],
)
def test_a_column_or_row_that_is_read_against_its_heading_is_named(shape, warning):
    assert warning in as_offered(SAME[shape].reset_index(drop=True))[1]


def test_a_cost_for_the_whole_line_is_divided():
    found, said = as_offered(TILL.assign(COGS=0.4 * TOTAL))
    assert list(found.unit_cost) == [0.5, 1.6] and "'COGS' grows with the quantity" in said


@pytest.mark.parametrize("banner", ["%d.%m.%Y,,", '"%A, %B %d, %Y",,', "Date: %Y-%m-%d", ",%d %b %Y,"])
def test_dates_on_rows_of_their_own(banner, tmp_path):
    days = TILL.drop(columns="date").groupby(TILL.date.dt.normalize())
    body = "".join(f"{day:{banner}}\n{lines.to_csv(header=False, index=False)}" for day, lines in days)
    (tmp_path / "report.csv").write_text(f"item,units,price\n{body}")
    pd.testing.assert_frame_equal(fit(tmp_path / "report.csv"), fit(TILL))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (TILL.assign(item="4.00638E+12"), "rounded the codes of items, as in '4.00638E.12'"),
        (TILL.assign(date=TILL.date.where(TILL.index % 5 == 0)), "row 1: the date is empty"),
        (TILL.assign(void="yes"), "all are voided"),
    ],
)
def test_what_cannot_be_read_is_named(lines, cause):
    with pytest.raises(InputError, match=cause):
        fit(lines)


@pytest.mark.parametrize(("large", "small"), [(4, 12), (9, 9), (1, 1.5)])
def test_sizes_under_one_name_give_no_elasticity(large, small):
    sizes = shop(
        large=sales(demand=large, elasticity=0, price=9.0), small=sales(demand=small, price=2.0, seed=1)
    )
    sizes = sizes[sizes.units > 0].rename(columns={"item": "Size"}).assign(item="Olives")
    (row,) = fit(sizes.drop(columns="Size")).itertuples()
    assert row.fit_status == "price_kept" and "several products" in row.fit_message
    assert row.current_price == pytest.approx((9 * large + 2 * small) / (large + small), rel=0.2)
    assert list(as_offered(sizes)[0].current_price) == [9, 2]


def test_cashiers_and_receipts_are_no_variants():
    rng = np.random.default_rng(0)
    lines = TILL.assign(Cashier=rng.choice(["A", "B"], 140), Receipt=[f"R{at}" for at in range(140)])
    lines.loc[::7, "price"] /= 2
    found, said = as_offered(lines)
    assert list(found["item"]) == ["Bun", "Pie"] and not said


@pytest.mark.parametrize("total", ["revenue", "price"])
def test_a_receipts_own_row_is_not_an_item(total):
    rename = {"Total": total, "Quantity": "units", "Details": "item"}
    found, said = as_offered(HISTORIES / "receipt_and_lines.csv", rename=rename)
    assert found[["item", "current_demand"]].values.tolist() == [["Milk", 3], ["Bread", 2]]
    assert "'Sale' in the column 'Line Type'" in said


def test_payments_that_add_up_the_lines_are_left_out_too():
    payments = TOTAL.groupby(TILL.date.dt.normalize()).sum().rename("revenue").reset_index()
    lines = pd.concat([TILL.assign(revenue=TOTAL, Kind="line"), payments.assign(item="Card", Kind="payment")])
    assert list(as_offered(lines.reset_index(drop=True))[0]["item"]) == ["Bun", "Pie"]


@pytest.mark.parametrize("heading", ["Beschreibung", "Vara"])
def test_a_receipts_number_is_no_promotion_and_names_are_found_under_any_heading(heading):
    lines = pd.read_csv(HISTORIES / "transaktion_as_promotion.csv").rename(columns={"Beschreibung": heading})
    found, said = as_offered(lines)
    assert found[["item", "current_demand"]].values.tolist() == [["Brezel", 5], ["Strudel", 1]] and not said


def test_a_date_on_each_receipts_first_line_alone_gets_its_remedy():
    with pytest.raises(InputError, match="line 3: the date is empty.*fill the column down"):
        fit(HISTORIES / "date_on_first_line.csv")
