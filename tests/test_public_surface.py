"""What is promised to keep working. Add to these lists; never take from them."""

import dataclasses
import inspect
from pathlib import Path

import pandas as pd
import pytest
import typer
from pyomo.core import Objective

import formulations
import perishopt
import runners
from formulations import Cycle, Decision, Input, Item, Split, Variation, build_model, build_models, kink
from runners.cli.main import app_of

DATA = Path(__file__).parent.parent / "data"
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
INPUTS = [
    "demand_curve", "demand_scale", "price_sensitivity", "noise_mean", "noise_sd", "order_cost",
    "unit_cost", "holding_cost", "backlog_cost", "lost_sale_cost", "spoilage_cost", "decay_rate",
    "impatience", "fresh_time", "unit_volume",
]  # fmt: skip
SYMBOLS = ["a", "b", "mu", "sigma", "k", "c", "h", "s", "o", "m", "theta", "delta", "t_d"]
LIMITS = [
    "min_price", "max_price", "fixed_price", "max_stock", "min_order", "max_order", "case_size",
    "max_spend", "shelf_life", "min_cycle", "max_cycle", "fixed_cycle", "min_fill_rate", "max_wait",
    "max_waste",
]  # fmt: skip
VARIED = [
    "waiting_curve", "decay_shape", "demand_fade", "display_effect", "credit_period", "interest_earned",
    "interest_charged", "promotion_cost", "preservation_effect", "cost_only", "demand_sd", "lead_time",
    "current_price", "current_demand", "elasticity", "price_step", "price_ending", "cycle_step",
    *(f"discount_{tier}_{part}" for tier in range(1, 10) for part in ("from", "cost")),
    "own_capacity", "rented_holding_cost", "rented_decay_rate", "net_discount_rate", "holding_slope",
    "ramp_time", "freshness_loss", "price_changes", "salvage_value", "production_rate",
    "delivery_days", *(f"demand_{day}" for day in DAYS), "dispersion", "whole_units", "lifo_share",
    "must_stock", "switch_share", "joint_order_cost",
]  # fmt: skip
RESULTS = [
    "status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit", "demand_rate",
    "peak_stock", "max_backlog", "fill_rate", "waste_share", "cross_check", "cross_check_gap",
    "optimality_gap", "evidence", "binding", "solver", "message",
]  # fmt: skip

ITEM = " ".join(
    "--" + name.replace("_", "-") for name in ["example", "variation", *INPUTS, *SYMBOLS, *LIMITS, *VARIED]
)
SOLVING = "--solver --solver-option --cross-check --no-cross-check --starts --simulation --no-simulation"
READING = "--decimal --delimiter --encoding --percent --sheet --rename --time-unit"
LINKING = "--rules --rule --link"
POLICY = "--price --stockout-time --cycle-length --order-up-to --decision"
FLAGS = {
    "solve": f"{ITEM} {SOLVING} --prove --prove-seconds --json --customize",
    "batch": f"{ITEM} {SOLVING} {READING} -o --output -j --jobs --resume --scheduler --shared-budget "
    "--shared-space --vary --prove --prove-seconds --simulate --customize "
    f"{LINKING} --scenarios --commit --criterion --money",
    "reproduce": "",
    "template": "-o --output --limits --no-limits --shop",
    "compare": f"{READING} -o --output --solvers --solver-option --suites --count --seed --random-starts "
    "--scaling --repeats --time-limit --tolerance --jobs --shared-space --shared-budget --variation "
    f"--customize --seeds --budget {LINKING}",
    "solvers": "",
    "fit": f"{READING} -o --output --items --report --date-order --calendar --orders",
    "export": f"{ITEM} {READING} -o --output --format --shared-budget --shared-space --customize {LINKING}",
    "sensitivity": f"{ITEM} -o --output --csv --elasticities --parameters --steps --curvature --customize",
    "simulate": f"{ITEM} {POLICY} {READING} --json --noise --samples --column --cycles --seed",
    "evaluate": f"{ITEM} {POLICY} --json --customize",
    "report": f"{ITEM} {READING} -o --output --against --title --customize",
    "equations": f"{ITEM} -o --output --customize",
    "order": f"{READING} -o --output --stock --date --date-order --variation --calendar",
    "backtest": f"{READING} -o --output --items --weeks --delivery-days --report --date-order --calendar --fit-on",
}
ARGUMENTS = {
    runners.solve: "item * solver solver_options cross_check customize variations prove prove_seconds "
    "starts simulation **",
    runners.solve_table: "frame * solver solver_options cross_check customize executor shared_space shared_budget "
    "rename time_unit variations prove prove_seconds starts simulation rules link scenarios commit criterion money",
    runners.build_plan: "items * rules link shared_space shared_budget customize variations rename time_unit",
    runners.compare: "items * suites solvers solver_options output rename time_unit customize variations "
    "shared_space shared_budget rules link **",
    runners.sensitivity: "item * steps parameters customize variations **",
    runners.simulate: "item * price stockout_time cycle_length noise cycles seed order_up_to variations **",
    runners.evaluate: "item * price stockout_time cycle_length order_up_to customize variations **",
    runners.report: "source path * title against rename time_unit customize variations **",
    runners.figures: "source * against over rename customize variations **",
    runners.fit: "sales * items rename date_order calendar orders",
    runners.order: "plan * stock date rename date_order time_unit variations calendar",
    runners.backtest: "sales * items weeks delivery_days rename date_order calendar fit_on",
    runners.equations: "item path * customize variations **",
    runners.curvature: "item * customize variations **",
    runners.register_solver: "",
    runners.Outcome: "x claims_success iterations message bound setup_seconds",
    runners.Solver: "options",
    runners.export: "items output * format shared_space shared_budget customize variations rename time_unit "
    "rules link",
    build_model: "item scenario * bounded",
    build_models: "item * bounded",
    Input: "name symbol meaning * unit default lower above upper choices optional",
    Decision: "name * lower upper start unit integer",
    Split: "name quantity at",
    Cycle: "m steps",
    kink: "x at below above",
}
COMPONENTS = [
    "price", "stockout_time", "cycle_length", "time_fresh", "time_decaying", "shortage_time", "peak_stock",
    "max_backlog", "order_quantity", "spend", "units_sold", "units_spoiled", "units_lost", "stock_time",
    "backlog_time", "demand_rate", "fill_rate", "waste_share", "revenue", "purchasing", "ordering",
    "holding", "backlogging", "lost_sales", "spoilage", "gross_margin", "running_cost", "extra_cost",
    "profit", "limits",
]  # fmt: skip


