"""Whether ordinary runs would see a set too seldom. The probe leaves no trace in the runs that follow it."""

import math
from contextlib import suppress

import numpy as np
from scipy import special

from statemodel.diagnostics import ModelError
from statemodel.engines.simulation.event_loop import EVENTS, PAUSED, RUN, SAME_TIME
from statemodel.engines.simulation.experiments import Observation, Reading, Request, readings
from statemodel.engines.simulation.simulator import Simulator

# A set is rare if the events for each sight of it are too many for the precision; within these limits.
_NEVER_RARE, _ALWAYS_RARE = 1000, 20_000
_SIGHTS = 10  # In twice the events that would be expected to give so many.
_LEAST_RUNS, _MOST_RUNS = 20, 4096  # Up to a time, for each sight; and in one batch.


def is_rare(simulator: Simulator, need: Observation, request: Request) -> bool:
    sights = (special.ndtri((1 + request.confidence) / 2) / request.precision) ** 2
    events = int(2 * _SIGHTS * min(max(request.max_events / sights, _NEVER_RARE), _ALWAYS_RARE))
    with suppress(ModelError):
        probe = _Probe(simulator, need, events)
        if need.time is not None:
            return probe.is_rare_by(need.time)
        return probe.is_life_long() if need.reading is Reading.MEAN_LIFE else probe.is_rare_in_the_long_run()
    return False


class _Probe:
    def __init__(self, simulator: Simulator, need: Observation, events: int) -> None:
        self._simulator, self._need, self._events, own = simulator, need, events, simulator.run
        self._random = np.random.default_rng([simulator.seed, 2])
        self._run = own._replace(fastest=own.fastest.copy(), firings=own.firings.copy(), shift=np.zeros(2))
        self._begin(1)

    def is_rare_by(self, time: float) -> bool:
        need, runs, sights, left = self._need, 0, 0, self._events
        while left > 0 and sights < _SIGHTS:
            self._begin(min(runs + _SIGHTS, _MOST_RUNS))
            self._go(time, left)
            done, left = self._run.cursor[RUN], left - int(self._run.cursor[EVENTS])
            has_failed = self._lives[:done, need.channel] <= time * (1 + SAME_TIME)
            seen = has_failed if need.reading is Reading.FAILED else readings(need, self._records[:done, 0])
            runs, sights = runs + int(done), sights + int(np.count_nonzero(seen))
        return sights < _SIGHTS and runs >= _LEAST_RUNS * (sights + 1)

    def is_life_long(self) -> bool:
        is_awaited, channel = self._simulator.program.is_awaited, self._need.channel
        kept, is_awaited[:] = is_awaited.copy(), np.arange(len(is_awaited)) == channel
        try:
            self._begin(_SIGHTS)
            return self._go(math.inf, self._events, until_failed=True) == PAUSED
        finally:
            is_awaited[:] = kept

    def is_rare_in_the_long_run(self) -> bool:
        sights, total, looks = 0, 0.0, 10 * _SIGHTS
        for _ in range(looks):
            if sights == _SIGHTS or self._go(math.inf, self._events // looks) != PAUSED:
                return False
            sights, total = (
                sights + (self._run.totals[self._need.channel] > total),
                self._run.totals[self._need.channel],
            )
        return True

    def _begin(self, runs: int) -> None:
        channels, self._run.cursor[:] = len(self._simulator.channels), 0
        self._records, self._lives = np.zeros((runs, 1, channels, 2)), np.zeros((runs, channels))

    def _go(self, time: float, events: int, until_failed: bool = False) -> int:
        ends = np.zeros(len(self._lives))
        return self._simulator.advance(
            self._run, self._random, [time], until_failed, events, self._records, self._lives, ends
        )
