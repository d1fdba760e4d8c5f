"""The laws of timers that began together, as weights over their common age."""

from fractions import Fraction
from functools import reduce
from operator import mul

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.rbd.items import LawItem, Sample, TimeGrid
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball

_GRID = 2.0 ** (np.arange(-2400, 2400) / 8)  # Ages in units of a typical time, on which a tail is added up.


class Race:
    """Timers with continuous laws, and how many there are of each. There may be none."""

    def __init__(self, counts: dict[Law, int]) -> None:
        self.counts = counts
        self.scale = min((LawItem(law).scale for law in counts), default=np.inf)

    def weights(self, start: Fraction, elapsed: Floats) -> Ball:
        """The chance that no timer has ended, and then for each law the density with which one given timer is first.

        The ages are `start + elapsed`, and no edge of a law may lie between them.
        """
        one = Ball.full(len(elapsed), 1.0)
        samples = {law: _sample(law, start, elapsed) for law in self.counts}
        ups = [(law, samples[law].up) for law, count in self.counts.items() for _ in range(count)]
        densities = []
        for law, sample in samples.items():
            own = next(place for place, (each, _) in enumerate(ups) if each == law)
            densities.append(reduce(mul, (up for place, (_, up) in enumerate(ups) if place != own), sample.flow))
        return Ball.stacked([reduce(mul, (up for _, up in ups), one), *densities])

    def ended_by(self, age: float) -> Floats:
        """For each law, the chance that one timer of it has ended."""
        return np.array([_sample(law, Fraction(0), np.array([age])).down.value[0] for law in self.counts])

    def reach(self, last: float, defect: float, power: int) -> tuple[float, float]:
        """An age up to `last` beyond which the race has less than the defect of its chance and of its mean time.

        Also a bound on that mean time. With a `power` of 1, each moment counts as much as its age.
        """
        last = min([last, *(law.floats[-1] for law in self.counts if law.is_bounded)])
        if not self.counts:
            return last, last ** (power + 1)
        ages = np.append(self.scale * _GRID[self.scale * _GRID < last], [last] if last < np.inf else [])
        with np.errstate(all="ignore"):
            survival = self._survival(ages)
            steps = np.where(survival[:-1] > 0, survival[:-1] * np.diff(ages ** (power + 1)), 0)
        tails = np.append(np.cumsum(steps[::-1])[::-1], 0)
        is_past = (tails <= defect * tails[0] / 2) & (survival <= defect)
        if not (tails[0] < np.inf and (is_past.any() or last < np.inf)):
            raise UnsolvedError("the tail of a timer's law is too long for the range of floating-point numbers")
        return float(ages[is_past.argmax()]) if is_past.any() else last, float(tails[0] + ages[0] ** (power + 1))

    def _survival(self, ages: Floats) -> Floats:
        """A bound from above."""
        smooth = (
            LawItem(law).sample(TimeGrid(ages)).up.value ** n for law, n in self.counts.items() if not law.is_bounded
        )
        return np.nan_to_num(reduce(mul, smooth, np.ones(len(ages))))


def _sample(law: Law, start: Fraction, elapsed: Floats) -> Sample:
    if not law.is_bounded:
        with np.errstate(all="ignore"):
            return LawItem(law).sample(TimeGrid(float(start) + elapsed))
    # The ages themselves could not tell the edges of a narrow uniform law apart.
    low, high = (Fraction(value) for value in law.values)
    if start < low:
        return Sample.steady(len(elapsed), Ball(1.0, 0.0), Ball(0.0, 0.0))
    width, left = float(high - low), float(high - start)
    up = Ball(np.maximum(left - elapsed, 0) / width, np.full(len(elapsed), 4 * ROUNDOFF * left / width))
    return Sample(up, Ball.near((float(start - low) + elapsed) / width, 4), Ball.near(0 * elapsed + 1 / width, 2))
