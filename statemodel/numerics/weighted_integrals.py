"""A chain's probabilities, integrated over a stretch of time under several weights, such as a density of repair times.

Both methods add up products of non-negative numbers, so a tiny entry keeps its digits, down to a given defect.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import SQUARING, UNIFORMIZATION, Method
from statemodel.numerics.quadrature import chebyshev, integrals
from statemodel.numerics.squaring import TERMS, TINY, ShortSteps, tail_sums, too_wide

_ALWAYS_DENSE, _MOST_DENSE = 60, 600  # States. Between the two, full matrices are for series of more terms than…
_FEW_TERMS, _MOST_TERMS = 300, 60_000
_MOST_WORK, _MOST_WORK_AT_ONCE = 4e10, 3e9  # Multiplications in all, and for one start: a minute, and seconds.
_MOST_ENTRIES = 40_000_000  # Of the sums for all the rows of a matrix.
_TOO_LONG = "too many events can happen during a timer, for its number of states"
_BAND = 400  # Terms whose shares are integrated together, over the times at which so many jumps are likely.
_DEVIATIONS_IN_A_PANEL = 4  # Of a Poisson count, so that no weight of the series peaks unseen between two nodes.
_NODES, _TOLERANCE = 21, 1e-14  # Of a panel of the dense method.
_MOST_PANELS, _MOST_LEVELS = 5000, 900
_KEPT_ENTRIES = 40_000_000  # Of the matrices at a panel's nodes: 320 MB.


class LeakingChain(NamedTuple):
    rates: Any  # Between different states, as a `scipy.sparse.csr_array`.
    leak: Floats
    rate_error: float

    @property
    def exits(self) -> Floats:
        return np.asarray(self.rates.sum(axis=1) + self.leak)


class Weights(NamedTuple):
    at: Callable[[Floats], Ball]  # By weight and time.
    length: float  # Of the stretch.
    scale: float  # A time before which the weights hold little.
    earliest: float  # The time at which the integrals begin, since a density may be infinite at 0.
    end: float = 1.0  # Of the probabilities at the end. Where they are not needed, 0 saves many terms.


class WeightedIntegrals(Protocol):
    method: Method
    relative: float  # Of each entry. Beside that, a row is off by the defect, for each unit of its weight's integral.
    work: float  # About the multiplications for one start.

    def of(self, starts: Any, coarseness: float = 1) -> list[Any]:
        """For a vector, or for each row of a sparse matrix: the integrals, and last the probabilities at the end.

        The defect may be `coarseness` times as large.
        """

    def backward(self, values: list[Floats], coarseness: float = 1) -> Floats:
        """For each start, the sum of what `of` gives, each part multiplied by its own values."""


def weighted_integrals(chain: LeakingChain, weights: Weights, defect: float) -> WeightedIntegrals:
    size, terms = len(chain.leak), _terms(float(chain.exits.max()) * weights.length, defect)
    if size <= _ALWAYS_DENSE or (size <= _MOST_DENSE and terms > _FEW_TERMS):
        return _Panels(chain, weights, defect)
    if terms > _MOST_TERMS:
        raise UnsolvedError(f"over {_MOST_DENSE} states share a timer during which too many events can happen")
    return Series(chain, weights, defect)


def _terms(mean: float, defect: float) -> float:
    """A count that a Poisson variable passes with less than this chance, by Bernstein's inequality."""
    logarithm = -math.log(defect)
    return mean + logarithm / 3 + math.sqrt(logarithm * (logarithm / 9 + 2 * mean))


