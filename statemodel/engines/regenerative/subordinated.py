"""Subordinated chains: the states that one period of a regenerative process passes through, and its stays in them."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats, Indices, Mask
from statemodel.engines.regenerative.ages import Race
from statemodel.engines.regenerative.process import Matrix, Process
from statemodel.model.distributions import Law
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, Method
from statemodel.numerics.weighted_integrals import LeakingChain, Series, WeightedIntegrals, Weights, weighted_integrals

Rows = Any  # A vector over states, or a sparse matrix with one in each row.

_EARLIEST = 1e-200  # Of the shortest time. Nothing but the end of a timer with a singular density happens before it.


class Cut(NamedTuple):
    """How a period is taken."""

    defect: float  # Tails and series end where they leave so much of it.
    power: int = 0  # If it is 1, all that happens counts as much as the age at which it does.


class Subordinated(Protocol):
    """A stay is the time in a state, under None; or under a law, how often one given timer of it ends in the state."""

    longest: float  # Bounds the mean length of a period.
    relative: float  # The error of each stay, beside the defect.
    work: float  # About the multiplications for one start.
    method: Method

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]:
        """In pieces that are to be added up. The defect may be `coarseness` times as large."""

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        """For each start, the sum of its stays times their values."""


class Tabulated:
    """A chain whose stays from every start are known."""

    def __init__(self, matrices: dict[Law | None, Matrix], longest: float, relative: float, method: Method) -> None:
        self._matrices, self.longest, self.relative, self.method = matrices, longest, relative, method
        self.work = float(sum(each.nnz for each in matrices.values()))

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]:
        return ((law, starts @ matrix) for law, matrix in self._matrices.items())

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        return np.asarray(sum(matrix @ values(law) for law, matrix in self._matrices.items()))


class Untimed(Tabulated):
    """Where no timer runs, a period is one stay. In a state that is never left, any length will do."""

    def __init__(self, exits: Floats, cut: Cut) -> None:
        lengths = 1 / np.where(exits > 0, exits, exits.max() or 1.0) ** (cut.power + 1)
        super().__init__({None: _diagonal(lengths)}, float(lengths.max()), 0.0, EXACT)


class Timed:
    """Some states in which timers run. The edges of their laws cut the ages into stretches."""

    def __init__(self, process: Process, members: Mask, running: dict[Law, Indices], cut: Cut) -> None:
        self.process, self.members, self.running, self.power = process, members, running, cut.power
        self.random = [law for law in running if law.name != "fixed"]
        self._edges = sorted({Fraction(age) for law in running if law.is_bounded for age in law.values} - {Fraction(0)})
        self.defect = cut.defect / (len(self._edges) + 2) / (len(running) + 2)  # For each integral.

    @property
    def last_age(self) -> float:
        """By which every period has ended."""
        ends = {law: law.floats[-1] if law.is_bounded else np.inf for law in self.running}
        return min([max(ends.values()), *(ends[law] for law, counts in self.running.items() if counts.all())])

    def stretches(self, reach: float) -> list[tuple[Fraction, Fraction]]:
        ages = [Fraction(0), *(age for age in self._edges if float(age) <= reach)]
        return list(pairwise([*ages, Fraction(reach)] if float(ages[-1]) < reach else ages))

    def kept(self, law: Law | None) -> Matrix:
        moves = self.process.timers[law] if law else self.process.exponential
        return moves.kept[self.members][:, self.members]

    def leak(self, law: Law | None) -> Floats:
        moves = self.process.timers[law] if law else self.process.exponential
        return np.asarray(moves.renewed.sum(axis=1) + moves.lost)[self.members]

    def jump_at(self, age: Fraction) -> "Jump | None":
        for law, counts in self.running.items():
            if law.name == "fixed" and law.values[0] == age:
                return Jump(law, _diagonal(counts > 0), _diagonal(counts == 0) + self.kept(law))
        return None


class Jump(NamedTuple):
    """The end of a fixed time."""

    law: Law
    ending: Matrix  # It picks the states in which that time runs.
    onward: Matrix  # Where the period goes on.


class _Stretch(NamedTuple):
    integrals: WeightedIntegrals
    jump: Jump | None  # At its end.
    weight: float  # Of that end.


class Weighted:
    """The same random times run in all the states, so they only weigh the ages at which a plain chain is taken."""

    def __init__(self, timed: Timed) -> None:
        self._timed, self._race = timed, Race({law: int(timed.running[law][0]) for law in timed.random})
        self._chain = LeakingChain(timed.kept(None), timed.leak(None), timed.process.rate_error)
        reach, self.longest = self._race.reach(timed.last_age, timed.defect, timed.power)
        spans = timed.stretches(reach)
        shortest = min(self._race.scale, *(float(end - start) for start, end in spans))
        self._earliest = _EARLIEST / max(1 / shortest, float(self._chain.exits.max()))
        self._stretches = [self._stretch(*span, is_last=span is spans[-1]) for span in spans]
        # The chances of an end before the first integral begins.
        self._at_once = self._race.ended_by(self._earliest) * (1 - timed.power)
        parts = [each.integrals for each in self._stretches]
        self.relative, self.work = sum(each.relative for each in parts), sum(each.work for each in parts)
        self.method = reduce(or_, (each.method for each in parts))

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]:
        laws = self._timed.random
        for integrals, jump, weight in self._stretches:
            *sums, ends = integrals.of(starts, coarseness)
            if integrals is self._stretches[0].integrals:
                sums[1:] = (each + share * starts for each, share in zip(sums[1:], self._at_once, strict=True))
            yield from zip([None, *laws], sums, strict=True)
            if jump:
                yield jump.law, ends @ jump.ending * weight
            starts = ends @ jump.onward if jump else ends

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        during = [values(law) for law in (None, *self._timed.random)]
        later = np.zeros(len(during[0]))
        for integrals, jump, weight in reversed(self._stretches):
            if jump:
                later = jump.onward @ later + values(jump.law) * weight
            later = integrals.backward([*during, later], coarseness)
        return later + sum(share * each for share, each in zip(self._at_once, during[1:], strict=True))

    def as_one_series(self) -> tuple[Law, Series, Floats] | None:
        """If one law's end is the period's: the series, and its shares for the time and for that end."""
        (law, *others), ((series, jump, weight), *later) = self._timed.running, self._stretches
        if others or later or not isinstance(series, Series) or self._timed.kept(law).nnz:
            return None
        shares = series.shares[:2].copy()
        if jump:
            shares[1] *= weight
        else:
            shares[1, 0] += self._at_once[0]
        return law, series, shares

    def _stretch(self, start: Fraction, end: Fraction, *, is_last: bool) -> _Stretch:
        def at(elapsed: Floats) -> Ball:
            return self._race.weights(start, elapsed).scaled((float(start) + elapsed) ** self._timed.power)

        length, jump = float(end - start), self._timed.jump_at(end)
        weights = Weights(at, length, self._race.scale, self._earliest, 0.0 if is_last and not jump else 1.0)
        integrals = weighted_integrals(self._chain, weights, self._timed.defect)
        return _Stretch(integrals, jump, float(at(np.array([length])).value[0, 0]))


def _diagonal(values: Floats | Mask) -> Matrix:
    return sparse.csr_array(sparse.diags_array(values.astype(np.float64)))
