"""A model's states and moves with its timers, the rules whose laws are narrow, watched in place of their phases.

A timer's component holds the time that it has left, where that is known, and `UNKNOWN` while it runs otherwise. The
interpreter clears it when the timer restarts, and carries it along when copies are sorted, as it would a phase.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple, cast

from statemodel.diagnostics import ModelError
from statemodel.engines.phase_type.fitting import blur_of, is_blurred, is_narrow
from statemodel.model.description import Description, Rule
from statemodel.model.distributions import Law
from statemodel.model.evaluation import State
from statemodel.model.expressions import Expression
from statemodel.model.schedule import Due, Schedule
from statemodel.statespace.interpreter import Instants, Interpreter

UNKNOWN = -1.0

Marked = tuple[float, ...]  # A state, with its timers' times.


class Timer(NamedTuple):
    number: int  # Of the rule.
    rule: Rule
    slot: int
    law: Law
    time: float


class Move(NamedTuple):
    """Something that can happen next, other than the end of a timer whose time is known."""

    targets: dict[Marked, float]  # With their chances.
    mean: float  # Of the time until it happens.
    deviation: float  # Infinite for an instant or a timer, whose time is unrelated to whatever happened last.
    due: Due = ()  # If it is an instant of the calendar.
    law: Law | None = None  # If it has one other than the exponential.

    @property
    def is_random(self) -> bool:
        return self.deviation < math.inf

    @property
    def is_exponential(self) -> bool:
        return self.is_random and self.law is None


def is_timer(law: Law) -> bool:
    """Whether the first fits blur it by more than half its own variance."""
    return is_narrow(law) or (is_blurred(law) and law.moments()[1] < 2 * blur_of(law, 2))


def timers_of(model: Description) -> list[Timer]:
    clocks = ((number, rule, rule.clock) for number, rule in enumerate(model.rules) if rule.clock)
    return [Timer(n, rule, c.slot, c.law, c.law.moments()[0]) for n, rule, c in clocks if is_timer(c.law)]


class TimedStates:
    def __init__(self, model: Description, schedule: Schedule) -> None:
        self.timers = timers_of(model)
        self._timers = {timer.number: timer for timer in self.timers}
        components = list(model.components)
        for timer in self.timers:
            components[timer.slot] = components[timer.slot]._replace(high=1)  # Else it would never be cleared.
        self._interpreter = Interpreter(replace(model, components=tuple(components)))
        self._instants, self._at_start = Instants(self._interpreter), schedule.at_start
        self._gaps = _mean_gaps(schedule)
        self._moments = cache(Law.moments)
        self.moves, self.ended, self.running = cache(self._moves), cache(self._ended), cache(self._running)

    def start(self) -> list[Marked]:
        return list(self._instants.start(self._at_start).states)

    def started(self, state: Marked) -> list[Timer]:
        """Those that have just begun to run."""
        return [timer for timer in self.running(state) if not state[timer.slot]]

    def marked(self, state: Marked, is_known: bool) -> Marked:
        """With the timers that have just begun set to their times, or else to `UNKNOWN`."""
        values = list(state)
        for timer in self.started(state):
            values[timer.slot] = timer.time if is_known else UNKNOWN
        return self._interpreter.canonical(_plain(tuple(values)))

    def holds(self, condition: Expression, state: Marked) -> bool:
        return bool(self._interpreter.evaluators[condition](_plain(state)))

    def detour(self, state: Marked, one: Timer, other: Timer) -> tuple[Marked, Marked, Marked] | None:
        """The states after either timer and after both, if their order changes nothing else and starts no timer."""
        found = []
        for first, second in ((one, other), (other, one)):
            # Copies are sorted after each end, so the second is found again by a time that no other timer has.
            between = self._sure_end((*state[: second.slot], math.inf, *state[second.slot + 1 :]), first)
            moved = [timer for timer in self.running(between) if between[timer.slot] == math.inf] if between else []
            if not (between and moved and (after := self._sure_end(between, moved[0]))):
                return None
            found.append((between, after))
        (after_one, after_both), (after_other, reversed_) = found
        return (after_one, after_other, after_both) if after_both == reversed_ else None

    def _sure_end(self, state: Marked, timer: Timer) -> Marked | None:
        ends = list(self.ended(state, timer.number))
        return ends[0] if len(ends) == 1 and not self.started(ends[0]) else None

    def _running(self, state: Marked) -> list[Timer]:
        return [timer for timer in self.timers if self.holds(timer.rule.condition, state)]

    def _ended(self, state: Marked, timer: int) -> dict[Marked, float]:
        slot = self._timers[timer].slot
        return self._fired((*state[:slot], 0, *state[slot + 1 :]), timer)

    def _fired(self, state: Marked, number: int) -> dict[Marked, float]:
        """The rates into each state; or the chances, for a rule with a law."""
        rates: dict[Marked, float] = {}
        # Times are ignored here, so a state may be one that the model cannot reach. Its own search words real errors.
        with suppress(ModelError):
            for firing in self._interpreter.rule_firings(_plain(state), [number]):
                for target, chance in self._interpreter.vanishing.ending(firing.target).states.items():
                    rates[target] = rates.get(target, 0) + float(firing.rate) * float(chance)
        return rates

    def _moves(self, state: Marked) -> list[Move]:
        return [move for move in (*self._timed_moves(state), *self._calendar_moves(state)) if move.targets]

    def _timed_moves(self, state: Marked) -> Iterator[Move]:
        for number in self._interpreter.timed:
            if timer := self._timers.get(number):
                if state[timer.slot] == UNKNOWN:
                    yield Move(self.ended(state, number), timer.time, math.inf)
            elif rates := self._fired(state, number):
                total, clock = sum(rates.values()), self._interpreter.model.rules[number].clock
                mean, variation = self._moments(clock.law) if clock else (1 / total, 1.0)
                targets = {target: rate / total for target, rate in rates.items() if target != state}
                yield Move(targets, mean, mean * variation**0.5, law=clock.law if clock else None)

    def _calendar_moves(self, state: Marked) -> Iterator[Move]:
        for due, gap in self._gaps.items():
            with suppress(ModelError):
                ends = self._instants.ending(_plain(state), due).states
                yield Move({end: float(chance) for end, chance in ends.items() if end != state}, gap, math.inf, due)


def _mean_gaps(schedule: Schedule) -> dict[Due, float]:
    """The mean time between the instants of each kind."""
    gaps: dict[Due, float] = {}
    for instants in (schedule.opening, schedule.cycle):
        gaps |= {due: float(instants[-1].time) / count for due, count in Counter(i.due for i in instants).items()}
    return gaps


def _plain(state: Marked) -> State:
    """No expression reads a timer's component, so the interpreter does not mind what it holds."""
    return cast(State, state)
