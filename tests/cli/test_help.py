"""`--help` fits a screen, and still leads to every flag."""

import re

import pytest
import typer

from runners.cli.help_groups import COMMANDS
from runners.cli.main import app_of, run
from tests.table_samples import OWN_VARIATIONS, save


@pytest.fixture
def shown(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "112")

    def help_of(*arguments):
        assert run(arguments) == 0
        return capsys.readouterr().out

    return help_of


def listed(text):
    return set(re.findall(r"^  (--[\w-]+)", text, re.M))


def test_the_commands_are_grouped_with_their_whole_summaries(shown):
    text = shown("--help")
    assert re.findall(r"^  (\w+)  ", text, re.M) == list(COMMANDS)
    assert re.search(r"Run a shop:\n  fit .*sales history\.\n  order ", text)


def test_the_papers_inputs_come_first_and_fit_a_screen(shown):
    text = shown("solve", "--help")
    assert re.findall(r"^(\S.*):$", text, re.M) == ["The paper's inputs", "Options", "More flags"]
    assert len(text.splitlines()) <= 40 and "--max-stock" not in listed(text)


def test_the_topics_together_have_every_flag(shown):
    brief = shown("batch", "--help")
    topics = set(re.findall(r"--help (\w+) ", brief)) - {"all"}
    flags = listed(brief).union(*(listed(shown("batch", "--help", topic)) for topic in topics))
    options = typer.main.get_command(app_of()).commands["batch"].params[1:]
    assert flags == listed(shown("batch", "--help", "all"))
    assert flags == {"--help", *(each.opts[0] for each in options if not each.hidden)}


def test_the_inputs_of_a_users_variation_are_never_folded(shown, tmp_path):
    variation = save(tmp_path, OWN_VARIATIONS, "own.py") + ":Levy"
    assert "--levy-rate" in listed(shown("batch", "--variation", variation, "--help"))
