"""The LaTeX says what the model says, and a user's text stays text."""

import re
import shutil
import subprocess

import pytest
from pyomo.core import Binary, Constraint, Expr_if, Expression, Param, Var, sqrt

from formulations import Item
from runners import equations, solve
from runners.analysis.pages.latex import escaped, in_words
from runners.cli.main import run
from tests.reports.read_latex import Printed

EXAMPLE = Item.example()
AWKWARD = r"fee $%{\input~ θ中ü"


def awkward(m):
    m.bin = Var(domain=Binary)
    m.add_component(AWKWARD, fee := Param(initialize=3e-5, mutable=True))
    m.room = Constraint(expr=m.peak_stock <= 40 + 9 * m.bin)
    m.extra_cost.expr += m.bin + fee * Expr_if(m.order_quantity <= 50, 1, 2 - m.price)


def rewired(m):
    m.order_cost = m.order_cost + 2 * sqrt(m.order_quantity)
    m.del_component(old := m.holding)
    m.holding = Expression(expr=-(3 - old) + 2 ** (-m.cycle_length))
    m.running_cost.expr *= 1.1


@pytest.mark.parametrize(
    ("changes", "customize"),
    [
        ({}, None),
        ({"t_d": 3, "demand_curve": "isoelastic", "a": 4e5, "b": 2.6, "mu": 0}, None),
        ({"credit_period": 0.5, "interest_earned": 0.05, "interest_charged": 0.12}, None),
        ({"waiting_curve": "exponential", "discount_1_from": 150, "discount_1_cost": 19}, None),
        ({}, rewired),
        ({"own_capacity": 40, "rented_holding_cost": 2, "rented_decay_rate": 0.1, "holding_slope": 1}, None),
        ({"net_discount_rate": 0.1, "ramp_time": 0.8, "salvage_value": 5}, None),
        ({"price_changes": 1, "freshness_loss": 0.2}, None),
    ],
)
def test_the_printed_equations_give_the_profit(changes, customize):
    item = EXAMPLE.replace(**changes)
    best, text = solve(item, customize=customize), equations(item, customize=customize)
    policy = {"p": best.price, "t_1": best.stockout_time, "T": best.cycle_length}
    policy |= {in_words(name): level for name, level in best.added.items() if level is not None}
    corners = [item.t_d, item.ramp_time or 0, *policy.values()]
    (regime,) = map(int, re.findall(rf"In regime (\d+) \(scenario {best.regime}(?:, \S+ 1)?\)", text))
    profit = Printed(text, regime, policy, corners)[rb"\textit{profit}".hex()]
    assert profit == pytest.approx(best.profit, rel=1e-7)


def test_limits_grids_and_edits_are_stated():
    text = equations(EXAMPLE, max_order=90, price_step=1, price_ending=0.99, customize=awkward)
    assert (
        r"Q \le \textit{max order}" in text
        and r"\frac{p - \textit{price ending}}{\textit{price step}}" in text
    )
    assert r"\textit{peak stock} \le 40 + 9 \cdot \textit{bin}" in text and r"\text{if } Q \le 50" in text
    assert r"\input~" not in text and escaped(AWKWARD) in text


def test_the_sensitivity_table(tmp_path, capsys):
    flags = ["sensitivity", "--example", "--parameters", "theta,a", "--steps=-50,50", "-o"]
    assert run([*flags, str(tmp_path / "table.tex")]) == 0
    text, changed = (tmp_path / "table.tex").read_text(), solve(EXAMPLE, theta=0.04)
    assert rf"$\theta$ & $-50\%$ & ${changed.price:.4f}$" in text and "(1) unprofitable." in text
    assert run([*flags, str(tmp_path / "table.pdf")]) == 2 and ".tex" in capsys.readouterr().err
    assert run(["equations", "--example", "-o", "mine.py"]) == 2 and ".tex" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_it_compiles_and_fits_the_page(tmp_path):
    equations(EXAMPLE, tmp_path / "edited.tex", customize=awkward)
    equations(EXAMPLE, tmp_path / "shop.tex", demand_sd=10, shelf_life=2)
    assert run(["sensitivity", "--example", "--curvature", "-o", str(tmp_path / "hessian.tex")]) == 0
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath, booktabs, longtable}\begin{document}"
        r"\input{edited}\input{shop}\input{hessian}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull" not in done.stdout
