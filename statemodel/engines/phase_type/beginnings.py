"""The moments at which timers can begin to run, found by a search that ignores how long anything takes."""

import math
from functools import cached_property

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.engines.phase_type.timers import UNKNOWN, Marked, TimedStates
from statemodel.model.description import Description
from statemodel.model.schedule import Due, Schedule, schedule_of

_MOST_STATES = 20_000  # Some seconds of work.
_DENSE_STATES = 600  # The most whose matrix exponential is still quick.


class Beginnings:
    def __init__(self, model: Description) -> None:
        schedule = schedule_of(model.rules)
        self.states, self.calendar = TimedStates(model, schedule), InstantTimes(schedule)

    @cached_property
    def later(self) -> dict[Due, set[Marked]] | None:
        """The states just after each kind of instant and, under `()`, after other events. None if too many."""
        if self._sources is None:
            return None
        found: dict[Due, set[Marked]] = {}
        for move in (move for state in self._sources for move in self.states.moves(state)):
            found.setdefault(move.due, set()).update(t for t in move.targets if move.due or self.states.started(t))
        return found

    @cached_property
    def is_renewed(self) -> bool:
        """Whether from every state a random moment can come at which no timer runs on from before."""
        sources = self._sources or {}
        leading, pending = set[Marked](), list(sources)
        for state in pending:
            if state not in leading and self._leads_to_renewal(state, leading):
                leading.add(state)
                pending += sources[state]
        return bool(sources) and len(leading) == len(sources)

    def _leads_to_renewal(self, state: Marked, leading: set[Marked]) -> bool:
        """A timer or a bounded law may always lose its race, so those count only if any winner will do."""
        states, sure, racing = self.states, list[bool](), list[bool]()
        for move in states.moves(state):
            leads = any(states.marked(target, is_known=False) in leading for target in move.targets)
            renews = move.is_random and any(map(self._is_clear, move.targets))
            (sure if move.is_random and not (move.law and move.law.is_bounded) else racing).append(leads or renews)
        return self._is_clear(state) or any(sure) or (bool(racing) and all(racing))

    def _is_clear(self, state: Marked) -> bool:
        return all(state[timer.slot] != UNKNOWN for timer in self.states.running(state))

    @cached_property
    def fading(self) -> float:
        """At least the rate at which slow failures cut a lone timer short, and so break its step. It may be 0."""
        from scipy import linalg

        timer, *others = self.states.timers
        running = {state: n for n, state in enumerate(s for s in self._sources or () if self.states.running(s))}
        if others or self.calendar.any_between(0) or not 0 < len(running) <= _DENSE_STATES:
            return 0.0
        generator = np.zeros((len(running), len(running)))
        for state, source in running.items():
            for move in (move for move in self.states.moves(state) if move.is_random):
                for target, chance in move.targets.items():
                    if target in running and not move.is_exponential:
                        return 0.0
                    if target in running:
                        generator[source, running[target]] += chance / move.mean
                    # A quick end of the timer would hand its step on, and a pause keeps it.
                    if target in running or (move.is_exponential and not target[timer.slot] and move.mean > timer.time):
                        generator[source, source] -= chance / move.mean
        lasting = float(linalg.expm(generator * timer.time).sum(axis=1).max())
        return max(0.0, -math.log(lasting) / timer.time)

    @cached_property
    def _sources(self) -> dict[Marked, set[Marked]] | None:
        """Each state, with those that lead to it."""
        sources = {self.states.marked(state, is_known=False): set[Marked]() for state in self.states.start()}
        pending = list(sources)
        for state in pending:
            if len(pending) > _MOST_STATES:
                return None
            progress.report(f"following fixed times through {len(pending):,} states")
            for target in (target for move in self.states.moves(state) for target in move.targets):
                if (marked := self.states.marked(target, is_known=False)) not in sources:
                    pending.append(marked)
                sources.setdefault(marked, set()).add(state)
        return sources


class InstantTimes:
    """The times of a calendar's instants, as floats that can be searched many at a time."""

    def __init__(self, schedule: Schedule) -> None:
        self._start, self._period = float(schedule.start), float(schedule.cycle[-1].time) if schedule.cycle else 0.0
        times = [float(time) for time, _ in schedule.opening] + [
            self._start + float(time) for time, _ in schedule.cycle
        ]
        self._times = np.array(times if self._period else [*times, math.inf])
        self._dues = [due for _, due in (*schedule.opening, *schedule.cycle)]

    def of(self, due: Due) -> Floats:
        """Those of one kind, up to the end of the first cycle."""
        return self._times[[place for place, each in enumerate(self._dues) if each == due]]

    def following(self, times: Floats | float) -> Floats:
        """The first instants that are not before these times, or infinity."""
        cycles = np.maximum(np.ceil((times - self._start) / self._period) - 1, 0) if self._period else 0
        passed = cycles * self._period
        return np.asarray(passed + self._times.take(np.searchsorted(self._times, times - passed), mode="clip"))

    def any_between(self, early: Floats | float, late: Floats | float = math.inf) -> bool:
        found = self.following(early)
        return bool(((found <= late) & (found < math.inf)).any())
