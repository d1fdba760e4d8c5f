"""Curves that are dear to sample, as Chebyshev polynomials on panels, so that they can be read at any number of times.

The curves are not negative, and are continuous along each of several stretches. A place is a stretch and an offset from
its start, which keeps its digits however late the stretch begins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask, Offsets
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.quadrature import chebyshev

_NODES, _TAIL = 25, 4  # Of a panel; and its last coefficients, which stand for all that are left out.
_LEBESGUE = 3.1  # The most by which interpolation on so many nodes magnifies their errors.
_INSET = 1e-6  # Of a panel. The outer nodes lie so far inside it, and so on the right side of a jump.
_GOAL, _UNFELT = 1e-13, 1e-15  # For what is left out: beside the panel's values, or else beside the whole integral.
_GROWTH = 4.0  # From one panel to the next, away from the start of a stretch.
_FIRST_CHANGES = 4.0  # The first panel is as long as so many of the fastest changes.
_NARROWEST = 1e-13  # Of a stretch.
_EVEN, _FAINT = 100.0, 1e-30  # The widest ratio of errors in a careful panel, unless it lies so far below the peak.
_ROUNDS, _MOST_SAMPLES = 12, 2_000_000
_SIGNS = (-1.0) ** np.arange(_NODES) * np.where(np.arange(_NODES) % (_NODES - 1), 1.0, 0.5)

Sampler = Callable[[Offsets, Floats], Ball]  # From stretches and offsets to values, by curve and place.


@dataclass(frozen=True)
class ChebyshevPanels:
    """The panels are in the order of their stretches, and then of time."""

    stretches: Offsets
    lows: Floats
    highs: Floats
    values: Floats  # By curve, panel and node.
    errors: Floats  # Of those, with what the polynomials leave out.

    def at(self, stretches: Offsets, offsets: Floats) -> Ball:
        """By curve, and then as the offsets are. Those of one row lie in one panel."""
        middles = offsets[:, offsets.shape[1] // 2]
        # Complex numbers are ordered by their real parts first.
        panels = np.searchsorted(self.stretches + 1j * self.lows, stretches + 1j * middles, side="right") - 1
        low, width = self.lows[panels, None], (self.highs - self.lows)[panels, None]
        x = (2 * (offsets - low) / width - 1) / (1 - 2 * _INSET)
        # The barycentric formula, by row, time and node. A time that is a node gets just that node's weight.
        gaps = x[..., None] - (2 * chebyshev(_NODES)[0] - 1)
        weights = _SIGNS / np.where(gaps == 0, ROUNDOFF**3, gaps)
        weights /= weights.sum(axis=2, keepdims=True)
        values = weights @ self.values[:, panels].transpose(1, 2, 0)
        errors = abs(weights) @ self.errors[:, panels].transpose(1, 2, 0)
        return Ball(np.maximum(values, 0).transpose(2, 0, 1), errors.transpose(2, 0, 1))

    def integrals(self) -> Ball:
        """Of each curve, over all the stretches."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES // 2 + 1)
        widths = self.highs - self.lows
        found = self.at(self.stretches, self.lows[:, None] + widths[:, None] * (nodes + 1) / 2)
        totals, errors = ((each @ weights / 2 * widths).sum(axis=1) for each in (found.value, found.error))
        return Ball(totals, errors + 2 * _NODES * ROUNDOFF * totals)

    def widened(self, shares: Floats) -> "ChebyshevPanels":
        """With a further relative error in each curve."""
        return replace(self, errors=self.errors + shares[:, None, None] * self.values)


def fitted(sample: Sampler, lengths: Floats, fastest: float, is_careful: bool) -> ChebyshevPanels:
    """The curves change at no more than the `fastest` rate, and ever more slowly along a stretch.

    What a polynomial leaves out is small beside the highest value in its panel. If `is_careful`, it is so beside each.
    """
    nodes, matrix = chebyshev(_NODES)
    nodes = _INSET + (1 - 2 * _INSET) * nodes
    stretches, lows, highs = _first_panels(lengths, fastest)
    done: list[tuple[Any, ...]] = []  # The fields of `ChebyshevPanels`, from each round.
    samples, areas, peaks = 0, np.zeros(1), np.zeros(1)
    for remaining in range(_ROUNDS, -1, -1):
        if (samples := samples + _NODES * len(lows)) > _MOST_SAMPLES:
            raise UnsolvedError(f"it takes more than {_MOST_SAMPLES:,} times to follow the curves of one part")
        widths = highs - lows
        found = sample(np.repeat(stretches, _NODES), (lows[:, None] + widths[:, None] * nodes).ravel())
        found = found.reshaped((-1, len(lows), _NODES))
        coefficients, tops = found.value @ matrix, found.value.max(axis=2)
        own = found.error + 2 * _NODES * ROUNDOFF * found.value
        noise, tails = _LEBESGUE * own.max(axis=2), 2 * abs(coefficients[..., -_TAIL:]).sum(axis=2)
        if not done:
            areas, peaks = found.value.mean(axis=2) @ widths, tops.max(axis=1)
        is_open = (tails > _GOAL * tops + 2 * noise) & (is_careful | (tails * widths > _UNFELT * areas[:, None]))
        if is_careful:
            is_open |= own.max(axis=2) > _EVEN * own.min(axis=2)
            is_open &= tops > _FAINT * peaks[:, None]
        is_cut: Mask = is_open.any(axis=0) & (widths > _NARROWEST * lengths[stretches]) & (remaining > 0)
        kept = ~is_cut
        errors = own + tails[..., None]
        done.append((stretches[kept], lows[kept], highs[kept], found.value[:, kept], errors[:, kept]))
        if not is_cut.any():
            break
        stretches, lows, highs = _cut(stretches[is_cut], lows[is_cut], highs[is_cut])
    stretches, lows, highs = (np.concatenate([each[column] for each in done]) for column in range(3))
    values, errors = (np.concatenate([each[column] for each in done], axis=1) for column in (3, 4))
    order = np.lexsort((lows, stretches))
    return ChebyshevPanels(stretches[order], lows[order], highs[order], values[:, order], errors[:, order])


def _first_panels(lengths: Floats, fastest: float) -> tuple[Offsets, Floats, Floats]:
    """They widen from the start on, since a short rise and fall there could lie between two nodes of a wide one."""
    changes = np.clip(lengths * fastest / _FIRST_CHANGES, 1, 1 / _NARROWEST)
    counts = 1 + np.ceil(np.log(changes) / np.log(_GROWTH)).astype(np.int64)
    stretches = np.repeat(np.arange(len(lengths)), counts)
    from_the_end = np.cumsum(counts)[stretches] - 1 - np.arange(len(stretches))
    highs = lengths[stretches] / _GROWTH**from_the_end
    return stretches, np.where(from_the_end == counts[stretches] - 1, 0, highs / _GROWTH), highs


def _cut(stretches: Offsets, lows: Floats, highs: Floats) -> tuple[Offsets, Floats, Floats]:
    """Each into three. At the start of a stretch, where a curve can be singular, they shrink towards it."""
    shares = np.where(lows[:, None] > 0, [1 / 3, 2 / 3], [_GROWTH**-2, 1 / _GROWTH])
    edges = np.column_stack([lows, lows[:, None] + (highs - lows)[:, None] * shares, highs])
    return np.repeat(stretches, 3), edges[:, :-1].ravel(), edges[:, 1:].ravel()
