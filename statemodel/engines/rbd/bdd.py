"""Binary decision diagrams (BDDs) of k-out-of-n groups and of networks."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from statemodel.model.blocks import Network

DOWN, UP = 0, 1
_SOURCE, _TARGET = 0, 1  # The marks of a network's nodes that are joined to its two ends.
_SPARE_DEPTH = 2000  # For the calls around a recursion over variables, and for blocks within blocks.


class TooLargeError(Exception):
    pass


class Node(NamedTuple):
    variable: int
    if_up: int
    if_down: int


@contextmanager
def deep_recursion(depth: int = 0) -> Iterator[None]:
    """Calls between Python functions use no machine stack, so only the counter is in the way."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + depth + _SPARE_DEPTH)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


class Bdd:
    """The diagrams of monotone functions, with shared nodes. A node is numbered after those that it leads to."""

    def __init__(self, variables: int, room: int) -> None:
        self.nodes = [Node(variables, DOWN, DOWN), Node(variables, UP, UP)]
        self.room = room
        self._numbers: dict[Node, int] = {}
        self._choices: dict[tuple[int, int, int], int] = {}

    def node(self, variable: int, if_up: int = UP, if_down: int = DOWN) -> int:
        if if_up == if_down:
            return if_up
        if (node := Node(variable, if_up, if_down)) not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def choice(self, test: int, if_up: int, if_down: int) -> int:
        if test <= UP or if_up == if_down:
            return if_up if test == UP else if_down
        if (key := (test, if_up, if_down)) not in self._choices:
            if len(self._choices) > self.room:
                raise TooLargeError
            a, b, c = self.nodes[test], self.nodes[if_up], self.nodes[if_down]
            top = min(a.variable, b.variable, c.variable)
            _, test_up, test_down = a if a.variable == top else (top, test, test)
            _, up_up, up_down = b if b.variable == top else (top, if_up, if_up)
            _, down_up, down_down = c if c.variable == top else (top, if_down, if_down)
            self._choices[key] = self.node(
                top, self.choice(test_up, up_up, down_up), self.choice(test_down, up_down, down_down)
            )
        return self._choices[key]

    def at_least(self, needed: int, members: Sequence[int]) -> int:
        """From the last member back: the function for each number that can still be needed there."""
        if needed * (len(set(members)) - needed + 1) > 2 * self.room:  # About a node for each member and number.
            raise TooLargeError
        later: dict[int, int] = {}
        for place, member in reversed(list(enumerate(sorted(members, key=lambda each: self.nodes[each].variable)))):
            counts = range(max(1, needed - place), min(needed, len(members) - place) + 1)
            later = {k: self.choice(member, later[k - 1] if k > 1 else UP, later.get(k, DOWN)) for k in counts}
        return later[needed]

    def trimmed(self, root: int) -> list[Node]:
        """The nodes under a root, numbered anew: the two ends, then by falling variable. The root is the last."""
        kept, pending = {DOWN, UP}, [root]
        while pending:
            if (number := pending.pop()) not in kept:
                kept.add(number)
                pending += self.nodes[number][1:]
        order = sorted(kept, key=lambda number: (-self.nodes[number].variable, number))
        new = {number: place for place, number in enumerate(order)}
        return [Node(variable, new[a], new[b]) for variable, a, b in map(self.nodes.__getitem__, order)]


def link_order(network: Network) -> list[int]:
    """Each next link is one that keeps few nodes open. Those that the first end cannot reach are left out."""
    ends, (source, _) = network.ends, network.terminals
    links: dict[str, dict[int, None]] = {}
    for number, pair in enumerate(ends):
        for name in pair:
            links.setdefault(name, {})[number] = None
    ages, candidates, order = {source: 0}, dict(links[source]), []

    def cost(number: int) -> tuple[int, ...]:
        inner = (name for name in ends[number] if name not in network.terminals)
        growth = sum((name not in ages) - (len(links[name]) == 1) for name in inner)
        return max(growth, -1), *sorted(ages.get(name, len(ages)) for name in ends[number])

    while candidates:
        order.append(best := min(candidates, key=cost))
        for name in ends[best]:
            if name not in ages:
                ages[name] = len(ages)
                candidates |= links[name]
            del links[name][best]
        del candidates[best]
    return order


def connection(bdd: Bdd, network: Network, order: Sequence[int], links: Sequence[int]) -> int:
    """Whether a network joins its two ends. `links` holds the function of each link in the order.

    Links are decided one by one. Of the past, all that matters is how it has joined the nodes that still have links to
    come, so the diagram's width depends on the number of those and not on the number of paths.
    """
    left = Counter(name for number in order for name in network.ends[number])
    open_nodes = list(network.terminals)
    states: dict[tuple[int, ...], int] = {(_SOURCE, _TARGET): 2}
    layers: list[list[tuple[int, ...]]] = []  # For each state, the next if the link works and if it does not.
    size = 0
    for number in order:
        new = [name for name in network.ends[number] if name not in open_nodes]
        open_nodes += new
        left.subtract(network.ends[number])
        first, second = map(open_nodes.index, network.ends[number])
        kept = [place for place, name in enumerate(open_nodes) if left[name]]
        following: dict[tuple[int, ...], int] = {}
        layers.append([])
        for state in states:
            marks = (*state, *range(-len(new), 0))
            low, high = sorted((marks[first], marks[second]), key=lambda mark: (mark < 0, mark))
            joined = UP
            if (low, high) != (_SOURCE, _TARGET):
                joined = _numbered([low if marks[place] == high else marks[place] for place in kept], following)
            layers[-1].append((joined, _numbered([marks[place] for place in kept], following)))
        if (size := size + len(following)) > bdd.room:
            raise TooLargeError
        open_nodes, states = [open_nodes[place] for place in kept], following
    below = [DOWN, UP]
    for link, layer in zip(reversed(links), reversed(layers), strict=True):
        below = [DOWN, UP, *(bdd.choice(link, below[works], below[fails]) for works, fails in layer)]
    return below[2]


def _numbered(marks: list[int], states: dict[tuple[int, ...], int]) -> int:
    if _SOURCE not in marks or _TARGET not in marks:
        return DOWN
    names = {_SOURCE: _SOURCE, _TARGET: _TARGET}
    return states.setdefault(tuple(names.setdefault(mark, len(names)) for mark in marks), len(states) + 2)
