"""The judge is itself judged: by answers that were computed elsewhere, and by results spoiled on purpose."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import oracle, phases
from benchmarks.oracle.phases_search import best_with_phases
from benchmarks.sweep_variations import verdict

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "variations.csv", index_col="case")


def test_the_profit_of_every_reference_policy():
    r = REFERENCE.filter(like="expected_").rename(columns=lambda name: name.removeprefix("expected_"))
    policy = (
        r.price,
        r.stockout_time,
        r.cycle_length - r.stockout_time,
        r.promotion_lift,
        r.preservation_spend,
    )
    with np.errstate(all="ignore"):
        terms = oracle.cycle(oracle.as_arrays(REFERENCE), *policy)
    np.testing.assert_allclose(terms["profit"], r.profit, rtol=1e-8)
    np.testing.assert_allclose(terms["order"], r.order_quantity, rtol=1e-8)


@pytest.mark.parametrize("case", ["preservation_1", "three_8", "limited_4", "limited_5", "all_2"])
def test_the_search_finds_the_reference_profit(case):
    assert oracle.best_policy(REFERENCE.loc[case]).profit == pytest.approx(
        REFERENCE.expected_profit[case], rel=1e-8
    )


@pytest.mark.parametrize(
    ("item_changes", "result_changes", "expected"),
    [
        ({}, {}, ""),
        ({}, {"profit": 1096.71}, "misstated"),
        ({}, {"order_quantity": 63.4}, "misstated"),
        ({"max_order": 63.48}, {}, "breaks a limit"),
        ({"case_size": 10}, {}, "breaks a limit"),
        ({"best_profit": 1096.71}, {}, "beaten"),
        ({}, {"status": "unprofitable"}, "pays"),
        ({}, {"status": "infeasible"}, "feasible"),
        ({}, {"status": "unbounded"}, "has an optimum"),
    ],
)
def test_a_wrong_result_gets_its_verdict(item_changes, result_changes, expected):
    row = REFERENCE.loc["limited_2"].to_dict()
    best = {f"best_{name}": value for name, value in oracle.best_policy(pd.Series(row))._asdict().items()}
    result = {name.removeprefix("expected_"): value for name, value in row.items() if "expected_" in name}
    assert verdict(pd.Series(row | best | item_changes), pd.Series(result | result_changes)) == expected


PHASES = pd.read_csv(Path(__file__).parents[1] / "reference" / "phases.csv", index_col="case")


@pytest.mark.parametrize("case", ["production_1", "three_1", "three_7"])
def test_the_search_with_phases_finds_the_reference_profit(case):
    assert best_with_phases(PHASES.loc[case]).profit == pytest.approx(PHASES.expected_profit[case], rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ""),
        ({"price_2": 47.5}, "misstated"),
        ({"own_capacity": 22}, "breaks a limit"),
        ({"min_price": 47}, "breaks a limit"),
        ({"best_profit": 1470.07}, phases.LESSER),
        ({"status": "unbounded"}, "has an optimum"),
    ],
)
def test_a_wrong_result_with_phases_gets_its_verdict(changes, expected):
    row = {name.removeprefix("expected_"): value for name, value in PHASES.loc["three_1"].items()}
    row = pd.Series(row | {"best_profit": row["profit"], "best_may_be_unbounded": False} | changes)
    assert phases.verdict(row, row) == expected
