"""Each law's maximum-likelihood fit to lives, and their order."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.lifedata.condensing import condensed
from statemodel.lifedata.profiles import Estimated, NoMaximumError, Summit, Surface, cutoffs
from statemodel.lifedata.rates import exponential_rate, mean_of
from statemodel.lifedata.records import Lives
from statemodel.model.distributions import LAWS, MEAN_TIME, Law, Likelihood

_SPREADS = (-10.0, 9.0)
_LARGEST_ARGUMENT = 1e100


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
        rate, height = exponential_rate(lives, confidence)
        estimates: tuple[Estimated, ...] = (rate, mean_of(rate, MEAN_TIME))
        if not failures:
            return Fitted(name, estimates)
    else:
        summit, drops = summit_of(likelihood, lives), cutoffs(confidence, failures)
        estimates, height = tuple(summit.estimate(each, drops) for each in likelihood.quantities), summit.height
    if not all(1 / _LARGEST_ARGUMENT < (each.value or 0) < _LARGEST_ARGUMENT for each in estimates[:size]):
        raise NoMaximumError("its arguments lie outside 1e-100 to 1e100")
    # Censored units say little about the shape, so only failures count as the size of the sample.
    spare = failures - size - 1
    return Fitted(name, estimates, height, 2 * size * failures / spare - 2 * height if spare > 0 else None)


def summit_of(law: Likelihood, lives: Lives) -> Summit:
    failed, censored = lives.failed, lives.censored
    if failed.size < 2 or (len(failed.times) < 2 and not lives.has_later_survivors):
        place = "at one time" if lives.edges is None else "in one interval"
        raise NoMaximumError(f"{'one failure' if failed.size == 1 else f'failures {place}'} cannot give two parameters")
    with np.errstate(divide="ignore"):
        starts, ends = np.log(lives.earliest), np.log(failed.times)
    is_exact = starts == ends
    survived, survivors = condensed(np.log(censored.times[censored.times > 0]), censored.counts[censored.times > 0])
    ends, counts = condensed(ends, failed.counts) if lives.edges is None else (ends, failed.counts)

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
