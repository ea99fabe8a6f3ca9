"""What is promised to keep working. Add to these lists; never take from them."""

import dataclasses
import inspect

import pandas as pd
import pytest
import typer

import formulations
import runners
from formulations import Item, build_model
from runners.cli.main import app_of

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
RESULTS = [
    "status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit", "demand_rate",
    "peak_stock", "max_backlog", "fill_rate", "waste_share", "cross_check", "cross_check_gap",
    "optimality_gap", "binding", "solver", "message",
]  # fmt: skip

ITEM = " ".join("--" + name.replace("_", "-") for name in ["example", *INPUTS, *SYMBOLS, *LIMITS])
SOLVING = "--solver --solver-option --cross-check --no-cross-check"
READING = "--decimal --delimiter --encoding --percent --sheet"
POLICY = "--price --stockout-time --cycle-length --order-up-to --decision"
FLAGS = {
    "solve": f"{ITEM} {SOLVING} --prove --prove-seconds --json",
    "batch": f"{ITEM} {SOLVING} {READING} -o --output -j --jobs --resume --scheduler --shared-budget "
    "--shared-space --vary",
    "reproduce": "",
    "template": "-o --output --limits --no-limits",
    "compare": f"{READING} -o --output --solvers --solver-option --suites --count --seed --random-starts "
    "--scaling --repeats --time-limit --tolerance --jobs",
    "solvers": "",
    "fit": f"{READING} -o --output --items --report --date-order --rename --time-unit",
    "sensitivity": f"{ITEM} -o --output --csv --elasticities --parameters --steps",
    "simulate": f"{ITEM} {POLICY} --json --noise --samples --column --decimal --encoding --sheet --cycles --seed",
    "evaluate": f"{ITEM} {POLICY} --json",
    "report": f"{ITEM} -o --output --against --title --decimal --delimiter --encoding --sheet",
}
ARGUMENTS = {
    runners.solve: "item * solver solver_options cross_check customize **",
    runners.solve_table: "frame * solver solver_options cross_check customize executor shared_space shared_budget",
    runners.compare: "items * suites solvers solver_options output **",
    runners.sensitivity: "item * steps parameters variations **",
    runners.simulate: "item * price stockout_time cycle_length noise cycles seed order_up_to variations **",
    runners.evaluate: "item * price stockout_time cycle_length order_up_to variations **",
    runners.report: "source path * title against rename time_unit variations **",
    runners.figures: "source * against rename variations **",
    runners.fit: "sales * items rename date_order",
    runners.register_solver: "",
    runners.Outcome: "x claims_success iterations message bound setup_seconds",
    runners.Solver: "options",
    build_model: "item scenario",
}
COMPONENTS = [
    "price", "stockout_time", "cycle_length", "time_fresh", "time_decaying", "shortage_time", "peak_stock",
    "max_backlog", "order_quantity", "spend", "units_sold", "units_spoiled", "units_lost", "stock_time",
    "backlog_time", "demand_rate", "fill_rate", "waste_share", "revenue", "purchasing", "ordering",
    "holding", "backlogging", "lost_sales", "spoilage", "gross_margin", "running_cost", "extra_cost",
    "profit", "limits",
]  # fmt: skip


def test_names():
    assert set(formulations.__all__) == {"InputError", "Item", "build_model"}
    assert set(runners.__all__) == {"Problem", "Result"} | {each.__name__ for each in ARGUMENTS} - {
        "build_model"
    }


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
    extras = {"item", "money", "scenarios", "shadow_prices", "variables"}
    assert {field.name for field in dataclasses.fields(runners.Result)} == {*RESULTS, *extras}


@pytest.mark.parametrize("scenario", [1, 2])
def test_model_components(scenario):
    model = build_model(Item.example(), scenario)
    assert [name for name in COMPONENTS + INPUTS[1:] if model.component(name) is None] == []
