"""Dates in their usual spellings."""

from datetime import date

import pytest

from formulations import InputError
from runners.shop.fitting.dates import NO_HOUR, hour_of, read_dates, split_time


def read(*cells, order=None):
    return read_dates([split_time(cell)[0] for cell in cells], order, "sales.csv")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-25", "2024/3/25", "25.03.2024", "3/25/2024", "20240325", 20240325, "25032024", "25-Mar-2024",
        "March 25th, 2024", "Mon, 25 Mar 2024", "25. März 2024", "lundi 25 mars 2024", "2024年3月25日",
        "2024-W13", "KW 13/2024", 45376, "45376,5", 1711368000, 1711368000000, date(2024, 3, 25),
        "2024-03-25T23:30:00-05:00", "3/25/2024 2:05 PM", "20240325T140500Z",
    ],
)  # fmt: skip
def test_spellings(cell):
    assert read(cell) == [date(2024, 3, 25)]


@pytest.mark.parametrize("cell", ["", "soon", "2024-02-30", "25 March", "17", "9" * 400])
def test_no_date(cell):
    assert read(cell) == [None]


def test_one_date_settles_the_order_of_all():
    assert read("01/02/2024", "13/02/2024")[0] == date(2024, 2, 1)
    assert read("01/02/24", "01/13/24")[0] == date(2024, 1, 2)


def test_an_ambiguous_order_stops_the_run_until_it_is_given():
    with pytest.raises(InputError, match="1 February 2024 or 2 January 2024; give --date-order dmy or"):
        read("01/02/2024", "02/02/2024")
    assert read("01/02/2024", "02/02/2024", order="mdy") == [date(2024, 1, 2), date(2024, 2, 2)]


def test_two_orders_in_one_file_stop_the_run():
    with pytest.raises(InputError, match="two orders"):
        read("13/01/2024", "14/01/2024", "15/01/2024", "01/16/2024", "01/17/2024")


@pytest.mark.parametrize(
    ("cell", "hour"), [(14, 14), ("14:35", 14), ("2 pm", 14), ("12:10 AM", 0), (0.5, 12), ("late", NO_HOUR)]
)
def test_hours(cell, hour):
    assert hour_of(cell) == hour
