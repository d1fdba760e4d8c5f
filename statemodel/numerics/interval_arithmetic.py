"""Arrays of values that are not negative, each with a bound on its error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from statemodel.arrays import ROUNDOFF

UNDERFLOW = 1e-290


class Ball:
    """The arrays hold floats, or FLINT's numbers where the range of floats is too narrow."""

    __slots__ = ("error", "value")

    def __init__(self, value: Any, error: Any) -> None:
        self.value, self.error = value, error

    @staticmethod
    def full(shape: int | tuple[int, ...], value: float, error: float = 0.0) -> "Ball":
        return Ball(np.full(shape, value), np.full(shape, error))

    @staticmethod
    def near(value: Any, roundings: Any) -> "Ball":
        return Ball(value, np.where(value > 0, value * roundings * ROUNDOFF, 0))

    @staticmethod
    def stacked(balls: Sequence["Ball"]) -> "Ball":
        return Ball(np.stack([each.value for each in balls]), np.stack([each.error for each in balls]))

    def __add__(self, other: "Ball") -> "Ball":
        total = self.value + other.value
        return Ball(total, self.error + other.error + ROUNDOFF * total)

    def __sub__(self, other: "Ball") -> "Ball":
        gap = self.value - other.value
        return Ball(np.maximum(gap, 0), self.error + other.error + ROUNDOFF * abs(gap))

    def __mul__(self, other: "Ball") -> "Ball":
        product = self.value * other.value
        return Ball(product, self.error * (other.value + other.error) + other.error * self.value + ROUNDOFF * product)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.value[index], self.error[index])

    def __setitem__(self, index: Any, other: "Ball") -> None:
        self.value[index], self.error[index] = other.value, other.error

    def scaled(self, factor: Any) -> "Ball":
        return Ball(self.value * factor, (self.error + 2 * ROUNDOFF * self.value) * factor)

    def reshaped(self, shape: tuple[int, ...]) -> "Ball":
        return Ball(self.value.reshape(shape), self.error.reshape(shape))

    def unless(self, mask: Any, other: "Ball") -> "Ball":
        return Ball(np.where(mask, other.value, self.value), np.where(mask, other.error, self.error))

    def or_better(self, other: "Ball") -> "Ball":
        return self.unless(other.error < self.error, other)
