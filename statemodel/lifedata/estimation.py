"""Maximum-likelihood estimation: each law's fit to lives, with confidence intervals, and their order by AICc."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.lifedata.profile_likelihood import Estimated, NoMaximumError, Summit, Surface, cutoffs
from statemodel.lifedata.records import Lives
from statemodel.model.distributions import LAWS, MEAN_TIME, Law, Likelihood

_SPREADS = (-10.0, 9.0)  # The range in which the logarithm of a law's spread is sought.
_LARGEST_ARGUMENT = 1e100  # That the language takes.
_BINS = 1000
_WORTHWHILE = 10_000  # Fewer points are summed as they are.


class Fitted(NamedTuple):
    name: str
    estimates: tuple[Estimated, ...] = ()  # A law's arguments come first.
    log_likelihood: float | None = None
    aicc: float | None = None
    remark: str = ""

    @property
    def arguments(self) -> tuple[Estimated, ...]:
        return self.estimates[: len(LAWS[self.name].arguments)]

    def log_reliability(self, times: Floats) -> Floats:
        return np.asarray(self._distribution().logsf(times))

    def log_density(self, times: Floats) -> Floats:
        return np.asarray(self._distribution().logpdf(times))

    def _distribution(self) -> Any:
        values = tuple(Fraction(each.value or 0) for each in self.arguments)
        return Law(self.name, values).distribution()


def ranked_laws(lives: Lives, confidence: float) -> list[Fitted]:
    """The best first; then those with too few failures for a rank, and those that could not be fitted."""
    fits = []
    searched = [name for name, family in LAWS.items() if family.likelihood]
    for name in ["exponential", *searched] if lives.failures else ["exponential"]:
        progress.report(f"fitting {name}")
        try:
            fits.append(fit_law(name, lives, confidence))
        except NoMaximumError as failure:
            fits.append(Fitted(name, remark=failure.args[0]))
    return sorted(fits, key=lambda fit: (not fit.estimates, math.inf if fit.aicc is None else fit.aicc))


def fit_law(name: str, lives: Lives, confidence: float) -> Fitted:
    failures, size = lives.failures, len(LAWS[name].arguments)
    if (likelihood := LAWS[name].likelihood) is None:  # The exponential law has a solution of its own.
        rate, height = _exponential_rate(lives, confidence)
        estimates: tuple[Estimated, ...] = (rate, _mean_time(rate))
        if not failures:
            return Fitted(name, estimates)
    else:
        summit, drops = _summit_of(likelihood, lives), cutoffs(confidence, failures)
        estimates, height = tuple(summit.estimate(each, drops) for each in likelihood.quantities), summit.height
    if not all(1 / _LARGEST_ARGUMENT < (each.value or 0) < _LARGEST_ARGUMENT for each in estimates[:size]):
        raise NoMaximumError("its arguments lie outside 1e-100 to 1e100")
    # Censored units say little about the shape, so only failures count as the size of the sample.
    spare = failures - size - 1
    return Fitted(name, estimates, height, 2 * size * failures / spare - 2 * height if spare > 0 else None)


def _summit_of(law: Likelihood, lives: Lives) -> Summit:
    failed, censored = lives.failed, lives.censored
    if failed.size < 2 or (len(failed.times) < 2 and not lives.has_later_survivors):
        place = "at one time" if lives.edges is None else "in one interval"
        raise NoMaximumError(f"{'one failure' if failed.size == 1 else f'failures {place}'} cannot give two parameters")
    with np.errstate(divide="ignore"):
        starts, ends = np.log(lives.earliest), np.log(failed.times)
    is_exact = starts == ends
    survived, survivors = _condensed(np.log(censored.times[censored.times > 0]), censored.counts[censored.times > 0])
    ends, counts = _condensed(ends, failed.counts) if lives.edges is None else (ends, failed.counts)

    def log_likelihood(x: float, y: float) -> float:
        if lives.edges is None:
            terms = law.log_density(ends - x, y) - ends
        else:
            before = np.where(lives.earliest > 0, law.log_reliability(starts - x, y), 0)
            terms = before + np.log(-np.expm1(law.log_reliability(ends - x, y) - before))
            if is_exact.any():
                terms = np.where(is_exact, law.log_density(ends - x, y) - ends, terms)
        total = counts @ terms
        return float(total + survivors @ law.log_reliability(survived - x, y) if len(survived) else total)

    start = math.log(lives.time_on_test / failed.size)
    return Surface(log_likelihood, _SPREADS).summit(start, law.too_wide)


def _condensed(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Few weighted points in place of very many rising ones, for sums of smooth functions such as a log-likelihood.

    They are Gauss's two-point rule in each of many narrow bins, which keeps the bin's first 3 moments.
    No bin is wider than a thousandth of the range, or holds more than a thousandth of the points.
    """
    if len(points) <= _WORTHWHILE:
        return points, weights
    by_width = np.searchsorted(points, np.linspace(points[0], points[-1], _BINS, endpoint=False))
    firsts = np.union1d(by_width, np.linspace(0, len(points), _BINS, endpoint=False).astype(int))
    totals = np.add.reduceat(weights, firsts)
    means = np.add.reduceat(weights * points, firsts) / totals
    offsets = points - np.repeat(means, np.diff(firsts, append=len(points)))
    variances, thirds = (np.add.reduceat(weights * offsets**power, firsts) / totals for power in (2, 3))
    shifts = np.divide(thirds, 2 * variances, out=np.zeros(len(firsts)), where=variances > 0)
    radii = np.sqrt(shifts**2 + variances)
    leanings = np.divide(shifts, radii, out=np.zeros(len(firsts)), where=radii > 0)
    nodes = np.append(means + shifts - radii, means + shifts + radii)
    return nodes, np.append(totals * (1 + leanings), totals * (1 - leanings)) / 2


def constant_rate(failures: int, exposure: float, ends_at_failure: bool, confidence: float) -> Estimated:
    """By chi-square. When nothing failed there is no estimate, and the bound is one-sided."""
    if not failures:
        return Estimated("rate", -1, None, 0.0, -math.log1p(-confidence) / exposure)
    tail = (1 - confidence) / 2
    most = failures if ends_at_failure else failures + 1  # The next failure may have been just after the end.
    low, high = stats.chi2.ppf(tail, 2 * failures), stats.chi2.isf(tail, 2 * most)
    return Estimated("rate", -1, failures / exposure, float(low) / 2 / exposure, float(high) / 2 / exposure)


def _exponential_rate(lives: Lives, confidence: float) -> tuple[Estimated, float]:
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


def _mean_time(rate: Estimated) -> Estimated:
    longest = 1 / rate.low if rate.low else math.inf
    return Estimated(MEAN_TIME, 1, rate.value and 1 / rate.value, 1 / rate.high, longest)
