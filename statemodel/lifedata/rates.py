"""A constant failure rate, and its interval."""

import math

import numpy as np
from scipy import optimize, stats

from statemodel.lifedata.profiles import Estimated, NoMaximumError
from statemodel.lifedata.records import Lives


def constant_rate(failures: int, exposure: float, ends_at_failure: bool, confidence: float) -> Estimated:
    """By chi-square. When nothing failed there is no estimate, and the bound is one-sided."""
    if not failures:
        return Estimated("rate", -1, None, 0.0, -math.log1p(-confidence) / exposure)
    tail = (1 - confidence) / 2
    low, high = stats.chi2.ppf(tail, 2 * failures), stats.chi2.isf(tail, 2 * failures + 2 * (not ends_at_failure))
    return Estimated("rate", -1, failures / exposure, float(low) / 2 / exposure, float(high) / 2 / exposure)


def exponential_rate(lives: Lives, confidence: float) -> tuple[Estimated, float]:
    """With its log-likelihood."""
    failures = lives.failures
    if lives.edges is not None and failures:
        return _grouped_rate(lives, confidence)
    rate = constant_rate(failures, lives.time_on_test, lives.ends_at_failure, confidence)
    return rate, failures * (math.log(rate.value) - 1) if rate.value else 0.0


def _grouped_rate(lives: Lives, confidence: float) -> tuple[Estimated, float]:
    """The likelihood may fall as far as it does at the chi-square ends of a test that stopped at a time."""
    counts, widths, failures = lives.failed.counts, lives.failed.times - lives.earliest, lives.failures
    survived = float(lives.earliest @ counts + lives.censored.times @ lives.censored.counts)
    exact, counts, widths = counts[widths == 0].sum(), counts[widths > 0], widths[widths > 0]
    if not survived:
        raise NoMaximumError("no maximum: every unit failed before its first inspection")

    def height(logarithm: float) -> float:
        rate = math.exp(logarithm)
        return float(counts @ np.log(-np.expm1(-rate * widths)) + exact * logarithm - rate * survived)

    def slope(logarithm: float) -> float:
        doses = math.exp(logarithm) * widths
        return float(counts @ (doses * np.exp(-doses) / -np.expm1(-doses)) + exact - math.exp(logarithm) * survived)

    best = optimize.brentq(slope, -math.log(lives.time_on_test / failures) - 1, math.log(failures / survived) + 1)

    def end(ratio: float, far: float) -> float:
        level = height(best) - failures * (ratio - 1 - math.log(ratio))
        return math.exp(optimize.brentq(lambda at: height(at) - level, best, far, maxiter=500))

    ratios = constant_rate(failures, failures, False, confidence)
    rate = Estimated("rate", -1, math.exp(best), end(ratios.low, best - 200), end(ratios.high, best + 200))
    return rate, height(best)


def mean_of(rate: Estimated, name: str) -> Estimated:
    return Estimated(name, 1, rate.value and 1 / rate.value, 1 / rate.high, 1 / rate.low if rate.low else math.inf)
