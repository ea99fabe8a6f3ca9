"""The HTML pages and their figures."""

import io
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from formulations import InputError, Item
from runners import figures, report, solve, solve_table
from runners.analysis.results_report.page import ResultsReport
from runners.analysis.results_report.sweeps import Trend
from runners.cli.main import run

EXAMPLE = Item.example()
GROCERIES = Path(__file__).parents[2] / "data" / "groceries.csv"
NAMES = ["<script>x</script>", r"$\frac$ and $5", "</text></svg><img>", "牛奶 & {{ 7 }}"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        if text.strip():
            self.texts.setdefault(self.tags[-1], []).append(text)


def points(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label)).get_xydata()


def test_an_items_page_is_complete_and_loads_nothing(tmp_path):
    assert run(["report", "--example", "-o", str(tmp_path / "plan.html"), "--title", NAMES[0]]) == 0
    html = (tmp_path / "plan.html").read_text(encoding="utf-8")
    page = Page(html)
    assert page.texts["h1"] == [NAMES[0]]
    assert page.texts["p"][0].startswith("Charge 36.3812. Order 98.3933 units every 1.7124")
    assert (page.tags.count("svg"), page.tags.count("script")) == (6, 0)
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links + re.findall(r"url\((.*?)\)", html))
    assert {"fresh", "decaying", "shortage", "optimum at 36.38"} <= set(page.texts["text"])


def test_an_items_figures_show_its_solution():
    best = solve(EXAMPLE, max_stock=40, max_price=35)
    drawn = figures(best.item)
    assert all(figure.axes[0].get_xlabel() for figure in drawn.values())
    stock = drawn["stock"].axes[0].lines[0].get_ydata()
    assert (stock.max(), stock.min()) == pytest.approx((40, -best.max_backlog))
    curve = points(drawn["price"], "best allowed cycle")
    assert curve[curve[:, 0] <= 35, 1].max() == pytest.approx(best.profit)
    assert np.nanmax(curve[:, 1]) > best.profit
    assert points(drawn["price"], "max_price")[0, 0] == 35
    *_, last_cost, profit = drawn["money"].axes[0].patches
    assert (last_cost.get_x(), profit.get_width()) == pytest.approx((best.profit, best.profit))
    tornado = drawn["tornado"].axes[0]
    assert tornado.get_yticklabels()[0].get_text() == "demand_scale"
    assert tornado.patches[0].get_width() == pytest.approx(solve(best.item, a=150).profit - best.profit)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"k": 1e5}, "Unprofitable: no allowed price"),
        ({"k": 0}, "Unbounded: order_cost is 0"),
        ({"min_cycle": 3, "max_cycle": 2}, "Infeasible: these limits conflict"),
        ({"fixed_price": 15, "sigma": 0, "theta": 0}, "The least loss comes from"),
    ],
)
def test_an_item_without_an_optimum_is_shown_as_such(changes, words):
    html = report(EXAMPLE.replace(**changes))
    assert words in html
    assert "optimum at" not in html


def test_names_stay_text_in_the_page_and_the_plots(tmp_path):
    items = pd.DataFrame([EXAMPLE.to_dict()] * 5).assign(name=[*NAMES, "bad"], order_cost=[1, 2, 3, 4, "<b>"])
    results = solve_table(items)
    results.to_csv(tmp_path / "results.csv", index=False)
    page = Page(report(tmp_path / "results.csv"))
    assert not {"script", "img", "b"} & set(page.tags)
    assert set(NAMES) <= set(page.texts["td"]) & set(page.texts["text"])
    assert "1 of 5 rows: 1 invalid." in page.texts["p"]
    assert Page(report(results)).texts["td"] == page.texts["td"]


