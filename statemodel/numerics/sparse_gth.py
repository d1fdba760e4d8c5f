"""GTH elimination in sparse form: linear time on ladders and trees, and within reach on two-dimensional grids."""

from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.gth import Elimination
from statemodel.numerics.methods import SPARSE_GTH

_MOST_ENTRIES = 120_000_000  # 20 bytes each.
_OPERATIONS_PER_CALL, _STATES_PER_CALL = 200_000_000, 2_000_000  # Ctrl-C is noticed only between calls of a kernel.
_WORTH_DISSECTING = 500  # Operations for each state. Fewer take less time than a better order takes to find.
_LEAF = 24  # A piece of so few states is not split.

# The starts and the neighbours, of the incoming and of the outgoing edges. An order counts edges in both directions.
Pattern = tuple[tuple[Offsets, Indices], tuple[Offsets, Indices]]


class Order(NamedTuple):
    """In which the states are eliminated."""

    states: Indices  # The one that goes at each step.
    steps: Indices  # The inverse of that.
    parents: Indices  # The elimination tree, by step.
    starts: Offsets  # Of each step's entries in the factors.
    operations: float


class Factors(NamedTuple):
    """By step. The entries of each are those of the later steps that it is joined to when its turn comes."""

    starts: Offsets
    later: Indices
    onward: Floats  # The probabilities of where the state goes next.
    inward: Floats  # The rates into it.
    pivots: Floats


class SparseElimination(Elimination):
    method = SPARSE_GTH

    def __init__(self, chain: Chain, most_operations: float, dissect: bool) -> None:
        super().__init__(chain)
        outgoing, size = chain.reversed(), chain.size
        pattern = (chain.starts, chain.sources), (outgoing.starts, outgoing.sources)
        best = _affordable(pattern, np.arange(size - 1, -1, -1, dtype=np.int32), most_operations)
        if dissect and (best is None or best.operations > _WORTH_DISSECTING * size):
            progress.report("sparse-gth: ordering the states")
            limit = best.operations if best else most_operations
            if (order := _nested_dissection(pattern, limit)) is not None:
                best = _affordable(pattern, order, limit) or best
        if best is None:
            raise UnsolvedError("sparse-gth would need too much time or memory")
        self._states, entries = best.states, int(best.starts[-1])
        later = _fill_pattern(pattern, best)
        self._factors = Factors(best.starts, later, np.empty(entries), np.empty(entries), np.empty(size))
        scratch = best.starts[:-1].copy(), np.zeros(size), np.empty(size, np.int32), np.empty(size, np.int32)
        leak, step = chain.leak[best.states], 0
        while step < size:
            progress.report(f"sparse-gth: {size - step:,} states left")
            step = _eliminate(pattern, outgoing.rates, leak, best, self._factors, scratch, step)

    def substitute(self, source: Floats) -> Floats:
        return _substitute(self._factors, self._states, source)


@kernel
def _fill_pattern(pattern: Pattern, chosen: Order) -> Indices:
    order, steps, parents, starts, _ = chosen
    later, ends, marks = np.empty(starts[-1], np.int32), starts[:-1].copy(), np.empty(len(order), np.int32)
    for k in range(len(order)):
        marks[k] = k
        for edge_starts, neighbours in pattern:
            for edge in range(edge_starts[order[k]], edge_starts[order[k] + 1]):
                j = steps[neighbours[edge]]
                while j < k and marks[j] != k:
                    marks[j], later[ends[j]] = k, k
                    ends[j] += 1
                    j = parents[j]
    return later


@kernel
def _eliminate(
    pattern: Pattern,
    rates: Floats,
    leak: Floats,
    chosen: Order,
    factors: Factors,
    scratch: tuple[Offsets, Floats, Indices, Indices],
    k: int,
) -> int:
    """Route each row through the states eliminated before it, from step `k` on; returns the next step.

    `rates` are those of the outgoing edges. `leak` becomes the probability that a state leaks next.
    """
    out_starts, targets = pattern[1]
    order, steps, parents, _, _ = chosen
    starts, later, onward, inward, pivots = factors
    ends, row, marks, stack = scratch
    size, operations = len(order), 0
    while k < size and operations < _OPERATIONS_PER_CALL:
        marks[k], top = k, size
        for edge in range(out_starts[order[k]], out_starts[order[k] + 1]):
            row[steps[targets[edge]]] = rates[edge]
        for edge_starts, neighbours in pattern:
            for edge in range(edge_starts[order[k]], edge_starts[order[k] + 1]):
                j, climbed = steps[neighbours[edge]], 0
                while j < k and marks[j] != k:
                    marks[j], stack[climbed] = k, j
                    j, climbed = parents[j], climbed + 1
                for back in range(climbed - 1, -1, -1):
                    top -= 1
                    stack[top] = stack[back]
        for at in range(top, size):
            j = stack[at]
            rate, row[j] = row[j], 0.0
            inward[ends[j]] = rate
            ends[j] += 1
            if rate:
                leak[k] += rate * leak[j]
                for entry in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                    row[np.uint32(later[entry])] += rate * onward[entry]
                operations += starts[j + 1] - starts[j]
        row[k], pivot = 0.0, leak[k]
        for entry in range(starts[k], starts[k + 1]):
            pivot += row[later[entry]]
        for entry in range(starts[k], starts[k + 1]):
            onward[entry], row[later[entry]] = row[later[entry]] / pivot, 0.0
        pivots[k], leak[k] = pivot, leak[k] / pivot
        k += 1
    return k