def test_names():
    classes = {"InputError", "Item", "Variation", "Problem", "Result", "GOODS", "MONEY", "TIME"}
    assert {*formulations.__all__, *runners.__all__} == classes | {each.__name__ for each in ARGUMENTS}
    assert set(perishopt.__all__) == {*formulations.__all__, *runners.__all__}


def test_the_steps_of_a_variation():
    steps = {
        "demand": "m rate", "course": "m time share", "display": "m rate", "decay_rate": "m rate",
        "decay": "m age exponent", "patience": "m wait share", "unit_cost": "m cost", "cost": "m", "constraints": "m",
        "cost_per_order": "m cost", "holding_cost_at": "m age cost", "price_at": "m age price",
        "demand_at": "m age price rate", "weight_at": "m time weight", "quantities": "m", "cycle": "",
    }  # fmt: skip
    assert {
        name: " ".join(inspect.signature(getattr(Variation(), name)).parameters) for name in steps
    } == steps


def test_the_columns_that_variations_add():
    item = Item.example().replace(
        promotion_cost=2000, preservation_effect=0.1, discount_1_from=50, discount_1_cost=20
    )
    shop = Item(current_price=2, current_demand=30, elasticity=2, c=1, k=5, h=0.01)
    added = [
        set(runners.solve(each).to_dict()) - set(RESULTS)
        for each in (item, shop, Item.example().replace(cost_only=True))
    ]
    assert added == [
        {"promotion_lift", "preservation_spend", "unit_cost_paid"},
        {"order_up_to", "safety_stock", "profit_at_current_price", "profit_error"},
        {"running_cost"},
    ]


@pytest.mark.parametrize(
    ("inputs", "added"),
    [
        ({"own_capacity": 40, "rented_holding_cost": 2}, "rented_until rented_stock shadow_own_capacity"),
        ({"price_changes": 1}, "price_2 price_2_from"),
        ({"production_rate": 200}, "production_time"),
    ],
)
def test_the_columns_of_changes_within_the_cycle(inputs, added):
    assert set(added.split()) <= set(runners.solve(Item.example(), **inputs).to_dict())


