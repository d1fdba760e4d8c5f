"""A unit of time in which all fixed times are whole numbers, and the laws of timers in that unit."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.model.distributions import Law
from statemodel.model.numbers import Number
from statemodel.model.schedule import common_divisor

_MOST_TICKS = 2**40  # In a fixed time. Floats then hold the sums of thousands of them exactly.
_ROUNDED_TICKS = 2**36  # In the shortest of times that have no such unit in common.
_NEVER = -1e5  # The logarithm of a chance of 0. It can be multiplied by 0.
_FARTHEST = 20  # Deviations from its mean, at which a narrow law is still followed.


class Ticks:
    """A tick is the greatest common divisor of some times. Where that is too short, the times are rounded."""

    def __init__(self, times: Iterable[Number]) -> None:
        exact = [Fraction(time) for time in times if time] or [Fraction(1)]
        self.unit = common_divisor(exact)
        self.rounding = 0.0  # Relative, of a fixed time.
        if max(exact) > _MOST_TICKS * self.unit:
            self.unit, self.rounding = min(exact) / _ROUNDED_TICKS, 1 / _ROUNDED_TICKS
        self.length = float(self.unit)

    def of(self, time: Number) -> float:
        """Of one of the times that it was made for."""
        return float(round(Fraction(time) / self.unit))

    def latest(self, time: Number) -> float:
        """What a time may stand for, if the fixed times were rounded."""
        return self.split(time)[0] * (1 + 2 * self.rounding)

    def split(self, time: Number | float) -> tuple[float, float]:
        """Any time, as the nearest float of ticks and the rest."""
        ticks = Fraction(time) / self.unit
        whole = float(ticks)
        return whole, float(ticks - Fraction(whole))


def edges_of(law: Law) -> tuple[Number, ...]:
    """The ages at which it is not smooth."""
    return law.values if law.is_bounded else ()


class Timer:
    """A law, with its ages in ticks."""

    def __init__(self, law: Law, ticks: Ticks) -> None:
        self.law, self._tick = law, ticks.length
        self.edges = [ticks.of(age) for age in edges_of(law)]
        self.is_fixed = law.name == "fixed"
        # The time in which its chance of having ended changes much, and the relative error of its curves.
        self.spread, self.noise = (self.edges[-1] - sum(self.edges[:-1]) if self.edges else 0.0), 0.0
        if law.family.curves:
            typical = law.family.typical_time(*law.floats)
            with np.errstate(all="ignore"):
                curves = law.family.curves(np.array([typical]), *law.floats)
            steepness = max(1.0, typical * float(curves.hazard[0]))
            roundings = curves.time_roundings * _FARTHEST * steepness + curves.roundings + curves.hazard_roundings
            self.spread, self.noise = typical / steepness / self._tick, ROUNDOFF * float(np.max(roundings))

    def curves(self, age: float, offsets: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the survival function, and the hazard, so long after an age. No edge lies between.

        The end of a fixed time is a jump, and is in neither.
        """
        none = np.zeros(len(offsets))
        if self.is_fixed or (self.edges and age < self.edges[0]):
            return none, none
        with np.errstate(all="ignore"):
            if self.edges:
                (low, high), left = self.edges, self.edges[1] - age - offsets
                gone = (age - low + offsets) / (high - low)
                logarithm = np.where(gone < 0.5, np.log1p(-gone), np.log(left / (high - low)))
                return np.where(left > 0, logarithm, _NEVER), np.where(left > 0, 1 / left, 0)
            family, times = self.law.family, (age + offsets) * self._tick
            assert family.curves
            curves = family.curves(np.where(times > 0, times, self.spread * self._tick), *self.law.floats)
        hazard = np.where(times > 0, curves.hazard, family.first_hazard(*self.law.floats))
        lasts = (curves.log_up > _NEVER) | (times == 0)
        return np.where(lasts, curves.log_up * (times > 0), _NEVER), np.where(lasts, hazard * self._tick, 0)