class Series:
    """Uniformisation: the chain after k jumps counts as much as the weight has of the chance of k jumps."""

    method = UNIFORMIZATION

    def __init__(self, chain: LeakingChain, weights: Weights, defect: float) -> None:
        exits = chain.exits
        rate = max(float(exits.max()), 1e-3 / weights.length)
        self.jump = sparse.csr_array(chain.rates / rate + sparse.diags_array(1 - exits / rate))
        least = defect / (1 + rate * weights.length) / 8
        shares = _shares_of_jumps(weights, rate, int(_terms(rate * weights.length, least)) + 1, least)
        totals = shares.value.sum(axis=1, keepdims=True)
        # The errors of the time are also multiplied by the rates at which the chain is left.
        negligible = defect / (1 + float(chain.leak.max() * totals[0, 0])) / 8
        # From each term on, the largest share of a weight that is still to come.
        self._to_come = (tail_sums(shares.value) / np.maximum(totals, TINY)).max(axis=0)
        self._negligible, count = negligible, int((self._to_come > negligible).sum())
        self.shares = shares.value[:, :count]
        # Rounding grows with each jump, but that of the last terms is within the defect.
        errors = shares.error[:, :count] + self.shares * np.arange(1, count + 1) * (4 * ROUNDOFF + 2 * chain.rate_error)
        counts = (errors > negligible * totals / count) & (tail_sums(errors) > negligible * totals)
        self.errors = np.where(counts, errors / np.maximum(self.shares, TINY), 0)  # Relative.
        self.relative = float(self.errors.max())
        self.work, self._work_left = float(count * (self.jump.nnz + len(exits) * len(totals))), _MOST_WORK
        # A state is listed again after a product that underflows.
        terms, lists = np.zeros((2, len(exits))), np.empty((2, len(exits) + self.jump.nnz), np.int32)
        self._scratch = terms, lists, np.zeros((len(exits), len(totals) + 1)), np.empty(len(exits), np.int32)

    def of(self, starts: Any, coarseness: float = 1) -> list[Any]:
        shares, size = self._needed(coarseness), self.jump.shape[0]
        # For each unit at the start, all the entries below these add up to what is negligible.
        floors = self._negligible * coarseness / size / shares.shape[1] / self._to_come[: shares.shape[1]]
        series = self.jump.indptr, self.jump.indices, self.jump.data, np.ascontiguousarray(shares.T), floors
        if starts.ndim == 1:
            sums, work = _summed_series(series, self._scratch, starts)
            self._spend(work)
            return list(sums)
        rows, columns, sums = _summed_rows(series, self._scratch, starts.indptr, starts.indices, starts.data)
        if len(rows) < len(starts.indptr):
            raise UnsolvedError(_TOO_LONG)
        return [sparse.csr_array((each.copy(), columns, rows), shape=starts.shape) for each in sums.T]

    def backward(self, values: list[Floats], coarseness: float = 1) -> Floats:
        jump = self.jump.indptr, self.jump.indices, self.jump.data
        shares = self._needed(coarseness)
        self._spend(self.work * shares.shape[1] / self.shares.shape[1])
        return _series_backward(jump, np.ascontiguousarray(shares.T), np.array(values))

    def _spend(self, work: float) -> None:
        self._work_left -= work
        if work > _MOST_WORK_AT_ONCE or self._work_left < 0:
            raise UnsolvedError(_TOO_LONG)

    def _needed(self, coarseness: float) -> Floats:
        count = max(1, int((self._to_come > self._negligible * coarseness).sum()))
        return np.asarray(self.shares[:, :count])


# The matrix of a jump by rows, the shares by term and weight, and each term's floor for a start that sums to 1.
_SeriesArrays = tuple[Indices, Indices, Floats, Floats, Floats]


# A term and the next; the lists of the states in which they are not 0; the sums by state and weight, with a last column
# that marks the states which have been met; and the list of those. Terms and sums are 0 between two uses.
_Scratch = tuple[Floats, Indices, Floats, Indices]


