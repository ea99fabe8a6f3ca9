"""Rules are read as people type them, and are bound to the right rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from formulations.schema import schema_for
from runners.io.rule_files import read_rules
from runners.io.tables.cells import ReadOptions
from runners.rules.columns import ItemColumns, RowFilter, paper_parts
from runners.rules.linking import bind

NAN = float("nan")
CELLS = {
    "store": ["north", "North ", "south", "south"],
    "tier": ["plain", "organic", "plain", "organic"],
    "room_size": [100.0, NAN, 50.0, 50.0],
    "CO2 (kg)": [1.0, 2.0, 3.0, 4.0],
    "yield": [0.1, 0.2, 0.3, "n/a"],
    "code": [12.0, "A7", "0012", NAN],
    "fresh": ["yes", "No", NAN, "TRUE"],
    "revenue": [5.0, 5.0, 5.0, 5.0],
}
COLUMNS = ItemColumns(CELLS, {"unit_cost": np.array([1.0, 2, 3, 4])}, schema_for())
PARTS = {"price": np.array([10.0, 20, 30, 50]), "peak_stock": np.array([1.0, 2, 3, 4])}


def read(source, warn=pytest.fail):
    return read_rules(source, ReadOptions(), warn)


def bound(rule, warn=pytest.fail, **cells):
    return bind(read({"rule": rule, **cells}), COLUMNS, paper_parts(), warn)


def totals(requirement):
    def value_of(name):
        return PARTS[name] if name in PARTS else COLUMNS.numbers(name)

    return [np.broadcast_to(each.term.formula(value_of), 4)[each.rows].sum() for each in requirement.totals]


def sides(rule, **cells):
    return [each.sides(totals(each)) for each in bound(rule, **cells).requirements]


@pytest.mark.parametrize(
    "typed",
    [
        "sum(2*price)≤300 ",
        "SUM(2 × price) =< 3e2",
        "\u00a0sum(2 * price) <= 30000%\n",
        "cap: sum(2·price) ⩽ 300",
    ],
)
def test_a_rule_is_read_as_people_type_it(typed):
    assert read(typed)[0].tree == read("sum(2 * price) <= 300")[0].tree


@pytest.mark.parametrize(
    ("rule", "cells", "expected"),
    [
        ("sum(unit_volume * peak_stock) <= room_size", {"per": "store"}, [(3, 100), (7, 50)]),
        ("sum(`CO2 (kg)` * Price) = 7", {}, [(340, 7)]),
        ("sum(c * peak_stock) < 7", {"where": "tier = ‘Plain’"}, [(10, 7)]),
        ("mean(price) >= mean(price, peak_stock)", {}, [(27.5, 34)]),
        ("sum(price[tier == 'plain']) <= sum(1)", {}, [(40, 4)]),
        ("sum(yield * price) <= 2^3", {"where": "unit_cost <= 2"}, [(5, 8)]),
        ("price[tier == 'organic'] >= 1.5 * price[tier == 'plain']", {"per": "store"}, [(20, 15), (50, 45)]),
        ("price[tier == 'organic'] >= price[tier == 'plain']", {}, [(20, 10), (20, 30), (50, 10), (50, 30)]),
        ("price[tier == 'plain'] >= 2 * unit_cost[tier == 'plain']", {}, [(10, 2), (30, 6)]),
        ("price[tier == 'plain'] <= 2 * price[tier == 'plain']", {}, [(10, 60), (30, 20)]),
        ("price <= 2 * mean(price)", {"per": "store"}, [(10, 30), (20, 30), (30, 80), (50, 80)]),
        ("1 <= sqrt(sum(peak_stock) - 1) <= 5", {}, [(1, 3), (3, 5)]),
        ("sum(price) <= `revenue`", {"per": "store, tier"}, [(10, 5), (20, 5), (30, 5), (50, 5)]),
    ],
)
def test_each_constraint_reads_the_right_rows(rule, cells, expected):
    np.testing.assert_allclose(sides(rule, **cells), expected)


@pytest.mark.parametrize(
    ("rule", "is_linear"),
    [
        ("7 * sum(price) - 3 <= sum(peak_stock) / 2", True),
        ("100 * mean(price, peak_stock) >= 97", True),
        ("0.9 <= sum(price) / sum(peak_stock) + 1", True),
        ("price[tier == 'organic'] >= -1.2 * price[tier == 'plain']", True),
        ("mean(price) <= mean(price, peak_stock)", False),
        ("sum(price) * sum(peak_stock) <= 5", False),
        ("log(sum(price)) <= 5", False),
    ],
)
def test_a_linear_form_equals_its_rule(rule, is_linear):
    requirement = pickle.loads(pickle.dumps(bound(rule))).requirements[0]
    assert (requirement.linear is not None) == is_linear
    if is_linear:
        values, (weights, constant, divisor) = totals(requirement), requirement.linear
        left, right = requirement.sides(values)
        assert (weights @ values + constant) / (1 if divisor is None else values[divisor]) == pytest.approx(
            left - right
        )


def test_same_is_bound_to_each_group():
    groups = {each.group: each.rows.tolist() for each in bound("same(price)", per="store").samenesses}
    assert groups == {"store north": [0, 1], "store south": [2, 3]}


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("store == 'NORTH'", [0, 1]),
        ("store <> 'north' & tier in ('plain', 'x')", [2]),
        ("not fresh", [1, 2]),
        ("fresh == True OR 2 < c <= 3", [0, 2, 3]),
        ("code == 12", [0, 2]),
        ("code == '0012'", [2]),
        ("code != ''", [0, 1, 2]),
        ("code not in ['A7', 12]", [3]),
        ("`CO2 (kg)` * 0.1 == 0.3", [2]),
    ],
)
def test_where_picks_rows(where, rows):
    assert np.flatnonzero(RowFilter.parse(where, "here").picks(COLUMNS)).tolist() == rows


@pytest.mark.parametrize(
    ("rule", "cells", "message"),
    [
        (
            "sum(peek_stock) <= 5",
            {},
            "rule 1, column 5: nothing is called peek_stock; the nearest name is peak_stock",
        ),
        ("sum(price) ≤ room_sise", {}, "column 14: .* the nearest name is room_size"),
        ("sum(price) <= 5", {"per": "store teir"}, "per, column 7: .* nearest name is tier"),
        ("sum(price) <= 5", {"where": "store == 'west'"}, "picks no row"),
        ("sum(price) <= 5", {"where": "store == north"}, "write 'north' in quotes"),
        ("sum(price) <= 5", {"where": "yield > 0"}, "yield must be a number, but row 4 has 'n/a'"),
        ("price[tier == 'x'] <= 5", {}, "picks no row"),
        (
            "sum(price) <= room_size",
            {},
            "must not vary within the table, but it is 100 on row 1 and 50 on row 3",
        ),
        ("sum(room_size * price) <= 5", {}, "room_size must be a number, but row 2 has ''"),
        ("sum(price) <= 3,200", {}, "a comma cannot stand here"),
        ("mean(price * 1,2) <= 3", {}, "decimal with a point"),
        ("sum(price) <= 3 200", {}, "number without spaces"),
        ("sum(price) <= $5", {}, "column 15: the character"),
        ("sum(price <= 5", {}, "column 4: this bracket has no partner"),
        ("sum(price)", {}, "compares two sides"),
        ("sum(price) != 5", {}, "compares two sides"),
        ("sun(price) <= 5", {}, "nearest name is sum"),
        ("max(price) <= 5", {}, "for each row"),
        ("sum(price / sum(price)) <= 5", {}, "cannot stand within sum"),
        ("sum(price[fresh] + peak_stock) <= 5", {}, "unclear which rows"),
        ("same(unit_cost)", {}, "must name a part"),
        ("sum(price) <= 9 ** 9 ** 9", {}, "not a finite number"),
        ("sum(price) <= 1 / 0", {}, "not a finite number"),
        ("__import__('os').system('true') <= 1", {}, "cannot be read"),
        ("price + " * 300 + "1 <= 5", {}, "at most 2,000"),
        ("(" * 300 + "price" + ")" * 300 + " <= 5", {}, "nested more than 100"),
        ("-" * 1900 + "price <= 5", {}, "nested more than 100"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_is_named(rule, cells, message):
    with pytest.raises(InputError, match=message):
        bound(rule, **cells)


def test_any_text_gives_rules_or_an_input_error():
    pieces = [
        *"()[],+-*/=<>'`% ",
        "**",
        "sum(",
        "mean(",
        "same(",
        "price",
        "tier",
        "c",
        "2",
        " and ",
        " not ",
        " in ",
    ]
    random, parsed = np.random.default_rng(0), 0
    for _ in range(4000):
        text = "".join(random.choice(pieces, random.integers(1, 6)))
        for rule in (text, f"sum({text}) <= 1", f"price[{text}] <= 1"):
            try:
                parsed += bool(bound(rule, warn=lambda _: None))
            except InputError:
                continue
    assert parsed > 50


@pytest.mark.parametrize(
    ("rule", "cells", "warning"),
    [
        ("sum(revenue) <= 5", {}, "write `revenue` in backticks"),
        ("sum(price) <= 5", {"per": "code"}, "leaves out 1 row with an empty code"),
        (
            "sum(price) <= room_size",
            {"per": "store tier"},
            "does not hold in 1 group, such as store North, tier organic",
        ),
    ],
)
def test_what_a_rule_passes_over_is_named(rule, cells, warning):
    warnings = []
    bound(rule, warnings.append, **cells)
    assert len(warnings) == 1 and warning in warnings[0]


def test_a_file_a_frame_and_texts_give_the_same_rules(tmp_path):
    path = tmp_path / "rules.csv"
    path.write_text(
        "Our rules\nName,  per,   where,          rule\n"
        "one price, store, tier == 'plain', same(price)\n\n"
        ',      ,      ,               "mean(fill_rate, demand_rate) >= 0.97"\n'
    )
    cells = [
        {"name": "one price", "per": "store", "where": "tier == 'plain'", "rule": "same(price)"},
        {"rule": "mean(fill_rate, demand_rate) >= 0.97"},
    ]
    found = [read(source) for source in (path, str(path), pd.DataFrame(cells), [cells[0], cells[1]["rule"]])]
    assert found[0][1].place.endswith("rules.csv, line 5")
    assert {tuple((each.name, each.per, each.tree) for each in rules) for rules in found} == {
        (("one_price", "store", found[0][0].tree), ("rule_2", "", found[0][1].tree))
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,rule\na,price <= 5\nA,price <= 6\n", "line 3: the name A is taken"),
        ("name,rule\nmax_stock,price <= 5\n", "name of a limit"),
        ("name,were,rule\na,fresh,price <= 5\n", "if it means where"),
        ("name,group by,rule\na,store,same(price)\n", "if it means per"),
        ("name,rules\na,price <= 5\n", "is it 'rules'"),
        ("name,rule\na,mean(price, peak_stock) <= 5\n", "put quotes around"),
        ("name,rule\na,\n", "line 2 has no rule"),
        ("name,rule\n", "no rows"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    (tmp_path / "rules.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "rules.csv")
