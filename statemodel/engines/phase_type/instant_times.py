"""The times of a calendar's instants, as floats that can be searched many at a time."""

import math

import numpy as np

from statemodel.arrays import Floats
from statemodel.model.schedule import Due, Schedule


class InstantTimes:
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
