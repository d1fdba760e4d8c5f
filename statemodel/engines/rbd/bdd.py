"""Binary decision diagrams of monotone functions. Nodes are numbered after those that they lead to."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

DOWN, UP = 0, 1


class TooLargeError(Exception):
    pass


class Node(NamedTuple):
    variable: int
    if_up: int
    if_down: int


@contextmanager
def deep_recursion(depth: int) -> Iterator[None]:
    """Calls between Python functions use no machine stack, so only the counter is in the way."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + depth)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


class Decisions:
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
