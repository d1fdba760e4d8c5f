"""A Markov chain's rates, and the parts of it that the solvers work on. Only off-diagonal rates are ever stored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, rows_of
from statemodel.jit import kernel_if

# Up to this many states, dense NumPy methods finish sooner than numba loads.
SMALL = 600
_QUICK_PASSES = 8  # More would cost as much as Tarjan's search, which they are to spare.

ChainArrays = tuple[Offsets, Indices, Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Transitions:
    """Rates by source: state `i` leads to `targets[starts[i]:starts[i + 1]]`."""

    starts: Offsets
    targets: Indices
    rates: Floats
    rate_error: float = ROUNDOFF  # Relative.
    is_rooted: bool = True  # Whether every state can be reached from state 0.

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def reachable(self, seeds: Mask, allowed: Mask) -> Mask:
        return _reached(self.starts, self.targets, seeds, allowed)

    def rates_out_of(self, inside: Mask) -> Floats:
        """Each state's total rate across the border of a set; 0 for the states outside it."""
        return kernel_if(self.size > SMALL, _rates_out_of)(self.starts, self.targets, self.rates, inside)

    def within(self, members: Indices, cut: int = -1) -> "Chain":
        """The chain on some states, in rising order. What leaves them leaks, and so does what enters state `cut`."""
        build = kernel_if(self.size > SMALL, _incoming)
        starts, sources, rates, leak, exits = build(self.starts, self.targets, self.rates, members, cut)
        degree = len(self.targets) // self.size + 1
        return Chain(starts, sources, rates, leak, exits, self.rate_error + min(degree, 4) * ROUNDOFF)

    def whole(self, cut: int = -1) -> "Chain":
        return self.within(np.arange(self.size, dtype=np.int32), cut)


@dataclass(frozen=True, eq=False)
class Chain:
    """Rates by target: state `i` is entered from `sources[starts[i]:starts[i + 1]]`, which rise."""

    starts: Offsets
    sources: Indices
    rates: Floats
    leak: Floats  # The rate at which each state leaves the chain for good.
    exits: Floats  # Each state's total rate, the leak included.
    rate_error: float

    @property
    def size(self) -> int:
        return len(self.leak)

    @property
    def arrays(self) -> ChainArrays:
        """As a kernel takes the chain."""
        return self.starts, self.sources, self.rates, self.leak, self.exits

    @cached_property
    def depth(self) -> int:
        """The most jumps that the breadth-first order needed to reach a state."""
        return int(kernel_if(self.size > SMALL, _depth)(self.starts, self.sources))

    def dense(self) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.sources, rows_of(self.starts)] = self.rates
        return matrix

    def leaking(self, rate: float | Floats) -> "Chain":
        return replace(self, leak=self.leak + rate, exits=self.exits + rate)

    def ancestors(self, seeds: Mask) -> Mask:
        return _reached(self.starts, self.sources, seeds, np.ones(self.size, np.bool_))

    def draining(self) -> Mask:
        """The states from which the leak can be reached."""
        return self.ancestors(self.leak > 0)

    def reversed(self) -> "Chain":
        """The same arrays by source: `sources` then holds targets."""
        return Transitions(self.starts, self.sources, self.rates).whole()


def unit_vector(size: int, state: int = 0) -> Floats:
    vector = np.zeros(size)
    vector[state] = 1
    return vector


def members_of(mask: Mask) -> Indices:
    return np.flatnonzero(mask).astype(np.int32)


def _reached(starts: Offsets, neighbours: Indices, seeds: Mask, allowed: Mask) -> Mask:
    return kernel_if(len(seeds) > SMALL, _flood)(starts, neighbours, seeds & allowed, allowed)


def _flood(starts: Offsets, neighbours: Indices, reached: Mask, allowed: Mask) -> Mask:
    queue, count, head = np.empty(len(reached), np.int32), 0, 0
    for state in range(len(reached)):
        if reached[state]:
            queue[count] = state
            count += 1
    while head < count < len(reached):
        state = queue[head]
        head += 1
        for edge in range(starts[state], starts[state + 1]):
            other = neighbours[edge]
            if allowed[other] and not reached[other]:
                reached[other] = True
                queue[count] = other
                count += 1
    return reached


def _rates_out_of(starts: Offsets, targets: Indices, rates: Floats, inside: Mask) -> Floats:
    totals = np.zeros(len(inside))
    for state in range(len(inside)):
        if inside[state]:
            for edge in range(starts[state], starts[state + 1]):
                if not inside[targets[edge]]:
                    totals[state] += rates[edge]
    return totals


