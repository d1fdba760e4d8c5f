"""GTH elimination in sparse form: linear time on ladders and trees, and within reach on two-dimensional grids."""

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.gth import Elimination
from statemodel.numerics.methods import SPARSE_GTH
from statemodel.numerics.ordering import Pattern, nested_dissection, plan

_MOST_ENTRIES = 120_000_000  # 20 bytes each.
_OPERATIONS_PER_CALL = 200_000_000


class SparseElimination(Elimination):
    method = SPARSE_GTH

    def __init__(self, chain: Chain, most_operations: float, dissect: bool) -> None:
        super().__init__(chain)
        outgoing, size = chain.reversed(), chain.size
        pattern: Pattern = (chain.starts, chain.sources, outgoing.starts, outgoing.sources)
        best = plan(pattern, np.arange(size - 1, -1, -1, dtype=np.int32), _MOST_ENTRIES, most_operations)
        if dissect and (best is None or best.operations > 500 * size):
            progress.report("sparse-gth: ordering the states")
            limit = best.operations if best else most_operations
            if (order := nested_dissection(pattern, limit)) is not None:
                best = plan(pattern, order, _MOST_ENTRIES, limit) or best
        if best is None:
            raise UnsolvedError("sparse-gth would need too much time or memory")
        self._order, entries = best.order, int(best.starts[-1])
        later = _fill_pattern(*pattern, best.order, best.steps, best.parents, best.starts)
        self._factors = (best.starts, later, np.empty(entries), np.empty(entries), np.empty(size))
        rows = (outgoing.rates, chain.leak[best.order], best.order, best.steps, best.parents)
        scratch = (best.starts[:-1].copy(), np.zeros(size), np.empty(size, np.int32), np.empty(size, np.int32))
        arguments, step = (*pattern, *rows, *self._factors, *scratch), 0
        while step < size:
            progress.report(f"sparse-gth: {size - step:,} states left")
            step = _eliminate(*arguments, step)

    def substitute(self, source: Floats) -> Floats:
        return _substitute(*self._factors, self._order, source)


@kernel
def _fill_pattern(
    in_starts: Offsets,
    sources: Indices,
    out_starts: Offsets,
    targets: Indices,
    order: Indices,
    steps: Indices,
    parents: Indices,
    starts: Offsets,
) -> Indices:
    """For each step, the later steps that it is joined to when its turn comes."""
    later, ends, marks = np.empty(starts[-1], np.int32), starts[:-1].copy(), np.empty(len(order), np.int32)
    for k in range(len(order)):
        marks[k] = k
        for edge_starts, neighbours in ((in_starts, sources), (out_starts, targets)):
            for edge in range(edge_starts[order[k]], edge_starts[order[k] + 1]):
                j = steps[neighbours[edge]]
                while j < k and marks[j] != k:
                    marks[j], later[ends[j]] = k, k
                    ends[j] += 1
                    j = parents[j]
    return later


@kernel
def _eliminate(
    in_starts: Offsets,
    sources: Indices,
    out_starts: Offsets,
    targets: Indices,
    rates: Floats,
    leak: Floats,
    order: Indices,
    steps: Indices,
    parents: Indices,
    starts: Offsets,
    later: Indices,
    onward: Floats,
    inward: Floats,
    pivots: Floats,
    ends: Offsets,
    row: Floats,
    marks: Indices,
    stack: Indices,
    k: int,
) -> int:
    """Route each row through the states eliminated before it, from step `k` on; returns the next step.

    `onward` and `leak` become the probabilities of where a state goes next, and `inward` the rates into it.
    """
    size, operations = len(order), 0
    while k < size and operations < _OPERATIONS_PER_CALL:
        marks[k], top = k, size
        for edge in range(out_starts[order[k]], out_starts[order[k] + 1]):
            row[steps[targets[edge]]] = rates[edge]
        for edge_starts, neighbours in ((in_starts, sources), (out_starts, targets)):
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
def _substitute(
    starts: Offsets, later: Indices, onward: Floats, inward: Floats, pivots: Floats, order: Indices, source: Floats
) -> Floats:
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
