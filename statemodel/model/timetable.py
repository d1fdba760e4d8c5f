"""The instants of calendar rules as nested runs, so that a test every second need not be listed for ten years.

The rules of each period are a level. Between two instants of one level, the faster levels repeat with their own common
period, and that is a run.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

from statemodel import limits
from statemodel.model.description import Rule
from statemodel.model.schedule import schedule_of
from statemodel.numerics.passages import Due, Passage, Run, Step


class _Stream(NamedTuple):
    """The instants of some rules, in whole ticks. A period of 0 stands for a single instant."""

    first: int
    period: int
    numbers: tuple[int, ...]

    def is_due(self, tick: int) -> bool:
        return tick == self.first or (tick > self.first and self.period > 0 and not (tick - self.first) % self.period)

    def following(self, tick: int) -> int:
        """The first from a tick on, of a periodic stream."""
        return max(self.first, tick + (self.first - tick) % self.period)

    def latest(self, tick: int) -> int:
        if tick < self.first:
            return 0
        return tick - (tick - self.first) % self.period if self.period else self.first


class _Level(NamedTuple):
    period: int
    offsets: dict[int, tuple[int, ...]]  # The rules that are due at each, in rising order.
    common: int  # The period of this level with all the faster ones.


class Timetable:
    """From the instant `start` on, the instants repeat with the `period`.

    If there are too many in a period even when they are nested, it is None, and nothing is known past `start`.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules, calendars = rules, dict[tuple[Fraction, Fraction], list[int]]()
        for number, rule in enumerate(rules):
            if rule.calendar:
                calendars.setdefault((rule.calendar.first, rule.calendar.period or Fraction(0)), []).append(number)
        self._per_unit = unit = math.lcm(*(time.denominator for calendar in calendars for time in calendar))
        self._streams = [_Stream(int(a * unit), int(b * unit), tuple(numbers)) for (a, b), numbers in calendars.items()]
        self._periodic = [each for each in self._streams if each.period]
        # Between two of these ticks, no single instant comes, and no periodic rule begins.
        self._breaks = sorted({each.first for each in self._streams if each.first > each.period})
        self._nests: dict[tuple[_Stream, ...], _Nest] = {}
        self._step = cache(self._new_step)
        self.at_start = self._ordered(self._due_at(0))
        settled = max([1 if self._periodic else 0, *(each.first - each.period for each in self._streams)])
        start = min((each.following(settled) for each in self._periodic), default=settled)
        nest = self._nest(tuple(self._periodic))
        common = nest.levels[-1].common if nest.levels else 0
        self.is_complete = nest.work(max(common, start)) <= limits.CYCLE_STEPS
        self.period = Fraction(common, unit) if common and self.is_complete else None
        self.start = Fraction(start, unit) if self.is_complete else self._horizon(nest)

    @cached_property
    def opening(self) -> Passage:
        return self.between(Fraction(0), self.start)

    @cached_property
    def cycle(self) -> Passage:
        return self.between(self.start, self.start + self.period) if self.period else ()

    @property
    def shortfall(self) -> str:
        return (
            "the calendar rules have no common period that is short enough to follow, so nothing is known past the "
            f"time {float(self.start):g}; round their periods to times with a smaller common multiple"
        )

    def between(self, early: Fraction, late: Fraction) -> Passage:
        """From just after one instant, or the time 0, until just after another."""
        begin, end = int(early * self._per_unit), int(late * self._per_unit)
        inner = self._breaks[bisect_right(self._breaks, begin) : bisect_right(self._breaks, end - 1)]
        parts: list[Step | Run] = []
        for a, b in pairwise([begin, *inner, end] if end > begin else []):
            nest = self._nest(tuple(each for each in self._periodic if each.first <= max(a, each.period)))
            parts += nest.parts(len(nest.levels), a, b, self._due_at(b))
        return tuple(parts)

    def latest(self, time: Fraction) -> Fraction:
        """The last instant up to a time, or else 0."""
        tick = math.floor(time * self._per_unit)
        return Fraction(max((each.latest(tick) for each in self._streams), default=0), self._per_unit)

    def count_until(self, time: Fraction) -> int:
        """No fewer than the instants up to a time."""
        tick = math.floor(time * self._per_unit)
        return sum(1 + (tick - first) // period if period else 1 for first, period, _ in self._streams if first <= tick)

    def _horizon(self, nest: "_Nest") -> Fraction:
        """As far as is quickly followed, and at least as far as the instants are listed for other uses."""
        ticks = nest.levels[0].period
        while nest.work(longer := ticks * 5 // 4 + 1) <= limits.INSTANTS:
            ticks = longer
        return max(self.latest(Fraction(ticks, self._per_unit)), schedule_of(self._rules).start)

    def _nest(self, streams: tuple[_Stream, ...]) -> "_Nest":
        if streams not in self._nests:
            self._nests[streams] = _Nest(streams, self._step)
        return self._nests[streams]

    def _due_at(self, tick: int) -> tuple[int, ...]:
        return tuple(number for each in self._streams if each.is_due(tick) for number in each.numbers)

    def _ordered(self, numbers: tuple[int, ...]) -> Due:
        return tuple(sorted(numbers, key=lambda number: (-self._rules[number].priority, number)))

    def _new_step(self, ticks: int, numbers: tuple[int, ...]) -> Step:
        return Step(Fraction(ticks, self._per_unit), self._ordered(numbers))


class _Nest:
    """Periodic rules that have all begun."""

    def __init__(self, streams: Sequence[_Stream], step: Callable[[int, tuple[int, ...]], Step]) -> None:
        self.levels: list[_Level] = []  # The fastest first.
        for period in sorted({each.period for each in streams}):
            offsets: dict[int, tuple[int, ...]] = {}
            for offset, numbers in sorted(
                (each.first % period, each.numbers) for each in streams if each.period == period
            ):
                offsets[offset] = offsets.get(offset, ()) + numbers
            self.levels.append(_Level(period, offsets, math.lcm(period, self.levels[-1].common if self.levels else 1)))
        self._step, self._body = step, cache(self._new_body)

    def work(self, ticks: int) -> int:
        """A bound on the steps and runs that a passage of this length has, with those of the runs' bodies."""
        pieces, longest = 1, ticks
        for period, offsets, common in reversed(self.levels):
            # Of each piece, the start and the end are listed, and all share one body.
            listed = pieces * (min(longest, 2 * common) // period + 1) + (common // period if longest > common else 0)
            pieces += len(offsets) * min(listed, ticks // period + 1)
            longest = min(longest, period)
        return pieces

    def parts(self, depth: int, begin: int, end: int, last: tuple[int, ...]) -> Iterator[Step | Run]:
        """Only the fastest `depth` levels are due between the two ticks, and the rules `last` at the end."""
        if not depth:
            yield self._step(end - begin, last)
            return
        period, offsets, common = self.levels[depth - 1]
        first = begin + 1 + (next(iter(offsets)) - begin - 1) % common
        if (times := (end - 1 - first) // common) > 0:
            yield from self.parts(depth, begin, first, self._due_at(depth, first))
            yield Run(self._body(depth), times)
            begin = first + times * common
        for base in range(begin - begin % period, end, period):
            for offset in offsets:
                if begin < (tick := base + offset) < end:
                    yield from self.parts(depth - 1, begin, tick, self._due_at(depth, tick))
                    begin = tick
        yield from self.parts(depth - 1, begin, end, last)

    def _new_body(self, depth: int) -> Passage:
        _, offsets, common = self.levels[depth - 1]
        first = next(iter(offsets))
        return tuple(self.parts(depth, first, first + common, self._due_at(depth, first)))

    def _due_at(self, depth: int, tick: int) -> tuple[int, ...]:
        return tuple(number for level in self.levels[:depth] for number in level.offsets.get(tick % level.period, ()))
