"""Output files: none takes the place of an input, none is left half-written, and each has one writer at a time."""

import glob
import hashlib
import os
import stat
import time
import unicodedata
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from statemodel import progress
from statemodel.diagnostics import error
from statemodel.frontends.specification import Specification

PICTURE_FORMATS = ("svg", "png", "pdf")
REPORT_FORMATS = ("html", "htm")
GRAPH_FORMATS = (*PICTURE_FORMATS, "dot")

_PATIENCE_SECONDS = 60  # With another run that is writing the same file; most take less than one.
_LONGEST_NAME = 200  # In bytes. File systems allow 255, and a companion's name is longer than the file's.
_POLLING_SECONDS = 0.05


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
    pattern = glob.escape(_companion(target, "").name) + "?" * len(mark) + ".part"
    for leftover in target.parent.glob(pattern):
        with suppress(OSError):
            leftover.unlink()
    return _companion(target, f"{mark}.part")


def _companion(target: Path, ending: str) -> Path:
    """A hidden file beside the target. It holds the target's name, so two spellings of that give one companion."""
    name = target.name
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(os.path.normcase(name))).hexdigest()
    return target.with_name(f".statemodel-{name}.{ending}")


@contextmanager
def locked(path: Path, patience: float = 0) -> Iterator[None]:
    """Waits up to `patience` seconds for another writer, and then refuses.

    The lock is on a companion, since Windows can neither replace nor delete a file that is open.
    """
    lock, deadline = _companion(Path(os.path.realpath(path)), "lock"), time.monotonic() + patience
    while (descriptor := _acquired(lock)) is None:
        if time.monotonic() >= deadline:
            raise error(f"another run is writing {path}", help="wait until it ends, or choose another name")
        progress.report(f"waiting for another run that is writing {path}")
        time.sleep(_POLLING_SECONDS)
    try:
        yield
    finally:
        _release(lock, descriptor)


def _acquired(lock: Path) -> int | None:
    from filelock import lock_descriptor

    while True:
        descriptor = _opened(lock)
        try:
            is_ours = lock_descriptor(descriptor, blocking=False)
        except OSError:  # Some network file systems have no locks, and must still be written to.
            return descriptor
        with suppress(FileNotFoundError):  # The last holder may have deleted the file since it was opened.
            if is_ours and os.path.samestat(os.fstat(descriptor), os.stat(lock)):
                return descriptor
        os.close(descriptor)
        if not is_ours:
            return None


def _opened(lock: Path) -> int:
    try:
        return os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if os.path.exists(lock):  # It is another user's.
            return os.open(lock, os.O_RDONLY)
        # Windows denies access to a file in the instant of its deletion.
        time.sleep(_POLLING_SECONDS)
        return os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)


def _release(lock: Path, descriptor: int) -> None:
    """Nobody can take the lock and then see its file deleted: Windows deletes no file that someone has open."""
    if os.name == "nt":
        os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
    if os.name != "nt":
        os.close(descriptor)


def model_files(specification: Specification) -> list[Path]:
    """The model's own file, and those that it names."""
    return [Path(each) for each in (specification.name, *specification.named_files)]


def anchored(names: Iterable[object]) -> list[Path]:
    """Those that are the paths of files, in a form that outlasts a change of the working folder."""
    return [Path(each).absolute() for each in names if isinstance(each, str | os.PathLike) and os.path.isfile(each)]


def require_apart(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = {_identity(each): each for each in inputs}
    written: dict[Hashable, Path] = {}
    for output in outputs:
        if (identity := _identity(output)) is None:
            continue
        if source := read.get(identity):
            alias = "" if source == output else f" ({source})"
            message = f"{output} is the name of a model or an input{alias}, and is left as it is"
            raise error(message, help="choose another for the output")
        if other := written.get(identity):
            names = output if other == output else f"one file, as {other} and {output}"
            raise error(f"two outputs would be written to {names}", help="give each a name of its own")
        written[identity] = output


def _identity(path: Path) -> Hashable:
    """Equal for all the names of one file. A device or a pipe loses nothing by being written to, and has None."""
    try:
        found = path.stat()
    except ValueError:  # No file can have this name.
        return None
    except OSError:
        found = None
    if found and not stat.S_ISREG(found.st_mode):
        return None
    if found and found.st_ino:  # Some network drives number every file 0.
        return found.st_dev, found.st_ino
    # Windows and macOS would make one file of two spellings, and so would a memory stick anywhere.
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
