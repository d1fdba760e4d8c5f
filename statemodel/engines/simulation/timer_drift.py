"""Tests for timers that start in step, and have yet to fall out of it before the long run can begin."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.phase_type.drift import Drift
from statemodel.engines.simulation.simulator import Cone, Simulator, cone_of_influence

# The square of the largest coefficient of variation with which a clock keeps step for more than a few cycles.
_NARROW = 0.01
_ENOUGH_RUNS, _GAP_IN_ERRORS = 400, 4
# Timers that are known to drift have parted once their median gap is this share of a time. It tends to 0.25.
_APART = 0.2
_ROUNDING = 1e-9  # Of a time that is the sum of many.


class TimerDrift:
    """Finds timers that start in step and slowly drift apart, as fixed(1000) does from fixed(1001) or a calendar.

    In the long run, the gap between two timers has the same law at the start of a run's window as at its end.
    """

    def __init__(self, simulator: Simulator, cone: Cone) -> None:
        rules, clock_of = simulator.model.rules, simulator.program.clock_of
        moments = {n: clock.law.moments() for n in cone.rules if (clock := rules[n].clock)}
        self._timers = sorted(
            (mean, int(clock_of[n]), rules[n].event) for n, (mean, spread) in moments.items() if spread <= _NARROW
        )
        calendars = {calendar for n in cone.rules if (calendar := rules[n].calendar)}
        self._calendars = sorted((float(first), float(period)) for first, period in calendars if period)
        self._simulator, self._rule_of = simulator, {int(clock_of[n]): n for n in moments}
        self._cone, self._forgets = cache(self._cone_of), cache(self._forgets_its_phase)
        self._have_drifted: set[int] = set()
        self._starts = np.empty((0, 2, len(simulator.program.laws) + 1))

    @property
    def wants_runs(self) -> bool:
        can_drift = bool(self._timers) and len(self._timers) + len(self._calendars) > 1
        return can_drift and len(self._starts) < _ENOUGH_RUNS

    def restart(self) -> None:
        self._starts = self._starts[:0]

    def add(self, starts: Floats) -> None:
        """As in `Runs.starts`."""
        self._starts = np.concatenate([self._starts, starts[:, [0, -1]]])

    def drifting(self, end: float) -> str | None:
        """The event of a timer whose gap to the next longer one, or to a calendar rule, has not settled by `end`."""
        starts = self._starts
        gaps = [
            (name, mean, _folded(starts[..., clock] - starts[..., other], mean))
            for (mean, clock, name), (_, other, _) in pairwise(self._timers)
        ]
        gaps += [
            (name, min(mean, period), _folded(_folded(starts[..., clock] - first, period), mean))
            for mean, clock, name in self._timers
            for first, period in self._calendars
        ]
        for number, (name, time, gap) in enumerate(gaps):
            first, last = (each[~np.isnan(each)] for each in gap.T)
            is_close = number in self._have_drifted and len(first) and np.median(first) < _APART * time
            if is_close or _differ(*(np.round(each / (_ROUNDING * end)) for each in (first, last))):
                self._have_drifted.add(number)
                return name
        return None

    def still_in_step(self) -> str | None:
        """The event of a timer that keeps step with another only because the rare event that parts them is yet to come.

        In the long run such timers are independent, so their ages fit no better within one run than across two.
        """
        times = self._starts[:, 0, -1]
        ages = times[:, None] - self._starts[:, 0, :-1]
        for (mean, clock, name), (_, other, _) in pairwise(self._timers):
            if _are_related(ages[:, clock], ages[:, other], mean):
                are_apart = self._cone(clock).isdisjoint(self._cone(other))
                if are_apart and (self._forgets(clock) or self._forgets(other)):
                    return name
        for (mean, clock, name), (first, period) in product(self._timers, self._calendars):
            if _are_related(ages[:, clock], (times - first) % period, min(mean, period)) and self._forgets(clock):
                return name
        return None

    def _cone_of(self, clock: int) -> set[int]:
        """The rules that have a part in when a timer runs."""
        return set(cone_of_influence(self._simulator, (), [self._rule_of[clock]]).rules)

    def _forgets_its_phase(self, clock: int) -> bool:
        model = self._simulator.model
        rules = [model.rules[number] for number in sorted(self._cone(clock))]
        means = {each: mean for mean, each, _ in self._timers if self._rule_of[each] in self._cone(clock)}
        # A short timer may keep step for ever on the grid that a calendar or a longer one leaves.
        if any(rule.calendar for rule in rules) or means[clock] < max(means.values()):
            return False
        has_spread = any(rule.clock and 0 < rule.clock.law.moments()[1] <= _NARROW for rule in rules)
        has_choice = any(len(rule.outcomes) > 1 and (rule.clock or rule.kind == "immediate") for rule in rules)
        return has_spread or has_choice or not Drift(replace(model, rules=tuple(rules), copies=())).keeps_time


def _are_related(ages: Floats, others: Floats, period: float) -> bool:
    """Whether two timers' ages, one pair from each run, lie otherwise than when they are paired across runs."""
    are_running = ~np.isnan(ages + others)
    ages, others = ages[are_running], others[are_running]
    return _differ(_folded(ages - others, period), _folded(ages - np.roll(others, 1), period))


def _folded(times: Floats, period: float) -> Floats:
    """The distance from the nearest multiple."""
    return np.abs(times - period * np.round(times / period))


def _differ(first: Floats, second: Floats) -> bool:
    """Mann and Whitney's test."""
    lead = float(np.sign(second[:, None] - first).sum())
    return abs(lead) > _GAP_IN_ERRORS * math.sqrt(len(first) * len(second) * (len(first) + len(second) + 1) / 3)
