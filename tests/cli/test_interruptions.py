"""Finished points survive Ctrl-C, a kill and a dead worker. Only processes that a test starts are signalled."""

import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from loky.backend.process import LokyProcess

import statemodel
from statemodel.frontends.formats import find_model
from statemodel.studies import workers
from statemodel.studies.jobs import Job, Point
from statemodel.studies.workers import rows_at

from support.platforms import UNDER_WINE, heed_ctrl_c

IS_POSIX = os.name == "posix"

SWEEP = ["sweep", "hardware_software", "--vary", "t_hang=1..3min:100", "--vary", "stop=0..1e-5:120", "--times", "1e4"]
JOURNAL = Path("out.csv.journal")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("expected") / "out.csv"
    subprocess.run([sys.executable, "-m", "statemodel", *SWEEP, "-o", path], check=True)
    return path.read_bytes()


@contextmanager
def started(module, *words, **options):
    options = {"stderr": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True} | options
    options["preexec_fn"] = heed_ctrl_c if IS_POSIX else None
    with subprocess.Popen([sys.executable, "-m", module, *words], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_under_way():
    return JOURNAL.exists() and JOURNAL.read_bytes().count(b"\n") > 3


@pytest.mark.parametrize(("stop", "jobs"), [("Ctrl-C", "1"), ("Ctrl-C", "2"), ("kill", "2")])
def test_a_stopped_run_is_resumed(run, expected, stop, jobs):
    if stop == "Ctrl-C" and not IS_POSIX:
        pytest.skip("Windows cannot send Ctrl-C to one process")
    Path("out.csv").write_text("earlier results")
    with started("statemodel", *SWEEP, "-o", "out.csv", "--jobs", jobs) as process:
        wait_for(is_under_way)
        children = psutil.Process(process.pid).children()
        if stop == "kill":
            process.kill()
        else:
            process.send_signal(signal.SIGINT)
        err = process.communicate()[1]
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert stop == "kill" or (process.returncode == 130 and "--resume" in err and "Traceback" not in err)
    assert Path("out.csv").read_text() == "earlier results"
    JOURNAL.write_bytes(JOURNAL.read_bytes()[:-100])
    assert "add --resume" in run(*SWEEP, "-o", "out.csv").err
    assert "options have changed" in run(*SWEEP, "-o", "out.csv", "--resume", "--set", "t_repair=1").err
    assert run(*SWEEP, "-o", "out.csv", "--resume").status == 0
    assert Path("out.csv").read_bytes() == expected
    assert not JOURNAL.exists()


def test_ctrl_c_prints_the_finished_rows_if_there_is_no_file(run, monkeypatch):
    portions, submit = [], workers.Workers.submit

    def interrupted(*portion):
        if portions:
            raise KeyboardInterrupt
        portions.append(submit(*portion))
        return portions[0]

    monkeypatch.setattr(workers.Workers, "submit", interrupted)
    status, out, err = run(*SWEEP, "--format", "json")
    assert (status, len(json.loads(out))) == (130, len(portions[0].result()[0]))
    assert "of 12,000 points are finished" in err


def test_a_dead_local_worker_loses_nothing(run, expected):
    with started("statemodel", *SWEEP, "-o", "out.csv", "--jobs", "2") as process:
        wait_for(is_under_way)
        next(each for each in psutil.Process(process.pid).children() if "popen_loky" in str(each.cmdline())).kill()
        assert process.wait() == 0, process.stderr.read()
    assert Path("out.csv").read_bytes() == expected


def system_failure():
    """As Windows reports it; elsewhere the last argument is ignored."""
    return OSError(errno.EINVAL, "Internal error", None, 1359)


@pytest.mark.parametrize("failing", [{1}, {2}, range(2, 100)], ids=["the first", "the second", "all but one"])
def test_a_worker_that_cannot_be_started(run, monkeypatch, failing):
    attempts, start = [], LokyProcess.start

    def unreliable(process):
        attempts.append(process)
        if len(attempts) in failing:
            raise system_failure()
        start(process)

    words = ["sweep", "duplex", "--vary", "lam=1..2:5", "--times", "1"]
    monkeypatch.setattr(LokyProcess, "start", unreliable)
    done = run(*words, "--jobs", "2")
    if len(failing) == 1:
        assert done == run(*words)
    else:
        assert done.status == 1
        assert "cannot start 2 worker processes: Internal error" in done.err
    assert not set(attempts) & set(multiprocessing.active_children())


@pytest.mark.skipif(IS_POSIX, reason="only Windows gives a closed pipe the number of other failures")
def test_a_failure_of_the_system_is_not_taken_for_a_closed_pipe(run, monkeypatch):
    def failing(*arguments, **options):
        raise system_failure()

    monkeypatch.setattr(subprocess, "Popen", failing)
    monkeypatch.setattr(os, "dup2", lambda *descriptors: None)  # The command would close this process's output.
    status, _, err = run("graph", "duplex", "-o", "out.svg")
    assert (status, "Internal error" in err) == (1, True)


class Fatal:
    """Ends the worker that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_point_that_kills_its_worker_fails_alone():
    job = Job(find_model("duplex"))
    points = [Point({"lam": 1}, Fatal() if number == 2 else "") for number in range(5)]
    with workers.started(2, None) as pool:
        errors = [row.error for row in rows_at(job, points, pool)]
    assert errors == ["", "", "its worker died; memory may have run out", "", ""]


@pytest.mark.skipif(UNDER_WINE, reason="Dask never finishes setting its clock under Wine")
def test_a_cluster_that_loses_a_worker(run, expected, tmp_path):
    quiet = {"cwd": tmp_path / "elsewhere", "stderr": subprocess.DEVNULL}
    quiet["cwd"].mkdir()
    record, local = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(started("dask", "scheduler", *local, "--port", "0", "--scheduler-file", record, **quiet))
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        words = ["worker", address, *local, "--nthreads", "1", "--no-nanny"]
        victim, _ = (stack.enter_context(started("dask", *words, **quiet)) for _ in range(2))
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        with started("statemodel", *SWEEP, "-o", "out.csv", "--scheduler", address) as process:
            wait_for(is_under_way)
            victim.kill()
            assert process.poll() is None
            assert process.wait() == 0, process.stderr.read()
        assert Path("out.csv").read_bytes() == expected
        model, draw = statemodel.loads("param only_here = 1\nmeasure x = only_here"), {"only_here": "uniform(1, 2)"}
        assert model.uncertainty(draw, scheduler=address).rows == model.uncertainty(draw).rows
