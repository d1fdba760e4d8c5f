"""Elimination orders for sparse chains, and what each would cost. Edges count in both directions here."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Indices, Offsets
from statemodel.jit import kernel

_LEAF = 24

Pattern = tuple[Offsets, Indices, Offsets, Indices]  # Starts and neighbours, of the incoming and the outgoing edges.


class Plan(NamedTuple):
    order: Indices  # The state that is eliminated at each step.
    steps: Indices  # Its inverse.
    parents: Indices  # The elimination tree, by step.
    starts: Offsets  # Of each step's entries in the factors.
    operations: float


def plan(pattern: Pattern, order: Indices, most_entries: int, most_operations: float) -> Plan | None:
    steps = np.empty_like(order)
    steps[order] = np.arange(len(order), dtype=np.int32)
    parents, starts = np.empty(len(order), np.int32), np.zeros(len(order) + 1, np.int64)
    operations = _count_fill(*pattern, order, steps, parents, starts, most_entries, most_operations)
    return None if operations < 0 else Plan(order, steps, parents, np.cumsum(starts, out=starts), operations)


@kernel
def _count_fill(
    in_starts: Offsets,
    sources: Indices,
    out_starts: Offsets,
    targets: Indices,
    order: Indices,
    steps: Indices,
    parents: Indices,
    counts: Offsets,
    most_entries: int,
    most_operations: float,
) -> float:
    """Row k of the factors is what its neighbours reach by climbing the elimination tree. Gives -1 past the limits."""
    marks = np.empty(len(order), np.int32)
    entries, operations = 0, 0.0
    for k in range(len(order)):
        parents[k], marks[k] = -1, k
        for starts, neighbours in ((in_starts, sources), (out_starts, targets)):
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
        if entries > most_entries or operations > most_operations:
            return -1.0
    return operations


def nested_dissection(pattern: Pattern, most_operations: float) -> Indices | None:
    """George's ordering: a middle level of a breadth-first search splits each piece, and is eliminated after it.

    Gives None as soon as a separator is too large to eliminate within the limit.
    """
    in_starts, _, out_starts, _ = pattern
    degrees = np.diff(in_starts) + np.diff(out_starts)
    # A hub, such as the state that every repair leads to, would put all the others on two levels.
    is_hub = degrees > 20 + 10 * degrees.mean()
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    count = len(order) - int(is_hub.sum())
    piece = np.where(is_hub, -1, 0).astype(np.int32)  # The first step of the piece that each state is in.
    levels, queue = np.empty(len(order), np.int32), np.empty(len(order), np.int32)
    pending = np.empty((len(order) + 1, 2), np.int64)
    pending[0], waiting = (0, count), 1
    while waiting > 0:
        waiting = _dissect(*pattern, order, piece, levels, queue, pending, waiting, (1.5 * most_operations) ** (1 / 3))
    return order if waiting == 0 else None


@kernel
def _levels(
    in_starts: Offsets,
    sources: Indices,
    out_starts: Offsets,
    targets: Indices,
    piece: Indices,
    levels: Indices,
    queue: Indices,
    first: int,
) -> int:
    """Search from `queue[first]` within its piece; returns where the queue ends."""
    label, head, end = piece[queue[first]], first, first + 1
    levels[queue[first]] = 0
    while head < end:
        state = queue[head]
        head += 1
        for starts, neighbours in ((in_starts, sources), (out_starts, targets)):
            for edge in range(starts[state], starts[state + 1]):
                other = neighbours[edge]
                if piece[other] == label and levels[other] < 0:
                    levels[other] = levels[state] + 1
                    queue[end] = other
                    end += 1
    return end


@kernel
def _dissect(
    in_starts: Offsets,
    sources: Indices,
    out_starts: Offsets,
    targets: Indices,
    order: Indices,
    piece: Indices,
    levels: Indices,
    queue: Indices,
    pending: Offsets,
    waiting: int,
    widest: float,
) -> int:
    work = 0
    while waiting and work < 2_000_000:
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
                end = _levels(in_starts, sources, out_starts, targets, piece, levels, queue, end)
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
        _levels(in_starts, sources, out_starts, targets, piece, levels, queue, first)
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
