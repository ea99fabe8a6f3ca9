"""The judge of linked plans accepts right answers, and notices wrong ones."""

import numpy as np
import pytest

from benchmarks import linked_sweep
from benchmarks.oracle.linked import best_total


@pytest.fixture(scope="module")
def solved():
    plan = linked_sweep.draw_plan(13, seed=100)
    with np.errstate(all="ignore"):
        return plan, linked_sweep.solve_plan(plan), best_total(plan.items, plan.rules)


def test_the_judge_and_the_plan_agree(solved):
    plan, results, best = solved
    assert linked_sweep.judge_results(plan, results, best) == ("", pytest.approx(best, rel=1e-6))
    assert 0 < (results.status == "optimal").sum() < len(results)


def test_the_judge_notices_each_kind_of_fault(solved):
    plan, results, best = solved

    def verdict(changed):
        return linked_sweep.judge_results(plan, changed, best)[0]

    assert verdict(results.assign(price=0.99 * results.price)) == "breaks a rule"
    assert verdict(results.assign(profit=1.001 * results.profit)) == "misstated"
    assert verdict(results.assign(status="unprofitable")) == "beaten"
    assert verdict(results.assign(status="failed")) == "failed"
