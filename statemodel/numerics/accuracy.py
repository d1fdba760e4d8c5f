"""What the solvers are asked for, and what they answer."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.numerics.methods import Method

# Floats end near 1e-308, so an absolute error below this counts as meeting any tolerance.
NEGLIGIBLE = 1e-250

UNDERFLOW = 1e-300  # Bounds what is lost where a product underflows.
_MOST_HALVINGS = 1070  # Their factor is still above 0.
_PAIRWISE_BLOCK = 16  # NumPy adds so many terms in a row before it sums in pairs.


class UnsolvedError(Exception):
    """No answer of the accuracy asked for; the text says why."""


class NoMethodError(UnsolvedError):
    """No answer at any accuracy."""


class DeclinedError(NoMethodError):
    """The model is not of an engine's kind. The next engine may solve it."""


class RangeError(UnsolvedError):
    def __init__(self) -> None:
        super().__init__("the result lies beyond the range of floating-point numbers")


def check_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not 1e-15 <= tolerance <= 0.01:
        raise ValueError(f"the tolerance is a relative error between 1e-15 and 0.01, not {tolerance:g}")


@dataclass(frozen=True)
class Demand:
    tolerance: float
    methods: tuple[Method, ...] = ()  # At most one of each family; a family with none is chosen automatically.
    guesses: dict[object, Floats] | None = None  # Solutions for a like chain. Those for this one take their places.
    is_one_of_many: bool = False  # Then speed counts for more than digits beyond the tolerance.

    def forced(self, family: tuple[Method, ...]) -> Method | None:
        return next((method for method in self.methods if method in family), None)

    def tightened(self, factor: float) -> "Demand":
        return replace(self, tolerance=self.tolerance / factor)


class Vector(NamedTuple):
    """Non-negative values, each within `relative * value + floor` of the truth."""

    values: Floats
    relative: float
    floor: float
    method: Method

    def total(self, weights: Floats | None = None) -> tuple[float, float]:
        """The sum under non-negative weights, and its absolute error."""
        value = float(np.sum(self.values if weights is None else self.values * weights))
        floor = self.floor * float(len(self.values) if weights is None else np.sum(weights))
        return value, (self.relative + summing_error(len(self.values))) * value + floor


class Probes(NamedTuple):
    """Non-negative rewards whose means are wanted: at a time, or `accumulated` up to it."""

    rewards: Floats  # One row for each.
    accumulated: Mask


class Readings(NamedTuple):
    """A row for each time and a column for each probe.

    A value and its error are still to be multiplied by 2^-halvings, which keeps the ratio of two of them meaningful
    after both have decayed out of the range of floats.
    """

    values: Floats
    errors: Floats
    halvings: Floats

    def unscaled(self) -> tuple[Floats, Floats]:
        factor = np.exp2(-np.minimum(self.halvings, _MOST_HALVINGS))
        return self.values * factor, self.errors * factor + np.where(self.halvings > 0, UNDERFLOW, 0)

    def keep_better(self, rows: np.ndarray, found: "Readings") -> None:
        """Take over those of the readings for some rows that have smaller errors."""
        better = found.unscaled()[1] < self.unscaled()[1][rows]
        for whole, part in zip(self, found, strict=True):
            whole[rows] = np.where(better, part, whole[rows])

    def meet(self, tolerance: float) -> Mask:
        """For each time, whether all its values are accurate enough."""
        return np.asarray(np.all(is_accurate(*self.unscaled(), tolerance), axis=1))


def is_accurate(value: Floats | float, error: Floats | float, tolerance: float) -> Mask:
    return np.asarray(error <= tolerance * np.abs(value) + NEGLIGIBLE)


def summing_error(terms: int) -> float:
    """For NumPy's pairwise sum of non-negative products."""
    return (min(terms, _PAIRWISE_BLOCK) + terms.bit_length()) * ROUNDOFF
