"""A stretch of a calendar as a list of steps, in which a run of repetitions stands only once."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

Due = tuple[int, ...]  # The numbers of the rules that are due together, by falling priority.


class Step(NamedTuple):
    """Time passes, and then an instant comes."""

    gap: Fraction
    due: Due


class Run(NamedTuple):
    body: "Passage"  # Runs of the same steps share one object, so that its `id` can stand for it.
    times: int


Passage = tuple[Step | Run, ...]


class Instants(Protocol):
    """Those of a calendar, which repeat with the `period`, if there is one, after the instant `start`."""

    start: Fraction
    period: Fraction | None

    def between(self, early: Fraction, late: Fraction) -> Passage:
        """From just after one instant, or the time 0, until just after another."""

    def latest(self, time: Fraction) -> Fraction:
        """The last instant up to a time, or else 0."""

    def count_until(self, time: Fraction) -> int:
        """No fewer than the instants up to a time."""


def step_count(passage: Passage) -> int:
    return sum(part.times * step_count(part.body) if isinstance(part, Run) else 1 for part in passage)


def unrolled(passage: Passage) -> Iterator[Step]:
    for part in passage:
        if isinstance(part, Run):
            for _ in range(part.times):
                yield from unrolled(part.body)
        else:
            yield part


def dues_in(passage: Passage) -> set[Due]:
    bodies = {id(part.body): part.body for part in passage if isinstance(part, Run)}
    return {part.due for part in passage if isinstance(part, Step)}.union(*map(dues_in, bodies.values()))
