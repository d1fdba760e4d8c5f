"""Following each row of timers from wherever it can begin, with their exact times, to see what its ends may meet."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.phase_type.beginnings import Beginnings
from statemodel.engines.phase_type.fitting import blur_of
from statemodel.engines.phase_type.timers import UNKNOWN, Marked, Move, Timer

# In deviations of the blur: how far an end must be from a time, and from a rival, for more phases to show the way.
MARGIN, _RACE_MARGIN = 3, 2
_UNLIKELY = 1e-12  # A row that goes on only with this chance is left.
_FADED = 1e-3  # A cycle of timers is harmless if it ends, with all but this chance, before the blur has hidden it.
_AT_ONCE = 1e-200  # The time left to a timer that ends with another. At 0 it would count as not begun.
_MOST_VISITS = 300_000  # Some seconds of work, past which the worst is assumed.


class _Row(NamedTuple):
    """Timers that keep step, since one moment began them or each other's ends did."""

    state: Marked
    weight: float  # At least the chance of coming here, given the beginning.
    is_fresh: bool = True  # Whether only quick events have passed since the last moment that keeps step.
    elapsed: float = 0.0
    variance: float = 0.0  # Of the blur.
    slack: float = 0.0  # What quick random events may have added to the time.
    is_relayed: bool = False  # Whether its first timers are all over. What follows then is a beginning of its own too.
    before: "_Row | None" = None  # As it was at the last end.


class Window(NamedTuple):
    """A timer may end between these times after the start, or after any instant of the calendar."""

    early: float
    late: float
    is_from_start: bool
    event: str


class Rhythm(NamedTuple):
    """A cycle of timers that can outlast what the phases remember of it."""

    since: float
    timer: Timer
    beside: tuple[Timer, ...]


class Clash(NamedTuple):
    """Two things that the phases may put in the wrong order."""

    reason: str
    state: Marked | None = None  # In which it happens, if that is known.
    # If either order leads to one state: the states after each of the two alone, and then that state.
    detour: tuple[Marked, Marked, Marked] | None = None


@dataclass
class Findings:
    clashes: list[Clash] = field(default_factory=list)
    windows: set[Window] = field(default_factory=set)
    rhythms: dict[Marked, Rhythm] = field(default_factory=dict)


def findings(beginnings: Beginnings, level: int) -> Findings:
    search = _Search(beginnings, level)
    if beginnings.later is None:
        search.give_up()
        return search.found
    search.follow(beginnings.states.start(), np.zeros(1), is_from_start=True)
    for due, states in beginnings.later.items():
        search.follow(states, beginnings.calendar.of(due) if due else None)
    search.check_rhythms()
    return search.found


