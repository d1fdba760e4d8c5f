"""The distribution of the time that a chain spends in its down states, by uniformisation at two rates.

The up states share one Poisson clock, which runs only while the chain is up, and the down states share another. The
downtime in a period T exceeds d just if the down clock reaches d before the up clock reaches T - d. Let the clocks tick
i and j times until then. The event is then that more than j of the uniformised chain's first i + j + 1 visits are to
down states. So only as many visits are counted as the short time d has room for, and nothing is ever subtracted.
"""

import math
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, rows_of
from statemodel.jit import kernel
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError, is_accurate
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import SQUARING, UNIFORMIZATION, Method
from statemodel.numerics.uniformization import poisson_weights

_HEADROOM = 1.02  # Over the fastest rate, so that every state has a chance of staying.
_RELATIVE_TAIL = 1e-15  # Of a Poisson law, on the side where the terms that it multiplies only fall.
_TAILS = (1e-25, 1e-70, 1e-260)  # On the other side. Each is tried when the value is too small for the one before.
_TINY, _FLUSHED_EVERY = 1e-280, 16  # Smaller probabilities are dropped, since arithmetic near underflow is slow.
_DECAY = 1000  # A small relative change of the rates moves a probability by its logarithm, which is at most this.
_MOST_ENTRIES = 60_000_000  # Of an array: half a gigabyte.
_MOST_SECONDS = 300
_SPARE = 1.5  # A table grows by at least this factor, or a curve over the limit would need a new one at each point.
# Rough costs in seconds: of a call of NumPy, of a dense and a sparse multiplication, and of loading numba.
_CALL, _DENSE, _SPARSE, _NUMBA = 3e-6, 1e-10, 4e-10, 1.0
_CALLS_IN_A_STEP = 6


class _Table(NamedTuple):
    """For i from `first` on, and each j: the chance that more than j of the first i + j + 1 visits are down."""

    period: float
    longest: float  # The downtime up to which it serves.
    tail: float
    first: int
    chances: Floats
    relative: float
    method: Method


class _Walk(NamedTuple):
    visits: int
    vector: Floats  # By state, and by the count of down visits. The last count stands for all higher ones too.
    relative: float
    method: Method


