"""Full disks, closed pipes, old consoles, odd paths and damaged caches."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from statemodel import bundled

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full, limits and pseudo-terminals")

COMMAND = [sys.executable, "-m", "statemodel"]
SWEEP = "sweep duplex --measure U=unavailability(up) --vary lam=1e-4..1e-3:200"
WRITERS = [
    "solve duplex --times 1..9:90 -o out.json",
    "solve duplex --symbolic -o out.tex",
    "solve duplex --plot out.svg",
    "transitions hardware_software -o out.csv",
    "equations duplex -o out.tex",
    "export duplex -o out.sm",
    "export duplex -o out.npz",
    "graph duplex -o out.dot",
    "sensitivity duplex -o out.xlsx",
    "fit handbook/lives -o out.xlsx",
    f"{SWEEP} -o out.csv",
]


@contextmanager
def files_limited_to(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("words", WRITERS)
def test_a_full_disk_leaves_the_earlier_file(run, words):
    words = words.split()
    assert run(*words).status == 0
    earlier = {path: path.read_bytes() for path in Path().iterdir()}
    with files_limited_to(300):
        status, _, err = run(*words)
    assert status == 1
    assert "error: cannot write out." in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == earlier


def test_a_sweep_that_filled_the_disk_is_resumed(run):
    words = [*SWEEP.split(), "-o", "out.json"]
    assert run(*words).status == 0
    whole = Path("out.json").read_bytes()
    Path("out.json").unlink()
    with files_limited_to(len(whole) - 1):
        assert "add --resume" in run(*words).err
    assert run(*words, "--resume").status == 0
    assert [path.read_bytes() for path in Path().iterdir()] == [whole]


def test_the_next_run_clears_what_a_killed_one_left(run):
    script = """if True:
        import os, pathlib, statemodel.output.files as files
        with files.replacing(pathlib.Path("out.csv")) as scratch:
            scratch.write_text("half")
            os.utime(scratch, (0, 0))
            os._exit(0)
    """
    subprocess.run([sys.executable, "-c", script], check=True)
    assert len(list(Path().glob(".*.part"))) == 1
    assert run(*SWEEP.split(), "-o", "out.csv").status == 0
    assert list(Path().iterdir()) == [Path("out.csv")]


def shell(line):
    done = subprocess.run(["bash", "-c", f'"$@" {line}', "-", *COMMAND], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def test_a_closed_pipe_ends_the_run_quietly():
    _, out, err = shell("solve duplex --times 0..1e4:5000 --format csv | head -n 1")
    assert (out.count("\n"), err) == (1, "")


def test_results_that_cannot_be_printed_are_an_error():
    assert shell("solve duplex >/dev/full") == (1, "", "error: No space left on device\n")


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_messages_that_cannot_be_printed_cost_no_result(redirection):
    status, out, _ = shell(f"sweep duplex --vary lam=1,2 --format json {redirection}")
    assert (status, len(json.loads(out))) == (0, 2)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1251", "Збій ± 1"), ("cp866", "Збiй +/- 1"), ("cp1252", r"\u0431i\u0439 ± 1"), ("ascii", r"\u0439 +/- 1")],
)
def test_a_console_gets_its_own_encoding(tmp_path, encoding, shown):
    (tmp_path / "m.sam").write_text('measure m = 1 "Збій ± 1"', "utf-8")
    terminal, device = os.openpty()
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    subprocess.run([*COMMAND, "solve", tmp_path / "m.sam"], stdout=device, env=environment, check=True)
    os.close(device)
    printed = b""
    with suppress(OSError):  # The end of a terminal's output.
        while chunk := os.read(terminal, 1000):
            printed += chunk
    os.close(terminal)
    assert shown in printed.decode(encoding)


@pytest.mark.parametrize("name", ["мої моделі [1] $x%d", "ї" * 120, "caf\udce9"], ids=["spaces", "long", "no text"])
@pytest.mark.parametrize("words", [*WRITERS[:3], *WRITERS[5:9], WRITERS[-1]])
def test_odd_paths(run, name, words):
    Path(name).mkdir()
    model, output = f"{name}/{name}.sam", Path(name, name + Path(words.split()[-1]).suffix)
    shutil.copy(bundled.examples()["duplex"], model)
    status, _, err = run(*(model if word == "duplex" else word for word in words.split()[:-1]), output)
    assert status == 0, err
    assert output.stat().st_size > 300


CALLER = """
from factors import scaled
from statemodel.jit import kernel

@kernel
def product(x):
    return scaled(x)

print(product(1), product(0.25))
"""
CALLED = """
from statemodel.jit import kernel

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def kernel_run(tmp_path):
    """Runs two kernels in a new process. Gives their values, and how many versions came from the cache."""
    (tmp_path / "caller.py").write_text(CALLER)

    def printed(factor=2):
        (tmp_path / "factors.py").write_text(CALLED.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
        out = subprocess.check_output([sys.executable, "-B", tmp_path / "caller.py"], env=environment, text=True)
        return out.splitlines()[-1], out.count("data loaded")

    return printed


def test_a_faulty_kernel_cache_only_costs_a_compilation(tmp_path, kernel_run):
    with files_limited_to(2000):
        assert kernel_run() == ("2 0.5", 0)
    assert kernel_run() == ("2 0.5", 0)
    # Two first runs at once can give one number to different code, unless no index ever has a second number.
    indexes, codes = (sorted(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    assert len(indexes) == 2
    assert codes == [index.with_suffix(".1.nbc") for index in indexes]
    for damaged in (indexes[0], codes[1]):
        damaged.write_bytes(damaged.read_bytes()[:50])
    assert kernel_run() == ("2 0.5", 0)
    assert kernel_run() == ("2 0.5", 0)
    assert kernel_run() == ("2 0.5", 2)


def test_a_change_in_a_called_kernel_is_noticed_even_on_a_full_disk(kernel_run):
    assert kernel_run(factor=2) == ("2 0.5", 0)
    with files_limited_to(2000):
        assert kernel_run(factor=3) == ("3 0.75", 0)
    assert kernel_run(factor=3) == ("3 0.75", 0)
