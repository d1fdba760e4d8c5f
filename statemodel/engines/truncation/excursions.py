"""A finite chain that stands for the whole: the core, and a random sample of the paths that leave it and come back.

Outside the core the chain is a forest, in which one state may stand at many nodes. A node's transitions to the
outside are sorted by the kind of their targets, and a few drawn from each kind share its total rate. A node of little
weight draws from all its transitions at once. Either way each rate is right on average.

Every tree has an independent twin, and the two share the rate of leaving the core. Shifting that rate from one twin
to the other shows how much a value owes to chance.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from statemodel import progress
from statemodel.arrays import Floats, Indices, Offsets, Words
from statemodel.engines.truncation.core import Core, Members, add_edges, sort_out, with_room
from statemodel.engines.truncation.kinds import Kinds, classify, importance
from statemodel.engines.truncation.stepping import (
    FAILED,
    WORK_PER_CALL,
    Steps,
    copy,
    drawn,
    outcomes_of,
    total,
    uniform,
)
from statemodel.jit import kernel
from statemodel.statespace.graph import Graph
from statemodel.statespace.hashing import cell_of

_SHIFTS = 16  # The pairs of trees fall into one group fewer, and each shift moves every group one way or the other.
_SHIFT = 0.5  # Of a tree's rate.
_DEVIATIONS = 5.3  # Student's t with 15 degrees of freedom exceeds this once in 10,000 times.
_LEAST_SAMPLES = 4000
_LIGHT = 0.25  # Of the grain. A node with a smaller urgency is light, and has at most one child.
_UNSORTED = 0.05  # The same for the ways out of a state of the core, which are then taken as of one kind.
_LIKELY = 0.02  # Of a node's rate. Only so likely outcomes of a light node are looked up in the core.
_MOST_DRAWS = 64  # For one kind, from one node.
# A path ends once Chernoff's bound, at so many over the horizon, puts its chance of being in time below e^-40.
_HASTE, _TOO_LATE = 20.0, 60.0


class _Nodes(NamedTuple):
    """Those of the core come first. The arrays have room for more."""

    words: Words
    kinds: Indices
    visits: Floats
    delays: Floats  # For Chernoff's bound.
    starts: Offsets


class _Edges(NamedTuple):
    targets: Indices
    rates: Floats
    twins: NDArray[
        np.int8
    ]  # Out of the core: the group of the pair of trees, negative for the second twin. Otherwise 0.


class Sample(NamedTuple):
    graph: Graph
    twins: NDArray[np.int8]
    grain: float  # The score of one draw: about the share of a value that it stands for.

    def shifted(self) -> Iterator[Graph]:
        """By the rows of a Hadamard matrix, in which any two groups move with and against each other equally often."""
        edges = np.flatnonzero(self.twins)
        twins = self.twins[edges]
        for row in range(_SHIFTS):
            signs = np.array([(-1) ** (row & group).bit_count() for group in range(_SHIFTS)])
            rates = self.graph.rates.copy()
            rates[edges] *= 1 + _SHIFT * signs[np.abs(twins)] * np.sign(twins)
            yield replace(self.graph, rates=rates)


def bias_and_error(changes: Floats, solving: Floats | float) -> tuple[Any, Any]:
    """From what the shifts change values by, a row for each, and the error of one solution.

    A path meets the same draw each time that it leaves a state of the core, which gives a small bias. That is of the
    second order in the shifts, and so it is their mean change. The first order shows in their spread.
    """
    bias = changes.mean(axis=0) / _SHIFT**2
    return bias, _DEVIATIONS * changes.std(axis=0) / _SHIFT + abs(bias) / 2 + 2 * solving / _SHIFT**2


def sampled(core: Core, most_nodes: int) -> Sample | None:
    """None if the paths do not come back within so many nodes."""
    size, members, capacity = core.size, core.members, core.stepper.successors.capacity
    grain = float(members.rest[:size].sum()) / max(size, min(_LEAST_SAMPLES, most_nodes // 20))
    nodes = _Nodes(members.words[:size], members.kinds[:size], members.visits[:size], np.zeros(size), np.zeros(1, int))
    edges = _Edges(np.empty(0, np.int32), np.empty(0), np.empty(0, np.int8))
    done, found, latest = 0, size, np.full(size, -1)
    most_children = 2 * _SHIFTS * capacity
    while done < found:
        progress.report(f"sampling the paths beyond {size:,} states: {found - size:,} steps")
        if found > most_nodes:
            return None
        room, used = found + most_children + max(size, WORK_PER_CALL // capacity), int(nodes.starts[done])
        nodes = _Nodes(*(with_room(each, min(found + 1, len(each)), room + 1) for each in nodes))
        edges = _Edges(*(with_room(each, used, used + 2 * (room - found) + capacity) for each in edges))
        arguments = core.steps, members, core.kinds, nodes, edges, latest
        done, found = _sample(*arguments, size, done, found, most_children, grain, core.leak)
        core.stepper.check()
    used = int(nodes.starts[found])
    graph = core.graph_of(nodes.words[:found], nodes.starts[: found + 1], edges.targets[:used], edges.rates[:used])
    return Sample(graph, edges.twins[:used], grain)


@kernel
def _sample(
    steps: Steps,
    members: Members,
    kinds: Kinds,
    nodes: _Nodes,
    edges: _Edges,
    latest: Offsets,
    size: int,
    done: int,
    found: int,
    most_children: int,
    grain: float,
    leak: float,
) -> tuple[int, int]:
    """Give nodes their transitions while there is room. Returns how many have them, and how many there are."""
    _, targets, rates = steps
    numbers, cells = np.empty(len(rates), np.int32), np.empty(len(rates), np.int32)
    for node in range(done, done + 1 + WORK_PER_CALL // len(rates)):
        edge = nodes.starts[node]
        is_full = found + most_children >= len(nodes.visits) or edge + most_children + len(rates) > len(edges.rates)
        if node == found or is_full:
            return node, found
        count = outcomes_of(steps, nodes.words[node]) if nodes.delays[node] < _TOO_LATE else 0
        if count == FAILED:
            return node, found
        exit_rate, urgency = total(rates, count), importance(kinds, nodes.kinds[node])[1]
        if count and node >= size and nodes.visits[node] * urgency < _LIGHT * grain:
            count = _thin(steps, members, count, exit_rate, uniform(-node))
        outside = sort_out(steps, members, count, numbers)
        first, inside = edge, slice(outside, count)
        edge = add_edges(numbers[inside], rates[inside], edge, edges.targets, edges.rates, latest)
        edges.twins[first:edge] = 0
        if outside:
            time, score, first_child = nodes.visits[node] / (exit_rate + leak), 0.0, found
            is_unsorted = node < size and time * total(rates, outside) * urgency < _UNSORTED * grain
            if is_unsorted:
                cells[:outside] = nodes.kinds[node]
            else:
                classify(kinds, nodes.words[node], targets, outside, cells)
            for outcome in range(outside if node < size else 0):
                score += time * rates[outcome] * importance(kinds, cells[outcome])[0]
            trees = 2 * min(1 + int(min(score / grain, 1e9)) // 8, _SHIFTS - 1) if node < size else 1
            for tree in range(trees):
                before = found
                found = _branch(steps, kinds, nodes, edges, cells[:outside], time, grain, trees, found, edge)
                twin = (1 + (node + tree // 2) % (_SHIFTS - 1)) * (1 - 2 * (tree % 2))
                edges.twins[edge : edge + found - before] = twin if node < size else 0
                edge += found - before
            if is_unsorted:  # A child that is nearer to a target must not pass for a light one.
                children = slice(first_child, found)
                classify(kinds, nodes.words[node], nodes.words[children], found - first_child, nodes.kinds[children])
            nodes.delays[first_child:found] = nodes.delays[node] + math.log1p(_HASTE * leak / exit_rate)
        nodes.starts[node + 1] = edge
    return node + 1, found


@kernel
def _thin(steps: Steps, members: Members, count: int, exit_rate: float, share: float) -> int:
    """Keep only the outcome that is drawn; but if that is a likely way into the core, all such. Returns how many."""
    _, targets, rates = steps
    words, chosen, kept, flow = members.words.ravel(), drawn(rates, count, share), 0, 0.0
    is_home = rates[chosen] > _LIKELY * exit_rate and members.table[cell_of(words, members.table, targets[chosen])] > 0
    for outcome in range(count) if is_home else range(chosen, chosen + 1):
        if outcome != chosen and rates[outcome] <= _LIKELY * exit_rate:
            continue
        if outcome == chosen or members.table[cell_of(words, members.table, targets[outcome])]:
            copy(targets[outcome], targets[kept])
            rates[kept], flow, kept = rates[outcome], flow + rates[outcome], kept + 1
    for outcome in range(kept):
        rates[outcome] *= exit_rate / flow
    return kept


@kernel
def _branch(
    steps: Steps,
    kinds: Kinds,
    nodes: _Nodes,
    edges: _Edges,
    cells: Indices,
    time: float,
    grain: float,
    trees: int,
    found: int,
    edge: int,
) -> int:
    """Draw children from each kind, at even distances along its rates. Returns the new number of nodes."""
    _, targets, rates = steps
    is_done = np.zeros(len(cells), np.bool_)
    for first in range(len(cells)):
        if is_done[first]:
            continue
        cell, flow, last = cells[first], 0.0, first
        for outcome in range(first, len(cells)):
            if cells[outcome] == cell:
                flow, last, is_done[outcome] = flow + rates[outcome], outcome, True
        draws = max(1, int(min(time * flow / trees * importance(kinds, cell)[0] / grain, _MOST_DRAWS)))
        reached, taken = uniform(found), 0
        for outcome in range(first, last + 1):
            if cells[outcome] == cell:
                reached += rates[outcome] / flow * draws
                hits = (draws if outcome == last else min(int(reached), draws)) - taken
                if hits > 0:
                    rate = flow * hits / draws / trees
                    copy(targets[outcome], nodes.words[found])
                    nodes.kinds[found], nodes.visits[found] = cell, time * rate
                    edges.targets[edge], edges.rates[edge] = found, rate
                    found, edge, taken = found + 1, edge + 1, taken + hits
    return found
