"""Sums of c·t^k·exp(-a·t), in which the curves of exponential blocks add, multiply, integrate and convolve."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.factoring import Factorer
from statemodel.engines.symbolic.ratios import Field, Ratio
from statemodel.engines.symbolic.terms import Term


class Mode(NamedTuple):
    weight: Ratio
    power: int
    rate: Ratio


class Exponentials:
    def __init__(self, field: Field, modes: Iterable[Mode] = ()) -> None:
        self.field, self._modes = field, dict[tuple[int, str, str], Mode]()
        for mode in modes:
            key = mode.power, str(mode.rate.top), str(mode.rate.bottom)
            self._modes[key] = (
                mode._replace(weight=mode.weight + self._modes[key].weight) if key in self._modes else mode
            )
            field.budget.check(len(self._modes))

    @staticmethod
    def constant(value: Ratio) -> "Exponentials":
        return Exponentials(value.field, [Mode(value, 0, value.field.zero)])

    def __iter__(self) -> Iterator[Mode]:
        return (mode for mode in self._modes.values() if mode.weight)

    def __add__(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, [*self, *other])

    def __sub__(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, [*self, *(mode._replace(weight=-mode.weight) for mode in other)])

    def __mul__(self, other: "Exponentials") -> "Exponentials":
        products = (Mode(a.weight * b.weight, a.power + b.power, a.rate + b.rate) for a in self for b in other)
        return Exponentials(self.field, products)

    @property
    def limit(self) -> Ratio:
        return self._sum(mode.weight for mode in self if not mode.rate)

    @property
    def start(self) -> Ratio:
        return self._sum(mode.weight for mode in self if not mode.power)

    def moment(self, order: int) -> Ratio:
        """The integral of t^order times this, which must decay."""
        whole = self.field.constant
        return self._sum(c * whole(math.factorial(k + order)) / a ** (k + order + 1) for c, k, a in self)

    def transform(self) -> Ratio:
        return self._sum(c * self.field.constant(math.factorial(k)) / (self.field.s + a) ** (k + 1) for c, k, a in self)

    def derivative(self) -> "Exponentials":
        pairs = ((Mode(-c * a, k, a), Mode(c * self.field.constant(k), max(k - 1, 0), a)) for c, k, a in self)
        return Exponentials(self.field, (mode for pair in pairs for mode in pair))

    def integral(self) -> "Exponentials":
        return self.convolved(Exponentials.constant(self.field.one))

    def convolved(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, (mode for a in self for b in other for mode in self._convolution(a, b)))

    def term(self, time: Term, factorer: Factorer) -> Term:
        """The slowest modes come first."""
        field = self.field
        modes = sorted(self, key=lambda mode: (field.at(mode.rate.top) / (field.at(mode.rate.bottom) or 1), mode.power))
        parts = (
            terms.multiply(factorer.term(c), terms.power(time, k), terms.exp(terms.multiply(factorer.term(-a), time)))
            for c, k, a in modes
        )
        return terms.add(*parts)

    def _convolution(self, a: Mode, b: Mode) -> Iterator[Mode]:
        """By the partial fractions of the product of the two transforms."""
        whole = self.field.constant
        scale = a.weight * b.weight * whole(math.factorial(a.power) * math.factorial(b.power))
        if a.rate == b.rate:
            yield Mode(scale / whole(math.factorial(a.power + b.power + 1)), a.power + b.power + 1, a.rate)
            return
        for own, other in ((a, b), (b, a)):
            for j in range(own.power + 1):
                share = whole((-1) ** j * math.comb(other.power + j, j)) / whole(math.factorial(own.power - j))
                yield Mode(scale * share / (other.rate - own.rate) ** (other.power + j + 1), own.power - j, own.rate)

    def _sum(self, ratios: Iterable[Ratio]) -> Ratio:
        return reduce(Ratio.__add__, ratios, self.field.zero)
