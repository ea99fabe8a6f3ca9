"""The manual's examples run, print what it says, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from runners.cli.main import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|csv|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def without_rounding_noise(line):
    return re.sub(r"\d(\.\d)?e-\d+", "tiny", line)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "docs").mkdir()
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for kind, text in blocks(page):
        # A block whose first line names a file is that file.
        if named := re.match(r"# (\w+\.(?:py|csv))\n", text):
            Path(named[1]).write_text(text[named.end() :], encoding="utf-8")
        if kind == "csv":
            continue
        if kind == "python":
            exec(compile(text, page.name, "exec"), namespace)
            continue
        for session in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.M)[1:]:
            command, *shown = session.splitlines()
            program, *arguments = shlex.split(command, comments=True)
            capsys.readouterr()
            assert program == "perishopt" and run(arguments) == 0, command
            printed = without_rounding_noise("".join(capsys.readouterr())).splitlines()
            assert [line for line in shown if without_rounding_noise(line) not in [*printed, "", "..."]] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
