"""A second thread for work that compiled kernels do without the interpreter's lock."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Self, TypeVar

_Result = TypeVar("_Result")
_local = threading.local()


class Helper:
    """Leaving the `with` block, by Ctrl-C too, stops the work at its next `checkpoint`."""

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._stops = (*getattr(_local, "stops", ()), self._stop)
        self._pool = ThreadPoolExecutor(1, initializer=lambda: setattr(_local, "stops", self._stops))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def start(self, work: Callable[[], _Result]) -> Future[_Result]:
        return self._pool.submit(work)


def checkpoint() -> None:
    if any(stop.is_set() for stop in getattr(_local, "stops", ())):
        raise CancelledError
