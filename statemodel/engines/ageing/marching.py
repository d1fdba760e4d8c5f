"""Following a system from one breakpoint or instant of the calendar to the next."""

import math
from bisect import bisect_right, insort
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.diagnostics import command
from statemodel.engines.ageing.chain import Leap, System
from statemodel.engines.ageing.factors import Segment, segment_of
from statemodel.model.schedule import Instant, Schedule
from statemodel.numerics.accuracy import UNDERFLOW, NoMethodError, UnsolvedError
from statemodel.numerics.nonhomogeneous import AbruptChangeError, Course, RadauIntegrator, SingularRateError

MOST_SEGMENTS = 30_000  # They take a minute or two.
_AHEAD = 4  # Roots are sought so many times further than the time that is asked for.
_KEPT_VALUES = 10_000_000  # Of the courses on the way, from which later questions start.


class Precision(NamedTuple):
    """As `RadauIntegrator` takes them."""

    aim: float
    floor: float


class March:
    """A value at an instant is the one just after it."""

    def __init__(self, system: System, precision: Precision, start: Course, origin: Fraction = Fraction(0)) -> None:
        self._system = system
        self._integrator = RadauIntegrator(system.chain, len(system.factors), system.rewards, *precision)
        self._times: list[Fraction] = []
        self._known: dict[Fraction, tuple[Course, Segment | None]] = {}
        self._segments = 0
        self.marks: set[Fraction | float] = set()  # Where steps ended. The ends of segments are exact.
        self.resume(origin, start)

    def resume(self, time: Fraction, course: Course, segment: Segment | None = None) -> None:
        """Later times are reached from this one."""
        if time not in self._known:
            insort(self._times, time)
        self._known[time] = course, segment

    def latest(self, time: Fraction) -> Fraction:
        """The last time up to this one at which the course is known."""
        return self._times[bisect_right(self._times, time) - 1]

    def at(self, time: Fraction) -> Course:
        system, now = self._system, self.latest(time)
        if not system.schedule.is_complete and time > system.schedule.start:
            raise UnsolvedError(system.schedule.shortfall)
        course, segment = self._known[now]
        while now < time and course.vectors.any():
            instant = _next_instant(system.schedule, now)
            if segment is None or now == segment.end:
                self._count()
                segment = segment_of(system.factors, now, _AHEAD * time, instant.time - now if instant else math.inf)
            stop = Fraction(min(time, segment.end))
            course, now = self._advanced(course, segment, now, stop), stop
            if instant and now == instant.time:
                course = _leapt(course, system.leaps[instant.due])
            if len(self._times) * course.vectors.size < _KEPT_VALUES:
                self.resume(now, course, segment)
        return course

    def _advanced(self, course: Course, segment: Segment, begin: Fraction, end: Fraction) -> Course:
        start, factors = segment.start, self._system.factors
        for factor, piece in zip(factors, segment.pieces, strict=True):
            if piece.length == end - start:
                factor.require_no_pole(start, piece)
        try:
            course = self._integrator.advance(course, segment.stretch, float(begin - start), float(end - start))
        except SingularRateError as singular:
            raise factors[singular.factor].not_integrable(start) from None
        except AbruptChangeError as abrupt:
            raise NoMethodError(f"near t = {float(start) + abrupt.elapsed:.10g} {abrupt}") from None
        self.marks.update(float(start) + each for each in self._integrator.marks[:-1])
        self.marks.add(end if end == segment.end else float(end))
        return course

    def _count(self) -> None:
        self._segments += 1
        if self._segments > MOST_SEGMENTS:
            raise too_many_segments()


def too_many_segments() -> NoMethodError:
    return NoMethodError(
        f"rates that keep changing are followed over at most {MOST_SEGMENTS:,} breakpoints and instants; "
        f"ask for a value at an earlier time, or use {command('simulate')}"
    )


def _next_instant(schedule: Schedule, now: Fraction) -> Instant | None:
    if now < schedule.start:
        return schedule.opening[bisect_right(schedule.opening, now, key=lambda each: each.time)]
    if not schedule.cycle:
        return None
    into = (now - schedule.start) % schedule.cycle[-1].time
    time, due = schedule.cycle[bisect_right(schedule.cycle, into, key=lambda each: each.time)]
    return Instant(now - into + time, due)


def _leapt(course: Course, leap: Leap) -> Course:
    def moved(vectors: Floats, earned: Floats) -> tuple[Floats, Floats]:
        flows = vectors[:, leap.sources]
        after = np.column_stack([vectors, earned[:, 0]])  # A target that leaks is the last column.
        after[:, leap.sources] = 0
        np.add.at(after.T, leap.targets, np.where(flows > 0, np.maximum(flows * leap.chances, UNDERFLOW), 0).T)
        return after[:, :-1], np.column_stack([after[:, -1], earned[:, 1:] + vectors @ leap.impulses])

    vectors, earned = moved(course.vectors, course.earned)
    errors, earned_errors = moved(course.errors, course.earned_errors)
    return Course(vectors, errors + 4 * ROUNDOFF * vectors, earned, earned_errors + 4 * ROUNDOFF * earned)
