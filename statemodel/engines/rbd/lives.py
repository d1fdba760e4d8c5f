"""Elements without repair: the laws of a life, with relative accuracy in both tails, and a constant probability."""

from fractions import Fraction

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.rbd.units import Query, Unit, nothing_left, require_floats, rounded_up
from statemodel.model import numbers
from statemodel.model.distributions import Curves, Law
from statemodel.model.estimate import INFINITE, ZERO, Estimate
from statemodel.model.numbers import Number
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball, Sample


class LawUnit(Unit):
    def __init__(self, law: Law) -> None:
        self.law = law.as_gamma()
        self._floats = self.law.floats
        self.rate = law.values[0] if law.name == "exponential" else None
        self.is_immortal = self.rate == 0
        self.scale = self.law.family.typical_time(*self._floats)

    def sample(self, query: Query) -> Sample:
        times = query.times
        if self.is_immortal or query.is_limit or query.view == "mission" or self.law.name == "fixed":
            lasts = (times < self._floats[0]) & (self.law.name == "fixed" and query.view != "mission")
            works = (lasts | self.is_immortal) * 1.0
            return Sample(*(Ball(each, np.zeros(len(times))) for each in (works, 1 - works, 0 * works)))
        curves, hazard = self._curves(times)
        log_up, down, is_later = curves.log_up, curves.down, times > 0
        drift = np.where(is_later, curves.time_roundings * times * hazard.value, 0)
        up_roundings = np.minimum(2 + curves.roundings + drift - 2 * log_up, 1e300)
        survival = np.exp(log_up)
        share = np.where(down > 0, np.nan_to_num(drift * survival) / down - 2 * np.log(down), 0)
        up, failed = Ball.near(survival, up_roundings * is_later), Ball.near(down, 4 + curves.roundings + share)
        failed.error += UNDERFLOW / 1e10 * (is_later & (down < UNDERFLOW))
        if query.is_wide:
            from flint import arb

            survival = np.array([arb(each).exp().mid() for each in log_up.tolist()], object)
            up = Ball(survival, survival * (up_roundings * ROUNDOFF))
            return Sample(up, failed, up * hazard)
        flow = (up * hazard).unless(survival == 0, Ball(0.0, 0.0))
        for each in (up, flow):
            each.error += UNDERFLOW / 1e10 * (is_later & (each.value < UNDERFLOW))
        return Sample(up.or_better(Ball(1.0, 0.0) - failed), failed, flow)

    def hazard(self, query: Query) -> Ball:
        if self.law.name == "fixed":
            if (query.times >= self._floats[0]).any():
                raise nothing_left()
            return Ball.full(len(query.times), 0.0)
        hazard = self._curves(query.times)[1]
        return Ball(hazard.value, hazard.error + UNDERFLOW * ((hazard.value < UNDERFLOW) & (query.times > 0)))

    def jumps(self, until: float) -> list[float]:
        return self._floats if self.law.name == "fixed" else []

    def longest_life(self) -> Estimate:
        return Estimate(self.law.values[0]) if self.law.name == "fixed" else INFINITE

    def moment(self, function: str) -> Estimate | None:
        if self.is_immortal:
            return INFINITE
        value = self.law.exact_mean() if function == "mttf" else self.law.exact_deviation()
        return None if value is None else Estimate(value)

    def _curves(self, times: Floats) -> tuple[Curves, Ball]:
        family, is_start = self.law.family, times == 0
        assert family.curves, "a law with edges has a unit of its own"
        curves = family.curves(np.where(is_start, self.scale, times), *self._floats)
        if is_start.any():
            curves.log_up[is_start], curves.down[is_start] = 0, 0
            curves.hazard[is_start] = family.first_hazard(*self._floats)
        roundings = np.minimum(4 + curves.roundings + curves.hazard_roundings, 1e300)
        return curves, Ball.near(curves.hazard, np.where(np.isinf(curves.hazard), 0, roundings))


class UniformUnit(LawUnit):
    """Its curves are straight, and are worked out exactly, since floats would cancel near its ends."""

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        self._low, self._high = (Fraction(value) for value in law.values)

    def sample(self, query: Query) -> Sample:
        if query.is_limit or query.view == "mission":
            return super().sample(query)
        require_floats(query)
        times, width = self._exact(query), self._high - self._low
        down = [min(max((time - self._low) / width, Fraction(0)), Fraction(1)) for time in times]
        flow = [1 / width if self._low <= time < self._high else 0 for time in times]
        return Sample(*(Ball.near(np.array(each, float), 1) for each in ([1 - each for each in down], down, flow)))

    def hazard(self, query: Query) -> Ball:
        times = self._exact(query)
        if max(times) >= self._high:
            raise nothing_left()
        return Ball.near(np.array([1 / (self._high - time) if time >= self._low else 0 for time in times], float), 1)

    def jumps(self, until: float) -> list[float]:
        return [rounded_up(time) for time in (self._low, self._high) if time]

    def longest_life(self) -> Estimate:
        return Estimate(self.law.values[1])

    @staticmethod
    def _exact(query: Query) -> list[Fraction]:
        return [Fraction(query.exact.get(time, time)) for time in query.times.tolist()]


def law_unit(law: Law) -> LawUnit:
    return UniformUnit(law) if law.name == "uniform" else LawUnit(law)


class ChanceUnit(Unit):
    def __init__(self, chance: Number) -> None:
        self._balls = [Ball.near(float(each), each not in (0, 1)) for each in (chance, numbers.subtract(1, chance))]

    def sample(self, query: Query) -> Sample:
        return Sample.steady(len(query.times), *self._balls)

    def longest_life(self) -> Estimate:
        return INFINITE if self._balls[0].value else ZERO
