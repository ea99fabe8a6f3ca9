import pytest

from runners.cli.main import run
from tests.table_samples import parse_csv


@pytest.fixture
def batch(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder, and return the rows that it printed and its messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "runners.io.batch.workers.usable_cores", lambda: 1
    )  # also where chunks are made small

    def run_batch(*arguments, status=0):
        actual = run(["batch", *map(str, arguments)])
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return parse_csv(printed.out), printed.err

    return run_batch
