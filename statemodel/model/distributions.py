"""The probability distributions: one `Family` entry holds all that the front ends, engines and fits know of each.

A new law of a time is an entry in `LAWS`, and a line of compiled sampling in `engines/simulation`. SciPy is imported
where it is used, since a model with constant rates must not wait for it.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.model import numbers
from statemodel.model.numbers import Number

MEAN_TIME = "mean time"

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_FAR_TAIL = 1e-200  # Below this, SciPy's incomplete gamma function is too near underflow to be divided by.
_FRACTION_TERMS = 60  # Of the continued fraction that takes over there.


class Curves(NamedTuple):
    """A life's curves at positive times, with relative accuracy in both tails.

    The roundings count, to first order, how much each step can lose.
    """

    log_up: Floats  # The logarithm of the survival function.
    down: Floats  # The distribution function.
    hazard: Floats
    time_roundings: Floats | float  # As if the time were off by so many.
    roundings: Floats | float = 0.0  # In all three values.
    hazard_roundings: Floats | float = 0.0


class Quantity(NamedTuple):
    """Something that a fit estimates. Its logarithm is `power * x + offset(y)`."""

    name: str
    power: int
    offset: Callable[[float], float]


class Likelihood(NamedTuple):
    """A law of two arguments as a size e^x and a spread e^y, in which its likelihood is easy to climb.

    The formulas take u, the logarithm of time over size, and y. They stand in for those of `scipy.stats`, whose checks
    would take nine tenths of the time of the thousands of calls that the intervals need.
    """

    log_density: Callable[[Floats, float], Any]  # Of the logarithm of time.
    log_reliability: Callable[[Floats, float], Any]  # Precise near 0 too.
    quantities: tuple[Quantity, ...]  # The law's two arguments, and its mean unless that is one of them.
    too_wide: str = "the spread grows without bound"


class Family(NamedTuple):
    """A kind of distribution. The functions take the values of its arguments, as floats unless noted."""

    arguments: dict[str, int]  # Each one's name, and its power of time.
    frozen: Callable[..., Any] | None  # From `scipy.stats`, which it takes first. None if nothing is random.
    requirement: str = "both above 0"
    admits: Callable[..., bool] = lambda *values: min(values) > 0
    may_be_zero: tuple[str, ...] = ()
    # In any arithmetic, fractions or formulas. None unless it is rational in the arguments.
    mean: Callable[..., Any] | None = None
    deviation: Callable[..., Number] | None = None  # The standard one, from the exact values.
    typical_time: Callable[..., float] = lambda first, *rest: first
    curves: Callable[..., Curves] | None = None  # Takes the times first. None for a law with edges.
    first_hazard: Callable[..., float] = lambda *values: 0.0  # At time 0.
    likelihood: Likelihood | None = None  # None unless `fit` searches for its arguments.


class Law(NamedTuple):
    """The distribution of a time: a family of `LAWS`, and the exact values of its arguments."""

    name: str
    values: tuple[Number, ...]

    @property
    def family(self) -> Family:
        return LAWS[self.name]

    @property
    def floats(self) -> list[float]:
        return [numbers.to_float(value) for value in self.values]

    @property
    def exact_phases(self) -> int | None:
        """The number of equal phases that make exactly this law, if any does."""
        return numbers.whole(self.values[0]) if self.name == "erlang" else None

    @property
    def is_bounded(self) -> bool:
        """Whether there are times that it cannot take."""
        return self.family.curves is None

    def distribution(self) -> Any:
        """The frozen `scipy.stats` distribution: density, distribution and survival functions, and quantiles."""
        from scipy import stats

        assert self.family.frozen, "a fixed time has no distribution"
        return self.family.frozen(stats, *self.floats)

    def moments(self) -> tuple[float, float]:
        """The mean, and the square of the coefficient of variation."""
        if self.name == "fixed":
            return self.floats[0], 0.0
        if self.name == "erlang":  # A model with only these laws is solved without SciPy.
            return self.floats[1], 1 / self.floats[0]
        try:
            with np.errstate(all="ignore"):
                law = self.distribution()
                return float(law.mean()), float(law.var() / law.mean() ** 2)
        except OverflowError:  # A deviation over 1e154 times the mean.
            return self.floats[0], math.inf

    def exact_mean(self) -> Number | None:
        if self.family.mean is None:
            return None
        mean = numbers.tidy(self.family.mean(*(Fraction(value) for value in self.values)))
        is_rounded = any(isinstance(value, Decimal) for value in self.values)
        return numbers.to_decimal(mean) if is_rounded else mean

    def exact_deviation(self) -> Number | None:
        return self.family.deviation(*self.values) if self.family.deviation else None

    def unscaled(self) -> "Law":
        """The same for all laws that differ only in scale: their first time that cannot be 0 is taken as the unit."""
        given = list(zip(self.family.arguments.items(), self.values, strict=True))
        unit = next(value for (name, power), value in given if power == 1 and name not in self.family.may_be_zero)
        values = (_quotient(value, unit) if power else value for (_, power), value in given)
        return Law(self.name, tuple(values))

    def as_gamma(self) -> "Law":
        """An Erlang law by its shape and scale, and any other as it is."""
        if self.name != "erlang":
            return self
        phases, mean = self.values
        return Law("gamma", (phases, _quotient(mean, phases)))


def _quotient(a: Number, b: Number) -> Number:
    return 1 if a == b else numbers.multiply(a, numbers.invert(b))


def _bell(z: Any) -> Any:
    """The logarithm of the standard normal density."""
    return -z * z / 2 - _LOG_ROOT_TWO_PI


def _normal_hazard(z: Floats) -> Floats:
    from scipy import special

    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2)))


def _log_hypot(y: float) -> float:
    return math.log1p(math.exp(2 * y)) / 2


def _hazard_by_shape(shape: float, scale: float) -> float:
    """At time 0, of a law whose density starts as t^(shape - 1)."""
    if shape == 1:
        return 1 / scale
    return math.inf if shape < 1 else 0.0


def _exponential_curves(times: Floats, rate: float) -> Curves:
    return Curves(-rate * times, -np.expm1(-rate * times), np.full(len(times), rate), 2)


_EXPONENTIAL = Family(
    {"rate": -1},
    lambda stats, rate: stats.expon(scale=1 / rate),
    "0 or more",
    lambda rate: rate >= 0,
    may_be_zero=("rate",),
    mean=lambda rate: rate**-1,
    deviation=numbers.invert,
    typical_time=lambda rate: 1 / (rate or 1),
    curves=_exponential_curves,
    first_hazard=lambda rate: rate,
)


def _weibull_curves(times: Floats, shape: float, scale: float) -> Curves:
    ratio = times / scale
    exposure, roundings = ratio**shape, 3 + abs(np.log(ratio))
    return Curves(
        -exposure, -np.expm1(-exposure), shape / scale * ratio ** (shape - 1), roundings, 0, shape * roundings
    )


_WEIBULL = Family(
    {"shape": 0, "scale": 1},
    lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    typical_time=lambda shape, scale: scale,
    curves=_weibull_curves,
    first_hazard=_hazard_by_shape,
    likelihood=Likelihood(
        lambda u, y: (z := u * math.exp(-y)) - np.exp(z) - y,
        lambda u, y: -np.exp(u * math.exp(-y)),
        (
            Quantity("shape", 0, lambda y: -y),
            Quantity("scale", 1, lambda y: 0),
            Quantity(MEAN_TIME, 1, lambda y: math.lgamma(1 + math.exp(y))),
        ),
    ),
)


def _gamma_curves(times: Floats, shape: float, scale: float) -> Curves:
    from scipy import special

    x = times / scale
    up, down = special.gammaincc(shape, x), special.gammainc(shape, x)
    logs = special.xlogy(shape - 1, x), x, special.gammaln(shape)
    log_density, roundings = logs[0] - logs[1] - logs[2], 60 + 3 * sum(map(abs, logs))
    log_up, hazard = np.where(down < 0.5, np.log1p(-down), np.log(up)), np.exp(log_density) / up
    if (far := up < _FAR_TAIL).any():
        # Legendre's continued fraction, which needs few terms this far out.
        rest = np.zeros(far.sum())
        for k in range(_FRACTION_TERMS, 0, -1):
            rest = k * (k - shape) / (x[far] + 2 * k + 1 - shape - rest)
        hazard[far] = (x[far] + 1 - shape - rest) / x[far]
        log_up[far] = log_density[far] - np.log(hazard[far])
    in_all = np.where(far, 60, np.minimum(roundings, 3000 + 40 * shape))
    return Curves(log_up, down, hazard / scale, 3, in_all, np.where(far, 0, roundings))


def _gamma_density(u: Floats, y: float) -> Any:
    shape = math.exp(-2 * y)
    return shape * (u - np.expm1(u)) + (shape * (-2 * y - 1) - math.lgamma(shape))


def _gamma_reliability(u: Floats, y: float) -> Any:
    from scipy import special

    shape, z = math.exp(-2 * y), np.exp(u - 2 * y)
    failed = special.gammainc(shape, z)
    result = np.log1p(-failed)
    result[failed > 0.99] = np.log(special.gammaincc(shape, z[failed > 0.99]))
    return result


_GAMMA = Family(
    {"shape": 0, "scale": 1},
    lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    mean=lambda shape, scale: shape * scale,
    deviation=lambda shape, scale: numbers.multiply(numbers.sqrt(shape), scale),
    typical_time=lambda shape, scale: shape * scale,
    curves=_gamma_curves,
    first_hazard=_hazard_by_shape,
    likelihood=Likelihood(
        _gamma_density,
        _gamma_reliability,
        (
            Quantity("shape", 0, lambda y: -2 * y),
            Quantity("scale", 1, lambda y: 2 * y),
            Quantity(MEAN_TIME, 1, lambda y: 0),
        ),
    ),
)

_ERLANG = Family(
    {"k": 0, "mean": 1},
    lambda stats, k, mean: stats.gamma(k, scale=mean / k),
    mean=lambda k, mean: mean,
    deviation=lambda k, mean: _quotient(mean, numbers.sqrt(k)),
    typical_time=lambda k, mean: mean,
    curves=lambda times, k, mean: _gamma_curves(times, k, mean / k),
    first_hazard=lambda k, mean: _hazard_by_shape(k, mean / k),
)


def _lognormal_curves(times: Floats, mean: float, deviation: float) -> Curves:
    from scipy import special

    variance = math.log1p((deviation / mean) ** 2)
    sigma, logarithm = math.sqrt(variance), np.log(times / mean)
    z, roundings = (logarithm + variance / 2) / sigma, 3 + 5 * (abs(logarithm) + variance)
    hazard = _normal_hazard(z) / (sigma * times)
    return Curves(
        special.log_ndtr(-z), special.ndtr(z), hazard, roundings, 8, roundings * (np.maximum(-z, 0) + 1) / sigma
    )


def _lognormal_reliability(u: Floats, y: float) -> Any:
    from scipy import special

    return special.log_ndtr(-u * math.exp(-y))


def _lognormal_sd(y: float) -> float:
    variance = math.exp(2 * y)
    return variance + math.log(-math.expm1(-variance)) / 2


# The mean and deviation are those of the time, not of its logarithm.
_LOGNORMAL = Family(
    {"mean": 1, "sd": 1},
    lambda stats, mean, sd: stats.lognorm(
        math.sqrt(math.log1p((sd / mean) ** 2)), scale=mean / math.hypot(1, sd / mean)
    ),
    mean=lambda mean, sd: mean,
    deviation=lambda mean, sd: sd,
    curves=_lognormal_curves,
    likelihood=Likelihood(
        lambda u, y: _bell(u * math.exp(-y)) - y,
        _lognormal_reliability,
        (Quantity("mean", 1, lambda y: math.exp(2 * y) / 2), Quantity("sd", 1, _lognormal_sd)),
    ),
)


def _normal_curves(times: Floats, mean: float, deviation: float) -> Curves:
    from scipy import special

    start, z = -mean / deviation, (times - mean) / deviation
    kept, down = special.ndtr(-start), special.ndtr(z) - special.ndtr(start)
    if (early := times / deviation * (1 - start) < 1).any():  # The difference would cancel.
        nodes, weights = np.polynomial.legendre.leggauss(10)
        width = times[early] / deviation
        down[early] = np.exp(_bell(start + np.outer(width, nodes + 1) / 2)) @ weights * width / 2
    log_up = np.where(down < 0.5, np.log1p(-down / kept), special.log_ndtr(-z) - math.log(kept))
    roundings = 4 * (1 - start) * (np.maximum(-z, 0) + 1)
    return Curves(log_up, down / kept, _normal_hazard(z) / deviation, 4, 12 + np.where(z < 0, roundings, 0), roundings)


def _normal_density(u: Floats, y: float) -> Any:
    from scipy import special

    ratio, in_deviations = math.exp(-y), u + _log_hypot(-y)
    return in_deviations + _bell(np.exp(in_deviations) - ratio) - special.log_ndtr(ratio)


def _normal_reliability(u: Floats, y: float) -> Any:
    from scipy import special

    ratio, width = math.exp(-y), np.exp(u + _log_hypot(-y))
    # Over a narrow width the difference would cancel, and the density at its middle does better.
    sliver = np.log1p(-width * np.exp(_bell(ratio - width / 2) - special.log_ndtr(ratio)))
    return np.where(width * (1 + ratio) < 1e-4, sliver, special.log_ndtr(ratio - width) - special.log_ndtr(ratio))


def _normal_mean(y: float) -> float:
    from scipy import special

    ratio = math.exp(-y)
    return math.log(ratio + math.exp(_bell(ratio) - special.log_ndtr(ratio))) - _log_hypot(-y)


# Cut off at 0. The mean and deviation are those before the cut.
_NORMAL = Family(
    {"mean": 1, "sd": 1},
    lambda stats, mean, sd: stats.truncnorm(-mean / sd, math.inf, mean, sd),
    typical_time=max,
    curves=_normal_curves,
    first_hazard=lambda mean, sd: float(_normal_hazard(np.array([-mean / sd]))[0]) / sd,
    # The size is √(mean² + sd²), and the spread sd / mean.
    likelihood=Likelihood(
        _normal_density,
        _normal_reliability,
        (
            Quantity("mean", 1, lambda y: -_log_hypot(y)),
            Quantity("sd", 1, lambda y: -_log_hypot(-y)),
            Quantity(MEAN_TIME, 1, _normal_mean),
        ),
        "the mean before the cut would not be positive",
    ),
)


def _dn_curves(times: Floats, mean: float, variation: float) -> Curves:
    from scipy import special

    x = times / mean
    a, b = ((x + sign) / (variation * np.sqrt(x)) for sign in (-1, 1))
    first, second = special.erfcx(abs(a) / math.sqrt(2)), special.erfcx(b / math.sqrt(2))
    half, is_late = np.exp(-(a**2) / 2) / 2, a > 0
    down = special.ndtr(a) + half * second
    # Both terms of the upper tail have the factor `half`, which is kept out of their difference.
    up, log_weight = np.where(is_late, first - second, special.ndtr(-a) - half * second), -(a**2) / 2
    log_up = np.where(down < 0.5, np.log1p(-down), np.log(up) + np.where(is_late, log_weight - math.log(2), 0))
    log_density = np.where(is_late, math.log(2), log_weight) - _LOG_ROOT_TWO_PI - np.log(x) / 2
    hazard = np.exp(log_density) / (variation * times * up)
    cancellation = np.where(down < 0.5, 1, np.where(is_late, first, 1) / abs(up))
    hazard_roundings = np.where(is_late, 0, 6 * (1 + abs(a)) * b) + 6 / variation + abs(np.log(x))
    return Curves(log_up, down, hazard, 12, 12 * cancellation, hazard_roundings)


def _dn_density(u: Floats, y: float) -> Any:
    half = u / 2 - _log_hypot(y)
    return _bell(2 * np.sinh(half) * math.exp(-y)) - half - y


def _dn_reliability(u: Floats, y: float) -> Any:
    from scipy import special

    half, twice = u / 2 - _log_hypot(y), 2 * math.exp(-y)
    first = special.log_ndtr(-twice * np.sinh(half))
    return first + np.log1p(-np.exp(twice**2 / 2 + special.log_ndtr(-twice * np.cosh(half)) - first))


# The inverse Gaussian law, also called the non-monotonic diffusion (DN) distribution.
_DN = Family(
    {"mean": 1, "cv": 0},
    lambda stats, mean, cv: stats.invgauss(cv**2, scale=mean / cv**2),
    mean=lambda mean, cv: mean,
    deviation=numbers.multiply,
    curves=_dn_curves,
    # The size is mean / (1 + cv²).
    likelihood=Likelihood(
        _dn_density,
        _dn_reliability,
        (Quantity("mean", 1, lambda y: 2 * _log_hypot(y)), Quantity("cv", 0, lambda y: y)),
        "the mean grows without bound",
    ),
)


def _uniform_deviation(low: Number, high: Number) -> Number:
    return numbers.sqrt(numbers.tidy((Fraction(high) - Fraction(low)) ** 2 / 12))


_UNIFORM = Family(
    {"low": 1, "high": 1},
    lambda stats, low, high: stats.uniform(low, high - low),
    "low < high",
    lambda low, high: low < high,
    may_be_zero=("low",),
    mean=lambda low, high: (low + high) / 2,
    deviation=_uniform_deviation,
    typical_time=lambda low, high: high,
)

_FIXED = Family({"time": 1}, None, "above 0", mean=lambda time: time, deviation=lambda time: 0)

# The laws of a time, in the order in which messages list them and `fit` tries them.
LAWS = {
    "exponential": _EXPONENTIAL,
    "erlang": _ERLANG,
    "weibull": _WEIBULL,
    "gamma": _GAMMA,
    "lognormal": _LOGNORMAL,
    "normal": _NORMAL,
    "dn": _DN,
    "uniform": _UNIFORM,
    "fixed": _FIXED,
}

# Those of an uncertain parameter. An argument of power 1 is in the parameter's unit.
PARAMETER_LAWS = {
    "lognormal": _LOGNORMAL,
    "normal": _NORMAL,
    "uniform": _UNIFORM,
    "loguniform": Family(
        {"low": 1, "high": 1},
        lambda stats, low, high: stats.loguniform(low, high),
        "0 < low < high",
        lambda low, high: 0 < low < high,
    ),
    "triangular": Family(
        {"low": 1, "mode": 1, "high": 1},
        lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
        "low <= mode <= high, and low < high",
        lambda low, mode, high: low <= mode <= high and low < high,
    ),
    "beta": Family({"a": 0, "b": 0}, lambda stats, a, b: stats.beta(a, b)),
    "gamma": _GAMMA,
}
