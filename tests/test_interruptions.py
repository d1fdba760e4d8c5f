"""Finished points survive Ctrl-C, a kill and a dead worker. Only processes that a test starts are signalled."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from conftest import heed_ctrl_c

import statemodel
from statemodel.studies import workers
from statemodel.studies.dispatch import rows_at
from statemodel.studies.jobs import Job, Point

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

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
    with subprocess.Popen([sys.executable, "-m", module, *words], preexec_fn=heed_ctrl_c, **options) as process:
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


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGINT, "1"), (signal.SIGINT, "2"), (signal.SIGKILL, "2")])
def test_a_stopped_run_is_resumed(run, expected, stop, jobs):
    Path("out.csv").write_text("earlier results")
    with started("statemodel", *SWEEP, "-o", "out.csv", "--jobs", jobs) as process:
        wait_for(is_under_way)
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        err = process.communicate()[1]
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert stop == signal.SIGKILL or (process.returncode == 130 and "--resume" in err and "Traceback" not in err)
    assert Path("out.csv").read_text() == "earlier results"
    JOURNAL.write_bytes(JOURNAL.read_bytes()[:-100])
    assert "add --resume" in run(*SWEEP, "-o", "out.csv").err
    assert "options have changed" in run(*SWEEP, "-o", "out.csv", "--resume", "--set", "t_repair=1").err
    assert run(*SWEEP, "-o", "out.csv", "--resume").status == 0
    assert Path("out.csv").read_bytes() == expected
    assert not JOURNAL.exists()


def test_ctrl_c_prints_the_finished_rows_if_there_is_no_file(run, monkeypatch):
    portions, solved = [], workers._solved

    def interrupted(*portion):
        if portions:
            raise KeyboardInterrupt
        portions.append(solved(*portion))
        return portions[0]

    monkeypatch.setattr(workers, "_solved", interrupted)
    status, out, err = run(*SWEEP, "--format", "json")
    assert (status, len(json.loads(out))) == (130, len(portions[0][0]))
    assert "of 12,000 points are finished" in err


def test_a_stored_journal_is_taken_up_unless_the_model_has_changed(run):
    """The journal holds two of three points. Its first value was made 0.25, to show that it is not computed again."""
    shutil.copytree(Path(__file__).parent / "journals" / "version_1", ".", dirs_exist_ok=True)
    words = ["sweep", "unit.sam", "--vary", "lam=1..3", "--cases", "cases.csv", "--set", "mu=1", "--times", "1"]
    words += ["-o", "out.json", "--resume"]
    text = Path("unit.sam").read_text()
    Path("unit.sam").write_text(text.replace("rate lam", "rate 2 * lam"))
    assert "the model has changed" in run(*words).err
    Path("unit.sam").write_text(text)
    assert run(*words).status == 0
    assert [row["U"] for row in json.loads(Path("out.json").read_text())] == pytest.approx([0.25, 2 / 3, 3 / 4])


def test_a_dead_local_worker_loses_nothing(run, expected):
    with started("statemodel", *SWEEP, "-o", "out.csv", "--jobs", "2") as process:
        wait_for(is_under_way)
        next(each for each in psutil.Process(process.pid).children() if "LokyProcess" in str(each.cmdline())).kill()
        assert process.wait() == 0, process.stderr.read()
    assert Path("out.csv").read_bytes() == expected


class Fatal:
    """Ends the worker that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_point_that_kills_its_worker_fails_alone():
    job = Job(statemodel.load("duplex")._specification)
    points = [Point({"lam": 1}, Fatal() if number == 2 else "") for number in range(5)]
    with workers.started(2, None) as pool:
        errors = [row.error for row in rows_at(job, points, pool)]
    assert errors == ["", "", "its worker died; memory may have run out", "", ""]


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
