"""How often a period begins in each state until a hub is reached, where the matrix T of a period is known only by x·T.

The hubs are a few busy states. With one in each group of states that is hardly ever left, the counts stay small however
rare failures are. They solve x = source + x·T away from the hubs. Whatever finds an x, its error is bounded state by
state: if its residual is at most δ·w, and some z has z - z·T ≥ w, then x is off by at most δ·z.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.numerics.relative_uniformization import UNSURE

_PATIENCE = 12  # Terms of the plain series, after which GMRES takes over if no new states appear.
_LONGEST = 20_000  # Periods. States in which the chain stays longer need a hub of their own.
_DISCOUNT = 1 - 0.2 / _LONGEST  # Of each period, while it is not known that there are no such states.
_ROUGH = 0.25  # The relative residual that is enough for z.
_KRYLOV_VECTORS = 60
_NOISE = 8  # Roundings of a step, below which no residual can be brought.

# From the chances at the start of a period to those at its end, and their relative error.
Step = Callable[[Floats], tuple[Floats, float]]


class Counts(NamedTuple):
    values: Floats
    relative: float


class TrapError(Exception):
    """The chain hardly ever gets from this state to a hub."""

    def __init__(self, state: int) -> None:
        self.state = state


def ratio_bounds(before: Floats, after: Floats) -> tuple[float, float]:
    """The least and the largest ratio of an entry to what it was, of those that have sure digits."""
    seen = (before > UNSURE) | (after > UNSURE)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = after[seen] / before[seen]
    return (float(ratios.min()), float(ratios.max())) if len(ratios) else (0.0, 0.0)


class Excursions:
    """The paths from a start until a hub is met, as mean counts of the periods that begin in each state."""

    def __init__(self, step: Step, hubs: Mask, aim: float) -> None:
        self._step, self._away, self._aim = step, ~hubs, aim
        self._rounding = 0.0  # Of a step.

    def from_start(self, start: Floats) -> Counts:
        """The period that begins with these chances, and those that follow before one begins in a hub."""
        source = self._next(start)
        if not (scale := float(source.sum())):
            return Counts(start, 0.0)
        later = self._summed(source / scale)
        return Counts(start + later.values * scale, later.relative + self._rounding)

    def _next(self, start: Floats) -> Floats:
        if not (total := float(start.sum())):
            return start
        ends, error = self._step(start / total)
        self._rounding = max(self._rounding, error + 4 * ROUNDOFF)
        return ends * self._away * total

    def _summed(self, source: Floats) -> Counts:
        """By the series source·(I + T + T² + …), until its rest is geometric, or is small."""
        term, count = source, 1
        total, weighted = term.copy(), term.copy()  # The second is z for w = total, but for the next term.
        while True:
            following = self._next(term)
            low, high = ratio_bounds(term, following)
            low, high = low * (1 - self._rounding), high * (1 + self._rounding)
            if high < 1:
                least, most = following / (1 - low), following / (1 - high)
                values = total + (least + most) / 2
                gap = _largest_share((most - least) / 2, values)
                if gap < self._aim or (high - low < _NOISE * self._rounding and high < 1 - 1 / _LONGEST):
                    return Counts(values, gap + (count + 1) * self._rounding)
            if low > 1 - 1 / _LONGEST:
                raise TrapError(int(following.argmax()))
            share, reach = _largest_share(following, total), _largest_share(weighted, total)
            if count * share < 0.5 and 2 * share * reach < self._aim:
                return Counts(total, 2 * share * reach + count * self._rounding)
            progress.report(f"calendar: period {count:,}, in which the counts change by {min(share, 1):.0e}")
            if count >= _PATIENCE and self._aim**0.5 < share < math.inf:
                return self._accelerated(source, total + following, weighted + (count + 1) * following)
            term, count = following, count + 1
            total += term
            weighted += count * term

    def _accelerated(self, source: Floats, total: Floats, weighted: Floats) -> Counts:
        """For chains that forget their past at several slow rates."""
        weights, _ = self._solved(source, total, _DISCOUNT, _ROUGH / _PATIENCE**2)
        ages = np.divide(weighted, total, out=np.ones_like(total), where=total > 0)
        bound, _ = self._solved(weights, weights * ages, _DISCOUNT, _ROUGH, weights)
        if (is_trap := (bound > _LONGEST * weights) & (weights > UNSURE)).any():
            raise TrapError(int((weights * is_trap).argmax()))
        periods = 2 * _largest_share(bound, weights)  # Its residual and the discount take less than half of w.
        values, change = self._solved(source, weights, 1, max(self._aim / periods, _NOISE * self._rounding))
        spread = _largest_share(values, weights) * _largest_share(weights, values)
        return Counts(values, (change + 2 * self._rounding) * periods * spread)

    def _solved(
        self, source: Floats, values: Floats, discount: float, goal: float, weights: Floats | None = None
    ) -> tuple[Floats, float]:
        """Until the residual is no more than this share of the weights, or else of the values."""
        while True:
            image = discount * self._next(values)
            residual = source + image - values
            change = _largest_share(abs(residual), values if weights is None else weights)
            progress.report(f"calendar: the counts change by {change:.0e} in a period")
            if change <= goal:
                return values, change
            if change < math.inf:
                values = self._corrected(values, image, residual, discount, goal / change)
            else:
                values = source + image

    def _corrected(self, values: Floats, image: Floats, residual: Floats, discount: float, gain: float) -> Floats:
        """By GMRES on the relative changes of the values, which gives each state the same weight."""
        from scipy.sparse.linalg import LinearOperator, gmres

        live = values > UNSURE

        def product(changes: Floats) -> Floats:
            # A step takes no negative entry, so a multiple of the values is added, whose image is known.
            shift, shifted = float(abs(changes).max()), np.zeros(len(values))
            shifted[live] = (changes + shift) * values[live]
            return changes - (discount * self._next(shifted) - shift * image)[live] / values[live]

        matrix = LinearOperator((int(live.sum()),) * 2, product, dtype=np.float64)
        changes, _ = gmres(matrix, residual[live] / values[live], rtol=gain / 10, restart=_KRYLOV_VECTORS, maxiter=1)
        corrected = values + residual
        corrected[live] = values[live] * np.maximum(1 + changes, 0.1)
        return corrected


def _largest_share(parts: Floats, wholes: Floats) -> float:
    seen = parts > UNSURE
    with np.errstate(divide="ignore", over="ignore"):
        return float((parts[seen] / wholes[seen]).max(initial=0))
