"""The highest value of a curve, by branch and bound on the gaps between its samples.

Where a curve is about to jump down, the value that it nears counts too.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.model.curves import Curve
from statemodel.model.estimate import ONE, Estimate, difference
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.methods import Method

SEARCH = Method(("search",))

_GOAL, _ACCEPTED = 1e-12, 1e-6  # What the gaps may add to the relative error: if possible, and at most.
_PARTS = 8  # Into which a gap is cut. Each round may be a pass over time, so the rounds are kept few.
_SAFETY = 4  # On the curvature that the samples show. That covers a corner too.
_NARROWEST = 64  # Floats in a gap that is still cut.
_OUTSKIRTS = 8  # Floats beyond the end of a stretch, within which its jump lies.


def maximum(curve: Curve, until: Number) -> Estimate:
    mesh = curve.mesh(until)
    stretches = [np.array(each) for each in mesh.stretches]
    samples = _Samples(curve)
    samples.add([*mesh.instants, *(time for stretch in mesh.stretches for time in stretch)])
    while not samples.is_infinite:
        ceilings = [_ceilings(times, *samples.heights(times)) for times in stretches]
        top, size = samples.top, samples.size
        level = top + _GOAL * size
        cuts = [_cuts(times, ceiling > level) for times, ceiling in zip(stretches, ceilings, strict=True)]
        if not any(map(len, cuts)):
            if any((ceiling > top + _ACCEPTED * size).any() for ceiling in ceilings):
                raise NoMethodError("its curve goes on rising near one time, and may have no highest value")
            return samples.best_with_error(stretches, ceilings)
        samples.add(np.concatenate(cuts).tolist())
        stretches = [np.union1d(times, more) for times, more in zip(stretches, cuts, strict=True)]
    return samples.best


def _ceilings(times: Floats, heights: Floats, errors: Floats) -> Floats:
    """For each gap, the top of the parabola through its ends that bends more sharply than the curve does nearby."""
    scale = np.abs(heights).max() or 1.0  # Curvatures in the curve's own units could leave the range of floats.
    widths, rises = np.diff(times) / times[-1], np.diff(heights) / scale
    slopes, slope_errors = rises / widths, np.minimum(errors[:-1] + errors[1:], 2 * scale) / scale / widths
    # A bend that the errors can explain is left to them, or every flat stretch would be cut without end.
    turns = np.maximum(np.abs(np.diff(slopes)) - slope_errors[:-1] - slope_errors[1:], 0)
    curvatures = np.pad(2 * turns / (widths[:-1] + widths[1:]), 1, mode="edge")
    bulges = _SAFETY * np.maximum(curvatures[:-1], curvatures[1:]) * widths * widths / 2
    excess = np.maximum(bulges - np.abs(rises), 0)
    overshoots = excess * np.divide(excess, 4 * bulges, out=np.zeros_like(excess), where=excess > 0)
    return np.asarray(np.maximum(heights[:-1], heights[1:]) + overshoots * scale)


def _cuts(times: Floats, is_promising: Mask) -> Floats:
    gaps = np.flatnonzero(is_promising & (np.diff(times) > _NARROWEST * np.spacing(times[1:])))
    return np.linspace(times[gaps], times[gaps + 1], _PARTS + 1)[1:-1].ravel()


class _Samples:
    """Their heights are floats, counted from the highest of the first ones, so that 1 - 1e-20 stays below 1."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._found: dict[Number | float, Estimate] = {}
        self._heights: dict[Number | float, float] = {}
        self._base: Estimate | None = None

    def add(self, times: Sequence[Number | float]) -> None:
        new = dict(zip(times, self._curve.at(times), strict=True))
        self._found |= new
        if self.is_infinite:
            return
        if any(math.isinf(each.nearest) for each in new.values()):
            raise NoMethodError("its curve falls without bound")
        self._base = self._base or Estimate(self.best.value)
        self._heights |= {time: difference(Estimate(each.value), self._base).nearest for time, each in new.items()}

    def heights(self, times: Floats) -> tuple[Floats, Floats]:
        """With their errors, those of the floats included."""
        heights = np.array([self._heights[time] for time in times.tolist()])
        return heights, np.array([self._found[time].error for time in times.tolist()]) + np.spacing(np.abs(heights))

    @property
    def best(self) -> Estimate:
        return max(self._found.values(), key=lambda each: each.value)

    @property
    def is_infinite(self) -> bool:
        return self.best.value == math.inf

    @property
    def top(self) -> float:
        return max(self._heights.values())

    @property
    def size(self) -> float:
        """What the error is relative to. It is the distance from 1 if that is less, as for an availability."""
        sizes = abs(self.best.nearest), abs(difference(ONE, self.best).nearest), self.top - min(self._heights.values())
        return min((each for each in sizes if each), default=0.0)

    def best_with_error(self, stretches: list[Floats], ceilings: list[Floats]) -> Estimate:
        highest = max(self._heights[time] + each.error for time, each in self._found.items())
        for times, ceiling in zip(stretches, ceilings, strict=True):
            heights, errors = self.heights(times)
            # The errors count twice: in the samples themselves, and in the bend that they may hide.
            unseen = 2 * np.maximum(errors[:-1], errors[1:])
            outskirts = np.abs(np.diff(heights)) * (_OUTSKIRTS * np.spacing(times[1:]) / np.diff(times))
            highest = max(highest, float((ceiling + unseen + outskirts).max()))
        best, methods = self.best, dict.fromkeys(each.method for each in self._found.values())
        return Estimate(best.value, max(best.error, highest - self.top), reduce(or_, methods) | SEARCH)
