"""What the data say with no law assumed."""

import math
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.lifedata.records import Lives


class Survival(NamedTuple):
    """Kaplan-Meier's estimate just after each time, with Greenwood's standard error.

    Where intervals overlap it is Turnbull's, whose numbers of units are expected ones, and which has no such error.
    """

    times: Floats
    at_risk: Floats
    failures: Floats
    reliability: Floats
    errors: Floats  # NaN where the reliability is 0 or 1, and the formula would claim certainty.

    @property
    def before(self) -> Floats:
        return np.append(1, self.reliability)[:-1]


class Histogram(NamedTuple):
    edges: Floats
    failures: Floats
    density: Floats
    hazard: Floats


class Moments(NamedTuple):
    mean: float
    variance: float  # Divided by N.
    unbiased_variance: float


def survival(lives: Lives) -> Survival:
    """A unit censored at the time of a failure is still at risk then."""
    failed = lives.grouped_failures
    times = failed.times if lives.edges is None else lives.edges[1:]
    at_risk = failed.beyond(times) + lives.censored.beyond(times)
    times, at_risk = times[at_risk > 0], at_risk[at_risk > 0]
    failures = failed.beyond(times) - failed.beyond(np.nextafter(times, np.inf))
    left = at_risk - failures
    reliability = np.cumprod(left / at_risk, dtype=np.float64)
    errors = reliability * np.sqrt(np.cumsum(failures / at_risk / np.maximum(left, 1)))
    return Survival(
        times, at_risk, failures, reliability, np.where((errors > 0) & (lives.starts is None), errors, np.nan)
    )


def histogram(lives: Lives, steps: Survival) -> Histogram:
    """From the fall of reliability, which without censoring gives Δn / (N Δt) and Δn / (mean survivors × Δt)."""
    edges = np.append(0, steps.times) if lives.edges is not None or not len(steps.times) else _edges(lives)
    if lives.starts is not None:  # Turnbull's estimate falls in a few narrow stretches, so they are pooled.
        edges = np.unique(edges[np.minimum(np.searchsorted(edges, _edges(lives)), len(edges) - 1)])
    passed = np.searchsorted(steps.times, edges, side="right")
    reliability = np.append(1, steps.reliability)[passed]
    falls = np.diff(np.append(0, np.cumsum(steps.before * steps.failures / steps.at_risk))[passed])
    density = falls / np.diff(edges)
    failures = np.diff(np.append(0, np.cumsum(steps.failures))[passed])
    return Histogram(edges, failures, density, 2 * density / (reliability[:-1] + reliability[1:]))


def moments(lives: Lives) -> Moments | None:
    """None unless every unit failed, and there are several, in intervals that do not overlap."""
    if lives.starts is not None:
        return None
    if lives.censored.size or lives.units < 2 or (lives.edges is not None and len(lives.failed.times) < 2):
        return None
    mean = lives.time_on_test / lives.units
    squares = float((lives.middles - mean) ** 2 @ lives.failed.counts) if len(lives.failed.times) > 1 else 0.0
    return Moments(mean, squares / lives.units, squares / (lives.units - 1))


def _edges(lives: Lives) -> Floats:
    """Round ends, at most as many as Sturges's rule gives, and none past the last unit that was still watched."""
    last = lives.failed.times[-1]
    rough = last / math.ceil(1 + math.log2(lives.failures))
    power = 10.0 ** math.floor(math.log10(rough))
    width = next(power * step for step in (1, 2, 2.5, 5, 10, 20) if power * step >= rough)
    edges = np.array([float(f"{width * i:.6e}") for i in range(math.ceil(last / width) + 2)])
    edges = edges[: np.searchsorted(edges, last) + 1]
    watched = lives.censored.times.max(initial=0)
    return np.minimum(edges, watched) if watched >= last else edges
