"""Exit status 0 or 1 means that the output is complete."""

import os
import subprocess
import sys

import pytest

from runners.cli.main import run

GRID = ["batch", "--example", "--vary=c=1:9:50"]


def perishopt(arguments, folder, most_bytes=-1, **streams):
    """The command in a process of its own, in which no file may grow past `most_bytes`."""
    code = (
        "import resource; from runners.cli.main import main;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes})); main()"
    )
    environment = os.environ | {"PYTHONUNBUFFERED": "1", "TMPDIR": str(folder)}
    command = [sys.executable, "-B", "-c", code, *map(str, arguments)]
    finished = subprocess.run(
        command, env=environment, stderr=subprocess.PIPE, text=True, timeout=100, **streams
    )
    return finished.returncode, finished.stderr


@pytest.mark.parametrize("arguments", [GRID, ["batch", "--help", "all"]])
def test_a_short_write_to_standard_output_is_an_error(tmp_path, arguments):
    with (tmp_path / "out").open("w") as file:
        status, message = perishopt(arguments, tmp_path, 2000, stdout=file)
    assert status == 2 and message.endswith("File too large\n") and message.count("\n") == 1


@pytest.mark.parametrize("arguments", [["template"], ["--help"]])
def test_a_reader_that_leaves_ends_the_run_quietly(tmp_path, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        assert perishopt(arguments, tmp_path, stdout=pipe) == (141, "")


def test_a_full_temporary_folder_is_named_and_the_earlier_output_is_left(tmp_path):
    earlier = tmp_path / "out.xlsx"
    earlier.write_text("earlier")
    for arguments in (GRID, ["batch", "-"]):
        status, message = perishopt([*arguments, "-o", earlier], tmp_path, 1000, input="a,b\n" * 999)
        assert status == 2 and f"the temporary folder {tmp_path}: File too large" in message
        assert (
            message.count("\n") == 1 and earlier.read_text() == "earlier" and len(os.listdir(tmp_path)) == 1
        )


@pytest.mark.parametrize(
    "error", [ZeroDivisionError(), EOFError(), MemoryError(), SystemExit(0), SystemExit(1)]
)
def test_no_error_ends_in_a_status_that_promises_output(monkeypatch, capsys, error):
    def fail(request):
        raise error

    monkeypatch.setattr("runners.io.batch.run.run_batch", fail)
    assert run(GRID) == 2 and "perishopt: " in capsys.readouterr().err


def test_only_an_interrupt_ends_in_its_status(monkeypatch):
    def interrupt(request):
        raise KeyboardInterrupt

    monkeypatch.setattr("runners.io.batch.run.run_batch", interrupt)
    assert run(GRID) == 130


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "batch --example --shared-space 5 --shared-space=900",
            "--shared-space is given twice, as 5 and 900",
        ),
        ("batch --example -oa.csv --output b.csv", "--output is given twice, as a.csv and b.csv"),
        ("solve --example --cross-check --no-cross-check", "--cross-check is given twice"),
        ("solve --example --solver slsqp --solver ipopt", "--solver is given twice"),
        ("batch --example --vary decay_rate=+10%", "give decay_rate_factor=1.1"),
        ("batch --example --vary c=-20%,20%", "give unit_cost_factor=0.8"),
        ("batch --example --vary theta=+5%:+20%:4", "give decay_rate_factor=1.05"),
        ("solve --example --theta +10%", "give decay_rate_factor=1.1"),
    ],
)
def test_a_flag_that_would_be_ignored_or_misread_is_refused(capsys, arguments, message):
    assert run(arguments.split()) == 2 and message in capsys.readouterr().err


def test_a_flag_may_repeat_its_value():
    assert run(["solve", "--example", "--solver", "ipopt", "--solver=ipopt"]) == 0
