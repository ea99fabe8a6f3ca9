"""`import perishopt`, and what editors, type checkers and notebooks see of it."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import formulations
import perishopt
import runners
from tests.package import typed_names

ROOT = Path(__file__).parents[2]
PROGRAM = """
import perishopt

item = perishopt.Item.example().replace(t_d=0.25, levy_rate=2)
result = perishopt.solve(item)
print(result.profit, result.order_up_to * 2, result.shadow_max_stock, result.added["levy"], item.k + item.c)
print(result.proffit)
print(result.order_upto)
print(item.unit_cost.upper())
perishopt.slove(item)
perishopt.solve(item, starts="many")
item.replace(shelf_life=[4])
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, check=False)


def test_it_has_every_public_name_and_no_other():
    homes = {name: home for home in (formulations, runners) for name in home.__all__}
    assert dir(perishopt) == perishopt.__all__ == sorted(homes)
    assert all(getattr(perishopt, name) is getattr(home, name) for name, home in homes.items())
    assert re.fullmatch(r"\d+\.\d+\.\d+", perishopt.__version__)
    with pytest.raises(AttributeError, match="'perishopt' has no attribute 'slove'"):
        perishopt.slove  # noqa: B018


def test_importing_it_loads_no_heavy_library():
    code = "import sys, perishopt; perishopt.Item.example(); print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "perishopt" in loaded
    assert not loaded & {"numpy", "pandas", "pyomo", "casadi", "typer"}


def test_it_runs_as_a_module():
    done = python("-m", "perishopt", "solve", "--example", "--k", "-1")
    assert (done.returncode, done.stderr[:25]) == (2, "perishopt: order_cost (k)")


def test_the_typed_names_are_those_of_the_schema():
    stale = "run `python -m tests.package.typed_names`"
    assert typed_names.PATH.read_text(encoding="utf-8") == typed_names.source(), stale


def test_mypy_catches_each_slip_and_nothing_else(tmp_path):
    # Only the modules that declare these names are followed, which takes a second and not half a minute.
    followed = "perishopt,runners,runners.results,runners.solving,"
    followed += "formulations,formulations.item,formulations.typed_names"
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nfollow_imports = skip\n[mypy-{followed}]\nfollow_imports = silent\n"
    )
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = "--config-file", tmp_path / "mypy.ini", "--cache-dir", tmp_path / "cache"
    printed = python("-m", "mypy", *flags, tmp_path / "program.py").stdout
    assert re.findall(r"program.py:(\d+): error", printed) == ["7", "8", "9", "10", "11", "12"], printed
    assert 'maybe "profit"' in printed


@pytest.fixture(scope="module")
def result():
    return perishopt.solve(perishopt.Item.example(), max_stock=40, promotion_cost=1500)


def test_a_prompt_completes_the_names_that_a_result_and_an_item_have(result):
    assert {"profit", "promotion_lift", "shadow_max_stock"} <= set(dir(result))
    assert {"unit_cost", "t_d", "shelf_life", "replace"} <= set(dir(result.item))
    assert all(hasattr(each, name) for each in (result, result.item) for name in dir(each))


def test_a_notebook_shows_a_result_as_a_table_in_which_text_stays_text(result):
    table = replace(result, message="<script>alert(1)</script> & $x$")._repr_html_()
    cells = dict(re.findall(r"<th[^>]*>(\w+)</th><td[^>]*>(.*?)</td>", table))
    assert cells["message"] == "&lt;script&gt;alert(1)&lt;/script&gt; &amp; $x$"
    assert (cells["status"], cells["peak_stock"]) == ("optimal", "40")
    assert float(cells["shadow_max_stock"]) == pytest.approx(result.shadow_max_stock, rel=1e-5)
    assert "cross_check_gap" not in cells


@pytest.mark.parametrize(
    ("study", "keywords", "name"),
    [
        ("evaluate", {"price": 36, "stockout_time": 1, "cycle_length": 1.5}, "profit"),
        ("sensitivity", {"steps": [10], "parameters": ["k"]}, "change_percent"),
        ("curvature", {}, "is_strict_maximum"),
    ],
)
def test_a_notebook_shows_a_study_as_a_table(study, keywords, name):
    table = getattr(perishopt, study)(perishopt.Item.example(), **keywords)._repr_html_()
    assert f">{name}</th>" in table and "mathjax_ignore" in table


@pytest.mark.parametrize("file", ["formulations.py", "runners/__init__.py", "runners/notes.txt"])
def test_a_file_beside_the_users_script_may_have_the_name_of_one_of_our_packages(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("")
    start = f"import sys; sys.path[:1] = [{str(tmp_path)!r}, {str(ROOT)!r}]; "
    done = python(
        "-c", start + "import perishopt; print(perishopt.Item.example().k, perishopt.Result.__name__)"
    )
    assert done.stdout == "250.0 Result\n"
    if file.endswith(".py"):
        assert f"{tmp_path / file} has the name" in done.stderr
        done = python("-c", start + f"import {Path(file).parts[0].removesuffix('.py')}, perishopt")
        assert f"ImportError: {tmp_path / file} has the name" in done.stderr
