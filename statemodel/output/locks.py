"""One writer at a time for a file. The system holds the lock, so it ends with its process however that ends."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from statemodel import progress
from statemodel.diagnostics import error

_LONGEST_NAME = 200  # In bytes. File systems allow 255, and a companion's name is longer than the file's.
_POLLING_SECONDS = 0.05


def companion(target: Path, ending: str) -> Path:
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
    lock, deadline = companion(Path(os.path.realpath(path)), "lock"), time.monotonic() + patience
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
