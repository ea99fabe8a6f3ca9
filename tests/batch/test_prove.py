"""`batch --prove`."""

from pathlib import Path

import pandas as pd
import pytest

from formulations import Item
from runners import solve_table
from tests.table_samples import parse_csv

pytest.importorskip("maingopy")


def test_only_an_optimum_without_a_proof_gets_a_global_gap(batch):
    _, messages = batch("--example", "--vary", "max_cycle=1,2,3,4,5", "--prove", "-o", "plan.csv")
    limited, *free = parse_csv(Path("plan.csv").read_text())
    assert limited["optimality_gap"] == "" and 0 <= float(limited["global_gap"]) <= 1e-4
    assert [row["global_gap"] for row in free] == [""] * 4 and "global solver: 1 bounded" in messages
    again = batch("plan.csv")[0][0]
    assert again["input_global_gap"] == limited["global_gap"] and "global_gap" not in again


def test_a_frame_is_proven_row_by_row():
    items = pd.DataFrame([Item.example().to_dict()] * 6).assign(max_cycle=[5, 4, 3, 2, -1, 1])
    results = solve_table(items, prove=True)
    assert (results.global_gap <= 1e-4).tolist() == [False] * 5 + [True]
    pd.testing.assert_series_equal(results.profit, solve_table(items).profit)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prove", "--shared-space", 40], "--prove cannot be used with a shared limit"),
        (["--prove-seconds", 5], "no effect without --prove"),
        (["--prove", "--prove-seconds", 0], "time limit"),
    ],
)
def test_a_proof_that_cannot_be_had_is_refused(batch, flags, message):
    assert message in batch("--example", *flags, status=2)[1]
