"""Reliability growth in a log of software failures: Jelinski-Moranda, and exponential growth (Goel-Okumoto).

In both the log-likelihood is n x - e^x + h(y), where e^x is the hazard accumulated over the log. Its maximum has
e^x = n, and y solves one equation.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from statemodel.lifedata.estimation import Fitted, constant_rate
from statemodel.lifedata.profile_likelihood import Cutoffs, Estimated, NoMaximumError, Summit, Surface, cutoffs
from statemodel.lifedata.records import Log
from statemodel.model.distributions import Quantity

JELINSKI_MORANDA, EXPONENTIAL_GROWTH, NO_GROWTH = "Jelinski-Moranda", "exponential growth", "constant rate"
NEXT_RATE = "next rate"

_FEWEST = 3  # Failures, to fit two parameters.
_STEEPEST = 200  # Failures at a smaller part of the log, on average, mean a rate that fell by more than e^200.
_FAULTS_LEFT, _DECAYS = (-20.0, 25.0), (-16.0, 25.0)  # The ranges in which each model's y is sought.


def growth_models(log: Log, confidence: float) -> list[Fitted]:
    fits, failures = [], log.failures
    for name, model in ((JELINSKI_MORANDA, _jelinski_moranda), (EXPONENTIAL_GROWTH, _exponential_growth)):
        try:
            if failures < _FEWEST:
                raise NoMaximumError(f"it takes at least {_FEWEST} failures")
            if log.times.mean() < log.end / _STEEPEST:
                raise NoMaximumError("the failures crowd at the very start of the log")
            drop = max(cutoffs(confidence, failures))
            fits.append(model(log, Cutoffs(drop, drop)))
        except NoMaximumError as failure:
            fits.append(Fitted(name, remark=failure.args[0]))
    rate = constant_rate(failures, log.end, log.ends_at_failure, confidence)._replace(name=NEXT_RATE)
    return [*fits, Fitted(NO_GROWTH, (rate,), failures * (math.log(rate.value) - 1) if rate.value else None)]


def trend(log: Log, confidence: float) -> int:
    """By Laplace's test: -1 if failures thin out, 1 if they crowd together, and 0 if neither is shown."""
    times = log.times[:-1] if log.ends_at_failure else log.times
    score = (times.mean() / log.end - 0.5) * math.sqrt(12 * len(times)) if len(times) else 0
    return int(np.sign(score)) if abs(score) > stats.norm.ppf((1 + confidence) / 2) else 0


def _summit(failures: int, h: Callable[[float], float], y: float, limits: tuple[float, float]) -> Summit:
    return Summit(Surface(lambda x, y: failures * x - np.exp(x) + h(y), limits), math.log(failures), y)


def _jelinski_moranda(log: Log, drops: Cutoffs) -> Fitted:
    """y is the logarithm of the number of faults left, N - n."""
    failures, spent = log.failures, float(log.times.sum() / log.end)
    ranks = np.arange(1, failures + 1)

    def slope(y: float) -> float:
        return float(np.sum((spent - ranks) / (math.exp(y) + ranks)))

    def log_exposure(y: float) -> float:
        return math.log(log.end * (spent + math.exp(y)))

    def h(y: float) -> float:
        return float(np.log(math.exp(y) + ranks).sum()) - failures * log_exposure(y)

    if slope(_FAULTS_LEFT[1] - 5) >= 0:
        raise NoMaximumError("no maximum: the log shows no growth, so N is infinite")
    is_exhausted = slope(_FAULTS_LEFT[0]) <= 0
    best = _FAULTS_LEFT[0] if is_exhausted else optimize.brentq(slope, *_FAULTS_LEFT)
    summit = _summit(failures, h, best, _FAULTS_LEFT)
    left = summit.estimate(Quantity("faults left", 0, lambda y: y), drops)
    each = _rate(summit, "C", lambda y: -log_exposure(y), drops)
    rate = _rate(summit, NEXT_RATE, lambda y: y - log_exposure(y), drops)
    remaining = 0.0 if is_exhausted else math.exp(best)
    total = Estimated("N", 0, failures + remaining, failures + left.low, failures + left.high)
    if not is_exhausted:
        return Fitted(JELINSKI_MORANDA, (total, each, rate), summit.height)
    remark = "the likelihood is greatest with no fault left, so the next rate has only a bound"
    return Fitted(JELINSKI_MORANDA, (total, each, rate._replace(value=None, low=0.0)), summit.height, remark=remark)


def _exponential_growth(log: Log, drops: Cutoffs) -> Fitted:
    """y is the logarithm of C times the length of the log."""
    failures, share, log_end = log.failures, float(log.times.mean() / log.end), math.log(log.end)

    def slope(y: float) -> float:
        decay = math.exp(y)
        return (0.5 - decay / 12 if decay < 1e-3 else 1 / decay + math.exp(-decay) / math.expm1(-decay)) - share

    def log_found(y: float) -> float:
        return math.log(-math.expm1(-math.exp(y)))

    if slope(_DECAYS[0] + 2) <= 0:
        raise NoMaximumError("no maximum: the log shows no growth, so M is infinite")
    best = optimize.brentq(slope, *_DECAYS)
    summit = _summit(failures, lambda y: failures * (y - log_end - log_found(y) - math.exp(y) * share), best, _DECAYS)
    estimates = (
        summit.estimate(Quantity("M", 1, lambda y: -log_found(y)), drops)._replace(power=0),
        summit.estimate(Quantity("C", 0, lambda y: y - log_end), drops)._replace(power=-1),
        _rate(summit, NEXT_RATE, lambda y: y - log_end - log_found(y) - math.exp(y), drops),
    )
    return Fitted(EXPONENTIAL_GROWTH, estimates, summit.height)


def _rate(summit: Summit, name: str, offset: Callable[[float], float], drops: Cutoffs) -> Estimated:
    return summit.estimate(Quantity(name, 1, offset), drops)._replace(power=-1)
