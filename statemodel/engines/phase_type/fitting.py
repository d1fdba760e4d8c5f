"""Fitting a law by phases in a row, each of which may end the time. Each level doubles their number."""

import math
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.phase_type.shaped import Focus, chances_of_passing, first_count, is_cut, shaped_row
from statemodel.model.distributions import Law

# Below this square of the coefficient of variation, following the law's shape would take too many phases.
_NARROW = 0.008
_FIRST_TICKS, _MOST_TICKS = 8, 2**16  # The phases within the mean of a blurred fit, at level 0 and at the last.
_MOST_SHAPED = 512  # The phases of any other. Least squares on more would take minutes.
_WHOLE_LAW = Focus()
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
        reaching, rates = np.cumsum(weights[::-1])[::-1], 1 / mean / steps
        return Fit(rates * np.append(reaching[1:], 0) / reaching, rates * weights / reaching)


def is_narrow(law: Law) -> bool:
    return law.moments()[1] < _NARROW


def is_blurred(law: Law) -> bool:
    """Whether its fit is the law with a blur that halves with each level. No fit can follow the edges of `uniform`."""
    return law.name == "uniform" or is_narrow(law)


def blur_of(law: Law, level: int) -> float:
    """The variance that a blurred fit adds, over the square of the mean."""
    return 0.0 if law.exact_phases else 1 / _ticks(level)


def phase_count(law: Law, level: int, focus: Focus = _WHOLE_LAW) -> int | None:
    """None past the last level that is of any use. The levels below 0 are for models with many clocks."""
    if not is_blurred(law):
        count = math.ceil(first_count(law, focus) * 2.0**level)
        return count if count <= _MOST_SHAPED else None
    return math.ceil(round(_FIRST_TICKS * _reach(law)) * 2.0**level) if _ticks(level) <= _MOST_TICKS else None


def _ticks(level: int) -> int:
    """The phases of a blurred fit within the law's mean."""
    return int(_FIRST_TICKS * 2.0**level)


@lru_cache(256)
def _reach(law: Law) -> float:
    """How many means a blurred fit spans."""
    mean, variation = law.moments()
    return law.floats[1] / mean if law.name == "uniform" else 1 + _DEVIATIONS * math.sqrt(variation)


def fit(law: Law, level: int, focus: Focus = _WHOLE_LAW) -> Fit:
    return Fit.of(*_row(law, level, focus), law.moments()[0])


def _row(law: Law, level: int, focus: Focus) -> tuple[Floats, Floats]:
    """The phases' mean times as shares of the law's, and the chance of ending after each."""
    count = phase_count(law, level, focus)
    assert count is not None
    if is_blurred(law):
        steps, weights = np.ones(count), _binned(law, count, _ticks(level))
    else:
        import scipy.optimize  # noqa: F401  (Its BLAS must be loaded for the limit to reach it.)
        from threadpoolctl import threadpool_limits

        # These products are small, and threads that wait for a busy core make them ten times slower.
        with threadpool_limits(1):
            steps, weights = shaped_row(law.unscaled(), count, max(level, 0), focus)
    return _tidied(steps, weights, law, focus)


def _tidied(steps: Floats, weights: Floats, law: Law, focus: Focus) -> tuple[Floats, Floats]:
    """Without unused phases, and with exactly the law's mean unless it ends at a horizon."""
    used = int(np.flatnonzero(weights)[-1]) + 1
    steps, weights = steps[:used], weights[:used] / weights.sum()
    return steps if not is_blurred(law) and is_cut(law, focus) else steps / (np.cumsum(steps) @ weights), weights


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


def needs_padding(law: Law) -> bool:
    return law.name != "fixed"


def padded_fit(law: Law, level: int, focus: Focus) -> Fit:
    """A fit that is padded wherever its tails are lighter than the law's.

    All the fits of a law miss its far tails alike, so their agreement cannot show whether a measure depends on those.
    The measure's change under this padding does.
    """
    if not needs_padding(law):
        return fit(law, level)
    return Fit.of(*_padded(law.unscaled(), level, focus), law.moments()[0])


@lru_cache(256)
def _padded(law: Law, level: int, focus: Focus) -> tuple[Floats, Floats]:
    (steps, weights), (mean, variation) = _row(law, level, focus), law.moments()
    distances = np.geomspace(min(variation**0.5, 1), _FARTHEST, _POINTS)[::-1]  # The farthest are padded first.
    early, late = np.exp(-distances) * min(1, focus.horizon * math.exp(distances[-1])), np.exp(distances)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        distribution = law.distribution()
        before, after = np.nan_to_num(distribution.cdf(early * mean)), np.nan_to_num(distribution.sf(late * mean))
    earliest = min(steps[0], _FINEST * (focus.soonest or steps[0]))
    is_early = (before > _LEAST_EARLY) & (before < _TAIL) & (early > earliest)
    is_late = (after > _LEAST_LATE) & (after < _TAIL) & (late < focus.horizon)
    early, before, late, after = early[is_early], before[is_early], late[is_late], after[is_late]
    missed = late[after > chances_of_passing(steps, late)[1] @ weights]
    while len(missed) and steps.sum() < 2 * missed[0]:
        steps, weights = np.append(steps, (_GROWTH - 1) * steps.sum()), np.append(weights, 0)
    for wanted, chances in zip(before, chances_of_passing(steps, early)[0], strict=True):
        weights = _covering(weights, wanted, chances, max(0, int((chances >= _LIKELY).sum()) - 1))
    for wanted, chances in zip(after, chances_of_passing(steps, late)[1], strict=True):
        weights = _covering(weights, wanted, chances, min(len(steps) - 1, int((chances < _LIKELY).sum())))
    return _tidied(steps, weights, law, focus)


def _covering(weights: Floats, wanted: float, chances: Floats, phase: int) -> Floats:
    """The weights, with that of one phase raised until the row has the chance that is wanted."""
    raised = weights.copy()
    if (lack := wanted - chances @ weights) > 0:
        raised[phase] += lack / chances[phase]
    return raised
