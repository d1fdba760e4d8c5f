"""Forced runs, which show what ordinary runs have not: how much a rare path carries, and how slowly it is forgotten.

Each is pushed a random number of steps along a random choice of the rules' outcomes, and then left to chance. They add
nothing to an estimate. They only widen its interval, and say how long a run must be.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from statemodel.arrays import Floats, Words
from statemodel.diagnostics import ModelError
from statemodel.engines.simulation import event_loop, forced_steps
from statemodel.engines.simulation.event_loop import CHECK, EVENTS, HELD, IS_UNDER_WAY, ROUNDS, RUN
from statemodel.engines.simulation.simulator import Cone, Runs, Simulator, written_slots
from statemodel.model.distributions import Law

_LEAST_TRIES, _TRIES_FOR_AN_OUTCOME, _MOST_TRIES = 400, 4, 2000
_LEAST_STEPS, _MOST_STEPS = 64, 4096  # Of the longest push.
# No law is forced further into a tail than this, so a narrow one keeps its place in a race.
_DECADES = 12
# A chance is bounded for one outcome or one point of a tail, and at least this many may carry as much.
_LEAST_ALIKE = 10
# A push that moves the components by no more than this in all is never discounted.
_NEAR = 32
# Beyond that its weight, and so the room that an interval makes for it, falls with this power of the distance. What a
# climb up a queue carries grows with the square of its height, so this is the least whole power that outweighs it.
_DISCOUNT_POWER = 3
# One straight path is far less likely than all the paths to its end, so only this share of its surprise counts. It is a
# margin and no theorem: a smaller share keeps more weight on far climbs, and so widens the intervals.
_SURPRISE_SHARE = 0.25
# The rest only share out the tries among the kinds of push, so that each kind gets dozens of them.
# The share of the outcomes that a push favours lies between these: few for a steady climb, many for a varied path.
_LEAST_FAVOURED, _MOST_FAVOURED = 0.3, 0.9
# The logarithm of a push's steps is a uniform number to this power, which keeps a third of them to a few steps.
_SHORT_PUSH_POWER = 1.5
# The pushes that end with a time from a heavy tail. They are the fewer, as its small chance hides what else they carry.
_STRETCHED_SHARE = 0.3
# The pushes in the long run that start just before a calendar rule, whose outcomes are otherwise seldom within reach.
_CALENDAR_SHARE = 0.4
# A push may start as near to either end of a run as this many decades of its length, to meet brief stages there.
_NEAR_END_DECADES = 6
# Of a run's length, over which a push may leap through the calendar.
_LEAP_SHARE = 0.25
_HOMES, _ROUNDS, _PUSHES_FROM_A_RUN = 3, 4, 8

_Found = TypeVar("_Found")


class Pushed(NamedTuple):
    chance: float  # A bound on how often an ordinary run goes this way.
    weight: float  # Below 1 for a far climb against the odds, such as to the end of a long queue.
    stretch: float  # The time given to a clock from its far tail, or 0.


class Course(NamedTuple):
    pushed: Pushed
    records: Floats  # Like those of a run; NaN at the times before the push.


class Life(NamedTuple):
    pushed: Pushed
    lives: Floats  # Infinite where the set was not left.
    has_ended: bool  # If not, the events ran out.


class Excursion(NamedTuple):
    pushed: Pushed
    duration: float
    means: Floats  # Of each channel.
    is_lasting: bool = False  # It began at the start, and has led to another closed class.


class NoReturnError(Exception):
    """The argument is the name of a component that a run has not brought back to its earlier values."""


class ForcedRuns:
    def __init__(self, simulator: Simulator, cone: Cone) -> None:
        self._simulator, self._cone, self._model, own = simulator, cone, simulator.model, simulator.run
        self._random, self._lives = np.random.default_rng([simulator.seed, 1]), np.zeros((1, len(own.values)))
        homes = np.zeros((_HOMES, len(own.state)), np.int64)
        traced = np.isin(np.arange(len(own.traced)), cone.slots)
        self._run = own._replace(shift=np.zeros(2), homes=homes, traced=traced, fastest=own.fastest.copy())
        self._laws = [rule.clock.law for rule in self._model.rules if rule.clock]
        rules = [self._model.rules[number] for number in cone.rules]
        self._calendars = [rule.calendar for rule in rules if rule.calendar]
        self._clocks = [clock for clock in simulator.program.clock_of[cone.rules].tolist() if clock >= 0]
        self._outcomes = sum(len(rule.outcomes) for rule in rules)
        self._tries = min(_LEAST_TRIES + _TRIES_FOR_AN_OUTCOME * self._outcomes, _MOST_TRIES)
        self.events = 0

    def prepare(self, found: Runs, length: float, budget: int) -> None:
        """Take the measure of ordinary runs, and the events that the next forced ones may have."""
        runs = len(found.lives)
        self._push = self._plain_push._replace(length=float(length), events=max(found.events / runs, 1.0))
        self._draws, self._budget, self.events = (found.draws + 1) / runs, budget, 0
        self._most_steps = max(min(_MOST_STEPS, budget // _LEAST_TRIES), _LEAST_STEPS)

    def courses(self, times: Sequence[float], patience: int, most: int) -> list[Course]:
        def course() -> Course:
            end = times[int(self._random.integers(len(times)))] if self._random.random() < 0.5 else times[-1]
            pushed, run = self._pushed_after_start(end, times[-1]), self._run
            start, before = float(run.now[0]), run.totals.copy()
            first = int(np.searchsorted(times, start))
            records = np.full((len(times), len(before), 2), np.nan)
            if first < len(times):
                records[first:] = self._go(times[first:], patience)[1]
            if (reached := first + int(run.cursor[CHECK])) < len(times):
                # The events ran out in a storm of them, which is taken to go on.
                spans = (np.array(times[reached:]) - start) / max(float(run.now[0]) - start, 1e-16 * times[-1])
                records[reached:, :, 0] = run.values
                records[reached:, :, 1] = before + np.outer(spans, run.totals - before)
            return Course(pushed, records)

        return list(self._repeated(course, min(self._tries, most)))

    def lives(self, ends: Floats, patience: int) -> list[Life]:
        """`ends` are the times at which ordinary runs have ended."""

        def life() -> Life:
            pushed = self._pushed_after_start(float(self._random.choice(ends)), math.inf, until_failed=True)
            start, excess = float(self._run.now[0]), self._excess(float(ends.max()))
            has_ended = self._go([math.inf], patience, until_failed=True)[0] == event_loop.FINISHED
            lives = self._lives[0].copy()
            if not has_ended and self._run.cursor[HELD]:
                return Life(pushed, np.minimum(lives, start + pushed.stretch) - excess, True)
            return Life(pushed, lives - excess, has_ended)

        return list(self._repeated(life, self._tries))

    def excursions(self, warm_up: float, patience: int) -> list[Excursion]:
        """Pushes from the states of a warmed-up run, each followed until it is back. Raises `NoReturnError`."""

        def from_one_run() -> list[Excursion]:
            run = self._restarted()
            *stops, last = np.sort(self._random.uniform(warm_up / 2, warm_up, _HOMES + 1))
            for home, stop in zip(run.homes, stops, strict=True):
                self._go([stop], patience)
                home[:] = run.state
            self._go([last], patience)
            parts = (run.cursor, run.now, run.state, run.left, run.drawn, run.started, run.totals, run.stays)
            late = partial(self._late_excursion, [(part, part.copy()) for part in parts], warm_up, patience)
            found = list(self._repeated(late, _PUSHES_FROM_A_RUN - 1))
            return found + list(self._repeated(partial(self._early_excursion, warm_up, patience), 1))

        return [each for found in self._repeated(from_one_run, self._tries // _PUSHES_FROM_A_RUN) for each in found]

    def _excess(self, longest: float) -> Floats:
        """What each life owes to a push that has outlasted the longest ordinary run, and so is not to count.

        A push can hold off failure for thousands of cycles, and its chance takes no account of that.
        """
        run, program, noted = self._run, self._simulator.program, self._lives[0]
        if (now := float(run.now[0])) <= longest:
            return np.zeros(len(noted))
        so_far = np.where(program.kinds == event_loop.EARNED, run.totals[program.watched], now)
        return np.where(np.isfinite(noted), noted, so_far) * (1 - longest / now)

    def _late_excursion(
        self, saved: list[tuple[Floats | Words, Floats | Words]], span: float, patience: int
    ) -> Excursion:
        for part, copy in saved:
            part[:] = copy
        now = float(self._run.now[0])
        if self._calendars and self._random.random() < _CALENDAR_SHARE:
            self._go([self._before_an_instant(now, now + 2 * span, is_next=True)], patience)
        pushed = self._pushed(math.inf)
        has_returned, excursion = self._followed(pushed, math.inf, patience)
        if not has_returned and not pushed.stretch:
            raise NoReturnError(self._model.components[int(self._run.away.argmax())].name)
        return excursion if has_returned else excursion._replace(duration=max(excursion.duration, pushed.stretch))

    def _early_excursion(self, warm_up: float, patience: int) -> Excursion:
        pushed = self._pushed_after_start(warm_up / 2, math.inf, may_stretch=False)
        has_returned, excursion = self._followed(pushed, float(self._run.now[0]) + 2 * warm_up, patience)
        return excursion._replace(duration=0.0) if has_returned else excursion._replace(is_lasting=True)

    def _followed(self, pushed: Pushed, end: float, patience: int) -> tuple[bool, Excursion]:
        run = self._run
        start, before = float(run.now[0]), run.totals.copy()
        run.cursor[ROUNDS], run.away[:] = _ROUNDS, False
        has_returned = self._go([end], patience)[0] == event_loop.RETURNED
        duration = float(run.now[0]) - start
        return has_returned, Excursion(pushed, duration, (run.totals - before) / (duration or 1))

    def _repeated(self, attempt: Callable[[], _Found], tries: int) -> Iterator[_Found]:
        for _ in range(tries):
            if self.events >= self._budget:
                return
            # A forced path may meet a fault of the model that no run will, such as the end of a generous range.
            with suppress(ModelError, _StuckError):
                yield attempt()

    def _restarted(self) -> event_loop.Run:
        self._run.cursor[:], self._run.now[0] = 0, 0
        return self._run

    def _pushed_after_start(
        self, until: float, end: float, until_failed: bool = False, may_stretch: bool = True
    ) -> Pushed:
        """Push a new run at its start, at any time before `until`, just before that, or at a calendar instant."""
        self._restarted()
        share, near = self._random.random(), 10 ** self._random.uniform(-_NEAR_END_DECADES, 0)
        moments = [0.0, until * share, until * near, until * (1 - near)]
        if self._calendars:
            moments += [self._before_an_instant(0, until, is_next=False) for _ in range(2)]
        if moment := moments[self._random.integers(len(moments))]:
            self._go([moment], self._budget, until_failed)
        return self._pushed(end, until_failed, may_stretch)

    def _before_an_instant(self, start: float, end: float, is_next: bool) -> float:
        """A time just before a calendar rule is due in this span, or else the start."""
        first, period = (float(each or 0) for each in self._calendars[self._random.integers(len(self._calendars))])
        if period:
            earliest = start if is_next else self._random.uniform(start, max(start, end - period))
            first += max(math.ceil((earliest - first) / period), 0) * period
        return max(start, first * (1 - forced_steps.IMMINENT / 2)) if first <= end else start

    def _go(self, times: Sequence[float], events: int, until_failed: bool = False) -> tuple[int, Floats]:
        """Take the run up again, up to the last of the times."""
        run, records = self._run, np.zeros((1, len(times), self._lives.shape[1], 2))
        self._resume()
        try:
            status = self._simulator.advance(
                run, self._random, times, until_failed, events, records, self._lives, np.zeros(1)
            )
        finally:
            self.events += int(run.cursor[EVENTS]) + 1
        return status, records[0]

    def _resume(self) -> None:
        cursor = self._run.cursor
        cursor[IS_UNDER_WAY] |= cursor[RUN]
        cursor[RUN] = cursor[CHECK] = cursor[EVENTS] = 0

    def _pushed(self, end: float, until_failed: bool = False, may_stretch: bool = True) -> Pushed:
        run, random, program = self._run, self._random, self._simulator.program
        self._resume()
        before = run.state.copy() if run.cursor[IS_UNDER_WAY] else program.initial
        marks = random.random(self._push.favoured.shape)
        favoured = self._push.favoured & (marks < random.uniform(_LEAST_FAVOURED, _MOST_FAVOURED))
        # Half of the pushes keep off the rarest steps, whose small chance would hide what the others carry.
        least_chance = 10 ** random.uniform(-_DECADES, 0) if random.random() < 0.5 else 0.0
        # Half of them take one step less, so that some are of none but a branch.
        steps = int((self._most_steps + 1) ** random.random() ** _SHORT_PUSH_POWER) - int(random.random() < 0.5)
        last_instant = min(run.now[0] + _LEAP_SHARE * self._push.length, end) if random.random() < 0.5 else -1.0
        push = self._push._replace(
            steps=steps, favoured=favoured, least_chance=least_chance, end=float(end), last_instant=float(last_instant)
        )
        status, chance, surprise = forced_steps.force(program, run, random, push, until_failed, self._lives)
        self.events += int(run.cursor[EVENTS])
        if self._simulator.checked(status) != event_loop.FINISHED:
            raise _StuckError
        word, stride, size = program.fields[run.traced].T
        distance = float(np.abs(run.state[word] // stride % size - before[word] // stride % size).sum(dtype=float))
        by_distance = (_NEAR / max(distance, 1)) ** _DISCOUNT_POWER
        weight = min(max(by_distance, push.events * math.exp(-_SURPRISE_SHARE * surprise)), 1.0)
        stretch, rarity = self._stretched() if may_stretch and random.random() < _STRETCHED_SHARE else (0.0, 1.0)
        return Pushed(min(min(chance, rarity) * max(self._outcomes, _LEAST_ALIKE), 1.0), weight, stretch)

    def _stretched(self) -> tuple[float, float]:
        """Give a running clock a time from far in its heavy tail. Gives that time, and how often a run draws one."""
        run, clocks = self._run, [clock for clock in self._heavy_tailed if self._run.running[clock]]
        if not clocks:
            return 0.0, 1.0
        clock, decade = self._random.choice(clocks), int(self._random.integers(1, _DECADES + 1))
        time = _tail_times(self._laws[clock])[decade]
        if not run.drawn[clock] < time < math.inf:
            return 0.0, 1.0
        run.left[clock] += time - run.drawn[clock]
        run.drawn[clock], run.cursor[HELD] = time, clock + 1
        return float(run.left[clock]), float(self._draws[clock]) / 10**decade

    @cached_property
    def _heavy_tailed(self) -> list[int]:
        """The clocks whose laws vary more than the exponential one."""
        return [clock for clock in self._clocks if not self._laws[clock].moments()[1] <= 1]

    @cached_property
    def _plain_push(self) -> forced_steps.Push:
        """The parts of a push that depend on the model alone."""
        rules, components, slots = self._model.rules, self._model.components, set(self._cone.slots)
        # The last place is for a rule's clock.
        favoured = np.zeros((len(rules), 1 + max((len(rule.outcomes) for rule in rules), default=0)), np.bool_)
        favoured[self._cone.rules] = True
        rivalries = np.full(len(rules), -1, np.int64)
        for number in self._cone.rules:
            assignments = (each for outcome in rules[number].outcomes for each in outcome.assignments)
            written = sorted({slot for each in assignments for slot in written_slots(each)} & slots)
            rivalries[number] = max(written, key=lambda slot: components[slot].size, default=-1)
        # A clock that cannot matter is in nobody's way.
        extents = np.tile([[0.0], [math.inf], [0.0]], len(self._laws))
        for clock in self._clocks:
            extents[:, clock] = _extent(self._laws[clock])
        return forced_steps.Push(0, favoured, 0.0, 0.0, 0.0, 0.0, 0.0, rivalries, *extents)


class _StuckError(Exception):
    """A push has not come out of its instant."""


@cache
def _extent(law: Law) -> tuple[float, float, float]:
    """The least and the most that a time can be, short of its furthest tails; and the inverse of its mean."""
    if law.name == "fixed":
        return law.floats[0], law.floats[0], 1 / law.floats[0]
    if law.exact_phases:  # As in `solve`, it can be any time; and SciPy's distributions are slow to load.
        return 0.0, math.inf, 1 / law.moments()[0]
    times = _tail_times(law)
    return times[0], times[-1], 1 / min(law.moments()[0], 1e300)


@cache
def _tail_times(law: Law) -> list[float]:
    """The time that is hardly ever undercut, and then those exceeded with the chances 0.1, 0.01 and so on."""
    with warnings.catch_warnings(action="ignore"):
        distribution = law.distribution()
        least = float(np.nan_to_num(distribution.ppf(10.0**-_DECADES), posinf=0))
        tail = distribution.isf(10.0 ** -np.arange(1, _DECADES + 1))
    return [least, *np.where(np.isnan(tail), np.inf, tail).tolist()]
