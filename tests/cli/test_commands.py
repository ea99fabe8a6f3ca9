import json
import re
import subprocess
import sys

import pytest

from runners.cli.main import run
from tests.table_samples import usual_results


def test_the_example_in_words(capsys):
    assert run(["solve", "--example"]) == 0
    text = capsys.readouterr().out
    for expected in (
        "Charge 36.3812",
        "98.3933 units every 1.7124",
        "empties at 1.1360",
        "643.9107  best",
        "470.6647",
        "agrees",
    ):
        assert expected in text


def test_json_holds_the_result_columns(capsys):
    assert run(["solve", "--example", "--t-d", "0.25", "--max-stock", "500", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result) == usual_results(["max_stock"])
    assert result["profit"] == pytest.approx(664.0866, abs=5e-5)


def test_json_stays_valid_with_an_infinite_shadow_price(capsys):
    run(["solve", "--example", "--max-waste", "0", "--json"])
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["binding"] == "max_waste"


def test_a_limit_in_words(capsys):
    run(["solve", "--example", "--max-stock", "40"])
    text = capsys.readouterr().out
    assert "shadow price of 1.7341" in text
    assert "1.6859 higher with max_stock = 41, and 19.8808 higher without this limit" in text


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["solve", "--a", "200"], "--order-cost"),
        (["solve", "--example", "--k", "-1"], "order_cost"),
        (["solve", "--example", "--h", "abc"], "holding_cost"),
        (["solve", "--example", "--a", "inf"], "demand_scale"),
        (["solve", "--example", "--colour", "red"], "--colour"),
        (["solve", "--example", "--solver", "magic"], "magic"),
        (["solve", "--example", "--k", "1", "--order-cost", "2"], "twice"),
        (["batch", "absent.csv"], "absent.csv"),
        (["solve", "--example", "--solver-option", "tol"], "NAME=VALUE"),
        (["nonsense"], "nonsense"),
        (["solve", "--example", "--solver-option", "colour=red"], "colour"),
    ],
)
def test_bad_input_gets_one_line(capfd, arguments, named):
    assert run(arguments) == 2
    out, err = capfd.readouterr()
    assert out == "" and named in err and err.count("\n") == 1


def test_reproduce_says_where_the_paper_is_wrong(capsys):
    assert run(["reproduce"]) == 0
    text = capsys.readouterr().out
    for finding in (
        "12  agrees", "2  Q is misprinted", "1  TP is misprinted", "4  does not agree, cause unknown; TP is above",
        "solved with t_d = 0.25; Q is off even then", "2  solved with m = c + 3\n",
        "a copy of the next row", "agrees on 28",
    ):  # fmt: skip
        assert finding in text


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from runners.cli.main import COMMANDS, run\n"
        "for command in [[], *([name] for name in COMMANDS)]: run([*command, '--help'])\n"
        "heavy = {'numpy', 'pandas', 'pyomo', 'scipy', 'casadi', 'cyipopt', 'pyarrow'}\n"
        "sys.exit(' '.join(heavy & set(sys.modules)) or 0)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert "--vary" in finished.stdout and "starter" in finished.stdout
    assert "batch [OPTIONS] [ITEMS]" in finished.stdout and not re.search(r"<\w+[>|]|\[\[", finished.stdout)


def test_a_plain_batch_loads_neither_scipy_nor_pandas():
    code = (
        "import sys; from runners.cli.main import run; assert run(['batch', '--example']) == 0\n"
        "assert not {'scipy', 'pandas'} & set(sys.modules); import scipy.optimize"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, timeout=100)


def test_a_misspelt_input_flag_is_offered_the_right_one(capsys):
    assert run(["batch", "--example", "--shelf-lif", "2"]) == 2
    assert "--shelf-life" in capsys.readouterr().err


def test_a_global_solver_proves_what_a_limit_left_open(capsys):
    pytest.importorskip("maingopy")
    assert run(["solve", "--example", "--max-stock", "40", "--prove"]) == 0
    gap = re.search(r"does better by more than (\S+) of the profit.*\n.*holds for", capsys.readouterr().out)
    assert float(gap[1]) < 1e-4
    assert run(["solve", "--example", "--prove-seconds", "5"]) == 2
