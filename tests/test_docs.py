"""The manual's examples run, print what it says, and its links lead somewhere."""

import re

import pytest

import perishopt
from tests.manual import PAGES, ROOT, blocks, pictures, run_examples


def path_of(page):
    return page.relative_to(ROOT).as_posix()


def without_rounding_noise(line):
    """Also without the longer name that IPOPT has where CasADi supplies it, which widens a table."""
    line = " ".join(line.replace("ipopt-casadi", "ipopt").split())
    return re.sub(r"\d(\.\d)?e-\d+", "tiny", line)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=path_of)
def test_examples(page, tmp_path):
    for shown, printed in run_examples(page, tmp_path):
        allowed = [*map(without_rounding_noise, printed), "", "..."]
        assert [line for line in shown if without_rounding_noise(line) not in allowed] == [], printed
    assert [name for name in pictures(page) if not any(tmp_path.rglob(name))] == []


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if "bin/pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in perishopt.__all__ if f"`{name}`" not in reference] == []


def test_the_pages_that_the_code_mentions_exist():
    sources = [
        path
        for folder in ("formulations", "runners", "benchmarks")
        for path in ROOT.glob(f"{folder}/**/*.py")
    ]
    text = "".join(path.read_text(encoding="utf-8") for path in [*sources, ROOT / "data" / "README.md"])
    assert [page for page in set(re.findall(r"docs/[\w/-]+\.md", text)) if not (ROOT / page).is_file()] == []