@kernel
def _add_series(series: _SeriesArrays, scratch: _Scratch, states: Indices, values: Floats) -> tuple[int, int]:
    """Visits only the entries above the floors. Returns the number of states that it met, and its multiplications."""
    starts, targets, chances, shares, floors = series
    terms, lists, sums, met = scratch
    vector, following, listed, next_listed = terms[0], terms[1], lists[0], lists[1]
    count, mass, weights, found, work = len(states), values.sum(), shares.shape[1], 0, 0
    for place in range(count):
        listed[place], vector[states[place]] = states[place], values[place]
    for term in range(len(floors)):
        # Unsigned indices spare the test for a negative one.
        floor, next_count = floors[term] * mass, np.uint64(0)
        for place in range(count):
            state = np.uint32(listed[place])
            value, vector[state] = vector[state], 0
            if value > floor:
                if not sums[state, weights]:
                    sums[state, weights], met[found], found = 1, state, found + 1
                for weight in range(weights):
                    sums[state, weight] += shares[term, weight] * value
                first, end = starts[state], starts[state + np.uint32(1)]
                for edge in range(np.uint64(first), np.uint64(end)):
                    target = np.uint32(targets[edge])
                    before, next_listed[next_count] = following[target], target
                    following[target] = before + value * chances[edge]
                    next_count += np.uint64(before == 0)
                work += end - first + weights
        vector, following, listed, next_listed = following, vector, next_listed, listed
        count = int(np.int64(next_count))
        if not count or work > _MOST_WORK_AT_ONCE:
            break
    for place in range(count):
        vector[listed[place]] = 0
    return found, work


@kernel
def _summed_series(series: _SeriesArrays, scratch: _Scratch, vector: Floats) -> tuple[Floats, int]:
    (_, _, sums, met), weights = scratch, series[3].shape[1]
    states, results = np.flatnonzero(vector).astype(np.int32), np.zeros((weights, len(vector)))
    count, work = _add_series(series, scratch, states, vector[states])
    for state in met[:count]:
        for weight in range(weights):
            results[weight, state], sums[state, weight] = sums[state, weight], 0
        sums[state, weights] = 0
    return results, work


@kernel
def _summed_rows(
    series: _SeriesArrays, scratch: _Scratch, row_starts: Indices, columns: Indices, values: Floats
) -> tuple[Offsets, Indices, Floats]:
    """For the rows of a sparse matrix. They end early where they take too long, or are too many to keep."""
    (_, _, sums, met), size, weights = scratch, len(series[0]) - 1, series[3].shape[1]
    ends, found, results = np.zeros(len(row_starts), np.int64), np.empty(size, np.int32), np.empty((size, weights))
    spent = 0
    for row in range(len(row_starts) - 1):
        own = slice(row_starts[row], row_starts[row + 1])
        count, work = _add_series(series, scratch, columns[own], values[own])
        ends[row + 1], spent = ends[row] + count, spent + work
        if ends[row + 1] > len(found):
            found, results = np.concatenate((found, found)), np.concatenate((results, results))
        for place in range(count):
            state = found[ends[row] + place] = met[place]
            for weight in range(weights):
                results[ends[row] + place, weight], sums[state, weight] = sums[state, weight], 0
            sums[state, weights] = 0
        if work > _MOST_WORK_AT_ONCE or spent > _MOST_WORK or ends[row + 1] > _MOST_ENTRIES:
            return ends[: row + 1], found[:0], results[:0]
    return ends, found[: ends[-1]], results[: ends[-1]]


@kernel
def _series_backward(jump: tuple[Indices, Indices, Floats], shares: Floats, values: Floats) -> Floats:
    """By Horner's rule. The shares are by term and weight, and the values by weight and state."""
    starts, targets, chances = jump
    result, following = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for term in range(len(shares) - 1, -1, -1):
        for state in range(len(result)):
            total = 0.0
            for edge in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                total += chances[edge] * result[np.uint32(targets[edge])]
            following[state] = total if total > TINY else 0.0
        for weight in range(len(values)):
            share, own = shares[term, weight], values[weight]
            for state in range(len(result)):
                following[state] += share * own[state]
        result, following = following, result
    return result


