"""A fit that is padded wherever its tails are lighter than the law's.

All the fits of a law miss its far tails alike, so their agreement cannot show whether a measure depends on those. The
measure's change under this padding does.
"""

import warnings
from functools import lru_cache

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.phase_type.fitting import Fit, fit, occupied, row_of
from statemodel.model.distributions import Law

_POINTS = 120  # At which each tail is compared, from a deviation away from the mean to e^_FARTHEST times as far.
_FARTHEST = 40.0
_TAIL = 0.02  # The chance at which a tail begins. A misfit nearer the middle shows between the levels.
_LEAST_EARLY, _LEAST_LATE = 1e-200, 1e-40  # The chances down to which they are padded. Only late ones cost phases.
_GROWTH = 3  # Of the mean times of the phases that are added for a long tail.
_LIKELY = 0.4  # A time is covered by the nearest phase that ends on its side with this chance.
_FINEST = (
    0.1  # Of the first phase's mean. Before that no row of phases can follow a law whose density is infinite at 0.
)


def needs_padding(law: Law) -> bool:
    return law.name != "fixed"


def padded_fit(law: Law, level: int) -> Fit:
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
