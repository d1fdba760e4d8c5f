"""Standard error: messages, and a line of progress while work is long."""

import shutil
import sys
import time

_QUIET_SECONDS, _REFRESH_SECONDS = 0.7, 0.1


class StatusLine:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._due, self._width = self._started + _QUIET_SECONDS, 0

    def show(self, status: str) -> None:
        now = time.monotonic()
        if now >= self._due and sys.stderr.isatty():
            text = f"[{now - self._started:.0f} s] {status}"[: shutil.get_terminal_size().columns - 1]
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._due, self._width = now + _REFRESH_SECONDS, len(text)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
            self._width = 0


status_line = StatusLine()


def tell(*messages: object) -> None:
    status_line.clear()
    for message in messages:
        print(message, file=sys.stderr)