def _shares_of_jumps(weights: Weights, rate: float, count: int, negligible: float) -> Ball:
    """By weight and k: its integral against the chance of k jumps. A last row has that chance at the end."""
    edges = [weights.earliest, min(weights.length, weights.scale, 1 / rate) / 16]
    while edges[-1] < weights.length:
        edges.append(min(weights.length, 4 * edges[-1], edges[-1] + _DEVIATIONS_IN_A_PANEL * (edges[-1] / rate) ** 0.5))
    ends, slight = np.array(edges), negligible / count / 1e3
    # Each integral starts from a negligible value, below which the quadrature then seeks no digits.
    floors = np.trapezoid(weights.at(ends[1:]).value, ends[1:]) * slight
    logarithm, bands = -math.log(max(slight, TINY)), []
    for orders in np.array_split(np.arange(count), -(-count // _BAND)):
        # With a mean outside these, each of the counts has less than the slight chance, by Chernoff's bounds.
        least = orders[0] - math.sqrt(2 * logarithm * orders[0])
        most = orders[-1] + logarithm + math.sqrt(logarithm * (logarithm + 2 * orders[-1]))
        first, last = np.searchsorted(rate * ends, [least, most])
        first = min(max(first - 1, 0), len(ends) - 2)
        bands.append(_shares_of_some(weights, rate, orders, ends[first : max(last + 1, first + 2)], floors))
    return Ball(*(np.concatenate(each, axis=1) for each in zip(*map(_parts, bands), strict=True)))


def _shares_of_some(weights: Weights, rate: float, counts: Offsets, ends: Floats, floors: Floats) -> Ball:
    """For some counts of jumps, over the panels between the ends."""
    orders = counts[:, None, None]

    def poisson(times: Floats) -> Ball:
        logs = special.xlogy(orders, rate * times), rate * times, special.gammaln(orders + 1)
        return Ball.near(np.exp(logs[0] - logs[1] - logs[2]), 2 + orders + 2 * (abs(logs[0]) + logs[1] + logs[2]))

    def integrand(owners: Offsets, times: Floats, _: Floats) -> tuple[Ball, float]:
        products = weights.at(times.ravel()).reshaped((-1, 1, *times.shape)) * poisson(times)
        return products.reshaped((-1, *times.shape)), 0.0

    floors = np.repeat(floors, len(counts))[:, None]
    found = integrals(integrand, np.zeros(len(ends) - 1, np.int64), ends[:-1], ends[1:], Ball(floors, floors))
    last = poisson(np.array([[weights.length]])).scaled(weights.end)
    rows = (np.concatenate([getattr(each, part).ravel() for each in (found, last)]) for part in ("value", "error"))
    return Ball(*(each.reshape(-1, len(counts)) for each in rows))


class _Panels:
    """Adaptive Clenshaw-Curtis quadrature with full matrices, for stiff chains and long tails.

    A panel's width is the stretch over a power of two, so the matrices at its nodes are squares of narrower ones.
    """

    method = SQUARING

    def __init__(self, chain: LeakingChain, weights: Weights, defect: float) -> None:
        self._size, self._weights = len(chain.leak), weights
        self._steps = ShortSteps(chain.rates.toarray(), chain.leak, chain.exits)
        shortest = 2.0 ** self._steps.exponent(min(weights.length, weights.scale)).item()
        self._first_level = max(0, math.ceil(math.log2(weights.length) - math.log2(shortest)))
        if self._first_level > _MOST_LEVELS:
            raise too_wide()
        kept = max(4, _KEPT_ENTRIES // (_NODES * self._size**2))
        self._at_nodes = lru_cache(kept)(self._matrices_at_nodes)
        self._negligible = defect / (1 + float(self._steps.rate[0]) * weights.length) / self._size / 4
        sums, end = self._integrated()
        floors = self._negligible * sums.value.sum(axis=2).max(axis=1)[:, None, None]
        own = np.max(sums.error / np.maximum(sums.value, TINY), where=sums.error > floors, initial=0)
        # A small relative change of the rates moves a probability by the jumps that it needs, and by its logarithm.
        jumps = self._size + min(-math.log(defect), float(self._steps.rate[0]) * weights.length)
        self.relative = float(own) + (jumps + 4) * ((self._first_level + TERMS) * ROUNDOFF + 2 * chain.rate_error)
        self._matrices = [sparse.csr_array(each) for each in (*sums.value, end)]
        self.work = float(sum(each.nnz for each in self._matrices))

    def of(self, starts: Any, coarseness: float = 1) -> list[Any]:
        return [starts @ each for each in self._matrices]

    def backward(self, values: list[Floats], coarseness: float = 1) -> Floats:
        return np.asarray(sum(matrix @ each for matrix, each in zip(self._matrices, values, strict=True)))

    def _integrated(self) -> tuple[Ball, Floats]:
        level, length = self._first_level, self._weights.length
        sums, reached = self._first_panel(length / 2.0**level), self._at_nodes(level)[-1]
        pending = [(each, 1) for each in range(1, level + 1)]  # Each panel's level and place, the earliest last.
        for done in range(_MOST_PANELS):
            if not pending:
                return sums, self._at_nodes(0)[-1, :-1, :-1] * self._weights.end
            progress.report(f"a timer over {self._size:,} states: panel {done + 1:,}")
            level, place = pending.pop()
            found, gaps = self._panel(level, place, reached[:-1, :-1])
            totals = sums.value + found.value
            floors = self._negligible / _MOST_PANELS * self._sizes[:, None, None]
            if (gaps > _TOLERANCE * totals + 4 * found.error + floors).any():
                pending += [(level + 1, 2 * place + 1), (level + 1, 2 * place)]
            else:
                sums += Ball(found.value, found.error + gaps)
                reached = _stochastic(reached @ self._at_nodes(level)[-1])
        raise UnsolvedError("the states change too often during a timer")

    def _first_panel(self, width: float) -> Ball:
        """By a few terms of the series, which takes care of a density that is infinite at 0."""
        rate = float(self._steps.rate[0])
        shares = _shares_of_jumps(self._weights._replace(length=width), rate, TERMS + 1, self._negligible)[:-1]
        times = np.geomspace(width, self._weights.length, 200)
        self._sizes = np.trapezoid(self._weights.at(times).value, times) + shares.value.sum(axis=1)
        starts, nothing = np.eye(self._size, self._size + 1), np.zeros((self._size, 0))
        parts = ([self._steps.series(starts, row, nothing)[0][:, :-1] for row in each] for each in _parts(shares))
        return Ball(*map(np.array, parts))

    def _panel(self, level: int, place: int, reached: Floats) -> tuple[Ball, Floats]:
        """The integrals with the errors of their weights, and an estimate of the rule's own error."""
        nodes, to_coefficients = chebyshev(_NODES)
        width = self._weights.length / 2.0**level
        times = (place + nodes) * width
        values, errors = _parts(self._weights.at(times))
        errors = errors + 2 * ROUNDOFF * times * abs(np.gradient(values, nodes, axis=1)) / width  # Times are rounded.
        rule = width * to_coefficients @ np.array([0 if k % 2 else 1 / (1 - k**2) for k in range(_NODES)])
        matrices = self._at_nodes(level)

        def summed(factors: Floats) -> Floats:
            return np.tensordot(factors, matrices, 1)[..., :-1, :-1]

        # A quick transient is in each of these matrices, but has died out of their product with what is reached.
        last_terms = reached @ summed(width * to_coefficients[:, -2:].T[:, None] * values)
        found = Ball(reached @ summed(rule * values), reached @ summed(rule * (errors + 8 * ROUNDOFF * values)))
        return found, abs(last_terms).sum(axis=0)

    def _matrices_at_nodes(self, level: int) -> Floats:
        """From the start of a panel to each node, with the leak as a last state."""
        if level < self._first_level:
            narrower = self._at_nodes(level + 1)
            return _stochastic(narrower @ narrower)
        chances, _ = self._steps.jump_counts(chebyshev(_NODES)[0] * self._weights.length / 2.0**level)
        starts = np.identity(self._size + 1)
        return np.asarray(self._steps.series(starts, chances[:, None], np.zeros((self._size, 0)))[0])


def _parts(ball: Ball) -> tuple[Floats, Floats]:
    return ball.value, ball.error


def _stochastic(matrices: Floats) -> Floats:
    """Rounding in an entry near 1 must not be doubled along with the time, and subnormal numbers are slow."""
    matrices /= matrices.sum(axis=-1, keepdims=True)
    matrices[matrices < TINY] = 0
    return matrices
