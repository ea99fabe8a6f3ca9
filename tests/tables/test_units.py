"""Units in headings, and renamed headings."""

import pandas as pd
import pytest

from formulations import InputError, Item
from runners import solve_table
from runners.io.tables.sources import read_options
from tests.read_back import read_items
from tests.table_samples import HEADER, ROWS, save


def read(tmp_path, columns, time_unit=None, rename=None, warn=print):
    """The paper's item, with these columns in place of its own."""
    path = save(tmp_path, [["sku", *columns], ["A", *columns.values()]])
    return read_items(path, read_options(rename, time_unit), Item.example().to_dict(), warn).iloc[0]


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        ("Shelf life (hours)", "shelf_life", 3.5), ("shelf_life [h]", "shelf_life", 3.5),
        ("Shelf life (in weeks)", "shelf_life", 588), ("t_d (Tage)", "fresh_time", 84),
        ("Max wait (min)", "max_wait", 84 / 1440), ("h ($/unit/yr)", "holding_cost", 84 / 365),
        ("h (€ p.a.)", "holding_cost", 84 / 365), ("theta (1/wk)", "decay_rate", 12),
        ("theta (week^-1)", "decay_rate", 12), ("theta (week⁻¹)", "decay_rate", 12),
        ("a (per 4 weeks)", "demand_scale", 3), ("a (weekly average)", "demand_scale", 12),
        ("a (last year)", "demand_scale", 84), ("c (week 12)", "unit_cost", 84),
        ("k (per weekly delivery)", "order_cost", 84), ("c (per box)", "unit_cost", 84),
        ("Holding cost (h)", "holding_cost", 84), ("Backlog cost (s)", "backlog_cost", 84),
        ("Max stock (units)", "max_stock", 84), ("Unit volume (m3)", "unit_volume", 84),
    ],
)  # fmt: skip
def test_a_column_is_brought_to_days(tmp_path, heading, name, value):
    assert read(tmp_path, {heading: 84}, "day")[name] == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("curve", "b"), [("linear", 4), ("quadratic", 0.4), ("exponential", 0.05), ("isoelastic", 1.5)]
)
def test_the_plan_is_the_same_in_any_unit_of_time(curve, b):
    item = Item.example().replace(demand_curve=curve, b=b, a=20_000, mu=0, max_cycle=0.5)
    daily = pd.DataFrame([item.to_dict()])
    rates = ["demand_scale", "price_sensitivity", "holding_cost", "backlog_cost", "decay_rate", "impatience"]
    rename = {name: f"{name} (per day)" for name in rates} | {
        name: f"{name} (days)" for name in ("fresh_time", "max_cycle")
    }
    (by_day,), (by_week,) = (
        solve_table(daily, rename=rename, time_unit=unit).itertuples() for unit in ("day", "weeks")
    )
    assert by_day.status == "optimal"
    assert (by_week.price, by_week.profit / 7, by_week.cycle_length * 7) == pytest.approx(
        (by_day.price, by_day.profit, by_day.cycle_length), rel=1e-6
    )


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Min order (cases)": 2, "Case size (units per case)": 12}, {"min_order": 24, "case_size": 12}),
        ({"Unit cost ($/case)": 30, "case_size": 12}, {"unit_cost": 2.5}),
        ({"a (cases/day)": 9, "c ($/case)": 30, "Max order (cases)": 5}, {"unit_cost": 30, "max_order": 5}),
        ({"c (per box)": 3, "Max stock (boxes)": 5}, {"max_stock": 5}),
        ({"c (per kg)": 3, "Max stock (units)": 5}, {"max_stock": 5}),
    ],
)
def test_cases_are_converted_unless_they_are_the_unit(tmp_path, columns, expected):
    assert read(tmp_path, columns)[list(expected)].to_dict() == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Max stock (EUR)": 5}, "'Max stock .EUR.' is in money"),
        ({"Max order ($)": 5}, "=max_spend"),
        ({"Max order (cases)": 5}, "'Max order .cases.' goes by the case.*add a column case_size"),
        (
            {"Max order (cases)": 5, "case_size": ""},
            "line 2: column 'Max order .cases.'.*case_size is needed",
        ),
        ({"Max stock (pallets)": 5, "case_size": 6}, "goes by the pallet"),
        ({"a (units/day)": 9, "c (per case)": 30}, "'c .per case.' goes by the case"),
        ({"c ($/kg)": 3, "Min order (tonnes)": 1}, "by the tonne, but 'c .*' by the kg"),
        ({"Max stock (days)": 5}, "goes by the day"),
        ({"Max spend (per week)": 5}, "goes by the week"),
        ({"Holding cost (% per year)": "20%"}, "is a percentage"),
        ({"c (cents)": 78, "k ($)": 5}, "'c .cents.' is in cents"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused_by_name(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, columns)


@pytest.mark.parametrize("units_first", [False, True])
def test_a_row_of_units_counts_as_the_headings(tmp_path, units_first):
    units = ["", "", "", "", "", "$", "$", "$/unit/week", "", "", "", "1/day", "-", "days"]
    path = save(tmp_path, [units, HEADER, *ROWS] if units_first else [HEADER, *ROWS, units])
    with pytest.raises(InputError, match=r"'h \(\$/unit/week\)' in weeks, 'theta \(1/day\)' in days"):
        read_items(path)
    assert read_items(path, read_options(time_unit="day")).holding_cost.tolist() == [1 / 7, 1.125 / 7]


def test_half_a_converted_demand_curve_gets_a_warning(tmp_path):
    warnings = []
    assert read(tmp_path, {"a (per week)": 700, "b": 4}, "day", warn=warnings.append).price_sensitivity == 4
    assert "'b' states no unit" in warnings[0]


def test_a_renamed_heading_keeps_its_unit_unless_it_is_given_another(tmp_path):
    columns = {"Weekly base": 700, "Life in hours": 36, "Keeps (days)": 12, "m": "tall"}
    rename = ["weekly BASE=a", "Life in hours=shelf_life", "Keeps=t_d (hours)", "m=height"]
    row = read(tmp_path, columns, "day", rename)
    assert (row.demand_scale, row.shelf_life, row.fresh_time, row.spoilage_cost) == (100, 1.5, 0.5, 23)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rename": ["Cots=c"]}, "no column 'Cots' to rename; is it 'Cost'"),
        ({"rename": ["Cost"]}, "Their heading=our_name"),
        ({"rename": ["Cost=c", "cost=k"]}, "renamed twice"),
        ({"rename": ["Cost=k"]}, "two columns for order_cost"),
        ({"time_unit": "furlong"}, "must be one of .*hour, day, week"),
    ],
)
def test_a_rename_or_a_unit_of_time_that_cannot_apply_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"Cost": 2, "k": 3}, **options)


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        *((heading, "current_demand", 37) for heading in (
            "Sales last 4 weeks", "28-day sales", "Sales (last 28 days)", "Units sold, past four weeks", "Sales L4W",
            "sales_28d", "4 wk sales", "Sales (4 weeks)", "Sales, 4 weeks to 1 March 2026", "Sales last 2 fortnights",
        )),
        ("Sales last week", "current_demand", 148), ("Sales week 12", "current_demand", 148),
        ("Avg daily sales last 4 weeks", "current_demand", 1036), ("Weekly sales (28 days)", "current_demand", 148),
        ("Sales per day, 28-day average", "current_demand", 1036), ("Weekly sales 2025", "current_demand", 148),
        ("Sales per 4 weeks", "current_demand", 37), ("28-day storage cost", "holding_cost", 37),
        ("Lead time last 4 weeks", "lead_time", 1036), ("Avg cost last 4 weeks", "unit_cost", 1036),
        ("Storage cost 2025", "holding_cost", 1036),
    ],
)  # fmt: skip
def test_a_total_over_a_span_is_brought_to_days(tmp_path, heading, name, value):
    assert read(tmp_path, {heading: 1036}, "day", {heading: name})[name] == pytest.approx(value)


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        *((heading, "current_demand") for heading in (
            "Avg sales last 4 weeks", "28-day average sales", "Sales YTD", "Sales March", "Sales 2025", "Q1 sales",
            "Sales this week", "Sales weeks 1-4", "Sales last 1.5 weeks",
        )),
        ("SD last 4 weeks", "demand_sd"), ("Shrink last 30 days", "decay_rate"),
    ],
)  # fmt: skip
def test_a_span_that_leaves_the_unit_open_is_refused_with_a_remedy_that_works(tmp_path, heading, name):
    with pytest.raises(InputError, match=f'stretch of time.*--rename "{heading}={name} .per day."'):
        read(tmp_path, {heading: 37}, "day", {heading: name})
    assert read(tmp_path, {heading: 37}, "day", {heading: f"{name} (per day)"})[name] == 37


