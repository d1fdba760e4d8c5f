"""Turnbull's estimate: the distribution, of no assumed form, that makes overlapping inspection intervals most likely.

Turnbull's own iteration (EM) crawls where a probability tends to 0, so it alternates with steps of the iterative convex
minorant algorithm. It stops on the conditions for the maximum, and not on small steps.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from statemodel.arrays import Floats
from statemodel.diagnostics import error

_TOLERANCE = 1e-9  # Of the slopes of the log-likelihood, as a share of the number of units.
_ITERATIONS = 20_000  # After these the table is refused.
_HALVINGS = 20  # Of a step that does not gain; after these the plain iteration goes on alone.
_NEGLIGIBLE = 1e-7  # Of one unit.


def expected_failures(starts: Floats, ends: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Ends of intervals, and how many failures the estimate puts at or just before each.

    The units failed in (start, end], or at that time if the two are equal. Survivors have an infinite end.
    Kaplan-Meier's estimate from the result and the survivors is Turnbull's.
    """
    # Cell 2i is the time edges[i] itself, and cell 2i + 1 the stretch after it. An observation is a range of cells.
    edges = np.union1d(starts, ends)
    firsts, lasts = 2 * np.searchsorted(edges, starts) + (starts < ends), 2 * np.searchsorted(edges, ends)
    # Probability goes only to the innermost ranges: from a first cell to a last one, with no other between them.
    distinct = np.unique(lasts)
    innermost = np.unique(distinct[np.searchsorted(distinct, firsts)])
    lows, highs = np.searchsorted(innermost, firsts), np.searchsorted(innermost, lasts, side="right")
    likelihood = _Likelihood(lows, highs, counts, len(innermost))
    masses = likelihood.maximum()
    failures = masses * likelihood.slopes(masses, np.where(ends < np.inf, counts, 0))
    kept = (failures > _NEGLIGIBLE) & (edges[innermost // 2] < np.inf)
    return edges[innermost[kept] // 2], failures[kept]


class _Likelihood:
    """Of the probabilities of `size` places, where each observation says that `count` units lie in `low:high`."""

    def __init__(self, lows: NDArray[np.intp], highs: NDArray[np.intp], counts: Floats, size: int) -> None:
        self._lows, self._highs, self._counts, self._size = lows, highs, counts, size

    def maximum(self) -> Floats:
        masses, units = np.full(self._size, 1 / self._size), self._counts.sum()
        for _ in range(_ITERATIONS):
            slopes = self.slopes(masses, self._counts) / units
            if slopes.max() <= 1 + _TOLERANCE and slopes[masses * units > _NEGLIGIBLE].min() >= 1 - _TOLERANCE:
                return masses
            masses = self._minorant_step(np.maximum(masses * slopes, 0))
        raise error("Turnbull's estimate did not converge", help="round the ends of the intervals")

    def slopes(self, masses: Floats, counts: Floats) -> Floats:
        shares = counts / self._chances(masses)
        return np.cumsum(self._at(self._lows, shares) - self._at(self._highs, shares))[:-1]

    def _chances(self, masses: Floats) -> Floats:
        failed = np.append(0, np.cumsum(masses))
        return np.asarray(failed[self._highs] - failed[self._lows])

    def _at(self, places: NDArray[np.intp], weights: Floats) -> Floats:
        return np.bincount(places, weights, self._size + 1).astype(float)

    def _minorant_step(self, masses: Floats) -> Floats:
        """Newton's step for the distribution function with a diagonal Hessian, made monotone."""
        chances = self._chances(masses)
        first, second = self._counts / chances, self._counts / chances**2
        slope = (self._at(self._highs, first) - self._at(self._lows, first))[1:-1]
        bend = (self._at(self._highs, second) + self._at(self._lows, second))[1:-1]
        failed = isotonic_regression(np.cumsum(masses)[:-1] + slope / bend, weights=bend).x
        step = np.diff(np.clip(failed, 0, 1), prepend=0, append=1) - masses
        for _ in range(_HALVINGS):
            # The gain is computed as such, since near the maximum it is lost in the rounding of the likelihood.
            changes = self._chances(step) / chances
            if changes.min() > _TOLERANCE - 1 and self._counts @ np.log1p(changes) > self._counts.sum() * step.sum():
                return np.asarray(masses + step)
            step /= 2
        return masses
