"""The times at which timers that keep step may start, as a few calendars each. Times too many do no harm."""

import math
from collections.abc import Iterable
from fractions import Fraction

from statemodel.engines.in_step.causes import THE_START, Timer, is_fixed, timers_in_step
from statemodel.model.description import Calendar, Description
from statemodel.model.schedule import common_divisor

StartTimes = list[list[Calendar]]  # For each timer.

_MOST_TURNS = 24  # Of a loop of timers, where each is listed.


class Rows:
    """Which timer follows on which. Timers are known here by their places in the list."""

    def __init__(self, model: Description, timers: list[Timer]) -> None:
        self._timers, rules = timers, model.rules
        clocks = (rules[timer.numbers[0]].clock for timer in timers)
        self.lengths = [Fraction(clock.law.values[0]) for clock in clocks if clock]
        places = {number: place for place, timer in enumerate(timers) for number in timer.numbers}
        causes = [timer.starts | timer.pauses for timer in timers]
        self._before = [{places[cause] for cause in own if cause in places} for own in causes]
        self._given = [
            {_from_zero(calendar) for cause in own - {THE_START} if (calendar := rules[cause].calendar)}
            | ({Calendar(Fraction(0), None)} if THE_START in own else set())
            for own in causes
        ]

    def guesses(self) -> list[StartTimes]:
        """For loops of timers that go on for ever; and for loops that the calendar or a count breaks off soon."""
        for_ever = self._for_ever()
        if any(timer.pauses for timer in self._timers) or (for_some_turns := self._for_some_turns()) == for_ever:
            return [for_ever]
        return [for_ever, for_some_turns]

    def _for_ever(self) -> StartTimes:
        ancestors = [self._ancestors(place) for place in range(len(self._timers))]
        found: dict[int, list[Calendar]] = {}
        for place in sorted(range(len(ancestors)), key=lambda place: len(ancestors[place])):
            if place not in found:
                found |= self._of_loop([each for each in ancestors[place] if place in ancestors[each]], found)
        return [found[place] for place in range(len(ancestors))]

    def _of_loop(self, loop: list[int], known: dict[int, list[Calendar]]) -> dict[int, list[Calendar]]:
        """For timers that all follow on each other, or for a single one. Those before them are known."""
        entries = [(place, calendar) for place in loop for calendar in self._entries(place, known)]
        if not entries:
            return {place: [] for place in loop}
        if any(self._timers[place].pauses for place in loop):  # Then any stretch between two entries may be left over.
            first = entries[0][1].first
            spans = (span for _, each in entries for span in (each.first - first, each.period or Fraction(0)))
            step = common_divisor([*spans, *(self.lengths[place] for place in loop)])
            return {place: [Calendar(first % step, step)] for place in loop}
        # Whichever way leads from one timer to another, it takes the same time but for a multiple of `turn`.
        offsets, pending, turn = {loop[0]: Fraction(0)}, [loop[0]], Fraction(0)
        for source in pending:
            for target in (each for each in loop if source in self._before[each]):
                if target not in offsets:
                    pending.append(target)
                end = offsets[source] + self.lengths[source]
                turn = common_divisor([turn, end - offsets.setdefault(target, end)])

        def carried(entry: int, calendar: Calendar, place: int) -> Calendar:
            if not turn:
                return calendar
            period = common_divisor([turn, calendar.period or turn])
            return Calendar((calendar.first - offsets[entry] + offsets[place]) % period, period)

        return {place: _distinct(carried(*entry, place) for entry in entries) for place in loop}

    def _for_some_turns(self) -> StartTimes:
        found: dict[int, list[Calendar]] = {place: [] for place in range(len(self._timers))}
        for _ in range(_MOST_TURNS):
            for place in found:
                if len(more := _distinct(self._entries(place, found))) <= _MOST_TURNS:
                    found[place] = more
        return list(found.values())

    def _entries(self, place: int, known: dict[int, list[Calendar]]) -> list[Calendar]:
        ends = (
            Calendar(first + self.lengths[source], period)
            for source in self._before[place]
            for first, period in known.get(source, ())
        )
        return [*self._given[place], *ends]

    def _ancestors(self, place: int) -> set[int]:
        """With the timer itself."""
        found = new = {place}
        while new:
            new = {source for each in new for source in self._before[each]} - found
            found = found | new
        return found


def periods_in_step(model: Description) -> list[Fraction]:
    """Those with which its fixed times that keep step may repeat."""
    timers = timers_in_step(model) if any(map(is_fixed, model.rules)) else []
    return [each.period for calendars in Rows(model, timers).guesses()[0] for each in calendars if each.period]


def _from_zero(calendar: Calendar) -> Calendar:
    """So that `every T` and the start need only one calendar between them."""
    return calendar._replace(first=Fraction(0)) if calendar.first == calendar.period else calendar


def _distinct(calendars: Iterable[Calendar]) -> list[Calendar]:
    """Without those whose times another has, and the earliest first."""
    kept: list[Calendar] = []
    for first, period in sorted(set(calendars), key=lambda each: (each.first, each.period or math.inf)):
        if not any(
            other.period and not (first - other.first) % other.period and not (period or 0) % other.period
            for other in kept
        ):
            kept.append(Calendar(first, period))
    return kept