def test_a_span_does_not_become_the_unit_of_the_other_columns(tmp_path):
    with pytest.raises(InputError, match="is a total for 4 weeks; give --time-unit"):
        read(
            tmp_path,
            {"Sales last 4 weeks": 1036, "shelf_life": 4},
            None,
            ["Sales last 4 weeks=current_demand"],
        )


def test_a_percentage_is_read_for_a_share_and_refused_for_anything_else(tmp_path):
    row = read(
        tmp_path, {"max_waste": "8%", "theta": "1.1 %", "demand_curve": "exponential", "b": "5%", "h": "0%"}
    )
    assert (row.max_waste, row.decay_rate, row.price_sensitivity, row.holding_cost) == (0.08, 0.011, 0.05, 0)
    for name in ("demand_sd", "holding_cost", "shelf_life", "elasticity", "price_sensitivity", "unit_volume"):
        with pytest.raises(InputError, match=f"line 2: {name}.* does not accept a percentage such as '25%'"):
            read(tmp_path, {name: "25%"})


@pytest.mark.parametrize(
    ("step", "ending", "meant"), [(0.1, 99, 0.99), (0.1, 9, 0.09), (1, 95, 0.95), (5, 99, 0.99)]
)
def test_an_ending_in_cents_is_refused(tmp_path, step, ending, meant):
    columns = {"price_step": step, "price_ending": ending, "max_price": 50}
    with pytest.raises(InputError, match=f"did you mean {meant}"):
        read(tmp_path, columns)
    with pytest.raises(InputError, match=f"did you mean {meant}"):
        Item.example().replace(**columns)


@pytest.mark.parametrize(("step", "ending"), [(0.1, 0.99), (100, 99), (10, 9), (10, 99), (1, 1)])
def test_an_ending_in_the_money_of_the_price_is_taken(step, ending):
    assert Item.example().replace(price_step=step, price_ending=ending).price_ending == ending


def test_a_negative_spoilage_cost_is_sent_to_salvage_value(tmp_path):
    with pytest.raises(InputError, match="give salvage_value 0.5"):
        read(tmp_path, {"spoilage_cost": -0.5})
    with pytest.raises(InputError, match="give salvage_value 0.5"):
        Item.example().replace(m=-0.5)
