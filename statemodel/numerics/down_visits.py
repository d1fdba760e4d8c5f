"""How many of a uniformised chain's first visits are to its down states.

The probabilities are held by state and by that count, and the last count stands for all higher ones too. A period has
millions of visits, of which only the last few thousands are wanted. A small chain gets there by squaring. A large one
is stepped, until each further stretch of visits merely adds an independent count.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, rows_of
from statemodel.jit import kernel
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import SQUARING, UNIFORMIZATION, Method

MOST_ENTRIES = 60_000_000  # Of an array: half a gigabyte.

_TINY, _FLUSHED_EVERY = 1e-280, 16  # Smaller probabilities are dropped, since arithmetic near underflow is slow.
_DECAY = 1000  # A small relative change of the rates moves a probability by its logarithm, which is at most this.
_FORGETTING = 30  # A chain needs about so many of its longer stays to forget its start.
_STRETCH, _SHORTEST_STRETCH = 0.2, 200  # As a share of the visits before it, and in visits.
_AFFORDABLE, _MOST_SECONDS = 10, 200  # Seconds: to spend on further digits, and on any answer.
# Rough costs in seconds: of a few calls of NumPy, of a dense and a sparse multiplication, and of loading numba.
_CALLS, _DENSE, _SPARSE, _NUMBA = 2e-5, 1e-10, 4e-10, 1.0


class _Walk(NamedTuple):
    visits: int
    vector: Floats  # By state and count.
    relative: float  # Its error.
    method: Method = UNIFORMIZATION


class DownVisits:
    def __init__(self, chain: Chain, rates: Floats, down: Mask, initial: Floats, tolerance: float) -> None:
        """Each state is uniformised at its own of the `rates`."""
        self._chain, self._down, self._initial, self._tolerance = chain, down, initial, tolerance
        self._stays, self._moves = (rates - chain.exits) / rates, chain.rates / rates[chain.sources]
        self._step_error = 2 * chain.rate_error + 4 * ROUNDOFF
        # The longest stay of all is usually in the state to which the chain returns.
        self._settling = _FORGETTING / max(float(np.sort(chain.exits / rates)[:2][-1]), ROUNDOFF)
        self._walk: _Walk | None = None  # A longer period goes on from it.

    def laws(self, first: int, number: int, counts: int, floor: float) -> tuple[Iterator[Floats], float, Method]:
        """The count's law after `first` visits and the following ones. Its error is relative, but for the floor."""
        size, last = self._chain.size, first + number
        dense, sparse = size**2 * counts * _DENSE, (len(self._moves) + 3 * size) * counts * _SPARSE
        step = _CALLS + min(dense, sparse)
        squaring = math.log2(2 + first / counts) * counts * (counts * size**3 * _DENSE + _CALLS)
        squaring = squaring if size**2 * counts < MOST_ENTRIES / 4 else math.inf
        plain = min(squaring, first * step) + number * step
        repeating = self._settling * step + (number + self._settling / 2) * counts**2 * _DENSE
        if size * counts > MOST_ENTRIES / 4 or min(plain, repeating) > _MOST_SECONDS:
            raise too_costly(last, counts)
        is_compiled = plain / step * (dense - sparse) > _NUMBA
        walk = self._walk
        if not (walk and walk.visits <= first and walk.vector.shape[1] == counts):
            walk = _Walk(1, np.zeros((size, counts)), ROUNDOFF)
            walk.vector[np.arange(size), self._down.astype(np.int64)] = self._initial
        patience = min(first, min(plain, _MOST_SECONDS) / step)
        # Rounding grows with the steps that a stretch stands for, as it does not in squaring.
        if counts**2 > MOST_ENTRIES or (last * self._step_error > self._tolerance / 2 and squaring < _AFFORDABLE):
            patience = 0
        while self._settling < patience and repeating < plain:
            stretch = max(_SHORTEST_STRETCH, min(int(_STRETCH * walk.visits), MOST_ENTRIES // counts // 4))
            if walk.visits + stretch > patience:
                break
            before, (walk, laws) = walk, self._stepped(walk, stretch, is_compiled)
            added, misfit = _added_count(before.vector, walk.vector, floor * stretch / last)
            if (drift := misfit * last / stretch) < self._tolerance / 10:
                self._walk, rounding = before, last * self._step_error + (size + counts * last / stretch) * ROUNDOFF
                repeated = islice(_repeated(laws, added, first - before.visits), number)
                return repeated, before.relative + rounding + math.expm1(drift), walk.method
        if plain > _MOST_SECONDS:
            raise too_costly(last, counts)
        ahead = first - walk.visits
        if squaring < ahead * step:
            walk = self._squared(walk, ahead)
        else:
            vector = next(islice(self._vectors(walk, ahead, is_compiled), ahead, None))
            walk = _Walk(first, vector, walk.relative + ahead * self._step_error, walk.method)
        self._walk, rounding = walk, number * self._step_error + size * ROUNDOFF
        sums = (vector.sum(axis=0) for vector in self._vectors(walk, number - 1, is_compiled))
        return sums, walk.relative + rounding, walk.method

    def _stepped(self, walk: _Walk, steps: int, is_compiled: bool) -> tuple[_Walk, Floats]:
        """With the count's law before each step."""
        vectors = self._vectors(walk, steps, is_compiled)
        laws = np.array([vector.sum(axis=0) for vector in islice(vectors, steps)])
        return _Walk(walk.visits + steps, next(vectors), walk.relative + steps * self._step_error, walk.method), laws

    def _vectors(self, walk: _Walk, steps: int, is_compiled: bool) -> Iterator[Floats]:
        """The walk's own, and that after each step. Each is overwritten by those that follow."""
        chain, down = self._chain, self._down
        vector, spare = walk.vector.copy(), np.empty_like(walk.vector)
        matrix = None if is_compiled else self._matrix().T.copy()
        for step in range(steps):
            yield vector
            if step % _FLUSHED_EVERY == 0:
                progress.report(f"counting down visits on {chain.size:,} states: step {walk.visits + step:,}")
                vector[vector < _TINY] = 0
            if matrix is None:
                kernel(_step)(chain.starts, chain.sources, self._moves, self._stays, down, vector, spare)
                vector, spare = spare, vector
            else:
                vector = matrix @ vector
                arrived = vector[down]
                arrived[:, -2] += arrived[:, -1]
                vector[down, 0], vector[down, 1:] = 0, arrived[:, :-1]
        yield vector

    def _squared(self, walk: _Walk, steps: int) -> _Walk:
        """Rows are rescaled to sum to 1, so that rounding in an entry near 1 is not doubled along with the step."""
        (size, counts), matrix = walk.vector.shape, self._matrix()
        power, vector = np.array([matrix * ~self._down, matrix * self._down]), walk.vector.T[:, None, :]
        for level in range(levels := steps.bit_length()):
            progress.report(f"squaring on {size:,} states: step {level + 1} of {levels}")
            if level:
                power = _product(power, power, counts)
                power /= power.sum(axis=(0, 2))[:, None]
            if steps >> level & 1:
                vector = _product(vector, power, counts)
        jumps = min(size * counts + _DECAY, 2 * steps)
        relative = walk.relative + jumps * (2 * levels * ROUNDOFF + self._step_error)
        return _Walk(walk.visits + steps, vector[:, 0].T.copy(), relative, UNIFORMIZATION | SQUARING)

    def _matrix(self) -> Floats:
        matrix = np.diag(self._stays)
        matrix[self._chain.sources, rows_of(self._chain.starts)] = self._moves
        return matrix


def too_costly(ups: float, downs: float) -> NoMethodError:
    return NoMethodError(
        f"its fastest rates would take {ups:.0e} steps while it is up, by {downs:.0e} while it is down"
    )


def _added_count(before: Floats, after: Floats, floor: float) -> tuple[Floats, float]:
    """The law of a count that is independent of the state, and whose addition nearly turns one vector into the other.

    With it comes the relative misfit of the entries, apart from some that together stay below the floor. Steps only add
    and multiply, and they commute with adding a count. So no later stretch of that length has a larger misfit.
    """
    early, late = before.sum(axis=0), after.sum(axis=0)
    # The highest counts come from the tails, since 1 less the others would lose the digits of a tiny one.
    dividends = np.column_stack([late[:-1], np.cumsum((late - early)[:0:-1])[::-1]])
    with np.errstate(all="ignore"):
        for count in range(len(dividends)):
            dividends[count] = (dividends[count] - early[count:0:-1] @ dividends[:count]) / early[0]
        added = np.maximum(np.append(dividends[:, 0], dividends[-1, 1]), 0)
        added /= added.sum()
        expected = before @ _adding(added)
        gaps = abs(after - expected)
        misfit = float(np.max(gaps / expected, where=~(gaps <= floor / gaps.size), initial=0))
    return added, misfit


def _adding(law: Floats) -> Floats:
    """The matrix that adds an independent count of this law."""
    matrix = np.zeros((len(law),) * 2)
    for count in range(len(law)):
        matrix[count, count:] = law[: len(law) - count]
    matrix[:, -1] = np.cumsum(law[::-1])
    return np.where(matrix < _TINY, 0, matrix)


def _repeated(laws: Floats, added: Floats, skipped: int) -> Iterator[Floats]:
    """The laws of a stretch, then with the count added once, twice, and so on; without the first so many."""
    rounds, skipped = divmod(skipped, len(laws))
    once = power = _adding(added)
    total = np.eye(1, len(added))[0]
    for level in range(rounds.bit_length()):
        power = _adding(power[0] @ power) if level else power
        total = total @ power if rounds >> level & 1 else total
    laws = laws @ _adding(total)
    yield from laws[skipped:]
    while True:
        yield from (laws := laws @ once)


def _product(a: Floats, b: Floats, counts: int) -> Floats:
    """Of two polynomials in the count, whose coefficients are matrices. The higher counts go into the last."""
    length, size = min(len(a) + len(b) - 1, counts), b.shape[-1]
    result, rest = np.zeros((length, *a.shape[1:])), np.cumsum(a[::-1], axis=0)[::-1]
    for count, matrix in enumerate(b):
        kept = min(len(a), length - 1 - count)
        result[count : count + kept] += (a[:kept].reshape(-1, size) @ matrix).reshape(kept, *a.shape[1:])
        if kept < len(a):
            result[-1] += rest[kept] @ matrix
    result[result < _TINY] = 0
    return result


def _step(
    starts: Offsets, sources: Indices, moves: Floats, stays: Floats, down: Mask, before: Floats, after: Floats
) -> None:
    counts = before.shape[1]
    inflow = np.empty(counts)
    for state in range(len(stays)):
        own, share = before[state], stays[state]
        for count in range(counts):
            inflow[count] = share * own[count]
        for edge in range(starts[state], starts[state + 1]):
            other, share = before[sources[edge]], moves[edge]
            for count in range(counts):
                inflow[count] += share * other[count]
        row = after[state, 1:] if down[state] else after[state]
        for count in range(len(row)):
            row[count] = inflow[count]
        if down[state]:
            after[state, 0] = 0
            row[-1] += inflow[-1]
