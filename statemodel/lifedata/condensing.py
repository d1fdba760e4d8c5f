"""Few weighted points in place of very many, for sums of smooth functions such as a log-likelihood."""

import numpy as np

from statemodel.arrays import Floats

_BINS = 1000
_WORTHWHILE = 10_000  # Fewer points are summed as they are.


def condensed(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Gauss's two-point rule in each of many narrow bins of the rising points, which keeps the bin's first 3 moments.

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
