"""The embedded chain of a queue (M/G/1 type): a period may rise through any number of places, but falls by at most one.

Its matrix is never built. The places are eliminated from the bottom, as in Ramaswami's recursion, and the periods that
are under way are carried along by their number of jumps. As in GTH elimination, nothing is subtracted.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import RangeError
from statemodel.numerics.embedded import EliminatedChain, Known, PeriodAccuracy, Step, Visits
from statemodel.numerics.methods import SPARSE_GTH

# Where a period ends: a place lower, in the same place, a place higher, or nowhere. Or it goes on a place higher.
DOWN, SAME, UP, LOST, ONWARD = range(5)

_TERMS_PER_CALL = 100_000_000  # Ctrl-C is noticed only between calls of a kernel.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 32, 8192  # Terms. BLAS does not pay for fewer, and would start threads for more.
_LARGEST = 1e295  # A count that can still be summed.


class Queue(NamedTuple):
    """A period takes two stays in a place: its time there, and how often its timer ends there."""

    moves: Floats  # For each unit of a stay: by place, stay and direction.
    untimed: Floats  # The length of a period in each place where no timer runs, or else 0.
    jumps: Floats  # By place: the chances that a jump of the uniformised chain stays there, and that it rises.
    shares: Floats  # By stay, and number of jumps so far.
    errors: Floats  # Of the shares, relative.


# The errors of all terms. Then the edges of blocks of the later terms, and the largest error in each.
_Blocks = tuple[Floats, Offsets, Floats]


class SkipFreeChain(EliminatedChain):
    def __init__(self, queue: Queue, step: Step, accuracy: PeriodAccuracy, known: Known) -> None:
        super().__init__(step, accuracy, known)
        self._queue, terms = queue, queue.shares.shape[1]
        edges = [min(terms, _SHORTEST_BLOCK)]
        while edges[-1] < terms:
            edges.append(min(terms, 4 * edges[-1], edges[-1] + _LONGEST_BLOCK))
        largest = [queue.errors[:, first:end].max() for first, end in pairwise(edges)]
        self._blocks = queue.errors, np.array(edges), np.array(largest, np.float64)

    def cycles(self, classes: Indices, source: Floats) -> Visits:
        """These are wanted only up to a factor, and the places' errors bound how far any two of them drift apart."""
        found = super().cycles(classes, source)
        return found._replace(relative=(found.relative + self.accuracy.relative) / 2)

    def _solved(self, members: Mask, source: Floats, leak: float) -> Visits:
        size, terms = len(members), self._queue.shares.shape[1]
        floor, stride = self.accuracy.defect / size / terms, _TERMS_PER_CALL // terms
        front = _Front(np.zeros((3, size + terms + 1)), np.zeros(3, np.int64), np.zeros((3, 5)))
        front.flows[_RETURNING, LOST] = 1
        factors, error = np.empty((size, 2, 2)), 0.0
        for first in range(0, size, stride):
            progress.report(f"sparse-gth: {size - first:,} states left")
            places = first, min(first + stride, size)
            error += _eliminate(self._queue, self._blocks, members, source, leak, floor, front, factors, places)
        values = _substitute(factors)
        if not values.max() < _LARGEST:
            raise RangeError
        # Each place adds the errors of the flows that cross it in both directions.
        return Visits(values * members, error + 8 * size * ROUNDOFF, 0.0, SPARSE_GTH)


# What comes to a place: from the source; for each period that ended in it and led down; and for each that begins in it.
_FROM_SOURCE, _RETURNING, _BEGUN = range(3)


class _Front(NamedTuple):
    """All that the eliminated places send to the next one."""

    phases: Floats  # By origin and number of jumps. Rising moves a window along the rows, which saves a shift.
    lengths: Offsets  # Beyond which the rows are 0.
    flows: Floats  # By origin and direction. Only `SAME` and `LOST` are not 0.


