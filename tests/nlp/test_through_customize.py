"""What misleads IPOPT in a plain Pyomo model does not mislead the engine in an edited one."""

import pyomo.environ as pyo
import pytest

from formulations import Item
from runners import solve


def test_crossed_bounds_are_infeasible():
    def edit(m):
        m.spare = pyo.Var(bounds=(5, 3))
        m.extra_cost.expr = m.spare

    assert solve(Item.example(), customize=edit).status == "infeasible"


def test_true_constant_equalities_leave_the_plain_answer():
    def edit(m):
        m.one = pyo.Var(initialize=1)
        m.one.fix()
        m.always = pyo.Constraint(range(4), rule=lambda m, power: m.one ** (power + 1) == 1)

    result = solve(Item.example(), customize=edit)
    assert (result.status, result.profit) == ("optimal", pytest.approx(643.9106900433, rel=1e-10))
