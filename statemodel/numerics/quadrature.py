"""Many integrals at once by adaptive Clenshaw-Curtis panels, whose nodes are spaced on a logarithmic scale.

A panel's ends are among its nodes, so a monotone curve cannot drop unseen between two of them.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Offsets
from statemodel.numerics.interval_arithmetic import Ball

_NODES, _TOLERANCE = 25, 4e-15  # Of a panel. So many nodes take a smooth curve to the rounding of floats.
_ROUNDS, _MOST_PANELS = 60, 200_000  # Past either, the panels are taken with the errors that they have.
_NEGLIGIBLE = 1e-275  # An error that underflow keeps from falling further.
_NARROWEST = 1e-14  # Relative. Floats cannot tell the nodes of such a panel apart.
_FIRST_CUT = 256  # A panel from 0 has no logarithmic middle, and is cut at this fraction of its end.

# From the panels' owners, points and weights: the values by kind, panel and node; and a further error of each panel.
Integrand = Callable[[Offsets, Floats, Floats], tuple[Ball, Floats | float]]


@cache
def chebyshev(count: int) -> tuple[Floats, Floats]:
    """Rising nodes in 0..1, and the matrix that turns values there into coefficients."""
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    ends = np.where(np.arange(count) % (count - 1), 1.0, 0.5)
    matrix = np.cos(np.outer(np.pi * (1 - np.arange(count) / (count - 1)), np.arange(count)))
    return (nodes + 1) / 2, matrix * np.outer(ends, ends) * 2 / (count - 1)


def integrals(integrand: Integrand, owners: Offsets, lows: Floats, highs: Floats, start: Ball) -> Ball:
    """`start`, by kind and owner, plus the integrals over each owner's panels."""
    nodes, matrix = chebyshev(_NODES)
    means = np.array([0 if k % 2 else 1 / (1 - k**2) for k in range(_NODES)])
    done, count = start, start.value.shape[1]

    def by_owner(values: Floats) -> Floats:
        cells = np.arange(len(values))[:, None] * count + owners
        return np.bincount(cells.ravel(), values.ravel(), len(values) * count).reshape(-1, count).astype(np.float64)

    for remaining in range(_ROUNDS, -1, -1):
        low, high = lows[:, None], highs[:, None]
        extent = np.log1p((high - low) / np.where(low > 0, low, np.inf))
        points = np.where(low > 0, low * np.exp(extent * nodes), high * nodes)
        stretch = np.where(low > 0, points * extent, high)
        # At a jump, the value from inside the panel is the one that counts.
        points = np.minimum(points, np.nextafter(high, 0))
        weights = stretch * (matrix @ means)
        values, doubt = integrand(owners, points, weights)
        sums, noise = (values.value * weights).sum(axis=2), (values.error * weights).sum(axis=2)
        noise += 2 * ROUNDOFF * (points[:, :-1] * abs(np.diff(values.value))).sum(axis=2)  # Times are rounded too.
        errors = abs((values.value * stretch) @ matrix[:, -4:]).sum(axis=2) + doubt
        totals = (done.value + by_owner(sums))[:, owners]
        is_open = (errors > _TOLERANCE * totals + 4 * noise + _NEGLIGIBLE).any(axis=0)
        is_open &= (highs > lows * (1 + _NARROWEST)) & (remaining > 0) & (is_open.sum() < _MOST_PANELS)
        done += Ball(by_owner(sums * ~is_open), by_owner((errors + noise + 6 * ROUNDOFF * sums) * ~is_open))
        if not is_open.any():
            break
        owners, lows, highs = owners[is_open], lows[is_open], highs[is_open]
        middles = np.where(lows > 0, np.sqrt(lows) * np.sqrt(highs), highs / _FIRST_CUT)
        owners, lows, highs = np.tile(owners, 2), np.concatenate([lows, middles]), np.concatenate([middles, highs])
    return done


def running_integral(curve: Callable[[Floats], Ball], edges: Floats) -> Ball:
    """From the first edge to each later one."""
    parts = _over(curve, edges, np.arange(len(edges) - 1))
    totals = np.cumsum(parts.value)
    return Ball(totals, np.cumsum(parts.error + ROUNDOFF * totals))


def integral(curve: Callable[[Floats], Ball], edges: Floats) -> Ball:
    """From the first edge to the last. Only the whole needs to be accurate, which spares work on the tails."""
    return _over(curve, edges, np.zeros(len(edges) - 1, np.int64))[0] if len(edges) > 1 else Ball(0.0, 0.0)


def _over(curve: Callable[[Floats], Ball], edges: Floats, owners: Offsets) -> Ball:
    def integrand(owners: Offsets, points: Floats, weights: Floats) -> tuple[Ball, float]:
        return curve(points.ravel()).reshaped((1, *points.shape)), 0.0

    return integrals(integrand, owners, edges[:-1], edges[1:], Ball.full((1, owners[-1] + 1), 0.0))[0]