@kernel
def _eliminate(
    queue: Queue,
    blocks: _Blocks,
    members: Mask,
    source: Floats,
    leak: float,
    floor: float,
    front: _Front,
    factors: Floats,
    places: tuple[int, int],
) -> float:
    """Returns the sum of the places' relative errors.

    `factors` gets the periods that lead down from a place, and those that begin in it: from the source, and for each
    one that comes down to it.
    """
    size, terms, total = len(members), queue.shares.shape[1], 0.0
    flows, stays, lengths = np.zeros((3, 5)), np.zeros(2), np.zeros(3, np.int64)
    for place in range(*places):
        first, staying, rising = size - place, queue.jumps[place, 0], queue.jumps[place, 1]
        for origin in range(3):
            lengths[origin] = front.lengths[origin]
            for way in range(5):
                flows[origin, way] = front.flows[origin, way]
        flows[_FROM_SOURCE, SAME] += source[place] * members[place]
        flows[_BEGUN, LOST], error = leak if members[place] else 1.0, 0.0
        front.phases[_BEGUN, first] = lengths[_BEGUN] = members[place] and not queue.untimed[place]
        for origin in range(3):
            phases = front.phases[origin, first : first + terms]
            lengths[origin] = _linger(phases, lengths[origin], staying, floor)
            error = max(error, _weigh(phases[: lengths[origin]], queue.shares, blocks, stays))
            if origin == _BEGUN and members[place]:
                stays[0] += queue.untimed[place]
            for way in range(5):
                flows[origin, way] += stays[0] * queue.moves[place, 0, way] + stays[1] * queue.moves[place, 1, way]
        total += error

        given, back, own = flows[_FROM_SOURCE], flows[_RETURNING], flows[_BEGUN]
        back_gone, own_gone = back[UP] + back[LOST] + back[ONWARD], own[UP] + own[LOST] + own[ONWARD]
        back_pivot = back[SAME] + back_gone
        pivot = own_gone + own[DOWN] * back_gone / back_pivot
        begun, begun_again = (given[SAME] + given[DOWN] * back[SAME] / back_pivot) / pivot, 1 / pivot
        down, down_again = (given[DOWN] + begun * own[DOWN]) / back_pivot, begun_again * own[DOWN] / back_pivot
        factors[place, 0, 0], factors[place, 0, 1] = down, down_again
        factors[place, 1, 0], factors[place, 1, 1] = begun, begun_again
        front.flows[_FROM_SOURCE, SAME] = given[UP] + down * back[UP] + begun * own[UP]
        front.flows[_RETURNING, SAME] = down_again * back[UP] + begun_again * own[UP]
        front.flows[_RETURNING, LOST] = down_again * back[LOST] + begun_again * own[LOST]

        window = slice(first, first + lengths.max())
        fed, returning, fresh = front.phases[0, window], front.phases[1, window], front.phases[2, window]
        for term in range(len(fed)):
            one = rising * (fed[term] + down * returning[term])
            other = rising * down_again * returning[term]
            fed[term], returning[term] = one if one > floor else 0.0, other if other > floor else 0.0
        for term in range(lengths[_BEGUN]):
            fed[term] += rising * begun * fresh[term]
            returning[term] += rising * begun_again * fresh[term]
            fresh[term] = 0
        for origin in range(2):
            length = min(len(fed), terms - 1)
            while length and not front.phases[origin, first + length - 1]:
                length -= 1
            front.lengths[origin] = length + (length > 0)
    return total


@kernel
def _linger(phases: Floats, length: int, staying: float, floor: float) -> int:
    """Adds the jumps that stay in the place. Returns the new length."""
    if not (staying and length):
        return length
    value = 0.0
    for term in range(len(phases)):
        value = phases[term] + staying * value
        if value <= floor:
            if term >= length:
                return term
            value = 0.0
        phases[term] = value
    return len(phases)


@kernel
def _weigh(phases: Floats, shares: Floats, blocks: _Blocks, stays: Floats) -> float:
    """Sets the two stays, and returns the sum of their relative errors."""
    (errors, edges, largest), relative = blocks, 0.0
    for stay in range(2):
        total, error, block = 0.0, 0.0, 0
        for term in range(min(edges[0], len(phases))):
            part = phases[term] * shares[stay, term]
            total, error = total + part, error + part * errors[stay, term]
        while edges[block] < len(phases):
            first, end = edges[block], min(edges[block + 1], len(phases))
            part = np.dot(phases[first:end], shares[stay][first:end])
            total, error, block = total + part, error + part * largest[block], block + 1
        stays[stay], relative = total, relative + (error / total if total else 0.0)
    return relative


@kernel
def _substitute(factors: Floats) -> Floats:
    values, down = np.empty(len(factors)), 0.0
    for place in range(len(factors) - 1, -1, -1):
        values[place] = factors[place, 1, 0] + down * factors[place, 1, 1]
        down = factors[place, 0, 0] + down * factors[place, 0, 1]
    return values
