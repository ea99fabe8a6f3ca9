"""Whatever a user's function or variation does to the model takes effect, is refused briefly, or is noted."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct
from pyomo.network import Arc, Port

from formulations import Decision, Input, InputError, Item, Variation, build_model, kink
from formulations.columns import Items
from formulations.formulation import OwnObjective
from runners import equations, export, solve
from runners.cli.variation_files import load_customize
from runners.nlp.compile.edits import customize_row

EXAMPLE = Item.example()
PLAIN_PROFIT = 643.9107
SIMPLE = EXAMPLE.replace(noise_mean=0, spoilage_cost=3)


def doing(source):
    """Return a customize function with this body."""
    namespace = dict(globals())
    exec("def edit(m):\n    " + source.replace("\n", "\n    "), namespace)
    return namespace["edit"]


def variation(**members):
    return type("Own", (Variation,), members)


def compiled(source):
    return customize_row(Items.from_item(EXAMPLE).formulation, NUMBERS, doing(source), {"h": 1})


NUMBERS = {name: float(column[0]) for name, column in Items.from_item(EXAMPLE).values.items()}
USED_IN_SOURCES = math, PiecewiseLinearFunction, Disjunct, Arc, Port

REFUSED = {
    "return m.order_quantity <= 70": "what it returns is not used",
    "return [m.price <= 30, m.price >= 25]": "what it returns is not used",
    "return m.profit.expr - m.peak_stock": "what it returns is not used",
    "return pyo.Constraint(expr=m.price <= 30)": "what it returns is not used",
    "yield m.price <= 30": "what it returns is not used",
    "m.max_stock = 40": r"Constraint\(expr=model.peak_stock",
    "m.price_step = 0.5": "give it as an input",
    "m.service = m.fill_rate >= 0.9": r"model.service = pyo.Constraint",
    "m.rules = []\nm.rules.append(m.price <= 30)": "ConstraintList",
    "m.rules = {'cap': pyo.Constraint(expr=m.price <= 30)}": "ConstraintList",
    "m.service = pyo.Expression(expr=m.fill_rate >= 0.9)": "a relation",
    "m.waste_share.ub = 0.01": r"Constraint\(expr=model.waste_share",
    "m.b = pyo.Block()\nm.b.cap = m.price <= 30": "model.b.cap = pyo.Constraint",
    "m.own = pyo.Expression(expr=2 * m.price)\nm.own.ub = 60": "own.ub",
    "m.price.max = 30": "price.max",
    "m.peak_stock.setub(40)": "peak_stock is not a variable",
    "m.a, m.b = Port(initialize={'p': m.price}), Port(initialize={'p': m.cycle_length})\n"
    "m.arc = Arc(source=m.a, destination=m.b)": "Pyomo's Arc",
    "m.d = Disjunct()\nm.d.c = pyo.Constraint(expr=m.price <= 30)": "Pyomo's Disjunct",
    "m.f = PiecewiseLinearFunction(points=[20, 35, 50], function=abs)\nm.extra_cost += m.f(m.price)": "pyo.Piecewise",
    "m.extra_cost += 2 * max(0, m.peak_stock - 40)": "line 2: .*Expr_if",
    "m.c = pyo.Constraint(expr=10 <= m.order_quantity <= 70)": "pyo.inequality",
    "m.extra_cost += math.exp(m.cycle_length)": "pyo.exp",
    "m.extra_cost += pyo.ceil(m.peak_stock / 10)": "integer variable",
    "m.stockout_within_cycle.set_value(m.stockout_time <= m.cycle_length / 2)": "stockout_within_cycle",
    "m.del_component('fill_rate')\nm.fill_rate = pyo.Constraint(expr=m.price <= 30)": "another name",
    "m.profit.deactivate()": "0 active objectives",
    "m.waste = pyo.Objective(expr=m.waste_share)": "2 active objectives",
    "m.profit.sense = pyo.minimize": "minimises profit",
    "m.scenario = 3": "chose the formulas",
    "m.holding_cost = 'high'": "must be a finite number",
    "if m.scenario == 1:\n    m.profit.deactivate()\n    m.o = pyo.Objective(expr=m.price)": "the same objective",
}


@pytest.mark.parametrize("source", REFUSED)
def test_an_edit_that_would_be_lost_is_refused_briefly(source):
    with pytest.raises(InputError, match=REFUSED[source]) as refusal:
        compiled(source)
    assert len(str(refusal.value)) < 240


NOTED = {
    "m.price = 30": "model.price.fix",
    "m.holding_costs = 2": "the model has holding_cost",
    "m.credit_period = 0.2": "give it as an input",
    "m.fill_rate = 0.9": "add a Constraint",
    "m.theta = 0.2": "the model has decay_rate",
    "m.fee = 3 * m.peak_stock": "nothing uses the formula",
    "m.row['h'] = 2": "set model.holding_cost",
    "m.max_stock = pyo.Param(initialize=40)": "sets no limit",
    "m.holding.expr = 0.5 * m.stock_time / m.cycle_length": "reads holding_cost",
}


@pytest.mark.parametrize("source", NOTED)
def test_an_edit_that_may_be_in_vain_is_noted(source):
    result = solve(EXAMPLE, customize=doing(source))
    assert result.status == "optimal" and NOTED[source] in result.message


FOLLOWED = {
    "earned = m.profit.expr\nm.del_component(m.profit)\n"
    "m.profit = pyo.Objective(expr=earned - 1000 * m.waste_share, sense=pyo.maximize)": 621.1010,
    "old = m.profit\nm.del_component(old)\n"
    "m.profit = pyo.Objective(expr=old - 1000 * m.waste_share, sense=pyo.maximize)": 621.1010,
    "m.window = pyo.Constraint(expr=pyo.inequality(10 * m.cycle_length, m.order_quantity, 70))": 628.4083,
    "m.window = pyo.Constraint(expr=pyo.inequality(0, 140 - m.order_quantity, 70 + m.order_quantity))\n"
    "m.more = pyo.Constraint(expr=pyo.inequality(-m.price, m.order_quantity, 70 + 0 * m.price))": 628.4083,
    "m.rule = m.order_quantity <= 70\nm.cap = pyo.Constraint(expr=m.rule)\nreturn m.cap": 628.4083,
    "m.max_stock = 40\nm.cap = pyo.Constraint(expr=m.peak_stock <= m.max_stock)": 624.0299,
    "m.trucks, m.log, m.parts = 3, ['seen'], [m.price, 2 * m.price]\ndel m.trucks\nreturn m": PLAIN_PROFIT,
    "m.d = Disjunct()\nm.d.deactivate()\nm.dual = pyo.Suffix()": PLAIN_PROFIT,
    "m.holding_cost = m.holding_cost * 1": PLAIN_PROFIT,
}


@pytest.mark.parametrize("source", FOLLOWED)
def test_a_known_edit_takes_effect_without_a_note(source):
    result = solve(EXAMPLE, customize=doing(source))
    assert (result.profit, result.message) == (pytest.approx(FOLLOWED[source], abs=1e-4), "")


def test_a_decision_that_is_made_an_integer_is_one():
    own = variation(decisions=[Decision("crew", upper=5)], cost=lambda self, m: (m.crew - 2.4) ** 2)
    result = solve(EXAMPLE, variations=[own], customize=doing("m.crew.domain = pyo.Integers"))
    assert (result.crew, result.profit) == (2, pytest.approx(PLAIN_PROFIT - 0.16, abs=1e-4))


@pytest.mark.parametrize("removal", ["m.profit.deactivate()", "m.del_component(m.profit)"])
def test_an_own_objective_is_compiled_beside_the_profit(removal):
    edit = compiled(f"{removal}\nm.waste = pyo.Objective(expr=m.waste_share)")
    assert not edit.only_restricts
    for regime in edit.statements:
        assert regime.objective == OwnObjective("waste", -1)
        assert {"profit", "objective", "maximand"} <= regime.positions.keys()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("m.goal = pyo.Objective(expr=m.price)", "adds the Objective goal"),
        ("m.service = m.fill_rate >= 0.9", "pyo.Constraint"),
        ("m.waste_share.ub = 0.01", "waste_share.ub"),
        ("m.max_stock = 40", "no parameter"),
        ("m.d = Disjunct()", "Disjunct"),
        ("max(0, m.peak_stock - 40)", "Expr_if"),
    ],
)
def test_a_step_gets_the_same_checks(source, reason):
    edit = doing(source)
    with pytest.raises(InputError, match=reason):
        solve(EXAMPLE, variations=[variation(cost=lambda self, m: edit(m) or 0)])


@pytest.mark.parametrize(
    ("formula", "cost"),
    [(pyo.ceil, 2), (pyo.floor, 1), (lambda x: abs(x - 3), 1.5), (lambda x: pyo.Expr_if(x, 4, 0), 4)],
)
def test_a_function_of_an_input_need_not_be_smooth(formula, cost):
    own = variation(inputs=[Input("level")], cost=lambda self, m: {"fee": formula(m.level)})
    item = EXAMPLE.replace(variations=[own], level=1.5)
    assert solve(item).profit == pytest.approx(PLAIN_PROFIT - cost, abs=1e-4)
    assert pyo.value(build_model(item, 1).fee) == cost
    assert "fee" in equations(item)


@pytest.mark.parametrize(
    ("inputs", "unread"),
    [
        (
            {"own_capacity": 20, "rented_holding_cost": 2, "rented_decay_rate": 0.9},
            "decay_rate, rented_decay_rate",
        ),
        ({"preservation_effect": 0.05}, "decay_rate, preservation_effect"),
        ({"decay_shape": 3}, "decay_rate, decay_shape"),
        ({"decay_rate": 0, "forgotten": 2}, "forgotten"),
    ],
)
def test_an_input_that_the_model_never_reads_is_named(inputs, unread):
    own = variation(inputs=[Input("forgotten", default=0)], decay=lambda self, m, age, exponent: 0.1 * age**2)
    assert solve(SIMPLE, variations=[own], **inputs).message == f"no formula of this model reads {unread}"


def declining(self, m, time, share):
    return share * (1 - 0.2 * time)


@pytest.mark.parametrize(
    ("steps", "limits", "profit"),
    [
        ({"course": declining}, {"max_wait": 0}, 506.169881),
        ({"course": declining}, {"max_wait": 0, "max_cycle": 12}, 506.169881),
        ({"demand_at": lambda self, m, age, price, rate: rate * (1 - age / 2)}, {"max_wait": 0}, 374.285750),
        ({"patience": lambda self, m, wait, share: 1 - 0.3 * wait}, {}, 637.436738),
        (
            {"course": lambda self, m, time, share: kink(time, 5, 1 - 0.2 * time, 0)},
            {"max_wait": 0},
            506.169881,
        ),
    ],
)
def test_a_formula_that_falls_in_a_line_is_used_only_while_it_is_positive(steps, limits, profit):
    result = solve(SIMPLE, variations=[variation(**steps)], **limits)
    assert (result.status, result.profit) == ("optimal", pytest.approx(profit, abs=1e-5))


def test_the_range_of_a_step_is_named_where_it_decides():
    own = variation(course=declining)
    result = solve(SIMPLE, variations=[own], fixed_cycle=8)
    assert result.status == "infeasible" and "course_range" in result.message
    with pytest.raises(InputError, match="exceeds 1"):
        solve(SIMPLE, variations=[variation(patience=lambda self, m, wait, share: 1.2 * share)])


def test_a_formula_that_is_always_in_range_gets_no_constraint():
    own = variation(
        inputs=[Input("fall")],
        course=lambda self, m, time, share: share * pyo.exp(-m.fall * time) * (2 + pyo.sin(time)),
        patience=lambda self, m, wait, share: share / (1 + m.fall * wait) ** 2,
    )
    model = build_model(SIMPLE.replace(variations=[own], fall=0.1), 1)
    assert model.component("course_range") is None and model.component("patience_range") is None


@pytest.mark.parametrize(
    ("source", "objective", "profit"),
    [
        (
            "m.roi = pyo.Objective(expr=m.profit / (m.revenue - m.profit), sense=pyo.maximize)",
            0.653920,
            400.0509,
        ),
        (
            "m.floor = pyo.Constraint(expr=m.profit >= 600)\n"
            "m.co2 = pyo.Objective(\n"
            "    expr=(40 + 0.5 * m.order_quantity + 3 * m.units_spoiled + 0.4 * m.stock_time) / m.cycle_length)",
            49.630889,
            600,
        ),
    ],
)
def test_an_own_objective_is_optimised(source, objective, profit):
    result = solve(SIMPLE, customize=doing(f"m.profit.deactivate()\n{source}"))
    assert (result.objective, result.profit) == pytest.approx((objective, profit), rel=1e-6)


def test_the_range_of_a_formula_in_pieces_holds_and_can_be_exported(tmp_path):
    def level_then_falling(self, m, time, share):
        return kink(time, 1, 1, 1 - 0.3 * (time - 1))

    item = SIMPLE.replace(variations=[variation(course=level_then_falling)], max_wait=0, fresh_time=0)
    # Demand ends at 13/3.
    statuses = [solve(item, fixed_cycle=cycle).status for cycle in (4.3, 4.4)]
    assert statuses == ["optimal", "infeasible"]
    assert len(export(item, tmp_path, format="gms")) > 0


def test_a_branch_in_a_users_file_is_refused_in_one_line(tmp_path):
    (tmp_path / "edit.py").write_text("def overflow(m):\n    m.extra_cost += max(0, m.peak_stock - 40)\n")
    with pytest.raises(InputError, match=r"^customize, line 2: .{,120}Expr_if.{,80}$"):
        solve(EXAMPLE, customize=load_customize([f"{tmp_path}/edit.py:overflow"]))
