"""Processes, crashes, clusters and resuming."""

import atexit
import io
import multiprocessing
import operator
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from functools import partial
from multiprocessing import forkserver
from pathlib import Path

import pandas as pd
import psutil
import pytest

from formulations import Input, Variation
from runners import solve_table
from runners.cli.main import run
from runners.io.batch import workers
from runners.io.batch.chunks import Work
from runners.io.batch.process_pool import ProcessPool
from runners.io.tables import sizes
from tests.crashing_work import CrashingWork
from tests.read_back import read_back, read_items
from tests.table_samples import OWN_VARIATIONS, numbered_items, parse_csv, save

COUNT = 22


@pytest.fixture
def clean(tmp_path, monkeypatch):
    """Cut items.csv into chunks of four rows, and give the output of an undisturbed run in one process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 4)
    monkeypatch.setattr(workers, "usable_cores", lambda: 1)
    save(tmp_path, numbered_items(COUNT))
    assert batch("--jobs", "1", output="clean.csv") == 0
    return Path("clean.csv").read_bytes()


def batch(*arguments, output="out.csv"):
    return run(["batch", "items.csv", "-o", output, *arguments])


def crash_on(monkeypatch, *lines, **how):
    monkeypatch.setattr("runners.io.batch.run.Work", partial(CrashingWork, lines=lines, **how))


@pytest.mark.parametrize(("line", "while_sending"), [(11, False), (11, True), (COUNT + 1, True)])
def test_a_crash_costs_only_a_retry(clean, tmp_path, monkeypatch, capsys, line, while_sending):
    crash_on(monkeypatch, line, marker=tmp_path / "crashed", while_sending=while_sending)
    assert batch("--jobs", "2") == 0
    assert "a worker crashed" in capsys.readouterr().err
    assert Path("out.csv").read_bytes() == clean


def test_only_the_row_that_always_crashes_fails(clean, monkeypatch):
    crash_on(monkeypatch, 3)
    assert batch("--jobs", "2") == 1
    rows, expected = parse_csv(Path("out.csv").read_text()), parse_csv(clean.decode())
    assert [row["sku"] for row in rows] == [row["sku"] for row in expected]
    failed = rows.pop(1)
    del expected[1]
    assert failed["status"] == "failed" and failed["message"].startswith("line 3: this row crashed")
    assert [float(row["profit"]) for row in rows] == pytest.approx(
        [float(row["profit"]) for row in expected], rel=1e-7
    )


def test_a_run_gives_up_if_every_row_crashes(clean, monkeypatch, capsys):
    doomed = Future()
    doomed.set_exception(BrokenExecutor())
    monkeypatch.setattr(workers.Processes, "submit", lambda *_: doomed)
    assert batch("--jobs", "2") == 2
    assert "crash on every row" in capsys.readouterr().err and not Path("out.csv").exists()


def test_a_broken_executor_loses_no_row(clean, tmp_path, monkeypatch):
    frame = read_items("items.csv")
    expected = solve_table(frame)
    monkeypatch.setattr(
        "runners.io.batch.frames.Work", partial(CrashingWork, lines=(5,), marker=tmp_path / "crashed")
    )
    with ProcessPoolExecutor(1) as pool, pytest.warns(UserWarning, match="crash"):
        pd.testing.assert_frame_equal(solve_table(frame, executor=pool), expected, check_exact=True)


@pytest.mark.parametrize(
    ("jobs", "rows", "starts_pool"),
    [(8, 4096, False), (None, 10_000, False), (1, 10**6, False), (2, 4097, True), (None, 10**5, True)],
)
def test_a_pool_starts_only_where_it_can_pay(monkeypatch, jobs, rows, starts_pool):
    monkeypatch.setattr(workers, "usable_cores", lambda: 4)
    assert isinstance(workers.local_workers(jobs, rows / sizes.CHUNK_ROWS), workers.Processes) == starts_pool


def test_a_terminal_gets_a_progress_bar(clean, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert batch() == 0
    assert f"8/{COUNT}" in sys.stderr.getvalue()


@pytest.fixture
def solved(monkeypatch):
    """The lines solved in this process. Ctrl-C is pressed once, when line 14 comes up."""
    lines, pressed = [], []
    solve = Work.solve

    def solve_or_stop(self, chunk):
        places = chunk.rows(self.layout).places
        if 14 in places and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt
        lines.extend(places)
        return solve(self, chunk)

    monkeypatch.setattr(Work, "solve", solve_or_stop)
    return lines


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out.xlsx"])
def test_resume_solves_each_row_once(clean, solved, capsys, output):
    Path(output).write_text("earlier")
    assert batch(output=output) == 130
    assert Path(output).read_text() == "earlier" and "--resume" in capsys.readouterr().err
    assert batch("--resume", output=output) == 0
    assert solved == list(range(2, COUNT + 2))
    assert f"{COUNT} optimal" in capsys.readouterr().err
    pd.testing.assert_frame_equal(*(read_back(name) for name in (output, "clean.csv")), check_exact=True)
    assert sorted(os.listdir()) == ["clean.csv", "items.csv", output]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-9] + b"\0" * 99])
def test_resume_solves_a_torn_chunk_again(clean, solved, damage):
    assert batch() == 130
    journal = Path("out.csv.resume")
    journal.write_bytes(damage(journal.read_bytes()))
    solved.clear()
    assert batch("--resume") == 0
    assert solved == list(range(10, COUNT + 2)) and Path("out.csv").read_bytes() == clean


def test_resume_refuses_a_changed_run_and_keeps_the_journal(clean, solved, capsys):
    assert batch() == 130
    changes = {
        "--no-cross-check": "solver flags",
        "--vary=c=1": "grid",
        "--sigma=1": "item flags",
        "--decimal=point": "reading flags",
    }
    for flag, named in changes.items():
        assert batch("--resume", flag) == 2
        assert f"the {named} changed" in capsys.readouterr().err
    items = Path("items.csv").read_bytes()
    Path("items.csv").write_bytes(items.replace(b"item", b"itex"))
    assert batch("--resume") == 2
    assert "the input changed" in capsys.readouterr().err
    Path("items.csv").write_bytes(items)
    assert batch("--resume") == 0
    assert len(solved) == COUNT and Path("out.csv").read_bytes() == clean


def test_someone_elses_file_is_not_taken_for_a_journal(clean):
    Path("out.csv.resume").write_text("mine")
    assert batch() == 2 and Path("out.csv.resume").read_text() == "mine"


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_worker_and_no_output(tmp_path, capsys, ending):
    output = tmp_path / "out.csv"
    arguments = [
        "batch",
        "--example",
        "--vary=k=200:300:1000",
        "--vary=c=15:25:1000",
        "-j2",
        "-o",
        str(output),
    ]
    command = [sys.executable, "-c", "from runners.cli.main import main; main()", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for((tmp_path / "out.csv.resume").exists)
            children = psutil.Process(process.pid).children()
            assert run(arguments) == 2 and "another run is writing it" in capsys.readouterr().err
            process.send_signal(ending)
            # The workers share this pipe, so it ends only when they are all gone.
            messages = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert len(children) >= 2 and "Traceback" not in messages and not output.exists()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    # Each worker, and each that replaces a dead one, is forked with its imports done.
    forkserver.set_forkserver_preload(
        ["distributed", "runners.engine.problem", "runners.io.batch.run", "cyipopt"]
    )
    forkserver.ensure_running()
    with (
        pytest.importorskip("dask").config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as started,
    ):
        yield started


def test_a_cluster_loses_and_doubles_no_row_when_a_worker_is_killed(clean, tmp_path, monkeypatch, cluster):
    crash_on(monkeypatch, 11, marker=tmp_path / "crashed")
    assert batch("--scheduler", cluster.scheduler_address) == 0
    assert (tmp_path / "crashed").exists() and Path("out.csv").read_bytes() == clean


def test_on_dasks_executor_only_the_row_that_crashes_fails(clean, monkeypatch, cluster):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 1)
    monkeypatch.setattr("runners.io.batch.frames.Work", partial(CrashingWork, lines=(0,)))
    with cluster.get_client() as client, pytest.warns(UserWarning, match="crash"):
        results = solve_table(read_items("items.csv")[:4], executor=client.get_executor())
    assert results.status.tolist() == ["failed", "optimal", "optimal", "optimal"]


def test_a_users_variation_travels_to_processes_and_to_a_cluster(clean, tmp_path, cluster):
    flags = ["--variation", save(tmp_path, OWN_VARIATIONS, "own.py") + ":Levy", "--levy-rate", "2"]
    written = set()
    for where in (["--jobs", "1"], ["--jobs", "2"], ["--scheduler", cluster.scheduler_address]):
        assert batch(*flags, *where) == 0
        written.add(Path("out.csv").read_text())
    (text,) = written
    dearer = solve_table(read_items("items.csv").assign(unit_cost=22))
    assert [float(row["profit"]) for row in parse_csv(text)] == pytest.approx(
        dearer.profit.tolist(), rel=1e-7
    )


def test_each_scenarios_plan_may_go_to_another_process_or_to_a_cluster(clean, tmp_path, monkeypatch, cluster):
    monkeypatch.setattr("runners.plans.best.ROWS_IN_A_PART", 1)
    sent, solve_in_order = [], workers.solve_in_order
    monkeypatch.setattr(
        workers, "solve_in_order", lambda *given: sent.append(given[2]) or solve_in_order(*given)
    )
    save(tmp_path, numbered_items(2))
    flags = ["--variation", save(tmp_path, OWN_VARIATIONS, "own.py") + ":Levy", "--levy-rate", "2"]
    for where in (["--jobs", "2"], ["--scheduler", cluster.scheduler_address]):
        assert batch(*flags, "--vary", "shared_space=60,80", *where) == 0
        assert read_back("out.csv").peak_stock.tolist() == pytest.approx([30, 40] * 2, rel=1e-3)
    assert list(map(type, sent)) == [workers.Processes, workers.Cluster]


def test_a_variation_that_no_worker_can_import_goes_to_any_executor(clean, cluster):
    class Rent(Variation):
        inputs = [Input("weekly_rent"), Input("rise_percent", default=0.0)]  # names, and no units

        def cost(self, m):
            return m.weekly_rent * (1 + m.rise_percent / 100)

    items = read_items("items.csv")[:5]
    with cluster.get_client() as client, ProcessPoolExecutor(1) as pool:
        for executor in (pool, client.get_executor()):
            results = solve_table(
                items.assign(weekly_rent=80, rise_percent=25), variations=[Rent], executor=executor
            )
            assert results.profit.tolist() == pytest.approx((solve_table(items).profit - 100).tolist())


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_passes_errors_on_and_is_killed_while_its_worker_hangs(method):
    pool = ProcessPool(1, multiprocessing.get_context(method))
    with pytest.raises(ValueError, match="(?s)invalid literal.*In the worker: Traceback"):
        pool.submit(int, "x").result()
    pid = pool.submit(operator.call, os.getpid).result()
    hung = pool.submit(time.sleep, 3600)
    wait_for(hung.running)
    pool.stop()
    assert isinstance(hung.exception(), BrokenExecutor) and not psutil.pid_exists(pid)


def test_an_idle_worker_is_left_to_clean_up_after_itself(tmp_path):
    pool = ProcessPool(1, multiprocessing.get_context("spawn"))
    pool.submit(partial(atexit.register, os.mkdir), tmp_path / "ended").result()
    pool.stop()
    assert (tmp_path / "ended").exists()


def test_an_absent_scheduler_is_reported(clean, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert batch("--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}") == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err