def _incoming(
    starts: Offsets, targets: Indices, rates: Floats, members: Indices, cut: int
) -> tuple[Offsets, Indices, Floats, Floats, Floats]:
    size = len(members)
    place = np.full(len(starts) - 1, -1, np.int32)
    for i in range(size):
        place[members[i]] = -1 if members[i] == cut else i
    ends = np.zeros(size + 2, np.int64)
    for state in members:
        for edge in range(starts[state], starts[state + 1]):
            if place[targets[edge]] >= 0:
                ends[place[targets[edge]] + 2] += 1
    for i in range(size):
        ends[i + 2] += ends[i + 1]
    sources, inflows = np.empty(ends[-1], np.int32), np.empty(ends[-1])
    leak, exits = np.zeros(size), np.empty(size)
    for i in range(size):
        total = 0.0
        for edge in range(starts[members[i]], starts[members[i] + 1]):
            total += rates[edge]
            j = place[targets[edge]]
            if j < 0:
                leak[i] += rates[edge]
            else:
                sources[ends[j + 1]], inflows[ends[j + 1]] = i, rates[edge]
                ends[j + 1] += 1
        exits[i] = total
    return ends[:-1], sources, inflows, leak, exits


def _depth(starts: Offsets, sources: Indices) -> int:
    levels = np.zeros(len(starts) - 1, np.int32)
    deepest = 0
    for state in range(len(levels)):
        if starts[state] < starts[state + 1] and sources[starts[state]] < state:
            levels[state] = levels[sources[starts[state]]] + 1
            deepest = max(deepest, levels[state])
    return deepest


def closed_classes(transitions: Transitions) -> Indices:
    """For each state the number of its closed class, or -1 if it is transient."""
    large, graph = transitions.size > SMALL, (transitions.starts, transitions.targets)
    if transitions.is_rooted and kernel_if(large, _all_return_soon)(*graph):
        return np.zeros(transitions.size, np.int32)
    return kernel_if(large, _tarjan)(*graph)


def _all_return_soon(starts: Offsets, targets: Indices) -> bool:
    """A quick proof that there is one class: repairs lead towards state 0, so a few passes show that all reach it."""
    returns = np.zeros(len(starts) - 1, np.bool_)
    returns[0], missing = True, len(returns) - 1
    for sweep in range(_QUICK_PASSES):
        for step in range(len(returns)):
            state = step if sweep % 2 == 0 else len(returns) - 1 - step
            if not returns[state]:
                for edge in range(starts[state], starts[state + 1]):
                    if returns[targets[edge]]:
                        returns[state] = True
                        missing -= 1
                        break
        if not missing:
            return True
    return False


def _tarjan(starts: Offsets, targets: Indices) -> Indices:
    size = len(starts) - 1
    visit, lowest = np.zeros(size, np.int32), np.zeros(size, np.int32)
    classes = np.full(size, -2, np.int32)  # -2 until the state's component is complete.
    escapes = np.zeros(size, np.bool_)
    path, unplaced, next_edge = np.zeros(size, np.int32), np.zeros(size, np.int32), starts[:-1].copy()
    visits = depth = waiting = closed = root = 0
    while depth or visits < size:
        if not depth:
            while visit[root]:
                root += 1
            visits, depth, waiting = visits + 1, 1, 1
            visit[root] = lowest[root] = visits
            path[0] = unplaced[0] = root
        state = path[depth - 1]
        if next_edge[state] < starts[state + 1]:
            other = targets[next_edge[state]]
            if not visit[other]:
                visits += 1
                visit[other] = lowest[other] = visits
                path[depth] = unplaced[waiting] = other
                depth, waiting = depth + 1, waiting + 1
                continue
            next_edge[state] += 1
            if classes[other] == -2:
                lowest[state] = min(lowest[state], lowest[other])
            else:
                escapes[state] = True
            continue
        depth -= 1
        if lowest[state] == visit[state]:
            first, is_open = waiting - 1, escapes[state]
            while unplaced[first] != state:
                is_open |= escapes[unplaced[first]]
                first -= 1
            for k in range(first, waiting):
                classes[unplaced[k]] = -1 if is_open else closed
            waiting, closed = first, closed + (0 if is_open else 1)
    return classes
