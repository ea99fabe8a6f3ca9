"""The engine's entry: building a problem, solving it, evaluating it, and refining its quadrature."""

import numpy as np
import pytest

from formulations import Item, Variation
from runners import solve
from runners.engine import messages
from runners.engine.compiled import settings_of
from runners.engine.problem import (
    Solution,
    build_item_problem,
    build_problem,
    refine_quadrature,
    solve_groups,
)
from runners.io.item_lists import columns_of
from runners.options import Options

EXAMPLE = Item.example()


def test_rows_are_grouped_by_model_and_keep_their_settings():
    items = [EXAMPLE, EXAMPLE.replace(demand_curve="exponential", b=0.05, mu=0), EXAMPLE.replace(k=300)]
    problem = build_problem(columns_of(items), Options(starts=5))
    assert [group.rows.tolist() for group in problem.groups] == [[0, 2], [1]]
    part = problem.groups[0][[1]].with_values(max_stock=np.array([40.0]))
    assert (part.rows.tolist(), settings_of(part.items).starts) == ([2], 5)


def test_a_given_policy_is_evaluated_and_is_no_optimum():
    (group,) = build_item_problem(EXAMPLE.replace(max_price=45)).groups
    given = group.solution_at(np.array([1]), np.array([[35, 1 - EXAMPLE.t_d, 0.5]]))
    assert given.evaluate(("cycle_length", "demand_rate")) == pytest.approx(
        {"cycle_length": 1.5, "demand_rate": 62}
    )
    optimum = given.nearest_optima()
    assert (given.unexplained()[0], optimum.unexplained()[0]) == (True, False)
    assert given.answers.profit[0] < optimum.answers.profit[0] == pytest.approx(643.9107)


@pytest.mark.parametrize(
    ("together", "passes"),
    [(False, [(1, [0, 1, 2]), (2, [1, 2]), (4, [2])]), (True, [(factor, [0, 1, 2]) for factor in (1, 2, 4)])],
)
def test_refuted_rows_are_solved_again_with_more_nodes(together, passes, monkeypatch):
    nodes_needed, seen = np.array([1, 2, 8]), []

    def step(groups):
        seen.extend((group.items.formulation.node_factor, group.rows.tolist()) for group in groups)
        return solve_groups(groups)

    monkeypatch.setattr(
        Solution,
        "inexact",
        lambda self: nodes_needed[self.problem.rows] > self.problem.items.formulation.node_factor,
    )
    problem = build_problem(columns_of([EXAMPLE] * 3))
    results = problem.tabulate(refine_quadrature(problem.groups, step, together))
    assert seen == passes
    assert results["status"].tolist() == ["optimal", "optimal", "failed"]
    assert results["message"][2] == messages.INEXACT


@pytest.mark.parametrize(("most", "evidence"), [(100, "proven"), (40, "searched")])
def test_a_variation_that_only_restricts_keeps_the_proof_where_it_has_room(most, evidence):
    class Shelf(Variation):
        only_restricts = True

        def constraints(self, m):
            return {"shelf_room": m.peak_stock <= most}

    result, limited = solve(EXAMPLE, variations=[Shelf]), solve(EXAMPLE, max_stock=most)
    assert (result.profit, result.shadow_shelf_room) == pytest.approx(
        (limited.profit, limited.shadow_max_stock)
    )
    assert result.evidence == evidence
