"""Fitting a law by phases in a row, each of which may end the time. Each level doubles their number."""

import math
import warnings
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.diagnostics import command, error
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import Probes
from statemodel.numerics.chain import Transitions, unit_vector
from statemodel.numerics.squaring import Squaring

# Below this square of the coefficient of variation, following the law's shape would take too many phases.
_NARROW, _CLOSE_ENOUGH = 0.008, 1e-7
_FIRST_TICKS, _MOST_TICKS, _MOST_SHAPED = 8, 2**16, 512
_DEVIATIONS = 6  # Past its mean, so many hold all but about 1e-6 of the most skewed narrow law.


class Fit(NamedTuple):
    advances: Floats  # The rate of going on from each phase.
    exits: Floats  # The rate of ending there.

    @staticmethod
    def of(steps: Floats, weights: Floats, mean: float) -> "Fit":
        """The steps are scaled so that the mean is exact."""
        reaching = np.cumsum(weights[::-1])[::-1]
        rates = (steps @ reaching) / reaching[0] / mean / steps
        return Fit(rates * np.append(reaching[1:], 0) / reaching, rates * weights / reaching)


def is_narrow(law: Law) -> bool:
    return law.moments()[1] < _NARROW


def is_blurred(law: Law) -> bool:
    """Whether its fit is the law with a blur that halves with each level. No fit can follow the edges of `uniform`."""
    return law.name == "uniform" or is_narrow(law)


def blur_of(law: Law, level: int) -> float:
    """The variance that a blurred fit adds, over the square of the mean."""
    return 0.0 if law.exact_phases else 1 / _ticks(level)


def phase_count(law: Law, level: int) -> int | None:
    """None past the last level that is of any use. Level -1 is coarser than 0 only for a blurred law."""
    if not is_blurred(law):
        count = max(6, math.ceil(1 / law.moments()[1])) * 2 ** max(level, 0)
        return count if count <= _MOST_SHAPED else None
    return round(_ticks(level) * _reach(law)) if _ticks(level) <= _MOST_TICKS else None


def _ticks(level: int) -> int:
    """The phases of a blurred fit within the law's mean."""
    return int(_FIRST_TICKS * 2.0**level)


@lru_cache(256)
def _reach(law: Law) -> float:
    """How many means a blurred fit spans."""
    mean, variation = law.moments()
    return law.floats[1] / mean if law.name == "uniform" else 1 + _DEVIATIONS * math.sqrt(variation)


def fit(law: Law, level: int) -> Fit:
    return Fit.of(*row_of(law, level), law.moments()[0])


def row_of(law: Law, level: int) -> tuple[Floats, Floats]:
    """The phases' mean times as shares of the law's, and the chance of ending after each."""
    count = phase_count(law, level)
    assert count is not None
    if is_blurred(law):
        steps, weights = np.ones(count), _binned(law, count, _ticks(level))
    else:
        import scipy.optimize  # noqa: F401  (Its BLAS must be loaded for the limit to reach it.)
        from threadpoolctl import threadpool_limits

        # These products are small, and threads that wait for a busy core make them ten times slower.
        with threadpool_limits(1):
            steps, weights = _shaped(law.unscaled(), count, max(level, 0))
    last = int(np.flatnonzero(weights)[-1]) + 1
    steps, weights = steps[:last], weights[:last] / weights.sum()
    return steps / (np.cumsum(steps) @ weights), weights


def _binned(law: Law, count: int, ticks: int) -> Floats:
    """The law's chance of ending at each of some equal steps. Exponential steps then blur it, and keep its shape."""
    steps = np.arange(1, count + 1)
    if law.name == "fixed":
        return np.asarray(steps == count, np.float64)
    if law.name == "uniform":  # The last step ends at its edge, and the first keeps its density at 0.
        return np.asarray(np.clip(steps - count * law.floats[0] / law.floats[1], 0, 1))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        ended = np.nan_to_num(law.distribution().cdf((steps[:-1] + 0.5) / ticks * law.moments()[0]))
    return np.asarray(np.maximum(np.diff(ended, prepend=0, append=1), 0))


@lru_cache(256)
def _shaped(law: Law, count: int, level: int) -> tuple[Floats, Floats]:
    """The phases' mean times, and the chance of ending after each.

    For given mean times the chances follow from non-negative least squares on the distribution, with relative errors
    in both tails, which reach deeper at each level. A few gradings of the times are tried, and the best is kept.
    """
    from scipy.optimize import nnls

    progress.report(f"fitting {count} phases to {law.name}")
    distribution, (mean, variation) = law.distribution(), law.moments()
    head, tail = 10 ** -(2 + 1.5 * level), (share := 10 ** -(1 + level))
    for _ in range(5 * (variation > 1)):  # A heavy tail must be followed until it holds little of the mean.
        tail = share / max(1, distribution.isf(tail) / mean)
    early, late = (np.geomspace(depth / 10, 0.5, 30 + count // 2) for depth in (head, tail))
    middle = np.linspace(0.05, 0.5, 10 + count // 4)
    early, late = np.concatenate([early, middle]), np.concatenate([late, middle])
    with warnings.catch_warnings(action="ignore"):  # Any times will do, so a rough inverse is no matter.
        early, late = (each[np.isfinite(each)] for each in (distribution.ppf(early), distribution.isf(late)))
        times = np.maximum(np.concatenate([early, late]) / mean, 1e-25)
        early, late = distribution.cdf(times[: len(early)] * mean), distribution.sf(times[len(early) :] * mean)
    scales = np.concatenate([early + head, late + tail])
    wanted = np.concatenate([np.concatenate([early, late]) / scales, [1e3, 1e2, 3]])
    best: tuple[float, Floats, Floats] | None = None
    for knee, bend, reach in product((times[0], times[0] * 30, 1, 100), (np.inf, 3), (1, 0.5)[: 1 + (count < 100)]):
        ends = np.append(0, np.geomspace(min(knee, 1) / 1e3, reach * times.max(), 3000))
        measure = np.log1p(ends / knee) + ends / bend
        steps = np.diff(np.interp(np.linspace(0, measure[-1], count + 1), measure, ends))
        passed = occupied(steps, times)
        ended = np.cumsum(passed[: len(early), :0:-1], axis=1)[:, ::-1]
        rows = np.vstack([ended, np.cumsum(passed[len(early) :, :-1], axis=1)]) / scales[:, None]
        means = np.cumsum(steps)
        moments = [1e3 * np.ones(count), 1e2 * means, 3 * (means**2 + np.cumsum(steps**2)) / (1 + variation)]
        matrix = np.vstack([rows * (rows > 1e-30), *moments])  # Subnormal numbers would slow the solver down.
        norms = np.linalg.norm(matrix, axis=0)
        try:
            weights, residual = nnls(matrix / norms, wanted, maxiter=10 * count)
        except RuntimeError:
            continue
        if best is None or residual < best[0]:
            best = residual, steps, weights / norms
        if residual < _CLOSE_ENOUGH:
            break
    if best is None:
        raise error(f"no {count} phases could be fitted to this `{law.name}` law", help=f"use {command('simulate')}")
    return best[1:]


def occupied(steps: Floats, times: Floats) -> Floats:
    """At each time, the chance of being in each phase, or past them all."""
    size = len(steps) + 1
    starts, targets = np.minimum(np.arange(size + 1), size - 1), np.arange(1, size, dtype=np.int32)
    chain = Transitions(starts, targets, 1 / steps, ROUNDOFF).whole()
    squaring = Squaring(chain, unit_vector(size), Probes(np.identity(size), np.zeros(size, np.bool_)))
    return squaring.read(times, 0).unscaled()[0]
