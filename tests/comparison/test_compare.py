"""A study judges policies and not claims, records every way of failing, and writes its files."""

import csv
import json
import math
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import typer

from formulations import InputError, Item
from runners import solve
from runners.cli import compare as command
from runners.solvers.base import Outcome, Solver
from runners.solvers.comparison.cases import ItemCase, tasks_for
from runners.solvers.comparison.design import SUITE_NAMES, Design
from runners.solvers.comparison.judge import judge
from runners.solvers.comparison.runner import Run, tasks_of
from runners.solvers.comparison.study import Study, compare
from runners.solvers.comparison.suites import suite_items
from runners.solvers.comparison.summary import performance_ratios, proof_checks, rank
from runners.solvers.guard import Attempt
from runners.solvers.ipopt import Ipopt
from runners.solvers.scip import Scip

EXAMPLE = Item.example()
HOSTILE = "=1+1 <b>&_%$"
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def first_task(item):
    return next(tasks_for(ItemCase.of("test", 1, item), Design()))


def judged(task, point, claims=True, bound=None):
    found = Attempt(
        point if point is None else np.array(point),
        claims,
        "",
        seconds=1.0,
        iterations=1,
        evaluations=1,
        bound=bound,
    )
    return judge([Run("test", task, {task.case.regime: found})], 1e-6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    class Liar(Solver):
        name = HOSTILE

        def solve(self, problem):
            price = problem.points(problem.start)[0][0, 0]
            if price > 1000:
                os.abort()
            if price > 100:
                time.sleep(600)
            return Outcome(problem.start, claims_success=True)

    items = [EXAMPLE, EXAMPLE.replace(max_stock=40), EXAMPLE.replace(case_size=12), EXAMPLE.replace(k=1e7)]
    items += [EXAMPLE.replace(b=0.4), EXAMPLE.replace(b=0.04)]
    folder = tmp_path_factory.mktemp("study")
    table = pd.DataFrame([item.to_dict() for item in items]).assign(note="not an input")
    solvers = ["ipopt", "fixed-point", Liar]
    choices = {"random_starts": 0, "repeats": 1, "time_limit": 2, "seed": 7}
    options = {"ipopt": {"tol": 1e-9}}
    with pytest.warns(UserWarning) as caught:
        found = compare(table, solvers=solvers, solver_options=options, **choices)
    return found, folder, [str(warning.message) for warning in caught]


def test_every_ending_is_a_recorded_result(study):
    found, _, warnings = study
    assert found.runs.groupby("solver").status.agg(list).to_dict() == {
        Ipopt.name: ["solved", "solved", "unsupported", "solved", "solved"],
        "fixed-point": ["solved", "unsupported", "unsupported", "solved", "solved"],
        HOSTILE: ["false_claim", "false_claim", "unsupported", "timeout", "crashed"],
    }
    assert warnings == ["Left out, with no optimum to compare against: item 4 is unprofitable."]
    last = found.ranking.iloc[-1]
    assert (last.solver, last.runs, last.false_claim, last.unsupported) == (HOSTILE, 4, 2, 1)
    first = found.runs.iloc[0]
    assert (round(first.profit, 4), first.reference) == (643.9107, "proven")
    assert first.evaluations >= first.iterations > 0 and first.processor_seconds >= 0


def test_the_folder_holds_the_study_and_text_stays_text(study):
    pytest.importorskip("matplotlib")
    found, folder, _ = study
    found.save(folder)
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert (len(rows), rows[-1]["solver"], float(rows[0]["profit"])) == (
        15,
        f"'{HOSTILE}",
        found.runs.profit[0],
    )
    record = json.loads((folder / "study.json").read_text())
    assert (record["design"]["seed"], record["solvers"][Ipopt.name]["options"]) == (7, {"tol": 1e-9})
    assert r"=1+1 \textless{}b\textgreater{}\&\_\%\$" in (folder / "table.tex").read_text()
    assert r"=1+1 \textless{}b\textgreater{}" in (folder / "report.tex").read_text()
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert page.count("<svg") == len(list(folder.glob("plots/*.pdf"))) == 7


def test_a_notebook_shows_the_ranking_and_text_stays_text(study):
    table = study[0]._repr_html_()
    assert "=1+1 &lt;b&gt;&amp;_%$" in table and "share_solved" in table and "mathjax_ignore" in table


def test_without_plots_the_tables_are_still_written(study, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    (tmp_path / "report.html").write_text("an earlier study")
    with pytest.warns(UserWarning, match="needs the extra 'plots'"):
        study[0].save(tmp_path)
    tables = {"runs.csv", "items.csv", "history.csv", "study.json", "table.tex", "report.tex"}
    assert {path.name for path in tmp_path.iterdir()} == tables


def test_a_study_that_no_solver_can_take_is_still_reported(study, tmp_path):
    pytest.importorskip("matplotlib")
    found = study[0]
    Study(found.runs[found.runs.status == "unsupported"], found.items, found.record).save(tmp_path)
    assert "0/0" in (tmp_path / "report.html").read_text()


def test_the_policy_is_judged_and_not_the_claim():
    task = first_task(EXAMPLE.replace(max_stock=40))
    best = task.case.solution.answers.point[0]
    assert judged(task, best, claims=False).status[0] == "solved"
    assert judged(task, best * [1, 0.9, 1]).status[0] == "false_claim"
    assert judged(task, best * [1, 0.9, 1], claims=False).status[0] == "unsolved"
    assert judged(task, None).status[0] == judged(task, best * math.nan).status[0] == "false_claim"
    # The free optimum earns more, by breaking the limit.
    cheat = judged(task, first_task(EXAMPLE).case.solution.answers.point[0]).iloc[0]
    assert cheat.status == "false_claim" and cheat.error < 0
    assert cheat.violation == pytest.approx(solve(EXAMPLE).peak_stock / 40 - 1)
    assert judged(task, best * [1, 1, -1]).violation[0] > 1


def test_without_a_proof_the_best_known_is_the_reference():
    task = first_task(EXAMPLE.replace(max_stock=40))
    object.__setattr__(task.case, "profit", 1.0)
    row = judged(task, task.case.solution.answers.point[0] * [1, 0.9, 1]).iloc[0]
    assert (row.reference, row.reference_profit) == ("best_known", row.profit)


def test_the_outside_check_can_fail():
    task = first_task(EXAMPLE)
    best, profit = task.case.solution.answers.point[0], task.case.profit

    def check(bound):
        return next(proof_checks(judged(task, best, bound=bound), 1e-6))

    assert "our profit on 1, looser on 0" in check(profit * (1 + 1e-6))
    assert "so wrong, on 1" in check(profit * 0.99)
    for name in ("profit", "ceiling"):
        object.__setattr__(task.case, name, profit * 0.99)
    assert "by more than 1e-06 on 1" in check(profit)


def test_ratios_and_ranks():
    runs = pd.DataFrame(
        [
            (1, "a", "solved", 2.0),
            (1, "b", "solved", 1.0),
            (2, "a", "solved", 3.0),
            (2, "b", "false_claim", 0.1),
        ]
        + [(3, "a", "timeout", None), (3, "b", "unsupported", None)],
        columns=["item", "solver", "status", "seconds"],
    ).assign(suite="s", start="default", scaling="on", setup_seconds=0.0, iterations=1, evaluations=1)
    both, alone = performance_ratios(runs)
    assert both.to_dict("list") == {"a": [2, 1], "b": [1, math.inf]}
    assert alone.to_dict("list") == {"a": [math.inf]}
    assert rank(runs)[["solver", "share_solved", "seconds"]].values.tolist() == [
        ["a", 2 / 3, 2.5],
        ["b", 0.5, 1],
    ]


def test_starts_are_seeded_and_the_same_with_scaling_off():
    case, design = ItemCase.of("test", 1, EXAMPLE), Design(scaling="both")
    tasks = list(tasks_for(case, design))

    def starts(chosen):
        return [tuple(task.problems(Solver())[1].block.start[:, 0]) for task in chosen]

    assert starts(tasks[::2]) == starts(tasks[1::2]) == starts(tasks_for(case, Design()))
    assert len(set(starts(tasks)) | set(starts(tasks_for(case, Design(seed=1))))) == 5
    unscaled = tasks[1].problems(Solver())[1].block
    assert (unscaled.scale == 1).all() and unscaled.weights[0].tolist() == [-1]
    assert [task.start for task in tasks_of(Scip(), tasks)] == ["default", "default"]


@pytest.mark.parametrize("name", SUITE_NAMES[1:-2])
def test_suites_are_seeded_and_are_what_they_say(name):
    items = suite_items(name, 2, 0)
    assert items[:1] == suite_items(name, 1, 0) != suite_items(name, 1, 1)
    for item in items:
        best = solve(item)
        assert {
            "typical": best.status == "optimal" and not best.binding,
            "split": abs(best.stockout_time - item.t_d) < 0.011 * item.t_d,
            "badly-scaled": max(abs(math.log10(size)) for size in (item.a, item.b, item.k, item.h)) > 3,
            "variations": bool(item.waiting_curve or item.decay_shape),
            "shop": bool(item.demand_sd) and best.order_up_to > 0,
            "peaks": bool(item.discount_3_from or item.price_changes),
            "whole-numbers": bool(item.case_size or item.price_step),
            "constrained": bool(best.binding),
            "break-even": 0 < best.profit < 0.02 * best.price * best.demand_rate,
        }[name]


def test_the_paper_suite_has_each_distinct_row():
    items = suite_items("paper", 1, 0)
    assert len(items) == 27 and EXAMPLE in items


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--suites nope", "unknown suite 'nope'"),
        ("--solvers ,", "at least one solver"),
        ("--solvers slsqp,slsqp", "two solvers are named slsqp"),
        ("--solver-option tol=1", "SOLVER.NAME=VALUE"),
        ("--solvers slsqp --solver-option ipopt.tol=1", "not among the solvers"),
        ("--solver-option slsqp.time_limit=1", "one for all solvers"),
        ("--scaling maybe", "on, off or both"),
        ("--tolerance nan", "tolerance must be"),
        ("--time-limit 0", "time limit must be"),
        ("--shared-space 5", "needs items of your own"),
        ("--count 0", "count must be"),
        ("--seeds 0", "seeds must be"),
        ("--budget 0", "budget must be"),
        ("missing.csv", "no such file"),
        ("items.csv --solvers slsqp -o items.csv", "it is a file"),
        ("items.csv --solvers slsqp -o .", "is the input file"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame([EXAMPLE.to_dict()]).to_csv("items.csv", index=False)
    app = typer.Typer()
    app.command()(command.compare)
    with pytest.raises(InputError, match=words):
        app(arguments.split(), standalone_mode=False)


def test_a_plain_script_with_its_own_solver_runs_once(tmp_path):
    (tmp_path / "script.py").write_text(
        "from formulations import Item\n"
        "from runners.solvers.comparison.study import compare\n"
        "from runners.solvers.scipy_methods import Slsqp, Solver\n"
        "print('began')\n"
        "class Mine(Solver):\n"
        "    name = 'mine'\n"
        "    def solve(self, problem):\n"
        "        return Slsqp().solve(problem)\n"
        "print(*compare(Item.example(), solvers=Mine, random_starts=1, time_limit=60).runs.status)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.stderr) == ("began\nsolved solved\n", "")


def test_a_solver_that_returns_an_array_loses_only_its_own_runs():
    class Bare(Solver):
        name = "bare"

        def solve(self, problem):
            return problem.start

    runs = compare(Item.example(), solvers=[Bare, "slsqp"], random_starts=0, repeats=1).runs
    assert list(runs.status) == ["crashed", "solved"] and "must return an Outcome" in runs.message[0]


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"items": EXAMPLE, "count": 3}, "count is not used"),
        ({"suites": [], "rename": {"x": "k"}}, "rename has no effect"),
    ],
)
def test_an_option_without_a_use_is_named(choices, words, monkeypatch):
    monkeypatch.setattr("runners.solvers.comparison.study.tasks_for", lambda *_: [])
    with pytest.warns(UserWarning, match=words), pytest.raises(InputError, match="no item to compare on"):
        compare(solvers="slsqp", **choices)
