"""What differs between systems."""

import ctypes
import os
import signal

import pytest

UNDER_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")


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
