"""What a block diagram needs to know of each independent item in it, and the items that are not repaired.

Their curves keep their relative accuracy in both tails.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.model import numbers
from statemodel.model.distributions import Curves, Law
from statemodel.model.estimate import INFINITE, ZERO, Estimate, NoValueError
from statemodel.model.numbers import Number
from statemodel.model.queries import Statistic
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball

# `up` is the probability of: not having failed yet; working at the time; working, in the long run, for that long.
View = Literal["life", "point", "mission"]

_FEW_DIGITS, _NEAR_UNDERFLOW = 1e-3, 1e-200  # A reliability with a larger error, or a smaller value, is not divided by.
_BELOW_UNDERFLOW = UNDERFLOW / 1e10  # The error of a law's value that may have underflowed, small enough to be summed.
_MOST_ROUNDINGS = 1e300  # It keeps a count of roundings finite.


class Sample(NamedTuple):
    """A block at some times: the probabilities of working and of not working, and the frequency of failing.

    The first two sum to 1. Both are kept, so that whichever is tiny has all its digits.
    """

    up: Ball
    down: Ball
    flow: Ball

    @staticmethod
    def steady(count: int, up: Ball, down: Ball, flow: Ball | None = None) -> "Sample":
        parts = (up, down, flow or Ball(0.0, 0.0))
        return Sample(*(Ball.full(count, float(each.value), float(each.error)) for each in parts))


@dataclass(frozen=True)
class TimeGrid:
    """The times at which an item is sampled, and what is wanted there."""

    times: Floats  # An infinite one stands alone, and asks for the limit.
    view: View = "life"
    has_flow: bool = True
    is_wide: bool = False  # Whether probabilities are wanted below the range of floats.
    exact: Mapping[float, Number] = field(default_factory=dict)  # What the times stand for, where that is known.
    _samples: dict["Item", Sample] = field(default_factory=dict, init=False)

    @property
    def is_limit(self) -> bool:
        return bool(self.times[0] == np.inf)

    def of(self, item: "Item") -> Sample:
        """An item is sampled once, however many copies share it."""
        if item not in self._samples:
            self._samples[item] = item.sample(self)
        return self._samples[item]


class Item(ABC):
    """An element or a group that shares nothing with the rest. It holds no identity, so copies share one."""

    scale = 1.0  # A time by which something has happened.
    rate: Number | None = None  # Of failing for the first time, if it is constant.
    has_repair = False
    is_costly = False
    periodic = 0  # How many of its elements follow a calendar, or fixed times that keep step like one.
    spared: str = ""  # An element under repair that something else can stand in for.

    @abstractmethod
    def sample(self, grid: TimeGrid) -> Sample: ...

    def hazard(self, grid: TimeGrid) -> Ball:
        up, _, flow = grid.of(self)
        if (up.error > _FEW_DIGITS * up.value).any() or (up.value < _NEAR_UNDERFLOW).any():
            up, _, flow = self.sample(TimeGrid(grid.times, is_wide=True, exact=grid.exact))
        if (up.value == 0).any():
            raise nothing_left()
        hazard = flow.value / up.value
        return Ball(hazard.astype(float), ((flow.error + hazard * up.error) / (up.value - up.error)).astype(float))

    def jumps(self, until: float) -> list[float]:
        """The times at which its curves can jump."""
        return []

    def longest_life(self) -> Estimate:
        """The time by which it has surely failed. No curve shows it, since a tail underflows."""
        return INFINITE

    def moment(self, statistic: Statistic) -> Estimate | None:
        """The mean or the deviation of its life, where there is a better way than integrating."""
        return None

    def quantile(self, level: Number) -> Estimate | None:
        """The time at which its reliability falls to the level, where there is a better way than bisection."""
        return None


def require_floats(grid: TimeGrid) -> None:
    if grid.is_wide:
        raise UnsolvedError("the reliability is too small to divide by")


def rounded_up(time: Number) -> float:
    """The first float that is not before an instant, so that no panel of an integral has the jump inside it."""
    return float(time) if float(time) >= time else math.nextafter(float(time), math.inf)


def nothing_left() -> NoValueError:
    return NoValueError("the block has surely failed by then, so there is nothing left to fail")


class LawItem(Item):
    def __init__(self, law: Law) -> None:
        self.law = law.as_gamma()
        self._floats = self.law.floats
        self.rate = law.values[0] if law.name == "exponential" else None
        self.is_immortal = self.rate == 0
        self.scale = self.law.family.typical_time(*self._floats)

    def sample(self, grid: TimeGrid) -> Sample:
        times = grid.times
        if self.is_immortal or grid.is_limit or grid.view == "mission" or self.law.name == "fixed":
            lasts = (times < self._floats[0]) & (self.law.name == "fixed" and grid.view != "mission")
            works = (lasts | self.is_immortal).astype(float)
            return Sample(*(Ball(each, np.zeros(len(times))) for each in (works, 1 - works, 0 * works)))
        curves, hazard = self._curves(times)
        log_up, down, is_later = curves.log_up, curves.down, times > 0
        drift = np.where(is_later, curves.time_roundings * times * hazard.value, 0)
        up_roundings = np.minimum(2 + curves.roundings + drift - 2 * log_up, _MOST_ROUNDINGS)
        survival = np.exp(log_up)
        share = np.where(down > 0, np.nan_to_num(drift * survival) / down - 2 * np.log(down), 0)
        up, failed = (
            Ball.near(survival, np.where(is_later, up_roundings, 0)),
            Ball.near(down, 4 + curves.roundings + share),
        )
        failed.error += np.where(is_later & (down < UNDERFLOW), _BELOW_UNDERFLOW, 0)
        if grid.is_wide:
            from flint import arb

            survival = np.array([arb(each).exp().mid() for each in log_up.tolist()], object)
            up = Ball(survival, survival * (up_roundings * ROUNDOFF))
            return Sample(up, failed, up * hazard)
        flow = (up * hazard).unless(survival == 0, Ball(0.0, 0.0))
        for each in (up, flow):
            each.error += np.where(is_later & (each.value < UNDERFLOW), _BELOW_UNDERFLOW, 0)
        return Sample(up.or_better(Ball(1.0, 0.0) - failed), failed, flow)

    def hazard(self, grid: TimeGrid) -> Ball:
        if self.law.name == "fixed":
            if (grid.times >= self._floats[0]).any():
                raise nothing_left()
            return Ball.full(len(grid.times), 0.0)
        hazard = self._curves(grid.times)[1]
        may_have_underflowed = (hazard.value < UNDERFLOW) & (grid.times > 0)
        return Ball(hazard.value, hazard.error + np.where(may_have_underflowed, UNDERFLOW, 0))

    def jumps(self, until: float) -> list[float]:
        return self._floats if self.law.name == "fixed" else []

    def longest_life(self) -> Estimate:
        return Estimate(self.law.values[0]) if self.law.name == "fixed" else INFINITE

    def moment(self, statistic: Statistic) -> Estimate | None:
        if self.is_immortal:
            return INFINITE
        value = self.law.exact_mean() if statistic is Statistic.MEAN else self.law.exact_deviation()
        return None if value is None else Estimate(value)

    def _curves(self, times: Floats) -> tuple[Curves, Ball]:
        family, is_start = self.law.family, times == 0
        assert family.curves, "a law with edges has an item of its own"
        curves = family.curves(np.where(is_start, self.scale, times), *self._floats)
        if is_start.any():
            curves.log_up[is_start], curves.down[is_start] = 0, 0
            curves.hazard[is_start] = family.first_hazard(*self._floats)
        roundings = np.minimum(4 + curves.roundings + curves.hazard_roundings, _MOST_ROUNDINGS)
        return curves, Ball.near(curves.hazard, np.where(np.isinf(curves.hazard), 0, roundings))


class UniformItem(LawItem):
    """Its curves are straight, and are worked out exactly, since floats would cancel near its ends."""

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        self._low, self._high = (Fraction(value) for value in law.values)

    def sample(self, grid: TimeGrid) -> Sample:
        if grid.is_limit or grid.view == "mission":
            return super().sample(grid)
        require_floats(grid)
        times, width = self._exact(grid), self._high - self._low
        down = [min(max((time - self._low) / width, Fraction(0)), Fraction(1)) for time in times]
        flow = [1 / width if self._low <= time < self._high else 0 for time in times]
        return Sample(*(Ball.near(np.array(each, float), 1) for each in ([1 - each for each in down], down, flow)))

    def hazard(self, grid: TimeGrid) -> Ball:
        times = self._exact(grid)
        if max(times) >= self._high:
            raise nothing_left()
        return Ball.near(np.array([1 / (self._high - time) if time >= self._low else 0 for time in times], float), 1)

    def jumps(self, until: float) -> list[float]:
        return [rounded_up(time) for time in (self._low, self._high) if time]

    def longest_life(self) -> Estimate:
        return Estimate(self.law.values[1])

    @staticmethod
    def _exact(grid: TimeGrid) -> list[Fraction]:
        return [Fraction(grid.exact.get(time, time)) for time in grid.times.tolist()]


def law_item(law: Law) -> LawItem:
    return UniformItem(law) if law.name == "uniform" else LawItem(law)


class ChanceItem(Item):
    def __init__(self, chance: Number) -> None:
        self._balls = [Ball.near(float(each), each not in (0, 1)) for each in (chance, numbers.subtract(1, chance))]

    def sample(self, grid: TimeGrid) -> Sample:
        return Sample.steady(len(grid.times), *self._balls)

    def longest_life(self) -> Estimate:
        return INFINITE if self._balls[0].value else ZERO