class _Search:
    def __init__(self, beginnings: Beginnings, level: int) -> None:
        self._states, self._calendar, self.found = beginnings.states, beginnings.calendar, Findings()
        self._variances = {
            timer.number: timer.time**2 * (timer.law.moments()[1] + blur_of(timer.law, level))
            for timer in self._states.timers
        }
        # An event that is quicker than this hands the step on.
        self._quick = MARGIN * math.sqrt(max(self._variances.values()))
        self._origins: Floats | None = None
        self._is_from_start, self._visits = False, 0

    def follow(self, beginnings: Iterable[Marked], origins: Floats | None, is_from_start: bool = False) -> None:
        """`origins` are the times of these beginnings, unless they are random."""
        self._origins, self._is_from_start = origins, is_from_start
        order, best = count(), dict[tuple[Marked, bool, float], float]()
        queue = [(0.0, -1.0, next(order), _Row(self._states.marked(state, True), 1.0)) for state in sorted(beginnings)]
        while queue:
            row = heapq.heappop(queue)[-1]
            if row.weight <= best.get(key := (row.state, row.is_fresh, row.elapsed), _UNLIKELY):
                continue
            best[key], self._visits = row.weight, self._visits + 1
            if self._visits > _MOST_VISITS:
                self.give_up()
                return
            for each in self._successors(row):
                heapq.heappush(queue, (each.elapsed, -each.weight, next(order), each))

    def give_up(self) -> None:
        first, *others = self._states.timers
        if others or self._calendar.any_between(0):
            self.found.clashes.append(Clash("the model has too many states to tell whether its fixed times keep step"))
        self.found.rhythms[()] = Rhythm(first.time - self._quick, first, ())

    def check_rhythms(self) -> None:
        """The offset between two cycles is kept for longer than phases keep it, however they began."""
        cycling = {rhythm.timer.rule.span for rhythm in self.found.rhythms.values()}
        for state, (since, timer, beside) in self.found.rhythms.items():
            if self._calendar.any_between(since):
                self.found.clashes.append(Clash(f"`{timer.rule.event}` can repeat in step with the calendar", state))
            self.found.clashes += [Clash(_in_step(timer, each), state) for each in beside if each.rule.span in cycling]

    def _successors(self, row: _Row) -> Iterator[_Row]:
        known = [timer for timer in self._states.running(row.state) if row.state[timer.slot] > 0]
        first = min(known, key=lambda timer: row.state[timer.slot], default=None)
        moves = self._states.moves(row.state)
        is_waiting = any(row.state[timer.slot] > 0 for timer in self._states.timers)  # It may be paused.
        if row.is_fresh:
            yield from self._after_quick(row, self._quick_among(moves))
        if is_waiting:
            yield from self._after_random(row, moves, row.state[first.slot] if first else math.inf)
        if first:
            yield from self._after_end(row, first, known)

    def _quick_among(self, moves: list[Move]) -> list[Move]:
        """Many slow rules that compete may be quick together."""
        quick = [move for move in moves if move.deviation < self._quick]
        slow = [move for move in moves if move.is_exponential and move.deviation >= self._quick]
        if slow and (first := 1 / sum(1 / move.mean for move in slow)) < self._quick:
            quick += [move._replace(deviation=first) for move in slow]
        return quick

    def _after_quick(self, row: _Row, moves: list[Move]) -> Iterator[_Row]:
        total = sum(1 / move.mean for move in moves)
        for target, weight, move in _weighted(moves, 1 / total if moves else 0):
            yield row._replace(
                state=self._states.marked(target, is_known=True),
                weight=row.weight * weight,
                slack=row.slack + (move.deviation if move.is_exponential else move.mean) + MARGIN * move.deviation,
            )

    def _after_random(self, row: _Row, moves: list[Move], duration: float) -> Iterator[_Row]:
        if self._origins is not None:
            now = self._origins + row.elapsed
            if not self._calendar.any_between(np.nextafter(now, math.inf), now + duration + row.slack):
                moves = [move for move in moves if not move.due]
        for target, weight, move in _weighted(moves, duration):
            if move.due and (reason := self._calendar_meddles(target)):
                self.found.clashes.append(Clash(reason, target))
            yield row._replace(state=self._states.marked(target, False), weight=row.weight * weight, is_fresh=False)

    def _calendar_meddles(self, target: Marked) -> str:
        """An instant is followed only as a random event, which will not do if it sets a timer's exact time."""
        if self._origins is not None and (started := self._states.started(target)):
            return f"the calendar starts `{started[0].rule.event}` in step with another fixed time"
        known = [timer for timer in self._states.timers if target[timer.slot] > 0]
        paused = [timer for timer in known if timer not in self._states.running(target)]
        if paused and (self._origins is not None or len(known) > 1):
            return f"the calendar pauses `{paused[0].rule.event}`, whose end keeps step with it"
        return ""

    def _after_end(self, row: _Row, timer: Timer, known: list[Timer]) -> Iterator[_Row]:
        duration, variance = row.state[timer.slot], row.variance + self._variances[timer.number]
        values = list(row.state)
        for other in known:
            values[other.slot] -= duration
            blur = _RACE_MARGIN * math.sqrt(variance + self._variances[other.number]) + row.slack
            if other is not timer and values[other.slot] <= (0 if row.is_relayed else blur):
                clash = Clash(_in_step(timer, other), row.state, self._detour(row.state, timer, other))
                self.found.clashes.append(clash)
                if not clash.detour:
                    return
                values[other.slot] = max(values[other.slot], _AT_ONCE)
        row = row._replace(elapsed=row.elapsed + duration, variance=variance)
        self._note_window(row, timer)
        if self._closes_a_rhythm(row, timer):
            return
        targets = self._states.ended(tuple(values), timer.number)
        for target, chance in targets.items():
            yield row._replace(
                state=self._states.marked(target, is_known=True),
                weight=row.weight * min(1, len(targets) * chance),
                is_fresh=True,
                is_relayed=row.is_relayed or all(target[each.slot] <= 0 for each in self._states.timers),
                before=row,
            )

    def _detour(self, state: Marked, one: Timer, other: Timer) -> tuple[Marked, Marked, Marked] | None:
        """A state between the two ends is harmless only if nothing is likely to happen in it."""
        detour = self._states.detour(state, one, other)
        return None if not detour or any(self._quick_among(self._states.moves(each)) for each in detour[:2]) else detour

    def _note_window(self, row: _Row, timer: Timer) -> None:
        # The phases of a law that is nearly as wide as they are show its end well enough.
        is_wide = row.before is None and 4 * timer.law.moments()[1] * timer.time**2 > row.variance
        if self._origins is None or is_wide:
            return
        blur = MARGIN * math.sqrt(row.variance)
        early, late, event = max(row.elapsed - blur, row.elapsed / 10), row.elapsed + blur + row.slack, timer.rule.event
        if self._calendar.any_between(self._origins + early, self._origins + late):
            self.found.clashes.append(Clash(f"`{event}` can end in step with an instant of the calendar", row.state))
        self.found.windows.add(Window(early, late, self._is_from_start, event))

    def _closes_a_rhythm(self, row: _Row, timer: Timer) -> bool:
        earlier = row.before
        while earlier and row.state not in self.found.rhythms:
            if earlier.state == row.state:
                # The cycles after which the blur is as long as one of them.
                cycles = (row.elapsed - earlier.elapsed) ** 2 / (MARGIN**2 * (row.variance - earlier.variance))
                if (row.weight / earlier.weight) ** max(cycles, 1) > _FADED:
                    beside = tuple(each for each in self._states.timers if row.state[each.slot] == UNKNOWN)
                    self.found.rhythms[row.state] = Rhythm(earlier.elapsed, timer, beside)
            earlier = earlier.before
        return row.state in self.found.rhythms


def _weighted(moves: list[Move], duration: float) -> Iterator[tuple[Marked, float, Move]]:
    """Each target's chance within a time, times their number, so that the likeliest row stands for all of them."""
    chances: dict[Marked, tuple[float, Move]] = {}
    for move in moves:
        for target, chance in move.targets.items():
            chances[target] = chances.get(target, (0,))[0] + chance * min(1, duration / move.mean), move
    return ((target, min(1, len(chances) * chance), move) for target, (chance, move) in chances.items())


def _in_step(timer: Timer, other: Timer) -> str:
    return f"the fixed times of `{timer.rule.event}` and `{other.rule.event}` can keep step"
