"""The maximum of a likelihood of two coordinates, and profile-likelihood intervals.

x is the logarithm of a size, and y that of a pure number. Every search is along one line, so that a narrow ridge does
no harm. Where the law tends to a limit as y runs off, x must tend to a limit too.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from statemodel.model.distributions import Quantity

_IMPOSSIBLE = -1e100  # For a likelihood of 0. It is finite, since the searches do arithmetic with it.
_WIDEST = 300.0  # Of x, so that e^(2x) is still a float.
_FLAT = 1e-6  # A smaller change of the log-likelihood may be rounding.


class NoMaximumError(Exception):
    """The argument is the reason, for users."""


class Estimated(NamedTuple):
    name: str
    power: int  # Of time.
    value: float | None
    low: float
    high: float


class Cutoffs(NamedTuple):
    """How far twice the log-likelihood falls at the ends of an interval."""

    low: float
    high: float


def cutoffs(confidence: float, failures: int) -> Cutoffs:
    """Those that are exact in a normal sample: for its mean, and for the upper end of its deviation.

    Both tend to the usual chi-square quantile, whose intervals are too short when failures are few.
    """
    tail, freedom = (1 - confidence) / 2, failures - 1
    student, squares = stats.t.isf(tail, freedom), stats.chi2.ppf(tail, freedom)
    return Cutoffs(
        failures * math.log1p(student**2 / freedom), squares - failures - failures * math.log(squares / failures)
    )


def climb(height: Callable[[float], float], start: float, low: float, high: float) -> tuple[float, float]:
    """The place and the height of the summit that is reached uphill from the start."""
    middle, step = min(max(start, low), high), 0.05
    top = height(middle)
    left, right = max(middle - step, low), min(middle + step, high)
    at_left, at_right = height(left), height(right)
    while max(at_left, at_right) > top or (top <= _IMPOSSIBLE and (left > low or right < high)):
        step *= 2
        if at_right > max(top, at_left):
            left, at_left, middle, top = middle, top, right, at_right
            at_right = height(right := min(right + step, high))
        elif at_left > top:
            right, at_right, middle, top = middle, top, left, at_left
            at_left = height(left := max(left - step, low))
        else:
            left, right = max(left - step, low), min(right + step, high)
            at_left, at_right = height(left), height(right)
    if not (left < middle < right and top > max(at_left, at_right)):
        found = optimize.minimize_scalar(lambda at: -height(at), bounds=(left, right), options={"xatol": 1e-9})
    else:
        known = {left: at_left, middle: top, right: at_right}
        found = optimize.minimize_scalar(
            lambda at: -(known[at] if at in known else height(at)), (left, middle, right), tol=1e-9
        )
    if not found.success:
        raise NoMaximumError("the search for the maximum did not converge")
    return (float(found.x), -float(found.fun)) if -found.fun > top else (middle, top)


@dataclass(frozen=True)
class Surface:
    formula: Callable[[float, float], float]
    limits: tuple[float, float]  # Of y.

    def height(self, x: float, y: float) -> float:
        with np.errstate(all="ignore"):
            value = float(self.formula(x, y)) if abs(x) <= 2 * _WIDEST else _IMPOSSIBLE
        return value if _IMPOSSIBLE < value < math.inf else _IMPOSSIBLE

    def best_x(self, y: float, start: float) -> tuple[float, float]:
        return climb(lambda x: self.height(x, y), start, -_WIDEST, _WIDEST)

    def summit(self, x: float, too_wide: str) -> "Summit":
        """Searched for from this x and the best of a few y, since a plateau shows no way uphill."""
        y: float = max(range(-4, 3), key=lambda y: self.best_x(y, x)[1])
        y, top = climb(lambda y: self.best_x(y, x)[1], y, *self.limits)
        x = self.best_x(y, x)[0]
        if top <= _IMPOSSIBLE:
            raise NoMaximumError("the search for the maximum did not converge")
        is_inside = self.limits[0] + 1 < y < self.limits[1] - 1 and abs(x) < _WIDEST - 1
        if not is_inside or max(self.best_x(y + step, x)[1] for step in (-1, 1)) > top - _FLAT:
            raise NoMaximumError(f"no maximum: {too_wide if y > 0 else 'the data show too little spread'}")
        return Summit(self, x, y)


@dataclass(frozen=True)
class Summit:
    surface: Surface
    x: float
    y: float

    @cached_property
    def height(self) -> float:
        return self.surface.height(self.x, self.y)

    def estimate(self, quantity: Quantity, drops: Cutoffs) -> Estimated:
        name, power, offset = quantity
        if power:
            ends = [self._size_end(quantity, side, drop) for side, drop in zip((-1, 1), drops, strict=True)]
        else:
            ends = sorted(self._pure_end(offset, side, drop) for side, drop in zip((-1, 1), drops, strict=True))
        low, value, high = (_exp(each) for each in (ends[0], power * self.x + offset(self.y), ends[1]))
        return Estimated(name, power, value, min(low, 1e300), high)

    def _pure_end(self, offset: Callable[[float], float], side: int, drop: float) -> float:
        limit = self.surface.limits[side > 0]
        y = _crossing(lambda y: self.surface.best_x(y, self.x)[1], self.y, limit, self.height - drop / 2)
        return offset(y) if y is not None else math.copysign(math.inf, side * (offset(1) - offset(0)))

    def _ridge(self, level: float) -> Iterator[tuple[float, float]]:
        """Points of the ridge on both sides of the summit, as long as it is above the level."""
        for limit in self.surface.limits:
            x, y, step = self.x, self.y, math.copysign(0.25, limit - self.y)
            while abs(limit - y) > abs(step):
                x, height = self.surface.best_x(y := y + step, x)
                if height <= level:
                    break
                yield x, y
                step *= 1.2

    def _size_end(self, quantity: Quantity, side: int, drop: float) -> float:
        """A ridge may bend back past the end that is nearest to the summit, so the search is taken up along it."""
        _, power, offset = quantity
        level = self.height - drop / 2
        end = self._end_from(quantity, side, level, power * self.x + offset(self.y), self.y)
        for x, y in self._ridge(level) if math.isfinite(end) else ():
            if side * ((start := power * x + offset(y)) - end) > 0:
                end = self._end_from(quantity, side, level, start, y)
            elif self.surface.height((end - offset(y)) / power, y) > level + _FLAT:
                end = self._end_from(quantity, side, level, end, y)
        return end

    def _end_from(self, quantity: Quantity, side: int, level: float, start: float, inside: float) -> float:
        _, power, offset = quantity

        def best_y(value: float) -> tuple[float, float]:
            return climb(lambda y: self.surface.height((value - offset(y)) / power, y), inside, *self.surface.limits)

        def profile(value: float) -> float:
            nonlocal inside
            y, height = best_y(value)
            inside = y if height >= level else inside  # The next search starts on the ridge.
            return height

        end = _crossing(profile, start, start + side * _WIDEST, level)
        if end is None:
            return side * math.inf
        y = best_y(end)[0]
        for limit, inward in zip(self.surface.limits, (1, -1), strict=True):
            if abs(y - limit) < 1 and side * (offset(limit) - offset(limit + inward)) > 0.1:
                return side * math.inf  # It was the limit of the search that stopped it, and not the data.
        return end


def _crossing(profile: Callable[[float], float], start: float, limit: float, level: float) -> float | None:
    """Where the profile first falls to the level on the way to the limit."""
    step = math.copysign(0.1, limit - start)
    while start != limit:
        further = start + step if abs(step) < abs(limit - start) else limit
        if profile(further) < level:
            if profile(start) < level:
                raise NoMaximumError("the search for an interval did not converge")
            return float(optimize.brentq(lambda at: max(profile(at) - level, -50), start, further, xtol=1e-9))
        start, step = further, step * 1.6
    return None


def _exp(logarithm: float) -> float:
    return math.exp(logarithm) if logarithm < 700 else math.inf