def test_a_sweep_is_found_among_items_that_differ_in_everything(tmp_path):
    path = tmp_path / "sweep.csv"
    assert (
        run(["batch", str(GROCERIES), "--vary", "k=5,50,5000", "--vary", "theta=0,0.2", "-o", str(path)]) == 0
    )
    drawn = figures(path)
    assert list(drawn) == [
        "status",
        "best",
        "worst",
        "profit_against_order_cost",
        "profit_against_decay_rate",
    ]
    rows = pd.read_csv(path)
    assert "unprofitable" in set(rows.status)
    expected = rows.profit.fillna(0).groupby(rows.k).mean().reset_index()
    np.testing.assert_allclose(points(drawn["profit_against_order_cost"], "mean"), expected)
    figures(path, against=["demand_curve"])["profit_against_demand_curve"].savefig(io.BytesIO(), format="png")
    with pytest.raises(InputError, match="choose an input that varies"):
        figures(path, against=["mu"])


def test_a_long_file_gives_a_small_page_and_exact_extremes(tmp_path):
    generator = np.random.default_rng(3)
    rows = pd.DataFrame({"k": generator.random(30_000), "status": "optimal", "price": 1, "message": ""})
    rows = rows.assign(profit=generator.normal(size=len(rows)), cross_check="agree")
    rows.loc[:999, ["status", "profit"]] = "unbounded", np.nan
    rows.loc[29_000, "cross_check"], rows.loc[29_999, "status"] = "disagree", "failed"
    rows.to_csv(tmp_path / "long.csv", index=False)
    summary = ResultsReport.read(tmp_path / "long.csv").summary
    assert summary.statuses == {"optimal": 28_999, "unbounded": 1000, "failed": 1}
    assert summary.attention.index[:4].tolist() == [29_999, 29_000, 0, 1]
    trusted = rows.profit[rows.status == "optimal"]
    assert summary.best.index.tolist() == trusted.nlargest(10).index.tolist()
    assert summary.worst.index.tolist() == trusted.nsmallest(10).index.tolist()
    assert len(report(tmp_path / "long.csv")) < 120_000


def test_pooling_keeps_the_totals_and_the_line():
    trend, values = Trend(), np.random.default_rng(5).lognormal(size=20_000)
    for part in np.split(values, 10):
        trend.add(part, 3 * part + 1)
    trend.pool(60)
    assert (len(trend.value), trend.count.sum()) == (60, 20_000)
    np.testing.assert_allclose(trend.mean, 3 * trend.value + 1)
    assert np.average(trend.value, weights=trend.count) == pytest.approx(values.mean())
    assert trend.highest.max() == 3 * values.max() + 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "old.html"], "either a results file or an item"),
        (["results.html", "--example", "-o", "old.html"], "either a results file or an item"),
        (["results.html", "-o", "results.html"], "is the input file"),
        (["results.html", "-o", "old.html"], "no rows"),
        ([str(GROCERIES), "-o", "old.html"], "not a results file"),
        (["--example", "-o", "items.csv"], "end its name in .html"),
        (["--example", "-o", "nowhere/plan.html"], "there is no folder"),
    ],
)
def test_a_refused_report_changes_no_file(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {"old.html": "kept", "results.html": "status,price,profit,message\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    assert run(["report", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(InputError, match="needs the extra 'plots'"):
        report(EXAMPLE)


def test_results_saved_again_give_the_same_page(tmp_path):
    results = solve_table(pd.read_csv(GROCERIES).head(3).assign(name=["żurek", "łosoś", "śledź"]))
    results.to_csv(tmp_path / "clean.csv", index=False)
    results.columns = [f" {name.replace('_', ' ').title()} " for name in results]
    results.to_csv(tmp_path / "saved.csv", index=False, sep=";", decimal=",", encoding="cp1250")
    for name, flags in {"clean": [], "saved": ["--encoding", "cp1250", "--decimal", "comma"]}.items():
        page = tmp_path / f"{name}.html"
        assert run(["report", str(tmp_path / f"{name}.csv"), "-o", str(page), "--title", "T", *flags]) == 0
        assert "łosoś" in page.read_text(encoding="utf-8")
    assert (tmp_path / "saved.html").read_bytes() == (tmp_path / "clean.html").read_bytes()


def test_the_figures_of_an_item_warn_of_options_for_results():
    with pytest.warns(UserWarning, match="against and rename are not used"):
        figures(EXAMPLE, k=1e7, against=["k"])