def test_the_columns_from_a_history_to_an_order():
    sales, catalogue = DATA / "sales.csv", pd.read_csv(DATA / "sales_catalogue.csv")
    items = runners.fit(sales, items=catalogue).head(1)
    assert {"time_unit", "dispersion", "whole_units", *(f"demand_{day}" for day in DAYS)} <= set(items)
    plan = runners.solve_table(items)
    assert {"time_unit", "chosen_days", "profit_error", *(f"level_{day}" for day in DAYS)} <= set(plan)
    orders = runners.order(plan, stock=pd.DataFrame({"item": plan["item"], "units": 0}), date="2025-09-30")
    assert " ".join(orders) == "item store arrives level projected_stock order_units order_cases message"


def test_the_columns_of_a_back_test():
    sales = pd.read_csv(DATA / "sales.csv")
    catalogue = pd.read_csv(DATA / "sales_catalogue.csv").head(1)
    first = sales[sales["item"].isin(catalogue["item"])].assign(store="North")
    earned = runners.backtest(first, items=catalogue, weeks=1)
    ways, measures = ["stated", "realised", "last_week"], ["profit", "fill_rate", "waste_share"]
    figures = {f"{way}_{measure}" for way in ways for measure in measures}
    assert set(earned) == {"item", "store", *figures, "stockout_days", "message"}


def test_the_attributes_of_curvature():
    found = runners.curvature(Item.example())
    names = ["decisions", "binding", "eigenvalues", "is_stationary", "is_strict_maximum", "is_on_border"]
    assert [name for name in names if not hasattr(found, name)] == []


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_arguments(function):
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        found.append("**" if parameter.kind is parameter.VAR_KEYWORD else name)
    assert found == ARGUMENTS[function].split()


def test_commands_and_flags():
    found = {
        name: {flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"}
        for name, command in typer.main.get_command(app_of()).commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}


def test_columns_and_attributes():
    assert set(Item.example().to_dict()) == set(INPUTS)
    frame = pd.DataFrame([Item.example().to_dict() | dict.fromkeys(LIMITS)])
    shadows = [f"shadow_{name}" for name in LIMITS]
    assert list(runners.solve_table(frame)) == [*frame, *RESULTS[:-2], *shadows, *RESULTS[-2:]]
    assert list(runners.solve(Item.example()).to_dict()) == RESULTS
    extras = {"item", "money", "scenarios", "shadow_prices", "variables", "added", "basis"}
    assert {field.name for field in dataclasses.fields(runners.Result)} == {*RESULTS, *extras} - {"evidence"}


def test_the_columns_of_an_own_objective():
    def least_cost(model):
        model.profit.deactivate()
        model.rate = Objective(expr=model.holding + model.ordering)

    result = runners.solve(Item.example(), fixed_price=30, min_fill_rate=1, customize=least_cost)
    assert set(result.to_dict()) >= {"objective", "objective_name", "objective_sense"}
    assert (result.goal.name, result.objective_sense) == ("rate", "minimize")


def test_the_columns_of_linked_rows_and_scenarios():
    items = pd.DataFrame([Item.example().to_dict()] * 2)
    plain = set(runners.solve_table(items))

    def added(table, **keywords):
        return set(runners.solve_table(table, **keywords)) - plain - set(table)

    rule = {"use_room", "limit_room", "shadow_room", "group_room", "left_out_by"}
    assert added(items, rules="room: sum(peak_stock) <= 100") >= rule
    assert "switched_demand" in added(items.assign(substitute_group="a", switch_share=0.2, current_price=35))
    assert added(items.assign(delivery_group="a", joint_order_cost=50)) >= {"base_cycle", "cycle_multiple"}
    scenarios = pd.DataFrame({"scenario": ["low", "high"], "demand_factor": [0.9, 1.1]})
    assert added(items, scenarios=scenarios, commit="price", money=True) >= {
        "scenario", "probability", "regret", "criterion", "criterion_value", "committed", "money_revenue",
    }  # fmt: skip


def test_what_a_solver_may_declare_and_read():
    assert all(hasattr(runners.Solver, name) for name in ("is_global", "samples_box", "takes_integers"))
    assert all(hasattr(runners.Problem, name) for name in ("seed", "budget", "evaluations", "fitness"))


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_the_docstring_lists_every_argument_and_has_an_example(function):
    text = inspect.getdoc(function)
    arguments = text.partition("Args:")[2]
    assert [name for name in inspect.signature(function).parameters if f"{name}:" not in arguments] == []
    assert ">>>" in text and (inspect.isclass(function) or "Returns:" in text)


@pytest.mark.parametrize("scenario", [1, 2])
def test_model_components(scenario):
    model = build_model(Item.example(), scenario)
    assert [name for name in COMPONENTS + INPUTS[1:] if model.component(name) is None] == []