class DowntimeLaw:
    def __init__(self, chain: Chain, down: Mask, initial: Floats) -> None:
        self._chain, self._down, self._initial = chain, down, initial
        self._up_rate, self._down_rate = (_HEADROOM * chain.exits[side].max(initial=0) for side in (~down, down))
        rates = np.where(down, self._down_rate, self._up_rate)
        rates[rates == 0] = 1  # Such a state is never left, and its clock never ticks.
        self._stays, self._moves = (rates - chain.exits) / rates, chain.rates / rates[chain.sources]
        self._step_error = 2 * chain.rate_error + 4 * ROUNDOFF
        self._table: _Table | None = None
        self._walk: _Walk | None = None  # Where the last table began, from which a longer period can go on.

    @property
    def quickest(self) -> float:
        """The mean time between two ticks of the down clock."""
        return 1 / self._down_rate if self._down_rate else math.inf

    def exceeding(self, limit: float, rest: float, period: float, tolerance: float) -> tuple[float, float, Method]:
        """The probability of a downtime above the limit, and its error. `rest` is the period less the limit."""
        for tail in _TAILS:
            table = self._table_for(limit, period, tail)
            if table.relative > tolerance:
                raise UnsolvedError(f"uniformization vouches only for {table.relative:.0e}")
            first, ups = _weights(self._up_rate * rest, _RELATIVE_TAIL, table.tail)
            fewest, downs = _weights(self._down_rate * limit, table.tail, _RELATIVE_TAIL)
            first -= table.first
            value = float(ups @ table.chances[first : first + len(ups), fewest : fewest + len(downs)] @ downs)
            rounding = 4 * (len(ups) + len(downs)) * ROUNDOFF + 4 * _RELATIVE_TAIL
            error = (table.relative + rounding) * value + 3 * table.tail
            if is_accurate(value, 3 * table.tail, min(tolerance / 10, 1e-12)):
                break
        return min(value, 1.0), error, table.method

    def _table_for(self, limit: float, period: float, tail: float) -> _Table:
        if (table := self._table) and table.period == period:
            if limit <= table.longest and table.tail <= tail:
                return table
            limit = table.longest if limit <= table.longest else min(max(limit, _SPARE * table.longest), period)
        self._table = self._tabled(period, limit, tail)
        return self._table

    def _tabled(self, period: float, longest: float, tail: float) -> _Table:
        most_ups, most_downs = self._up_rate * period, self._down_rate * longest
        if max(most_ups, most_downs) > _MOST_ENTRIES**2 / 1e3:
            raise _too_costly(most_ups, most_downs)
        first = max(0, _weights(self._up_rate * (period - longest), _RELATIVE_TAIL, tail)[0] - 1)
        rows, width = _end(most_ups, tail) - first, _end(most_downs, _RELATIVE_TAIL)
        size = self._chain.size
        if max(rows, size) * width > _MOST_ENTRIES:
            raise _too_costly(most_ups, most_downs)
        walk = self._walk
        if not (walk and walk.visits <= first + 1 and walk.vector.shape[1] == width + 1):
            walk = _Walk(1, np.zeros((size, width + 1)), ROUNDOFF, UNIFORMIZATION)
            walk.vector[np.arange(size), self._down.astype(np.int64)] = self._initial
        ahead, steps = first + 1 - walk.visits, rows + width
        dense, sparse = size**2 * width * _DENSE, (len(self._moves) + 3 * size) * width * _SPARSE
        step = _CALLS_IN_A_STEP * _CALL + min(dense, sparse)
        squaring = math.log2(2 + ahead / width) * width * (width * size**3 * _DENSE + _CALLS_IN_A_STEP * _CALL)
        is_squared = squaring < ahead * step and size**2 * width < _MOST_ENTRIES / 4
        if (squaring if is_squared else ahead * step) + steps * step > _MOST_SECONDS:
            raise _too_costly(most_ups, most_downs)
        is_compiled = (steps if is_squared else steps + ahead) * (dense - sparse) > _NUMBA
        self._walk = walk = self._squared(walk, ahead) if is_squared else self._stepped(walk, ahead, is_compiled)
        chances = np.zeros((rows, width))
        relative = self._stepped(walk, steps, is_compiled, chances).relative
        return _Table(period, longest, tail, first, chances, relative, walk.method)

    def _stepped(self, walk: _Walk, steps: int, is_compiled: bool, table: Floats | None = None) -> _Walk:
        """Each visit fills in a diagonal of the table."""
        chain, down = self._chain, self._down
        vector, spare = walk.vector.copy(), np.empty_like(walk.vector)
        matrix = None if is_compiled else self._matrix().T.copy()
        for step in range(steps):
            if step % _FLUSHED_EVERY == 0:
                progress.report(f"counting down visits on {chain.size:,} states: step {step:,} of {steps:,}")
                vector[vector < _TINY] = 0
            if table is not None:
                counts = np.arange(max(0, step + 1 - len(table)), min(step + 1, table.shape[1]))
                table[step - counts, counts] = np.cumsum(vector.sum(axis=0)[:0:-1])[::-1][counts]
            if matrix is None:
                _step(chain.starts, chain.sources, self._moves, self._stays, down, vector, spare)
                vector, spare = spare, vector
            else:
                vector = matrix @ vector
                vector[down] = _shifted(vector[down])
        relative = walk.relative + steps * self._step_error + sum(vector.shape) * ROUNDOFF
        return _Walk(walk.visits + steps, vector, relative, walk.method)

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


def _weights(mean: float, below: float, above: float) -> tuple[int, Floats]:
    """The first count of a Poisson law and the probabilities from there on, without tails of these sizes."""
    first, weights, tails = poisson_weights(mean) if mean else (0, np.ones(1), np.array([1.0, 0.0]))
    start, end = int(np.searchsorted(np.cumsum(weights), below)), int(np.searchsorted(-tails, -above))
    return first + start, weights[start:end]


def _end(mean: float, tail: float) -> int:
    """No count of `_weights` reaches this, at this mean or a smaller one."""
    first, weights = _weights(mean, 0, tail)
    return first + len(weights) + bool(mean)


def _shifted(vector: Floats) -> Floats:
    result = np.zeros_like(vector)
    result[:, 1:] = vector[:, :-1]
    result[:, -1] += vector[:, -1]
    return result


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


def _too_costly(ups: float, downs: float) -> NoMethodError:
    return NoMethodError(
        f"its fastest rates would take {ups:.0e} steps while it is up, by {downs:.0e} while it is down"
    )


@kernel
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
