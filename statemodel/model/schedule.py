"""The instants at which calendar rules are due: a first stretch, and then a cycle that repeats.

They are listed one by one here, for those that visit each. `timetable` nests them, and so reaches further.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count, groupby, islice, repeat, takewhile
from operator import itemgetter
from typing import NamedTuple

from statemodel import limits
from statemodel.model.description import Calendar, Rule
from statemodel.model.numbers import Number
from statemodel.numerics import passages
from statemodel.numerics.accuracy import NoMethodError

Due = passages.Due


class Instant(NamedTuple):
    time: Fraction
    due: Due


class Schedule(NamedTuple):
    """The cycle starts at the last instant of the opening, and ends with an instant. Its times count from its start."""

    at_start: Due
    opening: list[Instant]
    cycle: list[Instant]
    is_complete: bool  # If not, nothing is known past the opening.

    @property
    def start(self) -> Fraction:
        return self.opening[-1].time if self.opening else Fraction(0)

    def times_until(self, end: Number | float) -> list[Fraction]:
        """Of all the instants after the start."""
        if not self.is_complete and end > self.start:
            raise NoMethodError(f"it would follow the calendar over more than {limits.INSTANTS:,} instants")
        times, origin = [each.time for each in self.opening], self.start
        while self.cycle and origin <= end:
            if len(times) > limits.INSTANTS:
                raise NoMethodError(f"it would follow the calendar over more than {limits.INSTANTS:,} instants")
            times += [origin + each.time for each in self.cycle]
            origin = times[-1]
        return times

    @property
    def shortfall(self) -> str:
        return (
            f"the calendar rules do not fall into a common period within {limits.CYCLE_INSTANTS:,} instants, "
            f"so nothing is known past the time {float(self.start):g}"
        )


def common_multiple(times: Sequence[Fraction]) -> Fraction:
    """The least one; 1 if there are no times."""
    return Fraction(math.lcm(*(t.numerator for t in times)), math.gcd(*(t.denominator for t in times)) or 1)


def common_divisor(times: Sequence[Fraction]) -> Fraction:
    """The greatest one; 0 if all the times are."""
    return Fraction(math.gcd(*(t.numerator for t in times)), math.lcm(*(t.denominator for t in times)))


def common_period(periods: Iterable[Fraction | None]) -> Fraction | None:
    given = [each for each in periods if each]
    return common_multiple(given) if given else None


def schedule_of(rules: Sequence[Rule]) -> Schedule:
    calendars: dict[Calendar, list[int]] = {}
    for number, rule in enumerate(rules):
        if rule.calendar:
            calendars.setdefault(rule.calendar, []).append(number)
    at_start = next((each.due for each in islice(_instants(rules, calendars), 1) if not each.time), ())
    periods = [period for _, period in calendars if period]
    periodic = {number for calendar, numbers in calendars.items() if calendar.period for number in numbers}
    # From here on, every periodic rule is in its stride, and no single one is still to come.
    settled = max((first - (period or 0) for first, period in calendars), default=Fraction(0))
    common = common_multiple(periods)
    may_fit = not periods or max(settled, common) / min(periods) <= limits.CYCLE_INSTANTS
    most = limits.CYCLE_INSTANTS if may_fit else limits.INSTANTS
    later = (each for each in _instants(rules, calendars) if each.time)
    opening: list[Instant] = []
    for each in islice(later, most):
        opening.append(each)
        if each.time >= settled and not periodic.isdisjoint(each.due):
            return _with_cycle(at_start, opening, islice(later, most), common)
    return Schedule(at_start, opening, [], next(later, None) is None)


def _with_cycle(at_start: Due, opening: list[Instant], later: Iterator[Instant], period: Fraction) -> Schedule:
    start, end = opening[-1].time, opening[-1].time + period
    cycle = list(takewhile(lambda each: each.time <= end, later))
    if cycle[-1].time < end:
        return Schedule(at_start, opening + cycle, [], False)
    return Schedule(at_start, opening, [Instant(time - start, due) for time, due in cycle], True)


def _instants(rules: Sequence[Rule], calendars: dict[Calendar, list[int]]) -> Iterator[Instant]:
    """In their order. They are merged as whole numbers of ticks, which is many times quicker than as fractions."""
    per_unit = math.lcm(*(time.denominator for calendar in calendars for time in calendar if time))
    streams = []
    for (first, period), numbers in calendars.items():
        ticks = count(int(first * per_unit), int(period * per_unit)) if period else [int(first * per_unit)]
        streams.append(zip(ticks, repeat(numbers)))
    for tick, group in groupby(heapq.merge(*streams), itemgetter(0)):
        due = sorted(number for _, numbers in group for number in numbers)
        yield Instant(Fraction(tick, per_unit), tuple(sorted(due, key=lambda number: -rules[number].priority)))
