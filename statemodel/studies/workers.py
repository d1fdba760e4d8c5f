"""Where points are solved: in this process, in local ones, or on a Dask cluster.

They are handed over in portions of about half a second, and again where a worker dies.
"""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple

from statemodel import progress
from statemodel.diagnostics import Interface, error, interface, option
from statemodel.engines.results import Row
from statemodel.studies.jobs import Job, Point, PointSolver, failed_row

_SECONDS_PER_PORTION = 0.5  # Long beside the cost of sending one, and short enough to lose.
_CONNECTING_SECONDS = 10  # After these, a scheduler's address is taken to be wrong.
_IDLE_SECONDS = 60  # After these, a local worker gives its memory back.
_POLLING_SECONDS = 0.2  # Between looks for new workers and for Ctrl-C.
_FIRST_PORTION, _GROWTH = 32, 8  # In points, before their cost is known; and from one portion to the next.
_LARGEST_PORTION, _READINGS_IN_A_PORTION = 2000, 100_000  # A portion is one message, and one line of the journal.
_STARTING_ATTEMPTS = 3  # A system that is short of memory may refuse one process and allow the next.

Answer = tuple[list[Row], float]  # The rows of the first points, and the seconds that they took.

_local = threading.local()


class Workers:
    """This process alone."""

    deaths: tuple[type[BaseException], ...] = ()  # What a portion raises if its worker died.

    def capacity(self) -> int:
        """How many portions can be worked on now."""
        return 1

    def submit(self, job: Job, points: Sequence[Point]) -> Future[Answer]:
        future: Future[Answer] = Future()
        future.set_result(_solved(job, points, interface.get()))
        return future

    def close(self) -> None:
        _local.solver = None


class _Processes(Workers):
    deaths = (BrokenExecutor,)

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._started()

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job, points: Sequence[Point]) -> Future[Answer]:
        from multiprocessing import active_children

        earlier = set(active_children())
        for _ in range(_STARTING_ATTEMPTS):
            try:
                # This starts the missing workers.
                future: Future[Answer] = self._pool.submit(_solved, job, points, interface.get())
                return future
            except BrokenExecutor as failure:
                reason = str(failure)
                self.close()
                self._pool = self._started()
            except OSError as failure:
                reason = failure.strerror or str(failure)
        # The pool would not end those that did start, and Python would wait for them.
        for each in set(active_children()) - earlier:
            each.terminate()
            each.join()
        raise error(
            f"cannot start {self._count} worker processes: {reason}", help=f"ask for fewer with {option('--jobs')}"
        )

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def _started(self) -> Any:
        # Unlike the standard pool, loky's does not run the caller's script again in each worker.
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        return ProcessPoolExecutor(
            self._count, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),), env=one_thread
        )


class _Cluster(Workers):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            remedy = 'install it with: pip install "statemodel[cluster]"'
            raise error(f"{option('--scheduler')} needs Dask", help=remedy) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError) as failure:
            remedy = "give the address that `dask scheduler` printed, such as tcp://HOST:8786"
            raise error(f"cannot reach a Dask scheduler at {address}: {failure}", help=remedy) from None
        self.deaths, self._address = (distributed.KilledWorker,), address
        self._executor = self._client.get_executor(pure=False)
        self._version, self._threads, self._counted = version("statemodel"), 0, -float("inf")

    def capacity(self) -> int:
        try:
            if self._client.status != "running":
                raise ConnectionError
            if time.monotonic() > self._counted + 1:
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        except OSError:
            raise error(f"the connection to the Dask scheduler at {self._address} is lost") from None
        return self._threads

    def submit(self, job: Job, points: Sequence[Point]) -> Future[Answer]:
        # As bytes, so that Dask does not search the model for tasks of its own.
        portion = pickle.dumps((job, points, interface.get()))
        future: Future[Answer] = self._executor.submit(_solved_remotely, self._version, portion)
        return future

    def close(self) -> None:
        self._client.close(timeout=_CONNECTING_SECONDS)


