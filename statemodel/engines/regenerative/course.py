"""One solution of a regenerative process from its start. It goes on as far as it is asked to."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, cycle, groupby

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.queries import Pace, Rhythm
from statemodel.engines.regenerative.evolution import Evolution, Readings, Stretch, at_rest
from statemodel.engines.regenerative.instants import stretches
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.model.numbers import Number
from statemodel.model.schedule import Due
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.legendre_panels import StepAccuracy
from statemodel.numerics.responses import Times

_MOST_INSTANTS = 2000
_SHARE = 1 / 8  # Of the time since an edge: the longest step of a `Pace`.
_SAMPLES = 2  # Of the longest steps of a `Pace` in a panel, which can hold about two waves.


class Course:
    """An `Evolution` in the model's own unit of time, which crosses the calendar's instants as they come."""

    def __init__(self, process: Process, accuracy: StepAccuracy) -> None:
        self._evolution, self._schedule = Evolution(process, accuracy), process.schedule
        self._ticks, self._instants = self._evolution.ticks, process.instants
        if process.instants and self._ticks.rounding:
            raise UnsolvedError("the fixed times and the calendar have no unit in common")
        self._ahead = chain(stretches(self._schedule.opening), cycle(stretches(self._schedule.cycle)))
        self._starts: list[Fraction] = []
        self._stretches: list[Stretch] = []
        self._totals: dict[
            int, tuple[Earnings, list[Floats]]
        ] = {}  # For each reward, what it has earned at the start of each stretch.
        self._next: tuple[Fraction, Due] | None = None
        self._failure: UnsolvedError | None = None
        self._begin(Fraction(0), at_rest(process.initial))

    def advance(self, until: Number) -> None:
        if self.has_reached(until):
            return
        if self._failure:
            raise self._failure
        self._check(until)
        try:
            while self._next and self._next[0] <= until:
                self._begin(self._next[0], self._evolution.cross(self._stretches[-1], self._next[1])[0])
            self._evolution.renewal.advance(self._ticks.latest(Fraction(until) - self._starts[-1]))
        except UnsolvedError as failure:
            self._failure = failure
            raise

    def has_reached(self, time: Number) -> bool:
        last = self._stretches[-1]
        if self._next and last.record.time == last.length:
            return time < self._next[0]
        return self._ticks.latest(Fraction(time) - self._starts[-1]) < last.record.time

    def read(self, earnings: Earnings, is_accumulated: bool, times: Sequence[Number]) -> Readings:
        """At rising times that it has reached."""
        parts = []
        for number, some in groupby(times, lambda time: bisect_right(self._starts, time) - 1):
            split = Times(*np.array([self._ticks.split(Fraction(time) - self._starts[number]) for time in some]).T)
            found = self._read(self._stretches[number], earnings, is_accumulated, split)
            parts.append(found + self._total(earnings, number)[:, None] if is_accumulated else found)
        values, errors, floors = np.concatenate(parts, axis=1) / (1 if is_accumulated else self._ticks.length)
        is_whole = np.array(times, np.float64) <= self._evolution.whole_until * self._ticks.length
        if not (is_accumulated or values.all()):
            is_whole |= [self._is_emptied(earnings, time) for time in times]
        is_none = is_whole & (values == 0) & (errors == floors)
        return Readings(np.maximum(values, 0), errors * ~is_none, floors * ~is_none)

    def pace(self, until: Number) -> Pace:
        """It is as slow as the panels of the stays allow. Where the steps in time were shorter, it begins anew."""
        self.advance(until)
        fastest, share = self._evolution.fastest, _SHARE
        for kernel in (each.kernel for each in self._evolution.stays):
            ends, edges = kernel.density.edges, np.array([0.0, *kernel.atoms])
            elapsed = ends[1:] - edges[np.searchsorted(edges, ends[:-1], side="right") - 1]
            # Shorter panels only close in on an edge.
            steps = np.maximum(np.diff(ends) / _SAMPLES, 1 / self._evolution.fastest)
            fastest, share = max(fastest, (elapsed / steps / steps).max()), min(share, (steps / elapsed).min())
        pace, pairs = Pace((), float(fastest), float(share)), zip(self._starts, self._stretches, strict=True)
        jumps = (start + Fraction(time) * self._ticks.unit for start, each in pairs for time in _fresh(each, pace))
        known = [float(jump) if self._ticks.rounding else jump for jump in jumps if 0 < jump <= until]
        rhythm = Rhythm(self._schedule.start, self._schedule.cycle[-1].time) if self._schedule.cycle else None
        return Pace(known, pace.fastest / self._ticks.length, pace.share, rhythm)

    def _begin(self, start: Fraction, atoms: Floats) -> None:
        length, due = next(self._ahead, (None, ()))
        self._next = (start + length, due) if length else None
        earlier = self._stretches[-1] if self._stretches else None
        self._stretches.append(self._evolution.begin(atoms, self._ticks.of(length) if length else math.inf, earlier))
        self._starts.append(start)

    def _check(self, until: Number) -> None:
        """What is sure to be too far is refused before the way there."""
        schedule = self._schedule
        if not schedule.is_complete and until > schedule.start:
            raise UnsolvedError(schedule.shortfall)
        count = bisect_right(schedule.opening, until, key=lambda each: each.time)
        if schedule.cycle:
            count += len(schedule.cycle) * max((Fraction(until) - schedule.start) // schedule.cycle[-1].time, 0)
        if count > _MOST_INSTANTS:
            raise UnsolvedError(f"timers are followed across at most {_MOST_INSTANTS:,} instants of a calendar")

    def _read(self, stretch: Stretch, earnings: Earnings, is_accumulated: bool, times: Times) -> Floats:
        found = np.array(self._evolution.read(stretch, earnings, is_accumulated, times))
        if self._ticks.rounding:  # Rounded fixed times are as if the time were off by as much.
            for shift in np.outer([-1, 1], times.nearest * self._ticks.rounding):
                shifted = times._replace(nearest=times.nearest + shift)
                found[1] += np.abs(self._evolution.read(stretch, earnings, is_accumulated, shifted).values - found[0])
        return found

    def _is_emptied(self, earnings: Earnings, time: Number) -> bool:
        """Whether the time is that of an instant which leads to no state that earns."""
        if not (number := bisect_right(self._starts, time) - 1) or self._starts[number] != time:
            return False
        earning = np.asarray(sum([earnings.rates, *earnings.at_ends.values()])) > 0
        return not self._instants[self._stretches[number - 1].due].into(earning).any()

    def _total(self, earnings: Earnings, number: int) -> Floats:
        _, totals = self._totals.setdefault(id(earnings), (earnings, [np.zeros(3)]))  # Kept, so no other gets its id.
        while len(totals) <= number:
            totals.append(totals[-1] + self._evolution.total(self._stretches[len(totals) - 1], earnings))
        return totals[number]


def _fresh(stretch: Stretch, pace: Pace) -> Iterator[float]:
    """Its edges, and the starts of the steps that the pace would pass over."""
    edges, last = set(stretch.record.edges), 0.0
    for step in stretch.record.steps:
        longest = max((step.end - step.start) / _SAMPLES, 1 / pace.fastest)
        if step.start in edges or pace.longest_step(step.start - last) > longest:
            yield (last := step.start)
