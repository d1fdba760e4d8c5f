"""What a diagram needs to know of each independent thing in it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from statemodel.arrays import Floats
from statemodel.model.estimate import INFINITE, Estimate, NoValueError
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball, Sample

# `up` is the probability of: not having failed yet; working at the time; working, in the long run, for that long.
View = Literal["life", "point", "mission"]


@dataclass(frozen=True)
class Query:
    times: Floats  # An infinite one stands alone, and asks for the limit.
    view: View = "life"
    has_flow: bool = True
    is_wide: bool = False  # Whether probabilities are wanted below the range of floats.
    exact: Mapping[float, Number] = field(default_factory=dict)  # What the times stand for, where that is known.
    _samples: dict["Unit", Sample] = field(default_factory=dict, init=False)

    @property
    def is_limit(self) -> bool:
        return bool(self.times[0] == np.inf)

    def of(self, unit: "Unit") -> Sample:
        """Copies share a unit, which is evaluated once."""
        if unit not in self._samples:
            self._samples[unit] = unit.sample(self)
        return self._samples[unit]


class Unit(ABC):
    scale = 1.0  # A time by which something has happened.
    rate: Number | None = None  # Of failing for the first time, if it is constant.
    has_repair = False
    is_costly = False
    periodic = 0  # How many of its elements follow a calendar, or fixed times that keep step like one.
    spared: str = ""  # An element under repair that something else can stand in for.

    @abstractmethod
    def sample(self, query: Query) -> Sample: ...

    def hazard(self, query: Query) -> Ball:
        up, _, flow = query.of(self)
        if (up.error > 1e-3 * up.value).any() or (up.value < 1e-200).any():
            up, _, flow = self.sample(Query(query.times, is_wide=True, exact=query.exact))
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

    def moment(self, function: str) -> Estimate | None:
        """`mttf` or `life_stddev`, where there is a better way than integrating."""
        return None


def require_floats(query: Query) -> None:
    if query.is_wide:
        raise UnsolvedError("the reliability is too small to divide by")


def rounded_up(time: Number) -> float:
    """The first float that is not before an instant, so that no panel of an integral has the jump inside it."""
    return float(time) if float(time) >= time else math.nextafter(float(time), math.inf)


def nothing_left() -> NoValueError:
    return NoValueError("the block has surely failed by then, so there is nothing left to fail")
