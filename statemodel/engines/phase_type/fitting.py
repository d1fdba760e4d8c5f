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
_NARROW = 0.008
_FIRST_TICKS, _MOST_TICKS = 8, 2**16  # The phases within the mean of a blurred fit, at level 0 and at the last.
_FIRST_SHAPED, _MOST_SHAPED = 6, 512  # The phases of any other. Least squares on more would take minutes.
_CLOSE_ENOUGH = 1e-7  # A residual after which no other grading of the phases is tried.
_MOMENT_WEIGHTS = 1e3, 1e2, 3  # Of the total chance, the mean and the second moment, where a point of the law has 1.
_MANY_PHASES = 100  # From here on fewer gradings are tried, since each takes seconds.
_TAIL_ROUNDS = 5  # Of the fixed-point iteration for the depth of a heavy tail. A rough depth will do.
_DEVIATIONS = 6  # Past its mean, so many hold all but about 1e-6 of the most skewed narrow law.

# For the padding of tails.
_POINTS = 120  # At which each tail is compared, from a deviation away from the mean to e^_FARTHEST times as far.
_FARTHEST = 40.0
_TAIL = 0.02  # The chance at which a tail begins. A misfit nearer the middle shows between the levels.
_LEAST_EARLY, _LEAST_LATE = 1e-200, 1e-40  # The chances down to which they are padded. Only late ones cost phases.
_GROWTH = 3  # Of the mean times of the phases that are added for a long tail.
_LIKELY = 0.4  # A time is covered by the nearest phase that ends on its side with this chance.
_FINEST = 0.1  # Of the first phase's mean. Before that no phases can follow a density that is infinite at 0.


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
        count = max(_FIRST_SHAPED, math.ceil(1 / law.moments()[1])) * 2 ** max(level, 0)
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
    head, share = 10 ** -(2 + 1.5 * level), 10 ** -(1 + level)  # The chances down to which the tails are followed.
    tail = share
    if variation > 1:  # A heavy tail must be followed until it holds little of the mean.
        for _ in range(_TAIL_ROUNDS):
            tail = share / max(1, distribution.isf(tail) / mean)
    early, late = (np.geomspace(depth / 10, 0.5, 30 + count // 2) for depth in (head, tail))
    middle = np.linspace(0.05, 0.5, 10 + count // 4)
    early, late = np.concatenate([early, middle]), np.concatenate([late, middle])
    with warnings.catch_warnings(action="ignore"):  # Any times will do, so a rough inverse is no matter.
        early, late = (each[np.isfinite(each)] for each in (distribution.ppf(early), distribution.isf(late)))
        times = np.maximum(np.concatenate([early, late]) / mean, 1e-25)
        early, late = distribution.cdf(times[: len(early)] * mean), distribution.sf(times[len(early) :] * mean)
    scales = np.concatenate([early + head, late + tail])
    wanted = np.concatenate([np.concatenate([early, late]) / scales, _MOMENT_WEIGHTS])
    best: tuple[float, Floats, Floats] | None = None
    # The phases' times grow geometrically from the knee to the bend, and span this share of the latest time.
    knees, bends = (times[0], times[0] * 30, 1, 100), (np.inf, 3)
    reaches = (1, 0.5) if count < _MANY_PHASES else (1,)
    for knee, bend, reach in product(knees, bends, reaches):
        ends = np.append(0, np.geomspace(min(knee, 1) / 1e3, reach * times.max(), 3000))
        measure = np.log1p(ends / knee) + ends / bend
        steps = np.diff(np.interp(np.linspace(0, measure[-1], count + 1), measure, ends))
        passed = occupied(steps, times)
        ended = np.cumsum(passed[: len(early), :0:-1], axis=1)[:, ::-1]
        rows = np.vstack([ended, np.cumsum(passed[len(early) :, :-1], axis=1)]) / scales[:, None]
        means = np.cumsum(steps)
        shares = np.ones(count), means, (means**2 + np.cumsum(steps**2)) / (1 + variation)
        moments = [weight * each for weight, each in zip(_MOMENT_WEIGHTS, shares, strict=True)]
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


def needs_padding(law: Law) -> bool:
    return law.name != "fixed"


def padded_fit(law: Law, level: int) -> Fit:
    """A fit that is padded wherever its tails are lighter than the law's.

    All the fits of a law miss its far tails alike, so their agreement cannot show whether a measure depends on those.
    The measure's change under this padding does.
    """
    return Fit.of(*_padded(law.unscaled(), level), law.moments()[0]) if needs_padding(law) else fit(law, level)


@lru_cache(256)
def _padded(law: Law, level: int) -> tuple[Floats, Floats]:
    (steps, weights), (mean, variation) = row_of(law, level), law.moments()
    distances = np.geomspace(min(variation**0.5, 1), _FARTHEST, _POINTS)[::-1]  # The farthest are padded first.
    early, late = np.exp(-distances), np.exp(distances)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        distribution = law.distribution()
        before, after = np.nan_to_num(distribution.cdf(early * mean)), np.nan_to_num(distribution.sf(late * mean))
    is_early = (before > _LEAST_EARLY) & (before < _TAIL) & (early > _FINEST * steps[0])
    is_late = (after > _LEAST_LATE) & (after < _TAIL)
    early, before, late, after = early[is_early], before[is_early], late[is_late], after[is_late]
    missed = late[after > _chances(steps, late)[1] @ weights]
    while len(missed) and steps.sum() < 2 * missed[0]:
        steps, weights = np.append(steps, (_GROWTH - 1) * steps.sum()), np.append(weights, 0)
    for wanted, chances in zip(before, _chances(steps, early)[0], strict=True):
        weights = _covering(weights, wanted, chances, max(0, int((chances >= _LIKELY).sum()) - 1))
    for wanted, chances in zip(after, _chances(steps, late)[1], strict=True):
        weights = _covering(weights, wanted, chances, min(len(steps) - 1, int((chances < _LIKELY).sum())))
    used = int(np.flatnonzero(weights)[-1]) + 1
    return steps[:used], weights[:used]


def _covering(weights: Floats, wanted: float, chances: Floats, phase: int) -> Floats:
    """The weights, with that of one phase raised until the row has the chance that is wanted."""
    raised = weights.copy()
    if (lack := wanted - chances @ weights) > 0:
        raised[phase] += lack / chances[phase]
    return raised


def _chances(steps: Floats, times: Floats) -> tuple[Floats, Floats]:
    """By time and phase: that the phase has been passed, and that it has not."""
    from scipy import special

    if not len(times) or (steps == steps[0]).all():  # The row of a narrow law can be too long for matrices.
        counts, ticks = np.arange(1, len(steps) + 1), times[:, None] / steps[0]
        return special.gammainc(counts, ticks), special.gammaincc(counts, ticks)
    within = occupied(steps, times)
    return np.cumsum(within[:, :0:-1], axis=1)[:, ::-1], np.cumsum(within[:, :-1], axis=1)
