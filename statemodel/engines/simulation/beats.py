"""Timers that start in step and slowly drift apart, as fixed(1000) does from fixed(1001) or from a calendar."""

import math
from itertools import pairwise

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.simulation.influence import Cone
from statemodel.engines.simulation.simulator import Simulator

# The square of the largest coefficient of variation with which a clock keeps step for more than a few cycles.
_NARROW = 0.01
_ENOUGH_RUNS, _DRIFT_IN_ERRORS = 400, 4
# Timers that are known to drift have parted once their median gap is this share of a time. It tends to 0.25.
_APART = 0.2
_ROUNDING = 1e-9  # Of a time that is the sum of many.


class Beats:
    """In the long run, the gap between two timers has the same law at the start of a run's window as at its end."""

    def __init__(self, simulator: Simulator, cone: Cone) -> None:
        rules, clock_of = simulator.model.rules, simulator.program.clock_of
        moments = {n: clock.law.moments() for n in cone.rules if (clock := rules[n].clock)}
        self._timers = sorted(
            (mean, int(clock_of[n]), rules[n].event) for n, (mean, spread) in moments.items() if spread <= _NARROW
        )
        calendars = {calendar for n in cone.rules if (calendar := rules[n].calendar)}
        self._calendars = sorted((float(first), float(period)) for first, period in calendars if period)
        self._have_drifted: set[int] = set()
        self._starts = np.empty((0, 2, len(simulator.program.laws)))

    @property
    def wants_runs(self) -> bool:
        can_beat = bool(self._timers) and len(self._timers) + len(self._calendars) > 1
        return can_beat and len(self._starts) < _ENOUGH_RUNS

    def restart(self) -> None:
        self._starts = self._starts[:0]

    def add(self, starts: Floats) -> None:
        """By run, time and clock: when it was set, or NaN if it is not running."""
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


def _folded(times: Floats, period: float) -> Floats:
    """The distance from the nearest multiple."""
    return np.abs(times - period * np.round(times / period))


def _differ(first: Floats, second: Floats) -> bool:
    """Mann and Whitney's test."""
    lead = float(np.sign(second[:, None] - first).sum())
    return abs(lead) > _DRIFT_IN_ERRORS * math.sqrt(len(first) * len(second) * (len(first) + len(second) + 1) / 3)
