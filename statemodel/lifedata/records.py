"""What was observed: lives, or a log of software failures."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.lifedata.turnbull import expected_failures


class Tally(NamedTuple):
    """Distinct times in rising order, and the number of units at each."""

    times: Floats
    counts: Floats

    @staticmethod
    def of(pairs: list[tuple[float, int]]) -> "Tally":
        times, counts = np.array([pair for pair in pairs if pair[1]], float).reshape(-1, 2).T
        distinct, positions = np.unique(times, return_inverse=True)
        return Tally(distinct, np.bincount(positions, counts, len(distinct)).astype(float))

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def beyond(self, times: Floats) -> Floats:
        """The number of units at or after each of the times."""
        return np.append(np.cumsum(self.counts[::-1])[::-1], 0)[np.searchsorted(self.times, times)]


@dataclass(frozen=True)
class Lives:
    failed: Tally
    censored: Tally
    # The ends of the intervals, from 0, if failures are grouped. A failure then stands at the end of its interval.
    edges: Floats | None = None
    ends_at_failure: bool = False
    # Those of the intervals of `failed`, if they overlap. Its times may then repeat, and an exact one is its own start.
    starts: Floats | None = None

    @property
    def failures(self) -> int:
        return self.failed.size

    @property
    def units(self) -> int:
        return self.failed.size + self.censored.size

    @cached_property
    def earliest(self) -> Floats:
        """The first time at which each of `failed` may have happened."""
        if self.starts is not None:
            return self.starts
        times = self.failed.times
        return times if self.edges is None else self.edges[np.searchsorted(self.edges, times) - 1]

    @cached_property
    def grouped_failures(self) -> Tally:
        """With those in overlapping intervals shared out between the edges."""
        if self.starts is None:
            return self.failed
        starts, counts = (
            np.append(self.starts, self.censored.times),
            np.append(self.failed.counts, self.censored.counts),
        )
        ends = np.append(self.failed.times, np.full(len(self.censored.times), np.inf))
        return Tally(*expected_failures(starts, ends, counts))

    @property
    def has_later_survivors(self) -> bool:
        return bool(self.censored.times.max(initial=0) > self.failed.times.max(initial=0))

    @property
    def middles(self) -> Floats:
        return (self.earliest + self.failed.times) / 2

    @property
    def time_on_test(self) -> float:
        return float(self.middles @ self.failed.counts + self.censored.times @ self.censored.counts)


class Log(NamedTuple):
    times: Floats  # Of the failures, from the start.
    end: float
    ends_at_failure: bool

    @property
    def failures(self) -> int:
        return len(self.times)
