"""Elements without repair: the laws of a life, with relative accuracy in both tails, and a constant probability."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.estimate import INFINITE, ZERO, Estimate, apply
from statemodel.engines.rbd.units import Query, Unit, nothing_left, require_floats, rounded_up
from statemodel.model import numbers
from statemodel.model.laws import Law
from statemodel.model.numbers import Number
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball, Sample

_LOG_ROOT = math.log(2 * math.pi) / 2


class _Curves(NamedTuple):
    """At positive times. The roundings count, to first order, how much each step can lose."""

    log_up: Floats
    down: Floats
    hazard: Floats
    time_roundings: Floats | float  # As if the time were off by so many.
    roundings: Floats | float = 0.0  # In all three values.
    hazard_roundings: Floats | float = 0.0


class LawUnit(Unit):
    def __init__(self, law: Law) -> None:
        self.law = Law("gamma", (law.values[0], _ratio(*law.values[::-1]))) if law.name == "erlang" else law
        self._floats = self.law.floats
        self.rate = law.values[0] if law.name == "exponential" else None
        self.is_immortal = self.rate == 0
        first, last = self._floats[0], self._floats[-1]
        scales = {"exponential": 1 / (first or 1), "weibull": last, "gamma": first * last, "normal": max(first, last)}
        self.scale = scales.get(self.law.name, first)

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
        first, last = Estimate(self.law.values[0]), Estimate(self.law.values[-1])
        match self.law.name, function == "mttf":
            case "exponential", _:
                return INFINITE if self.is_immortal else apply("inv", first)
            case "gamma", is_mean:
                return apply("*", first if is_mean else apply("sqrt", first), last)
            case "lognormal" | "dn" | "fixed", True:
                return first
            case "lognormal" | "dn" | "fixed" as name, False:
                return {"lognormal": last, "dn": apply("*", first, last), "fixed": Estimate(0)}[name]
        return None

    def _curves(self, times: Floats) -> tuple[_Curves, Ball]:
        name, is_start = self.law.name, times == 0
        curves = _CURVES[name](np.where(is_start, self.scale, times), *self._floats)
        if is_start.any():
            curves.log_up[is_start], curves.down[is_start] = 0, 0
            curves.hazard[is_start] = _first_hazard(name, self._floats)
        roundings = np.minimum(4 + curves.roundings + curves.hazard_roundings, 1e300)
        return curves, Ball.near(curves.hazard, np.where(np.isinf(curves.hazard), 0, roundings))


class UniformUnit(LawUnit):
    """Its curves are straight, and are worked out exactly, since floats would cancel near its ends."""

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        self._low, self._high = (Fraction(value) for value in law.values)
        self.scale = float(self._high)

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

    def moment(self, function: str) -> Estimate:
        if function == "mttf":
            return Estimate(numbers.tidy((self._low + self._high) / 2))
        return apply("sqrt", Estimate(numbers.tidy((self._high - self._low) ** 2 / 12)))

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


def _ratio(a: Number, b: Number) -> Number:
    return numbers.multiply(a, numbers.invert(b))


def _first_hazard(name: str, values: list[float]) -> float:
    if name in ("weibull", "gamma"):
        return math.inf if values[0] < 1 else (values[0] == 1) / values[1]
    return float(_CURVES[name](np.zeros(1), *values).hazard[0]) if name in ("exponential", "normal") else 0.0


def _exponential(times: Floats, rate: float) -> _Curves:
    return _Curves(-rate * times, -np.expm1(-rate * times), np.full(len(times), rate), 2)


def _weibull(times: Floats, shape: float, scale: float) -> _Curves:
    ratio = times / scale
    exposure, roundings = ratio**shape, 3 + abs(np.log(ratio))
    return _Curves(
        -exposure, -np.expm1(-exposure), shape / scale * ratio ** (shape - 1), roundings, 0, shape * roundings
    )


def _gamma(times: Floats, shape: float, scale: float) -> _Curves:
    from scipy import special

    x = times / scale
    up, down = special.gammaincc(shape, x), special.gammainc(shape, x)
    logs = special.xlogy(shape - 1, x), x, special.gammaln(shape)
    log_density, roundings = logs[0] - logs[1] - logs[2], 60 + 3 * sum(map(abs, logs))
    log_up, hazard = np.where(down < 0.5, np.log1p(-down), np.log(up)), np.exp(log_density) / up
    if (far := up < 1e-200).any():
        # Legendre's continued fraction, which needs few terms this far out.
        rest = np.zeros(far.sum())
        for k in range(60, 0, -1):
            rest = k * (k - shape) / (x[far] + 2 * k + 1 - shape - rest)
        hazard[far] = (x[far] + 1 - shape - rest) / x[far]
        log_up[far] = log_density[far] - np.log(hazard[far])
    return _Curves(
        log_up, down, hazard / scale, 3, np.where(far, 60, np.minimum(roundings, 3000 + 40 * shape)), roundings * ~far
    )


def _normal_hazard(z: Floats) -> Floats:
    from scipy import special

    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2)))


def _lognormal(times: Floats, mean: float, deviation: float) -> _Curves:
    from scipy import special

    variance = math.log1p((deviation / mean) ** 2)
    sigma, logarithm = math.sqrt(variance), np.log(times / mean)
    z, roundings = (logarithm + variance / 2) / sigma, 3 + 5 * (abs(logarithm) + variance)
    hazard = _normal_hazard(z) / (sigma * times)
    return _Curves(
        special.log_ndtr(-z), special.ndtr(z), hazard, roundings, 8, roundings * (np.maximum(-z, 0) + 1) / sigma
    )


def _normal(times: Floats, mean: float, deviation: float) -> _Curves:
    from scipy import special

    start, z = -mean / deviation, (times - mean) / deviation
    kept, down = special.ndtr(-start), special.ndtr(z) - special.ndtr(start)
    if (early := times / deviation * (1 - start) < 1).any():  # The difference would cancel.
        nodes, weights = np.polynomial.legendre.leggauss(10)
        width = times[early] / deviation
        down[early] = np.exp(-((start + np.outer(width, nodes + 1) / 2) ** 2) / 2 - _LOG_ROOT) @ weights * width / 2
    log_up = np.where(down < 0.5, np.log1p(-down / kept), special.log_ndtr(-z) - math.log(kept))
    roundings = 4 * (1 - start) * (np.maximum(-z, 0) + 1)
    return _Curves(log_up, down / kept, _normal_hazard(z) / deviation, 4, 12 + roundings * (z < 0), roundings)


def _inverse_gaussian(times: Floats, mean: float, variation: float) -> _Curves:
    from scipy import special

    x = times / mean
    a, b = ((x + sign) / (variation * np.sqrt(x)) for sign in (-1, 1))
    first, second = special.erfcx(abs(a) / math.sqrt(2)), special.erfcx(b / math.sqrt(2))
    half, is_late = np.exp(-(a**2) / 2) / 2, a > 0
    down = special.ndtr(a) + half * second
    # Both terms of the upper tail have the factor `half`, which is kept out of their difference.
    up, log_weight = np.where(is_late, first - second, special.ndtr(-a) - half * second), -(a**2) / 2
    log_up = np.where(down < 0.5, np.log1p(-down), np.log(up) + np.where(is_late, log_weight - math.log(2), 0))
    hazard = np.exp(np.where(is_late, math.log(2), log_weight) - _LOG_ROOT - np.log(x) / 2) / (variation * times * up)
    cancellation = np.where(down < 0.5, 1, np.where(is_late, first, 1) / abs(up))
    hazard_roundings = 6 * (1 + abs(a)) * b * ~is_late + 6 / variation + abs(np.log(x))
    return _Curves(log_up, down, hazard, 12, 12 * cancellation, hazard_roundings)


_CURVES: dict[str, Callable[..., _Curves]] = {
    "exponential": _exponential,
    "weibull": _weibull,
    "gamma": _gamma,
    "lognormal": _lognormal,
    "normal": _normal,
    "dn": _inverse_gaussian,
}
