import ctypes
import os
import signal
from typing import NamedTuple

import pytest

from statemodel.cli import main

UNDER_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")


class Run(NamedTuple):
    status: int
    out: str
    err: str


def heed_ctrl_c():
    """For a child process, which would otherwise ignore the signal when the tests run in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def link(kind, name, target):
    """Makes a link with `os.link` or `os.symlink`, or else skips the test."""
    if UNDER_WINE and kind is os.symlink:
        pytest.skip("Wine only pretends to make a symbolic link")
    try:
        kind(target, name)
    except OSError:
        pytest.skip("this user or file system cannot make links")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATEMODEL_DEBUG", "1")

    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Run(stop.value.code, *capsys.readouterr())

    return command
