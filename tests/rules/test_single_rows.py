"""A rule that holds for each row alone gives what the same limit gives."""

import pandas as pd
import pytest

from formulations import InputError, Item
from runners import solve, solve_table

EXAMPLE = Item.example()


def table(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame([EXAMPLE.to_dict()] * size).assign(**columns)


def test_a_rule_agrees_with_the_limit_and_a_slack_one_keeps_the_proof():
    results = solve_table(table(shelf=[40, 1e6, None, "wide"]), rules=["fits: peak_stock <= shelf"])
    limited = solve(EXAMPLE, max_stock=40)
    assert results.status.tolist() == ["optimal", "optimal", "optimal", "invalid"]
    assert results.profit[:3].tolist() == pytest.approx([limited.profit, 643.91074, 643.91074], rel=1e-7)
    assert results.shadow_fits[:2].tolist() == pytest.approx([limited.shadow_max_stock, 0], rel=1e-5)
    assert results.use_fits[:2].tolist() == pytest.approx([40, solve(EXAMPLE).peak_stock])
    assert results.limit_fits[:2].tolist() == [40, 1e6]
    assert (results.binding[0], results.evidence[1]) == ("fits", "proven")
    assert "does not hold, as shelf is empty" in results.message[2]
    assert "shelf must be a number" in results.message[3]


def test_the_shadow_price_is_the_slope_as_the_right_side_is_raised():
    def solved(bound):
        return solve_table(
            table(zone=["a", "b"]), rules={"rule": f"{bound} >= peak_stock", "where": "zone = 'b'"}
        )

    results = solved(40)
    # Raising the right side by one is the same as lowering the left.
    assert results.shadow_rule_1[1] == pytest.approx(
        (solved(39.99).profit[1] - solved(40.01).profit[1]) / 0.02, rel=1e-4
    )
    assert results.profit[0] == pytest.approx(643.91074)


def test_a_rule_may_name_a_part_that_only_some_rows_have():
    results = solve_table(table(promotion_cost=[1500, None]), rules=["spend: promotion_lift <= 0.05"])
    assert (results.promotion_lift[0], results.binding[0]) == (pytest.approx(0.05), "spend")
    assert results.status[1] == "invalid" and "this row's model lacks" in results.message[1]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("prise <= 30", "column 1: nothing is called prise; the nearest name is price"),
        ("unit_cost <= 30", "no decision changes this"),
        ({"rule": "price <= 30", "where": "zone == 'c'"}, "picks no row"),
    ],
)
def test_a_fault_stops_the_run(rule, message):
    with pytest.raises(InputError, match=message):
        solve_table(table(zone=["a", "b"]), rules=[rule])
