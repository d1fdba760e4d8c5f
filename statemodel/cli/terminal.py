"""Standard error: messages, and a line of progress while work is long."""

import sys

from statemodel.progress import StatusLine

status_line = StatusLine()


def tell(*messages: object) -> None:
    status_line.clear()
    for message in messages:
        print(message, file=sys.stderr)
