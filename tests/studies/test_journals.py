"""A sweep's journal has one writer, and nothing damaged in it is believed."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import statemodel

from support import TESTS

STORED = TESTS / "journals"
SWEEP = ["sweep", "unit.sam", "--vary", "lam=1..3", "--cases", "cases.csv", "--set", "mu=1", "--times", "1"]
SWEEP += ["-o", "out.json"]
JOURNAL = Path("out.json.journal")
TRUE = pytest.approx([1 / 2, 2 / 3, 3 / 4])
# A stored journal holds two of three points. Its first value was made 0.25, to show that it is not computed again.
RESUMED = pytest.approx([0.25, 2 / 3, 3 / 4])


def stored(version):
    shutil.copytree(STORED / f"version_{version}", ".", dirs_exist_ok=True)


def results():
    return [row["U"] for row in json.loads(Path("out.json").read_text())]


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_journal_is_taken_up_unless_the_model_has_changed(run, version, line_end):
    stored(version)
    JOURNAL.write_bytes(line_end.join([*JOURNAL.read_bytes().splitlines(), b""]))
    text = Path("unit.sam").read_text()
    Path("unit.sam").write_text(text.replace("rate lam", "rate 2 * lam"))
    assert "the model has changed" in run(*SWEEP, "--resume").err
    Path("unit.sam").write_text(text)
    status, _, err = run(*SWEEP, "--resume")
    assert (status, results()) == (0, RESUMED)
    assert "taken with no check" in err if version == 1 else err == ""
    assert sorted(path.name for path in Path().iterdir()) == ["cases.csv", "out.json", "unit.sam"]


def with_each_digit_changed(line):
    for digit in re.finditer(rb"\d", line):
        yield line[: digit.start()] + b"%d" % ((int(digit[0]) - 1) % 10) + line[digit.end() :]


def test_the_points_of_a_changed_line_are_solved_again(run):
    stored(2)
    header, line = JOURNAL.read_bytes().splitlines(keepends=True)
    without_check = re.sub(rb',"check":"\w+"', b"", line)
    for damaged in [*with_each_digit_changed(line), without_check, line[:-30], b"\0" * 99, b"[]\n", b"7\n"]:
        JOURNAL.write_bytes(header + damaged)
        status, _, err = run(*SWEEP, "--resume")
        assert (status, results()) == (0, TRUE)
        assert "line 2 is damaged" in err


def test_a_changed_first_line_is_refused_and_kept(run):
    stored(2)
    header, line = JOURNAL.read_bytes().splitlines(keepends=True)
    for damaged in with_each_digit_changed(header):
        JOURNAL.write_bytes(damaged + line)
        status, _, err = run(*SWEEP, "--resume")
        assert (status, JOURNAL.read_bytes()) == (1, damaged + line)
        assert "first line of out.json.journal is damaged" in err
    assert (run(*SWEEP, "--restart").status, results()) == (0, TRUE)


@pytest.mark.parametrize("place", [b'"model":1,"first":0', b'"model":-1,"first":0', b'"model":0,"first":2'])
def test_an_old_line_that_lies_outside_the_sweep_is_damaged(run, place):
    stored(1)
    JOURNAL.write_bytes(JOURNAL.read_bytes().replace(b'"model":0,"first":0', place))
    assert "line 2 is damaged" in run(*SWEEP, "--resume").err
    assert results() == TRUE


def test_a_line_of_another_sweep_is_not_believed(tmp_path):
    model, ours, theirs = statemodel.load("duplex"), tmp_path / "ours", tmp_path / "theirs"
    expected = model.sweep({"lam": [1e-3, 2e-3]}, journal=ours).rows
    model.sweep({"lam": [5e-3, 6e-3]}, journal=theirs)
    ours.write_bytes(ours.read_bytes().splitlines(True)[0] + theirs.read_bytes().splitlines(True)[1])
    for is_first in (True, False):
        table = model.sweep({"lam": [1e-3, 2e-3]}, journal=ours)
        assert table.rows == expected
        assert any("solved again" in each for each in table.warnings) == is_first


PAUSED_SWEEP = """
import sys
from statemodel import cli, progress

def pause(status):
    if "points" in status:
        print("under way", flush=True)
        sys.stdin.read()

with progress.listening(pause):
    cli.statemodel.main(sys.argv[1:])
"""


@contextmanager
def paused(*words):
    """A sweep in another process, which has opened its journal and goes on when its input is closed."""
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PAUSED_SWEEP, *words], **pipes) as process:
        try:
            assert process.stdout.readline().strip() == b"under way"
            yield process
        finally:
            process.kill()


def test_a_second_sweep_is_refused_and_the_first_is_unharmed(run):
    stored(2)
    with paused(*SWEEP, "--restart") as first:
        other = [word.replace("1..3", "4..6") for word in SWEEP]
        for words in (other, [*other, "--restart"], [*SWEEP, "--resume"], [*other[:-1], Path("out.json").absolute()]):
            status, _, err = run(*words)
            assert status == 1
            assert "another run is writing" in err
        with pytest.raises(statemodel.ModelError, match="another run is writing"):
            statemodel.load("unit.sam").sweep({"lam": [1]}, journal=JOURNAL)
        first.communicate()
    assert (first.returncode, results()) == (0, TRUE)


def test_the_lock_ends_with_a_killed_sweep(run):
    stored(2)
    with paused(*SWEEP, "--resume"):
        pass
    assert (run(*SWEEP, "--resume").status, results()) == (0, RESUMED)
    assert sorted(path.name for path in Path().iterdir()) == ["cases.csv", "out.json", "unit.sam"]
