"""The distribution of an expression of the state: its tails and its percentiles."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cache, cmp_to_key, partial, reduce
from itertools import pairwise

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Offsets
from statemodel.model import numbers
from statemodel.model.estimate import ONE, ZERO, Estimate, apply, difference, measured
from statemodel.model.expressions import MeasureCall
from statemodel.model.numbers import Number
from statemodel.numerics.methods import Method

_ORDER = cmp_to_key(numbers.compare)
_LONG_ROUNDOFF = float(np.finfo(np.longdouble).eps)  # Long sums are taken in that type, where the machine has it.


class Distribution:
    """Each tail is summed from its own end, so a tiny one keeps its digits."""

    def __init__(
        self, values: Sequence[Number], places: Offsets, chances: Floats, errors: Floats, method: Method
    ) -> None:
        """The values rise. Each state has the position of its own, and a probability with an absolute error."""
        order, counts = np.argsort(places), np.bincount(places)
        by_state = np.column_stack([chances, errors])[order]
        by_value = np.add.reduceat(by_state, np.cumsum(counts) - counts, dtype=np.longdouble).astype(np.float64)
        by_value[:, 1] += (2 * len(places) * _LONG_ROUNDOFF + 4 * ROUNDOFF) * by_value.sum(axis=1)
        possible = np.flatnonzero(by_value.any(axis=1))
        self.values, self.method = [values[place] for place in possible.tolist()], method
        self._nearest, self._areas = list(map(numbers.to_float, self.values)), cache(self._area)
        self._each = by_value[possible]  # Its rows, like those of the tails, have a probability and its error.
        self._rising, self._falling = (
            np.cumsum(rows, axis=0, dtype=np.longdouble).astype(np.float64) for rows in (self._each, self._each[::-1])
        )

    def chance(self, signs: Collection[int], bound: Number) -> Estimate:
        """That the expression compares so with the bound: -1 stands for below it, 0 for equal, and 1 for above."""
        first, after = self._places(bound)
        above = len(self.values) - after
        rows = {
            -1: self._rising[first - 1 : first] if first else (),
            0: self._each[first:after],
            1: self._falling[above - 1 : above] if above else (),
        }
        part, rest = ([row for sign in rows if (sign in signs) == side for row in rows[sign]] for side in (True, False))
        if not (part and rest):
            return ONE if part else ZERO
        (own, own_error), (other, other_error) = reduce(np.add, part), reduce(np.add, rest)
        if own_error <= other_error:
            return measured(float(own), own_error, self.method)
        return difference(ONE, measured(float(other), other_error, self.method))

    def shortfall(self, sign: int, bound: Number) -> Estimate:
        """The mean of the amount by which the expression lies below the bound, for -1, or above it, for 1."""
        first, after = self._places(bound)
        if not (count := first if sign < 0 else len(self.values) - after):
            return ZERO
        nearest = self.values[count - 1 if sign < 0 else -count]
        last = Estimate(numbers.absolute(numbers.subtract(bound, nearest)))
        area, error = self._areas(sign)[count - 1]
        return apply("+", measured(area, error, self.method), apply("*", last, self.chance([sign], bound)))

    def percentile(self, level: Estimate) -> Estimate:
        """The least value up to which the probability reaches the level. The error spans all that may be that one."""

        def least(has_reached: Callable[[Estimate], bool]) -> Number:
            def test(value: Number) -> bool:
                return has_reached(self.chance((-1, 0), value))

            return self.values[min(bisect_left(self.values, True, key=test), len(self.values) - 1)]

        def reaches(chance: Estimate, doubt: int) -> bool:
            gap = difference(chance, level)
            return gap.nearest + doubt * gap.error >= 0 and chance.nearest + doubt * chance.error > 0

        low, value, high = (least(partial(reaches, doubt=doubt)) for doubt in (1, 0, -1))
        error = max(numbers.to_float(numbers.subtract(*ends)) for ends in ((value, low), (high, value)))
        return Estimate(value, error * (1 + 2 * ROUNDOFF), self.method | level.method)

    def _places(self, bound: Number) -> tuple[int, int]:
        """How many values lie below the bound, and how many do not lie above it. Floats narrow down the search."""
        low, high = (math.nextafter(numbers.to_float(bound), side) for side in (-math.inf, math.inf))
        near = self.values, _ORDER(bound), bisect_left(self._nearest, low), bisect_right(self._nearest, high)
        return bisect_left(*near, key=_ORDER), bisect_right(*near, key=_ORDER)

    def _area(self, sign: int) -> list[list[float]]:
        """Under a tail, from its end up to each value, with the error."""
        widths = np.array([numbers.to_float(numbers.subtract(b, a)) for a, b in pairwise(self.values)])
        strips = self._rising[:-1] * widths[:, None] if sign < 0 else self._falling[:-1] * widths[::-1, None]
        strips[:, 1] += strips[:, 0] * (len(widths) * _LONG_ROUNDOFF + 4 * ROUNDOFF)
        return [[0.0, 0.0], *np.cumsum(strips, axis=0, dtype=np.longdouble).astype(np.float64).tolist()]


@dataclass(eq=False, slots=True)
class Tabulation(MeasureCall):
    """A percentile whose only purpose is to be told the distribution that it is read from."""

    tell: Callable[[Distribution], None] = field(kw_only=True)

    def answer(self, distribution: Distribution) -> Estimate:
        self.tell(distribution)
        return Estimate(0, 0.0, distribution.method)