@contextmanager
def started(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """A scheduler's workers, or else so many local ones: 0 gives one for each core."""
    count = jobs or os.cpu_count() or 1
    workers = _Cluster(scheduler) if scheduler else _Processes(count) if count > 1 else Workers()
    try:
        yield workers
    finally:
        workers.close()


def _solved(job: Job, points: Sequence[Point], asker: Interface) -> Answer:
    interface.set(asker)
    solver: PointSolver | None = getattr(_local, "solver", None)
    if solver is None or solver.job.identity != job.identity:
        _local.solver = solver = PointSolver(job)
    start = time.monotonic()
    return solver.rows(points, 2 * _SECONDS_PER_PORTION), time.monotonic() - start


def _solved_remotely(expected: str, portion: bytes) -> Answer:
    if (installed := version("statemodel")) != expected:
        raise error(f"a worker has statemodel {installed}, not {expected}", help="install the same version everywhere")
    return _solved(*pickle.loads(portion))


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def is_orphan() -> bool:
        # Only POSIX gives an orphan a new parent.
        return os.getppid() != parent if os.name == "posix" else not psutil.pid_exists(parent)

    def watch() -> None:
        while not is_orphan():
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Portion(NamedTuple):
    series: int
    numbers: range


def dispatched(
    work: Sequence[tuple[Job, Sequence[Point]]], wanted: Iterable[Portion], workers: Workers
) -> Iterator[tuple[Portion, list[Row]]]:
    """The wanted points' rows, in the order in which they are finished."""
    pending = deque(portion for portion in wanted if portion.numbers)
    # A death breaks every portion in a pool. Each is then tried alone, and halved until the point at fault is found.
    suspects: deque[Portion] = deque()
    running: dict[Future[Answer], tuple[Portion, bool]] = {}
    total, left = sum(len(points) for _, points in work), sum(len(portion.numbers) for portion in pending)
    sizes = [_FIRST_PORTION] * len(work)
    while left:
        capacity = workers.capacity()
        status = progress.bar(total - left, total, "points")
        with progress.within(status if capacity else f"{status}; waiting for a worker"):
            while (not running) if suspects else (pending and len(running) < capacity):
                is_suspect = bool(suspects)
                queue = suspects or pending
                series, numbers = queue.popleft()
                size = max(1, min(sizes[series], left // max(capacity, 1)))
                if len(numbers) > size:
                    queue.appendleft(Portion(series, numbers[size:]))
                (job, points), taken = work[series], numbers[:size]
                running[workers.submit(job, points[taken.start : taken.stop])] = Portion(series, taken), is_suspect
        if not running:
            time.sleep(_POLLING_SECONDS)
        for future in wait(running, _POLLING_SECONDS, FIRST_COMPLETED).done:
            (series, numbers), is_suspect = running.pop(future)
            job, points = work[series]
            try:
                rows, seconds = future.result()
            except workers.deaths:
                if not is_suspect or len(numbers) > 1:
                    halves = numbers[len(numbers) // 2 :], numbers[: len(numbers) // 2]
                    suspects.extendleft(Portion(series, half) for half in halves if half)
                    continue
                rows, seconds = [failed_row(job, points[numbers[0]], "its worker died; memory may have run out")], 1
            except CancelledError:
                raise error("the cluster cancelled the work") from None
            sizes[series] = _next_size(sizes[series], rows, seconds)
            if len(rows) < len(numbers):
                pending.appendleft(Portion(series, numbers[len(rows) :]))
            left -= len(rows)
            yield Portion(series, numbers[: len(rows)]), rows


def _next_size(last: int, rows: Sequence[Row], seconds: float) -> int:
    """Of a portion, from the rows of the last one and the time that they took."""
    largest = min(_GROWTH * last, _LARGEST_PORTION, _READINGS_IN_A_PORTION // (1 + sum(map(len, rows[0].readings))))
    in_time = int(len(rows) * _SECONDS_PER_PORTION / seconds) if seconds else largest
    return max(1, min(in_time, largest))


def rows_at(job: Job, points: Sequence[Point], workers: Workers) -> list[Row]:
    portions = dispatched([(job, points)], [Portion(0, range(len(points)))], workers)
    return [row for _, rows in sorted(portions, key=lambda each: each[0].numbers.start) for row in rows]
