"""Output files: their formats, and writing one so that it is never left half-written."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from statemodel.diagnostics import error
from statemodel.output.locks import companion, locked

PICTURE_FORMATS = ("svg", "png", "pdf")
EXPORT_FORMATS = ("sm", "prism", "pm", "tra", "sta", "lab", "drn", "mtx", "npz", "sam")
REPORT_FORMATS = ("html", "htm")
GRAPH_FORMATS = (*PICTURE_FORMATS, "dot")

_PATIENCE_SECONDS = 60  # With another run that is writing the same file; most take less than one.


def format_of(path: Path, formats: Sequence[str]) -> str:
    form = path.suffix.lower().lstrip(".")
    if form not in formats:
        raise error(f"the format of {path} is not known", help=f"end its name with one of .{', .'.join(formats)}")
    return form


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


@contextmanager
def writing(path: Path, form: str) -> Iterator[TextIO]:
    # Excel reads a CSV file as UTF-8 only if it starts with a byte-order mark.
    encoding = "utf-8-sig" if form == "csv" else "utf-8"
    # The name of a model's file may hold bytes that are no text.
    with replacing(path) as scratch, scratch.open("w", encoding=encoding, errors="backslashreplace") as file:
        yield file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the file's place once the block has succeeded. Writers take turns."""
    try:
        if path.exists() and not path.is_file():
            yield path  # A device or a pipe.
            return
        target = Path(os.path.realpath(path))
        if target.exists() and not os.access(target, os.W_OK):
            raise error(f"cannot write {path}: it is read-only")
        with locked(path, _PATIENCE_SECONDS):
            scratch = _fresh_scratch(target)
            try:
                yield scratch
                if target.exists():
                    scratch.chmod(target.stat().st_mode)
                scratch.replace(target)
            finally:
                with suppress(OSError):
                    scratch.unlink()
    except OSError as failure:
        remedy = None
        if isinstance(failure, FileNotFoundError):
            remedy = f"create the folder {path.parent} first"
        elif isinstance(failure, PermissionError):
            is_locked = os.access(path.parent, os.W_OK)
            remedy = "if it is open in another program, close it" if is_locked else "choose a folder that is writable"
        raise error(f"cannot write {path}: {failure.strerror}", help=remedy) from None


def _fresh_scratch(target: Path) -> Path:
    """A name that is this writer's alone even where there are no locks. Those of killed runs are deleted."""
    mark = os.urandom(4).hex()
    pattern = glob.escape(companion(target, "").name) + "?" * len(mark) + ".part"
    for leftover in target.parent.glob(pattern):
        with suppress(OSError):
            leftover.unlink()
    return companion(target, f"{mark}.part")