@kernel
def _substitute(factors: Factors, order: Indices, source: Floats) -> Floats:
    starts, later, onward, inward, pivots = factors
    size = len(order)
    values, result = np.empty(size), np.empty(size)
    for k in range(size):
        values[k] = source[order[k]]
    for k in range(size):
        for entry in range(starts[k], starts[k + 1]):
            values[later[entry]] += values[k] * onward[entry]
    for k in range(size - 1, -1, -1):
        total = values[k]
        for entry in range(starts[k], starts[k + 1]):
            total += values[later[entry]] * inward[entry]
        result[order[k]] = values[k] = total / pivots[k]
    return result


def _affordable(pattern: Pattern, order: Indices, most_operations: float) -> Order | None:
    steps = np.empty_like(order)
    steps[order] = np.arange(len(order), dtype=np.int32)
    parents, starts = np.empty(len(order), np.int32), np.zeros(len(order) + 1, np.int64)
    operations = _count_fill(pattern, order, steps, parents, starts, most_operations)
    return None if operations < 0 else Order(order, steps, parents, np.cumsum(starts, out=starts), operations)


@kernel
def _count_fill(
    pattern: Pattern, order: Indices, steps: Indices, parents: Indices, counts: Offsets, most_operations: float
) -> float:
    """Row k of the factors is what its neighbours reach by climbing the elimination tree. Gives -1 past the limits."""
    marks = np.empty(len(order), np.int32)
    entries, operations = 0, 0.0
    for k in range(len(order)):
        parents[k], marks[k] = -1, k
        for starts, neighbours in pattern:
            for edge in range(starts[order[k]], starts[order[k] + 1]):
                j = steps[neighbours[edge]]
                while j < k and marks[j] != k:
                    marks[j] = k
                    counts[j + 1] += 1
                    entries += 1
                    operations += 2 * counts[j + 1]
                    if parents[j] < 0:
                        parents[j] = k
                    j = parents[j]
        if entries > _MOST_ENTRIES or operations > most_operations:
            return -1.0
    return operations


def _nested_dissection(pattern: Pattern, most_operations: float) -> Indices | None:
    """George's ordering: a middle level of a breadth-first search splits each piece, and is eliminated after it.

    Gives None as soon as a separator is too large to eliminate within the limit.
    """
    degrees = np.diff(pattern[0][0]) + np.diff(pattern[1][0])
    # A hub, such as the state that every repair leads to, would put all the others on two levels.
    is_hub = degrees > 20 + 10 * degrees.mean()
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    count = len(order) - int(is_hub.sum())
    piece = np.where(is_hub, -1, 0).astype(np.int32)  # The first step of the piece that each state is in.
    levels, queue = np.empty(len(order), np.int32), np.empty(len(order), np.int32)
    pending = np.empty((len(order) + 1, 2), np.int64)
    pending[0], waiting = (0, count), 1
    while waiting > 0:
        waiting = _dissect(pattern, order, piece, levels, queue, pending, waiting, (1.5 * most_operations) ** (1 / 3))
    return order if waiting == 0 else None


@kernel
def _levels(pattern: Pattern, piece: Indices, levels: Indices, queue: Indices, first: int) -> int:
    """Search from `queue[first]` within its piece; returns where the queue ends."""
    label, head, end = piece[queue[first]], first, first + 1
    levels[queue[first]] = 0
    while head < end:
        state = queue[head]
        head += 1
        for starts, neighbours in pattern:
            for edge in range(starts[state], starts[state + 1]):
                other = neighbours[edge]
                if piece[other] == label and levels[other] < 0:
                    levels[other] = levels[state] + 1
                    queue[end] = other
                    end += 1
    return end


@kernel
def _dissect(
    pattern: Pattern,
    order: Indices,
    piece: Indices,
    levels: Indices,
    queue: Indices,
    pending: Offsets,
    waiting: int,
    widest: float,
) -> int:
    work = 0
    while waiting and work < _STATES_PER_CALL:
        waiting -= 1
        first, last = pending[waiting, 0], pending[waiting, 1]
        if last - first <= _LEAF:
            continue
        work += last - first
        for k in range(first, last):
            levels[order[k]] = -1
        end, parts = first, 0
        for k in range(first, last):
            if levels[order[k]] < 0:
                queue[end] = order[k]
                pending[waiting + parts, 0] = end
                end = _levels(pattern, piece, levels, queue, end)
                pending[waiting + parts, 1] = end
                parts += 1
        if parts > 1:
            for part in range(waiting, waiting + parts):
                for k in range(pending[part, 0], pending[part, 1]):
                    order[k], piece[queue[k]] = queue[k], pending[part, 0]
            waiting += parts
            continue
        # Search again from the far end, which gives more and narrower levels.
        for k in range(first, last):
            levels[order[k]] = -1
        queue[first] = queue[last - 1]
        _levels(pattern, piece, levels, queue, first)
        middle = max(1, min(levels[queue[(first + last) // 2]], levels[queue[last - 1]] - 1))
        kept, separated = first, last
        for k in range(first, last):
            if levels[queue[k]] == middle:
                separated -= 1
                order[separated], piece[queue[k]] = queue[k], -1
            else:
                order[kept] = queue[k]
                kept += 1
        if last - separated > widest:
            return -1
        pending[waiting, 0], pending[waiting, 1] = first, kept
        waiting += 1
    return waiting
